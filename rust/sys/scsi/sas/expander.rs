// SPDX-License-Identifier: GPL-2.0

//! An expander, as the SAS class shows it, and the SMP frames that bsg brings for it.

use super::{
    phy::{PhyOwner, Phys},
    port::SasPort,
};
use crate::sys::{
    c, print_into,
    scsi::{
        config::HostPhys,
        host::ScsiHost,
        target::{ExpanderDriver, SMP_FRAME_BYTES},
    },
};
use core::{mem::ManuallyDrop, ptr};
use kernel::{bindings, prelude::*, sync::Arc};

/// Where a SAS device is plugged in.
pub(crate) enum SasCable {
    Host(HostPhys),
    /// With the number of its phy.
    Expander(Arc<AttachedExpander>, u8),
}

pub(crate) struct ExpanderConfig<'a> {
    pub(crate) address: u64,
    pub(crate) phys: u8,
    /// 1 for one that is attached to the host.
    pub(crate) level: u8,
    pub(crate) vendor: &'a str,
    pub(crate) product: &'a str,
    pub(crate) revision: &'a str,
}

/// Whatever is plugged into it holds a reference. Dropping the last one pulls its plug, so nobody
/// may hold the host's gate then.
///
/// # Invariants
///
/// The expander is attached to `port`, its driver data points to `driver`, and `phys` are its
/// children.
pub(crate) struct AttachedExpander {
    phys: ManuallyDrop<Phys>,
    port: ManuallyDrop<SasPort>,
    _driver: KBox<Arc<dyn ExpanderDriver>>,
    host: Arc<ScsiHost>,
}

// SAFETY: Any task may remove an expander, and an `ExpanderDriver` is `Send`.
unsafe impl Send for AttachedExpander {}
// SAFETY: A shared one only hands its pointers to the class, which locks for itself.
unsafe impl Sync for AttachedExpander {}

impl AttachedExpander {
    pub(crate) fn plug(
        host: &Arc<ScsiHost>,
        cable: &SasCable,
        config: &ExpanderConfig<'_>,
        driver: Arc<dyn ExpanderDriver>,
    ) -> Result<Arc<Self>> {
        if host.local_port.is_some() {
            return Err(EINVAL);
        }
        let boxed = KBox::new(driver.clone(), GFP_KERNEL)?;
        let identify = || c::sas_identify {
            device_type: c::SAS_EDGE_EXPANDER_DEVICE,
            target_port_protocols: c::SAS_PROTOCOL_SMP,
            sas_address: config.address,
            ..Default::default()
        };
        let (port, phys) = host.gate().hold(|| -> Result<_> {
            // SAFETY: The host is of the SAS class. `Self` drops the phys, the port, the driver and the
            // host in that order, and so does a failure. The expander is ours alone until it is added.
            unsafe {
                let owner = PhyOwner::HostOf(driver.clone());
                let mut port = SasPort::add(host, cable, config.address, owner)?;
                port.attach(config.address, |port| {
                    let rphy = c::sas_expander_alloc(port, identify().device_type);
                    if !rphy.is_null() {
                        (*rphy).identify = identify();
                        (*rphy).dev.driver_data = ptr::from_ref(&*boxed).cast_mut().cast();
                        describe(&mut *c::vsas_expander_of(rphy), config);
                    }
                    rphy
                })?;
                let (numbers, owner) = (0..config.phys.into(), PhyOwner::Expander(driver));
                let phys = Phys::add(port.target().0, numbers, identify(), owner)?;
                Ok((port, phys))
            }
        })?;
        let this = Self {
            phys: ManuallyDrop::new(phys),
            port: ManuallyDrop::new(port),
            _driver: boxed,
            host: host.clone(),
        };
        Ok(Arc::new(this, GFP_KERNEL)?)
    }

    pub(super) fn device(&self) -> *mut bindings::device {
        self.port.target().0
    }

    pub(super) fn phy(&self, number: u8) -> Option<&*mut c::sas_phy> {
        self.phys.all().get(usize::from(number))
    }

    /// Brings `enable` and `negotiated_linkrate` of each phy up to date.
    pub(crate) fn publish_phys(&self) {
        self.phys.publish();
    }
}

fn describe(expander: &mut c::sas_expander_device, config: &ExpanderConfig<'_>) {
    expander.level = config.level.into();
    print_into(&mut expander.vendor_id, format_args!("{}", config.vendor));
    print_into(&mut expander.product_id, format_args!("{}", config.product));
    print_into(
        &mut expander.product_rev,
        format_args!("{}", config.revision),
    );
    print_into(&mut expander.component_vendor_id, format_args!("VSAS"));
}

impl Drop for AttachedExpander {
    fn drop(&mut self) {
        // The port may hold the last reference to another expander, whose drop takes the gate.
        let _nearer = self.port.expander();
        // SAFETY: Nothing uses these two after this.
        let remove = || unsafe {
            ManuallyDrop::drop(&mut self.phys);
            ManuallyDrop::drop(&mut self.port);
        };
        self.host.gate().hold(remove);
    }
}

/// # Safety
///
/// `expander` is one of ours, and is not deleted during `'a`.
unsafe fn driver_of<'a>(expander: *mut c::sas_rphy) -> &'a dyn ExpanderDriver {
    // SAFETY: By the invariant of `AttachedExpander`, this is its driver data, which outlives it.
    unsafe {
        &**(*expander)
            .dev
            .driver_data
            .cast::<Arc<dyn ExpanderDriver>>()
    }
}

/// The expander that a device is attached to, and that one's phy.
///
/// # Safety
///
/// `rphy` is one of ours, and sysfs holds off its deletion for `'a`.
unsafe fn holder_of<'a>(rphy: *mut c::sas_rphy) -> Option<(&'a dyn ExpanderDriver, u8)> {
    // SAFETY: Its parent is a port, and an expander is deleted after what is attached to it.
    unsafe {
        let expander = c::vsas_expander_above((*rphy).dev.parent);
        (!expander.is_null()).then(|| (driver_of(expander), (*rphy).identify.phy_identifier))
    }
}

/// # Safety
///
/// Only the transport class calls this, from a sysfs handler.
pub(super) unsafe extern "C" fn get_bay(rphy: *mut c::sas_rphy) -> c_int {
    // SAFETY: sysfs holds the device.
    let holder = unsafe { holder_of(rphy) };
    let bay = holder.and_then(|(expander, phy)| expander.bay(phy));
    bay.map_or(ENXIO.to_errno(), c_int::from)
}

/// # Safety
///
/// Only the transport class calls this, from a sysfs handler.
pub(super) unsafe extern "C" fn get_enclosure(
    rphy: *mut c::sas_rphy,
    identifier: *mut u64,
) -> c_int {
    // SAFETY: sysfs holds the device, and the class lends us room for the answer.
    unsafe {
        let driver = match (*rphy).identify.device_type {
            c::SAS_EDGE_EXPANDER_DEVICE => Some(driver_of(rphy)),
            _ => holder_of(rphy).map(|(expander, _)| expander),
        };
        let Some(driver) = driver else {
            return ENXIO.to_errno();
        };
        *identifier = driver.enclosure_identifier();
    }
    0
}

/// # Safety
///
/// Only the transport class calls this.
pub(super) unsafe extern "C" fn handle_smp(
    job: *mut c::bsg_job,
    _: *mut c::Scsi_Host,
    rphy: *mut c::sas_rphy,
) {
    // SAFETY: The class hands us the job to complete. Deleting a device waits for its jobs.
    unsafe {
        let result = match rphy.as_ref().map(|it| it.identify.device_type) {
            Some(c::SAS_EDGE_EXPANDER_DEVICE) => answer(job, driver_of(rphy)),
            // A host and an end device have no SMP target port.
            _ => Err(ENXIO),
        };
        if let Err(error) = result {
            c::bsg_job_done(job, error.to_errno(), 0);
        }
    }
}

/// Completes the job, unless it fails.
///
/// # Safety
///
/// The caller owns `job`, and may sleep.
unsafe fn answer(job: *mut c::bsg_job, expander: &dyn ExpanderDriver) -> Result {
    // One byte more, so that a frame that is too long still looks it.
    let mut request = KBox::<[u8; SMP_FRAME_BYTES + 1]>::init(pin_init::init_zeroed(), GFP_KERNEL)?;
    let mut response = KBox::<[u8; SMP_FRAME_BYTES]>::init(pin_init::init_zeroed(), GFP_KERNEL)?;
    // SAFETY: The caller vouches for the job, and the buffer has that length.
    let len = unsafe { c::vsas_bsg_read_request(job, request.as_mut_ptr().cast(), request.len()) };
    let request = request.get(..len).unwrap_or(&*request);
    let len = expander.smp(request, &mut response).ok_or(EINVAL)?;
    // SAFETY: As above.
    unsafe { c::vsas_bsg_reply(job, response.as_ptr().cast(), len.min(SMP_FRAME_BYTES)) };
    Ok(())
}

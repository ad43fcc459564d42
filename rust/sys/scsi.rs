// SPDX-License-Identifier: GPL-2.0

//! SCSI hosts of the SAS and Fibre Channel transport classes, and their ports.

mod command;
mod fc;
mod gate;
mod nexus;
mod sas;

pub(crate) use command::{Answer, Command, Direction, Envelope, Protection};
pub(crate) use fc::FC_FRAME_BYTES;
pub(crate) use nexus::{LinkErrors, LogicalUnit, Node, Reset, TransportRetries};

use super::{
    c,
    integrity::Guard,
    parking::{Parked, Ticket},
    MAX_SEGMENTS, MAX_TRANSFER_SECTORS, QUEUE_DEPTH, THIS_MODULE,
};
use core::{
    fmt,
    mem::ManuallyDrop,
    ptr,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};
use gate::Gate;
use kernel::{
    bindings,
    error::{from_err_ptr, to_result},
    prelude::*,
    sync::Arc,
    types::Opaque,
};
use nexus::Nexus;

const MAX_CDB_BYTES: u16 = 32;

/// The tables that the midlayer points to. A host that is still open outlives its removal, so
/// they are static. They have bit fields, so they are filled at run time.
struct Templates {
    host: Opaque<c::scsi_host_template>,
    sas: Opaque<c::sas_function_template>,
    fc: Opaque<c::fc_function_template>,
}

// SAFETY: `Transports::attach` writes them once, before anything reads them.
unsafe impl Sync for Templates {}

static TEMPLATES: Templates = Templates {
    host: Opaque::uninit(),
    sas: Opaque::uninit(),
    fc: Opaque::uninit(),
};

fn host_template() -> c::scsi_host_template {
    let mut template = c::scsi_host_template {
        module: THIS_MODULE,
        name: c"vsas".as_char_ptr(),
        proc_name: c"vsas".as_char_ptr(),
        cmd_size: size_of::<Ticket>() as u32,
        queuecommand: Some(command::queue),
        sdev_init: Some(nexus::init_device),
        sdev_configure: Some(sas::configure_device),
        sdev_destroy: Some(nexus::destroy_device),
        change_queue_depth: Some(change_queue_depth),
        eh_timed_out: Some(nexus::timed_out),
        eh_abort_handler: Some(nexus::abort),
        eh_device_reset_handler: Some(nexus::reset_logical_unit),
        eh_target_reset_handler: Some(nexus::reset_target),
        eh_host_reset_handler: Some(nexus::reset_host),
        this_id: -1,
        can_queue: QUEUE_DEPTH.into(),
        cmd_per_lun: QUEUE_DEPTH as i16,
        sg_tablesize: MAX_SEGMENTS,
        sg_prot_tablesize: MAX_SEGMENTS,
        max_sectors: MAX_TRANSFER_SECTORS,
        max_segment_size: u32::MAX,
        dma_boundary: usize::MAX,
        ..Default::default()
    };
    template.set_queuecommand_may_block(1);
    template.set_skip_settle_delay(1);
    template
}

/// # Safety
///
/// Only the midlayer calls this, through the host template.
unsafe extern "C" fn change_queue_depth(device: *mut c::scsi_device, depth: c_int) -> c_int {
    // SAFETY: The midlayer holds the device, and has checked the depth against the host's.
    unsafe { c::scsi_change_queue_depth(device, depth) }
}

/// What all hosts share: both transport classes, and a parent in sysfs.
///
/// # Invariants
///
/// `TEMPLATES` is filled. `parent` is a registered root device. Each transport is attached, or is
/// null while `attach` runs.
pub(crate) struct Transports {
    parent: *mut bindings::device,
    sas: *mut c::scsi_transport_template,
    fc: *mut c::scsi_transport_template,
}

// SAFETY: Any task may release these objects.
unsafe impl Send for Transports {}
// SAFETY: A shared value only hands its pointers to the midlayer, which locks for itself.
unsafe impl Sync for Transports {}

impl Transports {
    /// Works once in the life of the module.
    pub(crate) fn attach() -> Result<Self> {
        static ATTACHED: AtomicBool = AtomicBool::new(false);
        if ATTACHED.swap(true, Relaxed) {
            return Err(EBUSY);
        }
        // SAFETY: Only one caller gets here, and no host exists yet.
        unsafe {
            nexus::init_registry();
            TEMPLATES.host.get().write(host_template());
            TEMPLATES.sas.get().write(sas::template());
            TEMPLATES.fc.get().write(fc::template());
        }
        // SAFETY: The name is a C string, and the module is this one.
        let parent = from_err_ptr(unsafe {
            bindings::__root_device_register(c"vsas".as_char_ptr(), THIS_MODULE)
        })?;
        let mut transports = Self {
            parent,
            sas: ptr::null_mut(),
            fc: ptr::null_mut(),
        };
        // SAFETY: The device is ours, and the templates are filled and static.
        unsafe {
            // Without a wide mask, the midlayer may cut transfers to the size of a bounce buffer.
            (*parent).coherent_dma_mask = u64::MAX;
            (*parent).dma_mask = &raw mut (*parent).coherent_dma_mask;
            transports.sas = c::sas_attach_transport(TEMPLATES.sas.get());
            transports.fc = c::fc_attach_transport(TEMPLATES.fc.get());
        }
        if transports.sas.is_null() || transports.fc.is_null() {
            return Err(ENOMEM);
        }
        // SAFETY: The transports are attached, and have no host yet.
        unsafe {
            gate::install(transports.sas, Class::Sas);
            gate::install(transports.fc, Class::FibreChannel);
        }
        Ok(transports)
    }
}

impl Drop for Transports {
    fn drop(&mut self) {
        // SAFETY: By the invariant these are ours to release. Each host held `self`, so all are
        // removed.
        unsafe {
            if !self.sas.is_null() {
                c::sas_release_transport(self.sas);
            }
            if !self.fc.is_null() {
                c::fc_release_transport(self.fc);
            }
            bindings::root_device_unregister(self.parent);
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Class {
    Sas,
    FibreChannel,
}

/// What a transport class shows of a port.
#[derive(Clone, Copy)]
pub(crate) struct PortName {
    /// The SAS address or the world-wide port name.
    pub(crate) address: u64,
    /// The Fibre Channel port identifier.
    pub(crate) id: u32,
}

#[derive(Clone, Copy)]
pub(crate) struct HostConfig {
    pub(crate) class: Class,
    pub(crate) name: PortName,
    pub(crate) queues: u32,
    pub(crate) dif: bool,
    pub(crate) dix: Option<Guard>,
}

impl HostConfig {
    fn protection_mask(&self) -> u32 {
        const DIF: u32 = c::SHOST_DIF_TYPE1_PROTECTION
            | c::SHOST_DIF_TYPE2_PROTECTION
            | c::SHOST_DIF_TYPE3_PROTECTION;
        const DIX: u32 = c::SHOST_DIX_TYPE0_PROTECTION
            | c::SHOST_DIX_TYPE1_PROTECTION
            | c::SHOST_DIX_TYPE2_PROTECTION
            | c::SHOST_DIX_TYPE3_PROTECTION;
        (if self.dif { DIF } else { 0 }) | self.dix.map_or(0, |_| DIX)
    }

    fn guard_mask(&self) -> u8 {
        match self.dix {
            None => 0,
            Some(Guard::Crc) => c::SHOST_DIX_GUARD_CRC as u8,
            Some(Guard::Ip) => c::SHOST_DIX_GUARD_IP as u8,
        }
    }
}

/// A SCSI host, which is removed when it is dropped.
///
/// # Invariants
///
/// `raw` has been added with the transport of `config.class`, and `self` owns a reference to it.
pub(crate) struct Host {
    raw: *mut c::Scsi_Host,
    config: HostConfig,
    _transports: Arc<Transports>,
}

// SAFETY: Any task may remove a host.
unsafe impl Send for Host {}
// SAFETY: A shared host only hands its pointer to the midlayer, which locks for itself.
unsafe impl Sync for Host {}

impl Host {
    pub(crate) fn add(transports: &Arc<Transports>, config: HostConfig) -> Result<Self> {
        // SAFETY: By the invariant of `Transports` the template is filled.
        let raw = unsafe { c::scsi_host_alloc(TEMPLATES.host.get(), size_of::<Gate>() as c_int) };
        if raw.is_null() {
            return Err(ENOMEM);
        }
        // SAFETY: The host is ours alone until it is added. `Self` keeps the transports.
        unsafe {
            Gate::init(raw);
            (*raw).transportt = match config.class {
                Class::Sas => transports.sas,
                Class::FibreChannel => transports.fc,
            };
            (*raw).nr_hw_queues = config.queues;
            (*raw).max_cmd_len = MAX_CDB_BYTES;
            (*raw).max_lun = 1;
            (*raw).prot_capabilities = config.protection_mask();
            (*raw).prot_guard_type = config.guard_mask();
            to_result(c::scsi_add_host_with_dma(
                raw,
                transports.parent,
                transports.parent,
            ))
            .inspect_err(|_| c::scsi_host_put(raw))?;
        }
        let host = Self {
            raw,
            config,
            _transports: transports.clone(),
        };
        if config.class == Class::FibreChannel {
            fc::describe_host(&host)?;
        }
        host.gate().open();
        Ok(host)
    }

    /// Waits for a scan or a deletion through sysfs, and holds off others during `run`.
    fn without_scans<R>(&self, run: impl FnOnce() -> R) -> R {
        // SAFETY: By the invariant the host is live, so its mutex is initialised.
        unsafe { while_locked(&raw mut (*self.raw).scan_mutex, run) }
    }
}

/// # Safety
///
/// `mutex` is initialised, and lives during the call.
unsafe fn while_locked<R>(mutex: *mut bindings::mutex, run: impl FnOnce() -> R) -> R {
    // SAFETY: The caller vouches for the mutex.
    unsafe { bindings::mutex_lock(mutex) };
    let result = run();
    // SAFETY: This task locked it above.
    unsafe { bindings::mutex_unlock(mutex) };
    result
}

impl Drop for Host {
    fn drop(&mut self) {
        // SAFETY: By the invariant the host is added with this class, and ours to put.
        unsafe {
            match self.config.class {
                Class::Sas => c::sas_remove_host(self.raw),
                Class::FibreChannel => {
                    c::fc_remove_host(self.raw);
                    c::scsi_remove_host(self.raw);
                }
            }
            c::scsi_host_put(self.raw);
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct PortConfig {
    pub(crate) target: PortName,
    /// SAS phys are numbered from here; no other port of the host may use these numbers.
    pub(crate) first_phy: u16,
    pub(crate) phys: u8,
}

enum Remote {
    Sas(sas::Port),
    FibreChannel(fc::RemotePort),
}

impl Remote {
    /// The parent of the SCSI target, and the target's number.
    fn target(&self) -> (*mut bindings::device, u32) {
        match self {
            Self::Sas(port) => port.target(),
            Self::FibreChannel(port) => port.target(),
        }
    }
}

/// A logical unit that is plugged into a host. Dropping it pulls the plug.
///
/// # Invariants
///
/// The driver data of `remote`'s target parent is `nexus`, which is in the registry. `remote`
/// goes before what it points to, and comes and goes behind the host's gate.
pub(crate) struct Port {
    remote: ManuallyDrop<Remote>,
    nexus: nexus::Registration,
    host: Arc<Host>,
}

// SAFETY: Any task may remove a port, and a `LogicalUnit` is `Send`.
unsafe impl Send for Port {}

impl Port {
    /// Scans the unit. Its upper-level driver may still be probing it on return.
    pub(crate) fn plug(
        host: &Arc<Host>,
        config: &PortConfig,
        unit: Arc<dyn LogicalUnit>,
        before_io: impl FnOnce(Arc<dyn Parked>) -> Result,
    ) -> Result<Self> {
        let nexus = Nexus::register(host, unit)?;
        before_io(nexus.parked())?;
        // SAFETY: A `Port` drops `remote` before the nexus and the host, and so does a failure.
        let remote = host.gate().hold(|| unsafe {
            match host.config.class {
                Class::Sas => sas::Port::add(host, config, &nexus).map(Remote::Sas),
                Class::FibreChannel => {
                    fc::RemotePort::add(host, config, &nexus).map(Remote::FibreChannel)
                }
            }
        })?;
        // The classes never use a target number twice, and a wildcard scan of a Fibre Channel host
        // tries each one below this bound. So the bound follows them.
        let bound = remote.target().1.saturating_add(1);
        // SAFETY: The host is live, and this field is the driver's to set.
        host.without_scans(|| unsafe { (*host.raw).max_id = (*host.raw).max_id.max(bound) });
        Ok(Self {
            remote: ManuallyDrop::new(remote),
            nexus,
            host: host.clone(),
        })
    }

    /// Prints the name of a device node and a newline, or nothing while there is none.
    pub(crate) fn show_node(&self, node: Node, out: &mut dyn fmt::Write) -> fmt::Result {
        // SAFETY: The host is live. A device that the lookup finds is ours until it is put.
        unsafe {
            let device = c::scsi_device_lookup(self.host.raw, 0, self.remote.target().1, 0);
            if device.is_null() {
                return Ok(());
            }
            let result = node.show(device, out);
            c::scsi_device_put(device);
            result
        }
    }

    /// Brings `tlr_supported` and `tlr_enabled` in sysfs up to date.
    pub(crate) fn publish_retries(&self) {
        // SAFETY: The parent lives as long as `remote`.
        unsafe { sas::publish_retries(self.remote.target().0, &self.nexus) }
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        let (parent, target) = self.remote.target();
        self.nexus.close();
        self.host.gate().hold(|| {
            // SAFETY: The parent lives as long as `remote`, and its driver data is read during
            // scans only. No device is half deleted under their mutex.
            let device = self.host.without_scans(|| unsafe {
                (*parent).driver_data = ptr::null_mut();
                c::vsas_find_scsi_device(self.host.raw, target)
            });
            // SAFETY: We own a reference to the device. Nothing uses `remote` after this.
            unsafe {
                // The unit still answers, so a disk can flush its cache. `scsi_remove_target`
                // takes no mutex, and could revive a target that sysfs is deleting.
                if !device.is_null() {
                    c::scsi_remove_device(device);
                    bindings::put_device(&raw mut (*device).sdev_gendev);
                }
                ManuallyDrop::drop(&mut self.remote);
            }
        });
    }
}

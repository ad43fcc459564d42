// SPDX-License-Identifier: GPL-2.0

//! The tie between a `scsi_device` and its target.

use super::{
    command,
    target::{Reset, Target},
};
use crate::sys::{
    c,
    memory::IO_PATH,
    parking::{Attendant, Parked, Parking},
};
use core::ptr;
use kernel::{
    bindings,
    prelude::*,
    sync::{Arc, ArcBorrow, GlobalGuard},
};

/// # Invariants
///
/// `host` is added for as long as `parking` is open. A `scsi_device`'s `hostdata` is null or a
/// reference from `Arc::into_raw`; it changes under the lock of `REGISTRY`.
#[pin_data]
pub(super) struct Nexus {
    pub(super) target: Arc<dyn Target>,
    #[pin]
    pub(super) parking: Parking,
    host: *mut c::Scsi_Host,
}

// SAFETY: The target is `Send`, and the host may be used by any task.
unsafe impl Send for Nexus {}
// SAFETY: The target is `Sync`, and the host is used only under the lock of `parking`.
unsafe impl Sync for Nexus {}

kernel::sync::global_lock! {
    // SAFETY: `Transports::attach` initialises it, and no nexus exists before that.
    unsafe(uninit) static REGISTRY: Mutex<KVec<Arc<Nexus>>> = KVec::new();
}

/// # Safety
///
/// Called once, before any nexus is made.
pub(super) unsafe fn init_registry() {
    // SAFETY: The caller vouches that this is the only call.
    unsafe { REGISTRY.init() }
}

/// Every registered nexus. None comes or goes while this is held.
pub(super) struct Registry(GlobalGuard<REGISTRY>);

impl Registry {
    pub(super) fn lock() -> Self {
        Self(REGISTRY.lock())
    }

    pub(super) fn of_host(&self, host: *mut c::Scsi_Host) -> impl Iterator<Item = &Arc<Nexus>> {
        self.0.iter().filter(move |nexus| nexus.host == host)
    }
}

/// A nexus that is in the [`Registry`].
pub(super) struct Registration(Arc<Nexus>);

impl core::ops::Deref for Registration {
    type Target = Nexus;

    fn deref(&self) -> &Nexus {
        &self.0
    }
}

impl Registration {
    pub(super) fn parked(&self) -> Arc<dyn Parked> {
        self.0.clone()
    }

    pub(super) fn share(&self) -> Arc<Nexus> {
        self.0.clone()
    }

    /// For the driver data of a target's parent, where `init_device` looks.
    pub(super) fn as_driver_data(&self) -> *mut c_void {
        Arc::as_ptr(&self.0).cast_mut().cast()
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.close();
        let mut registry = REGISTRY.lock();
        registry.retain(|nexus| !Arc::ptr_eq(nexus, &self.0));
        if registry.is_empty() {
            // A static is never dropped, so its memory would outlive the module.
            *registry = KVec::new();
        }
    }
}

impl Parked for Nexus {
    fn close(&self) {
        let mut attendant = self.parking.lock();
        self.fail_parked(&attendant, c::DID_NO_CONNECT);
        attendant.close();
    }
}

impl Nexus {
    /// # Safety
    ///
    /// `host` is one of ours, and stays added until the registration is dropped.
    pub(super) unsafe fn register(
        host: *mut c::Scsi_Host,
        target: Arc<dyn Target>,
    ) -> Result<Registration> {
        let nexus = pin_init!(Self { target, parking <- Parking::new(), host });
        let nexus = Arc::pin_init(nexus, GFP_KERNEL)?;
        // The error handler takes this lock, so reclaim under it must not wait for I/O.
        REGISTRY.lock().push(nexus.clone(), IO_PATH)?;
        Ok(Registration(nexus))
    }

    /// # Safety
    ///
    /// `command` is a started command of one of our hosts, and does not end during `'a`.
    #[inline]
    pub(super) unsafe fn of_command<'a>(command: *mut c::scsi_cmnd) -> &'a Self {
        // SAFETY: A device gets commands only if `init_device` gave it a reference, which it keeps
        // until its queue has drained.
        unsafe { &*(*(*command).device).hostdata.cast() }
    }

    /// For a caller that does not hold off the device's removal, as `SG_SCSI_RESET` does not.
    ///
    /// # Safety
    ///
    /// `device` is a device of one of our hosts, and the caller holds a reference to it.
    pub(super) unsafe fn of_device(device: *mut c::scsi_device) -> Option<Arc<Self>> {
        let _registry = REGISTRY.lock();
        // SAFETY: By the invariant, `hostdata` is null or a reference while we hold the lock.
        unsafe { clone_raw((*device).hostdata) }
    }

    /// Hands the parked commands back for a retry, after a reset made the device forget them.
    pub(super) fn release_parked(&self) {
        self.fail_parked(&self.parking.lock(), c::DID_RESET);
    }

    fn fail_parked(&self, attendant: &Attendant<'_>, status: c::scsi_host_status) {
        type Context<'a> = (&'a Attendant<'a>, c::scsi_host_status);

        /// # Safety
        ///
        /// Only the iteration below calls this.
        unsafe extern "C" fn visit(command: *mut c::scsi_cmnd, context: *mut c_void) -> bool {
            // SAFETY: The iteration holds the command, and passes our context on. A claim gives
            // the right to end the command.
            unsafe {
                let (attendant, status) = *context.cast::<Context<'_>>();
                if attendant.claim(command::ticket(command)) {
                    command::fail(command, status);
                }
            }
            true
        }

        if attendant.is_open() {
            let mut context: Context<'_> = (attendant, status);
            // SAFETY: The parking is open, so by the invariant the host is added.
            unsafe {
                c::scsi_host_busy_iter(self.host, Some(visit), ptr::from_mut(&mut context).cast())
            };
        }
    }

    pub(super) fn reset(&self, reset: Reset) -> bool {
        let done = self.target.reset(reset);
        // The last resort: after it the midlayer takes every command back anyway.
        if done || reset == Reset::Host {
            self.release_parked();
        }
        done
    }
}

/// # Safety
///
/// `raw` is null, or points into an `Arc<Nexus>` that lives during the call.
unsafe fn clone_raw(raw: *mut c_void) -> Option<Arc<Nexus>> {
    let raw = ptr::NonNull::new(raw)?.as_ptr();
    // SAFETY: The caller vouches for a pointer that is not null.
    Some(unsafe { ArcBorrow::<Nexus>::from_raw(raw.cast()) }.into())
}

/// The end device or remote port above a device's target.
///
/// # Safety
///
/// The caller holds a reference to `device`, which holds its target, which holds its parent.
pub(super) unsafe fn parent(device: *mut c::scsi_device) -> *mut bindings::device {
    // SAFETY: The caller vouches for the chain.
    unsafe { (*(*device).sdev_target).dev.parent }
}

/// # Safety
///
/// Only the midlayer calls this, through the host template.
pub(super) unsafe extern "C" fn init_device(device: *mut c::scsi_device) -> c_int {
    let _registry = REGISTRY.lock();
    // SAFETY: The midlayer holds the device and the scan mutex. Under that mutex, the parent's
    // driver data is null or the nexus of a live `AttachedTarget`.
    unsafe {
        match clone_raw((*parent(device)).driver_data) {
            Some(nexus) if (*device).lun == 0 => {
                (*device).hostdata = nexus.into_raw().cast_mut().cast()
            }
            _ => return ENXIO.to_errno(),
        }
    }
    0
}

/// # Safety
///
/// Only the midlayer calls this, through the host template.
pub(super) unsafe extern "C" fn destroy_device(device: *mut c::scsi_device) {
    let registry = REGISTRY.lock();
    // SAFETY: The midlayer holds the device, and we hold the lock.
    let raw = unsafe { (&raw mut (*device).hostdata).replace(ptr::null_mut()) };
    drop(registry);
    if !raw.is_null() {
        // SAFETY: By the invariant this was the device's reference. Its queue has drained.
        drop(unsafe { Arc::<Nexus>::from_raw(raw.cast()) });
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The tie between a `scsi_device` and its logical unit.

use super::{
    midlayer::{parent, Midlayer},
    target::{ResetScope, TargetDriver},
};
use crate::sys::{
    c,
    dispatch::{Closable, Dispatcher},
    memory::IO_PATH,
};
use core::{
    ptr,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};
use kernel::{
    bindings,
    prelude::*,
    sync::{Arc, ArcBorrow, GlobalGuard},
};

/// # Invariants
///
/// A `scsi_device`'s `hostdata` is null or a reference from `Arc::into_raw`; it changes under the
/// lock of `REGISTRY`.
pub(super) struct Nexus {
    pub(super) target: Arc<dyn TargetDriver>,
    pub(super) dispatcher: Arc<Dispatcher<Midlayer>>,
    /// Only compared.
    host: *mut c::Scsi_Host,
    /// That of the target port.
    address: u64,
    /// The number of its target, if that lies directly under the host.
    bare_target: Option<u32>,
    pub(super) lun: u8,
    /// Cleared under the scan mutex, once a scan must no longer find the unit.
    pub(super) may_be_found: AtomicBool,
}

// SAFETY: The target and the dispatcher are `Send`, and the host is not followed.
unsafe impl Send for Nexus {}
// SAFETY: The target and the dispatcher are `Sync`, and the host is not followed.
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

    fn of_bare_target(&self, host: *mut c::Scsi_Host, number: u32) -> Option<&Arc<Nexus>> {
        self.of_host(host).find(|it| it.bare_target == Some(number))
    }

    /// The lowest number that no target directly under the host has.
    pub(super) fn free_bare_target(&self, host: *mut c::Scsi_Host) -> u32 {
        let is_taken = |&number: &u32| self.of_bare_target(host, number).is_some();
        (0..).take_while(is_taken).count() as u32
    }

    /// The units behind the port of `unit`, itself among them.
    pub(super) fn of_port<'a>(&'a self, unit: &'a Nexus) -> impl Iterator<Item = &'a Arc<Nexus>> {
        self.of_host(unit.host)
            .filter(|nexus| nexus.address == unit.address)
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
    pub(super) fn share(&self) -> Arc<Nexus> {
        self.0.clone()
    }

    /// For the driver data of a target's parent, where `init_device` looks for LUN 0.
    pub(super) fn as_driver_data(&self) -> *mut c_void {
        Arc::as_ptr(&self.0).cast_mut().cast()
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.dispatcher.close();
        let mut registry = REGISTRY.lock();
        registry.retain(|nexus| !Arc::ptr_eq(nexus, &self.0));
        if registry.is_empty() {
            // A static is never dropped, so its memory would outlive the module.
            *registry = KVec::new();
        }
    }
}

impl Nexus {
    pub(super) fn register(
        host: *mut c::Scsi_Host,
        address: u64,
        bare_target: Option<u32>,
        lun: u8,
        dispatcher: Arc<Dispatcher<Midlayer>>,
    ) -> Result<Registration> {
        let target = dispatcher.front_end.target.clone();
        let nexus = Arc::new(
            Self {
                target,
                dispatcher,
                host,
                address,
                bare_target,
                lun,
                may_be_found: AtomicBool::new(true),
            },
            GFP_KERNEL,
        )?;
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

    /// # Safety
    ///
    /// `parent` is the live parent of this target.
    pub(super) unsafe fn publish_retries(&self, parent: *mut bindings::device) {
        if self.lun == 0 {
            // SAFETY: The caller vouches for the parent.
            unsafe { self.dispatcher.front_end.publish_retries(parent) }
        }
    }

    /// Resets each unit behind this one's port, and returns whether all have confirmed it.
    pub(super) fn reset_port(&self, reset: ResetScope) -> bool {
        let registry = Registry::lock();
        let failures = registry.of_port(self).filter(|nexus| !nexus.reset(reset));
        failures.count() == 0
    }

    /// If it works, the pending commands go back to the midlayer.
    pub(super) fn reset(&self, reset: ResetScope) -> bool {
        // After the last resort the midlayer takes every command back anyway.
        self.dispatcher
            .reset(|| self.target.reset(reset) || reset == ResetScope::Host)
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

/// # Safety
///
/// Only the midlayer calls this, through the host template.
pub(super) unsafe extern "C" fn init_device(device: *mut c::scsi_device) -> c_int {
    let registry = Registry::lock();
    // SAFETY: The midlayer holds the device and the scan mutex. Under that mutex, the driver
    // data of a parent that is no host is null or the first nexus of a live `AttachedTarget`.
    unsafe {
        let (host, parent) = ((*device).host, parent(device));
        let first = match parent == &raw mut (*host).shost_gendev {
            true => registry.of_bare_target(host, (*device).id).cloned(),
            false => clone_raw((*parent).driver_data),
        };
        let Some(first) = first else {
            return ENXIO.to_errno();
        };
        let is_wanted = |nexus: &&Arc<Nexus>| {
            u64::from(nexus.lun) == (*device).lun && nexus.may_be_found.load(Relaxed)
        };
        let Some(nexus) = registry.of_port(&first).find(is_wanted) else {
            return ENXIO.to_errno();
        };
        (*device).hostdata = nexus.clone().into_raw().cast_mut().cast();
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

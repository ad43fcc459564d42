// SPDX-License-Identifier: GPL-2.0

//! Keeps writes to a host's files in sysfs away from a host or a port that is half there.
//!
//! The midlayer offers `scan` before a class has set the host up. The classes' handlers walk
//! their ports without holding them, and Fibre Channel lists a port before it has a parent.

use super::config::Class;
use crate::sys::c;
use core::sync::atomic::{
    AtomicBool,
    Ordering::{Acquire, Release},
};
use kernel::{bindings, container_of, prelude::*, sync::SetOnce, types::Opaque};

/// The private area of each of our hosts.
///
/// # Invariants
///
/// `lock` is initialised.
#[repr(C)]
pub(super) struct Gate {
    lock: Opaque<bindings::mutex>,
    /// Whether the host's class is ready for a scan.
    is_open: AtomicBool,
}

impl Gate {
    /// # Safety
    ///
    /// `host` is new, and its zeroed private area has room for a gate.
    pub(super) unsafe fn init(host: *mut c::Scsi_Host) {
        // SAFETY: The caller vouches for the area, which begins with the lock.
        unsafe { c::vsas_gate_lock_init((&raw mut (*host).hostdata).cast()) }
    }

    /// # Safety
    ///
    /// `host` is one of ours, and lives during `'a`.
    pub(super) unsafe fn of<'a>(host: *mut c::Scsi_Host) -> &'a Self {
        // SAFETY: `ScsiHost::add` made a gate there before anyone else could see the host.
        unsafe { &*(&raw const (*host).hostdata).cast() }
    }

    pub(super) fn open(&self) {
        self.is_open.store(true, Release);
    }

    /// Waits for the writes that have passed, and holds off others during `run`.
    pub(super) fn hold<R>(&self, run: impl FnOnce() -> R) -> R {
        // SAFETY: By the invariant the mutex is initialised.
        unsafe { while_locked(self.lock.get(), run) }
    }
}

/// Waits for a scan or a deletion through sysfs, and holds off others during `run`.
///
/// # Safety
///
/// `host` lives during the call.
pub(super) unsafe fn without_scans<R>(host: *mut c::Scsi_Host, run: impl FnOnce() -> R) -> R {
    // SAFETY: The mutex of a live host is initialised.
    unsafe { while_locked(&raw mut (*host).scan_mutex, run) }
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

// The classes' own handlers.
static SAS_SCAN: SetOnce<UserScan> = SetOnce::new();
static FC_SCAN: SetOnce<UserScan> = SetOnce::new();
static FC_STORE_DEV_LOSS: SetOnce<c::vsas_store_fn> = SetOnce::new();

type UserScan = unsafe extern "C" fn(*mut c::Scsi_Host, c_uint, c_uint, u64) -> c_int;

/// Puts the gate in front of a class's handlers.
///
/// # Safety
///
/// `transport` is an attached transport of `class`, and no host uses it yet.
pub(super) unsafe fn install(transport: *mut c::scsi_transport_template, class: Class) {
    let (saved, gated): (_, UserScan) = match class {
        Class::Sas => (&SAS_SCAN, scan::<false>),
        Class::FibreChannel => (&FC_SCAN, scan::<true>),
    };
    // SAFETY: The transport is ours alone. It has its own copies of the class's attributes, which
    // have names, in a list that ends with null.
    unsafe {
        if let Some(class_scan) = (*transport).user_scan.replace(gated) {
            saved.populate(class_scan);
        }
        let mut next = (*transport).host_attrs.ac.attrs;
        while class == Class::FibreChannel && !(*next).is_null() {
            let name = CStr::from_char_ptr((**next).attr.name);
            if name == c"dev_loss_tmo" {
                FC_STORE_DEV_LOSS.populate(c::vsas_replace_store(*next, Some(store_dev_loss)));
            }
            // A LIP ends with a scan, so it too comes to the gate.
            if name == c"dev_loss_tmo" || name == c"issue_lip" {
                c::vsas_ignore_lockdep(*next);
            }
            next = next.add(1);
        }
    }
}

/// # Safety
///
/// Only the midlayer calls this, through the transport.
unsafe extern "C" fn scan<const IS_FC: bool>(
    host: *mut c::Scsi_Host,
    channel: c_uint,
    id: c_uint,
    lun: u64,
) -> c_int {
    let Some(class_scan) = if IS_FC { &FC_SCAN } else { &SAS_SCAN }.copy() else {
        return EINVAL.to_errno();
    };
    // SAFETY: The midlayer holds the host.
    let gate = unsafe { Gate::of(host) };
    if !gate.is_open.load(Acquire) {
        // It has no port yet, so there is nothing to find.
        return 0;
    }
    // SAFETY: The class's handler gets the arguments that were meant for it.
    gate.hold(|| unsafe { class_scan(host, channel, id, lun) })
}

/// # Safety
///
/// Only sysfs calls this, for the `fc_host` of one of our hosts.
unsafe extern "C" fn store_dev_loss(
    device: *mut bindings::device,
    attribute: *mut bindings::device_attribute,
    text: *const c_char,
    len: usize,
) -> isize {
    let Some(class_store) = FC_STORE_DEV_LOSS.copy().flatten() else {
        return EINVAL.to_errno() as isize;
    };
    // SAFETY: sysfs holds the class's device, which holds its parent, the host. The class's
    // handler gets the arguments that were meant for it.
    unsafe {
        let host = container_of!((*device).parent, c::Scsi_Host, shost_gendev);
        Gate::of(host).hold(|| class_store(device, attribute, text, len))
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The tie between a `scsi_device` and its logical unit, and the error handlers.

use super::{
    command::{self, Answer, Command},
    sas, Host,
};
use crate::sys::{
    c,
    memory::IO_PATH,
    parking::{Attendant, Parked, Parking},
};
use core::{fmt, ptr};
use kernel::{
    bindings,
    prelude::*,
    sync::{Arc, ArcBorrow},
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reset {
    LogicalUnit,
    Target,
    Host,
}

/// The errors that a phy of the host has seen.
pub(crate) struct LinkErrors {
    pub(crate) invalid_dwords: u32,
    pub(crate) disparity_errors: u32,
    pub(crate) losses_of_sync: u32,
}

pub(crate) struct TransportRetries {
    pub(crate) supported: bool,
    pub(crate) enabled: bool,
}

/// The driver's side of a device. Its methods may sleep.
pub(crate) trait LogicalUnit: Send + Sync {
    fn execute(&self, command: &mut Command<'_>) -> Answer;

    /// Returns whether the device has forgotten the pending command.
    fn abort(&self, tag: u32) -> bool;

    /// Returns whether the device has forgotten all pending commands.
    fn reset(&self, reset: Reset) -> bool;

    fn transport_retries(&self) -> TransportRetries;

    /// Phys count from 0 within their port.
    fn link_errors(&self, phy: u8) -> LinkErrors;

    fn enable_phy(&self, phy: u8, enable: bool);

    fn reset_phy(&self, phy: u8, hard: bool);
}

/// # Invariants
///
/// `host` is added for as long as `parking` is open. A `scsi_device`'s `hostdata` is null or a
/// reference from `Arc::into_raw`; it changes under the lock of `REGISTRY`.
#[pin_data]
pub(super) struct Nexus {
    pub(super) unit: Arc<dyn LogicalUnit>,
    #[pin]
    pub(super) parking: Parking,
    host: *mut c::Scsi_Host,
}

// SAFETY: The unit is `Send`, and the host may be used by any task.
unsafe impl Send for Nexus {}
// SAFETY: The unit is `Sync`, and the host is used only under the lock of `parking`.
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

/// A nexus that a host reset can find. It must be dropped before its host.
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
    pub(super) fn register(host: &Host, unit: Arc<dyn LogicalUnit>) -> Result<Registration> {
        let nexus = pin_init!(Self { unit, parking <- Parking::new(), host: host.raw });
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

    fn reset(&self, reset: Reset) -> bool {
        let done = self.unit.reset(reset);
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
    // driver data is null or the nexus of a live `Port`.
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

/// From here on the command is the error handler's, so nothing else may end it.
///
/// # Safety
///
/// Only the midlayer calls this, through the host template.
pub(super) unsafe extern "C" fn timed_out(command: *mut c::scsi_cmnd) -> c::scsi_timeout_action {
    // SAFETY: blk-mq holds the request, and with it the queue.
    unsafe {
        Nexus::of_command(command)
            .parking
            .lock()
            .claim(command::ticket(command))
    };
    c::SCSI_EH_NOT_HANDLED
}

fn disposition(success: bool) -> c_int {
    (if success { c::SUCCESS } else { c::FAILED }) as c_int
}

/// # Safety
///
/// Only the midlayer calls this, through the host template.
pub(super) unsafe extern "C" fn abort(command: *mut c::scsi_cmnd) -> c_int {
    // SAFETY: The error handler holds the command, which is started.
    let (nexus, ticket) = unsafe { (Nexus::of_command(command), command::ticket(command)) };
    // The error handler's own commands do not pass through `timed_out`.
    nexus.parking.lock().claim(ticket);
    // A command that was never parked has run to its end, and the device has nothing to abort.
    disposition(ticket.tag().is_none_or(|tag| nexus.unit.abort(tag)))
}

/// # Safety
///
/// The caller holds `command` and a reference to its device, which is one of ours.
unsafe fn reset_device(command: *mut c::scsi_cmnd, reset: Reset) -> bool {
    // SAFETY: The caller vouches for the device.
    unsafe {
        let device = (*command).device;
        Nexus::of_device(device).is_some_and(|nexus| {
            let done = nexus.reset(reset);
            sas::publish_retries(parent(device), &nexus);
            done
        })
    }
}

/// # Safety
///
/// Only the midlayer calls this, through the host template.
pub(super) unsafe extern "C" fn reset_logical_unit(command: *mut c::scsi_cmnd) -> c_int {
    // SAFETY: The midlayer holds the command and its device.
    disposition(unsafe { reset_device(command, Reset::LogicalUnit) })
}

/// # Safety
///
/// Only the midlayer calls this, through the host template.
pub(super) unsafe extern "C" fn reset_target(command: *mut c::scsi_cmnd) -> c_int {
    // SAFETY: The midlayer holds the command and its device.
    disposition(unsafe { reset_device(command, Reset::Target) })
}

/// # Safety
///
/// Only the midlayer calls this, through the host template.
pub(super) unsafe extern "C" fn reset_host(command: *mut c::scsi_cmnd) -> c_int {
    // SAFETY: The midlayer holds the command and its device.
    let host = unsafe { (*(*command).device).host };
    for nexus in REGISTRY.lock().iter().filter(|nexus| nexus.host == host) {
        nexus.reset(Reset::Host);
    }
    disposition(true)
}

/// A device node of a SCSI device.
#[derive(Clone, Copy)]
pub(crate) enum Node {
    /// The disk, or the tape that does not rewind.
    Main,
    Generic,
}

impl Node {
    fn matches(self, class: &[u8], name: &[u8]) -> bool {
        match (self, class) {
            (Self::Main, b"block") | (Self::Generic, b"scsi_generic") => true,
            // The other modes of a tape end in a letter.
            (Self::Main, b"scsi_tape") => {
                name.starts_with(b"nst") && name.last().is_some_and(u8::is_ascii_digit)
            }
            _ => false,
        }
    }

    /// # Safety
    ///
    /// The caller holds a reference to `device`.
    pub(super) unsafe fn show(
        self,
        device: *mut c::scsi_device,
        out: &mut dyn fmt::Write,
    ) -> fmt::Result {
        type Context<'a> = (Node, &'a mut dyn fmt::Write);

        /// Stops the walk with an error only.
        ///
        /// # Safety
        ///
        /// Only the iteration below calls this.
        unsafe extern "C" fn visit(child: *mut bindings::device, context: *mut c_void) -> c_int {
            // SAFETY: The iteration holds the child, and passes our context on. A class outlives
            // its devices, and both have names.
            let ((node, out), class, name) = unsafe {
                // A disk cannot be opened until it has been announced.
                if (*child).class.is_null() || c::vsas_dev_uevent_suppressed(child) {
                    return 0;
                }
                let class = CStr::from_char_ptr((*(*child).class).name);
                (
                    &mut *context.cast::<Context<'_>>(),
                    class,
                    CStr::from_char_ptr(c::vsas_dev_name(child)),
                )
            };
            let name = name.to_bytes();
            (node.matches(class.to_bytes(), name)
                && writeln!(out, "{}", name.escape_ascii()).is_err())
            .into()
        }

        let mut context: Context<'_> = (self, out);
        // SAFETY: The caller vouches for the device, and `context` outlives the call.
        let stopped = unsafe {
            bindings::device_for_each_child(
                &raw mut (*device).sdev_gendev,
                ptr::from_mut(&mut context).cast(),
                Some(visit),
            )
        };
        (stopped == 0).then_some(()).ok_or(fmt::Error)
    }
}

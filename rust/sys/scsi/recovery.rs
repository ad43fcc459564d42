// SPDX-License-Identifier: GPL-2.0

//! The midlayer's error handling: timeouts, aborts and resets.

use super::{
    midlayer::{parent, remote_port},
    nexus::{Nexus, Registry},
    target::ResetScope,
};
use crate::sys::{c, dispatch::Overdue};
use kernel::prelude::*;

/// Unless the command is ending, it is the error handler's from here on.
///
/// # Safety
///
/// Only the midlayer calls this, through the host template.
pub(super) unsafe extern "C" fn timed_out(command: *mut c::scsi_cmnd) -> c::scsi_timeout_action {
    // SAFETY: blk-mq holds the request, and with it the queue, and may sleep.
    match unsafe { Nexus::of_command(command).dispatcher.time_out(command) } {
        Overdue::Ending => c::SCSI_EH_RESET_TIMER,
        Overdue::Withdrawn | Overdue::NotHeld => c::SCSI_EH_NOT_HANDLED,
    }
}

fn disposition(success: bool) -> c_int {
    (if success { c::SUCCESS } else { c::FAILED }) as c_int
}

/// # Safety
///
/// Only the midlayer calls this, through the host template.
pub(super) unsafe extern "C" fn abort(command: *mut c::scsi_cmnd) -> c_int {
    // SAFETY: The error handler holds the command, which is started, and may sleep.
    disposition(unsafe { Nexus::of_command(command).dispatcher.abort(command) })
}

/// # Safety
///
/// The caller holds `command` and a reference to its device, which is one of ours.
unsafe fn reset_device(command: *mut c::scsi_cmnd, reset: ResetScope) -> c_int {
    // SAFETY: The caller vouches for the device, which holds its parent.
    unsafe {
        let device = (*command).device;
        // A failure would go on to the host's reset, and take the device offline, for a link that
        // may be back in time.
        match remote_port(device).map_or(0, |port| c::fc_block_rport(port)) {
            0 => {}
            fast_failure => return fast_failure,
        }
        disposition(Nexus::of_device(device).is_some_and(|nexus| {
            let done = match reset {
                ResetScope::LogicalUnit => nexus.reset(reset),
                _ => nexus.reset_port(reset),
            };
            nexus.publish_retries(parent(device));
            done
        }))
    }
}

/// # Safety
///
/// Only the midlayer calls this, through the host template.
pub(super) unsafe extern "C" fn reset_logical_unit(command: *mut c::scsi_cmnd) -> c_int {
    // SAFETY: The midlayer holds the command and its device.
    unsafe { reset_device(command, ResetScope::LogicalUnit) }
}

/// # Safety
///
/// Only the midlayer calls this, through the host template.
pub(super) unsafe extern "C" fn reset_target(command: *mut c::scsi_cmnd) -> c_int {
    // SAFETY: The midlayer holds the command and its device.
    unsafe { reset_device(command, ResetScope::Target) }
}

/// # Safety
///
/// Only the midlayer calls this, through the host template.
pub(super) unsafe extern "C" fn reset_host(command: *mut c::scsi_cmnd) -> c_int {
    // SAFETY: The midlayer holds the command and its device.
    let host = unsafe { (*(*command).device).host };
    for nexus in Registry::lock().of_host(host) {
        nexus.reset(ResetScope::Host);
    }
    disposition(true)
}

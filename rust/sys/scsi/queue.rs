// SPDX-License-Identifier: GPL-2.0

//! The midlayer's calls that submit commands and poll for them.

use super::{midlayer::Midlayer, nexus::Nexus};
use crate::sys::{
    c,
    dispatch::{self, Polled},
};
use kernel::prelude::*;

/// # Safety
///
/// `host` is one of ours, and is not removed during `'a`.
unsafe fn polled<'a>(host: *mut c::Scsi_Host) -> &'a Polled<Midlayer> {
    // SAFETY: By the invariant of `ScsiHost`, this is the host's driver data.
    unsafe { &*(*host).shost_gendev.driver_data.cast() }
}

/// # Safety
///
/// Only the midlayer calls this, through the host template.
pub(super) unsafe extern "C" fn queue_command(
    _: *mut c::Scsi_Host,
    command: *mut c::scsi_cmnd,
) -> c::scsi_qc_status {
    const ACCEPTED: c::scsi_qc_status = 0;
    // SAFETY: blk-mq hands us the command in an RCU read section. The error handler does so while
    // the command that it has borrowed holds off the device's removal.
    unsafe { Nexus::of_command(command).dispatcher.submit(command) };
    ACCEPTED
}

/// # Safety
///
/// Only the midlayer calls this, through the host template.
pub(super) unsafe extern "C" fn poll(host: *mut c::Scsi_Host, hardware_queue: c_uint) -> c_int {
    // SAFETY: The poller holds the queue of a device, so the host is not removed.
    unsafe { polled(host).poll(hardware_queue) }
}

/// # Safety
///
/// Only the midlayer calls this, through the host template.
pub(super) unsafe extern "C" fn map_queues(host: *mut c::Scsi_Host) {
    // SAFETY: The host is being added, with the queues and maps of its `polled`.
    unsafe { dispatch::map_queues(&raw mut (*host).tag_set, polled(host)) }
}

// SPDX-License-Identifier: GPL-2.0

//! A command's way from the midlayer to its target, and back.

use super::{
    command::{borrow, fail, ticket, Answer},
    nexus::{self, Nexus},
    sas,
};
use crate::sys::c;

/// # Safety
///
/// Only the midlayer calls this, through the host template.
pub(super) unsafe extern "C" fn queue_command(
    _: *mut c::Scsi_Host,
    command: *mut c::scsi_cmnd,
) -> c::scsi_qc_status {
    const ACCEPTED: c::scsi_qc_status = 0;
    // SAFETY: The midlayer hands us the command. A timeout waits for this call to return, so the
    // command is ours until we end or park it below.
    let (device, nexus, mut lent) = unsafe {
        (
            (*command).device,
            Nexus::of_command(command),
            borrow(command),
        )
    };
    let selects_mode = matches!(
        lent.cdb.first().map(|&opcode| opcode.into()),
        Some(c::MODE_SELECT | c::MODE_SELECT_10)
    );
    match nexus.target.execute(&mut lent) {
        // SAFETY: The command is still ours, and the borrow is over. It holds its device.
        Answer::Status { status, residue } => unsafe {
            if selects_mode {
                sas::publish_retries(nexus::parent(device), nexus);
            }
            (*command).resid_len = residue.min((*command).sdb.length as usize) as u32;
            (*command).result = status.into();
            c::scsi_done_direct(command);
        },
        // SAFETY: The command is one of our host's.
        Answer::Pending(tag) if nexus.parking.lock().park(unsafe { ticket(command) }, tag) => {}
        // SAFETY: The command is still ours, and the borrow is over.
        Answer::Pending(_) | Answer::NoConnect => unsafe { fail(command, c::DID_NO_CONNECT) },
    }
    ACCEPTED
}

// SPDX-License-Identifier: GPL-2.0

//! A SCSI command as the driver sees it.

use crate::sys::{buffer::Buffer, c, integrity::RequestedChecks};
use kernel::bindings;

const SENSE_BYTES: usize = c::SCSI_SENSE_BUFFERSIZE as usize;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum DmaDirection {
    None,
    FromDevice,
    ToDevice,
}

/// Where the tuples of a command travel: the `SCSI_PROT_*` operation, less its direction.
#[derive(Clone, Copy)]
pub(crate) enum ProtectionOperation {
    Dif,
    Dix,
    Both,
}

#[derive(Clone, Copy)]
pub(crate) struct CommandProtection {
    pub(crate) envelope: ProtectionOperation,
    /// The type of the tuples on the wire; 0 if there are none.
    pub(crate) dif_type: u8,
    pub(crate) interval: u32,
    pub(crate) first_reference: u32,
    /// `None` if the operating system has no tuples.
    pub(crate) checks: Option<RequestedChecks>,
}

/// A command, lent to the driver.
pub(crate) struct LentCommand<'a> {
    pub(crate) cdb: &'a [u8],
    pub(crate) direction: DmaDirection,
    pub(crate) protection: Option<CommandProtection>,
    /// Whether all of the data must move, and no more.
    pub(crate) exact_length: bool,
    pub(crate) data: Buffer<'a>,
    pub(crate) tuples: Buffer<'a>,
    /// Zeroed.
    pub(crate) sense: &'a mut [u8],
}

/// How a command ended.
pub(crate) enum CommandResult {
    /// The SCSI status, and the bytes of data that were not transferred.
    Status { status: u8, residue: usize },
    /// The device cannot be reached.
    NoConnect,
}

/// A command directly follows its request.
#[inline]
pub(super) fn request_of(command: *mut c::scsi_cmnd) -> *mut bindings::request {
    command.cast::<bindings::request>().wrapping_sub(1)
}

/// # Safety
///
/// The driver owns `command` and its `request`.
#[inline]
unsafe fn protection(
    command: *mut c::scsi_cmnd,
    request: *mut bindings::request,
) -> Option<CommandProtection> {
    // SAFETY: The caller vouches for both, and a command holds its device.
    unsafe {
        let envelope = match (*command).prot_op.into() {
            c::SCSI_PROT_READ_STRIP | c::SCSI_PROT_WRITE_INSERT => ProtectionOperation::Dif,
            c::SCSI_PROT_READ_INSERT | c::SCSI_PROT_WRITE_STRIP => ProtectionOperation::Dix,
            c::SCSI_PROT_READ_PASS | c::SCSI_PROT_WRITE_PASS => ProtectionOperation::Both,
            _ => return None,
        };
        Some(CommandProtection {
            envelope,
            dif_type: (*command).prot_type,
            interval: (*(*command).device).sector_size,
            first_reference: c::vsas_t10_pi_ref_tag(request),
            checks: RequestedChecks::of(request),
        })
    }
}

/// # Safety
///
/// The driver owns `command` for `'a`.
#[inline(always)]
pub(super) unsafe fn borrow<'a>(command: *mut c::scsi_cmnd) -> LentCommand<'a> {
    // SAFETY: The request, the CDB, the sense buffer and both tables come with the command.
    // `prot_sdb` is set on a host with any
    // protection, and the pages of a transfer from the device are there to be written.
    unsafe {
        let request = request_of(command);
        // The Rust type of this C enum differs between the series.
        let direction = match (&raw const (*command).sc_data_direction)
            .cast::<u32>()
            .read()
        {
            c::VSAS_DMA_FROM_DEVICE => DmaDirection::FromDevice,
            c::VSAS_DMA_TO_DEVICE => DmaDirection::ToDevice,
            _ => DmaDirection::None,
        };
        let writable = direction == DmaDirection::FromDevice;
        let protection = protection(command, request);
        let data = &(*command).sdb;
        let tuples = match (protection, (*command).prot_sdb.as_ref()) {
            (
                Some(CommandProtection {
                    checks: Some(_),
                    interval,
                    ..
                }),
                Some(tuples),
            ) => {
                // The midlayer leaves the length of this table unset.
                let blocks = data.length.checked_div(interval).unwrap_or(0) as usize;
                Buffer::from_table(
                    &tuples.table,
                    blocks * size_of::<c::t10_pi_tuple>(),
                    writable,
                )
            }
            _ => Buffer::empty(),
        };
        // sd sets `underflow` for READ and WRITE alone. It counts 512 bytes a block whatever their
        // size, so its value is of no use.
        let exact_length = (*command).underflow != 0
            || direction == DmaDirection::ToDevice
                && (*request).cmd_flags & c::VSAS_REQ_OP_MASK
                    == bindings::req_op_REQ_OP_WRITE_ZEROES;
        let cdb = &(*command).cmnd;
        LentCommand {
            cdb: cdb.get(..(*command).cmd_len.into()).unwrap_or(cdb),
            direction,
            protection,
            exact_length,
            data: Buffer::from_table(&data.table, data.length as usize, writable),
            tuples,
            sense: core::slice::from_raw_parts_mut((*command).sense_buffer, SENSE_BYTES),
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A request as the driver sees it.

use super::limits::{SECTOR_SHIFT, TUPLE_BYTES};
use crate::sys::{
    buffer::{Buffer, Payload},
    c,
    integrity::RequestedChecks,
};
use kernel::bindings::{self, request};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Operation {
    Read,
    Write {
        force_unit_access: bool,
        is_atomic: bool,
    },
    Flush,
    Discard,
    WriteZeroes {
        may_unmap: bool,
    },
    Zone(ZoneOperation),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ZoneOperation {
    Open,
    Close,
    Finish,
    Reset,
    ResetAll,
}

/// A request, lent to the driver.
pub(crate) struct LentRequest<'a> {
    pub(crate) operation: Operation,
    /// The first logical block.
    pub(crate) lba: u64,
    pub(crate) blocks: u32,
    /// Whether the submitter would rather have an error than a retry.
    pub(crate) fail_fast: bool,
    /// `None` if the request has no tuples.
    pub(crate) checks: Option<RequestedChecks>,
    pub(crate) data: Buffer<'a>,
    pub(crate) tuples: Buffer<'a>,
}

/// Why a request failed, as the application will see it.
#[derive(Clone, Copy)]
#[repr(u8)]
pub(crate) enum RequestError {
    Invalid = c::VSAS_STS_INVAL as u8,
    Io = c::VSAS_STS_IOERR as u8,
    Medium = c::VSAS_STS_MEDIUM as u8,
    NoSpace = c::VSAS_STS_NOSPC as u8,
    Protection = c::VSAS_STS_PROTECTION as u8,
    ReservationConflict = c::VSAS_STS_RESV_CONFLICT as u8,
    Timeout = c::VSAS_STS_TIMEOUT as u8,
    TooManyOpenZones = c::VSAS_STS_ZONE_OPEN_RESOURCE as u8,
    Unreachable = c::VSAS_STS_TRANSPORT as u8,
    Unsupported = c::VSAS_STS_NOTSUPP as u8,
}

/// What is to become of a request whose command has ended.
#[derive(Clone, Copy)]
pub(crate) enum Disposition {
    Done,
    /// The first `good_blocks` succeeded, and the rest did not.
    Failed {
        failure: RequestError,
        good_blocks: u32,
    },
    /// It is sent again, if it has a retry left.
    Retry,
    /// It is sent again after a pause, which costs time and no retry.
    Busy,
}

impl From<RequestError> for Disposition {
    fn from(failure: RequestError) -> Self {
        Self::Failed {
            failure,
            good_blocks: 0,
        }
    }
}

/// # Safety
///
/// `request` is started, and is not ended during `'a`.
#[inline]
pub(super) unsafe fn borrow<'a>(
    request: *mut request,
    block_shift: u32,
) -> Option<LentRequest<'a>> {
    // SAFETY: The driver owns a started request, and these fields do not change.
    let (flags, sector, bytes, bios, checks) = unsafe {
        let checks = RequestedChecks::of(request);
        (
            (*request).cmd_flags,
            (*request).__sector,
            (*request).__data_len,
            (*request).bio,
            checks,
        )
    };
    let operation = match flags & c::VSAS_REQ_OP_MASK {
        bindings::req_op_REQ_OP_READ => Operation::Read,
        bindings::req_op_REQ_OP_WRITE => Operation::Write {
            force_unit_access: flags & c::VSAS_REQ_FUA != 0,
            is_atomic: flags & c::VSAS_REQ_ATOMIC != 0,
        },
        bindings::req_op_REQ_OP_FLUSH => Operation::Flush,
        bindings::req_op_REQ_OP_DISCARD => Operation::Discard,
        bindings::req_op_REQ_OP_WRITE_ZEROES => Operation::WriteZeroes {
            may_unmap: flags & c::VSAS_REQ_NOUNMAP == 0,
        },
        bindings::req_op_REQ_OP_ZONE_OPEN => Operation::Zone(ZoneOperation::Open),
        bindings::req_op_REQ_OP_ZONE_CLOSE => Operation::Zone(ZoneOperation::Close),
        bindings::req_op_REQ_OP_ZONE_FINISH => Operation::Zone(ZoneOperation::Finish),
        bindings::req_op_REQ_OP_ZONE_RESET => Operation::Zone(ZoneOperation::Reset),
        bindings::req_op_REQ_OP_ZONE_RESET_ALL => Operation::Zone(ZoneOperation::ResetAll),
        _ => return None,
    };
    let blocks = bytes >> block_shift;
    let has_data = matches!(operation, Operation::Read | Operation::Write { .. });
    let buffer = |present: bool, payload, len| match present {
        // SAFETY: The bios of a read or write carry data, and are the driver's until the request
        // ends. Those of a read are there to be written.
        true => unsafe { Buffer::from_bios(bios, payload, len, operation == Operation::Read) },
        false => Buffer::empty(),
    };
    let tuple_bytes = blocks as usize * usize::from(TUPLE_BYTES);
    Some(LentRequest {
        operation,
        lba: sector >> (block_shift - SECTOR_SHIFT),
        blocks,
        fail_fast: flags & c::VSAS_REQ_FAILFAST_DEV != 0,
        checks,
        data: buffer(has_data, Payload::Data, bytes as usize),
        tuples: buffer(has_data && checks.is_some(), Payload::Tuples, tuple_bytes),
    })
}

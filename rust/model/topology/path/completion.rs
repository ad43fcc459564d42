// SPDX-License-Identifier: GPL-2.0

//! What the HBA tells the host about a command.

use crate::model::link::tags::Tag;
use crate::model::scsi::sense::SenseKey;
use crate::model::scsi::{Response, Status};

/// A command that the HBA has sent and has no answer to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pending {
    pub phy: u8,
    pub tag: Tag,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Completion {
    /// `residual` counts the bytes of the host's data buffer that were not transferred.
    Done { response: Response, residual: usize },
    /// No answer will come. It ends with [`super::Path::abort`], any reset, or the power.
    Pending(Pending),
    /// The power is off or was cut, the cable is pulled, or all phys are disabled.
    NoConnect,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Submitted {
    Ran(Completion),
    /// It is in the task set, until [`super::Path::resume`], an abort, a reset or the power.
    Waiting(Pending),
}

/// A device that refuses a probe, is full, or reports a reset or a filemark, is working.
pub(super) fn is_failure(response: &Response) -> bool {
    !matches!(response.status, Status::GOOD | Status::TASK_SET_FULL)
        && response.sense().is_none_or(|sense| match sense.key {
            SenseKey::ILLEGAL_REQUEST => sense.asc.failed_field().is_some(),
            SenseKey::NO_SENSE
            | SenseKey::RECOVERED_ERROR
            | SenseKey::UNIT_ATTENTION
            | SenseKey::BLANK_CHECK => false,
            _ => true,
        })
}

// SPDX-License-Identifier: GPL-2.0

//! SCSI formats that both ends of a link use.

pub mod bit_field;
pub mod block;
pub mod cdb;
pub mod lba_status;
pub mod opcode;
pub mod pi;
pub mod reservation;
pub mod sense;
pub mod unmap;
pub mod zone;

use super::bytes;
use sense::{Sense, SenseKey};

/// The longest CDB that any device here understands.
pub const MAX_CDB: usize = 32;
/// The longest sense data that any device here returns.
pub const MAX_SENSE: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status(pub u8);

impl Status {
    pub const GOOD: Self = Self(0x00);
    pub const CHECK_CONDITION: Self = Self(0x02);
    pub const BUSY: Self = Self(0x08);
    pub const RESERVATION_CONFLICT: Self = Self(0x18);
    pub const TASK_SET_FULL: Self = Self(0x28);
    pub const TASK_ABORTED: Self = Self(0x40);
}

/// How a device server ends a command other than with GOOD.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    CheckCondition(Sense),
    /// A status that has no sense data, such as BUSY.
    Status(Status),
}

impl From<Sense> for Ending {
    fn from(sense: Sense) -> Self {
        Self::CheckCondition(sense)
    }
}

/// A command's status and sense data, as they travel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Response {
    pub status: Status,
    sense: [u8; MAX_SENSE],
    sense_len: u8,
}

impl Response {
    pub const GOOD: Self = Self::of(Status::GOOD);

    /// Without sense data.
    #[inline]
    pub const fn of(status: Status) -> Self {
        Self {
            status,
            sense: [0; MAX_SENSE],
            sense_len: 0,
        }
    }

    pub fn new(status: Status, sense_data: &[u8]) -> Self {
        let mut sense = [0; MAX_SENSE];
        let sense_len = bytes::copy(&mut sense, 0, sense_data) as u8;
        Self {
            status,
            sense,
            sense_len,
        }
    }

    #[inline]
    pub fn sense_data(&self) -> &[u8] {
        bytes::within(&self.sense, 0..self.sense_len.into())
    }

    pub fn sense(&self) -> Option<Sense> {
        Sense::decode(self.sense_data())
    }

    /// Whether it has sense data that is no error, so that the host will use the command's data.
    #[cold]
    #[inline(never)]
    pub fn only_informs(&self) -> bool {
        let key = self.sense().map(|sense| sense.key);
        matches!(key, Some(SenseKey::RECOVERED_ERROR | SenseKey::NO_SENSE))
    }
}

impl From<Sense> for Response {
    fn from(check: Sense) -> Self {
        let mut sense = [0; MAX_SENSE];
        let sense_len = check.encode(&mut sense) as u8;
        Self {
            status: Status::CHECK_CONDITION,
            sense,
            sense_len,
        }
    }
}

impl From<Ending> for Response {
    fn from(ending: Ending) -> Self {
        match ending {
            Ending::CheckCondition(sense) => sense.into(),
            Ending::Status(status) => Self::of(status),
        }
    }
}

impl From<Result<(), Ending>> for Response {
    #[inline]
    fn from(result: Result<(), Ending>) -> Self {
        result.map_or_else(Self::from, |()| Self::GOOD)
    }
}

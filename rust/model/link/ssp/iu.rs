// SPDX-License-Identifier: GPL-2.0

//! The information units of the frames that carry no data.

use core::ops::Range;

use crate::model::bytes::{self, byte, get, put, within};
pub use crate::model::link::information_unit::{TransferReady, Unit};
use crate::model::link::tags::Tag;
use crate::model::scsi::{Response, Status, MAX_CDB};

const LUN: Range<usize> = 0..8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Command<'a> {
    pub lun: u64,
    /// Padded to 16 bytes when parsed.
    pub cdb: &'a [u8],
}

impl<'a> Command<'a> {
    const EXTRA_CDB: usize = 11;
    const CDB: usize = 12;
    const USUAL_CDB_LEN: usize = 16;

    #[inline]
    pub fn encode(&self) -> Unit {
        let cdb = within(self.cdb, 0..MAX_CDB);
        let extra = cdb
            .len()
            .saturating_sub(Self::USUAL_CDB_LEN)
            .next_multiple_of(4);
        let mut unit = Unit::zeroed(Self::CDB + Self::USUAL_CDB_LEN + extra);
        put(&mut unit.bytes, LUN, self.lun);
        // The field counts dwords and sits two bits up, so it reads as bytes.
        unit.bytes[Self::EXTRA_CDB] = extra as u8;
        bytes::copy(&mut unit.bytes, Self::CDB, cdb);
        unit
    }

    #[inline]
    pub fn parse(iu: &'a [u8]) -> Option<Self> {
        let extra = usize::from(byte(iu, Self::EXTRA_CDB) & !3);
        let cdb = iu.get(Self::CDB..Self::CDB + Self::USUAL_CDB_LEN + extra)?;
        Some(Self {
            lun: get(iu, LUN),
            cdb,
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Function(pub u8);

impl Function {
    pub const ABORT_TASK: Self = Self(0x01);
    pub const LOGICAL_UNIT_RESET: Self = Self(0x08);
    pub const NEXUS_RESET: Self = Self(0x10);
    pub const QUERY_TASK: Self = Self(0x80);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Task {
    pub function: Function,
    pub managed: Tag,
}

impl Task {
    const FUNCTION: usize = 10;
    const TAG: Range<usize> = 12..14;
    const LEN: usize = 28;

    pub fn encode(&self) -> Unit {
        let mut unit = Unit::zeroed(Self::LEN);
        unit.bytes[Self::FUNCTION] = self.function.0;
        put(&mut unit.bytes, Self::TAG, self.managed.0.into());
        unit
    }

    pub fn parse(iu: &[u8]) -> Option<Self> {
        (iu.len() >= Self::LEN).then(|| Self {
            function: Function(byte(iu, Self::FUNCTION)),
            managed: Tag(get(iu, Self::TAG) as u16),
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ResponseCode(pub u8);

impl ResponseCode {
    pub const COMPLETE: Self = Self(0x00);
    pub const INVALID_FRAME: Self = Self(0x02);
    pub const NOT_SUPPORTED: Self = Self(0x04);
    pub const SUCCEEDED: Self = Self(0x08);
}

/// What a RESPONSE frame says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    Status(Response),
    Code(ResponseCode),
}

impl Answer {
    const DATAPRES: usize = 10;
    const STATUS: usize = 11;
    const SENSE_LENGTH: Range<usize> = 16..20;
    const RESPONSE_LENGTH: Range<usize> = 20..24;
    const HEADER_LEN: usize = 24;
    const CODE: usize = 27;
    const RESPONSE_DATA: u8 = 1;
    const SENSE_DATA: u8 = 2;

    #[inline]
    pub fn encode(&self) -> Unit {
        match self {
            Self::Status(response) => {
                let sense = response.sense_data();
                let mut unit = Unit::zeroed(Self::HEADER_LEN + sense.len());
                unit.bytes[Self::STATUS] = response.status.0;
                if !sense.is_empty() {
                    unit.bytes[Self::DATAPRES] = Self::SENSE_DATA;
                    put(&mut unit.bytes, Self::SENSE_LENGTH, sense.len() as u64);
                    bytes::copy(&mut unit.bytes, Self::HEADER_LEN, sense);
                }
                unit
            }
            Self::Code(code) => {
                let mut unit = Unit::zeroed(Self::CODE + 1);
                unit.bytes[Self::DATAPRES] = Self::RESPONSE_DATA;
                put(&mut unit.bytes, Self::RESPONSE_LENGTH, 4);
                unit.bytes[Self::CODE] = code.0;
                unit
            }
        }
    }

    #[inline(always)]
    pub fn parse(iu: &[u8]) -> Option<Self> {
        let data = iu.get(Self::HEADER_LEN..)?;
        let status = Status(byte(iu, Self::STATUS));
        Some(match byte(iu, Self::DATAPRES) & 0x03 {
            Self::RESPONSE_DATA => Self::Code(ResponseCode(*iu.get(Self::CODE)?)),
            Self::SENSE_DATA => Self::Status(Response::new(
                status,
                data.get(..get(iu, Self::SENSE_LENGTH) as usize)?,
            )),
            _ => Self::Status(Response::of(status)),
        })
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The information units of the frames that carry no data.

use core::ops::Range;

use crate::model::bytes::{self, byte, get, put, within};
pub use crate::model::link::information_unit::{InformationUnit, TransferReady};
use crate::model::link::tags::Tag;
use crate::model::scsi::{Response, Status, MAX_CDB};

const LUN: Range<usize> = 0..8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CommandIu<'a> {
    pub lun: u64,
    /// Padded to 16 bytes when parsed.
    pub cdb: &'a [u8],
}

impl<'a> CommandIu<'a> {
    const EXTRA_CDB: usize = 11;
    const CDB: usize = 12;
    const USUAL_CDB_LEN: usize = 16;

    #[inline]
    pub fn encode(&self) -> InformationUnit {
        let cdb = within(self.cdb, 0..MAX_CDB);
        let extra = cdb
            .len()
            .saturating_sub(Self::USUAL_CDB_LEN)
            .next_multiple_of(4);
        let mut iu = InformationUnit::zeroed(Self::CDB + Self::USUAL_CDB_LEN + extra);
        put(&mut iu.bytes, LUN, self.lun);
        // The field counts dwords and sits two bits up, so it reads as bytes.
        iu.bytes[Self::EXTRA_CDB] = extra as u8;
        bytes::copy(&mut iu.bytes, Self::CDB, cdb);
        iu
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
pub struct FunctionCode(pub u8);

impl FunctionCode {
    pub const ABORT_TASK: Self = Self(0x01);
    pub const LOGICAL_UNIT_RESET: Self = Self(0x08);
    pub const NEXUS_RESET: Self = Self(0x10);
    pub const QUERY_TASK: Self = Self(0x80);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TaskIu {
    pub lun: u64,
    pub function: FunctionCode,
    pub managed: Tag,
}

impl TaskIu {
    const FUNCTION: usize = 10;
    const TAG: Range<usize> = 12..14;
    const LEN: usize = 28;

    pub fn encode(&self) -> InformationUnit {
        let mut iu = InformationUnit::zeroed(Self::LEN);
        put(&mut iu.bytes, LUN, self.lun);
        iu.bytes[Self::FUNCTION] = self.function.0;
        put(&mut iu.bytes, Self::TAG, self.managed.0.into());
        iu
    }

    pub fn parse(iu: &[u8]) -> Option<Self> {
        (iu.len() >= Self::LEN).then(|| Self {
            lun: get(iu, LUN),
            function: FunctionCode(byte(iu, Self::FUNCTION)),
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
    pub const INCORRECT_LUN: Self = Self(0x09);
}

/// What a RESPONSE frame says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResponseIu {
    Status(Response),
    Code(ResponseCode),
}

impl ResponseIu {
    const DATAPRES: usize = 10;
    const STATUS: usize = 11;
    const SENSE_LENGTH: Range<usize> = 16..20;
    const RESPONSE_LENGTH: Range<usize> = 20..24;
    const HEADER_LEN: usize = 24;
    const CODE: usize = 27;
    const RESPONSE_DATA: u8 = 1;
    const SENSE_DATA: u8 = 2;

    #[inline]
    pub fn encode(&self) -> InformationUnit {
        match self {
            Self::Status(response) => {
                let sense = response.sense_data();
                let mut iu = InformationUnit::zeroed(Self::HEADER_LEN + sense.len());
                iu.bytes[Self::STATUS] = response.status.0;
                if !sense.is_empty() {
                    iu.bytes[Self::DATAPRES] = Self::SENSE_DATA;
                    put(&mut iu.bytes, Self::SENSE_LENGTH, sense.len() as u64);
                    bytes::copy(&mut iu.bytes, Self::HEADER_LEN, sense);
                }
                iu
            }
            Self::Code(code) => {
                let mut iu = InformationUnit::zeroed(Self::CODE + 1);
                iu.bytes[Self::DATAPRES] = Self::RESPONSE_DATA;
                put(&mut iu.bytes, Self::RESPONSE_LENGTH, 4);
                iu.bytes[Self::CODE] = code.0;
                iu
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

// SPDX-License-Identifier: GPL-2.0

//! FCP_CMND and FCP_RSP.

use core::cmp::Ordering;
use core::ops::Range;

use crate::model::bytes::{self, byte, flag, get, put, within};
use crate::model::link::information_unit::InformationUnit;
use crate::model::link::Direction;
use crate::model::scsi::{Response, Status, MAX_CDB};

/// The task management flags of a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TaskManagementFlags(pub u8);

impl TaskManagementFlags {
    pub const NONE: Self = Self(0x00);
    pub const LOGICAL_UNIT_RESET: Self = Self(0x10);
    pub const TARGET_RESET: Self = Self(0x20);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FcpCmnd<'a> {
    pub lun: u64,
    pub function: TaskManagementFlags,
    /// Padded to 16 bytes when parsed.
    pub cdb: &'a [u8],
    pub direction: Direction,
    /// FCP_DL: the most data that may move.
    pub length: u32,
}

impl<'a> FcpCmnd<'a> {
    const LUN: Range<usize> = 0..8;
    const FUNCTION: usize = 10;
    /// Shares its byte with the number of further CDB dwords.
    const FLAGS: usize = 11;
    const READ: u8 = 0x02;
    const WRITE: u8 = 0x01;
    const CDB: usize = 12;
    const SHORTEST_CDB: usize = 16;

    #[inline]
    pub fn encode(&self) -> InformationUnit {
        let cdb = within(self.cdb, 0..MAX_CDB);
        let room = cdb.len().max(Self::SHORTEST_CDB).next_multiple_of(4);
        let length = Self::CDB + room..Self::CDB + room + 4;
        let mut iu = InformationUnit::zeroed(length.end);
        put(&mut iu.bytes, Self::LUN, self.lun);
        iu.bytes[Self::FUNCTION] = self.function.0;
        iu.bytes[Self::FLAGS] = (room - Self::SHORTEST_CDB) as u8
            | flag(self.direction == Direction::In, Self::READ)
            | flag(self.direction == Direction::Out, Self::WRITE);
        bytes::copy(&mut iu.bytes, Self::CDB, cdb);
        put(&mut iu.bytes, length, self.length.into());
        iu
    }

    #[inline]
    pub fn parse(iu: &'a [u8]) -> Option<Self> {
        let flags = byte(iu, Self::FLAGS);
        let direction = flags & (Self::READ | Self::WRITE);
        let room = Self::SHORTEST_CDB + usize::from(flags - direction);
        let (cdb, rest) = iu.get(Self::CDB..)?.split_at_checked(room)?;
        Some(Self {
            lun: get(iu, Self::LUN),
            function: TaskManagementFlags(byte(iu, Self::FUNCTION)),
            cdb,
            direction: match direction {
                Self::READ => Direction::In,
                Self::WRITE => Direction::Out,
                _ => Direction::None,
            },
            length: u32::from_be_bytes(*rest.first_chunk()?),
        })
    }
}

/// How a command's data differed from FCP_DL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Residual {
    None,
    Under(u32),
    Over(u32),
}

impl Residual {
    #[inline]
    pub fn new(allowed: usize, needed: usize) -> Self {
        let difference = allowed.abs_diff(needed).try_into().unwrap_or(u32::MAX);
        match needed.cmp(&allowed) {
            Ordering::Equal => Self::None,
            Ordering::Less => Self::Under(difference),
            Ordering::Greater => Self::Over(difference),
        }
    }

    /// How many of the `allowed` bytes moved.
    #[inline]
    pub fn moved(self, allowed: usize) -> usize {
        match self {
            Self::Under(short) => allowed.saturating_sub(short as usize),
            Self::None | Self::Over(_) => allowed,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RspCode(pub u8);

impl RspCode {
    pub const COMPLETE: Self = Self(0x00);
    pub const REJECTED: Self = Self(0x04);
    pub const INCORRECT_LUN: Self = Self(0x09);
}

/// What FCP_RSP says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FcpRsp {
    Status(Response, Residual),
    /// Of a task management function.
    Code(RspCode),
}

impl FcpRsp {
    const FLAGS: usize = 10;
    const UNDER: u8 = 0x08;
    const OVER: u8 = 0x04;
    const HAS_SENSE: u8 = 0x02;
    const HAS_CODE: u8 = 0x01;
    const STATUS: usize = 11;
    const RESIDUAL: Range<usize> = 12..16;
    const SENSE_LENGTH: Range<usize> = 16..20;
    const INFO_LENGTH: Range<usize> = 20..24;
    const FIXED_LEN: usize = 24;
    const INFO_LEN: usize = 8;
    const CODE: usize = 27;

    #[inline]
    pub fn encode(&self) -> InformationUnit {
        match self {
            Self::Status(response, residual) => {
                let (flags, count) = match *residual {
                    Residual::None => (0, 0),
                    Residual::Under(count) => (Self::UNDER, count),
                    Residual::Over(count) => (Self::OVER, count),
                };
                let sense = response.sense_data();
                let mut iu = InformationUnit::zeroed(Self::FIXED_LEN + sense.len());
                iu.bytes[Self::FLAGS] = flags | flag(!sense.is_empty(), Self::HAS_SENSE);
                iu.bytes[Self::STATUS] = response.status.0;
                put(&mut iu.bytes, Self::RESIDUAL, count.into());
                put(&mut iu.bytes, Self::SENSE_LENGTH, sense.len() as u64);
                bytes::copy(&mut iu.bytes, Self::FIXED_LEN, sense);
                iu
            }
            Self::Code(code) => {
                let mut iu = InformationUnit::zeroed(Self::FIXED_LEN + Self::INFO_LEN);
                iu.bytes[Self::FLAGS] = Self::HAS_CODE;
                put(&mut iu.bytes, Self::INFO_LENGTH, Self::INFO_LEN as u64);
                iu.bytes[Self::CODE] = code.0;
                iu
            }
        }
    }

    #[inline]
    pub fn parse(iu: &[u8]) -> Option<Self> {
        let rest = iu.get(Self::FIXED_LEN..)?;
        let has = |bit| byte(iu, Self::FLAGS) & bit != 0;
        if has(Self::HAS_CODE) {
            return Some(Self::Code(RspCode(*iu.get(Self::CODE)?)));
        }
        let sense = if has(Self::HAS_SENSE) {
            rest.get(..get(iu, Self::SENSE_LENGTH) as usize)?
        } else {
            &[]
        };
        let residual = match get(iu, Self::RESIDUAL) as u32 {
            count if has(Self::UNDER) => Residual::Under(count),
            count if has(Self::OVER) => Residual::Over(count),
            _ => Residual::None,
        };
        let status = Status(byte(iu, Self::STATUS));
        Some(Self::Status(Response::new(status, sense), residual))
    }
}

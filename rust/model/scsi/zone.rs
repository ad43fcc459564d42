// SPDX-License-Identifier: GPL-2.0

//! The CDBs of ZBC IN and ZBC OUT, and the data of REPORT ZONES (ZBC-2).

use super::bit_field::BitField;
use super::cdb::{OPERATION_CODE, SERVICE_ACTION};

pub const ZBC_OUT: u8 = 0x94;
pub const ZBC_IN: u8 = 0x95;
/// The service action of [`ZBC_IN`].
pub const REPORT_ZONES: u8 = 0x00;

/// ZONE ID, and the ZONE START LBA of a report.
pub const ZONE_ID: BitField = BitField::bytes(2..10);
pub const ALL: BitField = BitField::bit(14, 0);
pub const ALLOCATION_LENGTH: BitField = BitField::bytes(10..14);
pub const PARTIAL: BitField = BitField::bit(14, 7);
pub const REPORTING_OPTIONS: BitField = BitField::bits(14, 5, 0);

/// The reporting option that leaves the gap zones out.
pub const ALL_BUT_GAPS: u8 = 0x3e;

/// The service actions of [`ZBC_OUT`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ZoneAction {
    Close = 1,
    Finish = 2,
    Open = 3,
    Reset = 4,
}

impl ZoneAction {
    /// `None` names all zones.
    pub fn cdb(self, zone: Option<u64>) -> [u8; 16] {
        let mut cdb = [0; 16];
        OPERATION_CODE.put(&mut cdb, ZBC_OUT);
        SERVICE_ACTION.put(&mut cdb, self as u8);
        ZONE_ID.put(&mut cdb, zone.unwrap_or(0));
        ALL.put(&mut cdb, zone.is_none());
        cdb
    }
}

/// With PARTIAL, so that the drive need not count the zones that do not fit.
pub fn report_cdb(lba: u64, allocation: u32, options: u8) -> [u8; 16] {
    let mut cdb = [0; 16];
    OPERATION_CODE.put(&mut cdb, ZBC_IN);
    ZONE_ID.put(&mut cdb, lba);
    ALLOCATION_LENGTH.put(&mut cdb, allocation);
    PARTIAL.put(&mut cdb, true);
    REPORTING_OPTIONS.put(&mut cdb, options);
    cdb
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ZoneType {
    Conventional = 0x1,
    SequentialWriteRequired = 0x2,
    Gap = 0x5,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ZoneCondition {
    NotWritePointer = 0x0,
    Empty = 0x1,
    ImplicitlyOpened = 0x2,
    ExplicitlyOpened = 0x3,
    Closed = 0x4,
    Full = 0xe,
}

/// The length of a report's header, and of each of its descriptors.
pub const RECORD_LEN: usize = 64;

pub mod header {
    use super::BitField;
    pub const ZONE_LIST_LENGTH: BitField = BitField::bytes(0..4);
    pub const MAXIMUM_LBA: BitField = BitField::bytes(8..16);
    pub const STARTING_LBA_GRANULARITY: BitField = BitField::bytes(16..24);
}

pub mod descriptor {
    use super::BitField;
    pub const ZONE_TYPE: BitField = BitField::bits(0, 3, 0);
    pub const ZONE_CONDITION: BitField = BitField::bits(1, 7, 4);
    pub const ZONE_LENGTH: BitField = BitField::bytes(8..16);
    pub const ZONE_START_LBA: BitField = BitField::bytes(16..24);
    pub const WRITE_POINTER_LBA: BitField = BitField::bytes(24..32);
}

// SPDX-License-Identifier: GPL-2.0

//! The block commands, and the bits of their CDBs that may be set.

use super::{power, removable, streams, Shape};
use crate::model::scsi::block::{BlockCommand, Verb, NDOB};
use crate::model::scsi::opcode;
use crate::model::scsi::zone::{ZoneAction, REPORT_ZONES, ZBC_IN, ZBC_OUT};
use crate::model::settings::UnmapMethod;
use crate::model::unit::reservations::AccessKind;
use crate::model::unit::spc::Opcode;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SbcCommand {
    /// Any that `BlockCommand` parses, of up to 16 bytes.
    Blocks,
    /// Those of 32 bytes, which are for Type 2.
    Blocks32,
    CompareAndWrite,
    WriteAtomic,
    PreventRemoval,
    SynchronizeCache10,
    SynchronizeCache16,
    PreFetch10,
    PreFetch16,
    /// These three are obsolete since SBC-2.
    RezeroUnit,
    Seek6,
    Seek10,
    ReadDefectData10,
    ReadDefectData12,
    Unmap,
    GetLbaStatus,
    GetStreamStatus,
    ReadCapacity10,
    ReadCapacity16,
    StartStop,
    FormatUnit,
    /// Only BLOCK ERASE.
    Sanitize,
    ReassignBlocks,
    WriteLong10,
    WriteLong16,
    ReportZones,
    ManageZones(ZoneAction),
}

impl SbcCommand {
    pub(super) fn fits(self, shape: &Shape) -> bool {
        match self {
            Self::Unmap => shape.unmap_commands.has(UnmapMethod::Unmap),
            Self::WriteAtomic => shape.atomic_blocks > 0,
            Self::GetStreamStatus => shape.streams > 0,
            Self::PreventRemoval => shape.is_removable,
            Self::CompareAndWrite => !shape.is_zoned,
            Self::ReportZones | Self::ManageZones(_) => shape.is_zoned,
            _ => true,
        }
    }

    pub(super) fn access_kind(self, cdb: &[u8]) -> AccessKind {
        match self {
            Self::Blocks | Self::Blocks32 => match BlockCommand::parse(cdb).map(|it| it.verb) {
                Some(Verb::Read | Verb::Verify) => AccessKind::Read,
                _ => AccessKind::Write,
            },
            Self::PreventRemoval if !removable::PREVENT.is_set(cdb) => AccessKind::Unrestricted,
            Self::CompareAndWrite | Self::WriteAtomic | Self::PreventRemoval => AccessKind::Write,
            Self::ReadCapacity10 | Self::ReadCapacity16 => AccessKind::Unrestricted,
            Self::StartStop if power::only_starts(cdb) => AccessKind::Unrestricted,
            Self::PreFetch10 | Self::PreFetch16 | Self::GetLbaStatus => AccessKind::Read,
            Self::ReadDefectData10 | Self::ReadDefectData12 | Self::GetStreamStatus => {
                AccessKind::Read
            }
            Self::SynchronizeCache10 | Self::SynchronizeCache16 => AccessKind::Write,
            Self::WriteLong10 | Self::WriteLong16 => AccessKind::Write,
            Self::ReportZones => AccessKind::Read,
            Self::ManageZones(_) => AccessKind::Write,
            Self::RezeroUnit | Self::Seek6 | Self::Seek10 | Self::StartStop => AccessKind::Write,
            Self::Unmap | Self::FormatUnit | Self::Sanitize | Self::ReassignBlocks => {
                AccessKind::Write
            }
        }
    }
}

const PRE_FETCH_10: u8 = 0x34;
const PRE_FETCH_16: u8 = 0x90;
const SYNCHRONIZE_CACHE_16: u8 = 0x91;

const X: u8 = 0xff;
/// The group number is accepted and ignored.
const GROUP: u8 = 0x1f;
/// The protect field, DPO, FUA, RARC and FUA_NV.
const READ: u8 = 0xfe;
/// The protect field, DPO, FUA and FUA_NV.
const WRITE: u8 = 0xfa;
/// The protect field, DPO and BYTCHK.
const VERIFY: u8 = 0xf6;
/// The protect field, DPO and the low bit of BYTCHK.
const WRITE_AND_VERIFY: u8 = 0xf2;
/// The protect field, UNMAP and LBDATA.
const SAME: u8 = 0xea;

const fn six(code: u8) -> [u8; 6] {
    [code, 0x1f, X, X, X, 0]
}

const fn ten(code: u8, flags: u8) -> [u8; 10] {
    [code, flags, X, X, X, X, GROUP, X, X, 0]
}

const fn twelve(code: u8, flags: u8) -> [u8; 12] {
    [code, flags, X, X, X, X, X, X, X, X, GROUP, 0]
}

const fn sixteen(code: u8, flags: u8) -> [u8; 16] {
    [code, flags, X, X, X, X, X, X, X, X, X, X, X, X, GROUP, 0]
}

#[rustfmt::skip]
const fn thirty_two(action: u8, flags: u8) -> [u8; 32] {
    [
        opcode::VARIABLE_LENGTH, 0, 0, 0, 0, 0, GROUP, 0x18, 0, action, flags, 0, X, X, X, X,
        X, X, X, X, X, X, X, X, X, X, X, X, X, X, X, X,
    ]
}

/// ZONE COUNT is left out: an action is for one zone, or for all.
#[rustfmt::skip]
const fn zone_action(action: ZoneAction) -> [u8; 16] {
    [ZBC_OUT, action as u8, X, X, X, X, X, X, X, X, 0, 0, 0, 0, 0x01, 0]
}

#[rustfmt::skip]
pub(super) const OPCODES: &[Opcode<SbcCommand>] = &[
    Opcode::new(SbcCommand::Blocks, &ten(opcode::READ_10, READ)),
    Opcode::new(SbcCommand::Blocks, &ten(opcode::WRITE_10, WRITE)),
    Opcode::new(SbcCommand::Blocks, &sixteen(opcode::READ_16, READ)),
    Opcode::new(SbcCommand::Blocks, &sixteen(opcode::WRITE_16, WRITE)),
    Opcode::with_action(SbcCommand::Blocks32, &thirty_two(opcode::READ_32, READ)),
    Opcode::with_action(SbcCommand::Blocks32, &thirty_two(opcode::VERIFY_32, VERIFY)),
    Opcode::with_action(SbcCommand::Blocks32, &thirty_two(opcode::WRITE_32, WRITE)),
    Opcode::with_action(SbcCommand::Blocks32, &thirty_two(opcode::WRITE_AND_VERIFY_32, WRITE_AND_VERIFY)),
    Opcode::with_action(SbcCommand::Blocks32, &thirty_two(opcode::WRITE_SAME_32, SAME | NDOB)),
    Opcode::new(SbcCommand::Blocks, &six(opcode::READ_6)),
    Opcode::new(SbcCommand::Blocks, &six(opcode::WRITE_6)),
    Opcode::new(SbcCommand::Blocks, &twelve(opcode::READ_12, READ)),
    Opcode::new(SbcCommand::Blocks, &twelve(opcode::WRITE_12, WRITE)),
    Opcode::new(SbcCommand::Blocks, &ten(opcode::WRITE_AND_VERIFY_10, WRITE_AND_VERIFY)),
    Opcode::new(SbcCommand::Blocks, &twelve(opcode::WRITE_AND_VERIFY_12, WRITE_AND_VERIFY)),
    Opcode::new(SbcCommand::Blocks, &sixteen(opcode::WRITE_AND_VERIFY_16, WRITE_AND_VERIFY)),
    Opcode::new(SbcCommand::Blocks, &ten(opcode::VERIFY_10, VERIFY)),
    Opcode::new(SbcCommand::Blocks, &twelve(opcode::VERIFY_12, VERIFY)),
    Opcode::new(SbcCommand::Blocks, &sixteen(opcode::VERIFY_16, VERIFY)),
    Opcode::new(SbcCommand::Blocks, &ten(opcode::WRITE_SAME_10, SAME)),
    Opcode::new(SbcCommand::Blocks, &sixteen(opcode::WRITE_SAME_16, SAME | NDOB)),
    Opcode::new(SbcCommand::CompareAndWrite, &[opcode::COMPARE_AND_WRITE, WRITE, X, X, X, X, X, X, X, X, 0, 0, 0, X, GROUP, 0]),
    Opcode::new(SbcCommand::WriteAtomic, &[opcode::WRITE_ATOMIC_16, 0xf8, X, X, X, X, X, X, X, X, 0, 0, X, X, GROUP, 0]),
    Opcode::new(SbcCommand::PreventRemoval, &[0x1e, 0, 0, 0, 0x01, 0]),
    Opcode::new(SbcCommand::SynchronizeCache10, &ten(opcode::SYNCHRONIZE_CACHE_10, 0x06)),
    Opcode::new(SbcCommand::SynchronizeCache16, &sixteen(SYNCHRONIZE_CACHE_16, 0x06)),
    Opcode::new(SbcCommand::PreFetch10, &ten(PRE_FETCH_10, 0x02)),
    Opcode::new(SbcCommand::PreFetch16, &sixteen(PRE_FETCH_16, 0x02)),
    Opcode::new(SbcCommand::Unmap, &[opcode::UNMAP, 0, 0, 0, 0, 0, GROUP, X, X, 0]),
    Opcode::new(SbcCommand::ReadCapacity10, &[0x25, 0, X, X, X, X, 0, 0, 0x01, 0]),
    Opcode::with_action(SbcCommand::ReadCapacity16, &[opcode::SERVICE_ACTION_IN_16, 0x10, X, X, X, X, X, X, X, X, X, X, X, X, 0x01, 0]),
    Opcode::with_action(SbcCommand::GetLbaStatus, &[opcode::SERVICE_ACTION_IN_16, opcode::GET_LBA_STATUS, X, X, X, X, X, X, X, X, X, X, X, X, 0, 0]),
    Opcode::with_action(SbcCommand::GetStreamStatus, &[opcode::SERVICE_ACTION_IN_16, streams::GET_STREAM_STATUS, 0, 0, X, X, 0, 0, 0, 0, X, X, X, X, 0, 0]),
    Opcode::new(SbcCommand::StartStop, &[0x1b, 0x01, 0, 0x0f, 0xf7, 0]),
    Opcode::new(SbcCommand::FormatUnit, &[opcode::FORMAT_UNIT, X, 0, 0, 0x03, 0]),
    Opcode::with_action(SbcCommand::Sanitize, &[0x48, 0xa2, 0, 0, 0, 0, 0, 0, 0, 0]),
    Opcode::new(SbcCommand::ReassignBlocks, &[0x07, 0x03, 0, 0, 0, 0]),
    Opcode::new(SbcCommand::WriteLong10, &[0x3f, 0xc0, X, X, X, X, 0, X, X, 0]),
    Opcode::with_action(SbcCommand::WriteLong16, &[0x9f, 0xd1, X, X, X, X, X, X, X, X, 0, 0, X, X, 0, 0]),
    Opcode::new(SbcCommand::RezeroUnit, &[0x01, 0, 0, 0, 0, 0]),
    Opcode::new(SbcCommand::Seek6, &[0x0b, 0x1f, X, X, 0, 0]),
    Opcode::new(SbcCommand::Seek10, &[0x2b, 0, X, X, X, X, 0, 0, 0, 0]),
    Opcode::new(SbcCommand::ReadDefectData10, &[0x37, 0, 0x1f, 0, 0, 0, 0, X, X, 0]),
    Opcode::new(SbcCommand::ReadDefectData12, &[0xb7, 0x1f, X, X, X, X, X, X, X, X, 0, 0]),
    Opcode::with_action(SbcCommand::ReportZones, &[ZBC_IN, REPORT_ZONES, X, X, X, X, X, X, X, X, X, X, X, X, 0xbf, 0]),
    Opcode::with_action(SbcCommand::ManageZones(ZoneAction::Close), &zone_action(ZoneAction::Close)),
    Opcode::with_action(SbcCommand::ManageZones(ZoneAction::Finish), &zone_action(ZoneAction::Finish)),
    Opcode::with_action(SbcCommand::ManageZones(ZoneAction::Open), &zone_action(ZoneAction::Open)),
    Opcode::with_action(SbcCommand::ManageZones(ZoneAction::Reset), &zone_action(ZoneAction::Reset)),
];

// SPDX-License-Identifier: GPL-2.0

//! The block commands, and the bits of their CDBs that may be set.

use crate::model::scsi::block::NDOB;
use crate::model::unit::spc::Opcode;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SbcCommand {
    /// Any that `BlockCommand` parses, of up to 16 bytes.
    Blocks,
    /// Those of 32 bytes, which are for Type 2.
    Blocks32,
    /// SYNCHRONIZE CACHE and PRE-FETCH.
    Cache10,
    Cache16,
    /// These three are obsolete since SBC-2.
    RezeroUnit,
    Seek6,
    Seek10,
    ReadDefectData10,
    ReadDefectData12,
    Unmap,
    GetLbaStatus,
    ReadCapacity10,
    ReadCapacity16,
    StartStop,
    FormatUnit,
    /// Only BLOCK ERASE.
    Sanitize,
    ReassignBlocks,
}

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

const fn six(opcode: u8) -> [u8; 6] {
    [opcode, 0x1f, X, X, X, 0]
}

const fn ten(opcode: u8, flags: u8) -> [u8; 10] {
    [opcode, flags, X, X, X, X, GROUP, X, X, 0]
}

const fn twelve(opcode: u8, flags: u8) -> [u8; 12] {
    [opcode, flags, X, X, X, X, X, X, X, X, GROUP, 0]
}

const fn sixteen(opcode: u8, flags: u8) -> [u8; 16] {
    [opcode, flags, X, X, X, X, X, X, X, X, X, X, X, X, GROUP, 0]
}

#[rustfmt::skip]
const fn thirty_two(action: u8, flags: u8) -> [u8; 32] {
    [
        0x7f, 0, 0, 0, 0, 0, GROUP, 0x18, 0, action, flags, 0, X, X, X, X,
        X, X, X, X, X, X, X, X, X, X, X, X, X, X, X, X,
    ]
}

#[rustfmt::skip]
pub(super) const OPCODES: &[Opcode<SbcCommand>] = &[
    Opcode::new(SbcCommand::Blocks, &ten(0x28, READ)),
    Opcode::new(SbcCommand::Blocks, &ten(0x2a, WRITE)),
    Opcode::new(SbcCommand::Blocks, &sixteen(0x88, READ)),
    Opcode::new(SbcCommand::Blocks, &sixteen(0x8a, WRITE)),
    Opcode::with_action(SbcCommand::Blocks32, &thirty_two(0x09, READ)),
    Opcode::with_action(SbcCommand::Blocks32, &thirty_two(0x0a, VERIFY)),
    Opcode::with_action(SbcCommand::Blocks32, &thirty_two(0x0b, WRITE)),
    Opcode::with_action(SbcCommand::Blocks32, &thirty_two(0x0c, WRITE_AND_VERIFY)),
    Opcode::with_action(SbcCommand::Blocks32, &thirty_two(0x0d, SAME | NDOB)),
    Opcode::new(SbcCommand::Blocks, &six(0x08)),
    Opcode::new(SbcCommand::Blocks, &six(0x0a)),
    Opcode::new(SbcCommand::Blocks, &twelve(0xa8, READ)),
    Opcode::new(SbcCommand::Blocks, &twelve(0xaa, WRITE)),
    Opcode::new(SbcCommand::Blocks, &ten(0x2e, WRITE_AND_VERIFY)),
    Opcode::new(SbcCommand::Blocks, &twelve(0xae, WRITE_AND_VERIFY)),
    Opcode::new(SbcCommand::Blocks, &sixteen(0x8e, WRITE_AND_VERIFY)),
    Opcode::new(SbcCommand::Blocks, &ten(0x2f, VERIFY)),
    Opcode::new(SbcCommand::Blocks, &twelve(0xaf, VERIFY)),
    Opcode::new(SbcCommand::Blocks, &sixteen(0x8f, VERIFY)),
    Opcode::new(SbcCommand::Blocks, &ten(0x41, SAME)),
    Opcode::new(SbcCommand::Blocks, &sixteen(0x93, SAME | NDOB)),
    Opcode::new(SbcCommand::Cache10, &ten(0x35, 0x06)),
    Opcode::new(SbcCommand::Cache16, &sixteen(0x91, 0x06)),
    Opcode::new(SbcCommand::Cache10, &ten(0x34, 0x02)),
    Opcode::new(SbcCommand::Cache16, &sixteen(0x90, 0x02)),
    Opcode::new(SbcCommand::Unmap, &[0x42, 0, 0, 0, 0, 0, GROUP, X, X, 0]),
    Opcode::new(SbcCommand::ReadCapacity10, &[0x25, 0, X, X, X, X, 0, 0, 0x01, 0]),
    Opcode::with_action(SbcCommand::ReadCapacity16, &[0x9e, 0x10, X, X, X, X, X, X, X, X, X, X, X, X, 0x01, 0]),
    Opcode::with_action(SbcCommand::GetLbaStatus, &[0x9e, 0x12, X, X, X, X, X, X, X, X, X, X, X, X, 0, 0]),
    Opcode::new(SbcCommand::StartStop, &[0x1b, 0x01, 0, 0x0f, 0xf7, 0]),
    Opcode::new(SbcCommand::FormatUnit, &[0x04, X, 0, 0, 0x03, 0]),
    Opcode::with_action(SbcCommand::Sanitize, &[0x48, 0xa2, 0, 0, 0, 0, 0, 0, 0, 0]),
    Opcode::new(SbcCommand::ReassignBlocks, &[0x07, 0x03, 0, 0, 0, 0]),
    Opcode::new(SbcCommand::RezeroUnit, &[0x01, 0, 0, 0, 0, 0]),
    Opcode::new(SbcCommand::Seek6, &[0x0b, 0x1f, X, X, 0, 0]),
    Opcode::new(SbcCommand::Seek10, &[0x2b, 0, X, X, X, X, 0, 0, 0, 0]),
    Opcode::new(SbcCommand::ReadDefectData10, &[0x37, 0, 0x1f, 0, 0, 0, 0, X, X, 0]),
    Opcode::new(SbcCommand::ReadDefectData12, &[0xb7, 0x1f, X, X, X, X, X, X, X, X, 0, 0]),
];

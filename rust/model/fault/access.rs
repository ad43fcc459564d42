// SPDX-License-Identifier: GPL-2.0

//! What the selectors of a rule know of a command.

use super::rule::{Blocks, Op};
use crate::model::bytes::byte;
use crate::model::scsi::block::{BlockCommand, Verb};
use crate::model::settings::DeviceType;

/// What a command does to the medium, for `op` and `lba` to select by.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Access {
    pub op: Option<Op>,
    pub blocks: Option<Blocks>,
}

impl Access {
    pub fn of(device_type: DeviceType, cdb: &[u8]) -> Self {
        const READ: u8 = 0x08;
        const WRITE: u8 = 0x0a;
        const WRITE_FILEMARKS: u8 = 0x10;
        if device_type == DeviceType::Tape {
            let op = match byte(cdb, 0) {
                READ => Some(Op::Read),
                WRITE | WRITE_FILEMARKS => Some(Op::Write),
                _ => None,
            };
            return Self { op, blocks: None };
        }
        BlockCommand::parse(cdb).map_or_else(Self::default, |command| Self {
            op: Some(match command.verb {
                Verb::Read | Verb::Verify => Op::Read,
                Verb::Write | Verb::WriteAndVerify | Verb::WriteSame => Op::Write,
            }),
            blocks: Blocks::counted(command.lba, command.blocks.into()),
        })
    }
}

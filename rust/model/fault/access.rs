// SPDX-License-Identifier: GPL-2.0

//! What the selectors of a rule know of a command.

use super::rule::{Action, Blocks, CommandClass, MediumOp, Rule};
use crate::model::scsi::block::{BlockCommand, Verb, UNMAP};
use crate::model::settings::DeviceType;
use crate::model::text::Keyword;

mod disk {
    pub(super) const SYNCHRONIZE_CACHE_10: u8 = 0x35;
    pub(super) const UNMAP: u8 = 0x42;
    pub(super) const SYNCHRONIZE_CACHE_16: u8 = 0x91;
}

mod tape {
    pub(super) const READ: u8 = 0x08;
    pub(super) const WRITE: u8 = 0x0a;
    pub(super) const WRITE_FILEMARKS: u8 = 0x10;
    pub(super) const VERIFY: u8 = 0x13;
}

/// What a command does to the medium, for `op`, `opcode` and `lba` to select by.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Access {
    /// Task management has none.
    pub(super) opcode: Option<u8>,
    pub(super) op: Option<MediumOp>,
    pub(super) blocks: Option<Blocks>,
    flushes: bool,
    /// WRITE SAME with its UNMAP bit both writes and unmaps.
    unmaps: bool,
    /// It meets no block but its own. An array also reads the rest of a stripe.
    keeps_to_its_blocks: bool,
}

impl Access {
    pub fn of(device_type: DeviceType, cdb: &[u8]) -> Self {
        let opcode = cdb.first().copied();
        let mut access = Self {
            opcode,
            ..Self::default()
        };
        if device_type == DeviceType::Tape {
            access.op = match opcode {
                Some(tape::READ | tape::VERIFY) => Some(MediumOp::Read),
                Some(tape::WRITE | tape::WRITE_FILEMARKS) => Some(MediumOp::Write),
                _ => None,
            };
        } else if let Some(command) = BlockCommand::parse(cdb) {
            access.op = Some(match command.verb {
                Verb::Read | Verb::Verify => MediumOp::Read,
                Verb::Write | Verb::WriteAndVerify | Verb::WriteSame => MediumOp::Write,
                Verb::CompareAndWrite | Verb::WriteAtomic => MediumOp::Write,
            });
            access.blocks = Blocks::counted(command.lba, command.blocks.into());
            access.keeps_to_its_blocks =
                device_type == DeviceType::Disk && matches!(command.verb, Verb::Read | Verb::Write);
            access.unmaps = command.verb == Verb::WriteSame && command.flags & UNMAP != 0;
        } else {
            access.unmaps = opcode == Some(disk::UNMAP);
            access.flushes = matches!(
                opcode,
                Some(disk::SYNCHRONIZE_CACHE_10 | disk::SYNCHRONIZE_CACHE_16)
            );
        }
        access
    }

    /// For a command that the target may carry out on other blocks than those that it names.
    pub fn with_any_blocks(self) -> Self {
        Self {
            keeps_to_its_blocks: false,
            ..self
        }
    }

    pub(super) fn is_of(&self, class: CommandClass) -> bool {
        match class {
            CommandClass::Read => self.op == Some(MediumOp::Read),
            CommandClass::Write => self.op == Some(MediumOp::Write),
            CommandClass::Flush => self.flushes,
            CommandClass::Unmap => self.unmaps,
        }
    }

    pub(super) fn class(&self) -> Option<CommandClass> {
        let mut classes = CommandClass::ALL.iter().copied();
        classes.find(|&class| self.is_of(class))
    }

    fn touches(&self, run: Blocks) -> bool {
        self.blocks.is_some_and(|blocks| blocks.overlaps(run))
    }

    /// Whether a rule about the blocks of `run` might meet this command.
    pub(super) fn may_reach(&self, run: Blocks) -> bool {
        !self.keeps_to_its_blocks || self.touches(run)
    }

    /// Whether the rule's `op` and `opcode` fit this command.
    pub(super) fn has_operation_of(&self, rule: &Rule) -> bool {
        // Unless told otherwise, these two wait for a write: a probe by udev must not use them up.
        let awaits_write = rule.opcode.is_none()
            && matches!(
                rule.action,
                Action::Misdirect { .. } | Action::WrongBuffer { .. }
            );
        let class = rule.op.or(awaits_write.then_some(CommandClass::Write));
        class.is_none_or(|class| self.is_of(class))
            && (rule.opcode.is_none() || rule.opcode == self.opcode)
    }

    pub(super) fn is_selected_by(&self, rule: &Rule) -> bool {
        self.has_operation_of(rule) && rule.lba.is_none_or(|run| self.touches(run))
    }
}

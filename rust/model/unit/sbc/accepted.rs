// SPDX-License-Identifier: GPL-2.0

//! A command that addresses blocks, and what its protect field asks of the drive.

use core::ops::Range;

use super::Geometry;
use crate::model::link::layout::BlockLayout;
use crate::model::link::Transfer;
use crate::model::platform::Platform;
use crate::model::scsi::block::{
    BlockCommand, Verb, BYTCHK, COMPARE_EACH_BLOCK, COMPARE_ONE_BLOCK,
};
use crate::model::scsi::pi::{Checks, Field, GuardKind, PiType, Tuple};
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::unit::spc::mode::{Mode, ModeValues};

/// The most data of one command.
pub const MAX_TRANSFER_BYTES: u64 = 32 << 20;

/// What the values of RDPROTECT, WRPROTECT and VRPROTECT mean.
pub mod protect {
    /// No tuples travel.
    pub const NONE: u8 = 0;
    pub(super) const ALL: u8 = 1;
    pub(super) const TAGS_ONLY: u8 = 2;
    pub const UNCHECKED: u8 = 3;
    pub(super) const GUARD_ONLY: u8 = 4;
    pub(super) const LAST: u8 = 5;
}

#[derive(Clone, Copy)]
pub(super) struct AcceptedCommand {
    pub(super) command: BlockCommand,
    pub(super) geometry: Geometry,
    /// Of the blocks on the wire.
    pub(super) layout: BlockLayout,
    /// `None` if there is nothing to check.
    checks: Option<Checks>,
    ato: bool,
}

impl AcceptedCommand {
    #[inline(always)]
    pub(super) fn new(
        command: BlockCommand,
        geometry: Geometry,
        modes: &ModeValues,
    ) -> Result<Self, Sense> {
        Self::check_protect(&command, geometry.pi_type, modes)?;
        geometry.run(command.lba, command.blocks.into())?;
        let lengths = match command.verb {
            // Its upper limit is in the shape.
            Verb::WriteSame => 1..=u64::MAX,
            _ => 0..=geometry.block_size.blocks_in(MAX_TRANSFER_BYTES),
        };
        if !lengths.contains(&command.blocks.into()) {
            return Err(Sense::illegal(Asc::INVALID_FIELD_IN_CDB));
        }
        let has_tuples = command.protect != protect::NONE;
        let ato = modes.is_set(Mode::ApplicationTagOwner);
        Ok(Self {
            command,
            geometry,
            layout: BlockLayout::new(geometry.block_size.bytes(), has_tuples),
            checks: Self::checks(&command, geometry.pi_type, modes, ato),
            ato,
        })
    }

    #[inline]
    fn check_protect(
        command: &BlockCommand,
        pi_type: PiType,
        modes: &ModeValues,
    ) -> Result<(), Sense> {
        let is_long = command.tags.is_some();
        let bad_field = command.invalid_options();
        let writes = !matches!(command.verb, Verb::Read | Verb::Verify);
        match (pi_type, command.protect) {
            (PiType::Type0 | PiType::Type1 | PiType::Type3, _) if is_long => {
                Err(Sense::illegal(Asc::INVALID_OPCODE))
            }
            (PiType::Type0, protect::NONE) => Ok(()),
            (_, protect::NONE) if writes && modes.is_set(Mode::RejectWriteWithoutProtection) => {
                Err(bad_field)
            }
            (_, protect::NONE) => Ok(()),
            (PiType::Type2, _) if !is_long => Err(Sense::illegal(Asc::INVALID_OPCODE)),
            (PiType::Type0, _) => Err(bad_field),
            (_, ..=protect::LAST) => Ok(()),
            _ => Err(bad_field),
        }
    }

    #[inline(always)]
    fn checks(
        command: &BlockCommand,
        pi_type: PiType,
        modes: &ModeValues,
        ato: bool,
    ) -> Option<Checks> {
        let (guard, tags) = match command.protect {
            _ if pi_type == PiType::Type0 => return None,
            protect::NONE if modes.is_set(Mode::DisableChecksIfProtectIsZero) => return None,
            protect::UNCHECKED => return None,
            protect::TAGS_ONLY => (false, true),
            protect::GUARD_ONLY => (true, false),
            _ => (true, true),
        };
        let first_reference = match pi_type {
            PiType::Type1 => Some(command.lba as u32),
            _ => command.tags.map(|tags| tags.first_reference),
        };
        let app = command.tags.map(|tags| tags.app);
        Some(Checks {
            pi_type,
            guard: guard.then_some(GuardKind::Crc),
            app: app.filter(|_| tags && ato),
            first_reference: first_reference.filter(|_| tags),
        })
    }

    #[inline]
    pub(super) fn is_protected(&self) -> bool {
        self.geometry.pi_type != PiType::Type0
    }

    #[inline]
    pub(super) fn carries_tuples(&self) -> bool {
        self.command.protect != protect::NONE
    }

    /// See [`super::Backend::relay`].
    #[inline]
    pub(super) fn relayed_protect(&self) -> u8 {
        match (self.checks, self.command.protect) {
            _ if !self.is_protected() => protect::NONE,
            (None, _) => protect::UNCHECKED,
            (_, protect::NONE) => protect::ALL,
            (_, asked) => asked,
        }
    }

    /// Whether a verifying command sends data to compare.
    pub(super) fn compares(&self) -> Result<bool, Sense> {
        match self.command.flags & BYTCHK {
            0 => Ok(false),
            COMPARE_EACH_BLOCK | COMPARE_ONE_BLOCK => Ok(true),
            _ => Err(self.command.invalid_options()),
        }
    }

    /// The tuple of block `lba`, where `first` came with one block that stands for all.
    pub(super) fn repeated_tuple(&self, first: Tuple, lba: u64) -> Tuple {
        match self.geometry.pi_type {
            PiType::Type3 => first,
            _ => Tuple {
                reference: first.reference.wrapping_add(self.index(lba)),
                ..first
            },
        }
    }

    pub(super) fn lbas(&self) -> Range<u64> {
        self.command.lba..self.command.lba + u64::from(self.command.blocks)
    }

    #[inline]
    pub(super) fn transfer(&self) -> Transfer {
        self.layout.transfer_of(self.command.blocks as usize)
    }

    /// The place of `lba` among the command's blocks.
    #[inline]
    pub(super) fn index(&self, lba: u64) -> u32 {
        lba.wrapping_sub(self.command.lba) as u32
    }

    #[inline(always)]
    pub(super) fn check<P: Platform>(
        &self,
        lba: u64,
        data: &[u8],
        tuple: Tuple,
    ) -> Result<(), Field> {
        match &self.checks {
            Some(checks) => checks.check::<P>(self.index(lba), data, tuple),
            None => Ok(()),
        }
    }

    /// The tuple for a block that came without one.
    #[inline]
    pub(super) fn generate(&self, lba: u64, guard: u16) -> Tuple {
        let reference = match (self.geometry.pi_type, self.command.tags) {
            (PiType::Type3, _) => Tuple::ESCAPE.reference,
            (_, Some(tags)) => tags.first_reference.wrapping_add(self.index(lba)),
            // Under Type 2 as well: it is what Linux will expect when it reads with protection.
            (_, None) => lba as u32,
        };
        Tuple {
            guard,
            // The drive may not make up a tag that the application owns.
            app: if self.ato { Tuple::ESCAPE.app } else { 0 },
            reference,
        }
    }

    /// Compares a tuple from the initiator with the stored one, in the fields that the initiator owns.
    pub(super) fn compare(&self, given: Tuple, stored: Tuple) -> Result<(), Sense> {
        let owns_reference = self.ato || self.geometry.pi_type != PiType::Type3;
        let field = if given.guard != stored.guard && self.command.protect != protect::TAGS_ONLY {
            Field::Guard
        } else if given.app != stored.app && self.ato {
            Field::App
        } else if given.reference != stored.reference && owns_reference {
            Field::Ref
        } else {
            return Ok(());
        };
        Err(Sense::new(SenseKey::MISCOMPARE, Asc::check_failed(field)))
    }
}

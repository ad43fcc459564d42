// SPDX-License-Identifier: GPL-2.0

//! The commands that a target port has received and keeps while others use the link.

use super::tags::{Tag, MAX_PENDING};
use super::Direction;
use crate::model::bytes;
use crate::model::platform::{NoMemory, Platform, Vector};
use crate::model::scsi::MAX_CDB;

/// A target port's record of a command that waits between its COMMAND frame and its data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitingCommand {
    tag: Tag,
    /// Tells it from a later command with the same tag.
    serial: u32,
    cdb: [u8; MAX_CDB],
    cdb_len: u8,
    pub(super) fields: CommandFields,
}

/// What a command's frame says about its data. Each protocol has only its own fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct CommandFields {
    /// SSP: TLR CONTROL, where it lies in its byte.
    pub(super) tlr_control: u8,
    /// FCP: RDDATA or WRDATA.
    pub(super) direction: Direction,
    /// FCP: FCP_DL.
    pub(super) data_length: u32,
}

impl CommandFields {
    pub(super) const NONE: Self = Self {
        tlr_control: 0,
        direction: Direction::None,
        data_length: 0,
    };
}

impl WaitingCommand {
    /// What [`super::TaskFunction::Abort`] takes. On FCP this is the OX_ID.
    pub fn tag(&self) -> Tag {
        self.tag
    }

    /// As it arrived, and so padded to at least 16 bytes.
    pub fn cdb(&self) -> &[u8] {
        bytes::within(&self.cdb, 0..self.cdb_len.into())
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Slot {
    Free,
    Waiting { tag: Tag, serial: u32 },
    Stalled(Tag),
}

pub struct HeldCommands<P: Platform> {
    /// By [`Tag::index`].
    slots: P::Vec<Slot>,
    /// The last command that was told to wait.
    newest: Option<WaitingCommand>,
    /// The slot of the command that this run sends. Nobody would resume or abort one whose tag a
    /// rule has changed, so the port does not keep that.
    open_slot: Option<usize>,
}

impl<P: Platform> HeldCommands<P> {
    pub fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            slots: Vector::try_from_fn(MAX_PENDING, |_| Ok(Slot::Free))?,
            newest: None,
            open_slot: None,
        })
    }

    fn slot(&self, tag: Tag) -> Slot {
        self.slots.get(tag.index()).copied().unwrap_or(Slot::Free)
    }

    /// Begins a run, which sends the command with this tag, if any.
    #[inline]
    pub(super) fn begin_run(&mut self, tag: Option<Tag>) {
        self.open_slot = tag.map(Tag::index);
        self.release_newcomer();
    }

    /// A run keeps one command at most, so each that it begins replaces the one before.
    #[inline]
    pub(super) fn release_newcomer(&mut self) {
        if let Some(slot) = self.open_slot.and_then(|index| self.slots.get_mut(index)) {
            *slot = Slot::Free;
        }
    }

    fn hold(&mut self, tag: Tag, value: Slot) {
        let index = self.open_slot.filter(|&index| index == tag.index());
        if let Some(slot) = index.and_then(|index| self.slots.get_mut(index)) {
            *slot = value;
        }
    }

    /// Compares all 16 bits: on FCP the low byte of any OX_ID can look like a command's tag.
    pub fn holds(&self, tag: Tag) -> bool {
        match self.slot(tag) {
            Slot::Free => false,
            Slot::Waiting { tag: held, .. } | Slot::Stalled(held) => held == tag,
        }
    }

    pub(super) fn is_waiting(&self, command: &WaitingCommand) -> bool {
        let WaitingCommand { tag, serial, .. } = *command;
        self.slot(tag) == Slot::Waiting { tag, serial }
    }

    /// The record of the command that has just been told to wait, if it has this tag.
    pub(super) fn newly_waiting(&self, tag: Tag) -> Option<WaitingCommand> {
        self.newest
            .filter(|command| command.tag == tag && self.is_waiting(command))
    }

    #[inline(never)]
    pub(super) fn hold_waiting(&mut self, tag: Tag, cdb: &[u8], fields: CommandFields) {
        let serial = self.newest.map_or(0, |last| last.serial.wrapping_add(1));
        let mut copy = [0; MAX_CDB];
        let cdb_len = bytes::copy(&mut copy, 0, cdb) as u8;
        self.newest = Some(WaitingCommand {
            tag,
            serial,
            cdb: copy,
            cdb_len,
            fields,
        });
        self.hold(tag, Slot::Waiting { tag, serial });
    }

    #[cold]
    pub(super) fn hold_stalled(&mut self, tag: Tag) {
        self.hold(tag, Slot::Stalled(tag));
    }

    pub(super) fn release(&mut self, tag: Tag) {
        if let (true, Some(slot)) = (self.holds(tag), self.slots.get_mut(tag.index())) {
            *slot = Slot::Free;
        }
    }

    pub(super) fn release_all(&mut self) {
        self.slots.fill(Slot::Free);
    }
}

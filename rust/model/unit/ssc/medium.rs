// SPDX-License-Identifier: GPL-2.0

//! What is recorded on a tape: logical objects, numbered from zero, each a block or a filemark.

use core::ops::Range;

use super::spool::{Numbers, Spool, NUMBER_SIZE};
use crate::model::platform::{NoMemory, Platform};

/// Each block is recorded with its CRC32C behind it, as it travels with logical block protection.
pub(super) const CRC_SIZE: u64 = 4;
/// An object takes as much of the capacity as it takes of memory.
const BLOCK_OVERHEAD: u64 = CRC_SIZE + NUMBER_SIZE;
const FILEMARK_COST: u64 = 2 * NUMBER_SIZE;
/// Blocks leave capacity and memory for this many filemarks, so that the last file can be closed.
const CLOSING_FILEMARKS: u64 = 64;
const EARLY_WARNING_SHARE: u64 = 32;
const LONGEST_EARLY_WARNING: u64 = 16 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Object {
    Block { length: u64 },
    Filemark,
    EndOfData,
}

pub(super) struct TapeMedium<P: Platform> {
    capacity: u64,
    /// The blocks, and after them the bytes of a write that has not finished.
    data: Spool<P>,
    /// Where each object ends in `data`. A filemark is empty.
    ends: Numbers<P>,
    /// The number of each object that is a filemark.
    filemarks: Numbers<P>,
}

impl<P: Platform> TapeMedium<P> {
    pub(super) fn new(capacity: u64) -> Self {
        Self {
            capacity,
            data: Spool::new(),
            ends: Numbers::new(),
            filemarks: Numbers::new(),
        }
    }

    pub(super) fn capacity(&self) -> u64 {
        self.capacity
    }

    /// Returns false, and changes nothing, if what is recorded would not fit.
    pub(super) fn resize(&mut self, capacity: u64) -> bool {
        let fits = self.used_before(self.end_of_data()) <= capacity;
        if fits {
            self.capacity = capacity;
        }
        fits
    }

    /// The number that the next object would get.
    pub(super) fn end_of_data(&self) -> u64 {
        self.ends.count()
    }

    pub(super) fn object(&self, number: u64) -> Object {
        let Some(end) = self.ends.get(number) else {
            return Object::EndOfData;
        };
        match end.saturating_sub(self.start_of(number)) {
            0 => Object::Filemark,
            recorded => Object::Block {
                length: recorded.saturating_sub(CRC_SIZE),
            },
        }
    }

    /// The address of an object's first byte.
    pub(super) fn start_of(&self, number: u64) -> u64 {
        let previous = number.checked_sub(1);
        previous.and_then(|it| self.ends.get(it)).unwrap_or(0)
    }

    pub(super) fn filemarks_before(&self, position: u64) -> u64 {
        self.filemarks.count_below(position)
    }

    /// The object number of the filemark that has `index` others before it.
    pub(super) fn filemark(&self, index: u64) -> Option<u64> {
        self.filemarks.get(index)
    }

    /// The capacity that the objects before `position` take.
    pub(super) fn used_before(&self, position: u64) -> u64 {
        self.start_of(position) + (position + self.filemarks_before(position)) * NUMBER_SIZE
    }

    pub(super) fn room_after(&self, position: u64) -> u64 {
        self.capacity.saturating_sub(self.used_before(position))
    }

    pub(super) fn early_warning_zone(&self) -> u64 {
        (self.capacity / EARLY_WARNING_SHARE).min(LONGEST_EARLY_WARNING)
    }

    pub(super) fn is_past_early_warning(&self, position: u64) -> bool {
        self.room_after(position) < self.early_warning_zone()
    }

    pub(super) fn blocks_that_fit(&self, position: u64, length: u64) -> u64 {
        let room = self.room_after(position);
        room.saturating_sub(CLOSING_FILEMARKS * FILEMARK_COST)
            .checked_div(length + BLOCK_OVERHEAD)
            .unwrap_or(0)
    }

    /// No object takes less room than a block of one byte.
    pub(super) fn most_objects(&self) -> u64 {
        self.capacity / (1 + BLOCK_OVERHEAD)
    }

    pub(super) fn filemarks_that_fit(&self, position: u64) -> u64 {
        self.room_after(position) / FILEMARK_COST
    }

    /// Makes `position` the end of data, and frees what lay beyond it.
    pub(super) fn erase_from(&mut self, position: u64) {
        let spare = if position == 0 { 0 } else { CLOSING_FILEMARKS };
        self.filemarks
            .truncate(self.filemarks_before(position), spare);
        self.ends.truncate(position, spare);
        self.data.shrink_to(self.start_of(self.end_of_data()));
    }

    pub(super) fn read(&self, address: u64, out: &mut [u8]) {
        self.data.read(address, out);
    }

    /// Puts bytes past the end of data, where [`Self::append_block`] will find them.
    pub(super) fn stage(&mut self, address: u64, data: &[u8]) -> Result<(), NoMemory> {
        self.data.grow_to(address + data.len() as u64)?;
        self.data.write(address, data);
        Ok(())
    }

    /// The CRC32C of the bytes at `addresses`, in the order in which it follows a block.
    pub(super) fn crc(&self, addresses: Range<u64>) -> [u8; CRC_SIZE as usize] {
        let mut crc = u32::MAX;
        self.data
            .scan(addresses, |piece| crc = P::crc32c(crc, piece));
        (!crc).to_le_bytes()
    }

    /// Makes a block of the next `length` staged bytes and the CRC behind them.
    pub(super) fn append_block(&mut self, length: u64) -> Result<(), NoMemory> {
        self.filemarks.reserve(CLOSING_FILEMARKS)?;
        self.ends.reserve(1 + CLOSING_FILEMARKS)?;
        self.ends
            .push(self.start_of(self.end_of_data()) + length + CRC_SIZE)
    }

    pub(super) fn append_filemark(&mut self) -> Result<(), NoMemory> {
        let number = self.end_of_data();
        // With this, both lists get their entry or neither does.
        self.ends.reserve(1)?;
        self.filemarks.push(number)?;
        self.ends.push(self.start_of(number))
    }
}

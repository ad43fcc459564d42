// SPDX-License-Identifier: GPL-2.0

//! What is recorded on a tape: logical objects, numbered from zero, each a block or a filemark.
//!
//! The objects of a tape in a file are numbered and placed here all the same, but only the bytes
//! of the present command are in memory.

use core::ops::Range;

use crate::model::platform::{NoMemory, Platform};
use crate::model::store::backing::{Backing, MediumError};
use crate::model::store::boxed::Boxed;
use crate::model::store::fitting::Fitting;
use crate::model::store::tape::spool::{Numbers, Spool, NUMBER_SIZE};
use crate::model::store::tape::{Failure, TapeFile};

/// Each block is recorded with its CRC32C behind it, as it travels with logical block protection.
pub(super) const CRC_SIZE: u64 = 4;
/// An object takes as much of the capacity as it takes of memory.
const BLOCK_OVERHEAD: u64 = CRC_SIZE + NUMBER_SIZE;
const FILEMARK_COST: u64 = 2 * NUMBER_SIZE;
/// Blocks leave capacity and memory for this many filemarks, so that the last file can be closed.
const CLOSING_FILEMARKS: u64 = 64;
const EARLY_WARNING_SHARE: u64 = 32;
const LONGEST_EARLY_WARNING: u64 = 16 << 20;
/// A tape in a file keeps up to this much memory from one command to the next.
const KEPT_BUFFER: u64 = 2 << 20;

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
    /// The address of the first byte of `data`. It is zero without a file.
    base: u64,
    /// The address at which each object ends. A filemark is empty.
    ends: Numbers<P>,
    /// The number of each object that is a filemark.
    filemarks: Numbers<P>,
    file: Option<Boxed<P, TapeFile<P>>>,
}

impl<P: Platform> TapeMedium<P> {
    pub(super) fn new(capacity: u64) -> Self {
        Self {
            capacity,
            data: Spool::default(),
            base: 0,
            ends: Numbers::default(),
            filemarks: Numbers::default(),
            file: None,
        }
    }

    /// The medium in a file, with the capacity that `fitting` then has.
    pub(super) fn open(
        backing: Backing<'_>,
        fitting: &mut Fitting<'_>,
    ) -> Result<Self, MediumError> {
        let cost = |length: Option<u64>| length.map_or(FILEMARK_COST, |it| it + BLOCK_OVERHEAD);
        let file = TapeFile::open(backing, fitting, cost)?;
        let mut medium = Self::new(fitting.settings.size_bytes());
        let appended = file.lengths().try_for_each(|length| match length {
            Some(length) => medium.append_block(length),
            None => medium.append_filemark(),
        });
        medium.file = Some(file);
        if let Err(error) = appended {
            medium.abandon();
            return Err(backing.refuse(error));
        }
        Ok(medium)
    }

    pub(super) fn abandon(self) {
        if let Some(file) = self.file {
            file.consume(TapeFile::abandon);
        }
    }

    pub(super) fn file(&self) -> Option<&TapeFile<P>> {
        self.file.as_deref()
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
        start_of(&self.ends, number)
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
    pub(super) fn erase_from(&mut self, position: u64) -> Result<(), Failure> {
        let (result, end) = match &mut self.file {
            Some(file) => (file.erase_from(position), file.objects()),
            None => (Ok(()), position),
        };
        self.forget_from(end);
        result
    }

    fn forget_from(&mut self, position: u64) {
        let spare = if position == 0 { 0 } else { CLOSING_FILEMARKS };
        self.filemarks
            .truncate(self.filemarks_before(position), spare);
        self.ends.truncate(position, spare);
        self.discard_staged();
    }

    /// Frees the bytes that a command has staged.
    pub(super) fn discard_staged(&mut self) {
        let end = self.start_of(self.end_of_data());
        if self.file.is_some() {
            self.base = end;
            self.data.shrink_to(KEPT_BUFFER);
        } else {
            self.data.shrink_to(end);
        }
    }

    /// Frees the bytes that a command has fetched from the file.
    pub(super) fn discard_fetched(&mut self) {
        if self.file.is_some() {
            self.discard_staged();
        }
    }

    /// A command is about to fetch some of `objects`, in their order.
    pub(super) fn begin_reading(&mut self, objects: Range<u64>) {
        if let Some(file) = &mut self.file {
            file.begin_reading(objects.end);
            self.base = start_of(&self.ends, objects.start);
        }
    }

    /// Checks an object of a file.
    pub(super) fn verify(&mut self, number: u64) -> Result<(), Failure> {
        let file = self.file.as_mut();
        file.map_or(Ok(()), |file| file.read(number, |_| {}).map(drop))
    }

    /// Checks an object of a file, and puts its bytes where [`Self::read`] will find them.
    pub(super) fn fetch(&mut self, number: u64) -> Result<(), Failure> {
        if self.file.is_none() {
            return Ok(());
        }
        let mut at = self.start_of(number) - self.base;
        let end = self.start_of(number + 1) - self.base;
        let Some(file) = self.file.as_mut().filter(|_| at < end) else {
            return self.verify(number);
        };
        self.data.grow_to(end)?;
        let crc = file.read(number, |piece| {
            self.data.write(at, piece);
            at += piece.len() as u64;
        })?;
        self.data.write(at, &crc.to_le_bytes());
        Ok(())
    }

    pub(super) fn read(&self, address: u64, out: &mut [u8]) {
        self.data.read(address - self.base, out);
    }

    /// Puts bytes past the end of data, where [`Self::append_block`] will find them.
    pub(super) fn stage(&mut self, address: u64, data: &[u8]) -> Result<(), NoMemory> {
        let at = address - self.base;
        self.data.grow_to(at + data.len() as u64)?;
        self.data.write(at, data);
        Ok(())
    }

    /// The CRC32C of the bytes at `addresses`, in the order in which it follows a block.
    pub(super) fn crc(&self, addresses: Range<u64>) -> [u8; CRC_SIZE as usize] {
        let mut crc = u32::MAX;
        let bytes = addresses.start - self.base..addresses.end - self.base;
        self.data.scan(bytes, |piece| crc = P::crc32c(crc, piece));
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

    /// Writes the objects that a command has appended to the file. If that fails, they are gone.
    pub(super) fn store_appended(&mut self) -> Result<(), Failure> {
        let end_of_data = self.end_of_data();
        let Some(file) = self.file.as_mut().filter(|it| it.objects() < end_of_data) else {
            return Ok(());
        };
        let first = file.objects();
        let place = |number| start_of(&self.ends, number) - self.base;
        let objects = (first..end_of_data).map(|number| {
            let (start, end) = (place(number), place(number + 1));
            start..end.saturating_sub(CRC_SIZE).max(start)
        });
        file.append(&self.data, objects)
            .inspect_err(|_| self.forget_from(first))
    }

    pub(super) fn flush(&mut self) -> Result<(), Failure> {
        self.file.as_deref_mut().map_or(Ok(()), TapeFile::flush)
    }
}

fn start_of<P: Platform>(ends: &Numbers<P>, number: u64) -> u64 {
    let previous = number.checked_sub(1);
    previous.and_then(|it| ends.get(it)).unwrap_or(0)
}

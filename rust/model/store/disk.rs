// SPDX-License-Identifier: GPL-2.0

//! The blocks of a disk or of an array's member in a raw image, and their tuples in a side file.
//!
//! Two files cannot change as one. So a table of tuples is marked as open, durably, before any of
//! its blocks changes, and each tuple is kept with a checksum of its block. In a table that a crash
//! has left open, a tuple counts only if that checksum fits.

mod entry;
mod image;
mod open;
mod open_file;
mod record;
mod side_file;
mod zone_file;

pub use open::{DiskFiles, ShareOf};
pub use zone_file::ZoneFile;

use core::ops::Range;

use super::backing::{Problem, Transfer};
use super::boxed::Boxed;
use crate::model::fault::rule::FlipField;
use crate::model::invariant;
use crate::model::platform::{NoMemory, Platform, Vector};
use crate::model::scsi::pi::{PiType, Tuple};
use crate::model::scsi::sense::Sense;
use crate::model::store::made_files::MadeFiles;
use crate::model::unit::sbc::{Batch, BlockSize, Extent, Failure};
use entry::Entry;
use image::Image;
use side_file::{SideFile, TableState, TABLE_BLOCKS};

/// The most data of one read or write of the image.
pub const BUFFER_SIZE: usize = 128 << 10;
const MOST_ENTRIES: usize = BUFFER_SIZE / BlockSize::Small.bytes();

pub struct DiskFile<P: Platform> {
    image: Image<P>,
    /// `None` only for a read-only image that has nothing beside it.
    side_file: Option<SideFile<P>>,
    pub zones: Option<Boxed<P, ZoneFile<P>>>,
    made: MadeFiles,
    is_write_protected: bool,
    block_size: BlockSize,
    has_tuples: bool,
    /// What the image must hold with each block size. `None` if such blocks do not fit.
    needed_bytes: [Option<u64>; BlockSize::ALL.len()],
    buffer: P::Vec<u8>,
    entries: P::Vec<Entry>,
}

/// Cuts `run` into pieces that fit the buffer, and that lie in one table each.
fn pieces(size: BlockSize, mut run: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    core::iter::from_fn(move || {
        let start = (!run.is_empty()).then_some(run.start)?;
        let most = size.blocks_in(BUFFER_SIZE as u64);
        run.start += most
            .min(TABLE_BLOCKS - start % TABLE_BLOCKS)
            .min(run.end - start);
        Some(start..run.start)
    })
}

fn first_of<T>(items: &mut [T], count: usize) -> &mut [T] {
    items.get_mut(..count).unwrap_or_else(|| {
        invariant::broken("a piece is larger than a disk file's buffer");
        &mut []
    })
}

impl<P: Platform> DiskFile<P> {
    pub fn is_write_protected(&self) -> bool {
        self.is_write_protected
    }

    pub fn block_size(&self) -> BlockSize {
        self.block_size
    }

    fn bytes_of(&self, run: &Range<u64>) -> Range<u64> {
        let size = self.block_size.bytes() as u64;
        run.start.saturating_mul(size)..run.end.saturating_mul(size)
    }

    fn for_each_piece(
        &mut self,
        batch: &mut Batch<'_>,
        handle: impl Fn(&mut Self, &mut Batch<'_>) -> Result<(), Sense>,
    ) -> Result<(), Failure> {
        let first = batch.lbas().start;
        pieces(self.block_size, batch.lbas()).try_for_each(|piece| {
            let indices = (piece.start - first) as usize..(piece.end - first) as usize;
            handle(self, &mut batch.part(indices)).map_err(|sense| Failure::new(piece.start, sense))
        })
    }

    pub fn load(&mut self, batch: &mut Batch<'_>) -> Result<(), Failure> {
        self.for_each_piece(batch, Self::load_piece)
    }

    fn load_piece(&mut self, piece: &mut Batch<'_>) -> Result<(), Sense> {
        let (first, bytes) = (piece.lbas().start, self.bytes_of(&piece.lbas()));
        if let Some(data) = piece.data_without_gaps() {
            self.image.read(bytes.start, data)?;
        } else {
            let data = first_of(&mut self.buffer, (bytes.end - bytes.start) as usize);
            self.image.read(bytes.start, data)?;
            piece.copy_from(data, &[]);
        }
        let entries = first_of(&mut self.entries, piece.count());
        let state = match &self.side_file {
            Some(side_file) => side_file.read_entries(first, entries)?,
            None => None,
        };
        let Some(state) = state else {
            piece.fill_tuples(Tuple::ESCAPE.to_bytes());
            return Ok(());
        };
        let mut entries = entries.iter();
        Ok(piece.try_for_each(|_, data, tuple, _| {
            let is_trusted =
                |it: &&Entry| state != TableState::Doubtful || entry::fits::<P>(it, data);
            *tuple = entry::tuple(entries.next().filter(is_trusted).unwrap_or(&entry::NONE));
            Ok(())
        })?)
    }

    pub fn store(&mut self, batch: &mut Batch<'_>) -> Result<(), Failure> {
        self.for_each_piece(batch, Self::store_piece)
    }

    /// The data goes first. If it finds no room, the blocks that it did not reach keep their tuples.
    fn store_piece(&mut self, piece: &mut Batch<'_>) -> Result<(), Sense> {
        self.check_writable()?;
        let (run, bytes) = (piece.lbas(), self.bytes_of(&piece.lbas()));
        let mut side_file = self.side_file.as_mut().filter(|_| self.has_tuples);
        if let Some(side_file) = &mut side_file {
            side_file.open_table_of(run.start, &mut self.buffer)?;
        }
        let written = if let Some(data) = piece.data_without_gaps() {
            self.image.write(bytes.start, data)
        } else {
            let data = first_of(&mut self.buffer, (bytes.end - bytes.start) as usize);
            piece.copy_to(data, &mut []);
            self.image.write(bytes.start, data)
        };
        let Some(side_file) = side_file else {
            return written;
        };
        let entries = first_of(&mut self.entries, piece.count());
        for (index, (entry, &tuple)) in entries.iter_mut().zip(piece.tuples()).enumerate() {
            *entry = entry::new::<P>(piece.data(index), tuple);
        }
        written
            .and_then(|()| side_file.write_entries(run.start, entries))
            .inspect_err(|_| side_file.doubt(&run))
    }

    fn check_writable(&self) -> Result<(), Sense> {
        (!self.is_write_protected)
            .then_some(())
            .ok_or(Sense::WRITE_PROTECTED)
    }

    pub fn unmap(&mut self, run: Range<u64>) -> Result<(), Sense> {
        self.check_writable()?;
        let bytes = self.bytes_of(&run);
        let Some(side_file) = &mut self.side_file else {
            return Err(Sense::WRITE_PROTECTED);
        };
        side_file.reopen_tables(&run, &mut self.buffer)?;
        self.image
            .zero(bytes, &mut self.buffer)
            .and_then(|()| side_file.clear_entries(&run, &mut self.buffer))
            .inspect_err(|_| side_file.doubt(&run))
    }

    /// A block is mapped unless it lies in a hole and has no tuple. A sparse copy of an image has
    /// holes where blocks of zeros were written.
    pub fn extent(&mut self, run: Range<u64>) -> Result<Extent, Sense> {
        let (size, bytes) = (self.block_size, self.bytes_of(&run));
        let data = self.image.next_data(bytes)?;
        let hole = run.start..data.map_or(run.end, |offset| size.blocks_in(offset));
        let (mapped, end) = match (data.filter(|_| hole.is_empty()), &mut self.side_file) {
            (Some(data), _) => {
                let end = self.image.next_hole(data)?.div_ceil(size.bytes() as u64);
                (true, end.max(run.start + 1).min(run.end))
            }
            (None, Some(side_file)) => side_file.like_first(hole, &mut self.entries)?,
            (None, None) => (false, hole.end),
        };
        let blocks = end - run.start;
        Ok(Extent { mapped, blocks })
    }

    /// Inverts one bit. A block without a tuple first gets one with the tag `reference`: the escape
    /// tuple would hide the damage from every check.
    pub fn flip(&mut self, lba: u64, reference: u32, field: FlipField) -> Result<(), Sense> {
        let (size, mut tuples) = (self.block_size, [Tuple::ESCAPE.to_bytes()]);
        let no_memory = |NoMemory| self.image.file.name.fail(NoMemory, Transfer::Write);
        let mut data: P::Vec<u8> = Vector::filled(size.bytes(), 0).map_err(no_memory)?;
        let mut block = Batch::new(lba, size, size.bytes(), &mut data, &mut tuples);
        self.load_piece(&mut block)?;
        block.try_for_each(|_, data, tuple, _| {
            if Tuple::from_bytes(*tuple) == Tuple::ESCAPE {
                let made = Tuple {
                    guard: P::crc_t10dif(data),
                    app: 0,
                    reference,
                };
                *tuple = made.to_bytes();
            }
            field.flip(data, Some(tuple));
            Ok(())
        })?;
        self.store_piece(&mut block)
    }

    /// The new format is recorded last, so a crash leaves the old one, with some blocks unmapped.
    pub fn format(&mut self, size: BlockSize, pi_type: PiType) -> Result<(), Sense> {
        self.check_writable()?;
        let Some(needed) = self.needed_bytes[size.index()] else {
            let (size, block_size) = (self.image.size(), size.bytes() as u32);
            let problem = Problem::PartialBlock { size, block_size };
            return Err(self.image.file.name.fail(problem, Transfer::Write));
        };
        self.image.grow(needed)?;
        self.unmap(0..self.image.size().div_ceil(self.block_size.bytes() as u64))?;
        self.sync()?;
        let side_file = self.side_file.as_mut().ok_or(Sense::WRITE_PROTECTED)?;
        // Storage may have either header after a failure, so nothing more is written under one.
        side_file
            .record_format(size, pi_type, &mut self.buffer)
            .inspect_err(|_| self.is_write_protected = true)?;
        (self.block_size, self.has_tuples) = (size, pi_type != PiType::Type0);
        Ok(())
    }

    /// For a disk, and whole mebibytes. The next opening finds the size, and records it.
    pub fn grow(&mut self, bytes: u64) -> Result<(), Sense> {
        self.check_writable()?;
        // Storage that has failed once is found out before the image changes.
        self.sync()?;
        self.image.grow(bytes)?;
        self.needed_bytes.fill(Some(bytes));
        // A tuple in the side file must not outlast a crash without the room for its block.
        self.sync()
    }

    /// After one failure it always fails, since Linux does not try the lost writes again.
    pub fn sync(&mut self) -> Result<(), Sense> {
        let image = self.image.file.sync_all_writes();
        let Some(side_file) = &mut self.side_file else {
            return image;
        };
        image
            .and(side_file.file.sync_all_writes())
            .inspect_err(|_| side_file.doubt(&(0..u64::MAX)))?;
        self.zones.as_mut().map_or(Ok(()), |zones| zones.sync())
    }

    /// For a medium whose power goes off.
    pub fn close(&mut self) -> Result<(), Sense> {
        self.settle()?;
        self.zones.as_mut().map_or(Ok(()), |zones| zones.close())
    }

    /// Syncs the files and closes the open tables. After a failure, the next opening does so.
    pub fn settle(&mut self) -> Result<(), Sense> {
        if self.is_write_protected {
            return Ok(());
        }
        let repaired = self.repair();
        self.sync().and(repaired)?;
        match &mut self.side_file {
            Some(side_file) => side_file.close_tables(&mut self.buffer),
            None => Ok(()),
        }
    }

    /// Drops the tuples that do not belong to their blocks from each doubtful table.
    fn repair(&mut self) -> Result<(), Sense> {
        let Some(side_file) = &mut self.side_file else {
            return Ok(());
        };
        let (size, mut next, mut dropped) = (self.block_size, 0, 0);
        while let Some(table) = side_file.next_doubtful(next) {
            next = table.end;
            for piece in pieces(size, table) {
                P::relax();
                let entries = first_of(&mut self.entries, (piece.end - piece.start) as usize);
                side_file.read_entries(piece.start, entries)?;
                if entries.iter().all(|it| *it == entry::NONE) {
                    continue;
                }
                let data = first_of(&mut self.buffer, entries.len() * size.bytes());
                self.image.read(piece.start * size.bytes() as u64, data)?;
                let blocks = entries.iter_mut().zip(data.chunks(size.bytes()));
                let strays = blocks.filter(|(it, data)| !entry::fits::<P>(it, data));
                let count = strays.map(|(stray, _)| *stray = entry::NONE).count();
                if count > 0 {
                    side_file.write_entries(piece.start, entries)?;
                }
                dropped += count;
            }
        }
        if dropped > 0 {
            let name = &self.image.file.name;
            P::log(format_args!(
                "{name} had unfinished writes: {dropped} blocks now have escape tuples"
            ));
        }
        Ok(())
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A disk's side file: the common header, and then tables of entries in the order of their first
//! use. Documentation/media.rst has the layout.

use core::ops::Range;

use super::entry::{self, Entry};
use super::open_file::OpenFile;
use super::record::Record;
use super::{first_of, BUFFER_SIZE};
use crate::model::platform::file::{File, FileError};
use crate::model::platform::{Map, NoMemory, Platform, Vector};
use crate::model::scsi::pi::PiType;
use crate::model::scsi::sense::Sense;
use crate::model::store::backing::{Problem, Transfer};
use crate::model::store::side_header::SideHeader;
use crate::model::unit::sbc::BlockSize;
use crate::model::{bytes, invariant};

pub(super) const TABLE_BLOCKS: u64 = 8192;
const TABLE_SIZE: u64 = LABEL_SIZE as u64 + TABLE_BLOCKS * entry::SIZE as u64;

/// A table starts with a label of one sector, so that storage replaces it whole.
const LABEL_SIZE: usize = 512;
const FIRST_LBA: Range<usize> = 0..8;
const IS_OPEN: Range<usize> = 8..12;
/// Zero while the table is open.
const ENTRIES_CHECKSUM: Range<usize> = 12..16;
/// Covers all before it.
const LABEL_CHECKSUM: Range<usize> = LABEL_SIZE - 4..LABEL_SIZE;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TableState {
    /// Its blocks and its entries are on storage, and its label has their checksum.
    Closed,
    /// Its label on storage says that its blocks may change.
    Open,
    /// Open, and a crash or a failure may have parted a block from its entry.
    Doubtful,
}

#[derive(Clone, Copy)]
struct Table {
    offset: u64,
    state: TableState,
}

impl Table {
    fn entry_offset(self, lba: u64) -> u64 {
        self.offset + LABEL_SIZE as u64 + lba % TABLE_BLOCKS * entry::SIZE as u64
    }
}

/// Where a table starts, or where the file ends that has so many.
fn offset_of(tables: u64) -> u64 {
    let size = tables.saturating_mul(TABLE_SIZE);
    size.saturating_add(SideHeader::SIZE as u64)
}

fn blocks_of(number: u64) -> Range<u64> {
    number * TABLE_BLOCKS..(number + 1) * TABLE_BLOCKS
}

pub(super) struct SideFile<P: Platform> {
    pub file: OpenFile<P>,
    pub record: Record,
    /// By their first LBA over [`TABLE_BLOCKS`].
    tables: P::Map<Table>,
    /// Whether the file may go on after the tables that its header counts.
    has_leftovers: bool,
}

impl<P: Platform> SideFile<P> {
    pub(super) fn new(file: OpenFile<P>, record: Record) -> Self {
        Self {
            file,
            record,
            tables: Map::new(),
            has_leftovers: true,
        }
    }

    /// Reads and checks the tables, for an image of so many blocks.
    #[inline(never)]
    pub(super) fn find_tables(&mut self, blocks: u64) -> Result<(), Problem> {
        let (size, needed) = (self.file.raw.size()?, offset_of(self.record.tables));
        if size < needed {
            return Err(Problem::CutOff { size, needed });
        }
        self.has_leftovers = size > needed;
        let buffer = &mut P::Vec::filled(BUFFER_SIZE, 0)?;
        for offset in (0..self.record.tables).map(offset_of) {
            let damaged = |what| Err(Problem::Damaged { offset, what });
            let label = first_of(buffer, LABEL_SIZE);
            self.file.raw.read_at(offset, label)?;
            let (first, checksum) = (
                bytes::get(label, FIRST_LBA),
                bytes::get(label, ENTRIES_CHECKSUM),
            );
            let number = first / TABLE_BLOCKS;
            if bytes::get(label, LABEL_CHECKSUM) != label_checksum::<P>(label) {
                return damaged("the label of a table has a wrong checksum");
            }
            if first % TABLE_BLOCKS != 0 || first >= blocks || self.tables.get(number).is_some() {
                return damaged("a table is for blocks that the image lacks, or that have one");
            }
            let state = match bytes::get(label, IS_OPEN) {
                0 if self.entries_checksum(offset, buffer)? == checksum => TableState::Closed,
                0 => return damaged("the tuples of a table have a wrong checksum"),
                _ => TableState::Doubtful,
            };
            self.tables.insert(number, Table { offset, state })?;
            P::relax();
        }
        Ok(())
    }

    fn entries_checksum(&self, table: u64, buffer: &mut [u8]) -> Result<u64, FileError> {
        let (end, mut crc) = (table + TABLE_SIZE, !0);
        for offset in (table + LABEL_SIZE as u64..end).step_by(buffer.len().max(1)) {
            let piece = first_of(buffer, buffer.len().min((end - offset) as usize));
            self.file.raw.read_at(offset, piece)?;
            crc = P::crc32c(crc, piece);
        }
        Ok(u64::from(!crc))
    }

    /// The number of the first table that has a block of `run`.
    fn first_table(&mut self, run: &Range<u64>) -> Option<u64> {
        let number = self.tables.key_from(run.start / TABLE_BLOCKS)?;
        (!run.is_empty() && blocks_of(number).start < run.end).then_some(number)
    }

    /// Visits each table that has a block of `run`, with its number.
    fn for_each_table(
        &mut self,
        mut run: Range<u64>,
        mut visit: impl FnMut(&mut Self, u64, Table) -> Result<(), Sense>,
    ) -> Result<(), Sense> {
        while let Some(number) = self.first_table(&run) {
            if let Some(&table) = self.tables.get(number) {
                visit(self, number, table)?;
            }
            run.start = blocks_of(number).end;
            P::relax();
        }
        Ok(())
    }

    fn change_states(&mut self, run: &Range<u64>, from: TableState, state: TableState) {
        let mut rest = run.clone();
        while let Some(number) = self.first_table(&rest) {
            if let Some(table) = self.tables.get_mut(number).filter(|it| it.state == from) {
                table.state = state;
            }
            rest.start = blocks_of(number).end;
        }
    }

    /// After a change of `run` has failed.
    pub(super) fn doubt(&mut self, run: &Range<u64>) {
        self.change_states(run, TableState::Open, TableState::Doubtful);
    }

    /// The blocks of the first doubtful table from `lba` on.
    pub(super) fn next_doubtful(&mut self, mut lba: u64) -> Option<Range<u64>> {
        loop {
            let number = self.first_table(&(lba..u64::MAX))?;
            if self.tables.get(number)?.state == TableState::Doubtful {
                return Some(blocks_of(number));
            }
            lba = blocks_of(number).end;
        }
    }

    /// The entries lie in one table. `None`, and nothing is read, if that does not exist.
    #[inline]
    pub(super) fn read_entries(
        &self,
        lba: u64,
        entries: &mut [Entry],
    ) -> Result<Option<TableState>, Sense> {
        let Some(table) = self.tables.get(lba / TABLE_BLOCKS) else {
            return Ok(None);
        };
        let bytes = entries.as_flattened_mut();
        self.file.read(table.entry_offset(lba), bytes)?;
        Ok(Some(table.state))
    }

    /// The entries lie in one table, which is open.
    #[inline]
    pub(super) fn write_entries(&mut self, lba: u64, entries: &[Entry]) -> Result<(), Sense> {
        let table = self.tables.get(lba / TABLE_BLOCKS);
        let Some(table) = table.filter(|it| it.state != TableState::Closed) else {
            invariant::broken("a tuple is written to no open table");
            return Err(Sense::INTERNAL_TARGET_FAILURE);
        };
        let offset = table.entry_offset(lba);
        self.file.write(offset, entries.as_flattened())
    }

    /// The tables of `run` are open.
    pub(super) fn clear_entries(
        &mut self,
        run: &Range<u64>,
        buffer: &mut [u8],
    ) -> Result<(), Sense> {
        self.for_each_table(run.clone(), |this, number, table| {
            let all = blocks_of(number);
            let (first, last) = (all.start.max(run.start), all.end.min(run.end) - 1);
            let bytes = table.entry_offset(first)..table.entry_offset(last) + entry::SIZE as u64;
            if !this.file.punch_hole(bytes.clone())? {
                this.file.write_zeros(bytes, buffer)?;
            }
            Ok(())
        })
    }

    /// Whether the first block of `run` has a tuple, and where the blocks like it end. It stops
    /// short at the end of a table.
    pub(super) fn like_first(
        &mut self,
        run: Range<u64>,
        entries: &mut [Entry],
    ) -> Result<(bool, u64), Sense> {
        let table = match self.first_table(&run).map(blocks_of) {
            Some(table) if table.start <= run.start => table,
            later => return Ok((false, later.map_or(run.end, |table| table.start))),
        };
        let (mut lba, end, mut has_tuple) = (run.start, run.end.min(table.end), None);
        while lba < end {
            let entries = first_of(entries, entries.len().min((end - lba) as usize));
            self.read_entries(lba, entries)?;
            let kinds = entries.iter().map(|it| *it != entry::NONE);
            let alike = kinds.take_while(|&kind| *has_tuple.get_or_insert(kind) == kind);
            let alike = alike.count();
            lba += alike as u64;
            if alike < entries.len() {
                break;
            }
        }
        Ok((has_tuple == Some(true), lba))
    }

    /// Comes before a write of the block.
    #[inline]
    pub(super) fn open_table_of(&mut self, lba: u64, buffer: &mut [u8]) -> Result<(), Sense> {
        match self.tables.get(lba / TABLE_BLOCKS).map(|table| table.state) {
            None => self.add_table(lba / TABLE_BLOCKS, buffer),
            Some(TableState::Closed) => self.reopen_tables(&(lba..lba + 1), buffer),
            Some(TableState::Open | TableState::Doubtful) => Ok(()),
        }
    }

    /// The header counts a table only once that is on storage. Until the header is there too, a
    /// crash leaves the table's blocks with escape tuples, and no flush has promised more.
    #[inline(never)]
    fn add_table(&mut self, number: u64, buffer: &mut [u8]) -> Result<(), Sense> {
        let no_memory = |NoMemory| self.file.name.fail(NoMemory, Transfer::Write);
        let node = P::Map::<Table>::reserve().map_err(no_memory)?;
        let offset = offset_of(self.record.tables);
        if self.has_leftovers {
            self.file.set_size(offset)?;
            self.has_leftovers = false;
        }
        self.file.set_size(offset + TABLE_SIZE)?;
        self.write_label(number, offset, None, buffer)?;
        self.file.sync()?;
        self.record.tables += 1;
        self.write_header(buffer)
            .inspect_err(|_| self.record.tables -= 1)?;
        let state = TableState::Open;
        self.tables
            .insert_reserved(node, number, Table { offset, state });
        Ok(())
    }

    /// Comes before a change of `run`. It adds no table.
    #[inline(never)]
    pub(super) fn reopen_tables(
        &mut self,
        run: &Range<u64>,
        buffer: &mut [u8],
    ) -> Result<(), Sense> {
        let mut has_written = false;
        self.for_each_table(run.clone(), |this, number, table| {
            if table.state != TableState::Closed {
                return Ok(());
            }
            has_written = true;
            this.write_label(number, table.offset, None, buffer)
        })?;
        if has_written {
            self.file.sync()?;
            self.change_states(run, TableState::Closed, TableState::Open);
        }
        Ok(())
    }

    /// Both files have been synced, and each tuple belongs to its block.
    pub(super) fn close_tables(&mut self, buffer: &mut [u8]) -> Result<(), Sense> {
        self.for_each_table(0..u64::MAX, |this, number, table| {
            if table.state == TableState::Closed {
                return Ok(());
            }
            let checksum = this.entries_checksum(table.offset, buffer);
            let checksum = checksum.map_err(|error| this.file.read_failed(error))?;
            // Even a write that fails may reach storage, so the next change must open it again.
            this.change_states(&blocks_of(number), table.state, TableState::Closed);
            this.write_label(number, table.offset, Some(checksum), buffer)
        })?;
        self.file.sync()
    }

    /// Without a `checksum`, the label says that the table is open.
    fn write_label(
        &mut self,
        number: u64,
        offset: u64,
        checksum: Option<u64>,
        buffer: &mut [u8],
    ) -> Result<(), Sense> {
        let label = first_of(buffer, LABEL_SIZE);
        label.fill(0);
        bytes::put(label, FIRST_LBA, blocks_of(number).start);
        bytes::put(label, IS_OPEN, checksum.is_none().into());
        bytes::put(label, ENTRIES_CHECKSUM, checksum.unwrap_or(0));
        bytes::put(label, LABEL_CHECKSUM, label_checksum::<P>(label));
        self.file.write(offset, label)
    }

    fn write_header(&mut self, buffer: &mut [u8]) -> Result<(), Sense> {
        let header = first_of(buffer, SideHeader::SIZE);
        self.record.encode::<P>(header);
        self.file.write(0, header)
    }

    /// Drops all tables, which hold no tuple by now.
    pub(super) fn record_format(
        &mut self,
        size: BlockSize,
        pi_type: PiType,
        buffer: &mut [u8],
    ) -> Result<(), Sense> {
        self.record.set_format(size, pi_type);
        (self.record.tables, self.tables, self.has_leftovers) = (0, Map::new(), true);
        self.write_header(buffer)?;
        self.file.sync()
    }
}

fn label_checksum<P: Platform>(label: &[u8]) -> u64 {
    u64::from(!P::crc32c(
        !0,
        bytes::within(label, 0..LABEL_CHECKSUM.start),
    ))
}

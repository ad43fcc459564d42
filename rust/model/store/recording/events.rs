// SPDX-License-Identifier: GPL-2.0

//! When each write, flush and mark of a recording happened.

use core::fmt;
use core::ops::Range;

use super::chunked::Chunked;
use super::{Change, WriteInProgress, ZoneChange};
use crate::model::platform::{NoMemory, Platform};
use crate::model::store::tick::Tick;
use crate::model::text::Keyword;
use crate::model::unit::zbc::WritePointers;

/// The longest mark, without its newline.
pub const MAX_MARK_BYTES: usize = 4096;

/// Takes a listing in which a user's bytes stay as they came.
pub trait ByteSink: fmt::Write {
    fn write_bytes(&mut self, bytes: &[u8]) -> fmt::Result;
}

/// A write, an unmap or a flush.
struct Command {
    begin: Tick,
    end: Tick,
    run: Range<u64>,
    is_unmap: bool,
    is_atomic: bool,
    zone_change: Option<ZoneChange>,
    /// For a flush, whether the drive honoured it.
    is_durable: bool,
}

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (lba, count) = (self.run.start, self.run.end - self.run.start);
        write!(f, "{} {} {lba} {count}", self.begin.0, self.end.0)
    }
}

struct Mark {
    time: Tick,
    /// Where its line ends in the stream, after the newline.
    end: usize,
}

pub(super) struct Events<P: Platform> {
    writes: Chunked<P, Command>,
    flushes: Chunked<P, Command>,
    marks: Chunked<P, Mark>,
    stream: Chunked<P, u8>,
}

impl<P: Platform> Default for Events<P> {
    fn default() -> Self {
        Self {
            writes: Chunked::default(),
            flushes: Chunked::default(),
            marks: Chunked::default(),
            stream: Chunked::default(),
        }
    }
}

impl<P: Platform> Events<P> {
    pub(super) fn memory_bytes(&self) -> usize {
        let commands = self.writes.memory_bytes() + self.flushes.memory_bytes();
        commands + self.marks.memory_bytes() + self.stream.memory_bytes()
    }

    /// The limit on memory keeps this within 32 bits.
    pub(super) fn writes(&self) -> u32 {
        self.writes.len() as u32
    }

    #[inline]
    pub(super) fn blocks_of(&self, index: u32) -> Option<&Range<u64>> {
        self.writes.get(index as usize).map(|write| &write.run)
    }

    /// Moves the pointers as write `index` does, if its blocks below `kept_end` are kept.
    pub(super) fn move_pointers(&self, index: u32, kept_end: u64, pointers: &mut WritePointers<P>) {
        let Some(write) = self.writes.get(index as usize) else {
            return;
        };
        let kept = write.run.start..write.run.end.min(kept_end);
        match write.zone_change {
            _ if kept.is_empty() => {}
            Some(ZoneChange::Reset) => pointers.rewind(kept.start),
            None if write.is_unmap => {}
            Some(ZoneChange::Finish) | None => pointers.advance(kept),
        }
    }

    pub(super) fn is_continued_by(&self, index: u32, change: &Change) -> bool {
        let write = self.writes.get(index as usize);
        write.is_some_and(|write| {
            write.run.end == change.run.start && write.is_unmap == change.is_unmap
        })
    }

    /// Returns the index of a write that has no blocks yet.
    pub(super) fn begin_write(
        &mut self,
        change: &Change,
        write: &WriteInProgress,
    ) -> Result<u32, NoMemory> {
        let index = self.writes();
        self.writes.push(Command {
            begin: change.time,
            end: change.time,
            run: change.run.start..change.run.start,
            is_unmap: change.is_unmap,
            is_atomic: write.is_atomic,
            zone_change: write.zone_change,
            is_durable: write.is_durable,
        })?;
        Ok(index)
    }

    /// Extends a write to `lba`. Returns false if it still has no block, and is therefore gone.
    pub(super) fn end_write(&mut self, index: u32, lba: u64) -> bool {
        let Some(write) = self.writes.get_mut(index as usize) else {
            return false;
        };
        (write.run.end, write.end) = (lba, Tick::now());
        !write.run.is_empty() || self.writes.pop().is_none()
    }

    pub(super) fn add_flush(
        &mut self,
        run: Range<u64>,
        arrived: Tick,
        is_honoured: bool,
    ) -> Result<(), NoMemory> {
        self.flushes.push(Command {
            begin: arrived,
            end: Tick::now(),
            run,
            is_unmap: false,
            is_atomic: false,
            zone_change: None,
            is_durable: is_honoured,
        })
    }

    /// Where the line of mark `index` starts in the stream.
    fn line_start(&self, index: usize) -> usize {
        let before = index.checked_sub(1).and_then(|index| self.marks.get(index));
        before.map_or(0, |mark| mark.end)
    }

    fn unfinished_bytes(&self) -> usize {
        self.stream.len() - self.line_start(self.marks.len())
    }

    pub(super) fn has_unfinished_mark(&self) -> bool {
        self.unfinished_bytes() > 0
    }

    pub(super) fn marks_fit(&self, bytes: &[u8]) -> bool {
        let mut before = self.unfinished_bytes();
        let mut lines = bytes.split(|&byte| byte == b'\n');
        lines.all(|line| core::mem::take(&mut before) + line.len() <= MAX_MARK_BYTES)
    }

    pub(super) fn add_marks(&mut self, bytes: &[u8]) -> Result<(), NoMemory> {
        for &byte in bytes {
            self.stream.push(byte)?;
            if byte == b'\n' {
                let (time, end) = (Tick::now(), self.stream.len());
                self.marks.push(Mark { time, end })?;
            }
        }
        Ok(())
    }

    fn show_stream(&self, mut range: Range<usize>, out: &mut dyn ByteSink) -> fmt::Result {
        while let Some(piece) = self.stream.piece(range.start, range.end) {
            out.write_bytes(piece)?;
            range.start += piece.len();
        }
        Ok(())
    }

    pub(super) fn show_marks(&self, out: &mut dyn ByteSink) -> fmt::Result {
        self.show_stream(0..self.stream.len(), out)
    }

    /// In the order in which writes began, flushes ended, and marks were made.
    pub(super) fn show(&self, out: &mut dyn ByteSink) -> fmt::Result {
        let (mut writes, mut flushes, mut marks) = (0, 0, 0);
        loop {
            let write = self.writes.get(writes);
            let flush = self.flushes.get(flushes);
            let mark = self.marks.get(marks);
            let times = [
                write.map(|write| write.begin),
                flush.map(|flush| flush.end),
                mark.map(|mark| mark.time),
            ];
            let next = times.into_iter().flatten().min();
            if let Some(write) = write.filter(|write| Some(write.begin) == next) {
                let verb = if write.is_unmap { "unmap" } else { "write" };
                let verb = write.zone_change.map_or(verb, ZoneChange::word);
                let kind = if write.is_durable {
                    "durable"
                } else {
                    "volatile"
                };
                let atomic = if write.is_atomic { " atomic" } else { "" };
                writeln!(out, "{verb} {writes} {write} {kind}{atomic}")?;
                writes += 1;
            } else if let Some(flush) = flush.filter(|flush| Some(flush.end) == next) {
                let kind = if flush.is_durable {
                    "honoured"
                } else {
                    "ignored"
                };
                writeln!(out, "flush {flush} {kind}")?;
                flushes += 1;
            } else if let Some(mark) = mark {
                write!(out, "mark {} ", mark.time.0)?;
                self.show_stream(self.line_start(marks)..mark.end, out)?;
                marks += 1;
            } else {
                return Ok(());
            }
            P::relax();
        }
    }
}

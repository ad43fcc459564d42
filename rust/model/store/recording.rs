// SPDX-License-Identifier: GPL-2.0

//! A recording of a unit's writes, flushes and marks, and any state that they can leave.
//!
//! The medium takes each write as usual, and the recording keeps what the write replaced. A state
//! is a view of the medium with some writes undone, so to change states copies no block.

mod chunked;
pub mod command;
mod events;
mod overlay;
mod selection;
mod versions;

use core::fmt;
use core::ops::Range;

use super::medium::Medium;
use super::page_copy::{blank_among, PageCopy};
use super::ram::FULL;
use super::span::Span;
use super::tick::Tick;
use crate::model::platform::{NoMemory, Platform};
use crate::model::scsi::sense::Sense;
use crate::model::text::keywords;
use crate::model::unit::sbc::{Batch, BlockSize, Extent, Failure, Geometry};
use crate::model::unit::zbc::{WritePointers, Zones};
use command::{Losses, RecordingError};
use events::Events;
pub use events::{ByteSink, MAX_MARK_BYTES};
use overlay::Overlay;
use selection::Selection;
use versions::Versions;

/// The index of a write that came after `stop`, and so belongs to no state.
const AFTER_STOP: u32 = u32::MAX;

keywords!(Status {
    Off = "off",
    Recording = "recording",
    Stopped = "stopped",
    Replaying = "replaying",
    Failed = "failed",
});

// An unmap that moves a write pointer: back to its first block, or on past its last.
keywords!(ZoneChange { Reset = "reset", Finish = "finish" });

/// Why a recording failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Limit,
    NoMemory,
    Unreadable,
    Formatted,
    Damaged,
    Misplaced,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Limit => "it reached its limit of memory",
            Self::NoMemory => "the machine ran short of memory",
            Self::Unreadable => "the medium did not give up a block that was about to change",
            Self::Formatted => "the medium was formatted or sanitized",
            Self::Damaged => "a rule damaged a block at rest",
            Self::Misplaced => "a rule lost or misdirected a block of a zoned disk",
        })
    }
}

impl From<NoMemory> for Reason {
    fn from(_: NoMemory) -> Self {
        Self::NoMemory
    }
}

/// Blocks in a row that a command writes or unmaps at one time.
pub(super) struct Change {
    pub(super) size: BlockSize,
    pub(super) run: Range<u64>,
    pub(super) is_unmap: bool,
    pub(super) time: Tick,
}

impl Change {
    #[inline]
    pub(super) fn new(size: BlockSize, run: Range<u64>, is_unmap: bool) -> Self {
        Self {
            size,
            run,
            is_unmap,
            time: Tick::now(),
        }
    }
}

/// Ties the changes of one command together.
#[derive(Clone, Copy)]
pub struct WriteInProgress {
    pub is_durable: bool,
    pub is_atomic: bool,
    zone_change: Option<ZoneChange>,
    /// Of the recorded write that its last change joined.
    index: Option<u32>,
}

impl WriteInProgress {
    #[inline]
    pub fn new(is_durable: bool) -> Self {
        Self {
            is_durable,
            is_atomic: false,
            zone_change: None,
            index: None,
        }
    }

    pub fn of_zone(change: ZoneChange) -> Self {
        Self {
            zone_change: Some(change),
            ..Self::new(true)
        }
    }
}

pub struct Recording<P: Platform> {
    status: Status,
    reason: Option<Reason>,
    limit_bytes: u64,
    /// The data that the writes brought, and that the unmaps dropped.
    recorded_bytes: u64,
    events: Events<P>,
    versions: Versions<P>,
    selection: Selection<P>,
    overlay: Overlay<P>,
    /// As they were at the start. `None` without zones.
    pointers: Option<WritePointers<P>>,
}

impl<P: Platform> Default for Recording<P> {
    fn default() -> Self {
        Self {
            status: Status::Off,
            reason: None,
            limit_bytes: 0,
            recorded_bytes: 0,
            events: Events::default(),
            versions: Versions::default(),
            selection: Selection::default(),
            overlay: Overlay::default(),
            pointers: None,
        }
    }
}

/// What commands do to a recording.
impl<P: Platform> Recording<P> {
    #[inline]
    pub fn status(&self) -> Status {
        self.status
    }

    /// Whether a change of the medium must be kept.
    #[inline]
    pub(super) fn keeps_versions(&self) -> bool {
        matches!(self.status, Status::Recording | Status::Stopped)
    }

    pub(super) fn has_zones(&self) -> bool {
        self.pointers.is_some()
    }

    /// Where writes go while a state is shown.
    #[inline]
    pub(super) fn overlay(&mut self) -> Option<&mut Overlay<P>> {
        (self.status == Status::Replaying).then_some(&mut self.overlay)
    }

    /// Frees all that it holds.
    #[inline(never)]
    pub fn discard(&mut self) {
        *self = Self::default();
    }

    #[inline(never)]
    pub(super) fn fail(&mut self, reason: Reason) {
        if matches!(self.status, Status::Off | Status::Failed) {
            return;
        }
        let limit_bytes = self.limit_bytes;
        self.discard();
        (self.status, self.reason) = (Status::Failed, Some(reason));
        self.limit_bytes = limit_bytes;
    }

    fn memory_bytes(&self) -> u64 {
        (self.events.memory_bytes() + self.versions.memory_bytes()) as u64
    }

    fn check_limit(&self) -> Result<(), Reason> {
        (self.memory_bytes() <= self.limit_bytes)
            .then_some(())
            .ok_or(Reason::Limit)
    }

    fn fail_unless(&mut self, result: Result<(), impl Into<Reason>>) {
        if let Err(reason) = result.map_err(Into::into).and(self.check_limit()) {
            self.fail(reason);
        }
    }

    #[inline]
    pub(super) fn before_change(
        &mut self,
        medium: &dyn Medium,
        write: &mut WriteInProgress,
        change: &Change,
    ) {
        if self.keeps_versions() {
            let kept = self.record(medium, write, change);
            self.fail_unless(kept);
        }
    }

    #[inline(never)]
    fn record(
        &mut self,
        medium: &dyn Medium,
        write: &mut WriteInProgress,
        change: &Change,
    ) -> Result<(), Reason> {
        let index = match self.status {
            Status::Recording => self.index_for(write, change)?,
            _ => AFTER_STOP,
        };
        write.index = Some(index);
        let (size, mut run) = (change.size, change.run.clone());
        while !run.is_empty() {
            let span = Span::first(size, &run);
            let idle = match change.is_unmap {
                true => self.versions.blocks_never_mapped(medium, size, &run)?,
                false => 0,
            };
            if idle > 0 {
                run.start += idle;
                continue;
            }
            let held = self.versions.keep(medium, &span, index)?;
            let blocks = if change.is_unmap {
                held
            } else {
                span.slots.len()
            };
            self.recorded_bytes += (blocks * size.bytes()) as u64;
            self.check_limit()?;
            run.start = span.lbas().end;
            P::relax();
        }
        Ok(())
    }

    /// A change joins its command's write, unless that would put it before a write that it follows.
    fn index_for(&mut self, write: &WriteInProgress, change: &Change) -> Result<u32, NoMemory> {
        let joined = write.index.filter(|&index| {
            self.events.is_continued_by(index, change)
                && !self.versions.has_later_write(index, change)
        });
        joined.map_or_else(|| self.events.begin_write(change, write), Ok)
    }

    /// `change` has only the blocks that the medium took.
    #[inline]
    pub(super) fn after_change(&mut self, write: &mut WriteInProgress, change: &Change) {
        if self.status == Status::Recording {
            write.index = write
                .index
                .filter(|&index| self.events.end_write(index, change.run.end));
        }
    }

    pub(super) fn note_flush(&mut self, run: Range<u64>, arrived: Tick, is_honoured: bool) {
        if self.status == Status::Recording {
            let added = self.events.add_flush(run, arrived, is_honoured);
            self.fail_unless(added);
        }
    }

    /// Reads the state that is shown, or else the medium.
    pub(super) fn load(
        &mut self,
        medium: &dyn Medium,
        batch: &mut Batch<'_>,
    ) -> Result<(), Failure> {
        medium.load(batch)?;
        if self.status != Status::Replaying {
            return Ok(());
        }
        let first = batch.lbas().start;
        for span in Span::all(batch.block_size(), batch.lbas()) {
            let blocks = &mut batch.part(span.indices(first));
            let kept = |write| self.selection.kept_blocks(&self.events, write, &span);
            self.versions.undo(&span, blocks, kept);
            self.overlay.apply(&span, blocks);
        }
        Ok(())
    }

    /// The first page from `page` on that may differ from the medium's, unless by being unmapped.
    fn changed_page_from(&mut self, page: u64) -> Option<u64> {
        let pages = [self.versions.page_from(page), self.overlay.page_from(page)];
        pages.into_iter().flatten().min()
    }

    /// Like [`Self::load`].
    pub(super) fn extent(
        &mut self,
        medium: &dyn Medium,
        size: BlockSize,
        mut run: Range<u64>,
    ) -> Result<Extent, Sense> {
        if self.status != Status::Replaying {
            return medium.extent(size, run);
        }
        let span = Span::first(size, &run);
        match self.changed_page_from(span.page()) {
            Some(page) if page == span.page() => return self.extent_in_page(medium, &span),
            Some(page) => run.end = run.end.min(Span::whole(size, page).lba),
            None => {}
        }
        match self.overlay.unmapped_from(run.start) {
            Some(unmapped) if unmapped.start <= run.start => Ok(Extent {
                mapped: false,
                blocks: run.end.min(unmapped.end) - run.start,
            }),
            Some(unmapped) => medium.extent(size, run.start..run.end.min(unmapped.start)),
            None => medium.extent(size, run),
        }
    }

    fn extent_in_page(&mut self, medium: &dyn Medium, span: &Span) -> Result<Extent, Sense> {
        let mut copy = PageCopy::<P>::new().map_err(|NoMemory| FULL)?;
        self.load(medium, &mut copy.batch(span))?;
        let blank = blank_among(span, &copy.batch(span)) >> span.slots.start;
        let mapped = blank & 1 == 0;
        let alike = if mapped { !blank } else { blank }.trailing_ones();
        Ok(Extent {
            mapped,
            blocks: span.slots.len().min(alike as usize) as u64,
        })
    }
}

/// What a user does to a recording.
impl<P: Platform> Recording<P> {
    fn require(
        &self,
        what: &'static str,
        allowed: &[Status],
    ) -> Result<(), RecordingError<'static>> {
        let (status, reason) = (self.status, self.reason);
        allowed
            .contains(&status)
            .then_some(())
            .ok_or(RecordingError::WrongStatus {
                what,
                status,
                reason,
            })
    }

    pub(super) fn start(
        &mut self,
        limit_mb: u32,
        pointers: Option<WritePointers<P>>,
    ) -> Result<(), RecordingError<'static>> {
        self.require("start", &[Status::Off, Status::Failed])?;
        self.discard();
        (self.status, self.pointers) = (Status::Recording, pointers);
        self.limit_bytes = u64::from(limit_mb) << 20;
        Ok(())
    }

    /// No event could say that a write pointer has jumped.
    pub(super) fn check_pointer_may_jump(
        &self,
        what: &'static str,
    ) -> Result<(), RecordingError<'static>> {
        self.require(what, &[Status::Off, Status::Replaying, Status::Failed])
    }

    pub(super) fn stop(&mut self) -> Result<(), RecordingError<'static>> {
        if self.status == Status::Recording && self.events.has_unfinished_mark() {
            self.mark(b"\n")?;
        }
        self.require("stop", &[Status::Recording])?;
        self.status = Status::Stopped;
        Ok(())
    }

    /// Adds to the stream of marks. A failed recording takes them too, so that the workload goes on.
    pub fn mark(&mut self, bytes: &[u8]) -> Result<(), RecordingError<'static>> {
        self.require("a mark", &[Status::Recording, Status::Failed])?;
        if self.status == Status::Failed {
            return Ok(());
        }
        if !self.events.marks_fit(bytes) {
            return Err(RecordingError::LongMark);
        }
        let added = self.events.add_marks(bytes);
        self.fail_unless(added);
        Ok(())
    }

    /// Shows the first `writes` writes, less `losses`.
    pub(super) fn select<'a>(
        &mut self,
        writes: u64,
        losses: Losses<'a>,
        zones: Option<&mut Zones<P>>,
    ) -> Result<(), RecordingError<'a>> {
        self.require("state", &[Status::Stopped, Status::Replaying])?;
        let mut selection = Selection::first(&self.events, writes)?;
        selection.lose(&self.events, losses)?;
        self.show_pointers(&selection, zones)?;
        (self.selection, self.overlay) = (selection, Overlay::default());
        self.status = Status::Replaying;
        Ok(())
    }

    pub(super) fn lose<'a>(
        &mut self,
        losses: Losses<'a>,
        zones: Option<&mut Zones<P>>,
    ) -> Result<(), RecordingError<'a>> {
        self.require("lose", &[Status::Replaying])?;
        self.selection.lose(&self.events, losses)?;
        Ok(self.show_pointers(&self.selection, zones)?)
    }

    fn show_pointers(
        &self,
        selection: &Selection<P>,
        zones: Option<&mut Zones<P>>,
    ) -> Result<(), NoMemory> {
        if let Some((at_start, zones)) = self.pointers.as_ref().zip(zones) {
            let mut pointers = at_start.try_clone()?;
            selection.move_pointers(&self.events, &mut pointers);
            zones.show_state(pointers);
        }
        Ok(())
    }

    /// Writes the state that is shown to the medium. Each step leaves what is shown as it was.
    pub(super) fn keep(
        &mut self,
        medium: &dyn Medium,
        geometry: &Geometry,
    ) -> Result<(), RecordingError<'static>> {
        self.require("keep", &[Status::Replaying])?;
        let (size, mut copy) = (geometry.block_size, PageCopy::<P>::new()?);
        let mut lba = 0;
        while let Some(unmapped) = self.overlay.unmapped_from(lba) {
            lba = unmapped.end;
            medium.unmap(size, unmapped)?;
        }
        let mut next = 0;
        while let Some(page) = self.changed_page_from(next) {
            if let Some(span) = Span::in_page(size, page, &(0..geometry.blocks())) {
                self.load(medium, &mut copy.batch(&span))?;
                copy.restore(&span, medium)?;
            }
            next = page + 1;
            P::relax();
        }
        self.discard();
        Ok(())
    }

    pub fn show(
        &self,
        geometry: Option<Geometry>,
        zones: Option<&Zones<P>>,
        out: &mut dyn fmt::Write,
    ) -> fmt::Result {
        writeln!(out, "status {}", self.status)?;
        if let Some(reason) = self.reason {
            writeln!(out, "reason {reason}")?;
        }
        if let Some(geometry) = geometry {
            writeln!(out, "blocks {}", geometry.blocks())?;
            writeln!(out, "block_size {}", geometry.block_size.bytes())?;
            writeln!(out, "pi_type {}", geometry.pi_type as u8)?;
        }
        writeln!(out, "writes {}", self.events.writes())?;
        writeln!(out, "recorded_bytes {}", self.recorded_bytes)?;
        writeln!(out, "memory_bytes {}", self.memory_bytes())?;
        writeln!(out, "limit_bytes {}", self.limit_bytes)?;
        let Some(zones) = zones else {
            return Ok(());
        };
        writeln!(out, "zones {}", zones.layout())?;
        match self.status {
            Status::Replaying => zones.pointers.show(out),
            _ => Ok(()),
        }
    }

    pub fn show_events(&self, out: &mut dyn ByteSink) -> fmt::Result {
        if let Some(pointers) = &self.pointers {
            pointers.show(out)?;
        }
        self.events.show(out)
    }

    pub fn show_marks(&self, out: &mut dyn ByteSink) -> fmt::Result {
        self.events.show_marks(out)
    }
}

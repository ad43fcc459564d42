// SPDX-License-Identifier: GPL-2.0

//! What a command asks of the write cache (SBC-3, "Caches"), on the way to its back end.

use core::ops::Range;

use super::{Backend, Batch, BlockSize, Extent, Failure, Geometry};
use crate::model::bytes::is_zero;
use crate::model::env::Env;
use crate::model::platform::Platform;
use crate::model::scsi::pi::Tuple;
use crate::model::scsi::sense::Sense;
use crate::model::store::cache::{WriteCache, Writer};
use crate::model::store::medium::Medium;
use crate::model::store::recording::{WriteInProgress, ZoneChange};
use crate::model::store::tick::Tick;
use crate::model::unit::zbc::Zone;
use crate::model::unit::Format;

/// A back end behind the unit's write cache, if it has one.
pub(super) struct Cached<'a, P: Platform, B> {
    backend: B,
    medium: &'a dyn Medium,
    env: &'a Env<'a, P>,
    write: WriteInProgress,
}

impl<'a, P: Platform, B: Backend> Cached<'a, P, B> {
    #[inline]
    pub(super) fn new(backend: B, medium: &'a dyn Medium, env: &'a Env<'a, P>) -> Self {
        Self {
            backend,
            medium,
            env,
            write: WriteInProgress::new(false),
        }
    }

    #[inline]
    fn cache_if(&self, condition: fn(&WriteCache<P>) -> bool) -> Option<&'a WriteCache<P>> {
        self.env.cache.filter(|cache| condition(cache))
    }

    #[inline]
    fn is_lying(&self) -> bool {
        self.cache_if(WriteCache::ignores_flush).is_some()
    }

    #[inline]
    pub(super) fn begin_write(&mut self, is_cache_enabled: bool, forces_unit_access: bool) {
        let is_durable = !is_cache_enabled || forces_unit_access && !self.is_lying();
        self.write = WriteInProgress::new(is_durable);
    }

    /// Comes before the status of any command that has moved blocks.
    #[inline]
    pub(super) fn end_write(&mut self) -> Result<(), Sense> {
        if core::mem::take(&mut self.write.is_durable) && self.env.cache.is_some() {
            return self.medium.sync();
        }
        Ok(())
    }

    pub(super) fn is_write_durable(&self) -> bool {
        self.write.is_durable
    }

    /// Unmaps blocks that a write pointer passes over. No cache holds that back.
    pub(super) fn change_zone(
        &mut self,
        change: ZoneChange,
        size: BlockSize,
        run: Range<u64>,
    ) -> Result<(), Failure> {
        self.write = WriteInProgress::of_zone(change);
        self.unmap(size, run)
    }

    /// The pointers of a recording's state are not the medium's.
    pub(super) fn save_write_pointer(&self, size: BlockSize, zone: &Zone, lba: u64) {
        if self.cache_if(WriteCache::is_replaying).is_none() {
            self.medium.save_write_pointer(size, zone, lba);
        }
    }

    pub(super) fn sync(&self) -> Result<(), Sense> {
        self.medium.sync()
    }

    /// The start of a zone goes to the medium before anything that follows it there.
    pub(super) fn write_out_zone(&self, size: BlockSize, run: Range<u64>) -> Result<(), Sense> {
        if run.is_empty() || self.cache_if(WriteCache::is_present).is_none() {
            return Ok(());
        }
        self.env.arrived.set(None);
        self.write_out(size, run, true)
    }

    /// A rule keeps a block that is written from the place where it belongs.
    #[cold]
    pub(super) fn note_misplaced_block(&self) {
        if let Some(cache) = self.cache_if(WriteCache::is_recording) {
            cache.note_misplaced_block();
        }
    }

    /// Fills `old` with what the write will replace, past all rules and checks.
    pub(super) fn begin_atomic(&mut self, old: &mut Batch<'_>) -> Result<Option<Tick>, Failure> {
        self.write.is_atomic = true;
        match self.cache_if(WriteCache::is_replaying) {
            Some(cache) => cache.load(self.medium, old)?,
            None => self.medium.load(old)?,
        }
        Ok(self.env.cache.and_then(WriteCache::note_arrival))
    }

    /// `begun` comes from [`Self::begin_atomic`].
    pub(super) fn end_atomic(&self, written: &Batch<'_>, begun: Option<Tick>) {
        if let (Some(cache), Some(begun), false) = (self.env.cache, begun, self.write.is_durable) {
            cache.note_atomic(written.block_size(), written.lbas(), begun);
        }
    }

    /// Puts back what a failed atomic write has replaced. To the cache and the recording, it has
    /// then written what was there. A block that was blank needs no memory to be so again.
    #[cold]
    pub(super) fn undo_atomic(&mut self, old: &mut Batch<'_>) {
        for index in 0..old.count() {
            let block = &mut old.part(index..index + 1);
            let is_blank = block.tuples() == [Tuple::ESCAPE.to_bytes()] && is_zero(block.data(0));
            let (size, run) = (block.block_size(), block.lbas());
            // The command fails anyway, and the medium logs its own errors.
            let _ = match (self.cache_if(WriteCache::is_replaying), is_blank) {
                (Some(_), true) => self.unmap(size, run),
                (Some(_), false) => self.store(block),
                (None, true) => self.medium.unmap(size, run),
                (None, false) => self.medium.store(block),
            };
        }
    }

    /// The flush that a command asks for, and about which a drive can lie.
    pub(super) fn flush(&self, geometry: &Geometry, run: Range<u64>) -> Result<(), Sense> {
        self.write_out(geometry.block_size, run, !self.is_lying())
    }

    /// The flush of a drive that is about to stop, or to do without its cache.
    pub(super) fn empty(&self, geometry: &Geometry) -> Result<(), Sense> {
        self.env.arrived.set(None);
        self.write_out(geometry.block_size, 0..geometry.blocks(), true)
    }

    #[inline(never)]
    fn write_out(&self, size: BlockSize, run: Range<u64>, is_honoured: bool) -> Result<(), Sense> {
        let Some(cache) = self.env.cache else {
            return Ok(());
        };
        let arrived = self.env.arrived.get().or_else(|| cache.note_arrival());
        if is_honoured {
            self.medium.sync()?;
        }
        arrived.map_or(Ok(()), |arrived| {
            cache.flush(size, run, arrived, is_honoured)
        })
    }

    #[inline]
    fn parts(&mut self) -> (Writer<'_>, &mut B) {
        let writer = Writer {
            medium: self.medium,
            write: &mut self.write,
            counters: self.env.counters,
        };
        (writer, &mut self.backend)
    }
}

impl<P: Platform, B: Backend> Backend for Cached<'_, P, B> {
    #[inline]
    fn relay(&mut self, protect: u8) {
        self.backend.relay(protect);
    }

    #[inline]
    fn load(&mut self, batch: &mut Batch<'_>) -> Result<(), Failure> {
        match self.cache_if(WriteCache::is_replaying) {
            Some(cache) => cache.load(self.medium, batch),
            None => self.backend.load(batch),
        }
    }

    #[inline]
    fn store(&mut self, batch: &mut Batch<'_>) -> Result<(), Failure> {
        let Some(cache) = self.cache_if(WriteCache::is_present) else {
            return self.backend.store(batch);
        };
        let (writer, backend) = self.parts();
        cache.store(writer, batch, &mut |batch| backend.store(batch))
    }

    fn unmap(&mut self, size: BlockSize, run: Range<u64>) -> Result<(), Failure> {
        let Some(cache) = self.cache_if(WriteCache::is_present) else {
            return self.backend.unmap(size, run);
        };
        let (writer, backend) = self.parts();
        cache.unmap(writer, size, run.clone(), &mut || {
            backend.unmap(size, run.clone())
        })
    }

    fn extent(&mut self, size: BlockSize, run: Range<u64>) -> Result<Extent, Sense> {
        match self.cache_if(WriteCache::is_replaying) {
            Some(cache) => cache.extent(self.medium, size, run),
            None => self.backend.extent(size, run),
        }
    }

    fn format(&mut self, format: Format) -> Result<(), Sense> {
        match self.cache_if(WriteCache::is_present) {
            Some(cache) => cache.format(&mut || self.backend.format(format)),
            None => self.backend.format(format),
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! What the lock of a write cache guards: its dirty blocks and its recording, which change together.

use core::ops::Range;

use super::dirty::DirtyBlocks;
use crate::model::platform::{NoMemory, Platform};
use crate::model::store::medium::Medium;
use crate::model::store::ram::FULL;
use crate::model::store::recording::command::{Command, RecordingError};
use crate::model::store::recording::{Change, Reason, Recording, WriteInProgress};
use crate::model::store::tick::Tick;
use crate::model::unit::sbc::{Batch, BlockSize, Failure};
use crate::model::unit::zbc::Zones;

pub struct CacheState<P: Platform> {
    pub(super) dirty: DirtyBlocks<P>,
    pub recording: Recording<P>,
    /// The write that a user makes through the `blocks` file.
    users_write: WriteInProgress,
}

impl<P: Platform> CacheState<P> {
    pub(super) fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            dirty: DirtyBlocks::new(0)?,
            recording: Recording::default(),
            users_write: WriteInProgress::new(true),
        })
    }

    #[inline]
    pub(super) fn take_evicted(&mut self) -> u64 {
        core::mem::take(&mut self.dirty.evicted)
    }

    /// `through` stores the blocks on the medium.
    #[inline]
    pub(super) fn store(
        &mut self,
        medium: &dyn Medium,
        write: &mut WriteInProgress,
        batch: &mut Batch<'_>,
        through: &mut dyn FnMut(&mut Batch<'_>) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        if let Some(overlay) = self.recording.overlay() {
            return overlay.store(batch);
        }
        let mut change = Change::new(batch.block_size(), batch.lbas(), false);
        self.before_change(medium, write, &change)?;
        let mut result = through(batch);
        if result.is_err_and(|failure| self.frees_memory_for(medium, failure)) {
            result = through(batch);
        }
        self.after_change(write, &mut change, result);
        result
    }

    /// A recording gives way to a medium that cannot grow.
    #[cold]
    fn frees_memory_for(&mut self, medium: &dyn Medium, failure: Failure) -> bool {
        let is_full = (failure.sense.key, failure.sense.asc) == (FULL.key, FULL.asc);
        let gives_way = is_full && self.recording.keeps_versions() && !medium.is_file();
        if gives_way {
            self.recording.fail(Reason::NoMemory);
        }
        gives_way
    }

    /// `through` unmaps the blocks on the medium.
    #[inline]
    pub(super) fn unmap(
        &mut self,
        medium: &dyn Medium,
        write: &mut WriteInProgress,
        size: BlockSize,
        run: Range<u64>,
        through: &mut dyn FnMut() -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        if let Some(overlay) = self.recording.overlay() {
            return overlay.unmap(size, run);
        }
        let mut change = Change::new(size, run, true);
        self.before_change(medium, write, &change)?;
        let result = through();
        self.after_change(write, &mut change, result);
        result
    }

    // Its frame stays out from under those of an array's links.
    #[inline(never)]
    fn before_change(
        &mut self,
        medium: &dyn Medium,
        write: &mut WriteInProgress,
        change: &Change,
    ) -> Result<(), Failure> {
        let (size, run) = (change.size, change.run.clone());
        match (write.is_durable, change.is_unmap) {
            (true, _) => {}
            (false, false) => self
                .dirty
                .keep_before_write(medium, size, run, change.time)?,
            (false, true) => {
                let beyond = self
                    .dirty
                    .keep_before_unmap(medium, size, run, change.time)?;
                self.dirty.flush(size, &beyond, Tick::AFTER_ALL);
            }
        }
        self.recording.before_change(medium, write, change);
        Ok(())
    }

    #[inline(never)]
    fn after_change(
        &mut self,
        write: &mut WriteInProgress,
        change: &mut Change,
        result: Result<(), Failure>,
    ) {
        if let Err(failure) = result {
            change.run.end = change.run.end.min(failure.lba).max(change.run.start);
        }
        if write.is_durable {
            self.dirty.flush(change.size, &change.run, Tick::AFTER_ALL);
        }
        self.recording.after_change(write, change);
    }

    /// Stores blocks that come from a user and not through a port. They are durable.
    pub fn store_for_user(
        &mut self,
        medium: &dyn Medium,
        zones: Option<&mut Zones<P>>,
        batch: &mut Batch<'_>,
    ) -> Result<(), RecordingError<'static>> {
        refuse_file(medium)?;
        let mut write = self.users_write;
        let result = self.store(medium, &mut write, batch, &mut |batch| medium.store(batch));
        self.users_write = write;
        if let Some(zones) = zones {
            let Range { start, end } = batch.lbas();
            let end = result.map_or_else(|failure| failure.lba, |()| end);
            zones.pointers.advance(start..end);
            for zone in zones.layout().zones_in(&(start..end)) {
                zones.close(&zone);
            }
        }
        Ok(result?)
    }

    pub(super) fn unmap_for_user(
        &mut self,
        medium: &dyn Medium,
        mut write: WriteInProgress,
        size: BlockSize,
        run: Range<u64>,
    ) -> Result<(), RecordingError<'static>> {
        refuse_file(medium)?;
        let through = &mut || medium.unmap(size, run.clone());
        Ok(self.unmap(medium, &mut write, size, run.clone(), through)?)
    }

    /// A recording starts from a medium that is durable, and its states lie on one.
    pub fn obey<'a>(
        &mut self,
        medium: &dyn Medium,
        zones: Option<&mut Zones<P>>,
        command: Command<'a>,
    ) -> Result<(), RecordingError<'a>> {
        let geometry = medium.geometry()?;
        let (size, blocks) = (geometry.block_size, geometry.blocks());
        let durable = WriteInProgress::new(true);
        self.users_write = durable;
        match command {
            Command::Start { limit_mb } => {
                let pointers = zones.map(|zones| zones.pointers.try_clone()).transpose()?;
                self.recording.start(limit_mb, pointers)?;
                self.dirty.flush_all();
            }
            Command::Stop => self.recording.stop()?,
            Command::State { writes, losses } => {
                self.recording.select(writes, losses, zones)?;
                self.dirty.flush_all();
            }
            Command::Lose(losses) => self.recording.lose(losses, zones)?,
            Command::Keep => {
                refuse_file(medium)?;
                self.recording.keep(medium, &geometry)?;
                if let Some(zones) = zones {
                    zones.keep_state();
                }
            }
            Command::Discard => self.recording.discard(),
            Command::Blank => {
                if zones.is_some() {
                    self.recording.check_pointer_may_jump("blank")?;
                }
                self.unmap_for_user(medium, durable, size, 0..blocks)?;
                if let Some(zones) = zones {
                    for zone in zones.layout().sequential_zones() {
                        zones.pointers.rewind(zone.blocks.start);
                    }
                    zones.close_all();
                }
            }
            Command::Zone(command) => {
                self.obey_for_zone(medium, size, zones.ok_or(RecordingError::NoZones)?, command)?
            }
            Command::Write => refuse_file(medium)?,
            Command::Unmap { lba, count } => {
                let end = lba.checked_add(count).filter(|&end| end <= blocks);
                let end = end.ok_or(RecordingError::PastLastBlock { blocks })?;
                self.unmap_for_user(medium, durable, size, lba..end)?;
            }
        }
        Ok(())
    }
}

fn refuse_file(medium: &dyn Medium) -> Result<(), RecordingError<'static>> {
    (!medium.is_file())
        .then_some(())
        .ok_or(RecordingError::FileMedium)
}

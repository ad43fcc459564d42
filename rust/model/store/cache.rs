// SPDX-License-Identifier: GPL-2.0

//! The volatile write cache of a disk or an array, and the place where its recording listens.
//!
//! A write goes through to the medium at once, and the cache keeps what it replaced. A loss of
//! power puts that back. So a read need not ask the cache, and a flush copies nothing.

mod dirty;
mod state;
mod table;
mod zones;

use core::ops::{DerefMut, Range};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::medium::Medium;
use super::ram::{ERASED, FULL};
use super::recording::{Reason, Status, WriteInProgress};
use super::tick::Tick;
use crate::model::fault::random::Random;
use crate::model::fault::MAX_RULES;
use crate::model::platform::{Lock, LockClass, NoMemory, Platform, PAGE_SIZE};
use crate::model::scsi::sense::Sense;
use crate::model::settings::{CacheSettings, PowerLoss};
use crate::model::stats::{Counter, Counters};
use crate::model::text::Escaped;
use crate::model::unit::sbc::{Batch, BlockSize, Extent, Failure};
use crate::model::unit::zbc::Zones;
use dirty::DirtyBlocks;
pub use state::CacheState;

/// How often a caller that cannot sleep asks for the lock, before it leaves its command to a worker.
const LOCK_ATTEMPTS: usize = 2000;

pub struct WriteCache<P: Platform> {
    is_present: AtomicBool,
    ignores_flush: AtomicBool,
    /// These two follow the recording's status, for those who do not take the lock.
    is_recording: AtomicBool,
    is_replaying: AtomicBool,
    state: P::Lock<CacheState<P>>,
}

/// Where a command's write comes from and goes to.
pub struct Writer<'a> {
    pub medium: &'a dyn Medium,
    pub write: &'a mut WriteInProgress,
    pub counters: &'a Counters,
}

impl<P: Platform> WriteCache<P> {
    #[inline(never)]
    pub fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            is_present: AtomicBool::new(false),
            ignores_flush: AtomicBool::new(false),
            is_recording: AtomicBool::new(false),
            is_replaying: AtomicBool::new(false),
            state: Lock::new(CacheState::new()?, LockClass::Cache)?,
        })
    }

    /// Takes the settings that change under power.
    pub fn configure(&self, settings: CacheSettings) {
        self.ignores_flush.store(settings.ignore_flush, Relaxed);
    }

    pub fn reseed(&self, seed: u64) {
        // The rules and the task set have the streams before this one.
        self.state.lock().dirty.random = Random::stream(seed, MAX_RULES as u64 + 1);
    }

    #[inline(never)]
    pub fn power_on(&self, settings: CacheSettings) -> Result<(), NoMemory> {
        let pages = (usize::from(settings.size_mb) << 20) / PAGE_SIZE;
        self.state.lock().dirty = DirtyBlocks::new(pages)?;
        self.is_present.store(pages > 0, Relaxed);
        Ok(())
    }

    /// Undoes [`Self::power_on`], before any command.
    #[cold]
    pub fn free(&self) {
        let _ = self.power_on(CacheSettings::default());
    }

    /// No command is running. Returns the number of blocks that lost a write.
    #[inline(never)]
    pub fn power_off(
        &self,
        medium: &dyn Medium,
        mut zones: Option<&mut Zones<P>>,
        loss: PowerLoss,
        name: &[u8],
    ) -> u64 {
        self.is_present.store(false, Relaxed);
        self.with_state(|state| {
            state.recording.discard();
            let (lost, result) = medium.geometry().map_or((0, Ok(())), |geometry| {
                let (dirty, size) = (&mut state.dirty, geometry.block_size);
                let in_zones = zones.as_mut().map_or((0, Ok(())), |zones| {
                    zones.end_state();
                    zones.close_all();
                    dirty.lose_ends_of_zones(medium, size, loss, &mut zones.pointers)
                });
                let (lost, result) = dirty.lose(medium, size, loss);
                (in_zones.0 + lost, in_zones.1.and(result))
            });
            if let Err(Failure { lba, sense }) = result {
                let name = Escaped(name);
                P::log(format_args!(
                    "{name}: LBA {lba} keeps a write that the power cut should have lost ({sense})"
                ));
            }
            if let Ok(none) = DirtyBlocks::new(0) {
                state.dirty = none;
            }
            lost
        })
    }

    #[inline]
    pub fn is_present(&self) -> bool {
        self.is_present.load(Relaxed)
    }

    #[inline]
    pub fn ignores_flush(&self) -> bool {
        self.ignores_flush.load(Relaxed)
    }

    /// Whether a write needs a caller who may sleep.
    #[inline]
    pub fn is_recording(&self) -> bool {
        self.is_recording.load(Relaxed)
    }

    /// Whether the blocks are those of a recording's state, and not the medium's.
    #[inline]
    pub fn is_replaying(&self) -> bool {
        self.is_replaying.load(Relaxed)
    }

    /// The time of a command that has just come, if there is a cache to need it.
    pub fn note_arrival(&self) -> Option<Tick> {
        self.is_present().then(Tick::now)
    }

    /// For a caller who may sleep, and who may change the recording's status.
    pub fn with_state<R>(&self, run: impl FnOnce(&mut CacheState<P>) -> R) -> R {
        let mut state = self.state.lock();
        let result = run(&mut state);
        self.publish(&state);
        result
    }

    #[inline]
    fn publish(&self, state: &CacheState<P>) {
        let status = state.recording.status();
        self.is_recording
            .store(state.recording.keeps_versions(), Relaxed);
        self.is_replaying
            .store(status == Status::Replaying, Relaxed);
    }

    /// For any command. [`FULL`] sends one that cannot sleep to a worker.
    #[inline]
    fn enter<R>(
        &self,
        lba: u64,
        run: impl FnOnce(&mut CacheState<P>) -> Result<R, Failure>,
    ) -> Result<R, Failure> {
        let (mut waited, mut tried);
        let state: &mut CacheState<P> = if P::may_sleep() {
            waited = self.state.lock();
            &mut waited
        } else {
            tried = self
                .lock_without_sleeping()
                .ok_or(Failure::new(lba, FULL))?;
            &mut tried
        };
        let result = run(state);
        if self.is_recording() {
            self.publish(state);
        }
        result
    }

    #[inline]
    fn lock_without_sleeping(&self) -> Option<impl DerefMut<Target = CacheState<P>> + '_> {
        let state = (0..LOCK_ATTEMPTS).find_map(|_| {
            self.state.try_lock().or_else(|| {
                core::hint::spin_loop();
                None
            })
        });
        state.filter(|_| !self.is_recording())
    }

    /// `through` stores the blocks on the medium.
    #[inline(never)]
    pub fn store(
        &self,
        writer: Writer<'_>,
        batch: &mut Batch<'_>,
        through: &mut dyn FnMut(&mut Batch<'_>) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let first = batch.lbas().start;
        self.enter(first, |state| {
            check_format(writer.medium, batch.block_size(), first)?;
            let result = state.store(writer.medium, writer.write, batch, through);
            writer
                .counters
                .add(Counter::EvictedBlocks, state.take_evicted());
            result
        })
    }

    /// `through` unmaps the blocks on the medium.
    #[inline(never)]
    pub fn unmap(
        &self,
        writer: Writer<'_>,
        size: BlockSize,
        run: Range<u64>,
        through: &mut dyn FnMut() -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        self.enter(run.start, |state| {
            check_format(writer.medium, size, run.start)?;
            let result = state.unmap(writer.medium, writer.write, size, run, through);
            writer
                .counters
                .add(Counter::EvictedBlocks, state.take_evicted());
            result
        })
    }

    /// Reads the state that a recording shows, or else the medium.
    #[inline(never)]
    pub fn load(&self, medium: &dyn Medium, batch: &mut Batch<'_>) -> Result<(), Failure> {
        let first = batch.lbas().start;
        self.enter(first, |state| {
            check_format(medium, batch.block_size(), first)?;
            state.recording.load(medium, batch)
        })
    }

    /// Like [`Self::load`].
    #[inline(never)]
    pub fn extent(
        &self,
        medium: &dyn Medium,
        size: BlockSize,
        run: Range<u64>,
    ) -> Result<Extent, Sense> {
        let mut state = self.state.lock();
        check_format(medium, size, run.start)?;
        state.recording.extent(medium, size, run)
    }

    /// Makes those writes to `run` durable that had ended when the command came, or only says so.
    #[inline(never)]
    pub fn flush(
        &self,
        size: BlockSize,
        run: Range<u64>,
        arrived: Tick,
        is_honoured: bool,
    ) -> Result<(), Sense> {
        let flushed = self.enter(run.start, |state| {
            if is_honoured {
                state.dirty.flush(size, &run, arrived);
            }
            state.recording.note_flush(run, arrived, is_honoured);
            Ok(())
        });
        flushed.map_err(|failure| failure.sense)
    }

    /// All changes since `begun` are one volatile write of `run`, which no cut may tear.
    pub fn note_atomic(&self, size: BlockSize, run: Range<u64>, begun: Tick) {
        let times = begun..Tick::now();
        self.with_state(|state| state.dirty.note_atomic(size, run, times));
    }

    /// No older version outlasts `erase`.
    pub fn format(&self, erase: &mut dyn FnMut() -> Result<(), Sense>) -> Result<(), Sense> {
        self.with_state(|state| {
            erase()?;
            state.dirty.flush_all();
            state.recording.fail(Reason::Formatted);
            Ok(())
        })
    }

    /// The write pointers of a state follow from its writes, so those must lie where they belong.
    pub fn note_misplaced_block(&self) {
        self.with_state(|state| {
            if state.recording.has_zones() {
                state.recording.fail(Reason::Misplaced);
            }
        });
    }

    /// Writes out the blocks that a rule is about to damage, so that the damage stays.
    pub fn note_damage(&self, size: BlockSize, run: Range<u64>) {
        self.with_state(|state| {
            state.dirty.flush(size, &run, Tick::AFTER_ALL);
            state.recording.fail(Reason::Damaged);
        });
    }
}

/// A command that began before a format must not bring its block size into the cache.
#[inline]
fn check_format(medium: &dyn Medium, size: BlockSize, lba: u64) -> Result<(), Failure> {
    match medium.geometry() {
        Ok(geometry) if geometry.block_size == size => Ok(()),
        _ => Err(Failure::new(lba, ERASED)),
    }
}

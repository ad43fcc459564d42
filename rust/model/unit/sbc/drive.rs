// SPDX-License-Identifier: GPL-2.0

//! What all queues share of a unit with blocks, besides the blocks.

use core::ops::{DerefMut, Range};
use core::sync::atomic::{
    AtomicU64, AtomicU8,
    Ordering::{AcqRel, Acquire, Relaxed, Release},
};

use super::defects::GrownDefects;
use super::log_counters::LogCounters;
use super::marks::Marks;
use super::power::PowerCondition;
use super::scan::BackgroundScan;
use super::shape::{Shape, SharedShape};
use crate::model::invariant;
use crate::model::link::Reset;
use crate::model::platform::{Lock, LockClass, NoMemory, Platform, Shared};
use crate::model::scsi::pi::PiType;
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::settings::{DeviceSettings, Wce};
use crate::model::store::cache::WriteCache;
use crate::model::unit::spc::mode::{Mode, ModeValues};
use crate::model::unit::spc::{exceptions, Attention, PrimaryState};
use crate::model::unit::zbc::Zones;
use crate::model::unit::Format;

const FORMAT_IN_PROGRESS: Sense = Sense::new(SenseKey::NOT_READY, Asc(0x04, 0x04));

/// The values are the powers of two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlockSize {
    Small = 9,
    OneKiB = 10,
    TwoKiB = 11,
    Large = 12,
}

impl BlockSize {
    pub const ALL: [Self; 4] = [Self::Small, Self::OneKiB, Self::TwoKiB, Self::Large];

    pub fn from_bytes(bytes: u64) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|size| size.bytes() as u64 == bytes)
    }

    /// Its place in [`Self::ALL`].
    #[inline]
    pub const fn index(self) -> usize {
        self as usize - Self::Small as usize
    }

    #[inline]
    fn from_index(index: usize) -> Self {
        Self::ALL[index % Self::ALL.len()]
    }

    #[inline]
    pub const fn bytes(self) -> usize {
        1 << self as u32
    }

    /// How many blocks `bytes` hold.
    #[inline]
    pub const fn blocks_in(self, bytes: u64) -> u64 {
        bytes >> self as u32
    }

    /// Turns an LBA into the number of its page.
    #[inline]
    pub const fn page_shift(self) -> u32 {
        Self::Large as u32 - self as u32
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Geometry {
    /// A multiple of 512.
    pub bytes: u64,
    pub block_size: BlockSize,
    pub pi_type: PiType,
}

/// A geometry packs into its size in bytes, whose low bits are free.
mod packed {
    pub(super) const PI_TYPE: u64 = 0x3;
    pub(super) const BLOCK_SIZE_SHIFT: u32 = 2;
    pub(super) const FORMATTING: u64 = 0x10;
    pub(super) const BYTES: u64 = !0x1f;
}

impl Geometry {
    fn of(settings: &DeviceSettings) -> Self {
        Self {
            bytes: settings.size_bytes(),
            block_size: BlockSize::from_bytes(settings.block_size.into()).unwrap_or_else(|| {
                invariant::broken("the block_size attribute took an unknown size");
                BlockSize::Small
            }),
            pi_type: settings.pi_type,
        }
    }

    #[inline]
    pub fn blocks(&self) -> u64 {
        self.block_size.blocks_in(self.bytes)
    }

    pub fn format(&self) -> Format {
        Format {
            block_size: self.block_size.bytes() as u32,
            pi_type: self.pi_type,
        }
    }

    /// The blocks that a command names, if they all exist.
    #[inline]
    pub(super) fn run(&self, lba: u64, blocks: u64) -> Result<Range<u64>, Sense> {
        match lba.checked_add(blocks) {
            Some(end) if end <= self.blocks() => Ok(lba..end),
            _ => Err(Sense::illegal(Asc::LBA_OUT_OF_RANGE)),
        }
    }

    fn pack(self) -> u64 {
        let size = self.block_size.index() as u64;
        self.bytes | (size << packed::BLOCK_SIZE_SHIFT) | self.pi_type as u64
    }

    #[inline]
    fn unpack(word: u64) -> Self {
        Self {
            bytes: word & packed::BYTES,
            block_size: BlockSize::from_index((word >> packed::BLOCK_SIZE_SHIFT) as usize),
            pi_type: PiType::from_number(word & packed::PI_TYPE).unwrap_or(PiType::Type0),
        }
    }
}

/// Reads and writes only read it, but for the counters that each lane has to itself.
pub struct BlockDrive<P: Platform> {
    pub(super) primary: PrimaryState,
    geometry: AtomicU64,
    /// The block size that MODE SELECT chose for the next FORMAT UNIT.
    next_block_size: AtomicU8,
    shape: SharedShape,
    pub(super) power: PowerCondition,
    pub(super) grown_defects: GrownDefects,
    pub(super) marks: Marks,
    pub(super) scan: BackgroundScan,
    pub(super) counters: LogCounters<P>,
    zones: Option<P::Lock<Zones<P>>>,
}

impl<P: Platform> BlockDrive<P> {
    /// On the heap, since a unit is built by value and a kernel's stack is small.
    /// Its logs leave out the reads and writes of the queues from `counted_queues` on.
    #[inline(never)]
    pub fn new(
        settings: &DeviceSettings,
        counted_queues: usize,
    ) -> Result<P::Shared<Self>, NoMemory> {
        let drive: P::Shared<Self> = Shared::new(Self {
            counters: LogCounters::new(counted_queues)?,
            primary: PrimaryState::default(),
            geometry: AtomicU64::new(0),
            next_block_size: AtomicU8::new(0),
            shape: SharedShape::default(),
            power: PowerCondition::default(),
            grown_defects: GrownDefects::default(),
            marks: Marks::default(),
            scan: BackgroundScan::default(),
            zones: Self::new_zones(settings)?,
        })?;
        exceptions::set_default_modes(drive.modes());
        drive.modes().set_default(Mode::EnableBackgroundScan, 1);
        drive.take_over(settings);
        drive.reset_modes(Reset::PowerOn);
        Ok(drive)
    }

    #[inline(never)]
    fn new_zones(settings: &DeviceSettings) -> Result<Option<P::Lock<Zones<P>>>, NoMemory> {
        let new = || {
            Lock::new(
                Zones::new(settings, &Geometry::of(settings))?,
                LockClass::Zones,
            )
        };
        settings.zones.is_zoned().then(new).transpose()
    }

    #[inline]
    pub fn is_zoned(&self) -> bool {
        self.zones.is_some()
    }

    /// No command runs while the result lives. The caller may sleep if there are zones.
    #[inline]
    pub fn lock_zones<'a>(
        &'a self,
        cache: Option<&'a WriteCache<P>>,
    ) -> Option<impl DerefMut<Target = Zones<P>> + 'a> {
        let mut zones = self.zones.as_ref()?.lock();
        // A recording can fail where the zones cannot be locked.
        if !cache.is_some_and(WriteCache::is_replaying) {
            zones.end_state();
        }
        Some(zones)
    }

    fn take_over(&self, settings: &DeviceSettings) {
        self.geometry.store(Geometry::of(settings).pack(), Release);
        self.shape.set(settings);
        self.modes()
            .set_default(Mode::ApplicationTagOwner, settings.ato.into());
        let wce = match settings.cache.wce {
            // A file has the cache of its filesystem, which Linux must know to flush.
            Wce::Auto => settings.cache.size_mb > 0 || settings.has_backing,
            chosen => chosen == Wce::On,
        };
        self.modes().set_default(Mode::WriteCacheEnable, wce.into());
    }

    /// Takes a new size, shape, ATO and WCE. Returns false, and changes nothing, for another format
    /// or other zones.
    pub fn reconfigure(&self, settings: &DeviceSettings) -> bool {
        let geometry = Geometry::of(settings);
        let fits = geometry.format() == self.geometry().format()
            && match self.lock_zones(None) {
                Some(mut zones) => zones.reconfigure(settings, &geometry),
                None => !settings.zones.is_zoned(),
            };
        if fits {
            self.take_over(settings);
            self.marks.remove(self.geometry().blocks()..u64::MAX);
        }
        fits
    }

    /// A medium in files need not have whole mebibytes. The power is off.
    pub fn take_medium(&self, bytes: u64, is_write_protected: bool) {
        let geometry = Geometry {
            bytes,
            ..self.geometry()
        };
        self.geometry.store(geometry.pack(), Release);
        self.primary.set_write_protected(is_write_protected);
        // The files keep no marks, and may be other files than last time.
        self.marks.remove(0..u64::MAX);
    }

    #[inline]
    pub fn has_marked_blocks(&self) -> bool {
        !self.marks.is_empty()
    }

    /// The medium has room for so many bytes. Commands may be running.
    pub fn grow(&self, bytes: u64) {
        self.replace_bits(packed::BYTES, bytes);
        self.primary.raise(Attention::CapacityChanged);
    }

    /// A format and a growth can overlap, so each changes only its own part of the geometry.
    fn replace_bits(&self, mask: u64, bits: u64) {
        let replace = |word| Some((word & !mask) | (bits & mask));
        // The closure never refuses.
        let _ = self.geometry.fetch_update(Release, Relaxed, replace);
    }

    pub fn shape(&self) -> Shape {
        self.shape.get(self.geometry().block_size)
    }

    pub fn is_write_protected(&self) -> bool {
        self.primary.check_writable().is_err()
    }

    pub fn reset(&self, reset: Reset) {
        if reset == Reset::PowerOn {
            self.power.power_on();
        }
        self.reset_modes(reset);
    }

    fn reset_modes(&self, reset: Reset) {
        self.set_next_block_size(self.geometry().block_size);
        self.primary.reset(reset);
    }

    pub fn primary(&self) -> &PrimaryState {
        &self.primary
    }

    #[inline]
    pub fn modes(&self) -> &ModeValues {
        &self.primary.modes
    }

    pub fn geometry(&self) -> Geometry {
        Geometry::unpack(self.geometry.load(Acquire))
    }

    /// Fails during a FORMAT UNIT or a SANITIZE.
    #[inline]
    pub fn steady_geometry(&self) -> Result<Geometry, Sense> {
        let word = self.geometry.load(Acquire);
        if word & packed::FORMATTING != 0 {
            return Err(FORMAT_IN_PROGRESS);
        }
        Ok(Geometry::unpack(word))
    }

    /// The geometry for a command that needs the medium. An idle or standby unit becomes active.
    #[inline]
    pub(super) fn ready(&self) -> Result<Geometry, Sense> {
        self.power.wake()?;
        self.steady_geometry()
    }

    /// The geometry for a command that changes the medium.
    pub(super) fn writable(&self) -> Result<Geometry, Sense> {
        let geometry = self.ready()?;
        self.primary.check_writable().map(|()| geometry)
    }

    pub(super) fn next_block_size(&self) -> BlockSize {
        BlockSize::from_index(self.next_block_size.load(Relaxed).into())
    }

    pub(super) fn set_next_block_size(&self, size: BlockSize) {
        self.next_block_size.store(size.index() as u8, Relaxed);
    }

    /// Keeps new commands out while `erase` runs.
    pub(super) fn reformat(
        &self,
        change: impl FnOnce(Geometry) -> Geometry,
        erase: impl FnOnce(Format) -> Result<(), Sense>,
    ) -> Result<(), Sense> {
        let word = self.geometry.fetch_or(packed::FORMATTING, AcqRel);
        if word & packed::FORMATTING != 0 {
            return Err(FORMAT_IN_PROGRESS);
        }
        let old = Geometry::unpack(word);
        let new = change(old);
        let result = erase(new.format());
        let outcome = result.map_or(old, |()| new);
        if outcome != old {
            self.primary.raise(Attention::CapacityChanged);
        }
        self.replace_bits(!packed::BYTES, outcome.pack());
        result
    }
}

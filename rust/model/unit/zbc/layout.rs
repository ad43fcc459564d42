// SPDX-License-Identifier: GPL-2.0

//! Where the zones lie: the conventional ones first, and then the sequential ones, each with a gap
//! zone behind it if its capacity is below its size.

use core::fmt;
use core::ops::Range;

use crate::model::scsi::zone::ZoneType;
use crate::model::settings::{ZoneSettings, MAX_ZONES};
use crate::model::unit::sbc::Geometry;

/// A sequential zone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Zone {
    /// Gap zones have no number of their own.
    pub index: usize,
    /// Those that can be written.
    pub blocks: Range<u64>,
}

/// Lengths are in logical blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ZoneLayout {
    blocks: u64,
    /// The power of two from one zone's start to the next.
    size_shift: u32,
    capacity: u64,
    conventional: u64,
    /// The power of two of a physical block.
    granularity_shift: u32,
}

impl ZoneLayout {
    pub fn of(settings: &ZoneSettings, geometry: &Geometry, physical_block_size: u32) -> Self {
        let blocks_in = |bytes| geometry.block_size.blocks_in(bytes).max(1);
        Self {
            blocks: geometry.blocks(),
            size_shift: blocks_in(u64::from(settings.size_mb) << 20).trailing_zeros(),
            capacity: blocks_in(u64::from(settings.writable_mb()) << 20),
            conventional: settings.conventional.into(),
            granularity_shift: blocks_in(physical_block_size.into()).trailing_zeros(),
        }
    }

    /// As it prints.
    pub fn numbers(&self) -> [u64; 4] {
        [
            self.size(),
            self.capacity,
            self.conventional,
            self.granularity(),
        ]
    }

    /// The reverse of [`Self::numbers`]. `None` if no disk of so many `blocks` has them.
    pub fn from_numbers(blocks: u64, numbers: [u64; 4]) -> Option<Self> {
        let [size, capacity, conventional, granularity] = numbers;
        let layout = Self {
            blocks,
            size_shift: size.trailing_zeros(),
            capacity,
            conventional,
            granularity_shift: granularity.trailing_zeros(),
        };
        let is_sound = size.is_power_of_two()
            && granularity.is_power_of_two()
            && (granularity..=size).contains(&capacity)
            && (capacity | blocks) & (granularity - 1) == 0
            && size <= blocks.min(u32::MAX.into())
            && layout.count() <= MAX_ZONES as usize
            && conventional < layout.count() as u64;
        is_sound.then_some(layout)
    }

    pub fn blocks(&self) -> u64 {
        self.blocks
    }

    /// From one zone's start to the next, with the gap.
    pub fn size(&self) -> u64 {
        1 << self.size_shift
    }

    pub fn capacity(&self) -> u64 {
        self.capacity
    }

    pub fn conventional(&self) -> u64 {
        self.conventional
    }

    /// What a write pointer moves by.
    pub fn granularity(&self) -> u64 {
        1 << self.granularity_shift
    }

    pub fn round_down(&self, lba: u64) -> u64 {
        lba & !(self.granularity() - 1)
    }

    pub fn round_up(&self, lba: u64) -> u64 {
        self.round_down(lba + self.granularity() - 1)
    }

    pub fn has_gaps(&self) -> bool {
        self.capacity < self.size()
    }

    /// Without the gap zones.
    pub fn count(&self) -> usize {
        self.blocks.div_ceil(self.size()) as usize
    }

    /// Where the conventional zones end.
    pub fn first_sequential_lba(&self) -> u64 {
        self.conventional << self.size_shift
    }

    fn zone(&self, index: usize) -> Zone {
        let start = (index as u64) << self.size_shift;
        Zone {
            index,
            blocks: start..self.blocks.min(start + self.capacity),
        }
    }

    /// The sequential zones that `run` touches, also if only in their gaps.
    pub fn zones_in(self, run: &Range<u64>) -> impl Iterator<Item = Zone> + Clone {
        let first = (run.start >> self.size_shift).max(self.conventional);
        let end = run.end.min(self.blocks).div_ceil(self.size());
        (first as usize..end as usize).map(move |index| self.zone(index))
    }

    pub fn sequential_zones(self) -> impl Iterator<Item = Zone> + Clone {
        self.zones_in(&(0..self.blocks))
    }

    /// `None` in a conventional zone, in a gap and past the end.
    pub fn sequential_zone_at(&self, lba: u64) -> Option<Zone> {
        let zone = self.zones_in(&(lba..lba.saturating_add(1))).next();
        zone.filter(|zone| zone.blocks.contains(&lba))
    }

    pub fn zone_starting_at(&self, lba: u64) -> Option<Zone> {
        self.sequential_zone_at(lba)
            .filter(|zone| zone.blocks.start == lba)
    }

    /// The zone of any type that has `lba`, which lies on the medium.
    pub(super) fn extent_at(&self, lba: u64) -> (ZoneType, Range<u64>) {
        let writable = self.zone((lba >> self.size_shift) as usize).blocks;
        let end = self.blocks.min(writable.start + self.size());
        if lba < self.first_sequential_lba() {
            (ZoneType::Conventional, writable.start..end)
        } else if lba < writable.end {
            (ZoneType::SequentialWriteRequired, writable)
        } else {
            (ZoneType::Gap, writable.end..end)
        }
    }

    /// What a flush of `run` writes out. A zone reaches the medium in order, and in physical blocks.
    pub fn widen_flush(&self, run: Range<u64>) -> Range<u64> {
        let zone = self.sequential_zone_at(run.start);
        let start = zone.map_or(run.start, |zone| zone.blocks.start);
        match run.end > self.first_sequential_lba() && !run.is_empty() {
            true => start..self.round_up(run.end),
            false => run,
        }
    }
}

impl fmt::Display for ZoneLayout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [size, capacity, conventional, granularity] = self.numbers();
        write!(f, "{size} {capacity} {conventional} {granularity}")
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The attributes that make a disk a host-managed zoned one.

use core::fmt;

use super::{DeviceAttribute, DeviceSettings, DeviceType};
use crate::model::invariant;
use crate::model::text::{mebibytes, Accepts};

/// Linux counts the sectors of a zone in 32 bits.
const MAX_ZONE_MB: u32 = 1 << 20;
pub const MAX_ZONES: u32 = 1 << 20;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ZoneSettings {
    /// Zero for a disk without zones.
    pub size_mb: u32,
    /// Zero for all of the zone.
    pub capacity_mb: u32,
    pub conventional: u32,
    /// Zero sets no limit.
    pub max_open: u16,
}

impl ZoneSettings {
    pub fn is_zoned(&self) -> bool {
        self.size_mb > 0
    }

    /// What can be written of a sequential zone.
    pub fn writable_mb(&self) -> u32 {
        match self.capacity_mb {
            0 => self.size_mb,
            capacity => capacity,
        }
    }
}

/// Attributes that do not go together. They can be written in any order, so only the power asks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ZoneProblem {
    NoZoneSize,
    LargerThanDisk,
    TooManyZones,
    CapacityOverSize,
    NoSequentialZone,
    ShortZoneWithGaps,
    Misaligned,
    AtomicWrites,
}

impl fmt::Display for ZoneProblem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoZoneSize => {
                "zone_capacity_mb, conventional_zones and max_open_zones need zone_size_mb"
            }
            Self::LargerThanDisk => "zone_size_mb must not be over size_mb",
            Self::TooManyZones => {
                return write!(f, "size_mb / zone_size_mb is over {MAX_ZONES} zones");
            }
            Self::CapacityOverSize => "zone_capacity_mb must not be over zone_size_mb",
            Self::NoSequentialZone => "conventional_zones must leave a sequential zone",
            Self::ShortZoneWithGaps => {
                "size_mb must be whole zones if zone_capacity_mb is below zone_size_mb"
            }
            Self::Misaligned => "lowest_aligned must be 0 with zone_size_mb",
            Self::AtomicWrites => "atomic_blocks must be 0 with zone_size_mb",
        })
    }
}

fn zone_size(word: &str) -> Result<u32, Accepts> {
    let size = mebibytes(word).filter(|&size| size <= MAX_ZONE_MB.into());
    size.filter(|&size| size == 0 || size.is_power_of_two())
        .map(|size| size as u32)
        .ok_or(Accepts::Described("0, or a power of two up to 1048576"))
}

impl DeviceSettings {
    pub fn check_zones(&self) -> Result<(), ZoneProblem> {
        use ZoneProblem::*;
        let zones = &self.zones;
        if !zones.is_zoned() {
            let is_unused = *zones == ZoneSettings::default();
            return is_unused.then_some(()).ok_or(NoZoneSize);
        }
        let size_mb = u64::from(zones.size_mb);
        let count = self.size_mb.div_ceil(size_mb);
        let has_gaps = zones.writable_mb() < zones.size_mb;
        let problems = [
            (size_mb > self.size_mb, LargerThanDisk),
            (count > MAX_ZONES.into(), TooManyZones),
            (zones.capacity_mb > zones.size_mb, CapacityOverSize),
            (count <= zones.conventional.into(), NoSequentialZone),
            // sd takes every zone of such a disk to have the full size.
            (
                has_gaps && count * size_mb > self.size_mb,
                ShortZoneWithGaps,
            ),
            (self.shape.lowest_aligned > 0, Misaligned),
            (self.shape.atomic_blocks > 0, AtomicWrites),
        ];
        let found = problems.into_iter().find(|&(holds, _)| holds);
        found.map_or(Ok(()), |(_, problem)| Err(problem))
    }

    pub(super) fn set_zones(
        &mut self,
        attribute: DeviceAttribute,
        word: &str,
    ) -> Result<(), Accepts> {
        use DeviceAttribute as A;
        let up_to = |most: u32| Accepts::number(word, 0, most.into()).map(|it| it as u32);
        let mut new = self.zones;
        match attribute {
            A::ZoneSizeMb => new.size_mb = zone_size(word)?,
            A::ZoneCapacityMb => {
                new.capacity_mb = Accepts::mebibytes(word, 0, MAX_ZONE_MB.into())? as u32
            }
            A::ConventionalZones => new.conventional = up_to(MAX_ZONES - 1)?,
            A::MaxOpenZones => new.max_open = up_to(u16::MAX.into())? as u16,
            _ => invariant::broken("an attribute was taken for one of the zones"),
        }
        if self.device_type != DeviceType::Disk && new != ZoneSettings::default() {
            return Err(Accepts::Described("only 0 unless type is disk"));
        }
        self.zones = new;
        Ok(())
    }
}

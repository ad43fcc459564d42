// SPDX-License-Identifier: GPL-2.0

//! The write pointers of all sequential zones.

use core::fmt;
use core::ops::Range;

use super::{Zone, ZoneLayout};
use crate::model::platform::{NoMemory, Platform, Vector};

pub struct WritePointers<P: Platform> {
    layout: ZoneLayout,
    /// For each zone, the blocks below its pointer.
    written: P::Vec<u32>,
}

impl<P: Platform> WritePointers<P> {
    /// All zones are empty.
    pub fn new(layout: ZoneLayout) -> Result<Self, NoMemory> {
        let written = Vector::filled(layout.count(), 0)?;
        Ok(Self { layout, written })
    }

    pub fn try_clone(&self) -> Result<Self, NoMemory> {
        let mut copy = Self::new(self.layout)?;
        let pairs = copy.written.iter_mut().zip(self.written.iter());
        pairs.for_each(|(to, from)| *to = *from);
        Ok(copy)
    }

    pub fn layout(&self) -> ZoneLayout {
        self.layout
    }

    pub fn of(&self, zone: &Zone) -> u64 {
        let written = self.written.get(zone.index).copied();
        zone.blocks.start + u64::from(written.unwrap_or(0))
    }

    /// `lba` lies in the zone, or at its end.
    pub fn set(&mut self, zone: &Zone, lba: u64) {
        if let Some(written) = self.written.get_mut(zone.index) {
            *written = (lba - zone.blocks.start) as u32;
        }
    }

    /// `run` has been written. No pointer passes over a block that is not.
    pub fn advance(&mut self, run: Range<u64>) {
        for zone in self.layout.zones_in(&run) {
            if run.contains(&self.of(&zone)) {
                self.set(&zone, run.end.min(zone.blocks.end));
            }
        }
    }

    /// The zone of `lba` has nothing from there on.
    pub fn rewind(&mut self, lba: u64) {
        if let Some(zone) = self.layout.sequential_zone_at(lba) {
            self.set(&zone, lba.min(self.of(&zone)));
        }
    }

    /// `layout` has as many zones as the old one.
    pub(super) fn reset_all(&mut self, layout: ZoneLayout) {
        self.layout = layout;
        self.written.fill(0);
    }

    /// The zones that are not empty, with their pointers.
    pub fn written_zones(&self) -> impl Iterator<Item = (Zone, u64)> + '_ {
        let zones = self.layout.sequential_zones();
        zones.filter_map(|zone| {
            let pointer = self.of(&zone);
            (pointer > zone.blocks.start).then_some((zone, pointer))
        })
    }

    /// A line for each zone that is not empty.
    pub fn show(&self, out: &mut (impl fmt::Write + ?Sized)) -> fmt::Result {
        self.written_zones().try_for_each(|(zone, pointer)| {
            P::relax();
            let start = zone.blocks.start;
            writeln!(out, "pointer {start} {}", pointer - start)
        })
    }
}

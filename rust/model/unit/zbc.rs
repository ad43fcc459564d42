// SPDX-License-Identifier: GPL-2.0

//! The zones of a host-managed disk (ZBC-2), and what they allow.
//!
//! Nothing here touches a block; `sbc::zoned` does. A zone keeps only its write pointer through a
//! loss of power, and is full when that stands at its end. The [`Zones`] are locked for the whole
//! run of a command, so a pointer and the blocks below it always change together.

mod access;
mod layout;
mod open;
mod pointers;
mod report;

pub use layout::{Zone, ZoneLayout};
pub use pointers::WritePointers;
pub use report::Report;

use core::mem;

use super::sbc::Geometry;
use crate::model::platform::{NoMemory, Platform};
use crate::model::scsi::sense::Sense;
use crate::model::scsi::zone::ZoneCondition;
use crate::model::settings::{DeviceSettings, ZoneSettings};
use open::{OpenZones, Opening};

pub const PERIPHERAL_TYPE: u8 = 0x14;
/// The version descriptor.
pub const ZBC2: u16 = 0x0660;

pub struct Zones<P: Platform> {
    settings: ZoneSettings,
    physical_block_size: u32,
    pub pointers: WritePointers<P>,
    /// The medium's own pointers, while those of a recording's state are shown.
    hidden: Option<WritePointers<P>>,
    open: OpenZones<P>,
}

impl<P: Platform> Zones<P> {
    /// All are empty.
    pub fn new(settings: &DeviceSettings, geometry: &Geometry) -> Result<Self, NoMemory> {
        let physical_block_size = settings.shape.physical_block_size;
        let layout = ZoneLayout::of(&settings.zones, geometry, physical_block_size);
        Ok(Self {
            settings: settings.zones,
            physical_block_size,
            pointers: WritePointers::new(layout)?,
            hidden: None,
            open: OpenZones::new(layout.count(), settings.zones.max_open)?,
        })
    }

    /// Takes a new size and a new limit, while the power is off. Returns false, and changes
    /// nothing, if the zones would lie elsewhere.
    #[inline(never)]
    pub fn reconfigure(&mut self, settings: &DeviceSettings, geometry: &Geometry) -> bool {
        let places = |it: &ZoneSettings| (it.size_mb, it.writable_mb(), it.conventional);
        if places(&settings.zones) != places(&self.settings) {
            return false;
        }
        let Ok(mut new) = Self::new(settings, geometry) else {
            return false;
        };
        for (zone, pointer) in self.pointers.written_zones() {
            new.pointers.advance(zone.blocks.start..pointer);
        }
        *self = new;
        true
    }

    /// The medium has been erased, and may have other blocks now.
    pub fn format(&mut self, geometry: &Geometry) {
        self.hidden = None;
        self.open.close_all();
        let layout = ZoneLayout::of(&self.settings, geometry, self.physical_block_size);
        self.pointers.reset_all(layout);
    }

    pub fn layout(&self) -> ZoneLayout {
        self.pointers.layout()
    }

    /// `None` if there is no limit.
    pub fn max_open(&self) -> Option<u16> {
        Some(self.settings.max_open).filter(|&most| most > 0)
    }

    pub fn condition(&self, zone: &Zone) -> ZoneCondition {
        let pointer = self.pointers.of(zone);
        match self.open.get(zone.index) {
            _ if pointer == zone.blocks.end => ZoneCondition::Full,
            Some(Opening::Implicit) => ZoneCondition::ImplicitlyOpened,
            Some(Opening::Explicit) => ZoneCondition::ExplicitlyOpened,
            None if pointer == zone.blocks.start => ZoneCondition::Empty,
            None => ZoneCondition::Closed,
        }
    }

    /// Whether a write or an action can have the zone open. A full one needs nothing.
    pub fn check_resources(&self, zone: &Zone) -> Result<(), Sense> {
        match self.condition(zone) {
            ZoneCondition::Empty | ZoneCondition::Closed => self.open.check_room(1),
            _ => Ok(()),
        }
    }

    /// The blocks of `zone` below `end` are written. [`Self::check_resources`] has passed.
    pub fn advance(&mut self, zone: &Zone, end: u64) {
        if self.open.get(zone.index) != Some(Opening::Explicit) {
            self.open.open(zone.index, Opening::Implicit);
        }
        self.pointers.advance(zone.blocks.start..end);
        if end == zone.blocks.end {
            self.close(zone);
        }
    }

    pub fn open(&mut self, zone: &Zone) -> Result<(), Sense> {
        self.check_resources(zone)?;
        if self.condition(zone) != ZoneCondition::Full {
            self.open.open(zone.index, Opening::Explicit);
        }
        Ok(())
    }

    /// Opens all closed zones, or none.
    pub fn open_all(&mut self) -> Result<(), Sense> {
        let is_closed = |this: &Self, zone: &Zone| this.condition(zone) == ZoneCondition::Closed;
        let all = self.layout().sequential_zones();
        let closed = all.clone().filter(|zone| is_closed(self, zone));
        self.open.check_room(closed.count())?;
        for zone in all {
            if is_closed(self, &zone) {
                self.open.open_over_limit(zone.index, Opening::Explicit);
            }
        }
        self.open.close_excess();
        Ok(())
    }

    pub fn close(&mut self, zone: &Zone) {
        self.open.close(zone.index);
    }

    pub fn close_all(&mut self) {
        self.open.close_all();
    }

    /// Shows the pointers of a recording's state. No zone is open in one.
    pub fn show_state(&mut self, pointers: WritePointers<P>) {
        let before = mem::replace(&mut self.pointers, pointers);
        self.hidden.get_or_insert(before);
        self.close_all();
    }

    /// The state that is shown has become the medium.
    pub fn keep_state(&mut self) {
        self.hidden = None;
    }

    /// Goes back to the medium's own pointers.
    pub fn end_state(&mut self) {
        if let Some(own) = self.hidden.take() {
            self.pointers = own;
            self.close_all();
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The attributes of a unit, which all its paths show.

use core::fmt;

use super::backing::BackingState;
use super::Target;
use crate::model::platform::{NoMemory, Platform};
use crate::model::settings::{DeviceAttribute, DeviceSettings, SettingError};
use crate::model::store::backing::MediumError;
use crate::model::text::Keyword;
use crate::model::topology::identity::Names;
use crate::model::unit::nexus::PortSet;
use crate::model::unit::Format;

pub struct UnitState<P: Platform> {
    /// Its link and port settings are not used.
    pub(super) settings: DeviceSettings,
    pub(super) backing: BackingState<P>,
    /// The unit has power while one of its ports is plugged in.
    pub(super) plugged: PortSet,
    /// How many blocks a cut has cost, until the last port is unplugged.
    pub(super) lost_blocks: Option<u64>,
}

impl<P: Platform> UnitState<P> {
    pub(super) fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            settings: DeviceSettings::default(),
            backing: BackingState::new()?,
            plugged: PortSet::default(),
            lost_blocks: None,
        })
    }

    pub fn settings(&self) -> &DeviceSettings {
        &self.settings
    }

    pub fn is_powered(&self) -> bool {
        !self.plugged.is_empty()
    }

    pub(super) fn take_format(&mut self, format: Format) {
        self.settings.block_size = format.block_size;
        self.settings.pi_type = format.pi_type;
        // The physical block may have fewer logical ones now. Their number is a power of two.
        self.settings.shape.lowest_aligned &= (self.settings.blocks_in_physical_block() - 1) as u16;
    }
}

impl<P: Platform> Target<P> {
    /// What INQUIRY reports, or will report when the power is on.
    pub fn names(&self) -> Names {
        Names::new(&self.state().settings, self.serial)
    }

    pub fn set<'a>(
        &self,
        attribute: DeviceAttribute,
        text: &'a [u8],
    ) -> Result<(), SettingError<'a>> {
        let mut state = self.state();
        let mut settings = state.settings;
        settings.set(attribute, text)?;
        let grows = state.is_powered() && attribute == DeviceAttribute::SizeMb;
        if grows {
            self.grow(&state.settings, settings.size_mb)?;
        } else if state.is_powered() && attribute.needs_power_off() {
            return Err(SettingError::UnitPowered {
                attribute: attribute.word(),
            });
        }
        state.backing.note_write(attribute, text, &mut settings);
        let shapes_unit = attribute.needs_power_off() && !attribute.is_name() && !grows;
        if shapes_unit && settings != state.settings {
            self.outdate_unit();
        }
        if state.is_powered() && settings.shape.read_only != state.settings.shape.read_only {
            self.set_read_only(settings.shape.read_only);
        }
        state.settings = settings;
        self.task_set.configure(settings.queue);
        self.cache.configure(settings.cache);
        self.unit()
            .inspect(|unit| unit.primary().exceptions.configure(settings.health));
        if let Some(shelf) = self.unit().as_ref().and_then(|unit| unit.shelf()) {
            shelf.configure(&settings);
        }
        if attribute == DeviceAttribute::Seed {
            self.reseed(settings.seed);
        }
        Ok(())
    }

    pub(super) fn reseed(&self, seed: u64) {
        self.faults.reseed(seed);
        self.task_set.reseed(seed);
        self.cache.reseed(seed);
    }

    pub fn show_backing(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        self.state().backing.show(out)
    }

    /// Lends `tell` the sentence that says why the files were refused.
    pub fn explain<R>(&self, error: &MediumError, tell: impl FnOnce(&dyn fmt::Display) -> R) -> R {
        let state = self.state();
        let sentence = error.about(state.backing.path());
        tell(&sentence)
    }
}

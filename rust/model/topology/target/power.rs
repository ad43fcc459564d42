// SPDX-License-Identifier: GPL-2.0

//! A unit's power. It comes with the first port that is plugged in, and goes with the last.

use core::sync::atomic::Ordering::Relaxed;

use super::{PowerOnError, Target, UnitState};
use crate::model::link::Reset;
use crate::model::platform::{NoMemory, Platform};
use crate::model::settings::{DeviceSettings, DeviceType, PowerLoss};
use crate::model::unit::files::MediumFiles;
use crate::model::unit::nexus::{PortIndex, PortSet};
use crate::model::unit::task_set::Order;
use crate::model::unit::Unit;

fn check_shape(settings: &DeviceSettings) -> Result<(), PowerOnError> {
    // Files can bring a size and zones of their own, and their opening asks then.
    if !settings.has_backing {
        settings.check_zones().map_err(PowerOnError::Zones)?;
    }
    let is_aligned = settings.is_aligned_within_physical_block();
    is_aligned.then_some(()).ok_or(PowerOnError::Misaligned)
}

impl<P: Platform> Target<P> {
    /// Turns the unit on unless it is on. `connect` makes the path's lanes, and is the last thing
    /// that can fail. `name` is for the log.
    pub fn plug<R>(
        &self,
        port: PortIndex,
        name: &[u8],
        connect: impl FnOnce(&DeviceSettings, &P::Shared<Unit<P>>) -> Result<R, NoMemory>,
    ) -> Result<R, PowerOnError> {
        let mut state = self.state();
        let connected = match self.unit().filter(|_| state.is_powered()) {
            Some(_) if self.power_was_cut() => return Err(PowerOnError::BeingCut),
            Some(unit) => connect(&state.settings, &unit)?,
            None => self.power_on(&mut state, name, connect)?,
        };
        state.plugged = state.plugged.with(port);
        Ok(connected)
    }

    fn power_on<R>(
        &self,
        state: &mut UnitState<P>,
        name: &[u8],
        connect: impl FnOnce(&DeviceSettings, &P::Shared<Unit<P>>) -> Result<R, NoMemory>,
    ) -> Result<R, PowerOnError> {
        let mut settings = state.settings;
        // Also first, so that no file is made in vain. A file can only bring a larger block.
        check_shape(&settings)?;
        let files = state.backing.open(&mut settings, self.serial);
        let mut files = files.map_err(PowerOnError::Refused)?;
        let started = self.start(state, &settings, &mut files, name, connect);
        if let Some(files) = files {
            files.abandon();
        }
        started
    }

    /// Takes the files if it succeeds.
    // Out of line, so that its locals are not under the deep frames that open a medium's files.
    #[inline(never)]
    fn start<R>(
        &self,
        state: &mut UnitState<P>,
        settings: &DeviceSettings,
        files: &mut Option<MediumFiles<P>>,
        name: &[u8],
        connect: impl FnOnce(&DeviceSettings, &P::Shared<Unit<P>>) -> Result<R, NoMemory>,
    ) -> Result<R, PowerOnError> {
        check_shape(settings)?;
        let reservations =
            (files.as_ref()).map(|it| state.backing.open_reservations(it, settings.device_type));
        let reservations = reservations.transpose().map_err(PowerOnError::Refused)?;
        if files.is_some() {
            self.outdate_unit();
        }
        let unit = self.unit_for(settings, name)?;
        self.cache.power_on(state.settings.cache)?;
        let connected = connect(settings, &unit).inspect_err(|_| self.cache.free())?;
        if let Some(files) = files.take() {
            unit.attach(files);
        }
        state.settings = *settings;
        state.backing.note_power_on();
        unit.primary().exceptions.configure(settings.health);
        unit.primary().set_read_only(settings.shape.read_only);
        unit.reset(Reset::PowerOn);
        self.reseed(settings.seed);
        self.task_set.power_on(match settings.device_type {
            DeviceType::Tape => Order::Arrival,
            DeviceType::Disk | DeviceType::Array | DeviceType::Enclosure => Order::Any,
        });
        self.install(unit);
        if let Some(file) = reservations {
            self.ports.reservations.attach(file);
        }
        self.power_was_cut.store(false, Relaxed);
        Ok(connected)
    }

    /// The caller has disconnected the path. After a cut, the first port to go applies
    /// `power_loss`, and each gets the number of blocks that lost a write. `name` is for the log.
    pub fn unplug(&self, port: PortIndex, name: &[u8]) -> Option<u64> {
        let mut state = self.state();
        state.plugged = state.plugged.without(port);
        if self.power_was_cut() && state.lost_blocks.is_none() {
            self.wait_for_running(PortSet::ALL);
            state.lost_blocks = Some(self.power_off(state.settings.cache.power_loss, name));
        }
        if state.is_powered() {
            return state.lost_blocks;
        }
        if state.lost_blocks.is_none() {
            self.power_off(PowerLoss::Keep, name);
        }
        self.power_was_cut.store(false, Relaxed);
        state.lost_blocks.take()
    }

    /// Closes the medium's files, and returns the number of blocks that lost a write.
    fn power_off(&self, loss: PowerLoss, name: &[u8]) -> u64 {
        let Some(unit) = self.unit() else {
            return 0;
        };
        let lost = unit.medium().map_or(0, |medium| {
            let mut zones = unit.lock_zones(&self.cache);
            let lost = (self.cache).power_off(medium, zones.as_deref_mut(), loss, name);
            // Nobody is left to take an error, but the medium logs it.
            let _ = medium.sync();
            lost
        });
        unit.detach();
        self.ports.reservations.power_off();
        lost
    }

    /// Whether a rule or a user has cut the power. No command gets through until the next power cycle.
    #[inline]
    pub fn power_was_cut(&self) -> bool {
        self.power_was_cut.load(Relaxed)
    }

    /// The unit is on. It never sleeps.
    pub fn cut_power(&self) {
        self.power_was_cut.store(true, Relaxed);
    }
}

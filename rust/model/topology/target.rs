// SPDX-License-Identifier: GPL-2.0

//! A SCSI target device: its power, and the task set, logical unit and cache behind its ports.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::model::platform::{Lock, LockClass, NoMemory, Platform, Shared};
use crate::model::settings::{DeviceSettings, PowerLoss};
use crate::model::store::cache::WriteCache;
use crate::model::unit::task_set::TaskSet;
use crate::model::unit::{Format, Unit};

struct UnitSlot<P: Platform> {
    /// Made when it is first needed.
    unit: Option<P::Shared<Unit<P>>>,
    /// Whether attributes have changed that the unit has yet to take over.
    is_outdated: bool,
}

pub struct Target<P: Platform> {
    /// Each lane of a path has its own reference to the unit, so no command takes this lock.
    slot: P::Lock<UnitSlot<P>>,
    pub task_set: TaskSet<P>,
    pub cache: WriteCache<P>,
    power_was_cut: AtomicBool,
}

impl<P: Platform> Target<P> {
    pub fn new() -> Result<Self, NoMemory> {
        let slot = UnitSlot {
            unit: None,
            is_outdated: false,
        };
        Ok(Self {
            slot: Lock::new(slot, LockClass::Target)?,
            task_set: TaskSet::new()?,
            cache: WriteCache::new()?,
            power_was_cut: AtomicBool::new(false),
        })
    }

    /// The unit that fits the settings: the old one if it can adapt. A new one takes the old one's
    /// place, and so costs its medium, only in [`Self::install`]. `name` is for the log.
    pub fn unit_for(
        &self,
        settings: &DeviceSettings,
        name: &[u8],
    ) -> Result<P::Shared<Unit<P>>, NoMemory> {
        let slot = self.slot.lock();
        match &slot.unit {
            Some(unit) if !slot.is_outdated || unit.reconfigure(settings) => Ok(unit.clone()),
            old => {
                let unit = Shared::new(Unit::new(settings)?)?;
                if old.is_some() && !settings.has_backing {
                    let name = name.escape_ascii();
                    P::log(format_args!(
                        "{name}: the changed attributes take a new, blank medium"
                    ));
                }
                Ok(unit)
            }
        }
    }

    pub fn install(&self, unit: P::Shared<Unit<P>>) {
        *self.slot.lock() = UnitSlot {
            unit: Some(unit),
            is_outdated: false,
        };
    }

    /// An attribute that shapes the unit has changed.
    pub fn outdate_unit(&self) {
        let mut slot = self.slot.lock();
        slot.is_outdated = slot.unit.is_some();
    }

    pub fn unit_is_outdated(&self) -> bool {
        self.slot.lock().is_outdated
    }

    pub fn unit(&self) -> Option<P::Shared<Unit<P>>> {
        self.slot.lock().unit.clone()
    }

    pub fn format(&self) -> Option<Format> {
        self.slot.lock().unit.as_ref()?.format()
    }

    /// Whether a rule or a user has cut the power. No command gets through until the next power cycle.
    #[inline]
    pub fn power_was_cut(&self) -> bool {
        self.power_was_cut.load(Relaxed)
    }

    pub fn cut_power(&self) {
        self.power_was_cut.store(true, Relaxed);
    }

    /// Closes the medium's files. The caller has disconnected each path. After a cut, this applies `loss` and returns the
    /// number of blocks that lost a write. `name` is for the log.
    pub fn power_off(&self, loss: PowerLoss, name: &[u8]) -> Option<u64> {
        self.task_set.stop_waiting();
        let was_cut = self.power_was_cut();
        let unit = self.unit();
        let lost = unit
            .as_ref()
            .and_then(|unit| unit.medium())
            .map_or(0, |medium| {
                let loss = if was_cut { loss } else { PowerLoss::Keep };
                let lost = self.cache.power_off(medium, loss, name);
                // Nobody is left to take an error, but the medium logs it.
                let _ = medium.sync();
                lost
            });
        if let Some(unit) = unit {
            unit.detach();
        }
        self.power_was_cut.store(false, Relaxed);
        was_cut.then_some(lost)
    }
}

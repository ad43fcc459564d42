// SPDX-License-Identifier: GPL-2.0

//! A SCSI target device: its power, and the task set and logical unit behind its ports.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::model::platform::{Lock, LockClass, NoMemory, Platform, Shared};
use crate::model::settings::DeviceSettings;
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
                if old.is_some() {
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

    pub fn format(&self) -> Option<Format> {
        self.slot.lock().unit.as_ref()?.format()
    }

    /// Whether a `power_cut` rule fired. No command gets through until the next power cycle.
    #[inline]
    pub fn power_was_cut(&self) -> bool {
        self.power_was_cut.load(Relaxed)
    }

    pub(super) fn cut_power(&self) {
        self.power_was_cut.store(true, Relaxed);
    }

    /// The caller has disconnected each path.
    pub fn power_off(&self) {
        self.task_set.stop_waiting();
        self.power_was_cut.store(false, Relaxed);
    }
}

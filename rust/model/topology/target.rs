// SPDX-License-Identifier: GPL-2.0

//! A logical unit with all that its paths share: attributes, power, task set, cache and rules.

mod backing;
mod exclusion;
mod medium;
mod power;
mod settings;

pub use backing::{EnclosureProblem, PowerOnError};
pub use settings::UnitState;

use core::ops::DerefMut;
use core::sync::atomic::AtomicBool;

use super::lane::Lanes;
use crate::model::fault::Faults;
use crate::model::platform::{Lock, LockClass, NoMemory, Platform, Shared};
use crate::model::settings::{Alua, DeviceSettings};
use crate::model::store::cache::WriteCache;
use crate::model::text::Escaped;
use crate::model::unit::nexus::{Nexus, PortIndex, PortSet, MAX_PORTS};
use crate::model::unit::port_groups::StateCause;
use crate::model::unit::ports::Ports;
use crate::model::unit::spc::mode::Mode;
use crate::model::unit::spc::Attention;
use crate::model::unit::task_set::TaskSet;
use crate::model::unit::{Format, Unit};
use exclusion::Exclusion;

struct UnitSlot<P: Platform> {
    /// Made when it is first needed.
    unit: Option<P::Shared<Unit<P>>>,
    /// Whether attributes have changed that the unit has yet to take over.
    is_outdated: bool,
}

/// By [`PortIndex`].
type PluggedLanes<P> = [Option<<P as Platform>::Shared<Lanes<P>>>; MAX_PORTS];

pub struct Target<P: Platform> {
    /// The number behind the unit's addresses.
    serial: u32,
    state: P::Lock<UnitState<P>>,
    /// Each lane of a path has its own reference to the unit, so no command takes this lock.
    slot: P::Lock<UnitSlot<P>>,
    lanes: P::Lock<PluggedLanes<P>>,
    exclusion: Exclusion<P>,
    /// The table of the device that made the unit. All paths meet its rules about the medium.
    pub(super) faults: P::Shared<Faults<P>>,
    pub ports: Ports<P>,
    pub task_set: TaskSet<P>,
    pub cache: WriteCache<P>,
    power_was_cut: AtomicBool,
}

impl<P: Platform> Target<P> {
    #[inline(never)]
    pub fn new(serial: u32, faults: P::Shared<Faults<P>>) -> Result<P::Shared<Self>, NoMemory> {
        let slot = UnitSlot {
            unit: None,
            is_outdated: false,
        };
        Shared::new(Self {
            serial,
            state: Lock::new(UnitState::new()?, LockClass::UnitSettings)?,
            slot: Lock::new(slot, LockClass::Target)?,
            lanes: Lock::new([const { None }; MAX_PORTS], LockClass::Paths)?,
            exclusion: Exclusion::new()?,
            faults,
            ports: Ports::new()?,
            task_set: TaskSet::new()?,
            cache: WriteCache::new()?,
            power_was_cut: AtomicBool::new(false),
        })
    }

    pub fn serial(&self) -> u32 {
        self.serial
    }

    /// The attributes and the power stay as they are while this is held.
    pub fn state(&self) -> impl DerefMut<Target = UnitState<P>> + '_ {
        let mut state = self.state.lock();
        // FORMAT UNIT changes two attributes behind the user's back.
        if let Some(format) = self.format().filter(|_| state.is_powered()) {
            state.take_format(format);
        }
        state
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
                if old.as_ref().is_some_and(|old| old.shelf().is_none()) && !settings.has_backing {
                    let name = Escaped(name);
                    P::log(format_args!(
                        "{name}: the changed attributes take a new, blank medium"
                    ));
                }
                Ok(unit)
            }
        }
    }

    pub fn install(&self, unit: P::Shared<Unit<P>>) {
        let mut slot = self.slot.lock();
        if !slot
            .unit
            .as_deref()
            .is_some_and(|old| core::ptr::eq(old, &*unit))
        {
            self.ports.reservations.forget_medium();
        }
        *slot = UnitSlot {
            unit: Some(unit),
            is_outdated: false,
        };
    }

    /// An attribute that shapes the unit has changed.
    fn outdate_unit(&self) {
        let mut slot = self.slot.lock();
        slot.is_outdated = slot.unit.is_some();
    }

    pub fn unit_is_outdated(&self) -> bool {
        self.slot.lock().is_outdated
    }

    pub fn unit(&self) -> Option<P::Shared<Unit<P>>> {
        self.slot.lock().unit.clone()
    }

    fn format(&self) -> Option<Format> {
        self.slot.lock().unit.as_ref()?.format()
    }

    pub fn raise(&self, ports: PortSet, attention: Attention) {
        if let Some(unit) = self.unit() {
            unit.primary().raise_on(ports, attention);
        }
    }

    /// `None` if the unit has all the ports that it can have.
    pub fn add_port(&self) -> Option<PortIndex> {
        self.ports.groups.add_port()
    }

    /// The port is not plugged in.
    pub fn remove_port(&self, port: PortIndex) {
        let was_asymmetric = self.ports.groups.is_asymmetric();
        self.ports.groups.remove_port(port);
        self.announce_groups(was_asymmetric);
    }

    /// An implicit change of a port's access state.
    pub fn set_alua(&self, port: PortIndex, state: Alua) {
        let was_asymmetric = self.ports.groups.is_asymmetric();
        // The state that a port starts with has no cause.
        let cause = match self.ports.nexuses().any(|nexus| nexus.port == port) {
            true => StateCause::Implicit,
            false => StateCause::None,
        };
        if self.ports.groups.set(port, state, cause) {
            self.announce_groups(was_asymmetric);
        }
    }

    fn announce_groups(&self, was_asymmetric: bool) {
        match (was_asymmetric, self.ports.groups.is_asymmetric()) {
            (false, false) => {}
            (true, true) => self.raise(PortSet::ALL, Attention::AccessStateChanged),
            _ => self.raise(PortSet::ALL, Attention::InquiryDataChanged),
        }
    }

    pub(super) fn add_path(&self, nexus: Nexus, lanes: P::Shared<Lanes<P>>) {
        self.lanes.lock()[nexus.port.index()] = Some(lanes);
        self.ports.plug(nexus);
        if let Some(unit) = self.unit() {
            let is_shared = self.ports.groups.has_several_ports();
            let primary = unit.primary();
            primary
                .modes
                .adopt_default(Mode::TaskAbortedStatus, is_shared.into());
            primary.begin_nexus(nexus.port);
        }
    }

    pub(super) fn remove_path(&self, port: PortIndex) {
        self.task_set.stop_waiting(port);
        self.ports.unplug(port);
        self.allow_removal_for(port);
        self.lanes.lock()[port.index()] = None;
    }

    /// The cable of `port` has been pulled, and it has no commands left.
    pub(super) fn lose_nexus(&self, port: PortIndex) {
        self.ports.reservations.lose_nexus(port);
        self.allow_removal_for(port);
        self.raise(PortSet::of(port), Attention::NexusLoss);
    }

    /// When it returns, no earlier command of `ports` can touch the medium. Returns whether some
    /// are due now, to end with a status. The caller holds no lane.
    pub(super) fn abort_tasks_of(&self, ports: PortSet) -> bool {
        let Some(unit) = self.unit() else {
            return false;
        };
        let primary = unit.primary();
        let mut any_are_due = false;
        for port in ports.iter() {
            if primary.modes.is_set(Mode::TaskAbortedStatus) {
                any_are_due |= self.task_set.abort_with_status(port);
            } else if self.task_set.retain(port, |_| false) && !primary.has_reset_attention(port) {
                primary.raise_on(PortSet::of(port), Attention::CommandsCleared);
            }
        }
        self.wait_for_running(ports);
        any_are_due
    }

    fn wait_for_running(&self, ports: PortSet) {
        for port in ports.iter() {
            let lanes = self.lanes.lock()[port.index()].clone();
            lanes.inspect(|lanes| lanes.wait_for_running());
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A device as its user sees it: attributes, a plug, counters, rules and a trace.

mod commands;
mod hang;

pub use commands::{Completion, Pending};

use core::fmt;
use core::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use super::bytes;
use super::fault::parse::{Problem, RuleError};
use super::fault::rule::Subject;
use super::fault::Faults;
use super::link::mode::{LinkControl, LinkMode};
use super::link::{Link, Reset};
use super::platform::{Lock, LockClass, NoMemory, Platform, Shared, Vector};
use super::settings::{
    read_value, DeviceAttribute, DeviceSettings, DeviceType, HostSettings, Protocol, SettingError,
    MAX_QUEUES,
};
use super::stats::{Counter, Stats};
use super::text::{Accepts, Keyword};
use super::topology::identity::{Address, Identity, Names};
use super::trace::Trace;
use super::unit::{Scratch, Unit};

/// One hardware queue's phy, link and buffers.
struct Lane<P: Platform> {
    identity: Identity,
    device_type: DeviceType,
    link: Link<P>,
    unit: P::Shared<Unit<P>>,
    scratch: Scratch<P>,
}

struct State<P: Platform> {
    settings: DeviceSettings,
    /// Made when it is first needed.
    unit: Option<P::Shared<Unit<P>>>,
    powered: bool,
    /// Whether attributes have changed that the unit has yet to take over.
    unit_is_behind: bool,
}

impl<P: Platform> State<P> {
    /// FORMAT UNIT changes two attributes behind the user's back.
    fn catch_up(&mut self) {
        if let (true, Some(format)) = (
            self.powered,
            self.unit.as_ref().and_then(|unit| unit.format()),
        ) {
            self.settings.block_size = format.block_size;
            self.settings.pi_type = format.pi_type;
        }
    }

    /// The unit that fits the settings: the old one if it can adapt.
    fn fitting_unit(&self, name: &[u8]) -> Result<P::Shared<Unit<P>>, NoMemory> {
        match &self.unit {
            Some(unit) if !self.unit_is_behind || unit.reconfigure(&self.settings) => {
                Ok(unit.clone())
            }
            old => {
                let unit = Shared::new(Unit::new(&self.settings)?)?;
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
}

pub struct Device<P: Platform> {
    name: P::Vec<u8>,
    serial: u32,
    state: P::Lock<State<P>>,
    /// Empty while the power is off, else as the first element of its vector,
    /// which keeps a lane off the stack and an unused queue small.
    lanes: P::Vec<P::Lock<P::Vec<Lane<P>>>>,
    /// One bit for each phy that can carry a command.
    enabled_phys: AtomicU64,
    power_was_cut: AtomicBool,
    control: LinkControl,
    pub stats: Stats<P>,
    pub faults: Faults<P>,
    pub trace: Trace<P>,
}

impl<P: Platform> Device<P> {
    /// `name` is for the log. `serial` makes the addresses, so it must be unique.
    pub fn new(name: &str, serial: u32) -> Result<Self, NoMemory> {
        let settings = DeviceSettings::default();
        let mut name_bytes: P::Vec<u8> = Vector::filled(name.len(), 0)?;
        bytes::copy(&mut name_bytes, 0, name.as_bytes());
        Ok(Self {
            name: name_bytes,
            serial,
            state: Lock::new(
                State {
                    settings,
                    unit: None,
                    powered: false,
                    unit_is_behind: false,
                },
                LockClass::Settings,
            )?,
            lanes: Vector::try_from_fn(MAX_QUEUES, |_| Lock::new(Vector::new(), LockClass::Lane))?,
            enabled_phys: AtomicU64::new(0),
            power_was_cut: AtomicBool::new(false),
            control: LinkControl::new(settings.link),
            stats: Stats::new()?,
            faults: Faults::new()?,
            trace: Trace::new()?,
        })
    }

    pub fn name(&self) -> &[u8] {
        &self.name
    }

    pub fn settings(&self) -> DeviceSettings {
        let mut state = self.state.lock();
        state.catch_up();
        state.settings
    }

    /// What INQUIRY reports, or will report when the power is on.
    pub fn names(&self) -> Names {
        Names::new(&self.state.lock().settings, self.serial)
    }

    /// The link's settings, with what MODE SELECT made of them.
    pub fn link_mode(&self) -> LinkMode {
        self.control.get()
    }

    pub fn set<'a>(
        &self,
        attribute: DeviceAttribute,
        text: &'a [u8],
    ) -> Result<(), SettingError<'a>> {
        let mut state = self.state.lock();
        state.catch_up();
        let mut settings = state.settings;
        settings.set(attribute, text)?;
        if state.powered && attribute.needs_power_off() {
            return Err(SettingError::Powered {
                attribute: attribute.word(),
            });
        }
        let shapes_unit = attribute.needs_power_off() && !attribute.is_name();
        state.unit_is_behind |= state.unit.is_some() && shapes_unit && settings != state.settings;
        state.settings = settings;
        self.control
            .set_settings(settings.link, attribute == DeviceAttribute::Retries);
        Ok(())
    }

    /// Plugs the device into a host. If it already is, this is a power cycle.
    pub fn power_on(
        &self,
        host: &HostSettings,
        host_address: Address,
    ) -> Result<Identity, NoMemory> {
        let mut state = self.state.lock();
        self.unplug(&mut state);
        let device_type = state.settings.device_type;
        let identity = Identity {
            protocol: host.protocol,
            initiator: host_address,
            target: Address::of_target_port(self.serial),
            serial: self.serial,
            // A tape's commands must keep their order.
            phys: if device_type == DeviceType::Tape {
                1
            } else {
                host.queues.clamp(1, MAX_QUEUES)
            },
            names: Names::new(&state.settings, self.serial),
        };
        let unit = state.fitting_unit(&self.name)?;
        for slot in self.lanes.iter().take(identity.phys) {
            match Self::new_lane(identity, device_type, &unit) {
                Ok(lane) => *slot.lock() = lane,
                Err(error) => {
                    self.unplug(&mut state);
                    return Err(error);
                }
            }
        }
        unit.reset(Reset::PowerOn);
        self.faults
            .review(&self.name, Subject::of(&state.settings, host.protocol));
        self.control.power_on();
        state.unit = Some(unit);
        state.powered = true;
        state.unit_is_behind = false;
        self.enabled_phys
            .store(u64::MAX >> (u64::BITS as usize - identity.phys), Relaxed);
        Ok(identity)
    }

    fn new_lane(
        identity: Identity,
        device_type: DeviceType,
        unit: &P::Shared<Unit<P>>,
    ) -> Result<P::Vec<Lane<P>>, NoMemory> {
        Vector::try_from_fn(1, |_| {
            Ok(Lane {
                identity,
                device_type,
                link: Link::new(&identity)?,
                unit: unit.clone(),
                scratch: unit.scratch(&identity)?,
            })
        })
    }

    /// Waits for running commands, forgets pending ones, and keeps the medium.
    pub fn power_off(&self) {
        self.unplug(&mut self.state.lock());
    }

    fn unplug(&self, state: &mut State<P>) {
        self.enabled_phys.store(0, Relaxed);
        for slot in self.lanes.iter() {
            *slot.lock() = Vector::new();
        }
        state.catch_up();
        state.powered = false;
        self.power_was_cut.store(false, Relaxed);
    }

    /// Whether a `power_cut` rule fired. No command gets through until the next power cycle.
    pub fn power_was_cut(&self) -> bool {
        self.power_was_cut.load(Relaxed)
    }

    pub fn store_stats<'a>(&self, text: &'a [u8]) -> Result<(), SettingError<'a>> {
        read_value("stats", text, |word| {
            word.eq_ignore_ascii_case("reset")
                .then(|| self.stats.reset())
                .ok_or(Accepts::Words(&["reset"]))
        })
    }

    /// `protocol` is the host's.
    pub fn store_faults<'a>(
        &self,
        text: &'a [u8],
        protocol: Protocol,
    ) -> Result<(), RuleError<'a>> {
        let mut state = self.state.lock();
        state.catch_up();
        let subject = Subject::of(&state.settings, protocol);
        self.faults.store(text, subject, |run, field| {
            if state.unit_is_behind {
                return Err(Problem::Refused(
                    "needs power 1 first: the medium has yet to take over its new attributes",
                ));
            }
            let unit = state
                .fitting_unit(&self.name)
                .map_err(|NoMemory| Problem::NoMemory)?;
            let unit = state.unit.insert(unit);
            for lba in run.first..=run.last {
                unit.flip_at_rest(lba, field)
                    .map_err(|NoMemory| Problem::NoMemory)?;
                P::relax();
            }
            self.stats.add_unqueued(Counter::FaultsFired, 1);
            Ok(())
        })
    }

    pub fn show(&self, attribute: DeviceAttribute, out: &mut dyn fmt::Write) -> fmt::Result {
        match attribute {
            DeviceAttribute::Serial => writeln!(out, "{}", self.names().serial_number),
            DeviceAttribute::Wwn => writeln!(out, "{}", self.names().wwn),
            _ => self.settings().show(attribute, out),
        }
    }
}

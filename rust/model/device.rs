// SPDX-License-Identifier: GPL-2.0

//! `HOST/DEVICE` as its user sees it: the attributes and the power of one path to one target.

mod backing;
mod recording;

pub use super::topology::path::{Completion, Pending, Submitted};
pub use backing::PowerOnError;
pub use recording::Sought;

use core::fmt;
use core::ops::Deref;

use super::fault::parse::{Problem, RuleError};
use super::fault::rule::RuleDevice;
use super::link::mode::LinkMode;
use super::link::Reset;
use super::platform::{Lock, LockClass, NoMemory, Platform, Shared};
use super::settings::{
    read_value, DeviceAttribute, DeviceSettings, DeviceType, HostSettings, Protocol, SettingError,
    MAX_QUEUES,
};
use super::stats::Counter;
use super::store::backing::MediumError;
use super::store::medium::Medium;
use super::text::{Accepts, Keyword};
use super::topology::identity::{Address, Identity, Names};
use super::topology::path::Path;
use super::topology::target::Target;
use super::unit::task_set::Order;
use backing::BackingState;

struct DeviceState<P: Platform> {
    settings: DeviceSettings,
    backing: BackingState<P>,
    powered: bool,
}

/// Commands, counters, rules and the trace are those of its [`Path`].
pub struct Device<P: Platform> {
    serial: u32,
    state: P::Lock<DeviceState<P>>,
    path: Path<P>,
}

impl<P: Platform> Deref for Device<P> {
    type Target = Path<P>;

    #[inline]
    fn deref(&self) -> &Path<P> {
        &self.path
    }
}

impl<P: Platform> Device<P> {
    /// `name` is for the log. `serial` makes the addresses, so it must be unique.
    pub fn new(name: &str, serial: u32) -> Result<Self, NoMemory> {
        let settings = DeviceSettings::default();
        let state = DeviceState {
            settings,
            backing: BackingState::new()?,
            powered: false,
        };
        Ok(Self {
            serial,
            state: Lock::new(state, LockClass::Settings)?,
            path: Path::new(name, settings.link, Shared::new(Target::new()?)?)?,
        })
    }

    /// FORMAT UNIT changes two attributes behind the user's back.
    fn adopt_format(&self, state: &mut DeviceState<P>) {
        if let Some(format) = self.target.format().filter(|_| state.powered) {
            state.settings.block_size = format.block_size;
            state.settings.pi_type = format.pi_type;
        }
    }

    pub fn settings(&self) -> DeviceSettings {
        let mut state = self.state.lock();
        self.adopt_format(&mut state);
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
        self.adopt_format(&mut state);
        let mut settings = state.settings;
        settings.set(attribute, text)?;
        if state.powered && attribute.needs_power_off() {
            return Err(SettingError::Powered {
                attribute: attribute.word(),
            });
        }
        state.backing.note_write(attribute, text, &mut settings);
        let shapes_unit = attribute.needs_power_off() && !attribute.is_name();
        if shapes_unit && settings != state.settings {
            self.target.outdate_unit();
        }
        state.settings = settings;
        self.control
            .set_settings(settings.link, attribute == DeviceAttribute::Retries);
        self.target.task_set.configure(settings.queue);
        self.target.cache.configure(settings.cache);
        if attribute == DeviceAttribute::Seed {
            self.reseed(settings.seed);
        }
        Ok(())
    }

    fn reseed(&self, seed: u64) {
        self.faults.reseed(seed);
        self.target.task_set.reseed(seed);
        self.target.cache.reseed(seed);
    }

    /// Plugs the device into a host. If it already is, this is a power cycle.
    pub fn power_on(
        &self,
        host: &HostSettings,
        host_address: Address,
    ) -> Result<Identity, PowerOnError> {
        self.power_on_among(host, host_address, &|_| false)
    }

    /// Like [`Self::power_on`], on a host whose other devices have some Fibre Channel N_Port_IDs.
    // Its frame is large, and a caller that has inlined it goes on to send commands.
    #[inline(never)]
    pub fn power_on_among(
        &self,
        host: &HostSettings,
        host_address: Address,
        is_port_id_taken: &dyn Fn(u32) -> bool,
    ) -> Result<Identity, PowerOnError> {
        let mut state = self.state.lock();
        self.unplug(&mut state);
        let mut settings = state.settings;
        let files = state.backing.open(&mut settings, self.serial);
        let files = files.map_err(PowerOnError::Refused)?;
        if files.is_some() {
            self.target.outdate_unit();
        }
        let device_type = settings.device_type;
        let order = match device_type {
            DeviceType::Tape => Order::Arrival,
            DeviceType::Disk | DeviceType::Array => Order::Any,
        };
        let target = Address::of_target_port(self.serial);
        let identity = Identity {
            protocol: host.protocol,
            initiator: host_address,
            target,
            target_port_id: target.free_port_id(is_port_id_taken),
            serial: self.serial,
            phys: match order {
                Order::Arrival => 1,
                Order::Any => host.all_queues().clamp(1, MAX_QUEUES),
            },
            names: Names::new(&settings, self.serial),
        };
        let unit = self.target.unit_for(&settings, self.name())?;
        self.target.cache.power_on(state.settings.cache)?;
        self.path.connect(&identity, device_type, &unit)?;
        if let Some(files) = files {
            unit.attach(files);
        }
        state.settings = settings;
        state.backing.note_power_on();
        unit.reset(Reset::PowerOn);
        self.faults
            .check_against(self.name(), RuleDevice::of(&state.settings, host.protocol));
        self.control.power_on();
        self.reseed(state.settings.seed);
        self.target.task_set.power_on(order);
        self.target.install(unit);
        state.powered = true;
        self.path.enable_phys(&identity);
        Ok(identity)
    }

    /// Waits for running commands, forgets pending ones, and keeps the medium. After a cut, this
    /// is when the cache loses its blocks.
    pub fn power_off(&self) {
        self.unplug(&mut self.state.lock());
    }

    fn unplug(&self, state: &mut DeviceState<P>) {
        self.path.disconnect();
        self.adopt_format(state);
        state.powered = false;
        let loss = state.settings.cache.power_loss;
        if let Some(lost) = self.target.power_off(loss, self.name()) {
            self.stats.add_unqueued(Counter::PowerCuts, 1);
            self.stats.add_unqueued(Counter::LostBlocks, lost);
        }
    }

    /// Lends `tell` the sentence that says why the files were refused.
    pub fn explain<R>(&self, error: &MediumError, tell: impl FnOnce(&dyn fmt::Display) -> R) -> R {
        let state = self.state.lock();
        let sentence = error.about(state.backing.path());
        tell(&sentence)
    }

    /// Does what a `power_cut` rule does, if the power is on.
    pub fn cut_power(&self) {
        let state = self.state.lock();
        if state.powered {
            self.target.cut_power();
        }
    }

    /// Whether a rule or a user has cut the power. No command gets through until the next power cycle.
    pub fn power_was_cut(&self) -> bool {
        self.target.power_was_cut()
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
        self.adopt_format(&mut state);
        let subject = RuleDevice::of(&state.settings, protocol);
        self.faults.store(text, subject, |run, field| {
            if state.settings.has_backing && !state.powered {
                return Err(Problem::Refused(
                    "needs power 1 first: the medium's files are closed",
                ));
            }
            if self.target.unit_is_outdated() {
                return Err(Problem::Refused(
                    "needs power 1 first: the medium has yet to take over its new attributes",
                ));
            }
            let unit = self
                .target
                .unit_for(&state.settings, self.name())
                .map_err(|NoMemory| Problem::NoMemory)?;
            self.target.install(unit.clone());
            if let Some(Ok(geometry)) = unit.medium().map(Medium::geometry) {
                let blocks = run.first..run.last.saturating_add(1);
                self.target.cache.note_damage(geometry.block_size, blocks);
            }
            let not_stored = |_| match state.settings.has_backing {
                true => Problem::Refused(
                    "cannot change the medium's files: they are read-only, or have failed",
                ),
                false => Problem::NoMemory,
            };
            for lba in run.first..=run.last {
                unit.flip_at_rest(lba, field).map_err(not_stored)?;
                P::relax();
            }
            unit.medium()
                .map_or(Ok(()), Medium::sync)
                .map_err(not_stored)?;
            self.stats.add_unqueued(Counter::FaultsFired, 1);
            Ok(())
        })
    }

    pub fn show(&self, attribute: DeviceAttribute, out: &mut dyn fmt::Write) -> fmt::Result {
        match attribute {
            DeviceAttribute::Serial => writeln!(out, "{}", self.names().serial_number),
            DeviceAttribute::Backing => self.state.lock().backing.show(out),
            DeviceAttribute::Wwn => writeln!(out, "{}", self.names().wwn),
            _ => self.settings().show(attribute, out),
        }
    }
}

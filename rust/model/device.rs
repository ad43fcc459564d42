// SPDX-License-Identifier: GPL-2.0

//! `HOST/DEVICE` as its user sees it: the attributes and the power of one path to one unit.

mod recording;
mod references;
mod rules;
mod shared_medium;
mod slot;

pub use super::topology::path::{Completion, Pending, Submitted};
pub use super::topology::target::{EnclosureProblem, PowerOnError};
pub use recording::Sought;
pub use references::ReferenceError;
pub use shared_medium::{SharedMedium, SharingError};

use core::fmt;
use core::ops::Deref;

use super::fault::rule::RuleDevice;
use super::link::mode::LinkMode;
use super::platform::{Lock, LockClass, NoMemory, Platform};
use super::settings::{
    read_value, DeviceAttribute, DeviceSettings, DeviceType, HostSettings, LinkSettings, LinkState,
    Owner, PortSettings, SettingError, MAX_QUEUES,
};
use super::stats::Counter;
use super::text::{Accepts, Keyword};
use super::topology::expander::{Expander, Hop};
use super::topology::identity::{Address, Identity, Names};
use super::topology::path::{Ends, Path};
use super::topology::port::TargetPort;
use super::unit::nexus::PortSet;
use super::unit::spc::Attention;
use super::unit::Unit;

/// The attributes that are not the unit's, and the plug.
struct DeviceState<P: Platform> {
    link: LinkSettings,
    seed: u64,
    lun: u8,
    /// The port of the device that `enclosure` names.
    enclosure: Option<P::Shared<TargetPort<P>>>,
    slot: Option<u8>,
    powered: bool,
}

/// Commands, counters, rules and the trace are those of its [`Path`].
pub struct Device<P: Platform> {
    serial: u32,
    state: P::Lock<DeviceState<P>>,
    /// Its own port and unit, which it keeps while `lun_on` and `path_to` name others.
    own: Ends<P>,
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
            link: settings.link,
            seed: settings.seed,
            lun: settings.port.lun,
            enclosure: None,
            slot: settings.port.slot,
            powered: false,
        };
        let path = Path::new(name, serial, settings.link)?;
        Ok(Self {
            serial,
            state: Lock::new(state, LockClass::Settings)?,
            own: path.ends(),
            path,
        })
    }

    pub fn settings(&self) -> DeviceSettings {
        self.settings_with(&self.state.lock())
    }

    fn settings_with(&self, state: &DeviceState<P>) -> DeviceSettings {
        let ends = self.ends();
        let unit = ends.target.state();
        DeviceSettings {
            link: state.link,
            seed: state.seed,
            port: PortSettings {
                alua: ends.target.ports.groups.state(ends.index),
                link_state: match self.is_cable_pulled() {
                    true => LinkState::Down,
                    false => LinkState::Up,
                },
                lun: state.lun,
                slot: state.slot,
            },
            ..*unit.settings()
        }
    }

    /// What INQUIRY reports, or will report when the power is on.
    pub fn names(&self) -> Names {
        self.target().names()
    }

    /// The link's settings, with what MODE SELECT made of them.
    pub fn link_mode(&self) -> LinkMode {
        self.control.get()
    }

    /// `path_to`, `lun_on` and `enclosure` take only the empty word here. See
    /// [`Self::reach_unit_of`], [`Self::sit_behind`] and [`Self::sit_in`].
    pub fn set<'a>(
        &self,
        attribute: DeviceAttribute,
        text: &'a [u8],
    ) -> Result<(), SettingError<'a>> {
        use DeviceAttribute as A;
        let mut state = self.state.lock();
        let old = self.settings_with(&state);
        let mut new = old;
        new.set(attribute, text)?;
        let word = attribute.word();
        if state.powered && attribute.needs_power_off() && attribute != A::SizeMb {
            return Err(SettingError::Powered { attribute: word });
        }
        let ends = self.ends();
        match attribute {
            A::SizeMb if state.powered => ends.target.set(attribute, text)?,
            A::PathTo | A::LunOn | A::Enclosure => read_value(word, text, |name| {
                let only = Accepts::Described("a name only where there are other devices");
                name.is_empty().then_some(()).ok_or(only)
            })?,
            A::Lun => state.lun = new.port.lun,
            A::Slot => state.slot = new.port.slot,
            A::Alua => ends.target.set_alua(ends.index, new.port.alua),
            A::Link if new.port.link_state == LinkState::Down => self.pull_cable(),
            A::Link => self.insert_cable(),
            A::Seed => {
                state.seed = new.seed;
                self.own.target.set(attribute, text)?;
            }
            _ if attribute.owner() == Owner::Link => {
                state.link = new.link;
                self.control.set_settings(new.link, attribute == A::Retries);
            }
            _ if self.has_own_unit() || !attribute.needs_power_off() => {
                ends.target.set(attribute, text)?
            }
            // A script may give each path the same attributes.
            _ if new == old && !(attribute == A::Backing && new.has_backing) => {}
            _ => return Err(SettingError::NotOwnUnit { attribute: word }),
        }
        Ok(())
    }

    /// Plugs the device into a host. If it already is, it is unplugged first.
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
        let ends = self.ends();
        let serial = ends.target.serial();
        let port = match (self.has_own_port(), ends.port.identity()) {
            (true, _) if state.lun != 0 => return Err(PowerOnError::LunWithoutPort),
            (true, _) => {
                let target = Address::of_target_port(self.serial);
                Identity {
                    protocol: host.protocol,
                    initiator: host_address,
                    target,
                    target_port_id: target.free_port_id(is_port_id_taken),
                    target_device: Address::of_target_device(serial, host.protocol),
                    port: ends.index,
                    lun: 0,
                    serial,
                    phys: host.all_queues().clamp(1, MAX_QUEUES),
                    names: ends.target.names(),
                }
            }
            (false, None) => return Err(PowerOnError::PortIsOff),
            (false, _) if ends.port.has_lun(state.lun) => return Err(PowerOnError::LunIsTaken),
            (false, Some(port)) => port,
        };
        let slot = self.take_slot(&state, host, &port)?;
        let connect = |settings: &DeviceSettings, unit: &P::Shared<Unit<P>>| {
            let identity = Identity {
                port: ends.index,
                lun: state.lun,
                serial,
                phys: match settings.device_type {
                    DeviceType::Tape => 1,
                    _ => port.phys,
                },
                names: Names::new(settings, serial),
                ..port
            };
            let hop = self.connect(&identity, settings.device_type, unit, slot.as_ref())?;
            Ok((identity, hop, RuleDevice::of(settings, host.protocol)))
        };
        let plugged = ends.target.plug(ends.index, self.name(), connect);
        let (identity, hop, subject) =
            plugged.inspect_err(|_| slot.iter().for_each(Hop::remove))?;
        self.faults.check_against(self.name(), subject);
        if !self.has_own_unit() {
            self.faults.reseed(state.seed);
        }
        self.control.power_on();
        state.powered = true;
        self.path.plug(&identity, hop);
        Ok(identity)
    }

    /// Makes the path's lanes, and an enclosure's expander. Returns the way to the device.
    #[inline(never)]
    fn connect(
        &self,
        identity: &Identity,
        device_type: DeviceType,
        unit: &P::Shared<Unit<P>>,
        slot: Option<&Hop<P>>,
    ) -> Result<Option<Hop<P>>, NoMemory> {
        let address = Address::of_expander(self.serial);
        let hop = match unit.shelf() {
            _ if !self.has_own_port() => self.hop(),
            Some(shelf) => Some(Expander::start(
                address,
                identity,
                shelf,
                slot.cloned(),
                &self.faults,
            )?),
            None => slot.cloned(),
        };
        self.path
            .connect(identity, device_type, unit, hop.as_ref())?;
        Ok(hop)
    }

    /// Waits for running commands, forgets pending ones, and keeps the medium. After a cut, this
    /// is when the cache loses its blocks.
    pub fn power_off(&self) {
        self.unplug(&mut self.state.lock());
    }

    fn unplug(&self, state: &mut DeviceState<P>) {
        if !core::mem::take(&mut state.powered) {
            return;
        }
        self.path.unplug(state.lun);
        let ends = self.ends();
        if let Some(lost) = ends.target.unplug(ends.index, self.name()) {
            self.stats.add_unqueued(Counter::PowerCuts, 1);
            self.stats.add_unqueued(Counter::LostBlocks, lost);
        }
    }

    /// Whether this path is plugged in. The unit may have power through another.
    pub fn is_powered(&self) -> bool {
        self.state.lock().powered
    }

    /// Does what a `power_cut` rule does, if the unit has power through any path.
    pub fn cut_power(&self) {
        let target = self.target();
        let unit = target.state();
        if unit.is_powered() {
            target.cut_power();
        }
    }

    /// Whether a rule or a user has cut the unit's power. No command gets through until each
    /// path to it has been unplugged.
    pub fn power_was_cut(&self) -> bool {
        self.target().power_was_cut()
    }

    /// Another unit behind the same port has come or gone.
    pub fn note_lun_change(&self) {
        let ends = self.ends();
        let port = PortSet::of(ends.index);
        ends.target.raise(port, Attention::LunsChanged);
    }

    pub fn store_stats<'a>(&self, text: &'a [u8]) -> Result<(), SettingError<'a>> {
        read_value("stats", text, |word| {
            word.eq_ignore_ascii_case("reset")
                .then(|| self.stats.reset())
                .ok_or(Accepts::Words(&["reset"]))
        })
    }

    pub fn show(&self, attribute: DeviceAttribute, out: &mut dyn fmt::Write) -> fmt::Result {
        match attribute {
            DeviceAttribute::Serial => writeln!(out, "{}", self.names().serial_number),
            DeviceAttribute::Backing => self.target().show_backing(out),
            DeviceAttribute::Wwn => writeln!(out, "{}", self.names().wwn),
            _ => self.settings().show(attribute, out),
        }
    }
}

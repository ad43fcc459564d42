// SPDX-License-Identifier: GPL-2.0

//! /sys/kernel/config/vsas/HOST/DEVICE

use super::{
    debugfs,
    device::Device,
    host::Host,
    references::{Kind, Named},
    refusal::{refuse, refuse_setting},
    serial::Origin,
    shared::Driver,
};
use crate::model::{
    settings::{
        read_neighbour, read_path_to, read_value, DeviceAttribute, HostAttribute, Owner,
        SettingError,
    },
    text::{Accepts, Keyword, Quoted},
};
use crate::sys::{
    self,
    configfs::{Attribute, Directory, Peers},
    scsi::Node,
};
use core::fmt;
use kernel::{prelude::*, str::CString, sync::Arc};

const POWER: &str = "power";
const DEV: &str = "dev";
const SG: &str = "sg";

/// The attributes that the model knows, and then the driver's own.
const fn attributes<const N: usize>(
    settings: &[&'static str],
    own: &[Attribute],
) -> [Attribute; N] {
    let mut all = [Attribute::writable(POWER); N];
    let mut index = 0;
    while index < N {
        all[index] = if index < settings.len() {
            Attribute::writable(settings[index])
        } else {
            own[index - settings.len()]
        };
        index += 1;
    }
    all
}

enum Power {
    Off,
    On,
    Cut,
}

fn read_power(subject: &str, text: &[u8]) -> Result<Power> {
    let read = |word: &str| match Accepts::boolean(word) {
        Ok(false) => Ok(Power::Off),
        Ok(true) => Ok(Power::On),
        Err(_) if word.eq_ignore_ascii_case("cut") => Ok(Power::Cut),
        Err(_) => Err(Accepts::Words(&["0", "1", "cut"])),
    };
    read_value(POWER, text, read).map_err(|error| refuse_setting(subject, error))
}

pub(crate) struct Root(pub(super) Arc<Driver>);

impl Directory for Root {
    type Child = HostDirectory;
    const ATTRIBUTES: &'static [Attribute] = &[];

    fn make_child(&self, name: &CStr) -> Result<HostDirectory> {
        Host::new(&self.0, name, Origin::Name, None).map(HostDirectory)
    }
}

pub(crate) struct HostDirectory(pub(super) Arc<Host>);

impl Directory for HostDirectory {
    type Child = DeviceDirectory;
    const ATTRIBUTES: &'static [Attribute] = &attributes::<{ HostAttribute::WORDS.len() + 1 }>(
        HostAttribute::WORDS,
        &[Attribute::writable(POWER)],
    );

    fn show(&self, attribute: &str, out: &mut dyn fmt::Write) -> Result {
        Ok(match HostAttribute::from_word(attribute) {
            Some(setting) => self.0.settings().show(setting, out),
            None => writeln!(out, "{}", u8::from(self.0.is_powered())),
        }?)
    }

    fn store(&self, attribute: &str, text: &[u8], _: Peers<'_, Self>) -> Result {
        if let Some(setting) = HostAttribute::from_word(attribute) {
            return self.0.set(setting, text);
        }
        match read_power(self.0.name(), text)? {
            Power::On => self.0.power_on()?,
            Power::Off => self.0.power_off(),
            Power::Cut => self.0.cut_power(),
        }
        Ok(())
    }

    fn make_child(&self, name: &CStr) -> Result<DeviceDirectory> {
        if self.0.is_foreign() {
            return Err(refuse(
                self.0.name(),
                EPERM,
                "only the module that made this host adds devices to it",
            ));
        }
        DeviceDirectory::new(&self.0, name, Origin::Name)
    }
}

impl Drop for HostDirectory {
    fn drop(&mut self) {
        self.0.shut_down();
    }
}

pub(crate) struct DeviceDirectory {
    _debugfs: sys::debugfs::Directory,
    pub(super) device: Arc<Device>,
    pub(super) host: Arc<Host>,
}

impl DeviceDirectory {
    pub(super) fn new(host: &Arc<Host>, name: &CStr, origin: Origin) -> Result<Self> {
        let device = host.make_device(name, origin)?;
        Ok(Self {
            _debugfs: debugfs::add(host, &device, name)?,
            device,
            host: host.clone(),
        })
    }

    pub(super) fn set(&self, setting: DeviceAttribute, text: &[u8]) -> Result {
        self.host.finish_cut(&self.device);
        let references = self.host.references();
        match setting {
            DeviceAttribute::Lun => references.set_place(Kind::LunOn, &self.device, setting, text),
            DeviceAttribute::Slot => {
                references.set_place(Kind::Enclosure, &self.device, setting, text)
            }
            DeviceAttribute::SizeMb | DeviceAttribute::ReadOnly => {
                self.set_on_medium(setting, text)
            }
            _ if setting.owner() == Owner::Link => {
                self.host.set_on_link(&self.device, setting, text)
            }
            _ => (self.device.model.set(setting, text))
                .map_err(|error| refuse_setting(self.device.name(), error)),
        }
    }

    fn set_on_medium(&self, setting: DeviceAttribute, text: &[u8]) -> Result {
        let model = &self.device.model;
        model
            .set(setting, text)
            .map_err(|error| refuse_setting(self.device.name(), error))?;
        let paths = self
            .host
            .references()
            .paths(|it| it.model.shares_unit_with(model));
        for path in Iterator::chain(paths, [self.device.clone()]) {
            path.supervisor.follow_medium(&path);
        }
        Ok(())
    }

    /// The device that a value of `path_to`, `lun_on` or `enclosure` names.
    fn find(&self, kind: Kind, text: &[u8], peers: Peers<'_, Self>) -> Result<Option<Named>> {
        let subject = self.device.name();
        let names = read_value(kind.word(), text, |word| match kind {
            Kind::PathTo => read_path_to(word),
            Kind::LunOn | Kind::Enclosure => {
                Ok(read_neighbour(word)?.map(|name| (self.host.name(), name)))
            }
        });
        let Some((host, name)) = names.map_err(|error| refuse_setting(subject, error))? else {
            return Ok(None);
        };
        let c_string = |name| CString::try_from_fmt(format_args!("{name}"));
        let found = peers.depend_on(&c_string(host)?, &c_string(name)?, |it| it.device.clone());
        found.map(Some).ok_or_else(|| {
            let (word, value) = (kind.word(), Quoted(text.trim_ascii()));
            refuse(
                subject,
                ENOENT,
                format_args!("{word} names {value}, and there is no such device"),
            )
        })
    }

    fn show_reference(&self, kind: Kind, out: &mut dyn fmt::Write) -> fmt::Result {
        let named = self.host.references().named_by(kind, &self.device);
        let name = named.as_deref().map_or("", Device::name);
        match (kind, name.split_once('/')) {
            (Kind::LunOn | Kind::Enclosure, Some((_, device))) => writeln!(out, "{device}"),
            _ => writeln!(out, "{name}"),
        }
    }

    pub(super) fn plug(&self) -> Result {
        self.host.plug(&self.device)
    }
}

impl Directory for DeviceDirectory {
    /// There are none: `mkdir` is refused.
    type Child = Self;
    const ATTRIBUTES: &'static [Attribute] = &attributes::<{ DeviceAttribute::WORDS.len() + 3 }>(
        DeviceAttribute::WORDS,
        &[
            Attribute::writable(POWER),
            Attribute::read_only(DEV),
            Attribute::read_only(SG),
        ],
    );

    fn show(&self, attribute: &str, out: &mut dyn fmt::Write) -> Result {
        Ok(match attribute {
            POWER => writeln!(out, "{}", u8::from(self.host.is_plugged(&self.device))),
            DEV => self.host.show_node(&self.device, Node::Main, out),
            SG => self.host.show_node(&self.device, Node::Generic, out),
            _ => {
                let setting = DeviceAttribute::from_word(attribute).ok_or(ENOENT)?;
                match Kind::of(setting) {
                    Some(kind) => self.show_reference(kind, out),
                    None => self.device.model.show(setting, out),
                }
            }
        }?)
    }

    fn store(&self, attribute: &str, text: &[u8], peers: Peers<'_, Self>) -> Result {
        if attribute == POWER {
            match read_power(self.device.name(), text)? {
                Power::On => self.plug()?,
                Power::Off => self.host.turn_off(&self.device)?,
                Power::Cut => self.host.cut(&self.device),
            }
            return Ok(());
        }
        let setting = DeviceAttribute::from_word(attribute).ok_or(EACCES)?;
        if setting.needs_power_off() && self.device.awaits_slot() {
            let attribute = setting.word();
            return Err(refuse_setting(
                self.device.name(),
                SettingError::Powered { attribute },
            ));
        }
        let Some(kind) = Kind::of(setting) else {
            return self.set(setting, text);
        };
        self.host.finish_cut(&self.device);
        let named = self.find(kind, text, peers)?;
        self.host.references().set(kind, &self.device, named)
    }
}

impl Drop for DeviceDirectory {
    fn drop(&mut self) {
        self.host.unplug(&self.device);
        self.host.references().remove(&self.device);
    }
}

// SPDX-License-Identifier: GPL-2.0

//! Hosts and devices by name, and their files.

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{bail, Result};

use super::references::References;
use super::system;
use crate::attributes::{Attribute, Settings};
use crate::suggest;

/// The host that the module's parameters make.
pub const DEFAULT_HOST: &str = "default";

#[derive(Clone, PartialEq, Eq)]
pub struct Host {
    pub name: String,
    pub folder: PathBuf,
}

#[derive(Clone, PartialEq, Eq)]
pub struct Device {
    pub host: Host,
    pub name: String,
    pub folder: PathBuf,
}

pub fn is_powered(folder: &Path) -> Result<bool> {
    Ok(system::read(&folder.join("power"))?.trim() == "1")
}

pub fn power(folder: &Path, on: bool) -> Result<()> {
    system::write(&folder.join("power"), if on { "1" } else { "0" })
}

impl Host {
    pub fn named(name: &str) -> Result<Self> {
        Ok(Self {
            name: name.into(),
            folder: system::configfs()?.join(name),
        })
    }

    pub fn all() -> Result<Vec<Self>> {
        let names = system::children(&system::configfs()?)?;
        names.iter().map(|name| Self::named(name)).collect()
    }

    pub fn device(&self, name: &str) -> Device {
        Device {
            host: self.clone(),
            name: name.into(),
            folder: self.folder.join(name),
        }
    }

    pub fn devices(&self) -> Result<Vec<Device>> {
        let names = system::children(&self.folder)?;
        Ok(names.iter().map(|name| self.device(name)).collect())
    }

    pub fn is_powered(&self) -> Result<bool> {
        is_powered(&self.folder)
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.host.name, self.name)
    }
}

/// What a name stands for.
pub enum HostOrDevice {
    Host(Host),
    Device(Device),
    /// Devices of one name that are paths to one unit, each after the one that it names.
    Paths(Vec<Device>),
}

impl HostOrDevice {
    /// A host's name comes first, then a device's, then a node's.
    pub fn find(name: &str) -> Result<Self> {
        let hosts = Host::all()?;
        let word = name.trim_end_matches('/');
        if let Some(host) = hosts.iter().find(|host| host.name == word) {
            return Ok(Self::Host(host.clone()));
        }
        let devices = Device::all()?;
        let matching = |test: &dyn Fn(&Device) -> bool| -> Vec<Device> {
            devices
                .iter()
                .filter(|device| test(device))
                .cloned()
                .collect()
        };
        let mut found = matching(&|device| device.name == word || device.to_string() == word);
        if found.is_empty() {
            let node = Path::new("/dev").join(word);
            let node = node.canonicalize().unwrap_or(node);
            found = matching(&|device| device.nodes().iter().flatten().any(|own| *own == node));
        }
        if let [first, _, ..] = &found[..] {
            let references = References::read()?;
            let paths = references.paths(first);
            if found.iter().all(|device| paths.contains(device)) {
                references.sort_named_first(&mut found);
                return Ok(Self::Paths(found));
            }
        }
        if !found.is_empty() {
            return only(name, found).map(Self::Device);
        }
        let known = devices
            .iter()
            .flat_map(|device| [device.to_string(), device.name.clone()]);
        let known = known.chain(hosts.iter().map(|host| host.name.clone()));
        let hint = suggest::hint(word.as_bytes(), known);
        bail!("there is no device {name:?}; 'vsasctl list' shows them{hint}")
    }

    pub fn devices(self) -> Result<Vec<Device>> {
        match self {
            Self::Host(host) => host.devices(),
            Self::Device(device) => Ok(vec![device]),
            Self::Paths(paths) => Ok(paths),
        }
    }
}

pub fn names(devices: &[Device]) -> Vec<String> {
    devices.iter().map(Device::to_string).collect()
}

fn only(name: &str, mut devices: Vec<Device>) -> Result<Device> {
    match devices.len() {
        0 => bail!("the host {name:?} has no device"),
        1 => Ok(devices.remove(0)),
        _ => bail!(
            "{name:?} fits several devices; choose one of {}",
            names(&devices).join(", ")
        ),
    }
}

impl Device {
    pub fn all() -> Result<Vec<Self>> {
        let devices: Result<Vec<_>> = Host::all()?.iter().map(Host::devices).collect();
        Ok(devices?.concat())
    }

    /// The device that `add NAME` made keeps that name when its host gets more.
    pub fn find(name: &str) -> Result<Self> {
        only(name, Self::find_paths(name)?)
    }

    /// As [`Self::find`], but a name that the paths to one unit share stands for them all.
    pub fn find_paths(name: &str) -> Result<Vec<Self>> {
        let devices = match HostOrDevice::find(name)? {
            HostOrDevice::Paths(paths) => return Ok(paths),
            named => named.devices()?,
        };
        match devices.iter().find(|device| device.name == name) {
            Some(device) => Ok(vec![device.clone()]),
            None => Ok(vec![only(name, devices)?]),
        }
    }

    /// As [`Self::find_paths`], but a host stands for all its devices.
    pub fn find_several(name: &str) -> Result<Vec<Self>> {
        let devices = HostOrDevice::find(name)?.devices()?;
        match Self::find(name) {
            Err(_) if devices.len() > 1 => Ok(devices),
            found => Ok(vec![found?]),
        }
    }

    pub fn is_powered(&self) -> Result<bool> {
        is_powered(&self.folder)
    }

    /// The main node and the SCSI generic one, where they exist.
    pub fn nodes(&self) -> [Option<PathBuf>; 2] {
        ["dev", "sg"].map(|attribute| {
            let name = system::read(&self.folder.join(attribute)).ok()?;
            (!name.trim().is_empty()).then(|| Path::new("/dev").join(name.trim()))
        })
    }

    pub fn file(&self, attribute: Attribute) -> PathBuf {
        let folder = match attribute {
            Attribute::Host(_) => &self.host.folder,
            Attribute::Device(_) => &self.folder,
        };
        folder.join(attribute.word())
    }

    pub fn get(&self, attribute: Attribute) -> Result<String> {
        Ok(system::read(&self.file(attribute))?.trim().into())
    }

    pub fn settings(&self) -> Result<Settings> {
        let mut settings = Settings::default();
        for attribute in Attribute::all() {
            settings.set(attribute, &self.get(attribute)?)?;
        }
        Ok(settings)
    }

    pub fn debug_file(&self, file: &str) -> Result<PathBuf> {
        Ok(system::debugfs()?.join(self.to_string()).join(file))
    }

    pub fn read_debug(&self, file: &str) -> Result<String> {
        system::read(&self.debug_file(file)?)
    }

    pub fn write_debug(&self, file: &str, text: &str) -> Result<()> {
        system::write(&self.debug_file(file)?, text)
    }
}

// SPDX-License-Identifier: GPL-2.0

//! `key=value` words, checked by the model that the module runs.

use std::fmt::Write;

use anyhow::{anyhow, bail, ensure, Result};
use vsas_model::settings::{
    DeviceAttribute, DeviceSettings, DeviceType, Frontend, HostAttribute, HostSettings,
    SettingError,
};
use vsas_model::text::{Accepts, Keyword};

use crate::suggest;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Attribute {
    Host(HostAttribute),
    Device(DeviceAttribute),
}

impl Attribute {
    /// In an order in which they can be set: `type` changes what `pi_type` accepts.
    pub fn all() -> impl Iterator<Item = Self> {
        let host = HostAttribute::ALL.iter().copied().map(Self::Host);
        host.chain(DeviceAttribute::ALL.iter().copied().map(Self::Device))
    }

    pub fn word(self) -> &'static str {
        match self {
            Self::Host(attribute) => attribute.word(),
            Self::Device(attribute) => attribute.word(),
        }
    }

    pub fn is_of_host(self) -> bool {
        matches!(self, Self::Host(_))
    }

    fn parse(key: &str) -> Result<Self> {
        if let Some(attribute) = Self::all().find(|known| known.word().eq_ignore_ascii_case(key)) {
            return Ok(attribute);
        }
        let words: Vec<_> = Self::all().map(Self::word).collect();
        match key {
            "power" => bail!("power is changed with 'vsasctl power NAME on|off'"),
            "blocks" | "lba" => bail!("{key:?} is no attribute; 'vsasctl simulate' has --{key}"),
            _ => bail!(
                "{key:?} is no attribute; use {}{}",
                words.join(", "),
                suggest::hint(key.as_bytes(), &words)
            ),
        }
    }
}

/// Splits words into attributes and values. Of two values for one attribute, the later counts.
pub fn parse(words: &[String]) -> Result<Vec<(Attribute, &str)>> {
    let mut pairs = Vec::new();
    for word in words.iter().flat_map(|words| words.split_whitespace()) {
        let Some((key, value)) = word.split_once('=') else {
            let hint = match DeviceType::from_word(word) {
                Some(kind) => format!("\n  did you mean \"type={kind}\"?"),
                None => String::new(),
            };
            bail!("{word:?} is not of the form key=value{hint}");
        };
        pairs.push((Attribute::parse(key)?, value));
    }
    pairs.sort_by_key(|&(attribute, _)| attribute != Attribute::Device(DeviceAttribute::Type));
    Ok(pairs)
}

/// The attributes of a device and of its host.
#[derive(Clone, Copy)]
pub struct Settings {
    pub host: HostSettings,
    pub device: DeviceSettings,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            host: HostSettings::new(1),
            device: DeviceSettings::default(),
        }
    }
}

impl Settings {
    fn try_set<'a>(
        &mut self,
        attribute: Attribute,
        value: &'a str,
    ) -> Result<(), SettingError<'a>> {
        match attribute {
            Attribute::Host(attribute) => self.host.set(attribute, value.as_bytes()),
            Attribute::Device(attribute) => self.device.set(attribute, value.as_bytes()),
        }
    }

    pub fn set(&mut self, attribute: Attribute, value: &str) -> Result<()> {
        self.try_set(attribute, value).map_err(|error| match error {
            SettingError::BadValue {
                value,
                accepts: Accepts::Words(words),
                ..
            } => anyhow!("{error}{}", suggest::hint(value, words)),
            _ => anyhow!("{error}"),
        })
    }

    pub fn with(mut self, pairs: &[(Attribute, &str)]) -> Result<Self> {
        for &(attribute, value) in pairs {
            self.set(attribute, value)?;
        }
        ensure!(
            self.host.frontend == Frontend::Scsi || self.device.device_type != DeviceType::Tape,
            "type=tape needs frontend=scsi: a tape is no block device"
        );
        Ok(self)
    }

    pub fn get(&self, attribute: Attribute) -> String {
        let mut line = String::new();
        // Writing to a string cannot fail.
        let _ = match attribute {
            Attribute::Host(attribute) => self.host.show(attribute, &mut line),
            Attribute::Device(attribute) => self.device.show(attribute, &mut line),
        };
        line.trim_end().into()
    }
}

/// The attributes with their values, as the model names them when it refuses one.
pub fn help() -> String {
    let mut help = String::from("Attributes, with their defaults:");
    let mut defaults = Settings::default();
    for attribute in Attribute::all() {
        let Err(SettingError::BadValue { accepts, .. }) = defaults.try_set(attribute, "") else {
            continue;
        };
        let default = match attribute {
            Attribute::Host(HostAttribute::Queues) => "CPUS".into(),
            _ => defaults.get(attribute),
        };
        let setting = format!("{}={default}", attribute.word());
        let owner = if attribute.is_of_host() {
            "host"
        } else {
            "device"
        };
        let _ = write!(help, "\n  {setting:20}{owner:8}{accepts}");
    }
    help
}

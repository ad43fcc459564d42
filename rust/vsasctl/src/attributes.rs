// SPDX-License-Identifier: GPL-2.0

//! `key=value` words, checked by the model that the module runs.

use std::fmt::Write;
use std::path;

use anyhow::{anyhow, bail, ensure, Context, Result};
use vsas_model::settings::{
    DeviceAttribute, DeviceSettings, DeviceType, Frontend, HostAttribute, HostSettings, Owner,
    Protocol, SettingError,
};
use vsas_model::text::{bytes_with_unit, Accepts, Keyword, Quoted};

use crate::{files, suggest};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Attribute {
    Host(HostAttribute),
    Device(DeviceAttribute),
}

/// Stands for `size_mb`, if its value has a unit.
const SIZE: &str = "size";

pub const SEED: Attribute = Attribute::Device(DeviceAttribute::Seed);
const BACKING: Attribute = Attribute::Device(DeviceAttribute::Backing);
pub const SIZE_MB: Attribute = Attribute::Device(DeviceAttribute::SizeMb);
pub const PATH_TO: Attribute = Attribute::Device(DeviceAttribute::PathTo);
pub const LUN_ON: Attribute = Attribute::Device(DeviceAttribute::LunOn);
pub const ENCLOSURE: Attribute = Attribute::Device(DeviceAttribute::Enclosure);
pub const SLOT: Attribute = Attribute::Device(DeviceAttribute::Slot);
/// The attributes that name another device.
pub const REFERENCES: [Attribute; 3] = [PATH_TO, LUN_ON, ENCLOSURE];
pub const LUN: Attribute = Attribute::Device(DeviceAttribute::Lun);
pub const ALUA: Attribute = Attribute::Device(DeviceAttribute::Alua);
pub const LINK: Attribute = Attribute::Device(DeviceAttribute::Link);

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

    pub fn belongs_to(self, owner: Owner) -> bool {
        matches!(self, Self::Device(attribute) if attribute.owner() == owner)
    }

    /// Whether its value names another device.
    pub fn is_reference(self) -> bool {
        REFERENCES.contains(&self)
    }

    /// Whether its value is a path or a name, which may hold spaces and is never a number.
    pub fn is_text(self) -> bool {
        self == BACKING
            || self.is_reference()
            || matches!(self, Self::Device(attribute) if attribute.is_name())
    }

    /// Its values, as the model names them when it refuses one.
    fn accepts(self) -> Option<Accepts> {
        match Settings::default().try_set(self, "\0") {
            Err(SettingError::BadValue { accepts, .. }) => Some(accepts),
            _ => None,
        }
    }

    pub fn find(key: &str) -> Option<Self> {
        if key.eq_ignore_ascii_case(SIZE) {
            return Some(SIZE_MB);
        }
        Self::all().find(|known| known.word().eq_ignore_ascii_case(key))
    }

    fn parse(key: &str) -> Result<Self> {
        if let Some(attribute) = Self::find(key) {
            return Ok(attribute);
        }
        let words: Vec<_> = Self::all().map(Self::word).collect();
        match key {
            "power" => bail!("power is changed with 'vsasctl power NAME on|off|cut'"),
            "blocks" | "lba" => bail!("{key:?} is no attribute; 'vsasctl simulate' has --{key}"),
            _ => bail!(
                "{key:?} is no attribute; use {}{}{}",
                words.join(", "),
                Quoted(key.as_bytes()).remedy(),
                suggest::hint(key.as_bytes(), &words)
            ),
        }
    }
}

/// Splits arguments into attributes and values. Of two values for one attribute, the later counts.
pub fn parse(arguments: &[String]) -> Result<Vec<(Attribute, &str)>> {
    let mut pairs = Vec::new();
    for argument in arguments {
        let mut rest = argument.trim();
        while let Some(word) = rest.split_whitespace().next() {
            let Some((key, _)) = word.split_once('=') else {
                bail!(
                    "{word:?} is not of the form key=value{}",
                    hint(word, &pairs)
                );
            };
            let attribute = Attribute::parse(key)?;
            rest = &rest[key.len() + 1..];
            let (value, after) = rest.split_at(value_length(attribute, rest));
            let value = value.trim_end();
            ensure!(
                !key.eq_ignore_ascii_case(SIZE) || bytes_with_unit(value).is_some(),
                "size needs a unit, as in size=1G or size=64M, not {value:?}\n  did you mean \"size_mb\"?"
            );
            if let Some(earlier) = given(&pairs, attribute).filter(|&it| it != value) {
                let word = attribute.word();
                files::note(&format!(
                    "{word} is given twice, so {value:?} counts; leave out {earlier:?}"
                ));
            }
            pairs.push((attribute, value));
            rest = after.trim_start();
        }
    }
    pairs.sort_by_key(|&(attribute, _)| attribute != Attribute::Device(DeviceAttribute::Type));
    Ok(pairs)
}

/// The value that counts, if the attribute was given.
pub fn given<'a>(pairs: &[(Attribute, &'a str)], attribute: Attribute) -> Option<&'a str> {
    let pair = pairs.iter().rfind(|pair| pair.0 == attribute);
    pair.map(|&(_, value)| value)
}

/// A value ends at a space. Text can hold spaces, and so runs up to the next attribute.
fn value_length(attribute: Attribute, text: &str) -> usize {
    let starts_pair = |rest: &str| {
        let key = rest.trim_start().split_once('=');
        key.is_some_and(|(key, _)| Attribute::find(key).is_some())
    };
    let mut spaces = text.match_indices(char::is_whitespace).map(|(at, _)| at);
    let end = spaces.find(|&at| !attribute.is_text() || starts_pair(&text[at..]));
    end.unwrap_or(text.len())
}

/// For a word without `=`.
fn hint(word: &str, earlier: &[(Attribute, &str)]) -> String {
    match (DeviceType::from_word(word), earlier.last()) {
        (_, Some(&(attribute, value))) if attribute.is_text() => {
            let whole = format!("{}={value} {word}", attribute.word());
            format!("\n  a value with spaces needs quotes: {whole:?}")
        }
        (Some(kind), _) => format!("\n  did you mean \"type={kind}\"?"),
        _ => String::new(),
    }
}

/// The module has no working directory.
fn absolute(path: &str) -> Result<String> {
    if path.is_empty() {
        return Ok(String::new());
    }
    let whole = path::absolute(path)?.into_os_string().into_string();
    whole.map_err(|_| anyhow!("the working directory's path is not UTF-8"))
}

/// The attributes of a device and of its host.
#[derive(Clone)]
pub struct Settings {
    pub host: HostSettings,
    pub device: DeviceSettings,
    /// The model's settings say only whether there is one.
    backing: String,
    /// The model's settings keep none of these.
    pub path_to: String,
    pub lun_on: String,
    pub enclosure: String,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            host: HostSettings::new(1),
            device: DeviceSettings::default(),
            backing: String::new(),
            path_to: String::new(),
            lun_on: String::new(),
            enclosure: String::new(),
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
        let mut value = value.to_owned();
        match attribute {
            BACKING => {
                value = absolute(&value).with_context(|| format!("cannot find {value:?}"))?;
                self.backing.clone_from(&value);
            }
            PATH_TO => self.path_to.clone_from(&value),
            LUN_ON => self.lun_on.clone_from(&value),
            ENCLOSURE => self.enclosure.clone_from(&value),
            _ => {}
        }
        self.try_set(attribute, &value)
            .map_err(|error| match error {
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
        ensure!(
            self.device.device_type != DeviceType::Enclosure
                || (self.host.protocol, self.host.frontend) == (Protocol::Ssp, Frontend::Scsi),
            "type=enclosure needs protocol=ssp and frontend=scsi"
        );
        Ok(self)
    }

    pub fn get(&self, attribute: Attribute) -> String {
        let mut line = String::new();
        // Writing to a string cannot fail.
        let _ = match attribute {
            BACKING => line.write_str(&self.backing),
            PATH_TO => line.write_str(&self.path_to),
            ENCLOSURE => line.write_str(&self.enclosure),
            LUN_ON => line.write_str(&self.lun_on),
            Attribute::Host(attribute) => self.host.show(attribute, &mut line),
            Attribute::Device(attribute) => self.device.show(attribute, &mut line),
        };
        line.trim_end().into()
    }
}

/// What a shell can complete a `KEY=VALUE` argument to.
pub fn completions() -> Vec<String> {
    let words = |attribute: Attribute| {
        let values = match attribute.accepts() {
            Some(Accepts::Words(values)) => values,
            _ => &[""],
        };
        let pair = move |value| format!("{}={value}", attribute.word());
        values.iter().map(pair)
    };
    Attribute::all().flat_map(words).collect()
}

pub fn help() -> String {
    let mut help = String::from("Attributes, with their defaults:");
    let defaults = Settings::default();
    for attribute in Attribute::all() {
        let accepts = match attribute.accepts() {
            None => continue,
            Some(_) if attribute == BACKING => {
                "the file that holds the medium; empty is RAM".into()
            }
            Some(_) if attribute == PATH_TO => {
                "the NAME of a device; this is another path to it".into()
            }
            Some(_) if attribute == LUN_ON => {
                "a device of this host; this sits behind its port".into()
            }
            Some(accepts) => accepts.to_string(),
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
        let _ = write!(help, "\n  {setting:22}{owner:8}{accepts}");
    }
    help + "\n\nQuote a name that has spaces: 'product=Ultrium 5-SCSI'. An empty name stands for\n\
            the default, which for serial and wwn comes from HOST/DEVICE. An existing\n\
            backing file supplies the size, format and names that are not given.\n\n\
            With write_cache_mb, 'vsasctl power NAME cut' applies power_loss to what was not\n\
            flushed, and the counter lost_blocks says how much that was. ignore_flush=1 is a\n\
            drive that answers flushes and does nothing.\n\n\
            A path shares the attributes of its unit, and a LUN those of its port's link.\n\
            lun_on without lun takes the lowest free LUN. link=down pulls the cable."
}

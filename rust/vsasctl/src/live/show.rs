// SPDX-License-Identifier: GPL-2.0

//! `list` and `stats`.

use std::fmt::Write;
use std::io::{self, IsTerminal};
use std::path::PathBuf;

use anstyle::Style;
use anyhow::Result;
use serde::Serialize;
use serde_json::Value;
use vsas_model::settings::{DeviceAttribute, DeviceSettings, DeviceType, HostAttribute, Owner};
use vsas_model::topology::identity::{serial_of_name, Names};

use super::device::{self, Device, HostOrDevice, DEFAULT_HOST};
use super::references::References;
use super::shelf::{self, Slot};
use crate::attributes::{Attribute, Settings, ENCLOSURE};
use crate::files;
use crate::report::{self, OrderedMap};

const COUNTER_COLUMNS: usize = 2;
const COUNT_DIGITS: usize = 4;
const TYPE: Attribute = Attribute::Device(DeviceAttribute::Type);
const SIZE: Attribute = Attribute::Device(DeviceAttribute::SizeMb);
/// Its default is the machine's.
const QUEUES: Attribute = Attribute::Host(HostAttribute::Queues);

type Row = [String; 7];

#[derive(Serialize)]
struct Entry {
    name: String,
    host: String,
    device: String,
    power: bool,
    dev: Option<PathBuf>,
    sg: Option<PathBuf>,
    /// The device that made the unit, and all paths to that.
    unit: String,
    paths: Vec<String>,
    /// The device that has the port, and all devices behind that.
    port: String,
    luns: Vec<String>,
    /// Of an enclosure that has power.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    shelf: Vec<Slot>,
    #[serde(skip)]
    enclosure: Option<String>,
    #[serde(flatten)]
    attributes: OrderedMap<Value>,
    #[serde(skip)]
    settings: Settings,
}

impl Entry {
    fn read(device: Device, references: &References) -> Result<Self> {
        let settings = device.settings()?;
        let pair = |attribute: Attribute| {
            let text = settings.get(attribute);
            let value = match text.parse::<u64>() {
                Ok(number) if !attribute.is_text() => number.into(),
                _ => text.into(),
            };
            (attribute.word().into(), value)
        };
        let [dev, sg] = device.nodes();
        Ok(Self {
            name: device.to_string(),
            power: device.is_powered()?,
            unit: references.unit(&device).to_string(),
            paths: device::names(&references.paths(&device)),
            port: references.port(&device).to_string(),
            luns: device::names(&references.luns(&device)),
            shelf: shelf::slots(&device, references)?,
            enclosure: references
                .named_by(&device, ENCLOSURE)
                .map(Device::to_string),
            host: device.host.name,
            device: device.name,
            dev,
            sg,
            attributes: OrderedMap(Attribute::all().map(pair).collect()),
            settings,
        })
    }

    /// Whether it is the `serial` or `wwn` that the device has unless a user chooses one.
    fn is_own_name(&self, attribute: Attribute) -> bool {
        let value = self.settings.get(attribute);
        // What the module's parameters make is counted, and its names end in the count.
        let last_digits = value.get(value.len().saturating_sub(COUNT_DIGITS)..);
        let count = last_digits.and_then(|digits| u32::from_str_radix(digits, 16).ok());
        let serials = [
            Some(serial_of_name(&self.unit)),
            count.filter(|_| self.unit.split('/').next() == Some(DEFAULT_HOST)),
        ];
        serials.into_iter().flatten().any(|serial| {
            let own = Names::new(&DeviceSettings::default(), serial);
            match attribute {
                Attribute::Device(DeviceAttribute::Serial) => value == own.serial_number.as_str(),
                Attribute::Device(DeviceAttribute::Wwn) => value == own.wwn.to_string(),
                _ => false,
            }
        })
    }

    /// The row above it in the tree. A path goes below its port or its enclosure, if it has one.
    fn parent(&self) -> Option<&str> {
        let mut above = [Some(&self.port), self.enclosure.as_ref(), Some(&self.unit)]
            .into_iter()
            .flatten();
        above.find(|name| **name != self.name).map(String::as_str)
    }

    /// Whether the row of its unit or its port shows the attribute.
    fn inherits(&self, attribute: Attribute, shown: &[Self]) -> bool {
        let is_shown = |name: &str| name != self.name && shown.iter().any(|one| one.name == name);
        attribute.belongs_to(Owner::Unit) && is_shown(&self.unit)
            || attribute.belongs_to(Owner::Link) && is_shown(&self.port)
    }

    fn row(&self, branch: &str, shown: &[Self]) -> Result<Row> {
        let settings = &self.settings;
        let node = |node: &Option<PathBuf>| {
            node.as_ref()
                .map_or("-".into(), |node| node.display().to_string())
        };
        let usual = Settings::default().with(&[(TYPE, &settings.get(TYPE))])?;
        let unusual: Vec<_> = Attribute::all()
            .filter(|attribute| ![SIZE, QUEUES].contains(attribute))
            .filter(|&attribute| settings.get(attribute) != usual.get(attribute))
            .filter(|&attribute| !self.is_own_name(attribute) && !self.inherits(attribute, shown))
            .map(|attribute| match settings.get(attribute) {
                value if value.contains(' ') => format!("{}={value:?}", attribute.word()),
                value => format!("{}={value}", attribute.word()),
            })
            .collect();
        Ok([
            format!("{branch}{}", self.name),
            settings.get(TYPE),
            match settings.device.device_type {
                DeviceType::Enclosure => "-".into(),
                _ => settings.get(SIZE),
            },
            if self.power { "on" } else { "off" }.into(),
            node(&self.dev),
            node(&self.sg),
            unusual.join(" "),
        ])
    }
}

/// Adds the rows below `parent`: its LUNs and its drives by number, and then the other paths to its unit.
fn add_branches(
    parent: &Entry,
    indent: &str,
    entries: &[Entry],
    rows: &mut Vec<Row>,
) -> Result<()> {
    let below = entries
        .iter()
        .filter(|entry| entry.parent() == Some(&parent.name));
    let mut below: Vec<_> = below.collect();
    below.sort_by_key(|entry| {
        (
            entry.settings.lun_on.is_empty(),
            entry.settings.device.port.lun,
            entry.enclosure.is_none(),
            entry.settings.device.port.slot,
        )
    });
    for (index, entry) in below.iter().enumerate() {
        let (branch, stem) = match index + 1 == below.len() {
            true => ("`-", "  "),
            false => ("|-", "| "),
        };
        rows.push(entry.row(&format!("{indent}{branch}"), entries)?);
        add_branches(entry, &format!("{indent}{stem}"), entries, rows)?;
    }
    Ok(())
}

pub fn list(name: Option<&str>, json: bool) -> Result<()> {
    let devices = match name {
        Some(name) => HostOrDevice::find(name)?.devices()?,
        None => Device::all()?,
    };
    let references = References::read()?;
    let entries: Vec<_> = devices
        .into_iter()
        .map(|device| Entry::read(device, &references))
        .collect::<Result<_>>()?;
    if json {
        return files::print_json(&entries);
    }
    let mut rows =
        vec![["NAME", "TYPE", "SIZE_MB", "POWER", "DEV", "SG", "SETTINGS"].map(String::from)];
    for entry in &entries {
        if (entries.iter()).all(|other| entry.parent() != Some(&other.name)) {
            rows.push(entry.row("", &entries)?);
            add_branches(entry, "", &entries, &mut rows)?;
        }
    }
    let mut text = report::table(&rows);
    for entry in entries.iter().filter(|entry| !entry.shelf.is_empty()) {
        text += &shelf::draw(&entry.name, &entry.shelf)?;
    }
    files::print(&text)
}

pub fn stats(name: &str, reset: bool, json: bool) -> Result<()> {
    let device = Device::find(name)?;
    if reset {
        return device.write_debug("stats", "reset");
    }
    let listing = device.read_debug("stats")?;
    if json {
        files::print_json(&report::counters(&listing))
    } else if io::stdout().is_terminal() {
        files::print(&in_columns(&report::counters(&listing).0)?)
    } else {
        files::print(&listing)
    }
}

/// Short enough to leave a ladder on the screen, and with the zeros faint.
fn in_columns(counters: &[(String, u64)]) -> Result<String> {
    let height = counters.len().div_ceil(COUNTER_COLUMNS);
    let mut text = String::new();
    for row in 0..height {
        let mut gap = "";
        for (name, value) in counters.iter().skip(row).step_by(height) {
            let style = if *value == 0 {
                Style::new().dimmed()
            } else {
                Style::new().bold()
            };
            write!(text, "{gap}{style}{name:20}{value:>10}{style:#}")?;
            gap = "      ";
        }
        text.push('\n');
    }
    Ok(text)
}

// SPDX-License-Identifier: GPL-2.0

//! `add`, `remove`, `set` and `power`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{bail, ensure, Result};
use vsas_model::settings::{Alua, DeviceType, Frontend, LinkState, Owner};
use vsas_model::text::Keyword;

use super::changes::Changes;
use super::configure::configure;
use super::crash::kept::Kept;
use super::device::{self, Device, Host, HostOrDevice, DEFAULT_HOST};
use super::references::References;
use super::{shelf, system};
use crate::attributes::{self, given, Attribute, Settings, ALUA, LINK, PATH_TO};
use crate::cli::Power;
use crate::files;
use crate::report::shell_word;

const NODE_WAIT: Duration = Duration::from_secs(60);
/// For what a machine may never provide.
const OPTIONAL_WAIT: Duration = Duration::from_secs(10);

fn split_name(name: &str) -> Result<(&str, &str)> {
    ensure!(
        !name.contains('='),
        "{name:?} is no name; the name comes before the attributes"
    );
    let (host, device) = name.split_once('/').unwrap_or((name, name));
    ensure!(
        [host, device]
            .iter()
            .all(|part| !matches!(*part, "" | "." | "..") && !part.contains('/')),
        "{name:?} is no name; use HOST/DEVICE, or one word for both"
    );
    Ok((host, device))
}

pub fn add(name: &str, words: &[String], paths: Option<u8>) -> Result<()> {
    let (host, device) = split_name(name)?;
    let pairs = attributes::parse(words)?;
    ensure!(
        paths.is_none() || given(&pairs, PATH_TO).is_none(),
        "--paths makes a new unit, and path_to names an old one; give only one of them"
    );
    // What fits a path depends on its unit, and only the module knows that.
    if given(&pairs, PATH_TO).is_none() {
        let own: Vec<_> = (pairs.iter().copied())
            .filter(|pair| !pair.0.is_reference())
            .collect();
        Settings::default().with(&own)?;
    }
    system::load("vsas", &["disks=0"])?;
    let hosts = match paths {
        None => vec![host.into()],
        Some(count) => ('a'..)
            .take(count.into())
            .map(|letter| format!("{host}-{letter}"))
            .collect(),
    };
    let mut devices = Vec::new();
    for host in &hosts {
        let device = Host::named(host)?.device(device);
        ensure!(
            !device.folder.is_dir(),
            "{device} already exists; 'vsasctl remove {device}' removes it"
        );
        devices.push(device);
    }
    let mut changes = Changes::new()?;
    let unit = devices[0].to_string();
    for (index, device) in devices.iter().enumerate() {
        if !device.host.folder.is_dir() {
            changes.make(&device.host.folder)?;
        }
        changes.make(&device.folder)?;
        let mut own = match (paths, index) {
            (None, _) => vec![],
            (_, 0) => vec![(ALUA, Alua::Optimized.word())],
            _ => vec![(ALUA, Alua::NonOptimized.word()), (PATH_TO, &*unit)],
        };
        own.extend(for_path(&pairs, index));
        configure(device, &own, &mut changes)?;
    }
    let nodes = plug_all(&devices, &mut changes)?;
    for device in &devices {
        // The counters are to show the user's commands. A device can do without debugfs.
        let _ = device.write_debug("stats", "reset");
    }
    files::print(&nodes)?;
    changes.keep();
    Ok(())
}

/// Of several paths to a unit, the first takes that unit's attributes.
fn for_path<'a>(pairs: &[(Attribute, &'a str)], index: usize) -> Vec<(Attribute, &'a str)> {
    let pairs = pairs.iter().copied();
    pairs
        .filter(|pair| index == 0 || !pair.0.belongs_to(Owner::Unit))
        .collect()
}

pub fn set(name: &str, words: &[String]) -> Result<()> {
    let pairs = attributes::parse(words)?;
    let devices = Device::find_paths(name)?;
    let mut changes = Changes::new()?;
    for (index, device) in devices.iter().enumerate() {
        configure(device, &for_path(&pairs, index), &mut changes)?;
    }
    if given(&pairs, LINK).and_then(LinkState::from_word) == Some(LinkState::Up) {
        let references = References::read()?;
        for device in devices
            .iter()
            .flat_map(|device| references.behind(references.port(device)))
        {
            if device.is_powered()? {
                plug(&device, &mut changes)?;
            }
        }
    }
    changes.keep();
    Ok(())
}

/// Returns a line for each node.
fn plug_all(devices: &[Device], changes: &mut Changes) -> Result<String> {
    let mut lines = String::new();
    for device in devices {
        lines.extend(plug(device, changes)?.map(|node| format!("{}\n", node.display())));
    }
    Ok(lines)
}

/// Powers a device, and returns its node once nothing probes it any more. It does not wait for
/// one that Linux cannot make.
pub(super) fn plug(device: &Device, changes: &mut Changes) -> Result<Option<PathBuf>> {
    let settings = device.settings()?;
    let device_type = settings.device.device_type;
    let mut has_sg = false;
    if settings.host.frontend == Frontend::Scsi {
        // Without udev nobody else loads them. One that is built in shows in the end by its node.
        let driver = match device_type {
            DeviceType::Tape => "st",
            DeviceType::Enclosure => "ses",
            DeviceType::Disk | DeviceType::Array => "sd_mod",
        };
        let _ = system::load(driver, &[]);
        has_sg = system::load("sg", &[]).is_ok();
    }
    for name in [&settings.lun_on, &settings.enclosure]
        .into_iter()
        .filter(|it| !it.is_empty())
    {
        let port = device.host.device(name);
        ensure!(
            port.is_powered()?,
            "{device} sits behind {port}, which is off; run 'vsasctl power {port} on' first"
        );
    }
    changes.power(&device.host.folder, true)?;
    changes.power(&device.folder, true)?;
    // Through an unavailable path, INQUIRY says that no unit is connected. On one in transition,
    // sd's probe waits for the next state.
    let port = settings.device.port;
    let holds_up_probe = matches!(port.alua, Alua::Unavailable | Alua::Transitioning);
    if !shelf::is_reachable(device)? || holds_up_probe && settings.host.frontend == Frontend::Scsi {
        let [node, _] = device.nodes();
        return Ok(node);
    }

    let exists = |node: &Option<PathBuf>| node.as_deref().is_some_and(Path::exists);
    changes.wait(NODE_WAIT, || exists(&device.nodes()[0]))?;
    let [Some(node), _] = device.nodes() else {
        bail!("{device} got no node within {NODE_WAIT:?}; dmesg may tell why");
    };
    ensure!(
        node.exists(),
        "{} did not appear; is /dev a devtmpfs?",
        node.display()
    );
    changes.wait(OPTIONAL_WAIT, || !has_sg || exists(&device.nodes()[1]))?;
    changes.wait(OPTIONAL_WAIT, || {
        !device_type.has_blocks() || !system::has_udev() || udev_knows(&node)
    })?;
    system::settle();
    Ok(Some(node))
}

/// udev hears of a disk only after the kernel has read its partitions.
fn udev_knows(disk: &Path) -> bool {
    let folder = system::path("sys/block").join(disk.file_name().unwrap_or_default());
    system::read(&folder.join("dev"))
        .is_ok_and(|number| system::path(&format!("run/udev/data/b{}", number.trim())).exists())
}

fn cut(name: &str) -> Result<()> {
    let folder = match HostOrDevice::find(name)? {
        HostOrDevice::Device(device) => device.folder,
        // A cut through any path reaches the unit.
        HostOrDevice::Paths(paths) => paths[0].folder.clone(),
        HostOrDevice::Host(host) => match &host.devices()?[..] {
            [only] => only.folder.clone(),
            _ => host.folder,
        },
    };
    system::write(&folder.join("power"), "cut")
}

pub fn power(name: &str, state: Power) -> Result<()> {
    let mut devices = Device::find_several(name)?;
    match state {
        Power::Cut => cut(name),
        Power::Off => {
            let references = References::read()?;
            references.sort_dependents_first(&mut devices);
            for port in devices.iter().filter(|one| references.port(one) == *one) {
                for lun in references
                    .behind(port)
                    .iter()
                    .filter(|one| !devices.contains(one))
                {
                    ensure!(
                        !lun.is_powered()?,
                        "{lun} has power behind {port}; run 'vsasctl power {lun} off' first"
                    );
                }
            }
            (devices.iter()).try_for_each(|device| device::power(&device.folder, false))
        }
        Power::On => {
            References::read()?.sort_named_first(&mut devices);
            let mut changes = Changes::new()?;
            let nodes = plug_all(&devices, &mut changes)?;
            changes.keep();
            files::print(&nodes)
        }
    }
}

/// configfs refuses to remove what another device names, and gives no reason.
fn ensure_no_dependents(
    references: &References,
    devices: &[Device],
    names: &[String],
) -> Result<()> {
    let dependents = device::names(&references.dependents(devices));
    let words: Vec<_> = names
        .iter()
        .chain(&dependents)
        .map(|name| shell_word(name))
        .collect();
    ensure!(
        dependents.is_empty(),
        "cannot remove {}: path_to, lun_on or enclosure leads there from {}; 'vsasctl remove {}' removes them all",
        names.join(", "),
        dependents.join(", "),
        words.join(" ")
    );
    Ok(())
}

pub fn remove(names: &[String]) -> Result<()> {
    // All names are looked up first, so that a wrong one removes nothing.
    let (mut hosts, mut devices) = (Vec::new(), Vec::new());
    for name in names {
        match HostOrDevice::find(name)? {
            HostOrDevice::Host(host) => {
                devices.extend(host.devices()?);
                hosts.push(host);
            }
            named => devices.extend(named.devices()?),
        }
    }
    hosts.extend(devices.iter().map(|device| device.host.clone()));
    let references = References::read()?;
    ensure_no_dependents(&references, &devices, names)?;
    references.sort_dependents_first(&mut devices);
    for device in devices.iter().filter(|device| device.folder.is_dir()) {
        system::remove(&device.folder).map_err(|error| explain_default(device, error))?;
        Kept::of(device).remove();
    }
    for host in hosts.iter().filter(|host| host.folder.is_dir()) {
        if host.devices()?.is_empty() {
            system::remove(&host.folder)?;
        }
    }
    Ok(())
}

fn explain_default(device: &Device, error: anyhow::Error) -> anyhow::Error {
    if device.host.name != DEFAULT_HOST {
        return error;
    }
    anyhow::anyhow!(
        "cannot remove {device}: what the module's parameters made goes with \
         'modprobe -r vsas'; 'vsasctl power {device} off' unplugs it"
    )
}

// SPDX-License-Identifier: GPL-2.0

//! `add`, `remove`, `set` and `power`.

use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{bail, ensure, Result};
use vsas_model::settings::{DeviceType, Frontend};

use super::crash::kept::Kept;
use super::device::{self, Device, Host, HostOrDevice, DEFAULT_HOST};
use super::system::{self, Interrupts};
use crate::attributes::{self, Attribute, Settings};
use crate::cli::Power;
use crate::files;

const NODE_WAIT: Duration = Duration::from_secs(60);
/// For what a machine may never provide.
const OPTIONAL_WAIT: Duration = Duration::from_secs(10);
const POLL_INTERVAL: Duration = Duration::from_millis(10);

enum Undo {
    Remove(PathBuf),
    Write(PathBuf, String),
}

/// Changes to configfs, which are undone unless they are kept.
struct Changes {
    undo: Vec<Undo>,
    interrupts: Interrupts,
}

impl Changes {
    fn new() -> Result<Self> {
        Ok(Self {
            undo: Vec::new(),
            interrupts: Interrupts::catch(&[libc::SIGINT, libc::SIGTERM, libc::SIGHUP])?,
        })
    }

    fn make(&mut self, folder: &Path) -> Result<()> {
        system::make(folder)?;
        self.undo.push(Undo::Remove(folder.into()));
        Ok(())
    }

    fn write(&mut self, file: PathBuf, value: &str) -> Result<()> {
        let old = system::read(&file)?;
        // A write of no bytes never reaches configfs.
        system::write(&file, if value.is_empty() { "\n" } else { value })?;
        if old.trim() != value {
            self.undo.push(Undo::Write(file, old));
        }
        Ok(())
    }

    fn power(&mut self, folder: &Path, on: bool) -> Result<()> {
        if device::is_powered(folder)? == on {
            return Ok(());
        }
        self.write(folder.join("power"), if on { "1" } else { "0" })
    }

    /// Returns whether `is_done` came true in time.
    fn wait(&self, limit: Duration, is_done: impl Fn() -> bool) -> Result<bool> {
        let start = Instant::now();
        loop {
            ensure!(!self.interrupts.arrived(), "interrupted");
            let done = is_done();
            if done || start.elapsed() > limit {
                return Ok(done);
            }
            thread::sleep(POLL_INTERVAL);
        }
    }

    fn keep(mut self) {
        self.undo.clear();
    }
}

impl Drop for Changes {
    fn drop(&mut self) {
        for step in self.undo.drain(..).rev() {
            let undone = match step {
                Undo::Remove(folder) => system::remove(&folder),
                Undo::Write(file, old) => system::write(&file, &old),
            };
            if let Err(error) = undone {
                eprintln!("vsasctl: while undoing: {error:#}");
            }
        }
    }
}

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

pub fn add(name: &str, words: &[String]) -> Result<()> {
    let (host, device) = split_name(name)?;
    let pairs = attributes::parse(words)?;
    Settings::default().with(&pairs)?;
    system::load("vsas", &["disks=0"])?;
    let device = Host::named(host)?.device(device);
    ensure!(
        !device.folder.is_dir(),
        "{device} already exists; 'vsasctl remove {device}' removes it"
    );
    let mut changes = Changes::new()?;
    if !device.host.folder.is_dir() {
        changes.make(&device.host.folder)?;
    }
    changes.make(&device.folder)?;
    configure(&device, &pairs, &mut changes)?;
    let node = plug(&device, &mut changes)?;
    // The counters are to show the user's commands. A device can do without debugfs.
    let _ = device.write_debug("stats", "reset");
    files::print(&format!("{}\n", node.display()))?;
    changes.keep();
    Ok(())
}

pub fn set(name: &str, words: &[String]) -> Result<()> {
    let pairs = attributes::parse(words)?;
    let device = Device::find(name)?;
    let mut changes = Changes::new()?;
    configure(&device, &pairs, &mut changes)?;
    changes.keep();
    Ok(())
}

fn configure(device: &Device, pairs: &[(Attribute, &str)], changes: &mut Changes) -> Result<()> {
    let old = device.settings()?;
    let new = old.clone().with(pairs)?;
    let changed: Vec<_> = Attribute::all()
        .filter(|&attribute| old.get(attribute) != new.get(attribute))
        .collect();
    for &attribute in &changed {
        let affected = match attribute {
            Attribute::Host(_) => device.host.devices()?,
            Attribute::Device(own) if own.needs_power_off() => vec![device.clone()],
            Attribute::Device(_) => continue,
        };
        for plugged in affected {
            ensure!(
                !plugged.is_powered()?,
                "{} is {}, and changes only while {plugged} is off; \
                 run 'vsasctl power {plugged} off' first",
                attribute.word(),
                old.get(attribute)
            );
        }
    }
    let cycles_host =
        changed.iter().any(|attribute| attribute.is_of_host()) && device.host.is_powered()?;
    if cycles_host {
        changes.power(&device.host.folder, false)?;
    }
    // A write counts even if it changes nothing: a seed starts its sequences afresh, and a backing
    // file has to fit each value that was written. So just what the user gave is written.
    let is_powered = device.is_powered()?;
    for attribute in Attribute::all() {
        let Some((_, given)) = pairs.iter().rfind(|pair| pair.0 == attribute) else {
            continue;
        };
        let is_writable =
            matches!(attribute, Attribute::Device(own) if !(is_powered && own.needs_power_off()));
        if is_writable || changed.contains(&attribute) {
            let value = if given.is_empty() {
                String::new()
            } else {
                new.get(attribute)
            };
            changes.write(device.file(attribute), &value)?;
        }
    }
    if cycles_host {
        changes.power(&device.host.folder, true)?;
    }
    Ok(())
}

/// Powers a device, and returns its node once nothing probes it any more.
fn plug(device: &Device, changes: &mut Changes) -> Result<PathBuf> {
    let settings = device.settings()?;
    let is_tape = settings.device.device_type == DeviceType::Tape;
    let mut has_sg = false;
    if settings.host.frontend == Frontend::Scsi {
        // Without udev nobody else loads them. One that is built in shows in the end by its node.
        let _ = system::load(if is_tape { "st" } else { "sd_mod" }, &[]);
        has_sg = system::load("sg", &[]).is_ok();
    }
    changes.power(&device.host.folder, true)?;
    changes.power(&device.folder, true)?;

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
        is_tape || !system::has_udev() || udev_knows(&node)
    })?;
    system::settle();
    Ok(node)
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
        HostOrDevice::Host(host) => match &host.devices()?[..] {
            [only] => only.folder.clone(),
            _ => host.folder,
        },
    };
    system::write(&folder.join("power"), "cut")
}

pub fn power(name: &str, state: Power) -> Result<()> {
    let devices = Device::find_several(name)?;
    match state {
        Power::Cut => cut(name),
        Power::Off => (devices.iter()).try_for_each(|device| device::power(&device.folder, false)),
        Power::On => {
            let (mut changes, mut nodes) = (Changes::new()?, String::new());
            for device in &devices {
                nodes += &format!("{}\n", plug(device, &mut changes)?.display());
            }
            changes.keep();
            files::print(&nodes)
        }
    }
}

pub fn remove(names: &[String]) -> Result<()> {
    // All names are looked up first, so that a wrong one removes nothing.
    let (mut hosts, mut devices) = (Vec::new(), Vec::new());
    for name in names {
        let named = HostOrDevice::find(name)?;
        hosts.push(match &named {
            HostOrDevice::Host(host) => host.clone(),
            HostOrDevice::Device(device) => device.host.clone(),
        });
        devices.extend(named.devices()?);
    }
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

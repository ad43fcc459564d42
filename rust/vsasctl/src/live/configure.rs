// SPDX-License-Identifier: GPL-2.0

//! Writing a device's attributes, in an order that the module accepts.

use anyhow::{bail, ensure, Context, Result};
use vsas_model::settings::Owner;

use super::changes::Changes;
use super::device::Device;
use super::references::References;
use crate::attributes::{
    given, Attribute, Settings, ENCLOSURE, LUN, LUN_ON, PATH_TO, SIZE_MB, SLOT,
};

/// The attributes that put a device among others.
const PLACE: [Attribute; 5] = [PATH_TO, LUN, LUN_ON, SLOT, ENCLOSURE];

fn quoted_if_empty(value: String) -> String {
    match value.is_empty() {
        true => "\"\"".into(),
        false => value,
    }
}

fn ensure_off(device: &Device, attribute: Attribute, old: &Settings) -> Result<()> {
    ensure!(
        !device.is_powered()?,
        "{} is {}, and changes only while {device} is off; \
         run 'vsasctl power {device} off' first",
        attribute.word(),
        quoted_if_empty(old.get(attribute))
    );
    Ok(())
}

/// The value for the module, which takes only one form of a name.
fn resolve(device: &Device, attribute: Attribute, name: &str) -> Result<String> {
    if !attribute.is_reference() || name.is_empty() {
        return Ok(name.into());
    }
    let is_neighbour = |other: &Device| other != device && other.name == name;
    let found = match device.host.devices()?.into_iter().find(is_neighbour) {
        Some(neighbour) => vec![neighbour],
        None => find_other(device, name).with_context(|| format!("{}={name}", attribute.word()))?,
    };
    let on_host = found.iter().find(|other| other.host == device.host);
    match (attribute, on_host, found.first()) {
        (PATH_TO, _, Some(first)) => Ok(first.to_string()),
        (_, Some(port), _) => Ok(port.name.clone()),
        (_, _, Some(port)) => bail!(
            "{} needs a device of the host {}, and {port} is none; name this one {}/{}",
            attribute.word(),
            device.host.name,
            port.host.name,
            device.name
        ),
        (_, _, None) => bail!("{}={name} would make a cycle", attribute.word()),
    }
}

/// A new device already has its folder, and may have the very name that it refers to.
fn find_other(device: &Device, name: &str) -> Result<Vec<Device>> {
    let mut others = Device::all()?;
    others.retain(|other| other != device && other.name == name);
    let references = References::read()?;
    references.sort_named_first(&mut others);
    let is_one_unit = |first| {
        others
            .iter()
            .all(|other| references.unit(other) == references.unit(first))
    };
    if device.name == name && others.first().is_some_and(is_one_unit) {
        return Ok(others);
    }
    let mut found = Device::find_paths(name)?;
    found.retain(|other| other != device);
    Ok(found)
}

fn lowest_free_lun(port: &Device) -> Result<u8> {
    let luns = References::read()?.luns(port);
    let taken: Vec<_> = luns.iter().map(|one| one.get(LUN)).collect::<Result<_>>()?;
    let free = (1..=u8::MAX).find(|lun| !taken.contains(&lun.to_string()));
    free.with_context(|| format!("{port} has no free LUN; the limit is 256 behind a port"))
}

fn place(device: &Device, pairs: &[(Attribute, &str)], changes: &mut Changes) -> Result<()> {
    if pairs.iter().all(|pair| !PLACE.contains(&pair.0)) {
        return Ok(());
    }
    let old = device.settings()?;
    let mut new = old.clone();
    for attribute in PLACE {
        if let Some(value) = given(pairs, attribute) {
            new.set(attribute, &resolve(device, attribute, value)?)?;
        }
    }
    if given(pairs, LUN).is_none() && new.lun_on != old.lun_on {
        new.device.port.lun = match new.lun_on.as_str() {
            "" => 0,
            port => lowest_free_lun(&device.host.device(port))?,
        };
    }
    if given(pairs, SLOT).is_none() && new.enclosure != old.enclosure {
        new.device.port.slot = None;
    }
    let Some(&changed) = PLACE.iter().find(|&&one| old.get(one) != new.get(one)) else {
        return Ok(());
    };
    ensure_off(device, changed, &old)?;
    ensure!(
        new.lun_on.is_empty() == (new.device.port.lun == 0),
        "lun_on and a lun from 1 to 255 go together; a port's own unit is LUN 0"
    );
    if old.lun_on.is_empty() {
        // Behind a port, it loses the settings of its own link.
        for attribute in Attribute::all().filter(|one| one.belongs_to(Owner::Link)) {
            changes.remember(device.file(attribute))?;
        }
    }
    // Behind no port, it meets no rival for its LUN, its slot or its unit on the way.
    changes.write(device.file(LUN_ON), "")?;
    changes.write(device.file(ENCLOSURE), "")?;
    (PLACE.iter()).try_for_each(|&one| changes.write(device.file(one), &new.get(one)))
}

/// Gives a device and its host the attributes.
pub fn configure(
    device: &Device,
    pairs: &[(Attribute, &str)],
    changes: &mut Changes,
) -> Result<()> {
    // First, because they decide whose the other attributes are.
    place(device, pairs, changes)?;
    let pairs: Vec<_> = (pairs.iter().copied())
        .filter(|pair| !PLACE.contains(&pair.0))
        .collect();
    let references = References::read()?;
    let unit = references.unit(device);
    let old = device.settings()?;
    let new = old.clone().with(&pairs)?;
    let changed: Vec<_> = Attribute::all()
        .filter(|&attribute| old.get(attribute) != new.get(attribute))
        .collect();
    for &attribute in &changed {
        let affected = match attribute {
            Attribute::Host(_) => device.host.devices()?,
            SIZE_MB if new.device.size_mb > old.device.size_mb && device.is_powered()? => continue,
            Attribute::Device(own) if own.needs_power_off() => {
                ensure!(
                    unit == device,
                    "{} is {}, and belongs to {unit}; {device} is only a path to that",
                    attribute.word(),
                    quoted_if_empty(old.get(attribute))
                );
                references.paths(device)
            }
            Attribute::Device(_) => continue,
        };
        for plugged in affected {
            ensure_off(&plugged, attribute, &old)?;
        }
    }
    let cycles_host =
        changed.iter().any(|attribute| attribute.is_of_host()) && device.host.is_powered()?;
    if cycles_host {
        changes.power(&device.host.folder, false)?;
    }
    // A write counts even if it changes nothing: a seed starts its sequences afresh, and a backing
    // file has to fit each value that was written. So just what the user gave is written.
    let mut shapes_unit = unit == device;
    for path in references.paths(device) {
        shapes_unit &= !path.is_powered()?;
    }
    for attribute in Attribute::all() {
        let Some(given) = given(&pairs, attribute) else {
            continue;
        };
        let is_writable =
            matches!(attribute, Attribute::Device(own) if shapes_unit || !own.needs_power_off());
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

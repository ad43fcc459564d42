// SPDX-License-Identifier: GPL-2.0

//! Which device names which in `path_to`, `lun_on` and `enclosure`.

use std::collections::HashMap;

use anyhow::Result;

use super::device::{Device, Host};
use crate::attributes::{Attribute, ENCLOSURE, LUN_ON, PATH_TO, REFERENCES};

/// The references at one moment.
pub struct References {
    devices: Vec<Device>,
    /// From `HOST/DEVICE` and an attribute's word to an index in `devices`.
    named: HashMap<(String, &'static str), usize>,
}

impl References {
    /// What another program removes meanwhile is left out.
    pub fn read() -> Result<Self> {
        let hosts = Host::all()?;
        let devices: Vec<_> = hosts.iter().flat_map(Host::devices).flatten().collect();
        let mut named = HashMap::new();
        for device in &devices {
            for attribute in REFERENCES {
                let name = match device.get(attribute).unwrap_or_default() {
                    value if value.is_empty() => continue,
                    value if attribute != PATH_TO => device.host.device(&value).to_string(),
                    value => value,
                };
                let index = devices.iter().position(|other| other.to_string() == name);
                named.extend(index.map(|index| ((device.to_string(), attribute.word()), index)));
            }
        }
        Ok(Self { devices, named })
    }

    pub fn named_by(&self, device: &Device, attribute: Attribute) -> Option<&Device> {
        let index = self.named.get(&(device.to_string(), attribute.word()))?;
        self.devices.get(*index)
    }

    /// The module allows no cycle, but a folder that stands in for it could hold one.
    fn root<'a>(&'a self, device: &'a Device, attribute: Attribute) -> &'a Device {
        let chain = std::iter::successors(Some(device), |one| self.named_by(one, attribute));
        chain.take(self.devices.len()).last().unwrap_or(device)
    }

    /// The device that made the unit.
    pub fn unit<'a>(&'a self, device: &'a Device) -> &'a Device {
        self.root(device, PATH_TO)
    }

    /// The device that has the port.
    pub fn port<'a>(&'a self, device: &'a Device) -> &'a Device {
        self.root(device, LUN_ON)
    }

    /// The root is the first.
    fn sharing(&self, device: &Device, attribute: Attribute) -> Vec<Device> {
        let root = self.root(device, attribute);
        let others =
            (self.devices.iter()).filter(|one| *one != root && self.root(one, attribute) == root);
        [root].into_iter().chain(others).cloned().collect()
    }

    /// All paths to the device's unit. The one that made it is the first.
    pub fn paths(&self, device: &Device) -> Vec<Device> {
        self.sharing(device, PATH_TO)
    }

    /// All devices behind the device's port. The one that has it is the first.
    pub fn luns(&self, device: &Device) -> Vec<Device> {
        self.sharing(device, LUN_ON)
    }

    /// The device, and all that its port or its expander leads to, each after what it sits behind.
    pub fn behind(&self, device: &Device) -> Vec<Device> {
        let above = |one| {
            let named = [LUN_ON, ENCLOSURE].map(|attribute| self.named_by(one, attribute));
            named.into_iter().flatten().next()
        };
        let leads_there = |one: &&Device| {
            let chain =
                std::iter::successors(self.devices.iter().find(|it| it == one), |&it| above(it));
            chain.take(self.devices.len()).any(|it| it == device)
        };
        let mut all: Vec<_> = self.devices.iter().filter(leads_there).cloned().collect();
        self.sort_named_first(&mut all);
        all
    }

    fn all_named_by(&self, device: &Device) -> impl Iterator<Item = &Device> {
        let named = REFERENCES.map(|attribute| self.named_by(device, attribute));
        named.into_iter().flatten()
    }

    /// The other devices that name one of `devices`, and those that name them in turn.
    pub fn dependents(&self, devices: &[Device]) -> Vec<Device> {
        let mut reached = devices.to_vec();
        while let Some(next) = self.devices.iter().find(|device| {
            self.all_named_by(device)
                .any(|named| reached.contains(named))
                && !reached.contains(device)
        }) {
            reached.push(next.clone());
        }
        reached.split_off(devices.len())
    }

    /// The longest chain of references that starts at the device.
    fn depth(&self, device: &Device) -> usize {
        let (mut level, mut depth) = (vec![device], 0);
        while depth < self.devices.len() {
            level = (level.iter())
                .flat_map(|one| self.all_named_by(one))
                .collect();
            level.sort_by_key(|one| &one.folder);
            level.dedup();
            if level.is_empty() {
                break;
            }
            depth += 1;
        }
        depth
    }

    /// Puts each device after those that it names, and keeps the order otherwise.
    pub fn sort_named_first(&self, devices: &mut [Device]) {
        devices.sort_by_cached_key(|device| self.depth(device));
    }

    /// Puts each device before those that it names, and keeps the order otherwise.
    pub fn sort_dependents_first(&self, devices: &mut [Device]) {
        devices.sort_by_cached_key(|device| std::cmp::Reverse(self.depth(device)));
    }
}

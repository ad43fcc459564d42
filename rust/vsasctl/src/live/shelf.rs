// SPDX-License-Identifier: GPL-2.0

//! An enclosure's slots and lights.

use std::fmt::Write;

use anyhow::Result;
use serde::Serialize;
use vsas_model::settings::LinkState;
use vsas_model::trace::text::Words;

use super::device::Device;
use super::references::References;
use super::system;
use crate::attributes::{ENCLOSURE, SLOT};

const SLOTS_IN_A_ROW: usize = 6;

#[derive(Serialize)]
pub struct Slot {
    slot: u8,
    device: Option<String>,
    ident: bool,
    fault: bool,
    off: bool,
    #[serde(skip)]
    label: String,
}

fn lights(enclosure: &Device) -> Vec<Slot> {
    // Without debugfs, or for a user who is not root, there is nothing to draw.
    let listing = enclosure.read_debug("lights").unwrap_or_default();
    let read = |line| {
        let is_on = |key| Words(line).number(key) == Ok(1u8);
        Some(Slot {
            slot: Words(line).number("slot").ok()?,
            device: None,
            ident: is_on("ident"),
            fault: is_on("fault"),
            off: is_on("off"),
            label: "-".into(),
        })
    };
    listing.lines().filter_map(read).collect()
}

/// Empty unless the device is an enclosure that has power.
pub fn slots(enclosure: &Device, references: &References) -> Result<Vec<Slot>> {
    let mut slots = lights(enclosure);
    if slots.is_empty() {
        return Ok(slots);
    }
    for device in enclosure.host.devices()? {
        if references.named_by(&device, ENCLOSURE) != Some(enclosure) || !device.is_powered()? {
            continue;
        }
        let number = device.get(SLOT)?.parse::<usize>().ok();
        if let Some(slot) = number.and_then(|number| slots.get_mut(number)) {
            slot.device = Some(device.to_string());
            slot.label = device.name;
        }
    }
    Ok(slots)
}

pub fn draw(name: &str, slots: &[Slot]) -> Result<String> {
    let width = slots.iter().map(|it| it.label.chars().count()).max();
    let width = width.unwrap_or(0);
    let mut text =
        format!("\n{name}: I is the ident light, F the fault light, O a slot that is off\n");
    for row in slots.chunks(SLOTS_IN_A_ROW) {
        for slot in row {
            let lights = [(slot.ident, 'I'), (slot.fault, 'F'), (slot.off, 'O')];
            let lights = String::from_iter(lights.map(|(is_on, it)| if is_on { it } else { '.' }));
            write!(text, "[{:2} {:width$} {lights}]", slot.slot, slot.label)?;
        }
        text.push('\n');
    }
    Ok(text)
}

/// False if a cable on the way is pulled, or a slot or an expander's phy is off.
pub fn is_reachable(device: &Device) -> Result<bool> {
    let settings = device.settings()?;
    let port = settings.device.port;
    if port.link_state == LinkState::Down {
        return Ok(false);
    }
    if !settings.lun_on.is_empty() {
        return is_reachable(&device.host.device(&settings.lun_on));
    }
    if settings.enclosure.is_empty() {
        return Ok(true);
    }
    // Linux makes the generic node before the write to `power` returns.
    let has_sg = system::path("sys/class/scsi_generic").is_dir();
    Ok(!has_sg || device.nodes()[1].is_some())
}

// SPDX-License-Identifier: GPL-2.0

//! The attributes of a device's target port, and of its place behind that port.

use crate::model::text::{keywords, Accepts};

keywords! {
    /// A path's asymmetric access state.
    Alua {
        Off = "off",
        Optimized = "optimized",
        NonOptimized = "non_optimized",
        Standby = "standby",
        Unavailable = "unavailable",
        Transitioning = "transitioning",
    }
}

keywords!(LinkState { Up = "up" | "on", Down = "down" | "off" });

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortSettings {
    pub alua: Alua,
    pub link_state: LinkState,
    pub lun: u8,
    pub slot: Option<u8>,
}

impl Default for PortSettings {
    fn default() -> Self {
        Self {
            alua: Alua::Off,
            link_state: LinkState::Up,
            lun: 0,
            slot: None,
        }
    }
}

/// The value of `path_to`: a host's name and a device's. `None` for the empty word.
pub fn read_path_to(word: &str) -> Result<Option<(&str, &str)>, Accepts> {
    match word.split_once('/') {
        _ if word.is_empty() => Ok(None),
        Some((host, device)) if is_name(host) && is_name(device) => Ok(Some((host, device))),
        _ => Err(Accepts::Described("HOST/DEVICE or nothing")),
    }
}

/// The value of `lun_on` or `enclosure`: a device's name. `None` for the empty word.
pub fn read_neighbour(word: &str) -> Result<Option<&str>, Accepts> {
    match word {
        "" => Ok(None),
        _ if is_name(word) => Ok(Some(word)),
        _ => Err(Accepts::Described(
            "the name of a device of the same host, or nothing",
        )),
    }
}

fn is_name(word: &str) -> bool {
    !word.is_empty() && !word.contains(|it: char| it == '/' || it == '\u{fffd}' || it.is_control())
}

// SPDX-License-Identifier: GPL-2.0

//! Reading an attribute's value, and why one is refused.

use core::fmt;

use crate::model::text::{Accepts, Quoted};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SettingError<'a> {
    BadValue {
        attribute: &'static str,
        value: &'a [u8],
        accepts: Accepts,
    },
    Powered {
        attribute: &'static str,
    },
    /// Another path keeps the unit on.
    UnitPowered {
        attribute: &'static str,
    },
    /// A unit that has power cannot take this `size_mb`.
    CannotGrow {
        unless: &'static str,
    },
    /// It shapes the unit, and the device is only a path to that.
    NotOwnUnit {
        attribute: &'static str,
    },
}

impl fmt::Display for SettingError<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::BadValue {
                attribute,
                value,
                accepts,
            } => {
                let value = Quoted(value);
                write!(
                    f,
                    "{attribute} accepts {accepts}, not {value}{}",
                    value.remedy()
                )
            }
            Self::Powered { attribute } => write!(f, "{attribute} changes only while power is 0"),
            Self::UnitPowered { attribute } => write!(
                f,
                "{attribute} changes only while power is 0 on every path to the unit"
            ),
            Self::CannotGrow { unless } => {
                write!(f, "size_mb changes only while power is 0, unless {unless}")
            }
            Self::NotOwnUnit { attribute } => write!(
                f,
                "{attribute} belongs to the unit; set it on the device that path_to leads to"
            ),
        }
    }
}

/// Runs `read` on the trimmed text, and names the attribute if it refuses.
pub fn read_value<'a, T>(
    attribute: &'static str,
    text: &'a [u8],
    read: impl FnOnce(&'a str) -> Result<T, Accepts>,
) -> Result<T, SettingError<'a>> {
    let value = text.trim_ascii();
    // No attribute accepts the replacement character, so it stands in for bytes that are no text.
    let word = core::str::from_utf8(value).unwrap_or("\u{fffd}");
    read(word).map_err(|accepts| SettingError::BadValue {
        attribute,
        value,
        accepts,
    })
}

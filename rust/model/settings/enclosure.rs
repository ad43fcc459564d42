// SPDX-License-Identifier: GPL-2.0

//! The attributes of an enclosure.

use core::fmt;

use crate::model::text::{keywords, Accepts, Keyword};

pub const MAX_SLOTS: u8 = 100;

keywords! {
    /// The parts of an enclosure that can fail.
    Part {
        Supply0 = "supply0",
        Supply1 = "supply1",
        Fan0 = "fan0",
        Fan1 = "fan1",
        Fan2 = "fan2",
        Fan3 = "fan3",
        Sensor0 = "sensor0",
        Sensor1 = "sensor1",
    }
}

/// One bit for each [`Part`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Parts(pub u8);

impl Parts {
    pub fn contains(self, part: Part) -> bool {
        (self.0 >> part as u8) & 1 != 0
    }

    pub(super) fn parse(list: &str) -> Result<Self, Accepts> {
        let mut words = list.split([',', ' ']).filter(|word| !word.is_empty());
        words.try_fold(Self(0), |parts, word| match Part::from_word(word) {
            Some(part) => Ok(Self(parts.0 | (1 << part as u8))),
            None => Err(Accepts::Described(
                "a list with commas of supply0, supply1, fan0 to fan3, sensor0 and sensor1",
            )),
        })
    }
}

impl fmt::Display for Parts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = Part::ALL.iter().filter(|&&part| self.contains(part));
        parts
            .enumerate()
            .try_for_each(|(index, part)| write!(f, "{}{part}", if index == 0 { "" } else { "," }))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EnclosureSettings {
    pub slots: u8,
    pub failed_parts: Parts,
}

impl Default for EnclosureSettings {
    fn default() -> Self {
        Self {
            slots: 12,
            failed_parts: Parts::default(),
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! What a drive senses of itself.

use crate::model::text::keywords;

/// 255 would mean that there is no reading.
pub(super) const MAX_TEMPERATURE: u8 = 254;
/// Above this, in degrees Celsius, a drive warns.
pub const TRIP_TEMPERATURE: u8 = 65;

keywords!(Health { Good = "good", Failing = "failing" });

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HealthSettings {
    pub health: Health,
    /// In degrees Celsius.
    pub temperature: u8,
}

impl Default for HealthSettings {
    fn default() -> Self {
        Self {
            health: Health::Good,
            temperature: 30,
        }
    }
}

impl HealthSettings {
    pub fn is_too_hot(self) -> bool {
        self.temperature > TRIP_TEMPERATURE
    }
}

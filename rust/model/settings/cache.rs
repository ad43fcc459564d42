// SPDX-License-Identifier: GPL-2.0

//! The attributes of a volatile write cache.

use crate::model::text::keywords;

pub const MAX_WRITE_CACHE_MB: u16 = 1024;

keywords! {
    /// Which version of each dirty block a loss of power leaves: the durable one, the newest, or any.
    PowerLoss { Drop = "drop", Keep = "keep", Random = "random" }
}

keywords! {
    /// The default of WCE in the Caching mode page. `Auto` sets it for a cache or a file.
    Wce { Auto = "auto", On = "on", Off = "off" }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CacheSettings {
    /// Zero is no cache.
    pub size_mb: u16,
    pub power_loss: PowerLoss,
    pub ignore_flush: bool,
    pub wce: Wce,
}

impl Default for CacheSettings {
    fn default() -> Self {
        Self {
            size_mb: 0,
            power_loss: PowerLoss::Drop,
            ignore_flush: false,
            wce: Wce::Auto,
        }
    }
}

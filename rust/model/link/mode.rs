// SPDX-License-Identifier: GPL-2.0

//! The settings that all phys of a link share.

use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::model::settings::{FrameCrc, LinkSettings, LostResponse, Retries};

/// How long an SSP port waits for its peer's next frame, as mode page 19h reports.
pub const RESPONSE_TIMEOUT_NS: u64 = 2_000_000_000;

/// The rate of every SAS phy, as sysfs and log page 18h report it.
pub const SAS_MEGABITS_PER_SECOND: u64 = 12_000;

pub const BURST_UNIT: usize = 512;
/// 64 protected blocks of 512 bytes, or 8 of 4096.
pub const LONGEST_BURST_UNITS: u16 = 65;

/// The link's attributes, and the fields of the target's mode pages that bear on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkMode {
    pub settings: LinkSettings,
    /// TRANSPORT LAYER RETRIES of page 18h, or EMDP of page 02h: the one that
    /// `settings.retries` uses. A target that has it cleared declines retries.
    pub retries_enabled: bool,
    /// MAXIMUM BURST SIZE of page 02h, in [`BURST_UNIT`]s. Zero sets no limit.
    pub max_burst: u16,
}

impl LinkMode {
    pub fn new(settings: LinkSettings) -> Self {
        Self {
            settings,
            retries_enabled: true,
            max_burst: LONGEST_BURST_UNITS,
        }
    }

    /// The scheme that the target follows for data.
    pub fn target_retries(&self) -> Retries {
        if self.retries_enabled {
            self.settings.retries
        } else {
            Retries::Off
        }
    }

    fn pack(self) -> u64 {
        let [burst_low, burst_high] = self.max_burst.to_le_bytes();
        u64::from_le_bytes([
            self.settings.frame_counter.into(),
            self.settings.offset_check.into(),
            self.settings.retries as u8,
            self.settings.retry_limit,
            self.settings.frame_crc as u8 | ((self.settings.lost_response as u8) << 1),
            self.retries_enabled.into(),
            burst_low,
            burst_high,
        ])
    }

    #[inline(always)]
    fn unpack(packed: u64) -> Self {
        let [counter, offset, retries, retry_limit, choices, enabled, burst_low, burst_high] =
            packed.to_le_bytes();
        let settings = LinkSettings {
            frame_counter: counter != 0,
            offset_check: offset != 0,
            retries: match retries {
                _ if retries == Retries::Standard as u8 => Retries::Standard,
                _ if retries == Retries::Emdp as u8 => Retries::Emdp,
                _ => Retries::Off,
            },
            retry_limit,
            frame_crc: if choices & 1 == FrameCrc::Auto as u8 {
                FrameCrc::Auto
            } else {
                FrameCrc::Always
            },
            lost_response: if choices >> 1 == LostResponse::Report as u8 {
                LostResponse::Report
            } else {
                LostResponse::Timeout
            },
        };
        Self {
            settings,
            retries_enabled: enabled != 0,
            max_burst: u16::from_le_bytes([burst_low, burst_high]),
        }
    }
}

/// A [`LinkMode`] in one word, so that each command reads it whole and without a lock.
struct SharedMode(AtomicU64);

impl SharedMode {
    #[inline]
    fn get(&self) -> LinkMode {
        LinkMode::unpack(self.0.load(Relaxed))
    }

    fn update(&self, change: impl Fn(&mut LinkMode)) {
        // The closure never refuses, so there is no error to handle.
        let _ = self.0.fetch_update(Relaxed, Relaxed, |packed| {
            let mut mode = LinkMode::unpack(packed);
            change(&mut mode);
            Some(mode.pack())
        });
    }

    /// Copies the fields of the mode pages. The attributes may be changing meanwhile.
    fn take_pages_from(&self, other: &Self) {
        let pages = other.get();
        self.update(|mode| {
            *mode = LinkMode {
                settings: mode.settings,
                ..pages
            }
        });
    }
}

/// The mode of a link, and the one that a reset brings back.
pub struct LinkControl {
    current: SharedMode,
    saved: SharedMode,
    /// One bit for each phy that can carry a command.
    pub enabled_phys: AtomicU64,
}

impl LinkControl {
    pub fn new(settings: LinkSettings) -> Self {
        let default = || SharedMode(AtomicU64::new(LinkMode::new(settings).pack()));
        Self {
            current: default(),
            saved: default(),
            enabled_phys: AtomicU64::new(0),
        }
    }

    #[inline]
    pub fn get(&self) -> LinkMode {
        self.current.get()
    }

    pub fn phy_is_enabled(&self, phy: usize) -> bool {
        self.enabled_phys
            .load(Relaxed)
            .checked_shr(phy as u32)
            .is_some_and(|bits| bits & 1 != 0)
    }

    pub fn saved(&self) -> LinkMode {
        self.saved.get()
    }

    /// Takes over the attributes. Writing `retries` also undoes a MODE SELECT that
    /// declined them, even a saved one: the bit belonged to the earlier scheme.
    pub fn set_settings(&self, settings: LinkSettings, retries_written: bool) {
        for values in [&self.saved, &self.current] {
            values.update(|mode| {
                mode.settings = settings;
                mode.retries_enabled |= retries_written;
            });
        }
    }

    pub fn power_on(&self) {
        self.restore_saved();
    }

    pub fn update(&self, change: impl Fn(&mut LinkMode)) {
        self.current.update(change);
    }

    pub fn save(&self) {
        self.saved.take_pages_from(&self.current);
    }

    pub fn restore_saved(&self) {
        self.current.take_pages_from(&self.saved);
    }
}

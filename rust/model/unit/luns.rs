// SPDX-License-Identifier: GPL-2.0

//! The logical unit inventory of one target port.

use core::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

const WORD_BITS: u8 = u64::BITS as u8;

/// A LUN as a frame and REPORT LUNS carry it: SAM-5's peripheral device addressing, on bus 0.
#[inline]
pub const fn lun_field(lun: u8) -> u64 {
    (lun as u64) << 48
}

#[derive(Default)]
pub struct LunInventory {
    /// One bit for each LUN that is plugged in.
    present: [AtomicU64; 4],
    /// One report of a change, by any of the units, is enough (SAM-5, "Unit attention conditions").
    has_unreported_change: AtomicBool,
}

impl LunInventory {
    fn word(&self, lun: u8) -> (&AtomicU64, u64) {
        let word = &self.present[usize::from(lun / WORD_BITS)];
        (word, 1 << (lun % WORD_BITS))
    }

    pub fn contains(&self, lun: u8) -> bool {
        let (word, bit) = self.word(lun);
        word.load(Relaxed) & bit != 0
    }

    pub fn set(&self, lun: u8, is_present: bool) {
        let (word, bit) = self.word(lun);
        match is_present {
            true => word.fetch_or(bit, Relaxed),
            false => word.fetch_and(!bit, Relaxed),
        };
        // LUN 0 comes and goes with the port itself.
        self.has_unreported_change.store(lun != 0, Relaxed);
    }

    pub fn luns(&self) -> impl Iterator<Item = u8> + '_ {
        (0..=u8::MAX).filter(|&lun| self.contains(lun))
    }

    /// Returns whether the initiator had yet to hear of a change.
    pub fn take_change(&self) -> bool {
        self.has_unreported_change.swap(false, Relaxed)
    }
}

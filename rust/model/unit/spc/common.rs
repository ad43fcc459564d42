// SPDX-License-Identifier: GPL-2.0

//! The state that every unit has: unit attentions and the control mode page.

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crate::model::link::Reset;
use crate::model::scsi::sense::{Asc, Sense, SenseKey};

/// In the order in which they are reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attention {
    PowerOn,
    HardReset,
    LogicalUnitReset,
    NexusLoss,
    MediumChanged,
    CapacityChanged,
}

/// Indexed by [`Attention`].
const ATTENTION_CODES: [Asc; 6] = [
    Asc(0x29, 0x01),
    Asc(0x29, 0x02),
    Asc(0x29, 0x03),
    Asc(0x29, 0x07),
    Asc(0x28, 0x00),
    Asc::CAPACITY_DATA_HAS_CHANGED,
];

/// Bits of bytes 2 to 5 of the control mode page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Control(pub u32);

impl Control {
    pub const NONE: Self = Self(0);
    /// Commands with a protect field of zero check nothing.
    pub const DPICZ: Self = Self(0x0800_0000);
    pub const D_SENSE: Self = Self(0x0400_0000);
    /// Software write protection.
    pub const SWP: Self = Self(0x0000_0800);
    /// The application owns the application tag.
    pub const ATO: Self = Self(0x0000_0080);
    /// Writes without protection information are refused.
    pub const RWWP: Self = Self(0x0000_0010);

    pub const fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    #[inline]
    pub fn has(self, bit: Self) -> bool {
        self.0 & bit.0 != 0
    }
}

/// An ordinary command only reads it.
#[derive(Default)]
pub struct Common {
    /// One bit for each [`Attention`].
    attentions: AtomicU32,
    control: AtomicU32,
    default_control: AtomicU32,
}

impl Common {
    #[inline]
    pub fn control(&self) -> Control {
        Control(self.control.load(Relaxed))
    }

    pub(super) fn set_control(&self, control: Control) {
        self.control.store(control.0, Relaxed);
    }

    pub(super) fn default_control(&self) -> Control {
        Control(self.default_control.load(Relaxed))
    }

    /// Takes effect at the next power-on.
    pub fn set_default_control(&self, control: Control) {
        self.default_control.store(control.0, Relaxed);
    }

    /// Refuses a write while SWP is set.
    #[inline]
    pub fn check_writable(&self) -> Result<(), Sense> {
        const SOFTWARE_WRITE_PROTECTED: Asc = Asc(0x27, 0x02);
        if self.control().has(Control::SWP) {
            return Err(Sense::new(SenseKey::DATA_PROTECT, SOFTWARE_WRITE_PROTECTED));
        }
        Ok(())
    }

    pub fn raise(&self, attention: Attention) {
        self.attentions.fetch_or(1 << attention as u32, Relaxed);
    }

    /// Mode pages outlast every reset but the loss of power.
    pub fn reset(&self, reset: Reset) {
        self.raise(match reset {
            Reset::PowerOn => {
                self.attentions.store(0, Relaxed);
                self.set_control(self.default_control());
                Attention::PowerOn
            }
            Reset::Hard => Attention::HardReset,
            Reset::Nexus => Attention::NexusLoss,
            Reset::LogicalUnit => Attention::LogicalUnitReset,
        });
    }

    #[inline]
    pub(super) fn has_attention(&self) -> bool {
        self.attentions.load(Relaxed) != 0
    }

    /// Of several queues, only one gets each attention.
    #[cold]
    pub(super) fn take_attention(&self) -> Option<Sense> {
        let without_first = |pending: u32| Some(pending & pending.checked_sub(1)?);
        let pending = self
            .attentions
            .fetch_update(Relaxed, Relaxed, without_first);
        let asc = ATTENTION_CODES.get(pending.ok()?.trailing_zeros() as usize)?;
        Some(Sense::new(SenseKey::UNIT_ATTENTION, *asc))
    }

    /// Applies D_SENSE. News of a reset always has the fixed format.
    #[cold]
    pub(super) fn dress(&self, sense: Sense) -> Sense {
        const RESET_OCCURRED: u8 = 0x29;
        Sense {
            descriptor_format: self.control().has(Control::D_SENSE)
                && sense.asc.0 != RESET_OCCURRED,
            ..sense
        }
    }
}

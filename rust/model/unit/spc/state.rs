// SPDX-License-Identifier: GPL-2.0

//! The state that every unit has: unit attentions, mode parameters, and what the
//! primary commands leave in it.

use core::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

use super::diagnostic::SelfTests;
use super::kept_data::{IdentifyingInformation, TestBuffer};
use super::mode::{Mode, ModeValues};
use crate::model::link::Reset;
use crate::model::platform::{NoMemory, Platform, Shared};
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

/// An ordinary command only reads it.
pub struct PrimaryState {
    /// One bit for each [`Attention`].
    attentions: AtomicU32,
    /// Whether the medium itself cannot be written.
    write_protected: AtomicBool,
    pub modes: ModeValues,
    pub(super) self_tests: SelfTests,
    pub(super) test_buffer: TestBuffer,
    pub(super) identifying_information: IdentifyingInformation,
}

impl Default for PrimaryState {
    fn default() -> Self {
        let modes = ModeValues::default();
        modes.set_default(Mode::DisableImplicitLogSaving, 1);
        Self {
            attentions: AtomicU32::new(0),
            write_protected: AtomicBool::new(false),
            modes,
            self_tests: SelfTests::default(),
            test_buffer: TestBuffer::default(),
            identifying_information: IdentifyingInformation::default(),
        }
    }
}

impl PrimaryState {
    /// On the heap, since a unit is built by value and a kernel's stack is small.
    #[inline(never)]
    pub fn new<P: Platform>() -> Result<P::Shared<Self>, NoMemory> {
        Shared::new(Self::default())
    }

    pub fn set_write_protected(&self, is_protected: bool) {
        self.write_protected.store(is_protected, Relaxed);
    }

    /// Refuses a write to a write-protected medium, and while SWP is set.
    #[inline]
    pub fn check_writable(&self) -> Result<(), Sense> {
        const SOFTWARE_WRITE_PROTECTED: Asc = Asc(0x27, 0x02);
        if self.write_protected.load(Relaxed) {
            return Err(Sense::new(SenseKey::DATA_PROTECT, Asc::WRITE_PROTECTED));
        }
        if self.modes.is_set(Mode::SoftwareWriteProtect) {
            return Err(Sense::new(SenseKey::DATA_PROTECT, SOFTWARE_WRITE_PROTECTED));
        }
        Ok(())
    }

    pub fn raise(&self, attention: Attention) {
        self.attentions.fetch_or(1 << attention as u32, Relaxed);
    }

    /// The modes go back first, so that a command that follows the unit attention finds them.
    pub fn reset(&self, reset: Reset) {
        self.modes.restore_saved();
        self.raise(match reset {
            Reset::PowerOn => {
                self.attentions.store(0, Relaxed);
                self.test_buffer.lose_power();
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

    /// Applies D_SENSE. The unit attention of a reset always has the fixed format.
    #[cold]
    pub(super) fn apply_sense_format(&self, sense: Sense) -> Sense {
        const RESET_OCCURRED: u8 = 0x29;
        Sense {
            descriptor_format: self.modes.is_set(Mode::DescriptorSense)
                && sense.asc.0 != RESET_OCCURRED,
            ..sense
        }
    }
}

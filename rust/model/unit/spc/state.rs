// SPDX-License-Identifier: GPL-2.0

//! The state that every unit has: unit attentions, mode parameters, and what the
//! primary commands leave in it.

use core::sync::atomic::{AtomicU32, AtomicU8, Ordering::Relaxed};

use super::diagnostic::SelfTests;
use super::exceptions::Exceptions;
use super::kept_data::{IdentifyingInformation, TestBuffer};
use super::mode::{Mode, ModeValues};
use super::removal::RemovalPrevention;
use crate::model::link::Reset;
use crate::model::platform::{NoMemory, Platform, Shared};
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::unit::luns::LunInventory;
use crate::model::unit::nexus::{PortIndex, PortSet, MAX_PORTS};

/// In the order in which they are reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attention {
    PowerOn,
    HardReset,
    LogicalUnitReset,
    NexusLoss,
    MediumChanged,
    CapacityChanged,
    ModeParametersChanged,
    InquiryDataChanged,
    AccessStateChanged,
    CommandsCleared,
    ReservationsPreempted,
    ReservationsReleased,
    RegistrationsPreempted,
    LunsChanged,
}

/// Indexed by [`Attention`].
const ATTENTION_CODES: [Asc; 14] = [
    Asc(0x29, 0x01),
    Asc(0x29, 0x02),
    Asc(0x29, 0x03),
    Asc(0x29, 0x07),
    Asc(0x28, 0x00),
    Asc::CAPACITY_DATA_HAS_CHANGED,
    Asc(0x2a, 0x01),
    Asc(0x3f, 0x03),
    Asc(0x2a, 0x06),
    Asc(0x2f, 0x00),
    Asc(0x2a, 0x03),
    Asc(0x2a, 0x04),
    Asc(0x2a, 0x05),
    Asc(0x3f, 0x0e),
];

impl Attention {
    const fn bit(self) -> u32 {
        1 << self as u32
    }
}

/// The bits of those that tell of a reset.
const RESETS: u32 = Attention::MediumChanged.bit() - 1;

/// The medium's files cannot be written.
const PROTECTED_MEDIUM: u8 = 0x1;
/// The attribute.
const READ_ONLY: u8 = 0x2;

/// An ordinary command only reads it.
pub struct PrimaryState {
    /// For each port, one bit for each [`Attention`].
    attentions: [AtomicU32; MAX_PORTS],
    /// [`PROTECTED_MEDIUM`] and [`READ_ONLY`].
    write_protection: AtomicU8,
    pub removal: RemovalPrevention,
    pub modes: ModeValues,
    pub exceptions: Exceptions,
    pub(super) self_tests: SelfTests,
    pub(super) test_buffer: TestBuffer,
    pub(super) identifying_information: IdentifyingInformation,
}

impl Default for PrimaryState {
    fn default() -> Self {
        let modes = ModeValues::default();
        modes.set_default(Mode::DisableImplicitLogSaving, 1);
        Self {
            attentions: Default::default(),
            write_protection: AtomicU8::new(0),
            removal: RemovalPrevention::default(),
            modes,
            exceptions: Exceptions::default(),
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
        self.set_protection(PROTECTED_MEDIUM, is_protected);
    }

    pub fn set_read_only(&self, is_read_only: bool) {
        self.set_protection(READ_ONLY, is_read_only);
    }

    fn set_protection(&self, cause: u8, applies: bool) {
        match applies {
            true => self.write_protection.fetch_or(cause, Relaxed),
            false => self.write_protection.fetch_and(!cause, Relaxed),
        };
    }

    /// Refuses a write to a write-protected medium, and while SWP is set.
    #[inline]
    pub fn check_writable(&self) -> Result<(), Sense> {
        const SOFTWARE_WRITE_PROTECTED: Asc = Asc(0x27, 0x02);
        if self.write_protection.load(Relaxed) != 0 {
            return Err(Sense::WRITE_PROTECTED);
        }
        if self.modes.is_set(Mode::SoftwareWriteProtect) {
            return Err(Sense::new(SenseKey::DATA_PROTECT, SOFTWARE_WRITE_PROTECTED));
        }
        Ok(())
    }

    pub fn raise(&self, attention: Attention) {
        self.raise_on(PortSet::ALL, attention);
    }

    pub fn raise_on(&self, ports: PortSet, attention: Attention) {
        for port in ports.iter() {
            self.attentions[port.index()].fetch_or(attention.bit(), Relaxed);
        }
    }

    /// An initiator that comes to a running unit has yet to hear of its power, and of nothing else.
    pub fn begin_nexus(&self, port: PortIndex) {
        self.attentions[port.index()].store(Attention::PowerOn.bit(), Relaxed);
        self.exceptions.begin_nexus(port, &self.modes);
    }

    /// The modes go back first, so that a command that follows the unit attention finds them.
    /// The attentions of [`Reset::Nexus`] depend on its port, and are left to the caller.
    pub fn reset(&self, reset: Reset) {
        self.modes.restore_saved();
        self.removal.allow(PortSet::ALL);
        match reset {
            Reset::PowerOn => {
                self.test_buffer.lose_power();
                self.exceptions.report_again(&self.modes);
                PortIndex::all().for_each(|port| self.begin_nexus(port));
            }
            Reset::Hard => self.raise(Attention::HardReset),
            Reset::LogicalUnit => self.raise(Attention::LogicalUnitReset),
            Reset::Nexus => {}
        }
    }

    #[inline]
    pub(super) fn has_attention(&self, port: PortIndex) -> bool {
        self.attentions[port.index()].load(Relaxed) != 0 || self.exceptions.has_unreported(port)
    }

    pub fn has_reset_attention(&self, port: PortIndex) -> bool {
        self.attentions[port.index()].load(Relaxed) & RESETS != 0
    }

    /// Of several queues, only one gets each attention. `luns` are those of `port`.
    #[cold]
    pub(super) fn take_attention(
        &self,
        port: PortIndex,
        luns: Option<&LunInventory>,
    ) -> Option<Sense> {
        let exception = || self.exceptions.take_attention(port, &self.modes);
        self.take_raised_attention(port, luns).or_else(exception)
    }

    fn take_raised_attention(&self, port: PortIndex, luns: Option<&LunInventory>) -> Option<Sense> {
        let without_first = |pending: u32| Some(pending & pending.checked_sub(1)?);
        let pending = self.attentions[port.index()].fetch_update(Relaxed, Relaxed, without_first);
        let first = pending.ok()?.trailing_zeros();
        // It is the last, so none is left behind it.
        if first == Attention::LunsChanged as u32 && !luns?.take_change() {
            return None;
        }
        let asc = ATTENTION_CODES.get(first as usize)?;
        Some(Sense::new(SenseKey::UNIT_ATTENTION, *asc))
    }

    /// Like [`Self::take_attention`], but it leaves those that tell of no reset.
    pub(super) fn take_reset_attention(&self, port: PortIndex) -> Option<Sense> {
        let without_first = |pending: u32| (pending & RESETS != 0).then(|| pending & (pending - 1));
        let pending = self.attentions[port.index()].fetch_update(Relaxed, Relaxed, without_first);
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

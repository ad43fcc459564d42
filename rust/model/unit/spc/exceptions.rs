// SPDX-License-Identifier: GPL-2.0

//! Informational exceptions (SPC-4): what a drive predicts or warns of, and how it tells its hosts.

use core::sync::atomic::{AtomicU8, Ordering::Relaxed};

use super::log::list_parameter;
use super::mode::FieldSource::Stored;
use super::mode::{Mode, ModePage, ModeValues};
use super::ParameterData;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::settings::{Health, HealthSettings, TRIP_TEMPERATURE};
use crate::model::unit::nexus::{PortIndex, MAX_PORTS};

/// In the order in which they are reported.
#[derive(Clone, Copy)]
enum Exception {
    PredictedFailure,
    /// What the TEST bit asks for.
    FalsePrediction,
    TooHot,
}

impl Exception {
    const ALL: [Self; 3] = [Self::PredictedFailure, Self::FalsePrediction, Self::TooHot];

    const fn bit(self) -> u8 {
        1 << self as u8
    }

    fn asc(self) -> Asc {
        match self {
            Self::PredictedFailure => Asc(0x5d, 0x00),
            Self::FalsePrediction => Asc(0x5d, 0xff),
            Self::TooHot => Asc(0x0b, 0x01),
        }
    }

    fn is_enabled(self, modes: &ModeValues) -> bool {
        match self {
            Self::TooHot => modes.is_set(Mode::EnableWarning),
            _ => !modes.is_set(Mode::DisableExceptions),
        }
    }

    /// The first of `bits` that the modes let a host see.
    fn first_of(bits: u8, modes: &ModeValues) -> Option<Self> {
        let mut all = Self::ALL.into_iter();
        all.find(|it| bits & it.bit() != 0 && it.is_enabled(modes))
    }
}

/// The values of MRIE.
mod method {
    pub(super) const NONE: u32 = 0;
    pub(super) const UNIT_ATTENTION: u32 = 2;
    pub(super) const RECOVERED_ERROR_WITH_PER: u32 = 3;
    pub(super) const RECOVERED_ERROR: u32 = 4;
    pub(super) const NO_SENSE: u32 = 5;
    pub(super) const ON_REQUEST: u32 = 6;
}

const EWASC: BitField = BitField::bit(2, 4);
const DEXCPT: BitField = BitField::bit(2, 3);
const TEST: BitField = BitField::bit(2, 2);
const MRIE: BitField = BitField::bits(3, 3, 0);

/// SPC-4, "Informational Exceptions Control mode page". With no clock, INTERVAL TIMER stays zero:
/// each exception is reported once, which meets any REPORT COUNT.
pub const CONTROL_PAGE: ModePage = {
    const PERF: BitField = BitField::bit(2, 7);
    const LOGERR: BitField = BitField::bit(2, 0);
    const REPORT_COUNT: BitField = BitField::bytes(8..12);
    let fields = &[
        (PERF, Stored(Mode::AvoidExceptionDelays)),
        (EWASC, Stored(Mode::EnableWarning)),
        (DEXCPT, Stored(Mode::DisableExceptions)),
        (TEST, Stored(Mode::TestException)),
        (LOGERR, Stored(Mode::LogExceptions)),
        (MRIE, Stored(Mode::ExceptionMethod)),
        (REPORT_COUNT, Stored(Mode::ExceptionReportCount)),
    ];
    ModePage::new(0x1c, 12, fields)
};

/// For a unit with the [`CONTROL_PAGE`]: it tells all, but only when it is asked.
pub fn set_default_modes(modes: &ModeValues) {
    modes.set_default(Mode::EnableWarning, 1);
    modes.set_default(Mode::ExceptionMethod, method::ON_REQUEST);
}

/// An error is the bad field.
pub fn check_control_page(bytes: &[u8]) -> Result<(), BitField> {
    match MRIE.get(bytes) as u32 {
        _ if TEST.is_set(bytes) && DEXCPT.is_set(bytes) => Err(TEST),
        method::NONE | method::UNIT_ATTENTION..=method::ON_REQUEST => Ok(()),
        _ => Err(MRIE),
    }
}

/// The modes whose change makes a drive report its exceptions again.
pub(super) fn reporting_modes(modes: &ModeValues) -> [u32; 4] {
    [
        Mode::EnableWarning,
        Mode::DisableExceptions,
        Mode::TestException,
        Mode::ExceptionMethod,
    ]
    .map(|mode| modes.get(mode))
}

/// While the drive is sound, a command only reads it.
#[derive(Default)]
pub struct Exceptions {
    temperature: AtomicU8,
    /// One bit for each [`Exception`] that the attributes cause.
    sensed: AtomicU8,
    /// For each port, the bits of those that it has yet to hear of.
    unreported: [AtomicU8; MAX_PORTS],
}

impl Exceptions {
    /// Callers take turns.
    pub fn configure(&self, settings: HealthSettings) {
        let new = (u8::from(settings.health == Health::Failing)
            * Exception::PredictedFailure.bit())
            | (u8::from(settings.is_too_hot()) * Exception::TooHot.bit());
        self.temperature.store(settings.temperature, Relaxed);
        let old = self.sensed.swap(new, Relaxed);
        for unreported in &self.unreported {
            unreported.fetch_and(!(old & !new), Relaxed);
            unreported.fetch_or(new & !old, Relaxed);
        }
    }

    pub fn settings(&self) -> HealthSettings {
        HealthSettings {
            health: match self.sensed.load(Relaxed) & Exception::PredictedFailure.bit() {
                0 => Health::Good,
                _ => Health::Failing,
            },
            temperature: self.temperature.load(Relaxed),
        }
    }

    fn present(&self, modes: &ModeValues) -> u8 {
        let test = u8::from(modes.is_set(Mode::TestException)) * Exception::FalsePrediction.bit();
        self.sensed.load(Relaxed) | test
    }

    pub(super) fn report_again(&self, modes: &ModeValues) {
        let present = self.present(modes);
        (self.unreported.iter()).for_each(|unreported| unreported.store(present, Relaxed));
    }

    /// A unit attention is owed to each nexus, whatever the port's last one heard.
    pub(super) fn begin_nexus(&self, port: PortIndex, modes: &ModeValues) {
        if modes.get(Mode::ExceptionMethod) == method::UNIT_ATTENTION {
            self.unreported[port.index()].store(self.present(modes), Relaxed);
        }
    }

    #[inline]
    pub(super) fn has_unreported(&self, port: PortIndex) -> bool {
        self.unreported[port.index()].load(Relaxed) != 0
    }

    /// Of several queues, only one gets each exception.
    fn take(&self, port: PortIndex, modes: &ModeValues) -> Option<Exception> {
        let unreported = &self.unreported[port.index()];
        let first = Exception::first_of(unreported.load(Relaxed) & self.present(modes), modes)?;
        (unreported.fetch_and(!first.bit(), Relaxed) & first.bit() != 0).then_some(first)
    }

    /// What comes in place of a command. Each port gets it.
    pub(super) fn take_attention(&self, port: PortIndex, modes: &ModeValues) -> Option<Sense> {
        if modes.get(Mode::ExceptionMethod) != method::UNIT_ATTENTION {
            return None;
        }
        let exception = self.take(port, modes)?;
        Some(Sense::new(SenseKey::UNIT_ATTENTION, exception.asc()))
    }

    /// What a command that has done its work gets in place of GOOD. Only one port gets it.
    #[cold]
    #[inline(never)]
    pub(super) fn take_ending(&self, port: PortIndex, modes: &ModeValues) -> Result<(), Sense> {
        let key = match modes.get(Mode::ExceptionMethod) {
            method::RECOVERED_ERROR_WITH_PER if !modes.is_set(Mode::PostRecoveredErrors) => {
                return Ok(())
            }
            method::RECOVERED_ERROR_WITH_PER | method::RECOVERED_ERROR => SenseKey::RECOVERED_ERROR,
            method::NO_SENSE => SenseKey::NO_SENSE,
            _ => return Ok(()),
        };
        self.take(port, modes).map_or(Ok(()), |exception| {
            for unreported in &self.unreported {
                unreported.fetch_and(!exception.bit(), Relaxed);
            }
            Err(Sense::new(key, exception.asc()))
        })
    }

    fn first_present(&self, modes: &ModeValues) -> Option<Asc> {
        Exception::first_of(self.present(modes), modes).map(Exception::asc)
    }

    /// What REQUEST SENSE says, for as long as it lasts.
    pub(super) fn on_request(&self, modes: &ModeValues) -> Option<Asc> {
        let is_polled = modes.get(Mode::ExceptionMethod) == method::ON_REQUEST;
        self.first_present(modes).filter(|_| is_polled)
    }

    /// SPC-4, "Informational Exceptions log page".
    pub(super) fn log_page(&self, modes: &ModeValues, reply: &mut ParameterData<'_>) {
        const ASC: BitField = BitField::byte(4);
        const ASCQ: BitField = BitField::byte(5);
        const MOST_RECENT_TEMPERATURE: BitField = BitField::byte(6);
        /// Vendor specific, and where the tools look for it.
        const THRESHOLD: BitField = BitField::byte(7);
        let Asc(asc, ascq) = self.first_present(modes).unwrap_or(Asc::NONE);
        let parameter = list_parameter(reply, 0, THRESHOLD.end());
        ASC.put(parameter, asc);
        ASCQ.put(parameter, ascq);
        MOST_RECENT_TEMPERATURE.put(parameter, self.temperature.load(Relaxed));
        THRESHOLD.put(parameter, TRIP_TEMPERATURE);
    }

    /// SPC-4, "Temperature log page": the reading, and then the reference.
    pub(super) fn temperature_page(&self, reply: &mut ParameterData<'_>) {
        const TEMPERATURE: BitField = BitField::byte(5);
        for (code, degrees) in [(0, self.temperature.load(Relaxed)), (1, TRIP_TEMPERATURE)] {
            TEMPERATURE.put(list_parameter(reply, code, TEMPERATURE.end()), degrees);
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A tape drive's vital product data and log pages.

use super::conditions;
use super::drive::TapeDrive;
use super::medium::CRC_SIZE;
use super::mode_pages::{CRC32C, NO_PROTECTION};
use super::reports::MEGABYTE;
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::{Sense, SenseKey};
use crate::model::settings::{Health, HealthSettings};
use crate::model::unit::spc::log_page::{READ_ERRORS, TEMPERATURE, WRITE_ERRORS};
use crate::model::unit::spc::{log_parameter, CounterValues, ErrorCounts, ParameterData};

const CAPABILITIES: u8 = 0xb0;
const PROTECTION_METHODS: u8 = 0xb5;
pub(super) const VPD_PAGES: &[u8] = &[CAPABILITIES, PROTECTION_METHODS];

/// Both pages start with four bytes that are zero here. In the first they deny WORM.
pub(super) fn vpd_page(page: u8, reply: &mut ParameterData<'_>) {
    reply.append(4);
    if page == PROTECTION_METHODS {
        protection_method(NO_PROTECTION, 0, reply);
        protection_method(CRC32C, CRC_SIZE, reply);
    }
}

/// A descriptor of the "Logical Block Protection VPD page".
fn protection_method(method: u64, length: u64, reply: &mut ParameterData<'_>) {
    const LEN: u8 = 8;
    const DESCRIPTOR_LENGTH: BitField = BitField::byte(0);
    const METHOD: BitField = BitField::byte(1);
    const INFORMATION_LENGTH: BitField = BitField::bits(2, 5, 0);
    const LBP_W_C: BitField = BitField::bit(3, 7);
    const LBP_R_C: BitField = BitField::bit(3, 6);
    let descriptor = reply.append(LEN.into());
    DESCRIPTOR_LENGTH.put(descriptor, LEN - 1);
    METHOD.put(descriptor, method);
    INFORMATION_LENGTH.put(descriptor, length);
    LBP_W_C.put(descriptor, method != NO_PROTECTION);
    LBP_R_C.put(descriptor, method != NO_PROTECTION);
}

const SEQUENTIAL_ACCESS: u8 = 0x0c;
const TAPE_ALERT: u8 = 0x2e;
pub(super) const LOG_PAGES: &[u8] = &[
    WRITE_ERRORS,
    READ_ERRORS,
    SEQUENTIAL_ACCESS,
    TEMPERATURE,
    TAPE_ALERT,
];

/// The flags of the "TapeAlert log page". Bit 0 is flag 01h.
#[derive(Clone, Copy, Default)]
pub(super) struct TapeAlerts(u64);

impl TapeAlerts {
    const COUNT: u16 = 64;
    const HARD_ERROR: u16 = 0x03;
    const READ_FAILURE: u16 = 0x05;
    const WRITE_FAILURE: u16 = 0x06;
    const DRIVE_TEMPERATURE: u16 = 0x24;
    const PREDICTIVE_FAILURE: u16 = 0x26;

    const fn bit(flag: u16) -> u64 {
        1 << (flag - 1)
    }

    /// Two flags stay up for as long as their cause lasts.
    fn log_page(self, health: HealthSettings, reply: &mut ParameterData<'_>) {
        for flag in 1..=Self::COUNT {
            let is_raised = match flag {
                Self::DRIVE_TEMPERATURE => health.is_too_hot(),
                Self::PREDICTIVE_FAILURE => health.health == Health::Failing,
                _ => self.0 & Self::bit(flag) != 0,
            };
            log_parameter(reply, flag, 1, is_raised.into());
        }
    }
}

impl<P: Platform> TapeDrive<P> {
    /// Counts a medium error, and raises its flags.
    pub(super) fn note_failure(&mut self, sense: &Sense) {
        if sense.key != SenseKey::MEDIUM_ERROR {
            return;
        }
        let (counts, flag) = match sense.asc == conditions::READ_ERROR.asc {
            true => (&mut self.reads, TapeAlerts::READ_FAILURE),
            false => (&mut self.writes, TapeAlerts::WRITE_FAILURE),
        };
        counts.uncorrected = counts.uncorrected.saturating_add(1);
        self.alerts.0 |= TapeAlerts::bit(TapeAlerts::HARD_ERROR) | TapeAlerts::bit(flag);
    }

    pub(super) fn log_page(
        &self,
        page: u8,
        values: CounterValues,
        health: HealthSettings,
        reply: &mut ParameterData<'_>,
    ) {
        match page {
            WRITE_ERRORS => self.writes.log_page(values, reply),
            READ_ERRORS => self.reads.log_page(values, reply),
            SEQUENTIAL_ACCESS => self.sequential_access_page(values, reply),
            _ => self.alerts.log_page(health, reply),
        }
    }

    /// SSC-4, "Sequential Access Device log page".
    fn sequential_access_page(&self, values: CounterValues, reply: &mut ParameterData<'_>) {
        let (written, read) = match values {
            CounterValues::Cumulative => (self.bytes_written, self.bytes_read),
            CounterValues::ThresholdsOrDefaults => (0, 0),
        };
        // Before and after compression, which are the same.
        for (bytes, code) in [written, written, read, read].into_iter().zip(0..) {
            log_parameter(reply, code, 8, bytes);
        }
        let medium = &self.medium;
        let zone = medium.early_warning_zone();
        let capacities = [
            medium.used_before(medium.end_of_data()),
            medium.capacity() - zone,
            zone,
            medium.used_before(self.position),
        ];
        for (bytes, code) in capacities.into_iter().zip(4..8) {
            log_parameter(reply, code, 4, bytes / MEGABYTE);
        }
    }

    /// Reading the TapeAlert page clears its flags.
    pub(super) fn log_page_was_read(&mut self, page: u8) {
        if page == TAPE_ALERT {
            self.reset_log_page(page);
        }
    }

    pub(super) fn reset_log_page(&mut self, page: u8) {
        match page {
            TAPE_ALERT => self.alerts = TapeAlerts::default(),
            SEQUENTIAL_ACCESS => (self.bytes_written, self.bytes_read) = (0, 0),
            WRITE_ERRORS => self.writes = ErrorCounts::default(),
            READ_ERRORS => self.reads = ErrorCounts::default(),
            _ => {}
        }
    }
}

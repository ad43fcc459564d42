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
use crate::model::unit::spc::{log_parameter, CounterValues, ParameterData};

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
pub(super) const LOG_PAGES: &[u8] = &[SEQUENTIAL_ACCESS, TAPE_ALERT];

/// The flags of the "TapeAlert log page". Bit 0 is flag 01h.
#[derive(Clone, Copy, Default)]
pub(super) struct TapeAlerts(u64);

impl TapeAlerts {
    const COUNT: u16 = 64;
    const HARD_ERROR: u16 = 0x03;
    const READ_FAILURE: u16 = 0x05;
    const WRITE_FAILURE: u16 = 0x06;

    const fn bit(flag: u16) -> u64 {
        1 << (flag - 1)
    }

    /// Raises the flags that go with a command's sense data.
    pub(super) fn note(&mut self, sense: &Sense) {
        if sense.key == SenseKey::MEDIUM_ERROR {
            let failure = if sense.asc == conditions::READ_ERROR.asc {
                Self::READ_FAILURE
            } else {
                Self::WRITE_FAILURE
            };
            self.0 |= Self::bit(Self::HARD_ERROR) | Self::bit(failure);
        }
    }
}

impl<P: Platform> TapeDrive<P> {
    pub(super) fn log_page(&self, page: u8, values: CounterValues, reply: &mut ParameterData<'_>) {
        if page == SEQUENTIAL_ACCESS {
            return self.sequential_access_page(values, reply);
        }
        for flag in 1..=TapeAlerts::COUNT {
            let raised = self.alerts.0 & TapeAlerts::bit(flag) != 0;
            log_parameter(reply, flag, 1, raised.into());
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
            _ => (self.bytes_written, self.bytes_read) = (0, 0),
        }
    }
}

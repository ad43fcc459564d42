// SPDX-License-Identifier: GPL-2.0

//! SEND DIAGNOSTIC, RECEIVE DIAGNOSTIC RESULTS and the log of self-tests.

use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::log::list_parameter;
use super::{ParameterData, Step};
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::Sense;

/// The only diagnostic page.
const SUPPORTED_PAGES: u8 = 0x00;
const PAGE_HEADER_LEN: u64 = 4;

const LOGGED_TESTS: u16 = 20;
const CODE_BITS: u16 = 3;

/// The SELF-TEST CODE of each logged test, with the latest in the lowest bits.
///
/// RAM has nothing to test, so every test passes at once.
#[derive(Default)]
pub(super) struct SelfTests(AtomicU64);

impl SelfTests {
    pub(super) fn send_diagnostic(&self, cdb: &[u8]) -> Result<Step, Sense> {
        const SELF_TEST_CODE: BitField = BitField::bits(1, 7, 5);
        const PF: BitField = BitField::bit(1, 4);
        const SELFTEST: BitField = BitField::bit(1, 2);
        const PARAMETER_LIST_LENGTH: BitField = BitField::bytes(3..5);
        const BACKGROUND_SHORT: u64 = 1;
        const BACKGROUND_EXTENDED: u64 = 2;
        const FOREGROUND_SHORT: u64 = 5;
        const FOREGROUND_EXTENDED: u64 = 6;
        let default_test = SELFTEST.is_set(cdb);
        match (SELF_TEST_CODE.get(cdb), PARAMETER_LIST_LENGTH.get(cdb)) {
            (0, 0) => Ok(Step::Done),
            (0, PAGE_HEADER_LEN) if PF.is_set(cdb) && !default_test => {
                Ok(Step::ParameterList(PAGE_HEADER_LEN as usize))
            }
            (_, 1..) => Err(PARAMETER_LIST_LENGTH.invalid_in_cdb()),
            (
                code @ (BACKGROUND_SHORT | BACKGROUND_EXTENDED | FOREGROUND_SHORT
                | FOREGROUND_EXTENDED),
                _,
            ) if !default_test => {
                // The closure never refuses, so there is no error to handle.
                let _ = self
                    .0
                    .fetch_update(Relaxed, Relaxed, |log| Some((log << CODE_BITS) | code));
                Ok(Step::Done)
            }
            // No background test lasts long enough to be aborted.
            _ => Err(SELF_TEST_CODE.invalid_in_cdb()),
        }
    }

    /// SPC-4, "Self-Test Results log page".
    pub(super) fn log_page(&self, reply: &mut ParameterData<'_>) {
        const LEN: usize = 20;
        const SELF_TEST_CODE: BitField = BitField::bits(4, 7, 5);
        const ADDRESS_OF_FIRST_FAILURE: BitField = BitField::bytes(8..16);
        const NO_ADDRESS: u64 = u64::MAX;
        let log = self.0.load(Relaxed);
        for age in 0..LOGGED_TESTS {
            let parameter = list_parameter(reply, age + 1, LEN);
            SELF_TEST_CODE.put(parameter, log >> (age * CODE_BITS));
            if SELF_TEST_CODE.is_set(parameter) {
                ADDRESS_OF_FIRST_FAILURE.put(parameter, NO_ADDRESS);
            }
        }
    }
}

/// Page 00h has no parameters on its way in, so its header is all zeros.
pub(super) fn take_page(header: &[u8]) -> Result<(), Sense> {
    let bad_byte = header.iter().position(|&byte| byte != 0);
    bad_byte.map_or(Ok(()), |at| Err(Sense::invalid_parameter(at as u16)))
}

pub(super) fn receive_results(cdb: &[u8], reply: &mut ParameterData<'_>) -> Result<Step, Sense> {
    const PCV: BitField = BitField::bit(1, 0);
    const PAGE_CODE: BitField = BitField::byte(2);
    const ALLOCATION_LENGTH: BitField = BitField::bytes(3..5);
    /// In the page's header.
    const PAGE_LENGTH: BitField = BitField::bytes(2..4);
    if PCV.is_set(cdb) && PAGE_CODE.get(cdb) != SUPPORTED_PAGES.into() {
        return Err(PAGE_CODE.invalid_in_cdb());
    }
    reply.append(PAGE_LENGTH.end());
    reply.push(&[SUPPORTED_PAGES]);
    reply.put_length(PAGE_LENGTH);
    Ok(Step::ParameterData(ALLOCATION_LENGTH.get(cdb)))
}

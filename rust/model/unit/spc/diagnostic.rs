// SPDX-License-Identifier: GPL-2.0

//! SEND DIAGNOSTIC, RECEIVE DIAGNOSTIC RESULTS and the log of self-tests.

use core::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use super::log::list_parameter;
use super::{ParameterData, Step};
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::settings::MAX_SIZE_MB;

/// The only diagnostic page.
const SUPPORTED_PAGES: u8 = 0x00;
const PAGE_HEADER_LEN: u64 = 4;

const LOGGED_TESTS: usize = 20;
const FAILED_SELF_TEST: Sense = Sense::new(SenseKey::HARDWARE_ERROR, Asc(0x3e, 0x03));

/// How much of the medium a self-test reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SelfTest {
    Short,
    Extended,
}

/// A block that gives a MEDIUM ERROR.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unreadable {
    pub lba: u64,
    pub asc: Asc,
}

/// A logged test is one word, so that it is never seen half written. An unused one is zero.
mod packed {
    use super::BitField;
    pub(super) const CODE: BitField = BitField::byte(0);
    /// Zero for a test that passed.
    pub(super) const ASC: BitField = BitField::byte(1);
    pub(super) const ASCQ: BitField = BitField::byte(2);
    pub(super) const LBA: BitField = BitField::bytes(3..8);
}

const _: () = assert!((MAX_SIZE_MB << 20) / 512 <= packed::LBA.max());

/// With no clock, even a background test has ended when its command returns.
#[derive(Default)]
pub(super) struct SelfTests {
    ring: [AtomicU64; LOGGED_TESTS],
    count: AtomicUsize,
}

impl SelfTests {
    fn log(&self, code: u64, finding: Option<Unreadable>) {
        let mut entry = [0; 8];
        packed::CODE.put(&mut entry, code);
        if let Some(Unreadable { lba, asc }) = finding {
            packed::ASC.put(&mut entry, asc.0);
            packed::ASCQ.put(&mut entry, asc.1);
            packed::LBA.put(&mut entry, lba);
        }
        let index = self.count.fetch_add(1, Relaxed) % LOGGED_TESTS;
        self.ring[index].store(u64::from_be_bytes(entry), Relaxed);
    }

    /// `run` returns the first block that it cannot read, or why it cannot start.
    pub(super) fn send_diagnostic(
        &self,
        cdb: &[u8],
        run: impl FnOnce(SelfTest) -> Result<Option<Unreadable>, Sense>,
    ) -> Result<Step, Sense> {
        const SELF_TEST_CODE: BitField = BitField::bits(1, 7, 5);
        const PF: BitField = BitField::bit(1, 4);
        const SELFTEST: BitField = BitField::bit(1, 2);
        const PARAMETER_LIST_LENGTH: BitField = BitField::bytes(3..5);
        const BACKGROUND_SHORT: u64 = 1;
        const BACKGROUND_EXTENDED: u64 = 2;
        const FOREGROUND_SHORT: u64 = 5;
        const FOREGROUND_EXTENDED: u64 = 6;
        let default_test = SELFTEST.is_set(cdb);
        let verdict =
            |finding: Option<_>| finding.map_or(Ok(Step::Done), |_| Err(FAILED_SELF_TEST));
        match (SELF_TEST_CODE.get(cdb), PARAMETER_LIST_LENGTH.get(cdb)) {
            (0, 0) if default_test => verdict(run(SelfTest::Short)?),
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
                let finding = run(match code {
                    BACKGROUND_SHORT | FOREGROUND_SHORT => SelfTest::Short,
                    _ => SelfTest::Extended,
                })?;
                self.log(code, finding);
                verdict(finding.filter(|_| code >= FOREGROUND_SHORT))
            }
            // No background test lasts long enough to be aborted.
            _ => Err(SELF_TEST_CODE.invalid_in_cdb()),
        }
    }

    /// SPC-4, "Self-Test Results log page".
    pub(super) fn log_page(&self, reply: &mut ParameterData<'_>) {
        const LEN: usize = 20;
        const SELF_TEST_CODE: BitField = BitField::bits(4, 7, 5);
        const SELF_TEST_RESULTS: BitField = BitField::bits(4, 3, 0);
        const SELF_TEST_NUMBER: BitField = BitField::byte(5);
        const ADDRESS_OF_FIRST_FAILURE: BitField = BitField::bytes(8..16);
        const SENSE_KEY: BitField = BitField::bits(16, 3, 0);
        const ASC: BitField = BitField::byte(17);
        const ASCQ: BitField = BitField::byte(18);
        const NO_ADDRESS: u64 = u64::MAX;
        /// Reading the medium is a test's only segment.
        const FIRST_SEGMENT_FAILED: u8 = 5;
        let next = self.count.load(Relaxed) % LOGGED_TESTS;
        for age in 1..=LOGGED_TESTS {
            let entry = &self.ring[(next + LOGGED_TESTS - age) % LOGGED_TESTS];
            let entry = &entry.load(Relaxed).to_be_bytes();
            let parameter = list_parameter(reply, age as u16, LEN);
            SELF_TEST_CODE.put(parameter, packed::CODE.get(entry));
            if packed::ASC.is_set(entry) {
                SELF_TEST_RESULTS.put(parameter, FIRST_SEGMENT_FAILED);
                SELF_TEST_NUMBER.put(parameter, 1u8);
                ADDRESS_OF_FIRST_FAILURE.put(parameter, packed::LBA.get(entry));
                SENSE_KEY.put(parameter, SenseKey::MEDIUM_ERROR.0);
                ASC.put(parameter, packed::ASC.get(entry));
                ASCQ.put(parameter, packed::ASCQ.get(entry));
            } else if packed::CODE.is_set(entry) {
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

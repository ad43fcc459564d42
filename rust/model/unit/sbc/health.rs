// SPDX-License-Identifier: GPL-2.0

//! What a unit with blocks logs, and what its self-tests find.

use core::ops::Range;

use super::log_counters::LogCounter::{self, *};
use super::marks::MARKED_BAD;
use super::{AwaitingData, Backend, BlockCommands};
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::block::{Verb, UNMAP};
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::unit::spc::log_page::*;
use crate::model::unit::spc::mode::Mode;
use crate::model::unit::spc::{
    list_parameter, log_parameter, CounterValues, ErrorCounts, ParameterData, SelfTest, Unreadable,
};

const BACKGROUND_SCAN_RESULTS: u8 = 0x15;
pub(super) const LOG_PAGES: &[u8] = &[
    WRITE_ERRORS,
    READ_ERRORS,
    VERIFY_ERRORS,
    NON_MEDIUM_ERRORS,
    TEMPERATURE,
    START_STOP_CYCLES,
    BACKGROUND_SCAN_RESULTS,
    GENERAL_STATISTICS,
    INFORMATIONAL_EXCEPTIONS,
];

/// A short self-test reads this much at each end of the medium.
const SHORT_TEST_BYTES: u64 = 1 << 20;

/// In the order in which the page has them.
fn counters_of(page: u8) -> &'static [LogCounter] {
    match page {
        WRITE_ERRORS => &[BytesWritten, WriteErrors],
        READ_ERRORS => &[BytesRead, ReadErrors],
        VERIFY_ERRORS => &[BytesVerified, VerifyErrors],
        NON_MEDIUM_ERRORS => &[NonMediumErrors],
        GENERAL_STATISTICS => &[ReadCommands, WriteCommands, BlocksReceived, BlocksSent],
        _ => &[],
    }
}

impl<P: Platform, B: Backend> BlockCommands<'_, P, B> {
    /// The command has moved all its blocks.
    #[inline(never)]
    pub(super) fn count_success(&self) {
        let env = self.mover.channel.env;
        let lane = self
            .drive
            .counters
            .lane(env.counters.queue(), env.identity.port);
        let (AwaitingData::Blocks(accepted), Some(lane)) = (&self.awaiting, lane) else {
            return;
        };
        let (command, blocks) = (&accepted.command, accepted.command.blocks.into());
        let bytes = blocks * accepted.geometry.block_size.bytes() as u64;
        match command.verb {
            Verb::Read => {
                lane.add(BytesRead, bytes);
                lane.add(ReadCommands, 1);
                lane.add(BlocksSent, blocks);
            }
            Verb::Write | Verb::WriteAndVerify | Verb::CompareAndWrite | Verb::WriteAtomic => {
                lane.add(BytesWritten, bytes);
                lane.add(WriteCommands, 1);
                lane.add(BlocksReceived, blocks);
            }
            Verb::WriteSame if command.flags & UNMAP == 0 => lane.add(BytesWritten, bytes),
            Verb::WriteSame | Verb::Verify => {}
        }
        if matches!(command.verb, Verb::Verify | Verb::WriteAndVerify) {
            lane.add(BytesVerified, bytes);
        }
    }

    pub(super) fn count_failure(&self, sense: &Sense) {
        let is_read =
            matches!(&self.awaiting, AwaitingData::Blocks(it) if it.command.verb == Verb::Read);
        let is_uncounted =
            |lba| sense.asc == MARKED_BAD.asc && self.drive.marks.has_correction_disabled(lba);
        self.drive.counters.add_error(match sense.key {
            SenseKey::MEDIUM_ERROR if sense.information.is_some_and(is_uncounted) => return,
            SenseKey::MEDIUM_ERROR if sense.asc.0 != Asc::UNRECOVERED_READ_ERROR.0 => WriteErrors,
            SenseKey::MEDIUM_ERROR if is_read => ReadErrors,
            SenseKey::MEDIUM_ERROR => VerifyErrors,
            SenseKey::ABORTED_COMMAND => NonMediumErrors,
            _ => return,
        });
    }

    /// It asks the rules and the marks, and so takes no longer on a larger medium.
    fn first_unreadable(&self, lbas: Range<u64>) -> Option<Unreadable> {
        let by_rule = self.mover.channel.env.faults.first_unreadable(lbas.clone());
        let by_mark = self.drive.marks.first_in(lbas);
        let lba = by_rule.into_iter().chain(by_mark).min()?;
        let asc = match by_rule == Some(lba) {
            true => Asc::UNRECOVERED_READ_ERROR,
            false => MARKED_BAD.asc,
        };
        Some(Unreadable { lba, asc })
    }

    pub(super) fn run_self_test(&self, test: SelfTest) -> Result<Option<Unreadable>, Sense> {
        let geometry = self.drive.ready()?;
        let end = geometry.blocks();
        let edge = match test {
            SelfTest::Short => geometry.block_size.blocks_in(SHORT_TEST_BYTES).min(end),
            SelfTest::Extended => end,
        };
        let mut runs = [0..edge, end - edge..end].into_iter();
        Ok(runs.find_map(|run| self.first_unreadable(run)))
    }

    pub(super) fn fill_log_page(
        &self,
        page: u8,
        values: CounterValues,
        reply: &mut ParameterData<'_>,
    ) {
        let count = |&counter| match values {
            CounterValues::Cumulative => self.drive.counters.get(counter),
            CounterValues::ThresholdsOrDefaults => 0,
        };
        match (page, counters_of(page)) {
            (START_STOP_CYCLES, _) => {
                const ACCUMULATED_CYCLES: u16 = 4;
                const COUNT: BitField = BitField::bytes(4..8);
                let parameter = list_parameter(reply, ACCUMULATED_CYCLES, COUNT.end());
                COUNT.put(parameter, self.drive.power.starts());
            }
            (BACKGROUND_SCAN_RESULTS, _) => self.scan_and_report(reply),
            (GENERAL_STATISTICS, counters) => {
                // Four more counts follow, of processing times and of priorities.
                const GENERAL_ACCESS: u16 = 1;
                const LEN: usize = 68;
                let fields = list_parameter(reply, GENERAL_ACCESS, LEN);
                for (counter, at) in counters.iter().zip((4..).step_by(8)) {
                    BitField::bytes(at..at + 8).put(fields, count(counter));
                }
            }
            (_, [bytes, errors]) => {
                let (bytes, uncorrected) = (count(bytes), count(errors));
                ErrorCounts { bytes, uncorrected }.log_page(values, reply);
            }
            (_, counters) => log_parameter(reply, 0, 8, counters.first().map_or(0, count)),
        }
    }

    /// A scan wakes no drive.
    fn scan_and_report(&self, reply: &mut ParameterData<'_>) {
        let drive = self.drive;
        let is_enabled = drive.modes().is_set(Mode::EnableBackgroundScan);
        if let (true, Ok(geometry)) = (
            is_enabled && drive.power.is_spinning(),
            drive.steady_geometry(),
        ) {
            drive
                .scan
                .run(geometry.blocks(), |lbas| self.first_unreadable(lbas));
        }
        let is_still_bad = |lba| self.first_unreadable(lba..lba + 1).is_some();
        drive.scan.log_page(is_enabled, is_still_bad, reply);
    }

    pub(super) fn clear_log_page(&self, page: u8) {
        for &counter in counters_of(page) {
            self.drive.counters.reset(counter);
        }
        if page == BACKGROUND_SCAN_RESULTS {
            self.drive.scan.clear_results();
        }
    }
}

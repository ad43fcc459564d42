// SPDX-License-Identifier: GPL-2.0

//! The counts in a Fibre Channel host's `statistics` directory.

use crate::sys::{
    c,
    scsi::target::{Statistic, TargetDriver},
};
use kernel::time::{Instant, Monotonic};

/// How the class shows a count that the adapter does not keep.
const NOT_SUPPORTED: u64 = u64::MAX;

/// One number for each [`Statistic`]. The arithmetic wraps.
#[derive(Clone, Copy, Default)]
pub(super) struct Counts([u64; Statistic::ALL.len()]);

impl Counts {
    pub(super) fn add(&mut self, target: &dyn TargetDriver) {
        self.combine(target, u64::wrapping_add);
    }

    pub(super) fn subtract(&mut self, target: &dyn TargetDriver) {
        self.combine(target, u64::wrapping_sub);
    }

    fn combine(&mut self, target: &dyn TargetDriver, operation: fn(u64, u64) -> u64) {
        for (count, statistic) in self.0.iter_mut().zip(Statistic::ALL) {
            *count = operation(*count, target.statistic(statistic));
        }
    }

    fn get(&self, statistic: Statistic) -> u64 {
        self.0[statistic as usize]
    }
}

/// What the host itself has counted since its statistics were reset.
pub(super) struct Period {
    start: Instant<Monotonic>,
    pub(super) lips: u64,
    /// Targets count for ever. With this added, their sum covers only this period, and the time
    /// in it during which each was plugged in.
    pub(super) correction: Counts,
}

impl Period {
    pub(super) fn new() -> Self {
        Self {
            start: Instant::now(),
            lips: 0,
            correction: Counts::default(),
        }
    }

    pub(super) fn report(&self, counts: &Counts) -> c::fc_host_statistics {
        const MEGABYTE: u64 = 1 << 20;
        c::fc_host_statistics {
            seconds_since_last_reset: self.start.elapsed().as_millis() as u64 / 1000,
            tx_frames: counts.get(Statistic::FramesSent),
            tx_words: counts.get(Statistic::WordsSent),
            rx_frames: counts.get(Statistic::FramesReceived),
            rx_words: counts.get(Statistic::WordsReceived),
            lip_count: self.lips,
            error_frames: counts.get(Statistic::ErrorFrames),
            link_failure_count: self.lips,
            loss_of_sync_count: counts.get(Statistic::LossesOfSync).wrapping_add(self.lips),
            invalid_tx_word_count: counts.get(Statistic::InvalidWords),
            invalid_crc_count: counts.get(Statistic::InvalidCrcs),
            fcp_input_requests: counts.get(Statistic::InputRequests),
            fcp_output_requests: counts.get(Statistic::OutputRequests),
            fcp_control_requests: counts.get(Statistic::ControlRequests),
            fcp_input_megabytes: counts.get(Statistic::InputBytes) / MEGABYTE,
            fcp_output_megabytes: counts.get(Statistic::OutputBytes) / MEGABYTE,
            // The rest of the link error status block: no rule makes these errors.
            loss_of_signal_count: 0,
            prim_seq_protocol_err_count: 0,
            // SAFETY: The struct holds only integers.
            ..unsafe {
                core::mem::transmute::<[u64; WORDS], c::fc_host_statistics>([NOT_SUPPORTED; WORDS])
            }
        }
    }
}

const WORDS: usize = size_of::<c::fc_host_statistics>() / size_of::<u64>();

// SPDX-License-Identifier: GPL-2.0

//! Counters. Each queue has its own, and a reader adds them up.

use core::fmt;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::link::Side;
use super::platform::{NoMemory, Platform, Vector};
use super::scsi::pi::Field;
use super::settings::MAX_QUEUES;
use super::text::{keywords, Keyword};

keywords!(Counter {
    Commands = "commands",
    ExecutedCommands = "executed_commands",
    Frames = "frames",
    Connections = "connections",
    Naks = "naks",
    AckNakTimeouts = "ack_nak_timeouts",
    CounterMismatches = "counter_mismatches",
    OffsetErrors = "offset_errors",
    DiscardedFrames = "discarded_frames",
    Retransmits = "retransmits",
    FailedCommands = "failed_commands",
    Aborts = "aborts",
    Resets = "resets",
    GuardConversions = "guard_conversions",
    FaultsFired = "faults_fired",
    RecSent = "rec_sent",
    SrrSent = "srr_sent",
    HbaGuardErrors = "hba_guard_errors",
    HbaAppErrors = "hba_app_errors",
    HbaRefErrors = "hba_ref_errors",
    TargetGuardErrors = "target_guard_errors",
    TargetAppErrors = "target_app_errors",
    TargetRefErrors = "target_ref_errors",
    DriveGuardErrors = "drive_guard_errors",
    DriveAppErrors = "drive_app_errors",
    DriveRefErrors = "drive_ref_errors",
    TaskSetFull = "task_set_full",
    Flushes = "flushes",
    EvictedBlocks = "evicted_blocks",
    PowerCuts = "power_cuts",
    LostBlocks = "lost_blocks",
});

const COUNTERS: usize = Counter::ALL.len();

keywords! {
    /// Who checks protection information. A drive is a member of an array.
    Party { Hba = "hba", Target = "target", Drive = "drive" }
}

impl Party {
    pub fn errors(self, field: Field) -> Counter {
        use Counter::*;
        let [guard, app, reference] = match self {
            Self::Hba => [HbaGuardErrors, HbaAppErrors, HbaRefErrors],
            Self::Target => [TargetGuardErrors, TargetAppErrors, TargetRefErrors],
            Self::Drive => [DriveGuardErrors, DriveAppErrors, DriveRefErrors],
        };
        match field {
            Field::Guard => guard,
            Field::App => app,
            Field::Ref => reference,
        }
    }
}

/// What a phy's receiver counts. Like a real phy's, these are never reset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PhyError {
    InvalidDword,
    RunningDisparity,
    LossOfSync,
}

/// What the host's Fibre Channel port counts. Like [`PhyError`]s, these are never reset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PortCount {
    FramesSent,
    WordsSent,
    FramesReceived,
    WordsReceived,
    InvalidCrcs,
    ErrorFrames,
    InputRequests,
    OutputRequests,
    ControlRequests,
    InputBytes,
    OutputBytes,
}

const PORT_COUNTS: usize = PortCount::OutputBytes as usize + 1;

/// One queue's counters. Only the holder of that queue's lock adds to them,
/// which is why a load and a store are enough.
#[derive(Default)]
#[repr(align(64))]
pub struct Counters {
    events: [AtomicU64; COUNTERS],
    phy_errors: [[AtomicU64; 3]; 2],
    port: [AtomicU64; PORT_COUNTS],
    queue: u8,
}

#[inline]
fn add(counter: &AtomicU64, amount: u64) {
    counter.store(counter.load(Relaxed).wrapping_add(amount), Relaxed);
}

impl Counters {
    /// Whose they are.
    #[inline]
    pub fn queue(&self) -> usize {
        self.queue.into()
    }

    #[inline]
    pub fn add(&self, counter: Counter, amount: u64) {
        add(&self.events[counter as usize], amount);
    }

    #[inline]
    pub fn bump(&self, counter: Counter) {
        self.add(counter, 1);
    }

    #[inline]
    pub fn add_to_port(&self, count: PortCount, amount: u64) {
        add(&self.port[count as usize], amount);
    }

    pub fn phy_error(&self, receiver: Side, error: PhyError) {
        add(&self.phy_errors[receiver as usize][error as usize], 1);
    }
}

pub struct Stats<P: Platform> {
    queues: P::Vec<Counters>,
    /// Taken off the queues' sums, so that a reset never races with a queue's store.
    baseline: [AtomicU64; COUNTERS],
}

impl<P: Platform> Stats<P> {
    pub fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            queues: Vector::try_from_fn(MAX_QUEUES, |queue| {
                Ok(Counters {
                    queue: queue as u8,
                    ..Counters::default()
                })
            })?,
            baseline: Default::default(),
        })
    }

    #[inline]
    pub fn queue(&self, queue: usize) -> Option<&Counters> {
        self.queues.get(queue)
    }

    /// Counts an event that happened outside any queue.
    pub fn add_unqueued(&self, counter: Counter, amount: u64) {
        self.baseline[counter as usize].fetch_sub(amount, Relaxed);
    }

    fn total(&self, select: impl Fn(&Counters) -> &AtomicU64) -> u64 {
        let counts = self.queues.iter().map(select);
        counts.fold(0, |sum, count| sum.wrapping_add(count.load(Relaxed)))
    }

    fn sum(&self, counter: Counter) -> u64 {
        self.total(|queue| &queue.events[counter as usize])
    }

    pub fn port_count(&self, count: PortCount) -> u64 {
        self.total(|queue| &queue.port[count as usize])
    }

    pub fn get(&self, counter: Counter) -> u64 {
        let baseline = self.baseline[counter as usize].load(Relaxed);
        self.sum(counter).wrapping_sub(baseline)
    }

    /// Saturates, as the 32-bit counters of a phy do.
    pub fn phy_errors(&self, phy: usize, receiver: Side, error: PhyError) -> u32 {
        let count = self.queue(phy).map_or(0, |counters| {
            counters.phy_errors[receiver as usize][error as usize].load(Relaxed)
        });
        count.try_into().unwrap_or(u32::MAX)
    }

    pub fn reset(&self) {
        for &counter in Counter::ALL {
            self.baseline[counter as usize].store(self.sum(counter), Relaxed);
        }
    }

    pub fn show(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        let mut counters = Counter::ALL.iter();
        counters.try_for_each(|&counter| writeln!(out, "{counter} {}", self.get(counter)))
    }
}

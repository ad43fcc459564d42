// SPDX-License-Identifier: GPL-2.0

//! What a unit with blocks counts for its log pages, over all its paths.

use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::model::platform::{NoMemory, Platform, Vector};
use crate::model::unit::nexus::{PortIndex, MAX_PORTS};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum LogCounter {
    BytesWritten,
    BytesRead,
    BytesVerified,
    ReadCommands,
    WriteCommands,
    BlocksSent,
    BlocksReceived,
    /// From here on they are rare, and no lane has its own.
    WriteErrors,
    ReadErrors,
    VerifyErrors,
    NonMediumErrors,
}

const LANE_COUNTERS: usize = LogCounter::WriteErrors as usize;
const COUNTERS: usize = LogCounter::NonMediumErrors as usize + 1;

/// Only the holder of the lane adds to them, so a load and a store are enough.
#[derive(Default)]
#[repr(align(64))]
pub(super) struct LaneCounters([AtomicU64; LANE_COUNTERS]);

impl LaneCounters {
    #[inline]
    pub(super) fn add(&self, counter: LogCounter, amount: u64) {
        if let Some(count) = self.0.get(counter as usize) {
            count.store(count.load(Relaxed).wrapping_add(amount), Relaxed);
        }
    }
}

pub(super) struct LogCounters<P: Platform> {
    /// By queue, and then by port.
    lanes: P::Vec<LaneCounters>,
    /// Added to the lanes' sums. A reset changes only these, and so never races with a lane's store.
    shared: [AtomicU64; COUNTERS],
}

impl<P: Platform> LogCounters<P> {
    pub(super) fn new(queues: usize) -> Result<Self, NoMemory> {
        Ok(Self {
            lanes: Vector::try_from_fn(queues * MAX_PORTS, |_| Ok(LaneCounters::default()))?,
            shared: Default::default(),
        })
    }

    #[inline]
    pub(super) fn lane(&self, queue: usize, port: PortIndex) -> Option<&LaneCounters> {
        self.lanes.get(queue * MAX_PORTS + port.index())
    }

    pub(super) fn add_error(&self, counter: LogCounter) {
        self.shared[counter as usize].fetch_add(1, Relaxed);
    }

    fn sum_of_lanes(&self, counter: LogCounter) -> u64 {
        let counts = self
            .lanes
            .iter()
            .filter_map(|lane| lane.0.get(counter as usize));
        counts.fold(0, |sum, count| sum.wrapping_add(count.load(Relaxed)))
    }

    pub(super) fn get(&self, counter: LogCounter) -> u64 {
        let shared = self.shared[counter as usize].load(Relaxed);
        self.sum_of_lanes(counter).wrapping_add(shared)
    }

    pub(super) fn reset(&self, counter: LogCounter) {
        let offset = self.sum_of_lanes(counter).wrapping_neg();
        self.shared[counter as usize].store(offset, Relaxed);
    }
}

// SPDX-License-Identifier: GPL-2.0

//! How a target divides a transfer into bursts, on either protocol.

use super::buffers::{granule_of, LONGEST_BURST};
use super::mode::{LinkMode, BURST_UNIT};
use super::Transfer;
use crate::model::platform::Platform;

/// The length of the burst that starts at `offset`: whole granules, so that a
/// retransmission never starts in the middle of a block.
#[inline]
pub(super) fn burst_length(transfer: Transfer, offset: usize, mode: &LinkMode) -> usize {
    /// Eight blocks of 512 bytes fill a page of the medium.
    const GROUP: usize = 8;
    let limit = match usize::from(mode.max_burst) * BURST_UNIT {
        0 => LONGEST_BURST,
        limit => limit.min(LONGEST_BURST),
    };
    let remaining = transfer.length.saturating_sub(offset);
    if remaining <= limit {
        return remaining;
    }
    let granule = granule_of(transfer);
    let granules = match limit / granule {
        few @ ..GROUP => few.max(1),
        many => many - many % GROUP,
    };
    remaining.min(granules * granule.get())
}

/// A transfer, and the offsets of its present burst.
pub(super) struct BurstCursor {
    pub(super) transfer: Transfer,
    pub(super) start: usize,
    pub(super) end: usize,
}

impl BurstCursor {
    /// Stands before the first burst.
    #[inline]
    pub(super) const fn new(transfer: Transfer) -> Self {
        Self {
            transfer,
            start: 0,
            end: 0,
        }
    }

    /// Moves on to the next burst. Returns false at the end of the transfer.
    #[inline(always)]
    pub(super) fn advance<P: Platform>(&mut self, mode: &LinkMode) -> bool {
        self.start = self.end;
        self.end += burst_length(self.transfer, self.start, mode);
        if self.end == self.start {
            return false;
        }
        if self.start > 0 {
            P::relax();
        }
        true
    }

    #[inline]
    pub(super) fn length(&self) -> usize {
        self.end - self.start
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The target's copy of the read data that it has sent.
//!
//! An SRR can come after the command has finished, when a tape has moved on and a
//! disk block may have been overwritten. Only a copy repeats the very same bytes.

use crate::model::link::buffers::Burst;
use crate::model::platform::{NoMemory, Platform, Vector};

/// At least 16 MiB of blocks of any size.
const MOST_BURSTS: usize = 512;

/// A ring of bursts, which grows until it reaches its limit or memory runs short.
pub(super) struct ReadHistory<P: Platform> {
    first: Burst<P>,
    others: P::Vec<Burst<P>>,
    /// How many bursts this command has staged.
    staged: usize,
    /// How many it may keep.
    limit: usize,
    end: usize,
}

impl<P: Platform> ReadHistory<P> {
    pub(super) fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            first: Burst::new()?,
            others: Vector::new(),
            staged: 0,
            limit: 1,
            end: 0,
        })
    }

    /// A link that cannot lose a frame brings no SRR, so one burst will do and the rest are freed.
    #[inline]
    pub(super) fn begin(&mut self, lossy: bool) {
        (self.staged, self.end) = (0, 0);
        self.limit = if lossy { MOST_BURSTS } else { 1 };
        self.others.truncate(self.limit - 1);
    }

    #[inline]
    pub(super) fn has_grown(&self) -> bool {
        !self.others.is_empty()
    }

    /// The offset up to which data has been staged.
    #[inline]
    pub(super) fn end(&self) -> usize {
        self.end
    }

    /// Lets `fill` write the next `len` bytes. It returns how many of them are good.
    #[inline]
    pub(super) fn extend(&mut self, len: usize, fill: impl FnOnce(usize, &mut [u8]) -> usize) {
        if self.staged > self.others.len() && self.staged < self.limit {
            self.grow();
        }
        let slot = self.staged.checked_rem(self.limit);
        let other = slot.and_then(|slot| slot.checked_sub(1));
        let burst = other
            .and_then(|index| self.others.get_mut(index))
            .unwrap_or(&mut self.first);
        let good = fill(self.end, burst.stage(self.end, len));
        burst.shorten(good);
        self.end = burst.end();
        self.staged += 1;
    }

    #[cold]
    fn grow(&mut self) {
        // The room comes first: to free a burst that finds none might sleep.
        let room = self.others.reserve(1);
        if room
            .and_then(|()| Burst::new())
            .and_then(|burst| self.others.push(burst))
            .is_err()
        {
            self.limit = self.staged;
        }
    }

    /// The burst that holds the byte at `offset`, unless it has been overwritten.
    #[inline]
    pub(super) fn find(&mut self, offset: usize) -> Option<&mut Burst<P>> {
        let others = self.others.iter_mut().take(self.staged.saturating_sub(1));
        let mut kept = others.rev().chain([&mut self.first]);
        kept.find(|burst| offset < self.end && (burst.start()..burst.end()).contains(&offset))
    }
}

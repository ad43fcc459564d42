// SPDX-License-Identifier: GPL-2.0

//! The atomic writes among the dirty blocks.
//!
//! Flushes and evictions go block by block, and know nothing of them. Only a loss of power can
//! tell, and it takes a write of which any part is durable as durable in all its parts.

use core::ops::Range;

use super::DirtyBlocks;
use crate::model::platform::{Platform, Vector};
use crate::model::settings::PowerLoss;
use crate::model::store::span::Span;
use crate::model::store::tick::Tick;
use crate::model::unit::sbc::BlockSize;

/// One more makes the oldest durable.
const MOST_VOLATILE: usize = 1024;

#[derive(Clone)]
pub(super) struct AtomicWrite {
    run: Range<u64>,
    /// No other write has a time in here.
    times: Range<Tick>,
    is_lost: bool,
}

impl<P: Platform> DirtyBlocks<P> {
    pub(in crate::model::store::cache) fn note_atomic(
        &mut self,
        size: BlockSize,
        run: Range<u64>,
        times: Range<Tick>,
    ) {
        if self.atomic_writes.len() == MOST_VOLATILE {
            self.atomic_writes.rotate_left(1);
            if let Some(oldest) = self.atomic_writes.pop() {
                self.flush(size, &oldest.run, oldest.times.end);
            }
        }
        let write = AtomicWrite {
            run,
            times,
            is_lost: false,
        };
        if self.atomic_writes.push(write.clone()).is_err() {
            self.flush(size, &write.run, write.times.end);
        }
    }

    /// When each version of `block` was replaced, from the newest to the durable one.
    fn times_of(&self, newest: u32, block: &Span) -> impl Iterator<Item = Tick> + '_ {
        let slot = block.slots.start;
        self.versions_of(newest, block)
            .filter_map(move |index| self.versions.get(index)?.replaced_at.get(slot).copied())
    }

    fn can_be_undone(&self, size: BlockSize, write: &AtomicWrite) -> bool {
        Span::all(size, write.run.clone()).all(|span| {
            let page = self
                .pages
                .find(span.page())
                .and_then(|it| self.pages.get(it));
            page.is_some_and(|page| {
                let mut blocks = span.blocks(u8::MAX);
                blocks.all(|block| {
                    self.times_of(page.newest, &block)
                        .any(|at| write.times.contains(&at))
                })
            })
        })
    }

    /// Makes each write durable, or marks it as lost. The newest go first, since one that becomes
    /// durable takes the older versions of its blocks away from the writes before it.
    pub(super) fn decide_atomic_writes(&mut self, size: BlockSize, loss: PowerLoss) {
        for index in (0..self.atomic_writes.len()).rev() {
            let Some(write) = self.atomic_writes.get(index).cloned() else {
                break;
            };
            let is_lost = self.can_be_undone(size, &write)
                && match loss {
                    PowerLoss::Drop => true,
                    PowerLoss::Keep => false,
                    PowerLoss::Random => self.random.below(2) == 0,
                };
            match self.atomic_writes.get_mut(index) {
                Some(listed) if is_lost => listed.is_lost = true,
                _ => self.flush(size, &write.run, write.times.end),
            }
            P::relax();
        }
    }

    /// How many versions `block` must go back, to be as it was before each write that is lost.
    pub(super) fn steps_past_lost_atomic_writes(&self, newest: u32, block: &Span) -> u64 {
        let is_lost = |time: Tick| {
            let index = self
                .atomic_writes
                .partition_point(|it| it.times.end <= time);
            let write = self.atomic_writes.get(index);
            write.is_some_and(|it| it.is_lost && it.times.contains(&time))
        };
        let steps = self.times_of(newest, block).zip(1..);
        let lost = steps.filter(|&(time, _)| is_lost(time));
        lost.last().map_or(0, |(_, steps)| steps)
    }
}

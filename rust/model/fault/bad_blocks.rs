// SPDX-License-Identifier: GPL-2.0

//! The blocks of a `medium_error until=rewrite` rule, each of which is bad until it is written.

use super::rule::Blocks;
use crate::model::platform::{NoMemory, Platform, Vector};

const WORD_BITS: u64 = u64::BITS as u64;

pub(super) struct BadBlocks<P: Platform> {
    run: Blocks,
    /// One bit for each block of `run`. They are allocated at once, since a write
    /// sets them under a spinlock.
    healed_bits: P::Vec<u64>,
    healed: u64,
}

impl<P: Platform> BadBlocks<P> {
    pub(super) fn new(run: Blocks) -> Result<Self, NoMemory> {
        let words = (run.last - run.first) / WORD_BITS + 1;
        Ok(Self {
            run,
            healed_bits: Vector::filled(words as usize, 0)?,
            healed: 0,
        })
    }

    pub(super) fn healed(&self) -> u64 {
        self.healed
    }

    pub(super) fn are_all_healed(&self) -> bool {
        self.healed > self.run.last - self.run.first
    }

    pub(super) fn contains(&self, lba: u64) -> bool {
        self.run.contains(lba) && {
            let bit = lba - self.run.first;
            let word = self.healed_bits.get((bit / WORD_BITS) as usize);
            word.is_some_and(|word| (word >> (bit % WORD_BITS)) & 1 == 0)
        }
    }

    /// The first block from `lba` on that is still bad.
    pub(super) fn first_from(&self, lba: u64) -> Option<u64> {
        let from = lba.saturating_sub(self.run.first);
        let mut words = (self.healed_bits.iter().zip(0u64..)).skip((from / WORD_BITS) as usize);
        let bit = words.find_map(|(word, index)| {
            let start = index * WORD_BITS;
            let bad = !word & (u64::MAX << from.saturating_sub(start));
            (bad != 0).then(|| start + u64::from(bad.trailing_zeros()))
        })?;
        (self.run.first.checked_add(bit)).filter(|&lba| lba <= self.run.last)
    }

    pub(super) fn heal(&mut self, written: Blocks) {
        if !self.run.overlaps(written) {
            return;
        }
        let first = written.first.saturating_sub(self.run.first);
        let last = written.last.min(self.run.last) - self.run.first;
        for index in first / WORD_BITS..=last / WORD_BITS {
            let start = index * WORD_BITS;
            let from_first = u64::MAX << first.saturating_sub(start);
            let up_to_last = u64::MAX >> (start + WORD_BITS - 1).saturating_sub(last);
            if let Some(word) = self.healed_bits.get_mut(index as usize) {
                let fresh = from_first & up_to_last & !*word;
                *word |= fresh;
                self.healed += u64::from(fresh.count_ones());
            }
        }
    }
}

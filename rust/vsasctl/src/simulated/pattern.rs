// SPDX-License-Identifier: GPL-2.0

//! Data in which each word says where it belongs and which write brought it.

use std::fmt;

use serde::Serialize;

const WORD: usize = size_of::<u64>();
/// Odd, so that no two stamps have the same seal.
const SEAL: u32 = 0x9e37_79b9;
/// A stamp has the word's place below this bit, and the pattern from it up.
const PLACE_BITS: u32 = 24;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Pattern(u8);

impl Pattern {
    /// What a buffer holds before a read.
    pub const BLANK: Self = Self(0);
    pub const OLD: Self = Self(1);
    pub const NEW: Self = Self(2);

    pub fn bytes(self, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        for (word, place) in bytes.chunks_exact_mut(WORD).zip(0..) {
            let stamp = (u32::from(self.0) << PLACE_BITS) | place;
            let sealed = (u64::from(stamp.wrapping_mul(SEAL)) << u32::BITS) | u64::from(stamp);
            word.copy_from_slice(&sealed.to_le_bytes());
        }
        bytes
    }

    /// The pattern and the place of a word, unless it was changed.
    fn of(word: &[u8]) -> Option<(Self, usize)> {
        let sealed = u64::from_le_bytes(word.try_into().ok()?);
        let (stamp, seal) = (sealed as u32, (sealed >> u32::BITS) as u32);
        let (pattern, place) = (stamp >> PLACE_BITS, stamp % (1 << PLACE_BITS));
        (seal == stamp.wrapping_mul(SEAL)).then_some((Self(pattern as u8), place as usize))
    }
}

/// What became of a command's blocks.
#[derive(Clone, Copy, Default, Serialize)]
pub struct BlockCounts {
    pub correct: u64,
    /// They hold what they held before the command.
    pub unchanged: u64,
    /// They hold data that belongs elsewhere.
    pub misplaced: u64,
    /// They hold bytes that nobody wrote.
    pub damaged: u64,
    pub unreadable: u64,
}

impl BlockCounts {
    /// Counts the block at `index`, which is `None` if it cannot be read.
    pub fn add(&mut self, block: Option<&[u8]>, index: usize, expected: Pattern) {
        let Some(block) = block else {
            self.unreadable += 1;
            return;
        };
        let (mut misplaced, mut damaged, mut stale) = (false, false, 0);
        let words = block.len() / WORD;
        for (word, own_place) in block.chunks_exact(WORD).zip(index * words..) {
            match Pattern::of(word) {
                None => damaged = true,
                Some((_, place)) if place != own_place => misplaced = true,
                Some((pattern, _)) => stale += usize::from(pattern != expected),
            }
        }
        *match stale {
            _ if misplaced => &mut self.misplaced,
            _ if damaged => &mut self.damaged,
            0 => &mut self.correct,
            _ if stale == words => &mut self.unchanged,
            _ => &mut self.damaged,
        } += 1;
    }
}

impl fmt::Display for BlockCounts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} correct", self.correct)?;
        let others = [
            (self.unchanged, "unchanged"),
            (self.misplaced, "misplaced"),
            (self.damaged, "damaged"),
            (self.unreadable, "unreadable"),
        ];
        let mut found = others.iter().filter(|(blocks, _)| *blocks > 0);
        found.try_for_each(|(blocks, state)| write!(f, ", {blocks} {state}"))
    }
}

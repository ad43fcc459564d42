// SPDX-License-Identifier: GPL-2.0

//! Blocks within one page, named by their slots or by a mask with a bit for each slot.

use core::ops::Range;

use crate::model::unit::sbc::BlockSize;

pub(super) const MOST_BLOCKS_IN_A_PAGE: usize = 8;

/// The part of a run of blocks that lies in one page.
pub(super) struct Span {
    pub(super) lba: u64,
    /// The blocks' places in the page.
    pub(super) slots: Range<usize>,
    pub(super) size: BlockSize,
}

impl Span {
    /// The first of `run`, which is not empty.
    #[inline]
    pub(super) fn first(size: BlockSize, run: &Range<u64>) -> Self {
        let per_page = 1 << size.page_shift();
        let first = run.start & (per_page - 1);
        let count = (run.end - run.start).min(per_page - first);
        Self {
            lba: run.start,
            slots: first as usize..(first + count) as usize,
            size,
        }
    }

    #[inline]
    pub(super) fn all(size: BlockSize, mut run: Range<u64>) -> impl Iterator<Item = Self> {
        core::iter::from_fn(move || {
            let span = (!run.is_empty()).then(|| Self::first(size, &run))?;
            run.start += span.slots.len() as u64;
            Some(span)
        })
    }

    pub(super) fn whole(size: BlockSize, page: u64) -> Self {
        Self::first(size, &(page << size.page_shift()..u64::MAX))
    }

    /// `None` if `run` has no block in that page.
    pub(super) fn in_page(size: BlockSize, page: u64, run: &Range<u64>) -> Option<Self> {
        let all = Self::whole(size, page).lbas();
        Self::all(size, all.start.max(run.start)..all.end.min(run.end)).next()
    }

    /// The numbers of the pages that `run` touches.
    pub(super) fn pages(size: BlockSize, run: &Range<u64>) -> Range<u64> {
        run.start >> size.page_shift()..run.end.div_ceil(1 << size.page_shift())
    }

    #[inline]
    pub(super) fn page(&self) -> u64 {
        self.lba >> self.size.page_shift()
    }

    #[inline]
    pub(super) fn lbas(&self) -> Range<u64> {
        self.lba..self.lba + self.slots.len() as u64
    }

    /// The blocks' places in a run that starts at `first`.
    #[inline]
    pub(super) fn indices(&self, first: u64) -> Range<usize> {
        let index = (self.lba - first) as usize;
        index..index + self.slots.len()
    }

    #[inline]
    pub(super) fn mask(&self) -> u8 {
        ((1u32 << self.slots.end) - (1 << self.slots.start)) as u8
    }

    /// The mask of those of its blocks that `run` has.
    #[inline]
    pub(super) fn mask_of(&self, run: &Range<u64>) -> u8 {
        let shared = self.lba.max(run.start)..self.lbas().end.min(run.end);
        Self::all(self.size, shared)
            .next()
            .map_or(0, |span| span.mask())
    }

    #[inline]
    pub(super) fn bytes(&self) -> Range<usize> {
        self.slots.start * self.size.bytes()..self.slots.end * self.size.bytes()
    }

    #[inline]
    fn part(&self, slots: Range<usize>) -> Self {
        Self {
            lba: self.lba + (slots.start - self.slots.start) as u64,
            slots,
            size: self.size,
        }
    }

    /// Each of its blocks that `mask` has.
    pub(super) fn blocks(&self, mask: u8) -> impl Iterator<Item = Self> + '_ {
        let blocks = self.slots.clone().map(|slot| self.part(slot..slot + 1));
        blocks.filter(move |block| block.mask() & mask != 0)
    }

    /// The same blocks, in as few parts as can be.
    #[inline]
    pub(super) fn parts(&self, mask: u8) -> impl Iterator<Item = Self> + '_ {
        let mut rest = mask & self.mask();
        core::iter::from_fn(move || {
            let first = (rest != 0).then(|| rest.trailing_zeros() as usize)?;
            let part = self.part(first..first + (rest >> first).trailing_ones() as usize);
            rest &= !part.mask();
            Some(part)
        })
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A copy of some blocks of one page, with their tuples.

use super::medium::Medium;
use super::span::{Span, MOST_BLOCKS_IN_A_PAGE};
use crate::model::platform::{NoMemory, Page, Platform};
use crate::model::scsi::pi::Tuple;
use crate::model::unit::sbc::{Batch, Failure, TupleBytes};

const ESCAPE: TupleBytes = Tuple::ESCAPE.to_bytes();

/// The mask of the blocks of `span` that read as unmapped ones do. `blocks` holds just those.
///
/// SBC lets a drive unmap such a block by itself, so a copy need not know whether it was mapped.
pub(super) fn blank_among(span: &Span, blocks: &Batch<'_>) -> u8 {
    let is_zero = |data: &[u8]| data.chunks_exact(8).all(|word| word == [0; 8]);
    let tuples = blocks.tuples().iter().enumerate();
    tuples
        .filter(|&(index, &tuple)| tuple == ESCAPE && is_zero(blocks.data(index)))
        .fold(0, |mask, (index, _)| {
            mask | (1 << (span.slots.start + index))
        })
}

pub(super) fn make_blank(blocks: &mut Batch<'_>) {
    let _: Result<(), Failure> = blocks.try_for_each(|_, data, tuple, _| {
        data.fill(0);
        *tuple = ESCAPE;
        Ok(())
    });
}

pub(super) struct PageCopy<P: Platform> {
    data: P::Page,
    tuples: [TupleBytes; MOST_BLOCKS_IN_A_PAGE],
}

impl<P: Platform> PageCopy<P> {
    pub(super) fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            data: Page::zeroed()?,
            tuples: [ESCAPE; MOST_BLOCKS_IN_A_PAGE],
        })
    }

    #[inline]
    pub(super) fn blocks(&mut self, span: &Span) -> (&mut [u8], &mut [TupleBytes]) {
        (
            self.data.get_mut(span.bytes()).unwrap_or_default(),
            self.tuples.get_mut(span.slots.clone()).unwrap_or_default(),
        )
    }

    #[inline]
    pub(super) fn batch(&mut self, span: &Span) -> Batch<'_> {
        let (data, tuples) = self.blocks(span);
        Batch::new(span.lba, span.size, span.size.bytes(), data, tuples)
    }

    /// Puts the blocks on the medium, and unmaps the blank ones.
    pub(super) fn restore(&mut self, span: &Span, medium: &dyn Medium) -> Result<(), Failure> {
        let blank = blank_among(span, &self.batch(span));
        span.parts(blank)
            .try_for_each(|part| medium.unmap(span.size, part.lbas()))?;
        span.parts(!blank)
            .try_for_each(|part| medium.store(&mut self.batch(&part)))
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The dirty blocks of sequential zones.
//!
//! Evictions go page by page, and know nothing of zones. Only a loss of power can tell, and it
//! takes all that lies below a durable block of a zone as durable too.

use core::ops::Range;

use super::DirtyBlocks;
use crate::model::platform::Platform;
use crate::model::settings::PowerLoss;
use crate::model::store::medium::Medium;
use crate::model::store::span::Span;
use crate::model::store::tick::Tick;
use crate::model::unit::sbc::{BlockSize, Failure};
use crate::model::unit::zbc::WritePointers;

impl<P: Platform> DirtyBlocks<P> {
    fn is_dirty(&self, size: BlockSize, lba: u64) -> bool {
        let block = Span::first(size, &(lba..lba + 1));
        let place = self.pages.find(block.page());
        let page = place.and_then(|place| self.pages.get(place));
        page.is_some_and(|page| self.versions_of(page.newest, &block).next().is_some())
    }

    /// Where the dirty blocks at the end of `written` begin.
    fn durable_end(&self, size: BlockSize, written: Range<u64>) -> u64 {
        let start = written.start;
        let durable = written.rev().find(|&lba| !self.is_dirty(size, lba));
        durable.map_or(start, |lba| lba + 1)
    }

    /// Cuts each zone back to a prefix, and leaves none of its blocks dirty. Returns what
    /// [`Self::lose`] does.
    pub(in crate::model::store::cache) fn lose_ends_of_zones(
        &mut self,
        medium: &dyn Medium,
        size: BlockSize,
        loss: PowerLoss,
        pointers: &mut WritePointers<P>,
    ) -> (u64, Result<(), Failure>) {
        let (layout, mut lost, mut result) = (pointers.layout(), 0, Ok(()));
        for zone in layout.sequential_zones() {
            let old = pointers.of(&zone);
            let durable = self.durable_end(size, zone.blocks.start..old);
            let least = layout.round_up(durable).min(old);
            let new = match loss {
                _ if least == old => continue,
                PowerLoss::Drop => least,
                PowerLoss::Keep => old,
                PowerLoss::Random => {
                    let choices = old - least + layout.granularity();
                    layout
                        .round_down(least + self.random.below(choices))
                        .min(old)
                }
            };
            pointers.set(&zone, new);
            medium.save_write_pointer(size, &zone, new);
            lost += old - new;
            result = result.and(medium.unmap(size, new..old));
            P::relax();
        }
        let sequential = layout.first_sequential_lba()..layout.blocks();
        self.flush(size, &sequential, Tick::AFTER_ALL);
        (lost, result)
    }
}

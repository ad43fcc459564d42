// SPDX-License-Identifier: GPL-2.0

//! What has been written and unmapped on top of a state.

use core::ops::Range;

use crate::model::platform::{Map, NoMemory, Platform};
use crate::model::store::page_copy::{make_blank, PageCopy};
use crate::model::store::ram::FULL;
use crate::model::store::span::Span;
use crate::model::unit::sbc::{Batch, BlockSize, Failure};

struct WrittenPage<P: Platform> {
    copy: PageCopy<P>,
    mask: u8,
}

pub(in crate::model::store) struct Overlay<P: Platform> {
    /// These lie above the unmapped runs.
    pages: P::Map<WrittenPage<P>>,
    /// The start of each run, by its end. No two overlap.
    unmapped: P::Map<u64>,
}

impl<P: Platform> Default for Overlay<P> {
    fn default() -> Self {
        Self {
            pages: Map::new(),
            unmapped: Map::new(),
        }
    }
}

impl<P: Platform> Overlay<P> {
    #[inline(never)]
    pub(in crate::model::store) fn store(&mut self, batch: &mut Batch<'_>) -> Result<(), Failure> {
        let first = batch.lbas().start;
        for span in Span::all(batch.block_size(), batch.lbas()) {
            let page = self.page_to_write(span.page());
            let page = page.map_err(|NoMemory| Failure::new(span.lba, FULL))?;
            let (data, tuples) = page.copy.blocks(&span);
            batch.part(span.indices(first)).copy_to(data, tuples);
            page.mask |= span.mask();
        }
        Ok(())
    }

    fn page_to_write(&mut self, page: u64) -> Result<&mut WrittenPage<P>, NoMemory> {
        if self.pages.get(page).is_none() {
            let copy = PageCopy::new()?;
            self.pages.insert(page, WrittenPage { copy, mask: 0 })?;
        }
        self.pages.get_mut(page).ok_or(NoMemory)
    }

    #[inline(never)]
    pub(in crate::model::store) fn unmap(
        &mut self,
        size: BlockSize,
        run: Range<u64>,
    ) -> Result<(), Failure> {
        if run.is_empty() {
            return Ok(());
        }
        let node = P::Map::<u64>::reserve().map_err(|NoMemory| Failure::new(run.start, FULL))?;
        let mut pages = Span::pages(size, &run);
        while let Some(number) = self
            .page_from(pages.start)
            .filter(|page| pages.contains(page))
        {
            let is_empty = self.pages.get_mut(number).is_some_and(|page| {
                page.mask &= !Span::whole(size, number).mask_of(&run);
                page.mask == 0
            });
            if is_empty {
                self.pages.remove(number);
            }
            pages.start = number + 1;
            P::relax();
        }
        let mut joined = run;
        while let Some(met) = self
            .unmapped_from(joined.start)
            .filter(|met| met.start <= joined.end)
        {
            self.unmapped.remove(met.end);
            joined = joined.start.min(met.start)..joined.end.max(met.end);
        }
        self.unmapped
            .insert_reserved(node, joined.end, joined.start);
        Ok(())
    }

    pub(super) fn page_from(&mut self, page: u64) -> Option<u64> {
        self.pages.key_from(page)
    }

    /// The first unmapped run that ends after `lba`.
    pub(super) fn unmapped_from(&mut self, lba: u64) -> Option<Range<u64>> {
        let end = self.unmapped.key_from(lba + 1)?;
        Some(*self.unmapped.get(end)?..end)
    }

    /// `blocks` holds `span` as the state has it.
    pub(super) fn apply(&mut self, span: &Span, blocks: &mut Batch<'_>) {
        let mut rest = span.lbas();
        while let Some(run) = self
            .unmapped_from(rest.start)
            .filter(|run| run.start < rest.end)
        {
            for part in span.parts(span.mask_of(&run)) {
                make_blank(&mut blocks.part(part.indices(span.lba)));
            }
            rest.start = run.end;
        }
        let Some(page) = self.pages.get_mut(span.page()) else {
            return;
        };
        for part in span.parts(page.mask) {
            let (data, tuples) = page.copy.blocks(&part);
            blocks.part(part.indices(span.lba)).copy_from(data, tuples);
        }
    }
}

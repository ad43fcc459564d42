// SPDX-License-Identifier: GPL-2.0

//! What each recorded write replaced. A blank block takes no room.

use core::ops::Range;

use super::chunked::Chunked;
use super::{Change, Reason};
use crate::model::bytes::{copy, within};
use crate::model::platform::{Map, NoMemory, Page, Platform, PAGE_SIZE};
use crate::model::store::medium::Medium;
use crate::model::store::page_copy::{blank_among, make_blank, PageCopy};
use crate::model::store::span::{Span, MOST_BLOCKS_IN_A_PAGE};
use crate::model::unit::sbc::{Batch, BlockSize, TupleBytes};

/// An index that no version has.
const NONE: u32 = u32::MAX;
/// What the kernel's allocator gives a node of the map.
const MAP_NODE_BYTES: usize = 64;

/// What some blocks of one page held before one write.
struct Version {
    write: u32,
    older: u32,
    /// Where the first of its stored blocks lies. The others follow it.
    first_block: u32,
    mask: u8,
    /// The blocks of `mask` that were not blank.
    stored: u8,
}

pub(super) struct Versions<P: Platform> {
    /// By page.
    newest: P::Map<u32>,
    pages_with_versions: usize,
    versions: Chunked<P, Version>,
    /// The stored blocks, with no gaps.
    data: Chunked<P, P::Page>,
    tuples: Chunked<P, TupleBytes>,
    scratch: Option<PageCopy<P>>,
}

impl<P: Platform> Default for Versions<P> {
    fn default() -> Self {
        Self {
            newest: Map::new(),
            pages_with_versions: 0,
            versions: Chunked::default(),
            data: Chunked::default(),
            tuples: Chunked::default(),
            scratch: None,
        }
    }
}

/// The page of stored block `index`, and its bytes there.
fn place_of(size: BlockSize, index: usize) -> (usize, Range<usize>) {
    let start = index * size.bytes() % PAGE_SIZE;
    (index >> size.page_shift(), start..start + size.bytes())
}

impl<P: Platform> Versions<P> {
    pub(super) fn memory_bytes(&self) -> usize {
        let pages = self.data.len() + usize::from(self.scratch.is_some());
        let blocks = pages * PAGE_SIZE + self.data.memory_bytes() + self.tuples.memory_bytes();
        blocks + self.versions.memory_bytes() + self.pages_with_versions * MAP_NODE_BYTES
    }

    pub(super) fn page_from(&mut self, page: u64) -> Option<u64> {
        self.newest.key_from(page)
    }

    /// Whether a write after `index` has reached a page of `change`.
    pub(super) fn has_later_write(&mut self, index: u32, change: &Change) -> bool {
        let mut pages = Span::pages(change.size, &change.run);
        while let Some(page) = self
            .page_from(pages.start)
            .filter(|page| pages.contains(page))
        {
            let newest = self.newest.get(page);
            let version = newest.and_then(|&newest| self.versions.get(newest as usize));
            if version.is_some_and(|version| version.write > index) {
                return true;
            }
            pages.start = page + 1;
        }
        false
    }

    /// How many blocks at the start of `run` are unmapped in every state, so that an unmap needs no
    /// version of them.
    pub(super) fn blocks_never_mapped(
        &mut self,
        medium: &dyn Medium,
        size: BlockSize,
        run: &Range<u64>,
    ) -> Result<u64, Reason> {
        let span = Span::first(size, run);
        let with_versions = self.page_from(span.page());
        let end = with_versions.map_or(run.end, |page| run.end.min(Span::whole(size, page).lba));
        let extent_to = |end| {
            medium
                .extent(size, run.start..end)
                .map_err(|_| Reason::Unreadable)
        };
        // The first block is asked for alone, since the end of a mapped extent takes long to find.
        if end <= run.start || extent_to(run.start + 1)?.mapped {
            return Ok(0);
        }
        Ok(extent_to(end)?.blocks)
    }

    /// Comes before `write` changes `span`. Returns how many of those blocks held data.
    pub(super) fn keep(
        &mut self,
        medium: &dyn Medium,
        span: &Span,
        write: u32,
    ) -> Result<usize, Reason> {
        let mut old = self.scratch.take().map_or_else(PageCopy::new, Ok)?;
        let loaded = medium.load(&mut old.batch(span));
        loaded.map_err(|_| Reason::Unreadable)?;
        let stored = span.mask() & !blank_among(span, &old.batch(span));
        let (index, first_block) = (self.versions.len() as u32, self.tuples.len() as u32);
        for block in span.blocks(stored) {
            let (data, tuples) = old.blocks(&block);
            self.store_block(span.size, data, tuples.first().copied().unwrap_or_default())?;
        }
        self.scratch = Some(old);
        let older = match self.newest.get_mut(span.page()) {
            Some(newest) => core::mem::replace(newest, index),
            None => {
                self.newest.insert(span.page(), index)?;
                self.pages_with_versions += 1;
                NONE
            }
        };
        self.versions.push(Version {
            write,
            older,
            first_block,
            mask: span.mask(),
            stored,
        })?;
        Ok(stored.count_ones() as usize)
    }

    fn store_block(
        &mut self,
        size: BlockSize,
        data: &[u8],
        tuple: TupleBytes,
    ) -> Result<(), NoMemory> {
        let (page, bytes) = place_of(size, self.tuples.len());
        if page == self.data.len() {
            self.data.push(Page::zeroed()?)?;
        }
        let page = self.data.get_mut(page).ok_or(NoMemory)?;
        copy(page.as_mut_slice(), bytes.start, data);
        self.tuples.push(tuple)
    }

    /// `blocks` holds `span` as the medium has it. Takes each block back to the last write that is
    /// kept. `kept` gives the blocks that a write has in the state.
    pub(super) fn undo(&self, span: &Span, blocks: &mut Batch<'_>, kept: impl Fn(u32) -> u8) {
        let mut sources = [None; MOST_BLOCKS_IN_A_PAGE];
        let mut unsettled = span.mask();
        let mut next = self.newest.get(span.page()).copied().unwrap_or(NONE);
        while let Some(version) = self.versions.get(next as usize).filter(|_| unsettled != 0) {
            if version.mask & unsettled != 0 {
                unsettled &= !(version.mask & kept(version.write));
                for part in span.parts(version.mask & unsettled) {
                    let undone = sources.get_mut(part.slots);
                    undone.unwrap_or_default().fill(Some(version));
                }
            }
            next = version.older;
        }
        for block in span.blocks(u8::MAX) {
            if let Some(Some(version)) = sources.get(block.slots.start) {
                self.read(version, &block, &mut blocks.part(block.indices(span.lba)));
            }
        }
    }

    fn read(&self, version: &Version, block: &Span, into: &mut Batch<'_>) {
        let before = (version.stored & (block.mask() - 1)).count_ones();
        let index = (version.first_block + before) as usize;
        let (page, bytes) = place_of(block.size, index);
        let stored = self.data.get(page).zip(self.tuples.get(index));
        match stored.filter(|_| version.stored & block.mask() != 0) {
            Some((page, &tuple)) => into.copy_from(within(page.as_slice(), bytes), &[tuple]),
            None => make_blank(into),
        }
    }
}

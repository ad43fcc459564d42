// SPDX-License-Identifier: GPL-2.0

//! Eight pages in a row, of which only those that a write has reached exist.

use crate::model::invariant;
use crate::model::platform::{NoMemory, Platform, Vector, PAGE_SIZE};
use crate::model::scsi::pi::Tuple;
use crate::model::store::span::{Span, MOST_BLOCKS_IN_A_PAGE};
use crate::model::unit::sbc::TupleBytes;

/// The pages of a group share one lock and one search.
pub(super) const GROUP_SHIFT: u32 = u8::BITS.ilog2();
const ESCAPE: TupleBytes = Tuple::ESCAPE.to_bytes();

/// The page's bit in its group.
#[inline]
fn page_bit(span: &Span) -> u8 {
    1 << (span.page() % u64::from(u8::BITS))
}

/// A block that is not mapped holds zeros and an escape tuple.
struct StoredPage<P: Platform> {
    page: P::Page,
    tuples: [TupleBytes; MOST_BLOCKS_IN_A_PAGE],
    /// One bit for each block.
    mapped: u8,
}

impl<P: Platform> StoredPage<P> {
    #[inline]
    fn blocks(&mut self, span: &Span) -> (&mut [u8], &mut [TupleBytes]) {
        (
            self.page.get_mut(span.bytes()).unwrap_or_default(),
            self.tuples.get_mut(span.slots.clone()).unwrap_or_default(),
        )
    }
}

/// The blocks of a [`Span`], to be changed.
pub(super) struct MappedBlocks<'a> {
    pub(super) data: &'a mut [u8],
    pub(super) tuples: &'a mut [TupleBytes],
    /// Whether any of them was mapped before.
    pub(super) were_mapped: bool,
}

/// How many pages a larger group must have room for.
pub(super) struct RoomFor(pub(super) usize);

pub(super) struct PageGroup<P: Platform> {
    /// One for each bit of `pages`, in order.
    entries: P::Vec<StoredPage<P>>,
    pages: u8,
}

impl<P: Platform> PageGroup<P> {
    #[inline]
    pub(super) fn new() -> Self {
        Self {
            entries: Vector::new(),
            pages: 0,
        }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.pages == 0
    }

    /// Where the page's entry is, or else where it belongs.
    #[inline]
    fn search(&self, span: &Span) -> Result<usize, usize> {
        let index = (self.pages & (page_bit(span) - 1)).count_ones() as usize;
        if self.pages & page_bit(span) != 0 {
            Ok(index)
        } else {
            Err(index)
        }
    }

    #[inline]
    fn entry(&self, span: &Span) -> Option<&StoredPage<P>> {
        self.entries.get(self.search(span).ok()?)
    }

    pub(super) fn has_page(&self, span: &Span) -> bool {
        self.search(span).is_ok()
    }

    /// One bit for each block of the page.
    pub(super) fn mapped(&self, span: &Span) -> u8 {
        self.entry(span).map_or(0, |entry| entry.mapped)
    }

    /// Data and tuples that start with those of `span`.
    #[inline]
    pub(super) fn read<'a>(group: Option<&'a Self>, span: &Span) -> (&'a [u8], &'a [TupleBytes]) {
        static ZEROS: [u8; PAGE_SIZE] = [0; PAGE_SIZE];
        match group.and_then(|group| group.entry(span)) {
            Some(entry) => (
                entry.page.get(span.bytes()).unwrap_or_default(),
                entry.tuples.get(span.slots.clone()).unwrap_or_default(),
            ),
            None => (&ZEROS, &[ESCAPE; MOST_BLOCKS_IN_A_PAGE]),
        }
    }

    /// Maps the blocks, if their page exists.
    #[inline]
    pub(super) fn map(&mut self, span: &Span) -> Option<MappedBlocks<'_>> {
        let index = self.search(span).ok()?;
        let entry = self.entries.get_mut(index)?;
        let were_mapped = entry.mapped & span.mask() != 0;
        entry.mapped |= span.mask();
        let (data, tuples) = entry.blocks(span);
        Some(MappedBlocks {
            data,
            tuples,
            were_mapped,
        })
    }

    pub(super) fn reserve(&mut self, pages: usize) -> Result<(), NoMemory> {
        self.entries.reserve(pages)
    }

    /// Makes room for one more page without allocating, by taking over that of the empty `larger`.
    pub(super) fn make_room(&mut self, larger: &mut Self) -> Result<(), RoomFor> {
        let len = self.entries.len();
        if len < self.entries.capacity() || self.pages == u8::MAX {
            return Ok(());
        }
        if len >= larger.entries.capacity() {
            return Err(RoomFor((len + 1).next_power_of_two()));
        }
        self.move_entries(&mut larger.entries);
        Ok(())
    }

    /// Needs [`Self::make_room`] first. Does nothing if the page exists.
    pub(super) fn add_page(&mut self, span: &Span, page: P::Page) {
        let Err(index) = self.search(span) else {
            return;
        };
        let entry = StoredPage {
            page,
            tuples: [ESCAPE; MOST_BLOCKS_IN_A_PAGE],
            mapped: 0,
        };
        if self.entries.push(entry).is_err() {
            return invariant::broken("a group has no room for its new page");
        }
        for at in (index + 1..self.entries.len()).rev() {
            self.entries.swap(at - 1, at);
        }
        self.pages |= page_bit(span);
    }

    /// Frees each page that has no mapped block left.
    pub(super) fn unmap(&mut self, spans: impl Iterator<Item = Span>) {
        const FEW: usize = 2;
        let had_many = self.entries.len() > FEW;
        spans.for_each(|span| self.unmap_span(&span));
        if had_many && (1..=FEW).contains(&self.entries.len()) {
            self.shrink();
        }
    }

    fn unmap_span(&mut self, span: &Span) {
        let Ok(index) = self.search(span) else { return };
        let Some(entry) = self.entries.get_mut(index) else {
            return;
        };
        entry.mapped &= !span.mask();
        if entry.mapped != 0 {
            let (data, tuples) = entry.blocks(span);
            data.fill(0);
            tuples.fill(ESCAPE);
            return;
        }
        for at in index + 1..self.entries.len() {
            self.entries.swap(at - 1, at);
        }
        self.entries.pop();
        self.pages &= !page_bit(span);
    }

    /// Gives back the room of freed entries, if memory allows.
    fn shrink(&mut self) {
        let mut entries: P::Vec<StoredPage<P>> = Vector::new();
        if entries.reserve(self.entries.len()).is_ok() {
            self.move_entries(&mut entries);
        }
    }

    /// Swaps allocations with `other`, which is empty and has room for all entries.
    fn move_entries(&mut self, other: &mut P::Vec<StoredPage<P>>) {
        while let Some(entry) = self.entries.pop() {
            if other.push(entry).is_err() {
                invariant::broken("a group's entries do not fit their new room");
            }
        }
        other.reverse();
        core::mem::swap(&mut self.entries, other);
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The dirty pages, in a table that allocates nothing after it is made.

use core::ops::Deref;

use crate::model::invariant;
use crate::model::platform::{NoMemory, Platform, Vector};

/// An index that no vector has.
pub(super) const NONE: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub(super) struct DirtyPage {
    pub(super) number: u64,
    /// The first of its versions.
    pub(super) newest: u32,
    next_in_bucket: u32,
}

/// A hash table whose entries have no gaps, so that one can be drawn at random.
pub(super) struct PageTable<P: Platform> {
    pages: P::Vec<DirtyPage>,
    buckets: P::Vec<u32>,
}

impl<P: Platform> Deref for PageTable<P> {
    type Target = [DirtyPage];

    #[inline]
    fn deref(&self) -> &[DirtyPage] {
        &self.pages
    }
}

impl<P: Platform> PageTable<P> {
    pub(super) fn new(capacity: usize) -> Result<Self, NoMemory> {
        let mut pages: P::Vec<DirtyPage> = Vector::new();
        pages.reserve(capacity)?;
        let buckets = Vector::filled(capacity, NONE)?;
        Ok(Self { pages, buckets })
    }

    #[inline]
    fn bucket_of(&self, number: u64) -> usize {
        const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
        let hash = number.wrapping_mul(GOLDEN_RATIO) >> u32::BITS;
        ((hash * self.buckets.len() as u64) >> u32::BITS) as usize
    }

    #[inline]
    pub(super) fn find(&self, number: u64) -> Option<usize> {
        let mut index = *self.buckets.get(self.bucket_of(number))? as usize;
        loop {
            let page = self.pages.get(index)?;
            if page.number == number {
                return Some(index);
            }
            index = page.next_in_bucket as usize;
        }
    }

    #[inline]
    pub(super) fn set_newest(&mut self, index: usize, newest: u32) {
        if let Some(page) = self.pages.get_mut(index) {
            page.newest = newest;
        }
    }

    /// The table has room, and lacks this page.
    #[inline]
    pub(super) fn insert(&mut self, number: u64, newest: u32) {
        let (index, bucket) = (self.pages.len() as u32, self.bucket_of(number));
        let pushed = self.buckets.get_mut(bucket).map(|first| {
            self.pages.push(DirtyPage {
                number,
                newest,
                next_in_bucket: core::mem::replace(first, index),
            })
        });
        if pushed != Some(Ok(())) {
            invariant::broken("the write cache has no room for a dirty page");
        }
    }

    /// The last page takes the place of the one that goes.
    #[inline]
    pub(super) fn remove(&mut self, index: usize) {
        let Some(&gone) = self.pages.get(index) else {
            return;
        };
        self.redirect(gone.number, index, gone.next_in_bucket);
        let last = self.pages.pop();
        if let Some((last, place)) = last.zip(self.pages.get_mut(index)) {
            *place = last;
            self.redirect(last.number, self.pages.len(), index as u32);
        }
    }

    /// Changes the link that leads to `from`, in the bucket of page `number`.
    #[inline]
    fn redirect(&mut self, number: u64, from: usize, to: u32) {
        let bucket = self.bucket_of(number);
        let mut link = self.buckets.get_mut(bucket);
        while let Some(found) = link {
            let index = *found as usize;
            if index == from {
                *found = to;
                return;
            }
            link = self
                .pages
                .get_mut(index)
                .map(|page| &mut page.next_in_bucket);
        }
        invariant::broken("a dirty page is missing from its bucket");
    }
}

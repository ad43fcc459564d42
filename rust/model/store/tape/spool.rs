// SPDX-License-Identifier: GPL-2.0

//! Bytes and numbers in pages, which come and go at the end.

use core::ops::Range;

use crate::model::platform::{Map, NoMemory, Page, Platform, PAGE_SIZE};
use crate::model::{bytes, invariant};

const PAGE: u64 = PAGE_SIZE as u64;
/// A long loop over pages lets other threads run this often.
const RELAX_PAGES: u64 = 256;

/// Splits `bytes` at the page boundaries, into a page's number and the part of that page.
fn pieces(bytes: Range<u64>) -> impl Iterator<Item = (u64, Range<usize>)> {
    (bytes.start / PAGE..bytes.end.div_ceil(PAGE)).map(move |number| {
        let base = number * PAGE;
        let (from, to) = (bytes.start.saturating_sub(base), bytes.end - base);
        (number, from as usize..to.min(PAGE) as usize)
    })
}

pub struct Spool<P: Platform> {
    pages: P::Map<P::Page>,
    /// The pages are numbered from zero up to here, without a gap.
    page_count: u64,
}

impl<P: Platform> Default for Spool<P> {
    fn default() -> Self {
        Self {
            pages: Map::new(),
            page_count: 0,
        }
    }
}

impl<P: Platform> Spool<P> {
    pub fn grow_to(&mut self, len: u64) -> Result<(), NoMemory> {
        while self.page_count * PAGE < len {
            self.pages.insert(self.page_count, Page::zeroed()?)?;
            self.page_count += 1;
        }
        Ok(())
    }

    pub fn shrink_to(&mut self, len: u64) {
        while self.page_count > len.div_ceil(PAGE) {
            self.page_count -= 1;
            self.pages.remove(self.page_count);
            if self.page_count % RELAX_PAGES == 0 {
                P::relax();
            }
        }
    }

    /// Shows `see` the bytes in `range`, a piece at a time.
    pub fn scan(&self, range: Range<u64>, mut see: impl FnMut(&[u8])) {
        for (number, part) in pieces(range) {
            if let Some(page) = self.pages.get(number) {
                see(bytes::within(&page[..], part));
            }
        }
    }

    pub fn read(&self, at: u64, out: &mut [u8]) {
        let mut done = 0;
        self.scan(at..at + out.len() as u64, |piece| {
            done += bytes::copy(out, done, piece);
        });
    }

    /// The spool must have grown to hold `data`.
    pub fn write(&mut self, at: u64, data: &[u8]) {
        let mut done = 0;
        for (number, part) in pieces(at..at + data.len() as u64) {
            let Some(page) = self.pages.get_mut(number) else {
                return invariant::broken("a tape was written past the pages that it has");
            };
            done += bytes::copy(
                &mut page[..],
                part.start,
                bytes::within(data, done..data.len()),
            );
        }
    }
}

/// A list of numbers that never needs one large allocation.
pub struct Numbers<P: Platform> {
    spool: Spool<P>,
    count: u64,
}

pub const NUMBER_SIZE: u64 = size_of::<u64>() as u64;

impl<P: Platform> Default for Numbers<P> {
    fn default() -> Self {
        Self {
            spool: Spool::default(),
            count: 0,
        }
    }
}

impl<P: Platform> Numbers<P> {
    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn get(&self, index: u64) -> Option<u64> {
        (index < self.count).then(|| {
            let mut bytes = [0; NUMBER_SIZE as usize];
            self.spool.read(index * NUMBER_SIZE, &mut bytes);
            u64::from_ne_bytes(bytes)
        })
    }

    pub fn reserve(&mut self, additional: u64) -> Result<(), NoMemory> {
        self.spool.grow_to((self.count + additional) * NUMBER_SIZE)
    }

    pub fn push(&mut self, number: u64) -> Result<(), NoMemory> {
        self.reserve(1)?;
        self.spool
            .write(self.count * NUMBER_SIZE, &number.to_ne_bytes());
        self.count += 1;
        Ok(())
    }

    /// Keeps at most `count` numbers, and the memory that it has for `spare` more.
    pub fn truncate(&mut self, count: u64, spare: u64) {
        self.count = self.count.min(count);
        self.spool.shrink_to((self.count + spare) * NUMBER_SIZE);
    }

    /// How many numbers of an ascending list are less than `limit`.
    pub fn count_below(&self, limit: u64) -> u64 {
        let (mut low, mut high) = (0, self.count);
        while low < high {
            let middle = low + (high - low) / 2;
            if self.get(middle).is_some_and(|number| number < limit) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        low
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The dirty blocks, each with the versions that it had before its volatile writes.
//!
//! The medium has a block's newest version. The oldest one here is its durable version, so to
//! forget a version is to make the write that replaced it durable.

mod atomic;
mod zones;

use core::ops::Range;

use super::table::{PageTable, NONE};
use crate::model::fault::random::Random;
use crate::model::platform::{NoMemory, Platform, Vector};
use crate::model::settings::PowerLoss;
use crate::model::store::medium::Medium;
use crate::model::store::page_copy::PageCopy;
use crate::model::store::ram::FULL;
use crate::model::store::span::{Span, MOST_BLOCKS_IN_A_PAGE};
use crate::model::store::tick::Tick;
use crate::model::unit::sbc::{BlockSize, Failure};
use atomic::AtomicWrite;

/// What some blocks of a page held before they were written.
struct Version<P: Platform> {
    copy: PageCopy<P>,
    mask: u8,
    replaced_at: [Tick; MOST_BLOCKS_IN_A_PAGE],
    /// The page's next older version, or the next free one.
    next: u32,
}

pub(super) struct DirtyBlocks<P: Platform> {
    /// The most dirty pages, and also the most versions beyond the first of each.
    capacity: usize,
    pages: PageTable<P>,
    /// A version keeps its page of memory while it is free.
    versions: P::Vec<Version<P>>,
    versions_in_use: usize,
    first_free: u32,
    /// The latest volatile ones, oldest first.
    atomic_writes: P::Vec<AtomicWrite>,
    pub(super) random: Random,
    /// The blocks that a full cache has written out, until someone counts them.
    pub(super) evicted: u64,
}

impl<P: Platform> DirtyBlocks<P> {
    pub(super) fn new(capacity: usize) -> Result<Self, NoMemory> {
        if capacity > 0 {
            P::may_take(2 * capacity * core::mem::size_of::<Version<P>>())?;
        }
        let mut versions: P::Vec<Version<P>> = Vector::new();
        versions.reserve(2 * capacity)?;
        Ok(Self {
            capacity,
            pages: PageTable::new(capacity)?,
            versions,
            versions_in_use: 0,
            first_free: NONE,
            atomic_writes: Vector::new(),
            random: Random::new(0),
            evicted: 0,
        })
    }

    /// Comes before a volatile write of `run`.
    #[inline]
    pub(super) fn keep_before_write(
        &mut self,
        medium: &dyn Medium,
        size: BlockSize,
        run: Range<u64>,
        now: Tick,
    ) -> Result<(), Failure> {
        Span::all(size, run).try_for_each(|span| self.keep(medium, &span, now))
    }

    /// Comes before a volatile unmap. Returns the blocks past what the cache can hold.
    pub(super) fn keep_before_unmap(
        &mut self,
        medium: &dyn Medium,
        size: BlockSize,
        mut run: Range<u64>,
        now: Tick,
    ) -> Result<Range<u64>, Failure> {
        let mut room = self.capacity as u64;
        while !run.is_empty() && room > 0 {
            let extent = medium.extent(size, run.clone());
            let extent = extent.map_err(|sense| Failure::new(run.start, sense))?;
            if !extent.mapped {
                run.start += extent.blocks;
                continue;
            }
            for span in Span::all(size, run.start..run.start + extent.blocks).take(room as usize) {
                self.keep(medium, &span, now)?;
                (run.start, room) = (span.lbas().end, room - 1);
                P::relax();
            }
        }
        Ok(run)
    }

    #[inline]
    fn keep(&mut self, medium: &dyn Medium, span: &Span, now: Tick) -> Result<(), Failure> {
        let place = self.pages.find(span.page());
        let page = place.and_then(|place| self.pages.get(place));
        let mut newest = page.map_or(NONE, |page| page.newest);
        let needs_version = match self.versions.get(newest as usize) {
            None => true,
            Some(version) => {
                version.mask & span.mask() != 0
                    && self.versions_in_use - self.pages.len() < self.capacity
            }
        };
        if needs_version {
            match self.add_version(span.page(), place, newest) {
                Ok(added) => newest = added,
                Err(NoMemory) if !P::may_sleep() => return Err(Failure::new(span.lba, FULL)),
                Err(NoMemory) if place.is_none() => self.evicted += span.slots.len() as u64,
                Err(NoMemory) => {}
            }
        }
        let Some(version) = self.versions.get_mut(newest as usize) else {
            return Ok(());
        };
        // With no room for another version, a block that has one here loses that between the two.
        for part in span.parts(!version.mask) {
            medium.load(&mut version.copy.batch(&part))?;
            version.mask |= part.mask();
            let times = version.replaced_at.get_mut(part.slots);
            times.unwrap_or_default().fill(now);
        }
        Ok(())
    }

    #[inline]
    fn add_version(
        &mut self,
        page: u64,
        place: Option<usize>,
        older: u32,
    ) -> Result<u32, NoMemory> {
        if place.is_none() && self.pages.len() == self.capacity {
            self.evict();
        }
        if self.first_free == NONE && self.grow().is_err() {
            // A cache that can get no more memory is full.
            if place.is_some() || !P::may_sleep() {
                return Err(NoMemory);
            }
            self.evict();
        }
        let added = self.first_free;
        let version = self.versions.get_mut(added as usize).ok_or(NoMemory)?;
        self.first_free = core::mem::replace(&mut version.next, older);
        self.versions_in_use += 1;
        match place {
            Some(place) => self.pages.set_newest(place, added),
            None => self.pages.insert(page, added),
        }
        Ok(added)
    }

    #[inline(never)]
    fn grow(&mut self) -> Result<(), NoMemory> {
        let index = self.versions.len() as u32;
        self.versions.push(Version {
            copy: PageCopy::new()?,
            mask: 0,
            replaced_at: Default::default(),
            next: NONE,
        })?;
        self.first_free = index;
        Ok(())
    }

    #[inline]
    fn evict(&mut self) {
        let place = self.random.below(self.pages.len() as u64) as usize;
        self.evicted += u64::from(self.forget(place, |version| version.mask).count_ones());
    }

    /// Forgets the blocks that `choose` names in each version of a page, and returns them.
    #[inline]
    fn forget(&mut self, place: usize, choose: impl Fn(&Version<P>) -> u8) -> u8 {
        let Some(page) = self.pages.get(place) else {
            return 0;
        };
        let (mut index, mut newest, mut last_kept, mut forgotten) = (page.newest, NONE, NONE, 0);
        while let Some(version) = self.versions.get_mut(index as usize) {
            let (chosen, older) = (choose(version), version.next);
            forgotten |= version.mask & chosen;
            version.mask &= !chosen;
            if version.mask == 0 {
                version.next = core::mem::replace(&mut self.first_free, index);
                self.versions_in_use -= 1;
                if let Some(newer) = self.versions.get_mut(last_kept as usize) {
                    newer.next = older;
                }
            } else {
                if newest == NONE {
                    newest = index;
                }
                last_kept = index;
            }
            index = older;
        }
        match newest {
            NONE => self.pages.remove(place),
            _ => self.pages.set_newest(place, newest),
        }
        forgotten
    }

    /// Makes those writes to `run` durable that came before `time`.
    pub(super) fn flush(&mut self, size: BlockSize, run: &Range<u64>, time: Tick) {
        let flush_page = |this: &mut Self, place: usize| {
            let page = this.pages.get(place);
            let Some(span) = page.and_then(|page| Span::in_page(size, page.number, run)) else {
                return;
            };
            this.forget(place, |version| {
                let times = version.replaced_at.iter().rev();
                span.mask() & times.fold(0, |mask, &at| (mask << 1) | u8::from(at < time))
            });
        };
        let numbers = Span::pages(size, run);
        if numbers.end - numbers.start < self.pages.len() as u64 {
            for number in numbers {
                if let Some(place) = self.pages.find(number) {
                    flush_page(self, place);
                }
            }
            return;
        }
        for place in (0..self.pages.len()).rev() {
            flush_page(self, place);
            if place % 1024 == 1023 {
                P::relax();
            }
        }
    }

    pub(super) fn flush_all(&mut self) {
        for place in (0..self.pages.len()).rev() {
            self.forget(place, |version| version.mask);
            P::relax();
        }
    }

    /// The versions that `block` has, from the newest to the durable one.
    fn versions_of(&self, newest: u32, block: &Span) -> impl Iterator<Item = usize> + '_ {
        let (mut next, bit) = (newest as usize, block.mask());
        let all = core::iter::from_fn(move || {
            let version = self.versions.get(next)?;
            Some((
                core::mem::replace(&mut next, version.next as usize),
                version,
            ))
        });
        all.filter_map(move |(index, version)| (version.mask & bit != 0).then_some(index))
    }

    /// Puts older versions back on the medium. Returns how many blocks it took back, and the
    /// first failure to do so.
    pub(super) fn lose(
        &mut self,
        medium: &dyn Medium,
        size: BlockSize,
        loss: PowerLoss,
    ) -> (u64, Result<(), Failure>) {
        let (mut lost, mut result) = (0, Ok(()));
        self.decide_atomic_writes(size, loss);
        for place in 0..self.pages.len() {
            let Some(&page) = self.pages.get(place) else {
                break;
            };
            for block in Span::whole(size, page.number).blocks(u8::MAX) {
                let count = self.versions_of(page.newest, &block).count() as u64;
                let steps_back = match loss {
                    PowerLoss::Drop => count,
                    PowerLoss::Keep => 0,
                    PowerLoss::Random => {
                        let least = self.steps_past_lost_atomic_writes(page.newest, &block);
                        least + self.random.below(count - least + 1)
                    }
                };
                let chosen = (steps_back as usize)
                    .checked_sub(1)
                    .and_then(|nth| self.versions_of(page.newest, &block).nth(nth));
                if let Some(version) = chosen.and_then(|index| self.versions.get_mut(index)) {
                    let restored = version.copy.restore(&block, medium);
                    lost += u64::from(restored.is_ok());
                    result = result.and(restored);
                }
            }
            P::relax();
        }
        (lost, result)
    }
}

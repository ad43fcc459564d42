// SPDX-License-Identifier: GPL-2.0

//! A sparse store of blocks and their tuples.
//!
//! A page and its tuples sit in one entry, under the lock of one of many
//! shards. So they change together, and queues seldom meet.

use core::ops::Range;
use core::sync::atomic::{
    AtomicU32,
    Ordering::{Acquire, Relaxed, Release},
};

use super::sbc::{Batch, BlockSize, Extent, Failure, TupleBytes};
use crate::model::fault::rule::FlipField;
use crate::model::pi::Tuple;
use crate::model::platform::{Lock, LockClass, Map, NoMemory, Page, Platform, Vector, PAGE_SIZE};
use crate::model::scsi::sense::{Asc, Sense, SenseKey};

const SHARDS: usize = 256;
/// A group of eight pages, which is one burst, shares a shard.
const GROUP_SHIFT: u32 = 3;
const MOST_BLOCKS_IN_A_PAGE: usize = 8;
const ESCAPE: TupleBytes = Tuple::ESCAPE.to_bytes();

const FULL: Sense = Sense::new(SenseKey::DATA_PROTECT, Asc::SPACE_ALLOCATION_FAILED);
pub(super) const ERASED: Sense =
    Sense::new(SenseKey::UNIT_ATTENTION, Asc::CAPACITY_DATA_HAS_CHANGED);

/// A block that is not mapped holds zeros and an escape tuple.
struct Entry<P: Platform> {
    page: P::Page,
    tuples: [TupleBytes; MOST_BLOCKS_IN_A_PAGE],
    /// One bit for each block.
    mapped: u8,
}

type Shard<P> = <P as Platform>::Map<Entry<P>>;

/// The part of a run of blocks that lies in one page.
struct Span {
    page: u64,
    /// The blocks' places in the page.
    slots: Range<usize>,
    /// The first block's place in the run.
    index: usize,
}

impl Span {
    #[inline]
    fn new(size: BlockSize, run: &Range<u64>, page: u64) -> Self {
        let base = page << size.page_shift();
        let start = run.start.max(base);
        let end = run.end.min((page + 1) << size.page_shift()).max(start);
        Self {
            page,
            slots: (start - base) as usize..(end - base) as usize,
            index: (start - run.start) as usize,
        }
    }

    #[inline]
    fn mask(&self) -> u8 {
        ((1u32 << self.slots.end) - (1 << self.slots.start)) as u8
    }

    #[inline]
    fn indices(&self) -> Range<usize> {
        self.index..self.index + self.slots.len()
    }
}

impl<P: Platform> Entry<P> {
    #[inline]
    fn blocks(&mut self, size: BlockSize, span: &Span) -> (&mut [u8], &mut [TupleBytes]) {
        let bytes = span.slots.start * size.bytes()..span.slots.end * size.bytes();
        (
            self.page.get_mut(bytes).unwrap_or_default(),
            self.tuples.get_mut(span.slots.clone()).unwrap_or_default(),
        )
    }

    /// Maps the blocks of `span`, and lets `edit` change them.
    #[inline]
    fn edit(
        shard: &mut Shard<P>,
        size: BlockSize,
        span: &Span,
        edit: impl FnOnce(&mut [u8], &mut [TupleBytes]),
    ) -> Result<(), NoMemory> {
        let change = |entry: &mut Self| {
            entry.mapped |= span.mask();
            let (data, tuples) = entry.blocks(size, span);
            edit(data, tuples);
        };
        if let Some(entry) = shard.get_mut(span.page) {
            change(entry);
            return Ok(());
        }
        let mut entry = Self {
            page: Page::zeroed()?,
            tuples: [ESCAPE; MOST_BLOCKS_IN_A_PAGE],
            mapped: 0,
        };
        change(&mut entry);
        shard.insert(span.page, entry)
    }
}

/// Tells a command whether the medium was erased since it began.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Epoch(u32);

pub struct Medium<P: Platform> {
    shards: P::Vec<P::Lock<Shard<P>>>,
    epoch: AtomicU32,
}

/// Folds the higher bits in, so that no common stride keeps to one shard.
#[inline]
fn shard_of(page: u64) -> usize {
    let group = page >> GROUP_SHIFT;
    (group ^ (group >> 8) ^ (group >> 16) ^ (group >> 24)) as usize % SHARDS
}

#[inline]
fn pages_of(size: BlockSize, run: &Range<u64>) -> Range<u64> {
    let first = run.start >> size.page_shift();
    if run.is_empty() {
        return first..first;
    }
    first..((run.end - 1) >> size.page_shift()) + 1
}

impl<P: Platform> Medium<P> {
    pub fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            shards: Vector::try_from_fn(SHARDS, |_| Lock::new(Map::new(), LockClass::Medium))?,
            epoch: AtomicU32::new(0),
        })
    }

    /// Read this before the format, which [`Self::erase`]'s caller changes first.
    #[inline]
    pub fn epoch(&self) -> Epoch {
        Epoch(self.epoch.load(Acquire))
    }

    /// Asked under a shard's lock. If it says yes, an erasure has yet to sweep that shard.
    #[inline]
    fn check(&self, epoch: Epoch) -> Result<(), Sense> {
        (self.epoch.load(Relaxed) == epoch.0)
            .then_some(())
            .ok_or(ERASED)
    }

    /// Visits each page of `run` in order, with one lock for each group.
    #[inline]
    fn for_each_span(
        &self,
        epoch: Epoch,
        size: BlockSize,
        run: Range<u64>,
        mut visit: impl FnMut(&mut Shard<P>, &Span) -> Result<(), Sense>,
    ) -> Result<(), Failure> {
        let mut pages = pages_of(size, &run);
        while let Some(shard) = self.shards.get(shard_of(pages.start)) {
            if pages.is_empty() {
                break;
            }
            let group_end = ((pages.start >> GROUP_SHIFT) + 1) << GROUP_SHIFT;
            let mut shard = shard.lock();
            for page in pages.start..pages.end.min(group_end) {
                let span = Span::new(size, &run, page);
                let result = self.check(epoch).and_then(|()| visit(&mut shard, &span));
                result.map_err(|sense| Failure::new(run.start + span.index as u64, sense))?;
            }
            pages.start = group_end;
        }
        Ok(())
    }

    #[inline]
    pub fn load(&self, epoch: Epoch, batch: &mut Batch<'_>) -> Result<(), Failure> {
        let size = batch.block_size();
        self.for_each_span(epoch, size, batch.lbas(), |shard, span| {
            let mut part = batch.part(span.indices());
            match shard.get_mut(span.page) {
                Some(entry) => {
                    let (data, tuples) = entry.blocks(size, span);
                    part.copy_from(data, tuples);
                }
                None => {
                    static ZEROS: [u8; PAGE_SIZE] = [0; PAGE_SIZE];
                    part.copy_from(&ZEROS, &[ESCAPE; MOST_BLOCKS_IN_A_PAGE]);
                }
            }
            Ok(())
        })
    }

    #[inline]
    pub fn store(&self, epoch: Epoch, batch: &mut Batch<'_>) -> Result<(), Failure> {
        let size = batch.block_size();
        self.for_each_span(epoch, size, batch.lbas(), |shard, span| {
            let part = batch.part(span.indices());
            Entry::<P>::edit(shard, size, span, |data, tuples| part.copy_to(data, tuples))
                .map_err(|NoMemory| FULL)
        })
    }

    /// Inverts one bit. An unmapped block is first written as zeros with the tag
    /// `reference`: its escape tuple would hide the damage from every check.
    pub fn flip(
        &self,
        epoch: Epoch,
        size: BlockSize,
        lba: u64,
        reference: u32,
        field: FlipField,
    ) -> Result<(), NoMemory> {
        let result = self.for_each_span(epoch, size, lba..lba + 1, |shard, span| {
            let mapped = shard
                .get(span.page)
                .is_some_and(|entry| entry.mapped & span.mask() != 0);
            let flip = |data: &mut [u8], tuples: &mut [TupleBytes]| {
                if !mapped {
                    tuples.fill(
                        Tuple {
                            guard: P::crc_t10dif(data),
                            app: 0,
                            reference,
                        }
                        .to_bytes(),
                    );
                }
                field.flip(data, tuples.first_mut());
            };
            Entry::<P>::edit(shard, size, span, flip).map_err(|NoMemory| FULL)
        });
        match result {
            Err(failure) if failure.sense == FULL => Err(NoMemory),
            // An erasure takes the damage with it, whichever came first.
            _ => Ok(()),
        }
    }

    /// Frees each page that has no mapped block left. A long run costs what it holds.
    pub fn unmap(&self, epoch: Epoch, size: BlockSize, run: Range<u64>) -> Result<(), Failure> {
        let unmap = |shard: &mut Shard<P>, span: &Span| {
            let Some(entry) = shard.get_mut(span.page) else {
                return;
            };
            entry.mapped &= !span.mask();
            if entry.mapped == 0 {
                shard.remove(span.page);
            } else {
                let (data, tuples) = entry.blocks(size, span);
                data.fill(0);
                tuples.fill(ESCAPE);
            }
        };
        let pages = pages_of(size, &run);
        if pages.end - pages.start <= SHARDS as u64 {
            return self.for_each_span(epoch, size, run, |shard, span| {
                unmap(shard, span);
                Ok(())
            });
        }
        for shard in self.shards.iter() {
            let mut shard = shard.lock();
            self.check(epoch)
                .map_err(|sense| Failure::new(run.start, sense))?;
            let mut next = pages.start;
            while let Some(page) = shard.key_from(next).filter(|page| pages.contains(page)) {
                unmap(&mut shard, &Span::new(size, &run, page));
                next = page + 1;
                P::relax();
            }
        }
        Ok(())
    }

    /// Frees everything. Commands that began earlier fail from now on.
    pub fn erase(&self) {
        self.epoch.fetch_add(1, Release);
        for shard in self.shards.iter() {
            *shard.lock() = Map::new();
            P::relax();
        }
    }

    /// How far the blocks of `run` are like its first.
    pub fn extent(&self, size: BlockSize, run: Range<u64>) -> Extent {
        let mut mapped = None;
        let mut lba = run.start;
        while lba < run.end {
            let span = Span::new(size, &(lba..run.end), lba >> size.page_shift());
            let bits = self.mapped_bits(span.page);
            let is_set = |slot: usize| (bits >> slot) & 1 != 0;
            let first = *mapped.get_or_insert(is_set(span.slots.start));
            let alike = span.slots.clone().take_while(|&slot| is_set(slot) == first);
            let alike = alike.count();
            lba += alike as u64;
            if alike < span.slots.len() {
                break;
            }
            if !first {
                let next = self.page_from(span.page + 1);
                lba = next.map_or(run.end, |page| run.end.min(page << size.page_shift()));
            }
            P::relax();
        }
        Extent {
            mapped: mapped.unwrap_or(false),
            blocks: lba - run.start,
        }
    }

    fn mapped_bits(&self, page: u64) -> u8 {
        let shard = self.shards.get(shard_of(page));
        shard.map_or(0, |shard| {
            shard.lock().get(page).map_or(0, |entry| entry.mapped)
        })
    }

    /// The first page from `first` on that exists.
    fn page_from(&self, first: u64) -> Option<u64> {
        let shards = self.shards.iter();
        shards
            .filter_map(|shard| shard.lock().key_from(first))
            .min()
    }
}

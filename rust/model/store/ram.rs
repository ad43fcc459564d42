// SPDX-License-Identifier: GPL-2.0

//! A sparse store of blocks and their tuples.
//!
//! A page and its tuples sit in one entry, under the spinlock of one of many
//! shards. So they change together, and queues seldom meet.

mod group;

use core::ops::Range;
use core::sync::atomic::{
    AtomicU32,
    Ordering::{Acquire, Relaxed, Release},
};

use super::span::Span;
use crate::model::fault::rule::FlipField;
use crate::model::invariant;
use crate::model::platform::{Lock, LockClass, Map, NoMemory, Page, Platform, Vector};
use crate::model::scsi::pi::Tuple;
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::unit::sbc::{Batch, BlockSize, Extent, Failure};
use group::{MappedBlocks, PageGroup, RoomFor, GROUP_SHIFT};

const SHARDS: usize = 256;
/// Eight groups in a row share a shard, so that a long transfer finds its map in the cache.
const ZONE_SHIFT: u32 = 3;

pub(crate) const FULL: Sense = Sense::new(SenseKey::DATA_PROTECT, Asc::SPACE_ALLOCATION_FAILED);
pub(crate) const ERASED: Sense =
    Sense::new(SenseKey::UNIT_ATTENTION, Asc::CAPACITY_DATA_HAS_CHANGED);

type Shard<P> = <P as Platform>::Map<PageGroup<P>>;

/// What a new page may need, allocated ahead.
struct Spare<P: Platform> {
    page: Option<P::Page>,
    /// Empty, with room for a group's pages.
    larger: PageGroup<P>,
    node: Option<<Shard<P> as Map<PageGroup<P>>>::Reservation>,
}

enum NewPageOutcome {
    Edited,
    Erased,
    NeedsRoom(RoomFor),
    NeedsGroup,
}

/// Tells a command whether the medium was erased since it began.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Epoch(pub(super) u32);

pub struct RamStore<P: Platform> {
    shards: P::Vec<P::SpinLock<Shard<P>>>,
    epoch: AtomicU32,
}

/// Folds the higher bits in, so that no common stride keeps to one shard.
#[inline]
fn shard_of(group: u64) -> usize {
    let zone = group >> ZONE_SHIFT;
    (zone ^ (zone >> 8) ^ (zone >> 16) ^ (zone >> 24)) as usize % SHARDS
}

#[inline]
fn group_of(size: BlockSize, lba: u64) -> u64 {
    lba >> (size.page_shift() + GROUP_SHIFT)
}

#[inline]
fn start_of(size: BlockSize, group: u64) -> u64 {
    group << (size.page_shift() + GROUP_SHIFT)
}

/// The blocks of `run` lie in one group.
fn unmap<P: Platform>(shard: &mut Shard<P>, size: BlockSize, run: Range<u64>) {
    let key = group_of(size, run.start);
    let Some(group) = shard.get_mut(key) else {
        return;
    };
    group.unmap(Span::all(size, run));
    if group.is_empty() {
        shard.remove(key);
    }
}

impl<P: Platform> RamStore<P> {
    pub fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            shards: Vector::try_from_fn(SHARDS, |_| Lock::new(Map::new(), LockClass::Store))?,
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

    /// Visits each group's share of `run` in order, under the lock of its shard.
    #[inline]
    fn for_each_group(
        &self,
        epoch: Epoch,
        size: BlockSize,
        mut run: Range<u64>,
        mut visit: impl FnMut(&mut Shard<P>, Range<u64>) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        while !run.is_empty() {
            let group = group_of(size, run.start);
            let Some(shard) = self.shards.get(shard_of(group)) else {
                break;
            };
            let end = run.end.min(start_of(size, group + 1));
            let mut shard = shard.lock();
            self.check(epoch)
                .map_err(|sense| Failure::new(run.start, sense))?;
            visit(&mut shard, run.start..end)?;
            run.start = end;
        }
        Ok(())
    }

    #[inline]
    pub fn load(&self, epoch: Epoch, batch: &mut Batch<'_>) -> Result<(), Failure> {
        let (size, first) = (batch.block_size(), batch.lbas().start);
        self.for_each_group(epoch, size, batch.lbas(), |shard, run| {
            let group = shard.get(group_of(size, run.start));
            for span in Span::all(size, run) {
                let (data, tuples) = PageGroup::read(group, &span);
                batch.part(span.indices(first)).copy_from(data, tuples);
            }
            Ok(())
        })
    }

    #[inline]
    pub fn store(&self, epoch: Epoch, batch: &mut Batch<'_>) -> Result<(), Failure> {
        let (size, first) = (batch.block_size(), batch.lbas().start);
        self.edit(epoch, size, batch.lbas(), |span, blocks| {
            let part = &mut batch.part(span.indices(first));
            part.copy_to(blocks.data, blocks.tuples);
        })
    }

    /// Allocates the pages of `run` as far as memory allows, and maps no block.
    pub fn allocate(&self, size: BlockSize, run: Range<u64>) {
        let epoch = self.epoch();
        for span in Span::all(size, run) {
            let key = group_of(size, span.lba);
            let shard = self.shards.get(shard_of(key));
            let exists = shard.is_some_and(|shard| {
                shard
                    .lock()
                    .get(key)
                    .is_some_and(|group| group.has_page(&span))
            });
            if !exists && self.with_new_page(epoch, &span, &mut |_| {}).is_err() {
                return;
            }
        }
    }

    /// Maps the blocks of `run`, and lets `edit` change them a page at a time.
    #[inline]
    fn edit(
        &self,
        epoch: Epoch,
        size: BlockSize,
        mut run: Range<u64>,
        mut edit: impl FnMut(&Span, MappedBlocks<'_>),
    ) -> Result<(), Failure> {
        loop {
            let mut missing = None;
            let result = self.for_each_group(epoch, size, run.clone(), |shard, run| {
                let mut group = shard.get_mut(group_of(size, run.start));
                Span::all(size, run).try_for_each(|span| {
                    let Some(blocks) = group.as_mut().and_then(|group| group.map(&span)) else {
                        missing = Some(span.lba);
                        return Err(Failure::new(span.lba, FULL));
                    };
                    edit(&span, blocks);
                    Ok(())
                })
            });
            let Some(lba) = missing else { return result };
            let span = Span::first(size, &(lba..run.end));
            let edit_page = &mut |group: &mut PageGroup<P>| {
                if let Some(blocks) = group.map(&span) {
                    edit(&span, blocks);
                }
            };
            self.with_new_page(epoch, &span, edit_page)
                .map_err(|sense| Failure::new(lba, sense))?;
            run.start = lba + span.slots.len() as u64;
        }
    }

    /// Allocates outside the shard's spinlock, where the caller may be able to wait for memory.
    /// Another queue can change the group meanwhile, so each round looks again.
    #[inline(never)]
    fn with_new_page(
        &self,
        epoch: Epoch,
        span: &Span,
        edit: &mut dyn FnMut(&mut PageGroup<P>),
    ) -> Result<(), Sense> {
        let mut spare = Spare {
            page: Some(Page::zeroed().map_err(|NoMemory| FULL)?),
            larger: PageGroup::new(),
            node: None,
        };
        loop {
            let reserved = match self.try_new_page(epoch, span, &mut spare, edit) {
                NewPageOutcome::Edited => return Ok(()),
                NewPageOutcome::Erased => return Err(ERASED),
                NewPageOutcome::NeedsRoom(RoomFor(pages)) => spare.larger.reserve(pages),
                NewPageOutcome::NeedsGroup => spare.larger.reserve(1).and_then(|()| {
                    spare.node = Some(Shard::<P>::reserve()?);
                    Ok(())
                }),
            };
            reserved.map_err(|NoMemory| FULL)?;
        }
    }

    // Its frame stays out from under the allocator's, where the stack is at its deepest.
    #[inline(never)]
    fn try_new_page(
        &self,
        epoch: Epoch,
        span: &Span,
        spare: &mut Spare<P>,
        edit: &mut dyn FnMut(&mut PageGroup<P>),
    ) -> NewPageOutcome {
        let key = group_of(span.size, span.lba);
        let Some(mut shard) = self.shards.get(shard_of(key)).map(Lock::lock) else {
            invariant::broken("a group has no shard");
            return NewPageOutcome::Erased;
        };
        if self.check(epoch).is_err() {
            return NewPageOutcome::Erased;
        }
        if let Some(node) = spare.node.take().filter(|_| shard.get(key).is_none()) {
            let group = core::mem::replace(&mut spare.larger, PageGroup::new());
            shard.insert_reserved(node, key, group);
        }
        let Some(group) = shard.get_mut(key) else {
            return NewPageOutcome::NeedsGroup;
        };
        if let Err(room) = group.make_room(&mut spare.larger) {
            return NewPageOutcome::NeedsRoom(room);
        }
        if let Some(page) = spare.page.take() {
            group.add_page(span, page);
        }
        edit(group);
        NewPageOutcome::Edited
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
        let result = self.edit(epoch, size, lba..lba + 1, |_, blocks| {
            if !blocks.were_mapped {
                let tuple = Tuple {
                    guard: P::crc_t10dif(blocks.data),
                    app: 0,
                    reference,
                };
                blocks.tuples.fill(tuple.to_bytes());
            }
            field.flip(blocks.data, blocks.tuples.first_mut());
        });
        match result {
            Err(failure) if failure.sense == FULL => Err(NoMemory),
            // An erasure takes the damage with it, whichever came first.
            _ => Ok(()),
        }
    }

    /// Frees each page that has no mapped block left. A long run costs what it holds.
    pub fn unmap(&self, epoch: Epoch, size: BlockSize, run: Range<u64>) -> Result<(), Failure> {
        let groups = group_of(size, run.start)..=group_of(size, run.end);
        if groups.end().saturating_sub(*groups.start()) < SHARDS as u64 {
            return self.for_each_group(epoch, size, run, |shard, run| {
                unmap::<P>(shard, size, run);
                Ok(())
            });
        }
        for shard in self.shards.iter() {
            let mut next = *groups.start();
            loop {
                P::relax();
                let mut shard = shard.lock();
                self.check(epoch)
                    .map_err(|sense| Failure::new(run.start, sense))?;
                let Some(group) = shard.key_from(next).filter(|group| groups.contains(group))
                else {
                    break;
                };
                next = group + 1;
                let share = run.start.max(start_of(size, group))..run.end.min(start_of(size, next));
                unmap::<P>(&mut shard, size, share);
            }
        }
        Ok(())
    }

    /// Frees everything. Commands that began earlier fail from now on.
    pub fn erase(&self) {
        self.epoch.fetch_add(1, Release);
        for shard in self.shards.iter() {
            let groups = core::mem::replace(&mut *shard.lock(), Map::new());
            drop(groups);
            P::relax();
        }
    }

    /// How far the blocks of `run` are like its first.
    pub fn extent(&self, size: BlockSize, run: Range<u64>) -> Extent {
        let mut mapped = None;
        let mut lba = run.start;
        while lba < run.end {
            let span = Span::first(size, &(lba..run.end));
            let shard = self.shards.get(shard_of(group_of(size, lba)));
            let bits = shard.map_or(0, |shard| Self::mapped_bits(&shard.lock(), size, &span));
            let is_set = |slot: usize| (bits >> slot) & 1 != 0;
            let first = *mapped.get_or_insert(is_set(span.slots.start));
            let alike = span.slots.clone().take_while(|&slot| is_set(slot) == first);
            let alike = alike.count();
            lba += alike as u64;
            if alike < span.slots.len() {
                break;
            }
            let group = group_of(size, lba);
            if !first && lba == start_of(size, group) {
                let next = self.group_from(group);
                lba = next.map_or(run.end, |group| run.end.min(start_of(size, group)));
            }
            P::relax();
        }
        Extent {
            mapped: mapped.unwrap_or(false),
            blocks: lba - run.start,
        }
    }

    fn mapped_bits(shard: &Shard<P>, size: BlockSize, span: &Span) -> u8 {
        let group = shard.get(group_of(size, span.lba));
        group.map_or(0, |group| group.mapped(span))
    }

    /// The first group from `first` on that exists.
    fn group_from(&self, first: u64) -> Option<u64> {
        let shards = self.shards.iter();
        shards
            .filter_map(|shard| shard.lock().key_from(first))
            .min()
    }
}

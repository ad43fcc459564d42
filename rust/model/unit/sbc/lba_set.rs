// SPDX-License-Identifier: GPL-2.0

//! A few LBAs, each with a flag, that all queues share without a lock.

use core::ops::Range;
use core::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

const FREE: u64 = 0;
const FLAG: u64 = 1 << 63;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Member {
    pub(super) lba: u64,
    pub(super) flag: bool,
}

impl Member {
    fn pack(self) -> u64 {
        (self.lba + 1) | (u64::from(self.flag) * FLAG)
    }

    fn unpack(word: u64) -> Option<Self> {
        Some(Self {
            lba: (word & !FLAG).checked_sub(1)?,
            flag: word & FLAG != 0,
        })
    }
}

/// There is no room for another member.
pub(super) struct Full;

pub(super) struct LbaSet<const CAPACITY: usize> {
    /// Never less than the number of slots in use.
    len: AtomicUsize,
    slots: [AtomicU64; CAPACITY],
}

impl<const CAPACITY: usize> Default for LbaSet<CAPACITY> {
    fn default() -> Self {
        Self {
            len: AtomicUsize::new(0),
            slots: [const { AtomicU64::new(FREE) }; CAPACITY],
        }
    }
}

impl<const CAPACITY: usize> LbaSet<CAPACITY> {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.len.load(Relaxed) == 0
    }

    pub(super) fn is_full(&self) -> bool {
        self.len.load(Relaxed) >= CAPACITY
    }

    /// In the order of their arrival, unless one has left.
    pub(super) fn members(&self) -> impl Iterator<Item = Member> + '_ {
        (self.slots.iter()).filter_map(|slot| Member::unpack(slot.load(Relaxed)))
    }

    pub(super) fn first_in(&self, lbas: Range<u64>) -> Option<Member> {
        self.members().filter(|it| lbas.contains(&it.lba)).min()
    }

    /// Returns whether the LBA is new. An old one takes the new flag. It lies within the capacity.
    pub(super) fn insert(&self, member: Member) -> Result<bool, Full> {
        let replace = |slot: &AtomicU64, may_be_free: bool| {
            let fits = |word| Member::unpack(word).map_or(may_be_free, |it| it.lba == member.lba);
            let old = slot.fetch_update(Relaxed, Relaxed, |word| fits(word).then(|| member.pack()));
            old.ok()
        };
        self.len.fetch_add(1, Relaxed);
        let find = |may_be_free| {
            self.slots
                .iter()
                .find_map(|slot| replace(slot, may_be_free))
        };
        let old = find(false).or_else(|| find(true));
        if old != Some(FREE) {
            self.len.fetch_sub(1, Relaxed);
        }
        old.map(|word| word == FREE).ok_or(Full)
    }

    pub(super) fn remove(&self, lbas: Range<u64>) {
        if self.is_empty() {
            return;
        }
        let freed = |word| lbas.contains(&Member::unpack(word)?.lba).then_some(FREE);
        for slot in &self.slots {
            if slot.fetch_update(Relaxed, Relaxed, freed).is_ok() {
                self.len.fetch_sub(1, Relaxed);
            }
        }
    }

    pub(super) fn clear(&self) {
        self.remove(0..u64::MAX);
    }
}

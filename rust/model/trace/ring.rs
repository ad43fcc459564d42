// SPDX-License-Identifier: GPL-2.0

//! Where a device's records are kept: the newest in a ring, and those worth keeping in an archive
//! once the ring has no more room for them. All memory is taken when the trace starts.
//!
//! A record's number counts all that came before it, kept or not.

use core::mem;

use super::{Event, Gap, Mark, Note, Record, Route, MAX_RECORDS};
use crate::model::link::Side;
use crate::model::platform::{NoMemory, Platform, Vector};

/// The archive's size, as a multiple of the ring's.
const ARCHIVE_FACTOR: usize = 4;
const SMALLEST_ARCHIVE: usize = 1024;
const OPENINGS: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Worth {
    Nothing,
    /// Archived until the archive is half full.
    Context,
    /// Archived until it is full.
    Essential,
}

pub(super) struct Ring<P: Platform> {
    slots: P::Vec<(Record, Worth)>,
    capacity: usize,
    /// Sums up all that has left the ring.
    evicted: Gap,
    archive: Archive<P>,
    /// The last records to leave the ring that began a command's turn, each with `evicted` as it
    /// was. A command can be longer than the ring, and meet its fault at the end.
    openings: P::Vec<(Record, Gap)>,
}

/// Records in their order, with a gap wherever others came between two.
struct Archive<P: Platform> {
    records: P::Vec<Record>,
    capacity: usize,
    /// Sums up all records up to its last, the gaps' included.
    covered: Gap,
    /// How many of `records` are no gap.
    kept: u64,
}

fn reserved<P: Platform, T>(capacity: usize) -> Result<P::Vec<T>, NoMemory> {
    if capacity > 0 {
        P::may_take(capacity * mem::size_of::<T>())?;
    }
    let mut items = P::Vec::new();
    items.reserve(capacity)?;
    Ok(items)
}

impl<P: Platform> Archive<P> {
    /// The gap between its last record and `next`, which follows all that `before` sums up.
    fn gap_before(&self, next: &Record, before: Gap) -> Option<Record> {
        (before.records > self.covered.records).then(|| Record {
            nanoseconds: next.nanoseconds,
            link: 0,
            route: Route::default(),
            from: Side::Initiator,
            event: Event::Gap(before.since(self.covered)),
            mark: Mark::Intact,
        })
    }

    fn offer(&mut self, record: &Record, before: Gap, worth: Worth) {
        let room = match worth {
            Worth::Nothing => 0,
            Worth::Context => self.capacity / 2,
            Worth::Essential => self.capacity,
        };
        let is_in_order = before.records >= self.covered.records;
        if is_in_order && self.records.len() + 2 <= room {
            // The room is reserved, so neither push can fail.
            if let Some(gap) = self.gap_before(record, before) {
                let _ = self.records.push(gap);
            }
            let _ = self.records.push(*record);
            self.covered = before.with(record);
            self.kept += 1;
        }
    }
}

impl<P: Platform> Ring<P> {
    /// One with a `capacity` of 0 takes no memory.
    pub(super) fn new(capacity: usize) -> Result<Self, NoMemory> {
        let (archived, openings) = match capacity {
            0 => (0, 0),
            _ => (
                (capacity * ARCHIVE_FACTOR).clamp(SMALLEST_ARCHIVE, MAX_RECORDS),
                OPENINGS,
            ),
        };
        Ok(Self {
            slots: reserved::<P, _>(capacity)?,
            capacity,
            evicted: Gap::default(),
            archive: Archive {
                records: reserved::<P, _>(archived)?,
                capacity: archived,
                covered: Gap::default(),
                kept: 0,
            },
            openings: reserved::<P, _>(openings)?,
        })
    }

    pub(super) fn clear(&mut self) {
        self.slots.truncate(0);
        self.openings.truncate(0);
        self.archive.records.truncate(0);
        (self.evicted, self.archive.covered, self.archive.kept) = Default::default();
    }

    /// That of the next record.
    pub(super) fn next_number(&self) -> u64 {
        self.evicted.records + self.slots.len() as u64
    }

    fn index(&self, number: u64) -> usize {
        number.checked_rem(self.capacity as u64).unwrap_or(0) as usize
    }

    pub(super) fn push(&mut self, record: &Record) {
        if self.slots.len() < self.capacity {
            let _ = self.slots.push((*record, Worth::Nothing));
            return;
        }
        let oldest = self.index(self.evicted.records);
        let Some((old, worth)) = self.slots.get_mut(oldest) else {
            return;
        };
        self.archive
            .offer(old, self.evicted, mem::replace(worth, Worth::Nothing));
        if old.starts_command()
            || matches!(
                old.event,
                Event::Note(Note::TaskWaiting | Note::TaskResumed)
            )
        {
            if self.openings.len() == OPENINGS {
                self.openings.rotate_left(1);
                self.openings.pop();
            }
            let _ = self.openings.push((*old, self.evicted));
        }
        self.evicted = self.evicted.with(old);
        *old = *record;
    }

    /// Has the record of this number archived in its time. If it has left the ring already, that
    /// works only for an opening, and only while no later record is in the archive.
    pub(super) fn keep(&mut self, number: u64, worth: Worth) {
        if number >= self.evicted.records {
            let index = self.index(number);
            if let Some((_, old)) = self.slots.get_mut(index) {
                *old = worth.max(*old);
            }
        } else if let Some((record, before)) =
            self.openings.iter().find(|it| it.1.records == number)
        {
            self.archive.offer(record, *before, worth);
        }
    }

    /// The number of the oldest record in the ring.
    pub(super) fn oldest_number(&self) -> u64 {
        self.evicted.records
    }

    fn in_ring(&self) -> impl DoubleEndedIterator<Item = &Record> {
        let (newer, older) = self.slots.split_at(self.index(self.evicted.records));
        older.iter().chain(newer).map(|(record, _)| record)
    }

    /// All that [`Self::keep`] can still reach, with their numbers.
    pub(super) fn newest_first(&self) -> impl Iterator<Item = (u64, &Record)> {
        let openings = self.openings.iter().rev();
        ((0..self.next_number()).rev().zip(self.in_ring().rev()))
            .chain(openings.map(|(record, before)| (before.records, record)))
    }

    /// The gap between the archive and the ring. With an empty archive, a trace just starts late.
    fn last_gap(&self) -> Option<Record> {
        let next = self.in_ring().next().filter(|_| self.archive.kept > 0)?;
        self.archive.gap_before(next, self.evicted)
    }

    pub(super) fn try_for_each<E>(
        &self,
        visit: impl FnMut(&Record) -> Result<(), E>,
    ) -> Result<(), E> {
        let gap = self.last_gap();
        let archived = self.archive.records.iter();
        let mut records = archived.chain(&gap).chain(self.in_ring());
        records.try_for_each(visit)
    }

    /// How many records [`Self::try_for_each`] visits.
    pub(super) fn count(&self) -> u64 {
        (self.archive.records.len() + self.slots.len()) as u64
            + u64::from(self.last_gap().is_some())
    }

    pub(super) fn dropped(&self) -> u64 {
        self.evicted.records - self.archive.kept
    }
}

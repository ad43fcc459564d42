// SPDX-License-Identifier: GPL-2.0

//! Which states a history allows.
//!
//! A block holds the version of its latest safe write, or of any later write that had begun.
//! [`Space::state`] alone makes a [`State`], so there is none that the flushes rule out.

mod cells;
mod zones;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use vsas_model::fault::random::Random;

use super::contents::Digests;
use super::history::{Cut, History, Step};
use super::ranges::{self, Blocks};
pub use cells::{Cell, Content};

/// The blocks of one write that did not reach the medium.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Loss {
    pub write: usize,
    pub blocks: Vec<Blocks>,
}

/// Two states have one key if a check would find the same bytes, write pointers and marks in them.
pub type Key = u64;

#[derive(Clone, Debug)]
pub struct State {
    cut: Cut,
    lost: Vec<Loss>,
    key: Key,
}

impl State {
    pub fn cut(&self) -> Cut {
        self.cut
    }

    /// In the order of the writes. One that later writes cover wholly is not listed.
    pub fn lost(&self) -> &[Loss] {
        &self.lost
    }

    pub fn key(&self) -> Key {
        self.key
    }
}

pub struct Space {
    pub history: History,
    pub cells: Vec<Cell>,
    /// For each write, the cells that it covers.
    cells_of: Vec<Range<usize>>,
    /// For each write, the first cut at which none of it is dirty any more.
    settled_at: Vec<Cut>,
    /// The greatest of those so far, so that the dirty writes are found without a full scan.
    all_settled_at: Vec<Cut>,
    /// The key of the bytes after each number of writes, if none is lost.
    prefix_keys: Vec<Key>,
}

/// What these blocks add to a key. The weights of the parts of a range add up to its own.
fn weight(cell: usize, content: Content, set: &[Blocks]) -> Key {
    let seed = Random::stream(cell as u64, content.into()).next();
    let edge = |lba| Random::stream(seed, lba).next();
    let weights = set.iter().map(|r| edge(r.end).wrapping_sub(edge(r.start)));
    weights.fold(0, Key::wrapping_add)
}

/// How a key changes if these blocks hold `new` in place of `old`.
fn change(cell: usize, old: Content, new: Content, set: &[Blocks]) -> Key {
    weight(cell, new, set).wrapping_sub(weight(cell, old, set))
}

impl Space {
    pub fn new(history: History, digests: &Digests) -> Self {
        let cells = cells::divide(&history, digests);
        let mut cells_of = vec![0..0; history.writes.len()];
        let mut settled_at = vec![0; history.writes.len()];
        let mut prefix_keys: Vec<Key> = vec![0; history.writes.len() + 1];
        for (number, cell) in cells.iter().enumerate() {
            for (place, version) in cell.versions.iter().enumerate() {
                let (write, whole) = (version.write, [cell.blocks.clone()]);
                if cells_of[write].is_empty() {
                    cells_of[write].start = number;
                }
                cells_of[write].end = number + 1;
                settled_at[write] = settled_at[write].max(version.settled_at);
                let change = change(number, cell.content_before(place), version.content, &whole);
                prefix_keys[write + 1] = prefix_keys[write + 1].wrapping_add(change);
            }
        }
        let mut all_settled_at = settled_at.clone();
        for write in 0..history.writes.len() {
            prefix_keys[write + 1] = prefix_keys[write + 1].wrapping_add(prefix_keys[write]);
            all_settled_at[write] = settled_at[write].max(all_settled_at[write.saturating_sub(1)]);
        }
        Self {
            history,
            cells,
            cells_of,
            settled_at,
            all_settled_at,
            prefix_keys,
        }
    }

    pub fn is_atomic(&self, write: usize) -> bool {
        self.history.writes[write].is_atomic
    }

    pub fn is_dirty(&self, write: usize, cut: Cut) -> bool {
        (self.history.begun_at[write]..self.settled_at[write]).contains(&cut)
    }

    pub fn dirty_writes(&self, cut: Cut) -> Vec<usize> {
        let first = self.all_settled_at.partition_point(|&at| at <= cut);
        let begun = first..self.history.writes_before(cut).len();
        begun.filter(|&write| self.is_dirty(write, cut)).collect()
    }

    /// The places in `cell.versions` of the writes that are dirty.
    pub fn dirty_versions(&self, cell: &Cell, cut: Cut) -> Range<usize> {
        let (versions, begun_at) = (&cell.versions, &self.history.begun_at);
        versions.partition_point(|version| version.settled_at <= cut)
            ..versions.partition_point(|version| begun_at[version.write] <= cut)
    }

    /// The cells that any of `writes` covers.
    pub fn cells_under(&self, writes: impl Iterator<Item = usize>) -> BTreeSet<usize> {
        writes.flat_map(|write| self.cells_of(write)).collect()
    }

    pub fn cells_of(&self, write: usize) -> Range<usize> {
        self.cells_of[write].clone()
    }

    /// The dirty blocks of `write` for which `keep` holds, given what they held and now hold.
    fn select(&self, write: usize, cut: Cut, keep: fn(Content, Content) -> bool) -> Vec<Blocks> {
        let mut set = Vec::new();
        for cell in &self.cells[self.cells_of(write)] {
            let place = cell.place_of(write);
            if self.dirty_versions(cell, cut).contains(&place)
                && keep(cell.content_before(place), cell.versions[place].content)
            {
                ranges::push(&mut set, cell.blocks.clone());
            }
        }
        set
    }

    pub fn dirty_blocks(&self, write: usize, cut: Cut) -> Vec<Blocks> {
        self.select(write, cut, |_, _| true)
    }

    /// The dirty blocks that `write` changes. Only a tear between two of them shows.
    pub fn changed_blocks(&self, write: usize, cut: Cut) -> Vec<Blocks> {
        self.select(write, cut, |old, new| old != new)
    }

    /// The cuts just before a flush, a mark, a reset or a finish narrows what may be found, and
    /// the last one. Every state equals one at such a cut.
    pub fn boundaries(&self) -> Vec<Cut> {
        let (mut cuts, mut has_news) = (Vec::new(), true);
        for (cut, step) in self.history.steps.iter().enumerate() {
            let begins = matches!(step, Step::WriteBegins(_));
            if has_news && (!begins || self.history.zone_change(*step).is_some()) {
                cuts.push(cut);
            }
            has_news = begins || matches!(step, Step::Mark(_));
        }
        cuts.extend(has_news.then_some(self.history.last_cut()));
        cuts
    }

    pub fn whole(&self, write: usize) -> Loss {
        let blocks = vec![self.history.writes[write].blocks.clone()];
        Loss { write, blocks }
    }

    pub fn final_state(&self) -> State {
        self.state(self.history.last_cut(), [])
    }

    /// The state at `cut` without those of the `wanted` blocks that are dirty there. An atomic
    /// write that is to lose one loses all, and a sequential zone all that follows.
    pub fn state(&self, cut: Cut, wanted: impl IntoIterator<Item = Loss>) -> State {
        let mut lost = BTreeMap::<usize, Vec<Blocks>>::new();
        for Loss { write, blocks } in wanted {
            lost.entry(write).or_default().extend(blocks);
        }
        for (&write, blocks) in &mut lost {
            let wanted = ranges::union(blocks.drain(..));
            let dirty = self.dirty_blocks(write, cut);
            *blocks = ranges::intersection(&dirty, &wanted);
            if self.is_atomic(write) && !blocks.is_empty() {
                *blocks = dirty;
            }
        }
        self.lose_ends_of_zones(cut, &mut lost);
        let marks = Random::new(self.history.marks_before(cut).len() as u64).next();
        let mut key = self.prefix_keys[self.history.writes_before(cut).len()].wrapping_add(marks);
        let mut missed = BTreeSet::new();
        for number in self.cells_under(lost.keys().copied()) {
            let cell = &self.cells[number];
            // The blocks that have lost every version so far, from the newest down.
            let mut bare = vec![cell.blocks.clone()];
            for place in self.dirty_versions(cell, cut).rev() {
                let version = &cell.versions[place];
                bare = ranges::intersection(&bare, lost.get(&version.write).unwrap_or(&vec![]));
                if bare.is_empty() {
                    break;
                }
                let older = cell.content_before(place);
                key = key.wrapping_add(change(number, version.content, older, &bare));
                missed.insert(version.write);
            }
        }
        let lost = lost.into_iter().filter(|(write, _)| missed.contains(write));
        let lost = lost.map(|(write, blocks)| Loss { write, blocks }).collect();
        State { cut, lost, key }
    }

    /// The blocks of a device in `state`, by the write whose data they hold. `None` is the baseline.
    pub fn origins(&self, state: &State, track: usize) -> BTreeMap<Option<usize>, Vec<Blocks>> {
        let begun = self.history.writes_before(state.cut).len();
        let (mut origins, mut changed) = (BTreeMap::new(), Vec::new());
        for cell in &self.cells {
            let mut bare = vec![cell.blocks.clone()];
            for version in cell.versions[..cell.place_of(begun)].iter().rev() {
                if bare.is_empty() || self.history.writes[version.write].track != track {
                    break;
                }
                let loss = (state.lost).binary_search_by_key(&version.write, |loss| loss.write);
                let lost = loss.map_or(&[][..], |place| &state.lost[place].blocks);
                for blocks in ranges::difference(&bare, lost) {
                    changed.push(blocks.clone());
                    ranges::push(origins.entry(Some(version.write)).or_default(), blocks);
                }
                bare = ranges::intersection(&bare, lost);
            }
        }
        let all = ranges::single(0..self.history.tracks[track].format.blocks);
        origins.insert(None, ranges::difference(&all, &ranges::union(changed)));
        origins
    }

    pub fn is_torn(&self, loss: &Loss, cut: Cut) -> bool {
        loss.blocks != self.dirty_blocks(loss.write, cut)
    }
}

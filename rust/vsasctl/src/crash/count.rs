// SPDX-License-Identifier: GPL-2.0

//! How many different states there are.
//!
//! At one cut the blocks are independent, so the number of states is a product. A write that
//! begins adds the states that hold its bytes, and a mark makes all states new. Atomic writes tie
//! blocks together, so with them the product is only a bound. A sequential zone is one factor: the
//! number of its prefixes.

use std::collections::{BTreeMap, HashSet};
use std::fmt;

use vsas_model::store::recording::ZoneChange;

use super::history::{Step, ZoneId};
use super::plan;
use super::space::{Content, Space};

/// Up to this many states are listed to count them, where the sum would count some twice.
const MOST_LISTED: usize = 50_000;
/// With atomic writes, nothing says beforehand whether a listing will end. So it is shorter, and is
/// tried only while few writes are dirty at a time.
const MOST_LISTED_WITH_ATOMIC: usize = 10_000;
const MOST_DIRTY_WITH_ATOMIC: usize = 12;
/// Any reader of JSON holds a number up to this exactly.
const MOST_EXACT: u64 = 1 << f64::MANTISSA_DIGITS;

#[derive(Clone, Copy, Debug)]
pub struct Count {
    /// The number itself, if it is known and not huge.
    pub exact: Option<u64>,
    pub log10: f64,
    /// Whether a block goes back to earlier bytes, so that some states are counted twice,
    /// or torn atomic writes are counted.
    is_upper_bound: bool,
}

impl fmt::Display for Count {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let about = ["about", "up to"][usize::from(self.is_upper_bound)];
        match self.exact {
            Some(exact) => write!(f, "{exact}"),
            None if self.log10 < 9.0 => write!(f, "{about} {:.0}", 10f64.powf(self.log10)),
            None => write!(f, "{about} 10^{:.0}", self.log10),
        }
    }
}

/// A count that goes on as a logarithm when it is too large for an integer.
#[derive(Clone, Copy)]
struct Number {
    exact: Option<u64>,
    log10: f64,
}

impl Number {
    /// Adds the states of `after` that are not among the `before` of them.
    fn add(&mut self, after: Number, before: Option<Number>) {
        let old = before.map_or(Some(0), |before| before.exact);
        let new = after.exact.zip(old).map(|(after, old)| after - old);
        self.exact = (self.exact.zip(new)).and_then(|(sum, new)| sum.checked_add(new));
        let old_share = before.map_or(0.0, |before| 10f64.powf(before.log10 - after.log10));
        let new = after.log10 + (1.0 - old_share).max(0.0).log10();
        let (low, high) = (new.min(self.log10), new.max(self.log10));
        self.log10 = high + (1.0 + 10f64.powf(low - high)).log10();
    }
}

/// What the blocks may hold at one cut.
struct Choices {
    cells: Vec<CellChoices>,
    /// How many blocks have each number of choices above 1.
    blocks_with: BTreeMap<u64, u64>,
    /// For each sequential zone, its dirty blocks.
    zones: BTreeMap<ZoneId, u64>,
    marks: usize,
    has_repeats: bool,
}

struct CellChoices {
    blocks: u64,
    different: u64,
    /// For each content, how many allowed versions have it,
    versions: Vec<u32>,
    /// and how many marks there were when the last of them went.
    gone_at: Vec<Option<usize>>,
}

impl Choices {
    fn new(space: &Space) -> Self {
        let cells = space.cells.iter().map(|cell| {
            let mut versions = vec![0; cell.versions.len() + 1];
            versions[0] = 1;
            CellChoices {
                blocks: cell.blocks.end - cell.blocks.start,
                different: 1,
                gone_at: vec![None; versions.len()],
                versions,
            }
        });
        Self {
            cells: cells.collect(),
            blocks_with: BTreeMap::new(),
            zones: BTreeMap::new(),
            marks: 0,
            has_repeats: false,
        }
    }

    /// So many factors change from `old` to `new`.
    fn replace(&mut self, count: u64, old: u64, new: u64) {
        if let Some(blocks) = self.blocks_with.remove(&old) {
            let left = (blocks > count).then(|| (old, blocks - count));
            self.blocks_with.extend(left);
        }
        if new > 1 {
            *self.blocks_with.entry(new).or_default() += count;
        }
    }

    fn set_different(&mut self, cell: usize, different: u64) {
        let old = std::mem::replace(&mut self.cells[cell].different, different);
        self.replace(self.cells[cell].blocks, old, different);
    }

    fn change_dirty_blocks(&mut self, zone: ZoneId, change: impl FnOnce(u64) -> u64) {
        let dirty = self.zones.entry(zone).or_default();
        let old = std::mem::replace(dirty, change(*dirty));
        let [old, new] = [old, *dirty].map(|blocks| 1 + blocks.div_ceil(zone.granularity));
        self.replace(1, old, new);
    }

    fn begin(&mut self, space: &Space, write: usize) {
        for number in space.cells_of(write) {
            let (cell, blocks) = (&space.cells[number], self.cells[number].blocks);
            match space.history.zone_of(write) {
                Some(zone) => self.change_dirty_blocks(zone, |dirty| dirty + blocks),
                None => self.allow(number, cell.versions[cell.place_of(write)].content),
            }
        }
    }

    /// When a version settles, the one before it is no longer allowed.
    fn settle(&mut self, space: &Space, number: usize, place: usize) {
        let (cell, blocks) = (&space.cells[number], self.cells[number].blocks);
        match space.history.zone_of(cell.versions[place].write) {
            Some(zone) => self.change_dirty_blocks(zone, |dirty| dirty - blocks),
            None => self.forbid(number, cell.content_before(place)),
        }
    }

    fn allow(&mut self, cell: usize, content: Content) {
        let (choices, content) = (&mut self.cells[cell], content as usize);
        choices.versions[content] += 1;
        if choices.versions[content] == 1 {
            self.has_repeats |= choices.gone_at[content] == Some(self.marks);
            self.set_different(cell, self.cells[cell].different + 1);
        }
    }

    fn forbid(&mut self, cell: usize, content: Content) {
        let (choices, content) = (&mut self.cells[cell], content as usize);
        choices.versions[content] -= 1;
        if choices.versions[content] == 0 {
            choices.gone_at[content] = Some(self.marks);
            self.set_different(cell, self.cells[cell].different - 1);
        }
    }

    fn product(&self) -> Number {
        let (mut exact, mut log10) = (Some(1u64), 0.0);
        for (&choices, &blocks) in &self.blocks_with {
            let power = u32::try_from(blocks).ok();
            let power = power.and_then(|blocks| choices.checked_pow(blocks));
            exact = exact.zip(power).and_then(|(a, b)| a.checked_mul(b));
            log10 += blocks as f64 * (choices as f64).log10();
        }
        Number { exact, log10 }
    }
}

fn by_listing(space: &Space, most: usize) -> Option<u64> {
    let (mut keys, mut states) = (HashSet::new(), plan::every_state(space));
    keys.extend(states.by_ref().take(most).map(|state| state.key()));
    states.next().is_none().then_some(keys.len() as u64)
}

impl Count {
    pub fn of(space: &Space) -> Self {
        let mut settled = vec![Vec::new(); space.history.last_cut() + 1];
        for (number, cell) in space.cells.iter().enumerate() {
            for (place, version) in cell.versions.iter().enumerate() {
                let is_ever_dirty = space.history.writes[version.write].zone_change.is_none();
                if let Some(settled) = settled
                    .get_mut(version.settled_at)
                    .filter(|_| is_ever_dirty)
                {
                    settled.push((number, place));
                }
            }
        }
        let mut choices = Choices::new(space);
        let mut sum = choices.product();
        for (&step, settled) in space.history.steps.iter().zip(&settled[1..]) {
            for &(cell, place) in settled {
                choices.settle(space, cell, place);
            }
            let zone_change = space.history.zone_change(step);
            choices.has_repeats |= zone_change == Some(ZoneChange::Reset);
            match step {
                Step::WriteBegins(_) if zone_change.is_some() => sum.add(choices.product(), None),
                Step::WriteBegins(write) => {
                    let before = choices.product();
                    choices.begin(space, write);
                    sum.add(choices.product(), Some(before));
                }
                Step::Mark(_) => {
                    choices.marks += 1;
                    sum.add(choices.product(), None);
                }
                Step::DurableWriteEnds(_) | Step::FlushEnds(_) => {}
            }
        }
        let has_atomic = space.history.writes.iter().any(|write| write.is_atomic);
        let has_few_dirty = |cut| space.dirty_writes(cut).len() <= MOST_DIRTY_WITH_ATOMIC;
        let exact = match sum.exact {
            _ if has_atomic => (space.boundaries().into_iter().all(has_few_dirty))
                .then(|| by_listing(space, MOST_LISTED_WITH_ATOMIC))
                .flatten(),
            Some(sum) if !choices.has_repeats => (sum <= MOST_EXACT).then_some(sum),
            Some(sum) if sum <= MOST_LISTED as u64 => by_listing(space, MOST_LISTED),
            _ => None,
        };
        Self {
            exact,
            log10: exact.map_or(sum.log10, |exact| (exact as f64).log10()),
            is_upper_bound: choices.has_repeats || has_atomic,
        }
    }
}

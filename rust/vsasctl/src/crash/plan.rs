// SPDX-License-Identifier: GPL-2.0

//! Which states to try, and in which order: the final one, the likely ones, random ones, and
//! then, if the random ones have run dry, all that are left. None comes twice.

use std::collections::{BTreeSet, HashSet, VecDeque};
use std::iter;

use serde::Serialize;
use vsas_model::fault::random::Random;

use super::history::Cut;
use super::ranges;
use super::space::{Key, Loss, Space, State};

/// If the likely states alone would use up the budget, one in this many is random instead.
const RANDOM_SHARE: usize = 5;
/// After this many known states in a row, a source of states counts as dry.
const DRY_LIKELY: usize = 2000;
const DRY_RANDOM: usize = 100;
/// A random state tears up to this many writes, each into up to this many pieces.
const MOST_TORN: u64 = 4;
const MOST_PIECES: u64 = 16;

/// Why a state was chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Final,
    /// The rest are likely states. This one loses nothing, at a flush or a mark.
    Boundary,
    AllLost,
    OneLost,
    OneKept,
    OneTorn,
    /// Loses nothing, between two writes.
    InOrder,
    Random,
    Remaining,
}

fn greatest_common_divisor(a: usize, b: usize) -> usize {
    match b {
        0 => a,
        _ => greatest_common_divisor(b, a % b),
    }
}

/// The `turn`th of `0..count`, in an order whose every start is spread evenly over them.
fn spread(turn: usize, count: usize, seed: u64) -> usize {
    const GOLDEN_SECTION: f64 = 0.618_034;
    let mut stride = (count as f64 * GOLDEN_SECTION).round() as usize;
    while greatest_common_divisor(stride, count) != 1 {
        stride += 1;
    }
    let first = Random::new(seed).below(count as u64) as usize;
    (first + turn * stride) % count
}

/// The likely states of one kind. Every cut has its turn before any has a second.
struct Likely {
    kind: Kind,
    /// The cuts, each with the number of turns that it has had.
    turns: VecDeque<(Cut, usize)>,
}

impl Likely {
    fn new(kind: Kind, cuts: &[Cut], seed: u64) -> Self {
        let seed = Random::stream(seed, kind as u64).next();
        let turns = (0..cuts.len()).map(|turn| (cuts[spread(turn, cuts.len(), seed)], 0));
        Self {
            kind,
            turns: turns.collect(),
        }
    }

    fn next(&mut self, space: &Space, seed: u64) -> Option<State> {
        let (cut, turn) = self.turns.pop_front()?;
        let mut dirty = space.dirty_writes(cut);
        let turns = match self.kind {
            Kind::OneLost | Kind::OneKept => dirty.len(),
            Kind::OneTorn => 2 * dirty.len(),
            _ => 1,
        };
        if turn + 1 < turns {
            self.turns.push_back((cut, turn + 1));
        }
        let seed = Random::stream(seed, cut as u64).next();
        let chosen = spread(turn, turns.max(1), seed);
        match self.kind {
            _ if dirty.is_empty() => {}
            Kind::AllLost => {}
            Kind::OneLost => dirty = vec![dirty[chosen]],
            Kind::OneKept => {
                // In a sequential zone, it needs the writes before it.
                let (kept, zone) = (dirty.remove(chosen), |write| space.history.zone_of(write));
                dirty.retain(|&write| {
                    write > kept || zone(write).is_none() || zone(write) != zone(kept)
                });
            }
            Kind::OneTorn => {
                let write = dirty[chosen / 2];
                let changed = space.changed_blocks(write, cut);
                let halves = ranges::split(&changed, ranges::length(&changed) / 2);
                let blocks = halves[chosen % 2].clone();
                return Some(space.state(cut, [Loss { write, blocks }]));
            }
            _ => dirty.clear(),
        }
        Some(space.state(cut, dirty.into_iter().map(|write| space.whole(write))))
    }
}

fn random_tear(space: &Space, write: usize, cut: Cut, random: &mut Random) -> Loss {
    let (mut rest, mut blocks) = (space.changed_blocks(write, cut), Vec::new());
    for pieces in (1..=MOST_PIECES).rev() {
        let [piece, after] = ranges::split(&rest, ranges::length(&rest).div_ceil(pieces));
        if random.below(2) == 0 {
            blocks.extend(piece);
        }
        rest = after;
    }
    Loss { write, blocks }
}

fn random_state(space: &Space, boundaries: &[Cut], random: &mut Random) -> State {
    let cut = match random.below(4) {
        0 => random.below(space.history.last_cut() as u64 + 1) as Cut,
        _ => boundaries[random.below(boundaries.len() as u64) as usize],
    };
    let dirty = space.dirty_writes(cut);
    // A fair coin alone would never lose just a few of many writes, or keep just a few.
    let of = dirty.len().max(4) as u64;
    let lost = [2, of / 2, of - 2, random.below(of)][random.below(4) as usize];
    let torn = [0, 1, MOST_TORN][random.below(3) as usize];
    let mut losses = Vec::new();
    for &write in &dirty {
        if random.below(dirty.len() as u64) < torn {
            losses.push(random_tear(space, write, cut, random));
        } else if random.below(of) < lost {
            losses.push(space.whole(write));
        }
    }
    space.state(cut, losses)
}

/// The sets of atomic writes that can be lost at `cut`. One whose loss cannot show is in none.
fn atomic_losses(space: &Space, cut: Cut) -> impl Iterator<Item = BTreeSet<usize>> + '_ {
    let has_choice = move |&number: &usize| {
        let cell = &space.cells[number];
        let mut dirty = space.dirty_versions(cell, cut);
        dirty.any(|place| cell.content_before(place) != cell.versions[place].content)
    };
    let mut atomic = space.dirty_writes(cut);
    atomic.retain(|&write| space.is_atomic(write));
    // From the newest down: how many are undecided, those that are lost, and the cells of the kept.
    let mut open = vec![(atomic.len(), BTreeSet::new(), BTreeSet::new())];
    iter::from_fn(move || {
        let (undecided, lost, mut covered) = open.pop()?;
        for (place, &write) in atomic[..undecided].iter().enumerate().rev() {
            let mut bare = space.cells_of(write).filter(|cell| !covered.contains(cell));
            if bare.any(|cell| has_choice(&cell)) {
                let with_it = lost.iter().copied().chain([write]).collect();
                open.push((place, with_it, covered.clone()));
            }
            covered.extend(space.cells_of(write));
        }
        Some(lost)
    })
}

/// Counts through the states at one cut that lose just these atomic writes. Each block that has a
/// choice is a digit, and so is each sequential zone.
fn every_state_at(
    space: &Space,
    cut: Cut,
    atomic: BTreeSet<usize>,
) -> impl Iterator<Item = State> + '_ {
    let mut digits = Vec::new();
    let writes = space.dirty_writes(cut).into_iter();
    for number in space.cells_under(writes.filter(|&write| space.history.zone_of(write).is_none()))
    {
        let cell = &space.cells[number];
        let dirty = space.dirty_versions(cell, cut);
        // For each content, the fewest versions whose loss lays it bare.
        let mut contents = HashSet::new();
        let write_at = |place: usize| cell.versions[place].write;
        let stays =
            |&place: &usize| space.is_atomic(write_at(place)) && !atomic.contains(&write_at(place));
        let fewest = dirty
            .clone()
            .rfind(stays)
            .map_or(dirty.start, |place| place + 1);
        let choices: Vec<_> = (fewest..=dirty.end)
            .rev()
            .filter(|&kept| kept == fewest || !atomic.contains(&write_at(kept - 1)))
            .filter(|&kept| contents.insert(cell.content_before(kept)))
            .map(|kept| &cell.versions[kept..dirty.end])
            .collect();
        if choices.len() > 1 {
            // The count never gets to a higher digit.
            let room = u64::BITS as usize - digits.len();
            let blocks = cell.blocks.clone().take(room);
            digits.extend(blocks.map(|lba| (lba, choices.clone())));
        }
    }
    let radices = digits.iter().map(|(_, choices)| choices.len() as u64);
    let zones = space.dirty_zones(cut);
    let radices = radices.chain(zones.iter().map(|zone| zone.choices()));
    (0..radices.fold(1, u64::saturating_mul)).map(move |mut number| {
        let mut losses = Vec::from_iter(atomic.iter().map(|&write| space.whole(write)));
        for (lba, choices) in &digits {
            let lost = choices[(number % choices.len() as u64) as usize];
            number /= choices.len() as u64;
            losses.extend(lost.iter().map(|version| Loss {
                write: version.write,
                blocks: iter::once(*lba..lba + 1).collect(),
            }));
        }
        for zone in &zones {
            losses.extend(zone.losses(number % zone.choices()));
            number /= zone.choices();
        }
        space.state(cut, losses)
    })
}

/// Every state at least once.
pub fn every_state(space: &Space) -> impl Iterator<Item = State> + '_ {
    (space.boundaries().into_iter()).flat_map(move |cut| {
        atomic_losses(space, cut).flat_map(move |atomic| every_state_at(space, cut, atomic))
    })
}

/// The same recording, budget and seed give the same states in the same order.
pub struct Plan<'a> {
    space: &'a Space,
    budget: usize,
    seed: u64,
    given: HashSet<Key>,
    likely: VecDeque<Likely>,
    /// Likely states that were made early, to see whether all of them fit.
    ready: VecDeque<(Kind, State)>,
    boundaries: Vec<Cut>,
    random: Option<Random>,
    remaining: Box<dyn Iterator<Item = State> + 'a>,
}

impl<'a> Plan<'a> {
    pub fn new(space: &'a Space, budget: usize, seed: u64) -> Self {
        let boundaries = space.boundaries();
        let likely = [
            (Kind::Boundary, &boundaries),
            (Kind::AllLost, &boundaries),
            (Kind::OneLost, &boundaries),
            (Kind::OneKept, &boundaries),
            (Kind::OneTorn, &boundaries),
            (Kind::InOrder, &space.history.begun_at),
        ];
        let likely = likely.map(|(kind, cuts)| Likely::new(kind, cuts, seed));
        // A flush that is missing at the very end shows in no other state, so no budget skips it.
        let last = space.history.last_cut();
        let dirty = space.dirty_writes(last).into_iter();
        let mut ready = vec![
            (Kind::Final, space.final_state()),
            (
                Kind::AllLost,
                space.state(last, dirty.map(|write| space.whole(write))),
            ),
        ];
        ready.dedup_by_key(|(_, state)| state.key());
        Self {
            space,
            budget,
            seed,
            given: HashSet::new(),
            likely: likely.into(),
            ready: ready.into(),
            boundaries,
            random: Some(Random::new(seed)),
            remaining: Box::new(every_state(space)),
        }
    }

    fn is_new(&self, state: &State) -> bool {
        !self.given.contains(&state.key())
    }

    /// The kinds take turns.
    fn next_likely(&mut self) -> Option<(Kind, State)> {
        for _ in 0..DRY_LIKELY {
            let mut likely = self.likely.pop_front()?;
            let kind = likely.kind;
            if let Some(state) = likely.next(self.space, self.seed) {
                self.likely.push_back(likely);
                if self.is_new(&state) {
                    return Some((kind, state));
                }
            }
        }
        self.likely.clear();
        None
    }

    /// Ends the likely states, unless all that are left fit in `room`.
    fn finish_likely(&mut self, room: usize) {
        while self.ready.len() <= room {
            let Some(next) = self.next_likely() else {
                break;
            };
            self.given.insert(next.1.key());
            self.ready.push_back(next);
        }
        for (_, state) in &self.ready {
            self.given.remove(&state.key());
        }
        if self.ready.len() > room {
            self.ready.clear();
        }
        self.likely.clear();
    }

    fn next_random(&mut self) -> Option<(Kind, State)> {
        for _ in 0..DRY_RANDOM {
            let state = random_state(self.space, &self.boundaries, self.random.as_mut()?);
            if self.is_new(&state) {
                return Some((Kind::Random, state));
            }
        }
        self.random = None;
        None
    }

    fn next_remaining(&mut self) -> Option<(Kind, State)> {
        let state = (self.remaining).find(|state| !self.given.contains(&state.key()))?;
        Some((Kind::Remaining, state))
    }
}

impl Iterator for Plan<'_> {
    type Item = (Kind, State);

    fn next(&mut self) -> Option<Self::Item> {
        let room = self.budget - self.given.len();
        if room == 0 {
            return None;
        }
        if room == self.budget / RANDOM_SHARE {
            self.finish_likely(room);
        }
        let (kind, state) = (self.ready.pop_front())
            .or_else(|| self.next_likely())
            .or_else(|| self.next_random())
            .or_else(|| self.next_remaining())?;
        self.given.insert(state.key());
        Some((kind, state))
    }
}

// SPDX-License-Identifier: GPL-2.0

//! Turns a failing state into one that fails with the fewest lost writes, at the earliest cut.

use anyhow::Result;

use super::history::Cut;
use super::space::{Loss, Space, State};

/// Among this many lost writes, every smaller set is tried, so the result is the smallest.
const MOST_FOR_ALL_SUBSETS: usize = 5;
/// Among this many, each is tried alone.
const MOST_FOR_SINGLES: usize = 32;

struct Shrinker<'a> {
    space: &'a Space,
    fails: &'a mut dyn FnMut(&State) -> Result<bool>,
    best: State,
}

impl Shrinker<'_> {
    /// Goes on from this state if it fails too.
    fn adopt(&mut self, cut: Cut, lost: impl IntoIterator<Item = Loss>) -> Result<bool> {
        let state = self.space.state(cut, lost);
        let fails = state.key() == self.best.key() || (self.fails)(&state)?;
        if fails {
            self.best = state;
        }
        Ok(fails)
    }

    /// Takes out runs of `parts` that halve in length, until no single one can go.
    fn reduce(&mut self, parts: fn(&Space, &State) -> Vec<Loss>) -> Result<()> {
        let mut run = parts(self.space, &self.best).len().div_ceil(2);
        while run > 0 {
            let (mut start, mut has_shrunk) = (0, false);
            while start < parts(self.space, &self.best).len() {
                let mut rest = parts(self.space, &self.best);
                rest.drain(start..rest.len().min(start + run));
                // A zone loses again what follows a loss that is still there.
                let before = self.best.lost().to_vec();
                if self.adopt(self.best.cut(), rest)? && self.best.lost() != before {
                    has_shrunk = true;
                } else {
                    start += run;
                }
            }
            run = match run {
                1 => usize::from(has_shrunk),
                _ => run.min(parts(self.space, &self.best).len()).div_ceil(2),
            };
        }
        Ok(())
    }

    /// One loss can hide the harm of another, so taking them out one by one may get stuck.
    fn try_subsets(&mut self, first: &State) -> Result<()> {
        let count = first.lost().len();
        let mut subsets: Vec<u64> = match count {
            0..=MOST_FOR_ALL_SUBSETS => (1..1 << count).collect(),
            _ if count <= MOST_FOR_SINGLES => (0..count).map(|place| 1 << place).collect(),
            _ => Vec::new(),
        };
        subsets.sort_by_key(|subset| subset.count_ones());
        for subset in subsets {
            if subset.count_ones() as usize >= self.best.lost().len() {
                break;
            }
            let places = (0..count).filter(|place| (subset >> place) & 1 == 1);
            let lost = places.map(|place| first.lost()[place].clone());
            let state = self.space.state(first.cut(), lost);
            // A zone adds the writes that follow a lost one.
            if state.lost().len() < self.best.lost().len() {
                self.adopt(first.cut(), state.lost().to_vec())?;
            }
        }
        Ok(())
    }

    /// A write that was lost at the very end may as well not have begun.
    fn cut_before_last_loss(&mut self) -> Result<bool> {
        let Some(last) = self.best.lost().last() else {
            return Ok(false);
        };
        let cut = self.space.history.begun_at[last.write] - 1;
        self.adopt(cut, self.best.lost().to_vec())
    }

    /// At the earliest cut, the last mark is the promise that was broken.
    fn cut_earlier(&mut self) -> Result<()> {
        let lost = self.best.lost().to_vec();
        let Some(first) = lost.first() else {
            return Ok(());
        };
        let mut earliest = self.space.history.begun_at[first.write];
        while earliest < self.best.cut() {
            let middle = (earliest + self.best.cut()) / 2;
            if !self.adopt(middle, lost.clone())? {
                earliest = middle + 1;
            }
        }
        Ok(())
    }

    /// A whole write is easier to think about than a torn one.
    fn lose_whole_writes(&mut self) -> Result<()> {
        for write in (self.best.lost().to_vec().iter()).map(|loss| loss.write) {
            let mut lost = self.best.lost().to_vec();
            if lost.iter().any(|loss| loss.write == write) {
                lost.push(self.space.whole(write));
                self.adopt(self.best.cut(), lost)?;
            }
        }
        Ok(())
    }
}

fn writes(_: &Space, state: &State) -> Vec<Loss> {
    state.lost().to_vec()
}

fn pieces(space: &Space, state: &State) -> Vec<Loss> {
    let mut pieces = Vec::new();
    for loss in state.lost() {
        if space.is_atomic(loss.write) {
            pieces.push(loss.clone());
            continue;
        }
        pieces.extend(loss.blocks.iter().map(|range| Loss {
            write: loss.write,
            blocks: vec![range.clone()],
        }));
    }
    pieces
}

/// `fails` may be asked about a state again, and should remember its answers.
pub fn shrink(
    space: &Space,
    first: &State,
    fails: &mut dyn FnMut(&State) -> Result<bool>,
) -> Result<State> {
    let best = first.clone();
    let mut shrinker = Shrinker { space, fails, best };
    shrinker.adopt(first.cut(), [])?;
    // This drops many losses in few checks, and keeps to the first harm that they did.
    shrinker.cut_earlier()?;
    shrinker.reduce(writes)?;
    shrinker.try_subsets(first)?;
    loop {
        let before = shrinker.best.lost().len();
        shrinker.cut_earlier()?;
        while shrinker.cut_before_last_loss()? {}
        shrinker.reduce(writes)?;
        if shrinker.best.lost().len() == before {
            break;
        }
    }
    shrinker.lose_whole_writes()?;
    shrinker.reduce(pieces)?;
    Ok(shrinker.best)
}

// SPDX-License-Identifier: GPL-2.0

//! Checks the states of a plan, and shrinks those that fail.

use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{ensure, Result};

use super::plan::{Kind, Plan};
use super::ranges;
use super::shrink::shrink;
use super::space::{Key, Loss, Space, State};
use crate::trials::command::Outcome;
use crate::trials::shard::Shard;
use crate::trials::text::quote;

#[derive(Clone, Copy)]
pub struct Options {
    pub states: usize,
    pub seed: u64,
    pub shard: Shard,
    /// How many failing states may be shrunk.
    pub shrinks: usize,
    pub stops_at_failure: bool,
}

pub trait Checker {
    /// Puts the state on the devices and runs the user's check.
    fn check(&mut self, state: &State) -> Result<Outcome>;

    fn show_progress(&mut self, _findings: &Findings, _is_shrinking: bool) {}
}

/// A state of the plan that was checked.
pub struct Trial {
    pub kind: Kind,
    pub state: State,
    pub outcome: Rc<Outcome>,
    /// If it failed, the place in [`Findings::failures`] of the failure that stands for it.
    pub failure: Option<usize>,
}

pub struct Failure {
    pub state: State,
    pub outcome: Rc<Outcome>,
    pub is_shrunk: bool,
}

impl Failure {
    /// Whether `state` has lost all that this one has, so that shrinking it would find no news.
    fn stands_for(&self, state: &State) -> bool {
        let is_lost_too = |own: &Loss| {
            state.lost().iter().any(|loss| {
                loss.write == own.write
                    && ranges::intersection(&own.blocks, &loss.blocks) == own.blocks
            })
        };
        let is_later = match self.state.lost() {
            [] => state.cut() == self.state.cut(),
            _ => state.cut() >= self.state.cut(),
        };
        self.is_shrunk && is_later && self.state.lost().iter().all(is_lost_too)
    }
}

#[derive(Default)]
pub struct Findings {
    pub trials: Vec<Trial>,
    /// The shrunk ones come first.
    pub failures: Vec<Failure>,
    /// How many of the trials failed.
    pub failed: usize,
    /// Each run of the check, also those for shrinking.
    outcomes: HashMap<Key, Rc<Outcome>>,
}

impl Findings {
    pub fn checks(&self) -> usize {
        self.outcomes.len()
    }

    pub fn time_in_checks(&self) -> Duration {
        self.outcomes.values().map(|outcome| outcome.time).sum()
    }

    fn outcome(&mut self, state: &State, checker: &mut dyn Checker) -> Result<Rc<Outcome>> {
        if let Some(known) = self.outcomes.get(&state.key()) {
            return Ok(known.clone());
        }
        let mut outcome = checker.check(state)?;
        if outcome.has_passed() {
            outcome.output = String::new();
        }
        let outcome = Rc::new(outcome);
        self.outcomes.insert(state.key(), outcome.clone());
        Ok(outcome)
    }

    /// Makes the last trial's own failure smaller, or drops it for an earlier one that is the same.
    fn shrink_last(
        &mut self,
        space: &Space,
        state: &State,
        checker: &mut dyn Checker,
    ) -> Result<()> {
        checker.show_progress(self, true);
        let mut fails = |state: &State| Ok(!self.outcome(state, checker)?.has_passed());
        let state = shrink(space, state, &mut fails)?;
        let outcome = self.outcome(&state, checker)?;
        self.failures.pop();
        let same = (self.failures.iter()).position(|known| known.state.key() == state.key());
        match (same, self.trials.last_mut()) {
            (Some(_), Some(trial)) => trial.failure = same,
            _ => self.failures.push(Failure {
                state,
                outcome,
                is_shrunk: true,
            }),
        }
        Ok(())
    }

    /// After an error, what was found until then is still here.
    pub fn search(
        &mut self,
        space: &Space,
        options: Options,
        checker: &mut dyn Checker,
    ) -> Result<()> {
        let mut shrinks = options.shrinks;
        let plan = Plan::new(space, options.states, options.seed);
        for (kind, state) in options.shard.select(plan) {
            let outcome = self.outcome(&state, checker)?;
            let (mut failure, mut is_new) = (None, false);
            if !outcome.has_passed() {
                // Only one shard has the final state in its plan. The others need it from here on.
                let last = self.outcome(&space.final_state(), checker)?;
                ensure!(
                    last.has_passed(),
                    "the check fails on the final state, in which nothing is lost, so the check \
                     or the workload is wrong. It {}\n{}",
                    last.ending,
                    quote(&last.output).trim_end()
                );
                self.failed += 1;
                failure = (self.failures.iter()).position(|known| known.stands_for(&state));
                is_new = failure.is_none();
            }
            if is_new {
                failure = Some(self.failures.len());
                self.failures.push(Failure {
                    state: state.clone(),
                    outcome: outcome.clone(),
                    is_shrunk: false,
                });
            }
            self.trials.push(Trial {
                kind,
                state: state.clone(),
                outcome,
                failure,
            });
            if is_new && shrinks > 0 {
                shrinks -= 1;
                self.shrink_last(space, &state, checker)?;
            }
            checker.show_progress(self, false);
            if is_new && options.stops_at_failure {
                break;
            }
        }
        Ok(())
    }
}

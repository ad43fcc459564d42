// SPDX-License-Identifier: GPL-2.0

//! Finds few exact rules that fail as many random faults did.

mod faults;
#[cfg(test)]
mod tests;

use std::collections::HashMap;

use anyhow::Result;
use vsas_model::fault::rule::Rule;
use vsas_model::fault::MAX_RULES;

use crate::match_log::at;
use crate::rules;
pub use faults::{is_random, Faults};

/// With more rules than this, it is worth looking for one that fires several times.
const FEW: usize = 3;

/// Runs the command under some rules. If it fails, this gives how often each rule fired.
pub type Failure<'a> = &'a mut dyn FnMut(&[Rule]) -> Result<Option<Vec<u64>>>;

struct Shrinker<'a> {
    faults: &'a mut Faults,
    failure: Failure<'a>,
    /// What became of each list of rules so far.
    known: HashMap<String, Option<Vec<u64>>>,
}

impl Shrinker<'_> {
    fn hits_in_failure(&mut self, rules: &[Rule]) -> Result<Option<Vec<u64>>> {
        if rules.is_empty() || rules.len() > MAX_RULES || !self.faults.has_names_for(rules) {
            return Ok(None);
        }
        let key = rules::to_text(rules);
        if let Some(hits) = self.known.get(&key) {
            return Ok(hits.clone());
        }
        let hits = (self.failure)(rules)?;
        self.known.insert(key, hits.clone());
        Ok(hits)
    }

    /// If the faults of `set` fail, those among them that fired.
    fn try_set(&mut self, set: &[usize]) -> Result<Option<Vec<usize>>> {
        let Some(hits) = self.hits_in_failure(&self.faults.rules(set))? else {
            return Ok(None);
        };
        let fired = set.iter().zip(hits).filter(|&(_, hits)| hits > 0);
        let fired: Vec<_> = fired.map(|(&fault, _)| fault).collect();
        let suffices = self.hits_in_failure(&self.faults.rules(&fired))?.is_some();
        Ok(Some(if suffices { fired } else { set.to_vec() }))
    }

    fn first_failing_set(&mut self) -> Result<Option<Vec<usize>>> {
        for names_blocks in [true, false] {
            self.faults.names_blocks = names_blocks;
            for set in self.faults.starting_sets() {
                if let Some(set) = self.try_set(&set)? {
                    return Ok(Some(set));
                }
            }
        }
        Ok(None)
    }

    /// Takes out runs of faults that halve in length, until no single one can go. The early ones
    /// go first, since most commands end at the fault that hurts.
    fn reduce(&mut self, mut set: Vec<usize>) -> Result<Vec<usize>> {
        let mut length = set.len() / 2;
        while length > 0 {
            let (before, mut start) = (set.len(), 0);
            while start < set.len() && length <= set.len().div_ceil(2) {
                let mut rest = set.clone();
                rest.drain(start..set.len().min(start + length));
                match self.try_set(&rest)? {
                    Some(smaller) => set = smaller,
                    None => start += length,
                }
            }
            length = match length {
                1 => usize::from(set.len() < before),
                _ => length.div_ceil(2).min(set.len() / 2),
            };
        }
        Ok(set)
    }

    /// Some failures need each retry of a frame or a command to fail too. One rule does that if
    /// it fires on enough matches in a row. Returns it with the least `count` that does.
    fn repeat_one(&mut self, rule: Rule) -> Result<Option<Rule>> {
        let nth = rule.schedule.nth;
        let Some(hits) = self.hits_in_failure(&[at(rule, nth, Self::MOST_REPEATS)])? else {
            return Ok(None);
        };
        let (mut least, mut enough) = (1, Self::MOST_REPEATS);
        let mut count = hits.first().map_or(1, |&hits| hits.max(1));
        while least < enough {
            match self.hits_in_failure(&[at(rule, nth, count)])? {
                Some(_) => enough = count,
                None => least = count + 1,
            }
            count = (least + enough) / 2;
        }
        Ok(Some(at(rule, nth, enough)))
    }

    /// Far more than all retries of the link and of Linux together. A rule with no end could keep
    /// a command from ending.
    const MOST_REPEATS: u64 = 4096;

    fn merge(&mut self, rules: Vec<Rule>) -> Result<Vec<Rule>> {
        let mut tried = Vec::new();
        for &rule in rules.iter().filter(|_| rules.len() > FEW) {
            if tried.contains(&at(rule, 1, 1)) {
                continue;
            }
            tried.push(at(rule, 1, 1));
            if let Some(repeated) = self.repeat_one(rule)? {
                return Ok(vec![repeated]);
            }
        }
        Ok(join_neighbours(rules))
    }
}

/// Makes one rule of those that strike the same kind of match in a row.
fn join_neighbours(mut rules: Vec<Rule>) -> Vec<Rule> {
    rules.dedup_by(|next, rule| {
        let (nth, count) = (rule.schedule.nth, rule.schedule.count);
        let seen = if faults::hides_its_match(rule) {
            0
        } else {
            count
        };
        let follows = count > 0
            && *rule == at(*rule, nth, count)
            && *next == at(*rule, nth.saturating_add(seen), 1);
        rule.schedule.count += u64::from(follows);
        follows
    });
    rules
}

/// `None` if the command fails under no exact form of the faults.
pub fn shrink(faults: &mut Faults, failure: Failure) -> Result<Option<Vec<Rule>>> {
    let mut shrinker = Shrinker {
        faults,
        failure,
        known: HashMap::new(),
    };
    let Some(set) = shrinker.first_failing_set()? else {
        return Ok(None);
    };
    let set = shrinker.reduce(set)?;
    let rules = shrinker.faults.rules(&set);
    shrinker.merge(rules).map(Some)
}

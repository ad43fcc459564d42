// SPDX-License-Identifier: GPL-2.0

//! The faults of one failing run, and the exact rules that bring about any set of them.

use std::collections::HashSet;

use vsas_model::fault::rule::{Action, Rule};
use vsas_model::fault::MAX_RULES;

use crate::match_log::{at, Hit, MatchLog, Tally};

pub fn is_random(rule: &Rule) -> bool {
    rule.schedule.chance.is_some() || matches!(rule.action, Action::Ber { .. })
}

/// Whether the rules behind it in the list see no match where it fires.
pub(super) fn hides_its_match(rule: &Rule) -> bool {
    matches!(
        rule.action,
        Action::Fail(_) | Action::Rewrite(_) | Action::Duplicate
    )
}

/// A fault is known by its index: first come the device's exact rules, and then the random hits.
pub struct Faults {
    exact: Vec<Rule>,
    log: MatchLog,
    /// The commands that had a random hit.
    struck: HashSet<u64>,
    /// Whether a rule names its command's operation and block, or only counts from the run's start.
    pub(super) names_blocks: bool,
}

/// Whether `next` looks like Linux's retry of the command before it.
fn repeats(tally: &Tally, next: &Tally) -> bool {
    tally.target.blocks.is_some() && tally.target == next.target
}

impl Faults {
    pub fn new(rules: &[Rule], mut log: MatchLog) -> Self {
        log.hits
            .retain(|hit| hit.is_bit_error || is_random(&hit.rule));
        let mut ber = rules.iter();
        if let Some(ber) = ber.find(|rule| matches!(rule.action, Action::Ber { .. })) {
            for hit in log.hits.iter_mut().filter(|hit| hit.is_bit_error) {
                (hit.rule.name, hit.rule.after) = (ber.name, ber.after);
            }
        }
        let command = |hit: &Hit| log.series[hit.series][hit.tally].command;
        Self {
            exact: rules.iter().copied().filter(|it| !is_random(it)).collect(),
            struck: log.hits.iter().map(command).collect(),
            log,
            names_blocks: true,
        }
    }

    pub fn random_hits(&self) -> usize {
        self.log.hits.len()
    }

    fn hit(&self, fault: usize) -> Option<&Hit> {
        self.log.hits.get(fault.checked_sub(self.exact.len())?)
    }

    fn tally(&self, hit: &Hit) -> &Tally {
        &self.log.series[hit.series][hit.tally]
    }

    /// All faults, if a device holds so many rules. Otherwise stretches of them that overlap by
    /// half, the last first.
    pub(super) fn starting_sets(&self) -> Vec<Vec<usize>> {
        let first_hit = self.exact.len();
        let room = MAX_RULES.saturating_sub(first_hit).max(2);
        let (mut sets, mut end) = (Vec::new(), first_hit + self.random_hits());
        loop {
            let start = end.saturating_sub(room).max(first_hit);
            sets.push((0..first_hit).chain(start..end).collect());
            if start == first_hit {
                return sets;
            }
            end -= room / 2;
        }
    }

    /// The module refuses a rule that waits for a name that nobody has.
    pub(super) fn has_names_for(&self, rules: &[Rule]) -> bool {
        let own = || (self.exact.iter()).chain(self.log.hits.iter().map(|hit| &hit.rule));
        let mut awaited = rules.iter().filter_map(|rule| rule.after);
        awaited.all(|name| {
            let has_it = |rule: &Rule| rule.name == Some(name);
            rules.iter().any(has_it) || !own().any(has_it)
        })
    }

    /// How many matches a command would have had without its faults, and so without retries.
    fn count_unstruck(&self, series: &[Tally], index: usize) -> u64 {
        let tally = &series[index];
        if (series.get(index + 1)).is_some_and(|next| repeats(tally, next)) {
            return 0;
        }
        let shape = |it: &Tally| {
            let length = it.target.blocks.map(|run| run.last - run.first);
            (it.target.opcode, length)
        };
        let is_like = |it: &&Tally| shape(it) == shape(tally) && !self.struck.contains(&it.command);
        let (before, after) = series.split_at(index);
        let like = before.iter().rev().chain(after).find(is_like);
        like.map_or(tally.count, |like| like.count)
    }

    /// `before` are the faults whose rules come first, and `kept` the commands that still have any.
    fn rule_for(&self, hit: &Hit, before: &[&Hit], kept: &HashSet<u64>) -> Rule {
        let series = &self.log.series[hit.series];
        let rule = match self.names_blocks {
            true => self.tally(hit).target.narrow(hit.rule),
            false => hit.rule,
        };
        let count = |(index, tally): (usize, &Tally)| match tally.command {
            _ if self.names_blocks && !tally.target.is_selected_by(&rule) => 0,
            command if self.struck.contains(&command) && !kept.contains(&command) => {
                self.count_unstruck(series, index)
            }
            _ => tally.count,
        };
        let earlier: u64 = series[..hit.tally].iter().enumerate().map(count).sum();
        let is_hidden = |other: &&&Hit| {
            let is_selected = self.tally(other).target.is_selected_by(&rule);
            other.series == hit.series && hides_its_match(&other.rule) && is_selected
        };
        let hidden = before.iter().filter(is_hidden).count() as u64;
        at(rule, (earlier + hit.nth).saturating_sub(hidden).max(1), 1)
    }

    /// `set` is in rising order.
    pub(super) fn rules(&self, set: &[usize]) -> Vec<Rule> {
        let exact = set.iter().filter_map(|&fault| self.exact.get(fault));
        let hits: Vec<_> = set.iter().filter_map(|&fault| self.hit(fault)).collect();
        let kept = hits.iter().map(|hit| self.tally(hit).command).collect();
        let rules = (0..hits.len()).map(|it| self.rule_for(hits[it], &hits[..it], &kept));
        exact.copied().chain(rules).collect()
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The places where a rule can fire during a run, and the rule that fires at each.

pub mod report;

use anyhow::{bail, ensure, Result};
use vsas_model::fault::rule::{Action, Rule, RuleDevice};

use crate::match_log::{at, Tally, Target};
use crate::rules;

/// The rule that the user wants tried everywhere.
pub struct Fault {
    pub rule: Rule,
    /// How many matches in a row it strikes.
    count: u64,
    has_count: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Place {
    /// The number of its match in the run with no fault, from 1.
    pub id: u64,
    pub target: Target,
    tally: usize,
    /// Among the matches in its command, from 1.
    nth: u64,
}

impl Fault {
    pub fn parse(text: &str, subject: RuleDevice) -> Result<Self> {
        let rule = rules::parse_one(text)?;
        rules::gather(&[text.into()], None, subject)?;
        if rule.schedule.chance.is_some() || matches!(rule.action, Action::Ber { .. }) {
            bail!("{text:?} fires at random, and has no places; 'vsasctl shrink' takes such rules");
        }
        ensure!(
            rule.flip_at_rest().is_none(),
            "{text:?} acts at once, and has no places; use at=target"
        );
        let words = text.split('#').next().unwrap_or_default().to_lowercase();
        let has_count = words.split_whitespace().any(|it| it.starts_with("count="));
        let lasts = has_count || rule.action == Action::BadUntilRewrite;
        Ok(Self {
            rule,
            count: if lasts { rule.schedule.count } else { 1 },
            has_count,
        })
    }

    /// Whether Linux would hide the fault from the command by sending the same again.
    pub fn is_hidden_by_retries(&self) -> bool {
        !self.has_count && matches!(self.rule.action, Action::Fail(_) | Action::MediumError)
    }

    /// It has the same matches, and never fires.
    pub fn counter(&self) -> Rule {
        at(self.rule, u64::MAX, 1)
    }

    /// Those of the counter's matches that the rule's `nth` and `every` choose.
    pub fn places<'a>(&'a self, tallies: &'a [Tally]) -> impl Iterator<Item = Place> + 'a {
        let matches = tallies.iter().enumerate();
        let matches = matches.flat_map(|(tally, it)| (1..=it.count).map(move |nth| (tally, nth)));
        let places = matches.zip(1..).map(|((tally, nth), id)| Place {
            id,
            target: tallies[tally].target,
            tally,
            nth,
        });
        places.filter(|place| self.rule.schedule.chooses(place.id))
    }

    /// The rules that fire at `place`, best first. The second serves a command that does not use
    /// the same blocks in each run.
    pub fn rules_for(&self, place: Place, tallies: &[Tally]) -> Vec<Rule> {
        let by_number = at(self.rule, place.id, self.count);
        // A fault that lasts is meant for the commands that follow as well.
        if self.count != 1 {
            return vec![by_number];
        }
        let narrow = place.target.narrow(self.rule);
        let earlier = tallies[..place.tally].iter();
        let earlier = earlier.filter(|tally| tally.target.is_selected_by(&narrow));
        let nth = earlier.map(|tally| tally.count).sum::<u64>() + place.nth;
        let mut rules = vec![at(narrow, nth, 1), by_number];
        rules.dedup();
        rules
    }
}

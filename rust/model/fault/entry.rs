// SPDX-License-Identifier: GPL-2.0

//! A rule on a device, and what has become of it there.

use super::bad_blocks::BadBlocks;
use super::chain::{Chain, RuleNames};
use super::random::Random;
use super::rule::{Action, Rule};
use crate::model::platform::{NoMemory, Platform};

pub(super) struct Entry<P: Platform> {
    pub(super) rule: Rule,
    matches: u64,
    pub(super) hits: u64,
    /// It is about ACKs and NAKs, and the link has none.
    pub(super) is_dormant: bool,
    /// For `ber` or `chance`. Each rule has its own, so that it does not disturb the others.
    pub(super) random: Random,
    pub(super) bad_blocks: Option<BadBlocks<P>>,
    pub(super) chain: Chain<P>,
}

impl<P: Platform> Entry<P> {
    pub(super) fn new(rule: Rule, names: &RuleNames<P>) -> Result<Self, NoMemory> {
        let bad_run = rule.lba.filter(|_| rule.action == Action::BadUntilRewrite);
        Ok(Self {
            rule,
            matches: 0,
            hits: rule.flip_at_rest().is_some().into(),
            is_dormant: false,
            random: Random::new(0),
            bad_blocks: bad_run.map(BadBlocks::new).transpose()?,
            chain: Chain::new(&rule, names)?,
        })
    }

    pub(super) fn is_spent(&self) -> bool {
        self.rule.schedule.is_spent(self.hits)
            || self
                .bad_blocks
                .as_ref()
                .is_some_and(BadBlocks::are_all_healed)
    }

    /// Whether the rule is about this block.
    pub(super) fn covers(&self, lba: u64) -> bool {
        match &self.bad_blocks {
            Some(bad_blocks) => bad_blocks.contains(lba),
            None => self.rule.lba.is_none_or(|run| run.contains(lba)),
        }
    }

    /// Whether it can fire now or later. Another device may wake it at any time.
    pub(super) fn is_live(&self) -> bool {
        !self.is_dormant && !self.is_spent()
    }

    pub(super) fn can_fire(&self) -> bool {
        self.is_live() && self.chain.is_awake()
    }

    /// Whether one of the next `count` matches would fire.
    pub(super) fn fires_within(&self, count: usize) -> bool {
        let mut random = self.random;
        (self.matches + 1..)
            .take(count)
            .any(|number| self.rule.schedule.fires_on(number, &mut random))
    }

    /// Counts a match, and says whether it fires. The rule can fire.
    pub(super) fn take_match(&mut self) -> bool {
        self.matches += 1;
        let fires = self.rule.schedule.fires_on(self.matches, &mut self.random);
        self.hits += u64::from(fires);
        fires
    }
}

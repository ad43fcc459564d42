// SPDX-License-Identifier: GPL-2.0

//! A rule on a device, and what has become of it there.

use super::random::Random;
use super::rule::Rule;

pub(super) struct Entry {
    pub(super) rule: Rule,
    matches: u64,
    pub(super) hits: u64,
    /// It is about ACKs and NAKs, and the link has none.
    pub(super) is_dormant: bool,
    pub(super) random: Random,
}

impl Entry {
    pub(super) fn new(rule: Rule) -> Self {
        Self {
            rule,
            matches: 0,
            hits: rule.flip_at_rest().is_some().into(),
            is_dormant: false,
            random: Random::new(0),
        }
    }

    pub(super) fn is_spent(&self) -> bool {
        self.rule.schedule.is_spent(self.hits)
    }

    pub(super) fn can_fire(&self) -> bool {
        !self.is_dormant && !self.is_spent()
    }

    /// Counts a match, and says whether it fires.
    pub(super) fn take_match(&mut self) -> bool {
        if !self.can_fire() {
            return false;
        }
        self.matches += 1;
        let fires = self.rule.schedule.fires_on(self.matches);
        self.hits += u64::from(fires);
        fires
    }
}

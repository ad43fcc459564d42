// SPDX-License-Identifier: GPL-2.0

//! One job's part of a list of trials.

use std::fmt;
use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    /// Counted from 1.
    number: usize,
    total: usize,
}

impl Shard {
    pub const WHOLE: Self = Self {
        number: 1,
        total: 1,
    };

    /// The shards take turns, so that each has its part of the start of the list.
    pub fn select<I: Iterator>(self, trials: I) -> impl Iterator<Item = I::Item> {
        trials.skip(self.number - 1).step_by(self.total)
    }

    /// How many of `count` trials are this shard's.
    pub fn share(self, count: usize) -> usize {
        count.saturating_sub(self.number - 1).div_ceil(self.total)
    }
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = || {
            let (number, total) = text.split_once('/')?;
            let (number, total) = (number.trim().parse().ok()?, total.trim().parse().ok()?);
            (1..=total)
                .contains(&number)
                .then_some(Self { number, total })
        };
        parse().ok_or("a shard is I/N with I from 1 to N, such as 1/4")
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.number, self.total)
    }
}

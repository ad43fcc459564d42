// SPDX-License-Identifier: GPL-2.0

//! What a run has done: its last steps for a failure's report, and how often each thing happened.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;

const LINES_KEPT: usize = 60;

pub struct Journal {
    lines: VecDeque<String>,
    most: usize,
}

impl Journal {
    /// A replay keeps all its steps.
    pub fn new() -> Self {
        Self {
            lines: VecDeque::new(),
            most: std::env::var_os("VSAS_SEED").map_or(LINES_KEPT, |_| usize::MAX),
        }
    }

    pub fn add(&mut self, line: String) {
        if self.lines.len() == self.most {
            self.lines.pop_front();
        }
        self.lines.push_back(line);
    }
}

impl fmt::Display for Journal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.lines.iter().try_for_each(|line| writeln!(f, "{line}"))
    }
}

#[derive(Default)]
pub struct Tally(BTreeMap<String, u64>);

impl Tally {
    pub fn add(&mut self, kind: &str, count: u64) {
        match self.0.get_mut(kind) {
            Some(sum) => *sum += count,
            None if count == 0 => {}
            None => drop(self.0.insert(kind.into(), count)),
        }
    }

    pub fn add_all(&mut self, other: Self) {
        for (kind, count) in other.0 {
            self.add(&kind, count);
        }
    }

    pub fn has(&self, kind: &str) -> bool {
        self.0.contains_key(kind)
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rows = self.0.iter();
        rows.try_for_each(|(kind, count)| writeln!(f, "{count:>10} {kind}"))
    }
}

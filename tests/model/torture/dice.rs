// SPDX-License-Identifier: GPL-2.0

//! A round's random choices.

use std::cell::Cell;

use vsas_model::fault::random::Random;

pub struct Dice(Cell<Random>);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(Cell::new(Random::new(seed)))
    }

    pub fn below(&self, limit: u64) -> u64 {
        let mut random = self.0.get();
        let number = random.below(limit);
        self.0.set(random);
        number
    }

    pub fn one_in(&self, odds: u64) -> bool {
        self.below(odds) == 0
    }

    pub fn pick<T: Copy>(&self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize]
    }

    pub fn any<T: Copy>(&self, choices: impl Iterator<Item = T>) -> Option<T> {
        let choices: Vec<T> = choices.collect();
        (!choices.is_empty()).then(|| self.pick(&choices))
    }

    /// Each row of `table` is as likely as its weight says.
    pub fn weighted<T: Copy>(&self, table: &[(&'static str, u64, T)]) -> (&'static str, T) {
        let mut number = self.below(table.iter().map(|row| row.1).sum());
        for &(name, weight, choice) in table {
            match number.checked_sub(weight) {
                Some(rest) => number = rest,
                None => return (name, choice),
            }
        }
        unreachable!("the number is below the sum");
    }

    /// Replaces each `{a|b|c}` with one of its words.
    pub fn fill(&self, template: &str) -> String {
        let mut parts = template.split(['{', '}']);
        let mut text = String::new();
        while let Some(plain) = parts.next() {
            text += plain;
            text.extend(parts.next().and_then(|words| self.any(words.split('|'))));
        }
        text
    }
}

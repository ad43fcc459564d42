// SPDX-License-Identifier: GPL-2.0

//! One run of the user's command under some rules, and of its check.

use std::time::Duration;

use super::command::Outcome;
use super::text::{field, quote};

pub struct Trial {
    pub run: Outcome,
    /// The check runs only after a command that claims success.
    pub check: Option<Outcome>,
    /// How often each of the rules fired.
    pub hits: Vec<u64>,
}

impl Trial {
    /// Whether the command and the check both passed.
    pub fn has_passed(&self) -> bool {
        self.run.has_passed() && self.check.as_ref().is_none_or(Outcome::has_passed)
    }

    /// Whether the command hung, or claimed a success that the check denies.
    pub fn has_misbehaved(&self) -> bool {
        self.run.has_timed_out() || self.run.has_passed() && !self.has_passed()
    }

    /// Of the check if that ran, and else of the command.
    pub fn last_outcome(&self) -> &Outcome {
        self.check.as_ref().unwrap_or(&self.run)
    }

    pub fn time(&self) -> Duration {
        self.run.time + self.check.as_ref().map_or(Duration::ZERO, |it| it.time)
    }

    /// Such as "the check exited with status 1".
    pub fn ending(&self) -> String {
        let subject = self.check.as_ref().map_or("command", |_| "check");
        format!("the {subject} {}", self.last_outcome().ending)
    }

    /// How each ended, and what each printed.
    pub fn describe(&self) -> String {
        let part = |label, it: &Outcome| field(label, &it.ending.to_string()) + &quote(&it.output);
        let check = self.check.as_ref().map(|check| part("Check", check));
        part("Command", &self.run) + &check.unwrap_or_default()
    }
}

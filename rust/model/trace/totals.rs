// SPDX-License-Identifier: GPL-2.0

//! Counts of all that was recorded, whether or not it was kept.

use core::fmt;

use super::text::{BadKey, Words};
use super::{Event, Mark, Note, Record};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    pub commands: u64,
    /// Commands that waited in the task set.
    pub waits: u64,
    pub frames: u64,
    pub lost: u64,
    pub damaged: u64,
    pub resent: u64,
    pub lost_primitives: u64,
    pub faults: u64,
    pub failed_checks: u64,
}

impl Totals {
    pub fn count(&mut self, record: &Record) {
        let is_lost = u64::from(record.mark == Mark::Lost);
        match &record.event {
            Event::Frame(frame) => {
                self.commands += u64::from(record.starts_command());
                self.frames += 1;
                self.lost += is_lost;
                self.damaged += u64::from(record.mark == Mark::Damaged);
                self.resent += u64::from(frame.resent);
            }
            Event::Primitive(_) => self.lost_primitives += is_lost,
            Event::Note(note) => self.waits += u64::from(*note == Note::TaskWaiting),
            Event::Fault(_) => self.faults += 1,
            Event::Check(_) | Event::Gap(_) => {}
        }
        self.failed_checks += u64::from(record.is_failed_check());
    }

    pub fn add(&mut self, other: Self) {
        for ((_, count), (_, more)) in self.fields().into_iter().zip(other.named()) {
            *count = count.saturating_add(more);
        }
    }

    fn fields(&mut self) -> [(&'static str, &mut u64); 9] {
        [
            ("commands", &mut self.commands),
            ("waits", &mut self.waits),
            ("frames", &mut self.frames),
            ("lost", &mut self.lost),
            ("damaged", &mut self.damaged),
            ("resent", &mut self.resent),
            ("lost_primitives", &mut self.lost_primitives),
            ("faults", &mut self.faults),
            ("failed_checks", &mut self.failed_checks),
        ]
    }

    /// Each count with its key.
    pub fn named(mut self) -> [(&'static str, u64); 9] {
        self.fields().map(|(key, count)| (key, *count))
    }

    pub(super) fn parse(words: Words<'_>) -> Result<Self, BadKey> {
        let mut totals = Self::default();
        for (key, count) in totals.fields() {
            *count = words.number(key)?;
        }
        Ok(totals)
    }
}

/// Each `key=count`, after a space.
impl fmt::Display for Totals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut counts = self.named().into_iter();
        counts.try_for_each(|(key, count)| write!(f, " {key}={count}"))
    }
}

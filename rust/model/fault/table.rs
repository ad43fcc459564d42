// SPDX-License-Identifier: GPL-2.0

//! A device's rules, with their hit counts.

use core::fmt;
use core::sync::atomic::{AtomicI64, AtomicU32, Ordering::Relaxed};

use super::armed::Armed;
use super::ber::Gaps;
use super::conflict::Conflict;
use super::parse::{self, Problem, RuleError, Statement};
use super::rule::{Action, Blocks, FlipField, Rule, Site, Subject};
use crate::model::platform::{Lock, LockClass, NoMemory, Platform, Vector};
use crate::model::settings::Protocol;

pub const MAX_RULES: usize = 256;

pub(super) struct Entry {
    pub(super) rule: Rule,
    matches: u64,
    pub(super) hits: u64,
    /// It is about ACKs and NAKs, and the link has none.
    is_dormant: bool,
}

impl Entry {
    pub(super) fn can_fire(&self) -> bool {
        !self.is_dormant && !self.rule.schedule.is_spent(self.hits)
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

pub(super) struct Table<P: Platform> {
    pub(super) entries: P::Vec<Entry>,
    /// Changes with each `clear`, which gives old indices a new meaning.
    pub(super) generation: u64,
    /// The index of the `ber` rule, and its random sequence.
    pub(super) ber: Option<(usize, Gaps)>,
}

/// Written for each frame under `ber`, so it has a cache line to itself.
#[repr(align(64))]
pub(super) struct Countdown(pub(super) AtomicI64);

pub struct Faults<P: Platform> {
    armed: AtomicU32,
    pub(super) table: P::Lock<Table<P>>,
    /// One for all queues, so that a seed gives the same errors whichever CPU submits.
    pub(super) good_bits: Countdown,
}

impl<P: Platform> Faults<P> {
    pub fn new() -> Result<Self, NoMemory> {
        let table = Table {
            entries: Vector::new(),
            generation: 0,
            ber: None,
        };
        Ok(Self {
            armed: AtomicU32::new(0),
            table: Lock::new(table, LockClass::Rules)?,
            good_bits: Countdown(AtomicI64::new(0)),
        })
    }

    #[inline]
    pub(super) fn armed(&self) -> Armed {
        Armed(self.armed.load(Relaxed))
    }

    pub(super) fn rearm(&self, table: &Table<P>) {
        let live = table.entries.iter().filter(|entry| entry.can_fire());
        self.armed.store(
            live.fold(0, |armed, entry| armed | Armed::of(entry.rule.action).0),
            Relaxed,
        );
    }

    /// Carries out all lines of `text`, or none. Calls must not overlap.
    ///
    /// `flip_at_rest` damages a run of blocks for `flip at=media`. Only its failure can
    /// leave something behind: the damage that it had already done.
    pub fn store<'a>(
        &self,
        text: &'a [u8],
        subject: Subject,
        mut flip_at_rest: impl FnMut(Blocks, FlipField) -> Result<(), Problem>,
    ) -> Result<(), RuleError<'a>> {
        self.make_room(text, subject)?;
        for line in parse::lines(text, None).flatten() {
            if let Statement::Add(Rule {
                action:
                    Action::Flip {
                        at: Site::Media,
                        field,
                    },
                lba: Some(run),
                ..
            }) = line.statement
            {
                let run = Blocks {
                    last: run.last.min(subject.blocks.saturating_sub(1)),
                    ..run
                };
                flip_at_rest(run, field).map_err(|problem| line.error(problem))?;
            }
        }
        let mut table = self.table.lock();
        for line in parse::lines(text, None).flatten() {
            self.apply(&mut table, line.statement)
                .map_err(|NoMemory| line.error(Problem::NoMemory))?;
        }
        self.rearm(&table);
        Ok(())
    }

    /// Checks every line, and reserves the memory that applying them takes.
    fn make_room<'a>(&self, text: &'a [u8], subject: Subject) -> Result<(), RuleError<'a>> {
        let mut table = self.table.lock();
        let (mut rules, mut has_ber) = (table.entries.len(), table.ber.is_some());
        for line in parse::lines(text, Some(subject)) {
            let line = line?;
            match line.statement {
                Statement::Clear => (rules, has_ber) = (0, false),
                Statement::Add(Rule {
                    action: Action::Ber { .. },
                    ..
                }) if has_ber => {}
                Statement::Add(_) if rules == MAX_RULES => {
                    return Err(line.error(Problem::TooManyRules))
                }
                Statement::Add(rule) => {
                    rules += 1;
                    has_ber |= matches!(rule.action, Action::Ber { .. });
                    let more = rules.saturating_sub(table.entries.len());
                    table
                        .entries
                        .reserve(more)
                        .map_err(|NoMemory| line.error(Problem::NoMemory))?;
                }
            }
        }
        Ok(())
    }

    fn apply(&self, table: &mut Table<P>, statement: Statement) -> Result<(), NoMemory> {
        let Statement::Add(rule) = statement else {
            table.entries.truncate(0);
            table.generation += 1;
            table.ber = None;
            return Ok(());
        };
        let acted_at_once = matches!(
            rule.action,
            Action::Flip {
                at: Site::Media,
                ..
            }
        );
        let entry = Entry {
            rule,
            matches: 0,
            hits: acted_at_once.into(),
            is_dormant: false,
        };
        let Action::Ber { rate, seed } = rule.action else {
            return table.entries.push(entry);
        };
        // A link has one error rate, so a new `ber` takes the old one's place.
        let index = table.ber.map_or(table.entries.len(), |(index, _)| index);
        match table.entries.get_mut(index) {
            Some(old) => *old = entry,
            None => table.entries.push(entry)?,
        }
        let mut gaps = Gaps::new(rate, seed);
        self.good_bits.0.store(gaps.draw(), Relaxed);
        table.ber = Some((index, gaps));
        Ok(())
    }

    /// Fits the rules to attributes that may have changed, and logs those that no longer work.
    pub fn review(&self, device: &[u8], subject: Subject) {
        let mut table = self.table.lock();
        for entry in table.entries.iter_mut() {
            entry.is_dormant = subject.protocol == Protocol::Fcp
                && matches!(entry.rule.action, Action::DropAck | Action::DropNak);
            let (rule, device) = (entry.rule, device.escape_ascii());
            let conflict = rule.conflict_with(&subject);
            if let (Some(Conflict { word, reason }), false) =
                (conflict, rule.schedule.is_spent(entry.hits))
            {
                P::log(format_args!(
                    "{device}: the rule \"{rule}\" no longer fits: \"{word}\" {reason}"
                ));
            }
        }
        self.rearm(&table);
    }

    /// The hit count is a comment, so the listing can be written back.
    pub fn show(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        let table = self.table.lock();
        let mut entries = table.entries.iter();
        entries.try_for_each(|entry| writeln!(out, "{} # hits={}", entry.rule, entry.hits))
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A device's rules, with their hit counts.

use core::fmt;
use core::sync::atomic::{AtomicI64, AtomicU32, Ordering::Relaxed};

use super::ber::Gaps;
use super::parse::{self, Problem, RuleError, Statement};
use super::rule::{Action, Blocks, FlipField, Rule, Site, Subject};
use crate::model::platform::{Lock, LockClass, NoMemory, Platform, Vector};
use crate::model::settings::Protocol;

pub const MAX_RULES: usize = 256;

/// The places where live rules wait, so that all other places take no lock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Armed(u32);

impl Armed {
    pub(super) const FRAME: Self = Self(1 << 0);
    pub(super) const PRIMITIVE: Self = Self(1 << 1);
    pub(super) const BER: Self = Self(1 << 2);
    pub(super) const LINK: Self = Self(Self::FRAME.0 | Self::PRIMITIVE.0 | Self::BER.0);
    pub(super) const HANG: Self = Self(1 << 3);
    /// Rules that move, lose or fail blocks.
    pub(super) const PLACEMENT: Self = Self(1 << 4);

    pub(super) const AT_MEDIUM: Self = Self(
        Self::PLACEMENT.0
            | Self::flip(Site::Target).0
            | Self::flip(Site::Cache).0
            | Self::flip(Site::Backend).0,
    );

    pub(super) const fn flip(site: Site) -> Self {
        Self(1 << (8 + site as u32))
    }

    pub(super) fn of(action: Action) -> Self {
        match action {
            Action::Drop
            | Action::Corrupt(_)
            | Action::DropAck
            | Action::DropNak
            | Action::PowerCut => Self::FRAME,
            Action::DropPrimitive(_) => Self::PRIMITIVE,
            Action::Ber { .. } => Self::BER,
            Action::Hang => Self::HANG,
            Action::Flip { at, .. } => Self::flip(at),
            Action::Misdirect { .. }
            | Action::LoseWrite
            | Action::MediumError
            | Action::WrongBuffer { .. } => Self::PLACEMENT,
        }
    }

    #[inline]
    pub(super) fn has(self, any_of: Self) -> bool {
        self.0 & any_of.0 != 0
    }

    #[inline]
    pub(super) fn is_empty(self) -> bool {
        self.0 == 0
    }
}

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
            let misfit = rule.misfit(&subject);
            if let (Some((word, reason)), false) = (misfit, rule.schedule.is_spent(entry.hits)) {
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

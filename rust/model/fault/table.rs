// SPDX-License-Identifier: GPL-2.0

//! A device's rules, with their hit counts.
//!
//! Commands take the table's lock where Linux forbids sleeping. So its holder allocates
//! nothing, frees nothing, formats nothing and takes no other lock.

use core::fmt;
use core::mem;
use core::sync::atomic::{AtomicI64, AtomicU32, Ordering::Relaxed};

use super::armed::Armed;
use super::bad_blocks::BadBlocks;
use super::chain::{Chain, RuleNames};
use super::conflict::Conflict;
use super::entry::Entry;
use super::match_log::MatchLog;
use super::name::RuleName;
use super::parse::{self, Problem, RuleError, Statement};
use super::random::Random;
use super::rule::{Action, Rule, RuleDevice, MAX_RULES};
use crate::model::invariant;
use crate::model::platform::{Lock, LockClass, NoMemory, Platform, Vector};
use crate::model::settings::{Owner, Protocol};
use crate::model::text::Escaped;

pub(super) struct Table<P: Platform> {
    pub(super) entries: P::Vec<Entry<P>>,
    /// Changes with each `clear`, which gives old indices a new meaning.
    pub(super) generation: u64,
    /// Changes with each write.
    revision: u64,
    /// The index of the `ber` rule.
    pub(super) ber: Option<usize>,
    /// The device's `seed` attribute.
    seed: u64,
    pub(super) log: Option<MatchLog<P>>,
}

impl<P: Platform> Table<P> {
    pub(super) fn ber_entry(&mut self) -> Option<&mut Entry<P>> {
        self.entries.get_mut(self.ber?)
    }

    /// Starts the sequences for `chance` of the entries from `first` on.
    fn restart_chances(&mut self, first: usize) {
        for (index, entry) in self.entries.iter_mut().enumerate().skip(first) {
            if entry.rule.schedule.chance.is_some() {
                entry.random = Random::stream(self.seed, index as u64);
            }
        }
    }
}

fn is_in(places: Armed, rule: &Rule) -> bool {
    Armed::of(rule.action).has(places)
}

/// What a write does to the table, with all the memory that this takes.
pub(super) struct Update<P: Platform> {
    /// Of the table that it was made for.
    revision: u64,
    /// The places whose rules go.
    cleared: Armed,
    /// How many of the table's entries stay.
    kept: usize,
    /// The entries that follow those. It has room for those as well.
    added: P::Vec<Entry<P>>,
    has_ber: bool,
    /// A link has one error rate, so the last `ber` of a write takes the place of any other.
    new_ber: Option<(Rule, Chain<P>)>,
}

impl<P: Platform> Update<P> {
    fn clearing(table: &Table<P>, cleared: Armed) -> Self {
        let stays = |entry: &&Entry<P>| !is_in(cleared, &entry.rule);
        Self {
            revision: table.revision,
            cleared,
            kept: table.entries.iter().filter(stays).count(),
            added: Vector::new(),
            has_ber: table.ber.is_some() && !cleared.has(Armed::BER),
            new_ber: None,
        }
    }

    fn add(&mut self, rule: Rule, names: &RuleNames<P>) -> Result<(), Problem> {
        let no_memory = |NoMemory| Problem::NoMemory;
        if let Action::Ber { .. } = rule.action {
            self.new_ber = Some((rule, Chain::new(&rule, names).map_err(no_memory)?));
            if mem::replace(&mut self.has_ber, true) {
                return Ok(());
            }
        }
        if self.kept + self.added.len() == MAX_RULES {
            return Err(Problem::TooManyRules);
        }
        P::may_take(0).map_err(no_memory)?;
        self.added.reserve(self.kept + 1).map_err(no_memory)?;
        let entry = Entry::new(rule, names).map_err(no_memory)?;
        self.added.push(entry).map_err(no_memory)
    }

    /// Leaves what the table has lost in `self`, to be freed when the lock is released.
    fn exchange_entries(&mut self, entries: &mut P::Vec<Entry<P>>) {
        if self.kept == entries.len() && self.added.is_empty() {
            return;
        }
        // A vector gives up its items only from the end, so those that stay go there.
        let mut end = entries.len();
        for index in (0..end).rev() {
            if !is_in(self.cleared, &entries[index].rule) {
                end -= 1;
                entries.swap(index, end);
            }
        }
        self.added.reverse();
        for entry in core::iter::from_fn(|| entries.pop()).take(self.kept) {
            if self.added.push(entry).is_err() {
                invariant::broken("no room was reserved for a rule");
            }
        }
        self.added.reverse();
        mem::swap(entries, &mut self.added);
    }
}

/// Written for each frame under `ber`, so it has a cache line to itself.
#[repr(align(64))]
pub(super) struct Countdown(pub(super) AtomicI64);

pub struct Faults<P: Platform> {
    armed: AtomicU32,
    pub(super) table: P::SpinLock<Table<P>>,
    /// One for all queues, so that a seed gives the same errors whichever CPU submits.
    pub(super) good_bits: Countdown,
    /// The number of the next command in the log of matches.
    pub(super) logged_commands: AtomicU32,
    /// For a device that is on no host.
    pub(super) own_names: RuleNames<P>,
}

impl<P: Platform> Faults<P> {
    pub fn new() -> Result<Self, NoMemory> {
        let table = Table {
            entries: Vector::new(),
            generation: 0,
            revision: 0,
            ber: None,
            seed: 0,
            log: None,
        };
        Ok(Self {
            armed: AtomicU32::new(0),
            table: Lock::new(table, LockClass::Rules)?,
            good_bits: Countdown(AtomicI64::new(0)),
            logged_commands: AtomicU32::new(0),
            own_names: RuleNames::new()?,
        })
    }

    #[inline]
    pub(super) fn armed(&self) -> Armed {
        Armed(self.armed.load(Relaxed))
    }

    /// Whether a live rule belongs to `owner`. Takes no lock.
    #[inline]
    pub fn is_armed_for(&self, owner: Owner) -> bool {
        self.armed().has(Armed::owned_by(owner))
    }

    /// Comes after an event has met all rules, so that one which it wakes starts with the next.
    pub(super) fn rearm(&self, table: &Table<P>) {
        let mut armed = u32::from(table.log.is_some()) * Armed::LOGGED.0;
        for entry in table.entries.iter() {
            if entry.hits > 0 {
                entry.chain.announce_firing();
            }
            if entry.is_live() {
                armed |= Armed::of(entry.rule.action).0;
            }
        }
        self.armed.store(armed, Relaxed);
    }

    /// How many bytes each of `phys` can send before the next bit error.
    #[inline]
    pub(super) fn bytes_before_error(&self, phys: usize) -> usize {
        let bits = usize::try_from(self.good_bits.0.load(Relaxed)).unwrap_or(0);
        bits.checked_div(8 * phys).unwrap_or(0)
    }

    /// Whether it has a rule, live or spent, that belongs to `owner`.
    pub fn has_rule_of(&self, owner: Owner) -> bool {
        let table = self.table.lock();
        let mut rules = table.entries.iter().map(|entry| &entry.rule);
        rules.any(|rule| is_in(Armed::owned_by(owner), rule))
    }

    /// How many rules of `places` have this name.
    pub(super) fn rules_named(&self, name: RuleName, places: Armed) -> usize {
        let table = self.table.lock();
        let rules = table.entries.iter().map(|entry| &entry.rule);
        let named = rules.filter(|rule| rule.name == Some(name) && is_in(places, rule));
        named.count()
    }

    /// Works out what the lines of `text` do to the rules of `places`.
    pub(super) fn prepare<'a>(
        &self,
        text: &'a [u8],
        subject: RuleDevice,
        places: Armed,
        names: &RuleNames<P>,
    ) -> Result<Update<P>, RuleError<'a>> {
        let clearing = |cleared| Update::clearing(&self.table.lock(), cleared);
        let mut update = clearing(Armed::default());
        for line in parse::lines(text, Some(subject)) {
            let line = line?;
            let result = match line.statement {
                Statement::Add(rule) if is_in(places, &rule) => update.add(rule, names),
                Statement::Add(_) => Ok(()),
                Statement::Clear => {
                    update = clearing(places);
                    let reserved = update.added.reserve(update.kept);
                    reserved.map_err(|NoMemory| Problem::NoMemory)
                }
            };
            result.map_err(|problem| line.error(problem))?;
            P::relax();
        }
        Ok(update)
    }

    /// Returns false, and changes nothing, if the table has changed since [`Self::prepare`].
    pub(super) fn apply(&self, update: &mut Update<P>) -> bool {
        let mut table = self.table.lock();
        if table.revision != update.revision {
            return false;
        }
        table.revision += 1;
        update.exchange_entries(&mut table.entries);
        table.generation += u64::from(!update.cleared.is_empty());
        if let (Some(log), false) = (&mut table.log, update.cleared.is_empty()) {
            log.clear();
        }
        let is_ber = |entry: &Entry<P>| is_in(Armed::BER, &entry.rule);
        table.ber = table.entries.iter().position(is_ber);
        table.restart_chances(update.kept);
        if let (Some((rule, chain)), Some(entry)) = (&mut update.new_ber, table.ber_entry()) {
            (entry.rule, entry.hits) = (*rule, 0);
            mem::swap(&mut entry.chain, chain);
            self.restart_bit_errors(&mut table);
        }
        self.rearm(&table);
        true
    }

    /// Takes the device's `seed`, and starts the random sequences that follow it afresh.
    pub fn reseed(&self, seed: u64) {
        let mut table = self.table.lock();
        let old_seed = mem::replace(&mut table.seed, seed);
        table.restart_chances(0);
        // Bit errors go on through a power cycle on a device that has no seed.
        let follows =
            |entry: &mut Entry<P>| matches!(entry.rule.action, Action::Ber { seed: 0, .. });
        if (old_seed, seed) != (0, 0) && table.ber_entry().is_some_and(follows) {
            self.restart_bit_errors(&mut table);
        }
    }

    fn restart_bit_errors(&self, table: &mut Table<P>) {
        let device_seed = table.seed;
        let Some(entry) = table.ber_entry() else {
            return;
        };
        if let Action::Ber { seed, .. } = entry.rule.action {
            entry.random = Random::new(if seed == 0 { device_seed } else { seed });
            self.draw_next_bit_error(entry);
        }
    }

    pub(super) fn draw_next_bit_error(&self, entry: &mut Entry<P>) {
        if let Action::Ber { rate, .. } = entry.rule.action {
            let gap = rate.draw_gap(&mut entry.random);
            self.good_bits.0.store(gap, Relaxed);
        }
    }

    /// What `copy` takes from each entry, with the lock released in between. A `clear` ends it.
    fn copies<'a, T>(&'a self, copy: impl Fn(&Entry<P>) -> T + 'a) -> impl Iterator<Item = T> + 'a {
        let mut generation = None;
        (0..MAX_RULES).map_while(move |index| {
            let table = self.table.lock();
            let is_same = *generation.get_or_insert(table.generation) == table.generation;
            table.entries.get(index).filter(|_| is_same).map(&copy)
        })
    }

    /// Fits the rules to attributes that may have changed, and logs those that no longer work.
    pub fn check_against(&self, device: &[u8], subject: RuleDevice) {
        {
            let mut table = self.table.lock();
            for entry in table.entries.iter_mut() {
                entry.is_dormant = subject.protocol == Protocol::Fcp
                    && matches!(entry.rule.action, Action::DropAck | Action::DropNak);
            }
            self.rearm(&table);
        }
        let unspent = self.copies(|entry| (!entry.is_spent()).then_some(entry.rule));
        for rule in unspent.flatten() {
            if let Some(Conflict { word, reason }) = rule.conflict_with(&subject) {
                let device = Escaped(device);
                P::log(format_args!(
                    "{device}: the rule \"{rule}\" no longer fits: \"{word}\" {reason}"
                ));
            }
        }
    }

    /// The hit count is a comment, so the listing can be written back.
    pub(super) fn show_places(&self, places: Armed, out: &mut dyn fmt::Write) -> fmt::Result {
        let lines = self.copies(|entry| {
            let healed = entry.bad_blocks.as_ref().map_or(0, BadBlocks::healed);
            (entry.rule, entry.hits, healed)
        });
        let mut lines = lines.filter(|(rule, ..)| is_in(places, rule));
        lines.try_for_each(|(rule, hits, healed)| match healed {
            0 => writeln!(out, "{rule} # hits={hits}"),
            _ => writeln!(out, "{rule} # hits={hits} healed={healed}"),
        })
    }
}

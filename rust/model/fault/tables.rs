// SPDX-License-Identifier: GPL-2.0

//! The rules that a device's commands meet. Those about the link are kept by the device that has
//! the port, and those about the medium by the device that made the unit. A device that stands
//! alone is both, and has all its rules in one table.

use core::sync::atomic::Ordering::Relaxed;
use core::{fmt, mem, ptr};

use super::armed::Armed;
use super::match_log::{MatchLog, Series, MATCH_LOG_VERSION};
use super::parse::{self, Problem, RuleError, Statement};
use super::rule::{Blocks, FlipField, Rule, RuleDevice};
use super::table::Update;
use super::{Faults, RuleNames};
use crate::model::platform::{Lock, NoMemory, Platform};
use crate::model::settings::Owner;

pub(super) const OWNERS: [Owner; 3] = [Owner::Device, Owner::Link, Owner::Unit];

pub struct RuleTables<'a, P: Platform> {
    pub device: &'a Faults<P>,
    pub link: &'a Faults<P>,
    pub unit: &'a Faults<P>,
    /// Whether an expander's rules wait on the way as well.
    pub has_shared_cable_rules: bool,
}

impl<P: Platform> Clone for RuleTables<'_, P> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P: Platform> Copy for RuleTables<'_, P> {}

impl<'a, P: Platform> RuleTables<'a, P> {
    /// Of a device that stands alone.
    #[inline]
    pub fn single(faults: &'a Faults<P>) -> Self {
        Self {
            device: faults,
            link: faults,
            unit: faults,
            has_shared_cable_rules: false,
        }
    }

    #[inline]
    pub(super) fn of(self, owner: Owner) -> &'a Faults<P> {
        match owner {
            Owner::Device => self.device,
            Owner::Link => self.link,
            Owner::Unit => self.unit,
        }
    }

    #[inline]
    pub(super) fn armed(self) -> Armed {
        let of = |owner| self.of(owner).armed().0 & Armed::owned_by(owner).0;
        let shared = u32::from(self.has_shared_cable_rules) * Armed::SHARED_CABLE.0;
        Armed(of(Owner::Device) | of(Owner::Link) | of(Owner::Unit) | shared)
    }

    /// Each table once, with the places for which this device uses it.
    fn distinct(self) -> impl Iterator<Item = (&'a Faults<P>, Armed)> {
        OWNERS.into_iter().filter_map(move |owner| {
            let table = self.of(owner);
            let sharers = OWNERS.into_iter().filter(|&it| ptr::eq(self.of(it), table));
            let places = sharers.clone().map(|it| Armed::owned_by(it).0).sum();
            (sharers.take(1).eq([owner])).then_some((table, Armed(places)))
        })
    }

    /// Carries out all lines of `text`, or none.
    ///
    /// `flip_at_rest` damages a run of blocks for `flip at=media`. Only its failure can
    /// leave something behind: the damage that it had already done.
    pub fn store<'t>(
        self,
        text: &'t [u8],
        subject: RuleDevice,
        host_names: Option<&RuleNames<P>>,
        mut flip_at_rest: impl FnMut(&Rule, Blocks, FlipField) -> Result<(), Problem>,
    ) -> Result<(), RuleError<'t>> {
        let names = host_names.unwrap_or(&self.device.own_names);
        let has_wakers = names.check(text, |name| {
            let tables = self.distinct();
            tables
                .map(|(table, places)| table.rules_named(name, places))
                .sum()
        });
        let mut updates: [Option<Update<P>>; OWNERS.len()] = [const { None }; OWNERS.len()];
        for (update, (table, places)) in updates.iter_mut().zip(self.distinct()) {
            *update = Some(table.prepare(text, subject, places, names)?);
        }
        // A line that is wrong in itself may be the one with the name.
        has_wakers?;
        for line in parse::lines(text, None).flatten() {
            let Statement::Add(rule) = line.statement else {
                continue;
            };
            if let Some((run, field)) = rule.flip_at_rest() {
                let run = Blocks {
                    last: run.last.min(subject.blocks.saturating_sub(1)),
                    ..run
                };
                flip_at_rest(&rule, run, field).map_err(|problem| line.error(problem))?;
            }
        }
        for (update, (table, places)) in updates.iter_mut().flatten().zip(self.distinct()) {
            // Another device that shares the table may have written to it meanwhile.
            while !table.apply(update) {
                *update = table.prepare(text, subject, places, names)?;
            }
        }
        Ok(())
    }

    /// Starts the log of matches afresh, or frees it.
    pub fn log_matches(self, is_on: bool) -> Result<(), NoMemory> {
        self.device.logged_commands.store(0, Relaxed);
        for (faults, _) in self.distinct() {
            // The old log is freed after the lock is released.
            let mut log = is_on.then(MatchLog::new).transpose()?;
            let mut table = faults.table.lock();
            mem::swap(&mut table.log, &mut log);
            faults.rearm(&table);
        }
        Ok(())
    }

    pub fn show_matches(self, out: &mut dyn fmt::Write) -> fmt::Result {
        let dropped = |faults: &Faults<P>| Some(faults.table.lock().log.as_ref()?.dropped);
        let dropped: u64 = self.distinct().filter_map(|it| dropped(it.0)).sum();
        writeln!(out, "# vsas matches {MATCH_LOG_VERSION} dropped={dropped}")?;
        for (faults, _) in self.distinct() {
            let copy = |index| {
                let table = faults.table.lock();
                let entry = *table.log.as_ref()?.entries.get::<usize>(index)?;
                let rule = match entry.series {
                    Series::Rule(index) => Some(table.entries.get(usize::from(index))?.rule),
                    _ => None,
                };
                Some((entry, rule))
            };
            for (entry, rule) in (0..).map_while(copy) {
                entry.show(rule, out)?;
                P::relax();
            }
        }
        Ok(())
    }

    pub fn show(self, out: &mut dyn fmt::Write) -> fmt::Result {
        self.distinct()
            .try_for_each(|(table, places)| table.show_places(places, out))
    }
}

// SPDX-License-Identifier: GPL-2.0

//! Fires a device's rules during one command. What a rule then does is in the file for
//! its place: `link`, `command` or `medium`.

use core::sync::atomic::Ordering::Relaxed;

use super::armed::Armed;
use super::entry::Entry;
use super::match_log::{Finding, MatchLog, Series};
use super::medium::BlockMatches;
use super::rule::{Action, Blocks, Rule};
use super::{Access, Faults, RuleTables};
use crate::model::link::jammer::Jammer;
use crate::model::link::Side;
use crate::model::platform::{Lock, Platform};
use crate::model::settings::Owner;
use crate::model::stats::{Counter, Counters};
use crate::model::trace::Tracer;

pub struct Injector<'a, P: Platform> {
    pub(super) tables: RuleTables<'a, P>,
    pub(super) counters: &'a Counters,
    pub(super) armed: Armed,
    pub(super) access: Access,
    /// Its number in the log of matches, if that is on.
    command: u32,
    /// Stands in for the rules about the link.
    pub(super) other_jammer: Option<&'a dyn Jammer>,
    /// Without it, no rule about blocks fires.
    pub(super) block_matches: Option<&'a BlockMatches>,
    tracer: Tracer<'a>,
}

impl<'a, P: Platform> Injector<'a, P> {
    /// For the rules about the link and about whole commands.
    pub fn new(
        faults: &'a Faults<P>,
        counters: &'a Counters,
        other_jammer: Option<&'a dyn Jammer>,
        access: impl FnOnce() -> Access,
    ) -> Self {
        let tables = RuleTables::single(faults);
        Self::for_command(tables, None, counters, other_jammer, access)
    }

    /// `access` is called only if a rule is live.
    #[inline(always)]
    pub fn for_command(
        tables: RuleTables<'a, P>,
        block_matches: Option<&'a BlockMatches>,
        counters: &'a Counters,
        other_jammer: Option<&'a dyn Jammer>,
        access: impl FnOnce() -> Access,
    ) -> Self {
        let (mut armed, mut selected_by) = (tables.armed(), Access::default());
        if !armed.is_empty() {
            block_matches.inspect(|matches| matches.clear());
            selected_by = access();
            armed = tables.reach(armed, &selected_by).armed;
        }
        Self {
            tables,
            counters,
            armed,
            access: selected_by,
            command: match armed.has(Armed::LOGGED) {
                true => tables.device.logged_commands.fetch_add(1, Relaxed),
                false => 0,
            },
            other_jammer,
            block_matches,
            tracer: Tracer::default(),
        }
    }

    /// Has each hit recorded.
    #[inline(always)]
    pub fn traced_by(self, tracer: Tracer<'a>) -> Self {
        Self { tracer, ..self }
    }

    /// An injector that never fires, for the links behind an array.
    #[inline(never)]
    pub fn disarmed(&self) -> Self {
        Self {
            armed: Armed::default(),
            access: Access::default(),
            other_jammer: None,
            block_matches: None,
            ..*self
        }
    }

    /// The same command, on a cable with the rules of `faults`.
    pub fn on_shared_cable(&self, faults: &'a Faults<P>) -> Self {
        Self::new(faults, self.counters, None, || self.access).traced_by(self.tracer)
    }

    /// Counts and traces a hit. `sender` is that of a frame or primitive that it struck.
    pub(super) fn report_hit(&self, rule: &Rule, sender: Option<Side>, blocks: Option<Blocks>) {
        self.counters.bump(Counter::FaultsFired);
        self.tracer.fault(rule, sender, blocks);
    }

    pub(super) fn log(
        &self,
        log: &mut Option<MatchLog<P>>,
        series: Series,
        fault: Option<Finding>,
    ) {
        if let (Some(log), true) = (log, self.armed.has(Armed::LOGGED)) {
            log.add(self.command, &self.access, series, fault);
        }
    }

    /// Gives the rule with this index a match, if it can fire. Returns whether it has fired.
    pub(super) fn offer(
        &self,
        index: usize,
        entry: &mut Entry<P>,
        log: &mut Option<MatchLog<P>>,
    ) -> bool {
        if !entry.can_fire() {
            return false;
        }
        let fires = entry.take_match();
        self.log(
            log,
            Series::Rule(index as u16),
            fires.then_some(Finding::Hit),
        );
        fires
    }

    /// Offers one event to each rule that selects this command. Returns whether any fired.
    /// An event with a `sender` is on the link, and one without is the command's arrival.
    #[cold]
    pub(super) fn fire_each(
        &self,
        sender: Option<Side>,
        wanted: impl Fn(&Rule) -> bool,
        mut act: impl FnMut(Action),
    ) -> bool {
        let faults = self
            .tables
            .of(sender.map_or(Owner::Device, |_| Owner::Link));
        let table = &mut *faults.table.lock();
        let mut any = false;
        for (index, entry) in table.entries.iter_mut().enumerate() {
            if wanted(&entry.rule)
                && self.access.is_selected_by(&entry.rule)
                && self.offer(index, entry, &mut table.log)
            {
                self.report_hit(&entry.rule, sender, self.access.blocks);
                act(entry.rule.action);
                any = true;
            }
        }
        if any {
            faults.rearm(table);
        }
        any
    }
}

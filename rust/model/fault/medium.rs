// SPDX-License-Identifier: GPL-2.0

//! Faults that strike blocks on their way to or from the medium.

use core::cell::Cell;
use core::ops::Range;

use super::armed::Armed;
use super::rule::{Action, Blocks, CommandClass, FlipField, MediumOp, Rule, Site};
use super::{Injector, MAX_RULES};
use crate::model::platform::{Lock, Platform};
use crate::model::scsi::pi::TUPLE_SIZE;
use crate::model::settings::Owner;
use crate::model::text::Keyword;

/// What becomes of a block on its way to or from the medium.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlockFault {
    /// It is stored at, or fetched from, this other LBA, which may lie past the end.
    Misdirected(u64),
    Lost,
    MediumError,
}

/// One bit for each rule.
#[derive(Default)]
struct RuleSet([Cell<u64>; MAX_RULES / 64]);

impl RuleSet {
    fn contains(&self, index: usize) -> bool {
        self.0
            .get(index / 64)
            .is_some_and(|word| (word.get() >> (index % 64)) & 1 != 0)
    }

    fn insert(&self, index: usize) {
        if let Some(word) = self.0.get(index / 64) {
            word.set(word.get() | (1 << (index % 64)));
        }
    }

    fn clear(&self) {
        self.0.iter().for_each(|word| word.set(0));
    }
}

/// The rules of one table that have met a block of this command.
#[derive(Default)]
struct TableMatches {
    /// The rules that have had their match.
    matched: RuleSet,
    /// Those that fired on it.
    fired: RuleSet,
    /// Of the table whose indices these are.
    generation: Cell<u64>,
}

impl TableMatches {
    fn clear(&self) {
        self.matched.clear();
        self.fired.clear();
    }
}

/// A rule about blocks matches once for each command. A lane keeps this, off the stack.
#[derive(Default)]
pub struct BlockMatches {
    device: TableMatches,
    unit: TableMatches,
}

impl BlockMatches {
    pub(super) fn clear(&self) {
        self.device.clear();
        self.unit.clear();
    }
}

impl<P: Platform> Injector<'_, P> {
    /// Whether [`Self::flip`] can do anything at `site`, so that a fast path may skip it.
    #[inline]
    pub fn flips_at(&self, site: Site) -> bool {
        self.armed.has(Armed::flip(site))
    }

    /// Lets the `flip` rules for `site` damage a block. Each strikes one block of a
    /// command, and again if a retransmission brings that block back.
    #[inline(always)]
    pub fn flip(
        &self,
        site: Site,
        lba: u64,
        data: &mut [u8],
        tuple: Option<&mut [u8; TUPLE_SIZE]>,
    ) {
        if self.flips_at(site) {
            self.flip_armed(site, lba, data, tuple);
        }
    }

    #[cold]
    fn flip_armed(
        &self,
        site: Site,
        lba: u64,
        data: &mut [u8],
        mut tuple: Option<&mut [u8; TUPLE_SIZE]>,
    ) {
        let has_tuple = tuple.is_some();
        let wanted = |action| matches!(action, Action::Flip { at, field } if at == site && (has_tuple || field == FlipField::Data));
        // Two rules for one field must not undo each other.
        let mut flipped = [false; FlipField::ALL.len()];
        let owner = match Armed::flip(site).has(Armed::AT_MEDIUM) {
            true => Owner::Unit,
            false => Owner::Device,
        };
        self.fire_on_block(owner, lba, wanted, |rule| {
            let starts = [self.access.blocks, rule.lba].map(|run| run.map_or(0, |run| run.first));
            if let (Action::Flip { field, .. }, true) =
                (rule.action, lba == starts[0].max(starts[1]))
            {
                if !core::mem::replace(&mut flipped[field as usize], true) {
                    field.flip(data, tuple.as_deref_mut());
                }
            }
        });
    }

    /// Whether the command is a write, whose reading back must not meet its rules again.
    pub fn is_write(&self) -> bool {
        self.access.op == Some(MediumOp::Write)
    }

    /// Whether a live rule waits for any of this command's blocks at the medium.
    pub fn awaits_blocks(&self) -> bool {
        let awaits = |rule: &Rule| match rule.action {
            // An unmap heals as a write does.
            Action::BadUntilRewrite => false,
            action => Armed::of(action).has(Armed::AT_MEDIUM) && self.access.is_selected_by(rule),
        };
        self.armed.has(Armed::AT_MEDIUM) && {
            let table = self.tables.unit.table.lock();
            let mut live = table.entries.iter().filter(|entry| entry.can_fire());
            live.any(|entry| awaits(&entry.rule))
        }
    }

    /// Whether [`Self::block_fault`] and [`Self::wrong_buffer`] can return anything.
    #[inline]
    pub fn has_block_rules(&self) -> bool {
        self.armed.has(Armed::PLACEMENT)
    }

    /// Asked as a block goes to the medium or, for `MediumOp::Read`, comes from it. A rule
    /// that fires covers all of its blocks in the command. A write heals the block that it reaches.
    pub fn block_fault(&self, op: MediumOp, lba: u64) -> Option<BlockFault> {
        if !self.has_block_rules() || self.access.op != Some(op) {
            return None;
        }
        let mut fault = None;
        let mut note = |rule: &Rule| {
            fault = fault.or(Some(match rule.action {
                Action::Misdirect { to } => {
                    BlockFault::Misdirected(same_offset_from(rule, lba, to))
                }
                Action::LoseWrite => BlockFault::Lost,
                _ => BlockFault::MediumError,
            }));
        };
        let is_defect = |action| {
            action == Action::MediumError
                || action == Action::BadUntilRewrite && op == MediumOp::Read
        };
        self.fire_on_block(Owner::Unit, lba, is_defect, &mut note);
        let is_loss = |action| action == Action::LoseWrite && op == MediumOp::Write;
        self.fire_on_block(Owner::Unit, lba, is_loss, &mut note);
        let is_misdirection = |action| matches!(action, Action::Misdirect { .. });
        self.fire_on_block(Owner::Unit, lba, is_misdirection, &mut note);
        match (op, fault) {
            (MediumOp::Write, None) => self.heal(lba..lba.saturating_add(1)),
            (MediumOp::Write, Some(BlockFault::Misdirected(to))) => {
                self.heal(to..to.saturating_add(1))
            }
            _ => {}
        }
        fault
    }

    /// The first of `lbas` that a live `medium_error` rule names, if that rule is for any read.
    /// This is no match, so it uses up no rule.
    pub fn first_unreadable(&self, lbas: Range<u64>) -> Option<u64> {
        let table = self.tables.unit.table.lock();
        let live = table.entries.iter().filter(|entry| entry.can_fire());
        let firsts = live.filter_map(|entry| {
            let rule = &entry.rule;
            let is_for_reads =
                rule.opcode.is_none() && rule.op.is_none_or(|class| class == CommandClass::Read);
            let run = rule.lba.filter(|_| is_for_reads)?;
            match &entry.bad_blocks {
                Some(bad_blocks) => bad_blocks.first_from(lbas.start),
                None => Some(run.first.max(lbas.start))
                    .filter(|&lba| rule.action == Action::MediumError && run.contains(lba)),
            }
        });
        firsts.min().filter(|lba| lbas.contains(lba))
    }

    /// Tells the `until=rewrite` rules that blocks were written, unmapped or formatted.
    pub fn heal(&self, lbas: Range<u64>) {
        let run = Blocks::counted(lbas.start, lbas.end.saturating_sub(lbas.start));
        let Some(run) = run.filter(|_| self.has_block_rules()) else {
            return;
        };
        let mut table = self.tables.unit.table.lock();
        let mut any_spent = false;
        for entry in table.entries.iter_mut().filter(|entry| entry.can_fire()) {
            if let Some(bad_blocks) = &mut entry.bad_blocks {
                bad_blocks.heal(run);
                any_spent |= bad_blocks.are_all_healed();
            }
        }
        if any_spent {
            self.tables.unit.rearm(&table);
        }
    }

    /// The block whose buffer replaces that of the staged block `lba`.
    pub fn wrong_buffer(&self, lba: u64) -> Option<u64> {
        let mut source = None;
        if self.has_block_rules() {
            let wanted = |action| matches!(action, Action::WrongBuffer { .. });
            self.fire_on_block(Owner::Unit, lba, wanted, |rule| {
                if let Action::WrongBuffer { from } = rule.action {
                    source = Some(same_offset_from(rule, lba, from));
                }
            });
        }
        source
    }

    /// The blocks of this command that `rule` changes, when it fires on the block `first`.
    fn struck_blocks(&self, rule: &Rule, first: u64) -> Blocks {
        let last = match (rule.action, self.access.blocks) {
            (Action::Flip { .. } | Action::MediumError | Action::BadUntilRewrite, _)
            | (_, None) => first,
            (_, Some(command)) => rule
                .lba
                .map_or(command.last, |run| run.last.min(command.last)),
        };
        Blocks { first, last }
    }

    #[cold]
    fn fire_on_block(
        &self,
        owner: Owner,
        lba: u64,
        wanted: impl Fn(Action) -> bool,
        mut act: impl FnMut(&Rule),
    ) {
        let Some(matches) = self.block_matches else {
            return;
        };
        let seen = match owner {
            Owner::Unit => &matches.unit,
            _ => &matches.device,
        };
        let faults = self.tables.of(owner);
        let table = &mut *faults.table.lock();
        if seen.generation.replace(table.generation) != table.generation {
            seen.clear();
        }
        let mut any_new = false;
        for (index, entry) in table.entries.iter_mut().enumerate() {
            if !wanted(entry.rule.action)
                || !self.access.has_operation_of(&entry.rule)
                || !entry.covers(lba)
            {
                continue;
            }
            let first_time = !seen.matched.contains(index);
            seen.matched.insert(index);
            if first_time && self.offer(index, entry, &mut table.log) {
                seen.fired.insert(index);
                let blocks = self.struck_blocks(&entry.rule, lba);
                self.report_hit(&entry.rule, None, Some(blocks));
                any_new = true;
            }
            if seen.fired.contains(index) {
                act(&entry.rule);
            }
        }
        if any_new {
            faults.rearm(table);
        }
    }
}

/// The block that lies as far beyond `base` as `lba` lies within the rule's range.
fn same_offset_from(rule: &Rule, lba: u64, base: u64) -> u64 {
    base.saturating_add(rule.lba.map_or(0, |run| lba.saturating_sub(run.first)))
}

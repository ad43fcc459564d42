// SPDX-License-Identifier: GPL-2.0

//! Fires a device's rules during one command.

use core::cell::Cell;
use core::sync::atomic::Ordering::Relaxed;

use super::rule::{Action, Blocks, Damage, FlipField, FrameKind, Op, Rule, Site};
use super::table::{Armed, Faults, MAX_RULES};
use crate::model::bytes::byte;
use crate::model::link::primitive::Primitive;
use crate::model::link::wire::{Fate, Jammer, Label, Verdict, DWORD};
use crate::model::link::Side;
use crate::model::platform::{Lock, Platform};
use crate::model::scsi::block::{BlockCommand, Verb};
use crate::model::scsi::pi::TUPLE_SIZE;
use crate::model::settings::DeviceType;
use crate::model::stats::{Counter, Counters};
use crate::model::text::Keyword;

/// What a command does to the medium, for `op` and `lba` to select by.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Access {
    pub op: Option<Op>,
    pub blocks: Option<Blocks>,
}

impl Access {
    pub fn of(device_type: DeviceType, cdb: &[u8]) -> Self {
        const READ: u8 = 0x08;
        const WRITE: u8 = 0x0a;
        const WRITE_FILEMARKS: u8 = 0x10;
        if device_type == DeviceType::Tape {
            let op = match byte(cdb, 0) {
                READ => Some(Op::Read),
                WRITE | WRITE_FILEMARKS => Some(Op::Write),
                _ => None,
            };
            return Self { op, blocks: None };
        }
        BlockCommand::parse(cdb).map_or_else(Self::default, |command| Self {
            op: Some(match command.verb {
                Verb::Read | Verb::Verify => Op::Read,
                Verb::Write | Verb::WriteAndVerify | Verb::WriteSame => Op::Write,
            }),
            blocks: Blocks::counted(command.lba, command.blocks.into()),
        })
    }
}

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

pub struct Injector<'a, P: Platform> {
    faults: &'a Faults<P>,
    counters: &'a Counters,
    armed: Armed,
    access: Access,
    /// Stands in for the rules about the link.
    other_jammer: Option<&'a dyn Jammer>,
    /// Rules about blocks match once for each command. These have had their match,
    matched: RuleSet,
    /// and these fired on it.
    fired: RuleSet,
    generation: Cell<u64>,
}

impl<'a, P: Platform> Injector<'a, P> {
    /// `access` is called only if a rule is live.
    #[inline]
    pub fn new(
        faults: &'a Faults<P>,
        counters: &'a Counters,
        other_jammer: Option<&'a dyn Jammer>,
        access: impl FnOnce() -> Access,
    ) -> Self {
        let armed = faults.armed();
        Self {
            faults,
            counters,
            armed,
            access: if armed.is_empty() {
                Access::default()
            } else {
                access()
            },
            other_jammer,
            matched: RuleSet::default(),
            fired: RuleSet::default(),
            generation: Cell::new(0),
        }
    }

    /// An injector that never fires, for the links behind an array.
    pub fn disarmed(&self) -> Self {
        Self {
            armed: Armed::default(),
            ..Self::new(self.faults, self.counters, None, Access::default)
        }
    }

    #[inline]
    pub fn jammer(&self) -> Option<&dyn Jammer> {
        self.other_jammer
            .or_else(|| self.armed.has(Armed::LINK).then_some(self as &dyn Jammer))
    }

    /// How many bytes each of `phys` can send before a rule might touch one. The
    /// sender need not show them to the jammer, but owes it [`Self::pass_unseen`].
    #[inline]
    pub fn safe_bytes(&self, phys: usize) -> usize {
        if self.jammer().is_none() {
            return usize::MAX;
        }
        // Bytes that go unseen are lent, and a `flip` rule would spoil them for a retransmission.
        if self.other_jammer.is_some() || self.armed != Armed::BER {
            return 0;
        }
        let bits = usize::try_from(self.faults.good_bits.0.load(Relaxed)).unwrap_or(0);
        bits.checked_div(8 * phys).unwrap_or(0)
    }

    /// Brings the next bit error `bytes` closer.
    #[inline]
    pub fn pass_unseen(&self, bytes: usize) {
        if self.armed.has(Armed::BER) {
            // An error that another queue has brought closer meanwhile is put off, not lost.
            let spend = |good: i64| (good > 0).then(|| (good - bytes as i64 * 8).max(0));
            let _ = self
                .faults
                .good_bits
                .0
                .fetch_update(Relaxed, Relaxed, spend);
        }
    }

    #[inline]
    pub fn may_hang(&self) -> bool {
        self.armed.has(Armed::HANG)
    }

    pub fn hangs(&self) -> bool {
        self.fire_each(|rule| rule.action == Action::Hang, |_| {})
    }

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
        self.fire_on_block(lba, wanted, |rule| {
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
        self.access.op == Some(Op::Write)
    }

    /// Whether a live rule waits for any of this command's blocks at the medium.
    pub fn awaits_blocks(&self) -> bool {
        let at_medium = |action| Armed::of(action).has(Armed::AT_MEDIUM);
        self.armed.has(Armed::AT_MEDIUM) && {
            let table = self.faults.table.lock();
            let mut live = table.entries.iter().filter(|entry| entry.can_fire());
            live.any(|entry| at_medium(entry.rule.action) && self.selects(&entry.rule))
        }
    }

    /// Whether [`Self::block_fault`] and [`Self::wrong_buffer`] can return anything.
    #[inline]
    pub fn displaces_blocks(&self) -> bool {
        self.armed.has(Armed::PLACEMENT)
    }

    /// Asked as a block goes to the medium or, for `Op::Read`, comes from it. A rule
    /// that fires covers all of its blocks in the command.
    pub fn block_fault(&self, op: Op, lba: u64) -> Option<BlockFault> {
        let asked_for = self.access.op == Some(op);
        let mut fault = None;
        if self.displaces_blocks() && asked_for {
            let mut note = |rule: &Rule| {
                fault = fault.or(match rule.action {
                    Action::Misdirect { to } => {
                        Some(BlockFault::Misdirected(shifted(rule, lba, to)))
                    }
                    Action::LoseWrite => Some(BlockFault::Lost),
                    _ => Some(BlockFault::MediumError),
                });
            };
            self.fire_on_block(lba, |action| action == Action::MediumError, &mut note);
            self.fire_on_block(
                lba,
                |action| action == Action::LoseWrite && op == Op::Write,
                &mut note,
            );
            self.fire_on_block(
                lba,
                |action| matches!(action, Action::Misdirect { .. }),
                &mut note,
            );
        }
        fault
    }

    /// The block whose buffer replaces that of the staged block `lba`.
    pub fn wrong_buffer(&self, lba: u64) -> Option<u64> {
        let mut source = None;
        if self.displaces_blocks() {
            let wanted = |action| matches!(action, Action::WrongBuffer { .. });
            self.fire_on_block(lba, wanted, |rule| {
                if let Action::WrongBuffer { from } = rule.action {
                    source = Some(shifted(rule, lba, from));
                }
            });
        }
        source
    }

    fn selects_op(&self, rule: &Rule) -> bool {
        // Unless told otherwise, these two wait for a write: a probe by udev must not use them up.
        let implied = matches!(
            rule.action,
            Action::Misdirect { .. } | Action::WrongBuffer { .. }
        );
        let op = rule.op.or(implied.then_some(Op::Write));
        op.is_none() || op == self.access.op
    }

    fn selects(&self, rule: &Rule) -> bool {
        let touched = |run| {
            self.access
                .blocks
                .is_some_and(|blocks| blocks.overlaps(run))
        };
        self.selects_op(rule) && rule.lba.is_none_or(touched)
    }

    #[cold]
    fn fire_on_block(&self, lba: u64, wanted: impl Fn(Action) -> bool, mut act: impl FnMut(&Rule)) {
        let mut table = self.faults.table.lock();
        if self.generation.replace(table.generation) != table.generation {
            self.matched.clear();
            self.fired.clear();
        }
        let mut any_new = false;
        for (index, entry) in table.entries.iter_mut().enumerate() {
            let rule = entry.rule;
            if !wanted(rule.action)
                || !self.selects_op(&rule)
                || rule.lba.is_some_and(|run| !run.contains(lba))
            {
                continue;
            }
            let first_time = !self.matched.contains(index);
            self.matched.insert(index);
            if first_time && entry.take_match() {
                self.fired.insert(index);
                self.counters.bump(Counter::FaultsFired);
                any_new = true;
            }
            if self.fired.contains(index) {
                act(&rule);
            }
        }
        if any_new {
            self.faults.rearm(&table);
        }
    }

    /// Offers one event to each rule that selects this command. Returns whether any fired.
    #[cold]
    fn fire_each(&self, wanted: impl Fn(&Rule) -> bool, mut act: impl FnMut(Action)) -> bool {
        let mut table = self.faults.table.lock();
        let mut any = false;
        for entry in table.entries.iter_mut() {
            if wanted(&entry.rule) && self.selects(&entry.rule) && entry.take_match() {
                self.counters.bump(Counter::FaultsFired);
                act(entry.rule.action);
                any = true;
            }
        }
        if any {
            self.faults.rearm(&table);
        }
        any
    }

    /// Sends `bytes` through the noise, and returns the position of the first bad bit.
    #[inline]
    fn first_bit_error(&self, bytes: usize) -> Option<usize> {
        if !self.armed.has(Armed::BER) {
            return None;
        }
        let bits = bytes as i64 * 8;
        let good = self.faults.good_bits.0.fetch_sub(bits, Relaxed);
        // Below zero, another queue has met the error and is about to draw the next.
        (0..bits)
            .contains(&good)
            .then(|| self.draw_next_error(good))?
    }

    #[cold]
    fn draw_next_error(&self, position: i64) -> Option<usize> {
        let mut table = self.faults.table.lock();
        let (index, gaps) = table.ber.as_mut()?;
        self.faults.good_bits.0.store(gaps.draw(), Relaxed);
        let index = *index;
        table.entries.get_mut(index)?.hits += 1;
        self.counters.bump(Counter::FaultsFired);
        Some(position as usize)
    }

    fn judge_by_rules(&self, label: Label) -> Verdict {
        let mut verdict = Verdict::from(Fate::Intact);
        let wanted = |rule: &Rule| match rule.action {
            Action::Drop | Action::Corrupt(_) | Action::DropAck | Action::DropNak => {
                rule.frame.is_none_or(|kind| kind == label.kind)
            }
            Action::PowerCut => rule.frame.unwrap_or(FrameKind::Data) == label.kind,
            _ => false,
        };
        self.fire_each(wanted, |action| {
            verdict.reply_lost |= matches!(action, Action::DropAck | Action::DropNak);
            verdict.fate = match (verdict.fate, action) {
                (Fate::PowerCut, _) | (_, Action::PowerCut) => Fate::PowerCut,
                (Fate::Lost, _) | (_, Action::Drop) => Fate::Lost,
                (_, Action::Corrupt(how)) => Fate::Damaged(how),
                (_, Action::DropNak) => Fate::Damaged(Damage::Crc),
                (fate, _) => fate,
            };
        });
        verdict
    }
}

/// The block that lies as far beyond `base` as `lba` lies within the rule's range.
fn shifted(rule: &Rule, lba: u64, base: u64) -> u64 {
    base.saturating_add(rule.lba.map_or(0, |run| lba.saturating_sub(run.first)))
}

impl<P: Platform> Jammer for Injector<'_, P> {
    fn judge_frame(&self, label: Label, length: usize) -> Verdict {
        let verdict = if self.armed.has(Armed::FRAME) {
            self.judge_by_rules(label)
        } else {
            Fate::Intact.into()
        };
        if verdict.fate != Fate::Intact {
            return verdict;
        }
        const SOF_BITS: usize = DWORD * 8;
        let fate = match self.first_bit_error(DWORD + length + DWORD) {
            None => Fate::Intact,
            Some(..SOF_BITS) => Fate::Lost,
            Some(bit) if bit - SOF_BITS < length * 8 => Fate::Flipped(bit - SOF_BITS),
            Some(_) => Fate::Damaged(Damage::NoEof),
        };
        Verdict { fate, ..verdict }
    }

    fn loses_primitive(&self, _from: Side, primitive: Primitive) -> bool {
        let wanted = |rule: &Rule| rule.action == Action::DropPrimitive(primitive.family());
        self.armed.has(Armed::PRIMITIVE) && self.fire_each(wanted, |_| {})
            || self.first_bit_error(DWORD).is_some()
    }
}

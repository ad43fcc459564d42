// SPDX-License-Identifier: GPL-2.0

//! Faults that strike frames and primitives.

use core::cell::Cell;
use core::sync::atomic::Ordering::Relaxed;

use super::armed::Armed;
use super::entry::Entry;
use super::match_log::{Finding, Series};
use super::rule::{Action, Damage, FrameKind, Rule};
use super::Injector;
use crate::model::link::frame::{Label, DWORD};
use crate::model::link::jammer::{Fate, Jammer, Verdict};
use crate::model::link::primitive::Primitive;
use crate::model::link::rewrite::{FrameField, Rewrite};
use crate::model::link::Side;
use crate::model::platform::{Lock, Platform};

impl<P: Platform> Injector<'_, P> {
    #[inline]
    pub fn jammer(&self) -> Option<&dyn Jammer> {
        let places = Armed(Armed::LINK.0 | Armed::SHARED_CABLE.0);
        self.other_jammer
            .or_else(|| self.armed.has(places).then_some(self as &dyn Jammer))
    }

    /// How many bytes each of `phys` can send before a bit error might strike one. The sender
    /// need not show them to the jammer, but owes it [`Self::pass_frames`] and [`Self::pass_unseen`].
    #[inline]
    pub fn safe_bytes(&self, phys: usize) -> usize {
        // Bytes that go unseen are lent, and a `flip` or a `rewrite` would spoil them for a retransmission.
        const HARMLESS: u32 = Armed::BER.0 | Armed::FRAME.0 | Armed::COMMAND.0;
        if self.jammer().is_none() {
            usize::MAX
        } else if self.other_jammer.is_some() || self.armed.has(Armed(!HARMLESS)) {
            0
        } else if self.armed.has(Armed::BER) {
            self.tables.link.bytes_before_error(phys)
        } else {
            usize::MAX
        }
    }

    /// Gives the rules their matches for `count` frames, if that fires none. Otherwise it does
    /// nothing and returns false, and the jammer must see each frame.
    #[inline]
    pub fn pass_frames(&self, kind: FrameKind, count: usize) -> bool {
        !self.armed.has(Armed::FRAME) || self.pass_frames_by_rules(kind, count)
    }

    #[inline(never)]
    fn pass_frames_by_rules(&self, kind: FrameKind, count: usize) -> bool {
        let matches = |entry: &Entry<P>| {
            entry.rule.is_about_frames(kind)
                && self.access.is_selected_by(&entry.rule)
                && entry.can_fire()
        };
        // Whether a frame matches these two depends on more than its kind.
        let stays_quiet = |entry: &Entry<P>| {
            !matches!(entry.rule.action, Action::Rewrite(_) | Action::Duplicate)
                && !entry.fires_within(count)
        };
        let entries = &mut self.tables.link.table.lock().entries;
        let passes = entries.iter().filter(|it| matches(it)).all(stays_quiet);
        for entry in entries.iter_mut().filter(|it| passes && matches(it)) {
            (0..count).for_each(|_| _ = entry.take_match());
        }
        passes
    }

    /// Brings the next bit error `bytes` closer.
    #[inline]
    pub fn pass_unseen(&self, bytes: usize) {
        if self.armed.has(Armed::BER) {
            // An error that another queue has brought closer meanwhile is put off, not lost.
            let spend = |good: i64| (good > 0).then(|| (good - bytes as i64 * 8).max(0));
            let _ = self
                .tables
                .link
                .good_bits
                .0
                .fetch_update(Relaxed, Relaxed, spend);
        }
    }

    /// Sends `bytes` through the noise, and returns the position of the first bad bit.
    #[inline]
    fn first_bit_error(&self, from: Side, bytes: usize) -> Option<usize> {
        if !self.armed.has(Armed::BER) {
            return None;
        }
        let bits = bytes as i64 * 8;
        let good = self.tables.link.good_bits.0.fetch_sub(bits, Relaxed);
        // Below zero, another queue has met the error and is about to draw the next.
        (0..bits)
            .contains(&good)
            .then(|| self.meet_bit_error(from, good))?
    }

    #[cold]
    fn meet_bit_error(&self, from: Side, position: i64) -> Option<usize> {
        let mut table = self.tables.link.table.lock();
        let entry = table.ber_entry()?;
        self.tables.link.draw_next_bit_error(entry);
        if !entry.can_fire() {
            return None;
        }
        entry.hits += 1;
        entry.chain.announce_firing();
        self.report_hit(&entry.rule, Some(from), self.access.blocks);
        Some(position as usize)
    }

    /// Logs a frame or a primitive that a bit error could have struck, and what one did to it.
    #[inline]
    fn log_signal(&self, series: Series, bit_error: Option<Finding>) {
        if self.armed.has(Armed::LOGGED) {
            let table = &mut *self.tables.link.table.lock();
            if table.ber_entry().is_some_and(|entry| entry.can_fire()) {
                self.log(&mut table.log, series, bit_error);
            }
        }
    }

    /// Whether a frame of this command has the field.
    fn has_field(&self, rewrite: Rewrite, kind: FrameKind, length: usize) -> bool {
        let needs_blocks = matches!(rewrite.field, FrameField::Lba | FrameField::Blocks);
        rewrite.lies_within(kind, length) && (!needs_blocks || self.access.blocks.is_some())
    }

    fn judge_by_rules(&self, label: Label, length: usize) -> Verdict {
        let mut verdict = Verdict::from(Fate::Intact);
        // A frame is rewritten or duplicated once, and only while no earlier rule has struck it.
        // A rule can arrive just after a command was let run where it cannot sleep, and another
        // CDB might have to.
        let may_change = Cell::new(P::may_sleep());
        let wanted = |rule: &Rule| {
            rule.is_about_frames(label.kind)
                && match rule.action {
                    Action::Rewrite(rewrite) => {
                        may_change.get() && self.has_field(rewrite, label.kind, length)
                    }
                    Action::Duplicate => may_change.get(),
                    _ => true,
                }
        };
        self.fire_each(Some(label.from), wanted, |action| {
            verdict.reply_lost |= matches!(action, Action::DropAck | Action::DropNak);
            verdict.fate = match (verdict.fate, action) {
                (Fate::PowerCut, _) | (_, Action::PowerCut) => Fate::PowerCut,
                (Fate::Lost, _) | (_, Action::Drop) => Fate::Lost,
                (_, Action::Corrupt(how)) => Fate::Damaged(how),
                (_, Action::DropNak) => Fate::Damaged(Damage::Crc),
                (_, Action::Rewrite(rewrite)) => Fate::Rewritten(rewrite),
                (_, Action::Duplicate) => Fate::Duplicated,
                (fate, _) => fate,
            };
            may_change.set(may_change.get() && verdict.fate == Fate::Intact);
        });
        verdict
    }
}

impl<P: Platform> Jammer for Injector<'_, P> {
    fn judge_frame(&self, label: Label, length: usize) -> Verdict {
        let verdict = if self.armed.has(Armed::FRAME) {
            self.judge_by_rules(label, length)
        } else {
            Fate::Intact.into()
        };
        let series = Series::Frames(label.kind);
        if verdict.fate != Fate::Intact {
            self.log_signal(series, None);
            return verdict;
        }
        const SOF_BITS: usize = DWORD * 8;
        let fate = match self.first_bit_error(label.from, DWORD + length + DWORD) {
            None => Fate::Intact,
            Some(..SOF_BITS) => Fate::Lost,
            Some(bit) if bit - SOF_BITS < length * 8 => Fate::Flipped(bit - SOF_BITS),
            Some(_) => Fate::Damaged(Damage::NoEof),
        };
        let bit_error = match fate {
            Fate::Lost => Some(Finding::Hit),
            Fate::Flipped(_) => Some(Finding::Damaged(Damage::Crc)),
            Fate::Damaged(how) => Some(Finding::Damaged(how)),
            _ => None,
        };
        self.log_signal(series, bit_error);
        Verdict { fate, ..verdict }
    }

    fn loses_primitive(&self, from: Side, primitive: Primitive) -> bool {
        let wanted = |rule: &Rule| rule.action == Action::DropPrimitive(primitive.family());
        let by_rule =
            self.armed.has(Armed::PRIMITIVE) && self.fire_each(Some(from), wanted, |_| {});
        let by_noise = !by_rule && self.first_bit_error(from, DWORD).is_some();
        let series = Series::Primitives(primitive.family());
        self.log_signal(series, by_noise.then_some(Finding::Hit));
        by_rule || by_noise
    }
}

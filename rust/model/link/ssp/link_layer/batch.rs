// SPDX-License-Identifier: GPL-2.0

//! All the DATA frames that the credit allows, sent and received in one go.
//!
//! The headers of a batch count on from its first. If the receiver predicts that one, all have
//! passed the checks of address, tag, counter and offset, and the payloads are used where they lie.

use super::{LinkLayer, State, TransportLayer, MAX_CREDIT};
use crate::model::fault::rule::FrameKind;
use crate::model::link::buffers::BorrowedPayloads;
use crate::model::link::frame::{Frame, DWORD, HEADER_LEN};
use crate::model::link::primitive::Primitive;
use crate::model::link::ssp::frame::{Header, MAX_PAYLOAD};
use crate::model::platform::Platform;

pub struct FrameBatch<'a> {
    pub first: Header,
    /// Each frame but the last is full.
    pub borrowed: BorrowedPayloads<'a>,
}

impl FrameBatch<'_> {
    #[inline]
    pub fn count(&self) -> usize {
        self.borrowed.payloads().len().div_ceil(MAX_PAYLOAD)
    }

    fn header(&self, index: usize) -> [u8; HEADER_LEN] {
        let (first, index) = (self.first, index as u8);
        let skipped = u32::from(index) * MAX_PAYLOAD as u32;
        let header = Header {
            counter: first.counter.map(|counter| counter.wrapping_add(index)),
            offset: first.offset.wrapping_add(skipped),
            ..first
        };
        header.encode()
    }
}

impl<P: Platform, T: TransportLayer> LinkLayer<'_, P, T> {
    /// The next of the unsent DATA frames. `None` without credit, or if one needs a mark or fill
    /// bytes, or if a rule is to strike one.
    #[inline(always)]
    pub fn next_batch(&mut self) -> Option<FrameBatch<'_>> {
        let counter = self.counter_after(self.tx.counter);
        let sequence = self.tx.sequence.as_mut()?;
        let needs_fill = sequence.end.wrapping_sub(sequence.next) % DWORD != 0;
        if self.tx.credit == 0 || sequence.next < sequence.resent_until || needs_fill {
            return None;
        }
        let start = sequence.next;
        let length = sequence
            .end
            .saturating_sub(start)
            .min(self.tx.credit.min(MAX_CREDIT) * MAX_PAYLOAD);
        let count = length.div_ceil(MAX_PAYLOAD);
        if !self.env.faults.pass_frames(FrameKind::Data, count) {
            return None;
        }
        sequence.next += length;
        let batch = FrameBatch {
            first: Header {
                counter,
                offset: start as u32,
                ..sequence.header
            },
            borrowed: self.transport.borrow_payloads(start..sequence.next),
        };
        self.tx.credit -= count;
        self.tx.unanswered += count;
        self.tx.counter = self.tx.counter.wrapping_add(count as u8);
        Some(batch)
    }

    /// Returns how many frames get an ACK.
    #[inline(always)]
    pub fn receive_batch(&mut self, batch: FrameBatch<'_>) -> usize {
        if !self.predicts(&batch) {
            return self.receive_one_by_one(&batch);
        }
        let count = batch.count();
        self.rx.credit -= count;
        if batch.first.counter.is_some() {
            self.rx.counter = self.rx.counter.wrapping_add(count as u8);
        }
        self.transport.receive_awaited(batch.borrowed);
        count
    }

    #[inline(always)]
    fn predicts(&self, batch: &FrameBatch<'_>) -> bool {
        let Some((awaited, most)) = self.transport.awaited_data() else {
            return false;
        };
        let first = Header {
            destination: self.own,
            source: self.peer,
            counter: self.counter_after(self.rx.counter),
            ..awaited
        };
        batch.first == first
            && self.state == State::Receiving
            && !self.rx.had_counter_mismatch
            && !self.rx.naks_until_resent
            && batch.count() <= self.rx.credit
            && batch.borrowed.payloads().len() <= most
    }

    #[cold]
    #[inline(never)]
    fn receive_one_by_one(&mut self, batch: &FrameBatch<'_>) -> usize {
        let payloads = batch.borrowed.payloads().chunks(MAX_PAYLOAD).enumerate();
        let answers = payloads
            .map(|(index, payload)| self.receive_frame(&Frame::new(&batch.header(index), payload)));
        answers
            .filter(|&answer| answer == Some(Primitive::Ack))
            .count()
    }
}

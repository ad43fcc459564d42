// SPDX-License-Identifier: GPL-2.0

//! All the DATA frames that the credit allows, sent and received in one go.
//!
//! The receiver predicts each header. One that matches has passed the checks of
//! address, tag, counter and offset, and its payload is used where it lies.

use super::{LinkLayer, State, TransportLayer, MAX_CREDIT};
use crate::model::bytes::get;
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

    #[inline(always)]
    fn header(&self, index: usize) -> [u8; HEADER_LEN] {
        nth_header(self.first, index)
    }
}

#[inline(always)]
fn nth_header(first: Header, index: usize) -> [u8; HEADER_LEN] {
    let index = index as u8;
    let skipped = u32::from(index) * MAX_PAYLOAD as u32;
    let header = Header {
        counter: first.counter.map(|counter| counter.wrapping_add(index)),
        offset: first.offset.wrapping_add(skipped),
        ..first
    };
    header.encode()
}

/// `==` would be a call into the C library.
#[inline(always)]
fn are_equal(one: [u8; HEADER_LEN], other: [u8; HEADER_LEN]) -> bool {
    let same = |at: usize| get(&one, at..at + 8) == get(&other, at..at + 8);
    same(0) & same(8) & same(16)
}

impl<P: Platform, T: TransportLayer> LinkLayer<'_, P, T> {
    /// The next of the unsent DATA frames. `None` without credit, or if one needs a mark or fill bytes.
    #[inline(always)]
    pub fn next_batch(&mut self) -> Option<FrameBatch<'_>> {
        let counter = self.counter_after(self.tx.counter);
        let sequence = self.tx.sequence.as_mut()?;
        let needs_fill = sequence.end.wrapping_sub(sequence.next) % DWORD != 0;
        if self.tx.credit == 0 || sequence.next < sequence.resent_until || needs_fill {
            return None;
        }
        let start = sequence.next;
        sequence.next = sequence
            .end
            .min(start + self.tx.credit.min(MAX_CREDIT) * MAX_PAYLOAD);
        let batch = FrameBatch {
            first: Header {
                counter,
                offset: start as u32,
                ..sequence.header
            },
            borrowed: self.transport.borrow_payloads(start..sequence.next),
        };
        self.tx.credit -= batch.count();
        self.tx.unanswered += batch.count();
        self.tx.counter = self.tx.counter.wrapping_add(batch.count() as u8);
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

    // Its headers stay out of the frames that the device server runs on.
    #[inline(never)]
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
        let mut as_predicted = self.state == State::Receiving
            && !self.rx.had_counter_mismatch
            && !self.rx.naks_until_resent
            && batch.count() <= self.rx.credit
            && batch.borrowed.payloads().len() <= most;
        for index in 0..batch.count() {
            as_predicted &= are_equal(batch.header(index), nth_header(first, index));
        }
        as_predicted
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

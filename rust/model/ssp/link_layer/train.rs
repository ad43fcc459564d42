// SPDX-License-Identifier: GPL-2.0

//! All the DATA frames that the credit allows, sent and received in one go.
//!
//! The receiver predicts each header. One that matches has passed the checks of
//! address, tag, counter and offset, and its payload is used where it lies.

use super::{Port, State, TransportLayer};
use crate::model::platform::Platform;
use crate::model::ssp::frame::{Header, MAX_PAYLOAD};
use crate::model::transport::primitive::Primitive;
use crate::model::transport::wire::{Frame, DWORD, HEADER_LEN};

pub struct Train<'a> {
    pub first: Header,
    /// Each frame but the last is full.
    pub payloads: &'a mut [u8],
}

impl Train<'_> {
    #[inline]
    pub fn count(&self) -> usize {
        self.payloads.len().div_ceil(MAX_PAYLOAD)
    }

    #[inline(always)]
    fn frames(&self) -> impl Iterator<Item = ([u8; HEADER_LEN], &[u8])> {
        headers_from(self.first).zip(self.payloads.chunks(MAX_PAYLOAD))
    }
}

#[inline(always)]
fn headers_from(mut header: Header) -> impl Iterator<Item = [u8; HEADER_LEN]> {
    core::iter::repeat_with(move || {
        let encoded = header.encode();
        header.counter = header.counter.map(|counter| counter.wrapping_add(1));
        header.offset = header.offset.wrapping_add(MAX_PAYLOAD as u32);
        encoded
    })
}

impl<P: Platform, T: TransportLayer> Port<'_, P, T> {
    /// Only for DATA frames that are due. `None` if one needs a mark or fill bytes.
    #[inline(always)]
    pub fn next_train(&mut self) -> Option<Train<'_>> {
        let counter = self.counter_after(self.tx.counter);
        let sequence = self.tx.sequence.as_mut()?;
        if sequence.next < sequence.resent_until || (sequence.end - sequence.next) % DWORD != 0 {
            return None;
        }
        let start = sequence.next;
        sequence.next = sequence.end.min(start + self.tx.credit * MAX_PAYLOAD);
        let train = Train {
            first: Header {
                counter,
                offset: start as u32,
                ..sequence.header
            },
            payloads: self.transport.lend(start..sequence.next),
        };
        self.tx.credit -= train.count();
        self.tx.unanswered += train.count();
        self.tx.counter = self.tx.counter.wrapping_add(train.count() as u8);
        Some(train)
    }

    /// Returns how many frames get an ACK.
    #[inline(always)]
    pub fn receive_train(&mut self, train: Train<'_>) -> usize {
        if !self.predicts(&train) {
            return self.receive_one_by_one(&train);
        }
        let count = train.count();
        self.rx.credit -= count;
        if train.first.counter.is_some() {
            self.rx.counter = self.rx.counter.wrapping_add(count as u8);
        }
        self.transport.receive_awaited(train.payloads);
        count
    }

    #[inline(always)]
    fn predicts(&self, train: &Train<'_>) -> bool {
        let Some((awaited, most)) = self.transport.awaited_data() else {
            return false;
        };
        let predicted = headers_from(Header {
            destination: self.own,
            source: self.peer,
            counter: self.counter_after(self.rx.counter),
            ..awaited
        });
        self.state == State::Receiving
            && !self.rx.spoiled
            && !self.rx.refusing
            && train.count() <= self.rx.credit
            && train.payloads.len() <= most
            && train
                .frames()
                .zip(predicted)
                .all(|((header, _), predicted)| header == predicted)
    }

    #[cold]
    #[inline(never)]
    fn receive_one_by_one(&mut self, train: &Train<'_>) -> usize {
        let answers = train
            .frames()
            .map(|(header, payload)| self.receive_frame(&Frame::new(&header, payload)));
        answers
            .filter(|&answer| answer == Some(Primitive::Ack))
            .count()
    }
}

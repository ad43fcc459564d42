// SPDX-License-Identifier: GPL-2.0

//! The fast path: as many FCP_DATA frames as fit between two drains, sent and received in one go.
//!
//! The headers of a batch count on from its first. If that one follows on, all have passed the
//! checks of route, exchange, count and offset, and the payloads are used where they lie.

use super::frame::{control, Header, MAX_PAYLOAD};
use super::port::{count_sent, receive_frame, NPort, Route};
use crate::model::env::Env;
use crate::model::fault::rule::FrameKind;
use crate::model::link::buffers::{BorrowedPayloads, RECEIVE_WINDOW};
use crate::model::link::frame::{Frame, DWORD, FRAME_OVERHEAD};
use crate::model::link::wire::Wire;
use crate::model::link::Side;
use crate::model::platform::Platform;
use crate::model::stats::{Counter, PortCount};

pub(super) struct FrameBatch<'a> {
    /// With the F_CTL of the last frame.
    pub(super) first: Header,
    /// Each frame but the last is full, and none needs fill bytes.
    pub(super) borrowed: BorrowedPayloads<'a>,
}

impl FrameBatch<'_> {
    fn frames(&self) -> impl Iterator<Item = (Header, &[u8])> {
        let payloads = self.borrowed.payloads();
        let last = payloads.len().saturating_sub(1) / MAX_PAYLOAD;
        let with_header = move |(index, payload)| {
            let header = Header {
                control: match index == last {
                    true => self.first.control,
                    false => self.first.control & !control::HAND_OVER,
                },
                sequence_count: self.first.sequence_count.wrapping_add(index as u16),
                offset: self.first.offset.wrapping_add((index * MAX_PAYLOAD) as u32),
                ..self.first
            };
            (header, payload)
        };
        payloads.chunks(MAX_PAYLOAD).enumerate().map(with_header)
    }
}

/// Whether `length` bytes of data may cross unseen. If so, the rules have counted their frames.
#[inline]
pub(super) fn may_cross<P: Platform>(length: usize, env: &Env<'_, P>) -> bool {
    let count = length.div_ceil(MAX_PAYLOAD);
    let on_the_wire = length + count * FRAME_OVERHEAD;
    let may =
        Wire::clear_bytes(env) >= on_the_wire && env.faults.pass_frames(FrameKind::Data, count);
    if may {
        env.faults.pass_unseen(on_the_wire);
        env.counters.add(Counter::Frames, count as u64);
    }
    may
}

/// The length of the batch at the start of `unsent` bytes, if it needs no fill bytes.
#[inline]
pub(super) fn length_of(unsent: usize) -> Option<usize> {
    Some(unsent.min(RECEIVE_WINDOW)).filter(|length| *length > 0 && length % DWORD == 0)
}

/// Returns whether it ends its sequence.
#[inline(always)]
pub(super) fn carry<P: Platform, R: NPort>(
    batch: FrameBatch<'_>,
    route: Route,
    receiver: &mut R,
    env: &Env<'_, P>,
) -> bool {
    let ends_sequence = batch.first.has(control::END_SEQUENCE);
    if route.is_that_of(&batch.first) && receiver.awaits(&batch) {
        count_awaited(&batch, R::SIDE, env);
        receiver.receive_awaited(batch);
    } else {
        carry_one_by_one(&batch, route, receiver, env);
    }
    ends_sequence
}

#[inline]
fn count_awaited<P: Platform>(batch: &FrameBatch<'_>, receiver: Side, env: &Env<'_, P>) {
    let length = batch.borrowed.payloads().len();
    let count = length.div_ceil(MAX_PAYLOAD);
    let counts = match receiver {
        Side::Initiator => [
            PortCount::FramesReceived,
            PortCount::WordsReceived,
            PortCount::InputBytes,
        ],
        Side::Target => [
            PortCount::FramesSent,
            PortCount::WordsSent,
            PortCount::OutputBytes,
        ],
    };
    let amounts = [count, (length + count * FRAME_OVERHEAD) / DWORD, length];
    for (which, amount) in counts.into_iter().zip(amounts) {
        env.counters.add_to_port(which, amount as u64);
    }
}

#[cold]
#[inline(never)]
fn carry_one_by_one<P: Platform, R: NPort>(
    batch: &FrameBatch<'_>,
    route: Route,
    receiver: &mut R,
    env: &Env<'_, P>,
) {
    for (header, payload) in batch.frames() {
        let encoded = header.encode();
        let frame = Frame::new(&encoded, payload);
        if R::SIDE == Side::Target {
            count_sent(env.counters, &frame, &header);
        }
        receive_frame(&frame, route, receiver, env);
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The fast path: a connection for as long as no rule hits it and no trace is on.
//!
//! The ports exchange the same signals as on a watched cable, but in the one order that
//! is then possible. Each step leaves them where a watched cable can take over.

use crate::model::env::Env;
use crate::model::fault::rule::FrameKind;
use crate::model::link::frame::{DWORD, FRAME_OVERHEAD};
use crate::model::link::primitive::Primitive;
use crate::model::link::ssp::frame::MAX_PAYLOAD;
use crate::model::link::ssp::link_layer::{LinkLayer, TransportLayer, MAX_CREDIT};
use crate::model::link::wire::Wire;
use crate::model::platform::Platform;
use crate::model::stats::Counter;

/// The bytes of as many frames as there can be credit for, each with its ACK and an RRDY.
const LONGEST_ROUND: usize = MAX_CREDIT * (FRAME_OVERHEAD + MAX_PAYLOAD + 2 * DWORD);

pub(super) struct ClearCable<'a, P: Platform> {
    env: &'a Env<'a, P>,
    /// No round starts once this many bytes have crossed.
    allowance: usize,
    crossed: usize,
}

impl<'a, P: Platform> ClearCable<'a, P> {
    /// Takes a connection from its OPEN as far as it safely can.
    #[inline]
    pub(super) fn run<S: TransportLayer, R: TransportLayer>(
        opener: &mut LinkLayer<'_, P, S>,
        peer: &mut LinkLayer<'_, P, R>,
        env: &'a Env<'a, P>,
    ) {
        let Some(allowance) = Wire::clear_bytes(env).checked_sub(LONGEST_ROUND) else {
            return;
        };
        let mut cable = Self {
            env,
            allowance,
            crossed: 0,
        };
        cable.exchange_primitives(opener, peer);
        cable.answer(opener, peer, 0);
        if cable.send_sequences(opener, peer) {
            // DONE, then CLOSE.
            cable.exchange_primitives(opener, peer);
            cable.exchange_primitives(opener, peer);
        }
        env.faults.pass_unseen(cable.crossed);
    }

    #[inline(always)]
    fn count(&mut self, units: usize, each: usize) {
        self.crossed = self.crossed.wrapping_add(units.wrapping_mul(each));
    }

    #[inline(always)]
    fn exchange_primitives<S: TransportLayer, R: TransportLayer>(
        &mut self,
        opener: &mut LinkLayer<'_, P, S>,
        peer: &mut LinkLayer<'_, P, R>,
    ) {
        let request = opener.next_primitive();
        if let Some(answer) = request.and_then(|request| peer.receive_request(request)) {
            opener.receive_answer(answer);
            self.count(2, DWORD);
        }
    }

    #[inline(always)]
    fn answer<S: TransportLayer, R: TransportLayer>(
        &mut self,
        opener: &mut LinkLayer<'_, P, S>,
        peer: &mut LinkLayer<'_, P, R>,
        acks: usize,
    ) {
        let credit = peer.grant_credit();
        opener.receive_answers(acks, credit);
        self.count(acks, DWORD);
        self.count(credit, DWORD);
    }

    /// Returns whether it sent all that the opener has.
    #[inline(always)]
    fn send_sequences<S: TransportLayer, R: TransportLayer>(
        &mut self,
        opener: &mut LinkLayer<'_, P, S>,
        peer: &mut LinkLayer<'_, P, R>,
    ) -> bool {
        while self.crossed <= self.allowance {
            match opener.load_sequence() {
                None => return true,
                Some(FrameKind::Data) => self.send_burst(opener, peer),
                Some(kind) => self.send_single(kind, opener, peer),
            }
            if !opener.end_sequence_if_answered() {
                break;
            }
        }
        false
    }

    #[inline(never)]
    fn send_single<S: TransportLayer, R: TransportLayer>(
        &mut self,
        kind: FrameKind,
        opener: &mut LinkLayer<'_, P, S>,
        peer: &mut LinkLayer<'_, P, R>,
    ) {
        if !(opener.has_credit() && self.env.faults.pass_frames(kind, 1)) {
            return;
        }
        let Some((frame, label)) = opener.next_frame() else {
            return;
        };
        Wire::count(label, self.env);
        self.count(1, FRAME_OVERHEAD + frame.payload.len());
        let acked = peer.receive_frame(&frame) == Some(Primitive::Ack);
        self.answer(opener, peer, acked.into());
    }

    #[inline(always)]
    fn send_burst<S: TransportLayer, R: TransportLayer>(
        &mut self,
        opener: &mut LinkLayer<'_, P, S>,
        peer: &mut LinkLayer<'_, P, R>,
    ) {
        while self.send_batch(opener, peer) && opener.has_unsent() && self.crossed <= self.allowance
        {
        }
    }

    /// Returns whether there was one to send.
    #[inline(never)]
    fn send_batch<S: TransportLayer, R: TransportLayer>(
        &mut self,
        opener: &mut LinkLayer<'_, P, S>,
        peer: &mut LinkLayer<'_, P, R>,
    ) -> bool {
        let Some(batch) = opener.next_batch() else {
            return false;
        };
        self.env.counters.add(Counter::Frames, batch.count() as u64);
        self.count(batch.count(), FRAME_OVERHEAD);
        self.count(1, batch.borrowed.payloads().len());
        let acks = peer.receive_batch(batch);
        self.answer(opener, peer, acks);
        true
    }
}

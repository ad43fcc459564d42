// SPDX-License-Identifier: GPL-2.0

//! Moves the signals of one connection between two ports.
//!
//! Answers take a while to travel back, so a sender uses up its credit before it
//! hears any. That is what lets DATA frames stream past a lost one.

use super::frame::MAX_PAYLOAD;
use super::link_layer::{Port, Signal, TransportLayer, MAX_CREDIT};
use crate::model::env::Env;
use crate::model::fault::rule::FrameKind;
use crate::model::platform::Platform;
use crate::model::stats::{Counter, PhyError};
use crate::model::trace::{Event, Mark};
use crate::model::transport::primitive::Primitive;
use crate::model::transport::wire::{Arrival, PowerCut, Wire, CRC_LEN, DWORD, HEADER_LEN};
use crate::model::transport::Side;

/// SOF, header, CRC and EOF.
const FRAME_OVERHEAD: usize = DWORD + HEADER_LEN + CRC_LEN + DWORD;
/// The bytes of as many frames as there can be credit for, each with its ACK and an RRDY.
const LONGEST_ROUND: usize = MAX_CREDIT * (FRAME_OVERHEAD + MAX_PAYLOAD + 2 * DWORD);

/// Carries the opener's next primitive and its answer, and returns their length.
#[inline(always)]
fn shake_hands<P: Platform, S: TransportLayer, R: TransportLayer>(
    opener: &mut Port<'_, P, S>,
    peer: &mut Port<'_, P, R>,
) -> usize {
    let Some(request) = opener.next_primitive() else {
        return 0;
    };
    let Some(answer) = peer.receive_request(request) else {
        return DWORD;
    };
    opener.receive_answer(answer);
    2 * DWORD
}

/// Primitives on their way back to the port that opened the connection, and
/// whether each is already doomed. There is an answer for each frame, or for one primitive.
#[derive(Clone, Copy)]
struct Answers {
    queue: [(Primitive, bool); MAX_CREDIT + 1],
    len: usize,
}

impl Answers {
    #[inline]
    fn push(&mut self, answer: Option<Primitive>, doomed: bool) {
        if let (Some(answer), Some(slot)) = (answer, self.queue.get_mut(self.len)) {
            *slot = (answer, doomed);
            self.len += 1;
        }
    }
}

pub(super) struct Cable<'a, P: Platform> {
    wire: &'a mut Wire<P>,
    env: &'a Env<'a, P>,
}

impl<'a, P: Platform> Cable<'a, P> {
    #[inline]
    pub(super) fn new(wire: &'a mut Wire<P>, env: &'a Env<'a, P>) -> Self {
        Self { wire, env }
    }

    /// Runs a connection from OPEN until both ports are idle again.
    #[inline(never)]
    pub(super) fn connect<S: TransportLayer, R: TransportLayer>(
        &mut self,
        opener: &mut Port<'_, P, S>,
        peer: &mut Port<'_, P, R>,
    ) -> Result<(), PowerCut> {
        let clear_bytes = Wire::clear_bytes(self.env);
        opener.open();
        if let Some(allowance) = clear_bytes.checked_sub(LONGEST_ROUND) {
            self.env
                .faults
                .pass_unseen(self.run_clear(opener, peer, allowance));
        }
        if opener.is_idle() {
            return Ok(());
        }
        self.run_watched(opener, peer)
    }

    /// The same signals as [`Self::run_watched`], for as long as nothing can happen to them:
    /// no round starts after `allowance` bytes. Returns how many crossed.
    #[inline(always)]
    fn run_clear<S: TransportLayer, R: TransportLayer>(
        &self,
        opener: &mut Port<'_, P, S>,
        peer: &mut Port<'_, P, R>,
        allowance: usize,
    ) -> usize {
        let (mut crossed, mut acks) = (shake_hands(opener, peer), 0);
        loop {
            let credit = peer.grant_credit();
            opener.receive_answers(acks, credit);
            crossed += (acks + credit) * DWORD;
            if crossed > allowance {
                return crossed;
            }
            acks = match opener.due_frame() {
                None => break,
                Some(FrameKind::Data) => {
                    let Some(train) = opener.next_train() else {
                        return crossed;
                    };
                    self.env.counters.add(Counter::Frames, train.count() as u64);
                    crossed += train.count() * FRAME_OVERHEAD + train.payloads.len();
                    peer.receive_train(train)
                }
                Some(_) => {
                    let Some((frame, label)) = opener.next_frame() else {
                        return crossed;
                    };
                    Wire::count(label, self.env);
                    crossed += FRAME_OVERHEAD + frame.payload.len();
                    (peer.receive_frame(&frame) == Some(Primitive::Ack)).into()
                }
            };
        }
        // DONE, then CLOSE.
        crossed + shake_hands(opener, peer) + shake_hands(opener, peer)
    }

    /// Shows each signal to the jammer and the analyser.
    #[inline(never)]
    fn run_watched<S: TransportLayer, R: TransportLayer>(
        &mut self,
        opener: &mut Port<'_, P, S>,
        peer: &mut Port<'_, P, R>,
    ) -> Result<(), PowerCut> {
        let mut answers = Answers {
            queue: [(Primitive::Ack, false); MAX_CREDIT + 1],
            len: 0,
        };
        while !opener.is_idle() {
            answers.len = 0;
            while let Some(signal) = opener.transmit() {
                match signal {
                    Signal::Primitive(primitive) if self.crosses(S::SIDE, primitive, false) => {
                        answers.push(peer.receive_request(primitive), false);
                    }
                    Signal::Primitive(_) => {}
                    Signal::Frame(frame, label) => match self.wire.carry(frame, label, self.env) {
                        Arrival::Frame { frame, reply_lost } => {
                            answers.push(peer.receive_frame(&frame), reply_lost)
                        }
                        Arrival::Nothing => {}
                        Arrival::PowerCut => return Err(PowerCut),
                    },
                }
            }
            let credit = peer.grant_credit();
            let mut heard = false;
            let mut send_back = |primitive, doomed| {
                if self.crosses(R::SIDE, primitive, doomed) {
                    opener.receive_answer(primitive);
                    heard = true;
                }
            };
            answers
                .queue
                .iter()
                .take(answers.len)
                .for_each(|&(answer, doomed)| send_back(answer, doomed));
            (0..credit).for_each(|_| send_back(Primitive::Rrdy, false));
            if !heard {
                opener.time_out();
            }
        }
        if !peer.is_idle() {
            peer.time_out();
        }
        Ok(())
    }

    #[inline]
    fn crosses(&self, from: Side, primitive: Primitive, doomed: bool) -> bool {
        let jammer = self.env.faults.jammer();
        let lost = doomed || jammer.is_some_and(|jammer| jammer.loses_primitive(from, primitive));
        let mark = if lost { Mark::Lost } else { Mark::Intact };
        self.env
            .tracer
            .record(from, Event::Primitive(primitive), mark);
        if lost {
            self.env
                .counters
                .phy_error(from.peer(), PhyError::InvalidDword);
        }
        !lost
    }
}

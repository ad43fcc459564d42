// SPDX-License-Identifier: GPL-2.0

//! Moves the signals of one connection between two ports.
//!
//! Answers take a while to travel back, so a sender uses up its credit before it
//! hears any. That is what lets DATA frames stream past a lost one.

mod clear;

use super::link_layer::{LinkLayer, Signal, TransportLayer, MAX_CREDIT};
use crate::model::env::Env;
use crate::model::invariant::broken;
use crate::model::link::cables;
use crate::model::link::primitive::Primitive;
use crate::model::link::wire::{Arrival, PowerCut, Wire};
use crate::model::link::Side;
use crate::model::platform::Platform;
use crate::model::stats::PhyError;
use crate::model::trace::Mark;
use clear::ClearCable;

/// Primitives on their way back to the port that opened the connection, and
/// the cable on which a rule has already chosen to lose each. There is an answer for each frame, or for one primitive.
#[derive(Clone, Copy)]
struct ReturningPrimitives {
    queue: [(Primitive, Option<u8>); MAX_CREDIT + 1],
    len: usize,
}

impl ReturningPrimitives {
    #[inline]
    fn push(&mut self, answer: Option<Primitive>, will_be_lost: Option<u8>) {
        let Some(answer) = answer else { return };
        let Some(slot) = self.queue.get_mut(self.len) else {
            return broken("a port answered more frames than it gave credit for");
        };
        *slot = (answer, will_be_lost);
        self.len += 1;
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
        opener: &mut LinkLayer<'_, P, S>,
        peer: &mut LinkLayer<'_, P, R>,
    ) -> Result<(), PowerCut> {
        opener.open();
        ClearCable::run(opener, peer, self.env);
        if opener.is_idle() {
            return Ok(());
        }
        self.run_watched(opener, peer)
    }

    /// Shows each signal to the jammer and the analyser.
    #[inline(never)]
    fn run_watched<S: TransportLayer, R: TransportLayer>(
        &mut self,
        opener: &mut LinkLayer<'_, P, S>,
        peer: &mut LinkLayer<'_, P, R>,
    ) -> Result<(), PowerCut> {
        let mut answers = ReturningPrimitives {
            queue: [(Primitive::Ack, None); MAX_CREDIT + 1],
            len: 0,
        };
        while !opener.is_idle() {
            answers.len = 0;
            while let Some(signal) = opener.transmit() {
                match signal {
                    Signal::Primitive(primitive) if self.crosses(S::SIDE, primitive, None) => {
                        answers.push(peer.receive_request(primitive), None);
                    }
                    Signal::Primitive(_) => {}
                    Signal::Frame(frame, label) => match self.wire.carry(frame, label, self.env) {
                        Arrival::Frame {
                            frame,
                            copies,
                            mut reply_lost,
                        } => {
                            for _ in 0..copies {
                                answers.push(peer.receive_frame(&frame), reply_lost.take())
                            }
                        }
                        Arrival::Nothing => {}
                        Arrival::PowerCut => return Err(PowerCut),
                    },
                }
            }
            let credit = peer.grant_credit();
            let mut heard = false;
            let mut send_back = |primitive, will_be_lost| {
                if self.crosses(R::SIDE, primitive, will_be_lost) {
                    opener.receive_answer(primitive);
                    heard = true;
                }
            };
            answers
                .queue
                .iter()
                .take(answers.len)
                .for_each(|&(answer, will_be_lost)| send_back(answer, will_be_lost));
            (0..credit).for_each(|_| send_back(Primitive::Rrdy, None));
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
    fn crosses(&self, from: Side, primitive: Primitive, will_be_lost: Option<u8>) -> bool {
        let loser = will_be_lost.or_else(|| cables::loser_of(self.env, from, primitive));
        let mark = loser.map_or(Mark::Intact, |_| Mark::Lost);
        if self.env.tracer.is_on() {
            self.env.tracer.primitive(loser, from, primitive, mark);
        }
        if let Some(cable) = loser {
            cables::count_error(self.env, cable, from, PhyError::InvalidDword);
        }
        loser.is_none()
    }
}

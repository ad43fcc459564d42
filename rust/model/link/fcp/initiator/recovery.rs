// SPDX-License-Identifier: GPL-2.0

//! What the initiator does when a frame is overdue or missing.
//!
//! Every run ends, since each REC leads to one of three things that are counted:
//! silence, a poll, or another attempt.

use super::{Initiator, Stage};
use crate::model::link::fcp::frame::Routing;
use crate::model::link::fcp::iu::Function;
use crate::model::link::fcp::requester::{Event, FEWEST_RETRIES};
use crate::model::link::fcp::service::{Progress, Refusal, Reply, Request, Turn};
use crate::model::link::fcp::TIMEOUT_NS;
use crate::model::link::ports::leaves_silence_to_host;
use crate::model::link::Side;
use crate::model::platform::Platform;
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::trace::Note;

/// How often REC finds a command in progress before it is left to the host.
const POLLS: u8 = 3;
/// Linux's usual timeout for a command.
const ULP_TIMEOUT_NS: u64 = 30_000_000_000;

/// What an attempt is for, in the order in which a command gets there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Goal {
    Command,
    Data(usize),
    Response,
}

#[derive(Default)]
pub(super) struct Efforts {
    furthest: Option<Goal>,
    /// Attempts since `furthest` last moved.
    attempts: u16,
    /// RECs in a row that have had no reply.
    unanswered: u16,
    polls_over: bool,
    polls: u8,
    /// Read data is known to be missing, and no SRR has asked for it yet.
    misses_data: bool,
}

impl Efforts {
    #[inline]
    pub(super) fn has_retried(&self) -> bool {
        self.furthest.is_some()
    }

    /// Returns whether `limit` allows one more attempt.
    fn attempt(&mut self, goal: Goal, limit: u8) -> bool {
        if Some(goal) > self.furthest {
            self.furthest = Some(goal);
            self.attempts = 0;
        }
        self.attempts += 1;
        self.attempts <= limit.into()
    }
}

impl<P: Platform> Initiator<'_, P> {
    /// Whether REC has nothing more to tell about the command.
    pub(in crate::model::link::fcp) fn has_stopped_polling(&self) -> bool {
        self.efforts.polls_over && self.requester.is_idle()
    }

    /// Nothing came, and nothing will.
    #[cold]
    pub(in crate::model::link::fcp) fn time_out(&mut self) {
        let tracer = self.env.tracer;
        // Thousands of these can follow one another on a bad enough link.
        P::relax();
        if !self.requester.is_idle() {
            tracer.timeout(Side::Initiator, Note::ReplyTimeout, TIMEOUT_NS);
            let event = self.requester.time_out();
            return self.follow(event);
        }
        if self.efforts.polls_over {
            tracer.timeout(Side::Initiator, Note::UlpTimeout, ULP_TIMEOUT_NS);
            return self.give_up();
        }
        tracer.timeout(Side::Initiator, Note::ResponseTimeout, TIMEOUT_NS);
        if self.command.function == Function::NONE {
            self.inquire();
        } else {
            // A reset may run twice, and it is the last resort, so it does without REC.
            self.replace(self.patience());
        }
    }

    /// A gap needs no timer to prove it.
    #[cold]
    pub(super) fn miss_data(&mut self) {
        self.efforts.misses_data = true;
        if self.requester.is_idle() {
            self.inquire();
        }
    }

    #[cold]
    pub(super) fn abort(&mut self, why: Sense) {
        self.end(why.into());
        self.confirmed = Some(false);
        self.requester.abort(self.exchange, self.patience());
    }

    #[cold]
    pub(super) fn free_exchange_id(&mut self) {
        self.stage = Stage::FreeingId;
        self.requester.abort(self.exchange, self.patience());
    }

    #[cold]
    pub(super) fn follow(&mut self, event: Option<Event>) {
        match (event, self.stage) {
            (Some(Event::Cleared { .. }), Stage::Replacing) => self.open_exchange(),
            (Some(Event::Cleared { confirmed: true }), Stage::FreeingId) => {
                self.stage = Stage::SendCommand
            }
            (Some(Event::Cleared { confirmed: false }), Stage::FreeingId) => {
                self.confirmed = Some(false);
                self.end(Sense::aborted(Asc::INITIATOR_RESPONSE_TIMEOUT).into());
            }
            (Some(Event::Cleared { .. }), Stage::Waiting) => self.inquire(),
            // The exchange that was cleared may be that of a REC which the status overtook.
            (Some(Event::Cleared { confirmed: true }), _)
                if self.confirmed.is_some() && self.command.function == Function::NONE =>
            {
                self.confirmed = Some(true)
            }
            (Some(Event::Answered(Request::Rec, reply)), Stage::Waiting) => self.learn(reply),
            (Some(Event::Answered(_, reply)), Stage::Waiting) => {
                // After a refusal the target sends FCP_RSP of its own accord.
                if reply == Reply::Accept {
                    self.inflow.resume();
                }
            }
            _ => {}
        }
    }

    /// The retries of a REC, and of the ABTS or the reset that is the last resort.
    fn patience(&self) -> u8 {
        self.env.mode.settings.retry_limit.max(FEWEST_RETRIES)
    }

    fn give_up(&mut self) {
        self.abort(Sense::aborted(if self.efforts.misses_data {
            Asc::DATA_OFFSET_ERROR
        } else {
            Asc::INITIATOR_RESPONSE_TIMEOUT
        }));
    }

    /// The retry limit is reached. T10/97-189r4 lets the initiator choose between an error and
    /// the host's timeout. A gap in the data is an error that it has seen for itself.
    fn stop_retrying(&mut self) {
        let is_command = self.command.function == Function::NONE;
        if is_command && leaves_silence_to_host(self.env) && !self.efforts.misses_data {
            self.efforts.polls_over = true;
        } else {
            self.give_up();
        }
    }

    fn inquire(&mut self) {
        let unanswered = self.efforts.unanswered;
        if unanswered > self.patience().into() {
            return self.give_up();
        }
        self.efforts.unanswered += 1;
        self.requester
            .ask(Request::Rec, self.exchange, unanswered > 0);
    }

    fn learn(&mut self, reply: Reply) {
        self.efforts.unanswered = 0;
        match reply {
            Reply::Progress(progress) => self.compare(progress),
            Reply::Reject(Refusal::UNKNOWN_EXCHANGE) if self.resumed => self.give_up(),
            // The target never had the command, so sending it again cannot run it twice.
            Reply::Reject(Refusal::UNKNOWN_EXCHANGE) => {
                self.replace(self.env.mode.settings.retry_limit)
            }
            _ if self.efforts.misses_data => self.give_up(),
            _ => self.efforts.polls_over = true,
        }
    }

    fn replace(&mut self, limit: u8) {
        if !self.efforts.attempt(Goal::Command, limit) {
            return self.stop_retrying();
        }
        self.stage = Stage::Replacing;
        self.requester.abort(self.exchange, FEWEST_RETRIES);
    }

    /// Holds the target's account of the exchange against this port's own.
    fn compare(&mut self, progress: Progress) {
        self.exchange = progress.exchange;
        let bytes = progress.bytes as usize;
        self.efforts.misses_data = bytes.min(self.readable()) > self.inflow.received();
        let (unit, offset, goal) = match progress.turn {
            _ if self.efforts.misses_data => {
                self.inflow.fall_back();
                let offset = self.inflow.received();
                // The host's residual must not count what was given up.
                self.client.deliver(offset, &mut []);
                (Routing::DATA, offset, Goal::Data(offset))
            }
            Turn::Initiator => (Routing::XFER_RDY, bytes, Goal::Data(bytes)),
            Turn::Complete => (Routing::RESPONSE, 0, Goal::Response),
            Turn::Target => {
                self.efforts.polls += 1;
                self.efforts.polls_over = self.efforts.polls >= POLLS;
                return;
            }
        };
        if !self
            .efforts
            .attempt(goal, self.env.mode.settings.retry_limit)
        {
            return self.stop_retrying();
        }
        self.efforts.misses_data = false;
        let offset = offset as u32;
        let repeated = self.efforts.attempts > 1;
        self.requester
            .ask(Request::Srr { unit, offset }, self.exchange, repeated);
    }
}

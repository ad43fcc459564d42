// SPDX-License-Identifier: GPL-2.0

//! What the initiator does when a frame is overdue or missing (T10/97-189r4, "Proposed
//! Solution").
//!
//! Every run ends, since each REC leads to one of three things that are counted:
//! silence, a poll, or another attempt.

use super::{FcpInitiator, OriginatorStage};
use crate::model::link::fcp::frame::{Exchange, Routing};
use crate::model::link::fcp::iu::TaskManagementFlags;
use crate::model::link::fcp::requester::{ServiceOutcome, FEWEST_RETRIES};
use crate::model::link::fcp::service::{
    ExchangeState, RecAccept, RejectReason, ServiceReply, ServiceRequest,
};
use crate::model::link::fcp::TIMEOUT_NS;
use crate::model::link::ports::leaves_silence_to_host;
use crate::model::link::retry_budget::RetryBudget;
use crate::model::link::Side;
use crate::model::platform::Platform;
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::trace::Note;

/// How often REC finds a command in progress before it is left to the host.
const POLLS: u8 = 3;
/// Linux's usual timeout for a command.
const ULP_TIMEOUT_NS: u64 = 30_000_000_000;

/// What an attempt is for, in the order in which a command gets there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
enum RetryPoint {
    #[default]
    Command,
    Data(usize),
    Response,
}

#[derive(Default)]
pub(super) struct RecoveryState {
    budget: RetryBudget<RetryPoint>,
    /// RECs in a row that have had no reply.
    unanswered: u16,
    stopped_polling: bool,
    polls: u8,
    /// Read data is known to be missing, and no SRR has asked for it yet.
    misses_data: bool,
}

impl RecoveryState {
    #[inline]
    pub(super) fn has_retried(&self) -> bool {
        self.budget.retries() > 0
    }
}

impl<P: Platform> FcpInitiator<'_, P> {
    /// Whether REC has nothing more to tell about the command.
    pub(in crate::model::link::fcp) fn has_stopped_polling(&self) -> bool {
        self.recovery.stopped_polling && self.requester.is_idle()
    }

    /// Neither port has a frame to send, so the timer that is running runs out.
    #[cold]
    pub(in crate::model::link::fcp) fn time_out(&mut self) {
        let tracer = self.env.tracer;
        // Thousands of these can follow one another on a bad enough link.
        P::relax();
        if !self.requester.is_idle() {
            tracer.timeout(Side::Initiator, Note::ReplyTimeout, TIMEOUT_NS);
            let event = self.requester.time_out();
            return self.handle_service_outcome(event);
        }
        if self.recovery.stopped_polling {
            tracer.timeout(Side::Initiator, Note::UlpTimeout, ULP_TIMEOUT_NS);
            return self.give_up();
        }
        tracer.timeout(Side::Initiator, Note::ResponseTimeout, TIMEOUT_NS);
        if self.command.function == TaskManagementFlags::NONE {
            self.send_rec();
        } else {
            // A reset does no harm if it runs twice, so it is sent again without REC.
            self.resend_command(self.last_resort_retries());
        }
    }

    /// A gap in read data brings REC at once, without the wait for a timeout.
    #[cold]
    pub(super) fn note_missing_data(&mut self) {
        self.recovery.misses_data = true;
        if self.requester.is_idle() {
            self.send_rec();
        }
    }

    #[cold]
    pub(super) fn abort(&mut self, why: Sense) {
        self.end(why.into());
        self.confirmed = Some(false);
        self.requester
            .abort(self.exchange, self.last_resort_retries());
    }

    #[cold]
    pub(super) fn free_exchange_id(&mut self) {
        self.stage = OriginatorStage::FreeingId;
        self.requester
            .abort(self.exchange, self.last_resort_retries());
    }

    #[cold]
    pub(super) fn handle_service_outcome(&mut self, event: Option<ServiceOutcome>) {
        match (event, self.stage) {
            (Some(ServiceOutcome::Cleared { .. }), OriginatorStage::Replacing) => {
                self.open_exchange()
            }
            (Some(ServiceOutcome::Cleared { confirmed: true }), OriginatorStage::FreeingId) => {
                self.stage = OriginatorStage::SendCommand
            }
            (Some(ServiceOutcome::Cleared { confirmed: false }), OriginatorStage::FreeingId) => {
                self.confirmed = Some(false);
                self.end(Sense::aborted(Asc::INITIATOR_RESPONSE_TIMEOUT).into());
            }
            (Some(ServiceOutcome::Cleared { .. }), OriginatorStage::AwaitTarget) => self.send_rec(),
            // The exchange that was cleared may be that of a REC which the status overtook.
            (Some(ServiceOutcome::Cleared { confirmed: true }), _)
                if self.confirmed.is_some()
                    && self.command.function == TaskManagementFlags::NONE =>
            {
                self.confirmed = Some(true)
            }
            (
                Some(ServiceOutcome::Answered(ServiceRequest::Rec, reply)),
                OriginatorStage::AwaitTarget,
            ) => self.handle_rec_reply(reply),
            (Some(ServiceOutcome::Answered(_, reply)), OriginatorStage::AwaitTarget) => {
                // After a refusal the target sends FCP_RSP of its own accord.
                if reply == ServiceReply::Accept {
                    self.receiver.resume();
                }
            }
            _ => {}
        }
    }

    /// The retries of a REC, and of the ABTS or the reset that is the last resort.
    fn last_resort_retries(&self) -> u8 {
        self.env.mode.settings.retry_limit.max(FEWEST_RETRIES)
    }

    fn give_up(&mut self) {
        self.abort(Sense::aborted(if self.recovery.misses_data {
            Asc::DATA_OFFSET_ERROR
        } else {
            Asc::INITIATOR_RESPONSE_TIMEOUT
        }));
    }

    /// The retry limit is reached. T10/97-189r4 lets the initiator choose between an error and
    /// the host's timeout. A gap in the data is an error that it has seen for itself.
    fn stop_retrying(&mut self) {
        let is_command = self.command.function == TaskManagementFlags::NONE;
        if is_command && leaves_silence_to_host(self.env) && !self.recovery.misses_data {
            self.recovery.stopped_polling = true;
        } else {
            self.give_up();
        }
    }

    fn send_rec(&mut self) {
        let unanswered = self.recovery.unanswered;
        if unanswered > self.last_resort_retries().into() {
            return self.give_up();
        }
        self.recovery.unanswered += 1;
        self.requester
            .ask(ServiceRequest::Rec, self.exchange, unanswered > 0);
    }

    fn handle_rec_reply(&mut self, reply: ServiceReply) {
        self.recovery.unanswered = 0;
        match reply {
            ServiceReply::RecAccept(progress) => self.request_missing_part(progress),
            // An RX_ID shows that the target has had the command.
            ServiceReply::Reject(RejectReason::UNKNOWN_EXCHANGE)
                if self.resumed || self.exchange.responder != Exchange::UNASSIGNED =>
            {
                self.give_up()
            }
            // The target never had the command, so sending it again cannot run it twice.
            ServiceReply::Reject(RejectReason::UNKNOWN_EXCHANGE) => {
                self.resend_command(self.env.mode.settings.retry_limit)
            }
            _ if self.recovery.misses_data => self.give_up(),
            _ => self.recovery.stopped_polling = true,
        }
    }

    fn resend_command(&mut self, limit: u8) {
        if !self.recovery.budget.try_spend(RetryPoint::Command, limit) {
            return self.stop_retrying();
        }
        self.stage = OriginatorStage::Replacing;
        self.requester.abort(self.exchange, FEWEST_RETRIES);
    }

    /// Compares the reply to a REC with what this port has received, and sends the SRR that fits.
    fn request_missing_part(&mut self, progress: RecAccept) {
        self.exchange = progress.exchange;
        let bytes = progress.bytes as usize;
        self.recovery.misses_data = bytes.min(self.readable()) > self.receiver.received();
        let (r_ctl, offset, point) = match progress.state {
            _ if self.recovery.misses_data => {
                self.receiver.discard_unverified();
                let offset = self.receiver.received();
                // The host's residual must not count what was given up.
                self.client.deliver(offset, &mut []);
                (Routing::DATA, offset, RetryPoint::Data(offset))
            }
            ExchangeState::InitiatorHasInitiative => {
                (Routing::XFER_RDY, bytes, RetryPoint::Data(bytes))
            }
            ExchangeState::Complete => (Routing::RESPONSE, 0, RetryPoint::Response),
            ExchangeState::TargetHasInitiative => {
                self.recovery.polls += 1;
                self.recovery.stopped_polling = self.recovery.polls >= POLLS;
                return;
            }
        };
        let limit = self.env.mode.settings.retry_limit;
        if !self.recovery.budget.try_spend(point, limit) {
            return self.stop_retrying();
        }
        self.recovery.misses_data = false;
        let offset = offset as u32;
        let repeated = self.recovery.budget.retries() > 1;
        self.requester.ask(
            ServiceRequest::Srr { r_ctl, offset },
            self.exchange,
            repeated,
        );
    }
}

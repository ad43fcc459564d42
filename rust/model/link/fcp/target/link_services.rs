// SPDX-License-Identifier: GPL-2.0

//! The target's replies to REC, SRR, ABTS and RRQ (T10/97-189r4, "Proposed Solution").

use super::{with_responder_id, FcpTarget, ResponderStage};
use crate::model::link::fcp::frame::{control, Exchange, Routing};
use crate::model::link::fcp::port::{NPort, Outgoing};
use crate::model::link::fcp::service::{
    ExchangeState, RecAccept, RejectReason, ServiceReply, ServiceRequest,
};
use crate::model::link::tags::Tag;
use crate::model::platform::Platform;
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::settings::Retries;

impl<P: Platform> FcpTarget<'_, P> {
    #[cold]
    pub(super) fn serve_request(
        &mut self,
        request: ServiceRequest,
        subject: Exchange,
    ) -> ServiceReply {
        let known =
            self.status.stage != ResponderStage::Idle && self.status.exchange.is_named_by(subject);
        match request {
            ServiceRequest::Abts => {
                if known {
                    self.drop_command();
                }
                self.held.release(Tag(subject.originator));
                ServiceReply::Aborted(subject)
            }
            // No frame arrives late on this cable, so no recovery qualifier is kept.
            ServiceRequest::Rrq => ServiceReply::Accept,
            _ if self.env.mode.settings.retries == Retries::Off => {
                ServiceReply::Reject(RejectReason::UNSUPPORTED)
            }
            ServiceRequest::Rec if self.held.holds(Tag(subject.originator)) => {
                ServiceReply::RecAccept(RecAccept {
                    exchange: with_responder_id(subject.originator),
                    bytes: 0,
                    state: ExchangeState::TargetHasInitiative,
                    ..self.progress()
                })
            }
            _ if !known => ServiceReply::Reject(RejectReason::UNKNOWN_EXCHANGE),
            ServiceRequest::Rec => ServiceReply::RecAccept(self.progress()),
            ServiceRequest::Srr { r_ctl, offset } => self.resend(r_ctl, offset as usize),
        }
    }

    fn progress(&self) -> RecAccept {
        let (state, received) = match self.status.stage {
            ResponderStage::AwaitData => (
                ExchangeState::InitiatorHasInitiative,
                self.receiver.verified_offset(),
            ),
            ResponderStage::Complete => (ExchangeState::Complete, self.receiver.received()),
            _ => (ExchangeState::TargetHasInitiative, self.receiver.received()),
        };
        RecAccept {
            exchange: self.status.exchange,
            originator: self.sequencer.route.destination,
            responder: self.id(),
            // Data moves one way, so one of the two is zero.
            bytes: received.max(self.status.sender.next) as u32,
            state,
        }
    }

    fn resend(&mut self, r_ctl: Routing, offset: usize) -> ServiceReply {
        let mut can_resend_data =
            || self.env.mode.retries_enabled && self.history.find(offset).is_some();
        let was_complete = self.status.stage == ResponderStage::Complete;
        self.status.stage = match (r_ctl, self.status.stage) {
            (Routing::RESPONSE, ResponderStage::Complete) => ResponderStage::SendResponse,
            (Routing::XFER_RDY, ResponderStage::AwaitData)
                if offset == self.receiver.verified_offset() =>
            {
                self.receiver.discard_unverified();
                ResponderStage::SendTransferReady
            }
            (Routing::DATA, _) if offset < self.status.sender.next && can_resend_data() => {
                self.status.sender.restart(offset);
                ResponderStage::SendData
            }
            _ => return self.refuse(offset),
        };
        self.status.repeating |= was_complete || r_ctl == Routing::XFER_RDY;
        ServiceReply::Accept
    }

    /// Ends the command with 04/48/00, as if its data had stopped at `offset` (T10/97-189r4,
    /// "SRR Basic Link Service").
    fn refuse(&mut self, offset: usize) -> ServiceReply {
        self.server.abort();
        self.status
            .sender
            .restart(offset.min(self.status.sender.next));
        let sense = Sense::new(SenseKey::HARDWARE_ERROR, Asc::INITIATOR_DETECTED_ERROR);
        self.respond(Err(sense.into()), self.status.sender.next);
        ServiceReply::Reject(RejectReason::CANNOT_RESEND)
    }

    #[cold]
    pub(super) fn transmit_reply(&mut self) -> Option<Outgoing<'_>> {
        let (request, exchange, reply) = self.reply.take()?;
        let (routing, kind) = request.reply_frame();
        self.iu = reply.encode();
        Some(Outgoing {
            header: self.sequencer.header(routing, exchange, control::REPLY),
            payload: self.iu.bytes(),
            kind,
            resent: false,
        })
    }
}

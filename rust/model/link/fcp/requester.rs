// SPDX-License-Identifier: GPL-2.0

//! The initiator's link service requests, one at a time, and the clearing of an
//! exchange with ABTS and RRQ.

use super::frame::{control, Exchange, Header};
use super::port::{Outgoing, Sequencer};
use super::service::{ServiceReply, ServiceRequest};
use crate::model::link::information_unit::InformationUnit;
use crate::model::stats::{Counter, Counters};

/// T10/97-189 asks for this many retries of REC. ABTS and RRQ get as many.
pub(super) const FEWEST_RETRIES: u8 = 3;
/// Link services take their OX_IDs from here up.
const FIRST_EXCHANGE: u16 = 0x8000;

pub(super) enum ServiceOutcome {
    /// A REC or an SRR has its reply.
    Answered(ServiceRequest, ServiceReply),
    /// An exchange is gone, or no attempt to abort it was answered.
    Cleared { confirmed: bool },
}

#[derive(Clone, Copy)]
struct Outstanding {
    request: ServiceRequest,
    subject: Exchange,
    /// The exchange that the request travels in.
    exchange: Exchange,
    unsent: bool,
    repeated: bool,
    retries_left: u8,
}

pub(super) struct Requester<'a> {
    counters: &'a Counters,
    outstanding: Option<Outstanding>,
    last_exchange: u16,
}

impl<'a> Requester<'a> {
    #[inline]
    pub(super) fn new(counters: &'a Counters) -> Self {
        Self {
            counters,
            outstanding: None,
            last_exchange: FIRST_EXCHANGE - 1,
        }
    }

    #[inline]
    pub(super) fn is_idle(&self) -> bool {
        self.outstanding.is_none()
    }

    #[inline]
    pub(super) fn has_frame(&self) -> bool {
        matches!(self.outstanding, Some(Outstanding { unsent: true, .. }))
    }

    /// Sends a REC or an SRR once. With no reply, its own exchange is cleared.
    pub(super) fn ask(&mut self, request: ServiceRequest, subject: Exchange, repeated: bool) {
        self.counters.bump(match request {
            ServiceRequest::Rec => Counter::RecSent,
            _ => Counter::SrrSent,
        });
        self.start(request, subject, repeated, 0);
    }

    pub(super) fn abort(&mut self, exchange: Exchange, retries: u8) {
        self.counters.bump(Counter::Aborts);
        self.start(ServiceRequest::Abts, exchange, false, retries);
    }

    fn start(
        &mut self,
        request: ServiceRequest,
        subject: Exchange,
        repeated: bool,
        retries_left: u8,
    ) {
        let exchange = if request == ServiceRequest::Abts {
            subject
        } else {
            self.last_exchange =
                ((self.last_exchange + 1) % Exchange::UNASSIGNED).max(FIRST_EXCHANGE);
            Exchange::new(self.last_exchange)
        };
        self.outstanding = Some(Outstanding {
            request,
            subject,
            exchange,
            unsent: true,
            repeated,
            retries_left,
        });
    }

    #[cold]
    pub(super) fn transmit<'u>(
        &mut self,
        sequencer: &mut Sequencer,
        iu: &'u mut InformationUnit,
    ) -> Option<Outgoing<'u>> {
        let next = self.outstanding.as_mut()?;
        next.unsent = false;
        *iu = next.request.encode(next.subject, sequencer.route.source);
        let (routing, kind) = next.request.frame();
        let bits = match next.request {
            ServiceRequest::Abts => control::HAND_OVER,
            _ => control::REQUEST,
        };
        Some(Outgoing {
            header: sequencer.header(routing, next.exchange, bits),
            payload: iu.bytes(),
            kind,
            resent: next.repeated,
        })
    }

    #[cold]
    pub(super) fn receive(
        &mut self,
        header: &Header,
        reply: ServiceReply,
    ) -> Option<ServiceOutcome> {
        let asked = self.outstanding.take_if(|asked| {
            header.exchange.is_named_by(asked.exchange)
                && header.routing == asked.request.reply_frame().0
        })?;
        match asked.request {
            ServiceRequest::Abts => {
                self.start(ServiceRequest::Rrq, asked.subject, false, FEWEST_RETRIES);
                None
            }
            ServiceRequest::Rrq => Some(ServiceOutcome::Cleared { confirmed: true }),
            request => Some(ServiceOutcome::Answered(request, reply)),
        }
    }

    #[cold]
    pub(super) fn time_out(&mut self) -> Option<ServiceOutcome> {
        let asked = self.outstanding.take()?;
        match (asked.request, asked.retries_left.checked_sub(1)) {
            (ServiceRequest::Rec | ServiceRequest::Srr { .. }, _) => {
                self.abort(asked.exchange, FEWEST_RETRIES)
            }
            (request, Some(left)) => self.start(request, asked.subject, true, left),
            (request, None) => {
                let confirmed = request == ServiceRequest::Rrq;
                return Some(ServiceOutcome::Cleared { confirmed });
            }
        }
        None
    }
}

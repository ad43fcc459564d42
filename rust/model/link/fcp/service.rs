// SPDX-License-Identifier: GPL-2.0

//! The link services of recovery, laid out as in Linux's `fc_els.h`, `fc_fs.h` and `fc_fcp.h`.

use core::ops::Range;

use super::frame::{Exchange, Header, PortId, Routing};
use crate::model::bytes::{byte, get, put};
use crate::model::fault::rule::FrameKind;
use crate::model::link::information_unit::InformationUnit;

const LS_RJT: u8 = 0x01;
const LS_ACC: u8 = 0x02;
const RRQ: u8 = 0x12;
const REC: u8 = 0x13;
const SRR: u8 = 0x14;

/// Where SRR, BA_ACC and the accept of REC name their exchange.
const SUBJECT: Range<usize> = 4..8;

/// Builds a payload of `len` bytes.
fn payload<const N: usize>(
    code: u8,
    len: usize,
    fields: [(Range<usize>, u64); N],
) -> InformationUnit {
    let mut iu = InformationUnit::zeroed(len);
    iu.bytes[0] = code;
    for (field, value) in fields {
        put(&mut iu.bytes, field, value);
    }
    iu
}

/// What the initiator asks about an exchange.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ServiceRequest {
    /// Read Exchange Concise: how far has it got?
    Rec,
    /// Sequence Retransmission Request: send this information unit again.
    Srr { r_ctl: Routing, offset: u32 },
    /// Abort it. This one travels within the exchange, the others in one of their own.
    Abts,
    /// Reinstate Recovery Qualifier: its identifiers may be used again.
    Rrq,
}

impl ServiceRequest {
    const ORIGINATOR: Range<usize> = 5..8;
    const EXCHANGE: Range<usize> = 8..12;
    const SRR_OFFSET: Range<usize> = 8..12;
    const SRR_R_CTL: Range<usize> = 12..13;
    const SRR_LEN: usize = 16;

    /// The R_CTL and the name that rules know it by.
    pub fn frame(self) -> (Routing, FrameKind) {
        match self {
            Self::Rec => (Routing::ELS_REQUEST, FrameKind::Rec),
            Self::Srr { .. } => (Routing::FC4_REQUEST, FrameKind::Srr),
            Self::Abts => (Routing::ABTS, FrameKind::Abts),
            Self::Rrq => (Routing::ELS_REQUEST, FrameKind::Rrq),
        }
    }

    pub fn reply_frame(self) -> (Routing, FrameKind) {
        match self {
            Self::Rec => (Routing::ELS_REPLY, FrameKind::RecReply),
            Self::Srr { .. } => (Routing::FC4_REPLY, FrameKind::SrrReply),
            Self::Abts => (Routing::BA_ACC, FrameKind::AbtsReply),
            Self::Rrq => (Routing::ELS_REPLY, FrameKind::RrqReply),
        }
    }

    pub fn encode(self, subject: Exchange, originator: PortId) -> InformationUnit {
        let named = [
            (Self::ORIGINATOR, originator.0.into()),
            (Self::EXCHANGE, subject.pack()),
        ];
        match self {
            Self::Rec => payload(REC, Self::EXCHANGE.end, named),
            Self::Rrq => payload(RRQ, Self::EXCHANGE.end, named),
            Self::Abts => InformationUnit::EMPTY,
            Self::Srr { r_ctl, offset } => {
                let fields = [
                    (SUBJECT, subject.pack()),
                    (Self::SRR_OFFSET, offset.into()),
                    (Self::SRR_R_CTL, r_ctl.0.into()),
                ];
                payload(SRR, Self::SRR_LEN, fields)
            }
        }
    }

    /// Also returns the exchange that the request is about.
    pub fn parse(header: &Header, iu: &[u8]) -> Option<(Self, Exchange)> {
        let (request, len, subject) = match (header.routing, byte(iu, 0)) {
            (Routing::ABTS, _) => return Some((Self::Abts, header.exchange)),
            (Routing::ELS_REQUEST, REC) => (Self::Rec, Self::EXCHANGE.end, Self::EXCHANGE),
            (Routing::ELS_REQUEST, RRQ) => (Self::Rrq, Self::EXCHANGE.end, Self::EXCHANGE),
            (Routing::FC4_REQUEST, SRR) => {
                let r_ctl = Routing(get(iu, Self::SRR_R_CTL) as u8);
                let offset = get(iu, Self::SRR_OFFSET) as u32;
                (Self::Srr { r_ctl, offset }, Self::SRR_LEN, SUBJECT)
            }
            _ => return None,
        };
        (iu.len() >= len).then(|| (request, Exchange::unpack(get(iu, subject))))
    }
}

/// The reason code of an LS_RJT, and its explanation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RejectReason(pub u8, pub u8);

impl RejectReason {
    pub const UNKNOWN_EXCHANGE: Self = Self(0x03, 0x17);
    pub const CANNOT_RESEND: Self = Self(0x09, 0x2a);
    pub const UNSUPPORTED: Self = Self(0x0b, 0x00);
}

/// What E_STAT says of an exchange.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExchangeState {
    InitiatorHasInitiative,
    TargetHasInitiative,
    /// FCP_RSP has been sent.
    Complete,
}

/// What the accept of a REC says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RecAccept {
    pub exchange: Exchange,
    pub originator: PortId,
    pub responder: PortId,
    /// The data that the target has sent, or has received without a gap.
    pub bytes: u32,
    pub state: ExchangeState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ServiceReply {
    Accept,
    RecAccept(RecAccept),
    Reject(RejectReason),
    /// BA_ACC.
    Aborted(Exchange),
}

impl ServiceReply {
    const ACCEPT_LEN: usize = 4;
    const REASON: Range<usize> = 5..6;
    const EXPLANATION: Range<usize> = 6..7;
    const REJECT_LEN: usize = 8;
    const HIGH_SEQUENCE_COUNT: Range<usize> = 10..12;
    const ORIGINATOR: Range<usize> = 9..12;
    const RESPONDER: Range<usize> = 13..16;
    const BYTES: Range<usize> = 16..20;
    const E_STAT: Range<usize> = 20..24;
    const IS_RESPONDER: u64 = 1 << 31;
    const HAS_INITIATIVE: u64 = 1 << 30;
    const IS_COMPLETE: u64 = 1 << 29;

    pub fn encode(self) -> InformationUnit {
        match self {
            Self::Accept => payload(LS_ACC, Self::ACCEPT_LEN, []),
            Self::Reject(RejectReason(reason, explanation)) => {
                let fields = [
                    (Self::REASON, reason.into()),
                    (Self::EXPLANATION, explanation.into()),
                ];
                payload(LS_RJT, Self::REJECT_LEN, fields)
            }
            Self::Aborted(exchange) => {
                let fields = [
                    (SUBJECT, exchange.pack()),
                    (Self::HIGH_SEQUENCE_COUNT, u16::MAX.into()),
                ];
                payload(0, Self::HIGH_SEQUENCE_COUNT.end, fields)
            }
            Self::RecAccept(progress) => {
                let state = match progress.state {
                    ExchangeState::InitiatorHasInitiative => 0,
                    ExchangeState::TargetHasInitiative => Self::HAS_INITIATIVE,
                    ExchangeState::Complete => Self::IS_COMPLETE,
                };
                let fields = [
                    (SUBJECT, progress.exchange.pack()),
                    (Self::ORIGINATOR, progress.originator.0.into()),
                    (Self::RESPONDER, progress.responder.0.into()),
                    (Self::BYTES, progress.bytes.into()),
                    (Self::E_STAT, Self::IS_RESPONDER | state),
                ];
                payload(LS_ACC, Self::E_STAT.end, fields)
            }
        }
    }

    pub fn parse(header: &Header, iu: &[u8]) -> Option<Self> {
        let exchange = Exchange::unpack(get(iu, SUBJECT));
        match header.routing {
            Routing::BA_ACC => return Some(Self::Aborted(exchange)),
            Routing::ELS_REPLY | Routing::FC4_REPLY => {}
            _ => return None,
        }
        Some(match byte(iu, 0) {
            LS_RJT => Self::Reject(RejectReason(
                get(iu, Self::REASON) as u8,
                get(iu, Self::EXPLANATION) as u8,
            )),
            LS_ACC if iu.len() < Self::E_STAT.end => Self::Accept,
            LS_ACC => Self::RecAccept(RecAccept {
                exchange,
                originator: PortId(get(iu, Self::ORIGINATOR) as u32),
                responder: PortId(get(iu, Self::RESPONDER) as u32),
                bytes: get(iu, Self::BYTES) as u32,
                state: match get(iu, Self::E_STAT) {
                    status if status & Self::IS_COMPLETE != 0 => ExchangeState::Complete,
                    status if status & Self::HAS_INITIATIVE != 0 => {
                        ExchangeState::TargetHasInitiative
                    }
                    _ => ExchangeState::InitiatorHasInitiative,
                },
            }),
            _ => return None,
        })
    }
}

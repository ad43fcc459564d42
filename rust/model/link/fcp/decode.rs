// SPDX-License-Identifier: GPL-2.0

//! Makes sense of a frame, for the ports and for whoever reads a trace.

use core::fmt;

use super::frame::{Exchange, Header, Routing};
use super::iu::{FcpCmnd, FcpRsp, Residual, TaskManagementFlags};
use super::service::{ExchangeState, RejectReason, ServiceReply, ServiceRequest};
use crate::model::bytes::{byte, within};
use crate::model::link::frame::HEADER_LEN;
use crate::model::link::information_unit::TransferReady;
use crate::model::scsi::Status;

/// What a frame carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FcpContent<'a> {
    Cmnd(FcpCmnd<'a>),
    TransferReady(TransferReady),
    Data(&'a [u8]),
    Rsp(FcpRsp),
    /// With the exchange that it is about.
    ServiceRequest(ServiceRequest, Exchange),
    ServiceReply(ServiceReply),
}

impl<'a> FcpContent<'a> {
    /// `iu` is the payload without its fill.
    #[inline]
    pub fn parse(header: &Header, iu: &'a [u8]) -> Option<Self> {
        match header.routing {
            Routing::DATA => Some(Self::Data(iu)),
            Routing::COMMAND => FcpCmnd::parse(iu).map(Self::Cmnd),
            Routing::XFER_RDY => TransferReady::parse(iu).map(Self::TransferReady),
            Routing::RESPONSE => FcpRsp::parse(iu).map(Self::Rsp),
            _ => ServiceRequest::parse(header, iu)
                .map(|(request, subject)| Self::ServiceRequest(request, subject))
                .or_else(|| ServiceReply::parse(header, iu).map(Self::ServiceReply)),
        }
    }
}

/// A captured frame. It displays as a label of one line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DecodedFcpFrame<'a> {
    pub header: Header,
    pub content: FcpContent<'a>,
    /// Of the whole payload, without its fill.
    pub payload_len: usize,
}

impl<'a> DecodedFcpFrame<'a> {
    /// `bytes` is the start of a frame whose header and payload take `length` bytes.
    pub fn parse(bytes: &'a [u8], length: usize) -> Option<Self> {
        let header = Header::parse(bytes)?;
        let payload_len = length.checked_sub(HEADER_LEN + header.fill())?;
        let iu = within(bytes, HEADER_LEN..HEADER_LEN + payload_len);
        Some(Self {
            header,
            content: FcpContent::parse(&header, iu)?,
            payload_len,
        })
    }
}

impl fmt::Display for DecodedFcpFrame<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let header = &self.header;
        match self.content {
            FcpContent::Cmnd(command) => describe_command(&command, f),
            FcpContent::TransferReady(TransferReady { offset, length }) => {
                write!(f, "FCP_XFER_RDY offset={offset} length={length}")
            }
            FcpContent::Data(_) => write!(
                f,
                "FCP_DATA offset={} length={} seq_cnt={}",
                header.offset, self.payload_len, header.sequence_count
            ),
            FcpContent::Rsp(answer) => describe_response(&answer, f),
            FcpContent::ServiceRequest(request, subject) => describe_request(request, subject, f),
            FcpContent::ServiceReply(reply) => describe_reply(reply, f),
        }?;
        write!(f, " ox_id={:04x}", header.exchange.originator)
    }
}

fn describe_command(command: &FcpCmnd<'_>, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    f.write_str("FCP_CMND ")?;
    match command.function {
        TaskManagementFlags::NONE => {
            let opcode = byte(command.cdb, 0);
            write!(f, "opcode={opcode:02x} length={}", command.length)
        }
        TaskManagementFlags::LOGICAL_UNIT_RESET => f.write_str("LOGICAL UNIT RESET"),
        TaskManagementFlags::TARGET_RESET => f.write_str("TARGET RESET"),
        TaskManagementFlags(flags) => write!(f, "task_flags={flags:02x}"),
    }
}

fn describe_response(answer: &FcpRsp, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let (response, residual) = match answer {
        FcpRsp::Code(code) => return write!(f, "FCP_RSP code={:02x}", code.0),
        FcpRsp::Status(response, residual) => (response, residual),
    };
    match (response.status, response.sense()) {
        (Status::GOOD, _) => f.write_str("FCP_RSP GOOD"),
        (_, Some(sense)) => write!(f, "FCP_RSP sense={sense}"),
        (Status(status), None) => write!(f, "FCP_RSP status={status:02x}"),
    }?;
    match residual {
        Residual::None => Ok(()),
        Residual::Under(count) => write!(f, " under={count}"),
        Residual::Over(count) => write!(f, " over={count}"),
    }
}

fn describe_request(
    request: ServiceRequest,
    about: Exchange,
    f: &mut fmt::Formatter<'_>,
) -> fmt::Result {
    match request {
        ServiceRequest::Rec => write!(f, "REC about={about}"),
        ServiceRequest::Rrq => write!(f, "RRQ about={about}"),
        ServiceRequest::Abts => f.write_str("ABTS"),
        ServiceRequest::Srr { r_ctl, offset } => match r_ctl {
            Routing::DATA => write!(f, "SRR FCP_DATA offset={offset}"),
            Routing::XFER_RDY => write!(f, "SRR FCP_XFER_RDY offset={offset}"),
            Routing::RESPONSE => f.write_str("SRR FCP_RSP"),
            Routing(other) => write!(f, "SRR r_ctl={other:02x}"),
        },
    }
}

fn describe_reply(reply: ServiceReply, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    f.write_str(match reply {
        ServiceReply::Accept => "LS_ACC",
        ServiceReply::Aborted(_) => "BA_ACC",
        ServiceReply::Reject(RejectReason::UNKNOWN_EXCHANGE) => "LS_RJT unknown exchange",
        ServiceReply::Reject(RejectReason::CANNOT_RESEND) => "LS_RJT cannot resend",
        ServiceReply::Reject(RejectReason::UNSUPPORTED) => "LS_RJT not supported",
        ServiceReply::Reject(RejectReason(reason, explanation)) => {
            return write!(f, "LS_RJT reason={reason:02x}/{explanation:02x}")
        }
        ServiceReply::RecAccept(progress) => {
            let state = match progress.state {
                ExchangeState::InitiatorHasInitiative => "awaiting data",
                ExchangeState::TargetHasInitiative => "in progress",
                ExchangeState::Complete => "complete",
            };
            return write!(f, "LS_ACC {state} bytes={}", progress.bytes);
        }
    })
}

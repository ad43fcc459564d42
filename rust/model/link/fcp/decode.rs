// SPDX-License-Identifier: GPL-2.0

//! Makes sense of a frame, for the ports and for whoever reads a trace.

use core::fmt;

use super::frame::{Exchange, Header, Routing};
use super::iu::{Answer, Command, Function, Residual};
use super::service::{Refusal, Reply, Request, Turn};
use crate::model::bytes::{byte, within};
use crate::model::link::information_unit::TransferReady;
use crate::model::link::wire::HEADER_LEN;
use crate::model::scsi::Status;

/// What a frame carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content<'a> {
    Command(Command<'a>),
    TransferReady(TransferReady),
    Data(&'a [u8]),
    Answer(Answer),
    /// With the exchange that it is about.
    Request(Request, Exchange),
    Reply(Reply),
}

impl<'a> Content<'a> {
    /// `iu` is the payload without its fill.
    #[inline]
    pub fn parse(header: &Header, iu: &'a [u8]) -> Option<Self> {
        match header.routing {
            Routing::DATA => Some(Self::Data(iu)),
            Routing::COMMAND => Command::parse(iu).map(Self::Command),
            Routing::XFER_RDY => TransferReady::parse(iu).map(Self::TransferReady),
            Routing::RESPONSE => Answer::parse(iu).map(Self::Answer),
            _ => Request::parse(header, iu)
                .map(|(request, subject)| Self::Request(request, subject))
                .or_else(|| Reply::parse(header, iu).map(Self::Reply)),
        }
    }
}

/// A captured frame. It displays as a label of one line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decoded<'a> {
    pub header: Header,
    pub content: Content<'a>,
    /// Of the whole payload, without its fill.
    pub payload_len: usize,
}

impl<'a> Decoded<'a> {
    /// `bytes` is the start of a frame whose header and payload take `length` bytes.
    pub fn parse(bytes: &'a [u8], length: usize) -> Option<Self> {
        let header = Header::parse(bytes)?;
        let payload_len = length.checked_sub(HEADER_LEN + header.fill())?;
        let iu = within(bytes, HEADER_LEN..HEADER_LEN + payload_len);
        Some(Self {
            header,
            content: Content::parse(&header, iu)?,
            payload_len,
        })
    }
}

impl fmt::Display for Decoded<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let header = &self.header;
        match self.content {
            Content::Command(command) => describe_command(&command, f),
            Content::TransferReady(TransferReady { offset, length }) => {
                write!(f, "FCP_XFER_RDY offset={offset} length={length}")
            }
            Content::Data(_) => write!(
                f,
                "FCP_DATA offset={} length={} seq_cnt={}",
                header.offset, self.payload_len, header.sequence_count
            ),
            Content::Answer(answer) => describe_answer(&answer, f),
            Content::Request(request, subject) => describe_request(request, subject, f),
            Content::Reply(reply) => describe_reply(reply, f),
        }?;
        write!(f, " ox_id={:04x}", header.exchange.originator)
    }
}

fn describe_command(command: &Command<'_>, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    f.write_str("FCP_CMND ")?;
    match command.function {
        Function::NONE => {
            let opcode = byte(command.cdb, 0);
            write!(f, "opcode={opcode:02x} length={}", command.length)
        }
        Function::LOGICAL_UNIT_RESET => f.write_str("LOGICAL UNIT RESET"),
        Function::TARGET_RESET => f.write_str("TARGET RESET"),
        Function(flags) => write!(f, "task_flags={flags:02x}"),
    }
}

fn describe_answer(answer: &Answer, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let (response, residual) = match answer {
        Answer::Code(code) => return write!(f, "FCP_RSP code={:02x}", code.0),
        Answer::Status(response, residual) => (response, residual),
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

fn describe_request(request: Request, about: Exchange, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    match request {
        Request::Rec => write!(f, "REC about={about}"),
        Request::Rrq => write!(f, "RRQ about={about}"),
        Request::Abts => f.write_str("ABTS"),
        Request::Srr { unit, offset } => match unit {
            Routing::DATA => write!(f, "SRR FCP_DATA offset={offset}"),
            Routing::XFER_RDY => write!(f, "SRR FCP_XFER_RDY offset={offset}"),
            Routing::RESPONSE => f.write_str("SRR FCP_RSP"),
            Routing(other) => write!(f, "SRR r_ctl={other:02x}"),
        },
    }
}

fn describe_reply(reply: Reply, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    f.write_str(match reply {
        Reply::Accept => "LS_ACC",
        Reply::Aborted(_) => "BA_ACC",
        Reply::Reject(Refusal::UNKNOWN_EXCHANGE) => "LS_RJT unknown exchange",
        Reply::Reject(Refusal::CANNOT_RESEND) => "LS_RJT cannot resend",
        Reply::Reject(Refusal::UNSUPPORTED) => "LS_RJT not supported",
        Reply::Reject(Refusal(reason, explanation)) => {
            return write!(f, "LS_RJT reason={reason:02x}/{explanation:02x}")
        }
        Reply::Progress(progress) => {
            let state = match progress.turn {
                Turn::Initiator => "awaiting data",
                Turn::Target => "in progress",
                Turn::Complete => "complete",
            };
            return write!(f, "LS_ACC {state} bytes={}", progress.bytes);
        }
    })
}

// SPDX-License-Identifier: GPL-2.0

//! What a captured frame says, in terms that both protocols share.

use super::Captured;
use crate::model::fault::rule::FrameKind;
use crate::model::link::fcp;
use crate::model::link::frame::HEADER_LEN;
use crate::model::link::ssp::frame::Header;
use crate::model::link::ssp::iu::{CommandIu, FunctionCode, ResponseIu, TaskIu, TransferReady};
use crate::model::scsi::Response;
use crate::model::settings::Protocol;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content<'a> {
    Command {
        cdb: &'a [u8],
    },
    Task {
        function: u8,
    },
    /// The bytes that a DATA frame carries, or that a frame asks for.
    Range {
        offset: u32,
        length: u32,
    },
    Status(Response),
    TaskResponse {
        code: u8,
    },
    /// A request or reply of Fibre Channel's link services.
    Service(fcp::decode::DecodedFcpFrame<'a>),
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decoded<'a> {
    /// The tag of SSP, or the OX_ID of FCP.
    pub tag: u16,
    /// The connection frame counter of SSP, or the SEQ_CNT of FCP.
    pub counter: Option<u16>,
    pub content: Content<'a>,
}

impl Captured {
    /// `None` if too little was kept.
    pub fn decode(&self) -> Option<Decoded<'_>> {
        match self.protocol {
            Protocol::Ssp => self.decode_ssp(),
            Protocol::Fcp => self.decode_fcp(),
        }
    }

    /// The tag of the command that an ABORT TASK or an ABTS is about.
    pub fn aborted_tag(&self) -> Option<u16> {
        match (self.protocol, self.kind) {
            (Protocol::Fcp, FrameKind::Abts) => Some(self.decode()?.tag),
            (Protocol::Ssp, FrameKind::Task) => {
                let task = TaskIu::parse(self.bytes().get(HEADER_LEN..)?)?;
                (task.function == FunctionCode::ABORT_TASK).then_some(task.managed.0)
            }
            _ => None,
        }
    }

    fn decode_fcp(&self) -> Option<Decoded<'_>> {
        use fcp::decode::FcpContent;
        use fcp::iu::{FcpRsp, TaskManagementFlags};
        let frame = fcp::decode::DecodedFcpFrame::parse(self.bytes(), self.length.into())?;
        let content = match frame.content {
            FcpContent::Cmnd(command) => match command.function {
                TaskManagementFlags::NONE => Content::Command { cdb: command.cdb },
                TaskManagementFlags(function) => Content::Task { function },
            },
            FcpContent::TransferReady(TransferReady { offset, length }) => {
                Content::Range { offset, length }
            }
            FcpContent::Data(_) => Content::Range {
                offset: frame.header.offset,
                length: frame.payload_len as u32,
            },
            FcpContent::Rsp(FcpRsp::Status(response, _)) => Content::Status(response),
            FcpContent::Rsp(FcpRsp::Code(code)) => Content::TaskResponse { code: code.0 },
            FcpContent::ServiceRequest(..) | FcpContent::ServiceReply(_) => Content::Service(frame),
        };
        Some(Decoded {
            tag: frame.header.exchange.originator,
            counter: Some(frame.header.sequence_count),
            content,
        })
    }

    fn decode_ssp(&self) -> Option<Decoded<'_>> {
        let iu = self.bytes().get(HEADER_LEN..)?;
        let header = Header::parse(self.bytes())?;
        let content = match self.kind {
            FrameKind::Command => {
                CommandIu::parse(iu).map(|command| Content::Command { cdb: command.cdb })
            }
            FrameKind::Task => TaskIu::parse(iu).map(|task| Content::Task {
                function: task.function.0,
            }),
            FrameKind::Data => Some(Content::Range {
                offset: header.offset,
                length: u32::from(self.length)
                    .saturating_sub(HEADER_LEN as u32 + u32::from(header.fill)),
            }),
            FrameKind::XferRdy => TransferReady::parse(iu)
                .map(|TransferReady { offset, length }| Content::Range { offset, length }),
            FrameKind::Response => ResponseIu::parse(iu).map(|answer| match answer {
                ResponseIu::Status(response) => Content::Status(response),
                ResponseIu::Code(code) => Content::TaskResponse { code: code.0 },
            }),
            _ => None,
        };
        Some(Decoded {
            tag: header.tag.0,
            counter: header.counter.map(u16::from),
            content: content.unwrap_or(Content::Other),
        })
    }
}

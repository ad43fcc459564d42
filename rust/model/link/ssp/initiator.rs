// SPDX-License-Identifier: GPL-2.0

//! The initiator's transport layer, for one command or task management function.

use core::ops::Range;

use super::frame::{control, FrameType, Header};
use super::iu::{CommandIu, FunctionCode, ResponseCode, ResponseIu, TaskIu, TransferReady};
use super::link_layer::{Delivery, Sequence, TransmissionStatus, TransportLayer};
use super::retry::{for_control_frames, tlr_control, Attempts, RetryDecision};
use super::{offset_error, Buffers};
use crate::model::env::Env;
use crate::model::fault::rule::FrameKind;
use crate::model::link::buffers::BorrowedPayloads;
use crate::model::link::mode::RESPONSE_TIMEOUT_NS;
use crate::model::link::ports::Conclusion;
use crate::model::link::primitive::Primitive;
use crate::model::link::tags::Tag;
use crate::model::link::{Client, Direction, Side};
use crate::model::platform::Platform;
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::scsi::{Response, Status};
use crate::model::settings::Retries;
use crate::model::stats::Counter;
use crate::model::trace::Note;
use crate::model::unit::luns::lun_field;

/// Task management functions take their tags from above this.
const FUNCTION_TAGS: u16 = 0x8000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum InitiatorStage {
    SendCommand,
    /// The target has the command.
    AwaitTarget,
    SendData,
    SendFunction,
    AwaitFunctionResponse,
    Ended,
}

pub struct SspInitiator<'a, P: Platform> {
    env: &'a Env<'a, P>,
    buffers: &'a mut Buffers<P>,
    client: &'a mut dyn Client,
    cdb: &'a [u8],
    tag: Tag,
    stage: InitiatorStage,
    command_attempts: Attempts,
    /// Of the burst or of the TASK frame.
    attempts: Attempts,
    transfer_tag: u16,
    function: FunctionCode,
    function_tag: Tag,
    /// `None` unless an abort or a reset was sent.
    function_confirmed: Option<bool>,
    /// It has discarded read data for its offset, and taken none since.
    has_offset_error: bool,
    /// What the host gets when the stage is `Ended`.
    response: Response,
}

impl<'a, P: Platform> SspInitiator<'a, P> {
    #[inline(always)]
    pub fn new(
        tag: Tag,
        cdb: &'a [u8],
        client: &'a mut dyn Client,
        buffers: &'a mut Buffers<P>,
        env: &'a Env<'a, P>,
    ) -> Self {
        buffers.reassembly.begin(client.transfer());
        buffers.burst.stage(0, 0);
        let attempts = Attempts::single(for_control_frames(env.mode.settings.retries));
        Self {
            env,
            buffers,
            client,
            cdb,
            tag,
            stage: InitiatorStage::SendCommand,
            command_attempts: attempts,
            attempts,
            transfer_tag: 0,
            function: FunctionCode::QUERY_TASK,
            function_tag: Tag(FUNCTION_TAGS),
            function_confirmed: None,
            has_offset_error: false,
            response: Response::GOOD,
        }
    }

    /// Sends a TASK frame for this tag. It is resent even with `retries=off`, since no other
    /// recovery follows it.
    pub fn start_function(&mut self, function: FunctionCode) {
        if function == FunctionCode::ABORT_TASK {
            self.env.counters.bump(Counter::Aborts);
        }
        self.function = function;
        self.function_tag = Tag(self.function_tag.0.wrapping_add(1) | FUNCTION_TAGS);
        self.attempts = Attempts::single(Retries::Standard);
        self.stage = InitiatorStage::SendFunction;
    }

    #[inline]
    pub fn has_ended(&self) -> bool {
        self.stage == InitiatorStage::Ended
    }

    #[inline]
    pub fn awaits_target(&self) -> bool {
        self.stage == InitiatorStage::AwaitTarget
    }

    #[inline]
    pub(super) fn conclusion(&self) -> Conclusion {
        match self.function_confirmed {
            None => Conclusion::Ended(self.response),
            Some(true) => Conclusion::Confirmed(self.response),
            Some(false) => Conclusion::Unconfirmed(self.response, self.tag),
        }
    }

    /// For a command that the target received in an earlier run.
    pub(super) fn skip_command_frame(&mut self) {
        self.stage = InitiatorStage::AwaitTarget;
    }

    /// No frame came from the target in time.
    #[cold]
    #[inline(never)]
    pub fn time_out(&mut self) {
        self.env
            .tracer
            .timeout(Side::Initiator, Note::ResponseTimeout, RESPONSE_TIMEOUT_NS);
        match self.stage {
            InitiatorStage::AwaitFunctionResponse => self.function_failed(),
            _ => self.abort(Sense::aborted(Asc::INITIATOR_RESPONSE_TIMEOUT)),
        }
    }

    #[cold]
    fn abort(&mut self, why: Sense) {
        self.response = why.into();
        self.start_function(FunctionCode::ABORT_TASK);
    }

    fn function_failed(&mut self) {
        if self.function == FunctionCode::QUERY_TASK {
            // The command may have run, so it must not be sent again.
            self.abort(Sense::aborted(Asc::ACK_NAK_TIMEOUT));
        } else {
            self.function_confirmed = Some(false);
            self.stage = InitiatorStage::Ended;
        }
    }

    fn function_answered(&mut self, code: ResponseCode) {
        self.stage = match (self.function, code) {
            (FunctionCode::QUERY_TASK, ResponseCode::SUCCEEDED) => InitiatorStage::AwaitTarget,
            (FunctionCode::QUERY_TASK, ResponseCode::COMPLETE) => InitiatorStage::SendCommand,
            (_, ResponseCode::COMPLETE) => {
                self.function_confirmed = Some(true);
                InitiatorStage::Ended
            }
            _ => return self.function_failed(),
        };
    }

    #[inline]
    fn command_frame_ended(&mut self, delivery: Delivery, next: RetryDecision) {
        let may_have_arrived = delivery.status == TransmissionStatus::AckNakTimeout;
        match next {
            RetryDecision::Delivered => self.stage = InitiatorStage::AwaitTarget,
            RetryDecision::SendAgain if may_have_arrived => {
                self.start_function(FunctionCode::QUERY_TASK)
            }
            RetryDecision::SendAgain => {}
            RetryDecision::GiveUp(cause) if may_have_arrived => self.abort(Sense::aborted(cause)),
            RetryDecision::GiveUp(cause) => self.end(Sense::aborted(cause).into()),
        }
    }

    #[inline]
    fn end(&mut self, response: Response) {
        self.response = response;
        self.stage = InitiatorStage::Ended;
    }

    #[inline(always)]
    fn receive_transfer_ready(&mut self, header: &Header, request: TransferReady) {
        let (last, offset) = (&self.buffers.burst, request.offset as usize);
        let follows_on = offset == last.end() || header.is_resent() && offset == last.start();
        if !follows_on && self.env.mode.settings.offset_check {
            offset_error(self.env, Side::Initiator);
            return self.abort(Sense::aborted(Asc::DATA_OFFSET_ERROR));
        }
        let asked = match self.buffers.burst.supply(request, self.client) {
            Ok(asked) => asked,
            Err(sense) => return self.abort(sense),
        };
        let scheme = match self.env.mode.settings.retries {
            Retries::Standard if header.control & control::RETRY_DATA_FRAMES == 0 => Retries::Off,
            scheme => scheme,
        };
        self.transfer_tag = header.transfer_tag;
        self.attempts = Attempts::burst(scheme, asked.start, asked.end);
        self.stage = InitiatorStage::SendData;
    }

    #[inline(always)]
    fn receive_data(&mut self, header: &Header, data: &[u8]) -> bool {
        let (reassembly, offset) = (&mut self.buffers.reassembly, header.offset as usize);
        if offset != reassembly.position() {
            if header.is_resent() && offset < reassembly.position() {
                if !reassembly.rewind(offset) {
                    return false;
                }
            } else if self.env.mode.settings.offset_check {
                // If a frame was lost, the target finds out too, when it counts the ACKs.
                offset_error(self.env, Side::Initiator);
                self.has_offset_error = true;
                return false;
            }
        }
        self.has_offset_error = false;
        reassembly.append(data);
        true
    }

    /// A target that got an ACK for each frame does not know that data is missing.
    #[inline(always)]
    fn receive_status(&mut self, response: Response) {
        self.end(response);
        if self.has_offset_error && (response.status == Status::GOOD || response.only_informs()) {
            self.fail_if_short();
        }
    }

    #[cold]
    #[inline(never)]
    fn fail_if_short(&mut self) {
        if self.buffers.reassembly.remaining() > 0 {
            self.end(Sense::aborted(Asc::DATA_OFFSET_ERROR).into());
        }
    }

    /// Whether the port takes frames with the command's tag. Such a frame shows that the target
    /// has the command, so it also ends a QUERY TASK.
    #[inline]
    fn takes_command_frames(&mut self) -> bool {
        if self.stage == InitiatorStage::AwaitFunctionResponse
            && self.function == FunctionCode::QUERY_TASK
        {
            self.stage = InitiatorStage::AwaitTarget;
        }
        self.stage == InitiatorStage::AwaitTarget
    }
}

impl<P: Platform> TransportLayer for SspInitiator<'_, P> {
    const SIDE: Side = Side::Initiator;

    #[inline]
    fn has_frames(&self) -> bool {
        matches!(
            self.stage,
            InitiatorStage::SendCommand | InitiatorStage::SendData | InitiatorStage::SendFunction
        )
    }

    #[inline(always)]
    fn next_sequence(&mut self) -> Option<Sequence> {
        match self.stage {
            InitiatorStage::SendCommand => {
                self.buffers.iu = CommandIu {
                    lun: lun_field(self.env.identity.lun),
                    cdb: self.cdb,
                }
                .encode();
                let header = Header {
                    control: tlr_control(&self.env.mode),
                    ..Header::new(FrameType::COMMAND, self.tag)
                };
                Some(self.command_attempts.sequence(FrameKind::Command, header))
            }
            InitiatorStage::SendData => {
                let header = Header {
                    transfer_tag: self.transfer_tag,
                    ..Header::new(FrameType::DATA, self.tag)
                };
                Some(self.attempts.sequence(FrameKind::Data, header))
            }
            InitiatorStage::SendFunction => {
                self.buffers.iu = TaskIu {
                    lun: lun_field(self.env.identity.lun),
                    function: self.function,
                    managed: self.tag,
                }
                .encode();
                Some(self.attempts.sequence(
                    FrameKind::Task,
                    Header::new(FrameType::TASK, self.function_tag),
                ))
            }
            InitiatorStage::AwaitTarget
            | InitiatorStage::AwaitFunctionResponse
            | InitiatorStage::Ended => None,
        }
    }

    #[inline(always)]
    fn payload(&self, kind: FrameKind, offset: usize) -> (&[u8], usize) {
        self.buffers.payload(kind, offset)
    }

    #[inline(always)]
    fn borrow_payloads(&mut self, offsets: Range<usize>) -> BorrowedPayloads<'_> {
        self.buffers.burst.borrow_payloads(offsets)
    }

    #[inline(always)]
    fn end_sequence(&mut self, delivery: Delivery) -> Primitive {
        let attempts = match self.stage {
            InitiatorStage::SendCommand => &mut self.command_attempts,
            _ => &mut self.attempts,
        };
        let next = attempts.end_sequence(delivery, self.env.mode.settings.retry_limit);
        let done = attempts.done(delivery, next);
        match (self.stage, next) {
            (InitiatorStage::SendCommand, _) => self.command_frame_ended(delivery, next),
            (InitiatorStage::SendData, RetryDecision::Delivered) => {
                self.stage = InitiatorStage::AwaitTarget
            }
            (InitiatorStage::SendData, RetryDecision::GiveUp(cause)) => {
                self.abort(Sense::aborted(cause))
            }
            (InitiatorStage::SendFunction, RetryDecision::Delivered) => {
                self.stage = InitiatorStage::AwaitFunctionResponse
            }
            (InitiatorStage::SendFunction, RetryDecision::GiveUp(_)) => self.function_failed(),
            _ => {}
        }
        done
    }

    fn retransmit_declined(&mut self) {
        if self.stage == InitiatorStage::SendData {
            self.abort(Sense::aborted(Asc::ACK_NAK_TIMEOUT));
        }
    }

    #[inline(always)]
    fn expected_bytes(&self) -> usize {
        if self.stage != InitiatorStage::AwaitTarget || self.client.direction() != Direction::In {
            return 0;
        }
        self.buffers.reassembly.remaining()
    }

    fn uses_emdp(&self) -> bool {
        self.env.mode.settings.retries == Retries::Emdp
    }

    fn resumes_data(&self, header: &Header) -> bool {
        self.buffers.is_resumed_by(header)
    }

    #[inline(always)]
    fn receive(&mut self, header: &Header, iu: &[u8]) -> bool {
        if header.tag == self.function_tag && self.stage == InitiatorStage::AwaitFunctionResponse {
            let (FrameType::RESPONSE, Some(ResponseIu::Code(code))) =
                (header.frame_type, ResponseIu::parse(iu))
            else {
                return false;
            };
            self.function_answered(code);
            return true;
        }
        if header.tag != self.tag || !self.takes_command_frames() {
            return false;
        }
        match header.frame_type {
            FrameType::DATA => return self.receive_data(header, iu),
            FrameType::XFER_RDY => match TransferReady::parse(iu) {
                Some(request) => self.receive_transfer_ready(header, request),
                None => return false,
            },
            FrameType::RESPONSE => match ResponseIu::parse(iu) {
                Some(ResponseIu::Status(response)) => self.receive_status(response),
                Some(ResponseIu::Code(_)) => self.end(Sense::aborted(Asc::DATA_PHASE_ERROR).into()),
                None => return false,
            },
            _ => return false,
        }
        true
    }

    #[inline(always)]
    fn awaited_data(&self) -> Option<(Header, usize)> {
        let header = Header {
            offset: self.buffers.reassembly.position().try_into().ok()?,
            ..Header::new(FrameType::DATA, self.tag)
        };
        self.awaits_target().then_some((header, usize::MAX))
    }

    #[inline]
    fn receive_awaited(&mut self, borrowed: BorrowedPayloads<'_>) {
        let deliver = |offset, data: &mut [u8]| self.client.deliver(offset, data);
        self.buffers.reassembly.pass_through(borrowed, deliver);
    }

    #[inline(always)]
    fn drain(&mut self) {
        self.buffers
            .reassembly
            .drain(|offset, data| self.client.deliver(offset, data));
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The initiator's transport layer, for one command or task management function.

use core::ops::Range;

use super::frame::{control, FrameType, Header};
use super::iu::{Answer, Command, Function, ResponseCode, Task, TransferReady, Unit};
use super::link_layer::{Delivery, Fared, Sequence, TransportLayer};
use super::retry::{for_control_frames, tlr_control, Attempts, Next};
use super::{offset_error, Buffers};
use crate::model::env::Env;
use crate::model::fault::rule::FrameKind;
use crate::model::link::buffers::Loan;
use crate::model::link::mode::RESPONSE_TIMEOUT_NS;
use crate::model::link::ports::Conclusion;
use crate::model::link::primitive::Primitive;
use crate::model::link::tags::Tag;
use crate::model::link::{Client, Direction, Side};
use crate::model::platform::Platform;
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::scsi::Response;
use crate::model::settings::Retries;
use crate::model::stats::Counter;
use crate::model::trace::Note;

/// Task management functions take their tags from above this.
const TASK_TAGS: u16 = 0x8000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    SendCommand,
    /// The target has the command.
    Waiting,
    SendData,
    SendTask,
    AwaitTask,
    Ended,
}

pub struct Initiator<'a, P: Platform> {
    env: &'a Env<'a, P>,
    buffers: &'a mut Buffers<P>,
    client: &'a mut dyn Client,
    cdb: &'a [u8],
    tag: Tag,
    stage: Stage,
    unit: Unit,
    command_attempts: Attempts,
    /// Of the burst or of the TASK frame.
    attempts: Attempts,
    transfer_tag: u16,
    task: Function,
    task_tag: Tag,
    /// `None` unless an abort or a reset was sent.
    task_confirmed: Option<bool>,
    /// What the host gets when the stage is `Ended`.
    response: Response,
}

impl<'a, P: Platform> Initiator<'a, P> {
    #[inline]
    pub fn new(
        tag: Tag,
        cdb: &'a [u8],
        client: &'a mut dyn Client,
        buffers: &'a mut Buffers<P>,
        env: &'a Env<'a, P>,
    ) -> Self {
        buffers.gather.begin(client.transfer());
        buffers.burst.stage(0, 0);
        let attempts = Attempts::single(for_control_frames(env.mode.settings.retries));
        Self {
            env,
            buffers,
            client,
            cdb,
            tag,
            stage: Stage::SendCommand,
            unit: Unit::EMPTY,
            command_attempts: attempts,
            attempts,
            transfer_tag: 0,
            task: Function::QUERY_TASK,
            task_tag: Tag(TASK_TAGS),
            task_confirmed: None,
            response: Response::GOOD,
        }
    }

    /// Sends a TASK frame for this tag. It is repeated in every mode: it is the last resort.
    pub fn start_task(&mut self, function: Function) {
        if function == Function::ABORT_TASK {
            self.env.counters.bump(Counter::Aborts);
        }
        self.task = function;
        self.task_tag = Tag(self.task_tag.0.wrapping_add(1) | TASK_TAGS);
        self.attempts = Attempts::single(Retries::Standard);
        self.stage = Stage::SendTask;
    }

    #[inline]
    pub fn has_ended(&self) -> bool {
        self.stage == Stage::Ended
    }

    #[inline]
    pub fn is_waiting(&self) -> bool {
        self.stage == Stage::Waiting
    }

    #[inline]
    pub(super) fn conclusion(&self) -> Conclusion {
        match self.task_confirmed {
            None => Conclusion::Ended(self.response),
            Some(true) => Conclusion::Confirmed(self.response),
            Some(false) => Conclusion::Unconfirmed(self.response, self.tag),
        }
    }

    /// For a command that the target received in an earlier run.
    pub(super) fn skip_command_frame(&mut self) {
        self.stage = Stage::Waiting;
    }

    /// The target went silent.
    #[cold]
    pub fn time_out(&mut self) {
        self.env
            .tracer
            .timeout(Side::Initiator, Note::ResponseTimeout, RESPONSE_TIMEOUT_NS);
        match self.stage {
            Stage::AwaitTask => self.task_failed(),
            _ => self.abort(Sense::aborted(Asc::INITIATOR_RESPONSE_TIMEOUT)),
        }
    }

    #[cold]
    fn abort(&mut self, why: Sense) {
        self.response = why.into();
        self.start_task(Function::ABORT_TASK);
    }

    fn task_failed(&mut self) {
        if self.task == Function::QUERY_TASK {
            // The command may have run, so it must not be sent again.
            self.abort(Sense::aborted(Asc::ACK_NAK_TIMEOUT));
        } else {
            self.task_confirmed = Some(false);
            self.stage = Stage::Ended;
        }
    }

    fn task_answered(&mut self, code: ResponseCode) {
        self.stage = match (self.task, code) {
            (Function::QUERY_TASK, ResponseCode::SUCCEEDED) => Stage::Waiting,
            (Function::QUERY_TASK, ResponseCode::COMPLETE) => Stage::SendCommand,
            (_, ResponseCode::COMPLETE) => {
                self.task_confirmed = Some(true);
                Stage::Ended
            }
            _ => return self.task_failed(),
        };
    }

    #[inline]
    fn settle_command(&mut self, delivery: Delivery, next: Next) {
        let may_have_arrived = delivery.fared == Fared::TimedOut;
        match next {
            Next::Delivered => self.stage = Stage::Waiting,
            Next::SendAgain if may_have_arrived => self.start_task(Function::QUERY_TASK),
            Next::SendAgain => {}
            Next::GiveUp(cause) if may_have_arrived => self.abort(Sense::aborted(cause)),
            Next::GiveUp(cause) => self.end(Sense::aborted(cause).into()),
        }
    }

    #[inline]
    fn end(&mut self, response: Response) {
        self.response = response;
        self.stage = Stage::Ended;
    }

    #[inline]
    fn receive_transfer_ready(&mut self, header: &Header, request: TransferReady) {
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
        self.stage = Stage::SendData;
    }

    #[inline(always)]
    fn receive_data(&mut self, header: &Header, data: &[u8]) -> bool {
        let (gather, offset) = (&mut self.buffers.gather, header.offset as usize);
        if offset != gather.position() {
            if header.is_resent() && offset < gather.position() {
                if !gather.rewind(offset) {
                    return false;
                }
            } else if self.env.mode.settings.offset_check {
                // The target finds out too, when it counts the ACKs.
                offset_error(self.env, Side::Initiator);
                return false;
            }
        }
        gather.append(data);
        true
    }

    /// Whether frames for the command are welcome. One that comes shows that the target has it.
    #[inline]
    fn takes_command_frames(&mut self) -> bool {
        if self.stage == Stage::AwaitTask && self.task == Function::QUERY_TASK {
            self.stage = Stage::Waiting;
        }
        self.stage == Stage::Waiting
    }
}

impl<P: Platform> TransportLayer for Initiator<'_, P> {
    const SIDE: Side = Side::Initiator;

    #[inline]
    fn has_frames(&self) -> bool {
        matches!(
            self.stage,
            Stage::SendCommand | Stage::SendData | Stage::SendTask
        )
    }

    #[inline(always)]
    fn next_sequence(&mut self) -> Option<Sequence> {
        match self.stage {
            Stage::SendCommand => {
                self.unit = Command {
                    lun: 0,
                    cdb: self.cdb,
                }
                .encode();
                let header = Header {
                    control: tlr_control(&self.env.mode),
                    ..Header::new(FrameType::COMMAND, self.tag)
                };
                Some(self.command_attempts.sequence(FrameKind::Command, header))
            }
            Stage::SendData => {
                let header = Header {
                    transfer_tag: self.transfer_tag,
                    ..Header::new(FrameType::DATA, self.tag)
                };
                Some(self.attempts.sequence(FrameKind::Data, header))
            }
            Stage::SendTask => {
                self.unit = Task {
                    function: self.task,
                    managed: self.tag,
                }
                .encode();
                Some(
                    self.attempts
                        .sequence(FrameKind::Task, Header::new(FrameType::TASK, self.task_tag)),
                )
            }
            Stage::Waiting | Stage::AwaitTask | Stage::Ended => None,
        }
    }

    #[inline(always)]
    fn payload(&self, kind: FrameKind, offset: usize) -> (&[u8], usize) {
        self.buffers.payload(kind, offset, &self.unit)
    }

    #[inline(always)]
    fn lend(&mut self, offsets: Range<usize>) -> Loan<'_> {
        self.buffers.burst.lend(offsets)
    }

    #[inline(always)]
    fn settle(&mut self, delivery: Delivery) -> Primitive {
        let attempts = match self.stage {
            Stage::SendCommand => &mut self.command_attempts,
            _ => &mut self.attempts,
        };
        let next = attempts.settle(delivery, self.env.mode.settings.retry_limit);
        let done = attempts.done(delivery, next);
        match (self.stage, next) {
            (Stage::SendCommand, _) => self.settle_command(delivery, next),
            (Stage::SendData, Next::Delivered) => self.stage = Stage::Waiting,
            (Stage::SendData, Next::GiveUp(cause)) => self.abort(Sense::aborted(cause)),
            (Stage::SendTask, Next::Delivered) => self.stage = Stage::AwaitTask,
            (Stage::SendTask, Next::GiveUp(_)) => self.task_failed(),
            _ => {}
        }
        done
    }

    fn retransmit_declined(&mut self) {
        if self.stage == Stage::SendData {
            self.abort(Sense::aborted(Asc::ACK_NAK_TIMEOUT));
        }
    }

    #[inline(always)]
    fn expected_bytes(&self) -> usize {
        if self.stage != Stage::Waiting || self.client.direction() != Direction::In {
            return 0;
        }
        self.buffers.gather.remaining()
    }

    fn uses_emdp(&self) -> bool {
        self.env.mode.settings.retries == Retries::Emdp
    }

    fn resumes_data(&self, header: &Header) -> bool {
        self.buffers.is_resumed_by(header)
    }

    #[inline(always)]
    fn receive(&mut self, header: &Header, iu: &[u8]) -> bool {
        if header.tag == self.task_tag && self.stage == Stage::AwaitTask {
            let (FrameType::RESPONSE, Some(Answer::Code(code))) =
                (header.frame_type, Answer::parse(iu))
            else {
                return false;
            };
            self.task_answered(code);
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
            FrameType::RESPONSE => match Answer::parse(iu) {
                Some(Answer::Status(response)) => self.end(response),
                Some(Answer::Code(_)) => self.end(Sense::aborted(Asc::DATA_PHASE_ERROR).into()),
                None => return false,
            },
            _ => return false,
        }
        true
    }

    #[inline(always)]
    fn awaited_data(&self) -> Option<(Header, usize)> {
        let header = Header {
            offset: self.buffers.gather.position().try_into().ok()?,
            ..Header::new(FrameType::DATA, self.tag)
        };
        self.is_waiting().then_some((header, usize::MAX))
    }

    #[inline]
    fn receive_awaited(&mut self, loan: Loan<'_>) {
        let deliver = |offset, data: &mut [u8]| self.client.deliver(offset, data);
        self.buffers.gather.pass_through(loan, deliver);
    }

    #[inline(always)]
    fn drain(&mut self) {
        self.buffers
            .gather
            .drain(|offset, data| self.client.deliver(offset, data));
    }
}

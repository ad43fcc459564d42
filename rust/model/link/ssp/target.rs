// SPDX-License-Identifier: GPL-2.0

//! The target's transport layer, between the link and the device server.

mod task_management;

use core::ops::Range;

use super::frame::{control, FrameType, Header, NO_TRANSFER};
use super::iu::{CommandIu, ResponseIu, TaskIu, TransferReady};
use super::link_layer::{Delivery, Sequence, TransportLayer};
use super::retry::{for_control_frames, for_data, Attempts, RetryDecision};
use super::{offset_error, Buffers};
use crate::model::bytes::flag;
use crate::model::env::Env;
use crate::model::fault::rule::FrameKind;
use crate::model::link::buffers::BorrowedPayloads;
use crate::model::link::bursts::BurstCursor;
use crate::model::link::held::{CommandFields, HeldCommands, WaitingCommand};
use crate::model::link::mode::RESPONSE_TIMEOUT_NS;
use crate::model::link::primitive::Primitive;
use crate::model::link::server_handle::ServerHandle;
use crate::model::link::tags::Tag;
use crate::model::link::{DeviceServer, Phase, Side, Transfer};
use crate::model::platform::Platform;
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::scsi::Ending;
use crate::model::scsi::Response;
use crate::model::settings::Retries;
use crate::model::trace::Note;
use crate::model::unit::luns::lun_field;
use task_management::FunctionResponse;

const OVERLAPPED_COMMANDS_ATTEMPTED: Asc = Asc(0x4e, 0x00);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum TargetStage {
    Idle,
    SendTransferReady,
    AwaitData,
    SendData,
    /// The command stays in the task set until its RESPONSE is acknowledged.
    SendResponse,
}

pub struct SspTarget<'a, P: Platform> {
    env: &'a Env<'a, P>,
    buffers: &'a mut Buffers<P>,
    server: ServerHandle<'a>,
    held: &'a mut HeldCommands<P>,
    stage: TargetStage,
    tag: Tag,
    /// For the XFER_RDY and DATA frames of this command.
    data_retries: Retries,
    attempts: Attempts,
    cursor: BurstCursor,
    transfer_tag: u16,
    /// The stream may have had a gap that no check would show, so only a retransmission from the
    /// start of the burst is taken.
    needs_whole_burst: bool,
    response: Response,
    function_response: Option<FunctionResponse>,
}

impl<'a, P: Platform> SspTarget<'a, P> {
    #[inline(always)]
    pub fn new(
        server: &'a mut dyn DeviceServer,
        buffers: &'a mut Buffers<P>,
        held: &'a mut HeldCommands<P>,
        env: &'a Env<'a, P>,
    ) -> Self {
        Self {
            env,
            buffers,
            server: ServerHandle::new(server),
            held,
            stage: TargetStage::Idle,
            tag: Tag(0),
            data_retries: env.mode.target_retries(),
            attempts: Attempts::single(Retries::Off),
            cursor: BurstCursor::new(Transfer::NONE),
            transfer_tag: 0,
            needs_whole_burst: false,
            response: Response::GOOD,
            function_response: None,
        }
    }

    pub fn holds(&self, tag: Tag) -> bool {
        self.held.holds(tag)
    }

    /// Begins a command whose frame came in an earlier run.
    #[inline(never)]
    pub(super) fn resume(&mut self, waiting: &WaitingCommand) {
        let cdb = waiting.cdb();
        self.begin(
            waiting.tag(),
            waiting.fields.tlr_control,
            CommandIu {
                lun: lun_field(self.env.identity.lun),
                cdb,
            },
        );
    }

    #[inline]
    pub fn awaits_data(&self) -> bool {
        self.stage == TargetStage::AwaitData
    }

    /// The data that it asked for did not come.
    #[cold]
    #[inline(never)]
    pub fn time_out(&mut self) {
        self.env
            .tracer
            .timeout(Side::Target, Note::ResponseTimeout, RESPONSE_TIMEOUT_NS);
        self.fail(Asc::INITIATOR_RESPONSE_TIMEOUT);
    }

    /// Ends the command without an answer, after handing on the whole blocks that have arrived.
    #[cold]
    #[inline(never)]
    pub fn drop_command(&mut self) {
        self.drain();
        self.server.abort();
        self.stage = TargetStage::Idle;
    }

    #[cold]
    #[inline(never)]
    fn fail(&mut self, cause: Asc) {
        self.drop_command();
        self.respond(Err(Sense::aborted(cause).into()));
    }

    #[cold]
    #[inline(never)]
    fn reject(&mut self, sense: &Sense) {
        self.respond(Err((*sense).into()));
    }

    #[inline]
    fn respond(&mut self, result: Result<(), Ending>) {
        self.response = result.into();
        self.attempts = Attempts::single(for_control_frames(self.env.mode.settings.retries));
        self.stage = TargetStage::SendResponse;
    }

    // Its temporaries stay out of the frames that an array's second link lies on.
    #[inline(never)]
    fn finish(&mut self) {
        let result = self.server.finish();
        self.respond(result);
    }

    #[inline(always)]
    fn begin(&mut self, tag: Tag, tlr_control: u8, command: CommandIu<'_>) {
        self.data_retries = for_data(&self.env.mode, tlr_control);
        self.tag = tag;
        self.held.release_newcomer();
        match self.server.begin(command.lun, command.cdb, self.env) {
            Err(ending) => self.respond(Err(ending)),
            Ok(Phase::Status) => self.finish(),
            Ok(Phase::Stalled) => self.held.hold_stalled(tag),
            Ok(Phase::Waiting) => {
                let fields = CommandFields {
                    tlr_control,
                    ..CommandFields::NONE
                };
                self.held.hold_waiting(tag, command.cdb, fields);
            }
            Ok(Phase::DataIn(transfer)) => {
                self.cursor = BurstCursor::new(transfer);
                self.send_next_burst();
            }
            Ok(Phase::DataOut(transfer)) => {
                self.cursor = BurstCursor::new(transfer);
                self.buffers.reassembly.begin(transfer);
                self.request_next_burst();
            }
        }
    }

    /// SAM-5, "Overlapped commands": a tag that is in use also costs the host its other commands.
    #[cold]
    #[inline(never)]
    fn refuse_overlap(&mut self, tag: Tag) {
        self.held.release_all();
        self.tag = tag;
        self.reject(&Sense::aborted(OVERLAPPED_COMMANDS_ATTEMPTED));
    }

    /// Moves on to the next burst, or finishes the command and returns false.
    #[inline]
    fn advance(&mut self) -> bool {
        let has_burst = self.cursor.advance::<P>(&self.env.mode);
        if !has_burst {
            self.finish();
        }
        has_burst
    }

    #[inline]
    fn request_next_burst(&mut self) {
        if self.advance() {
            self.attempts = Attempts::single(self.data_retries);
            self.needs_whole_burst = false;
            self.stage = TargetStage::SendTransferReady;
        }
    }

    #[inline]
    fn send_next_burst(&mut self) {
        if !self.advance() {
            return;
        }
        let burst = &mut self.buffers.burst;
        let space = burst.stage(self.cursor.start, self.cursor.length());
        if let Err(cut) = self.server.produce(self.cursor.start, space) {
            burst.shorten(cut.good);
            self.reject(&cut.sense);
            if cut.good == 0 {
                return;
            }
        }
        self.attempts = Attempts::burst(
            self.data_retries,
            self.cursor.start,
            self.buffers.burst.end(),
        );
        self.stage = TargetStage::SendData;
    }

    #[inline]
    fn burst_sent(&mut self) {
        if self.server.is_busy() {
            return self.send_next_burst();
        }
        // The server cut the transfer short. Its response is due now that the good data is out.
        let waiting = self.response;
        self.respond(Ok(()));
        self.response = waiting;
    }

    #[inline(always)]
    fn receive_data(&mut self, header: &Header, data: &[u8]) -> bool {
        // Data for a withdrawn or a satisfied XFER_RDY has another transfer tag.
        if self.stage != TargetStage::AwaitData
            || header.tag != self.tag
            || header.transfer_tag != self.transfer_tag
        {
            return false;
        }
        let in_order = header.offset as usize == self.buffers.reassembly.position();
        if (!in_order || self.needs_whole_burst) && !self.reposition(header) {
            return false;
        }
        if data.len() > self.expected_bytes() {
            self.fail(Asc::TOO_MUCH_WRITE_DATA);
            return false;
        }
        self.buffers.reassembly.append(data);
        if self.buffers.reassembly.position() == self.cursor.end {
            self.drain();
            if self.stage == TargetStage::AwaitData {
                self.request_next_burst();
            }
        }
        true
    }

    /// Deals with a frame that does not simply follow on. Returns whether to take its data.
    #[cold]
    fn reposition(&mut self, header: &Header) -> bool {
        let offset = header.offset as usize;
        let retries = self.data_retries != Retries::Off;
        if header.is_resent() && retries && offset == self.cursor.start {
            self.needs_whole_burst = false;
            return self.buffers.reassembly.rewind(offset);
        }
        let going_back = header.is_resent() && offset < self.buffers.reassembly.position();
        if self.needs_whole_burst || going_back && retries {
            return false;
        }
        // A port that declines retries must not take a retransmission for new data.
        let unwanted = header.is_resent() && !retries;
        if !self.env.mode.settings.offset_check && !unwanted {
            return true;
        }
        offset_error(self.env, Side::Target);
        if !retries {
            self.fail(Asc::DATA_OFFSET_ERROR);
        }
        false
    }

    #[inline(always)]
    fn transfer_ready(&mut self) -> Sequence {
        self.transfer_tag = self.transfer_tag.wrapping_add(1) % NO_TRANSFER;
        let length = self.cursor.length();
        self.buffers.iu = TransferReady {
            offset: self.cursor.start as u32,
            length: length as u32,
        }
        .encode();
        let header = Header {
            control: flag(
                self.data_retries == Retries::Standard,
                control::RETRY_DATA_FRAMES,
            ),
            transfer_tag: self.transfer_tag,
            ..Header::new(FrameType::XFER_RDY, self.tag)
        };
        self.attempts.sequence(FrameKind::XferRdy, header)
    }
}

impl<P: Platform> TransportLayer for SspTarget<'_, P> {
    const SIDE: Side = Side::Target;

    #[inline]
    fn has_frames(&self) -> bool {
        !matches!(self.stage, TargetStage::Idle | TargetStage::AwaitData)
            || matches!(
                self.function_response,
                Some(FunctionResponse {
                    attempts: Some(_),
                    ..
                })
            )
    }

    #[inline(always)]
    fn next_sequence(&mut self) -> Option<Sequence> {
        if let Some(FunctionResponse {
            tag,
            code,
            attempts: Some(attempts),
        }) = self.function_response
        {
            self.buffers.iu = ResponseIu::Code(code).encode();
            return Some(
                attempts.sequence(FrameKind::Response, Header::new(FrameType::RESPONSE, tag)),
            );
        }
        match self.stage {
            TargetStage::Idle | TargetStage::AwaitData => None,
            TargetStage::SendTransferReady => Some(self.transfer_ready()),
            TargetStage::SendData => Some(
                self.attempts
                    .sequence(FrameKind::Data, Header::new(FrameType::DATA, self.tag)),
            ),
            TargetStage::SendResponse => {
                self.buffers.iu = ResponseIu::Status(self.response).encode();
                Some(self.attempts.sequence(
                    FrameKind::Response,
                    Header::new(FrameType::RESPONSE, self.tag),
                ))
            }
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
        let limit = self.env.mode.settings.retry_limit;
        if let Some(response) = &mut self.function_response {
            if let Some(mut attempts) = response.attempts {
                let next = attempts.end_sequence(delivery, limit);
                response.attempts = (next == RetryDecision::SendAgain).then_some(attempts);
                return attempts.done(delivery, next);
            }
        }
        let next = self.attempts.end_sequence(delivery, limit);
        let done = self.attempts.done(delivery, next);
        match (self.stage, next) {
            (_, RetryDecision::SendAgain) | (TargetStage::Idle | TargetStage::AwaitData, _) => {}
            (TargetStage::SendResponse, _) => self.stage = TargetStage::Idle,
            (_, RetryDecision::GiveUp(cause)) => self.fail(cause),
            (TargetStage::SendTransferReady, RetryDecision::Delivered) => {
                self.stage = TargetStage::AwaitData
            }
            (TargetStage::SendData, RetryDecision::Delivered) => self.burst_sent(),
        }
        done
    }

    #[inline(always)]
    fn expected_bytes(&self) -> usize {
        if self.stage != TargetStage::AwaitData {
            return 0;
        }
        self.cursor
            .end
            .saturating_sub(self.buffers.reassembly.position())
    }

    fn uses_emdp(&self) -> bool {
        self.data_retries == Retries::Emdp
    }

    fn resumes_data(&self, header: &Header) -> bool {
        self.buffers.is_resumed_by(header)
    }

    #[inline(always)]
    fn receive(&mut self, header: &Header, iu: &[u8]) -> bool {
        /// A COMMAND frame too short for this is discarded, as is an XFER_RDY (SAS-r02b 9.2.5.2).
        const LUN_LEN: usize = 8;
        match header.frame_type {
            FrameType::DATA => return self.receive_data(header, iu),
            FrameType::COMMAND if self.stage == TargetStage::Idle && iu.len() >= LUN_LEN => {
                match CommandIu::parse(iu) {
                    Some(_) if self.held.holds(header.tag) => self.refuse_overlap(header.tag),
                    Some(command) => {
                        self.begin(header.tag, header.control & control::TLR_CONTROL, command)
                    }
                    None => self.receive_task_frame(header.tag, None),
                }
            }
            FrameType::TASK => self.receive_task_frame(header.tag, TaskIu::parse(iu)),
            _ => return false,
        }
        true
    }

    #[inline(always)]
    fn awaited_data(&self) -> Option<(Header, usize)> {
        let header = Header {
            transfer_tag: self.transfer_tag,
            offset: self.buffers.reassembly.position().try_into().ok()?,
            ..Header::new(FrameType::DATA, self.tag)
        };
        (self.awaits_data() && !self.needs_whole_burst).then(|| (header, self.expected_bytes()))
    }

    #[inline]
    fn receive_awaited(&mut self, borrowed: BorrowedPayloads<'_>) {
        let reassembly = &mut self.buffers.reassembly;
        match reassembly.pass_through(borrowed, |offset, data| self.server.consume(offset, data)) {
            Some(Err(ref sense)) => self.reject(sense),
            _ if reassembly.position() == self.cursor.end => self.request_next_burst(),
            _ => {}
        }
    }

    #[inline(always)]
    fn drain(&mut self) {
        if self.stage != TargetStage::AwaitData {
            return;
        }
        if let Some(Err(ref sense)) = self
            .buffers
            .reassembly
            .drain(|offset, data| self.server.consume(offset, data))
        {
            self.reject(sense);
        }
    }

    #[inline(always)]
    fn stream_broken(&mut self) {
        let settings = &self.env.mode.settings;
        if self.stage == TargetStage::AwaitData && !settings.frame_counter && !settings.offset_check
        {
            let retries = self.data_retries != Retries::Off;
            self.needs_whole_burst =
                retries && self.buffers.reassembly.position() > self.cursor.start;
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The target port. It starts no recovery: it keeps the state of an exchange, and answers.

mod link_services;

use super::batch::FrameBatch;
use super::decode::FcpContent;
use super::flow::{DataReceiver, DataSender};
use super::frame::{control, Exchange, Header, PortId, Routing};
use super::history::ReadHistory;
use super::iu::{FcpCmnd, FcpRsp, Residual, RspCode, TaskManagementFlags};
use super::port::{NPort, Outgoing, Route, Sequencer};
use super::service::{ServiceReply, ServiceRequest};
use crate::model::env::Env;
use crate::model::fault::rule::FrameKind;
use crate::model::invariant::broken;
use crate::model::link::buffers::Reassembly;
use crate::model::link::bursts::{burst_length, BurstCursor};
use crate::model::link::frame::DWORD;
use crate::model::link::held::{CommandFields, HeldCommands, WaitingCommand};
use crate::model::link::information_unit::{InformationUnit, TransferReady};
use crate::model::link::mode::LinkMode;
use crate::model::link::server_handle::ServerHandle;
use crate::model::link::tags::Tag;
use crate::model::link::{DeviceServer, Direction, Phase, Reset, Side, Transfer};
use crate::model::platform::Platform;
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::scsi::Ending;
use crate::model::stats::Counter;
use crate::model::trace::Note;
use crate::model::unit::luns::lun_field;

/// An RX_ID is the OX_ID with this bit inverted, so no two exchanges share one.
const RESPONDER_BIT: u16 = 0x4000;

#[inline]
fn with_responder_id(originator: u16) -> Exchange {
    Exchange {
        originator,
        responder: originator ^ RESPONDER_BIT,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum ResponderStage {
    /// There is no exchange.
    Idle,
    SendTransferReady,
    AwaitData,
    SendData,
    SendResponse,
    /// FCP_RSP has gone, but any part of the exchange may yet be asked for again.
    Complete,
}

/// What the target knows of its newest exchange. It outlasts the command, until the next one
/// is received (T10/97-189r4, "Proposed Solution").
pub(super) struct ExchangeStatus {
    stage: ResponderStage,
    exchange: Exchange,
    direction: Direction,
    /// FCP_DL.
    allowed: usize,
    sender: DataSender,
    /// Moves only for write data: its end is that of the data that has been asked for.
    cursor: BurstCursor,
    response: FcpRsp,
    /// Whether the next FCP_XFER_RDY or FCP_RSP has been sent before.
    repeating: bool,
}

impl ExchangeStatus {
    pub(super) const NONE: Self = Self {
        stage: ResponderStage::Idle,
        exchange: Exchange {
            originator: Exchange::UNASSIGNED,
            responder: Exchange::UNASSIGNED,
        },
        direction: Direction::None,
        allowed: 0,
        sender: DataSender::NEW,
        cursor: BurstCursor::new(Transfer::NONE),
        response: FcpRsp::Code(RspCode::REJECTED),
        repeating: false,
    };
}

pub(super) struct FcpTarget<'a, P: Platform> {
    env: &'a Env<'a, P>,
    server: ServerHandle<'a>,
    held: &'a mut HeldCommands<P>,
    sequencer: Sequencer,
    iu: InformationUnit,
    status: &'a mut ExchangeStatus,
    history: &'a mut ReadHistory<P>,
    receiver: DataReceiver<'a, P>,
    /// To a link service request, in its exchange. It goes out first.
    reply: Option<(ServiceRequest, Exchange, ServiceReply)>,
}

impl<'a, P: Platform> FcpTarget<'a, P> {
    #[inline]
    pub(super) fn new(
        route: Route,
        server: &'a mut dyn DeviceServer,
        status: &'a mut ExchangeStatus,
        history: &'a mut ReadHistory<P>,
        reassembly: &'a mut Reassembly<P>,
        held: &'a mut HeldCommands<P>,
        env: &'a Env<'a, P>,
    ) -> Self {
        Self {
            env,
            server: ServerHandle::new(server),
            held,
            sequencer: Sequencer::new(Side::Target, route),
            iu: InformationUnit::EMPTY,
            status,
            history,
            receiver: DataReceiver::new(Side::Target, reassembly, env),
            reply: None,
        }
    }

    pub(super) fn holds(&self, tag: Tag) -> bool {
        self.held.holds(tag)
    }

    pub(super) fn has_waiting(&self, tag: Tag) -> bool {
        self.held.newly_waiting(tag).is_some()
    }

    /// Whether an exchange with this OX_ID is under way, so that no frame can open it again.
    #[inline]
    fn is_open(&self, originator: u16) -> bool {
        use ResponderStage::{Complete, Idle};
        !matches!(self.status.stage, Idle | Complete)
            && self.status.exchange.originator == originator
            || self.held.holds(Tag(originator))
    }

    /// Begins a command whose frame came in an earlier run.
    #[inline(never)]
    pub(super) fn resume(&mut self, waiting: &WaitingCommand) {
        let command = FcpCmnd {
            lun: lun_field(self.env.identity.lun),
            function: TaskManagementFlags::NONE,
            cdb: waiting.cdb(),
            direction: waiting.fields.direction,
            length: waiting.fields.data_length,
        };
        self.begin(waiting.tag().0, command);
    }

    /// A command is still under way if the power failed, or if the initiator left it. It cannot
    /// go on without its device server.
    #[inline]
    pub(super) fn end_run(&mut self) {
        if self.status.stage != ResponderStage::Complete {
            self.drop_command();
        }
    }

    /// Forgets the exchange, after handing on the whole blocks that have arrived.
    #[inline]
    fn drop_command(&mut self) {
        self.drain();
        self.server.abort();
        self.status.stage = ResponderStage::Idle;
    }

    /// How much data may move in `direction`.
    #[inline]
    fn allowance(&self, direction: Direction) -> usize {
        if self.status.direction == direction {
            self.status.allowed
        } else {
            0
        }
    }

    /// `needed` is how much data the command moved, or had to offer.
    #[inline]
    fn set_status(&mut self, result: Result<(), Ending>, needed: usize) {
        self.status.response =
            FcpRsp::Status(result.into(), Residual::new(self.status.allowed, needed));
    }

    #[inline]
    fn respond(&mut self, result: Result<(), Ending>, needed: usize) {
        self.set_status(result, needed);
        self.status.stage = ResponderStage::SendResponse;
    }

    #[inline]
    fn begin(&mut self, originator: u16, command: FcpCmnd<'_>) {
        self.drop_command();
        self.held.release_newcomer();
        *self.status = ExchangeStatus {
            exchange: with_responder_id(originator),
            direction: command.direction,
            allowed: command.length as usize,
            ..ExchangeStatus::NONE
        };
        self.history.begin(self.env.faults.jammer().is_some());
        self.receiver.begin(Transfer::NONE);
        if command.function != TaskManagementFlags::NONE {
            return self.manage(command.function, command.lun);
        }
        match self.server.begin(command.lun, command.cdb, self.env) {
            Err(ending) => self.respond(Err(ending), 0),
            Ok(Phase::Stalled) => self.held.hold_stalled(Tag(originator)),
            Ok(Phase::Waiting) => {
                let fields = CommandFields {
                    direction: command.direction,
                    data_length: command.length,
                    ..CommandFields::NONE
                };
                self.held.hold_waiting(Tag(originator), command.cdb, fields);
            }
            Ok(Phase::Status) => self.request_next_burst(),
            Ok(Phase::DataIn(transfer)) => {
                self.status.cursor.transfer = transfer;
                self.status.stage = ResponderStage::SendData;
            }
            Ok(Phase::DataOut(transfer)) if transfer.length > self.allowance(Direction::Out) => {
                self.server.abort();
                self.respond(
                    Err(Sense::illegal(Asc::INVALID_FIELD_IN_COMMAND_IU).into()),
                    0,
                );
            }
            Ok(Phase::DataOut(transfer)) => {
                self.status.cursor.transfer = transfer;
                self.receiver.begin(transfer);
                self.request_next_burst();
            }
        }
    }

    #[cold]
    fn manage(&mut self, function: TaskManagementFlags, lun: u64) {
        self.status.stage = ResponderStage::SendResponse;
        if function != TaskManagementFlags::TARGET_RESET && lun != lun_field(self.env.identity.lun)
        {
            self.status.response = FcpRsp::Code(RspCode::INCORRECT_LUN);
            return;
        }
        let reset = match function {
            TaskManagementFlags::LOGICAL_UNIT_RESET => Some(Reset::LogicalUnit),
            TaskManagementFlags::TARGET_RESET => Some(Reset::Nexus),
            _ => None,
        };
        self.status.response = FcpRsp::Code(reset.map_or(RspCode::REJECTED, |reset| {
            self.held.release_all();
            self.server.reset(reset);
            RspCode::COMPLETE
        }));
    }

    /// Finishes the command if it needs no more data.
    #[inline]
    fn request_next_burst(&mut self) {
        if !self.status.cursor.advance::<P>(&self.env.mode) {
            let result = self.server.finish();
            return self.respond(result, self.status.cursor.end);
        }
        self.status.stage = ResponderStage::SendTransferReady;
    }

    #[inline]
    fn receive_data(&mut self, header: &Header, data: &[u8]) {
        let full = self.receiver.take(header, data, self.status.cursor.end);
        let complete = self.receiver.received() == self.status.cursor.end;
        if full || complete {
            self.drain();
        }
        if complete && self.status.stage == ResponderStage::AwaitData {
            self.request_next_burst();
        }
    }

    /// Whether a frame of read data is next.
    #[inline]
    fn has_planned_data(&mut self) -> bool {
        if self.status.stage == ResponderStage::SendData && !self.status.sender.in_sequence() {
            self.plan_data();
        }
        self.status.stage == ResponderStage::SendData
    }

    /// Sets up the next sequence of read data, or moves on to FCP_RSP.
    #[inline(never)]
    fn plan_data(&mut self) {
        let (next, allowed) = (self.status.sender.next, self.allowance(Direction::In));
        if next > 0 {
            P::relax();
        }
        // What the initiator has no room for is still read, and dropped.
        while self.server.is_busy() && next >= self.history.end().min(allowed) {
            self.produce();
        }
        match self.history.find(next).filter(|_| next < allowed) {
            None => self.status.stage = ResponderStage::SendResponse,
            Some(burst) => {
                let rest = Transfer {
                    length: burst.end().min(allowed),
                    granule: DWORD,
                };
                self.status.sender.end = next + burst_length(rest, next, &self.env.mode);
            }
        }
    }

    #[inline]
    fn produce(&mut self) {
        // Full bursts, whatever the mode page says, so that the history holds as much as it can.
        let unlimited = LinkMode {
            max_burst: 0,
            ..self.env.mode
        };
        let mut result = Ok(());
        match burst_length(self.status.cursor.transfer, self.history.end(), &unlimited) {
            0 => result = self.server.finish(),
            len => self.history.extend(len, |offset, space| {
                let cut = self.server.produce(offset, space).err();
                result = cut.map_or(Ok(()), |cut| Err(cut.sense.into()));
                cut.map_or(len, |cut| cut.good)
            }),
        }
        if self.history.end() > self.status.allowed {
            P::relax();
        }
        if !self.server.is_busy() {
            let writes = self.status.direction == Direction::Out;
            self.set_status(result, if writes { 0 } else { self.history.end() });
        }
    }
}

impl<P: Platform> NPort for FcpTarget<'_, P> {
    const SIDE: Side = Side::Target;

    #[inline]
    fn id(&self) -> PortId {
        self.sequencer.route.source
    }

    #[inline]
    fn has_frames(&self) -> bool {
        use ResponderStage::*;
        matches!(
            self.status.stage,
            SendTransferReady | SendData | SendResponse
        ) || self.reply.is_some()
    }

    #[inline]
    fn transmit(&mut self) -> Option<Outgoing<'_>> {
        if self.reply.is_some() {
            return self.transmit_reply();
        }
        let has_data = self.has_planned_data();
        let (routing, kind, bits) = match self.status.stage {
            _ if has_data => {
                let Some(burst) = self.history.find(self.status.sender.next) else {
                    broken("a planned sequence of read data is not in the history");
                    self.status.stage = ResponderStage::Idle;
                    return None;
                };
                let (sequencer, ending) = (&mut self.sequencer, control::END_SEQUENCE);
                return Some(self.status.sender.frame(
                    burst,
                    sequencer,
                    self.status.exchange,
                    ending,
                ));
            }
            ResponderStage::SendTransferReady => {
                let start = self.receiver.received();
                let (offset, length) = (
                    start as u32,
                    self.status.cursor.end.saturating_sub(start) as u32,
                );
                self.iu = TransferReady { offset, length }.encode();
                self.receiver.resume();
                self.status.stage = ResponderStage::AwaitData;
                (Routing::XFER_RDY, FrameKind::XferRdy, control::HAND_OVER)
            }
            ResponderStage::SendResponse => {
                self.iu = self.status.response.encode();
                self.status.stage = ResponderStage::Complete;
                (Routing::RESPONSE, FrameKind::Response, control::REPLY)
            }
            _ => return None,
        };
        Some(Outgoing {
            header: self.sequencer.header(routing, self.status.exchange, bits),
            payload: self.iu.bytes(),
            kind,
            resent: core::mem::take(&mut self.status.repeating),
        })
    }

    #[inline]
    fn transmit_batch(&mut self) -> Option<FrameBatch<'_>> {
        if self.reply.is_some() || !self.has_planned_data() {
            return None;
        }
        let burst = self.history.find(self.status.sender.next)?;
        let ends = (self.status.exchange, control::END_SEQUENCE);
        (self.status.sender).batch(burst, &mut self.sequencer, ends, self.env)
    }

    #[inline]
    fn awaits(&self, batch: &FrameBatch<'_>) -> bool {
        self.status.stage == ResponderStage::AwaitData
            && batch.first.exchange == self.status.exchange
            && self.receiver.awaits(batch, self.status.cursor.end)
    }

    #[inline]
    fn receive_awaited(&mut self, batch: FrameBatch<'_>) {
        let consume = |offset, data: &mut [u8]| self.server.consume(offset, data);
        match self.receiver.pass_through(batch, consume) {
            Some(Err(sense)) => self.respond(Err(sense.into()), self.receiver.received()),
            _ if self.receiver.received() == self.status.cursor.end => self.request_next_burst(),
            _ => {}
        }
    }

    #[inline]
    fn receive(&mut self, header: &Header, content: FcpContent<'_>) {
        match content {
            FcpContent::Data(data)
                if self.status.stage == ResponderStage::AwaitData
                    && header.exchange == self.status.exchange =>
            {
                self.receive_data(header, data)
            }
            FcpContent::Cmnd(_) if self.is_open(header.exchange.originator) => {
                self.env.counters.bump(Counter::DiscardedFrames);
                self.env.tracer.note(Side::Target, Note::Discarded);
            }
            FcpContent::Cmnd(command) => self.begin(header.exchange.originator, command),
            FcpContent::ServiceRequest(request, subject) => {
                let reply = self.serve_request(request, subject);
                self.reply = Some((request, header.exchange, reply));
            }
            _ => {}
        }
    }

    #[inline]
    fn drain(&mut self) {
        if self.status.stage != ResponderStage::AwaitData {
            return;
        }
        let consume = |offset, data: &mut [u8]| self.server.consume(offset, data);
        if let Some(Err(sense)) = self.receiver.drain(consume) {
            self.respond(Err(sense.into()), self.receiver.received());
        }
    }
}

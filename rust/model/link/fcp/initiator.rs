// SPDX-License-Identifier: GPL-2.0

//! The initiator port, for one command, abort or reset.

mod recovery;

use super::batch::FrameBatch;
use super::decode::FcpContent;
use super::exchange_ids::{ExchangeIds, RESET_TAG};
use super::flow::{DataReceiver, DataSender};
use super::frame::{control, Exchange, Header, PortId, Routing};
use super::iu::{FcpCmnd, FcpRsp, Residual, RspCode, TaskManagementFlags};
use super::port::{NPort, Outgoing, Route, Sequencer};
use super::requester::Requester;
use crate::model::env::Env;
use crate::model::fault::rule::FrameKind;
use crate::model::link::buffers::{Burst, Reassembly};
use crate::model::link::information_unit::{InformationUnit, TransferReady};
use crate::model::link::ports::{Conclusion, RunRequest};
use crate::model::link::tags::Tag;
use crate::model::link::{offset_error, Client, Direction, Side, TaskFunction};
use crate::model::platform::Platform;
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::scsi::Response;
use crate::model::stats::PortCount;
use crate::model::unit::luns::lun_field;
use recovery::RecoveryState;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum OriginatorStage {
    SendCommand,
    AwaitTarget,
    SendData,
    /// The exchange is being cleared, and the command will then go out in a new one.
    Replacing,
    /// The command goes out once the target has confirmed that its OX_ID is free.
    FreeingId,
    Ended,
}

pub(super) struct FcpInitiator<'a, P: Platform> {
    env: &'a Env<'a, P>,
    client: &'a mut dyn Client,
    command: FcpCmnd<'a>,
    ids: &'a mut ExchangeIds,
    exchange: Exchange,
    stage: OriginatorStage,
    sequencer: Sequencer,
    iu: InformationUnit,
    burst: &'a mut Burst<P>,
    sender: DataSender,
    receiver: DataReceiver<'a, P>,
    requester: Requester<'a>,
    recovery: RecoveryState,
    /// Whether the target received the command in an earlier run.
    resumed: bool,
    /// `None` unless the run ends with an abort or a reset.
    confirmed: Option<bool>,
    /// What the host gets when the stage is `Ended`.
    response: Response,
}

impl<'a, P: Platform> FcpInitiator<'a, P> {
    #[inline]
    pub(super) fn new(
        request: RunRequest<'a>,
        route: Route,
        client: &'a mut dyn Client,
        ids: &'a mut ExchangeIds,
        burst: &'a mut Burst<P>,
        reassembly: &'a mut Reassembly<P>,
        env: &'a Env<'a, P>,
    ) -> Self {
        let (exchange, function, cdb) = match request {
            RunRequest::Execute(tag, cdb) => (tag.0, TaskManagementFlags::NONE, cdb),
            RunRequest::Resume(command) => {
                (command.tag().0, TaskManagementFlags::NONE, command.cdb())
            }
            RunRequest::Manage(function) => match function {
                TaskFunction::Abort(tag) => (tag.0, TaskManagementFlags::NONE, &[][..]),
                TaskFunction::ResetLogicalUnit => (
                    RESET_TAG.0,
                    TaskManagementFlags::LOGICAL_UNIT_RESET,
                    &[][..],
                ),
                TaskFunction::ResetNexus => {
                    (RESET_TAG.0, TaskManagementFlags::TARGET_RESET, &[][..])
                }
            },
        };
        let transfer = client.transfer();
        burst.stage(0, 0);
        let mut initiator = Self {
            env,
            command: FcpCmnd {
                lun: lun_field(env.identity.lun),
                function,
                cdb,
                direction: client.direction(),
                length: transfer.length.try_into().unwrap_or(u32::MAX),
            },
            client,
            ids,
            exchange: Exchange::new(exchange),
            stage: OriginatorStage::SendCommand,
            sequencer: Sequencer::new(Side::Initiator, route),
            iu: InformationUnit::EMPTY,
            burst,
            sender: DataSender::NEW,
            receiver: DataReceiver::new(Side::Initiator, reassembly, env),
            requester: Requester::new(env.counters),
            recovery: RecoveryState::default(),
            resumed: false,
            confirmed: None,
            response: Response::GOOD,
        };
        initiator.receiver.begin(transfer);
        match request {
            RunRequest::Resume(_) => {
                initiator.resumed = true;
                initiator.stage = OriginatorStage::AwaitTarget;
            }
            RunRequest::Manage(TaskFunction::Abort(_)) => {
                initiator.abort(Sense::aborted(Asc::NONE))
            }
            RunRequest::Manage(_) => initiator.open_exchange(),
            RunRequest::Execute(..) => {
                let requests = match initiator.command.direction {
                    Direction::In => PortCount::InputRequests,
                    Direction::Out => PortCount::OutputRequests,
                    Direction::None => PortCount::ControlRequests,
                };
                env.counters.add_to_port(requests, 1);
                initiator.open_exchange();
            }
        }
        initiator
    }

    /// The command's OX_ID.
    pub(super) fn tag(&self) -> Tag {
        Tag(self.exchange.originator)
    }

    /// Whether no link service request is under way.
    #[inline]
    pub(super) fn has_no_request(&self) -> bool {
        self.requester.is_idle()
    }

    /// `None` while the port has more to do.
    #[inline]
    pub(super) fn conclusion(&self) -> Option<Conclusion> {
        (self.stage == OriginatorStage::Ended && self.has_no_request()).then(|| {
            match self.confirmed {
                None => Conclusion::Ended(self.response),
                Some(true) => Conclusion::Confirmed(self.response),
                Some(false) => Conclusion::Unconfirmed(self.response, self.tag()),
            }
        })
    }

    /// How much data the target may send.
    #[inline]
    fn readable(&self) -> usize {
        match self.command.direction {
            Direction::In => self.command.length as usize,
            Direction::Out | Direction::None => 0,
        }
    }

    #[inline]
    fn end(&mut self, response: Response) {
        self.response = response;
        self.stage = OriginatorStage::Ended;
    }

    #[inline]
    fn open_exchange(&mut self) {
        let new = self.ids.open(self.tag());
        self.exchange = Exchange::new(new.ox_id);
        self.stage = OriginatorStage::SendCommand;
        if new.may_be_in_use {
            self.free_exchange_id();
        }
    }

    #[inline]
    pub(super) fn end_run(&mut self) {
        // Only a target that has received the command gives its exchange an RX_ID.
        if self.exchange.responder != Exchange::UNASSIGNED {
            self.ids.note_answered(self.tag());
        }
    }

    #[inline]
    fn receive_transfer_ready(&mut self, request: TransferReady) {
        // After an SRR the target goes back, but it never skips data.
        if request.offset as usize > self.burst.end() && self.env.mode.settings.offset_check {
            offset_error(self.env, Side::Initiator);
            return self.abort(Sense::aborted(Asc::DATA_OFFSET_ERROR));
        }
        let asked = match self.burst.supply(request, self.client) {
            Ok(asked) => asked,
            Err(sense) => return self.abort(sense),
        };
        self.sender.restart(asked.start);
        self.sender.end = asked.end;
        self.stage = OriginatorStage::SendData;
    }

    #[inline]
    fn receive_data(&mut self, header: &Header, data: &[u8]) {
        self.env
            .counters
            .add_to_port(PortCount::InputBytes, data.len() as u64);
        let was_open = self.receiver.is_open();
        if self.receiver.take(header, data, self.readable()) {
            self.drain();
        }
        if was_open && !self.receiver.is_open() {
            self.note_missing_data();
        }
    }

    #[inline]
    fn receive_response(&mut self, answer: FcpRsp) {
        match answer {
            FcpRsp::Status(_, residual)
                if residual.moved(self.readable()) != self.receiver.received() =>
            {
                self.note_missing_data()
            }
            FcpRsp::Status(response, residual) => {
                if let Residual::Over(_) = residual {
                    self.client.note_overrun();
                }
                self.end(response)
            }
            FcpRsp::Code(code) => {
                self.confirmed = Some(code == RspCode::COMPLETE);
                self.end(Sense::aborted(Asc::DATA_PHASE_ERROR).into());
            }
        }
    }
}

impl<P: Platform> NPort for FcpInitiator<'_, P> {
    const SIDE: Side = Side::Initiator;

    #[inline]
    fn id(&self) -> PortId {
        self.sequencer.route.source
    }

    #[inline]
    fn has_frames(&self) -> bool {
        matches!(
            self.stage,
            OriginatorStage::SendCommand | OriginatorStage::SendData
        ) || self.requester.has_frame()
    }

    #[inline]
    fn transmit(&mut self) -> Option<Outgoing<'_>> {
        let sequencer = &mut self.sequencer;
        match self.stage {
            OriginatorStage::SendCommand => {
                self.stage = OriginatorStage::AwaitTarget;
                self.iu = self.command.encode();
                Some(Outgoing {
                    header: sequencer.header(Routing::COMMAND, self.exchange, control::REQUEST),
                    payload: self.iu.bytes(),
                    kind: match self.command.function {
                        TaskManagementFlags::NONE => FrameKind::Command,
                        _ => FrameKind::Task,
                    },
                    resent: self.recovery.has_retried(),
                })
            }
            OriginatorStage::SendData => {
                let sender = &mut self.sender;
                let frame = sender.frame(self.burst, sequencer, self.exchange, control::HAND_OVER);
                if !sender.in_sequence() {
                    self.stage = OriginatorStage::AwaitTarget;
                }
                Some(frame)
            }
            _ => self.requester.transmit(sequencer, &mut self.iu),
        }
    }

    #[inline]
    fn transmit_batch(&mut self) -> Option<FrameBatch<'_>> {
        if self.stage != OriginatorStage::SendData {
            return None;
        }
        let (sequencer, ends) = (&mut self.sequencer, (self.exchange, control::HAND_OVER));
        let batch = self.sender.batch(self.burst, sequencer, ends, self.env)?;
        if !self.sender.in_sequence() {
            self.stage = OriginatorStage::AwaitTarget;
        }
        Some(batch)
    }

    #[inline]
    fn awaits(&self, batch: &FrameBatch<'_>) -> bool {
        self.stage == OriginatorStage::AwaitTarget
            && batch.first.exchange.is_named_by(self.exchange)
            && self.receiver.awaits(batch, self.readable())
    }

    #[inline]
    fn receive_awaited(&mut self, batch: FrameBatch<'_>) {
        self.exchange = batch.first.exchange;
        self.receiver
            .pass_through(batch, |offset, data| self.client.deliver(offset, data));
    }

    #[inline]
    fn receive(&mut self, header: &Header, content: FcpContent<'_>) {
        if let FcpContent::ServiceReply(reply) = content {
            let event = self.requester.receive(header, reply);
            return self.handle_service_outcome(event);
        }
        if self.stage != OriginatorStage::AwaitTarget || !header.exchange.is_named_by(self.exchange)
        {
            return;
        }
        self.exchange = header.exchange;
        match content {
            FcpContent::Data(data) => self.receive_data(header, data),
            FcpContent::TransferReady(request) => self.receive_transfer_ready(request),
            FcpContent::Rsp(answer) => self.receive_response(answer),
            _ => {}
        }
    }

    #[inline]
    fn drain(&mut self) {
        self.receiver
            .drain(|offset, data| self.client.deliver(offset, data));
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The Serial SCSI Protocol: two ports that share nothing but a cable.

mod cable;
pub mod frame;
pub mod initiator;
pub mod iu;
pub mod link_layer;
mod retry;
pub mod target;

use super::buffers::{Burst, Reassembly};
use super::cables;
use super::held::HeldCommands;
use super::ports::{leaves_silence_to_host, Conclusion, RunRequest};
use super::tags::Tag;
use super::wire::{PowerCut, Wire};
use super::{offset_error, Client, DeviceServer, Side, TaskFunction};
use crate::model::env::Env;
use crate::model::fault::rule::FrameKind;
use crate::model::platform::{NoMemory, Platform};
use crate::model::topology::identity::Identity;
use crate::model::trace::Note;
use cable::Cable;
use frame::{FrameType, HashedAddress, Header, MAX_PAYLOAD};
use initiator::SspInitiator;
use iu::{FunctionCode, InformationUnit};
use link_layer::{LinkLayer, TransportLayer};
use target::SspTarget;

/// What one port keeps from command to command.
pub struct Buffers<P: Platform> {
    burst: Burst<P>,
    reassembly: Reassembly<P>,
    /// The payload of the frame that is being sent, unless that is a DATA frame.
    iu: InformationUnit,
}

impl<P: Platform> Buffers<P> {
    pub fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            burst: Burst::new()?,
            reassembly: Reassembly::new()?,
            iu: InformationUnit::EMPTY,
        })
    }

    #[inline]
    fn payload(&self, kind: FrameKind, offset: usize) -> (&[u8], usize) {
        match kind {
            FrameKind::Data => self.burst.payload(offset, MAX_PAYLOAD),
            _ => (self.iu.bytes(), 0),
        }
    }

    /// Only the DATA frames that follow a NAKed one are refused.
    fn is_resumed_by(&self, header: &Header) -> bool {
        header.frame_type != FrameType::DATA
            || header.is_resent() && header.offset as usize <= self.reassembly.position()
    }
}

struct PortResources<P: Platform> {
    address: HashedAddress,
    buffers: Buffers<P>,
}

/// Both ends of one link.
pub struct SspPorts<P: Platform> {
    initiator: PortResources<P>,
    target: PortResources<P>,
    wire: Wire<P>,
}

impl<P: Platform> SspPorts<P> {
    pub fn new(identity: &Identity) -> Result<Self, NoMemory> {
        let end = |address| {
            Ok(PortResources {
                address,
                buffers: Buffers::new()?,
            })
        };
        Ok(Self {
            initiator: end(identity.initiator.into())?,
            target: end(identity.target.into())?,
            wire: Wire::new()?,
        })
    }

    pub(super) fn run(
        &mut self,
        request: RunRequest<'_>,
        client: &mut dyn Client,
        server: &mut dyn DeviceServer,
        held: &mut HeldCommands<P>,
        env: &Env<'_, P>,
    ) -> Conclusion {
        let (tag, cdb) = match request {
            RunRequest::Execute(tag, cdb) => (tag, cdb),
            RunRequest::Resume(command) => (command.tag(), command.cdb()),
            RunRequest::Manage(TaskFunction::Abort(tag)) => (tag, &[][..]),
            RunRequest::Manage(_) => (Tag(0), &[][..]),
        };
        let (near, far) = (self.initiator.address, self.target.address);
        let initiator = SspInitiator::new(tag, cdb, client, &mut self.initiator.buffers, env);
        let mut initiator = LinkLayer::new(initiator, near, far, env);
        let target = SspTarget::new(server, &mut self.target.buffers, held, env);
        let mut target = LinkLayer::new(target, far, near, env);
        match request {
            RunRequest::Execute(..) => {}
            RunRequest::Resume(command) => {
                initiator.transport.skip_command_frame();
                target.transport.resume(command);
            }
            RunRequest::Manage(function) => initiator.transport.start_function(match function {
                TaskFunction::Abort(_) => FunctionCode::ABORT_TASK,
                TaskFunction::ResetLogicalUnit => FunctionCode::LOGICAL_UNIT_RESET,
                TaskFunction::ResetNexus => FunctionCode::NEXUS_RESET,
            }),
        }
        let mut cable = Cable::new(&mut self.wire, env);
        loop {
            if env.hop.is_some_and(|hop| !hop.is_open()) && !initiator.transport.has_ended() {
                cables::reject_open(env);
                target.transport.drop_command();
                break Conclusion::NoDestination;
            }
            // The initiator wins when both ports want a connection.
            let connection = if initiator.transport.has_frames() {
                cable.connect(&mut initiator, &mut target)
            } else if target.transport.has_frames() {
                cable.connect(&mut target, &mut initiator)
            } else if target.transport.awaits_data() {
                target.transport.time_out();
                continue;
            } else if initiator.transport.has_ended() {
                break initiator.transport.conclusion();
            } else if initiator.transport.awaits_target()
                && (leaves_silence_to_host(env) || target.transport.holds(tag))
            {
                // This wait takes real time: the task set's, or the host's timeout. Only
                // `lost_response=report` looks at the target, to skip a wait that is in vain.
                break Conclusion::Silent(tag);
            } else {
                initiator.transport.time_out();
                continue;
            };
            if let Err(PowerCut) = connection {
                env.tracer.note(Side::Target, Note::PowerCut);
                target.transport.drop_command();
                break Conclusion::PowerLost;
            }
        }
    }
}

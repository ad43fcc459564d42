// SPDX-License-Identifier: GPL-2.0

//! The Serial SCSI Protocol: two ports that share nothing but a cable.

mod cable;
pub mod frame;
pub mod initiator;
pub mod iu;
pub mod link_layer;
mod retry;
pub mod target;

use super::buffers::{Burst, Gather};
use super::tags::{Tag, TagSet};
use super::wire::{PowerCut, Wire};
use super::{Client, DeviceServer, NoData, Outcome, Side, TaskFunction};
use crate::model::env::Env;
use crate::model::fault::rule::FrameKind;
use crate::model::platform::{NoMemory, Platform};
use crate::model::stats::Counter;
use crate::model::topology::identity::Identity;
use crate::model::trace::Note;
use cable::Cable;
use frame::{FrameType, HashedAddress, Header, MAX_PAYLOAD};
use initiator::Initiator;
use iu::{Function, Unit};
use link_layer::{Port, TransportLayer};
use target::Target;

/// What one port keeps from command to command.
pub struct Buffers<P: Platform> {
    burst: Burst<P>,
    gather: Gather<P>,
}

impl<P: Platform> Buffers<P> {
    pub fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            burst: Burst::new()?,
            gather: Gather::new()?,
        })
    }

    #[inline]
    fn payload<'a>(&'a self, kind: FrameKind, offset: usize, unit: &'a Unit) -> (&'a [u8], usize) {
        match kind {
            FrameKind::Data => self.burst.payload(offset, MAX_PAYLOAD),
            _ => (unit.bytes(), 0),
        }
    }

    /// Only the DATA frames that follow a NAKed one are refused.
    fn is_resumed_by(&self, header: &Header) -> bool {
        header.frame_type != FrameType::DATA
            || header.is_resent() && header.offset as usize <= self.gather.position()
    }
}

#[cold]
fn offset_error<P: Platform>(env: &Env<'_, P>, port: Side) {
    env.counters.bump(Counter::OffsetErrors);
    env.tracer.note(port, Note::OffsetError);
}

struct End<P: Platform> {
    address: HashedAddress,
    buffers: Buffers<P>,
}

/// Both ends of one link.
pub struct Ports<P: Platform> {
    initiator: End<P>,
    target: End<P>,
    /// The commands that the target holds and does not answer.
    stalled: TagSet,
    wire: Wire<P>,
}

/// What the initiator port is asked to do.
#[derive(Clone, Copy)]
enum Work<'a> {
    Command(&'a [u8]),
    Task(Function),
}

impl<P: Platform> Ports<P> {
    pub fn new(identity: &Identity) -> Result<Self, NoMemory> {
        let end = |address| {
            Ok(End {
                address,
                buffers: Buffers::new()?,
            })
        };
        Ok(Self {
            initiator: end(identity.initiator.into())?,
            target: end(identity.target.into())?,
            stalled: TagSet::default(),
            wire: Wire::new()?,
        })
    }

    #[inline]
    pub fn execute(
        &mut self,
        tag: Tag,
        cdb: &[u8],
        client: &mut dyn Client,
        server: &mut dyn DeviceServer,
        env: &Env<'_, P>,
    ) -> Outcome {
        self.run(tag, Work::Command(cdb), client, server, env).0
    }

    pub fn manage(
        &mut self,
        function: TaskFunction,
        server: &mut dyn DeviceServer,
        env: &Env<'_, P>,
    ) -> bool {
        let (code, tag) = match function {
            TaskFunction::Abort(tag) => (Function::ABORT_TASK, tag),
            TaskFunction::ResetLogicalUnit => (Function::LOGICAL_UNIT_RESET, Tag(0)),
            TaskFunction::ResetNexus => (Function::NEXUS_RESET, Tag(0)),
        };
        self.run(tag, Work::Task(code), &mut NoData, server, env).1
    }

    pub fn forget_stalled(&mut self) {
        self.stalled = TagSet::default();
    }

    /// Also returns whether the target confirmed a task management function.
    fn run(
        &mut self,
        tag: Tag,
        work: Work<'_>,
        client: &mut dyn Client,
        server: &mut dyn DeviceServer,
        env: &Env<'_, P>,
    ) -> (Outcome, bool) {
        let cdb = if let Work::Command(cdb) = work {
            cdb
        } else {
            &[]
        };
        let (near, far) = (self.initiator.address, self.target.address);
        let initiator = Initiator::new(tag, cdb, client, &mut self.initiator.buffers, env);
        let mut initiator = Port::new(initiator, near, far, env);
        let target = Target::new(server, &mut self.target.buffers, &mut self.stalled, env);
        let mut target = Port::new(target, far, near, env);
        if let Work::Task(function) = work {
            initiator.transport.start_task(function);
        }
        let mut cable = Cable::new(&mut self.wire, env);
        let outcome = loop {
            // The initiator wins when both ports want a connection.
            let connection = if initiator.transport.has_frames() {
                cable.connect(&mut initiator, &mut target)
            } else if target.transport.has_frames() {
                cable.connect(&mut target, &mut initiator)
            } else if target.transport.awaits_data() {
                target.transport.time_out();
                continue;
            } else if initiator.transport.has_ended() {
                break Outcome::Ended(initiator.transport.response());
            } else if initiator.transport.is_waiting() && target.transport.holds_stalled(tag) {
                // The virtual clock skips only waits that are sure to be in vain.
                // This one is left to the host's own, real, timer.
                break Outcome::Pending(tag);
            } else {
                initiator.transport.time_out();
                continue;
            };
            if let Err(PowerCut) = connection {
                env.tracer.note(Side::Target, Note::PowerCut);
                target.transport.drop_command();
                break Outcome::PowerLost;
            }
        };
        (outcome, initiator.transport.task_confirmed())
    }
}

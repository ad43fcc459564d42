// SPDX-License-Identifier: GPL-2.0

//! The Fibre Channel Protocol in Class 3, with the recovery of T10/97-189: two
//! ports that share nothing but frames, none of which is acknowledged.

pub mod decode;
mod flow;
pub mod frame;
mod history;
mod initiator;
pub mod iu;
mod port;
mod requester;
pub mod service;
mod target;

use super::buffers::{Burst, Gather};
use super::tags::Tag;
use super::wire::{PowerCut, Wire};
use super::{Client, DeviceServer, NoData, Outcome, Side, TaskFunction};
use crate::model::env::Env;
use crate::model::platform::{NoMemory, Platform};
use crate::model::topology::identity::Identity;
use crate::model::trace::Note;
use history::History;
use initiator::{Initiator, Work};
use iu::Function;
use port::{send_sequence, Port, Route};
use target::Target;

const R_A_TOV_NS: u64 = 2_000_000_000;
/// How long the initiator waits for any frame that it expects.
pub const TIMEOUT_NS: u64 = 2 * R_A_TOV_NS;

/// Both ends of one link.
pub struct Ports<P: Platform> {
    /// From the initiator to the target.
    route: Route,
    initiator_burst: Burst<P>,
    initiator_gather: Gather<P>,
    target_history: History<P>,
    target_gather: Gather<P>,
    wire: Wire<P>,
}

impl<P: Platform> Ports<P> {
    pub fn new(identity: &Identity) -> Result<Self, NoMemory> {
        Ok(Self {
            route: Route {
                source: identity.initiator.into(),
                destination: identity.target.into(),
            },
            initiator_burst: Burst::new()?,
            initiator_gather: Gather::new()?,
            target_history: History::new()?,
            target_gather: Gather::new()?,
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
        self.run(Work::Command(tag, cdb), client, server, env).0
    }

    pub fn manage(
        &mut self,
        function: TaskFunction,
        server: &mut dyn DeviceServer,
        env: &Env<'_, P>,
    ) -> bool {
        let work = match function {
            TaskFunction::Abort(Tag(exchange)) => Work::Abort(exchange),
            TaskFunction::ResetLogicalUnit => Work::Task(Function::LOGICAL_UNIT_RESET),
            TaskFunction::ResetNexus => Work::Task(Function::TARGET_RESET),
        };
        self.run(work, &mut NoData, server, env).1
    }

    /// Also returns whether the target confirmed an abort or a reset.
    ///
    /// The target's record of an exchange lasts until the host's next command, even
    /// if that command's frame is lost. So an OX_ID can be used again at once, and a
    /// trace does not depend on the commands before it.
    fn run(
        &mut self,
        work: Work<'_>,
        client: &mut dyn Client,
        server: &mut dyn DeviceServer,
        env: &Env<'_, P>,
    ) -> (Outcome, bool) {
        let (burst, gather) = (&mut self.initiator_burst, &mut self.initiator_gather);
        let mut initiator = Initiator::new(work, self.route, client, burst, gather, env);
        self.target_history.begin(env.faults.jammer().is_some());
        let (history, gather) = (&mut self.target_history, &mut self.target_gather);
        let mut target = Target::new(self.route.reversed(), server, history, gather, env);
        let outcome = loop {
            let sent = if initiator.has_frames() {
                send_sequence(&mut initiator, &mut target, &mut self.wire, env)
            } else if target.has_frames() {
                send_sequence(&mut target, &mut initiator, &mut self.wire, env)
            } else if let Some(response) = initiator.response() {
                break Outcome::Ended(response);
            } else if let (Some(tag), true) = (initiator.left_to_host(), target.is_stalled()) {
                // The virtual clock skips only waits that are sure to be in vain.
                // This one is left to the host's own, real, timer.
                break Outcome::Pending(tag);
            } else {
                initiator.time_out();
                continue;
            };
            if let Err(PowerCut) = sent {
                env.tracer.note(Side::Target, Note::PowerCut);
                break Outcome::PowerLost;
            }
        };
        // A command is still there if the power failed, or if no ABTS got through.
        target.drop_command();
        (outcome, initiator.confirmed())
    }
}

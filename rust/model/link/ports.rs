// SPDX-License-Identifier: GPL-2.0

//! A link of either protocol, and the tags of its commands.

use super::held::{HeldCommands, WaitingCommand};
use super::tags::{Tag, TagSet};
use super::{fcp, ssp};
use super::{Client, DeviceServer, NoData, Outcome, TaskFunction};
use crate::model::env::Env;
use crate::model::platform::{NoMemory, Platform};
use crate::model::scsi::{Response, Status};
use crate::model::settings::{LostResponse, Protocol};
use crate::model::topology::identity::Identity;

/// What the two ports are asked to do in one run.
#[derive(Clone, Copy)]
pub(super) enum RunRequest<'a> {
    Execute(Tag, &'a [u8]),
    Resume(&'a WaitingCommand),
    Manage(TaskFunction),
}

/// How a run ended, as far as the initiator port knows.
#[derive(Clone, Copy)]
pub(super) enum Conclusion {
    /// The target's status, or why the port could not send the command.
    Ended(Response),
    /// The target confirmed a task management function. If that was the port's own
    /// abort of the command, the response says why.
    Confirmed(Response),
    /// It did not, so it may still hold the command with this tag.
    Unconfirmed(Response, Tag),
    /// Nothing more came for the command with this tag, and the port has left it alone.
    Silent(Tag),
    PowerLost,
    NoDestination,
}

/// Whether a command that gets no answer is left to the host's timeout, as on hardware.
#[inline]
pub(super) fn leaves_silence_to_host<P: Platform>(env: &Env<'_, P>) -> bool {
    env.mode.settings.lost_response == LostResponse::Timeout
}

// A link is made once, at power-on, and lives on the heap.
#[allow(clippy::large_enum_variant)]
enum PortPair<P: Platform> {
    Ssp(ssp::SspPorts<P>),
    Fcp(fcp::FcpPorts<P>),
}

/// An initiator port, a target port and the cable between them.
pub struct Link<P: Platform> {
    ports: PortPair<P>,
    /// The initiator's tags of the commands that are waiting or pending.
    taken: TagSet,
    /// The target's side of the same commands.
    held: HeldCommands<P>,
}

impl<P: Platform> Link<P> {
    pub fn new(identity: &Identity) -> Result<Self, NoMemory> {
        Ok(Self {
            ports: match identity.protocol {
                Protocol::Ssp => PortPair::Ssp(ssp::SspPorts::new(identity)?),
                Protocol::Fcp => PortPair::Fcp(fcp::FcpPorts::new(identity)?),
            },
            taken: TagSet::default(),
            held: HeldCommands::new()?,
        })
    }

    /// Runs one command until neither port has anything left to do.
    ///
    /// It gets the lowest free tag that is not in `avoid`, or else the lowest free one.
    #[inline]
    pub fn execute(
        &mut self,
        cdb: &[u8],
        avoid: TagSet,
        client: &mut dyn Client,
        server: &mut dyn DeviceServer,
        env: &Env<'_, P>,
    ) -> Outcome {
        let preferred = self.taken.union(avoid).lowest_free();
        let Some(tag) = preferred.or_else(|| self.taken.lowest_free()) else {
            return Outcome::Ended(Response::of(Status::TASK_SET_FULL));
        };
        let conclusion = self.run(RunRequest::Execute(tag, cdb), client, server, env);
        self.outcome(&conclusion, env)
    }

    /// Has the target begin a waiting command, and runs its data and status.
    ///
    /// A command that no longer waits is left alone, and the outcome is `Pending`.
    pub fn resume(
        &mut self,
        command: &WaitingCommand,
        client: &mut dyn Client,
        server: &mut dyn DeviceServer,
        env: &Env<'_, P>,
    ) -> Outcome {
        if !self.held.is_waiting(command) {
            return Outcome::Pending(command.tag());
        }
        self.held.release(command.tag());
        self.taken.remove(command.tag());
        let conclusion = self.run(RunRequest::Resume(command), client, server, env);
        self.outcome(&conclusion, env)
    }

    /// Returns whether the target confirmed the function.
    pub fn manage(
        &mut self,
        function: TaskFunction,
        server: &mut dyn DeviceServer,
        env: &Env<'_, P>,
    ) -> bool {
        let conclusion = self.run(RunRequest::Manage(function), &mut NoData, server, env);
        let confirmed = matches!(conclusion, Conclusion::Confirmed(_));
        if let (TaskFunction::Abort(tag), true) = (function, confirmed) {
            self.taken.remove(tag);
        }
        confirmed
    }

    /// Whether the target port still keeps this waiting or stalled command.
    pub fn holds(&self, tag: Tag) -> bool {
        self.held.holds(tag)
    }

    /// Whether the next run may free the FCP target's copy of a long read. That can sleep.
    #[inline]
    pub fn may_free_buffers(&self) -> bool {
        matches!(&self.ports, PortPair::Fcp(ports) if ports.may_free_buffers())
    }

    /// Drops one command at both ends.
    pub fn forget(&mut self, tag: Tag) {
        self.taken.remove(tag);
        self.held.release(tag);
    }

    /// Drops the waiting and pending commands at both ends, after a reset that came another way.
    pub fn forget_pending(&mut self) {
        self.taken = TagSet::default();
        self.held.release_all();
    }

    #[inline(always)]
    fn run(
        &mut self,
        request: RunRequest<'_>,
        client: &mut dyn Client,
        server: &mut dyn DeviceServer,
        env: &Env<'_, P>,
    ) -> Conclusion {
        self.held.begin_run(match request {
            RunRequest::Execute(tag, _) => Some(tag),
            RunRequest::Resume(command) => Some(command.tag()),
            RunRequest::Manage(_) => None,
        });
        match &mut self.ports {
            PortPair::Ssp(ports) => ports.run(request, client, server, &mut self.held, env),
            PortPair::Fcp(ports) => ports.run(request, client, server, &mut self.held, env),
        }
    }

    // Its temporaries stay out of the frames that a run lies on.
    #[inline(never)]
    fn outcome(&mut self, conclusion: &Conclusion, env: &Env<'_, P>) -> Outcome {
        match *conclusion {
            Conclusion::Ended(response) | Conclusion::Confirmed(response) => {
                Outcome::Ended(response)
            }
            // An HBA keeps a command until it knows that the target has let go of it.
            Conclusion::Unconfirmed(_, tag) if leaves_silence_to_host(env) => {
                self.taken.insert(tag);
                Outcome::Pending(tag)
            }
            Conclusion::Unconfirmed(response, tag) => {
                // The tag is free again, so it must not go on naming this command at the target.
                self.held.release(tag);
                Outcome::Ended(response)
            }
            Conclusion::Silent(tag) => {
                self.taken.insert(tag);
                let waiting = self.held.newly_waiting(tag);
                waiting.map_or(Outcome::Pending(tag), Outcome::Waiting)
            }
            Conclusion::NoDestination => Outcome::NoDestination,
            Conclusion::PowerLost => {
                self.forget_pending();
                Outcome::PowerLost
            }
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A link of either protocol, and the tags of its commands.

use super::tags::TagSet;
use super::{fcp, ssp};
use super::{Client, DeviceServer, Outcome, TaskFunction};
use crate::model::env::Env;
use crate::model::platform::{NoMemory, Platform};
use crate::model::scsi::{Response, Status};
use crate::model::settings::Protocol;
use crate::model::topology::identity::Identity;

enum Ports<P: Platform> {
    Ssp(ssp::Ports<P>),
    Fcp(fcp::Ports<P>),
}

/// An initiator port, a target port and the cable between them.
pub struct Link<P: Platform> {
    ports: Ports<P>,
    /// The commands that the initiator has left to the host's timer.
    pending: TagSet,
}

impl<P: Platform> Link<P> {
    pub fn new(identity: &Identity) -> Result<Self, NoMemory> {
        Ok(Self {
            ports: match identity.protocol {
                Protocol::Ssp => Ports::Ssp(ssp::Ports::new(identity)?),
                Protocol::Fcp => Ports::Fcp(fcp::Ports::new(identity)?),
            },
            pending: TagSet::default(),
        })
    }

    /// Runs one command until neither port has anything left to do.
    #[inline]
    pub fn execute(
        &mut self,
        cdb: &[u8],
        client: &mut dyn Client,
        server: &mut dyn DeviceServer,
        env: &Env<'_, P>,
    ) -> Outcome {
        let Some(tag) = self.pending.lowest_free() else {
            return Outcome::Ended(Response::of(Status::TASK_SET_FULL));
        };
        let outcome = match &mut self.ports {
            Ports::Ssp(ports) => ports.execute(tag, cdb, client, server, env),
            Ports::Fcp(ports) => ports.execute(tag, cdb, client, server, env),
        };
        if let Outcome::Pending(_) = outcome {
            self.pending.insert(tag);
        }
        outcome
    }

    /// Returns whether the target confirmed the function.
    pub fn manage(
        &mut self,
        function: TaskFunction,
        server: &mut dyn DeviceServer,
        env: &Env<'_, P>,
    ) -> bool {
        let confirmed = match &mut self.ports {
            Ports::Ssp(ports) => ports.manage(function, server, env),
            Ports::Fcp(ports) => ports.manage(function, server, env),
        };
        if let (TaskFunction::Abort(tag), true) = (function, confirmed) {
            self.pending.remove(tag.first_attempt());
        }
        confirmed
    }

    /// Drops the pending commands at both ends, after a reset that came another way.
    pub fn forget_pending(&mut self) {
        self.pending = TagSet::default();
        if let Ports::Ssp(ports) = &mut self.ports {
            ports.forget_stalled();
        }
    }
}

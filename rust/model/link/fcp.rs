// SPDX-License-Identifier: GPL-2.0

//! The Fibre Channel Protocol in Class 3, with the recovery of T10/97-189: two
//! ports that share nothing but frames, none of which is acknowledged.

mod batch;
pub mod decode;
mod exchange_ids;
mod flow;
pub mod frame;
mod history;
mod initiator;
pub mod iu;
mod port;
mod requester;
pub mod service;
mod target;

use super::buffers::{Burst, Reassembly};
use super::held::HeldCommands;
use super::ports::{leaves_silence_to_host, Conclusion, RunRequest};
use super::wire::{PowerCut, Wire};
use super::{Client, DeviceServer, Side};
use crate::model::env::Env;
use crate::model::platform::{NoMemory, Platform};
use crate::model::topology::identity::Identity;
use crate::model::trace::Note;
use exchange_ids::ExchangeIds;
use frame::PortId;
use history::ReadHistory;
use initiator::FcpInitiator;
use port::{send_sequence, NPort, Route};
use target::{ExchangeStatus, FcpTarget};

const R_A_TOV_NS: u64 = 2_000_000_000;
/// How long the initiator waits for any frame that it expects.
pub const TIMEOUT_NS: u64 = 2 * R_A_TOV_NS;

/// Both ends of one link.
pub struct FcpPorts<P: Platform> {
    /// From the initiator to the target.
    route: Route,
    initiator_ids: ExchangeIds,
    initiator_burst: Burst<P>,
    initiator_reassembly: Reassembly<P>,
    target_exchange: ExchangeStatus,
    target_history: ReadHistory<P>,
    target_reassembly: Reassembly<P>,
    wire: Wire<P>,
}

impl<P: Platform> FcpPorts<P> {
    pub fn new(identity: &Identity) -> Result<Self, NoMemory> {
        Ok(Self {
            route: Route {
                source: PortId(identity.initiator.port_id()),
                destination: PortId(identity.target_port_id),
            },
            initiator_ids: ExchangeIds::NEW,
            initiator_burst: Burst::new()?,
            initiator_reassembly: Reassembly::new()?,
            target_exchange: ExchangeStatus::NONE,
            target_history: ReadHistory::new()?,
            target_reassembly: Reassembly::new()?,
            wire: Wire::new()?,
        })
    }

    #[inline]
    pub(super) fn may_free_buffers(&self) -> bool {
        self.target_history.has_grown()
    }

    pub(super) fn run(
        &mut self,
        request: RunRequest<'_>,
        client: &mut dyn Client,
        server: &mut dyn DeviceServer,
        held: &mut HeldCommands<P>,
        env: &Env<'_, P>,
    ) -> Conclusion {
        let (burst, reassembly) = (&mut self.initiator_burst, &mut self.initiator_reassembly);
        let ids = &mut self.initiator_ids;
        let mut initiator =
            FcpInitiator::new(request, self.route, client, ids, burst, reassembly, env);
        let status = &mut self.target_exchange;
        let (history, reassembly) = (&mut self.target_history, &mut self.target_reassembly);
        let mut target = FcpTarget::new(
            self.route.reversed(),
            server,
            status,
            history,
            reassembly,
            held,
            env,
        );
        if let RunRequest::Resume(command) = request {
            target.resume(command);
        }
        let conclusion = loop {
            let sent = if initiator.has_frames() {
                send_sequence(&mut initiator, &mut target, &mut self.wire, env)
            } else if target.has_frames() {
                send_sequence(&mut target, &mut initiator, &mut self.wire, env)
            } else if let Some(conclusion) = initiator.conclusion() {
                break conclusion;
            } else if initiator.has_no_request() && target.has_waiting(initiator.tag()) {
                // The wait takes real time, during which no port runs, and so no REC is sent.
                break Conclusion::Silent(initiator.tag());
            } else if initiator.has_stopped_polling()
                && (leaves_silence_to_host(env) || target.holds(initiator.tag()))
            {
                // This wait is left to the host's timeout. Only `lost_response=report` looks
                // at the target, to skip a wait that is in vain.
                break Conclusion::Silent(initiator.tag());
            } else {
                initiator.time_out();
                continue;
            };
            if let Err(PowerCut) = sent {
                env.tracer.note(Side::Target, Note::PowerCut);
                break Conclusion::PowerLost;
            }
        };
        initiator.end_run();
        target.end_run();
        conclusion
    }
}

// SPDX-License-Identifier: GPL-2.0

//! Commands, task management and phy control on a path.

use core::sync::atomic::Ordering::Relaxed;

use super::hang::MayHang;
use super::Path;
use crate::model::env::Env;
use crate::model::fault::{Access, Injector};
use crate::model::host::hba::{Hba, HostBuffer, Request};
use crate::model::link::tags::{Tag, TagSet};
use crate::model::link::wire::Jammer;
use crate::model::link::{DeviceServer, Link, Outcome, Reset, Side, TaskFunction};
use crate::model::platform::{Lock, Platform};
use crate::model::scsi::sense::SenseKey;
use crate::model::scsi::{Response, Status};
use crate::model::stats::{Counter, PhyError};
use crate::model::trace::{Recorder, Tracer};
use crate::model::unit::Unit;

/// A command that the target holds and does not answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pending {
    pub phy: u8,
    pub tag: Tag,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Completion {
    /// `residual` counts the bytes of the host's data buffer that were not transferred.
    Done { response: Response, residual: usize },
    /// It ends with [`Path::abort`], any reset, or the power.
    Pending(Pending),
    /// The power is off or was cut, or all phys are disabled.
    NoConnect,
}

impl Completion {
    /// A device that refuses a probe, or reports a reset or a filemark, is working.
    #[inline]
    fn is_failure(&self) -> bool {
        let Self::Done { response, .. } = self else {
            return true;
        };
        response.status != Status::GOOD
            && response.sense().is_none_or(|sense| match sense.key {
                SenseKey::ILLEGAL_REQUEST => sense.asc.failed_field().is_some(),
                SenseKey::NO_SENSE | SenseKey::UNIT_ATTENTION | SenseKey::BLANK_CHECK => false,
                _ => true,
            })
    }
}

impl<P: Platform> Path<P> {
    /// Takes a command through the HBA, the link and the target. Commands of one queue take turns.
    #[inline]
    pub fn execute<B: HostBuffer + ?Sized>(
        &self,
        queue: usize,
        request: &mut Request<'_, B>,
    ) -> Completion {
        self.execute_jammed(queue, request, None)
    }

    /// Like [`Self::execute`], with `jammer` in place of the rules about the link.
    pub fn execute_jammed<B: HostBuffer + ?Sized>(
        &self,
        queue: usize,
        request: &mut Request<'_, B>,
        jammer: Option<&dyn Jammer>,
    ) -> Completion {
        let Some(phy) = self.phy_for(queue) else {
            return Completion::NoConnect;
        };
        let cdb = request.cdb;
        let completion = self.on_phy(phy, cdb, jammer, |link, unit, server, env| {
            env.counters.bump(Counter::Commands);
            let mut hba = Hba::new(request, env, || Some(unit.format()?.block_size as usize));
            let mut may_hang;
            let server: &mut dyn DeviceServer = if env.faults.may_hang() {
                may_hang = MayHang {
                    server,
                    hangs: || env.faults.hangs(),
                };
                &mut may_hang
            } else {
                server
            };
            let completion = match link.execute(cdb, TagSet::default(), &mut hba, server, env) {
                Outcome::Ended(response) => {
                    let (response, residual) = hba.complete(response);
                    Completion::Done { response, residual }
                }
                Outcome::Pending(tag) => Completion::Pending(Pending {
                    phy: phy as u8,
                    tag,
                }),
                Outcome::Waiting(command) => Completion::Pending(Pending {
                    phy: phy as u8,
                    tag: command.tag(),
                }),
                Outcome::PowerLost => {
                    self.target.cut_power();
                    Completion::NoConnect
                }
            };
            if completion.is_failure() {
                env.counters.bump(Counter::FailedCommands);
            }
            completion
        });
        completion.unwrap_or(Completion::NoConnect)
    }

    /// Sends ABORT TASK, and returns whether the target confirmed it.
    pub fn abort(&self, pending: Pending) -> bool {
        self.manage(pending.phy.into(), TaskFunction::Abort(pending.tag))
    }

    /// Returns whether it worked. If so, no command is pending any more.
    ///
    /// A logical unit or nexus reset travels in a frame, and so can be lost.
    pub fn reset(&self, reset: Reset) -> bool {
        let Some(phy) = self.phy_for(0) else {
            return false;
        };
        let done = match reset {
            Reset::LogicalUnit => self.manage(phy, TaskFunction::ResetLogicalUnit),
            Reset::Nexus => self.manage(phy, TaskFunction::ResetNexus),
            Reset::Hard | Reset::PowerOn => self
                .on_phy(phy, &[], None, |_, _, server, _| server.reset(reset))
                .is_some(),
        };
        if done {
            self.stats.add_unqueued(Counter::Resets, 1);
            for slot in self.lanes.iter() {
                slot.lock()
                    .iter_mut()
                    .for_each(|lane| lane.link.forget_pending());
            }
        }
        done
    }

    /// The queue of a disabled phy uses another one. Either change costs both ends their sync.
    pub fn enable_phy(&self, phy: usize, enable: bool) {
        let Some(slot) = self.lanes.get(phy) else {
            return;
        };
        let lane = slot.lock();
        if lane.is_empty() {
            return;
        }
        if enable {
            self.enabled_phys.fetch_or(1 << phy, Relaxed);
        } else if (self.enabled_phys.fetch_and(!(1 << phy), Relaxed) >> phy) & 1 != 0 {
            if let Some(counters) = self.stats.queue(phy) {
                counters.phy_error(Side::Initiator, PhyError::LossOfSync);
                counters.phy_error(Side::Target, PhyError::LossOfSync);
            }
        }
    }

    /// Takes the phy down and up again. A hard reset also resets the target.
    pub fn reset_phy(&self, phy: usize, hard: bool) {
        self.enable_phy(phy, false);
        self.enable_phy(phy, true);
        if hard {
            self.reset(Reset::Hard);
        }
    }

    #[inline]
    fn phy_for(&self, queue: usize) -> Option<usize> {
        let enabled = self.enabled_phys.load(Relaxed);
        let own = queue < u64::BITS as usize && (enabled >> queue) & 1 != 0;
        let phy = if own {
            queue
        } else {
            enabled.trailing_zeros() as usize
        };
        (enabled != 0).then_some(phy)
    }

    fn manage(&self, phy: usize, function: TaskFunction) -> bool {
        let confirmed = self.on_phy(phy, &[], None, |link, _, server, env| {
            link.manage(function, server, env)
        });
        confirmed.unwrap_or(false)
    }

    /// Locks a phy's lane and makes the [`Env`] of one command. `None` without power.
    #[inline]
    fn on_phy<R>(
        &self,
        phy: usize,
        cdb: &[u8],
        jammer: Option<&dyn Jammer>,
        run: impl FnOnce(&mut Link<P>, &Unit<P>, &mut dyn DeviceServer, &Env<'_, P>) -> R,
    ) -> Option<R> {
        let counters = self.stats.queue(phy)?;
        let mut slot = self.lanes.get(phy)?.lock();
        let lane = slot.first_mut().filter(|_| !self.target.power_was_cut())?;
        let session = self.trace.session();
        let faults = Injector::new(&self.faults, counters, jammer, || {
            Access::of(lane.device_type, cdb)
        });
        let env = Env {
            name: Some(&self.name),
            identity: &lane.identity,
            mode: self.control.get(),
            control: &self.control,
            counters,
            stats: &self.stats,
            faults: &faults,
            tracer: Tracer {
                recorder: session.as_ref().map(|session| session as &dyn Recorder),
                link: 0,
            },
        };
        let (link, unit) = (&mut lane.link, &*lane.unit);
        unit.serve(&mut lane.scratch, &env, |server| {
            run(link, unit, server, &env)
        })
    }
}

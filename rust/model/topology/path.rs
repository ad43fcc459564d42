// SPDX-License-Identifier: GPL-2.0

//! A path: the links between a host and one port of a target, with their settings, counters,
//! rules and trace.

mod commands;
mod completion;
pub(super) mod kept_writes;
mod management;

pub use commands::MAX_BYTES_WITHOUT_SLEEPING;
pub use completion::{Completion, Pending, Submitted};

use core::fmt;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::expander::Hop;
use super::identity::Identity;
use super::lane::{Lane, LaneParts, Lanes};
use super::port::TargetPort;
use super::target::Target;
use crate::model::bytes;
use crate::model::env::Env;
use crate::model::fault::{Access, Faults, Injector, RuleTables};
use crate::model::link::jammer::Jammer;
use crate::model::link::mode::LinkControl;
use crate::model::link::{DeviceServer, Link};
use crate::model::platform::{Lock, LockClass, NoMemory, Platform, Shared, Vector};
use crate::model::scsi::block::is_indivisible;
use crate::model::settings::{DeviceType, LinkSettings};
use crate::model::stats::Stats;
use crate::model::trace::{Recorder, Trace, Tracer};
use crate::model::unit::nexus::PortIndex;
use crate::model::unit::Unit;
use kept_writes::KeptWrites;

/// What a path leads through and to. They change only while it is not connected.
pub struct Ends<P: Platform> {
    pub port: P::Shared<TargetPort<P>>,
    pub target: P::Shared<Target<P>>,
    /// Which of the target's ports the path is.
    pub index: PortIndex,
}

impl<P: Platform> Clone for Ends<P> {
    fn clone(&self) -> Self {
        Self {
            port: self.port.clone(),
            target: self.target.clone(),
            index: self.index,
        }
    }
}

/// What one run of a link works with, but for its device server.
struct Run<'a, P: Platform> {
    phy: u8,
    link: &'a mut Link<P>,
    target: &'a Target<P>,
    unit: &'a Unit<P>,
    kept_writes: &'a mut KeptWrites<P>,
    env: &'a Env<'a, P>,
}

/// The command of a run, as its host sent it. Task management has an empty CDB.
#[derive(Clone, Copy, Default)]
struct SentCommand<'a> {
    cdb: &'a [u8],
    /// The target may have got another CDB, through no rule that this run can see.
    may_be_rewritten: bool,
}

pub struct Path<P: Platform> {
    name: P::Vec<u8>,
    ends: P::SpinLock<Ends<P>>,
    lanes: P::Shared<Lanes<P>>,
    is_cable_pulled: AtomicBool,
    has_affected_others: AtomicBool,
    pub control: LinkControl,
    pub stats: Stats<P>,
    pub faults: P::Shared<Faults<P>>,
    pub trace: Trace<P>,
}

impl<P: Platform> Path<P> {
    /// A path through a port of its own to a target of its own. `name` is for the log, and
    /// `serial` makes the target's addresses.
    pub fn new(name: &str, serial: u32, settings: LinkSettings) -> Result<Self, NoMemory> {
        let mut name_bytes: P::Vec<u8> = Vector::filled(name.len(), 0)?;
        bytes::copy(&mut name_bytes, 0, name.as_bytes());
        let faults: P::Shared<Faults<P>> = Shared::new(Faults::new()?)?;
        let ends = Ends {
            port: Shared::new(TargetPort::new(faults.clone())?)?,
            target: Target::<P>::new(serial, faults.clone())?,
            index: PortIndex::default(),
        };
        Ok(Self {
            name: name_bytes,
            ends: Lock::new(ends, LockClass::Topology)?,
            lanes: Shared::new(Lanes::new()?)?,
            is_cable_pulled: AtomicBool::new(false),
            has_affected_others: AtomicBool::new(false),
            control: LinkControl::new(settings),
            stats: Stats::new()?,
            faults,
            trace: Trace::new()?,
        })
    }

    pub fn name(&self) -> &[u8] {
        &self.name
    }

    /// It never sleeps.
    pub fn ends(&self) -> Ends<P> {
        self.ends.lock().clone()
    }

    pub fn target(&self) -> P::Shared<Target<P>> {
        self.ends.lock().target.clone()
    }

    /// The path is not connected.
    pub fn set_ends(&self, ends: Ends<P>) {
        let old = core::mem::replace(&mut *self.ends.lock(), ends);
        // Outside the spinlock: this may free a medium.
        drop(old);
    }

    #[inline(always)]
    pub fn rule_tables<'a>(&'a self, ends: &'a Ends<P>, hop: Option<&Hop<P>>) -> RuleTables<'a, P> {
        RuleTables {
            device: &self.faults,
            link: &ends.port.faults,
            unit: &ends.target.faults,
            has_shared_cable_rules: hop.is_some_and(Hop::has_shared_rules),
        }
    }

    /// All the rules that its commands meet.
    pub fn show_faults(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        self.rule_tables(&self.ends(), None).show(out)
    }

    /// Makes a lane for each phy. They carry no command until [`Self::plug`].
    pub fn connect(
        &self,
        identity: &Identity,
        device_type: DeviceType,
        unit: &P::Shared<Unit<P>>,
        hop: Option<&Hop<P>>,
    ) -> Result<(), NoMemory> {
        for (slot, phy) in self.lanes.0.iter().take(identity.phys).zip(0..) {
            let mut parts = LaneParts::new(identity, unit).inspect_err(|_| self.disconnect())?;
            let hop = hop.map(|hop| hop.for_lane(phy));
            parts.assemble(identity, device_type, self.ends(), hop, unit);
            *slot.lock() = parts.slot;
        }
        Ok(())
    }

    /// Lets the port and the target know of a path that is connected, and starts its phys.
    pub fn plug(&self, identity: &Identity, hop: Option<Hop<P>>) {
        let ends = self.ends();
        hop.as_ref()
            .inspect(|hop| hop.set_cable(!self.is_cable_pulled()));
        ends.port.plug(identity, hop);
        ends.target.add_path(identity.nexus(), self.lanes.clone());
        if !self.is_cable_pulled() {
            self.start_phys();
        }
    }

    /// Undoes [`Self::connect`] and [`Self::plug`].
    pub fn unplug(&self, lun: u8) {
        self.disconnect();
        let ends = self.ends();
        ends.target.remove_path(ends.index);
        ends.port.unplug(lun);
    }

    /// Waits for running commands, and forgets pending ones.
    pub fn disconnect(&self) {
        self.control.enabled_phys.store(0, Relaxed);
        for slot in self.lanes.0.iter() {
            *slot.lock() = Vector::new();
        }
    }

    /// The queue of a disabled phy uses another one.
    #[inline]
    fn phy_for(&self, queue: usize) -> Option<u8> {
        let enabled = self.control.enabled_phys.load(Relaxed);
        let own = queue < u64::BITS as usize && (enabled >> queue) & 1 != 0;
        let phy = if own {
            queue as u8
        } else {
            enabled.trailing_zeros() as u8
        };
        (enabled != 0).then_some(phy)
    }

    /// Locks a phy's lane and the trace for one run. `None` without power.
    #[inline]
    fn run_on_phy<R>(
        &self,
        phy: u8,
        command: SentCommand<'_>,
        jammer: Option<&dyn Jammer>,
        run: impl FnOnce(Run<'_, P>, &mut dyn DeviceServer) -> R,
    ) -> Option<R> {
        let (target, _turn);
        let lock = self.lanes.0.get(usize::from(phy))?;
        let mut slot = lock.lock();
        if is_indivisible(command.cdb) || slot.first()?.ends.target.is_excluding() {
            drop(slot);
            target = self.target();
            _turn = target.take_turn(is_indivisible(command.cdb));
            slot = lock.lock();
        }
        let lane = slot.first_mut()?;
        let session = self.trace.session(lane.device_type);
        let recorder = session.as_ref().map(|session| session as &dyn Recorder);
        let result = self.run_on_lane(phy, lane, command, jammer, recorder, run);
        let aborted_ports = lane.aborted_ports.take();
        if lane.unit.shelf().is_some_and(|it| it.take_switched_slots()) {
            self.has_affected_others.store(true, Relaxed);
        }
        drop(session);
        drop(slot);
        if !aborted_ports.is_empty() {
            self.abort_tasks_of(aborted_ports);
        }
        result
    }

    /// Makes the [`Env`] and the device server of one run. `None` without power.
    #[inline(always)]
    fn run_on_lane<R>(
        &self,
        phy: u8,
        lane: &mut Lane<P>,
        command: SentCommand<'_>,
        jammer: Option<&dyn Jammer>,
        recorder: Option<&dyn Recorder>,
        run: impl FnOnce(Run<'_, P>, &mut dyn DeviceServer) -> R,
    ) -> Option<R> {
        let (target, hop) = (&*lane.ends.target, lane.hop.as_ref());
        let counters = self
            .stats
            .queue(phy.into())
            .filter(|_| !target.power_was_cut())?;
        let (tables, matches) = (self.rule_tables(&lane.ends, hop), Some(&lane.block_matches));
        let tracer = Tracer {
            recorder,
            link: 0,
            expanders: recorder.and(hop).map_or(0, Hop::depth),
        };
        let access = || match Access::of(lane.device_type, command.cdb) {
            access if command.may_be_rewritten => access.with_any_blocks(),
            access => access,
        };
        let faults =
            Injector::for_command(tables, matches, counters, jammer, access).traced_by(tracer);
        let env = &Env {
            name: Some(&self.name),
            identity: &lane.identity,
            mode: self.control.get(),
            control: &self.control,
            counters,
            stats: &self.stats,
            faults: &faults,
            tracer,
            cache: Some(&target.cache),
            arrived: Default::default(),
            ports: Some(&target.ports),
            luns: Some(&lane.ends.port.luns),
            hop,
            aborted_ports: &lane.aborted_ports,
        };
        let parts = Run {
            phy,
            link: &mut lane.link,
            target,
            unit: &*lane.unit,
            kept_writes: &mut lane.kept_writes,
            env,
        };
        lane.unit
            .serve(&mut lane.scratch, env, |server| run(parts, server))
    }
}

/// A lane and its target hold each other.
impl<P: Platform> Drop for Path<P> {
    fn drop(&mut self) {
        self.disconnect();
    }
}

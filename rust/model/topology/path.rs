// SPDX-License-Identifier: GPL-2.0

//! A path: the links between a host and one port of a target, with their settings, counters,
//! rules and trace.

mod commands;
mod completion;
mod management;

pub use commands::MAX_BYTES_WITHOUT_SLEEPING;
pub use completion::{Completion, Pending, Submitted};

use core::sync::atomic::Ordering::Relaxed;

use super::identity::Identity;
use super::target::Target;
use crate::model::bytes;
use crate::model::env::Env;
use crate::model::fault::{Access, Faults, Injector};
use crate::model::link::jammer::Jammer;
use crate::model::link::mode::LinkControl;
use crate::model::link::{DeviceServer, Link};
use crate::model::platform::{Lock, LockClass, NoMemory, Platform, Vector};
use crate::model::settings::{DeviceType, LinkSettings, MAX_QUEUES};
use crate::model::stats::Stats;
use crate::model::trace::{Recorder, Trace, Tracer};
use crate::model::unit::{Scratch, Unit};

/// One hardware queue's phy, link and buffers.
struct Lane<P: Platform> {
    identity: Identity,
    device_type: DeviceType,
    link: Link<P>,
    unit: P::Shared<Unit<P>>,
    scratch: Scratch<P>,
}

/// What one run of a link works with, but for its device server.
struct Run<'a, P: Platform> {
    phy: u8,
    link: &'a mut Link<P>,
    unit: &'a Unit<P>,
    env: &'a Env<'a, P>,
}

pub struct Path<P: Platform> {
    name: P::Vec<u8>,
    pub target: P::Shared<Target<P>>,
    /// Empty while the path is not connected, else as the first element of its vector,
    /// which keeps a lane off the stack and an unused queue small.
    lanes: P::Vec<P::Lock<P::Vec<Lane<P>>>>,
    pub control: LinkControl,
    pub stats: Stats<P>,
    pub faults: Faults<P>,
    pub trace: Trace<P>,
}

impl<P: Platform> Path<P> {
    /// `name` is for the log.
    pub fn new(
        name: &str,
        settings: LinkSettings,
        target: P::Shared<Target<P>>,
    ) -> Result<Self, NoMemory> {
        let mut name_bytes: P::Vec<u8> = Vector::filled(name.len(), 0)?;
        bytes::copy(&mut name_bytes, 0, name.as_bytes());
        Ok(Self {
            name: name_bytes,
            target,
            lanes: Vector::try_from_fn(MAX_QUEUES, |_| Lock::new(Vector::new(), LockClass::Lane))?,
            control: LinkControl::new(settings),
            stats: Stats::new()?,
            faults: Faults::new()?,
            trace: Trace::new()?,
        })
    }

    pub fn name(&self) -> &[u8] {
        &self.name
    }

    /// Makes a lane for each phy. They carry no command until [`Self::enable_phys`].
    pub fn connect(
        &self,
        identity: &Identity,
        device_type: DeviceType,
        unit: &P::Shared<Unit<P>>,
    ) -> Result<(), NoMemory> {
        let new_lane = |_| {
            Ok(Lane {
                identity: *identity,
                device_type,
                link: Link::new(identity)?,
                unit: unit.clone(),
                scratch: unit.scratch(identity)?,
            })
        };
        for slot in self.lanes.iter().take(identity.phys) {
            let lane = Vector::try_from_fn(1, new_lane).inspect_err(|_| self.disconnect())?;
            *slot.lock() = lane;
        }
        Ok(())
    }

    pub fn enable_phys(&self, identity: &Identity) {
        let all = u64::MAX >> (u64::BITS as usize - identity.phys);
        self.control.enabled_phys.store(all, Relaxed);
    }

    /// Waits for running commands, and forgets pending ones.
    pub fn disconnect(&self) {
        self.control.enabled_phys.store(0, Relaxed);
        for slot in self.lanes.iter() {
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
        cdb: &[u8],
        jammer: Option<&dyn Jammer>,
        run: impl FnOnce(Run<'_, P>, &mut dyn DeviceServer) -> R,
    ) -> Option<R> {
        let mut slot = self.lanes.get(usize::from(phy))?.lock();
        let session = self.trace.session();
        let recorder = session.as_ref().map(|session| session as &dyn Recorder);
        self.run_on_lane(phy, slot.first_mut()?, cdb, jammer, recorder, run)
    }

    /// Makes the [`Env`] and the device server of one run. `None` without power.
    #[inline]
    fn run_on_lane<R>(
        &self,
        phy: u8,
        lane: &mut Lane<P>,
        cdb: &[u8],
        jammer: Option<&dyn Jammer>,
        recorder: Option<&dyn Recorder>,
        run: impl FnOnce(Run<'_, P>, &mut dyn DeviceServer) -> R,
    ) -> Option<R> {
        let counters = self
            .stats
            .queue(phy.into())
            .filter(|_| !self.target.power_was_cut())?;
        let faults = Injector::new(&self.faults, counters, jammer, || {
            Access::of(lane.device_type, cdb)
        });
        let env = &Env {
            name: Some(&self.name),
            identity: &lane.identity,
            mode: self.control.get(),
            control: &self.control,
            counters,
            stats: &self.stats,
            faults: &faults,
            tracer: Tracer { recorder, link: 0 },
            cache: Some(&self.target.cache),
            arrived: Default::default(),
        };
        let (link, unit) = (&mut lane.link, &*lane.unit);
        unit.serve(&mut lane.scratch, env, |server| {
            run(
                Run {
                    phy,
                    link,
                    unit,
                    env,
                },
                server,
            )
        })
    }
}

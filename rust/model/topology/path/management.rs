// SPDX-License-Identifier: GPL-2.0

//! Task management and phy control on a path.

use core::sync::atomic::Ordering::Relaxed;

use super::kept_writes::KeptWrites;
use super::{Path, Pending, SentCommand};
use crate::model::fault::rule::FrameKind;
use crate::model::link::frame::Label;
use crate::model::link::jammer::{Fate, Jammer, Verdict};
use crate::model::link::primitive::Primitive;
use crate::model::link::{Reset, Side, TaskFunction};
use crate::model::platform::{Lock, Platform};
use crate::model::stats::{Counter, PhyError};
use crate::model::topology::expander::Hop;
use crate::model::unit::nexus::PortSet;
use crate::model::unit::task_set::TaskManager;

/// Loses the frames that would abort a command.
struct AbortJammer;

impl Jammer for AbortJammer {
    fn judge_frame(&self, label: Label, _: usize) -> Verdict {
        match label.kind {
            FrameKind::Task | FrameKind::Abts => Fate::Lost.into(),
            _ => Fate::Intact.into(),
        }
    }

    fn loses_primitive(&self, _: Side, _: Primitive) -> bool {
        false
    }
}

impl<P: Platform> Path<P> {
    /// Sends ABORT TASK, and returns whether the target confirmed it. For a write that a rule
    /// delays with `abort=lost`, it says so although the target has not.
    pub fn abort(&self, pending: Pending) -> bool {
        let is_lost = self.run_on_phy(pending.phy, SentCommand::default(), None, |mut run, _| {
            run.free_kept_writes();
            run.kept_writes.abandon(pending.tag)
        }) == Some(true);
        let jammer = is_lost.then_some(&AbortJammer as &dyn Jammer);
        // The target has dropped the commands of a nexus that it lost.
        !self.is_connected()
            || self.manage(pending.phy, TaskFunction::Abort(pending.tag), jammer)
            || is_lost
    }

    /// Returns whether it worked. If so, no earlier command runs, waits or is pending any more.
    ///
    /// A logical unit or nexus reset travels in a frame, and so can be lost. A hard reset
    /// needs no phy to be enabled, but a cable.
    pub fn reset(&self, reset: Reset) -> bool {
        let send = |function| {
            self.phy_for(0)
                .is_some_and(|phy| self.manage(phy, function, None))
        };
        let done = match reset {
            Reset::LogicalUnit => send(TaskFunction::ResetLogicalUnit),
            Reset::Nexus => send(TaskFunction::ResetNexus),
            _ if !self.is_connected() => false,
            Reset::Hard | Reset::PowerOn => self
                .run_on_phy(0, SentCommand::default(), None, |_, server| {
                    server.reset(reset)
                })
                .is_some(),
        };
        if done {
            self.stats.add_unqueued(Counter::Resets, 1);
            self.forget_pending();
        }
        done
    }

    /// For a device that is being removed: it forgets the commands that wait or are pending, and
    /// runs later ones at once, so that the host's last writes neither fail nor hold it up.
    pub fn stop_waiting(&self) {
        let ends = self.ends();
        ends.target.task_set.stop_waiting(ends.index);
        self.forget_pending();
    }

    fn forget_pending(&self) {
        for (slot, phy) in self.lanes.0.iter().zip(0..) {
            if let Some(lane) = slot.lock().first_mut() {
                let task_set = &lane.ends.target.task_set;
                task_set.retain(lane.ends.index, |task| task.phy != phy);
                lane.link.forget_pending();
                lane.kept_writes = KeptWrites::new();
            }
        }
    }

    fn manage(&self, phy: u8, function: TaskFunction, jammer: Option<&dyn Jammer>) -> bool {
        let confirmed = self.run_on_phy(phy, SentCommand::default(), jammer, |run, server| {
            let (task_set, port) = (&run.target.task_set, run.env.identity.port);
            let mut manager = TaskManager::managing(task_set, port, server);
            let confirmed = run.link.manage(function, &mut manager, run.env);
            // The function may have reached the target although its answer was lost.
            task_set.retain(port, |task| {
                task.phy != phy || run.link.holds(task.command.tag())
            });
            confirmed
        });
        confirmed.unwrap_or(false)
    }

    /// The caller holds no lane.
    #[cold]
    pub(super) fn abort_tasks_of(&self, ports: PortSet) {
        if self.target().abort_tasks_of(ports) {
            self.has_affected_others.store(true, Relaxed);
        }
    }

    /// Whether a command or a reset has, since the last call, made commands of the unit's paths
    /// due, or switched a slot. Their hosts should then look at each device again.
    #[inline]
    pub fn take_effect_on_others(&self) -> bool {
        self.has_affected_others.load(Relaxed) && self.has_affected_others.swap(false, Relaxed)
    }

    pub fn is_cable_pulled(&self) -> bool {
        self.is_cable_pulled.load(Relaxed)
    }

    /// Whether each cable on the way has its link.
    pub fn is_connected(&self) -> bool {
        !self.is_cable_pulled() && self.hop().is_none_or(|hop| hop.is_connected())
    }

    /// `None` unless the path's port has power, and an expander lies on the way.
    pub fn hop(&self) -> Option<Hop<P>> {
        self.ends().port.hop()
    }

    /// Waits for the running commands. The target then drops the others, as it has lost the nexus.
    pub fn pull_cable(&self) {
        if self.is_cable_pulled.swap(true, Relaxed) {
            return;
        }
        (0..self.lanes.0.len()).for_each(|phy| self.restart_phy(phy, true, false));
        self.hop().inspect(|hop| hop.set_cable(false));
        self.lose_nexus();
    }

    /// For a path that is no longer connected.
    pub fn lose_nexus(&self) {
        self.forget_pending();
        let ends = self.ends();
        ends.target.lose_nexus(ends.index);
    }

    pub fn insert_cable(&self) {
        if self.is_cable_pulled.swap(false, Relaxed) {
            self.start_phys();
            self.hop().inspect(|hop| hop.set_cable(true));
        }
    }

    /// Undoes [`Self::stop_waiting`].
    pub fn allow_waiting(&self) {
        let ends = self.ends();
        ends.target.task_set.allow_waiting(ends.index);
    }

    pub(super) fn start_phys(&self) {
        self.allow_waiting();
        (0..self.lanes.0.len()).for_each(|phy| self.restart_phy(phy, false, true));
    }

    /// Disabling a phy costs both ends their sync.
    pub fn enable_phy(&self, phy: usize, enable: bool) {
        self.restart_phy(phy, !enable, enable);
    }

    /// Takes the phy down and up again, between two commands.
    pub fn reset_phy(&self, phy: usize) {
        self.restart_phy(phy, true, true);
    }

    fn restart_phy(&self, phy: usize, goes_down: bool, ends_up: bool) {
        let (Some(slot), Some(counters)) = (self.lanes.0.get(phy), self.stats.queue(phy)) else {
            return;
        };
        let lane = slot.lock();
        if lane.is_empty() || ends_up && self.is_cable_pulled() {
            return;
        }
        let enabled = if ends_up {
            self.control.enabled_phys.fetch_or(1 << phy, Relaxed)
        } else {
            self.control.enabled_phys.fetch_and(!(1 << phy), Relaxed)
        };
        if goes_down && (enabled >> phy) & 1 != 0 {
            counters.phy_error(Side::Initiator, PhyError::LossOfSync);
            counters.phy_error(Side::Target, PhyError::LossOfSync);
        }
    }
}

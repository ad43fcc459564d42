// SPDX-License-Identifier: GPL-2.0

//! Task management and phy control on a path.

use core::sync::atomic::Ordering::Relaxed;

use super::{Path, Pending};
use crate::model::link::{Reset, Side, TaskFunction};
use crate::model::platform::{Lock, Platform};
use crate::model::stats::{Counter, PhyError};
use crate::model::unit::task_set::TaskManager;

impl<P: Platform> Path<P> {
    /// Sends ABORT TASK, and returns whether the target confirmed it.
    pub fn abort(&self, pending: Pending) -> bool {
        self.manage(pending.phy, TaskFunction::Abort(pending.tag))
    }

    /// Returns whether it worked. If so, no earlier command runs, waits or is pending any more.
    ///
    /// A logical unit or nexus reset travels in a frame, and so can be lost. A hard reset
    /// needs no phy to be enabled.
    pub fn reset(&self, reset: Reset) -> bool {
        let send = |function| {
            self.phy_for(0)
                .is_some_and(|phy| self.manage(phy, function))
        };
        let done = match reset {
            Reset::LogicalUnit => send(TaskFunction::ResetLogicalUnit),
            Reset::Nexus => send(TaskFunction::ResetNexus),
            Reset::Hard | Reset::PowerOn => self
                .run_on_phy(0, &[], None, |_, server| server.reset(reset))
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
        self.target.task_set.stop_waiting();
        self.forget_pending();
    }

    fn forget_pending(&self) {
        for (slot, phy) in self.lanes.iter().zip(0..) {
            if let Some(lane) = slot.lock().first_mut() {
                self.target.task_set.retain(|task| task.phy != phy);
                lane.link.forget_pending();
            }
        }
    }

    fn manage(&self, phy: u8, function: TaskFunction) -> bool {
        let task_set = &self.target.task_set;
        let confirmed = self.run_on_phy(phy, &[], None, |run, server| {
            let mut manager = TaskManager::managing(task_set, server);
            let confirmed = run.link.manage(function, &mut manager, run.env);
            // The function may have reached the target although its answer was lost.
            task_set.retain(|task| task.phy != phy || run.link.holds(task.command.tag()));
            confirmed
        });
        confirmed.unwrap_or(false)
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
        let (Some(slot), Some(counters)) = (self.lanes.get(phy), self.stats.queue(phy)) else {
            return;
        };
        let lane = slot.lock();
        if lane.is_empty() {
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

// SPDX-License-Identifier: GPL-2.0

//! A device from `mkdir` to `rmdir`.

use super::{
    dispatchers::Dispatchers,
    platform::Kernel,
    serial::{Origin, Serial},
    slots::Slot,
};
use crate::model::{
    self,
    device::{Completion, Pending, Submitted},
    host::hba::{Protection, Request},
    link::{tags::Tag, Reset},
    scsi::{pi::GuardKind, Response},
};
use crate::sys::{
    buffer::Buffer,
    dispatch::{Closable, DispatchStep, Handle, Progress, Tasks},
    integrity::RequestedChecks,
    worker,
};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use kernel::{prelude::*, sync::Arc};

/// The model of one device, on the kernel's memory and locks.
pub(super) type DeviceModel = model::device::Device<Kernel>;

/// A device's host, for what a command or a reset does to other devices.
pub(super) trait Supervisor: Send + Sync {
    /// Unplugs the devices whose power is cut, wakes those whose commands were aborted, and follows
    /// the expanders. It does so later, since a command cannot wait for the removal of its own device.
    fn follow_up_soon(self: Arc<Self>);

    /// Unplugs this host's devices whose power is cut, and returns whether there were any.
    fn reap(&self) -> bool;

    /// Lets Linux know what this host's expanders have now, and cuts the power of slots that are off.
    fn discover(&self);

    /// Gives their power back to the devices whose slots are on again.
    fn restore_slots(&self);

    /// Gives a disk of the block front end the size and the write protection of its unit.
    fn follow_medium(&self, device: &Device);
}

pub(super) struct Device {
    pub(super) model: DeviceModel,
    /// The device's place on its host, from which its phys' numbers come.
    pub(super) slot: Slot,
    pub(super) origin: Origin,
    pub(super) serial: Serial,
    pub(super) dispatchers: Arc<Dispatchers>,
    pub(super) supervisor: Arc<dyn Supervisor>,
    /// Its `power` is 1, and its model is off until a slot is switched on.
    pub(super) awaits_slot: AtomicBool,
}

impl Device {
    /// A command that ends gives its response and its residual, or `None` if it reached no device.
    #[inline(always)]
    pub(super) fn execute(
        &self,
        request: &mut Request<'_, Buffer<'_>>,
        step: DispatchStep,
    ) -> Progress<Option<(Response, usize)>> {
        let model = &self.model;
        if self.dispatchers.is_cut() {
            model.target().cut_power();
        }
        let submitted = match step {
            DispatchStep::TryStart { queue } => {
                model.try_submit(queue as usize, request, &worker::now)
            }
            DispatchStep::Start { queue } => {
                Some(model.submit(queue as usize, request, &worker::now, None))
            }
            DispatchStep::Resume(handle) => {
                Some(Submitted::Ran(model.resume(handle.into(), request, None)))
            }
        };
        self.follow_up_effects();
        match submitted {
            None => Progress::WouldSleep,
            Some(Submitted::Ran(Completion::Done { response, residual })) => {
                Progress::Ended(Some((response, residual)))
            }
            Some(Submitted::Waiting(pending) | Submitted::Ran(Completion::Pending(pending))) => {
                Progress::Pending(pending.into())
            }
            Some(Submitted::Ran(Completion::NoConnect)) => {
                if model.power_was_cut() {
                    self.supervisor.clone().follow_up_soon();
                }
                Progress::Ended(None)
            }
        }
    }

    pub(super) fn reset(&self, reset: Reset) -> bool {
        let is_done = self.model.reset(reset);
        self.follow_up_effects();
        is_done
    }

    #[inline]
    fn follow_up_effects(&self) {
        if self.model.take_effect_on_others() {
            self.supervisor.clone().follow_up_soon();
        }
    }

    /// A front end calls this before it sends the device its first command.
    pub(super) fn track(&self, dispatcher: Arc<dyn Closable>) -> Result {
        self.dispatchers.track(&self.slot, dispatcher)
    }

    pub(super) fn awaits_slot(&self) -> bool {
        self.awaits_slot.load(Relaxed)
    }

    pub(super) fn power_off(&self) {
        self.dispatchers.forget(&self.slot);
        self.model.power_off();
    }

    /// `HOST/DEVICE`.
    pub(super) fn name(&self) -> &str {
        core::str::from_utf8(self.model.name()).unwrap_or_default()
    }
}

/// `checks` is `None` if Linux has no tuples for the command.
#[inline]
pub(super) fn with_requested_checks(
    mut protection: Protection,
    checks: Option<RequestedChecks>,
) -> Protection {
    // dm-multipath can pass the guards of one path's host on to another.
    if checks.is_some_and(|checks| checks.is_marked_ip) {
        protection.host_guard = GuardKind::Ip;
    }
    protection.with_checks(
        checks.is_some_and(|checks| checks.guard),
        checks.is_some_and(|checks| checks.reference),
        checks.and_then(|checks| checks.application),
    )
}

impl Tasks for Device {
    fn next_due(&self, queue: u32) -> Option<(Handle, u64)> {
        let (pending, time) = self.model.next_due(queue as usize)?;
        Some((pending.into(), time))
    }

    fn discard(&self, handle: Handle) {
        self.model.discard(handle.into());
    }

    fn abort(&self, handle: Handle) -> bool {
        self.model.abort(handle.into())
    }

    fn stop_waiting(&self) {
        self.model.stop_waiting();
    }
}

impl From<Pending> for Handle {
    fn from(pending: Pending) -> Self {
        Self(u32::from(pending.phy) << u16::BITS | u32::from(pending.tag.0))
    }
}

impl From<Handle> for Pending {
    fn from(Handle(number): Handle) -> Self {
        Self {
            phy: (number >> u16::BITS) as u8,
            tag: Tag(number as u16),
        }
    }
}

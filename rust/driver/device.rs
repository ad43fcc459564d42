// SPDX-License-Identifier: GPL-2.0

//! A device from `mkdir` to `rmdir`.

use super::{
    parked::ParkedCommands,
    platform::Kernel,
    shared::{Origin, Serial},
    slots::Slot,
};
use crate::model::{
    self,
    device::{Completion, Pending},
    host::hba::Request,
    link::tags::Tag,
};
use crate::sys::{buffer::Buffer, parking::Parked};
use kernel::{prelude::*, sync::Arc};

/// The model of one device, on the kernel's memory and locks.
pub(super) type DeviceModel = model::device::Device<Kernel>;

/// Unplugs the devices whose power a rule has cut.
pub(super) trait Reaper: Send + Sync {
    /// For a command, which cannot wait for the removal of its own device.
    fn reap_soon(self: Arc<Self>);
}

pub(super) struct Device {
    pub(super) model: DeviceModel,
    /// The device's place on its host, from which its phys' numbers come.
    pub(super) slot: Slot,
    pub(super) origin: Origin,
    pub(super) serial: Serial,
    pub(super) parked: Arc<ParkedCommands>,
    pub(super) reaper: Arc<dyn Reaper>,
}

impl Device {
    #[inline]
    pub(super) fn execute(&self, queue: u32, request: &mut Request<'_, Buffer<'_>>) -> Completion {
        let completion = self.model.execute(queue as usize, request);
        if matches!(completion, Completion::NoConnect) && self.model.power_was_cut() {
            self.reaper.clone().reap_soon();
        }
        completion
    }

    /// A front end calls this before it sends the device its first command.
    pub(super) fn track(&self, parked: Arc<dyn Parked>) -> Result {
        self.parked.track(&self.slot, parked)
    }

    pub(super) fn power_off(&self) {
        self.parked.forget(&self.slot);
        self.model.power_off();
    }

    /// `HOST/DEVICE`.
    pub(super) fn name(&self) -> &str {
        core::str::from_utf8(self.model.name()).unwrap_or_default()
    }
}

/// A pending command as the one number that a parked command keeps.
pub(super) fn pack(pending: Pending) -> u32 {
    u32::from(pending.phy) << u16::BITS | u32::from(pending.tag.0)
}

pub(super) fn unpack(number: u32) -> Pending {
    Pending {
        phy: (number >> u16::BITS) as u8,
        tag: Tag(number as u16),
    }
}

// SPDX-License-Identifier: GPL-2.0

//! What a logical unit knows of its target ports. It outlives a power cycle and a new medium.

use super::nexus::{Nexus, PortIndex, MAX_PORTS};
use super::port_groups::PortGroups;
use super::reservations::Reservations;
use crate::model::platform::{Lock, LockClass, NoMemory, Platform};

pub struct Ports<P: Platform> {
    /// By [`PortIndex`], for the ports that are plugged in.
    nexuses: P::SpinLock<[Option<Nexus>; MAX_PORTS]>,
    pub groups: PortGroups,
    pub reservations: Reservations<P>,
}

impl<P: Platform> Ports<P> {
    pub fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            nexuses: Lock::new([None; MAX_PORTS], LockClass::Topology)?,
            groups: PortGroups::new(),
            reservations: Reservations::new()?,
        })
    }

    /// Those that are plugged in, by [`PortIndex`].
    pub fn nexuses(&self) -> impl Iterator<Item = Nexus> + Clone {
        let all = *self.nexuses.lock();
        all.into_iter().flatten()
    }

    pub fn plug(&self, nexus: Nexus) {
        self.nexuses.lock()[nexus.port.index()] = Some(nexus);
        self.reservations.plug(nexus);
    }

    pub fn unplug(&self, port: PortIndex) {
        self.nexuses.lock()[port.index()] = None;
        self.reservations.unplug(port);
    }
}

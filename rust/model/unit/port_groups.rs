// SPDX-License-Identifier: GPL-2.0

//! Which target ports a unit has, and the asymmetric access state of each. Each port is a group.

use core::sync::atomic::{AtomicU8, Ordering::Relaxed};

use super::nexus::{PortIndex, MAX_PORTS};
use crate::model::settings::Alua;
use crate::model::text::Keyword;

/// Why a group has its state. The values are the STATUS CODE of REPORT TARGET PORT GROUPS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StateCause {
    None = 0,
    Explicit = 1,
    Implicit = 2,
}

/// A port packs into one byte, which is zero if there is no such port.
mod packed {
    pub(super) const STATE: u8 = 0x07;
    pub(super) const EXISTS: u8 = 0x08;
    pub(super) const CAUSE_SHIFT: u32 = 4;
}

fn pack(state: Alua, cause: StateCause) -> u8 {
    packed::EXISTS | state as u8 | ((cause as u8) << packed::CAUSE_SHIFT)
}

pub struct PortGroups([AtomicU8; MAX_PORTS]);

impl PortGroups {
    /// With the first port alone.
    pub(super) fn new() -> Self {
        let groups = Self(Default::default());
        groups.add_port();
        groups
    }

    #[inline]
    fn packed(&self, port: PortIndex) -> u8 {
        self.0[port.index()].load(Relaxed)
    }

    /// `None` if the unit has all the ports that it can have.
    pub fn add_port(&self) -> Option<PortIndex> {
        let new = pack(Alua::Off, StateCause::None);
        let is_claimed = |slot: &AtomicU8| slot.compare_exchange(0, new, Relaxed, Relaxed).is_ok();
        PortIndex::all().find(|port| is_claimed(&self.0[port.index()]))
    }

    pub fn remove_port(&self, port: PortIndex) {
        self.0[port.index()].store(0, Relaxed);
    }

    pub fn ports(&self) -> impl Iterator<Item = PortIndex> + '_ {
        PortIndex::all().filter(|&port| self.packed(port) != 0)
    }

    pub fn has_several_ports(&self) -> bool {
        self.ports().count() > 1
    }

    /// Whether the unit has target port groups at all.
    pub fn is_asymmetric(&self) -> bool {
        self.ports().any(|port| self.state(port) != Alua::Off)
    }

    pub fn state(&self, port: PortIndex) -> Alua {
        let index = usize::from(self.packed(port) & packed::STATE);
        Alua::ALL.get(index).copied().unwrap_or(Alua::Off)
    }

    pub fn cause(&self, port: PortIndex) -> StateCause {
        match self.packed(port) >> packed::CAUSE_SHIFT {
            0 => StateCause::None,
            1 => StateCause::Explicit,
            _ => StateCause::Implicit,
        }
    }

    /// Whether the port's state refuses any command.
    #[inline]
    pub fn restricts(&self, port: PortIndex) -> bool {
        self.packed(port) & packed::STATE >= Alua::Standby as u8
    }

    /// Returns whether the state is a new one. A port that has just been removed stays so.
    pub fn set(&self, port: PortIndex, state: Alua, cause: StateCause) -> bool {
        let new = pack(state, cause);
        let change = |old: u8| (old != 0 && (old ^ new) & packed::STATE != 0).then_some(new);
        let slot = &self.0[port.index()];
        slot.fetch_update(Relaxed, Relaxed, change).is_ok()
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The I_T nexuses of a logical unit. Each target port has one initiator, so a port stands for one.

use crate::model::settings::Protocol;
use crate::model::topology::identity::Address;

/// How many paths may reach one unit.
pub const MAX_PORTS: usize = 8;

/// One of a unit's target ports. The device that made the unit has the first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortIndex(u8);

impl PortIndex {
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        (0..MAX_PORTS as u8).map(Self)
    }

    #[inline]
    pub fn index(self) -> usize {
        // The remainder spares each caller a bounds check.
        usize::from(self.0) % MAX_PORTS
    }

    /// The RELATIVE TARGET PORT IDENTIFIER, and the number of the port's group.
    pub fn relative_identifier(self) -> u16 {
        u16::from(self.0) + 1
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortSet(u8);

impl PortSet {
    pub const ALL: Self = Self(u8::MAX);

    #[inline]
    pub fn of(port: PortIndex) -> Self {
        Self(1 << port.index())
    }

    /// For a set that is kept in an atomic.
    #[inline]
    pub fn from_bits(bits: u8) -> Self {
        Self(bits)
    }

    #[inline]
    pub fn bits(self) -> u8 {
        self.0
    }

    pub fn with(self, port: PortIndex) -> Self {
        self.union(Self::of(port))
    }

    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn without(self, port: PortIndex) -> Self {
        Self(self.0 & !Self::of(port).0)
    }

    #[inline]
    pub fn contains(self, port: PortIndex) -> bool {
        self.0 & Self::of(port).0 != 0
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn iter(self) -> impl Iterator<Item = PortIndex> + Clone {
        PortIndex::all().filter(move |&port| self.contains(port))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Nexus {
    pub port: PortIndex,
    pub protocol: Protocol,
    pub initiator: Address,
    pub target: Address,
}

// SPDX-License-Identifier: GPL-2.0

//! What a device's ports are called.

use crate::model::settings::Protocol;

/// A SAS address or a Fibre Channel port name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address(pub u64);

impl Address {
    /// NAA 5 with a locally administered company identifier, which no vendor can hold.
    const PREFIX: u64 = 0x5027_653a_0000_0000;

    pub fn of_host(serial: u32) -> Self {
        Self::new(1, serial)
    }

    pub fn of_target_port(serial: u32) -> Self {
        Self::new(2, serial)
    }

    pub fn of_logical_unit(serial: u32) -> Self {
        Self::new(3, serial)
    }

    /// The port of a disk behind the array with this serial number.
    pub fn of_member(serial: u32, member: u8) -> Self {
        Self::new(4, (serial << u8::BITS) | u32::from(member))
    }

    fn new(kind: u64, serial: u32) -> Self {
        Self(Self::PREFIX | (kind << 28) | u64::from(serial & 0x0fff_ffff))
    }
}

/// The two ends of a powered device's links.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity {
    pub protocol: Protocol,
    pub initiator: Address,
    pub target: Address,
    /// The number behind the target's addresses and its serial number.
    pub serial: u32,
    /// The width of the port: one phy for each queue.
    pub phys: usize,
}

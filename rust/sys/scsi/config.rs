// SPDX-License-Identifier: GPL-2.0

//! What the driver chooses of a host and of a target.

use crate::sys::{c, integrity::Guard};
use kernel::bindings;

/// Another module, in whose name a host is made. Such a host has no transport class.
///
/// # Invariants
///
/// The template is a copy of ours, as interface.h allows. Both pointers are live while a host is
/// added with them.
#[derive(Clone, Copy)]
pub(crate) struct ForeignOwner {
    pub(super) template: *const c::scsi_host_template,
    pub(super) parent: *mut bindings::device,
}

// SAFETY: The pointers are only handed to the midlayer, from any task.
unsafe impl Send for ForeignOwner {}
// SAFETY: As above, and nothing here changes them.
unsafe impl Sync for ForeignOwner {}

impl ForeignOwner {
    /// # Safety
    ///
    /// The caller upholds the invariants.
    pub(in crate::sys) unsafe fn new(
        template: *const c::scsi_host_template,
        parent: *mut bindings::device,
    ) -> Self {
        Self { template, parent }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Class {
    Sas,
    FibreChannel,
}

/// What a transport class shows of a port.
#[derive(Clone, Copy)]
pub(crate) struct PortName {
    /// The SAS address or the world-wide port name.
    pub(crate) address: u64,
    /// The Fibre Channel node name.
    pub(crate) node: u64,
    /// The Fibre Channel port identifier.
    pub(crate) id: u32,
}

#[derive(Clone, Copy)]
pub(crate) struct HostConfig {
    /// A host with an `owner` does not use it.
    pub(crate) class: Class,
    pub(crate) owner: Option<ForeignOwner>,
    pub(crate) name: PortName,
    /// The name of a Fibre Channel host's fabric.
    pub(crate) fabric: u64,
    pub(crate) queues: u32,
    pub(crate) poll_queues: u32,
    pub(crate) dif: bool,
    pub(crate) dix: Option<Guard>,
}

impl HostConfig {
    pub(super) fn transport_class(&self) -> Option<Class> {
        self.owner.is_none().then_some(self.class)
    }

    pub(super) fn protection_mask(&self) -> u32 {
        const DIF: u32 = c::SHOST_DIF_TYPE1_PROTECTION
            | c::SHOST_DIF_TYPE2_PROTECTION
            | c::SHOST_DIF_TYPE3_PROTECTION;
        const DIX: u32 = c::SHOST_DIX_TYPE0_PROTECTION
            | c::SHOST_DIX_TYPE1_PROTECTION
            | c::SHOST_DIX_TYPE2_PROTECTION
            | c::SHOST_DIX_TYPE3_PROTECTION;
        (if self.dif { DIF } else { 0 }) | self.dix.map_or(0, |_| DIX)
    }

    pub(super) fn guard_mask(&self) -> u8 {
        match self.dix {
            None => 0,
            Some(Guard::Crc) => c::SHOST_DIX_GUARD_CRC as u8,
            Some(Guard::Ip) => c::SHOST_DIX_GUARD_IP as u8,
        }
    }
}

/// The host's end of a SAS cable.
#[derive(Clone, Copy)]
pub(crate) struct HostPhys {
    /// They are numbered from here; no other port of the host may use these numbers.
    pub(crate) first: u16,
    pub(crate) count: u8,
    pub(crate) narrow_path: NarrowPath,
}

/// What tells udev a SAS port of one phy from the others. A wide port is known by its address.
#[derive(Clone, Copy)]
pub(crate) enum NarrowPath {
    /// The end device's phy identifier.
    Phy(u8),
    /// The name of a parent, which holds the target's address.
    Address,
}

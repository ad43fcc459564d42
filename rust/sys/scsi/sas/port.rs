// SPDX-License-Identifier: GPL-2.0

//! A port of a host or of an expander, and the end device or expander that is attached to it.

use super::{
    allocated,
    expander::{AttachedExpander, SasCable},
    phy::{PhyOwner, Phys},
};
use crate::sys::{
    c,
    named_parent::NamedParent,
    scsi::{config::NarrowPath, host::ScsiHost, nexus::Registration},
};
use core::{ptr, slice};
use kernel::{bindings, error::to_result, prelude::*, sync::Arc};

/// # Invariants
///
/// `port` is added and has `rphy`, though either is null while they are being added. The other
/// fields outlive both.
pub(in crate::sys::scsi) struct SasPort {
    port: *mut c::sas_port,
    rphy: *mut c::sas_rphy,
    /// The phy identifier that the attached device shows, by which udev names it.
    attached_phy: u8,
    host_phys: Option<Phys>,
    /// Between the host and the port.
    named_parent: Option<NamedParent>,
    expander: Option<Arc<AttachedExpander>>,
}

impl SasPort {
    /// A port with nothing attached. `owner` answers for its phys if they are the host's.
    ///
    /// # Safety
    ///
    /// `host` is a SAS host, and outlives the port. The caller holds its gate.
    pub(super) unsafe fn add(
        host: &ScsiHost,
        cable: &SasCable,
        address: u64,
        owner: PhyOwner,
    ) -> Result<Self> {
        let mut this = Self {
            port: ptr::null_mut(),
            rphy: ptr::null_mut(),
            attached_phy: 0,
            host_phys: None,
            named_parent: None,
            expander: None,
        };
        // SAFETY: The host is added, and `this` keeps an expander. The port is ours alone until it is
        // added, and is then recorded in `this`, which deletes it. If it cannot be added it is freed.
        unsafe {
            let (port, phys) = match cable {
                SasCable::Expander(expander, number) => {
                    this.expander = Some(expander.clone());
                    this.attached_phy = *number;
                    let phy = expander.phy(*number).ok_or(ENODEV)?;
                    // The class would stop the kernel for a phy in two ports.
                    if (**phy).port_siblings.next != &raw mut (**phy).port_siblings {
                        return Err(EBUSY);
                    }
                    let port = c::sas_port_alloc(expander.device(), (*number).into());
                    (port, slice::from_ref(phy))
                }
                SasCable::Host(phys) => {
                    let mut parent = &raw mut (*host.raw).shost_gendev;
                    let identify = c::sas_identify {
                        device_type: c::SAS_END_DEVICE,
                        initiator_port_protocols: c::SAS_PROTOCOL_SSP,
                        sas_address: host.config.name.address,
                        ..Default::default()
                    };
                    let numbers =
                        phys.first.into()..c_int::from(phys.first) + c_int::from(phys.count);
                    let own = this
                        .host_phys
                        .insert(Phys::add(parent, numbers, identify, owner)?);
                    match (phys.count, phys.narrow_path) {
                        (1, NarrowPath::Phy(phy)) => this.attached_phy = phy,
                        (1, NarrowPath::Address) => {
                            // The class finds a port's host at any height above it.
                            let named = NamedParent::add(parent, address, None)?;
                            parent = this.named_parent.insert(named).as_raw();
                        }
                        _ => {}
                    }
                    (c::sas_port_alloc_num(parent), own.all())
                }
            };
            let port = allocated(port)?;
            to_result(c::sas_port_add(port)).inspect_err(|_| c::sas_port_free(port))?;
            this.port = port;
            phys.iter().for_each(|&phy| c::sas_port_add_phy(port, phy));
        }
        Ok(this)
    }

    /// Adds the device that `allocate` makes for the port. An end device is scanned.
    ///
    /// # Safety
    ///
    /// The port has none yet. `allocate` returns a new one of that port, or null.
    pub(super) unsafe fn attach(
        &mut self,
        address: u64,
        allocate: impl FnOnce(*mut c::sas_port) -> *mut c::sas_rphy,
    ) -> Result {
        let rphy = allocated(allocate(self.port))?;
        // SAFETY: It is ours alone until it is added. If it cannot be added it is freed.
        unsafe {
            (*rphy).identify.sas_address = address;
            (*rphy).identify.phy_identifier = self.attached_phy;
            to_result(c::sas_rphy_add(rphy)).inspect_err(|_| {
                // The port points to it even if it could not be added.
                c::sas_rphy_unlink(rphy);
                c::sas_rphy_free(rphy);
            })?;
        }
        self.rphy = rphy;
        Ok(())
    }

    /// Adds a port with an end device, and scans its target.
    ///
    /// # Safety
    ///
    /// As for [`Self::add`]. `nexus` outlives the port.
    pub(in crate::sys::scsi) unsafe fn add_target(
        host: &ScsiHost,
        cable: &SasCable,
        address: u64,
        nexus: &Registration,
    ) -> Result<Self> {
        // SAFETY: The caller vouches for the host and the nexus. The end device is new.
        unsafe {
            let mut this = Self::add(host, cable, address, PhyOwner::Target(nexus.share()))?;
            this.attach(address, |port| {
                let end_device = c::sas_end_device_alloc(port);
                if !end_device.is_null() {
                    (*end_device).identify.target_port_protocols = c::SAS_PROTOCOL_SSP;
                    (*end_device).dev.driver_data = nexus.as_driver_data();
                }
                end_device
            })?;
            Ok(this)
        }
    }

    /// The one that it is a port of.
    pub(in crate::sys::scsi) fn expander(&self) -> Option<Arc<AttachedExpander>> {
        self.expander.clone()
    }

    /// The attached device, and its number among the host's targets.
    pub(in crate::sys::scsi) fn target(&self) -> (*mut bindings::device, u32) {
        // SAFETY: By the invariant it is live.
        unsafe { (&raw mut (*self.rphy).dev, (*self.rphy).scsi_target_id) }
    }
}

impl Drop for SasPort {
    fn drop(&mut self) {
        if !self.port.is_null() {
            // SAFETY: By the invariant it is added. This deletes the attached device, and frees the
            // phys for their deletion or for another port.
            unsafe { c::sas_port_delete(self.port) }
        }
    }
}

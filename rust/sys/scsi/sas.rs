// SPDX-License-Identifier: GPL-2.0

//! A port of the SAS transport class: its phys and its end device.

use super::{
    config::{HostConfig, NarrowPath, TargetConfig},
    midlayer::parent,
    nexus::{Nexus, Registration, Registry},
    target::ResetScope,
};
use crate::sys::{c, named_parent::NamedParent};
use core::ptr;
use kernel::{bindings, error::to_result, prelude::*};

const LINK_RATE: c::sas_linkrate = c::SAS_LINK_RATE_12_0_GBPS;

pub(super) fn template() -> c::sas_function_template {
    c::sas_function_template {
        get_linkerrors: Some(get_link_errors),
        phy_enable: Some(enable_phy),
        phy_reset: Some(reset_phy),
        smp_handler: Some(refuse_smp),
        ..Default::default()
    }
}

/// # Invariants
///
/// Each phy is added, and its `hostdata` is a nexus that outlives `self`. `port` is added and has
/// `end_device`, though either is null while `add` runs.
pub(super) struct SasPort {
    phys: KVec<*mut c::sas_phy>,
    port: *mut c::sas_port,
    end_device: *mut c::sas_rphy,
    /// Between the host and the port.
    named_parent: Option<NamedParent>,
}

impl SasPort {
    /// Adds the port, and scans its target.
    ///
    /// # Safety
    ///
    /// `host` is an added SAS host. It and `nexus` outlive the port.
    pub(super) unsafe fn add(
        host: *mut c::Scsi_Host,
        host_config: &HostConfig,
        config: &TargetConfig,
        nexus: &Registration,
    ) -> Result<Self> {
        let phys = KVec::with_capacity(config.phys.into(), GFP_KERNEL)?;
        let mut this = Self {
            phys,
            port: ptr::null_mut(),
            end_device: ptr::null_mut(),
            named_parent: None,
        };
        // SAFETY: The host is added. Each object is ours alone until it is added in turn, and is
        // then recorded in `this`, which deletes it. One that cannot be added is freed.
        unsafe {
            let parent = &raw mut (*host).shost_gendev;
            for index in 0..config.phys {
                let phy = allocated(c::sas_phy_alloc(
                    parent,
                    c_int::from(config.first_phy) + c_int::from(index),
                ))?;
                (*phy).hostdata = nexus.as_driver_data();
                (*phy).identify = c::sas_identify {
                    device_type: c::SAS_END_DEVICE,
                    initiator_port_protocols: c::SAS_PROTOCOL_SSP,
                    sas_address: host_config.name.address,
                    phy_identifier: index,
                    ..Default::default()
                };
                (*phy).negotiated_linkrate = LINK_RATE;
                ((*phy).minimum_linkrate, (*phy).minimum_linkrate_hw) = (LINK_RATE, LINK_RATE);
                ((*phy).maximum_linkrate, (*phy).maximum_linkrate_hw) = (LINK_RATE, LINK_RATE);
                to_result(c::sas_phy_add(phy)).inspect_err(|_| c::sas_phy_free(phy))?;
                this.phys.push_within_capacity(phy).map_err(|_| ENOMEM)?;
            }

            let mut end_device_phy = 0;
            match (config.phys, config.narrow_path) {
                (1, NarrowPath::Phy(phy)) => end_device_phy = phy,
                (1, NarrowPath::Address) => {
                    this.named_parent = Some(NamedParent::add(parent, config.name.address, None)?);
                }
                _ => {}
            }
            // The class finds a port's host at any height above it.
            let parent = this
                .named_parent
                .as_ref()
                .map_or(parent, NamedParent::as_raw);
            let port = allocated(c::sas_port_alloc_num(parent))?;
            to_result(c::sas_port_add(port)).inspect_err(|_| c::sas_port_free(port))?;
            this.port = port;
            this.phys
                .iter()
                .for_each(|&phy| c::sas_port_add_phy(port, phy));

            let end_device = allocated(c::sas_end_device_alloc(port))?;
            (*end_device).identify.target_port_protocols = c::SAS_PROTOCOL_SSP;
            (*end_device).identify.sas_address = config.name.address;
            (*end_device).identify.phy_identifier = end_device_phy;
            (*end_device).dev.driver_data = nexus.as_driver_data();
            to_result(c::sas_rphy_add(end_device)).inspect_err(|_| {
                // The port points to an end device even if that could not be added.
                c::sas_rphy_unlink(end_device);
                c::sas_rphy_free(end_device);
            })?;
            this.end_device = end_device;
        }
        Ok(this)
    }

    pub(super) fn target(&self) -> (*mut bindings::device, u32) {
        // SAFETY: By the invariant the end device is live.
        unsafe {
            (
                &raw mut (*self.end_device).dev,
                (*self.end_device).scsi_target_id,
            )
        }
    }
}

fn allocated<T>(object: *mut T) -> Result<*mut T> {
    (!object.is_null()).then_some(object).ok_or(ENOMEM)
}

impl Drop for SasPort {
    fn drop(&mut self) {
        // SAFETY: By the invariant these are added. Deleting the port deletes its end device and
        // frees its phys for deletion, which waits for their sysfs handlers.
        unsafe {
            if !self.port.is_null() {
                c::sas_port_delete(self.port);
            }
            self.phys.iter().for_each(|&phy| c::sas_phy_delete(phy));
        }
    }
}

/// # Safety
///
/// Only the midlayer calls this, through the host template.
pub(super) unsafe extern "C" fn configure_device(
    device: *mut c::scsi_device,
    _: *mut bindings::queue_limits,
) -> c_int {
    // SAFETY: The midlayer holds the device, which can take commands by now.
    unsafe {
        let parent = parent(device);
        let nexus = Nexus::of_device(device).filter(|nexus| nexus.lun == 0);
        if let (Some(nexus), true) = (nexus, c::scsi_is_sas_rphy(parent) != 0) {
            // It only fills attributes in sysfs, so the device is usable even if it fails.
            c::sas_read_port_mode_page(device);
            nexus.publish_retries(parent);
        }
    }
    0
}

/// There is no expander to answer. Without a handler, the class warns of each host and port.
///
/// # Safety
///
/// Only the transport class calls this.
unsafe extern "C" fn refuse_smp(job: *mut c::bsg_job, _: *mut c::Scsi_Host, _: *mut c::sas_rphy) {
    // SAFETY: The class hands us the job to complete.
    unsafe { c::bsg_job_done(job, ENXIO.to_errno(), 0) }
}

/// The nexus of a phy's LUN 0, and the phy's number within its port.
///
/// # Safety
///
/// `phy` is one of ours, and sysfs holds off its deletion for `'a`.
unsafe fn owner<'a>(phy: *mut c::sas_phy) -> (&'a Nexus, u8) {
    // SAFETY: By the invariant of `SasPort`, the nexus outlives the phy's deletion.
    unsafe { (&*(*phy).hostdata.cast(), (*phy).identify.phy_identifier) }
}

/// # Safety
///
/// Only the transport class calls this, from a sysfs handler.
unsafe extern "C" fn get_link_errors(phy: *mut c::sas_phy) -> c_int {
    // SAFETY: sysfs holds the phy, and these fields are the driver's to set.
    unsafe {
        let (nexus, index) = owner(phy);
        let (mut invalid_dwords, mut disparity_errors) = (0u32, 0u32);
        for unit in Registry::lock().of_port(nexus) {
            let errors = unit.target.link_errors(index);
            invalid_dwords = invalid_dwords.saturating_add(errors.invalid_dwords);
            disparity_errors = disparity_errors.saturating_add(errors.disparity_errors);
        }
        (*phy).invalid_dword_count = invalid_dwords;
        (*phy).running_disparity_error_count = disparity_errors;
        // Each unit counts the same losses.
        (*phy).loss_of_dword_sync_count = nexus.target.link_errors(index).losses_of_sync;
    }
    0
}

/// # Safety
///
/// Only the transport class calls this, from a sysfs handler.
unsafe extern "C" fn enable_phy(phy: *mut c::sas_phy, enable: c_int) -> c_int {
    // SAFETY: sysfs holds the phy, and its rate is the driver's to set.
    unsafe {
        let (nexus, index) = owner(phy);
        for unit in Registry::lock().of_port(nexus) {
            unit.target.enable_phy(index, enable != 0);
        }
        (*phy).negotiated_linkrate = if enable != 0 {
            LINK_RATE
        } else {
            c::SAS_PHY_DISABLED
        };
    }
    0
}

/// # Safety
///
/// Only the transport class calls this, from a sysfs handler.
unsafe extern "C" fn reset_phy(phy: *mut c::sas_phy, hard: c_int) -> c_int {
    // SAFETY: sysfs holds the phy, and its rate is the driver's to set.
    unsafe {
        let (nexus, index) = owner(phy);
        for unit in Registry::lock().of_port(nexus) {
            unit.target.reset_phy(index);
        }
        if hard != 0 {
            nexus.reset_port(ResetScope::Host);
        }
        (*phy).negotiated_linkrate = LINK_RATE;
    }
    0
}

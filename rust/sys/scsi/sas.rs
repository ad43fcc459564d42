// SPDX-License-Identifier: GPL-2.0

//! The SAS transport class: phys, ports, end devices and expanders.

mod expander;
mod phy;
mod port;

pub(crate) use expander::{AttachedExpander, ExpanderConfig, SasCable};
pub(super) use port::SasPort;

use super::{midlayer::parent, nexus::Nexus};
use crate::sys::c;
use kernel::{bindings, prelude::*};

pub(super) fn template() -> c::sas_function_template {
    c::sas_function_template {
        get_linkerrors: Some(phy::get_link_errors),
        phy_enable: Some(phy::enable),
        phy_reset: Some(phy::reset),
        get_bay_identifier: Some(expander::get_bay),
        get_enclosure_identifier: Some(expander::get_enclosure),
        smp_handler: Some(expander::handle_smp),
        ..Default::default()
    }
}

fn allocated<T>(object: *mut T) -> Result<*mut T> {
    (!object.is_null()).then_some(object).ok_or(ENOMEM)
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

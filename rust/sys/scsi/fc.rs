// SPDX-License-Identifier: GPL-2.0

//! The Fibre Channel transport class: a host's attributes, and remote ports.

use super::{
    config::{HostConfig, TargetConfig},
    gate,
    nexus::Registration,
};
use crate::sys::c;
use kernel::{bindings, prelude::*};

/// The data field of a frame.
pub(crate) const FC_FRAME_BYTES: u32 = 2048;

pub(super) fn template() -> c::fc_function_template {
    let mut template = c::fc_function_template {
        set_rport_dev_loss_tmo: Some(ignore_dev_loss_time),
        ..Default::default()
    };
    template.set_show_host_node_name(1);
    template.set_show_host_port_name(1);
    template.set_show_host_port_id(1);
    template.set_show_host_port_type(1);
    template.set_show_host_port_state(1);
    template.set_show_host_supported_classes(1);
    template.set_show_host_maxframe_size(1);
    template.set_show_rport_supported_classes(1);
    template.set_show_rport_maxframe_size(1);
    template.set_show_starget_node_name(1);
    template.set_show_starget_port_name(1);
    template.set_show_starget_port_id(1);
    // The class would scan before the remote port knows its nexus.
    template.set_disable_target_scan(1);
    template
}

/// A port goes only when its plug is pulled, so the time has no meaning. But the class calls
/// this for each port when the host's `dev_loss_tmo` is written.
extern "C" fn ignore_dev_loss_time(_: *mut c::fc_rport, _: u32) {}

/// # Safety
///
/// `host` is an added Fibre Channel host.
pub(super) unsafe fn describe_host(host: *mut c::Scsi_Host, config: &HostConfig) -> Result {
    // SAFETY: The data of an added Fibre Channel host is its attributes, which are the driver's to
    // set.
    unsafe {
        let attributes = (*host).shost_data.cast::<c::fc_host_attrs>();
        // The class does not report that it could not make its work queue.
        if (*attributes).work_q.is_null() {
            return Err(ENOMEM);
        }
        (*attributes).node_name = config.name.address;
        (*attributes).port_name = config.name.address;
        (*attributes).port_id = config.name.id;
        (*attributes).port_type = c::FC_PORTTYPE_NPORT;
        (*attributes).port_state = c::FC_PORTSTATE_ONLINE;
        (*attributes).supported_classes = c::FC_COS_CLASS3;
        (*attributes).maxframe_size = FC_FRAME_BYTES;
        // A binding would keep a remote port for each device that was ever plugged in.
        (*attributes).tgtid_bind_type = c::FC_TGTID_BIND_NONE;
    }
    Ok(())
}

/// # Invariants
///
/// The remote port is online, and its host is added.
pub(super) struct RemotePort {
    port: *mut c::fc_rport,
}

impl RemotePort {
    /// Adds the remote port, and scans its target.
    ///
    /// # Safety
    ///
    /// `host` is an added Fibre Channel host, and outlives the port. The caller clears the driver data of
    /// the target's parent before `nexus` goes.
    pub(super) unsafe fn add(
        host: *mut c::Scsi_Host,
        config: &TargetConfig,
        nexus: &Registration,
    ) -> Result<Self> {
        let mut identifiers = c::fc_rport_identifiers {
            node_name: config.name.address,
            port_name: config.name.address,
            port_id: config.name.id,
            roles: c::FC_PORT_ROLE_FCP_TARGET,
        };
        // SAFETY: The caller vouches for the host. A remote port stays until we delete it, and
        // scans read its driver data under the mutex that `without_scans` takes.
        unsafe {
            let port = c::fc_remote_port_add(host, 0, &mut identifiers);
            if port.is_null() {
                return Err(ENOMEM);
            }
            (*port).supported_classes = c::FC_COS_CLASS3;
            (*port).maxframe_size = FC_FRAME_BYTES;
            gate::without_scans(host, || (*port).dev.driver_data = nexus.as_driver_data());
            c::scsi_scan_target(
                &raw mut (*port).dev,
                0,
                (*port).scsi_target_id,
                0,
                c::SCSI_SCAN_INITIAL,
            );
            Ok(Self { port })
        }
    }

    pub(super) fn target(&self) -> (*mut bindings::device, u32) {
        // SAFETY: By the invariant the remote port is live.
        unsafe { (&raw mut (*self.port).dev, (*self.port).scsi_target_id) }
    }
}

impl Drop for RemotePort {
    fn drop(&mut self) {
        // SAFETY: By the invariant the remote port is online on a live host. Our reference keeps
        // its memory, and so its work items, while the class deletes it.
        unsafe {
            let device = bindings::get_device(&raw mut (*self.port).dev);
            // The plug was pulled on purpose, so there is no return to wait for.
            (*self.port).dev_loss_tmo = 0;
            c::fc_remote_port_delete(self.port);
            bindings::flush_delayed_work(&raw mut (*self.port).dev_loss_work);
            // The class queues this one instead if a user has chosen a `tgtid_bind_type`.
            bindings::flush_work(&raw mut (*self.port).stgt_delete_work);
            bindings::flush_work(&raw mut (*self.port).rport_delete_work);
            bindings::put_device(device);
        }
    }
}

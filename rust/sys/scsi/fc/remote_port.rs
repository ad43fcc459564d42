// SPDX-License-Identifier: GPL-2.0

//! A target, as the Fibre Channel class shows it.

use super::local_port::{LocalPort, Login, FC_FRAME_BYTES};
use crate::sys::{
    c,
    scsi::{config::TargetConfig, gate, nexus::Registration},
};
use kernel::{bindings, prelude::*, sync::Arc};

/// The class has checked the time. It runs only when a link is lost: pulling the plug is an
/// orderly removal, which waits for nothing.
///
/// # Safety
///
/// Only the transport class calls this.
pub(super) unsafe extern "C" fn set_dev_loss_time(port: *mut c::fc_rport, seconds: u32) {
    // SAFETY: The class holds the port, and this field is the driver's to set.
    unsafe { (*port).dev_loss_tmo = seconds }
}

/// # Invariants
///
/// The remote port is online, and its host is added.
pub(in crate::sys::scsi) struct RemotePort {
    port: *mut c::fc_rport,
    _login: Login,
}

impl RemotePort {
    /// Adds the remote port, and scans its target.
    ///
    /// # Safety
    ///
    /// `host` is an added Fibre Channel host, and outlives the port. The caller clears the driver data of
    /// the target's parent before `nexus` goes.
    pub(in crate::sys::scsi) unsafe fn add(
        host: *mut c::Scsi_Host,
        local_port: &Arc<LocalPort>,
        config: &TargetConfig,
        nexus: &Registration,
    ) -> Result<Self> {
        let login = local_port.log_in(nexus.share())?;
        let mut identifiers = c::fc_rport_identifiers {
            node_name: config.name.node,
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
            Ok(Self {
                port,
                _login: login,
            })
        }
    }

    pub(in crate::sys::scsi) fn target(&self) -> (*mut bindings::device, u32) {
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
            c::fc_remote_port_delete(self.port);
            // The plug was pulled on purpose, so there is no return to wait for. A flush runs a
            // timer's work at once.
            bindings::flush_delayed_work(&raw mut (*self.port).fail_io_work);
            bindings::flush_delayed_work(&raw mut (*self.port).dev_loss_work);
            // The class queues this one instead if a user has chosen a `tgtid_bind_type`.
            bindings::flush_work(&raw mut (*self.port).stgt_delete_work);
            bindings::flush_work(&raw mut (*self.port).rport_delete_work);
            bindings::put_device(device);
        }
    }
}

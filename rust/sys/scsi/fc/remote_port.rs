// SPDX-License-Identifier: GPL-2.0

//! A target, as the Fibre Channel class shows it.

use super::local_port::FC_FRAME_BYTES;
use crate::sys::{
    c,
    scsi::{config::PortName, gate, nexus::Registration},
};
use kernel::{bindings, prelude::*};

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
/// `self` owns a reference to the remote port, whose host is added. Once the port is blocked, the
/// class may delete it at any time, and the reference keeps its memory and its work items.
pub(in crate::sys::scsi) struct RemotePort(*mut c::fc_rport);

impl RemotePort {
    /// Adds the remote port, or unblocks it. It scans nothing.
    ///
    /// # Safety
    ///
    /// `host` is an added Fibre Channel host, and outlives the port. The caller clears the driver data of
    /// the target's parent before `nexus` goes.
    pub(in crate::sys::scsi) unsafe fn add(
        host: *mut c::Scsi_Host,
        name: &PortName,
        nexus: &Registration,
    ) -> Result<Self> {
        let mut identifiers = c::fc_rport_identifiers {
            node_name: name.node,
            port_name: name.address,
            port_id: name.id,
            roles: c::FC_PORT_ROLE_FCP_TARGET,
        };
        // SAFETY: The caller vouches for the host. A remote port stays until we block it, and
        // scans read its driver data under the mutex that `without_scans` takes.
        unsafe {
            let port = c::fc_remote_port_add(host, 0, &mut identifiers);
            if port.is_null() {
                return Err(ENOMEM);
            }
            bindings::get_device(&raw mut (*port).dev);
            (*port).supported_classes = c::FC_COS_CLASS3;
            (*port).maxframe_size = FC_FRAME_BYTES;
            gate::without_scans(host, || (*port).dev.driver_data = nexus.as_driver_data());
            Ok(Self(port))
        }
    }

    pub(in crate::sys::scsi) fn target(&self) -> (*mut bindings::device, u32) {
        // SAFETY: By the invariant the remote port's memory is live.
        unsafe { (&raw mut (*self.0).dev, (*self.0).scsi_target_id) }
    }

    /// Stops the target's queues, and starts `fast_io_fail_tmo` and `dev_loss_tmo`.
    pub(in crate::sys::scsi) fn block(&self) {
        // SAFETY: By the invariant the port's memory and its host are live. The class leaves a port
        // alone unless it is online.
        unsafe { c::fc_remote_port_delete(self.0) }
    }

    /// Deletes the port and its target now, with no wait for its return.
    pub(in crate::sys::scsi) fn remove(&self) {
        self.block();
        // SAFETY: By the invariant the work items are live. A flush runs a timer's work at once.
        unsafe {
            bindings::flush_delayed_work(&raw mut (*self.0).fail_io_work);
            bindings::flush_delayed_work(&raw mut (*self.0).dev_loss_work);
            // The class queues this one instead if a user has chosen a `tgtid_bind_type`.
            bindings::flush_work(&raw mut (*self.0).stgt_delete_work);
            bindings::flush_work(&raw mut (*self.0).rport_delete_work);
        }
    }
}

impl Drop for RemotePort {
    fn drop(&mut self) {
        // SAFETY: By the invariant the reference is ours.
        unsafe { bindings::put_device(&raw mut (*self.0).dev) }
    }
}

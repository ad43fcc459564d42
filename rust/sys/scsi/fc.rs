// SPDX-License-Identifier: GPL-2.0

//! The Fibre Channel transport class: a host's attributes, and remote ports.

use super::{nexus::Registration, Host, PortConfig};
use crate::sys::c;
use kernel::{bindings, prelude::*, sync::SetOnce};

/// The data field of a frame.
pub(crate) const FC_FRAME_BYTES: u32 = 2048;

pub(super) fn template() -> c::fc_function_template {
    let mut template = c::fc_function_template::default();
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

type UserScan = unsafe extern "C" fn(*mut c::Scsi_Host, c_uint, c_uint, u64) -> c_int;

/// The class's own handler of a scan through sysfs.
static CLASS_SCAN: SetOnce<UserScan> = SetOnce::new();

/// The class scans a remote port without holding it, so such scans must take turns with the
/// adding and deleting of ports.
///
/// # Safety
///
/// `transport` is an attached Fibre Channel transport that no host uses yet.
pub(super) unsafe fn guard_scans(transport: *mut c::scsi_transport_template) {
    // SAFETY: The caller vouches that the transport is ours alone.
    if let Some(class_scan) = unsafe { (*transport).user_scan.replace(user_scan) } {
        CLASS_SCAN.populate(class_scan);
    }
}

/// The private area of a host: a mutex that scans through sysfs hold.
///
/// # Safety
///
/// `host` is one of ours, and is live.
pub(super) unsafe fn scan_lock(host: *mut c::Scsi_Host) -> *mut bindings::mutex {
    // SAFETY: The caller vouches for the host.
    unsafe { (&raw mut (*host).hostdata).cast() }
}

/// # Safety
///
/// Only the midlayer calls this, through the transport.
unsafe extern "C" fn user_scan(
    host: *mut c::Scsi_Host,
    channel: c_uint,
    id: c_uint,
    lun: u64,
) -> c_int {
    let Some(class_scan) = CLASS_SCAN.copy() else {
        return EINVAL.to_errno();
    };
    // SAFETY: The midlayer holds the host, whose lock `Host::add` initialised. The class's handler
    // gets the arguments that were meant for it.
    unsafe {
        bindings::mutex_lock(scan_lock(host));
        let result = class_scan(host, channel, id, lun);
        bindings::mutex_unlock(scan_lock(host));
        result
    }
}

pub(super) fn describe_host(host: &Host) -> Result {
    if host.config.class != super::Class::FibreChannel {
        return Err(EINVAL);
    }
    // SAFETY: The data of an added Fibre Channel host is its attributes, which are the driver's to
    // set.
    unsafe {
        let attributes = (*host.raw).shost_data.cast::<c::fc_host_attrs>();
        // The class does not report that it could not make its work queue.
        if (*attributes).work_q.is_null() {
            return Err(ENOMEM);
        }
        (*attributes).node_name = host.config.name.address;
        (*attributes).port_name = host.config.name.address;
        (*attributes).port_id = host.config.name.id;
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
    host: *mut c::Scsi_Host,
}

impl RemotePort {
    /// Adds the remote port, and scans its target.
    ///
    /// # Safety
    ///
    /// `host` is a Fibre Channel host, and outlives the port. The caller clears the driver data of
    /// the target's parent before `nexus` goes.
    pub(super) unsafe fn add(
        host: &Host,
        config: &PortConfig,
        nexus: &Registration,
    ) -> Result<Self> {
        let mut identifiers = c::fc_rport_identifiers {
            node_name: config.target.address,
            port_name: config.target.address,
            port_id: config.target.id,
            roles: c::FC_PORT_ROLE_FCP_TARGET,
        };
        // SAFETY: The caller vouches for the host. A remote port stays until we delete it, and
        // scans read its driver data under the mutex that `without_scans` takes.
        unsafe {
            // The class lists a port as online before it has a parent, which a scan would follow.
            bindings::mutex_lock(scan_lock(host.raw));
            let port = c::fc_remote_port_add(host.raw, 0, &mut identifiers);
            bindings::mutex_unlock(scan_lock(host.raw));
            if port.is_null() {
                return Err(ENOMEM);
            }
            (*port).supported_classes = c::FC_COS_CLASS3;
            (*port).maxframe_size = FC_FRAME_BYTES;
            host.without_scans(|| (*port).dev.driver_data = nexus.as_driver_data());
            c::scsi_scan_target(
                &raw mut (*port).dev,
                0,
                (*port).scsi_target_id,
                0,
                c::SCSI_SCAN_INITIAL,
            );
            Ok(Self {
                port,
                host: host.raw,
            })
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
        // its memory, and so its work item, while the class deletes it.
        unsafe {
            let device = bindings::get_device(&raw mut (*self.port).dev);
            // The plug was pulled on purpose, so there is no return to wait for.
            (*self.port).dev_loss_tmo = 0;
            // A scan that starts later passes over a port that is not online.
            bindings::mutex_lock(scan_lock(self.host));
            c::fc_remote_port_delete(self.port);
            bindings::mutex_unlock(scan_lock(self.host));
            bindings::flush_delayed_work(&raw mut (*self.port).dev_loss_work);
            bindings::flush_work(&raw mut (*self.port).rport_delete_work);
            bindings::put_device(device);
        }
    }
}

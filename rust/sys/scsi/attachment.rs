// SPDX-License-Identifier: GPL-2.0

//! A target that is plugged into a host.

use super::{
    config::TargetConfig,
    fc::RemotePort,
    host::ScsiHost,
    midlayer::Midlayer,
    nexus::{self, Nexus},
    node::Node,
    sas::SasPort,
    target::TargetDriver,
};
use crate::sys::{
    c,
    dispatch::{Closable, Dispatcher},
};
use core::{fmt, mem::ManuallyDrop, ptr};
use kernel::{bindings, prelude::*, sync::Arc};

enum Remote {
    Sas(SasPort),
    FibreChannel(RemotePort),
}

impl Remote {
    /// The parent of the SCSI target, and the target's number.
    fn target(&self) -> (*mut bindings::device, u32) {
        match self {
            Self::Sas(port) => port.target(),
            Self::FibreChannel(port) => port.target(),
        }
    }
}

/// A target that is plugged into a host. Dropping it pulls the plug.
///
/// # Invariants
///
/// The driver data of `remote`'s target parent is `nexus`, which is in the registry. `remote`
/// goes before what it points to, and comes and goes behind the host's gate.
pub(crate) struct AttachedTarget {
    remote: ManuallyDrop<Remote>,
    nexus: nexus::Registration,
    host: Arc<ScsiHost>,
}

// SAFETY: Any task may remove a port, and a `TargetDriver` is `Send`.
unsafe impl Send for AttachedTarget {}

impl AttachedTarget {
    /// Scans the target. Its upper-level driver may still be probing it on return.
    pub(crate) fn plug(
        host: &Arc<ScsiHost>,
        config: &TargetConfig,
        target: Arc<dyn TargetDriver>,
        before_io: impl FnOnce(Arc<dyn Closable>) -> Result,
    ) -> Result<Self> {
        let (front_end, polled) = (Midlayer::new(target)?, host.polled.clone());
        let dispatcher = Dispatcher::new(front_end, config.phys.into(), polled, &host.work_queue)?;
        let nexus = Nexus::register(host.raw, dispatcher)?;
        before_io(nexus.dispatcher.clone())?;
        // SAFETY: `Self` drops `remote` before the nexus and the host, and so does a failure.
        let remote = host.gate().hold(|| unsafe {
            match &host.local_port {
                None => SasPort::add(host.raw, &host.config, config, &nexus).map(Remote::Sas),
                Some(local_port) => {
                    RemotePort::add(host.raw, local_port, config, &nexus).map(Remote::FibreChannel)
                }
            }
        })?;
        // The classes never use a target number twice, and a wildcard scan of a Fibre Channel host
        // tries each one below this bound. So the bound follows them.
        let bound = remote.target().1.saturating_add(1);
        // SAFETY: The host is live, and this field is the driver's to set.
        host.without_scans(|| unsafe { (*host.raw).max_id = (*host.raw).max_id.max(bound) });
        Ok(Self {
            remote: ManuallyDrop::new(remote),
            nexus,
            host: host.clone(),
        })
    }

    /// Prints the name of a device node and a newline, or nothing while there is none.
    pub(crate) fn show_node(&self, node: Node, out: &mut dyn fmt::Write) -> fmt::Result {
        // SAFETY: The host is live. A device that the lookup finds is ours until it is put.
        unsafe {
            let device = c::scsi_device_lookup(self.host.raw, 0, self.remote.target().1, 0);
            if device.is_null() {
                return Ok(());
            }
            let result = node.show(device, out);
            c::scsi_device_put(device);
            result
        }
    }

    /// Brings `tlr_supported` and `tlr_enabled` in sysfs up to date.
    pub(crate) fn publish_retries(&self) {
        // SAFETY: The parent lives as long as `remote`.
        unsafe { self.nexus.publish_retries(self.remote.target().0) }
    }
}

impl Drop for AttachedTarget {
    fn drop(&mut self) {
        let (parent, target) = self.remote.target();
        self.nexus.dispatcher.close();
        self.host.gate().hold(|| {
            // SAFETY: The parent lives as long as `remote`, and its driver data is read during
            // scans only. No device is half deleted under their mutex.
            let device = self.host.without_scans(|| unsafe {
                (*parent).driver_data = ptr::null_mut();
                c::vsas_find_scsi_device(self.host.raw, target)
            });
            // SAFETY: We own a reference to the device. Nothing uses `remote` after this.
            unsafe {
                // The target still answers, so a disk can flush its cache. `scsi_remove_target`
                // takes no mutex, and could revive a target that sysfs is deleting.
                if !device.is_null() {
                    c::scsi_remove_device(device);
                    bindings::put_device(&raw mut (*device).sdev_gendev);
                }
                ManuallyDrop::drop(&mut self.remote);
            }
        });
    }
}

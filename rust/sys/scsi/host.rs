// SPDX-License-Identifier: GPL-2.0

//! A SCSI host.

use super::{
    config::{Class, HostConfig},
    fc::{self, LocalPort},
    gate::{self, Gate},
    midlayer::Midlayer,
    transports::Transports,
};
use crate::sys::{c, dispatch::Polled, worker::WorkQueue};
use kernel::{error::to_result, prelude::*, sync::Arc};

const MAX_CDB_BYTES: u16 = 32;

/// A SCSI host, which is removed when it is dropped.
///
/// # Invariants
///
/// `raw` has been added with the transport of `config`, and `self` owns a reference to it.
/// Its driver data is `polled`, which has its queues.
pub(crate) struct ScsiHost {
    pub(super) raw: *mut c::Scsi_Host,
    pub(super) config: HostConfig,
    /// Only a Fibre Channel host has one.
    pub(super) local_port: Option<Arc<LocalPort>>,
    pub(super) polled: Arc<Polled<Midlayer>>,
    pub(super) work_queue: Arc<WorkQueue>,
    _transports: Arc<Transports>,
}

// SAFETY: Any task may remove a host.
unsafe impl Send for ScsiHost {}
// SAFETY: A shared host only hands its pointer to the midlayer, which locks for itself.
unsafe impl Sync for ScsiHost {}

impl ScsiHost {
    pub(crate) fn add(
        transports: &Arc<Transports>,
        work_queue: &Arc<WorkQueue>,
        name: &str,
        config: HostConfig,
    ) -> Result<Self> {
        let (local_port, private_bytes) = match config.transport_class() {
            None | Some(Class::Sas) => (None, size_of::<Gate>()),
            Some(Class::FibreChannel) => (Some(LocalPort::new()?), LocalPort::PRIVATE_BYTES),
        };
        let polled = Polled::new(config.queues, config.poll_queues)?;
        let root = transports.root().as_raw();
        let (template, parent) = match config.owner {
            None => (transports.host_template(), root),
            Some(owner) => (owner.template, owner.parent),
        };
        // SAFETY: By the invariants of `Transports` and `ForeignOwner` the template is filled.
        let raw = unsafe { c::scsi_host_alloc(template, private_bytes as c_int) };
        if raw.is_null() {
            return Err(ENOMEM);
        }
        // SAFETY: The host is ours alone until it is added. `Self` keeps the transports, the
        // local port and the polled queues.
        unsafe {
            Gate::init(raw);
            if let Some(local_port) = &local_port {
                local_port.serve(raw);
            }
            if let Some(class) = config.transport_class() {
                (*raw).transportt = transports.of_class(class);
            }
            (*raw).nr_hw_queues = polled.all_queues();
            (*raw).nr_maps = polled.maps();
            (*raw).shost_gendev.driver_data = Arc::as_ptr(&polled).cast_mut().cast();
            (*raw).max_cmd_len = MAX_CDB_BYTES;
            (*raw).max_lun = u64::from(u8::MAX) + 1;
            (*raw).prot_capabilities = config.protection_mask();
            (*raw).prot_guard_type = config.guard_mask();
            to_result(c::scsi_add_host_with_dma(raw, parent, root))
                .inspect_err(|_| c::scsi_host_put(raw))?;
        }
        let host = Self {
            raw,
            config,
            local_port,
            polled,
            work_queue: work_queue.clone(),
            _transports: transports.clone(),
        };
        if host.local_port.is_some() {
            // SAFETY: The host is added with that class.
            unsafe { fc::describe_host(raw, &config, name) }?;
        }
        host.gate().open();
        Ok(host)
    }

    /// `None` for a host in another module's name.
    pub(crate) fn transport_class(&self) -> Option<Class> {
        self.config.transport_class()
    }

    pub(super) fn gate(&self) -> &Gate {
        // SAFETY: By the invariant `self` keeps the host.
        unsafe { Gate::of(self.raw) }
    }

    pub(super) fn without_scans<R>(&self, run: impl FnOnce() -> R) -> R {
        // SAFETY: By the invariant the host is live.
        unsafe { gate::without_scans(self.raw, run) }
    }
}

impl Drop for ScsiHost {
    fn drop(&mut self) {
        // SAFETY: By the invariant the host is added with this class, and ours to put.
        unsafe {
            match self.config.transport_class() {
                None => c::scsi_remove_host(self.raw),
                Some(Class::Sas) => c::sas_remove_host(self.raw),
                Some(Class::FibreChannel) => {
                    c::fc_remove_host(self.raw);
                    c::scsi_remove_host(self.raw);
                }
            }
            c::scsi_host_put(self.raw);
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A SCSI host.

use super::{
    config::{Class, HostConfig},
    fc,
    gate::{self, Gate},
    transports::Transports,
};
use crate::sys::c;
use kernel::{error::to_result, prelude::*, sync::Arc};

const MAX_CDB_BYTES: u16 = 32;

/// A SCSI host, which is removed when it is dropped.
///
/// # Invariants
///
/// `raw` has been added with the transport of `config.class`, and `self` owns a reference to it.
pub(crate) struct Host {
    pub(super) raw: *mut c::Scsi_Host,
    pub(super) config: HostConfig,
    _transports: Arc<Transports>,
}

// SAFETY: Any task may remove a host.
unsafe impl Send for Host {}
// SAFETY: A shared host only hands its pointer to the midlayer, which locks for itself.
unsafe impl Sync for Host {}

impl Host {
    pub(crate) fn add(transports: &Arc<Transports>, config: HostConfig) -> Result<Self> {
        // SAFETY: By the invariant of `Transports` the template is filled.
        let raw =
            unsafe { c::scsi_host_alloc(transports.host_template(), size_of::<Gate>() as c_int) };
        if raw.is_null() {
            return Err(ENOMEM);
        }
        // SAFETY: The host is ours alone until it is added. `Self` keeps the transports.
        unsafe {
            Gate::init(raw);
            (*raw).transportt = transports.of_class(config.class);
            (*raw).nr_hw_queues = config.queues;
            (*raw).max_cmd_len = MAX_CDB_BYTES;
            (*raw).max_lun = 1;
            (*raw).prot_capabilities = config.protection_mask();
            (*raw).prot_guard_type = config.guard_mask();
            to_result(c::scsi_add_host_with_dma(
                raw,
                transports.parent,
                transports.parent,
            ))
            .inspect_err(|_| c::scsi_host_put(raw))?;
        }
        let host = Self {
            raw,
            config,
            _transports: transports.clone(),
        };
        if config.class == Class::FibreChannel {
            // SAFETY: The host is added with that class.
            unsafe { fc::describe_host(raw, &config) }?;
        }
        host.gate().open();
        Ok(host)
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

impl Drop for Host {
    fn drop(&mut self) {
        // SAFETY: By the invariant the host is added with this class, and ours to put.
        unsafe {
            match self.config.class {
                Class::Sas => c::sas_remove_host(self.raw),
                Class::FibreChannel => {
                    c::fc_remove_host(self.raw);
                    c::scsi_remove_host(self.raw);
                }
            }
            c::scsi_host_put(self.raw);
        }
    }
}

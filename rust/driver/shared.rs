// SPDX-License-Identifier: GPL-2.0

//! What all hosts share.

use super::{claims::Claims, references::References, slots::Slots};
use crate::model::settings::Wwn;
use crate::sys::{debugfs::Directory, scsi::Transports, worker::WorkQueue};
use kernel::{prelude::*, sync::Arc};

pub(super) const MAX_HOSTS: usize = 64;
pub(super) const MAX_DEVICES_PER_HOST: usize = 256;

pub(super) struct Driver {
    pub(super) transports: Arc<Transports>,
    pub(super) work_queue: Arc<WorkQueue>,
    pub(super) debugfs: Arc<Directory>,
    pub(super) hosts: Arc<Slots>,
    /// The N of /dev/vsasN.
    pub(super) block_disks: Arc<Slots>,
    pub(super) host_serials: Arc<Claims<u32>>,
    pub(super) device_serials: Arc<Claims<u32>>,
    /// Of the powered devices.
    pub(super) wwns: Arc<Claims<Wwn>>,
    pub(super) references: Pin<KBox<References>>,
}

impl Driver {
    pub(super) fn new(transports: Arc<Transports>) -> Result<Self> {
        Ok(Self {
            transports,
            work_queue: WorkQueue::new()?,
            debugfs: Arc::new(Directory::root(c"vsas")?, GFP_KERNEL)?,
            hosts: Slots::new(MAX_HOSTS)?,
            block_disks: Slots::new(MAX_HOSTS * MAX_DEVICES_PER_HOST)?,
            host_serials: Claims::new()?,
            device_serials: Claims::new()?,
            wwns: Claims::new()?,
            references: References::new()?,
        })
    }
}

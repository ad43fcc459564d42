// SPDX-License-Identifier: GPL-2.0

//! What all hosts share.

use super::slots::Slots;
use crate::sys::{debugfs::Directory, scsi::Transports};
use kernel::{prelude::*, sync::Arc};

pub(super) const MAX_HOSTS: usize = 64;
pub(super) const MAX_DEVICES_PER_HOST: usize = 256;

pub(super) struct Driver {
    pub(super) transports: Arc<Transports>,
    pub(super) debugfs: Arc<Directory>,
    pub(super) hosts: Arc<Slots>,
    /// The N of /dev/vsasN.
    pub(super) block_disks: Arc<Slots>,
}

impl Driver {
    pub(super) fn new(transports: Arc<Transports>) -> Result<Self> {
        Ok(Self {
            transports,
            debugfs: Arc::new(Directory::root(c"vsas")?, GFP_KERNEL)?,
            hosts: Slots::new(MAX_HOSTS)?,
            block_disks: Slots::new(MAX_HOSTS * MAX_DEVICES_PER_HOST)?,
        })
    }
}

// SPDX-License-Identifier: GPL-2.0

//! What all hosts share.

use super::{
    claims::{Claim, Claims},
    refusal::refuse,
    slots::{Slot, Slots},
};
use crate::model::{settings::Wwn, topology::identity::serial_of_name};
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
        })
    }
}

/// Who made a host or a device, which decides where its addresses come from.
#[derive(Clone, Copy)]
pub(super) enum Origin {
    /// From its name.
    Mkdir,
    /// From a count, which the parameters' disks begin and their tapes go on with.
    Parameters { disks: u32 },
}

/// The number behind the addresses of a host or a device. No other name has it.
pub(super) struct Serial {
    pub(super) number: u32,
    _claim: Claim<u32>,
}

impl Serial {
    pub(super) fn claim(
        claims: &Arc<Claims<u32>>,
        name: &str,
        origin: Origin,
        slot: &Slot,
    ) -> Result<Self> {
        let number = match origin {
            Origin::Mkdir => serial_of_name(name),
            Origin::Parameters { .. } => slot.index() as u32,
        };
        let claim = claims.claim(number, name, |rival| {
            Err(refuse(
                name,
                EEXIST,
                format_args!("this name gives the same addresses as {rival}; choose another"),
            ))
        })?;
        Ok(Self {
            number,
            _claim: claim,
        })
    }
}

// SPDX-License-Identifier: GPL-2.0

//! PREVENT ALLOW MEDIUM REMOVAL, for a disk with a removable medium.

use core::sync::atomic::{AtomicU8, Ordering::Relaxed};

use crate::model::scsi::sense::{Asc, Sense};
use crate::model::unit::nexus::{PortIndex, PortSet};

/// The nexuses that have sent PREVENT, and no ALLOW since.
#[derive(Default)]
pub struct RemovalPrevention(AtomicU8);

impl RemovalPrevention {
    pub fn prevent(&self, port: PortIndex) {
        self.0.fetch_or(PortSet::of(port).bits(), Relaxed);
    }

    pub fn allow(&self, ports: PortSet) {
        self.0.fetch_and(!ports.bits(), Relaxed);
    }

    pub fn check_allowed(&self) -> Result<(), Sense> {
        const MEDIUM_REMOVAL_PREVENTED: Asc = Asc(0x53, 0x02);
        match self.0.load(Relaxed) {
            0 => Ok(()),
            _ => Err(Sense::illegal(MEDIUM_REMOVAL_PREVENTED)),
        }
    }
}

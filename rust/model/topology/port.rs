// SPDX-License-Identifier: GPL-2.0

//! A target port, as the units behind it share it.

use super::expander::Hop;
use super::identity::Identity;
use crate::model::fault::Faults;
use crate::model::platform::{Lock, LockClass, NoMemory, Platform};
use crate::model::unit::luns::LunInventory;

pub struct TargetPort<P: Platform> {
    /// The table of the device that has the port. All units meet its rules about the link.
    pub(super) faults: P::Shared<Faults<P>>,
    pub(super) luns: LunInventory,
    /// That of LUN 0, while it is plugged in.
    identity: P::SpinLock<Option<Identity>>,
    hop: P::SpinLock<Option<Hop<P>>>,
}

impl<P: Platform> TargetPort<P> {
    pub(super) fn new(faults: P::Shared<Faults<P>>) -> Result<Self, NoMemory> {
        Ok(Self {
            faults,
            luns: LunInventory::default(),
            identity: Lock::new(None, LockClass::Topology)?,
            hop: Lock::new(None, LockClass::Topology)?,
        })
    }

    pub fn identity(&self) -> Option<Identity> {
        *self.identity.lock()
    }

    pub fn has_lun(&self, lun: u8) -> bool {
        self.luns.contains(lun)
    }

    /// `None` unless it is plugged in, and an expander lies on the way to it.
    pub fn hop(&self) -> Option<Hop<P>> {
        self.hop.lock().clone()
    }

    pub(super) fn plug(&self, identity: &Identity, hop: Option<Hop<P>>) {
        if identity.lun == 0 {
            *self.hop.lock() = hop;
            *self.identity.lock() = Some(*identity);
        }
        self.luns.set(identity.lun, true);
    }

    pub(super) fn unplug(&self, lun: u8) {
        if lun == 0 {
            *self.identity.lock() = None;
            let hop = self.hop.lock().take();
            hop.inspect(Hop::remove);
        }
        self.luns.set(lun, false);
    }
}

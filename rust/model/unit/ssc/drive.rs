// SPDX-License-Identifier: GPL-2.0

//! The state of a tape drive: its medium, and where it stands.

use super::conditions;
use super::medium::Medium;
use crate::model::bytes::byte;
use crate::model::link::Reset;
use crate::model::platform::Platform;
use crate::model::scsi::sense::Sense;

pub(super) struct Drive<P: Platform> {
    pub medium: Medium<P>,
    /// The number of the next object. Never past the end of data.
    pub position: u64,
    pub loaded: bool,
    pub removal_prevented: bool,
    /// Since the power came on, without CRCs.
    pub bytes_written: u64,
    pub bytes_read: u64,
}

impl<P: Platform> Drive<P> {
    pub(super) fn new(capacity: u64) -> Self {
        Self {
            medium: Medium::new(capacity),
            position: 0,
            loaded: true,
            removal_prevented: false,
            bytes_written: 0,
            bytes_read: 0,
        }
    }

    pub(super) fn reset(&mut self, reset: Reset) {
        self.removal_prevented = false;
        if reset == Reset::PowerOn {
            self.position = 0;
            self.loaded = true;
            (self.bytes_written, self.bytes_read) = (0, 0);
        }
    }

    pub(super) fn ready(&self) -> Result<(), Sense> {
        self.loaded.then_some(()).ok_or(conditions::UNLOADED)
    }

    /// Returns whether a medium arrived.
    pub(super) fn load_unload(&mut self, cdb: &[u8]) -> Result<bool, Sense> {
        const LOAD: u8 = 0x01;
        let load = byte(cdb, 4) & LOAD != 0;
        if !load && self.removal_prevented {
            return Err(conditions::LOCKED);
        }
        self.position = 0;
        let was_loaded = core::mem::replace(&mut self.loaded, load);
        Ok(load && !was_loaded)
    }

    pub(super) fn is_past_early_warning(&self) -> bool {
        self.medium.is_past_early_warning(self.position)
    }

    /// The sense for running into the end of data.
    pub(super) fn end_of_data(&self) -> Sense {
        let medium = &self.medium;
        conditions::end_of_data(medium.is_past_early_warning(medium.end_of_data()))
    }
}

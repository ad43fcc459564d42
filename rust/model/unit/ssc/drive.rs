// SPDX-License-Identifier: GPL-2.0

//! The state of a tape drive: its medium, where it stands, and its modes.

use super::conditions;
use super::medium::Medium;
use crate::model::bytes::byte;
use crate::model::link::Reset;
use crate::model::platform::Platform;
use crate::model::scsi::sense::Sense;

/// The fields of the Control Data Protection mode page.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Protection {
    /// The method is CRC32C. Without it the other two are false.
    pub enabled: bool,
    pub on_write: bool,
    pub on_read: bool,
}

/// What MODE SELECT can change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Modes {
    /// For commands with the FIXED bit, or zero. It counts a CRC that travels with the block.
    pub block_length: u32,
    /// Only reported: a write is on the medium when it ends.
    pub buffered: bool,
    pub protection: Protection,
}

impl Default for Modes {
    fn default() -> Self {
        Self {
            block_length: 0,
            buffered: true,
            protection: Protection::default(),
        }
    }
}

pub(super) struct Drive<P: Platform> {
    pub medium: Medium<P>,
    /// The number of the next object. Never past the end of data.
    pub position: u64,
    pub loaded: bool,
    pub removal_prevented: bool,
    pub modes: Modes,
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
            modes: Modes::default(),
            bytes_written: 0,
            bytes_read: 0,
        }
    }

    pub(super) fn reset(&mut self, reset: Reset) {
        self.removal_prevented = false;
        if reset == Reset::PowerOn {
            self.modes = Modes::default();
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

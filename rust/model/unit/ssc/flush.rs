// SPDX-License-Identifier: GPL-2.0

//! When a tape in a file reaches its storage: SSC's synchronize operation.
//!
//! A reset does not flush. Linux stops a whole host for it, and the file can lie on another of
//! that host's devices.

use super::conditions;
use super::drive::TapeDrive;
use crate::model::platform::Platform;
use crate::model::scsi::sense::Sense;
use crate::model::unit::spc::mode::{Mode, ModeValues};

impl<P: Platform> TapeDrive<P> {
    /// Even a lack of room is a write error here: with EOM, st would take the data for written.
    pub(super) fn flush(&mut self) -> Result<(), Sense> {
        let result = self.medium.flush();
        self.flush_has_failed = result.is_err();
        result.map_err(|_| conditions::WRITE_ERROR)
    }

    /// A failure that the host has heard of does not keep it from reading what is there.
    pub(super) fn flush_unless_failed(&mut self) -> Result<(), Sense> {
        if self.flush_has_failed {
            return Ok(());
        }
        self.flush()
    }

    /// Ends a command that has written, with `result` unless the flush fails. The Device
    /// Configuration page promises one at the early warning, with SEW.
    pub(super) fn end_write(
        &mut self,
        result: Result<(), Sense>,
        must_flush: bool,
        modes: &ModeValues,
    ) -> Result<(), Sense> {
        let is_warned = result.is_err_and(|it| it.asc == conditions::EARLY_WARNING.asc);
        if must_flush || is_warned || !modes.is_set(Mode::BufferedMode) {
            self.flush()?;
        }
        result
    }
}

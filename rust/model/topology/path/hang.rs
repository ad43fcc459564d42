// SPDX-License-Identifier: GPL-2.0

//! The `hang` rule: firmware that swallows a command.

use crate::model::link::{CutShort, DeviceServer, Phase, Reset};
use crate::model::scsi::sense::Sense;
use crate::model::scsi::Ending;

pub(super) struct MayHang<'a, F> {
    pub(super) server: &'a mut dyn DeviceServer,
    pub(super) hangs: F,
}

impl<F: Fn() -> bool> DeviceServer for MayHang<'_, F> {
    fn begin(&mut self, cdb: &[u8]) -> Result<Phase, Ending> {
        if (self.hangs)() {
            return Ok(Phase::Stalled);
        }
        self.server.begin(cdb)
    }

    fn produce(&mut self, offset: usize, burst: &mut [u8]) -> Result<(), CutShort> {
        self.server.produce(offset, burst)
    }

    fn consume(&mut self, offset: usize, data: &mut [u8]) -> Result<(), Sense> {
        self.server.consume(offset, data)
    }

    fn finish(&mut self) -> Result<(), Ending> {
        self.server.finish()
    }

    fn abort(&mut self) {
        self.server.abort();
    }

    fn reset(&mut self, reset: Reset) {
        self.server.reset(reset);
    }
}

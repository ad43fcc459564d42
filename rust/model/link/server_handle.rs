// SPDX-License-Identifier: GPL-2.0

//! A target port's hold on its device server.

use super::{CutShort, DeviceServer, Phase, Reset};
use crate::model::env::Env;
use crate::model::platform::Platform;
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::scsi::Ending;
use crate::model::stats::Counter;
use crate::model::unit::luns::lun_field;

/// Remembers whether a command is under way, so that only such a command is aborted.
pub(super) struct ServerHandle<'a> {
    server: &'a mut dyn DeviceServer,
    busy: bool,
}

impl<'a> ServerHandle<'a> {
    #[inline]
    pub(super) fn new(server: &'a mut dyn DeviceServer) -> Self {
        Self {
            server,
            busy: false,
        }
    }

    /// Whether the server has begun a command that it has not ended.
    #[inline]
    pub(super) fn is_busy(&self) -> bool {
        self.busy
    }

    #[inline]
    pub(super) fn begin<P: Platform>(
        &mut self,
        lun: u64,
        cdb: &[u8],
        env: &Env<'_, P>,
    ) -> Result<Phase, Ending> {
        if lun != lun_field(env.identity.lun) {
            return Err(Sense::illegal(Asc::LOGICAL_UNIT_NOT_SUPPORTED).into());
        }
        let phase = self.server.begin(cdb);
        if !matches!(phase, Ok(Phase::Waiting) | Err(Ending::Status(_))) {
            env.counters.bump(Counter::ExecutedCommands);
        }
        self.busy = !matches!(phase, Err(_) | Ok(Phase::Stalled | Phase::Waiting));
        phase
    }

    #[inline]
    pub(super) fn produce(&mut self, offset: usize, burst: &mut [u8]) -> Result<(), CutShort> {
        let result = self.server.produce(offset, burst);
        self.busy = result.is_ok();
        result
    }

    #[inline]
    pub(super) fn consume(&mut self, offset: usize, data: &mut [u8]) -> Result<(), Sense> {
        let result = self.server.consume(offset, data);
        self.busy = result.is_ok();
        result
    }

    #[inline]
    pub(super) fn finish(&mut self) -> Result<(), Ending> {
        self.busy = false;
        self.server.finish()
    }

    pub(super) fn abort(&mut self) {
        if core::mem::take(&mut self.busy) {
            self.server.abort();
        }
    }

    pub(super) fn reset(&mut self, reset: Reset) {
        self.abort();
        self.server.reset(reset);
    }
}

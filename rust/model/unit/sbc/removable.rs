// SPDX-License-Identifier: GPL-2.0

//! Loading and ejecting a disk's medium, and the lock on its door (SBC-3, "Removable medium").

use super::power::MediumMove;
use super::{Backend, BlockCommands};
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::Sense;
use crate::model::unit::nexus::PortSet;
use crate::model::unit::spc::Attention;

/// In the CDB of PREVENT ALLOW MEDIUM REMOVAL.
pub(super) const PREVENT: BitField = BitField::bits(4, 1, 0);

impl<P: Platform, B: Backend> BlockCommands<'_, P, B> {
    pub(super) fn start_stop_unit(&self, cdb: &[u8]) -> Result<(), Sense> {
        let (drive, channel) = (self.drive, &self.mover.channel);
        let flush = || channel.backend.empty(&drive.geometry());
        let Some(medium_move) = MediumMove::of(cdb).filter(|_| drive.shape().is_removable) else {
            return drive.power.start_stop_unit(cdb, flush);
        };
        let is_loaded = drive.power.check_loaded().is_ok();
        match medium_move {
            MediumMove::Eject { flushes } => {
                drive.primary.removal.check_allowed()?;
                if flushes {
                    flush()?;
                }
                drive.power.eject();
            }
            MediumMove::Load => {
                if !is_loaded {
                    drive.primary.removal.check_allowed()?;
                    let others = PortSet::ALL.without(channel.env.identity.port);
                    drive.primary.raise_on(others, Attention::MediumChanged);
                }
                drive.power.load();
            }
        }
        Ok(())
    }

    pub(super) fn prevent_or_allow_removal(&self, cdb: &[u8]) {
        let sender = self.mover.channel.env.identity.port;
        match PREVENT.is_set(cdb) {
            true => self.drive.primary.removal.prevent(sender),
            false => self.drive.primary.removal.allow(PortSet::of(sender)),
        }
    }
}

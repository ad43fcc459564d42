// SPDX-License-Identifier: GPL-2.0

//! The commands of the `recording` file that serve to load the zones of a saved recording.

use super::CacheState;
use crate::model::platform::Platform;
use crate::model::store::medium::Medium;
use crate::model::store::recording::command::{RecordingError, ZoneCommand};
use crate::model::store::recording::{WriteInProgress, ZoneChange};
use crate::model::unit::sbc::BlockSize;
use crate::model::unit::zbc::Zones;

impl<P: Platform> CacheState<P> {
    pub(super) fn obey_for_zone(
        &mut self,
        medium: &dyn Medium,
        size: BlockSize,
        zones: &mut Zones<P>,
        ZoneCommand { change, lba, count }: ZoneCommand,
    ) -> Result<(), RecordingError<'static>> {
        let zone = zones.layout().sequential_zone_at(lba);
        let zone = zone.filter(|zone| count <= zone.blocks.end - lba);
        let zone = zone.ok_or(RecordingError::NotInZone { lba, count })?;
        let run = lba..lba + count;
        match change {
            None => {
                self.recording.check_pointer_may_jump("pointer")?;
                zones.pointers.set(&zone, run.end);
            }
            Some(change) => {
                let write = WriteInProgress::of_zone(change);
                self.unmap_for_user(medium, write, size, run.clone())?;
                match change {
                    ZoneChange::Reset => zones.pointers.rewind(lba),
                    ZoneChange::Finish => zones.pointers.advance(run),
                }
            }
        }
        zones.close(&zone);
        Ok(())
    }
}

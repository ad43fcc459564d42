// SPDX-License-Identifier: GPL-2.0

//! Which reads and writes the zones allow (ZBC-2's "access pattern requirements").

use core::ops::Range;

use super::{Zone, Zones};
use crate::model::platform::Platform;
use crate::model::scsi::sense::{Asc, Sense};

impl<P: Platform> Zones<P> {
    fn leaves_conventional_zones(&self, run: &Range<u64>) -> bool {
        let boundary = self.layout().first_sequential_lba();
        run.start < boundary && boundary < run.end
    }

    /// URSWRZ is set, so a read may pass write pointers, and go on into gaps and other zones.
    pub fn check_read(&self, run: &Range<u64>) -> Result<(), Sense> {
        match self.leaves_conventional_zones(run) {
            true => Err(Sense::illegal(Asc::READ_BOUNDARY_VIOLATION)),
            false => Ok(()),
        }
    }

    /// Returns the zone whose pointer the write will move. `run` is not empty.
    pub fn check_write(&self, run: &Range<u64>) -> Result<Option<Zone>, Sense> {
        let layout = self.layout();
        if self.leaves_conventional_zones(run) {
            return Err(Sense::illegal(Asc::WRITE_BOUNDARY_VIOLATION));
        }
        if run.start < layout.first_sequential_lba() {
            return Ok(None);
        }
        let zone = layout.sequential_zone_at(run.start);
        let zone = zone.ok_or(Sense::illegal(Asc::ATTEMPT_TO_ACCESS_GAP_ZONE))?;
        let pointer = self.pointers.of(&zone);
        let refuse = |asc| Err(Sense::illegal(asc).with_information(pointer));
        if pointer == zone.blocks.end {
            return Err(Sense::illegal(Asc::INVALID_FIELD_IN_CDB));
        }
        if run.end > zone.blocks.end {
            return refuse(Asc::WRITE_BOUNDARY_VIOLATION);
        }
        if run.start != pointer || run.end != layout.round_down(run.end) {
            return refuse(Asc::UNALIGNED_WRITE_COMMAND);
        }
        self.check_resources(&zone).map(|()| Some(zone))
    }
}

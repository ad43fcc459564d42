// SPDX-License-Identifier: GPL-2.0

//! The array's blocks where they lie on its members, reached with no link.

use core::ops::Range;

use super::Array;
use crate::model::invariant;
use crate::model::platform::Platform;
use crate::model::scsi::sense::Sense;
use crate::model::store::medium::Medium;
use crate::model::unit::disk::Disk;
use crate::model::unit::sbc::{Batch, BlockSize, Extent, Failure, Geometry};

impl<P: Platform> Array<P> {
    fn member(&self, member: usize) -> Result<&Disk<P>, Sense> {
        self.members.disks.get(member).ok_or_else(|| {
            invariant::broken("a block lies on a member that the array lacks");
            Sense::INTERNAL_TARGET_FAILURE
        })
    }

    /// Gives each member its blocks of `batch`, a strip at a time, under its own LBAs.
    fn for_each_strip(
        &self,
        batch: &mut Batch<'_>,
        handle: fn(&Disk<P>, &mut Batch<'_>) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let mut done = 0;
        while done < batch.count() {
            let lba = batch.lbas().start + done as u64;
            let blocks = (batch.count() - done).min(self.stripes.rest_of_strip(lba) as usize);
            let place = self.stripes.locate(lba);
            let disk = self.member(place.member);
            let disk = disk.map_err(|sense| Failure::new(lba, sense))?;
            let strip = &mut batch.part(done..done + blocks).moved_to(place.lba);
            handle(disk, strip).map_err(|failure| Failure {
                lba: lba + failure.lba.saturating_sub(place.lba),
                ..failure
            })?;
            done += blocks;
        }
        Ok(())
    }
}

impl<P: Platform> Medium for Array<P> {
    fn geometry(&self) -> Result<Geometry, Sense> {
        self.drive.steady_geometry()
    }

    fn load(&self, batch: &mut Batch<'_>) -> Result<(), Failure> {
        self.for_each_strip(batch, Medium::load)
    }

    fn store(&self, batch: &mut Batch<'_>) -> Result<(), Failure> {
        self.for_each_strip(batch, Medium::store)
    }

    fn unmap(&self, size: BlockSize, run: Range<u64>) -> Result<(), Failure> {
        let mut disks = self.members.disks.iter().enumerate();
        disks
            .try_for_each(|(member, disk)| disk.unmap(size, self.stripes.share(member, &run)))
            .map_err(|failure| Failure::new(run.start, failure.sense))
    }

    fn extent(&self, size: BlockSize, run: Range<u64>) -> Result<Extent, Sense> {
        self.stripes.extent(run, |member, share| {
            self.member(member)?.extent(size, share)
        })
    }

    fn sync(&self) -> Result<(), Sense> {
        self.members.disks.iter().try_for_each(Medium::sync)
    }

    fn is_file(&self) -> bool {
        self.members.disks.iter().any(Medium::is_file)
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A unit's blocks as its write cache and its recording see them.

use core::ops::Range;

use crate::model::scsi::sense::Sense;
use crate::model::unit::sbc::{Batch, BlockSize, Extent, Failure, Geometry};
use crate::model::unit::zbc::Zone;

/// Reaches blocks by the host's LBAs, with no link, rule or check on the way.
/// Its methods mean what those of [`crate::model::unit::sbc::Backend`] do.
pub trait Medium {
    /// Fails while the medium is being formatted.
    fn geometry(&self) -> Result<Geometry, Sense>;
    fn load(&self, batch: &mut Batch<'_>) -> Result<(), Failure>;
    fn store(&self, batch: &mut Batch<'_>) -> Result<(), Failure>;
    fn unmap(&self, size: BlockSize, run: Range<u64>) -> Result<(), Failure>;
    fn extent(&self, size: BlockSize, run: Range<u64>) -> Result<Extent, Sense>;

    /// Makes what has been stored outlast the machine, if it can.
    fn sync(&self) -> Result<(), Sense> {
        Ok(())
    }

    /// Makes the pointer of `zone` outlast the machine from the next [`Self::sync`] on, if it can.
    fn save_write_pointer(&self, _size: BlockSize, _zone: &Zone, _lba: u64) {}

    /// Whether it lies in a user's files.
    fn is_file(&self) -> bool {
        false
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A zoned disk's `report_zones`. The block layer emulates zone append, as it does for sd.

use super::{
    limits::SECTOR_SHIFT,
    own_command::{CommandError, CommandQueue},
};
use crate::sys::c;
use core::ops::Range;
use kernel::{
    bindings::{self, gendisk},
    error::to_result,
    prelude::*,
};

/// Without `CONFIG_BLK_DEV_ZONED`, no disk may have zones.
pub(crate) const HAS_ZONED_DISKS: bool = cfg!(CONFIG_BLK_DEV_ZONED);

/// Its type and its condition have the numbers of ZBC, as they do in Linux.
pub(crate) struct ReportedZone {
    pub(crate) zone_type: u8,
    pub(crate) condition: u8,
    /// The logical blocks that can be written.
    pub(crate) blocks: Range<u64>,
    /// `None` for a zone that is full or conventional.
    pub(crate) write_pointer: Option<u64>,
}

/// It gets no reference to the driver, which may be gone while its disk is still open.
pub(crate) trait ZoneDriver {
    /// Visits some of the `most` zones from the one that starts at `lba` on. An error of `visit`
    /// ends the report, and comes back as [`CommandError::NotSent`].
    fn report_zones(
        queue: &CommandQueue<'_>,
        lba: u64,
        most: u32,
        visit: &mut dyn FnMut(ReportedZone) -> Result,
    ) -> Result<(), CommandError>;
}

/// # Safety
///
/// Only the block layer calls this, in a task that may sleep, for a zoned `GenDisk` that it holds.
pub(super) unsafe extern "C" fn report_zones<D: ZoneDriver>(
    disk: *mut gendisk,
    sector: bindings::sector_t,
    most: c_uint,
    args: *mut bindings::blk_report_zones_args,
) -> c_int {
    // SAFETY: The disk holds its queue and its whole device. Their sizes do not change.
    let (queue, sectors, zone_sectors, block_bytes) = unsafe {
        let (device, limits) = ((*disk).part0, &raw const (*(*disk).queue).limits);
        (
            CommandQueue::of(device),
            (*device).bd_nr_sectors,
            u64::from((*limits).chunk_sectors),
            (*limits).logical_block_size,
        )
    };
    let shift = block_bytes.trailing_zeros().saturating_sub(SECTOR_SHIFT);
    let (mut next, mut reported) = (sector & !zone_sectors.wrapping_sub(1), 0);
    while reported < most && next < sectors {
        let before = reported;
        let result = D::report_zones(&queue, next >> shift, most - reported, &mut |zone| {
            let start = zone.blocks.start << shift;
            // The link can be told to check nothing, and so to garble a report.
            if start != next || start >= sectors {
                return Err(EIO);
            }
            let len = zone_sectors.min(sectors - start);
            let mut zone = bindings::blk_zone {
                start,
                len,
                capacity: (zone.blocks.end - zone.blocks.start) << shift,
                wp: zone.write_pointer.map_or(start + len, |lba| lba << shift),
                type_: zone.zone_type,
                cond: zone.condition,
                ..pin_init::zeroed()
            };
            // SAFETY: `disk` and `args` are those of our caller.
            to_result(unsafe { c::vsas_disk_report_zone(disk, &mut zone, reported, args) })?;
            (next, reported) = (start + len, reported + 1);
            Ok(())
        });
        match result {
            Ok(()) if reported > before => {}
            Err(CommandError::NotSent(error)) => return error.to_errno(),
            _ => return EIO.to_errno(),
        }
    }
    reported as c_int
}

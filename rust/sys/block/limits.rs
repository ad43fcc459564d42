// SPDX-License-Identifier: GPL-2.0

//! A disk's size, queue limits and integrity profile.

use crate::sys::{c, integrity::Guard, MAX_SEGMENTS, MAX_TRANSFER_SECTORS};
use kernel::bindings;

pub(super) const SECTOR_SHIFT: u32 = 9;
pub(super) const TUPLE_BYTES: u8 = 8;
/// Buffers are aligned to four bytes, as on a SCSI host.
const DMA_ALIGNMENT_MASK: u32 = 3;

/// A disk's integrity profile.
pub(crate) struct Profile {
    pub(crate) guard: Guard,
    pub(crate) reference_tag: bool,
    /// Whether the tuples reach the medium.
    pub(crate) device_capable: bool,
    /// The bytes of each tuple that the application owns.
    pub(crate) tag_bytes: u8,
}

pub(crate) struct ZoneLimits {
    pub(crate) size_mb: u32,
    /// Zero sets no limit.
    pub(crate) max_open: u32,
}

pub(crate) struct Config {
    pub(crate) queues: u32,
    pub(crate) poll_queues: u32,
    pub(crate) blocks: u64,
    pub(crate) is_read_only: bool,
    pub(crate) is_removable: bool,
    pub(crate) block_bytes: u32,
    pub(crate) physical_block_bytes: u32,
    /// Where the first whole physical block begins.
    pub(crate) alignment_bytes: u32,
    /// Zero names no length.
    pub(crate) optimal_bytes: u32,
    /// Zero for no atomic writes.
    pub(crate) max_atomic_bytes: u32,
    pub(crate) min_atomic_bytes: u32,
    /// The least length of a transfer that is not slow.
    pub(crate) granularity_bytes: u32,
    /// Whether writing zeros can unmap.
    pub(crate) zeroes_unmap: bool,
    pub(crate) max_discard_blocks: u32,
    pub(crate) discard_granularity_bytes: u32,
    pub(crate) max_write_zeroes_bytes: u32,
    pub(crate) profile: Option<Profile>,
    pub(crate) zones: Option<ZoneLimits>,
}

impl Config {
    pub(super) fn limits(&self) -> bindings::queue_limits {
        let mut limits = bindings::queue_limits {
            features: c::VSAS_BLK_FEAT_CACHE_AND_FUA,
            logical_block_size: self.block_bytes,
            physical_block_size: self.physical_block_bytes,
            alignment_offset: self.alignment_bytes,
            discard_alignment: self.alignment_bytes,
            io_min: self.granularity_bytes,
            io_opt: self.optimal_bytes,
            max_hw_sectors: MAX_TRANSFER_SECTORS,
            max_segments: MAX_SEGMENTS,
            dma_alignment: DMA_ALIGNMENT_MASK,
            max_segment_size: u32::MAX,
            max_hw_discard_sectors: self
                .max_discard_blocks
                .saturating_mul(self.block_bytes >> SECTOR_SHIFT),
            discard_granularity: self.discard_granularity_bytes,
            max_write_zeroes_sectors: self.max_write_zeroes_bytes >> SECTOR_SHIFT,
            ..Default::default()
        };
        if self.zeroes_unmap {
            limits.max_hw_wzeroes_unmap_sectors = limits.max_write_zeroes_sectors;
        }
        if let Some(shift) = self.max_atomic_bytes.checked_ilog2() {
            limits.features |= c::VSAS_BLK_FEAT_ATOMIC_WRITES;
            limits.atomic_write_hw_max = self.max_atomic_bytes;
            limits.atomic_write_hw_unit_min = self.min_atomic_bytes;
            limits.atomic_write_hw_unit_max = 1 << shift;
        }
        if let Some(zones) = &self.zones {
            limits.features |= c::VSAS_BLK_FEAT_ZONED;
            limits.chunk_sectors = zones.size_mb << (20 - SECTOR_SHIFT);
            limits.max_open_zones = zones.max_open;
            limits.zone_write_granularity = self.physical_block_bytes;
        }
        if let Some(profile) = &self.profile {
            let flag = |on, flag| if on { flag as u8 } else { 0 };
            limits.max_integrity_segments = MAX_SEGMENTS;
            limits.integrity = bindings::blk_integrity {
                flags: flag(profile.reference_tag, c::BLK_INTEGRITY_REF_TAG)
                    | flag(profile.device_capable, c::BLK_INTEGRITY_DEVICE_CAPABLE),
                csum_type: match profile.guard {
                    Guard::Crc => bindings::blk_integrity_checksum_BLK_INTEGRITY_CSUM_CRC,
                    Guard::Ip => bindings::blk_integrity_checksum_BLK_INTEGRITY_CSUM_IP,
                },
                metadata_size: TUPLE_BYTES,
                pi_tuple_size: TUPLE_BYTES,
                tag_size: profile.tag_bytes,
                ..Default::default()
            };
        }
        limits
    }
}

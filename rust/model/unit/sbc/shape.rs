// SPDX-License-Identifier: GPL-2.0

//! The attributes of a disk's shape, as its commands see them.

use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::{BlockSize, MAX_TRANSFER_BYTES};
use crate::model::platform::PAGE_SIZE;
use crate::model::scsi::bit_field::BitField;
use crate::model::settings::{
    DeviceSettings, LimitSettings, Provisioning, ShapeSettings, UnmapMethods,
};

/// The most that one WRITE SAME covers, unless `write_same_blocks` says otherwise.
const WRITE_SAME_BYTES: u64 = 16 << 20;

/// Lengths are in logical blocks of the present format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub physical_blocks: u32,
    pub lowest_aligned: u32,
    pub optimal_blocks: u32,
    pub optimal_granularity: u32,
    pub write_same_blocks: u32,
    pub atomic_blocks: u32,
    pub atomic_granularity: u32,
    pub atomic_alignment: u32,
    pub streams: u8,
    /// The most that one UNMAP covers, if there is a limit.
    pub unmap_blocks: Option<u32>,
    pub unmap_granularity: u32,
    pub is_thin: bool,
    /// With full provisioning there are none, and no zeros.
    pub unmap_commands: UnmapMethods,
    pub unmap_zeroes: bool,
    pub is_removable: bool,
    /// Such a disk is fully provisioned.
    pub is_zoned: bool,
}

impl Shape {
    fn new(settings: &ShapeSettings, is_zoned: bool, size: BlockSize) -> Self {
        let blocks_in = |bytes| (size.blocks_in(bytes) as u32).max(1);
        let physical_blocks = blocks_in(settings.physical_block_size.into());
        let is_thin = settings.provisioning == Provisioning::Thin && !is_zoned;
        let limits = &settings.limits;
        let chosen = |blocks: u32| (blocks > 0).then_some(blocks);
        Self {
            physical_blocks,
            // A format can make the blocks larger.
            lowest_aligned: u32::from(settings.lowest_aligned) & (physical_blocks - 1),
            optimal_blocks: blocks_in(MAX_TRANSFER_BYTES).min(settings.optimal_blocks.into()),
            atomic_blocks: settings.atomic_blocks.into(),
            optimal_granularity: physical_blocks.max(limits.optimal_granularity.into()),
            write_same_blocks: chosen(limits.write_same_blocks)
                .unwrap_or(blocks_in(WRITE_SAME_BYTES)),
            atomic_granularity: limits.atomic_granularity.into(),
            atomic_alignment: limits.atomic_alignment.into(),
            streams: limits.streams,
            unmap_blocks: chosen(limits.unmap_blocks),
            unmap_granularity: chosen(limits.unmap_granularity.into())
                .unwrap_or(blocks_in(PAGE_SIZE as u64).max(physical_blocks)),
            is_thin,
            unmap_commands: match is_thin {
                true => settings.unmap_commands,
                false => UnmapMethods::NONE,
            },
            unmap_zeroes: is_thin && settings.unmap_zeroes,
            is_removable: settings.removable,
            is_zoned,
        }
    }
}

/// The settings in words that a command reads without a lock. They change only while the power is off.
#[derive(Default)]
pub(super) struct SharedShape([AtomicU64; WORDS]);

const WORDS: usize = 3;

const PHYSICAL_SHIFT: BitField = BitField::byte(0);
const LOWEST_ALIGNED: BitField = BitField::bytes(1..3);
const OPTIMAL_BLOCKS: BitField = BitField::bytes(3..5);
const ATOMIC_BLOCKS: BitField = BitField::bytes(5..7);
const UNMAP_COMMANDS: BitField = BitField::bits(7, 2, 0);
const UNMAP_ZEROES: BitField = BitField::bit(7, 3);
const IS_FULL: BitField = BitField::bit(7, 4);
const REMOVABLE: BitField = BitField::bit(7, 5);
const IS_ZONED: BitField = BitField::bit(7, 6);
const WRITE_SAME_BLOCKS: BitField = BitField::bytes(8..11);
const STREAMS: BitField = BitField::byte(11);
const UNMAP_BLOCKS: BitField = BitField::bytes(12..16);
const UNMAP_GRANULARITY: BitField = BitField::bytes(16..18);
const OPTIMAL_GRANULARITY: BitField = BitField::bytes(18..20);
const ATOMIC_GRANULARITY: BitField = BitField::bytes(20..22);
const ATOMIC_ALIGNMENT: BitField = BitField::bytes(22..24);

impl SharedShape {
    pub(super) fn set(&self, device: &DeviceSettings) {
        let settings = &device.shape;
        let mut words = [[0; 8]; WORDS];
        let packed = words.as_flattened_mut();
        PHYSICAL_SHIFT.put(packed, settings.physical_block_size.trailing_zeros());
        LOWEST_ALIGNED.put(packed, settings.lowest_aligned);
        OPTIMAL_BLOCKS.put(packed, settings.optimal_blocks);
        ATOMIC_BLOCKS.put(packed, settings.atomic_blocks);
        UNMAP_COMMANDS.put(packed, settings.unmap_commands.0);
        UNMAP_ZEROES.put(packed, settings.unmap_zeroes);
        IS_FULL.put(packed, settings.provisioning == Provisioning::Full);
        REMOVABLE.put(packed, settings.removable);
        IS_ZONED.put(packed, device.zones.is_zoned());
        let limits = &settings.limits;
        WRITE_SAME_BLOCKS.put(packed, limits.write_same_blocks);
        STREAMS.put(packed, limits.streams);
        UNMAP_BLOCKS.put(packed, limits.unmap_blocks);
        UNMAP_GRANULARITY.put(packed, limits.unmap_granularity);
        OPTIMAL_GRANULARITY.put(packed, limits.optimal_granularity);
        ATOMIC_GRANULARITY.put(packed, limits.atomic_granularity);
        ATOMIC_ALIGNMENT.put(packed, limits.atomic_alignment);
        for (shared, word) in self.0.iter().zip(words) {
            shared.store(u64::from_be_bytes(word), Relaxed);
        }
    }

    pub(super) fn get(&self, size: BlockSize) -> Shape {
        let words = self.0.each_ref().map(|it| it.load(Relaxed).to_be_bytes());
        let packed = words.as_flattened();
        let settings = ShapeSettings {
            physical_block_size: 1u32.wrapping_shl(PHYSICAL_SHIFT.get(packed) as u32),
            lowest_aligned: LOWEST_ALIGNED.get(packed) as u16,
            optimal_blocks: OPTIMAL_BLOCKS.get(packed) as u16,
            atomic_blocks: ATOMIC_BLOCKS.get(packed) as u16,
            limits: LimitSettings {
                write_same_blocks: WRITE_SAME_BLOCKS.get(packed) as u32,
                unmap_blocks: UNMAP_BLOCKS.get(packed) as u32,
                unmap_granularity: UNMAP_GRANULARITY.get(packed) as u16,
                optimal_granularity: OPTIMAL_GRANULARITY.get(packed) as u16,
                atomic_granularity: ATOMIC_GRANULARITY.get(packed) as u16,
                atomic_alignment: ATOMIC_ALIGNMENT.get(packed) as u16,
                streams: STREAMS.get(packed) as u8,
            },
            provisioning: match IS_FULL.is_set(packed) {
                true => Provisioning::Full,
                false => Provisioning::Thin,
            },
            unmap_commands: UnmapMethods(UNMAP_COMMANDS.get(packed) as u8),
            unmap_zeroes: UNMAP_ZEROES.is_set(packed),
            removable: REMOVABLE.is_set(packed),
            ..ShapeSettings::default()
        };
        Shape::new(&settings, IS_ZONED.is_set(packed), size)
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The attributes of a disk's shape, as its commands see them.

use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::{BlockSize, MAX_TRANSFER_BYTES};
use crate::model::platform::PAGE_SIZE;
use crate::model::scsi::bit_field::BitField;
use crate::model::settings::{DeviceSettings, Provisioning, ShapeSettings, UnmapMethods};

/// Lengths are in logical blocks of the present format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub physical_blocks: u32,
    pub lowest_aligned: u32,
    pub optimal_blocks: u32,
    pub atomic_blocks: u32,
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
        Self {
            physical_blocks,
            // A format can make the blocks larger.
            lowest_aligned: u32::from(settings.lowest_aligned) & (physical_blocks - 1),
            optimal_blocks: blocks_in(MAX_TRANSFER_BYTES).min(settings.optimal_blocks.into()),
            atomic_blocks: settings.atomic_blocks.into(),
            unmap_granularity: blocks_in(PAGE_SIZE as u64).max(physical_blocks),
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

/// The settings in one word, which a command reads without a lock.
#[derive(Default)]
pub(super) struct SharedShape(AtomicU64);

const PHYSICAL_SHIFT: BitField = BitField::byte(0);
const LOWEST_ALIGNED: BitField = BitField::bytes(1..3);
const OPTIMAL_BLOCKS: BitField = BitField::bytes(3..5);
const ATOMIC_BLOCKS: BitField = BitField::bytes(5..7);
const UNMAP_COMMANDS: BitField = BitField::bits(7, 2, 0);
const UNMAP_ZEROES: BitField = BitField::bit(7, 3);
const IS_FULL: BitField = BitField::bit(7, 4);
const REMOVABLE: BitField = BitField::bit(7, 5);
const IS_ZONED: BitField = BitField::bit(7, 6);

impl SharedShape {
    pub(super) fn set(&self, device: &DeviceSettings) {
        let (word, settings) = (&mut [0; 8], &device.shape);
        PHYSICAL_SHIFT.put(word, settings.physical_block_size.trailing_zeros());
        LOWEST_ALIGNED.put(word, settings.lowest_aligned);
        OPTIMAL_BLOCKS.put(word, settings.optimal_blocks);
        ATOMIC_BLOCKS.put(word, settings.atomic_blocks);
        UNMAP_COMMANDS.put(word, settings.unmap_commands.0);
        UNMAP_ZEROES.put(word, settings.unmap_zeroes);
        IS_FULL.put(word, settings.provisioning == Provisioning::Full);
        REMOVABLE.put(word, settings.removable);
        IS_ZONED.put(word, device.zones.is_zoned());
        self.0.store(u64::from_be_bytes(*word), Relaxed);
    }

    pub(super) fn get(&self, size: BlockSize) -> Shape {
        let word = &self.0.load(Relaxed).to_be_bytes();
        let settings = ShapeSettings {
            physical_block_size: 1u32.wrapping_shl(PHYSICAL_SHIFT.get(word) as u32),
            lowest_aligned: LOWEST_ALIGNED.get(word) as u16,
            optimal_blocks: OPTIMAL_BLOCKS.get(word) as u16,
            atomic_blocks: ATOMIC_BLOCKS.get(word) as u16,
            provisioning: match IS_FULL.is_set(word) {
                true => Provisioning::Full,
                false => Provisioning::Thin,
            },
            unmap_commands: UnmapMethods(UNMAP_COMMANDS.get(word) as u8),
            unmap_zeroes: UNMAP_ZEROES.is_set(word),
            removable: REMOVABLE.is_set(word),
            ..ShapeSettings::default()
        };
        Shape::new(&settings, IS_ZONED.is_set(word), size)
    }
}

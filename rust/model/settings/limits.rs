// SPDX-License-Identifier: GPL-2.0

//! The attributes behind the two Block Limits pages, besides the lengths in the shape.

use core::fmt;

use super::{DeviceAttribute, MAX_ATOMIC_BLOCKS};
use crate::model::invariant;
use crate::model::text::{number, Accepts};

/// sd sends no longer WRITE SAME.
const MAX_WRITE_SAME_BLOCKS: u32 = (1 << 23) - 1;
/// Linux has five hints of data's lifetime, and asks for at least two streams.
const STREAMS: core::ops::RangeInclusive<u64> = 2..=5;

/// Lengths are in logical blocks. In the first four, zero leaves the choice to the drive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LimitSettings {
    pub write_same_blocks: u32,
    pub unmap_blocks: u32,
    pub unmap_granularity: u16,
    pub optimal_granularity: u16,
    pub atomic_granularity: u16,
    pub atomic_alignment: u16,
    pub streams: u8,
}

impl Default for LimitSettings {
    fn default() -> Self {
        Self {
            write_same_blocks: 0,
            unmap_blocks: 0,
            unmap_granularity: 0,
            optimal_granularity: 0,
            atomic_granularity: 1,
            atomic_alignment: 1,
            streams: 0,
        }
    }
}

fn atomic_unit(word: &str) -> Result<u16, Accepts> {
    let blocks = number(word).and_then(|it| u16::try_from(it).ok());
    blocks
        .filter(|it| it.is_power_of_two() && *it <= MAX_ATOMIC_BLOCKS)
        .ok_or(Accepts::Described("a power of two from 1 to 1024"))
}

impl LimitSettings {
    pub(super) fn set(&mut self, attribute: DeviceAttribute, word: &str) -> Result<(), Accepts> {
        use DeviceAttribute as A;
        let up_to = |most: u32| Accepts::number(word, 0, most.into()).map(|it| it as u32);
        match attribute {
            A::WriteSameBlocks => self.write_same_blocks = up_to(MAX_WRITE_SAME_BLOCKS)?,
            A::UnmapBlocks => self.unmap_blocks = up_to(u32::MAX)?,
            A::UnmapGranularity => self.unmap_granularity = up_to(u16::MAX.into())? as u16,
            A::OptimalGranularity => self.optimal_granularity = up_to(u16::MAX.into())? as u16,
            A::AtomicGranularity => self.atomic_granularity = atomic_unit(word)?,
            A::AtomicAlignment => self.atomic_alignment = atomic_unit(word)?,
            A::Streams => {
                let streams = number(word).filter(|it| *it == 0 || STREAMS.contains(it));
                self.streams = streams.ok_or(Accepts::Described("0, or 2 to 5"))? as u8;
            }
            _ => invariant::broken("an attribute was taken for a limit"),
        }
        Ok(())
    }

    pub(super) fn show(&self, attribute: DeviceAttribute, out: &mut dyn fmt::Write) -> fmt::Result {
        use DeviceAttribute as A;
        let value: u32 = match attribute {
            A::WriteSameBlocks => self.write_same_blocks,
            A::UnmapBlocks => self.unmap_blocks,
            A::UnmapGranularity => self.unmap_granularity.into(),
            A::OptimalGranularity => self.optimal_granularity.into(),
            A::AtomicGranularity => self.atomic_granularity.into(),
            A::AtomicAlignment => self.atomic_alignment.into(),
            A::Streams => self.streams.into(),
            _ => {
                invariant::broken("an attribute was taken for a limit");
                0
            }
        };
        writeln!(out, "{value}")
    }
}

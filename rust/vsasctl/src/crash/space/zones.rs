// SPDX-License-Identifier: GPL-2.0

//! A sequential zone keeps a prefix of its dirty blocks, in whole physical blocks.

use std::collections::BTreeMap;

use super::{Loss, Space};
use crate::crash::history::{Cut, ZoneId};
use crate::crash::ranges::{self, Blocks};

/// The dirty blocks of one zone.
pub struct DirtyZone {
    writes: Vec<usize>,
    blocks: Blocks,
    granularity: u64,
}

impl DirtyZone {
    /// How many prefixes it can be left with.
    pub fn choices(&self) -> u64 {
        1 + (self.blocks.end - self.blocks.start).div_ceil(self.granularity)
    }

    /// `choice` is the number of physical blocks that are lost.
    pub fn losses(&self, choice: u64) -> impl Iterator<Item = Loss> + '_ {
        let kept = (self.choices() - 1 - choice) * self.granularity;
        self.writes.iter().map(move |&write| Loss {
            write,
            blocks: ranges::single(self.blocks.start + kept..self.blocks.end),
        })
    }
}

impl Space {
    pub fn dirty_zones(&self, cut: Cut) -> Vec<DirtyZone> {
        let mut zones = BTreeMap::<ZoneId, DirtyZone>::new();
        for write in self.dirty_writes(cut) {
            let Some(id) = self.history.zone_of(write) else {
                continue;
            };
            for blocks in self.dirty_blocks(write, cut) {
                let zone = zones.entry(id).or_insert(DirtyZone {
                    writes: Vec::new(),
                    blocks: blocks.start / id.granularity * id.granularity..blocks.end,
                    granularity: id.granularity,
                });
                zone.writes.push(write);
                zone.blocks.end = zone.blocks.end.max(blocks.end);
            }
        }
        zones.into_values().collect()
    }

    /// Adds to `lost` all that is dirty in a zone from the first physical block on that has a loss.
    pub(super) fn lose_ends_of_zones(&self, cut: Cut, lost: &mut BTreeMap<usize, Vec<Blocks>>) {
        let mut pointers = BTreeMap::<ZoneId, u64>::new();
        for (&write, blocks) in lost.iter() {
            if let Some((zone, first)) = self.history.zone_of(write).zip(blocks.first()) {
                let pointer = pointers.entry(zone).or_insert(u64::MAX);
                *pointer = (first.start / zone.granularity * zone.granularity).min(*pointer);
            }
        }
        if pointers.is_empty() {
            return;
        }
        for write in self.dirty_writes(cut) {
            let zone = self.history.zone_of(write);
            if let Some(&pointer) = zone.and_then(|zone| pointers.get(&zone)) {
                let above = ranges::single(pointer..u64::MAX);
                let dirty = self.dirty_blocks(write, cut);
                lost.insert(write, ranges::intersection(&dirty, &above));
            }
        }
    }
}

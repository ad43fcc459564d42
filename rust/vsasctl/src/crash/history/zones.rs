// SPDX-License-Identifier: GPL-2.0

//! Follows the write pointers through a listing, so that a history has only what zones allow.

use std::collections::BTreeMap;

use anyhow::{ensure, Context, Result};
use vsas_model::store::recording::ZoneChange;
use vsas_model::unit::zbc::{Zone, ZoneLayout};

use super::Write;
use crate::crash::ranges::Blocks;

pub struct Pointers {
    layout: Option<ZoneLayout>,
    /// By the start of each zone that has been written.
    pointers: BTreeMap<u64, u64>,
}

impl Pointers {
    pub fn new(layout: Option<ZoneLayout>) -> Self {
        let pointers = BTreeMap::new();
        Self { layout, pointers }
    }

    fn zone_of(&self, blocks: &Blocks) -> Result<Zone> {
        let layout = self.layout.context("the device has no zones")?;
        let zone = layout.sequential_zone_at(blocks.start);
        let zone = zone.filter(|zone| blocks.end <= zone.blocks.end);
        zone.context("it does not lie in one sequential zone")
    }

    /// `written` is what a zone held at the start.
    pub fn start_with(&mut self, written: &Blocks) -> Result<()> {
        let zone = self.zone_of(written)?;
        ensure!(zone.blocks.start == written.start, "no zone starts there");
        let is_next = self.pointers.range(written.start..).next().is_none();
        ensure!(is_next, "it is out of order");
        self.pointers.insert(written.start, written.end);
        Ok(())
    }

    pub fn follow(&mut self, write: &Write) -> Result<()> {
        let Blocks { start, end } = write.blocks;
        let is_conventional = (self.layout).is_none_or(|it| end <= it.first_sequential_lba());
        if is_conventional && write.zone_change.is_none() {
            return Ok(());
        }
        let zone = self.zone_of(&write.blocks)?.blocks;
        let pointer = self.pointers.entry(zone.start).or_insert(zone.start);
        let (fits, next) = match write.zone_change {
            Some(ZoneChange::Reset) => ((start..=end).contains(pointer), start),
            Some(ZoneChange::Finish) => (start == *pointer && end == zone.end, end),
            None => (
                start == *pointer && !write.is_unmap && !write.is_atomic,
                end,
            ),
        };
        ensure!(
            fits,
            "its zone does not allow it at write pointer {pointer}"
        );
        *pointer = next;
        Ok(())
    }
}

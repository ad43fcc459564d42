// SPDX-License-Identifier: GPL-2.0

//! The controller's drive-side interface, where `at=backend` faults strike. It checks nothing.

use crate::model::fault::rule::Site;
use crate::model::fault::Injector;
use crate::model::host::hba::HostBuffer;
use crate::model::link::layout::BlockLayout;
use crate::model::link::{Client, Direction, Transfer};
use crate::model::platform::Platform;
use crate::model::scsi::sense::Sense;

/// Lets the rules for `site` damage `bytes`, which start with the host's block `first`.
#[inline]
pub(super) fn flip_blocks<P: Platform>(
    faults: &Injector<'_, P>,
    site: Site,
    layout: BlockLayout,
    first: u64,
    bytes: &mut [u8],
) {
    if !faults.flips_at(site) {
        return;
    }
    for ((data, tuple), index) in layout.blocks(0, bytes) {
        faults.flip(site, first + index as u64, data, tuple);
    }
}

/// The blocks of a transfer, as the rules know them.
pub(super) struct Exposure<'a, P: Platform> {
    pub(super) faults: &'a Injector<'a, P>,
    pub(super) layout: BlockLayout,
    pub(super) host_lba: u64,
}

/// Moves the data of one member command from or to the controller's memory.
pub(super) struct DriveSideInterface<'a, P: Platform> {
    direction: Direction,
    memory: &'a mut [u8],
    exposure: Option<Exposure<'a, P>>,
}

impl<'a, P: Platform> DriveSideInterface<'a, P> {
    /// Without an `exposure`, no rule touches the data.
    #[inline]
    pub(super) fn new(
        direction: Direction,
        memory: &'a mut [u8],
        exposure: Option<Exposure<'a, P>>,
    ) -> Self {
        Self {
            direction,
            memory,
            exposure,
        }
    }

    #[inline]
    fn pass(&self, offset: usize, bytes: &mut [u8]) {
        if let Some(Exposure {
            faults,
            layout,
            host_lba,
        }) = self.exposure
        {
            let lba = host_lba + layout.blocks_in(offset) as u64;
            flip_blocks(faults, Site::Backend, layout, lba, bytes);
        }
    }
}

impl<P: Platform> Client for DriveSideInterface<'_, P> {
    fn direction(&self) -> Direction {
        self.direction
    }

    fn transfer(&self) -> Transfer {
        let exposure = self.exposure.as_ref();
        Transfer {
            length: self.memory.len(),
            granule: exposure.map_or(1, |exposure| exposure.layout.stride()),
        }
    }

    fn fetch(&mut self, offset: usize, burst: &mut [u8]) -> Result<(), Sense> {
        self.memory.copy_out(offset, burst);
        self.pass(offset, burst);
        Ok(())
    }

    fn deliver(&mut self, offset: usize, data: &mut [u8]) {
        self.pass(offset, data);
        self.memory.copy_in(offset, data);
    }
}

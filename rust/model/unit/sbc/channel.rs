// SPDX-License-Identifier: GPL-2.0

//! The way between the drive's checks and its back end, where `at=target` faults strike.

use core::ops::Range;

use super::caching::Cached;
use super::marks::{Marks, MARKED_BAD};
use super::{Backend, Batch, BlockSize, Failure, Geometry};
use crate::model::env::Env;
use crate::model::fault::rule::{MediumOp, Site};
use crate::model::fault::BlockFault;
use crate::model::platform::Platform;
use crate::model::scsi::pi::{PiType, TUPLE_SIZE};
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::unit::Format;

pub(super) const READ_ERROR: Sense =
    Sense::new(SenseKey::MEDIUM_ERROR, Asc::UNRECOVERED_READ_ERROR);
const WRITE_ERROR: Sense = Sense::new(SenseKey::MEDIUM_ERROR, Asc::WRITE_ERROR);

pub(super) struct Channel<'a, P: Platform, B> {
    pub(super) backend: Cached<'a, P, B>,
    pub(super) env: &'a Env<'a, P>,
    /// Room for one block, so that damage on the way down leaves the original alone.
    pub(super) spare: &'a mut P::Vec<u8>,
    pub(super) marks: &'a Marks,
}

impl<P: Platform, B: Backend> Channel<'_, P, B> {
    #[inline]
    fn is_faulty(&self) -> bool {
        self.env.faults.flips_at(Site::Target)
            || self.env.faults.has_block_rules()
            || !self.marks.is_empty()
    }

    #[inline]
    pub(super) fn load(
        &mut self,
        geometry: &Geometry,
        batch: &mut Batch<'_>,
    ) -> Result<(), Failure> {
        if self.is_faulty() {
            return one_by_one(batch, |block| self.load_faulty(geometry, block));
        }
        self.backend.load(batch)
    }

    #[inline]
    pub(super) fn store(
        &mut self,
        geometry: &Geometry,
        batch: &mut Batch<'_>,
    ) -> Result<(), Failure> {
        if self.is_faulty() {
            return one_by_one(batch, |block| self.store_faulty(geometry, block));
        }
        self.backend.store(batch)
    }

    /// To a mark, and to a rule with `until=rewrite`, unmapping a block rewrites it.
    pub(super) fn unmap(&mut self, size: BlockSize, run: Range<u64>) -> Result<(), Failure> {
        self.backend.unmap(size, run.clone())?;
        self.heal(run);
        Ok(())
    }

    pub(super) fn heal(&self, run: Range<u64>) {
        self.env.faults.heal(run.clone());
        self.marks.remove(run);
    }

    pub(super) fn format(&mut self, format: Format) -> Result<(), Sense> {
        self.backend.format(format)?;
        self.heal(0..u64::MAX);
        Ok(())
    }

    fn load_faulty(&mut self, geometry: &Geometry, mut block: Batch<'_>) -> Result<(), Failure> {
        let lba = block.lbas().start;
        let from = match self.env.faults.block_fault(MediumOp::Read, lba) {
            None => lba,
            Some(BlockFault::Misdirected(from)) if from < geometry.blocks() => from,
            Some(_) => return Err(Failure::new(lba, READ_ERROR)),
        };
        if self.marks.first_in(from..from + 1).is_some() {
            return Err(Failure::new(lba, MARKED_BAD));
        }
        self.backend.load(&mut block.part(0..1).moved_to(from))?;
        if self.env.faults.is_write() {
            return Ok(());
        }
        flip(self.env, geometry, &mut block)
    }

    fn store_faulty(&mut self, geometry: &Geometry, block: Batch<'_>) -> Result<(), Failure> {
        let lba = block.lbas().start;
        let fault = self.env.faults.block_fault(MediumOp::Write, lba);
        if matches!(fault, Some(BlockFault::Misdirected(_) | BlockFault::Lost)) {
            self.backend.note_misplaced_block();
        }
        let to = match fault {
            None => lba,
            Some(BlockFault::Misdirected(to)) if to < geometry.blocks() => to,
            Some(BlockFault::Misdirected(_) | BlockFault::Lost) => return Ok(()),
            Some(BlockFault::MediumError) => return Err(Failure::new(lba, WRITE_ERROR)),
        };
        let size = geometry.block_size;
        let mut tuple = [[0; TUPLE_SIZE]];
        block.copy_to(self.spare, &mut tuple);
        let mut copy = Batch::new(lba, size, size.bytes(), self.spare, &mut tuple);
        flip(self.env, geometry, &mut copy)?;
        self.backend.store(&mut copy.moved_to(to))?;
        self.marks.remove(to..to + 1);
        Ok(())
    }
}

/// A failure is laid on the block that was asked for, wherever it went.
#[cold]
#[inline(never)]
fn one_by_one(
    batch: &mut Batch<'_>,
    mut handle: impl FnMut(Batch<'_>) -> Result<(), Failure>,
) -> Result<(), Failure> {
    for (index, lba) in batch.lbas().enumerate() {
        handle(batch.part(index..index + 1)).map_err(|failure| Failure { lba, ..failure })?;
    }
    Ok(())
}

fn flip<P: Platform>(
    env: &Env<'_, P>,
    geometry: &Geometry,
    batch: &mut Batch<'_>,
) -> Result<(), Failure> {
    let has_tuples = geometry.pi_type != PiType::Type0;
    batch.try_for_each(|lba, data, tuple, _| {
        env.faults
            .flip(Site::Target, lba, data, has_tuples.then_some(tuple));
        Ok(())
    })
}

// SPDX-License-Identifier: GPL-2.0

//! COMPARE AND WRITE (SBC-3) and WRITE ATOMIC (SBC-4).
//!
//! Both take all their data before they touch the medium, so that nothing on the link can stop
//! them half-way. The path sees to it that no other command runs meanwhile.

use super::accepted::{protect, AcceptedCommand};
use super::channel::READ_ERROR;
use super::{AwaitingData, Backend, Batch, BlockCommands, Shape, TupleBytes};
use crate::model::bytes::copy;
use crate::model::link::layout::BlockLayout;
use crate::model::link::Phase;
use crate::model::platform::{NoMemory, Platform, Vector};
use crate::model::scsi::block::{BlockCommand, Verb, SIXTEEN};
use crate::model::scsi::pi::TUPLE_SIZE;
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::store::boxed::Boxed;
use crate::model::unit::spc::{unexpected_data, Step};

/// All that the CDB can ask for.
pub(super) const MAX_COMPARE_AND_WRITE_BLOCKS: u8 = u8::MAX;

/// Linux sends a command again after ABORTED COMMAND.
pub(super) const INSUFFICIENT_RESOURCES: Sense = Sense::aborted(Asc::INSUFFICIENT_RESOURCES);

/// The blocks of a command, in memory of their own.
struct BlockCopy<P: Platform> {
    layout: BlockLayout,
    bytes: P::Vec<u8>,
    tuples: P::Vec<TupleBytes>,
}

impl<P: Platform> BlockCopy<P> {
    fn new(layout: BlockLayout, blocks: u32) -> Result<Self, NoMemory> {
        Ok(Self {
            layout,
            bytes: Vector::filled(layout.transfer_of(blocks as usize).length, 0)?,
            tuples: Vector::filled(blocks as usize, [0; TUPLE_SIZE])?,
        })
    }

    fn batch(&mut self, accepted: &AcceptedCommand) -> Batch<'_> {
        let (lba, size) = (accepted.command.lba, accepted.geometry.block_size);
        Batch::new(
            lba,
            size,
            self.layout.stride(),
            &mut self.bytes,
            &mut self.tuples,
        )
    }
}

pub(super) struct StagedCommand<P: Platform> {
    accepted: AcceptedCommand,
    /// What COMPARE AND WRITE expects on the medium, or what WRITE ATOMIC finds there.
    old: BlockCopy<P>,
    new: BlockCopy<P>,
    /// How many bytes have come, with no gap before them.
    received: usize,
}

impl<P: Platform> StagedCommand<P> {
    fn new(accepted: AcceptedCommand) -> Result<Self, NoMemory> {
        let copy = || BlockCopy::new(accepted.layout, accepted.command.blocks);
        Ok(Self {
            accepted,
            old: copy()?,
            new: copy()?,
            received: 0,
        })
    }

    fn compares(&self) -> bool {
        self.accepted.command.verb == Verb::CompareAndWrite
    }

    /// Where the blocks to write begin in the data-out.
    fn new_offset(&self) -> usize {
        usize::from(self.compares()) * self.old.bytes.len()
    }

    fn length(&self) -> usize {
        self.new_offset() + self.new.bytes.len()
    }

    fn take(&mut self, offset: usize, data: &[u8]) {
        let new_offset = self.new_offset();
        let (old, new) = data.split_at(new_offset.saturating_sub(offset).min(data.len()));
        copy(&mut self.old.bytes, offset, old);
        copy(&mut self.new.bytes, offset.saturating_sub(new_offset), new);
        if offset <= self.received {
            self.received = self.received.max(offset + data.len());
        }
    }
}

fn check_atomic_range(shape: &Shape, command: &BlockCommand) -> Result<(), Sense> {
    // Both are powers of two.
    let is_multiple = |number: u64, unit: u32| number.trailing_zeros() >= unit.trailing_zeros();
    if command.blocks > shape.atomic_blocks
        || !is_multiple(command.blocks.into(), shape.atomic_granularity)
    {
        return Err(SIXTEEN.blocks.invalid_in_cdb());
    }
    match is_multiple(command.lba, shape.atomic_alignment) {
        true => Ok(()),
        false => Err(SIXTEEN.lba.invalid_in_cdb()),
    }
}

impl<P: Platform, B: Backend> BlockCommands<'_, P, B> {
    #[inline(never)]
    pub(super) fn begin_indivisible(&mut self, cdb: &[u8]) -> Result<Step, Sense> {
        let step = self.begin_blocks(cdb)?;
        let (Step::Stream(_), &AwaitingData::Blocks(accepted)) = (step, &self.awaiting) else {
            return Ok(step);
        };
        if accepted.command.verb == Verb::WriteAtomic {
            check_atomic_range(&self.drive.shape(), &accepted.command)?;
        }
        let staged = StagedCommand::new(accepted).and_then(Boxed::<P, _>::new);
        let staged = staged.map_err(|NoMemory| INSUFFICIENT_RESOURCES)?;
        let transfer = accepted
            .layout
            .transfer_of(accepted.layout.blocks_in(staged.length()));
        (self.held.staged, self.awaiting) = (Some(staged), AwaitingData::Staged);
        Ok(Step::Stream(Phase::DataOut(transfer)))
    }

    #[inline(never)]
    pub(super) fn stage(&mut self, offset: usize, data: &[u8]) -> Result<(), Sense> {
        let staged = self.held.staged.as_mut().ok_or_else(unexpected_data)?;
        staged.take(offset, data);
        Ok(())
    }

    #[inline(never)]
    pub(super) fn finish_indivisible(&mut self) -> Result<(), Sense> {
        let staged = &mut *self.held.staged.take().ok_or_else(unexpected_data)?;
        // The logs count it as they do any write.
        self.awaiting = AwaitingData::Blocks(staged.accepted);
        if staged.received < staged.length() {
            return Err(Sense::aborted(Asc::DATA_PHASE_ERROR));
        }
        if staged.compares() {
            self.compare_staged(staged)?;
        }
        let (accepted, channel) = (&staged.accepted, &mut self.mover.channel);
        let is_atomic = !staged.compares();
        let (old, new) = (
            &mut staged.old.batch(accepted),
            &mut staged.new.batch(accepted),
        );
        channel.backend.relay(accepted.relayed_protect());
        channel.admit(accepted, new)?;
        if !is_atomic {
            return Ok(channel.store(&accepted.geometry, new)?);
        }
        let begun = channel.backend.begin_atomic(old)?;
        let result = channel.store(&accepted.geometry, new);
        match result {
            Ok(()) => channel.backend.end_atomic(new, begun),
            Err(_) => channel.backend.undo_atomic(old),
        }
        Ok(result?)
    }

    /// Only the data is compared. The stored tuples are checked as for a READ without protection.
    #[inline(never)]
    fn compare_staged(&mut self, staged: &mut StagedCommand<P>) -> Result<(), Sense> {
        let write = &staged.accepted;
        let command = BlockCommand {
            verb: Verb::Read,
            protect: protect::NONE,
            ..write.command
        };
        let mut read = AcceptedCommand::new(command, write.geometry, self.drive.modes())?;
        // A miscompare names its offset in the data as it was sent.
        read.layout = write.layout;
        let channel = &mut self.mover.channel;
        // The rules take the command for a write, and so would let it read a bad block.
        let lbas = command.lba..command.lba + u64::from(command.blocks);
        if let Some(lba) = channel.env.faults.first_unreadable(lbas) {
            return Err(READ_ERROR.with_information(lba));
        }
        channel.backend.relay(read.relayed_protect());
        channel.compare(&read, &staged.old.batch(write), self.mover.page)
    }
}

// SPDX-License-Identifier: GPL-2.0

//! What lies between the block commands and the place where blocks are kept.

use core::ops::Range;

use super::BlockSize;
use crate::model::bytes::{copy, within};
use crate::model::scsi::pi::{split_block, TUPLE_SIZE};
use crate::model::scsi::sense::Sense;
use crate::model::unit::Format;

pub type TupleBytes = [u8; TUPLE_SIZE];

/// The first block that was not handled, and why. Those before it were.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Failure {
    pub lba: u64,
    pub sense: Sense,
}

impl Failure {
    pub fn new(lba: u64, sense: Sense) -> Self {
        Self { lba, sense }
    }
}

impl From<Failure> for Sense {
    fn from(failure: Failure) -> Self {
        failure.sense.with_information(failure.lba)
    }
}

/// Blocks in a row that are all mapped or all unmapped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    pub mapped: bool,
    pub blocks: u64,
}

/// Keeps blocks and their tuples, and need check nothing. It lives for one command.
///
/// All LBAs lie within the capacity. Under Type 0 the tuples mean nothing.
pub trait Backend {
    /// Whether [`Self::format`] refuses Types 2 and 3.
    const ONLY_TYPE_1: bool = false;

    /// For a back end made of drives: the protect field that has them move
    /// tuples, if the format has any, and check what this command checks.
    fn relay(&mut self, _protect: u8) {}

    /// A block that is not mapped reads as zeros with an escape tuple.
    fn load(&mut self, batch: &mut Batch<'_>) -> Result<(), Failure>;
    /// Leaves `batch` as it was.
    fn store(&mut self, batch: &mut Batch<'_>) -> Result<(), Failure>;
    fn unmap(&mut self, size: BlockSize, run: Range<u64>) -> Result<(), Failure>;
    /// How far the blocks of `run` are like its first. It may stop short, after one or more.
    fn extent(&mut self, size: BlockSize, run: Range<u64>) -> Result<Extent, Sense>;
    /// Drops all blocks, or refuses and changes nothing. Commands may still be
    /// running on other queues, but no new one gets to the back end meanwhile.
    fn format(&mut self, format: Format) -> Result<(), Sense>;
}

/// Consecutive blocks in a port's buffer, and their tuples.
///
/// The blocks lie `stride` bytes apart, so that they need no copy to lose or gain their tuples.
pub struct Batch<'a> {
    lba: u64,
    block_size: BlockSize,
    stride: usize,
    bytes: &'a mut [u8],
    tuples: &'a mut [TupleBytes],
}

impl<'a> Batch<'a> {
    /// As many blocks as there are `tuples`.
    #[inline]
    pub fn new(
        lba: u64,
        block_size: BlockSize,
        stride: usize,
        bytes: &'a mut [u8],
        tuples: &'a mut [TupleBytes],
    ) -> Self {
        Self {
            lba,
            block_size,
            stride,
            bytes,
            tuples,
        }
    }

    #[inline]
    pub fn block_size(&self) -> BlockSize {
        self.block_size
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.tuples.len()
    }

    #[inline]
    pub fn lbas(&self) -> Range<u64> {
        self.lba..self.lba + self.count() as u64
    }

    /// The same blocks, bound for another place.
    pub fn moved_to(self, lba: u64) -> Self {
        Self { lba, ..self }
    }

    #[inline]
    pub fn part(&mut self, indices: Range<usize>) -> Batch<'_> {
        let bytes = self.bytes.get_mut(indices.start * self.stride..);
        Batch {
            lba: self.lba + indices.start as u64,
            block_size: self.block_size,
            stride: self.stride,
            bytes: bytes.unwrap_or_default(),
            tuples: self.tuples.get_mut(indices).unwrap_or_default(),
        }
    }

    /// The blocks before `lba`.
    #[inline]
    pub fn before(&mut self, lba: u64) -> Batch<'_> {
        let count = lba.saturating_sub(self.lba).min(self.count() as u64);
        self.part(0..count as usize)
    }

    /// Stops at the first error. `visit` gets the LBA, the data, the tuple, and
    /// the room for a tuple that follows the data in the buffer, if there is any.
    #[inline(always)]
    pub fn try_for_each(
        &mut self,
        mut visit: impl FnMut(
            u64,
            &mut [u8],
            &mut TupleBytes,
            Option<&mut TupleBytes>,
        ) -> Result<(), Sense>,
    ) -> Result<(), Failure> {
        let mut rest = &mut *self.bytes;
        for (tuple, lba) in self.tuples.iter_mut().zip(self.lba..) {
            let (block, after) = rest.split_at_mut(self.stride.min(rest.len()));
            rest = after;
            let (data, inline) = split_block(block, self.block_size.bytes());
            visit(lba, data, tuple, inline).map_err(|sense| Failure::new(lba, sense))?;
        }
        Ok(())
    }

    /// Fills the batch from the start of `data`, in which blocks have no gaps.
    #[inline]
    pub fn copy_from(&mut self, data: &[u8], tuples: &[TupleBytes]) {
        let size = self.block_size.bytes();
        copy(self.tuples.as_flattened_mut(), 0, tuples.as_flattened());
        if self.stride == size {
            copy(self.bytes, 0, within(data, 0..self.tuples.len() * size));
            return;
        }
        for index in 0..self.count() {
            let block = within(data, index * size..(index + 1) * size);
            copy(self.bytes, index * self.stride, block);
        }
    }

    /// The data of all its blocks, unless there is room for tuples between them.
    #[inline]
    pub fn data_without_gaps(&mut self) -> Option<&mut [u8]> {
        let (size, count) = (self.block_size.bytes(), self.count());
        let data = self.bytes.get_mut(..count * size);
        data.filter(|_| self.stride == size || count == 1)
    }

    #[inline]
    pub fn fill_tuples(&mut self, tuple: TupleBytes) {
        self.tuples.fill(tuple);
    }

    /// The reverse of [`Self::copy_from`].
    #[inline(always)]
    pub fn copy_to(&self, data: &mut [u8], tuples: &mut [TupleBytes]) {
        let size = self.block_size.bytes();
        copy(tuples.as_flattened_mut(), 0, self.tuples.as_flattened());
        if self.stride == size {
            copy(data, 0, within(self.bytes, 0..self.count() * size));
            return;
        }
        for index in 0..self.count() {
            copy(data, index * size, self.data(index));
        }
    }

    #[inline]
    pub fn data(&self, index: usize) -> &[u8] {
        let start = index * self.stride;
        within(self.bytes, start..start + self.block_size.bytes())
    }

    #[inline]
    pub fn tuples(&self) -> &[TupleBytes] {
        self.tuples
    }
}

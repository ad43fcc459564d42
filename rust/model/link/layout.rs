// SPDX-License-Identifier: GPL-2.0

//! How blocks lie in the data of a command.

use core::num::NonZeroUsize;

use super::Transfer;
use crate::model::scsi::pi::{split_block, TUPLE_SIZE};

/// A block's data, and its tuple if the layout has tuples.
pub type BlockParts<'a> = (&'a mut [u8], Option<&'a mut [u8; TUPLE_SIZE]>);

/// Blocks back to back, each followed by its tuple if tuples cross the link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockLayout {
    block_size: usize,
    stride: NonZeroUsize,
}

impl BlockLayout {
    #[inline]
    pub fn new(block_size: usize, has_tuples: bool) -> Self {
        let stride = block_size + usize::from(has_tuples) * TUPLE_SIZE;
        Self {
            block_size,
            stride: NonZeroUsize::new(stride).unwrap_or(NonZeroUsize::MIN),
        }
    }

    #[inline]
    pub fn block_size(self) -> usize {
        self.block_size
    }

    /// The bytes from the start of one block to the start of the next.
    #[inline]
    pub fn stride(self) -> usize {
        self.stride.get()
    }

    /// How many whole blocks `len` bytes hold.
    #[inline]
    pub fn blocks_in(self, len: usize) -> usize {
        len / self.stride
    }

    #[inline]
    pub fn is_block_boundary(self, offset: usize) -> bool {
        offset % self.stride == 0
    }

    #[inline]
    pub fn transfer_of(self, blocks: usize) -> Transfer {
        Transfer {
            length: blocks * self.stride(),
            granule: self.stride(),
        }
    }

    /// The whole blocks of the `bytes` at `offset` of a transfer, each with its index in that.
    #[inline]
    pub fn blocks(
        self,
        offset: usize,
        bytes: &mut [u8],
    ) -> impl Iterator<Item = (BlockParts<'_>, usize)> {
        bytes
            .chunks_exact_mut(self.stride())
            .map(move |block| split_block(block, self.block_size))
            .zip(self.blocks_in(offset)..)
    }
}

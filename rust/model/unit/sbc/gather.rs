// SPDX-License-Identifier: GPL-2.0

//! Collects the data of a WRITE for a medium in files.
//!
//! A link delivers 8 KiB at a time, and each write to a file in a shared folder is a round trip.

use super::accepted::AcceptedCommand;
use super::transfer::BlockMover;
use super::{Backend, BlockSize};
use crate::model::bytes::copy;
use crate::model::platform::{NoMemory, Platform, Vector};
use crate::model::scsi::pi::TUPLE_SIZE;
use crate::model::scsi::sense::Sense;
use crate::model::store::disk::BUFFER_SIZE;

pub(super) const MOST_BLOCKS: usize = BUFFER_SIZE / BlockSize::Small.bytes();

pub(super) struct Gather<P: Platform> {
    /// Blocks as they crossed the link.
    bytes: P::Vec<u8>,
    /// Their place in the command's transfer.
    offset: usize,
    len: usize,
}

impl<P: Platform> Gather<P> {
    pub(super) fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            bytes: Vector::filled(BUFFER_SIZE + MOST_BLOCKS * TUPLE_SIZE, 0)?,
            offset: 0,
            len: 0,
        })
    }

    /// Drops what a command has left that did not finish.
    #[inline]
    pub(super) fn clear(&mut self) {
        (self.offset, self.len) = (0, 0);
    }

    /// Passes the blocks on when it is full, or has the command's last one.
    #[inline(never)]
    pub(super) fn consume<B: Backend>(
        &mut self,
        mover: &mut BlockMover<'_, P, B>,
        accepted: &AcceptedCommand,
        offset: usize,
        mut data: &[u8],
    ) -> Result<(), Sense> {
        if offset != self.offset + self.len {
            self.drain(mover, accepted)?;
            self.offset = offset;
        }
        let blocks = accepted.geometry.block_size.blocks_in(BUFFER_SIZE as u64);
        let room = blocks as usize * accepted.layout.stride();
        while !data.is_empty() {
            let bytes = self.bytes.get_mut(..room).unwrap_or_default();
            let copied = copy(bytes, self.len, data);
            (self.len, data) = (self.len + copied, data.get(copied..).unwrap_or_default());
            if self.len == room || self.offset + self.len >= accepted.transfer().length {
                self.drain(mover, accepted)?;
            }
        }
        Ok(())
    }

    #[inline(never)]
    pub(super) fn drain<B: Backend>(
        &mut self,
        mover: &mut BlockMover<'_, P, B>,
        accepted: &AcceptedCommand,
    ) -> Result<(), Sense> {
        let (offset, len) = (self.offset, core::mem::take(&mut self.len));
        self.offset += len;
        mover.consume(
            accepted,
            offset,
            self.bytes.get_mut(..len).unwrap_or_default(),
        )
    }
}

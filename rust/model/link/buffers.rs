// SPDX-License-Identifier: GPL-2.0

//! A port's buffers: the burst that it sends, and the blocks that it gathers from frames.

use core::num::NonZeroUsize;
use core::ops::Range;

use super::information_unit::TransferReady;
use super::{Client, Transfer};
use crate::model::bytes;
use crate::model::invariant::broken;
use crate::model::link::mode::{BURST_UNIT, LONGEST_BURST_UNITS};
use crate::model::platform::{NoMemory, Platform, Vector};
use crate::model::scsi::pi::{LARGEST_BLOCK, TUPLE_SIZE};
use crate::model::scsi::sense::{Asc, Sense};

pub const LARGEST_GRANULE: usize = LARGEST_BLOCK + TUPLE_SIZE;
pub const LONGEST_BURST: usize = LONGEST_BURST_UNITS as usize * BURST_UNIT;
/// How many bytes a port can receive between two drains.
pub const RECEIVE_WINDOW: usize = 8192;

#[inline]
pub(super) fn granule_of(transfer: Transfer) -> NonZeroUsize {
    NonZeroUsize::new(transfer.granule.min(LARGEST_GRANULE)).unwrap_or(NonZeroUsize::MIN)
}

/// Holds a burst until it is known to have arrived, so that a retransmission
/// repeats the very same bytes.
pub struct Burst<P: Platform> {
    bytes: P::Vec<u8>,
    start: usize,
    len: usize,
}

impl<P: Platform> Burst<P> {
    pub fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            bytes: Vector::filled(LONGEST_BURST, 0)?,
            start: 0,
            len: 0,
        })
    }

    /// Makes room for the `len` bytes at `start`, for the caller to fill.
    #[inline]
    pub fn stage(&mut self, start: usize, len: usize) -> &mut [u8] {
        self.start = start;
        if len > self.bytes.len() {
            broken("a burst is longer than its buffer");
        }
        self.len = len.min(self.bytes.len());
        self.zero_fill();
        &mut self.bytes[..self.len]
    }

    /// Fetches the data that a target asks for, and returns its offsets. A target
    /// that asks again gets the very same bytes.
    #[inline]
    pub fn supply(
        &mut self,
        request: TransferReady,
        client: &mut dyn Client,
    ) -> Result<Range<usize>, Sense> {
        let (start, length) = (request.offset as usize, request.length as usize);
        if length == 0 || length > LONGEST_BURST {
            return Err(Sense::aborted(Asc::DATA_PHASE_ERROR));
        }
        let end = start.saturating_add(length);
        if start < self.start || end > self.end() {
            client.fetch(start, self.stage(start, length))?;
        }
        Ok(start..end)
    }

    pub fn shorten(&mut self, len: usize) {
        self.len = self.len.min(len);
        self.zero_fill();
    }

    #[inline]
    fn zero_fill(&mut self) {
        if let Some(fill) = self.bytes.get_mut(self.len..self.len.next_multiple_of(4)) {
            fill.iter_mut().for_each(|byte| *byte = 0);
        }
    }

    #[inline]
    pub fn start(&self) -> usize {
        self.start
    }

    #[inline]
    pub fn end(&self) -> usize {
        self.start + self.len
    }

    /// The bytes at `offsets`, for a receiver to use without a copy.
    #[inline]
    pub fn borrow_payloads(&mut self, offsets: Range<usize>) -> BorrowedPayloads<'_> {
        let bytes = self.bytes.get_mut(..offsets.end.saturating_sub(self.start));
        BorrowedPayloads {
            bytes: bytes.unwrap_or_else(|| {
                broken("frames lie outside their burst");
                &mut []
            }),
            headroom: offsets.start.saturating_sub(self.start),
        }
    }

    /// Up to `most` bytes from `offset` on, padded to whole dwords, and the length of the padding.
    #[inline]
    pub fn payload(&self, offset: usize, most: usize) -> (&[u8], usize) {
        let from = offset.saturating_sub(self.start);
        let len = self.len.saturating_sub(from).min(most);
        let padded = len.next_multiple_of(4);
        (
            bytes::within(&self.bytes, from..from + padded),
            padded - len,
        )
    }
}

/// The payloads of some frames in a row, in their sender's burst. Before them lie `headroom`
/// bytes of that burst which have been sent already.
pub struct BorrowedPayloads<'a> {
    pub bytes: &'a mut [u8],
    pub headroom: usize,
}

impl BorrowedPayloads<'_> {
    #[inline]
    pub fn payloads(&self) -> &[u8] {
        self.bytes.get(self.headroom..).unwrap_or_default()
    }
}

/// Gathers payloads and hands on whole granules.
pub struct Reassembly<P: Platform> {
    bytes: P::Vec<u8>,
    /// The offset of the first byte held. Always the start of a granule.
    start: usize,
    len: usize,
    transfer: Transfer,
}

impl<P: Platform> Reassembly<P> {
    pub fn new() -> Result<Self, NoMemory> {
        let bytes = Vector::filled(RECEIVE_WINDOW + LARGEST_GRANULE, 0)?;
        Ok(Self {
            bytes,
            start: 0,
            len: 0,
            transfer: Transfer::NONE,
        })
    }

    #[inline]
    pub fn begin(&mut self, transfer: Transfer) {
        self.start = 0;
        self.len = 0;
        self.transfer = transfer;
    }

    /// The offset that the next byte will take.
    #[inline]
    pub fn position(&self) -> usize {
        self.start + self.len
    }

    #[inline]
    pub fn remaining(&self) -> usize {
        self.transfer.length.saturating_sub(self.position())
    }

    /// The caller drains at least once for each [`RECEIVE_WINDOW`].
    #[inline]
    pub fn append(&mut self, payload: &[u8]) {
        let copied = bytes::copy(&mut self.bytes, self.len, payload);
        if copied < payload.len() {
            broken("a port received more than its window without a drain");
        }
        self.len += copied;
    }

    /// Goes back to `offset`. That is impossible within a granule that was handed on.
    pub fn rewind(&mut self, offset: usize) -> bool {
        if (self.start..=self.position()).contains(&offset) {
            self.len = offset - self.start;
        } else if offset < self.start && offset % granule_of(self.transfer) == 0 {
            self.start = offset;
            self.len = 0;
        } else {
            return false;
        }
        true
    }

    /// How many of `len` bytes at `start` are whole granules, or end the transfer.
    #[inline]
    fn ready(&self, len: usize) -> usize {
        if self.start + len >= self.transfer.length {
            len
        } else {
            len - len % granule_of(self.transfer)
        }
    }

    /// Hands the whole granules to `sink`, and the rest too at the end of the transfer.
    #[inline(always)]
    pub fn drain<R>(&mut self, sink: impl FnOnce(usize, &mut [u8]) -> R) -> Option<R> {
        let has_granule = || self.len >= granule_of(self.transfer).get() || self.remaining() == 0;
        (self.len > 0 && has_granule()).then(|| self.hand_on(sink))
    }

    #[inline(never)]
    fn hand_on<R>(&mut self, sink: impl FnOnce(usize, &mut [u8]) -> R) -> R {
        let ready = self.ready(self.len);
        let result = sink(self.start, &mut self.bytes[..ready]);
        if ready < self.len {
            self.bytes.copy_within(ready..self.len, 0);
        }
        self.start += ready;
        self.len -= ready;
        result
    }

    /// Appends and drains without a copy of the payloads: the incomplete granule that it
    /// holds is copied into their headroom, so that the two lie in one piece.
    #[inline]
    pub fn pass_through<R>(
        &mut self,
        borrowed: BorrowedPayloads<'_>,
        sink: impl FnOnce(usize, &mut [u8]) -> R,
    ) -> Option<R> {
        let Some(from) = borrowed.headroom.checked_sub(self.len) else {
            self.append(borrowed.payloads());
            return self.drain(sink);
        };
        let run = borrowed.bytes.get_mut(from..)?;
        if self.len > 0 {
            bytes::copy(run, 0, bytes::within(&self.bytes, 0..self.len));
        }
        let (ready, rest) = run.split_at_mut(self.ready(run.len()));
        let result = (!ready.is_empty()).then(|| sink(self.start, ready));
        (self.start, self.len) = (self.start + ready.len(), 0);
        if !rest.is_empty() {
            self.append(rest);
        }
        result
    }
}

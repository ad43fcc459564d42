// SPDX-License-Identifier: GPL-2.0

//! The place of a field in a CDB, a page or a parameter list.

use core::ops::Range;

use crate::model::bytes;

/// Big-endian. Like [`bytes`], it reads zeros past the end of a buffer, and drops writes there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BitField {
    start: u16,
    len: u8,
    /// The position of its lowest bit in its last byte.
    shift: u8,
    width: u8,
}

impl BitField {
    /// One to eight whole bytes.
    pub const fn bytes(range: Range<u16>) -> Self {
        let len = (range.end - range.start) as u8;
        Self {
            start: range.start,
            len,
            shift: 0,
            width: len * 8,
        }
    }

    pub const fn byte(at: u16) -> Self {
        Self::bits(at, 7, 0)
    }

    /// Bits `high` down to `low` of one byte.
    pub const fn bits(at: u16, high: u8, low: u8) -> Self {
        Self {
            start: at,
            len: 1,
            shift: low,
            width: high - low + 1,
        }
    }

    pub const fn bit(at: u16, bit: u8) -> Self {
        Self::bits(at, bit, bit)
    }

    /// The same field of a structure that starts at byte `base`.
    pub const fn at(self, base: u16) -> Self {
        Self {
            start: base.saturating_add(self.start),
            ..self
        }
    }

    /// Its first byte.
    pub const fn start(self) -> usize {
        self.start as usize
    }

    /// The first byte after it.
    pub const fn end(self) -> usize {
        self.start() + self.len as usize
    }

    /// The largest value that it holds.
    pub const fn max(self) -> u64 {
        u64::MAX >> (u64::BITS - self.width as u32)
    }

    #[inline(always)]
    pub fn get(self, data: &[u8]) -> u64 {
        (bytes::get(data, self.start()..self.end()) >> self.shift) & self.max()
    }

    #[inline(always)]
    pub fn is_set(self, data: &[u8]) -> bool {
        self.get(data) != 0
    }

    /// Stores the low bits of `value`, and leaves the field's neighbours alone.
    #[inline]
    pub fn put(self, data: &mut [u8], value: impl Into<u64>) {
        let others = bytes::get(data, self.start()..self.end()) & !(self.max() << self.shift);
        let own = (value.into() & self.max()) << self.shift;
        bytes::put(data, self.start()..self.end(), others | own);
    }
}

// SPDX-License-Identifier: GPL-2.0

//! Big-endian fields that cannot panic: bytes past the end of a buffer read as
//! zero, and writes to them are dropped.

use core::ops::Range;

#[inline]
pub fn byte(bytes: &[u8], at: usize) -> u8 {
    bytes.get(at).copied().unwrap_or(0)
}

/// Reads a field of up to eight bytes. For a fixed field this comes to one test and one load.
#[inline(always)]
pub fn get(bytes: &[u8], field: Range<usize>) -> u64 {
    match bytes.get(field.clone()) {
        Some(whole) => number(whole.iter().copied()),
        None => get_cut(bytes, field),
    }
}

#[cold]
fn get_cut(bytes: &[u8], field: Range<usize>) -> u64 {
    number(field.map(|at| byte(bytes, at)))
}

#[inline(always)]
fn number(bytes: impl Iterator<Item = u8>) -> u64 {
    bytes.fold(0, |value, byte| (value << 8) | u64::from(byte))
}

/// Stores the low bytes of `value` in a field of up to eight bytes.
#[inline]
pub fn put(bytes: &mut [u8], field: Range<usize>, mut value: u64) {
    for at in field.rev() {
        if let Some(slot) = bytes.get_mut(at) {
            *slot = value as u8;
        }
        value >>= 8;
    }
}

/// Copies as much of `source` as fits at `at`, and returns how much that was.
#[inline]
pub fn copy(bytes: &mut [u8], at: usize, source: &[u8]) -> usize {
    let room = bytes.get_mut(at..).unwrap_or_default();
    let len = room.len().min(source.len());
    room[..len].copy_from_slice(&source[..len]);
    len
}

/// The part of `range` that lies within `bytes`.
#[inline]
pub fn within(bytes: &[u8], range: Range<usize>) -> &[u8] {
    bytes
        .get(range.start..range.end.min(bytes.len()))
        .unwrap_or_default()
}

#[inline]
pub fn is_zero(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte == 0)
}

/// `mask` if `set`, else zero.
#[inline]
pub const fn flag(set: bool, mask: u8) -> u8 {
    if set {
        mask
    } else {
        0
    }
}

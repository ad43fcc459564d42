// SPDX-License-Identifier: GPL-2.0

//! The kernel's checksums, which use the CPU's vector and CRC instructions.

use super::c;

/// The T10 guard CRC.
#[inline]
pub(crate) fn crc_t10dif(bytes: &[u8]) -> u16 {
    // SAFETY: The pointer and the length are those of a slice.
    unsafe { c::crc_t10dif_update(0, bytes.as_ptr(), bytes.len()) }
}

/// The IP checksum of up to 2 GiB, as the number that a tuple stores big-endian.
#[inline]
pub(crate) fn ip(bytes: &[u8]) -> u16 {
    let len = i32::try_from(bytes.len()).unwrap_or(i32::MAX);
    // SAFETY: The slice holds at least `len` bytes.
    u16::from_be(unsafe { c::ip_compute_csum(bytes.as_ptr().cast(), len) })
}

/// Continues the CRC-32 of frames, with no inversion.
#[inline]
pub(crate) fn crc32(crc: u32, bytes: &[u8]) -> u32 {
    // SAFETY: The pointer and the length are those of a slice.
    unsafe { c::crc32_le(crc, bytes.as_ptr().cast(), bytes.len()) }
}

/// Continues the Castagnoli CRC, with no inversion.
#[inline]
pub(crate) fn crc32c(crc: u32, bytes: &[u8]) -> u32 {
    // SAFETY: The pointer and the length are those of a slice.
    unsafe { c::crc32c(crc, bytes.as_ptr().cast(), bytes.len()) }
}

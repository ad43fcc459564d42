// SPDX-License-Identifier: GPL-2.0

//! Shortens a block to eight bytes that have the same guard CRC.
//!
//! The CRC is a remainder, so it stays the same when a power of x gives way to terms that
//! leave the same remainder. For two powers, three terms will do. That takes only shifts,
//! which an emulated CPU runs several times as fast as vector instructions.

/// x^128 leaves the same remainder as the sum of these powers,
const X_128: [u32; 3] = [15, 13, 4];
/// and x^64 the same as the sum of these.
const X_64: [u32; 3] = [28, 8, 1];

const WORD: usize = 8;
/// The bytes of one turn of the loop.
const STRIDE: usize = 8 * WORD;

#[inline(always)]
fn times(word: u64, [a, b, c]: [u32; 3]) -> u128 {
    let word = u128::from(word);
    (word << a) ^ (word << b) ^ (word << c)
}

/// `None` unless the length is a multiple of 64, as that of every block is.
#[inline]
pub fn shorten(block: &[u8]) -> Option<[u8; WORD]> {
    let strides = block.chunks_exact(STRIDE);
    if !strides.remainder().is_empty() {
        return None;
    }
    let (mut high, mut low) = (0, 0);
    for stride in strides {
        for word in stride.chunks_exact(WORD) {
            let carried = times(high, X_128);
            high = low ^ (carried >> 64) as u64;
            low = u64::from_be_bytes(word.try_into().ok()?) ^ carried as u64;
        }
    }
    // The first round leaves 28 bits above the low word, and the second none.
    let rest = times(high, X_64) ^ u128::from(low);
    let rest = times((rest >> 64) as u64, X_64) ^ rest;
    Some((rest as u64).to_be_bytes())
}

// SPDX-License-Identifier: GPL-2.0

//! Both guards of a block in one pass, with only shifts and additions. An emulated CPU runs those
//! several times as fast as the vector and carry instructions that the usual routines rely on.
//!
//! The CRC is a remainder, so it stays the same when a power of x gives way to terms that leave
//! the same remainder. For a few powers, two or three terms will do. So a block folds into six
//! words, and those into one.

use super::Guards;

const GENERATOR: u32 = 0x1_8bb7;
/// x^384 leaves the same remainder as the sum of these powers,
const X_384: [u32; 2] = [46, 15];
/// x^128 the same as the sum of these,
const X_128: [u32; 3] = [15, 13, 4];
/// and x^64 the same as the sum of these.
const X_64: [u32; 3] = [28, 8, 1];

const WORD: usize = 8;
/// The words of one turn of the loop: 384 bits.
const WORDS: usize = 6;
/// The sum of more halves of words could overflow.
const LONGEST: usize = 1 << 30;

/// The CRC of each byte, with 0 to 7 zero bytes behind it.
static BYTE_CRCS: [[u16; 256]; WORD] = {
    let mut crcs = [[0; 256]; WORD];
    let mut byte = 0;
    while byte < 256 {
        let (mut remainder, mut bit) = ((byte as u32) << 8, 0);
        while bit < 8 * WORD {
            remainder = (remainder << 1) ^ ((remainder >> 15) * GENERATOR);
            crcs[bit / 8][byte] = remainder as u16;
            bit += 1;
        }
        byte += 1;
    }
    crcs
};

#[inline(always)]
fn times(word: u64, [a, b, c]: [u32; 3]) -> u128 {
    let word = u128::from(word);
    (word << a) ^ (word << b) ^ (word << c)
}

/// The words of `folded` give way to what they leave in the next six.
#[inline(always)]
fn fold_into(next: [u64; WORDS], folded: [u64; WORDS]) -> [u64; WORDS] {
    // What a word leaves in its own place, and what the next word carries into that.
    let left_by = |word: u64, lower: u64| {
        let term = |power: u32| (word << power) | (lower >> (u64::BITS - power));
        term(X_384[0]) ^ term(X_384[1])
    };
    let [a, b, c, d, e, f] = folded;
    let f = f ^ left_by(0, a);
    [
        next[0] ^ left_by(a, b),
        next[1] ^ left_by(b, c),
        next[2] ^ left_by(c, d),
        next[3] ^ left_by(d, e),
        next[4] ^ left_by(e, f),
        next[5] ^ left_by(f, 0),
    ]
}

#[inline(always)]
fn crc_of([mut high, mut low, rest @ ..]: [u64; WORDS]) -> u16 {
    for word in rest {
        let carried = times(high, X_128);
        (high, low) = (low ^ (carried >> 64) as u64, word ^ carried as u64);
    }
    // The first round leaves 28 bits above the low word, and the second none.
    let rest = times(high, X_64) ^ u128::from(low);
    let rest = (times((rest >> 64) as u64, X_64) ^ rest) as u64;
    let bytes = rest.to_le_bytes().into_iter().zip(&BYTE_CRCS);
    bytes.fold(0, |crc, (byte, crcs)| crc ^ crcs[usize::from(byte)])
}

/// The wrapping sum of the words so far, and the sum of their upper halves.
#[derive(Default)]
struct Sums {
    words: u64,
    upper_halves: u64,
}

impl Sums {
    /// Adds up to six words, and returns them behind zeros, which change neither guard.
    #[inline(always)]
    fn read(&mut self, turn: &[u8]) -> [u64; WORDS] {
        let mut word = |index: usize| {
            let at = turn.len().checked_sub((WORDS - index) * WORD);
            let bytes = at.and_then(|at| turn.get(at..)?.first_chunk());
            let word = bytes.map_or(0, |bytes| u64::from_be_bytes(*bytes));
            self.words = self.words.wrapping_add(word);
            self.upper_halves = self.upper_halves.wrapping_add(word >> 32);
            word
        };
        [word(0), word(1), word(2), word(3), word(4), word(5)]
    }

    #[inline(always)]
    fn ip_checksum(&self) -> u16 {
        let lower_halves = self.words.wrapping_sub(self.upper_halves << 32);
        let sum = lower_halves.wrapping_add(self.upper_halves);
        let carry_around =
            |sum: u64, bits: u32| (sum >> bits).wrapping_add(sum & ((1 << bits) - 1));
        ![32, 16, 16, 16].into_iter().fold(sum, carry_around) as u16
    }
}

/// `None` unless the length is a multiple of 16, as that of every block is. A caller who uses
/// one guard does not pay for the other.
#[inline(always)]
pub fn guards(block: &[u8]) -> Option<Guards> {
    if block.len() % (2 * WORD) != 0 || block.len() > LONGEST {
        return None;
    }
    let mut sums = Sums::default();
    let (start, turns) = block.split_at(block.len() % (WORDS * WORD));
    let mut folded = sums.read(start);
    for turn in turns.chunks_exact(WORDS * WORD) {
        folded = fold_into(sums.read(turn), folded);
    }
    Some(Guards {
        crc: crc_of(folded),
        ip: sums.ip_checksum(),
    })
}

// SPDX-License-Identifier: GPL-2.0

//! Random bit errors. The distance to the next error is drawn once, so the cost
//! follows the errors and not the bits. All in integers: the kernel has no floats.

use core::fmt;

use super::chance::decimal;
use super::random::Random;
use crate::model::text::Accepts;

/// A probability: `digits` × 10^-`scale`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rate {
    digits: u64,
    scale: u32,
}

impl Rate {
    const MOST_DIGITS: u64 = 999;
    const MEAN_GAPS: core::ops::RangeInclusive<u64> = 100..=1_000_000_000_000_000;

    /// Reads `1e-7`, `2.5E-9` or `0.0001`.
    pub fn parse(word: &str) -> Result<Self, Accepts> {
        let rate = decimal(word).map(|(digits, scale)| Self { digits, scale });
        rate.filter(|rate| {
            rate.digits <= Self::MOST_DIGITS && Self::MEAN_GAPS.contains(&rate.mean_gap())
        })
        .ok_or(Accepts::Described(
            "a probability from 1e-15 to 1e-2 with up to 3 significant digits",
        ))
    }

    /// Bits from one error to the next.
    pub fn mean_gap(self) -> u64 {
        let power = 10u64.checked_pow(self.scale);
        power
            .and_then(|power| power.checked_div(self.digits))
            .unwrap_or(0)
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (digits, scale) = (self.digits, self.scale);
        match digits {
            ..10 => write!(f, "{digits}e-{scale}"),
            10..100 => write!(
                f,
                "{}.{}e-{}",
                digits / 10,
                digits % 10,
                scale.saturating_sub(1)
            ),
            _ => write!(
                f,
                "{}.{:02}e-{}",
                digits / 100,
                digits % 100,
                scale.saturating_sub(2)
            ),
        }
    }
}

const FRACTION_BITS: u32 = 32;
/// ln 2 with [`FRACTION_BITS`] binary places.
const LN_2: u128 = 2_977_044_472;

impl Rate {
    /// How many good bits come before the next bad one. The gaps are exponentially distributed.
    pub(super) fn draw_gap(self, random: &mut Random) -> i64 {
        let minus_ln = (u128::from(minus_log2(random.next())) * LN_2) >> FRACTION_BITS;
        ((minus_ln * u128::from(self.mean_gap())) >> FRACTION_BITS) as i64
    }
}

/// -log2(`value` / 2^64), with [`FRACTION_BITS`] binary places.
fn minus_log2(value: u64) -> u64 {
    let zeros = (value | 1).leading_zeros();
    // In [1, 2) with 63 places. Each squaring yields one more bit of its logarithm.
    let mut mantissa = u128::from((value | 1) << zeros);
    let mut fraction = 0;
    for _ in 0..FRACTION_BITS {
        mantissa = (mantissa * mantissa) >> 63;
        let carry = (mantissa >> 64) as u64;
        fraction = (fraction << 1) | carry;
        mantissa >>= carry;
    }
    (u64::from(zeros + 1) << FRACTION_BITS) - fraction
}

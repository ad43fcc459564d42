// SPDX-License-Identifier: GPL-2.0

//! The probability with which a rule fires. All in integers: the kernel has no floats.

use core::fmt;

use super::random::Random;
use crate::model::text::Accepts;

const PLACES: u32 = 9;
const CERTAIN: u32 = 10u32.pow(PLACES);

/// In billionths.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Chance(u32);

impl Chance {
    /// Reads `0.01`, `1e-4` or `1`.
    pub(super) fn parse(word: &str) -> Result<Self, Accepts> {
        let billionths = decimal(word)
            .and_then(|(digits, scale)| digits.checked_mul(10u64.pow(PLACES.checked_sub(scale)?)))
            .filter(|billionths| (1..=CERTAIN.into()).contains(billionths));
        billionths
            .map(|billionths| Self(billionths as u32))
            .ok_or(Accepts::Described(
                "a probability above 0 and up to 1 with at most 9 decimal places",
            ))
    }

    pub(super) fn is_certain(self) -> bool {
        self.0 == CERTAIN
    }

    pub(super) fn occurs(self, random: &mut Random) -> bool {
        random.below(CERTAIN.into()) < self.0.into()
    }
}

impl fmt::Display for Chance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mut digits, mut places) = (self.0, PLACES as usize);
        while places > 0 && digits % 10 == 0 {
            (digits, places) = (digits / 10, places - 1);
        }
        match places {
            0 => write!(f, "{digits}"),
            _ => write!(f, "0.{digits:0places$}"),
        }
    }
}

/// Reads a number as `digits` × 10^-`scale`, where `digits` does not end in a zero.
pub(super) fn decimal(word: &str) -> Option<(u64, u32)> {
    let (mantissa, exponent) = word.split_once(['e', 'E']).unwrap_or((word, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let mut digits = whole
        .chars()
        .chain(fraction.chars())
        .try_fold(0u64, |value, digit| {
            value
                .checked_mul(10)?
                .checked_add(digit.to_digit(10)?.into())
        })?;
    let mut scale = i32::try_from(fraction.len())
        .ok()?
        .checked_sub(exponent.parse().ok()?)?;
    while digits != 0 && digits % 10 == 0 {
        digits /= 10;
        scale = scale.checked_sub(1)?;
    }
    Some((digits, scale.try_into().ok()?))
}

// SPDX-License-Identifier: GPL-2.0

//! Words and numbers as users type them.

use core::fmt::{self, Write};

/// An enum whose values users name with a word.
pub trait Keyword: Copy + PartialEq + 'static {
    const ALL: &'static [Self];
    const WORDS: &'static [&'static str];

    fn word(self) -> &'static str;

    fn from_word(word: &str) -> Option<Self> {
        let mut values = Self::ALL.iter().copied();
        values.find(|value| value.word().eq_ignore_ascii_case(word))
    }
}

macro_rules! keywords {
    ($(#[$meta:meta])* $name:ident { $($(#[$doc:meta])* $variant:ident = $word:literal),+ $(,)? }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name {
            $($(#[$doc])* $variant),+
        }

        impl $crate::model::text::Keyword for $name {
            const ALL: &'static [Self] = &[$(Self::$variant),+];
            const WORDS: &'static [&'static str] = &[$($word),+];

            fn word(self) -> &'static str {
                match self {
                    $(Self::$variant => $word),+
                }
            }
        }

        impl ::core::fmt::Display for $name {
            fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                f.pad($crate::model::text::Keyword::word(*self))
            }
        }
    };
}
pub(crate) use keywords;

/// Reads a decimal number, or a hexadecimal one after `0x`.
pub fn number(word: &str) -> Option<u64> {
    let hex = word.strip_prefix("0x").or_else(|| word.strip_prefix("0X"));
    let (digits, radix) = hex.map_or((word, 10), |digits| (digits, 16));
    if digits.starts_with('+') {
        return None;
    }
    u64::from_str_radix(digits, radix).ok()
}

/// What may stand where a user wrote something else.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Accepts {
    Words(&'static [&'static str]),
    Range(u64, u64),
    Described(&'static str),
}

impl Accepts {
    pub fn keyword<K: Keyword>(word: &str) -> Result<K, Self> {
        K::from_word(word).ok_or(Self::Words(K::WORDS))
    }

    pub fn number(word: &str, min: u64, max: u64) -> Result<u64, Self> {
        let value = number(word).filter(|value| (min..=max).contains(value));
        value.ok_or(Self::Range(min, max))
    }

    pub fn boolean(word: &str) -> Result<bool, Self> {
        let value = Self::number(word, 0, 1).map_err(|_| Self::Words(&["0", "1"]))?;
        Ok(value == 1)
    }
}

impl fmt::Display for Accepts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Range(min, u64::MAX) => write!(f, "a number from {min} up"),
            Self::Range(min, max) => write!(f, "a number from {min} to {max}"),
            Self::Described(text) => f.write_str(text),
            Self::Words(words) => words.iter().enumerate().try_for_each(|(index, word)| {
                let joint = match index {
                    0 => "",
                    _ if index + 1 == words.len() => " or ",
                    _ => ", ",
                };
                write!(f, "{joint}{word}")
            }),
        }
    }
}

/// A user's text in a log line: quoted, escaped and cut short.
#[derive(Clone, Copy, Debug)]
pub struct Quoted<'a>(pub &'a [u8]);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const LONGEST: usize = 48;
        let shown = self.0.get(..LONGEST).unwrap_or(self.0);
        write!(f, "\"{}", shown.escape_ascii())?;
        if shown.len() < self.0.len() {
            f.write_str("...")?;
        }
        f.write_char('"')
    }
}

// SPDX-License-Identifier: GPL-2.0

//! Words and numbers as users type them.

use core::fmt::{self, Write};

/// An enum whose values users name with a word.
pub trait Keyword: Copy + PartialEq + 'static {
    const ALL: &'static [Self];
    const WORDS: &'static [&'static str];
    /// Other words that are taken, and never shown.
    const ALIASES: &'static [(&'static str, Self)] = &[];

    fn word(self) -> &'static str;

    /// Also takes an alias, and any spelling of a switch for a value named `on` or `off`.
    fn from_word(word: &str) -> Option<Self> {
        let position = switch(word).map(|is_on| if is_on { "on" } else { "off" });
        let is_meant = |own: &str| own.eq_ignore_ascii_case(word) || Some(own) == position;
        let mut aliases = Self::ALIASES.iter();
        let aliased = aliases.find(|(alias, _)| is_meant(alias));
        let mut values = Self::ALL.iter().copied();
        values
            .find(|value| is_meant(value.word()))
            .or(aliased.map(|&(_, value)| value))
    }
}

macro_rules! keywords {
    ($(#[$meta:meta])* $name:ident { $($(#[$doc:meta])* $variant:ident = $word:literal $(| $alias:literal)*),+ $(,)? }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name {
            $($(#[$doc])* $variant),+
        }

        impl $crate::model::text::Keyword for $name {
            const ALL: &'static [Self] = &[$(Self::$variant),+];
            const WORDS: &'static [&'static str] = &[$($word),+];
            const ALIASES: &'static [(&'static str, Self)] = &[$($(($alias, Self::$variant),)*)+];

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

/// Reads `1`, `on`, `true` or `yes`, or one of their opposites.
pub fn switch(word: &str) -> Option<bool> {
    let is_one_of = |words: [&str; 3]| words.iter().any(|it| it.eq_ignore_ascii_case(word));
    match number(word) {
        Some(value @ (0 | 1)) => Some(value == 1),
        _ if is_one_of(["on", "true", "yes"]) => Some(true),
        _ => is_one_of(["off", "false", "no"]).then_some(false),
    }
}

/// Reads a size that has a unit, such as `4k`, `1G` or `16 MiB`. Each unit is a power of 1024.
pub fn bytes_with_unit(word: &str) -> Option<u64> {
    let (digits, unit) = word.split_at(word.find(|it: char| !it.is_ascii_digit())?);
    let mut letters = unit.trim_start().chars();
    let power = "kmgt".find(letters.next()?.to_ascii_lowercase())? + 1;
    let is_binary = ["", "b", "ib"]
        .iter()
        .any(|it| it.eq_ignore_ascii_case(letters.as_str()));
    number(digits)?
        .checked_mul(1 << (10 * power))
        .filter(|_| is_binary)
}

/// Reads a number of bytes, which may have a unit.
pub fn bytes(word: &str) -> Option<u64> {
    number(word).or_else(|| bytes_with_unit(word))
}

/// Reads a number of mebibytes, or a size with a unit that comes to whole ones.
pub fn mebibytes(word: &str) -> Option<u64> {
    let whole = |bytes: u64| (bytes.trailing_zeros() >= 20).then_some(bytes >> 20);
    number(word).or_else(|| whole(bytes_with_unit(word)?))
}

/// Reads a number, or two with a hyphen or a dash between them.
pub fn range(word: &str) -> Option<(u64, u64)> {
    let (first, last) = word
        .split_once(['-', '–', '—', '−'])
        .unwrap_or((word, word));
    number(first.trim()).zip(number(last.trim()))
}

/// Splits at each LF, CR LF, or CR alone.
pub fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|&byte| byte == b'\n').flat_map(|line| {
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        line.split(|&byte| byte == b'\r')
    })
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

    pub fn mebibytes(word: &str, min: u64, max: u64) -> Result<u64, Self> {
        let value = mebibytes(word).filter(|value| (min..=max).contains(value));
        value.ok_or(Self::Range(min, max))
    }

    pub fn boolean(word: &str) -> Result<bool, Self> {
        switch(word).ok_or(Self::Words(&["0", "1"]))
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

/// A user's text in a log line, as it was typed but for what would not show.
pub struct Escaped<'a>(pub &'a [u8]);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for part in self.0.utf8_chunks() {
            for letter in part.valid().chars() {
                match letter.is_ascii() {
                    true => write!(f, "{}", (letter as u8).escape_ascii())?,
                    false => write!(f, "{}", letter.escape_debug())?,
                }
            }
            write!(f, "{}", part.invalid().escape_ascii())?;
        }
        Ok(())
    }
}

/// Like [`Escaped`], in quotes and cut short.
#[derive(Clone, Copy, Debug)]
pub struct Quoted<'a>(pub &'a [u8]);

impl Quoted<'_> {
    /// The end of a message about text that a word processor has changed, or nothing.
    pub fn remedy(self) -> &'static str {
        let mut parts = self.0.utf8_chunks();
        match parts.any(|it| it.valid().contains(['‘', '’', '“', '”'])) {
            true => "; its quotes are curly: type straight ones",
            false => "",
        }
    }
}

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const LONGEST: usize = 48;
        let shown = self.0.get(..LONGEST).unwrap_or(self.0);
        write!(f, "\"{}", Escaped(shown))?;
        if shown.len() < self.0.len() {
            f.write_str("...")?;
        }
        f.write_char('"')
    }
}

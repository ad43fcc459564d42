// SPDX-License-Identifier: GPL-2.0

//! The first line of the debugfs file, and of a saved trace.

use core::fmt;

use super::text::{BadKey, Words};
use super::Totals;

/// Version 1 names no version, and has no totals, faults, checks or gaps.
pub const FORMAT_VERSION: u32 = 2;
const START: &str = "# trace=";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header {
    pub is_on: bool,
    /// How many lines follow.
    pub records: u64,
    /// How many records there was no room for.
    pub dropped: u64,
    /// Of the whole run. `None` in version 1.
    pub totals: Option<Totals>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeaderError {
    BadKey(BadKey),
    UnknownVersion(u32),
}

impl fmt::Display for HeaderError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::BadKey(key) => key.fmt(f),
            Self::UnknownVersion(version) => write!(
                f,
                "its format is version {version}, and only 1 to {FORMAT_VERSION} are known here"
            ),
        }
    }
}

impl From<BadKey> for HeaderError {
    fn from(key: BadKey) -> Self {
        Self::BadKey(key)
    }
}

impl Header {
    /// `None` if `line` is no header.
    pub fn parse(line: &str) -> Option<Result<Self, HeaderError>> {
        let is_on = line.strip_prefix(START)?.starts_with("on");
        Some(Self::from_words(is_on, Words(line)))
    }

    fn from_words(is_on: bool, words: Words<'_>) -> Result<Self, HeaderError> {
        let totals = match words.optional_number("version")?.unwrap_or(1) {
            1 => None,
            FORMAT_VERSION => Some(Totals::parse(words)?),
            other => return Err(HeaderError::UnknownVersion(other)),
        };
        Ok(Self {
            is_on,
            records: words.number("records").unwrap_or(0),
            dropped: words.number("dropped").unwrap_or(0),
            totals,
        })
    }
}

impl fmt::Display for Header {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = if self.is_on { "on" } else { "off" };
        let (records, dropped) = (self.records, self.dropped);
        write!(f, "{START}{state} records={records} dropped={dropped}")?;
        let mut totals = self.totals.iter();
        totals.try_for_each(|totals| write!(f, " version={FORMAT_VERSION}{totals}"))
    }
}

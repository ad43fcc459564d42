// SPDX-License-Identifier: GPL-2.0

//! The name by which one rule waits for another.

use core::fmt::{self, Write};

use crate::model::text::Accepts;

const LONGEST: usize = 24;

/// In lower case, with zeros behind it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RuleName([u8; LONGEST]);

impl RuleName {
    pub(super) fn parse(word: &str) -> Result<Self, Accepts> {
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte);
        let mut bytes = [0; LONGEST];
        match bytes.get_mut(..word.len()) {
            Some(room) if !word.is_empty() && word.bytes().all(is_allowed) => {
                room.copy_from_slice(word.as_bytes());
                bytes.make_ascii_lowercase();
                Ok(Self(bytes))
            }
            _ => Err(Accepts::Described(
                "up to 24 ASCII letters, digits, dots, hyphens and underscores",
            )),
        }
    }
}

impl fmt::Display for RuleName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut letters = self.0.iter().take_while(|&&byte| byte != 0);
        letters.try_for_each(|&byte| f.write_char(byte.into()))
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The attributes that INQUIRY reports: vendor, product, revision, serial number and name.

use core::fmt::{self, Write};

use crate::model::text::Accepts;

pub type Vendor = AsciiField<8>;
pub type Product = AsciiField<16>;
pub type Revision = AsciiField<4>;
/// SPC sets no length. This one holds a UUID.
pub type SerialNumber = AsciiField<40>;

/// Up to `N` printable ASCII characters, without the spaces that pad them in INQUIRY's data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AsciiField<const N: usize> {
    bytes: [u8; N],
    len: u8,
}

impl<const N: usize> AsciiField<N> {
    /// `None` if the text is too long, or has a character that SPC does not allow.
    pub fn new(text: &str) -> Option<Self> {
        let mut field = Self::default();
        field.write_str(text).ok().map(|()| field)
    }

    /// Also takes the whole field between double quotes, which is too long to be a name itself.
    /// That is the way to a blank name, and to one that begins with a space.
    fn parse(word: &str) -> Option<Self> {
        let quoted = word.strip_prefix('"').and_then(|it| it.strip_suffix('"'));
        let field = quoted.filter(|it| it.len() == N);
        Self::new(field.map_or(word, |it| it.trim_end_matches(' ')))
    }

    /// In a form that can be written back.
    pub(super) fn show(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        match self.as_bytes().first() {
            None | Some(b' ') => writeln!(out, "\"{self:N$}\""),
            Some(_) => writeln!(out, "{self}"),
        }
    }

    pub fn as_bytes(&self) -> &[u8] {
        self.bytes.get(..self.len.into()).unwrap_or_default()
    }

    pub fn as_str(&self) -> &str {
        core::str::from_utf8(self.as_bytes()).unwrap_or_default()
    }
}

impl<const N: usize> Default for AsciiField<N> {
    fn default() -> Self {
        Self {
            bytes: [0; N],
            len: 0,
        }
    }
}

impl<const N: usize> Write for AsciiField<N> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        if !text.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
            return Err(fmt::Error);
        }
        let start = usize::from(self.len);
        let room = self.bytes.get_mut(start..start + text.len());
        room.ok_or(fmt::Error)?.copy_from_slice(text.as_bytes());
        self.len += text.len() as u8;
        Ok(())
    }
}

impl<const N: usize> fmt::Display for AsciiField<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// A logical unit's world-wide name: an NAA designator of VPD page 83h.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wwn {
    /// NAA 2, 3 or 5.
    Short([u8; 8]),
    /// NAA 6.
    Long([u8; 16]),
}

impl Wwn {
    fn parse(word: &str) -> Option<Self> {
        let digits = word.strip_prefix("0x").or_else(|| word.strip_prefix("0X"));
        let digits = digits.unwrap_or(word);
        if !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
            return None;
        }
        let value = u128::from_str_radix(digits, 16).ok()?;
        match (digits.bytes().next()?, digits.len()) {
            (b'2' | b'3' | b'5', 16) => Some(Self::Short((value as u64).to_be_bytes())),
            (b'6', 32) => Some(Self::Long(value.to_be_bytes())),
            _ => None,
        }
    }

    pub fn as_bytes(&self) -> &[u8] {
        match self {
            Self::Short(bytes) => bytes,
            Self::Long(bytes) => bytes,
        }
    }
}

impl fmt::LowerHex for Wwn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut bytes = self.as_bytes().iter();
        bytes.try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl fmt::Display for Wwn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "0x{self:x}")
    }
}

/// The names that a user has chosen. `None`, which an empty word brings back, is the default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct NameSettings {
    pub vendor: Option<Vendor>,
    pub product: Option<Product>,
    pub revision: Option<Revision>,
    pub serial: Option<SerialNumber>,
    pub wwn: Option<Wwn>,
    /// The first byte of all INQUIRY data: the peripheral qualifier and device type.
    pub peripheral: Option<u8>,
}

impl NameSettings {
    pub(super) fn set_vendor(&mut self, word: &str) -> Result<(), Accepts> {
        self.vendor = choice(word, Vendor::parse, "up to 8 printable ASCII characters")?;
        Ok(())
    }

    pub(super) fn set_product(&mut self, word: &str) -> Result<(), Accepts> {
        self.product = choice(word, Product::parse, "up to 16 printable ASCII characters")?;
        Ok(())
    }

    pub(super) fn set_revision(&mut self, word: &str) -> Result<(), Accepts> {
        self.revision = choice(word, Revision::parse, "up to 4 printable ASCII characters")?;
        Ok(())
    }

    pub(super) fn set_serial(&mut self, word: &str) -> Result<(), Accepts> {
        self.serial = choice(
            word,
            SerialNumber::new,
            "up to 40 printable ASCII characters",
        )?;
        Ok(())
    }

    pub(super) fn set_wwn(&mut self, word: &str) -> Result<(), Accepts> {
        const FORMS: &str = "16 hex digits that begin with 2, 3 or 5, or 32 that begin with 6";
        self.wwn = choice(word, Wwn::parse, FORMS)?;
        Ok(())
    }
}

fn choice<T>(
    word: &str,
    parse: fn(&str) -> Option<T>,
    accepts: &'static str,
) -> Result<Option<T>, Accepts> {
    if word.is_empty() {
        return Ok(None);
    }
    parse(word).map(Some).ok_or(Accepts::Described(accepts))
}

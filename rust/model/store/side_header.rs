// SPDX-License-Identifier: GPL-2.0

//! The start of every side file. It is one sector, so that storage replaces it whole.
//! Documentation/media.rst has its layout.

use core::fmt::{self, Write};
use core::ops::Range;

use super::backing::Problem;
use super::fitting::{shown, Fitting};
use crate::model::bytes::{self, within};
use crate::model::invariant;
use crate::model::platform::file::{File, FileError};
use crate::model::platform::Platform;
use crate::model::settings::{DeviceAttribute, DeviceSettings};
use crate::model::text::Keyword;

const MAGIC: &[u8] = b"VSASSIDE";
const KNOWN_VERSION: u32 = 1;
const VERSION: Range<usize> = 8..12;
/// Covers all that follows it.
const CHECKSUM: Range<usize> = 12..16;
const FIELDS: Range<usize> = 16..64;
/// `key=value` lines, and then zeros.
const TEXT: Range<usize> = 64..SideHeader::SIZE;

/// The attributes that a medium can bring along.
pub const RECORDED_ATTRIBUTES: &[DeviceAttribute] = &[
    DeviceAttribute::SizeMb,
    DeviceAttribute::BlockSize,
    DeviceAttribute::PiType,
    DeviceAttribute::Drives,
    DeviceAttribute::StripeBlocks,
    DeviceAttribute::Vendor,
    DeviceAttribute::Product,
    DeviceAttribute::Revision,
    DeviceAttribute::Serial,
    DeviceAttribute::Wwn,
    DeviceAttribute::ZoneSizeMb,
    DeviceAttribute::ZoneCapacityMb,
    DeviceAttribute::ConventionalZones,
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SideHeader([u8; Self::SIZE]);

/// The part of a header's text that is still free.
struct TextRoom<'a>(&'a mut [u8]);

impl Write for TextRoom<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let room = core::mem::take(&mut self.0).split_at_mut_checked(text.len());
        let (taken, rest) = room.ok_or(fmt::Error)?;
        taken.copy_from_slice(text.as_bytes());
        self.0 = rest;
        Ok(())
    }
}

fn damaged(offset: usize, what: &'static str) -> Problem {
    let offset = offset as u64;
    Problem::Damaged { offset, what }
}

impl SideHeader {
    pub const SIZE: usize = 512;

    /// Records the type, and `attributes`, which are among [`RECORDED_ATTRIBUTES`].
    pub fn new(settings: &DeviceSettings, attributes: &[DeviceAttribute]) -> Self {
        let mut header = Self([0; Self::SIZE]);
        bytes::copy(&mut header.0, 0, MAGIC);
        bytes::put(&mut header.0, VERSION, KNOWN_VERSION.into());
        let mut room = TextRoom(&mut header.0[TEXT]);
        for &attribute in [DeviceAttribute::Type].iter().chain(attributes) {
            if writeln!(room, "{attribute}={}", shown(settings, attribute)).is_err() {
                invariant::broken("the attributes do not fit a side file's header");
            }
        }
        header
    }

    pub fn read<P: Platform>(file: &P::File) -> Result<Self, Problem> {
        let mut header = Self([0; Self::SIZE]);
        let size = file.read_at(0, &mut header.0)?;
        if !MAGIC.starts_with(within(&header.0, 0..size.min(MAGIC.len()))) {
            return Err(damaged(0, "it lacks the magic number of a side file"));
        }
        let found = bytes::get(&header.0, VERSION) as u32;
        if found > KNOWN_VERSION {
            let known = KNOWN_VERSION;
            return Err(Problem::NewerVersion { found, known });
        }
        if size < Self::SIZE {
            let (size, needed) = (size as u64, Self::SIZE as u64);
            return Err(Problem::CutOff { size, needed });
        }
        if found == 0 {
            return Err(damaged(VERSION.start, "there is no version 0"));
        }
        if bytes::get(&header.0, CHECKSUM) != header.checksum::<P>() {
            return Err(damaged(CHECKSUM.start, "its header has a wrong checksum"));
        }
        Ok(header)
    }

    /// Does not sync it.
    pub fn write<P: Platform>(&mut self, file: &P::File) -> Result<(), FileError> {
        file.write_at(0, self.seal::<P>())
    }

    /// Its bytes, with their checksum.
    pub fn seal<P: Platform>(&mut self) -> &[u8] {
        let checksum = self.checksum::<P>();
        bytes::put(&mut self.0, CHECKSUM, checksum);
        &self.0
    }

    fn checksum<P: Platform>(&self) -> u64 {
        u64::from(!P::crc32c(!0, &self.0[CHECKSUM.end..]))
    }

    /// One of six numbers, whose meaning depends on the type.
    pub fn field(&self, index: usize) -> u64 {
        bytes::get(&self.0[FIELDS], index * 8..(index + 1) * 8)
    }

    pub fn set_field(&mut self, index: usize, value: u64) {
        bytes::put(&mut self.0[FIELDS], index * 8..(index + 1) * 8, value);
    }

    /// Gives the device the recorded attributes, or names the first that does not fit.
    pub fn fit(&self, fitting: &mut Fitting<'_>) -> Result<(), Problem> {
        let unreadable = damaged(TEXT.start, "its attributes cannot be read");
        let text = core::str::from_utf8(&self.0[TEXT]).map_err(|_| unreadable)?;
        let lines = text.trim_end_matches('\0').strip_suffix('\n');
        for (index, line) in lines.ok_or(unreadable)?.split('\n').enumerate() {
            let (key, value) = line.split_once('=').ok_or(unreadable)?;
            let is_expected = |attribute: &DeviceAttribute| match index {
                0 => *attribute == DeviceAttribute::Type,
                _ => RECORDED_ATTRIBUTES.contains(attribute),
            };
            let attribute = DeviceAttribute::from_word(key).filter(is_expected);
            let attribute = attribute.ok_or(unreadable)?;
            DeviceSettings::default()
                .set(attribute, value.as_bytes())
                .map_err(|_| unreadable)?;
            fitting.adopt(attribute, value)?;
        }
        Ok(())
    }
}

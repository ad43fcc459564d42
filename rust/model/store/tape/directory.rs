// SPDX-License-Identifier: GPL-2.0

//! Where each object lies in the image, and its CRC: in memory, and as the side file has it.

use core::ops::Range;

use super::buffered::BufferedFile;
use super::simh::{self, Marker, MARKER_SIZE};
use super::spool::Numbers;
use crate::model::platform::file::FileError;
use crate::model::platform::{NoMemory, Platform};
use crate::model::scsi::bit_field::BitField;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Entry {
    /// Of its first marker.
    pub offset: u64,
    pub marker: Marker,
    /// `None` for a tape mark, and for a record that another program wrote.
    pub crc: Option<u32>,
}

/// What the image has in the place of an entry's object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Found {
    Intact { crc: u32 },
    WrongMarkers,
    WrongCrc,
}

impl Entry {
    const OFFSET: BitField = BitField::bytes(0..8);
    const MARKER: BitField = BitField::bytes(8..12);
    const DATA_CRC: BitField = BitField::bytes(12..16);
    const HAS_CRC: BitField = BitField::bytes(16..20);
    const ENTRY_CRC: BitField = BitField::bytes(20..24);
    pub(super) const SIZE: usize = Self::ENTRY_CRC.end();
    /// No file is so long, and sums of offsets and lengths below it cannot overflow.
    const OFFSET_LIMIT: u64 = 1 << 62;

    pub(super) fn end(&self) -> u64 {
        self.offset + self.marker.size()
    }

    /// It covers the object's number, so that an entry is good in one place only.
    fn own_crc<P: Platform>(bytes: &[u8; Self::SIZE], number: u64) -> u32 {
        let seed = P::crc32c(u32::MAX, &number.to_be_bytes());
        !P::crc32c(seed, &bytes[..Self::ENTRY_CRC.start()])
    }

    pub(super) fn encode<P: Platform>(&self, number: u64) -> [u8; Self::SIZE] {
        let mut bytes = [0; Self::SIZE];
        Self::OFFSET.put(&mut bytes, self.offset);
        Self::MARKER.put(&mut bytes, self.marker.0);
        Self::DATA_CRC.put(&mut bytes, self.crc.unwrap_or(0));
        Self::HAS_CRC.put(&mut bytes, self.crc.is_some());
        let own_crc = Self::own_crc::<P>(&bytes, number);
        Self::ENTRY_CRC.put(&mut bytes, own_crc);
        bytes
    }

    /// `None` if it is damaged.
    pub(super) fn decode<P: Platform>(bytes: &[u8; Self::SIZE], number: u64) -> Option<Self> {
        let entry = Self {
            offset: Self::OFFSET.get(bytes),
            marker: Marker(Self::MARKER.get(bytes) as u32),
            crc: (Self::HAS_CRC.is_set(bytes)).then(|| Self::DATA_CRC.get(bytes) as u32),
        };
        let is_possible = entry.offset < Self::OFFSET_LIMIT && entry.marker.is_object();
        (is_possible && entry.encode::<P>(number) == *bytes).then_some(entry)
    }

    /// Reads its object, and shows `see` the data, a piece at a time.
    pub(super) fn read<P: Platform>(
        &self,
        image: &mut BufferedFile<P>,
        mut see: impl FnMut(&[u8]),
    ) -> Result<Found, FileError> {
        let start = self.offset + MARKER_SIZE;
        let mut crc = u32::MAX;
        let is_framed = simh::is_framed(image, self.offset, self.marker, |image| {
            image.scan(start..start + self.marker.length(), |piece| {
                crc = P::crc32c(crc, piece);
                see(piece);
            })
        })?;
        Ok(match self.crc {
            _ if !is_framed => Found::WrongMarkers,
            Some(recorded) if recorded != !crc => Found::WrongCrc,
            _ => Found::Intact { crc: !crc },
        })
    }

    pub(super) fn is_intact<P: Platform>(
        &self,
        image: &mut BufferedFile<P>,
    ) -> Result<bool, FileError> {
        Ok(matches!(self.read(image, |_| {})?, Found::Intact { .. }))
    }
}

/// Two numbers for each entry: its offset above a bit that says it has a CRC, and its marker
/// above the CRC.
pub(super) struct Directory<P: Platform>(Numbers<P>);

impl<P: Platform> Directory<P> {
    pub(super) fn new() -> Self {
        Self(Numbers::default())
    }

    pub(super) fn count(&self) -> u64 {
        self.0.count() / 2
    }

    pub(super) fn get(&self, number: u64) -> Option<Entry> {
        let first = number.checked_mul(2)?;
        let (place, contents) = (self.0.get(first)?, self.0.get(first + 1)?);
        Some(Entry {
            offset: place >> 1,
            marker: Marker((contents >> u32::BITS) as u32),
            crc: (place & 1 == 1).then_some(contents as u32),
        })
    }

    /// The entries with these numbers.
    pub(super) fn entries(&self, numbers: Range<u64>) -> impl Iterator<Item = (u64, Entry)> + '_ {
        numbers.map_while(|number| {
            super::relax_at::<P>(number);
            Some((number, self.get(number)?))
        })
    }

    /// Where the objects before `position` end in the image.
    pub(super) fn end_before(&self, position: u64) -> u64 {
        let last = position.min(self.count()).checked_sub(1);
        last.and_then(|it| self.get(it)).map_or(0, |it| it.end())
    }

    pub(super) fn end(&self) -> u64 {
        self.end_before(self.count())
    }

    pub(super) fn push(&mut self, entry: Entry) -> Result<(), NoMemory> {
        self.0.reserve(2)?;
        self.0
            .push((entry.offset << 1) | u64::from(entry.crc.is_some()))?;
        self.0
            .push((u64::from(entry.marker.0) << u32::BITS) | u64::from(entry.crc.unwrap_or(0)))
    }

    pub(super) fn truncate(&mut self, count: u64) {
        self.0.truncate(count * 2, 0);
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The image, in the format of "SIMH Magtape Representation and Handling" and its extension.
//!
//! A marker is four bytes, low byte first: a class of four bits above a length. A record is a
//! marker, its data padded to an even length, and the same marker again.

use super::buffered::BufferedFile;
use crate::model::platform::file::FileError;
use crate::model::platform::Platform;
use crate::model::store::backing::Problem;

pub(super) const MARKER_SIZE: u64 = 4;

/// The marker of a tape mark, or of a good or a bad data record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Marker(pub u32);

impl Marker {
    pub(super) const TAPE_MARK: Self = Self(0);
    const END_OF_MEDIUM: Self = Self(0xffff_ffff);
    const ERASE_GAP: Self = Self(0xffff_fffe);
    /// A record has overwritten the first two bytes of an erase gap.
    const HALF_GAP: Self = Self(0xfffe_ffff);

    const LENGTH_BITS: u32 = 28;
    const GOOD_RECORD: u32 = 0x0;
    const PRIVATE_MARKER: u32 = 0x7;
    const BAD_RECORD: u32 = 0x8;
    const RESERVED_MARKER: u32 = 0xf;
    /// The limit of the standard format, and of a READ.
    const LONGEST_DATA: u64 = 0xff_ffff;

    fn class(self) -> u32 {
        self.0 >> Self::LENGTH_BITS
    }

    pub(super) fn length(self) -> u64 {
        (self.0 & ((1 << Self::LENGTH_BITS) - 1)).into()
    }

    /// Whoever made the image could not read this record.
    pub(super) fn is_bad(self) -> bool {
        self.class() == Self::BAD_RECORD
    }

    /// Whether it stands for something that a host can meet.
    pub(super) fn is_object(self) -> bool {
        matches!(self.class(), Self::GOOD_RECORD | Self::BAD_RECORD)
            && self.length() <= Self::LONGEST_DATA
    }

    /// The bytes that its record or tape mark takes of the image.
    pub(super) fn size(self) -> u64 {
        match self {
            Self::TAPE_MARK => MARKER_SIZE,
            _ => self.length().next_multiple_of(2) + 2 * MARKER_SIZE,
        }
    }

    /// Passes a whole record or tape mark to `out`. `data` passes the record's data to it.
    pub(super) fn frame(
        self,
        out: &mut dyn FnMut(&[u8]),
        data: impl FnOnce(&mut dyn FnMut(&[u8])),
    ) {
        out(&self.0.to_le_bytes());
        if self != Self::TAPE_MARK {
            data(out);
            if self.length() % 2 == 1 {
                out(&[0]);
            }
            out(&self.0.to_le_bytes());
        }
    }
}

fn marker_at<P: Platform>(
    image: &mut BufferedFile<P>,
    offset: u64,
) -> Result<Option<Marker>, FileError> {
    Ok(image.read(offset)?.map(u32::from_le_bytes).map(Marker))
}

/// Whether the image has this object's markers at `offset`. Between the two, `data` can read on.
pub(super) fn is_framed<P: Platform>(
    image: &mut BufferedFile<P>,
    offset: u64,
    marker: Marker,
    data: impl FnOnce(&mut BufferedFile<P>) -> Result<bool, FileError>,
) -> Result<bool, FileError> {
    Ok(marker_at(image, offset)? == Some(marker)
        && data(image)?
        && marker_at(image, offset + marker.size() - MARKER_SIZE)? == Some(marker))
}

/// Finds the first data record or tape mark from `offset` on, and returns where it starts.
/// `size` is the image's.
pub(super) fn next_object<P: Platform>(
    image: &mut BufferedFile<P>,
    mut offset: u64,
    size: u64,
) -> Result<Option<(u64, Marker)>, Problem> {
    while offset < size {
        let damaged = |what| Err(Problem::Damaged { offset, what });
        let Some(marker) = marker_at(image, offset)? else {
            return damaged("it ends within a SIMH marker");
        };
        offset += match (marker, marker.class()) {
            (Marker::END_OF_MEDIUM, _) => break,
            (Marker::HALF_GAP, _) => MARKER_SIZE / 2,
            (Marker::ERASE_GAP, _) | (_, Marker::PRIVATE_MARKER) => MARKER_SIZE,
            (_, Marker::RESERVED_MARKER) => return damaged("this SIMH marker is reserved"),
            _ if marker.size() > size - offset => {
                return damaged("this SIMH record runs past the end of the file");
            }
            _ if marker_at(image, offset + marker.size() - MARKER_SIZE)? != Some(marker) => {
                return damaged("the two lengths of this SIMH record differ");
            }
            _ if marker.is_object() => return Ok(Some((offset, marker))),
            (_, Marker::GOOD_RECORD | Marker::BAD_RECORD) => {
                return damaged("this SIMH record is longer than 16777215 bytes");
            }
            // A private, reserved or descriptive record.
            _ => marker.size(),
        };
    }
    Ok(None)
}

// SPDX-License-Identifier: GPL-2.0

//! What a side file keeps of one block: its tuple, and a checksum that ties the two together.
//!
//! The guard cannot do that, since a block that was damaged at rest must keep its wrong guard.

use core::ops::Range;

use crate::model::bytes;
use crate::model::platform::Platform;
use crate::model::scsi::pi::{Tuple, TUPLE_SIZE};
use crate::model::unit::sbc::TupleBytes;

pub(super) const SIZE: usize = CHECKSUM.end;
/// Of the block's data, and then its tuple.
const CHECKSUM: Range<usize> = TUPLE_SIZE..TUPLE_SIZE + 4;

/// It starts with the tuple, inverted, so that a hole in the side file reads as escape tuples.
pub(super) type Entry = [u8; SIZE];

/// The escape tuple, which fits any data.
pub(super) const NONE: Entry = [0; SIZE];

pub(super) fn new<P: Platform>(data: &[u8], tuple: TupleBytes) -> Entry {
    let mut entry = NONE;
    if Tuple::from_bytes(tuple) != Tuple::ESCAPE {
        bytes::copy(&mut entry, 0, &tuple.map(|byte| !byte));
        let checksum = !P::crc32c(P::crc32c(!0, data), &tuple);
        bytes::put(&mut entry, CHECKSUM, checksum.into());
    }
    entry
}

pub(super) fn tuple(entry: &Entry) -> TupleBytes {
    (!bytes::get(entry, 0..TUPLE_SIZE)).to_be_bytes()
}

/// Whether it was made for this data.
pub(super) fn fits<P: Platform>(entry: &Entry, data: &[u8]) -> bool {
    new::<P>(data, tuple(entry)) == *entry
}

// SPDX-License-Identifier: GPL-2.0

//! WRITE LONG, and the blocks that it has marked as uncorrectable.

use core::ops::Range;

use super::lba_set::{Full, LbaSet, Member};
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::block::{RangeFields, SIXTEEN, TEN};
use crate::model::scsi::sense::{Asc, Sense, SenseKey};

const MOST_MARKS: usize = 64;
const INSUFFICIENT_RESOURCES: Sense = Sense::illegal(Asc::INSUFFICIENT_RESOURCES);
/// READ ERROR - LBA MARKED BAD BY APPLICATION CLIENT.
pub(super) const MARKED_BAD: Sense = Sense::new(SenseKey::MEDIUM_ERROR, Asc(0x11, 0x14));

/// Where a WRITE LONG of one size has its fields.
pub(super) struct WriteLongFields {
    pub(super) lba: BitField,
    byte_transfer_length: BitField,
}

impl WriteLongFields {
    const fn new(range: RangeFields, byte_transfer_length: BitField) -> Self {
        Self {
            lba: range.lba,
            byte_transfer_length,
        }
    }
}

pub(super) const WRITE_LONG_10: WriteLongFields = WriteLongFields::new(TEN, BitField::bytes(7..9));
pub(super) const WRITE_LONG_16: WriteLongFields =
    WriteLongFields::new(SIXTEEN, BitField::bytes(12..14));

/// SBC-3's pseudo unrecovered errors. A member's flag is COR_DIS.
#[derive(Default)]
pub(super) struct Marks(LbaSet<MOST_MARKS>);

impl Marks {
    /// A block has no ECC bytes, so there is no long data that the command could bring.
    /// Its LBA lies within the capacity.
    pub(super) fn write_long(&self, fields: &WriteLongFields, cdb: &[u8]) -> Result<(), Sense> {
        const COR_DIS: BitField = BitField::bit(1, 7);
        const WR_UNCOR: BitField = BitField::bit(1, 6);
        let mark = Member {
            lba: fields.lba.get(cdb),
            flag: COR_DIS.is_set(cdb),
        };
        match (WR_UNCOR.is_set(cdb), fields.byte_transfer_length.get(cdb)) {
            (true, _) => self
                .0
                .insert(mark)
                .map(drop)
                .map_err(|Full| INSUFFICIENT_RESOURCES),
            (false, 0) => Ok(()),
            (false, _) => Err(fields.byte_transfer_length.invalid_in_cdb()),
        }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline(never)]
    pub(super) fn first_in(&self, lbas: Range<u64>) -> Option<u64> {
        if self.is_empty() {
            return None;
        }
        Some(self.0.first_in(lbas)?.lba)
    }

    /// Whether the error counters leave out the block's read errors.
    pub(super) fn has_correction_disabled(&self, lba: u64) -> bool {
        self.0.members().any(|mark| mark.lba == lba && mark.flag)
    }

    #[inline(never)]
    pub(super) fn remove(&self, lbas: Range<u64>) {
        self.0.remove(lbas);
    }
}

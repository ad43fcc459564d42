// SPDX-License-Identifier: GPL-2.0

//! REASSIGN BLOCKS and READ DEFECT DATA. The primary list is empty.

use super::lba_set::{Full, LbaSet, Member};
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::unit::spc::{ParameterData, Step};

const SPARE_BLOCKS: usize = 16;
const NO_DEFECT_SPARE_LOCATION: Sense = Sense::new(SenseKey::HARDWARE_ERROR, Asc(0x32, 0x00));

/// Where a REASSIGN BLOCKS has its fields in the parameter list.
///
/// The CDB gives no length, and a command asks for its data only once. So it takes one LBA.
#[derive(Clone, Copy)]
pub(super) struct ReassignList {
    length: BitField,
    lba: BitField,
}

impl ReassignList {
    pub(super) fn of(cdb: &[u8]) -> Self {
        const LONGLBA: BitField = BitField::bit(1, 1);
        const LONGLIST: BitField = BitField::bit(1, 0);
        Self {
            length: BitField::bytes(if LONGLIST.is_set(cdb) { 0..4 } else { 2..4 }),
            lba: BitField::bytes(if LONGLBA.is_set(cdb) { 4..12 } else { 4..8 }),
        }
    }

    pub(super) fn size(self) -> usize {
        self.lba.end()
    }

    pub(super) fn lba(self, list: &[u8]) -> Result<u64, Sense> {
        if self.length.get(list) as usize != self.lba.end() - self.lba.start() {
            return Err(self.length.invalid_in_list());
        }
        Ok(self.lba.get(list))
    }
}

/// Where a READ DEFECT DATA of one size has its fields.
pub(super) struct DefectDataFields {
    /// REQ_PLIST, REQ_GLIST and DEFECT LIST FORMAT.
    request_at: u16,
    first_index: Option<BitField>,
    allocation_length: BitField,
    /// The last field of the reply's header.
    list_length: BitField,
}

pub(super) const DEFECT_DATA_10: DefectDataFields = DefectDataFields {
    request_at: 2,
    first_index: None,
    allocation_length: BitField::bytes(7..9),
    list_length: BitField::bytes(2..4),
};

pub(super) const DEFECT_DATA_12: DefectDataFields = DefectDataFields {
    request_at: 1,
    first_index: Some(BitField::bytes(2..6)),
    allocation_length: BitField::bytes(6..10),
    list_length: BitField::bytes(4..8),
};

/// The blocks that a spare one stands in for.
#[derive(Default)]
pub(super) struct GrownDefects(LbaSet<SPARE_BLOCKS>);

impl GrownDefects {
    /// `lba` lies within the capacity.
    pub(super) fn add(&self, lba: u64) -> Result<(), Sense> {
        let added = self.0.insert(Member { lba, flag: false });
        added.map(drop).map_err(|Full| NO_DEFECT_SPARE_LOCATION)
    }

    pub(super) fn clear(&self) {
        self.0.clear();
    }

    /// RAM has no cylinders, so the list has the long block format, whichever is asked for.
    pub(super) fn report(
        &self,
        fields: &DefectDataFields,
        cdb: &[u8],
        reply: &mut ParameterData<'_>,
    ) -> Step {
        /// In the request's byte, and in byte 1 of the header.
        const PLIST: BitField = BitField::bit(0, 4);
        const GLIST: BitField = BitField::bit(0, 3);
        const FORMAT: BitField = BitField::bits(0, 2, 0);
        const LONG_BLOCK_FORMAT: u8 = 3;
        let header = reply.append(fields.list_length.end());
        for list in [PLIST, GLIST] {
            list.at(1).put(header, list.at(fields.request_at).get(cdb));
        }
        FORMAT.at(1).put(header, LONG_BLOCK_FORMAT);
        if GLIST.at(fields.request_at).is_set(cdb) {
            let first_from = |lba| Some(self.0.first_in(lba..u64::MAX)?.lba);
            let lbas = core::iter::successors(first_from(0), |lba| first_from(lba + 1));
            let first = fields.first_index.map_or(0, |index| index.get(cdb));
            lbas.skip(first as usize)
                .for_each(|lba| reply.push(&lba.to_be_bytes()));
        }
        reply.put_length(fields.list_length);
        Step::ParameterData(fields.allocation_length.get(cdb))
    }
}

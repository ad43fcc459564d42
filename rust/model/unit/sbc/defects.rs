// SPDX-License-Identifier: GPL-2.0

//! REASSIGN BLOCKS and READ DEFECT DATA. The primary list is empty.

use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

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

/// Each spare block holds the LBA that it stands in for, plus one, or zero while it is free.
#[derive(Default)]
pub(super) struct GrownDefects([AtomicU64; SPARE_BLOCKS]);

impl GrownDefects {
    /// `lba` lies within the capacity.
    pub(super) fn add(&self, lba: u64) -> Result<(), Sense> {
        let takes_it =
            |spare: &AtomicU64| match spare.compare_exchange(0, lba + 1, Relaxed, Relaxed) {
                Ok(_) => true,
                Err(taken) => taken == lba + 1,
            };
        let found = self.0.iter().any(takes_it);
        found.then_some(()).ok_or(NO_DEFECT_SPARE_LOCATION)
    }

    pub(super) fn clear(&self) {
        self.0.iter().for_each(|spare| spare.store(0, Relaxed));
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
            let mut entries = self.0.each_ref().map(|spare| spare.load(Relaxed));
            entries.sort_unstable();
            let lbas = entries.iter().filter_map(|entry| entry.checked_sub(1));
            let first = fields.first_index.map_or(0, |index| index.get(cdb));
            lbas.skip(first as usize)
                .for_each(|lba| reply.push(&lba.to_be_bytes()));
        }
        reply.put_length(fields.list_length);
        Step::ParameterData(fields.allocation_length.get(cdb))
    }
}

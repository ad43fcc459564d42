// SPDX-License-Identifier: GPL-2.0

//! SPACE, LOCATE and READ POSITION. None of them walks over the objects in between.

use super::conditions;
use super::drive::TapeDrive;
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::Sense;
use crate::model::unit::spc::{ParameterData, Step};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PositionForm {
    Short,
    Long,
    Extended,
}

impl<P: Platform> TapeDrive<P> {
    pub(super) fn space_6(&mut self, cdb: &[u8]) -> Result<(), Sense> {
        const COUNT: BitField = BitField::bytes(2..5);
        const UNUSED_BITS: u32 = u64::BITS - 24;
        let count = (COUNT.get(cdb) << UNUSED_BITS) as i64 >> UNUSED_BITS;
        self.space(cdb, count)
    }

    pub(super) fn space_16(&mut self, cdb: &[u8]) -> Result<(), Sense> {
        const COUNT: BitField = BitField::bytes(4..12);
        self.space(cdb, COUNT.get(cdb) as i64)
    }

    fn space(&mut self, cdb: &[u8], count: i64) -> Result<(), Sense> {
        const CODE: BitField = BitField::bits(1, 3, 0);
        const BLOCKS: u64 = 0;
        const FILEMARKS: u64 = 1;
        const END_OF_DATA: u64 = 3;
        let distance = count.unsigned_abs();
        match (CODE.get(cdb), count) {
            (BLOCKS | FILEMARKS, 0) => Ok(()),
            (BLOCKS, 1..) => self.forward_blocks(distance),
            (BLOCKS, _) => self.back_blocks(distance),
            (FILEMARKS, 1..) => self.forward_filemarks(distance),
            (FILEMARKS, _) => self.back_filemarks(distance),
            (END_OF_DATA, _) => self.go_to(self.medium.end_of_data()),
            _ => Err(CODE.invalid_in_cdb()),
        }
    }

    fn file_number(&self) -> u64 {
        self.medium.filemarks_before(self.position)
    }

    fn go_to(&mut self, position: u64) -> Result<(), Sense> {
        self.position = position.min(self.medium.end_of_data());
        if self.position < position {
            return Err(self.end_of_data());
        }
        Ok(())
    }

    fn stop_at(&mut self, position: u64, why: Sense, residue: u64) -> Result<(), Sense> {
        self.position = position;
        Err(why.with_information(residue))
    }

    fn forward_blocks(&mut self, count: u64) -> Result<(), Sense> {
        let filemark = self.medium.filemark(self.file_number());
        let limit = filemark.unwrap_or(self.medium.end_of_data());
        let residue = count.saturating_sub(limit.saturating_sub(self.position));
        match (residue, filemark) {
            (0, _) => self.go_to(self.position + count),
            (_, Some(filemark)) => self.stop_at(filemark + 1, conditions::FILEMARK, residue),
            (_, None) => self.stop_at(limit, self.end_of_data(), residue),
        }
    }

    fn back_blocks(&mut self, count: u64) -> Result<(), Sense> {
        let previous = self.file_number().checked_sub(1);
        let filemark = previous.and_then(|index| self.medium.filemark(index));
        let limit = filemark.map_or(0, |filemark| filemark + 1);
        let residue = count.saturating_sub(self.position.saturating_sub(limit));
        match (residue, filemark) {
            (0, _) => self.go_to(self.position - count),
            (_, Some(filemark)) => self.stop_at(filemark, conditions::FILEMARK, residue),
            (_, None) => self.stop_at(0, conditions::BEGINNING, residue),
        }
    }

    /// `count` is not zero.
    fn forward_filemarks(&mut self, count: u64) -> Result<(), Sense> {
        let (file, end) = (self.file_number(), self.medium.end_of_data());
        match self.medium.filemark(file + (count - 1)) {
            Some(filemark) => self.go_to(filemark + 1),
            None => {
                let passed = self.medium.filemarks_before(end) - file;
                self.stop_at(end, self.end_of_data(), count - passed)
            }
        }
    }

    /// `count` is not zero.
    fn back_filemarks(&mut self, count: u64) -> Result<(), Sense> {
        let file = self.file_number();
        let index = file.checked_sub(count);
        match index.and_then(|index| self.medium.filemark(index)) {
            Some(filemark) => self.go_to(filemark),
            None => self.stop_at(0, conditions::BEGINNING, count.saturating_sub(file)),
        }
    }

    fn change_partition(&mut self, cdb: &[u8], partition: BitField) -> Result<(), Sense> {
        const CP: BitField = BitField::bit(1, 1);
        if CP.is_set(cdb) && !self.enter_partition(partition.get(cdb)) {
            return Err(partition.invalid_in_cdb());
        }
        Ok(())
    }

    /// The drive's own addresses, which the BT bit asks for, are object numbers too.
    pub(super) fn locate_10(&mut self, cdb: &[u8]) -> Result<(), Sense> {
        const LOGICAL_OBJECT_IDENTIFIER: BitField = BitField::bytes(3..7);
        const PARTITION: BitField = BitField::byte(8);
        self.change_partition(cdb, PARTITION)?;
        self.go_to(LOGICAL_OBJECT_IDENTIFIER.get(cdb))
    }

    pub(super) fn locate_16(&mut self, cdb: &[u8]) -> Result<(), Sense> {
        const DEST_TYPE: BitField = BitField::bits(1, 5, 3);
        const PARTITION: BitField = BitField::byte(3);
        const LOGICAL_IDENTIFIER: BitField = BitField::bytes(4..12);
        const OBJECT: u64 = 0;
        const FILE: u64 = 1;
        const END_OF_DATA: u64 = 3;
        if ![OBJECT, FILE, END_OF_DATA].contains(&DEST_TYPE.get(cdb)) {
            return Err(DEST_TYPE.invalid_in_cdb());
        }
        self.change_partition(cdb, PARTITION)?;
        let position = match (DEST_TYPE.get(cdb), LOGICAL_IDENTIFIER.get(cdb)) {
            (OBJECT, number) => number,
            (FILE, 0) => 0,
            (FILE, file) => self.medium.filemark(file - 1).map_or(u64::MAX, |it| it + 1),
            _ => self.medium.end_of_data(),
        };
        self.go_to(position)
    }

    /// SSC-4, "READ POSITION data". With no buffer, the first and the last location are the same.
    pub(super) fn read_position(
        &self,
        form: PositionForm,
        cdb: &[u8],
        reply: &mut ParameterData<'_>,
    ) -> Step {
        const SHORT_LEN: usize = 20;
        const LONG_LEN: usize = 32;
        const BOP: BitField = BitField::bit(0, 7);
        const EOP: BitField = BitField::bit(0, 6);
        let short = form == PositionForm::Short;
        let data = reply.append(if short { SHORT_LEN } else { LONG_LEN });
        BOP.put(data, self.position == 0);
        EOP.put(data, self.is_past_early_warning());
        let partition_number = match form {
            PositionForm::Long => BitField::bytes(4..8),
            PositionForm::Short | PositionForm::Extended => BitField::byte(1),
        };
        partition_number.put(data, self.partition());
        match form {
            PositionForm::Short => {
                /// Both tell of an overflow. st looks only at the first.
                const LOLU: BitField = BitField::bit(0, 2);
                const PERR: BitField = BitField::bit(0, 1);
                const FIRST_LOCATION: BitField = BitField::bytes(4..8);
                const LAST_LOCATION: BitField = BitField::bytes(8..12);
                LOLU.put(data, self.position > FIRST_LOCATION.max());
                PERR.put(data, self.position > FIRST_LOCATION.max());
                FIRST_LOCATION.put(data, self.position);
                LAST_LOCATION.put(data, self.position);
            }
            PositionForm::Long => {
                const LOGICAL_OBJECT_NUMBER: BitField = BitField::bytes(8..16);
                const LOGICAL_FILE_IDENTIFIER: BitField = BitField::bytes(16..24);
                LOGICAL_OBJECT_NUMBER.put(data, self.position);
                LOGICAL_FILE_IDENTIFIER.put(data, self.file_number());
            }
            PositionForm::Extended => {
                const ADDITIONAL_LENGTH: BitField = BitField::bytes(2..4);
                const FIRST_LOCATION: BitField = BitField::bytes(8..16);
                const LAST_LOCATION: BitField = BitField::bytes(16..24);
                /// In the CDB. The other forms ignore it.
                const ALLOCATION_LENGTH: BitField = BitField::bytes(7..9);
                FIRST_LOCATION.put(data, self.position);
                LAST_LOCATION.put(data, self.position);
                reply.put_length(ADDITIONAL_LENGTH);
                return Step::ParameterData(ALLOCATION_LENGTH.get(cdb));
            }
        }
        Step::ParameterData(data.len() as u64)
    }
}

// SPDX-License-Identifier: GPL-2.0

//! SPACE, LOCATE and READ POSITION. None of them walks over the objects in between.

use super::conditions;
use super::drive::TapeDrive;
use crate::model::bytes::{byte, flag, get, put};
use crate::model::platform::Platform;
use crate::model::scsi::sense::Sense;
use crate::model::unit::spc::{ParameterData, Step};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PositionForm {
    Short,
    Long,
    Extended,
}

/// CP of LOCATE.
const CHANGE_PARTITION: u8 = 0x02;

impl<P: Platform> TapeDrive<P> {
    pub(super) fn space_6(&mut self, cdb: &[u8]) -> Result<(), Sense> {
        const UNUSED_BITS: u32 = u64::BITS - 24;
        let count = (get(cdb, 2..5) << UNUSED_BITS) as i64 >> UNUSED_BITS;
        self.space(cdb, count)
    }

    pub(super) fn space_16(&mut self, cdb: &[u8]) -> Result<(), Sense> {
        self.space(cdb, get(cdb, 4..12) as i64)
    }

    fn space(&mut self, cdb: &[u8], count: i64) -> Result<(), Sense> {
        const CODE: u8 = 0x0f;
        const BLOCKS: u8 = 0;
        const FILEMARKS: u8 = 1;
        const END_OF_DATA: u8 = 3;
        let distance = count.unsigned_abs();
        match (byte(cdb, 1) & CODE, count) {
            (BLOCKS | FILEMARKS, 0) => Ok(()),
            (BLOCKS, 1..) => self.forward_blocks(distance),
            (BLOCKS, _) => self.back_blocks(distance),
            (FILEMARKS, 1..) => self.forward_filemarks(distance),
            (FILEMARKS, _) => self.back_filemarks(distance),
            (END_OF_DATA, _) => self.go_to(self.medium.end_of_data()),
            _ => Err(Sense::invalid_cdb_field(1)),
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

    /// The drive's own addresses, which the BT bit asks for, are object numbers too.
    pub(super) fn locate_10(&mut self, cdb: &[u8]) -> Result<(), Sense> {
        check_partition(cdb, 8)?;
        self.go_to(get(cdb, 3..7))
    }

    pub(super) fn locate_16(&mut self, cdb: &[u8]) -> Result<(), Sense> {
        const DESTINATION_TYPE: u8 = 0x38;
        const OBJECT: u8 = 0x00;
        const FILE: u8 = 0x08;
        const END_OF_DATA: u8 = 0x18;
        check_partition(cdb, 3)?;
        let position = match (byte(cdb, 1) & DESTINATION_TYPE, get(cdb, 4..12)) {
            (OBJECT, number) => number,
            (FILE, 0) => 0,
            (FILE, file) => self.medium.filemark(file - 1).map_or(u64::MAX, |it| it + 1),
            (END_OF_DATA, _) => self.medium.end_of_data(),
            _ => return Err(Sense::invalid_cdb_field(1)),
        };
        self.go_to(position)
    }

    pub(super) fn read_position(
        &self,
        form: PositionForm,
        cdb: &[u8],
        reply: &mut ParameterData<'_>,
    ) -> Step {
        const SHORT_LEN: usize = 20;
        const LONG_LEN: usize = 32;
        const AT_BEGINNING: u8 = 0x80;
        const PAST_EARLY_WARNING: u8 = 0x40;
        /// LOLU and PERR. st looks only at the first.
        const POSITION_OVERFLOW: u8 = 0x06;
        let short = form == PositionForm::Short;
        let flags = flag(self.position == 0, AT_BEGINNING)
            | flag(self.is_past_early_warning(), PAST_EARLY_WARNING)
            | flag(short && self.position > u32::MAX.into(), POSITION_OVERFLOW);
        let data = reply.append(if short { SHORT_LEN } else { LONG_LEN });
        put(data, 0..1, flags.into());
        match form {
            PositionForm::Short => {
                put(data, 4..8, self.position);
                put(data, 8..12, self.position);
            }
            PositionForm::Long => {
                put(data, 8..16, self.position);
                put(data, 16..24, self.file_number());
            }
            PositionForm::Extended => {
                put(data, 8..16, self.position);
                put(data, 16..24, self.position);
                reply.set_length(2..4);
                return Step::ParameterData(get(cdb, 7..9));
            }
        }
        Step::ParameterData(data.len() as u64)
    }
}

/// There is one partition.
fn check_partition(cdb: &[u8], at: u16) -> Result<(), Sense> {
    if byte(cdb, 1) & CHANGE_PARTITION != 0 && byte(cdb, at.into()) != 0 {
        return Err(Sense::invalid_cdb_field(at));
    }
    Ok(())
}

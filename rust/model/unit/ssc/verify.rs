// SPDX-License-Identifier: GPL-2.0

//! VERIFY: a READ that sends no data, or a pass over whole files.

use super::blocks::{crc_size, FIXED, TRANSFER_LENGTH};
use super::conditions;
use super::drive::TapeDrive;
use super::medium::Object;
use super::read::{Purpose, TapeRead};
use crate::model::env::Env;
use crate::model::fault::rule::MediumOp;
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::Sense;
use crate::model::unit::spc::mode::{Mode, ModeValues};

/// Verify to end of data.
const VTE: BitField = BitField::bit(1, 5);
/// Verify by filemarks.
const VBF: BitField = BitField::bit(1, 3);

impl<P: Platform> TapeDrive<P> {
    /// Every block is recorded with a CRC32C, so VLBPM has nothing more to check.
    pub(super) fn verify(
        &mut self,
        cdb: &[u8],
        modes: &ModeValues,
        env: &Env<'_, P>,
    ) -> Result<(), Sense> {
        let files = match (VTE.is_set(cdb), VBF.is_set(cdb)) {
            (false, false) => {
                return TapeRead::begin(self, Purpose::Verify, cdb, modes, env)?
                    .finish_unsent(self);
            }
            (false, true) => Some(TRANSFER_LENGTH.get(cdb)),
            (true, false) => None,
            (true, true) => return Err(VTE.invalid_in_cdb()),
        };
        let block_length = match (FIXED.is_set(cdb), modes.get(Mode::BlockLength)) {
            (false, _) => None,
            (true, 0) => return Err(FIXED.invalid_in_cdb()),
            (true, length) => {
                Some(u64::from(length).saturating_sub(crc_size(modes, MediumOp::Read)))
            }
        };
        self.medium.begin_reading(self.position..u64::MAX);
        let Some(files) = files else {
            while self.verify_file(block_length, env)? == Object::Filemark {}
            return Ok(());
        };
        (0..files).try_for_each(|done| {
            let why = match self.verify_file(block_length, env) {
                Ok(Object::EndOfData) => self.end_of_data(),
                Ok(_) => return Ok(()),
                Err(why) => why,
            };
            Err(why.with_information(files - done))
        })
    }

    /// Returns what ended the file: a filemark, which it has passed, or the end of data.
    fn verify_file(
        &mut self,
        block_length: Option<u64>,
        env: &Env<'_, P>,
    ) -> Result<Object, Sense> {
        loop {
            let (number, object) = (self.position, self.medium.object(self.position));
            if object == Object::EndOfData {
                return Ok(object);
            }
            self.position += 1;
            self.read_object(number, Purpose::Verify, env)?;
            match object {
                Object::Block { length } if block_length.is_none_or(|fixed| fixed == length) => {}
                Object::Block { .. } => return Err(conditions::INCORRECT_LENGTH),
                _ => return Ok(object),
            }
        }
    }
}

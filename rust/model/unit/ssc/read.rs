// SPDX-License-Identifier: GPL-2.0

//! READ. Its outcome is settled before any data moves, and the tape moves when it finishes.
//!
//! One that the link fails moves only a streaming tape.

use super::blocks::{meets_defect, RequestedBlocks};
use super::conditions;
use super::drive::TapeDrive;
use super::medium::Object;
use crate::model::env::Env;
use crate::model::fault::rule::MediumOp;
use crate::model::link::Transfer;
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::Sense;
use crate::model::unit::spc::mode::{Mode, ModeValues};

/// Suppress incorrect length indicator.
const SILI: BitField = BitField::bit(1, 1);

/// What becomes of the blocks that a command passes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Send,
    Verify,
}

impl<P: Platform> TapeDrive<P> {
    /// Reads an object that is not the end of data.
    pub(super) fn read_object(
        &mut self,
        number: u64,
        purpose: Purpose,
        env: &Env<'_, P>,
    ) -> Result<(), Sense> {
        if meets_defect(env, MediumOp::Read, number) {
            return Err(conditions::READ_ERROR);
        }
        let result = match purpose {
            Purpose::Send => self.medium.fetch(number),
            Purpose::Verify => self.medium.verify(number),
        };
        result.map_err(conditions::read_failed)
    }
}

pub(super) struct TapeRead {
    request: RequestedBlocks,
    any_length: bool,
    /// The bits that the sense data has for a negative residue.
    residue_mask: u64,
    /// The address of the first block.
    start: u64,
    wire_bytes: u64,
    data_bytes: u64,
    /// How far into the transfer the port has fetched data.
    fetched: u64,
    /// Where the tape will stand.
    position: u64,
    result: Result<(), Sense>,
}

impl TapeRead {
    pub(super) fn begin<P: Platform>(
        drive: &mut TapeDrive<P>,
        purpose: Purpose,
        cdb: &[u8],
        modes: &ModeValues,
        env: &Env<'_, P>,
    ) -> Result<Self, Sense> {
        let request = RequestedBlocks::parse(cdb, modes, MediumOp::Read)?;
        let any_length = SILI.is_set(cdb);
        if any_length && request.fixed {
            return Err(SILI.invalid_in_cdb());
        }
        let mut read = Self {
            request,
            any_length,
            residue_mask: if modes.is_set(Mode::DescriptorSense) {
                u64::MAX
            } else {
                u32::MAX.into()
            },
            start: drive.medium.start_of(drive.position),
            wire_bytes: 0,
            data_bytes: 0,
            fetched: 0,
            position: drive.position,
            result: Ok(()),
        };
        let objects = drive.position..drive.position + request.count;
        drive.medium.begin_reading(objects);
        read.result = (0..request.count).try_for_each(|done| {
            let length = read
                .pass_block(drive, purpose, env)
                .map_err(|why| request.stopped(why, done))?;
            read.take_block(modes, length, done)
        });
        Ok(read)
    }

    /// Moves over the next object, and returns its length if it is a readable block.
    fn pass_block<P: Platform>(
        &mut self,
        drive: &mut TapeDrive<P>,
        purpose: Purpose,
        env: &Env<'_, P>,
    ) -> Result<u64, Sense> {
        let length = match drive.medium.object(self.position) {
            Object::EndOfData => return Err(drive.end_of_data()),
            Object::Filemark => Err(conditions::FILEMARK),
            Object::Block { length } => Ok(length),
        };
        let result = drive.read_object(self.position, purpose, env);
        if result != Err(conditions::NO_READ_BUFFER) {
            self.position += 1;
        }
        result.and(length)
    }

    fn take_block(&mut self, modes: &ModeValues, length: u64, done: u64) -> Result<(), Sense> {
        let (asked, found) = (self.request.length, length + self.request.crc_size);
        if self.request.fixed && found != asked {
            return Err(self.request.stopped(conditions::INCORRECT_LENGTH, done));
        }
        self.wire_bytes += found.min(asked);
        self.data_bytes += length.min(asked);
        let excused = self.any_length && (found < asked || !modes.is_set(Mode::BlockLength));
        if found == asked || excused {
            return Ok(());
        }
        let residue = asked.wrapping_sub(found) & self.residue_mask;
        Err(conditions::INCORRECT_LENGTH.with_information(residue))
    }

    pub(super) fn transfer(&self) -> Transfer {
        Transfer::bytes(self.wire_bytes as usize)
    }

    pub(super) fn produce<P: Platform>(
        &mut self,
        drive: &TapeDrive<P>,
        offset: usize,
        burst: &mut [u8],
    ) {
        self.fetched = self.fetched.max((offset + burst.len()) as u64);
        for (address, part) in self.request.pieces(self.start, offset, burst.len()) {
            drive
                .medium
                .read(address, burst.get_mut(part).unwrap_or_default());
        }
    }

    pub(super) fn finish<P: Platform>(&self, drive: &mut TapeDrive<P>) -> Result<(), Sense> {
        drive.bytes_read = drive.bytes_read.saturating_add(self.data_bytes);
        drive.reads.bytes = drive.reads.bytes.saturating_add(self.data_bytes);
        drive.medium.discard_fetched();
        self.finish_unsent(drive)
    }

    /// A streaming tape cannot stop within a block, so it passes each that it has begun to read.
    pub(super) fn abort<P: Platform>(&self, drive: &mut TapeDrive<P>) {
        drive.medium.discard_fetched();
        if drive.streaming && self.fetched > 0 {
            drive.position += self.fetched.div_ceil(self.request.length.max(1));
        }
    }

    /// Moves the tape, and counts no data.
    pub(super) fn finish_unsent<P: Platform>(&self, drive: &mut TapeDrive<P>) -> Result<(), Sense> {
        drive.position = self.position;
        self.result
    }
}

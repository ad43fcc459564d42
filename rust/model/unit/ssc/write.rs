// SPDX-License-Identifier: GPL-2.0

//! WRITE and WRITE FILEMARKS.
//!
//! Data waits past the end of data, where a retransmission can replace it, and turns into blocks
//! when the command finishes. So one that the link fails leaves no block, whole or partial, unless
//! the drive is streaming: then all that came in order stays on the tape.

use super::blocks::{meets_defect, RequestedBlocks, LONGEST_BLOCK, TRANSFER_LENGTH};
use super::conditions;
use super::drive::TapeDrive;
use super::medium::CRC_SIZE;
use crate::model::bytes::within;
use crate::model::env::Env;
use crate::model::fault::rule::MediumOp;
use crate::model::link::Transfer;
use crate::model::platform::{NoMemory, Platform};
use crate::model::scsi::pi::Field;
use crate::model::scsi::sense::Sense;
use crate::model::stats::Party;
use crate::model::unit::spc::mode::ModeValues;

pub(super) struct TapeWrite {
    request: RequestedBlocks,
    /// The address of the first block.
    start: u64,
    /// The blocks that the tape has room for. The rest are not even asked for.
    fitting: u64,
    /// Whether data has come, and has taken the place of what lay past the position.
    erased: bool,
    /// Where in the transfer the latest data ended.
    received: u64,
}

impl TapeWrite {
    pub(super) fn begin<P: Platform>(
        drive: &TapeDrive<P>,
        cdb: &[u8],
        modes: &ModeValues,
    ) -> Result<Self, Sense> {
        let request = RequestedBlocks::parse(cdb, modes, MediumOp::Write)?;
        let length = request.data_length();
        if request.count > 0 && !(1..=LONGEST_BLOCK).contains(&length) {
            return Err(TRANSFER_LENGTH.invalid_in_cdb());
        }
        let room = drive.medium.blocks_that_fit(drive.position, length);
        Ok(Self {
            request,
            start: drive.medium.start_of(drive.position),
            fitting: request.count.min(room),
            erased: false,
            received: 0,
        })
    }

    pub(super) fn transfer(&self) -> Transfer {
        Transfer::bytes((self.fitting * self.request.length) as usize)
    }

    pub(super) fn consume<P: Platform>(
        &mut self,
        drive: &mut TapeDrive<P>,
        offset: usize,
        data: &[u8],
    ) -> Result<(), Sense> {
        if !core::mem::replace(&mut self.erased, true) {
            drive.erase().map_err(|why| self.request.stopped(why, 0))?;
        }
        self.received = (offset + data.len()) as u64;
        let mut pieces = self.request.pieces(self.start, offset, data.len());
        pieces
            .try_for_each(|(address, part)| drive.medium.stage(address, within(data, part)))
            .map_err(|NoMemory| {
                drive.medium.discard_staged();
                self.request.stopped(conditions::NO_ROOM, 0)
            })
    }

    pub(super) fn abort<P: Platform>(&self, drive: &mut TapeDrive<P>, env: &Env<'_, P>) {
        if drive.streaming {
            // No status will be sent, so a failure shows only in the logs.
            if let Err((sense, _)) = drive.record(|it| self.record_received(it, env)) {
                drive.note_failure(&sense);
            }
        }
        drive.medium.discard_staged();
    }

    /// Records the whole blocks that came, and the start of the next as a short block.
    fn record_received<P: Platform>(
        &self,
        drive: &mut TapeDrive<P>,
        env: &Env<'_, P>,
    ) -> Result<(), Sense> {
        let request = &self.request;
        let whole = self.received.checked_div(request.length).unwrap_or(0);
        (0..whole).try_for_each(|_| self.record_block(drive, request.data_length(), env))?;
        // With LBP_W the drive records no block whose CRC it has not checked.
        match self.received - whole * request.length {
            partial @ 1.. if request.crc_size == 0 => self.record_block(drive, partial, env),
            _ => Ok(()),
        }
    }

    pub(super) fn finish<P: Platform>(
        &self,
        drive: &mut TapeDrive<P>,
        env: &Env<'_, P>,
    ) -> Result<(), Sense> {
        let request = &self.request;
        let recorded = drive.record(|drive| {
            (0..self.fitting).try_for_each(|_| self.record_block(drive, request.data_length(), env))
        });
        drive.medium.discard_staged();
        recorded.map_err(|(why, done)| request.stopped(why, done))?;
        if self.fitting < request.count {
            return Err(request.stopped(conditions::END_OF_MEDIUM, self.fitting));
        }
        // st may already have told its caller that a write worked. So the warning must come
        // before the first that does not fit, even if blocks are longer than the zone.
        let room = drive
            .medium
            .blocks_that_fit(drive.position, request.data_length());
        if request.count > 0 && (room < request.count || drive.is_past_early_warning()) {
            return Err(conditions::EARLY_WARNING.with_information(0));
        }
        Ok(())
    }

    fn record_block<P: Platform>(
        &self,
        drive: &mut TapeDrive<P>,
        length: u64,
        env: &Env<'_, P>,
    ) -> Result<(), Sense> {
        let medium = &mut drive.medium;
        let start = medium.start_of(drive.position);
        let crc = medium.crc(start..start + length);
        if self.request.crc_size == 0 {
            medium
                .stage(start + length, &crc)
                .map_err(|NoMemory| conditions::NO_ROOM)?;
        } else {
            let mut sent = [0; CRC_SIZE as usize];
            medium.read(start + length, &mut sent);
            if sent != crc {
                env.caught(Party::Target, Field::Guard, drive.position);
                return Err(conditions::BAD_CRC);
            }
        }
        if meets_defect(env, MediumOp::Write, drive.position) {
            return Err(conditions::WRITE_ERROR);
        }
        medium
            .append_block(length)
            .map_err(|NoMemory| conditions::NO_ROOM)?;
        drive.position += 1;
        drive.bytes_written = drive.bytes_written.saturating_add(length);
        Ok(())
    }
}

impl<P: Platform> TapeDrive<P> {
    /// Lets `append` add objects, and takes them to the tape's file if it has one. An error comes
    /// with the number of new objects that stay.
    fn record(
        &mut self,
        append: impl FnOnce(&mut Self) -> Result<(), Sense>,
    ) -> Result<(), (Sense, u64)> {
        let before = (self.position, self.bytes_written);
        let mut result = append(self);
        if let Err(failure) = self.medium.store_appended() {
            (self.position, self.bytes_written) = before;
            result = Err(conditions::write_failed(failure));
        }
        self.writes.bytes = self
            .writes
            .bytes
            .saturating_add(self.bytes_written - before.1);
        result.map_err(|why| (why, self.position - before.0))
    }

    pub(super) fn write_filemarks(&mut self, cdb: &[u8], env: &Env<'_, P>) -> Result<(), Sense> {
        // A count of zero only asks for a flush.
        let count = TRANSFER_LENGTH.get(cdb);
        if count == 0 {
            return Ok(());
        }
        let fitting = count.min(self.medium.filemarks_that_fit(self.position));
        self.erase().map_err(|why| why.with_information(count))?;
        self.record(|it| (0..fitting).try_for_each(|_| it.record_filemark(env)))
            .map_err(|(why, done)| why.with_information(count - done))?;
        match count - fitting {
            0 if self.is_past_early_warning() => Err(conditions::EARLY_WARNING.with_information(0)),
            0 => Ok(()),
            residue => Err(conditions::END_OF_MEDIUM.with_information(residue)),
        }
    }

    fn record_filemark(&mut self, env: &Env<'_, P>) -> Result<(), Sense> {
        if meets_defect(env, MediumOp::Write, self.position) {
            return Err(conditions::WRITE_ERROR);
        }
        self.medium
            .append_filemark()
            .map_err(|NoMemory| conditions::NO_ROOM)?;
        self.position += 1;
        Ok(())
    }
}

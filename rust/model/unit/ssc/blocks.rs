// SPDX-License-Identifier: GPL-2.0

//! What READ and WRITE have in common: their CDB, and a run of equal blocks on the wire.

use core::ops::Range;

use super::medium::CRC_SIZE;
use crate::model::env::Env;
use crate::model::fault::rule::MediumOp;
use crate::model::fault::BlockFault;
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::Sense;
use crate::model::store::tape::relax_at;
use crate::model::unit::spc::mode::{Mode, ModeValues};

/// With its CRC it fills the 24 bits of a transfer length.
pub(super) const LONGEST_BLOCK: u64 = 0xff_ffff - CRC_SIZE;
/// The most that fixed blocks may add up to in one command.
const LONGEST_TRANSFER: u64 = 1 << 30;

/// In the CDBs of READ, WRITE and VERIFY. WRITE FILEMARKS has its count there too.
pub(super) const TRANSFER_LENGTH: BitField = BitField::bytes(2..5);
pub(super) const FIXED: BitField = BitField::bit(1, 0);

/// How many bytes of each block on the wire are its CRC.
pub(super) fn crc_size(modes: &ModeValues, op: MediumOp) -> u64 {
    let mode = if op == MediumOp::Read {
        Mode::ProtectReads
    } else {
        Mode::ProtectWrites
    };
    u64::from(modes.is_set(mode)) * CRC_SIZE
}

/// The blocks that a CDB asks for.
#[derive(Clone, Copy, Debug)]
pub(super) struct RequestedBlocks {
    pub fixed: bool,
    pub count: u64,
    /// The bytes of each on the wire.
    pub length: u64,
    /// How many of those are its CRC.
    pub crc_size: u64,
}

impl RequestedBlocks {
    pub(super) fn parse(cdb: &[u8], modes: &ModeValues, op: MediumOp) -> Result<Self, Sense> {
        let fixed = FIXED.is_set(cdb);
        let asked = TRANSFER_LENGTH.get(cdb);
        let (count, length) = match (fixed, modes.get(Mode::BlockLength)) {
            (false, _) => (asked.min(1), asked),
            (true, 0) => return Err(FIXED.invalid_in_cdb()),
            (true, length) => (asked, length.into()),
        };
        if count * length > LONGEST_TRANSFER {
            return Err(TRANSFER_LENGTH.invalid_in_cdb());
        }
        Ok(Self {
            fixed,
            count,
            length,
            crc_size: crc_size(modes, op),
        })
    }

    /// The bytes of each block that are its user's.
    pub(super) fn data_length(&self) -> u64 {
        self.length.saturating_sub(self.crc_size)
    }

    /// Adds the residue after `done` blocks: in blocks if they are fixed, else in bytes.
    pub(super) fn stopped(&self, why: Sense, done: u64) -> Sense {
        let left = self.count.saturating_sub(done);
        why.with_information(if self.fixed { left } else { left * self.length })
    }

    /// Splits `len` bytes at `offset` of the transfer at the block boundaries. Yields where each
    /// piece is recorded, if the first block is at `start`, and where it is among the `len` bytes.
    pub(super) fn pieces(
        &self,
        start: u64,
        offset: usize,
        len: usize,
    ) -> impl Iterator<Item = (u64, Range<usize>)> {
        let (length, stride) = (self.length, self.data_length() + CRC_SIZE);
        let block_at = |offset: u64| offset.checked_div(length).unwrap_or(0);
        let (first, end) = (offset as u64, (offset + len) as u64);
        (block_at(first)..block_at(end + length.saturating_sub(1))).map(move |block| {
            let base = block * length;
            let (from, to) = (base.max(first), (base + length).min(end));
            let address = start + block * stride + (from - base);
            (address, (from - first) as usize..(to - first) as usize)
        })
    }
}

/// Called once for each object that a command reads or writes. Returns whether
/// a `medium_error` rule strikes it.
pub(super) fn meets_defect<P: Platform>(env: &Env<'_, P>, op: MediumOp, number: u64) -> bool {
    relax_at::<P>(number);
    env.faults.block_fault(op, number) == Some(BlockFault::MediumError)
}

// SPDX-License-Identifier: GPL-2.0

//! READ CAPACITY, UNMAP, GET LBA STATUS and FORMAT UNIT.

use super::channel::Channel;
use super::{Backend, Extent, Geometry, Shape};
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::block::{BlockCommand, SIXTEEN, TEN, UNMAP};
use crate::model::scsi::pi::PiType;
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::scsi::{lba_status, opcode, unmap};
use crate::model::settings::UnmapMethod;
use crate::model::unit::spc::{ParameterData, Step};

pub(super) const MAX_UNMAP_DESCRIPTORS: usize = 256;
const MAX_STATUS_DESCRIPTORS: u64 = 64;

/// The last LBA. The obsolete PMI bit asks for the last before a delay, and RAM has no delays.
fn last_lba(geometry: &Geometry, cdb: &[u8], lba: BitField, pmi: BitField) -> Result<u64, Sense> {
    if lba.is_set(cdb) && !pmi.is_set(cdb) {
        return Err(lba.invalid_in_cdb());
    }
    geometry.run(lba.get(cdb), 1)?;
    Ok(geometry.blocks().saturating_sub(1))
}

pub(super) fn read_capacity_10(
    geometry: &Geometry,
    cdb: &[u8],
    reply: &mut ParameterData<'_>,
) -> Result<Step, Sense> {
    const PMI: BitField = BitField::bit(8, 0);
    const RETURNED_LBA: BitField = BitField::bytes(0..4);
    const BLOCK_LENGTH: BitField = BitField::bytes(4..8);
    let last = last_lba(geometry, cdb, TEN.lba, PMI)?;
    let data = reply.append(BLOCK_LENGTH.end());
    RETURNED_LBA.put(data, last.min(RETURNED_LBA.max()));
    BLOCK_LENGTH.put(data, geometry.block_size.bytes() as u64);
    Ok(Step::ParameterData(data.len() as u64))
}

pub(super) fn read_capacity_16(
    geometry: &Geometry,
    shape: &Shape,
    cdb: &[u8],
    reply: &mut ParameterData<'_>,
) -> Result<Step, Sense> {
    const ALLOCATION_LENGTH: BitField = BitField::bytes(10..14);
    const PMI: BitField = BitField::bit(14, 0);
    const LEN: usize = 32;
    const RETURNED_LBA: BitField = BitField::bytes(0..8);
    const BLOCK_LENGTH: BitField = BitField::bytes(8..12);
    const RC_BASIS: BitField = BitField::bits(12, 5, 4);
    const P_TYPE: BitField = BitField::bits(12, 3, 1);
    const PROT_EN: BitField = BitField::bit(12, 0);
    const LOGICAL_BLOCKS_PER_PHYSICAL_BLOCK_EXPONENT: BitField = BitField::bits(13, 3, 0);
    const LBPME: BitField = BitField::bit(14, 7);
    const LBPRZ: BitField = BitField::bit(14, 6);
    /// The low byte of its 14 bits.
    const LOWEST_ALIGNED_LBA: BitField = BitField::byte(15);
    let last = last_lba(geometry, cdb, SIXTEEN.lba, PMI)?;
    let data = reply.append(LEN);
    RETURNED_LBA.put(data, last);
    BLOCK_LENGTH.put(data, geometry.block_size.bytes() as u64);
    // The value 1 says that the LBA is the last of all zones, and not of the conventional ones.
    RC_BASIS.put(data, shape.is_zoned);
    P_TYPE.put(data, (geometry.pi_type as u8).saturating_sub(1));
    PROT_EN.put(data, geometry.pi_type != PiType::Type0);
    LOGICAL_BLOCKS_PER_PHYSICAL_BLOCK_EXPONENT.put(data, shape.physical_blocks.trailing_zeros());
    LBPME.put(data, shape.is_thin);
    LBPRZ.put(data, shape.unmap_zeroes);
    LOWEST_ALIGNED_LBA.put(data, shape.lowest_aligned);
    Ok(Step::ParameterData(ALLOCATION_LENGTH.get(cdb)))
}

/// Refuses the UNMAP bit in a form of WRITE SAME that does not unmap. The 32-byte form goes with
/// the 16-byte one.
pub(super) fn check_write_same(shape: &Shape, cdb: &[u8]) -> Result<(), Sense> {
    let command = BlockCommand::parse(cdb).ok_or(Sense::illegal(Asc::INVALID_OPCODE))?;
    let method = match cdb.first() {
        Some(&opcode::WRITE_SAME_10) => UnmapMethod::WriteSame10,
        _ => UnmapMethod::WriteSame16,
    };
    if command.flags & UNMAP != 0 && !shape.unmap_commands.has(method) {
        return Err(command.invalid_options());
    }
    Ok(())
}

pub(super) fn check_write_same_length(shape: &Shape, cdb: &[u8]) -> Result<(), Sense> {
    match BlockCommand::parse(cdb) {
        Some(command) if command.blocks <= shape.write_same_blocks => Ok(()),
        _ => Err(Sense::illegal(Asc::INVALID_FIELD_IN_CDB)),
    }
}

pub(super) fn begin_unmap(cdb: &[u8]) -> Result<Step, Sense> {
    use unmap::{DESCRIPTOR_LEN, HEADER_LEN, PARAMETER_LIST_LENGTH};
    const LONGEST: usize = HEADER_LEN + MAX_UNMAP_DESCRIPTORS * DESCRIPTOR_LEN;
    match PARAMETER_LIST_LENGTH.get(cdb) as usize {
        0 => Ok(Step::Done),
        1..HEADER_LEN => Err(Sense::illegal(Asc::PARAMETER_LIST_LENGTH_ERROR)),
        len @ HEADER_LEN..=LONGEST => Ok(Step::ParameterList(len)),
        _ => Err(PARAMETER_LIST_LENGTH.invalid_in_cdb()),
    }
}

/// A list with one bad descriptor unmaps nothing. A drive that promises no zeros takes the list
/// as the hint that it is, and keeps the data.
pub(super) fn unmap<P: Platform>(
    channel: &mut Channel<'_, P, impl Backend>,
    geometry: &Geometry,
    shape: &Shape,
    list: &[u8],
) -> Result<(), Sense> {
    let mut runs = unmap::runs(list).map(|(lba, blocks)| geometry.run(lba, blocks));
    runs.clone().try_for_each(|run| run.map(drop))?;
    let blocks: u64 = unmap::runs(list).map(|(_, blocks)| blocks).sum();
    if shape.unmap_blocks.is_some_and(|most| blocks > most.into()) {
        return Err(Sense::illegal(Asc::INVALID_FIELD_IN_PARAMETER_LIST));
    }
    if !shape.unmap_zeroes {
        return Ok(());
    }
    runs.try_for_each(|run| Ok(channel.unmap(geometry.block_size, run?)?))
}

pub(super) fn lba_status(
    backend: &mut impl Backend,
    geometry: &Geometry,
    shape: &Shape,
    cdb: &[u8],
    reply: &mut ParameterData<'_>,
) -> Result<Step, Sense> {
    use lba_status::*;
    let allocation = ALLOCATION_LENGTH.get(cdb);
    let room = allocation.saturating_sub(HEADER_LEN as u64) / DESCRIPTOR_LEN as u64;
    let mut lba = geometry.run(STARTING_LBA.get(cdb), 1)?.start;
    reply.append(HEADER_LEN);
    for _ in 0..room.clamp(1, MAX_STATUS_DESCRIPTORS) {
        let run = lba..geometry.blocks().min(lba + NUMBER_OF_LOGICAL_BLOCKS.max());
        if run.is_empty() {
            break;
        }
        let extent = match shape.is_thin {
            true => backend.extent(geometry.block_size, run)?,
            false => Extent {
                mapped: true,
                blocks: run.end - run.start,
            },
        };
        let descriptor = reply.append(DESCRIPTOR_LEN);
        LBA.put(descriptor, lba);
        NUMBER_OF_LOGICAL_BLOCKS.put(descriptor, extent.blocks);
        PROVISIONING_STATUS.put(descriptor, if extent.mapped { MAPPED } else { DEALLOCATED });
        lba += extent.blocks;
    }
    reply.put_length(PARAMETER_DATA_LENGTH);
    Ok(Step::ParameterData(allocation))
}

/// In the CDB of FORMAT UNIT.
pub(crate) const FMTPINFO: BitField = BitField::bits(1, 7, 6);

/// What the CDB of a FORMAT UNIT asks for.
#[derive(Clone, Copy)]
pub(super) struct FormatOptions {
    fmtpinfo: u8,
    header_len: u8,
}

impl FormatOptions {
    pub(super) fn parse(cdb: &[u8]) -> Result<Self, Sense> {
        const LONGLIST: BitField = BitField::bit(1, 5);
        const FMTDATA: BitField = BitField::bit(1, 4);
        let options = Self {
            fmtpinfo: FMTPINFO.get(cdb) as u8,
            header_len: match (FMTDATA.is_set(cdb), LONGLIST.is_set(cdb)) {
                (false, _) => 0,
                (true, false) => 4,
                (true, true) => 8,
            },
        };
        let with_defaults = options.pi_type(&[]);
        with_defaults.map_or(Err(FMTPINFO.invalid_in_cdb()), |_| Ok(options))
    }

    /// Only the header is fetched: what may follow it is refused.
    pub(super) fn header_len(self) -> usize {
        self.header_len.into()
    }

    /// SBC-3, "FORMAT UNIT parameter list header".
    pub(super) fn pi_type(self, header: &[u8]) -> Result<PiType, Sense> {
        /// With the reserved bits above it.
        const PROTECTION_FIELD_USAGE: BitField = BitField::byte(0);
        /// Initialization pattern.
        const IP: BitField = BitField::bit(1, 3);
        if IP.is_set(header) {
            return Err(IP.invalid_in_list());
        }
        // The protection interval exponent, and the length of the defect list.
        let mut rest = (IP.end()..header.len()).map(|at| BitField::byte(at as u16));
        if let Some(field) = rest.find(|field| field.is_set(header)) {
            return Err(field.invalid_in_list());
        }
        match (self.fmtpinfo, PROTECTION_FIELD_USAGE.get(header)) {
            (0, 0) => Ok(PiType::Type0),
            (2, 0) => Ok(PiType::Type1),
            (3, 0) => Ok(PiType::Type2),
            (3, 1) => Ok(PiType::Type3),
            _ => Err(PROTECTION_FIELD_USAGE.invalid_in_list()),
        }
    }
}

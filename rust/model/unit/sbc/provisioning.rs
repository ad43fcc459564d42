// SPDX-License-Identifier: GPL-2.0

//! READ CAPACITY, UNMAP, GET LBA STATUS and FORMAT UNIT.

use super::channel::Channel;
use super::{Backend, Geometry};
use crate::model::bytes::{byte, get, put, within};
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::block::{SIXTEEN, TEN};
use crate::model::scsi::pi::PiType;
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::unit::spc::{ParameterData, Step};

pub(super) const MAX_UNMAP_DESCRIPTORS: usize = 256;
const MAX_STATUS_DESCRIPTORS: u64 = 64;
const HEADER_LEN: usize = 8;
const DESCRIPTOR_LEN: usize = 16;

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
    cdb: &[u8],
    reply: &mut ParameterData<'_>,
) -> Result<Step, Sense> {
    const ALLOCATION_LENGTH: BitField = BitField::bytes(10..14);
    const PMI: BitField = BitField::bit(14, 0);
    const LEN: usize = 32;
    const RETURNED_LBA: BitField = BitField::bytes(0..8);
    const BLOCK_LENGTH: BitField = BitField::bytes(8..12);
    const P_TYPE: BitField = BitField::bits(12, 3, 1);
    const PROT_EN: BitField = BitField::bit(12, 0);
    const LBPME: BitField = BitField::bit(14, 7);
    const LBPRZ: BitField = BitField::bit(14, 6);
    let last = last_lba(geometry, cdb, SIXTEEN.lba, PMI)?;
    let data = reply.append(LEN);
    RETURNED_LBA.put(data, last);
    BLOCK_LENGTH.put(data, geometry.block_size.bytes() as u64);
    P_TYPE.put(data, (geometry.pi_type as u8).saturating_sub(1));
    PROT_EN.put(data, geometry.pi_type != PiType::Type0);
    LBPME.put(data, true);
    LBPRZ.put(data, true);
    Ok(Step::ParameterData(ALLOCATION_LENGTH.get(cdb)))
}

pub(super) fn begin_unmap(cdb: &[u8]) -> Result<Step, Sense> {
    const LONGEST: usize = HEADER_LEN + MAX_UNMAP_DESCRIPTORS * DESCRIPTOR_LEN;
    match get(cdb, 7..9) as usize {
        0 => Ok(Step::Done),
        1..HEADER_LEN => Err(Sense::illegal(Asc::PARAMETER_LIST_LENGTH_ERROR)),
        len @ HEADER_LEN..=LONGEST => Ok(Step::ParameterList(len)),
        _ => Err(Sense::invalid_cdb_field(7)),
    }
}

/// A list with one bad descriptor unmaps nothing.
pub(super) fn unmap<P: Platform>(
    channel: &mut Channel<'_, P, impl Backend>,
    geometry: &Geometry,
    list: &[u8],
) -> Result<(), Sense> {
    let descriptors = within(list, HEADER_LEN..HEADER_LEN + get(list, 2..4) as usize);
    let mut runs = descriptors
        .chunks_exact(DESCRIPTOR_LEN)
        .map(|descriptor| geometry.run(get(descriptor, 0..8), get(descriptor, 8..12)));
    runs.clone().try_for_each(|run| run.map(drop))?;
    runs.try_for_each(|run| Ok(channel.unmap(geometry.block_size, run?)?))
}

pub(super) fn lba_status(
    backend: &mut impl Backend,
    geometry: &Geometry,
    cdb: &[u8],
    reply: &mut ParameterData<'_>,
) -> Result<Step, Sense> {
    let allocation = get(cdb, 10..14);
    let room = allocation.saturating_sub(HEADER_LEN as u64) / DESCRIPTOR_LEN as u64;
    let mut lba = geometry.run(get(cdb, 2..10), 1)?.start;
    reply.append(HEADER_LEN);
    for _ in 0..room.clamp(1, MAX_STATUS_DESCRIPTORS) {
        let run = lba..geometry.blocks().min(lba + u64::from(u32::MAX));
        if run.is_empty() {
            break;
        }
        let extent = backend.extent(geometry.block_size, run)?;
        let descriptor = reply.append(DESCRIPTOR_LEN);
        put(descriptor, 0..8, lba);
        put(descriptor, 8..12, extent.blocks);
        put(descriptor, 12..13, (!extent.mapped).into());
        lba += extent.blocks;
    }
    reply.set_length(0..4);
    Ok(Step::ParameterData(allocation))
}

/// Byte 1 of a FORMAT UNIT.
#[derive(Clone, Copy)]
pub(super) struct FormatOptions(u8);

impl FormatOptions {
    const LONGLIST: u8 = 0x20;
    const FMTDATA: u8 = 0x10;

    pub(super) fn parse(cdb: &[u8]) -> Result<Self, Sense> {
        let options = Self(byte(cdb, 1));
        let with_defaults = options.pi_type(&[]);
        with_defaults.map_or(Err(Sense::invalid_cdb_field(1)), |_| Ok(options))
    }

    /// Only the header is fetched: what may follow it is refused.
    pub(super) fn header_len(self) -> usize {
        match (self.0 & Self::FMTDATA, self.0 & Self::LONGLIST) {
            (0, _) => 0,
            (_, 0) => 4,
            _ => 8,
        }
    }

    pub(super) fn pi_type(self, header: &[u8]) -> Result<PiType, Sense> {
        const INITIALIZATION_PATTERN: u8 = 0x08;
        if byte(header, 1) & INITIALIZATION_PATTERN != 0 {
            return Err(Sense::invalid_parameter(1));
        }
        // The protection interval exponent, and the length of the defect list.
        if let Some(at) = (2..header.len()).find(|&at| byte(header, at) != 0) {
            return Err(Sense::invalid_parameter(at as u16));
        }
        let (fmtpinfo, field_usage) = (self.0 >> 6, byte(header, 0));
        match (fmtpinfo, field_usage) {
            (0, 0) => Ok(PiType::Type0),
            (2, 0) => Ok(PiType::Type1),
            (3, 0) => Ok(PiType::Type2),
            (3, 1) => Ok(PiType::Type3),
            _ => Err(Sense::invalid_parameter(0)),
        }
    }
}

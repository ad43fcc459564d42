// SPDX-License-Identifier: GPL-2.0

//! Permanent streams (SBC-5), through which a host tells how long written data will live.
//!
//! The group number of a write chooses the stream. The medium has no use for that.

use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::Sense;
use crate::model::unit::spc::mode::control_page;
use crate::model::unit::spc::{ParameterData, Step};

pub(super) const GET_STREAM_STATUS: u8 = 0x16;
/// The code and the subpage of the IO Advice Hints Grouping mode page.
pub(super) const GROUPING_PAGE: (u8, u8) = (control_page::CODE, 0x05);

/// "Block Limits Extension VPD page".
pub(super) fn block_limits_extension(reply: &mut ParameterData<'_>) {
    const LEN: usize = 64;
    /// Reduced stream control is supported.
    const RSCS: BitField = BitField::bit(5, 0);
    reply.pad_to(LEN);
    reply.put(RSCS, true);
}

/// It has a descriptor for each stream, and ends with one for a group that is none.
pub(super) fn grouping_page(streams: u8, as_mask: bool, reply: &mut ParameterData<'_>) {
    const HEADER_LEN: usize = 16;
    const SPF: BitField = BitField::bit(0, 6);
    const PAGE_CODE: BitField = BitField::bits(0, 5, 0);
    const SUBPAGE_CODE: BitField = BitField::byte(1);
    const PAGE_LENGTH: BitField = BitField::bytes(2..4);
    const DESCRIPTOR_LEN: usize = 16;
    const ST_ENBLE: BitField = BitField::bit(0, 2);
    let start = reply.position() as u16;
    let header = reply.append(HEADER_LEN);
    SPF.put(header, true);
    PAGE_CODE.put(header, GROUPING_PAGE.0);
    SUBPAGE_CODE.put(header, GROUPING_PAGE.1);
    for group in 0..=streams {
        ST_ENBLE.put(reply.append(DESCRIPTOR_LEN), group < streams && !as_mask);
    }
    reply.put_length(PAGE_LENGTH.at(start));
}

pub(super) fn status(
    streams: u8,
    cdb: &[u8],
    reply: &mut ParameterData<'_>,
) -> Result<Step, Sense> {
    const STARTING_STREAM_IDENTIFIER: BitField = BitField::bytes(4..6);
    const ALLOCATION_LENGTH: BitField = BitField::bytes(10..14);
    const PARAMETER_DATA_LENGTH: BitField = BitField::bytes(0..4);
    const NUMBER_OF_OPEN_STREAMS: BitField = BitField::bytes(6..8);
    const DESCRIPTOR_LEN: usize = 8;
    const PERM: BitField = BitField::bit(0, 7);
    const STREAM_IDENTIFIER: BitField = BitField::bytes(2..4);
    const RELATIVE_LIFETIME: BitField = BitField::bits(4, 5, 0);
    let wanted = STARTING_STREAM_IDENTIFIER.get(cdb)..streams.into();
    if wanted.is_empty() {
        return Err(STARTING_STREAM_IDENTIFIER.invalid_in_cdb());
    }
    NUMBER_OF_OPEN_STREAMS.put(reply.append(NUMBER_OF_OPEN_STREAMS.end()), streams);
    for stream in wanted {
        let descriptor = reply.append(DESCRIPTOR_LEN);
        PERM.put(descriptor, true);
        STREAM_IDENTIFIER.put(descriptor, stream);
        RELATIVE_LIFETIME.put(descriptor, stream + 1);
    }
    reply.put_length(PARAMETER_DATA_LENGTH);
    Ok(Step::ParameterData(ALLOCATION_LENGTH.get(cdb)))
}

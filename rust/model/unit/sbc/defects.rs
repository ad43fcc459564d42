// SPDX-License-Identifier: GPL-2.0

//! READ DEFECT DATA. Both lists are empty, in whatever format they are asked for.

use crate::model::scsi::bit_field::BitField;
use crate::model::unit::spc::{Reply, Step};

/// PLISTV, GLISTV and DEFECT LIST FORMAT in the header, which repeat the request's bits.
const LISTS_AND_FORMAT: BitField = BitField::bits(1, 4, 0);

pub(super) fn read_10(cdb: &[u8], reply: &mut Reply<'_>) -> Step {
    const REQUEST: BitField = BitField::bits(2, 4, 0);
    const ALLOCATION_LENGTH: BitField = BitField::bytes(7..9);
    const HEADER_LEN: usize = 4;
    LISTS_AND_FORMAT.put(reply.append(HEADER_LEN), REQUEST.get(cdb));
    Step::Reply(ALLOCATION_LENGTH.get(cdb))
}

pub(super) fn read_12(cdb: &[u8], reply: &mut Reply<'_>) -> Step {
    const REQUEST: BitField = BitField::bits(1, 4, 0);
    const ALLOCATION_LENGTH: BitField = BitField::bytes(6..10);
    const HEADER_LEN: usize = 8;
    LISTS_AND_FORMAT.put(reply.append(HEADER_LEN), REQUEST.get(cdb));
    Step::Reply(ALLOCATION_LENGTH.get(cdb))
}

// SPDX-License-Identifier: GPL-2.0

//! The fields that CDBs of many commands share (SPC-4, "Command descriptor block").

use super::bit_field::BitField;

pub const OPERATION_CODE: BitField = BitField::byte(0);
pub const SERVICE_ACTION: BitField = BitField::bits(1, 4, 0);

/// These two are in a variable length CDB.
pub const ADDITIONAL_CDB_LENGTH: BitField = BitField::byte(7);
pub const LONG_SERVICE_ACTION: BitField = BitField::bytes(8..10);

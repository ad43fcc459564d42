// SPDX-License-Identifier: GPL-2.0

//! The CDB and the parameter data of GET LBA STATUS (SBC-3).

use super::bit_field::BitField;

/// In the CDB.
pub const STARTING_LBA: BitField = BitField::bytes(2..10);
pub const ALLOCATION_LENGTH: BitField = BitField::bytes(10..14);

pub const HEADER_LEN: usize = 8;
pub const PARAMETER_DATA_LENGTH: BitField = BitField::bytes(0..4);

pub const DESCRIPTOR_LEN: usize = 16;
pub const LBA: BitField = BitField::bytes(0..8);
pub const NUMBER_OF_LOGICAL_BLOCKS: BitField = BitField::bytes(8..12);
pub const PROVISIONING_STATUS: BitField = BitField::bits(12, 3, 0);
pub const MAPPED: u64 = 0;
pub const DEALLOCATED: u64 = 1;

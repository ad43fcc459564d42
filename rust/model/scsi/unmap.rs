// SPDX-License-Identifier: GPL-2.0

//! The CDB and the parameter list of UNMAP (SBC-3).

use super::bit_field::BitField;
use super::{cdb, opcode};
use crate::model::bytes::within;

/// In the CDB.
pub const PARAMETER_LIST_LENGTH: BitField = BitField::bytes(7..9);

pub const HEADER_LEN: usize = 8;
const DATA_LENGTH: BitField = BitField::bytes(0..2);
const BLOCK_DESCRIPTOR_DATA_LENGTH: BitField = BitField::bytes(2..4);

pub const DESCRIPTOR_LEN: usize = 16;
const LOGICAL_BLOCK_ADDRESS: BitField = BitField::bytes(0..8);
const NUMBER_OF_LOGICAL_BLOCKS: BitField = BitField::bytes(8..12);

const ONE_RUN_LEN: usize = HEADER_LEN + DESCRIPTOR_LEN;

/// An UNMAP of one run of blocks.
pub struct UnmapCommand {
    pub cdb: [u8; 10],
    pub list: [u8; ONE_RUN_LEN],
}

impl UnmapCommand {
    pub fn new(lba: u64, blocks: u32) -> Self {
        let (mut cdb, mut list) = ([0; 10], [0; ONE_RUN_LEN]);
        cdb::OPERATION_CODE.put(&mut cdb, opcode::UNMAP);
        PARAMETER_LIST_LENGTH.put(&mut cdb, ONE_RUN_LEN as u64);
        DATA_LENGTH.put(&mut list, (ONE_RUN_LEN - DATA_LENGTH.end()) as u64);
        BLOCK_DESCRIPTOR_DATA_LENGTH.put(&mut list, DESCRIPTOR_LEN as u64);
        let descriptor = &mut list[HEADER_LEN..];
        LOGICAL_BLOCK_ADDRESS.put(descriptor, lba);
        NUMBER_OF_LOGICAL_BLOCKS.put(descriptor, blocks);
        Self { cdb, list }
    }
}

/// The LBA and the number of blocks of each whole descriptor in `list`.
pub fn runs(list: &[u8]) -> impl Iterator<Item = (u64, u64)> + Clone + '_ {
    let len = BLOCK_DESCRIPTOR_DATA_LENGTH.get(list) as usize;
    let descriptors = within(list, HEADER_LEN..HEADER_LEN + len).chunks_exact(DESCRIPTOR_LEN);
    descriptors.map(|run| {
        (
            LOGICAL_BLOCK_ADDRESS.get(run),
            NUMBER_OF_LOGICAL_BLOCKS.get(run),
        )
    })
}

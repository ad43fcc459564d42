// SPDX-License-Identifier: GPL-2.0

//! READ BLOCK LIMITS and REPORT DENSITY SUPPORT.

use super::blocks::LONGEST_BLOCK;
use super::drive::TapeDrive;
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::Sense;
use crate::model::unit::spc::{ParameterData, Step};

/// The unit of capacity in SSC.
pub(super) const MEGABYTE: u64 = 1_000_000;

impl<P: Platform> TapeDrive<P> {
    pub(super) fn read_block_limits(&self, cdb: &[u8], reply: &mut ParameterData<'_>) -> Step {
        const MLOI: BitField = BitField::bit(1, 0);
        const MAXIMUM_BLOCK_LENGTH_LIMIT: BitField = BitField::bytes(1..4);
        const MINIMUM_BLOCK_LENGTH_LIMIT: BitField = BitField::bytes(4..6);
        const MAXIMUM_LOGICAL_OBJECT_IDENTIFIER: BitField = BitField::bytes(12..20);
        if MLOI.is_set(cdb) {
            let data = reply.append(MAXIMUM_LOGICAL_OBJECT_IDENTIFIER.end());
            MAXIMUM_LOGICAL_OBJECT_IDENTIFIER.put(data, self.medium.most_objects());
        } else {
            let data = reply.append(MINIMUM_BLOCK_LENGTH_LIMIT.end());
            MAXIMUM_BLOCK_LENGTH_LIMIT.put(data, LONGEST_BLOCK);
            MINIMUM_BLOCK_LENGTH_LIMIT.put(data, 1u8);
        }
        Step::ParameterData(reply.position() as u64)
    }

    /// There is one density and one medium type, both with the code 00h for the default.
    /// RAM has no width, tracks or length, so those fields are zero.
    pub(super) fn report_density_support(
        &self,
        cdb: &[u8],
        reply: &mut ParameterData<'_>,
    ) -> Result<Step, Sense> {
        const MEDIUM_TYPE: BitField = BitField::bit(1, 1);
        const MEDIA: BitField = BitField::bit(1, 0);
        const ALLOCATION_LENGTH: BitField = BitField::bytes(7..9);
        const HEADER_LEN: usize = 4;
        const AVAILABLE_DENSITY_SUPPORT_LENGTH: BitField = BitField::bytes(0..2);
        if MEDIA.is_set(cdb) {
            self.ready()?;
        }
        reply.append(HEADER_LEN);
        if MEDIUM_TYPE.is_set(cdb) {
            begin_medium_type_descriptor(reply);
        } else {
            begin_density_descriptor(self.capacity(), reply);
        }
        // Both descriptors end with an organization, a name and a description.
        reply.push_text(8, b"VSAS");
        let (name, description) = match self.medium.file() {
            Some(_) => ("SIMH", "Tape in a file"),
            None => ("RAM", "Tape in memory"),
        };
        reply.push_text(8, name.as_bytes());
        reply.push_text(20, description.as_bytes());
        reply.put_length(AVAILABLE_DENSITY_SUPPORT_LENGTH);
        Ok(Step::ParameterData(ALLOCATION_LENGTH.get(cdb)))
    }
}

/// SSC-4, "Density support data block descriptor".
fn begin_density_descriptor(capacity: u64, reply: &mut ParameterData<'_>) {
    const WRTOK: BitField = BitField::bit(2, 7);
    const DEFLT: BitField = BitField::bit(2, 5);
    const CAPACITY: BitField = BitField::bytes(12..16);
    let descriptor = reply.append(CAPACITY.end());
    WRTOK.put(descriptor, true);
    DEFLT.put(descriptor, true);
    CAPACITY.put(descriptor, capacity / MEGABYTE);
}

/// SSC-4, "Medium type descriptor".
fn begin_medium_type_descriptor(reply: &mut ParameterData<'_>) {
    const DESCRIPTOR_LENGTH: BitField = BitField::bytes(2..4);
    const NUMBER_OF_DENSITY_CODES: BitField = BitField::byte(4);
    const ASSIGNING_ORGANIZATION_AT: usize = 20;
    const BYTES_AFTER_LENGTH: u8 = 52;
    let descriptor = reply.append(ASSIGNING_ORGANIZATION_AT);
    DESCRIPTOR_LENGTH.put(descriptor, BYTES_AFTER_LENGTH);
    NUMBER_OF_DENSITY_CODES.put(descriptor, 1u8);
}

// SPDX-License-Identifier: GPL-2.0

//! REQUEST SENSE, REPORT LUNS and REPORT SUPPORTED TASK MANAGEMENT FUNCTIONS.

use super::{ParameterData, Step};
use crate::model::bytes::within;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::Sense;
use crate::model::scsi::MAX_SENSE;
use crate::model::settings::Protocol;
use crate::model::unit::luns::{lun_field, LunInventory};

pub(super) fn request_sense(pending: Sense, cdb: &[u8], reply: &mut ParameterData<'_>) -> Step {
    const DESC: BitField = BitField::bit(1, 0);
    const ALLOCATION_LENGTH: BitField = BitField::byte(4);
    let sense = Sense {
        descriptor_format: DESC.is_set(cdb),
        ..pending
    };
    let mut data = [0; MAX_SENSE];
    let len = sense.encode(&mut data);
    reply.push(within(&data, 0..len));
    Step::ParameterData(ALLOCATION_LENGTH.get(cdb))
}

/// A port without an `inventory` has LUN 0 alone.
pub(super) fn luns(
    inventory: Option<&LunInventory>,
    cdb: &[u8],
    reply: &mut ParameterData<'_>,
) -> Result<Step, Sense> {
    const SELECT_REPORT: BitField = BitField::byte(2);
    const ALLOCATION_LENGTH: BitField = BitField::bytes(6..10);
    /// In the header of the list.
    const LUN_LIST_LENGTH: BitField = BitField::bytes(0..4);
    const HEADER_LEN: usize = 8;
    const ORDINARY: u64 = 0x00;
    const WELL_KNOWN: u64 = 0x01;
    const ALL: u64 = 0x02;
    const ADMINISTRATIVE: u64 = 0x10;
    const NOT_SUBSIDIARY: u64 = 0x11;
    let lists_units = match SELECT_REPORT.get(cdb) {
        ORDINARY | ALL | NOT_SUBSIDIARY => true,
        WELL_KNOWN | ADMINISTRATIVE => false,
        _ => return Err(SELECT_REPORT.invalid_in_cdb()),
    };
    reply.pad_to(HEADER_LEN);
    match inventory {
        _ if !lists_units => {}
        None => reply.push(&lun_field(0).to_be_bytes()),
        Some(inventory) => {
            inventory.take_change();
            for lun in inventory.luns() {
                reply.push(&lun_field(lun).to_be_bytes());
            }
        }
    }
    reply.put(LUN_LIST_LENGTH, (reply.position() - HEADER_LEN) as u64);
    Ok(Step::ParameterData(ALLOCATION_LENGTH.get(cdb)))
}

/// Those that the target port of `protocol` performs. On FCP, ABTS stands for ABORT TASK.
pub(super) fn task_management(
    protocol: Protocol,
    cdb: &[u8],
    reply: &mut ParameterData<'_>,
) -> Step {
    const REPD: BitField = BitField::bit(2, 7);
    const ALLOCATION_LENGTH: BitField = BitField::bytes(6..10);
    const ABORT_TASK: BitField = BitField::bit(0, 7);
    const LOGICAL_UNIT_RESET: BitField = BitField::bit(0, 3);
    const QUERY_TASK: BitField = BitField::bit(0, 2);
    const TARGET_RESET: BitField = BitField::bit(0, 1);
    const I_T_NEXUS_RESET: BitField = BitField::bit(1, 0);
    const ADDITIONAL_DATA_LENGTH: BitField = BitField::byte(3);
    const EXTENDED_LEN: usize = 16;
    let data = reply.append(ADDITIONAL_DATA_LENGTH.end());
    ABORT_TASK.put(data, true);
    LOGICAL_UNIT_RESET.put(data, true);
    QUERY_TASK.put(data, protocol == Protocol::Ssp);
    I_T_NEXUS_RESET.put(data, protocol == Protocol::Ssp);
    TARGET_RESET.put(data, protocol == Protocol::Fcp);
    if REPD.is_set(cdb) {
        reply.pad_to(EXTENDED_LEN);
        reply.put_length(ADDITIONAL_DATA_LENGTH);
    }
    Step::ParameterData(ALLOCATION_LENGTH.get(cdb))
}

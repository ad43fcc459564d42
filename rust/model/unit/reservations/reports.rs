// SPDX-License-Identifier: GPL-2.0

//! The parameter data of PERSISTENT RESERVE IN (SPC-4).

use super::registry::Registry;
use super::transport_id;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::reservation::{data, ReservationType};
use crate::model::unit::spc::ParameterData;

fn begin(generation: u32, reply: &mut ParameterData<'_>) {
    data::GENERATION.put(reply.append(data::HEADER_LEN), generation);
}

pub(super) fn keys(registry: &Registry, generation: u32, reply: &mut ParameterData<'_>) {
    begin(generation, reply);
    for registration in registry.iter() {
        reply.push_number(data::KEY_LEN, registration.key);
    }
    reply.put_length(data::ADDITIONAL_LENGTH);
}

pub(super) fn reservation(registry: &Registry, generation: u32, reply: &mut ParameterData<'_>) {
    begin(generation, reply);
    if let Some(reservation) = registry.reservation {
        reply.pad_to(data::RESERVATION_LEN);
        reply.put(data::HOLDER_KEY, registry.holder_key());
        reply.put(data::SCOPE_AND_TYPE, reservation as u8);
    }
    reply.put_length(data::ADDITIONAL_LENGTH);
}

pub(super) fn capabilities(
    registry: &Registry,
    can_outlast_power: bool,
    reply: &mut ParameterData<'_>,
) {
    const LEN: u8 = 8;
    const LENGTH: BitField = BitField::bytes(0..2);
    const RLR_C: BitField = BitField::bit(2, 7);
    const CRH: BitField = BitField::bit(2, 4);
    const SIP_C: BitField = BitField::bit(2, 3);
    const ATP_C: BitField = BitField::bit(2, 2);
    const PTPL_C: BitField = BitField::bit(2, 0);
    const TMV: BitField = BitField::bit(3, 7);
    const ALLOW_COMMANDS: BitField = BitField::bits(3, 6, 4);
    const PTPL_A: BitField = BitField::bit(3, 0);
    /// A bit for each type's code, with the low byte first.
    const TYPE_MASK: BitField = BitField::bytes(4..6);
    /// TEST UNIT READY passes all types, and MODE SENSE and its like pass Write Exclusive.
    const REPORTS_PASS_WRITE_EXCLUSIVE: u8 = 0b011;
    let page = reply.append(LEN.into());
    LENGTH.put(page, LEN);
    for capability in [RLR_C, CRH, SIP_C, ATP_C, TMV] {
        capability.put(page, true);
    }
    PTPL_C.put(page, can_outlast_power);
    ALLOW_COMMANDS.put(page, REPORTS_PASS_WRITE_EXCLUSIVE);
    PTPL_A.put(page, registry.outlasts_power);
    let types = ReservationType::ALL.into_iter();
    let mask = types.fold(0u16, |mask, it| mask | (1 << it as u8));
    TYPE_MASK.put(page, mask.swap_bytes());
}

/// Each nexus has a descriptor of its own, so ALL_TG_PT is never set.
pub(super) fn full_status(registry: &Registry, generation: u32, reply: &mut ParameterData<'_>) {
    const RESERVATION_KEY: BitField = BitField::bytes(0..8);
    const R_HOLDER: BitField = BitField::bit(12, 0);
    const SCOPE_AND_TYPE: BitField = BitField::byte(13);
    const RELATIVE_TARGET_PORT: BitField = BitField::bytes(18..20);
    const TRANSPORT_ID_LENGTH: BitField = BitField::bytes(20..24);
    begin(generation, reply);
    for registration in registry.iter() {
        let held = registry.held_by(registration);
        let descriptor = reply.append(TRANSPORT_ID_LENGTH.end());
        RESERVATION_KEY.put(descriptor, registration.key);
        R_HOLDER.put(descriptor, held.is_some());
        SCOPE_AND_TYPE.put(descriptor, held.map_or(0, |it| it as u8));
        RELATIVE_TARGET_PORT.put(descriptor, registration.relative_port);
        TRANSPORT_ID_LENGTH.put(descriptor, transport_id::LEN as u64);
        let id = reply.append(transport_id::LEN);
        transport_id::put(id, registration.protocol, registration.initiator);
    }
    reply.put_length(data::ADDITIONAL_LENGTH);
}

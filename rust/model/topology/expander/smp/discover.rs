// SPDX-License-Identifier: GPL-2.0

//! DISCOVER and DISCOVER LIST.

use core::sync::atomic::Ordering::Relaxed;

use super::{
    Refusal, ALLOCATED_RESPONSE_LENGTH, CRC_LEN, DWORD, EXPANDER_CHANGE_COUNT, HEADER_LEN,
    LINK_RATE, LONGEST_FRAME, PHY_IDENTIFIER, RESPONSE, RESPONSE_LENGTH,
};
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::topology::expander::{AttachedKind, Expander, PhyRole};
use crate::model::unit::spc::ParameterData;

/// Where the fields lie that both forms of a phy's description have.
struct Layout {
    len: usize,
    phy: BitField,
    attached_type: BitField,
    logical_rate: BitField,
    attached_initiator: BitField,
    attached_target: BitField,
    attached_address: BitField,
    attached_phy: BitField,
    change_count: BitField,
    is_virtual: BitField,
    routing_attribute: BitField,
    physical_rate: BitField,
}

/// The response to DISCOVER.
const LONG: Layout = Layout {
    len: 120,
    phy: PHY_IDENTIFIER,
    attached_type: BitField::bits(12, 6, 4),
    logical_rate: BitField::bits(13, 3, 0),
    attached_initiator: BitField::byte(14),
    attached_target: BitField::byte(15),
    attached_address: BitField::bytes(24..32),
    attached_phy: BitField::byte(32),
    change_count: BitField::byte(42),
    is_virtual: BitField::bit(43, 7),
    routing_attribute: BitField::bits(44, 3, 0),
    physical_rate: BitField::bits(94, 3, 0),
};

/// The SHORT FORMAT descriptor.
const SHORT: Layout = Layout {
    len: 24,
    phy: BitField::byte(0),
    attached_type: BitField::bits(2, 6, 4),
    logical_rate: BitField::bits(3, 3, 0),
    attached_initiator: BitField::byte(4),
    attached_target: BitField::byte(5),
    attached_address: BitField::bytes(12..20),
    attached_phy: BitField::byte(10),
    change_count: BitField::byte(11),
    is_virtual: BitField::bit(6, 7),
    routing_attribute: BitField::bits(6, 3, 0),
    physical_rate: BitField::bits(7, 3, 0),
};

fn describe<P: Platform>(expander: &Expander<P>, phy: u8, layout: &Layout, bytes: &mut [u8]) {
    const DISABLED: u8 = 1;
    const END_DEVICE: u8 = 1;
    const EXPANDER: u8 = 2;
    const SSP: u8 = 0x08;
    const SMP: u8 = 0x02;
    const DIRECT: u8 = 0;
    const SUBTRACTIVE: u8 = 1;
    const TABLE: u8 = 2;
    let (role, attached) = (expander.role(phy), expander.attached(phy));
    let rate = match attached {
        Some(_) => LINK_RATE,
        None => u8::from(expander.is_disabled(phy)) * DISABLED,
    };
    let changes = expander.phys.get(usize::from(phy));
    layout.phy.put(bytes, phy);
    layout.logical_rate.put(bytes, rate);
    layout.physical_rate.put(bytes, rate);
    (layout.change_count).put(bytes, changes.map_or(0, |it| it.change_count.load(Relaxed)));
    layout.is_virtual.put(bytes, role == Some(PhyRole::Virtual));
    let routing = match role {
        Some(PhyRole::Upstream(_)) => SUBTRACTIVE,
        // A slot can hold an expander.
        Some(PhyRole::Slot | PhyRole::Expansion) => TABLE,
        _ => DIRECT,
    };
    layout.routing_attribute.put(bytes, routing);
    let Some(attached) = attached else {
        return;
    };
    let (device_type, initiator, target) = match attached.kind {
        AttachedKind::Initiator => (END_DEVICE, SSP | SMP, 0),
        AttachedKind::Target => (END_DEVICE, 0, SSP),
        AttachedKind::Expander => (EXPANDER, 0, SMP),
    };
    layout.attached_type.put(bytes, device_type);
    layout.attached_initiator.put(bytes, initiator);
    layout.attached_target.put(bytes, target);
    layout.attached_address.put(bytes, attached.address.0);
    layout.attached_phy.put(bytes, attached.phy);
}

fn describe_in_full<P: Platform>(expander: &Expander<P>, phy: u8, bytes: &mut [u8]) {
    const SAS_ADDRESS: BitField = BitField::bytes(16..24);
    /// The programmed and the hardware rate, as the minimum and as the maximum.
    const RATE_LIMITS: BitField = BitField::bytes(40..42);
    const ATTACHED_DEVICE_NAME: BitField = BitField::bytes(52..60);
    const DEVICE_SLOT_NUMBER: BitField = BitField::byte(108);
    const DEVICE_SLOT_GROUP_NUMBER: BitField = BitField::byte(109);
    const DEVICE_SLOT_GROUP_OUTPUT_CONNECTOR: BitField = BitField::bytes(110..116);
    const NONE: u8 = 0xff;
    describe(expander, phy, &LONG, bytes);
    SAS_ADDRESS.put(bytes, expander.address.0);
    RATE_LIMITS.put(bytes, u16::from(LINK_RATE) * 0x1111);
    let name = expander.attached(phy).map_or(0, |it| it.device_name.0);
    ATTACHED_DEVICE_NAME.put(bytes, name);
    let is_slot = expander.role(phy) == Some(PhyRole::Slot);
    DEVICE_SLOT_NUMBER.put(bytes, if is_slot { phy } else { NONE });
    DEVICE_SLOT_GROUP_NUMBER.put(bytes, NONE);
    DEVICE_SLOT_GROUP_OUTPUT_CONNECTOR.put(bytes, u64::from_be_bytes([b' '; 8]));
}

pub(super) fn one<P: Platform>(
    expander: &Expander<P>,
    request: &[u8],
    response: &mut ParameterData<'_>,
) -> Result<(), Refusal> {
    let phy = PHY_IDENTIFIER.get(request) as u8;
    expander.role(phy).ok_or(Refusal::PhyDoesNotExist)?;
    response.pad_to(LONG.len);
    describe_in_full(expander, phy, response.written());
    Ok(())
}

pub(super) fn list<P: Platform>(
    expander: &Expander<P>,
    request: &[u8],
    response: &mut ParameterData<'_>,
) -> Result<(), Refusal> {
    /// The response has these four in the same places.
    const STARTING_PHY_IDENTIFIER: BitField = BitField::byte(8);
    const NUMBER_OF_DESCRIPTORS: BitField = BitField::byte(9);
    const PHY_FILTER: BitField = BitField::bits(10, 3, 0);
    const DESCRIPTOR_TYPE: BitField = BitField::bits(11, 3, 0);
    const DESCRIPTOR_LENGTH: BitField = BitField::byte(12);
    const SELF_CONFIGURING: BitField = BitField::bit(16, 3);
    const DESCRIPTORS_AT: usize = 48;
    const DISCOVER: u8 = 0x10;
    let first = STARTING_PHY_IDENTIFIER.get(request) as u8;
    expander.role(first).ok_or(Refusal::PhyDoesNotExist)?;
    let len = match DESCRIPTOR_TYPE.get(request) {
        0 => LONG.len,
        1 => SHORT.len,
        _ => return Err(Refusal::UnknownDescriptorType),
    };
    let is_wanted: fn(Option<AttachedKind>) -> bool = match PHY_FILTER.get(request) {
        0 => |_| true,
        1 => |kind| kind == Some(AttachedKind::Expander),
        2 => |kind| kind.is_some(),
        3 => |kind| kind.is_some_and(|kind| kind != AttachedKind::Expander),
        _ => return Err(Refusal::UnknownPhyFilter),
    };
    let allocated = HEADER_LEN + ALLOCATED_RESPONSE_LENGTH.get(request) as usize * DWORD;
    let room = allocated
        .min(LONGEST_FRAME - CRC_LEN)
        .saturating_sub(DESCRIPTORS_AT)
        / len;
    let phys = (first..expander.phy_count())
        .filter(|&phy| is_wanted(expander.attached(phy).map(|it| it.kind)))
        .take(room.min(NUMBER_OF_DESCRIPTORS.get(request) as usize));
    response.pad_to(DESCRIPTORS_AT);
    response.put(STARTING_PHY_IDENTIFIER, first);
    for (phy, count) in phys.zip(1u8..) {
        if count == 1 {
            response.put(STARTING_PHY_IDENTIFIER, phy);
        }
        response.put(NUMBER_OF_DESCRIPTORS, count);
        let descriptor = response.append(len);
        if len == SHORT.len {
            describe(expander, phy, &SHORT, descriptor);
            continue;
        }
        super::FRAME_TYPE.put(descriptor, RESPONSE);
        super::FUNCTION.put(descriptor, DISCOVER);
        RESPONSE_LENGTH.put(descriptor, ((len - HEADER_LEN) / DWORD) as u64);
        EXPANDER_CHANGE_COUNT.put(descriptor, expander.change_count());
        describe_in_full(expander, phy, descriptor);
    }
    for field in [PHY_FILTER, DESCRIPTOR_TYPE] {
        response.put(field, field.get(request));
    }
    response.put(DESCRIPTOR_LENGTH, (len / DWORD) as u64);
    response.put(SELF_CONFIGURING, true);
    Ok(())
}

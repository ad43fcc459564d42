// SPDX-License-Identifier: GPL-2.0

//! The diagnostic pages of SES-3. The configuration never changes under power, so the
//! GENERATION CODE is always zero.

use super::element::{Condition, ElementType, ELEMENT_LEN, SELECT};
use super::shelf::{Occupant, Shelf};
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::settings::MAX_SLOTS;
use crate::model::topology::identity::{Address, Identity};
use crate::model::unit::spc::ParameterData;

const SUPPORTED_PAGES: u8 = 0x00;
const CONFIGURATION: u8 = 0x01;
/// The Enclosure Status page, and on its way in the Enclosure Control page.
const ENCLOSURE: u8 = 0x02;
const ELEMENT_DESCRIPTOR: u8 = 0x07;
const ADDITIONAL_ELEMENT_STATUS: u8 = 0x0a;

const PAGE_CODE: BitField = BitField::byte(0);
const PAGE_LENGTH: BitField = BitField::bytes(2..4);
const GENERATION_CODE: BitField = BitField::bytes(4..8);
const HEADER_LEN: usize = GENERATION_CODE.end();

/// Linux reads the length of page 0Ah only once, so each slot always has two phy descriptors.
const PHYS_OF_A_SLOT: usize = 2;
const PHY_DESCRIPTOR_LEN: usize = 28;
const SLOT_DESCRIPTOR_HEADER_LEN: usize = 8;
const SLOT_DESCRIPTOR_LEN: usize = SLOT_DESCRIPTOR_HEADER_LEN + PHYS_OF_A_SLOT * PHY_DESCRIPTOR_LEN;
pub(super) const LONGEST: usize = HEADER_LEN + MAX_SLOTS as usize * SLOT_DESCRIPTOR_LEN;

/// `None` if there is no such page.
pub(super) fn report<P: Platform>(
    shelf: &Shelf<P>,
    identity: &Identity,
    code: u8,
    reply: &mut ParameterData<'_>,
) -> Option<()> {
    let header_len = match code {
        SUPPORTED_PAGES => PAGE_LENGTH.end(),
        _ => HEADER_LEN,
    };
    PAGE_CODE.put(reply.append(header_len), code);
    match code {
        SUPPORTED_PAGES => reply.push(&[
            SUPPORTED_PAGES,
            CONFIGURATION,
            ENCLOSURE,
            ELEMENT_DESCRIPTOR,
            ADDITIONAL_ELEMENT_STATUS,
        ]),
        CONFIGURATION => configuration(shelf, identity, reply),
        ENCLOSURE => status(shelf, reply),
        ELEMENT_DESCRIPTOR => descriptors(shelf, reply),
        ADDITIONAL_ELEMENT_STATUS => {
            (0..shelf.slots()).for_each(|slot| describe_slot(shelf, identity, slot, reply))
        }
        _ => return None,
    }
    reply.put_length(PAGE_LENGTH);
    Some(())
}

fn configuration<P: Platform>(
    shelf: &Shelf<P>,
    identity: &Identity,
    reply: &mut ParameterData<'_>,
) {
    const RELATIVE_PROCESS_IDENTIFIER: BitField = BitField::bits(0, 6, 4);
    const NUMBER_OF_PROCESSES: BitField = BitField::bits(0, 2, 0);
    const NUMBER_OF_TYPE_DESCRIPTOR_HEADERS: BitField = BitField::byte(2);
    const DESCRIPTOR_LENGTH: BitField = BitField::byte(3);
    const LOGICAL_IDENTIFIER: BitField = BitField::bytes(4..12);
    const NO_SUBENCLOSURE: u8 = 0;
    let descriptor = reply.append(LOGICAL_IDENTIFIER.end());
    RELATIVE_PROCESS_IDENTIFIER.put(descriptor, 1u8);
    NUMBER_OF_PROCESSES.put(descriptor, 1u8);
    NUMBER_OF_TYPE_DESCRIPTOR_HEADERS.put(descriptor, ElementType::ALL.len() as u64);
    LOGICAL_IDENTIFIER.put(descriptor, Address::of_logical_unit(identity.serial).0);
    reply.push_names(&identity.names);
    reply.put_length(DESCRIPTOR_LENGTH.at(HEADER_LEN as u16));
    for kind in ElementType::ALL {
        let (count, text_len) = (kind.count(shelf.slots()) as u8, kind.name().len() as u8);
        reply.push(&[kind as u8, count, NO_SUBENCLOSURE, text_len]);
    }
    for kind in ElementType::ALL {
        reply.push(kind.name().as_bytes());
    }
}

fn status<P: Platform>(shelf: &Shelf<P>, reply: &mut ParameterData<'_>) {
    const NON_CRIT: BitField = BitField::bit(1, 2);
    const CRIT: BitField = BitField::bit(1, 1);
    reply.put(NON_CRIT, shelf.has_part_in(Condition::Noncritical));
    reply.put(CRIT, shelf.has_part_in(Condition::Critical));
    for kind in ElementType::ALL {
        // The overall element says "unsupported".
        reply.append(ELEMENT_LEN);
        for index in 0..kind.count(shelf.slots()) {
            reply.push(&shelf.status(kind, index).0);
        }
    }
}

/// Such as `Slot 07` and `Fan 1`.
fn descriptors<P: Platform>(shelf: &Shelf<P>, reply: &mut ParameterData<'_>) {
    const DESCRIPTOR_LENGTH: BitField = BitField::bytes(2..4);
    for kind in ElementType::ALL {
        reply.append(DESCRIPTOR_LENGTH.end());
        for index in 0..kind.count(shelf.slots()) as u8 {
            let start = reply.position() as u16;
            reply.append(DESCRIPTOR_LENGTH.end());
            reply.push(kind.name().as_bytes());
            match kind {
                ElementType::Slot => reply.push(&[b' ', b'0' + index / 10, b'0' + index % 10]),
                ElementType::Enclosure => {}
                _ => reply.push(&[b' ', b'0' + index]),
            }
            reply.put_length(DESCRIPTOR_LENGTH.at(start));
        }
    }
}

/// Linux looks only at the first phy, so that is the one on the asking host's expander.
fn describe_slot<P: Platform>(
    shelf: &Shelf<P>,
    identity: &Identity,
    slot: u8,
    reply: &mut ParameterData<'_>,
) {
    const EIP: BitField = BitField::bit(0, 4);
    const PROTOCOL_IDENTIFIER: BitField = BitField::bits(0, 3, 0);
    const DESCRIPTOR_LENGTH: BitField = BitField::byte(1);
    const ELEMENT_INDEX: BitField = BitField::byte(3);
    const NUMBER_OF_PHY_DESCRIPTORS: BitField = BitField::byte(4);
    const DEVICE_SLOT_NUMBER: BitField = BitField::byte(7);
    const SAS: u8 = 6;
    let header = reply.append(SLOT_DESCRIPTOR_HEADER_LEN);
    EIP.put(header, true);
    PROTOCOL_IDENTIFIER.put(header, SAS);
    DESCRIPTOR_LENGTH.put(
        header,
        (SLOT_DESCRIPTOR_LEN - DESCRIPTOR_LENGTH.end()) as u64,
    );
    ELEMENT_INDEX.put(header, slot);
    NUMBER_OF_PHY_DESCRIPTORS.put(header, PHYS_OF_A_SLOT as u64);
    DEVICE_SLOT_NUMBER.put(header, slot);
    let mut occupants = shelf.occupants(slot);
    let own = occupants[identity.port.index()].take();
    let phys: [_; PHYS_OF_A_SLOT] = [own, occupants.into_iter().flatten().next()];
    for occupant in phys {
        let descriptor = reply.append(PHY_DESCRIPTOR_LEN);
        occupant.inspect(|occupant| describe_phy(occupant, descriptor));
    }
}

fn describe_phy(occupant: &Occupant, descriptor: &mut [u8]) {
    const DEVICE_TYPE: BitField = BitField::bits(0, 6, 4);
    const SSP_TARGET_PORT: BitField = BitField::bit(3, 3);
    const SMP_TARGET_PORT: BitField = BitField::bit(3, 1);
    const ATTACHED_SAS_ADDRESS: BitField = BitField::bytes(4..12);
    const SAS_ADDRESS: BitField = BitField::bytes(12..20);
    const PHY_IDENTIFIER: BitField = BitField::byte(20);
    const END_DEVICE: u8 = 1;
    const EXPANDER: u8 = 2;
    let (device_type, protocol) = match occupant.is_expander {
        true => (EXPANDER, SMP_TARGET_PORT),
        false => (END_DEVICE, SSP_TARGET_PORT),
    };
    DEVICE_TYPE.put(descriptor, device_type);
    protocol.put(descriptor, true);
    ATTACHED_SAS_ADDRESS.put(descriptor, occupant.attached_to.0);
    SAS_ADDRESS.put(descriptor, occupant.address.0);
    PHY_IDENTIFIER.put(descriptor, occupant.phy);
}

/// Obeys an Enclosure Control page, which may end early. An overall element that is selected
/// stands for those of its kind that are not.
pub(super) fn control<P: Platform>(shelf: &Shelf<P>, page: &[u8]) -> Result<(), Sense> {
    const UNSUPPORTED_ENCLOSURE_FUNCTION: Asc = Asc(0x35, 0x01);
    let end = PAGE_LENGTH.end() + PAGE_LENGTH.get(page) as usize;
    let page = page
        .get(..end)
        .ok_or(Sense::illegal(Asc::PARAMETER_LIST_LENGTH_ERROR))?;
    let counts = ElementType::ALL.map(|kind| kind.count(shelf.slots()));
    let longest = HEADER_LEN + (counts.len() + counts.iter().sum::<usize>()) * ELEMENT_LEN;
    match PAGE_CODE.get(page) as u8 {
        SUPPORTED_PAGES if end == PAGE_LENGTH.end() => return Ok(()),
        ENCLOSURE if (HEADER_LEN..=longest).contains(&end) && end % ELEMENT_LEN == 0 => {}
        SUPPORTED_PAGES | ENCLOSURE => return Err(PAGE_LENGTH.invalid_in_list()),
        _ => return Err(Sense::illegal(UNSUPPORTED_ENCLOSURE_FUNCTION)),
    }
    if GENERATION_CODE.is_set(page) {
        return Err(GENERATION_CODE.invalid_in_list());
    }
    let mut elements = page.chunks(ELEMENT_LEN).skip(HEADER_LEN / ELEMENT_LEN);
    let mut next_if_selected = || elements.next().filter(|it| SELECT.is_set(it));
    for (kind, count) in ElementType::ALL.into_iter().zip(counts) {
        let overall = next_if_selected();
        for index in 0..count {
            if let Some(control) = next_if_selected().or(overall) {
                shelf.request(kind, index, control);
            }
        }
    }
    Ok(())
}

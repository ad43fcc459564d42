// SPDX-License-Identifier: GPL-2.0

//! INQUIRY, and the vital product data that does not depend on the kind of unit.

use super::{CommandSet, ParameterData, Step};
use crate::model::env::Env;
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::Sense;
use crate::model::settings::{Alua, Protocol, Retries};
use crate::model::unit::nexus::Nexus;
use crate::model::unit::{ses, zbc};

/// What a kind of unit says about itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UnitDescription {
    pub peripheral_type: u8,
    pub removable: bool,
    /// The version descriptor of its command set.
    pub standard: u16,
    /// SPT of the Extended INQUIRY Data page, whose meaning depends on the peripheral type.
    pub protection_types: u8,
    /// GRD_CHK, APP_CHK and REF_CHK of that page.
    pub checks_tuples: bool,
}

const SUPPORTED_PAGES: u8 = 0x00;
const SERIAL_NUMBER: u8 = 0x80;
const IDENTIFICATION: u8 = 0x83;
const EXTENDED: u8 = 0x86;
const PORTS: u8 = 0x88;
const PROTOCOL_SPECIFIC: u8 = 0x90;
const SHARED_PAGES: [u8; 6] = [
    SUPPORTED_PAGES,
    SERIAL_NUMBER,
    IDENTIFICATION,
    EXTENDED,
    PORTS,
    PROTOCOL_SPECIFIC,
];

pub(super) const fn protocol_identifier(protocol: Protocol) -> u8 {
    match protocol {
        Protocol::Fcp => 0,
        Protocol::Ssp => 6,
    }
}

fn own_pages<S: CommandSet>(set: &S) -> impl Iterator<Item = u8> + '_ {
    let pages = S::VPD_PAGES.iter().copied();
    pages.filter(|&page| set.has_vpd_page(page))
}

pub(super) fn inquiry<P: Platform, S: CommandSet>(
    set: &S,
    env: &Env<'_, P>,
    cdb: &[u8],
    reply: &mut ParameterData<'_>,
) -> Result<Step, Sense> {
    const EVPD: BitField = BitField::bit(1, 0);
    const PAGE_CODE: BitField = BitField::byte(2);
    const ALLOCATION_LENGTH: BitField = BitField::bytes(3..5);
    const PERIPHERAL_QUALIFIER: BitField = BitField::bits(0, 7, 5);
    /// In the header of a VPD page.
    const PAGE_LENGTH: BitField = BitField::bytes(2..4);
    match (EVPD.is_set(cdb), PAGE_CODE.get(cdb) as u8) {
        (false, 0) => standard_data(&set.description(), env, reply),
        (true, page) if SHARED_PAGES.contains(&page) || own_pages(set).any(|it| it == page) => {
            reply.push(&[set.description().peripheral_type, page, 0, 0]);
            vital_data(set, env, page, reply);
            reply.put_length(PAGE_LENGTH);
        }
        _ => return Err(PAGE_CODE.invalid_in_cdb()),
    }
    let state = env.port_groups().map(|it| it.state(env.identity.port));
    // The qualifier 001b: the unit exists, but cannot be reached through this port.
    reply.put(PERIPHERAL_QUALIFIER, state == Some(Alua::Unavailable));
    if let Some(peripheral) = env.identity.names.peripheral {
        reply.put(BitField::byte(0), peripheral);
    }
    Ok(Step::ParameterData(ALLOCATION_LENGTH.get(cdb)))
}

/// SPC-4, "Standard INQUIRY data".
fn standard_data<P: Platform>(
    description: &UnitDescription,
    env: &Env<'_, P>,
    reply: &mut ParameterData<'_>,
) {
    const PERIPHERAL_DEVICE_TYPE: BitField = BitField::bits(0, 4, 0);
    const RMB: BitField = BitField::bit(1, 7);
    const VERSION: BitField = BitField::byte(2);
    const HISUP: BitField = BitField::bit(3, 4);
    const RESPONSE_DATA_FORMAT: BitField = BitField::bits(3, 3, 0);
    const ADDITIONAL_LENGTH: BitField = BitField::byte(4);
    const TPGS: BitField = BitField::bits(5, 5, 4);
    const PROTECT: BitField = BitField::bit(5, 0);
    const ENCSERV: BitField = BitField::bit(6, 6);
    const MULTIP: BitField = BitField::bit(6, 4);
    const CMDQUE: BitField = BitField::bit(7, 1);
    const VERSION_DESCRIPTORS_AT: usize = 58;
    const LEN: usize = 96;
    const VERSION_SPC4: u8 = 0x06;
    const ONLY_FORMAT: u8 = 2;
    const IMPLICIT_AND_EXPLICIT: u8 = 3;
    const SAM5: u16 = 0x00a0;
    const SPC4: u16 = 0x0460;
    /// The first with 12 Gbit/s.
    const SAS3: u16 = 0x0c60;
    const FCP4: u16 = 0x0a40;
    let data = reply.append(CMDQUE.end());
    PERIPHERAL_DEVICE_TYPE.put(data, description.peripheral_type);
    RMB.put(data, description.removable);
    VERSION.put(data, VERSION_SPC4);
    HISUP.put(data, true);
    RESPONSE_DATA_FORMAT.put(data, ONLY_FORMAT);
    let is_enclosure = description.peripheral_type == ses::PERIPHERAL_TYPE;
    PROTECT.put(data, !is_enclosure);
    ENCSERV.put(data, is_enclosure);
    if env.port_groups().is_some() {
        TPGS.put(data, IMPLICIT_AND_EXPLICIT);
    }
    let has_several_ports = env.ports.is_some_and(|it| it.groups.has_several_ports());
    MULTIP.put(data, has_several_ports);
    CMDQUE.put(data, true);
    let identity = env.identity;
    reply.push_names(&identity.names);
    let transport = match identity.protocol {
        Protocol::Ssp => SAS3,
        Protocol::Fcp => FCP4,
    };
    reply.pad_to(VERSION_DESCRIPTORS_AT);
    for version in [SAM5, transport, SPC4, description.standard] {
        reply.push(&version.to_be_bytes());
    }
    reply.pad_to(LEN);
    reply.put_length(ADDITIONAL_LENGTH);
}

fn vital_data<P: Platform, S: CommandSet>(
    set: &S,
    env: &Env<'_, P>,
    page: u8,
    reply: &mut ParameterData<'_>,
) {
    let identity = env.identity;
    let relative_port = identity.port.relative_identifier();
    match page {
        SUPPORTED_PAGES => {
            reply.push(&SHARED_PAGES);
            own_pages(set).for_each(|page| reply.push(&[page]));
        }
        SERIAL_NUMBER => reply.push(identity.names.serial_number.as_bytes()),
        IDENTIFICATION => {
            let (port, device) = (identity.target.0, identity.target_device.0);
            let mut push = |kind, value: &[u8]| designator(identity.protocol, kind, value, reply);
            push(Designator::LogicalUnit, identity.names.wwn.as_bytes());
            push(Designator::TargetPort, &port.to_be_bytes());
            let number = u32::from(relative_port).to_be_bytes();
            push(Designator::RelativePort, &number);
            if env.port_groups().is_some() {
                push(Designator::TargetPortGroup, &number);
            }
            push(Designator::TargetDevice, &device.to_be_bytes());
        }
        EXTENDED => extended_data(&set.description(), reply),
        PORTS => match env.ports {
            None => port_descriptor(identity.nexus(), reply),
            Some(ports) => ports.nexuses().for_each(|it| port_descriptor(it, reply)),
        },
        PROTOCOL_SPECIFIC if identity.protocol == Protocol::Ssp => {
            sas_descriptor(relative_port, env.mode.settings.retries, reply)
        }
        // Only SAS defines a descriptor.
        PROTOCOL_SPECIFIC => {}
        _ => set.vpd_page(page, reply),
    }
}

/// SPC-4, "Extended INQUIRY Data VPD page".
fn extended_data(description: &UnitDescription, reply: &mut ParameterData<'_>) {
    const LEN: usize = 64;
    const SPT: BitField = BitField::bits(4, 5, 3);
    const GRD_CHK: BitField = BitField::bit(4, 2);
    const APP_CHK: BitField = BitField::bit(4, 1);
    const REF_CHK: BitField = BitField::bit(4, 0);
    const SIMPSUP: BitField = BitField::bit(5, 0);
    const WU_SUP: BitField = BitField::bit(6, 3);
    const CRD_SUP: BitField = BitField::bit(6, 2);
    const DIRECT_ACCESS: u8 = 0x00;
    reply.pad_to(LEN);
    reply.put(SPT, description.protection_types);
    for check in [GRD_CHK, APP_CHK, REF_CHK] {
        reply.put(check, description.checks_tuples);
    }
    reply.put(SIMPSUP, true);
    let has_blocks = [DIRECT_ACCESS, zbc::PERIPHERAL_TYPE].contains(&description.peripheral_type);
    for write_long_bit in [WU_SUP, CRD_SUP] {
        reply.put(write_long_bit, has_blocks);
    }
}

/// SPC-4, "SCSI Ports VPD page".
fn port_descriptor(nexus: Nexus, reply: &mut ParameterData<'_>) {
    const RELATIVE_PORT_IDENTIFIER: BitField = BitField::bytes(2..4);
    const TARGET_PORT_DESCRIPTORS_LENGTH: BitField = BitField::bytes(10..12);
    let start = reply.position() as u16;
    let descriptor = reply.append(TARGET_PORT_DESCRIPTORS_LENGTH.end());
    RELATIVE_PORT_IDENTIFIER.put(descriptor, nexus.port.relative_identifier());
    let port = nexus.target.0.to_be_bytes();
    designator(nexus.protocol, Designator::TargetPort, &port, reply);
    reply.put_length(TARGET_PORT_DESCRIPTORS_LENGTH.at(start));
}

/// SPL, "Protocol Specific Logical Unit Information VPD page".
fn sas_descriptor(relative_port: u16, retries: Retries, reply: &mut ParameterData<'_>) {
    const LEN: u8 = 12;
    const RELATIVE_PORT_IDENTIFIER: BitField = BitField::bytes(0..2);
    const PROTOCOL_IDENTIFIER: BitField = BitField::bits(2, 3, 0);
    const DESCRIPTOR_LENGTH: BitField = BitField::bytes(6..8);
    const TLR_CONTROL_SUPPORTED: BitField = BitField::bit(8, 0);
    let descriptor = reply.append(LEN.into());
    RELATIVE_PORT_IDENTIFIER.put(descriptor, relative_port);
    PROTOCOL_IDENTIFIER.put(descriptor, protocol_identifier(Protocol::Ssp));
    DESCRIPTOR_LENGTH.put(descriptor, LEN - DESCRIPTOR_LENGTH.end() as u8);
    TLR_CONTROL_SUPPORTED.put(descriptor, retries == Retries::Standard);
}

/// What a designation descriptor names.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Designator {
    LogicalUnit,
    TargetPort,
    RelativePort,
    TargetPortGroup,
    TargetDevice,
}

/// SPC-4, "Device Identification VPD page".
fn designator(protocol: Protocol, kind: Designator, value: &[u8], reply: &mut ParameterData<'_>) {
    const PROTOCOL_IDENTIFIER: BitField = BitField::bits(0, 7, 4);
    const CODE_SET: BitField = BitField::bits(0, 3, 0);
    const PIV: BitField = BitField::bit(1, 7);
    const ASSOCIATION: BitField = BitField::bits(1, 5, 4);
    const DESIGNATOR_TYPE: BitField = BitField::bits(1, 3, 0);
    const DESIGNATOR_LENGTH: BitField = BitField::byte(3);
    const BINARY: u8 = 1;
    const NAA: u8 = 3;
    const RELATIVE_TARGET_PORT: u8 = 4;
    const TARGET_PORT_GROUP: u8 = 5;
    let (association, designator_type): (u8, u8) = match kind {
        Designator::LogicalUnit => (0, NAA),
        Designator::TargetPort => (1, NAA),
        Designator::RelativePort => (1, RELATIVE_TARGET_PORT),
        Designator::TargetPortGroup => (1, TARGET_PORT_GROUP),
        Designator::TargetDevice => (2, NAA),
    };
    let header = reply.append(DESIGNATOR_LENGTH.end());
    if kind != Designator::LogicalUnit {
        PROTOCOL_IDENTIFIER.put(header, protocol_identifier(protocol));
        PIV.put(header, true);
    }
    CODE_SET.put(header, BINARY);
    ASSOCIATION.put(header, association);
    DESIGNATOR_TYPE.put(header, designator_type);
    DESIGNATOR_LENGTH.put(header, value.len() as u64);
    reply.push(value);
}

// SPDX-License-Identifier: GPL-2.0

//! INQUIRY, and the vital product data that does not depend on the kind of unit.

use super::{CommandSet, Reply, Step};
use crate::model::bytes::{byte, flag, get, put};
use crate::model::scsi::sense::Sense;
use crate::model::settings::{Protocol, Retries};
use crate::model::topology::identity::{Address, Identity};

/// What a kind of unit says about itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Model {
    pub peripheral_type: u8,
    pub removable: bool,
    pub product: &'static str,
    /// The version descriptor of its command set.
    pub standard: u16,
    /// Byte 4 of the extended INQUIRY page: SPT and the checks. Zero clears PROTECT.
    pub protection: u8,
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

/// The relative identifier of the only target port.
pub(super) const RELATIVE_PORT: u64 = 1;

pub(super) const fn protocol_identifier(protocol: Protocol) -> u8 {
    match protocol {
        Protocol::Fcp => 0,
        Protocol::Ssp => 6,
    }
}

pub(super) fn inquiry<S: CommandSet>(
    set: &S,
    identity: &Identity,
    retries: Retries,
    cdb: &[u8],
    reply: &mut Reply<'_>,
) -> Result<Step, Sense> {
    const EVPD: u8 = 0x01;
    match (byte(cdb, 1) & EVPD != 0, byte(cdb, 2)) {
        (false, 0) => standard(&S::MODEL, identity.protocol, reply),
        (true, page) if SHARED_PAGES.contains(&page) || S::VPD_PAGES.contains(&page) => {
            reply.push(&[S::MODEL.peripheral_type, page, 0, 0]);
            vital_data(set, identity, retries, page, reply);
            reply.set_length(2..4);
        }
        _ => return Err(Sense::invalid_cdb_field(2)),
    }
    Ok(Step::Reply(get(cdb, 3..5)))
}

fn standard(model: &Model, protocol: Protocol, reply: &mut Reply<'_>) {
    const LEN: usize = 96;
    const RMB: u8 = 0x80;
    const VERSION_SPC4: u8 = 0x06;
    const HISUP_AND_FORMAT: u8 = 0x12;
    const PROTECT: u8 = 0x01;
    const CMDQUE: u8 = 0x02;
    const SAM5: u16 = 0x00a0;
    const SPC4: u16 = 0x0460;
    const SAS_1_1: u16 = 0x0c00;
    const FCP4: u16 = 0x0a40;
    reply.push(&[
        model.peripheral_type,
        flag(model.removable, RMB),
        VERSION_SPC4,
        HISUP_AND_FORMAT,
        0,
        flag(model.protection != 0, PROTECT),
        0,
        CMDQUE,
    ]);
    reply.push_text(8, b"VSAS");
    reply.push_text(16, model.product.as_bytes());
    reply.push_text(4, b"0001");
    let transport = match protocol {
        Protocol::Ssp => SAS_1_1,
        Protocol::Fcp => FCP4,
    };
    reply.append(22);
    for version in [SAM5, transport, SPC4, model.standard] {
        reply.push_number(2, version.into());
    }
    reply.append(LEN.saturating_sub(reply.position()));
    reply.set_length(4..5);
}

fn vital_data<S: CommandSet>(
    set: &S,
    identity: &Identity,
    retries: Retries,
    page: u8,
    reply: &mut Reply<'_>,
) {
    let unit = Address::of_logical_unit(identity.serial);
    match page {
        SUPPORTED_PAGES => {
            reply.push(&SHARED_PAGES);
            reply.push(S::VPD_PAGES);
        }
        SERIAL_NUMBER => {
            for shift in (0..u64::BITS).step_by(4).rev() {
                reply.push(&[byte(b"0123456789ABCDEF", (unit.0 >> shift) as usize & 0xf)]);
            }
        }
        IDENTIFICATION => {
            reply.push(&[BINARY, NAA, 0, 8]);
            reply.push_number(8, unit.0);
            port_designator(identity, NAA, 8, identity.target.0, reply);
            port_designator(identity, RELATIVE_TARGET_PORT, 4, RELATIVE_PORT, reply);
        }
        EXTENDED => {
            const SIMPSUP: u8 = 0x01;
            reply.push(&[S::MODEL.protection, SIMPSUP]);
            reply.append(58);
        }
        PORTS => {
            let descriptor = reply.append(12);
            put(descriptor, 2..4, RELATIVE_PORT);
            put(descriptor, 10..12, 12);
            port_designator(identity, NAA, 8, identity.target.0, reply);
        }
        // Only SAS defines a descriptor.
        PROTOCOL_SPECIFIC if identity.protocol == Protocol::Ssp => {
            const TLR_CONTROL_SUPPORTED: u8 = 0x01;
            reply.push_number(2, RELATIVE_PORT);
            reply.push(&[protocol_identifier(identity.protocol), 0, 0, 0]);
            let supported = flag(retries == Retries::Standard, TLR_CONTROL_SUPPORTED);
            reply.push(&[0, 4, supported, 0, 0, 0]);
        }
        PROTOCOL_SPECIFIC => {}
        _ => set.vpd_page(page, reply),
    }
}

const BINARY: u8 = 0x01;
const NAA: u8 = 0x03;
const RELATIVE_TARGET_PORT: u8 = 0x04;

fn port_designator(identity: &Identity, kind: u8, len: u8, value: u64, reply: &mut Reply<'_>) {
    const PIV_AND_TARGET_PORT: u8 = 0x90;
    let protocol = protocol_identifier(identity.protocol) << 4;
    reply.push(&[protocol | BINARY, PIV_AND_TARGET_PORT | kind, 0, len]);
    reply.push_number(len.into(), value);
}

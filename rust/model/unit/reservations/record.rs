// SPDX-License-Identifier: GPL-2.0

//! A registry as one sector of a file. Documentation/reservations.rst has its layout.

use super::registry::{Registration, Registry, MAX_REGISTRATIONS};
use super::transport_id::protocol_identifier;
use crate::model::bytes::{self, within};
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::reservation::ReservationType;
use crate::model::settings::Protocol;
use crate::model::store::backing::Problem;
use crate::model::topology::identity::Address;

pub(super) const SIZE: usize = 512;

const MAGIC: &[u8] = b"VSASKEYS";
const KNOWN_VERSION: u32 = 1;
const VERSION: BitField = BitField::bytes(8..12);
/// Covers all that follows it.
const CHECKSUM: BitField = BitField::bytes(12..16);
const APTPL: BitField = BitField::bit(16, 0);
const RESERVATION_TYPE: BitField = BitField::byte(17);

const FIRST_ENTRY: usize = 64;
const ENTRY_SIZE: usize = 28;
const _: () = assert!(FIRST_ENTRY + MAX_REGISTRATIONS * ENTRY_SIZE == SIZE);
/// Zero in an entry that is free.
const KEY: BitField = BitField::bytes(0..8);
const INITIATOR: BitField = BitField::bytes(8..16);
const TARGET: BitField = BitField::bytes(16..24);
const RELATIVE_PORT: BitField = BitField::bytes(24..26);
const PROTOCOL: BitField = BitField::byte(26);
const SOLE_HOLDER: BitField = BitField::bit(27, 0);

fn checksum<P: Platform>(record: &[u8]) -> u64 {
    u64::from(!P::crc32c(!0, within(record, CHECKSUM.end()..SIZE)))
}

/// A registry without APTPL is stored as an empty one.
pub(super) fn encode<P: Platform>(registry: &Registry, record: &mut [u8]) {
    record.fill(0);
    bytes::copy(record, 0, MAGIC);
    VERSION.put(record, KNOWN_VERSION);
    if registry.outlasts_power {
        APTPL.put(record, true);
        RESERVATION_TYPE.put(record, registry.reservation.map_or(0, |it| it as u8));
        let entries = record.get_mut(FIRST_ENTRY..).unwrap_or_default();
        for (entry, registration) in entries.chunks_mut(ENTRY_SIZE).zip(registry.iter()) {
            KEY.put(entry, registration.key);
            INITIATOR.put(entry, registration.initiator.0);
            TARGET.put(entry, registration.target.0);
            RELATIVE_PORT.put(entry, registration.relative_port);
            PROTOCOL.put(entry, protocol_identifier(registration.protocol));
            SOLE_HOLDER.put(entry, registration.is_sole_holder);
        }
    }
    let checksum = checksum::<P>(record);
    CHECKSUM.put(record, checksum);
}

fn damaged(offset: usize, what: &'static str) -> Problem {
    let offset = offset as u64;
    Problem::Damaged { offset, what }
}

/// `record` is as much of one as the file has. After an error, `registry` means nothing.
pub(super) fn decode<P: Platform>(record: &[u8], registry: &mut Registry) -> Result<(), Problem> {
    if !MAGIC.starts_with(within(record, 0..MAGIC.len())) {
        return Err(damaged(
            0,
            "it lacks the magic number of a file of reservations",
        ));
    }
    let (found, known) = (VERSION.get(record) as u32, KNOWN_VERSION);
    if found > known {
        return Err(Problem::NewerVersion { found, known });
    }
    if record.len() < SIZE {
        let (size, needed) = (record.len() as u64, SIZE as u64);
        return Err(Problem::CutOff { size, needed });
    }
    if found == 0 {
        return Err(damaged(VERSION.start(), "there is no version 0"));
    }
    if CHECKSUM.get(record) != checksum::<P>(record) {
        return Err(damaged(
            CHECKSUM.start(),
            "its reservations have a wrong checksum",
        ));
    }
    registry.outlasts_power = APTPL.is_set(record);
    registry.reservation = ReservationType::from_code(RESERVATION_TYPE.get(record));
    let entries = within(record, FIRST_ENTRY..SIZE).chunks(ENTRY_SIZE);
    for (place, entry) in registry.places.iter_mut().zip(entries) {
        *place = KEY.is_set(entry).then(|| decode_entry(entry)).transpose()?;
    }
    if RESERVATION_TYPE.is_set(record) != registry.reservation.is_some() || !is_possible(registry) {
        return Err(damaged(APTPL.start(), "no unit can have such reservations"));
    }
    Ok(())
}

fn decode_entry(entry: &[u8]) -> Result<Registration, Problem> {
    let mut protocols = [Protocol::Ssp, Protocol::Fcp].into_iter();
    let protocol = protocols.find(|&it| protocol_identifier(it) == PROTOCOL.get(entry));
    Ok(Registration {
        key: KEY.get(entry),
        initiator: Address(INITIATOR.get(entry)),
        target: Address(TARGET.get(entry)),
        protocol: protocol.ok_or(damaged(
            FIRST_ENTRY,
            "a registration has an unknown protocol",
        ))?,
        relative_port: RELATIVE_PORT.get(entry) as u16,
        is_sole_holder: SOLE_HOLDER.is_set(entry),
    })
}

fn is_possible(registry: &Registry) -> bool {
    let nexuses = registry.iter().map(|it| (it.initiator, it.target));
    let is_unique = |nexus| nexuses.clone().filter(|&other| other == nexus).count() == 1;
    let sole_holders = registry.iter().filter(|it| it.is_sole_holder).count();
    let holders_fit = match registry.reservation {
        None => sole_holders == 0,
        Some(it) if it.is_held_by_all_registrants() => sole_holders == 0 && !registry.is_empty(),
        Some(_) => sole_holders == 1,
    };
    holders_fit
        && nexuses.clone().all(is_unique)
        && (registry.outlasts_power || registry.is_empty())
}

// SPDX-License-Identifier: GPL-2.0

//! The TransportID, which names an initiator port (SPC-4, "TransportID identifiers").

use crate::model::scsi::bit_field::BitField;
use crate::model::settings::Protocol;
use crate::model::topology::identity::Address;
use crate::model::unit::nexus::Nexus;

/// It is the same for both protocols.
pub(super) const LEN: usize = 24;

/// The format code above it is zero for both protocols.
const FORMAT_AND_PROTOCOL: BitField = BitField::byte(0);
const N_PORT_NAME: BitField = BitField::bytes(8..16);
const SAS_ADDRESS: BitField = BitField::bytes(4..12);

pub(super) fn protocol_identifier(protocol: Protocol) -> u64 {
    match protocol {
        Protocol::Fcp => 0,
        Protocol::Ssp => 6,
    }
}

fn address_field(protocol: Protocol) -> BitField {
    match protocol {
        Protocol::Fcp => N_PORT_NAME,
        Protocol::Ssp => SAS_ADDRESS,
    }
}

pub(super) fn put(id: &mut [u8], protocol: Protocol, initiator: Address) {
    FORMAT_AND_PROTOCOL.put(id, protocol_identifier(protocol));
    address_field(protocol).put(id, initiator.0);
}

pub(super) fn names_initiator_of(id: &[u8], nexus: &Nexus) -> bool {
    FORMAT_AND_PROTOCOL.get(id) == protocol_identifier(nexus.protocol)
        && address_field(nexus.protocol).get(id) == nexus.initiator.0
}

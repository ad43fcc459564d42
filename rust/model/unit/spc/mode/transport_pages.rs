// SPDX-License-Identifier: GPL-2.0

//! The mode pages about the link, which every unit has.

use super::FieldSource::{Fixed, MaximumBurst, RetriesOf, Stored};
use super::{Mode, ModePage};
use crate::model::link::mode::RESPONSE_TIMEOUT_NS;
use crate::model::scsi::bit_field::BitField;
use crate::model::settings::{Protocol, Retries};
use crate::model::unit::spc::inquiry::protocol_identifier;

/// SPC-4, "Disconnect-Reconnect mode page".
const DISCONNECT_RECONNECT: ModePage = {
    const MAXIMUM_BURST_SIZE: BitField = BitField::bytes(10..12);
    const EMDP: BitField = BitField::bit(12, 7);
    let fields = &[
        (MAXIMUM_BURST_SIZE, MaximumBurst),
        (EMDP, RetriesOf(Retries::Emdp)),
    ];
    ModePage::new(0x02, 16, fields)
};

const PROTOCOL_IDENTIFIER: BitField = BitField::bits(2, 3, 0);
const SAS: u32 = protocol_identifier(Protocol::Ssp) as u32;

/// SPL, "Protocol Specific Logical Unit mode page".
const SAS_LOGICAL_UNIT: ModePage = {
    const TRANSPORT_LAYER_RETRIES: BitField = BitField::bit(2, 4);
    let fields = &[
        (PROTOCOL_IDENTIFIER, Fixed(SAS)),
        (TRANSPORT_LAYER_RETRIES, RetriesOf(Retries::Standard)),
    ];
    ModePage::new(0x18, 8, fields).only_on(Protocol::Ssp)
};

/// SPL, "Protocol Specific Port mode page".
const SAS_PORT: ModePage = {
    const READY_LED_MEANING: BitField = BitField::bit(2, 4);
    const I_T_NEXUS_LOSS_TIME: BitField = BitField::bytes(4..6);
    const INITIATOR_RESPONSE_TIMEOUT: BitField = BitField::bytes(6..8);
    const NEXUS_LOSS_MS: u32 = 2000;
    const RESPONSE_TIMEOUT_MS: u32 = (RESPONSE_TIMEOUT_NS / 1_000_000) as u32;
    let fields = &[
        (PROTOCOL_IDENTIFIER, Fixed(SAS)),
        (READY_LED_MEANING, Stored(Mode::ReadyLedMeaning)),
        (I_T_NEXUS_LOSS_TIME, Fixed(NEXUS_LOSS_MS)),
        (INITIATOR_RESPONSE_TIMEOUT, Fixed(RESPONSE_TIMEOUT_MS)),
    ];
    ModePage::new(0x19, 8, fields).only_on(Protocol::Ssp)
};

/// The two pages of FCP-4 are all zeros, which is also that protocol's identifier.
const FC_LOGICAL_UNIT: ModePage = ModePage::new(0x18, 8, &[]).only_on(Protocol::Fcp);
const FC_PORT: ModePage = ModePage::new(0x19, 8, &[]).only_on(Protocol::Fcp);

pub(super) const PAGES: &[ModePage] = &[
    DISCONNECT_RECONNECT,
    SAS_LOGICAL_UNIT,
    SAS_PORT,
    FC_LOGICAL_UNIT,
    FC_PORT,
];

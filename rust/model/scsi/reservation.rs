// SPDX-License-Identifier: GPL-2.0

//! The CDBs and parameter data of PERSISTENT RESERVE IN and OUT (SPC-4).

use super::bit_field::BitField;
use super::cdb::{OPERATION_CODE, SERVICE_ACTION};
use crate::model::bytes::within;

pub const PERSISTENT_RESERVE_IN: u8 = 0x5e;
pub const PERSISTENT_RESERVE_OUT: u8 = 0x5f;
const CDB_LEN: usize = 10;

/// The service actions of PERSISTENT RESERVE IN.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InAction {
    ReadKeys = 0,
    ReadReservation = 1,
    ReportCapabilities = 2,
    ReadFullStatus = 3,
}

/// The service actions of PERSISTENT RESERVE OUT.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OutAction {
    Register = 0,
    Reserve = 1,
    Release = 2,
    Clear = 3,
    Preempt = 4,
    PreemptAndAbort = 5,
    RegisterAndIgnoreExistingKey = 6,
    RegisterAndMove = 7,
    ReplaceLostReservation = 8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReservationType {
    WriteExclusive = 1,
    ExclusiveAccess = 3,
    WriteExclusiveRegistrantsOnly = 5,
    ExclusiveAccessRegistrantsOnly = 6,
    WriteExclusiveAllRegistrants = 7,
    ExclusiveAccessAllRegistrants = 8,
}

impl ReservationType {
    /// In ascending order.
    pub const ALL: [Self; 6] = [
        Self::WriteExclusive,
        Self::ExclusiveAccess,
        Self::WriteExclusiveRegistrantsOnly,
        Self::ExclusiveAccessRegistrantsOnly,
        Self::WriteExclusiveAllRegistrants,
        Self::ExclusiveAccessAllRegistrants,
    ];

    pub fn from_code(code: u64) -> Option<Self> {
        Self::ALL.into_iter().find(|&it| it as u64 == code)
    }

    pub fn lets_anyone_read(self) -> bool {
        matches!(
            self,
            Self::WriteExclusive
                | Self::WriteExclusiveRegistrantsOnly
                | Self::WriteExclusiveAllRegistrants
        )
    }

    /// Whether each registered nexus may do all that the holder may.
    pub fn admits_registrants(self) -> bool {
        !matches!(self, Self::WriteExclusive | Self::ExclusiveAccess)
    }

    pub fn is_held_by_all_registrants(self) -> bool {
        matches!(
            self,
            Self::WriteExclusiveAllRegistrants | Self::ExclusiveAccessAllRegistrants
        )
    }
}

/// In the CDB of PERSISTENT RESERVE IN.
pub const ALLOCATION_LENGTH: BitField = BitField::bytes(7..9);

/// These two are in the CDB of PERSISTENT RESERVE OUT. The only scope is 0, the logical unit,
/// so a byte with both is valid just if it is the code of a type.
pub const SCOPE_AND_TYPE: BitField = BitField::byte(2);
pub const PARAMETER_LIST_LENGTH: BitField = BitField::bytes(5..9);

/// "Basic PERSISTENT RESERVE OUT parameter list". That of REGISTER AND MOVE has the same keys.
pub mod list {
    use super::BitField;
    pub const LEN: usize = 24;
    pub const RESERVATION_KEY: BitField = BitField::bytes(0..8);
    pub const SERVICE_ACTION_KEY: BitField = BitField::bytes(8..16);
    pub const SPEC_I_PT: BitField = BitField::bit(20, 3);
    pub const ALL_TG_PT: BitField = BitField::bit(20, 2);
    pub const APTPL: BitField = BitField::bit(20, 0);
}

/// The parameter data of READ KEYS and READ RESERVATION. READ FULL STATUS has the same header.
pub mod data {
    use super::BitField;
    pub const GENERATION: BitField = BitField::bytes(0..4);
    pub const ADDITIONAL_LENGTH: BitField = BitField::bytes(4..8);
    pub const HEADER_LEN: usize = ADDITIONAL_LENGTH.end();
    pub const KEY_LEN: usize = 8;

    pub const HOLDER_KEY: BitField = BitField::bytes(8..16);
    pub const SCOPE_AND_TYPE: BitField = BitField::byte(21);
    pub const RESERVATION_LEN: usize = 24;
}

/// A PERSISTENT RESERVE OUT with the basic parameter list.
pub struct OutCommand {
    pub cdb: [u8; CDB_LEN],
    pub list: [u8; list::LEN],
}

impl OutCommand {
    pub fn new(
        action: OutAction,
        reservation_type: Option<ReservationType>,
        key: u64,
        service_action_key: u64,
    ) -> Self {
        let (mut cdb, mut list) = ([0; CDB_LEN], [0; list::LEN]);
        OPERATION_CODE.put(&mut cdb, PERSISTENT_RESERVE_OUT);
        SERVICE_ACTION.put(&mut cdb, action as u8);
        SCOPE_AND_TYPE.put(&mut cdb, reservation_type.map_or(0, |it| it as u8));
        PARAMETER_LIST_LENGTH.put(&mut cdb, list::LEN as u64);
        list::RESERVATION_KEY.put(&mut list, key);
        list::SERVICE_ACTION_KEY.put(&mut list, service_action_key);
        Self { cdb, list }
    }

    /// Sets one of the bits of [`list`].
    pub fn with(mut self, bit: BitField) -> Self {
        bit.put(&mut self.list, true);
        self
    }
}

pub fn in_cdb(action: InAction, allocation_length: u16) -> [u8; CDB_LEN] {
    let mut cdb = [0; CDB_LEN];
    OPERATION_CODE.put(&mut cdb, PERSISTENT_RESERVE_IN);
    SERVICE_ACTION.put(&mut cdb, action as u8);
    ALLOCATION_LENGTH.put(&mut cdb, allocation_length);
    cdb
}

/// The whole keys in the parameter data of READ KEYS.
pub fn keys(reply: &[u8]) -> impl Iterator<Item = u64> + '_ {
    const KEY: BitField = BitField::bytes(0..data::KEY_LEN as u16);
    let end = data::HEADER_LEN.saturating_add(data::ADDITIONAL_LENGTH.get(reply) as usize);
    let keys = within(reply, data::HEADER_LEN..end).chunks_exact(data::KEY_LEN);
    keys.map(|key| KEY.get(key))
}

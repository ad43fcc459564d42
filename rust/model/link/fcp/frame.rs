// SPDX-License-Identifier: GPL-2.0

//! The FC-2 frame header.

use core::fmt;
use core::ops::RangeInclusive;

use crate::model::link::frame::{CRC_LEN, HEADER_LEN};

/// The receive data field size of both ports.
pub const MAX_PAYLOAD: usize = 2048;
/// The lengths between SOF and EOF that a receiver accepts.
pub const LEGAL_LENGTHS: RangeInclusive<usize> =
    HEADER_LEN + CRC_LEN..=HEADER_LEN + MAX_PAYLOAD + CRC_LEN;

const THREE_BYTES: u32 = 0x00ff_ffff;

/// R_CTL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Routing(pub u8);

impl Routing {
    pub const DATA: Self = Self(0x01);
    pub const XFER_RDY: Self = Self(0x05);
    pub const COMMAND: Self = Self(0x06);
    pub const RESPONSE: Self = Self(0x07);
    pub const ELS_REQUEST: Self = Self(0x22);
    pub const ELS_REPLY: Self = Self(0x23);
    pub const FC4_REQUEST: Self = Self(0x32);
    pub const FC4_REPLY: Self = Self(0x33);
    pub const ABTS: Self = Self(0x81);
    pub const BA_ACC: Self = Self(0x84);

    /// The TYPE that goes with it.
    #[inline]
    fn data_type(self) -> u8 {
        const BASIC_LINK_SERVICE: u8 = 0x00;
        const EXTENDED_LINK_SERVICE: u8 = 0x01;
        const FCP: u8 = 0x08;
        match self {
            Self::ABTS | Self::BA_ACC => BASIC_LINK_SERVICE,
            Self::ELS_REQUEST | Self::ELS_REPLY => EXTENDED_LINK_SERVICE,
            _ => FCP,
        }
    }
}

/// The bits of F_CTL.
pub mod control {
    pub const FROM_RESPONDER: u32 = 1 << 23;
    pub const FIRST_SEQUENCE: u32 = 1 << 21;
    pub const LAST_SEQUENCE: u32 = 1 << 20;
    pub const END_SEQUENCE: u32 = 1 << 19;
    pub const PASS_INITIATIVE: u32 = 1 << 16;
    pub const RELATIVE_OFFSET: u32 = 1 << 3;
    pub const FILL: u32 = 3;

    /// A sequence of one frame, after which it is the other port's turn.
    pub const HAND_OVER: u32 = END_SEQUENCE | PASS_INITIATIVE;
    /// The frame that opens an exchange.
    pub const REQUEST: u32 = FIRST_SEQUENCE | HAND_OVER;
    /// The frame that closes one.
    pub const REPLY: u32 = LAST_SEQUENCE | HAND_OVER;
}

/// An N_Port_ID.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortId(pub u32);

/// An OX_ID and an RX_ID.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exchange {
    pub originator: u16,
    pub responder: u16,
}

impl Exchange {
    pub const UNASSIGNED: u16 = 0xffff;

    /// An exchange that the responder has not yet named.
    #[inline]
    pub fn new(originator: u16) -> Self {
        Self {
            originator,
            responder: Self::UNASSIGNED,
        }
    }

    /// Whether `other`, which may lack the RX_ID, means this exchange.
    #[inline]
    pub fn is_named_by(self, other: Self) -> bool {
        other == self || other == Self::new(self.originator)
    }

    /// The two lie side by side in the header and in each payload.
    #[inline]
    pub(super) fn pack(self) -> u64 {
        (u64::from(self.originator) << 16) | u64::from(self.responder)
    }

    #[inline]
    pub(super) fn unpack(word: u64) -> Self {
        Self {
            originator: (word >> 16) as u16,
            responder: word as u16,
        }
    }
}

impl fmt::Display for Exchange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04x}/{:04x}", self.originator, self.responder)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub routing: Routing,
    pub destination: PortId,
    pub source: PortId,
    /// Bits from [`control`].
    pub control: u32,
    pub sequence_id: u8,
    pub sequence_count: u16,
    pub exchange: Exchange,
    pub offset: u32,
}

impl Header {
    #[inline]
    pub fn has(&self, bit: u32) -> bool {
        self.control & bit != 0
    }

    /// How many bytes at the end of the payload are padding.
    #[inline]
    pub fn fill(&self) -> usize {
        (self.control & control::FILL) as usize
    }

    #[inline]
    pub fn encode(&self) -> [u8; HEADER_LEN] {
        let led_by = |first: u8, rest: u32| (u32::from(first) << 24) | (rest & THREE_BYTES);
        let words = [
            led_by(self.routing.0, self.destination.0),
            led_by(0, self.source.0),
            led_by(self.routing.data_type(), self.control),
            led_by(self.sequence_id, self.sequence_count.into()),
            self.exchange.pack() as u32,
            self.offset,
        ];
        let mut bytes = [0; HEADER_LEN];
        for (slot, word) in bytes.chunks_exact_mut(4).zip(words) {
            slot.copy_from_slice(&word.to_be_bytes());
        }
        bytes
    }

    /// `None` if it is short, or if its TYPE does not go with its R_CTL.
    #[inline]
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let word = |index: usize| Some(u32::from_be_bytes(*bytes.get(index * 4..)?.first_chunk()?));
        let (offset, route, typed, sequence) = (word(5)?, word(0)?, word(2)?, word(3)?);
        let routing = Routing((route >> 24) as u8);
        ((typed >> 24) as u8 == routing.data_type()).then_some(Self {
            routing,
            destination: PortId(route & THREE_BYTES),
            source: PortId(word(1)? & THREE_BYTES),
            control: typed & THREE_BYTES,
            sequence_id: (sequence >> 24) as u8,
            sequence_count: sequence as u16,
            exchange: Exchange::unpack(word(4)?.into()),
            offset,
        })
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The SSP frame header.

use core::ops::RangeInclusive;

use crate::model::bytes::flag;
use crate::model::link::frame::{CRC_LEN, HEADER_LEN};
use crate::model::link::tags::Tag;
use crate::model::topology::identity::Address;

pub const MAX_PAYLOAD: usize = 1024;
/// The lengths between SOF and EOF that a receiver accepts.
pub const LEGAL_LENGTHS: RangeInclusive<usize> =
    HEADER_LEN + CRC_LEN..=HEADER_LEN + MAX_PAYLOAD + CRC_LEN;
/// The target port transfer tag of frames that belong to no XFER_RDY.
pub const NO_TRANSFER: u16 = 0xffff;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameType(pub u8);

impl FrameType {
    pub const DATA: Self = Self(0x01);
    pub const XFER_RDY: Self = Self(0x05);
    pub const COMMAND: Self = Self(0x06);
    pub const RESPONSE: Self = Self(0x07);
    pub const TASK: Self = Self(0x16);
}

/// The bits of byte 10.
pub mod control {
    pub const CHANGING_DATA_POINTER: u8 = 0x01;
    pub const RETRANSMIT: u8 = 0x02;
    pub const RETRY_DATA_FRAMES: u8 = 0x04;
    /// A field of COMMAND frames. With other values than the two below, the mode page decides.
    pub const TLR_CONTROL: u8 = 0x18;
    pub const TLR_ENABLED: u8 = 0x08;
    pub const TLR_DISABLED: u8 = 0x10;
}

/// A SAS address in the 24 bits that a header has for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HashedAddress(pub u32);

impl From<Address> for HashedAddress {
    fn from(address: Address) -> Self {
        const GENERATOR: u32 = 0x01db_2777;
        Self((0..u64::BITS).rev().fold(0, |remainder, bit| {
            let shifted = (remainder << 1) ^ (((address.0 >> bit) as u32 & 1) << 24);
            if shifted >> 24 == 0 {
                shifted
            } else {
                shifted ^ GENERATOR
            }
        }))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub frame_type: FrameType,
    pub destination: HashedAddress,
    pub source: HashedAddress,
    /// Bits from [`control`].
    pub control: u8,
    pub fill: u8,
    /// The connection frame counter, if the CFCE bit is set.
    pub counter: Option<u8>,
    pub tag: Tag,
    pub transfer_tag: u16,
    pub offset: u32,
}

/// Byte 11.
const CFCE: u8 = 0x04;
const FILL: u8 = 0x03;
const HASH: u32 = 0x00ff_ffff;

impl Header {
    /// The link layer adds the addresses and the counter.
    #[inline]
    pub fn new(frame_type: FrameType, tag: Tag) -> Self {
        Self {
            frame_type,
            destination: HashedAddress(0),
            source: HashedAddress(0),
            control: 0,
            fill: 0,
            counter: None,
            tag,
            transfer_tag: NO_TRANSFER,
            offset: 0,
        }
    }

    /// Whether it is marked as sent again, by either retry scheme.
    #[inline]
    pub fn is_resent(&self) -> bool {
        self.control & (control::CHANGING_DATA_POINTER | control::RETRANSMIT) != 0
    }

    /// Works on three big-endian words of eight bytes: it runs for each frame.
    #[inline]
    pub fn encode(&self) -> [u8; HEADER_LEN] {
        let addresses = (u64::from(self.frame_type.0) << 56)
            | (u64::from(self.destination.0) << 32)
            | u64::from(self.source.0);
        let flags = flag(self.counter.is_some(), CFCE) | self.fill;
        let controls = (u64::from(self.control) << 40)
            | (u64::from(flags) << 32)
            | u64::from(self.counter.unwrap_or(0));
        let place = (u64::from(self.tag.0) << 48)
            | (u64::from(self.transfer_tag) << 32)
            | u64::from(self.offset);
        let mut bytes = [0; HEADER_LEN];
        bytes[..8].copy_from_slice(&addresses.to_be_bytes());
        bytes[8..16].copy_from_slice(&controls.to_be_bytes());
        bytes[16..].copy_from_slice(&place.to_be_bytes());
        bytes
    }

    #[inline]
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let word = |at: usize| Some(u64::from_be_bytes(*bytes.get(at..)?.first_chunk()?));
        let (place, controls, addresses) = (word(16)?, word(8)?, word(0)?);
        let flags = (controls >> 32) as u8;
        Some(Self {
            frame_type: FrameType((addresses >> 56) as u8),
            destination: HashedAddress((addresses >> 32) as u32 & HASH),
            source: HashedAddress(addresses as u32 & HASH),
            control: (controls >> 40) as u8,
            fill: flags & FILL,
            counter: (flags & CFCE != 0).then_some(controls as u8),
            tag: Tag((place >> 48) as u16),
            transfer_tag: (place >> 32) as u16,
            offset: place as u32,
        })
    }
}

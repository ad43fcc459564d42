// SPDX-License-Identifier: GPL-2.0

//! A frame of either protocol, as the cable sees it.

use super::Side;
use crate::model::fault::rule::FrameKind;
use crate::model::platform::Platform;

/// Both protocols have a header of this length.
pub const HEADER_LEN: usize = 24;
pub const CRC_LEN: usize = 4;
/// The length of a primitive, and so of SOF and of EOF.
pub const DWORD: usize = 4;
/// SOF, header, CRC and EOF.
pub const FRAME_OVERHEAD: usize = DWORD + HEADER_LEN + CRC_LEN + DWORD;

/// The bytes between SOF and EOF.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    pub header: &'a [u8],
    /// With its fill bytes.
    pub payload: &'a [u8],
    /// Left out while nothing can have changed the frame.
    pub crc: Option<u32>,
    pub has_eof: bool,
}

impl<'a> Frame<'a> {
    #[inline]
    pub fn new(header: &'a [u8; HEADER_LEN], payload: &'a [u8]) -> Self {
        Self {
            header,
            payload,
            crc: None,
            has_eof: true,
        }
    }

    /// Counts the CRC, whether or not it was computed.
    #[inline]
    pub fn length(&self) -> usize {
        self.header.len() + self.payload.len() + CRC_LEN
    }

    /// The value whose little-endian bytes follow the payload.
    pub fn compute_crc<P: Platform>(&self) -> u32 {
        !P::crc32(P::crc32(!0, self.header), self.payload)
    }

    #[inline]
    pub fn crc_is_good<P: Platform>(&self) -> bool {
        self.crc.is_none_or(|crc| crc == self.compute_crc::<P>())
    }
}

/// What the jammer and the analyser know of a frame. The receiver learns none of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Label {
    pub from: Side,
    pub kind: FrameKind,
    pub resent: bool,
}

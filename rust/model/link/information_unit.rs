// SPDX-License-Identifier: GPL-2.0

//! The payload of a frame that carries no data, and the one that SSP and FCP lay out alike.

use core::ops::Range;

use crate::model::bytes::{get, put, within};
use crate::model::scsi::MAX_SENSE;

/// A response with sense data, in either protocol.
const LONGEST: usize = 24 + MAX_SENSE;

/// An information unit on its way out, zero-filled to whole dwords.
#[derive(Clone, Copy, Debug)]
pub struct InformationUnit {
    pub(crate) bytes: [u8; LONGEST],
    len: usize,
}

impl InformationUnit {
    pub const EMPTY: Self = Self {
        bytes: [0; LONGEST],
        len: 0,
    };

    #[inline]
    pub(crate) fn zeroed(len: usize) -> Self {
        Self {
            len: len.next_multiple_of(4),
            ..Self::EMPTY
        }
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        within(&self.bytes, 0..self.len)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TransferReady {
    pub offset: u32,
    pub length: u32,
}

impl TransferReady {
    const OFFSET: Range<usize> = 0..4;
    const LENGTH: Range<usize> = 4..8;
    const LEN: usize = 12;

    #[inline]
    pub fn encode(&self) -> InformationUnit {
        let mut iu = InformationUnit::zeroed(Self::LEN);
        put(&mut iu.bytes, Self::OFFSET, self.offset.into());
        put(&mut iu.bytes, Self::LENGTH, self.length.into());
        iu
    }

    #[inline]
    pub fn parse(iu: &[u8]) -> Option<Self> {
        (iu.len() >= Self::LEN).then(|| Self {
            offset: get(iu, Self::OFFSET) as u32,
            length: get(iu, Self::LENGTH) as u32,
        })
    }
}

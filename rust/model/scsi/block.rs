// SPDX-License-Identifier: GPL-2.0

//! The CDBs that address a run of blocks, in all their sizes.

use super::bit_field::BitField;
use super::sense::Sense;
use super::MAX_CDB;
use crate::model::bytes::{byte, flag, get, put};
use crate::model::scsi::pi::{AppTag, PiType};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    Read,
    Write,
    Verify,
    WriteAndVerify,
    WriteSame,
}

/// What a 32-byte command expects in the tuples.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ExpectedTags {
    pub first_reference: u32,
    pub app: AppTag,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockCommand {
    pub verb: Verb,
    pub lba: u64,
    pub blocks: u32,
    /// RDPROTECT, WRPROTECT or VRPROTECT.
    pub protect: u8,
    /// The five bits below the protect field: FUA, BYTCHK, UNMAP and the like.
    pub flags: u8,
    /// Present in, and only in, the 32-byte form.
    pub tags: Option<ExpectedTags>,
}

pub const FUA: u8 = 0x08;
/// The flags of WRITE SAME. LBDATA is obsolete since SBC-3.
pub const UNMAP: u8 = 0x08;
pub const LBDATA: u8 = 0x02;
pub const NDOB: u8 = 0x01;
/// The field of VERIFY and WRITE AND VERIFY, and those of its values that send data.
pub const BYTCHK: u8 = 0x06;
pub const COMPARE_EACH_BLOCK: u8 = 0x02;
pub const COMPARE_ONE_BLOCK: u8 = 0x06;

const VARIABLE_LENGTH: u8 = 0x7f;
const PROTECT_SHIFT: u8 = 5;
const FLAGS: u8 = 0x1f;

/// Fields of the 32-byte form.
mod long {
    use core::ops::Range;
    pub(super) const ADDITIONAL_LENGTH: usize = 7;
    pub(super) const SERVICE_ACTION: Range<usize> = 8..10;
    pub(super) const FLAGS: usize = 10;
    pub(super) const LBA: Range<usize> = 12..20;
    pub(super) const REFERENCE: Range<usize> = 20..24;
    pub(super) const APP: Range<usize> = 24..26;
    pub(super) const APP_MASK: Range<usize> = 26..28;
    pub(super) const BLOCKS: Range<usize> = 28..32;
}

/// Where a CDB of one size has its LOGICAL BLOCK ADDRESS and its TRANSFER LENGTH.
#[derive(Clone, Copy)]
pub struct RangeFields {
    pub lba: BitField,
    pub blocks: BitField,
}

pub const TEN: RangeFields = RangeFields {
    lba: BitField::bytes(2..6),
    blocks: BitField::bytes(7..9),
};
const TWELVE: RangeFields = RangeFields {
    lba: BitField::bytes(2..6),
    blocks: BitField::bytes(6..10),
};
pub const SIXTEEN: RangeFields = RangeFields {
    lba: BitField::bytes(2..10),
    blocks: BitField::bytes(10..14),
};

/// The 21 bits of a six-byte CDB's LOGICAL BLOCK ADDRESS.
pub fn short_lba(cdb: &[u8]) -> u64 {
    const HIGH: BitField = BitField::bits(1, 4, 0);
    const LOW: BitField = BitField::bytes(2..4);
    (HIGH.get(cdb) << u16::BITS) | LOW.get(cdb)
}

impl Verb {
    const ALL: [Self; 5] = [
        Self::Read,
        Self::Write,
        Self::Verify,
        Self::WriteAndVerify,
        Self::WriteSame,
    ];

    /// The opcode of the 16-byte form and the service action of the 32-byte form.
    const fn codes(self) -> (u8, u64) {
        match self {
            Self::Read => (0x88, 0x09),
            Self::Verify => (0x8f, 0x0a),
            Self::Write => (0x8a, 0x0b),
            Self::WriteAndVerify => (0x8e, 0x0c),
            Self::WriteSame => (0x93, 0x0d),
        }
    }
}

impl BlockCommand {
    pub fn new(verb: Verb, lba: u64, blocks: u32) -> Self {
        Self {
            verb,
            lba,
            blocks,
            protect: 0,
            flags: 0,
            tags: None,
        }
    }

    /// `None` for any other command.
    #[inline]
    pub fn parse(cdb: &[u8]) -> Option<Self> {
        Some(match byte(cdb, 0) {
            0x08 => Self::parse_short(Verb::Read, cdb),
            0x0a => Self::parse_short(Verb::Write, cdb),
            0x28 => Self::parse_sized(Verb::Read, cdb, TEN),
            0x2a => Self::parse_sized(Verb::Write, cdb, TEN),
            0x2e => Self::parse_sized(Verb::WriteAndVerify, cdb, TEN),
            0x2f => Self::parse_sized(Verb::Verify, cdb, TEN),
            0x41 => Self::parse_sized(Verb::WriteSame, cdb, TEN),
            0xa8 => Self::parse_sized(Verb::Read, cdb, TWELVE),
            0xaa => Self::parse_sized(Verb::Write, cdb, TWELVE),
            0xae => Self::parse_sized(Verb::WriteAndVerify, cdb, TWELVE),
            0xaf => Self::parse_sized(Verb::Verify, cdb, TWELVE),
            VARIABLE_LENGTH => Self::parse_long(cdb)?,
            opcode => Self::parse_sized(
                Verb::ALL
                    .into_iter()
                    .find(|verb| verb.codes().0 == opcode)?,
                cdb,
                SIXTEEN,
            ),
        })
    }

    #[inline(always)]
    fn parse_sized(verb: Verb, cdb: &[u8], range: RangeFields) -> Self {
        Self::new(verb, range.lba.get(cdb), range.blocks.get(cdb) as u32).with_options(byte(cdb, 1))
    }

    fn parse_short(verb: Verb, cdb: &[u8]) -> Self {
        let blocks = match byte(cdb, 4) {
            0 => 256,
            blocks => blocks.into(),
        };
        Self::new(verb, short_lba(cdb), blocks)
    }

    fn parse_long(cdb: &[u8]) -> Option<Self> {
        let action = get(cdb, long::SERVICE_ACTION);
        let verb = Verb::ALL
            .into_iter()
            .find(|verb| verb.codes().1 == action)?;
        let tags = ExpectedTags {
            first_reference: get(cdb, long::REFERENCE) as u32,
            app: AppTag {
                tag: get(cdb, long::APP) as u16,
                mask: get(cdb, long::APP_MASK) as u16,
            },
        };
        let command = Self::new(verb, get(cdb, long::LBA), get(cdb, long::BLOCKS) as u32);
        Some(Self {
            tags: Some(tags),
            ..command.with_options(byte(cdb, long::FLAGS))
        })
    }

    #[inline]
    fn with_options(self, options: u8) -> Self {
        Self {
            protect: options >> PROTECT_SHIFT,
            flags: options & FLAGS,
            ..self
        }
    }

    /// Makes the 32-byte form if there are tags, else the 16-byte form.
    pub fn encode<'a>(&self, cdb: &'a mut [u8; MAX_CDB]) -> &'a [u8] {
        *cdb = [0; MAX_CDB];
        let options = (self.protect << PROTECT_SHIFT) | self.flags & FLAGS;
        let (opcode, action) = self.verb.codes();
        let Some(tags) = self.tags else {
            cdb[..2].copy_from_slice(&[opcode, options]);
            SIXTEEN.lba.put(cdb, self.lba);
            SIXTEEN.blocks.put(cdb, self.blocks);
            return &cdb[..16];
        };
        cdb[0] = VARIABLE_LENGTH;
        cdb[long::ADDITIONAL_LENGTH] = MAX_CDB as u8 - 8;
        put(cdb, long::SERVICE_ACTION, action);
        cdb[long::FLAGS] = options;
        put(cdb, long::LBA, self.lba);
        put(cdb, long::REFERENCE, tags.first_reference.into());
        put(cdb, long::APP, tags.app.tag.into());
        put(cdb, long::APP_MASK, tags.app.mask.into());
        put(cdb, long::BLOCKS, self.blocks.into());
        cdb
    }

    /// As Linux sends it: with tuples of `pi_type` on the link, which the drive is to check.
    #[inline]
    pub fn protected_as(self, pi_type: PiType) -> Self {
        let tags = ExpectedTags {
            first_reference: self.lba as u32,
            app: AppTag { tag: 0, mask: 0 },
        };
        Self {
            protect: (pi_type != PiType::Type0).into(),
            tags: (pi_type == PiType::Type2).then_some(tags),
            ..self
        }
    }

    /// Whether its data is one block that stands for all of its blocks.
    #[inline]
    pub fn repeats_one_block(&self) -> bool {
        match self.verb {
            Verb::WriteSame => true,
            Verb::Verify => self.flags & BYTCHK == COMPARE_ONE_BLOCK,
            _ => false,
        }
    }

    /// INVALID FIELD IN CDB, for the byte with the protect field and the flags.
    #[inline]
    pub fn invalid_options(&self) -> Sense {
        let at = if self.tags.is_some() { long::FLAGS } else { 1 };
        Sense::invalid_cdb_field(at as u16)
    }

    pub fn with_fua(self, fua: bool) -> Self {
        Self {
            flags: self.flags | flag(fua, FUA),
            ..self
        }
    }
}

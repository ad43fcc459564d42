// SPDX-License-Identifier: GPL-2.0

//! The CDBs that address a run of blocks, in all their sizes.

use super::bit_field::BitField;
use super::cdb::{ADDITIONAL_CDB_LENGTH, LONG_SERVICE_ACTION, OPERATION_CODE};
use super::sense::Sense;
use super::{opcode, MAX_CDB};
use crate::model::bytes::flag;
use crate::model::scsi::pi::{AppTag, PiType};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    Read,
    Write,
    Verify,
    WriteAndVerify,
    WriteSame,
    /// These two have only the 16-byte form. Their shorter lengths end where the others' do.
    CompareAndWrite,
    WriteAtomic,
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

const PROTECT_SHIFT: u8 = 5;
const FLAGS: u8 = 0x1f;
/// The protect field and the flags, in a CDB of 10 to 16 bytes.
const OPTIONS: BitField = BitField::byte(1);

/// Fields of the 32-byte form (SBC-3, "READ (32) command").
mod long {
    use super::BitField;
    pub(super) const OPTIONS: BitField = BitField::byte(10);
    pub(super) const LBA: BitField = BitField::bytes(12..20);
    pub(super) const EXPECTED_INITIAL_REFERENCE_TAG: BitField = BitField::bytes(20..24);
    pub(super) const EXPECTED_APPLICATION_TAG: BitField = BitField::bytes(24..26);
    pub(super) const APPLICATION_TAG_MASK: BitField = BitField::bytes(26..28);
    pub(super) const BLOCKS: BitField = BitField::bytes(28..32);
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
    const ALL: [Self; 7] = [
        Self::Read,
        Self::Write,
        Self::Verify,
        Self::WriteAndVerify,
        Self::WriteSame,
        Self::CompareAndWrite,
        Self::WriteAtomic,
    ];

    /// The opcode of the 16-byte form and the service action of the 32-byte form.
    const fn codes(self) -> (u8, Option<u8>) {
        match self {
            Self::Read => (opcode::READ_16, Some(opcode::READ_32)),
            Self::Verify => (opcode::VERIFY_16, Some(opcode::VERIFY_32)),
            Self::Write => (opcode::WRITE_16, Some(opcode::WRITE_32)),
            Self::WriteAndVerify => (
                opcode::WRITE_AND_VERIFY_16,
                Some(opcode::WRITE_AND_VERIFY_32),
            ),
            Self::WriteSame => (opcode::WRITE_SAME_16, Some(opcode::WRITE_SAME_32)),
            Self::CompareAndWrite => (opcode::COMPARE_AND_WRITE, None),
            Self::WriteAtomic => (opcode::WRITE_ATOMIC_16, None),
        }
    }
}

/// Whether no other command may reach the medium while this one runs.
#[inline]
pub fn is_indivisible(cdb: &[u8]) -> bool {
    matches!(
        cdb.first(),
        Some(&(opcode::COMPARE_AND_WRITE | opcode::WRITE_ATOMIC_16))
    )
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
    #[inline(always)]
    pub fn parse(cdb: &[u8]) -> Option<Self> {
        let verb = match cdb.first() {
            Some(&opcode::READ_10) => Verb::Read,
            Some(&opcode::WRITE_10) => Verb::Write,
            _ => return Self::parse_less_usual(cdb),
        };
        Some(Self::parse_sized(verb, cdb, TEN))
    }

    fn parse_less_usual(cdb: &[u8]) -> Option<Self> {
        Some(match OPERATION_CODE.get(cdb) as u8 {
            opcode::READ_6 => Self::parse_short(Verb::Read, cdb),
            opcode::WRITE_6 => Self::parse_short(Verb::Write, cdb),
            opcode::WRITE_AND_VERIFY_10 => Self::parse_sized(Verb::WriteAndVerify, cdb, TEN),
            opcode::VERIFY_10 => Self::parse_sized(Verb::Verify, cdb, TEN),
            opcode::WRITE_SAME_10 => Self::parse_sized(Verb::WriteSame, cdb, TEN),
            opcode::READ_12 => Self::parse_sized(Verb::Read, cdb, TWELVE),
            opcode::WRITE_12 => Self::parse_sized(Verb::Write, cdb, TWELVE),
            opcode::WRITE_AND_VERIFY_12 => Self::parse_sized(Verb::WriteAndVerify, cdb, TWELVE),
            opcode::VERIFY_12 => Self::parse_sized(Verb::Verify, cdb, TWELVE),
            opcode::VARIABLE_LENGTH => Self::parse_long(cdb)?,
            other => Self::parse_sized(
                Verb::ALL.into_iter().find(|verb| verb.codes().0 == other)?,
                cdb,
                SIXTEEN,
            ),
        })
    }

    #[inline(always)]
    fn parse_sized(verb: Verb, cdb: &[u8], range: RangeFields) -> Self {
        Self::new(verb, range.lba.get(cdb), range.blocks.get(cdb) as u32)
            .with_options(OPTIONS.get(cdb) as u8)
    }

    fn parse_short(verb: Verb, cdb: &[u8]) -> Self {
        const TRANSFER_LENGTH: BitField = BitField::byte(4);
        let blocks = match TRANSFER_LENGTH.get(cdb) {
            0 => 256,
            blocks => blocks as u32,
        };
        Self::new(verb, short_lba(cdb), blocks)
    }

    fn parse_long(cdb: &[u8]) -> Option<Self> {
        let action = LONG_SERVICE_ACTION.get(cdb);
        let verb = Verb::ALL
            .into_iter()
            .find(|verb| verb.codes().1.map(u64::from) == Some(action))?;
        let tags = ExpectedTags {
            first_reference: long::EXPECTED_INITIAL_REFERENCE_TAG.get(cdb) as u32,
            app: AppTag {
                tag: long::EXPECTED_APPLICATION_TAG.get(cdb) as u16,
                mask: long::APPLICATION_TAG_MASK.get(cdb) as u16,
            },
        };
        let command = Self::new(verb, long::LBA.get(cdb), long::BLOCKS.get(cdb) as u32);
        Some(Self {
            tags: Some(tags),
            ..command.with_options(long::OPTIONS.get(cdb) as u8)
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

    /// Makes the 32-byte form if there is one and there are tags, else the 16-byte form.
    pub fn encode<'a>(&self, cdb: &'a mut [u8; MAX_CDB]) -> &'a [u8] {
        *cdb = [0; MAX_CDB];
        let options = (self.protect << PROTECT_SHIFT) | self.flags & FLAGS;
        let (short_opcode, action) = self.verb.codes();
        let Some((tags, action)) = self.tags.zip(action) else {
            OPERATION_CODE.put(cdb, short_opcode);
            OPTIONS.put(cdb, options);
            SIXTEEN.lba.put(cdb, self.lba);
            SIXTEEN.blocks.put(cdb, self.blocks);
            return &cdb[..16];
        };
        OPERATION_CODE.put(cdb, opcode::VARIABLE_LENGTH);
        ADDITIONAL_CDB_LENGTH.put(cdb, (MAX_CDB - ADDITIONAL_CDB_LENGTH.end()) as u64);
        LONG_SERVICE_ACTION.put(cdb, action);
        long::OPTIONS.put(cdb, options);
        long::LBA.put(cdb, self.lba);
        long::EXPECTED_INITIAL_REFERENCE_TAG.put(cdb, tags.first_reference);
        long::EXPECTED_APPLICATION_TAG.put(cdb, tags.app.tag);
        long::APPLICATION_TAG_MASK.put(cdb, tags.app.mask);
        long::BLOCKS.put(cdb, self.blocks);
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
        self.tags
            .map_or(OPTIONS, |_| long::OPTIONS)
            .invalid_in_cdb()
    }

    pub fn with_fua(self, fua: bool) -> Self {
        Self {
            flags: self.flags | flag(fua, FUA),
            ..self
        }
    }
}

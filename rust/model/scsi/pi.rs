// SPDX-License-Identifier: GPL-2.0

//! T10 protection information: the tuple, and how it is checked.

pub mod fold;

use crate::model::platform::Platform;
use crate::model::text::keywords;

pub const TUPLE_SIZE: usize = 8;
pub const LARGEST_BLOCK: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PiType {
    Type0 = 0,
    Type1 = 1,
    Type2 = 2,
    Type3 = 3,
}

impl PiType {
    pub fn from_number(number: u64) -> Option<Self> {
        match number {
            0 => Some(Self::Type0),
            1 => Some(Self::Type1),
            2 => Some(Self::Type2),
            3 => Some(Self::Type3),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GuardKind {
    Crc,
    Ip,
}

impl GuardKind {
    #[inline]
    pub fn of<P: Platform>(self, data: &[u8]) -> u16 {
        match self {
            Self::Crc => P::crc_t10dif(data),
            Self::Ip => P::ip_checksum(data),
        }
    }

    #[inline(always)]
    fn matches(self, computed: u16, guard: u16) -> bool {
        // Ones' complement has two zeros, and IP implementations differ in which they give.
        computed == guard
            || self == Self::Ip && matches!((computed, guard), (0, 0xffff) | (0xffff, 0))
    }
}

/// A block's guard of each kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Guards {
    pub crc: u16,
    pub ip: u16,
}

impl Guards {
    #[inline]
    pub fn of_kind(self, kind: GuardKind) -> u16 {
        match kind {
            GuardKind::Crc => self.crc,
            GuardKind::Ip => self.ip,
        }
    }
}

keywords!(Field { Guard = "guard", App = "app", Ref = "ref" });

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tuple {
    pub guard: u16,
    pub app: u16,
    pub reference: u32,
}

impl Tuple {
    /// Turns checking off under every type. Unwritten blocks carry it.
    pub const ESCAPE: Self = Self::from_bytes([0xff; TUPLE_SIZE]);

    #[inline]
    pub const fn from_bytes(bytes: [u8; TUPLE_SIZE]) -> Self {
        let word = u64::from_be_bytes(bytes);
        Self {
            guard: (word >> 48) as u16,
            app: (word >> 32) as u16,
            reference: word as u32,
        }
    }

    #[inline]
    pub const fn to_bytes(self) -> [u8; TUPLE_SIZE] {
        (((self.guard as u64) << 48) | ((self.app as u64) << 32) | self.reference as u64)
            .to_be_bytes()
    }

    #[inline]
    pub fn is_escape(self, pi_type: PiType) -> bool {
        self.app == Self::ESCAPE.app
            && (pi_type != PiType::Type3 || self.reference == Self::ESCAPE.reference)
    }
}

/// An application tag, and the bits of it that count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AppTag {
    pub tag: u16,
    pub mask: u16,
}

/// The checks that one party makes on the blocks of one command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Checks {
    pub pi_type: PiType,
    pub guard: Option<GuardKind>,
    pub app: Option<AppTag>,
    /// The reference tag of the command's first block.
    pub first_reference: Option<u32>,
}

impl Checks {
    /// Checks the command's `index`th block, and names the first field that is wrong.
    #[inline(always)]
    pub fn check<P: Platform>(&self, index: u32, data: &[u8], tuple: Tuple) -> Result<(), Field> {
        self.check_with(index, tuple, |kind| kind.of::<P>(data))
    }

    /// Like [`Self::check`], with the block's true guard from `compute`.
    #[inline(always)]
    pub fn check_with(
        &self,
        index: u32,
        tuple: Tuple,
        compute: impl FnOnce(GuardKind) -> u16,
    ) -> Result<(), Field> {
        if tuple.is_escape(self.pi_type) {
            return Ok(());
        }
        if self
            .guard
            .is_some_and(|kind| !kind.matches(compute(kind), tuple.guard))
        {
            return Err(Field::Guard);
        }
        if self
            .app
            .is_some_and(|app| (app.tag ^ tuple.app) & app.mask != 0)
        {
            return Err(Field::App);
        }
        if self
            .first_reference
            .is_some_and(|first| first.wrapping_add(index) != tuple.reference)
        {
            return Err(Field::Ref);
        }
        Ok(())
    }
}

/// Splits a block as it travels into its data and, if it is long enough to have one, its tuple.
#[inline]
pub fn split_block(
    block: &mut [u8],
    block_size: usize,
) -> (&mut [u8], Option<&mut [u8; TUPLE_SIZE]>) {
    let (data, rest) = block.split_at_mut(block_size.min(block.len()));
    (data, rest.first_chunk_mut())
}

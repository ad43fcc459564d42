// SPDX-License-Identifier: GPL-2.0

//! The attributes that say what kind of disk a unit is, beyond its size and format.

use core::fmt;

use super::{DeviceAttribute, DeviceSettings, DeviceType, LimitSettings};
use crate::model::text::{bytes, keywords, Accepts, Keyword};

pub const MAX_ATOMIC_BLOCKS: u16 = 1024;
const SMALLEST_BLOCK: u32 = 512;
const LARGEST_PHYSICAL_BLOCK: u32 = 1 << 16;

keywords!(Provisioning { Thin = "thin", Full = "full" });

keywords!(UnmapMethod {
    Unmap = "unmap",
    WriteSame16 = "write_same_16",
    WriteSame10 = "write_same_10",
});

/// A set of [`UnmapMethod`]s.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UnmapMethods(pub u8);

impl UnmapMethods {
    pub const NONE: Self = Self(0);
    const ALL: Self = Self((1 << UnmapMethod::ALL.len()) - 1);

    pub fn has(self, method: UnmapMethod) -> bool {
        (self.0 >> method as u8) & 1 != 0
    }

    fn parse(list: &str) -> Result<Self, Accepts> {
        const FORMS: &str =
            "all, none, or some of unmap, write_same_16 and write_same_10 with commas between";
        if list.eq_ignore_ascii_case("all") {
            return Ok(Self::ALL);
        }
        if list.eq_ignore_ascii_case("none") {
            return Ok(Self::NONE);
        }
        list.split(',').try_fold(Self::NONE, |set, word| {
            let method = UnmapMethod::from_word(word).ok_or(Accepts::Described(FORMS))?;
            Ok(Self(set.0 | (1 << method as u8)))
        })
    }
}

impl fmt::Display for UnmapMethods {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::ALL => f.write_str("all"),
            Self::NONE => f.write_str("none"),
            _ => {
                let mut joint = "";
                let mut methods = UnmapMethod::ALL.iter().filter(|&&it| self.has(it));
                methods.try_for_each(|it| write!(f, "{}{it}", core::mem::replace(&mut joint, ",")))
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ShapeSettings {
    /// As it was written. A larger logical block takes its place.
    pub physical_block_size: u32,
    pub lowest_aligned: u16,
    /// Zero names no length.
    pub optimal_blocks: u16,
    /// Zero leaves WRITE ATOMIC out.
    pub atomic_blocks: u16,
    pub limits: LimitSettings,
    pub provisioning: Provisioning,
    pub unmap_commands: UnmapMethods,
    pub unmap_zeroes: bool,
    pub removable: bool,
    pub read_only: bool,
}

impl Default for ShapeSettings {
    fn default() -> Self {
        Self {
            physical_block_size: SMALLEST_BLOCK,
            lowest_aligned: 0,
            optimal_blocks: 0,
            atomic_blocks: 0,
            limits: LimitSettings::default(),
            provisioning: Provisioning::Thin,
            unmap_commands: UnmapMethods::ALL,
            unmap_zeroes: true,
            removable: false,
            read_only: false,
        }
    }
}

impl ShapeSettings {
    /// What a unit of this type keeps of them.
    pub(super) fn fitted_to(self, device_type: DeviceType) -> Self {
        match device_type {
            DeviceType::Disk | DeviceType::Array => self,
            _ => Self {
                read_only: self.read_only && device_type == DeviceType::Tape,
                ..Self::default()
            },
        }
    }
}

fn physical_block_size(word: &str) -> Result<u32, Accepts> {
    let size = bytes(word).and_then(|size| u32::try_from(size).ok());
    size.filter(|size| (SMALLEST_BLOCK..=LARGEST_PHYSICAL_BLOCK).contains(size))
        .filter(|size| size.is_power_of_two())
        .ok_or(Accepts::Described("a power of two from 512 to 65536"))
}

impl DeviceSettings {
    pub fn physical_block_size(&self) -> u32 {
        self.shape.physical_block_size.max(self.block_size)
    }

    pub fn blocks_in_physical_block(&self) -> u32 {
        let blocks = self.physical_block_size().checked_div(self.block_size);
        blocks.unwrap_or(1).max(1)
    }

    /// The three attributes can be written in any order, so only the power can ask this.
    pub fn is_aligned_within_physical_block(&self) -> bool {
        u32::from(self.shape.lowest_aligned) < self.blocks_in_physical_block()
    }

    pub(super) fn set_shape(
        &mut self,
        attribute: DeviceAttribute,
        word: &str,
    ) -> Result<(), Accepts> {
        use DeviceAttribute as A;
        const LAST_IN_PHYSICAL_BLOCK: u16 = (LARGEST_PHYSICAL_BLOCK / SMALLEST_BLOCK - 1) as u16;
        let up_to = |most: u16| Accepts::number(word, 0, most.into()).map(|it| it as u16);
        let mut new = self.shape;
        match attribute {
            A::PhysicalBlockSize => new.physical_block_size = physical_block_size(word)?,
            A::LowestAligned => new.lowest_aligned = up_to(LAST_IN_PHYSICAL_BLOCK)?,
            A::OptimalBlocks => new.optimal_blocks = up_to(u16::MAX)?,
            A::AtomicBlocks => new.atomic_blocks = up_to(MAX_ATOMIC_BLOCKS)?,
            A::Provisioning => new.provisioning = Accepts::keyword(word)?,
            A::UnmapCommands => new.unmap_commands = UnmapMethods::parse(word)?,
            A::UnmapZeroes => new.unmap_zeroes = Accepts::boolean(word)?,
            A::Removable => new.removable = Accepts::boolean(word)?,
            A::ReadOnly => new.read_only = Accepts::boolean(word)?,
            _ => new.limits.set(attribute, word)?,
        }
        // A script may write back what it has read.
        let is_as_shown = attribute == A::PhysicalBlockSize
            && new.physical_block_size == self.physical_block_size();
        let fitted = new.fitted_to(self.device_type);
        if fitted != new && !is_as_shown {
            return Err(Accepts::Described(
                "only its default unless type is disk or array",
            ));
        }
        self.shape = fitted;
        Ok(())
    }
}

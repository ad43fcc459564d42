// SPDX-License-Identifier: GPL-2.0

//! The tags of commands that are waiting, or pending until an abort.

/// How many commands can be pending on one link. No queue may be deeper.
pub const MAX_PENDING: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tag(pub u16);

impl Tag {
    /// The bits that name the command. FCP varies the others from exchange to exchange.
    pub const COMMAND_BITS: u16 = 0x00ff;

    /// The command's place among those of its link: below [`MAX_PENDING`] for any command.
    pub(super) fn index(self) -> usize {
        usize::from(self.0 & Self::COMMAND_BITS).wrapping_sub(1)
    }
}

/// A set of the tags from 1 to [`MAX_PENDING`]. It ignores their high bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TagSet(u128);

impl TagSet {
    fn bit(tag: Tag) -> u128 {
        1u128.checked_shl(tag.index() as u32).unwrap_or(0)
    }

    #[inline]
    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Taking the lowest makes a run's trace independent of the runs before it.
    #[inline]
    pub fn lowest_free(&self) -> Option<Tag> {
        let taken = self.0.trailing_ones() as usize;
        (taken < MAX_PENDING).then_some(Tag(taken as u16 + 1))
    }

    pub fn contains(&self, tag: Tag) -> bool {
        self.0 & Self::bit(tag) != 0
    }

    pub fn insert(&mut self, tag: Tag) {
        self.0 |= Self::bit(tag);
    }

    pub fn remove(&mut self, tag: Tag) {
        self.0 &= !Self::bit(tag);
    }
}

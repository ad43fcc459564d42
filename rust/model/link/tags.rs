// SPDX-License-Identifier: GPL-2.0

//! The tags of commands that wait for an abort.

/// How many commands can be pending on one link. No queue may be deeper.
pub const MAX_PENDING: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tag(pub u16);

impl Tag {
    /// The bits that name the command.
    pub const COMMAND_BITS: u16 = 0x00ff;

    /// A port that needs a new tag to send a command again changes only the high byte.
    pub fn first_attempt(self) -> Self {
        Self(self.0 & Self::COMMAND_BITS)
    }
}

/// A set of the tags from 1 to [`MAX_PENDING`].
#[derive(Clone, Copy, Debug, Default)]
pub struct TagSet(u128);

impl TagSet {
    fn bit(tag: Tag) -> u128 {
        1u128
            .checked_shl(u32::from(tag.0).wrapping_sub(1))
            .unwrap_or(0)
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

// SPDX-License-Identifier: GPL-2.0

//! Where a host's block lies: strips of equal length go to the members in turn.

use core::num::NonZeroU64;
use core::ops::Range;

use crate::model::settings::DeviceSettings;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stripes {
    members: NonZeroU64,
    strip_blocks: NonZeroU64,
}

/// A block of a member.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub(super) member: usize,
    pub(super) lba: u64,
}

impl Stripes {
    pub(super) fn of(settings: &DeviceSettings) -> Self {
        let at_least_one = |number| NonZeroU64::new(number).unwrap_or(NonZeroU64::MIN);
        Self {
            members: at_least_one(settings.drives.into()),
            strip_blocks: at_least_one(settings.stripe_blocks.into()),
        }
    }

    pub(super) fn members(self) -> Range<usize> {
        0..self.members.get() as usize
    }

    #[inline]
    pub(super) fn locate(self, lba: u64) -> Place {
        let strip = lba / self.strip_blocks;
        Place {
            member: (strip % self.members) as usize,
            lba: strip / self.members * self.strip_blocks.get() + lba % self.strip_blocks,
        }
    }

    /// The reverse of [`Self::locate`].
    pub(super) fn host_lba(self, place: Place) -> u64 {
        let strip = place.lba / self.strip_blocks * self.members.get() + place.member as u64;
        strip * self.strip_blocks.get() + place.lba % self.strip_blocks
    }

    /// The blocks from `lba` to the end of its strip.
    #[inline]
    pub(super) fn rest_of_strip(self, lba: u64) -> u64 {
        self.strip_blocks.get() - lba % self.strip_blocks
    }

    /// The blocks of `member` that hold a part of `run`. They always lie in a row.
    pub(super) fn share(self, member: usize, run: &Range<u64>) -> Range<u64> {
        let first_from = |lba| {
            let place = self.locate(lba);
            let strip_start = place.lba - place.lba % self.strip_blocks;
            match member {
                _ if member < place.member => strip_start + self.strip_blocks.get(),
                _ if member > place.member => strip_start,
                _ => place.lba,
            }
        };
        first_from(run.start)..first_from(run.end)
    }
}

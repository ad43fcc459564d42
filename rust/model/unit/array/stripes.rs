// SPDX-License-Identifier: GPL-2.0

//! Where a host's block lies: strips of equal length go to the members in turn.

use core::num::NonZeroU64;
use core::ops::Range;

use crate::model::scsi::sense::Sense;
use crate::model::settings::DeviceSettings;
use crate::model::unit::sbc::Extent;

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

    /// The extent ends at the first block, on whichever member, that differs from its start.
    /// `ask` gives the extent at the start of a member's share.
    pub(super) fn extent(
        self,
        mut run: Range<u64>,
        mut ask: impl FnMut(usize, Range<u64>) -> Result<Extent, Sense>,
    ) -> Result<Extent, Sense> {
        let first = self.locate(run.start).member;
        let mut mapped = None;
        for member in (first..self.members().end).chain(0..first) {
            let share = self.share(member, &run);
            if share.is_empty() {
                break;
            }
            let mut end = Place {
                member,
                lba: share.start,
            };
            let extent = ask(member, share)?;
            if *mapped.get_or_insert(extent.mapped) == extent.mapped {
                end.lba += extent.blocks;
            }
            run.end = run.end.min(self.host_lba(end));
        }
        Ok(Extent {
            mapped: mapped.unwrap_or(false),
            blocks: run.end - run.start,
        })
    }
}

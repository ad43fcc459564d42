// SPDX-License-Identifier: GPL-2.0

//! A raw image, and which parts of it are known to hold only zeros.
//!
//! 9p shows no holes. Without that knowledge, mkfs's discard would read all of a new image.

use core::ops::Range;

use super::open_file::OpenFile;
use crate::model::invariant;
use crate::model::platform::file::{File, FileError};
use crate::model::platform::{Platform, Vector, PAGE_SIZE};
use crate::model::scsi::sense::Sense;
use crate::model::store::backing::{Problem, Transfer};

const ZONES: u64 = 1 << 14;

pub(super) struct Image<P: Platform> {
    pub file: OpenFile<P>,
    size: u64,
    zone_shift: u32,
    /// One for each zone. Those that a format has added are not known to be blank.
    is_blank: P::Vec<bool>,
}

impl<P: Platform> Image<P> {
    /// `take_file` runs after the last allocation.
    pub(super) fn new(
        size: u64,
        is_blank: bool,
        take_file: impl FnOnce() -> Result<OpenFile<P>, Problem>,
    ) -> Result<Self, Problem> {
        let zone_size = size.div_ceil(ZONES).max(PAGE_SIZE as u64);
        let zone_shift = zone_size.next_power_of_two().ilog2();
        Ok(Self {
            size,
            zone_shift,
            is_blank: Vector::filled(size.div_ceil(1 << zone_shift) as usize, is_blank)?,
            file: take_file()?,
        })
    }

    pub(super) fn size(&self) -> u64 {
        self.size
    }

    /// Reads zeros past the end, where the last page of a medium can reach.
    #[inline]
    pub(super) fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<(), Sense> {
        let len = self.size.saturating_sub(offset).min(buffer.len() as u64);
        let (within, beyond) = buffer.split_at_mut(len as usize);
        beyond.fill(0);
        self.file.read(offset, within)
    }

    #[inline]
    pub(super) fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), Sense> {
        let end = offset + data.len() as u64;
        if end > self.size {
            invariant::broken("a write lies past the end of an image");
            return Err(Sense::INTERNAL_TARGET_FAILURE);
        }
        self.mark(offset >> self.zone_shift..self.zones_up_to(end), false);
        self.file.write(offset, data)
    }

    fn zones_up_to(&self, offset: u64) -> u64 {
        offset.div_ceil(1 << self.zone_shift)
    }

    fn mark(&mut self, zones: Range<u64>, is_blank: bool) {
        let known = zones.start as usize..(zones.end as usize).min(self.is_blank.len());
        let flags = self.is_blank.get_mut(known).unwrap_or_default();
        flags.fill(is_blank);
    }

    /// The first of `bytes` that lies in such a zone.
    fn find(&self, bytes: Range<u64>, is_blank: bool) -> Option<u64> {
        let end = bytes.end.min(self.size);
        let mut zones = bytes.start >> self.zone_shift..self.zones_up_to(end);
        let is_known_blank = |zone| self.is_blank.get(zone as usize) == Some(&true);
        let zone = zones.find(|&zone| is_known_blank(zone) == is_blank)?;
        Some(bytes.start.max(zone << self.zone_shift)).filter(|&found| found < end)
    }

    pub(super) fn zero(&mut self, bytes: Range<u64>, buffer: &mut [u8]) -> Result<(), Sense> {
        let (mut next, end) = (bytes.start, bytes.end.min(self.size));
        if next < end && !self.file.punch_hole(next..end)? {
            while let Some(start) = self.find(next..end, false) {
                next = self.find(start..end, true).unwrap_or(end);
                self.file.write_zeros(start..next, buffer)?;
            }
        }
        self.mark(self.zones_up_to(bytes.start)..end >> self.zone_shift, true);
        Ok(())
    }

    /// The first of `bytes` that is in no hole.
    pub(super) fn next_data(&self, bytes: Range<u64>) -> Result<Option<u64>, Sense> {
        let Some(start) = self.find(bytes.clone(), false) else {
            return Ok(None);
        };
        let found = self.file.raw.next_data(start);
        let found = found.map_err(|error| self.file.read_failed(error))?;
        Ok(found.filter(|&offset| offset < bytes.end))
    }

    pub(super) fn next_hole(&self, offset: u64) -> Result<u64, Sense> {
        let hole = self.file.raw.next_hole(offset);
        let hole = hole.map_err(|error| self.file.read_failed(error))?;
        Ok(self.find(offset..hole, true).unwrap_or(hole))
    }

    /// Never shortens it.
    pub(super) fn grow(&mut self, size: u64) -> Result<(), Sense> {
        if size <= self.size {
            return Ok(());
        }
        if !self.file.raw.is_block_device() {
            self.file.set_size(size)?;
        } else if !self.file.raw.size().is_ok_and(|room| size <= room) {
            return Err(self.file.name.fail(FileError::Full, Transfer::Write));
        }
        self.size = size;
        Ok(())
    }
}

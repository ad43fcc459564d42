// SPDX-License-Identifier: GPL-2.0

//! A file with a buffer, so that a run of small records takes few calls.

use core::ops::Range;

use crate::model::bytes::{self, within};
use crate::model::platform::file::{File, FileError};
use crate::model::platform::{Platform, Vector};
use crate::model::store::backing::Problem;

pub(super) struct BufferedFile<P: Platform> {
    pub file: P::File,
    buffer: P::Vec<u8>,
    /// The bytes of the file that the buffer holds.
    held: Range<u64>,
    /// A read may fill the buffer up to this offset of the file.
    read_ahead_to: u64,
}

impl<P: Platform> BufferedFile<P> {
    /// `open` runs once there is a buffer.
    pub(super) fn new(
        buffer_size: usize,
        open: impl FnOnce() -> Result<P::File, Problem>,
    ) -> Result<Self, Problem> {
        Ok(Self {
            buffer: Vector::filled(buffer_size, 0)?,
            file: open()?,
            held: 0..0,
            read_ahead_to: u64::MAX,
        })
    }

    /// Forgets what was read before. The reads that follow will go on up to `end`.
    pub(super) fn begin_reading(&mut self, end: u64) {
        (self.held, self.read_ahead_to) = (0..0, end);
    }

    /// Fills the buffer with the start of `range`.
    fn fill(&mut self, range: Range<u64>) -> Result<(), FileError> {
        P::relax();
        self.held = 0..0;
        let len = (range.end - range.start).min(self.buffer.len() as u64);
        let room = self.buffer.get_mut(..len as usize).unwrap_or_default();
        let found = self.file.read_at(range.start, room)?;
        self.held = range.start..range.start + found as u64;
        Ok(())
    }

    /// Shows `see` the bytes in `range`, a piece at a time. Returns false if the file ends first.
    pub(super) fn scan(
        &mut self,
        mut range: Range<u64>,
        mut see: impl FnMut(&[u8]),
    ) -> Result<bool, FileError> {
        while !range.is_empty() {
            if !self.held.contains(&range.start) {
                // An error in what is only read ahead must not fail these bytes.
                self.fill(range.start..range.end.max(self.read_ahead_to))
                    .or_else(|_| self.fill(range.clone()))?;
            }
            let (base, end) = (self.held.start, range.end.min(self.held.end));
            if end <= range.start {
                return Ok(false);
            }
            let part = (range.start - base) as usize..(end - base) as usize;
            see(within(&self.buffer, part));
            range.start = end;
        }
        Ok(true)
    }

    /// `None` if the file ends first.
    pub(super) fn read<const N: usize>(&mut self, at: u64) -> Result<Option<[u8; N]>, FileError> {
        let (mut out, mut done) = ([0; N], 0);
        let is_whole = self.scan(at..at + N as u64, |piece| {
            done += bytes::copy(&mut out, done, piece);
        })?;
        Ok(is_whole.then_some(out))
    }

    /// Writes from `offset` on all that `produce` passes to its argument.
    pub(super) fn write(
        &mut self,
        mut offset: u64,
        produce: impl FnOnce(&mut dyn FnMut(&[u8])),
    ) -> Result<(), FileError> {
        self.held = 0..0;
        let (mut len, mut result) = (0, Ok(()));
        produce(&mut |mut data| {
            while !data.is_empty() && result.is_ok() {
                let copied = bytes::copy(&mut self.buffer, len, data);
                data = within(data, copied..data.len());
                len += copied;
                if len == self.buffer.len() {
                    result = self.file.write_at(offset, &self.buffer);
                    (offset, len) = (offset + len as u64, 0);
                    P::relax();
                }
            }
        });
        result?;
        match within(&self.buffer, 0..len) {
            [] => Ok(()),
            rest => self.file.write_at(offset, rest),
        }
    }

    /// Writes the bytes in `range` again as they read.
    pub(super) fn rewrite(&mut self, mut range: Range<u64>) -> Result<(), FileError> {
        while !range.is_empty() {
            self.fill(range.clone())?;
            match within(&self.buffer, 0..(self.held.end - self.held.start) as usize) {
                [] => return Err(FileError::IO),
                found => self.file.write_at(range.start, found)?,
            }
            range.start = self.held.end;
        }
        Ok(())
    }
}

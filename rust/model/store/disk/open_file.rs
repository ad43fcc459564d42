// SPDX-License-Identifier: GPL-2.0

//! A file while commands use it. Each failure is logged with its name, and becomes sense data.

use core::ops::Range;

use crate::model::platform::file::{File, FileError};
use crate::model::platform::Platform;
use crate::model::scsi::sense::Sense;
use crate::model::store::backing::{FileName, Problem, Transfer};

pub(super) struct OpenFile<P: Platform> {
    pub raw: P::File,
    pub name: FileName<P>,
    /// True at first, since whoever had the file before may not have synced it.
    has_unsynced_writes: bool,
    sync_has_failed: bool,
}

impl<P: Platform> OpenFile<P> {
    pub(super) fn new(raw: P::File, name: FileName<P>) -> Self {
        Self {
            raw,
            name,
            has_unsynced_writes: true,
            sync_has_failed: false,
        }
    }

    pub(super) fn read_failed(&self, error: FileError) -> Sense {
        self.name.fail(error, Transfer::Read)
    }

    fn change<R>(
        &mut self,
        call: impl FnOnce(&P::File) -> Result<R, FileError>,
    ) -> Result<R, Sense> {
        self.has_unsynced_writes = true;
        call(&self.raw).map_err(|error| self.name.fail(error, Transfer::Write))
    }

    /// Fails if someone has cut the file meanwhile.
    #[inline]
    pub(super) fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<(), Sense> {
        match self.raw.read_at(offset, buffer) {
            Ok(count) if count == buffer.len() => Ok(()),
            Ok(_) => Err(self.cut_off(offset + buffer.len() as u64)),
            Err(error) => Err(self.read_failed(error)),
        }
    }

    #[cold]
    #[inline(never)]
    fn cut_off(&self, needed: u64) -> Sense {
        let size = self.raw.size();
        let problem = size.map_or_else(Problem::File, |size| Problem::CutOff { size, needed });
        self.name.fail(problem, Transfer::Read)
    }

    #[inline]
    pub(super) fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), Sense> {
        self.change(|file| file.write_at(offset, data))
    }

    pub(super) fn set_size(&mut self, size: u64) -> Result<(), Sense> {
        self.change(|file| file.set_size(size))
    }

    /// Returns false if the filesystem cannot do that.
    pub(super) fn punch_hole(&mut self, bytes: Range<u64>) -> Result<bool, Sense> {
        self.change(|file| match file.punch_hole(bytes) {
            Err(FileError::Unsupported) => Ok(false),
            other => other.map(|()| true),
        })
    }

    /// Writes only over what is not zero yet.
    pub(super) fn write_zeros(
        &mut self,
        bytes: Range<u64>,
        buffer: &mut [u8],
    ) -> Result<(), Sense> {
        self.change(|file| overwrite::<P>(file, bytes, buffer))
    }

    /// Makes the writes since the last call durable.
    pub(super) fn sync(&mut self) -> Result<(), Sense> {
        if !self.has_unsynced_writes {
            return Ok(());
        }
        self.has_unsynced_writes = false;
        self.raw.sync().map_err(|error| {
            self.sync_has_failed = true;
            self.name.fail(error, Transfer::Write)
        })
    }

    /// Like [`Self::sync`], but also fails if an earlier sync did.
    pub(super) fn sync_all_writes(&mut self) -> Result<(), Sense> {
        const LOST: Problem = Problem::Unusable("has lost writes: an earlier sync failed");
        self.sync()?;
        if self.sync_has_failed {
            return Err(self.name.fail(LOST, Transfer::Write));
        }
        Ok(())
    }
}

fn overwrite<P: Platform>(
    file: &P::File,
    mut bytes: Range<u64>,
    buffer: &mut [u8],
) -> Result<(), FileError> {
    // Without an early exit, the compiler takes many bytes at a time.
    let has_data = |sector: &[u8]| sector.iter().fold(0, |all, byte| all | byte) != 0;
    const SECTOR: usize = 512;
    while let Some(start) = file.next_data(bytes.start)?.filter(|&it| it < bytes.end) {
        let len = (bytes.end - start).min(buffer.len() as u64);
        let piece = super::first_of(buffer, len as usize);
        file.read_at(start, piece)?;
        // Zeros in a hole would need room, which a full filesystem lacks.
        let mut done = 0;
        while let Some(rest) = piece.get_mut(done..).filter(|rest| !rest.is_empty()) {
            let sectors = rest.chunks(SECTOR).take_while(|sector| has_data(sector));
            let filled = sectors.map(<[u8]>::len).sum();
            let zeros = super::first_of(rest, filled);
            zeros.fill(0);
            file.write_at(start + done as u64, zeros)?;
            done += filled + SECTOR;
        }
        bytes.start = start + len;
        P::relax();
    }
    Ok(())
}

// SPDX-License-Identifier: GPL-2.0

//! A tape's side file: the common header, and then an [`Entry`] for each object.

use core::ops::Range;

use super::buffered::BufferedFile;
use super::directory::{Directory, Entry};
use crate::model::platform::file::{File, FileError};
use crate::model::platform::Platform;
use crate::model::store::backing::Problem;
use crate::model::store::side_header::SideHeader;

const BUFFER_SIZE: usize = 16 << 10;

/// The header's own fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Progress {
    /// So many objects and their entries have been synced.
    pub objects: u64,
    /// Whether what follows them in the image is the rest of a write, and not another program's.
    pub is_writing: bool,
}

impl Progress {
    const OBJECTS: usize = 0;
    const IS_WRITING: usize = 1;
}

/// Where an object's entry starts.
pub(super) fn offset_of(number: u64) -> u64 {
    let entries = number.saturating_mul(Entry::SIZE as u64);
    entries.saturating_add(SideHeader::SIZE as u64)
}

pub(super) struct SideFile<P: Platform> {
    pub buffered: BufferedFile<P>,
    header: SideHeader,
}

impl<P: Platform> SideFile<P> {
    pub(super) fn new(
        header: SideHeader,
        open: impl FnOnce() -> Result<P::File, Problem>,
    ) -> Result<Self, Problem> {
        let buffered = BufferedFile::new(BUFFER_SIZE, open)?;
        Ok(Self { buffered, header })
    }

    pub(super) fn header(&self) -> &SideHeader {
        &self.header
    }

    pub(super) fn progress(&self) -> Progress {
        Progress {
            objects: self.header.field(Progress::OBJECTS),
            is_writing: self.header.field(Progress::IS_WRITING) != 0,
        }
    }

    /// Also syncs the file.
    pub(super) fn write_progress(&mut self, progress: Progress) -> Result<(), FileError> {
        self.header.set_field(Progress::OBJECTS, progress.objects);
        self.header
            .set_field(Progress::IS_WRITING, progress.is_writing.into());
        self.header.write::<P>(&self.buffered.file)?;
        self.sync()
    }

    /// The entry that follows those of `directory`. `None` if it is missing or damaged.
    pub(super) fn next_entry(
        &mut self,
        directory: &Directory<P>,
    ) -> Result<Option<Entry>, Problem> {
        let number = directory.count();
        let bytes = self.buffered.read(offset_of(number))?;
        let entry = bytes.and_then(|bytes| Entry::decode::<P>(&bytes, number));
        Ok(entry.filter(|it| it.offset >= directory.end()))
    }

    pub(super) fn write_entries(
        &mut self,
        directory: &Directory<P>,
        numbers: Range<u64>,
    ) -> Result<(), FileError> {
        self.buffered.write(offset_of(numbers.start), |out| {
            for (number, entry) in directory.entries(numbers) {
                out(&entry.encode::<P>(number));
            }
        })
    }

    /// Keeps this many entries.
    pub(super) fn cut(&self, entries: u64) -> Result<(), FileError> {
        self.buffered.file.set_size(offset_of(entries))
    }

    pub(super) fn sync(&self) -> Result<(), FileError> {
        self.buffered.file.sync()
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A tape in two files: an image in the SIMH format, and a side file that lists its objects.
//!
//! Until a file is synced, any of its writes can be lost. Three rules make that harmless:
//!
//! - The header counts an object only after both files were synced with it.
//! - The header says that a write is under way before the image changes. An object past the count
//!   then exists only if its entry and its data agree.
//! - What a write replaces is cut off, and both files are synced, before the new objects go there.

mod buffered;
mod directory;
mod open;
mod side_file;
mod simh;
pub mod spool;

use core::ops::Range;

use super::backing::FileName;
use crate::model::platform::file::{File, FileError};
use crate::model::platform::{NoMemory, Platform};
use crate::model::store::made_files::MadeFiles;
use buffered::BufferedFile;
use directory::{Directory, Entry, Found};
use side_file::{Progress, SideFile};
use simh::Marker;
use spool::Spool;

/// Lets other threads run now and then, in a loop that can cover millions of objects.
pub fn relax_at<P: Platform>(number: u64) {
    const OBJECTS: u64 = 256;
    if number % OBJECTS == OBJECTS - 1 {
        P::relax();
    }
}

/// Why an operation on an open tape failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    NoMemory,
    Image(FileError),
    SideFile(FileError),
    /// `what` completes "the object at byte N ".
    Unreadable {
        offset: u64,
        what: &'static str,
    },
}

impl Failure {
    pub fn is_lack_of_room(self) -> bool {
        use FileError::{Full, NoMemory};
        matches!(
            self,
            Self::NoMemory | Self::Image(Full | NoMemory) | Self::SideFile(Full | NoMemory)
        )
    }
}

impl From<NoMemory> for Failure {
    fn from(NoMemory: NoMemory) -> Self {
        Self::NoMemory
    }
}

pub struct TapeFile<P: Platform> {
    image: BufferedFile<P>,
    image_name: FileName<P>,
    /// `None` if the tape is write-protected.
    side_file: Option<SideFile<P>>,
    side_file_name: FileName<P>,
    directory: Directory<P>,
    /// What the side file's header says, at the least.
    progress: Progress,
    /// How many objects have their entry in the side file.
    listed: u64,
    /// Whether a file may have bytes past the last object or its entry.
    has_leftovers: bool,
    has_unflushed_changes: bool,
    /// Linux reports a failed write-back once, and then takes the pages for clean.
    sync_has_failed: bool,
    /// Whether it was made when it was opened.
    pub is_new: bool,
    made: MadeFiles,
}

impl<P: Platform> TapeFile<P> {
    pub fn is_write_protected(&self) -> bool {
        self.side_file.is_none()
    }

    /// Sense data cannot tell what is wrong with a file, so the log does.
    #[cold]
    fn log(&self, failure: Failure) {
        let (image, side_file) = (&self.image_name, &self.side_file_name);
        match failure {
            Failure::NoMemory => P::log(format_args!("{image} {}", FileError::NoMemory)),
            Failure::Image(error) => P::log(format_args!("{image} {error}")),
            Failure::SideFile(error) => P::log(format_args!("{side_file} {error}")),
            Failure::Unreadable { offset, what } => {
                P::log(format_args!("{image}: the object at byte {offset} {what}"));
            }
        }
    }

    pub fn objects(&self) -> u64 {
        self.directory.count()
    }

    /// The length of each record, and `None` for each tape mark.
    pub fn lengths(&self) -> impl Iterator<Item = Option<u64>> + '_ {
        let entries = self.directory.entries(0..self.objects());
        entries.map(|(_, it)| (it.marker != Marker::TAPE_MARK).then(|| it.marker.length()))
    }

    /// The reads that follow will go on up to the object before `position`.
    pub fn begin_reading(&mut self, position: u64) {
        self.image
            .begin_reading(self.directory.end_before(position));
    }

    /// Checks an object, and shows `see` its data on the way. Returns the data's CRC32C.
    pub fn read(&mut self, number: u64, see: impl FnMut(&[u8])) -> Result<u32, Failure> {
        self.try_read(number, see).inspect_err(|&it| self.log(it))
    }

    fn try_read(&mut self, number: u64, see: impl FnMut(&[u8])) -> Result<u32, Failure> {
        let entry = self.directory.get(number);
        let entry = entry.ok_or(Failure::Image(FileError::IO))?;
        let what = match entry.read(&mut self.image, see).map_err(Failure::Image)? {
            Found::WrongMarkers => "has lost its markers",
            Found::WrongCrc => "does not match its CRC",
            Found::Intact { .. } if entry.marker.is_bad() => "is marked as a bad record",
            Found::Intact { crc } => return Ok(crc),
        };
        let offset = entry.offset;
        Err(Failure::Unreadable { offset, what })
    }

    /// Makes the tape end at `position`, ready for [`Self::append`]. After a failure it ends
    /// either there or where it did.
    pub fn erase_from(&mut self, position: u64) -> Result<(), Failure> {
        self.try_erase_from(position)
            .inspect_err(|&it| self.log(it))
    }

    fn try_erase_from(&mut self, position: u64) -> Result<(), Failure> {
        self.has_unflushed_changes = true;
        if !self.progress.is_writing || position < self.progress.objects {
            self.commit(Progress {
                objects: position,
                is_writing: true,
            })?;
        }
        self.forget_from(position);
        self.cut_leftovers()
    }

    /// Appends an object for each range of `buffer`, or none at all. An empty range is a tape mark.
    /// The others are data, with its CRC behind it.
    pub fn append(
        &mut self,
        buffer: &Spool<P>,
        objects: impl Iterator<Item = Range<u64>> + Clone,
    ) -> Result<(), Failure> {
        let first = self.objects();
        self.erase_from(first)?;
        self.try_append(buffer, objects).inspect_err(|&failure| {
            self.log(failure);
            self.forget_from(first);
            self.has_leftovers = true;
            // The next write or flush tries again.
            let _ = self.cut_leftovers();
        })
    }

    fn try_append(
        &mut self,
        buffer: &Spool<P>,
        objects: impl Iterator<Item = Range<u64>> + Clone,
    ) -> Result<(), Failure> {
        let marker_of = |data: &Range<u64>| Marker((data.end - data.start) as u32);
        let start = self.directory.end();
        for data in objects.clone() {
            let crc = (!data.is_empty()).then(|| {
                let mut crc = [0; size_of::<u32>()];
                buffer.read(data.end, &mut crc);
                u32::from_le_bytes(crc)
            });
            self.directory.push(Entry {
                offset: self.directory.end(),
                marker: marker_of(&data),
                crc,
            })?;
            relax_at::<P>(self.objects());
        }
        let written = self.image.write(start, |out| {
            for data in objects {
                marker_of(&data).frame(out, |out| buffer.scan(data, out));
            }
        });
        written.map_err(Failure::Image)?;
        self.list_up_to(self.objects())
    }

    /// Brings every object to the files' storage.
    pub fn flush(&mut self) -> Result<(), Failure> {
        if self.has_unflushed_changes {
            // The header will tell of leftovers that stay.
            let _ = self.cut_leftovers();
            self.commit_all().inspect_err(|&it| self.log(it))?;
            self.has_unflushed_changes = false;
        }
        Ok(())
    }

    fn commit_all(&mut self) -> Result<(), Failure> {
        self.commit(Progress {
            objects: self.objects(),
            is_writing: self.has_leftovers,
        })
    }

    fn commit(&mut self, progress: Progress) -> Result<(), Failure> {
        if progress.objects > self.progress.objects {
            if self.sync_has_failed {
                self.rewrite(self.progress.objects..progress.objects)?;
            }
            self.list_up_to(progress.objects)?;
            self.sync()?;
        }
        // A write that fails leaves either header.
        self.progress = Progress {
            objects: progress.objects.min(self.progress.objects),
            is_writing: false,
        };
        let side_file = writable(&mut self.side_file)?;
        let written = side_file.write_progress(progress);
        self.sync_has_failed |= written.is_err();
        written.map_err(Failure::SideFile)?;
        self.progress = progress;
        self.sync_has_failed &= progress.objects < self.objects();
        Ok(())
    }

    /// Makes Linux write these objects back again, and fails if it has already dropped one.
    fn rewrite(&mut self, numbers: Range<u64>) -> Result<(), Failure> {
        let directory = &self.directory;
        let bytes = directory.end_before(numbers.start)..directory.end_before(numbers.end);
        self.image.rewrite(bytes).map_err(Failure::Image)?;
        self.image.begin_reading(directory.end_before(numbers.end));
        for (_, entry) in directory.entries(numbers.clone()) {
            if !entry.is_intact(&mut self.image).map_err(Failure::Image)? {
                let (offset, what) = (entry.offset, "was lost before it reached the storage");
                return Err(Failure::Unreadable { offset, what });
            }
        }
        self.list(numbers.start..self.objects())
    }

    /// Gives each object before `position` its entry in the side file.
    fn list_up_to(&mut self, position: u64) -> Result<(), Failure> {
        if self.listed < position {
            self.list(self.listed..position)?;
        }
        Ok(())
    }

    fn list(&mut self, numbers: Range<u64>) -> Result<(), Failure> {
        writable(&mut self.side_file)?
            .write_entries(&self.directory, numbers.clone())
            .map_err(Failure::SideFile)?;
        self.listed = numbers.end;
        Ok(())
    }

    fn forget_from(&mut self, position: u64) {
        self.has_leftovers |= position < self.objects();
        self.directory.truncate(position);
        self.listed = self.listed.min(position);
    }

    fn cut_leftovers(&mut self) -> Result<(), Failure> {
        if self.has_leftovers {
            let side_file = writable(&mut self.side_file)?;
            side_file.cut(self.listed).map_err(Failure::SideFile)?;
            let end = self.directory.end();
            self.image.file.set_size(end).map_err(Failure::Image)?;
            self.sync()?;
            self.has_leftovers = false;
        }
        Ok(())
    }

    fn sync(&mut self) -> Result<(), Failure> {
        let side_file = writable(&mut self.side_file)?;
        let image_synced = self.image.file.sync().map_err(Failure::Image);
        let synced = image_synced.and_then(|()| side_file.sync().map_err(Failure::SideFile));
        self.sync_has_failed |= synced.is_err();
        synced
    }
}

fn writable<P: Platform>(side_file: &mut Option<SideFile<P>>) -> Result<&mut SideFile<P>, Failure> {
    const EROFS: i32 = 30;
    let protected = Failure::Image(FileError::from_errno(EROFS));
    side_file.as_mut().ok_or(protected)
}

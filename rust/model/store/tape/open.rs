// SPDX-License-Identifier: GPL-2.0

//! Opens a tape's files, checks them, and finds the objects. The image keeps its bytes.

use super::buffered::BufferedFile;
use super::directory::{Directory, Entry};
use super::side_file::{self, Progress, SideFile};
use super::simh::{self, Marker, MARKER_SIZE};
use super::TapeFile;
use crate::model::platform::file::{File, IfMissing};
use crate::model::platform::Platform;
use crate::model::settings::{DeviceAttribute, DeviceSettings};
use crate::model::store::backing::{Backing, FileName, MediumError, Problem};
use crate::model::store::boxed::Boxed;
use crate::model::store::fitting::{ChosenAttributes, Fitting};
use crate::model::store::made_files::MadeFiles;
use crate::model::store::side_header::SideHeader;

const BUFFER_SIZE: usize = 128 << 10;

/// The names belong to the drive, and a cartridge fits any drive.
const RECORDED: &[DeviceAttribute] = &[DeviceAttribute::SizeMb];

/// Zeros read as tape marks, so a longer run of them is taken for a file that is no tape.
const MOST_FOREIGN_TAPE_MARKS: u64 = 1 << 16;

impl<P: Platform> TapeFile<P> {
    /// `cost` gives the capacity that an object takes, from an item of [`Self::lengths`].
    pub fn open(
        backing: Backing<'_>,
        fitting: &mut Fitting<'_>,
        cost: fn(Option<u64>) -> u64,
    ) -> Result<Boxed<P, Self>, MediumError> {
        let side = backing.side_file();
        let found_image = backing.open_existing::<P>()?;
        let mut found_side_file = side.open_existing::<P>()?;
        // The guest can die while the side file is made, before there is anything to lose.
        let is_empty = |file: &P::File| file.size() == Ok(0);
        let is_blank = found_image.as_ref().is_none_or(is_empty);
        let empty_side_file = found_side_file.take_if(|file| is_blank && is_empty(file));
        if found_image.is_none() && found_side_file.is_some() {
            let problem = Problem::Unusable("does not exist, although its side file does");
            return Err(backing.refuse(problem));
        }
        let mut tape = Self::new(backing, found_image)?;
        tape.is_new = is_blank && found_side_file.is_none();
        let read = tape.read_files(backing, found_side_file, fitting, cost);
        match read.and_then(|()| tape.start(backing, empty_side_file, fitting.settings)) {
            Ok(()) => Ok(tape),
            Err(error) => {
                tape.consume(Self::abandon);
                Err(error)
            }
        }
    }

    fn read_files(
        &mut self,
        backing: Backing<'_>,
        side_file: Option<P::File>,
        fitting: &mut Fitting<'_>,
        cost: fn(Option<u64>) -> u64,
    ) -> Result<(), MediumError> {
        if self.image.file.is_block_device() {
            let problem = Problem::Unusable("is a block device, and a tape needs a regular file");
            return Err(backing.refuse(problem));
        }
        let recorded_size_mb = side_file
            .map(|file| self.read_side_file(file, fitting.settings))
            .transpose()
            .map_err(|problem| backing.side_file().refuse(problem))?;
        self.find_objects(backing)?;
        self.fit_size(recorded_size_mb, fitting, cost)
            .map_err(|problem| backing.refuse(problem))
    }

    /// Gets a tape ready for writes, unless one of its files is read-only.
    fn start(
        &mut self,
        backing: Backing<'_>,
        empty_side_file: Option<P::File>,
        settings: &DeviceSettings,
    ) -> Result<(), MediumError> {
        let side_file = self.side_file.as_ref().map(|it| &it.buffered.file);
        let mut files = side_file.into_iter().chain(&empty_side_file);
        if self.image.file.is_read_only() || files.any(File::is_read_only) {
            self.side_file = None;
        } else if self.side_file.is_none() {
            self.made.side_file = true;
            drop(empty_side_file);
            self.make_side_file(backing, settings)?;
        } else if self.progress.is_writing {
            self.commit_recovered();
        }
        Ok(())
    }

    /// For a tape whose power does not come on after all. It removes what [`Self::open`] made.
    pub fn abandon(self) {
        let side_file = self.side_file.map(|it| it.buffered.file);
        self.made.undo(Some(self.image.file), side_file);
    }

    /// From now on, damage to a recovered object spoils only that one. If this fails, the next
    /// opening recovers the same objects.
    fn commit_recovered(&mut self) {
        // The last user's sync may have failed, and then what was read is only in the page cache.
        self.sync_has_failed = true;
        self.progress.is_writing = false;
        let _ = self.commit_all().inspect_err(|&failure| self.log(failure));
    }

    /// Makes the image if none was `found`.
    #[inline(never)]
    fn new(backing: Backing<'_>, found: Option<P::File>) -> Result<Boxed<P, Self>, MediumError> {
        let image_name = FileName::new(backing)?;
        let side_file_name = FileName::new(backing.side_file())?;
        let made = MadeFiles {
            image: found.is_none(),
            ..MadeFiles::default()
        };
        let open = || found.map_or_else(|| create::<P>(backing), Ok);
        let tape = Boxed::make(|| -> Result<_, Problem> {
            Ok(Self {
                image: BufferedFile::new(BUFFER_SIZE, open)?,
                image_name,
                side_file: None,
                side_file_name,
                directory: Directory::new(),
                progress: Progress::default(),
                listed: 0,
                has_leftovers: false,
                has_unflushed_changes: false,
                sync_has_failed: false,
                is_new: false,
                made,
            })
        });
        tape.map_err(|it| backing.refuse(it))
    }

    /// Takes the header, and the entries that it counts. Returns the recorded `size_mb`.
    #[inline(never)]
    fn read_side_file(&mut self, file: P::File, drive: &DeviceSettings) -> Result<u64, Problem> {
        let (size, header) = (file.size()?, SideHeader::read::<P>(&file)?);
        let side_file = self.side_file.insert(SideFile::new(header, || Ok(file))?);
        let size_mb = size_mb_of(side_file.header(), drive)?;
        self.progress = side_file.progress();
        let needed = side_file::offset_of(self.progress.objects);
        if size < needed {
            return Err(Problem::CutOff { size, needed });
        }
        for number in 0..self.progress.objects {
            let entry = side_file.next_entry(&self.directory)?;
            self.directory.push(entry.ok_or(Problem::Damaged {
                offset: side_file::offset_of(number),
                what: "the entry of an object is wrong",
            })?)?;
        }
        Ok(size_mb)
    }

    /// Finds the objects that follow those of the side file's header.
    fn find_objects(&mut self, backing: Backing<'_>) -> Result<(), MediumError> {
        let size = self.image.file.size().map_err(|it| backing.refuse(it))?;
        self.check_image(size).map_err(|it| backing.refuse(it))?;
        self.image.begin_reading(size);
        if self.progress.is_writing {
            self.recover(backing, size)?;
        }
        self.listed = self.objects();
        if !self.progress.is_writing {
            self.add_foreign_objects(size)
                .map_err(|it| backing.refuse(it))?;
        }
        let side_file = self.side_file.as_ref();
        let side_size = side_file.map_or(Ok(0), |it| it.buffered.file.size());
        let side_size = side_size.map_err(|it| backing.side_file().refuse(it))?;
        self.has_leftovers =
            size > self.directory.end() || side_size > side_file::offset_of(self.listed);
        Ok(())
    }

    /// Catches an image that was cut or replaced. One record in its place is enough, since damage
    /// to the others must not cost the whole tape.
    fn check_image(&mut self, size: u64) -> Result<(), Problem> {
        let needed = self.directory.end();
        if size < needed {
            return Err(Problem::CutOff { size, needed });
        }
        self.image.begin_reading(0);
        let mut first_missing = None;
        for (_, Entry { offset, marker, .. }) in self.directory.entries(0..self.objects()) {
            if marker == Marker::TAPE_MARK {
                continue;
            }
            if simh::is_framed(&mut self.image, offset, marker, |_| Ok(true))? {
                return Ok(());
            }
            first_missing.get_or_insert(offset);
        }
        let what = "it has none of the records that its side file lists";
        first_missing.map_or(Ok(()), |offset| Err(Problem::Damaged { offset, what }))
    }

    /// Takes what an unfinished write has left, for as long as entries and objects agree.
    fn recover(&mut self, backing: Backing<'_>, size: u64) -> Result<(), MediumError> {
        while let Some(side_file) = &mut self.side_file {
            let entry = side_file.next_entry(&self.directory);
            let Some(entry) = entry.map_err(|it| backing.side_file().refuse(it))? else {
                break;
            };
            let is_intact = entry.is_intact(&mut self.image);
            if !is_intact.map_err(|it| backing.refuse(it))? {
                break;
            }
            let pushed = self.directory.push(entry);
            pushed.map_err(|it| backing.refuse(it))?;
        }
        let end = self.directory.end();
        if end < size {
            P::log(format_args!(
                "{backing} was being written: the tape ends at byte {end} of its {size}"
            ));
        }
        Ok(())
    }

    /// Takes the objects that another program has written.
    fn add_foreign_objects(&mut self, size: u64) -> Result<(), Problem> {
        let mut tape_marks = 0;
        while let Some((offset, marker)) =
            simh::next_object(&mut self.image, self.directory.end(), size)?
        {
            tape_marks = match marker {
                Marker::TAPE_MARK => tape_marks + 1,
                _ => 0,
            };
            if tape_marks > MOST_FOREIGN_TAPE_MARKS {
                return Err(Problem::Damaged {
                    offset: offset - MOST_FOREIGN_TAPE_MARKS * MARKER_SIZE,
                    what: "over 65536 tape marks follow, and a blank tape is an empty file",
                });
            }
            self.directory.push(Entry {
                offset,
                marker,
                crc: None,
            })?;
        }
        Ok(())
    }

    /// A cartridge has its recorded capacity, or else the drive's, but no less than it holds.
    fn fit_size(
        &self,
        recorded_mb: Option<u64>,
        fitting: &mut Fitting<'_>,
        cost: fn(Option<u64>) -> u64,
    ) -> Result<(), Problem> {
        let used_mb = self.lengths().map(cost).sum::<u64>().div_ceil(1 << 20);
        let size_mb = recorded_mb.unwrap_or(fitting.settings.size_mb);
        fitting.adopt(DeviceAttribute::SizeMb, size_mb.max(used_mb))
    }

    #[inline(never)]
    fn make_side_file(
        &mut self,
        backing: Backing<'_>,
        settings: &DeviceSettings,
    ) -> Result<(), MediumError> {
        // A side file must not outlive a crash without its image.
        self.image.file.sync().map_err(|it| backing.refuse(it))?;
        let side = backing.side_file();
        let made = SideFile::<P>::new(SideHeader::new(settings, RECORDED), || create::<P>(side));
        let mut side_file = made.map_err(|it| side.refuse(it))?;
        if let Err(error) = side_file.write_progress(self.progress) {
            let _ = side_file.buffered.file.remove();
            return Err(side.refuse(error));
        }
        self.side_file = Some(side_file);
        Ok(())
    }
}

fn create<P: Platform>(file: Backing<'_>) -> Result<P::File, Problem> {
    file.open::<P>(IfMissing::Create).map_err(|it| it.problem)
}

/// Also checks that the header is a tape's.
#[inline(never)]
fn size_mb_of(header: &SideHeader, drive: &DeviceSettings) -> Result<u64, Problem> {
    let mut recorded = *drive;
    let mut fitting = Fitting::new(&mut recorded, ChosenAttributes::default());
    header.fit(&mut fitting)?;
    Ok(recorded.size_mb)
}

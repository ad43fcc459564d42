// SPDX-License-Identifier: GPL-2.0

//! Opens the files of a disk or of an array's members, checks them, and makes those that are missing.

use super::image::Image;
use super::open_file::OpenFile;
use super::record::Record;
use super::side_file::SideFile;
use super::zone_file::{FoundZoneFile, ZoneFile};
use super::{entry, DiskFile, BUFFER_SIZE, MOST_ENTRIES};
use crate::model::platform::file::{File, FileError, IfMissing};
use crate::model::platform::{Platform, Vector};
use crate::model::scsi::pi::PiType;
use crate::model::settings::{DeviceAttribute, DeviceSettings, DeviceType, MAX_SIZE_MB};
use crate::model::store::backing::{Backing, FileName, MediumError, Problem};
use crate::model::store::boxed::Boxed;
use crate::model::store::fitting::Fitting;
use crate::model::store::made_files::MadeFiles;
use crate::model::store::side_header::SideHeader;
use crate::model::unit::sbc::BlockSize;

/// How many of a medium's `blocks` the image with this index holds.
pub type ShareOf = fn(&DeviceSettings, usize, u64) -> u64;

/// A medium on its way into a unit.
pub struct DiskFiles<P: Platform> {
    /// One, or one for each member.
    pub files: P::Vec<Boxed<P, DiskFile<P>>>,
    /// In bytes.
    pub capacity: u64,
    /// Whether any of the files is read-only.
    pub is_write_protected: bool,
    /// Whether it has just been made, or is another disk than the one that had its name.
    pub is_new: bool,
}

/// An image and its side file, as far as they exist.
struct Pair<'a, P: Platform> {
    backing: Backing<'a>,
    image: Option<P::File>,
    /// The image's size when it was found.
    size: u64,
    side_file: Option<SideFile<P>>,
    /// A side file that has yet to get its header.
    blank_side_file: Option<P::File>,
    made: MadeFiles,
}

/// What all the pairs of a medium have in common.
struct Plan<'a> {
    settings: &'a DeviceSettings,
    capacity: u64,
    share_of: ShareOf,
    is_write_protected: bool,
}

impl Plan<'_> {
    fn block_size(&self) -> BlockSize {
        BlockSize::from_bytes(self.settings.block_size.into()).unwrap_or(BlockSize::Small)
    }

    /// `None` if the capacity is no whole number of such blocks.
    fn needed_bytes(&self, index: usize, size: BlockSize) -> Option<u64> {
        let bytes = size.bytes() as u64;
        let blocks = (self.share_of)(self.settings, index, self.capacity / bytes);
        (self.capacity % bytes == 0).then_some(blocks * bytes)
    }
}

/// As a header records it.
fn member_number(settings: &DeviceSettings, index: usize) -> u64 {
    match settings.device_type {
        DeviceType::Array => index as u64 + 1,
        _ => 0,
    }
}

impl<P: Platform> DiskFiles<P> {
    /// A refusal leaves no new file behind. No file is changed until all have passed their checks.
    #[inline(never)]
    pub fn open(
        backing: Backing<'_>,
        fitting: &mut Fitting<'_>,
        share_of: ShareOf,
    ) -> Result<Self, MediumError> {
        let mut pairs: P::Vec<Pair<'_, P>> = Vector::new();
        // A side file can change `drives`.
        while match fitting.settings.device_type {
            DeviceType::Array => pairs.len() < fitting.settings.drives.into(),
            _ => pairs.is_empty(),
        } {
            let pair = Pair::find(backing, pairs.len(), fitting)?;
            pairs.push(pair).map_err(|it| backing.refuse(it))?;
        }
        let is_blank = pairs.iter().all(Pair::is_blank);
        let is_new = is_blank || pairs.iter().any(|pair| pair.blank_side_file.is_some());
        let is_disk = fitting.settings.device_type == DeviceType::Disk;
        let zone_file = is_disk.then(|| FoundZoneFile::<P>::find(backing, is_new, fitting));
        let zone_file = zone_file.transpose()?;
        let capacity = fit_capacity(&pairs, backing, fitting)?;

        let plan = Plan {
            settings: fitting.settings,
            capacity,
            share_of,
            is_write_protected: pairs.iter().any(Pair::is_read_only)
                || zone_file.as_ref().is_some_and(FoundZoneFile::is_read_only),
        };
        for (index, pair) in pairs.iter_mut().enumerate() {
            pair.check_image(index, &plan, is_blank)?;
            pair.check_tables(&plan)?;
        }
        let mut zones = read_zones(zone_file.as_ref(), backing, &plan, is_blank)?;
        let mut this = Self {
            files: Vector::new(),
            capacity,
            is_write_protected: plan.is_write_protected,
            is_new,
        };
        let reserved = this.files.reserve(pairs.len());
        reserved.map_err(|it| backing.refuse(it))?;
        let completed = complete(&mut pairs, &plan).and_then(|()| match zone_file {
            Some(file) if !plan.is_write_protected => file.start(zones.as_deref_mut()),
            _ => Ok(()),
        });
        if let Err(error) = completed.and_then(|()| this.take_files(&mut pairs, &plan)) {
            abandon_zones(zones);
            pairs.iter_mut().for_each(Pair::remove_new_files);
            this.abandon();
            return Err(error);
        }
        for file in this.files.iter_mut() {
            file.zones = zones.take();
            // A failure is in the log, and a table that stays doubtful is checked as it is read.
            let _ = file.settle();
        }
        Ok(this)
    }

    /// `files` has room for them.
    fn take_files(
        &mut self,
        pairs: &mut [Pair<'_, P>],
        plan: &Plan<'_>,
    ) -> Result<(), MediumError> {
        for (index, pair) in pairs.iter_mut().enumerate() {
            let file = pair.take_file(index, plan)?;
            let pushed = self.files.push(file);
            pushed.map_err(|it| pair.backing.refuse(it))?;
        }
        Ok(())
    }

    /// For a medium whose power does not come on after all. It takes back what [`Self::open`] did.
    pub fn abandon(mut self) {
        while let Some(file) = self.files.pop() {
            file.consume(|file| {
                abandon_zones(file.zones);
                let side_file = file.side_file.map(|it| it.file.raw);
                file.made.undo(Some(file.image.file.raw), side_file);
            });
        }
    }
}

fn abandon_zones<P: Platform>(zones: Option<Boxed<P, ZoneFile<P>>>) {
    if let Some(zones) = zones {
        zones.consume(ZoneFile::abandon);
    }
}

/// The images give it. But a member can be longer than its share, and a new image has no size yet.
fn fit_capacity<P: Platform>(
    pairs: &[Pair<'_, P>],
    backing: Backing<'_>,
    fitting: &mut Fitting<'_>,
) -> Result<u64, MediumError> {
    let sizes = pairs.iter().map(|pair| pair.size);
    let found = sizes.fold(0, u64::saturating_add);
    let recorded = pairs.iter().find_map(|pair| Some(pair.record()?.capacity));
    let capacity = match (recorded, fitting.settings.device_type) {
        (Some(recorded), DeviceType::Array) => recorded,
        (Some(recorded), _) => recorded.max(found),
        (None, _) if found > 0 => found,
        (None, _) => return Ok(fitting.settings.size_bytes()),
    };
    let first = pairs.first().map_or(backing, |pair| pair.backing);
    let (size_mb, block_size) = (capacity.div_ceil(1 << 20), fitting.settings.block_size);
    if size_mb > MAX_SIZE_MB {
        return Err(first.refuse(Problem::Unusable("makes a medium of over 16 TiB")));
    }
    if capacity.checked_rem(block_size.into()) != Some(0) {
        let size = capacity;
        return Err(first.refuse(Problem::PartialBlock { size, block_size }));
    }
    let adopted = fitting.adopt(DeviceAttribute::SizeMb, size_mb);
    adopted.map(|()| capacity).map_err(|it| first.refuse(it))
}

/// `None` for a medium without zones. Only now is its size known, which they must fit.
fn read_zones<P: Platform>(
    file: Option<&FoundZoneFile<'_, P>>,
    backing: Backing<'_>,
    plan: &Plan<'_>,
    is_blank: bool,
) -> Result<Option<Boxed<P, ZoneFile<P>>>, MediumError> {
    let settings = plan.settings;
    let checked = settings.check_zones().map_err(Problem::Zones);
    checked.map_err(|it| backing.refuse(it))?;
    match file.filter(|_| settings.zones.is_zoned()) {
        Some(_) if plan.capacity != settings.size_bytes() => Err(backing.refuse(
            Problem::Unusable("cannot have zones: it is no whole number of mebibytes"),
        )),
        file => file.map(|file| file.read(settings, is_blank)).transpose(),
    }
}

/// No image gets its size until each has a side file that says so. Then the next opening can finish
/// what a crash has interrupted, and cannot take a medium that has lost a member for a new one.
fn complete<P: Platform>(pairs: &mut [Pair<'_, P>], plan: &Plan<'_>) -> Result<(), MediumError> {
    if plan.is_write_protected {
        return Ok(());
    }
    for (index, pair) in pairs.iter_mut().enumerate() {
        pair.make_files(index, plan)?;
    }
    let mut pairs = pairs.iter_mut().enumerate();
    pairs.try_for_each(|(index, pair)| pair.record_size(index, plan))
}

impl<'a, P: Platform> Pair<'a, P> {
    #[inline(never)]
    fn find(
        medium: Backing<'a>,
        index: usize,
        fitting: &mut Fitting<'_>,
    ) -> Result<Self, MediumError> {
        let member = member_number(fitting.settings, index);
        let backing = match member {
            0 => medium,
            _ => medium.member(member as u8),
        };
        let image = backing.open_existing::<P>()?;
        let size = image.as_ref().map_or(Ok(0), File::size);
        let mut pair = Self {
            backing,
            image,
            size: size.map_err(|it| backing.refuse(it))?,
            side_file: None,
            blank_side_file: backing.side_file().open_existing::<P>()?,
            made: MadeFiles::default(),
        };
        let read = pair.read_header(member, fitting);
        if let Some(record) = read.map_err(|it| backing.side_file().refuse(it))? {
            pair.adopt_side_file(record)?;
        }
        if pair.image.is_none() && pair.side_file.is_some() {
            let problem = Problem::Unusable("does not exist, although its side file does");
            return Err(backing.refuse(problem));
        }
        Ok(pair)
    }

    #[inline(never)]
    fn read_header(
        &self,
        member: u64,
        fitting: &mut Fitting<'_>,
    ) -> Result<Option<Record>, Problem> {
        let Some(file) = &self.blank_side_file else {
            return Ok(None);
        };
        if file.is_block_device() {
            return Err(Problem::Unusable("is a block device, and no side file"));
        }
        // The guest can die while the side file is made, before there is anything to lose.
        if self.size == 0 && file.size()? == 0 {
            return Ok(None);
        }
        let header = SideHeader::read::<P>(file)?;
        let record = Record::decode(&header, fitting.settings);
        let sequence = self.disk_sequence();
        if sequence != 0 && record.disk_sequence != 0 && sequence != record.disk_sequence {
            let name = self.backing.side_file();
            P::log(format_args!(
                "{name} is replaced: it was made for an earlier disk of that name"
            ));
            return Ok(None);
        }
        header.fit(fitting)?;
        if record.member != member || member > fitting.settings.drives.into() {
            return Err(Problem::Unusable("belongs to another member of its array"));
        }
        if record.capacity == 0 || record.capacity > MAX_SIZE_MB << 20 {
            let (offset, what) = (16, "its capacity is none that a medium can have");
            return Err(Problem::Damaged { offset, what });
        }
        let settings = *fitting.settings;
        Ok(Some(Record { settings, ..record }))
    }

    fn adopt_side_file(&mut self, record: Record) -> Result<(), MediumError> {
        let name = FileName::new(self.backing.side_file())?;
        if let Some(file) = self.blank_side_file.take() {
            self.side_file = Some(SideFile::new(OpenFile::new(file, name), record));
        }
        Ok(())
    }

    fn record(&self) -> Option<&Record> {
        self.side_file.as_ref().map(|side_file| &side_file.record)
    }

    fn is_read_only(&self) -> bool {
        let side_file = self.side_file.as_ref().map(|it| &it.file.raw);
        let mut files = self
            .image
            .iter()
            .chain(&self.blank_side_file)
            .chain(side_file);
        files.any(File::is_read_only)
    }

    fn disk_sequence(&self) -> u64 {
        let image = self.image.as_ref().filter(|_| self.backing.is_in_dev());
        image.map_or(0, File::disk_sequence)
    }

    /// Whether it has never held a block.
    fn is_blank(&self) -> bool {
        self.size == 0 && self.record().is_none_or(|record| record.is_being_made)
    }

    fn check_image(
        &self,
        index: usize,
        plan: &Plan<'_>,
        all_are_blank: bool,
    ) -> Result<(), MediumError> {
        let is_being_made = all_are_blank || self.record().is_some_and(|it| it.is_being_made);
        let is_device = self.image.as_ref().is_some_and(File::is_block_device);
        let (size, needed) = (self.size, plan.needed_bytes(index, plan.block_size()));
        let is_array = plan.settings.device_type == DeviceType::Array;
        let problem = match needed.unwrap_or(0) {
            _ if is_array && self.record().is_some_and(|it| it.capacity != plan.capacity) => {
                Problem::Unusable("belongs to an array of another size")
            }
            _ if is_being_made && !is_device && !plan.is_write_protected => return Ok(()),
            _ if self.image.is_none() => {
                Problem::Unusable("does not exist, although other members of its array do")
            }
            _ if all_are_blank => Problem::Unusable("is empty, and cannot grow"),
            needed if size < needed => Problem::CutOff { size, needed },
            _ => return Ok(()),
        };
        Err(self.backing.refuse(problem))
    }

    fn check_tables(&mut self, plan: &Plan<'_>) -> Result<(), MediumError> {
        let Some(side_file) = &mut self.side_file else {
            return Ok(());
        };
        let found = side_file.find_tables(plan.block_size().blocks_in(self.size));
        found.map_err(|it| self.backing.side_file().refuse(it))
    }

    fn make_files(&mut self, index: usize, plan: &Plan<'_>) -> Result<(), MediumError> {
        if self.side_file.is_some() {
            return Ok(());
        }
        let (backing, side) = (self.backing, self.backing.side_file());
        if self.image.is_none() {
            self.image = Some(backing.open::<P>(IfMissing::Create)?);
            // An empty side file goes with it, since one with a header would then lack its image.
            (self.made.image, self.made.side_file) = (true, true);
        }
        // A side file must not outlive a crash without its image.
        let synced = self.image.as_ref().map_or(Ok(()), File::sync);
        synced.map_err(|it| backing.refuse(it))?;
        if self.blank_side_file.is_none() {
            self.blank_side_file = Some(side.open::<P>(IfMissing::Create)?);
            self.made.side_file = true;
            self.made.size = self.size == 0;
        }
        self.adopt_side_file(Record {
            settings: *plan.settings,
            capacity: plan.capacity,
            tables: 0,
            member: member_number(plan.settings, index),
            is_being_made: self.size == 0,
            disk_sequence: self.disk_sequence(),
        })?;
        self.write_header()
    }

    /// Also notes that a disk's image has grown.
    fn record_size(&mut self, index: usize, plan: &Plan<'_>) -> Result<(), MediumError> {
        let Some((SideFile { record, .. }, image)) =
            self.side_file.as_mut().zip(self.image.as_ref())
        else {
            return Ok(());
        };
        if !record.is_being_made && record.capacity == plan.capacity {
            return Ok(());
        }
        let needed = plan.needed_bytes(index, plan.block_size()).unwrap_or(0);
        let grow = || {
            if self.size < needed {
                image.set_size(needed)?;
            }
            image.sync()
        };
        grow().map_err(|it| self.backing.refuse(it))?;
        (record.capacity, record.is_being_made) = (plan.capacity, false);
        self.write_header()
    }

    #[inline(never)]
    fn write_header(&self) -> Result<(), MediumError> {
        let Some(SideFile { file, record, .. }) = &self.side_file else {
            return Ok(());
        };
        let mut header = [0; SideHeader::SIZE];
        record.encode::<P>(&mut header);
        let written = file.raw.write_at(0, &header).and_then(|()| file.raw.sync());
        written.map_err(|it| self.backing.side_file().refuse(it))
    }

    fn remove_new_files(&mut self) {
        let side_file = self.side_file.take().map(|it| it.file.raw);
        let side_file = side_file.or(self.blank_side_file.take());
        self.made.undo(self.image.take(), side_file);
    }

    #[inline(never)]
    fn take_file(
        &mut self,
        index: usize,
        plan: &Plan<'_>,
    ) -> Result<Boxed<P, DiskFile<P>>, MediumError> {
        let name = FileName::new(self.backing)?;
        let file = Boxed::make(|| -> Result<_, Problem> {
            let size = self.image.as_ref().ok_or(FileError::Missing)?.size()?;
            Ok(DiskFile {
                buffer: Vector::filled(BUFFER_SIZE, 0)?,
                entries: Vector::filled(MOST_ENTRIES, entry::NONE)?,
                image: Image::new(size, self.size == 0, || {
                    let image = self.image.take().ok_or(FileError::Missing)?;
                    Ok(OpenFile::new(image, name))
                })?,
                side_file: self.side_file.take(),
                zones: None,
                made: self.made,
                is_write_protected: plan.is_write_protected,
                block_size: plan.block_size(),
                has_tuples: plan.settings.pi_type != PiType::Type0,
                needed_bytes: BlockSize::ALL.map(|it| plan.needed_bytes(index, it)),
            })
        });
        file.map_err(|it| self.backing.refuse(it))
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The write pointers of a zoned disk in files. Documentation/zones.rst has the layout.
//!
//! A pointer is written only after the blocks below it are synced, so whenever the machine dies,
//! each zone has all that its pointer says. Blocks above it are dropped at the next opening.

use core::ops::Range;

use super::open_file::OpenFile;
use crate::model::bytes::{self, is_zero, within};
use crate::model::platform::file::{File, IfMissing};
use crate::model::platform::{NoMemory, Platform, Vector};
use crate::model::scsi::sense::Sense;
use crate::model::settings::{DeviceAttribute, DeviceSettings};
use crate::model::store::backing::{Backing, FileName, MediumError, Problem};
use crate::model::store::boxed::Boxed;
use crate::model::store::fitting::Fitting;
use crate::model::store::side_header::SideHeader;

const ATTRIBUTES: &[DeviceAttribute] = &[
    DeviceAttribute::SizeMb,
    DeviceAttribute::ZoneSizeMb,
    DeviceAttribute::ZoneCapacityMb,
    DeviceAttribute::ConventionalZones,
];
/// The field of the header that is 1 while the power is on.
const IN_USE: usize = 0;

/// Storage replaces one whole. It is also the unit of a pointer.
const SECTOR: usize = 512;
const ENTRY: usize = 4;
const ENTRIES_IN_A_SECTOR: usize = SECTOR / ENTRY - 1;
const CHECKSUM: Range<usize> = SECTOR - ENTRY..SECTOR;

#[derive(Clone)]
struct TableSector {
    bytes: [u8; SECTOR],
    is_changed: bool,
}

impl TableSector {
    fn checksum<P: Platform>(&self) -> u64 {
        u64::from(!P::crc32c(!0, within(&self.bytes, 0..CHECKSUM.start)))
    }
}

fn offset_of(sector: usize) -> u64 {
    (SideHeader::SIZE + sector * SECTOR) as u64
}

/// The sector of a zone's entry, and its bytes there.
fn place_of(zone: usize) -> (usize, Range<usize>) {
    let start = zone % ENTRIES_IN_A_SECTOR * ENTRY;
    (zone / ENTRIES_IN_A_SECTOR, start..start + ENTRY)
}

/// What lies beside an image, before any file is changed.
pub(super) struct FoundZoneFile<'a, P: Platform> {
    backing: Backing<'a>,
    file: Option<P::File>,
    /// `None` if there is no file, or it holds nothing of this medium.
    was_in_use: Option<bool>,
}

pub struct ZoneFile<P: Platform> {
    /// `None` for a medium that is write-protected.
    file: Option<OpenFile<P>>,
    header: SideHeader,
    table: P::Vec<TableSector>,
    /// Whether blocks can lie above the pointers, since the file was not closed.
    pub was_in_use: bool,
    /// Whether the file was made when it was opened.
    is_new: bool,
}

impl<'a, P: Platform> FoundZoneFile<'a, P> {
    /// Gives the device the zones that the file records, unless the medium `is_new`.
    #[inline(never)]
    pub(super) fn find(
        medium: Backing<'a>,
        is_new: bool,
        fitting: &mut Fitting<'_>,
    ) -> Result<Self, MediumError> {
        let backing = medium.zone_file();
        let file = backing.open_existing::<P>()?;
        let mut read = |file: &P::File| {
            if file.is_block_device() {
                return Err(Problem::Unusable("is a block device, and no file of zones"));
            }
            let mut start = [0; 8];
            file.read_at(0, &mut start)?;
            // The header is the last thing that a new file gets.
            if is_new || is_zero(&start) {
                return Ok(None);
            }
            let header = SideHeader::read::<P>(file)?;
            header.fit(fitting)?;
            Ok(Some(header.field(IN_USE) != 0))
        };
        let was_in_use = file.as_ref().map_or(Ok(None), &mut read);
        Ok(Self {
            backing,
            was_in_use: was_in_use.map_err(|it| backing.refuse(it))?,
            file,
        })
    }

    pub(super) fn is_read_only(&self) -> bool {
        self.file.as_ref().is_some_and(File::is_read_only)
    }

    /// Reads the pointers, and changes nothing. An image that has data and no pointers gets full
    /// zones, so that none of it is lost.
    #[inline(never)]
    pub(super) fn read(
        &self,
        settings: &DeviceSettings,
        is_blank: bool,
    ) -> Result<Boxed<P, ZoneFile<P>>, MediumError> {
        let no_memory = |NoMemory| self.backing.refuse(NoMemory);
        let zones = settings
            .size_mb
            .div_ceil(settings.zones.size_mb.max(1).into()) as usize;
        let sector = TableSector {
            bytes: [0; SECTOR],
            is_changed: self.was_in_use.is_none(),
        };
        let table = Vector::filled(zones.div_ceil(ENTRIES_IN_A_SECTOR), sector);
        let this = Boxed::<P, _>::new(ZoneFile {
            file: None,
            header: SideHeader::new(settings, ATTRIBUTES),
            table: table.map_err(no_memory)?,
            was_in_use: self.was_in_use == Some(true),
            is_new: self.file.is_none(),
        });
        let mut this = this.map_err(no_memory)?;
        match self.file.as_ref().filter(|_| self.was_in_use.is_some()) {
            Some(file) => this
                .read_table(file)
                .map_err(|it| self.backing.refuse(it))?,
            None if is_blank => {}
            None => {
                let capacity = u64::from(settings.zones.writable_mb()) << 20;
                let sequential = settings.zones.conventional as usize..zones;
                sequential.for_each(|zone| this.set(zone, capacity));
            }
        }
        Ok(this)
    }

    /// Marks the file as in use, and makes it if need be. Without `zones`, it removes a file that
    /// an earlier medium has left.
    #[inline(never)]
    pub(super) fn start(self, zones: Option<&mut ZoneFile<P>>) -> Result<(), MediumError> {
        let (backing, is_missing) = (self.backing, self.file.is_none());
        let Some(zones) = zones else {
            let removed = self.file.map_or(Ok(()), File::remove);
            return removed.map_err(|it| backing.refuse(it));
        };
        let name = FileName::new(backing)?;
        let file = self
            .file
            .map_or_else(|| backing.open::<P>(IfMissing::Create), Ok)?;
        let mut start = || {
            if self.was_in_use.is_none() {
                file.set_size(0)?;
                file.sync()?;
                zones.write_table(|offset, bytes| file.write_at(offset, bytes))?;
                file.sync()?;
            }
            zones.header.set_field(IN_USE, 1);
            zones.header.write::<P>(&file)?;
            file.sync()
        };
        if let Err(error) = start() {
            // What stays has no header, and so counts as missing.
            let _ = is_missing.then(|| file.remove());
            return Err(backing.refuse(error));
        }
        zones.file = Some(OpenFile::new(file, name));
        Ok(())
    }
}

impl<P: Platform> ZoneFile<P> {
    fn read_table(&mut self, file: &P::File) -> Result<(), Problem> {
        let (size, needed) = (file.size()?, offset_of(self.table.len()));
        if size < needed {
            return Err(Problem::CutOff { size, needed });
        }
        for (index, sector) in self.table.iter_mut().enumerate() {
            let offset = offset_of(index);
            file.read_at(offset, &mut sector.bytes)?;
            if bytes::get(&sector.bytes, CHECKSUM) != sector.checksum::<P>() {
                let what = "its write pointers have a wrong checksum";
                return Err(Problem::Damaged { offset, what });
            }
        }
        Ok(())
    }

    fn write_table<E>(
        &mut self,
        mut write: impl FnMut(u64, &[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        let sectors = self.table.iter_mut().enumerate();
        for (index, sector) in sectors.filter(|(_, sector)| sector.is_changed) {
            let checksum = sector.checksum::<P>();
            bytes::put(&mut sector.bytes, CHECKSUM, checksum);
            write(offset_of(index), &sector.bytes)?;
            sector.is_changed = false;
        }
        Ok(())
    }

    /// The bytes below the pointer of a zone. They can be more than a short last zone has.
    pub fn get(&self, zone: usize) -> u64 {
        let (sector, entry) = place_of(zone);
        let sector = self.table.get(sector);
        sector.map_or(0, |sector| bytes::get(&sector.bytes, entry)) * SECTOR as u64
    }

    /// The file gets it with the next [`Self::sync`].
    pub fn set(&mut self, zone: usize, written: u64) {
        let (sector, entry) = place_of(zone);
        if let Some(sector) = self.table.get_mut(sector) {
            bytes::put(&mut sector.bytes, entry, written / SECTOR as u64);
            sector.is_changed = true;
        }
    }

    /// The image is synced.
    pub(super) fn sync(&mut self) -> Result<(), Sense> {
        let Some(mut file) = self.file.take() else {
            return Ok(());
        };
        let written = self.write_table(|offset, bytes| file.write(offset, bytes));
        let synced = written.and_then(|()| file.sync_all_writes());
        self.file = Some(file);
        synced
    }

    /// Takes back [`FoundZoneFile::start`]. After an error, the next opening looks for leftovers.
    pub(super) fn abandon(mut self) {
        if let Some(file) = self.file.take_if(|_| self.is_new) {
            let _ = file.raw.remove();
        } else if !self.was_in_use {
            let _ = self.close();
        }
    }

    /// All files are synced, and no block lies above a pointer.
    pub(super) fn close(&mut self) -> Result<(), Sense> {
        let Some(mut file) = self.file.take() else {
            return Ok(());
        };
        self.header.set_field(IN_USE, 0);
        file.write(0, self.header.seal::<P>())?;
        file.sync()
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A medium in files comes into its unit with the power, and leaves with it.

use core::ops::DerefMut;

use super::array::Array;
use super::disk::Disk;
use super::reservations::MediumCondition;
use super::sbc::BlockDrive;
use super::ssc::{Cartridge, Tape};
use super::zbc::Zones;
use super::Unit;
use crate::model::invariant;
use crate::model::platform::{Platform, Vector};
use crate::model::settings::DeviceType;
use crate::model::store::backing::{Backing, MediumError};
use crate::model::store::cache::WriteCache;
use crate::model::store::disk::{DiskFiles, ZoneFile};
use crate::model::store::fitting::Fitting;
use crate::model::store::medium::Medium;

pub enum MediumFiles<P: Platform> {
    Blocks(DiskFiles<P>),
    Tape(Cartridge<P>),
}

impl<P: Platform> MediumFiles<P> {
    pub fn open(backing: Backing<'_>, fitting: &mut Fitting<'_>) -> Result<Self, MediumError> {
        match fitting.settings.device_type {
            // The attributes give an enclosure no files.
            DeviceType::Disk | DeviceType::Enclosure => {
                DiskFiles::open(backing, fitting, |_, _, all| all).map(Self::Blocks)
            }
            DeviceType::Array => {
                DiskFiles::open(backing, fitting, Array::<P>::share_of).map(Self::Blocks)
            }
            DeviceType::Tape => Tape::open_files(backing, fitting).map(Self::Tape),
        }
    }

    /// For a unit whose power does not come on after all. The files that are new go again.
    #[cold]
    #[inline(never)]
    pub fn abandon(self) {
        match self {
            Self::Blocks(files) => files.abandon(),
            Self::Tape(cartridge) => cartridge.abandon(),
        }
    }

    pub fn condition(&self) -> MediumCondition {
        match self {
            Self::Blocks(files) => MediumCondition {
                is_new: files.is_new,
                is_write_protected: files.is_write_protected,
            },
            Self::Tape(cartridge) => cartridge.condition(),
        }
    }
}

/// Returns whether the machine died while the file was in use.
fn take_pointers<P: Platform>(drive: &BlockDrive<P>, file: &ZoneFile<P>) -> bool {
    if let Some(mut zones) = drive.lock_zones(None) {
        let size = drive.geometry().block_size;
        for zone in zones.layout().sequential_zones() {
            let pointer = zone.blocks.start + size.blocks_in(file.get(zone.index));
            zones.pointers.set(&zone, pointer.min(zone.blocks.end));
        }
    }
    file.was_in_use
}

fn drop_blocks_above_pointers<P: Platform>(disk: &Disk<P>) {
    let Some(zones) = disk.drive().lock_zones(None) else {
        return;
    };
    let size = disk.drive().geometry().block_size;
    for zone in zones.layout().sequential_zones() {
        // The medium logs its own errors.
        let _ = disk.unmap(size, zones.pointers.of(&zone)..zone.blocks.end);
        P::relax();
    }
}

impl<P: Platform> Unit<P> {
    /// The unit has the settings that the files were opened with.
    pub fn attach(&self, files: MediumFiles<P>) {
        let (mut medium, drive, disks) = match (self, files) {
            (Self::Tape(tape), MediumFiles::Tape(cartridge)) => return tape.attach(cartridge),
            (Self::Disk(disk), MediumFiles::Blocks(it)) => {
                (it, disk.drive(), core::slice::from_ref(disk))
            }
            (Self::Array(array), MediumFiles::Blocks(it)) => (it, array.drive(), array.members()),
            _ => return invariant::broken("a unit got the files of another kind of unit"),
        };
        drive.take_medium(medium.capacity, medium.is_write_protected);
        let zone_file = medium.files.first().and_then(|it| it.zones.as_deref());
        let may_have_leftovers = zone_file.is_some_and(|file| take_pointers(drive, file));
        for disk in disks.iter().rev() {
            match disk.file_store().zip(medium.files.pop()) {
                Some((store, file)) => store.attach(file),
                None => invariant::broken("a disk and its file do not meet"),
            }
        }
        if let (Self::Disk(disk), true, false) =
            (self, may_have_leftovers, medium.is_write_protected)
        {
            drop_blocks_above_pointers(disk);
        }
    }

    /// Syncs and closes the files, if there are any.
    pub fn detach(&self) {
        let disks = match self {
            Self::Tape(tape) => return tape.detach(),
            Self::Enclosure(_) => return,
            Self::Disk(disk) => core::slice::from_ref(disk),
            Self::Array(array) => array.members(),
        };
        let stores = disks.iter().filter_map(|disk| disk.file_store());
        stores.for_each(|store| store.detach());
    }

    /// `None` for a unit without fixed blocks.
    pub fn block_drive(&self) -> Option<&BlockDrive<P>> {
        match self {
            Self::Disk(disk) => Some(disk.drive()),
            Self::Array(array) => Some(array.drive()),
            Self::Tape(_) | Self::Enclosure(_) => None,
        }
    }

    /// `None` for a unit without zones.
    pub fn lock_zones<'a>(
        &'a self,
        cache: &'a WriteCache<P>,
    ) -> Option<impl DerefMut<Target = Zones<P>> + 'a> {
        self.block_drive()?.lock_zones(Some(cache))
    }

    /// Whether its blocks cannot be written.
    pub fn is_write_protected(&self) -> bool {
        self.block_drive()
            .is_some_and(BlockDrive::is_write_protected)
    }
}

// SPDX-License-Identifier: GPL-2.0

//! Where a disk keeps its blocks: in RAM, or in the files that `backing` names.

use core::ops::Range;

use super::file::FileStore;
use super::ram::{Epoch, RamStore, FULL};
use crate::model::fault::rule::FlipField;
use crate::model::invariant;
use crate::model::platform::{NoMemory, Platform};
use crate::model::scsi::sense::Sense;
use crate::model::settings::DeviceSettings;
use crate::model::unit::sbc::{Batch, BlockSize, Extent, Failure};
use crate::model::unit::Format;

pub enum BlockStore<P: Platform> {
    Ram(RamStore<P>),
    File(FileStore<P>),
}

impl<P: Platform> BlockStore<P> {
    pub fn new(settings: &DeviceSettings) -> Result<Self, NoMemory> {
        match settings.has_backing {
            false => RamStore::new().map(Self::Ram),
            true => FileStore::new().map(Self::File),
        }
    }

    #[inline]
    pub fn epoch(&self) -> Epoch {
        match self {
            Self::Ram(store) => store.epoch(),
            Self::File(store) => store.epoch(),
        }
    }

    #[inline]
    pub fn load(&self, epoch: Epoch, batch: &mut Batch<'_>) -> Result<(), Failure> {
        match self {
            Self::Ram(store) => store.load(epoch, batch),
            Self::File(store) => store.load(epoch, batch),
        }
    }

    #[inline]
    pub fn store(&self, epoch: Epoch, batch: &mut Batch<'_>) -> Result<(), Failure> {
        match self {
            Self::Ram(store) => store.store(epoch, batch),
            Self::File(store) => store.store(epoch, batch),
        }
    }

    pub fn unmap(&self, epoch: Epoch, size: BlockSize, run: Range<u64>) -> Result<(), Failure> {
        match self {
            Self::Ram(store) => store.unmap(epoch, size, run),
            Self::File(store) => store.unmap(epoch, size, run),
        }
    }

    pub fn extent(&self, size: BlockSize, run: Range<u64>) -> Result<Extent, Sense> {
        match self {
            Self::Ram(store) => Ok(store.extent(size, run)),
            Self::File(store) => store.extent(size, run),
        }
    }

    pub fn format(&self, format: Format) -> Result<(), Sense> {
        match (self, BlockSize::from_bytes(format.block_size.into())) {
            (Self::Ram(store), _) => store.erase(),
            (Self::File(store), Some(size)) => store.format(size, format.pi_type)?,
            (Self::File(_), None) => invariant::broken("a format has an unknown block size"),
        }
        Ok(())
    }

    /// `reference` is the tag that the block would carry, had it been written.
    pub fn flip(
        &self,
        epoch: Epoch,
        size: BlockSize,
        lba: u64,
        reference: u32,
        field: FlipField,
    ) -> Result<(), Sense> {
        match self {
            Self::Ram(store) => store
                .flip(epoch, size, lba, reference, field)
                .map_err(|NoMemory| FULL),
            Self::File(store) => Ok(store.flip(epoch, size, lba, reference, field)?),
        }
    }
}

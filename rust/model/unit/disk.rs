// SPDX-License-Identifier: GPL-2.0

//! A disk: the block commands on a medium in RAM or in files.

use core::ops::Range;

use super::sbc::{Backend, Batch, BlockBuffers, BlockDrive, BlockSize, Extent, Failure, Geometry};
use super::spc::mode::Mode;
use super::spc::PrimaryState;
use super::zbc::Zone;
use super::{Format, LogicalUnit};
use crate::model::env::Env;
use crate::model::fault::rule::FlipField;
use crate::model::link::{DeviceServer, Reset};
use crate::model::platform::{NoMemory, Platform, Shared};
use crate::model::scsi::sense::Sense;
use crate::model::settings::{DeviceSettings, MAX_QUEUES};
use crate::model::store::blocks::BlockStore;
use crate::model::store::file::FileStore;
use crate::model::store::medium::Medium;
use crate::model::store::ram::Epoch;

pub struct Disk<P: Platform> {
    drive: P::Shared<BlockDrive<P>>,
    medium: P::Shared<BlockStore<P>>,
    shares_medium: bool,
}

/// The medium as one command found it.
struct OnMedium<'a, P: Platform> {
    medium: &'a BlockStore<P>,
    epoch: Epoch,
}

impl<P: Platform> Backend for OnMedium<'_, P> {
    #[inline]
    fn load(&mut self, batch: &mut Batch<'_>) -> Result<(), Failure> {
        self.medium.load(self.epoch, batch)
    }

    #[inline]
    fn store(&mut self, batch: &mut Batch<'_>) -> Result<(), Failure> {
        self.medium.store(self.epoch, batch)
    }

    fn unmap(&mut self, size: BlockSize, run: Range<u64>) -> Result<(), Failure> {
        self.medium.unmap(self.epoch, size, run)
    }

    fn extent(&mut self, size: BlockSize, run: Range<u64>) -> Result<Extent, Sense> {
        self.medium.extent(size, run)
    }

    fn format(&mut self, format: Format) -> Result<(), Sense> {
        self.medium.format(format)
    }
}

impl<P: Platform> Disk<P> {
    fn counting(settings: &DeviceSettings, queues: usize) -> Result<Self, NoMemory> {
        Ok(Self {
            drive: BlockDrive::<P>::new(settings, queues)?,
            medium: Shared::new(BlockStore::new(settings)?)?,
            shares_medium: false,
        })
    }

    /// A disk whose sense data can name any LBA, for an array's controller to translate. Nobody
    /// reads its logs.
    pub(super) fn with_descriptor_sense(settings: &DeviceSettings) -> Result<Self, NoMemory> {
        let disk = Self::counting(settings, 0)?;
        disk.drive.modes().set_default(Mode::DescriptorSense, 1);
        Ok(disk)
    }

    pub fn on_medium(self, medium: P::Shared<BlockStore<P>>) -> Self {
        Self {
            medium,
            shares_medium: true,
            ..self
        }
    }

    pub(super) fn drive(&self) -> &BlockDrive<P> {
        &self.drive
    }

    #[inline]
    pub fn file_store(&self) -> Option<&FileStore<P>> {
        match &*self.medium {
            BlockStore::Ram(_) => None,
            BlockStore::File(store) => Some(store),
        }
    }

    /// Takes the memory that a write of these blocks will need.
    pub(super) fn allocate(&self, run: Range<u64>) {
        if let BlockStore::Ram(store) = &*self.medium {
            store.allocate(self.drive.geometry().block_size, run);
        }
    }

    /// Unmaps blocks while the power is off, and returns whether it could. A file loses none, and
    /// neither does a medium that other disks use.
    pub(super) fn discard(&self, run: Range<u64>) -> bool {
        let size = self.drive.geometry().block_size;
        let keeps_all = self.is_file() || self.shares_medium;
        keeps_all || self.medium.unmap(self.medium.epoch(), size, run).is_ok()
    }
}

impl<P: Platform> Medium for Disk<P> {
    fn geometry(&self) -> Result<Geometry, Sense> {
        self.drive.steady_geometry()
    }

    fn load(&self, batch: &mut Batch<'_>) -> Result<(), Failure> {
        self.medium.load(self.medium.epoch(), batch)
    }

    fn store(&self, batch: &mut Batch<'_>) -> Result<(), Failure> {
        self.medium.store(self.medium.epoch(), batch)
    }

    fn unmap(&self, size: BlockSize, run: Range<u64>) -> Result<(), Failure> {
        self.medium.unmap(self.medium.epoch(), size, run)
    }

    fn extent(&self, size: BlockSize, run: Range<u64>) -> Result<Extent, Sense> {
        self.medium.extent(size, run)
    }

    fn sync(&self) -> Result<(), Sense> {
        self.file_store().map_or(Ok(()), FileStore::sync)
    }

    fn save_write_pointer(&self, size: BlockSize, zone: &Zone, lba: u64) {
        if let Some(store) = self.file_store() {
            store.save_write_pointer(zone.index, (lba - zone.blocks.start) * size.bytes() as u64);
        }
    }

    fn is_file(&self) -> bool {
        self.file_store().is_some()
    }
}

impl<P: Platform> LogicalUnit<P> for Disk<P> {
    type Scratch = BlockBuffers<P>;

    fn new(settings: &DeviceSettings) -> Result<Self, NoMemory> {
        Self::counting(settings, MAX_QUEUES)
    }

    fn scratch(&self) -> Result<BlockBuffers<P>, NoMemory> {
        BlockBuffers::new(self)
    }

    /// A disk that shrinks loses what lay beyond its new end.
    fn reconfigure(&self, settings: &DeviceSettings) -> bool {
        let old_end = self.drive.geometry().blocks();
        self.is_file() == settings.has_backing
            && self.drive.reconfigure(settings)
            && self.discard(self.drive.geometry().blocks()..old_end)
    }

    #[inline(always)]
    fn serve<R>(
        &self,
        scratch: &mut BlockBuffers<P>,
        env: &Env<'_, P>,
        run: impl FnOnce(&mut dyn DeviceServer) -> R,
    ) -> R {
        let backend = OnMedium {
            medium: &self.medium,
            epoch: self.medium.epoch(),
        };
        self.drive.serve(backend, self, scratch, env, run)
    }

    fn primary(&self) -> &PrimaryState {
        self.drive.primary()
    }

    fn reset(&self, reset: Reset) {
        self.drive.reset(reset);
    }

    fn format(&self) -> Option<Format> {
        Some(self.drive.geometry().format())
    }

    fn medium(&self) -> Option<&dyn Medium> {
        Some(self)
    }

    #[inline]
    fn needs_worker(&self) -> bool {
        self.is_file() || self.drive.has_marked_blocks() || self.drive.is_zoned()
    }

    fn flip_at_rest(&self, lba: u64, field: FlipField) -> Result<(), Sense> {
        self.flip_block(lba, lba as u32, field)
    }
}

impl<P: Platform> Disk<P> {
    /// `reference` is the tag that the block would carry, had it been written.
    pub(super) fn flip_block(
        &self,
        lba: u64,
        reference: u32,
        field: FlipField,
    ) -> Result<(), Sense> {
        let epoch = self.medium.epoch();
        match self.drive.steady_geometry() {
            Ok(geometry) if lba < geometry.blocks() => {
                self.medium
                    .flip(epoch, geometry.block_size, lba, reference, field)
            }
            _ => Ok(()),
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The place of a [`DiskFile`] in a unit. It is empty while the power is off.
//!
//! One lock covers the image and the side file, so that a block and its tuple change together.

use core::ops::Range;
use core::sync::atomic::{
    AtomicU32,
    Ordering::{Acquire, Relaxed, Release},
};

use super::boxed::Boxed;
use super::disk::DiskFile;
use super::ram::{Epoch, ERASED};
use crate::model::fault::rule::FlipField;
use crate::model::platform::{Lock, LockClass, NoMemory, Platform};
use crate::model::scsi::pi::PiType;
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::unit::sbc::{Batch, BlockSize, Extent, Failure};

const MEDIUM_NOT_PRESENT: Sense = Sense::new(SenseKey::NOT_READY, Asc(0x3a, 0x00));

pub struct FileStore<P: Platform> {
    file: P::Lock<Option<Boxed<P, DiskFile<P>>>>,
    epoch: AtomicU32,
}

impl<P: Platform> FileStore<P> {
    pub fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            file: Lock::new(None, LockClass::Unit)?,
            epoch: AtomicU32::new(0),
        })
    }

    pub fn attach(&self, file: Boxed<P, DiskFile<P>>) {
        *self.file.lock() = Some(file);
    }

    /// Closes the files.
    pub fn detach(&self) {
        if let Some(mut file) = self.file.lock().take() {
            // No host is left to hear of a failure, which is in the log.
            let _ = file.close();
        }
    }

    #[inline]
    pub fn epoch(&self) -> Epoch {
        Epoch(self.epoch.load(Acquire))
    }

    /// Fails if the medium was formatted after the command began.
    #[inline]
    fn with_file<R>(
        &self,
        epoch: Epoch,
        size: BlockSize,
        lba: u64,
        run: impl FnOnce(&mut DiskFile<P>) -> Result<R, Failure>,
    ) -> Result<R, Failure> {
        match self.file.lock().as_mut() {
            Some(file) if self.epoch.load(Relaxed) == epoch.0 && file.block_size() == size => {
                run(file)
            }
            Some(_) => Err(Failure::new(lba, ERASED)),
            None => Err(Failure::new(lba, MEDIUM_NOT_PRESENT)),
        }
    }

    #[inline(never)]
    pub fn load(&self, epoch: Epoch, batch: &mut Batch<'_>) -> Result<(), Failure> {
        let (size, lba) = (batch.block_size(), batch.lbas().start);
        self.with_file(epoch, size, lba, |file| file.load(batch))
    }

    #[inline(never)]
    pub fn store(&self, epoch: Epoch, batch: &mut Batch<'_>) -> Result<(), Failure> {
        let (size, lba) = (batch.block_size(), batch.lbas().start);
        self.with_file(epoch, size, lba, |file| file.store(batch))
    }

    #[inline(never)]
    pub fn unmap(&self, epoch: Epoch, size: BlockSize, run: Range<u64>) -> Result<(), Failure> {
        let lba = run.start;
        self.with_file(epoch, size, lba, |file| {
            file.unmap(run).map_err(|sense| Failure::new(lba, sense))
        })
    }

    #[inline(never)]
    pub fn extent(&self, size: BlockSize, run: Range<u64>) -> Result<Extent, Sense> {
        let lba = run.start;
        let extent = self.with_file(self.epoch(), size, lba, |file| {
            file.extent(run).map_err(|sense| Failure::new(lba, sense))
        });
        extent.map_err(|failure| failure.sense)
    }

    #[inline(never)]
    pub fn flip(
        &self,
        epoch: Epoch,
        size: BlockSize,
        lba: u64,
        reference: u32,
        field: FlipField,
    ) -> Result<(), Failure> {
        self.with_file(epoch, size, lba, |file| {
            let flipped = file.flip(lba, reference, field);
            flipped.map_err(|sense| Failure::new(lba, sense))
        })
    }

    /// Commands that began earlier fail from now on.
    #[inline(never)]
    pub fn format(&self, size: BlockSize, pi_type: PiType) -> Result<(), Sense> {
        let mut file = self.file.lock();
        let file = file.as_mut().ok_or(MEDIUM_NOT_PRESENT)?;
        self.epoch.fetch_add(1, Release);
        file.format(size, pi_type)
    }

    /// The files get it with the next sync. `written` counts the bytes below the pointer.
    #[inline(never)]
    pub fn save_write_pointer(&self, zone: usize, written: u64) {
        let mut file = self.file.lock();
        if let Some(zones) = file.as_mut().and_then(|file| file.zones.as_mut()) {
            zones.set(zone, written);
        }
    }

    pub fn grow(&self, bytes: u64) -> Result<(), Sense> {
        let mut file = self.file.lock();
        file.as_mut().ok_or(MEDIUM_NOT_PRESENT)?.grow(bytes)
    }

    #[inline(never)]
    pub fn sync(&self) -> Result<(), Sense> {
        self.file.lock().as_mut().map_or(Ok(()), |file| file.sync())
    }
}

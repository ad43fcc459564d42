// SPDX-License-Identifier: GPL-2.0

//! One medium behind several disks, each of which is a unit of its own.

use super::Device;
use crate::model::bytes::copy;
use crate::model::platform::{Lock, NoMemory, Platform, Shared, Vector};
use crate::model::scsi::pi::Tuple;
use crate::model::settings::{DeviceSettings, DeviceType};
use crate::model::store::blocks::BlockStore;
use crate::model::unit::disk::Disk;
use crate::model::unit::sbc::{Batch, BlockSize};
use crate::model::unit::{LogicalUnit, Unit};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SharingError {
    NoMemory,
    Powered,
    NoDiskInRam,
}

impl From<NoMemory> for SharingError {
    fn from(NoMemory: NoMemory) -> Self {
        Self::NoMemory
    }
}

fn block_size_of_disk_in_ram(settings: &DeviceSettings) -> Result<BlockSize, SharingError> {
    BlockSize::from_bytes(settings.block_size.into())
        .filter(|_| settings.device_type == DeviceType::Disk && !settings.has_backing)
        .ok_or(SharingError::NoDiskInRam)
}

pub struct SharedMedium<P: Platform>(P::Shared<BlockStore<P>>);

impl<P: Platform> SharedMedium<P> {
    /// It is blank but for `start`, which begins block 0 and is cut off at its end.
    pub fn new(settings: &DeviceSettings, start: &[u8]) -> Result<Self, SharingError> {
        let size = block_size_of_disk_in_ram(settings)?;
        let store = BlockStore::<P>::new(settings)?;
        if !start.is_empty() {
            let mut block: P::Vec<u8> = Vector::filled(size.bytes(), 0)?;
            copy(&mut block, 0, start);
            let tuples = &mut [Tuple::ESCAPE.to_bytes()];
            let mut batch = Batch::new(0, size, size.bytes(), &mut block, tuples);
            let stored = store.store(store.epoch(), &mut batch);
            stored.map_err(|_| SharingError::NoMemory)?;
        }
        Ok(Self(Shared::new(store)?))
    }
}

impl<P: Platform> Device<P> {
    /// Replaces the disk's medium. It has this one until its attributes call for a new one.
    #[inline(never)]
    pub fn use_medium(&self, medium: &SharedMedium<P>) -> Result<(), SharingError> {
        let _device_state = self.state.lock();
        let target = self.target();
        let state = target.state();
        if state.is_powered() {
            return Err(SharingError::Powered);
        }
        block_size_of_disk_in_ram(state.settings())?;
        let disk = Disk::new(state.settings())?.on_medium(medium.0.clone());
        target.install(Shared::new(Unit::Disk(disk))?);
        Ok(())
    }
}

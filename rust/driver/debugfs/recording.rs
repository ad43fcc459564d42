// SPDX-License-Identifier: GPL-2.0

//! The files of a device's recording.

use crate::driver::{device::Device, refusal::refuse};
use crate::model::device::Sought;
use crate::model::store::recording::{command::RecordingError, ByteSink};
use crate::sys::debugfs::{Directory, FileContent, SparseContent};
use crate::sys::memory::Text;
use core::fmt;
use kernel::{prelude::*, sync::Arc};

pub(super) fn add(directory: &mut Directory, device: &Arc<Device>) -> Result {
    directory.add_file(c"recording", RecordingFile(device.clone()))?;
    directory.add_file(c"marks", MarksFile(device.clone()))?;
    directory.add_file(c"events", EventsFile(device.clone()))?;
    directory.add_sparse_file(c"blocks", BlocksFile(device.clone()))
}

fn answer<T>(device: &Device, file: &str, result: Result<T, RecordingError<'_>>) -> Result<T> {
    use RecordingError as E;
    result.map_err(|error| {
        let errno = match error {
            E::WrongStatus { .. } => EBUSY,
            E::NoPower => ENODEV,
            E::FileMedium => EPERM,
            E::Medium(_) => EIO,
            E::NoMemory => ENOMEM,
            _ => EINVAL,
        };
        refuse(device.name(), errno, format_args!("{file}: {error}"))
    })
}

impl ByteSink for Text {
    fn write_bytes(&mut self, bytes: &[u8]) -> fmt::Result {
        self.push(bytes)
    }
}

struct RecordingFile(Arc<Device>);

impl FileContent for RecordingFile {
    fn show(&self, out: &mut Text) -> fmt::Result {
        self.0.model.show_recording(out)
    }

    fn store(&self, bytes: &[u8]) -> Result {
        answer(&self.0, "recording", self.0.model.store_recording(bytes))
    }
}

struct MarksFile(Arc<Device>);

impl FileContent for MarksFile {
    fn show(&self, out: &mut Text) -> fmt::Result {
        self.0.model.show_marks(out)
    }

    fn store(&self, bytes: &[u8]) -> Result {
        answer(&self.0, "marks", self.0.model.store_marks(bytes))
    }
}

struct EventsFile(Arc<Device>);

impl FileContent for EventsFile {
    fn show(&self, out: &mut Text) -> fmt::Result {
        self.0.model.show_events(out)
    }

    fn store(&self, _: &[u8]) -> Result {
        Err(refuse(self.0.name(), EACCES, "events can only be read"))
    }
}

struct BlocksFile(Arc<Device>);

impl SparseContent for BlocksFile {
    fn size(&self) -> Result<u64> {
        answer(&self.0, "blocks", self.0.model.blocks_size())
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        answer(&self.0, "blocks", self.0.model.read_blocks(offset, buffer))
    }

    fn write_at(&self, offset: u64, bytes: &mut [u8], is_whole: bool) -> Result<usize> {
        answer(
            &self.0,
            "blocks",
            self.0.model.write_blocks(offset, bytes, is_whole),
        )
    }

    fn data_from(&self, offset: u64) -> Result<Option<u64>> {
        answer(
            &self.0,
            "blocks",
            self.0.model.seek_blocks(offset, Sought::Data),
        )
    }

    fn hole_from(&self, offset: u64) -> Result<Option<u64>> {
        answer(
            &self.0,
            "blocks",
            self.0.model.seek_blocks(offset, Sought::Hole),
        )
    }
}

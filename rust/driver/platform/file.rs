// SPDX-License-Identifier: GPL-2.0

//! The kernel's files, as the model's.

use crate::model::platform::file::{File, FileError, IfMissing, User};
use crate::sys::file::{self, Errno};
use core::ops::Range;
use kernel::prelude::*;

fn to_error(errno: Errno) -> FileError {
    match errno {
        file::WRONG_KIND => FileError::WrongKind,
        file::ON_UNPLUGGED_DISK => FileError::OnUnpluggedDisk,
        file::USED_BY_VSAS => FileError::InUse(User::Vsas),
        file::USED_BY_LOOP => FileError::InUse(User::LoopDevice),
        file::OPEN_FOR_WRITING => FileError::InUse(User::Writer),
        file::LOCKED => FileError::InUse(User::LockHolder),
        file::CLAIMED => FileError::InUse(User::Claimant),
        _ => FileError::from_errno(errno),
    }
}

fn is(errno: Errno, error: Error) -> bool {
    errno == -error.to_errno()
}

impl File for file::File {
    fn open(path: &[u8], if_missing: IfMissing) -> Result<Self, FileError> {
        let mut name = KVec::new();
        name.extend_from_slice(path, GFP_KERNEL)
            .and_then(|()| name.push(0, GFP_KERNEL))
            .map_err(|_| FileError::NoMemory)?;
        let name = CStr::from_bytes_with_nul(&name).map_err(|_| FileError::Missing)?;
        Self::open(name, if_missing == IfMissing::Create).map_err(to_error)
    }

    fn is_read_only(&self) -> bool {
        self.is_read_only()
    }

    fn is_block_device(&self) -> bool {
        self.is_block_device()
    }

    fn disk_sequence(&self) -> u64 {
        self.disk_sequence()
    }

    fn remove(self) -> Result<(), FileError> {
        self.unlink().map_err(to_error)
    }

    fn size(&self) -> Result<u64, FileError> {
        self.size().map_err(to_error)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize, FileError> {
        let mut done = 0;
        while let Some(rest) = buffer.get_mut(done..).filter(|rest| !rest.is_empty()) {
            let at = offset.saturating_add(done as u64);
            match self.read(at, rest).map_err(to_error)? {
                0 => {
                    rest.fill(0);
                    break;
                }
                count => done += count,
            }
        }
        Ok(done)
    }

    fn write_at(&self, offset: u64, data: &[u8]) -> Result<(), FileError> {
        let mut done = 0;
        while let Some(rest) = data.get(done..).filter(|rest| !rest.is_empty()) {
            let at = offset.saturating_add(done as u64);
            match self.write(at, rest).map_err(to_error)? {
                0 => return Err(FileError::IO),
                count => done += count,
            }
        }
        Ok(())
    }

    fn set_size(&self, size: u64) -> Result<(), FileError> {
        self.set_size(size).map_err(to_error)
    }

    fn punch_hole(&self, bytes: Range<u64>) -> Result<(), FileError> {
        if bytes.is_empty() {
            return Ok(());
        }
        self.punch_hole(bytes.start, bytes.end - bytes.start)
            .map_err(to_error)
    }

    fn next_data(&self, offset: u64) -> Result<Option<u64>, FileError> {
        match self.seek(offset, false) {
            Ok(found) => Ok(Some(found.max(offset))),
            Err(errno) if is(errno, ENXIO) => Ok(None),
            Err(errno) if is(errno, EINVAL) => Ok((offset < File::size(self)?).then_some(offset)),
            Err(errno) => Err(to_error(errno)),
        }
    }

    fn next_hole(&self, offset: u64) -> Result<u64, FileError> {
        match self.seek(offset, true) {
            Ok(found) => Ok(found.max(offset)),
            Err(errno) if is(errno, ENXIO) => Ok(offset),
            Err(errno) if is(errno, EINVAL) => Ok(offset.max(File::size(self)?)),
            Err(errno) => Err(to_error(errno)),
        }
    }

    fn sync(&self) -> Result<(), FileError> {
        self.sync().map_err(to_error)
    }
}

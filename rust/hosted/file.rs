// SPDX-License-Identifier: GPL-2.0

//! Files through the standard library, which has no call for holes or locks.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs;
use std::io::{self, ErrorKind, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt};
use std::path::PathBuf;
use std::sync::Mutex;

use crate::model::platform::file::{File, FileError, IfMissing, User};
use crate::model::platform::Lock;

/// The device and inode of each file that is open.
static OPEN: Mutex<BTreeSet<(u64, u64)>> = Mutex::new(BTreeSet::new());

pub struct HostedFile {
    file: fs::File,
    path: PathBuf,
    inode: (u64, u64),
    is_read_only: bool,
    is_block_device: bool,
}

impl From<io::Error> for FileError {
    fn from(error: io::Error) -> Self {
        error.raw_os_error().map_or(Self::IO, Self::from_errno)
    }
}

impl File for HostedFile {
    fn open(path: &[u8], if_missing: IfMissing) -> Result<Self, FileError> {
        let path = OsStr::from_bytes(path);
        let mut is_read_only = false;
        if let Ok(found) = fs::metadata(path) {
            if !found.is_file() && !found.file_type().is_block_device() {
                return Err(FileError::WrongKind);
            }
            is_read_only = found.permissions().readonly();
        }
        let for_writing = fs::File::options()
            .read(true)
            .write(!is_read_only)
            .create(!is_read_only && if_missing == IfMissing::Create)
            .open(path);
        let file = for_writing.or_else(|error| match error.kind() {
            ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => {
                is_read_only = true;
                fs::File::open(path).map_err(|_| error)
            }
            _ => Err(error),
        })?;
        let found = file.metadata()?;
        let inode = (found.dev(), found.ino());
        if !Lock::lock(&OPEN).insert(inode) {
            return Err(FileError::InUse(User::Vsas));
        }
        Ok(Self {
            file,
            path: path.into(),
            inode,
            is_read_only,
            is_block_device: !found.is_file(),
        })
    }

    fn is_read_only(&self) -> bool {
        self.is_read_only
    }

    fn is_block_device(&self) -> bool {
        self.is_block_device
    }

    fn disk_sequence(&self) -> u64 {
        0
    }

    fn remove(self) -> Result<(), FileError> {
        Ok(fs::remove_file(&self.path)?)
    }

    fn size(&self) -> Result<u64, FileError> {
        Ok((&self.file).seek(SeekFrom::End(0))?)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize, FileError> {
        let mut done = 0;
        while done < buffer.len() {
            let rest = &mut buffer[done..];
            match self.file.read_at(rest, offset + done as u64)? {
                0 => break,
                count => done += count,
            }
        }
        buffer[done..].fill(0);
        Ok(done)
    }

    fn write_at(&self, offset: u64, data: &[u8]) -> Result<(), FileError> {
        Ok(self.file.write_all_at(data, offset)?)
    }

    fn set_size(&self, size: u64) -> Result<(), FileError> {
        Ok(self.file.set_len(size)?)
    }

    fn punch_hole(&self, _: Range<u64>) -> Result<(), FileError> {
        Err(FileError::Unsupported)
    }

    fn next_data(&self, offset: u64) -> Result<Option<u64>, FileError> {
        Ok((offset < self.size()?).then_some(offset))
    }

    fn next_hole(&self, offset: u64) -> Result<u64, FileError> {
        Ok(offset.max(self.size()?))
    }

    fn sync(&self) -> Result<(), FileError> {
        if !self.is_read_only {
            self.file.sync_data()?;
        }
        Ok(())
    }
}

impl Drop for HostedFile {
    fn drop(&mut self) {
        Lock::lock(&OPEN).remove(&self.inode);
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A regular file or a block device, open for one user. Every call may sleep.

use super::c;
use core::ptr::{self, NonNull};
use kernel::prelude::*;

/// A positive errno, or one of the constants here.
pub(crate) type Errno = i32;

pub(crate) const WRONG_KIND: Errno = c::VSAS_FILE_WRONG_KIND as Errno;
pub(crate) const ON_UNPLUGGED_DISK: Errno = c::VSAS_FILE_ON_UNPLUGGED_DISK as Errno;
pub(crate) const USED_BY_VSAS: Errno = c::VSAS_FILE_USED_BY_VSAS as Errno;
pub(crate) const USED_BY_LOOP: Errno = c::VSAS_FILE_USED_BY_LOOP as Errno;
pub(crate) const OPEN_FOR_WRITING: Errno = c::VSAS_FILE_OPEN_FOR_WRITING as Errno;
pub(crate) const LOCKED: Errno = c::VSAS_FILE_LOCKED as Errno;
pub(crate) const CLAIMED: Errno = c::VSAS_FILE_CLAIMED as Errno;

/// # Invariants
///
/// The pointer came from `vsas_file_open`, and this value owns it.
pub(crate) struct File(NonNull<c::vsas_file>);

// SAFETY: Any task may close a file.
unsafe impl Send for File {}
// SAFETY: A file locks for itself, and no call depends on its position.
unsafe impl Sync for File {}

fn checked(result: impl Into<i64>) -> Result<u64, Errno> {
    let result = result.into();
    u64::try_from(result).map_err(|_| result.unsigned_abs() as Errno)
}

impl File {
    pub(crate) fn open(name: &CStr, create: bool) -> Result<Self, Errno> {
        let mut raw = ptr::null_mut();
        // SAFETY: `name` is a C string, and `raw` can be written.
        checked(unsafe { c::vsas_file_open(name.as_char_ptr(), create, &mut raw) })?;
        NonNull::new(raw).map(Self).ok_or(-ENOMEM.to_errno())
    }

    pub(crate) fn is_read_only(&self) -> bool {
        // SAFETY: By the invariant it is open.
        unsafe { c::vsas_file_is_read_only(self.0.as_ptr()) }
    }

    pub(crate) fn is_block_device(&self) -> bool {
        // SAFETY: By the invariant it is open.
        unsafe { c::vsas_file_is_block_device(self.0.as_ptr()) }
    }

    /// The disk's `diskseq`, or 0 for a regular file.
    pub(crate) fn disk_sequence(&self) -> u64 {
        // SAFETY: By the invariant it is open.
        unsafe { c::vsas_file_disk_sequence(self.0.as_ptr()) }
    }

    pub(crate) fn unlink(&self) -> Result<(), Errno> {
        // SAFETY: By the invariant it is open.
        checked(unsafe { c::vsas_file_unlink(self.0.as_ptr()) }).map(drop)
    }

    pub(crate) fn size(&self) -> Result<u64, Errno> {
        // SAFETY: By the invariant it is open.
        checked(unsafe { c::vsas_file_size(self.0.as_ptr()) })
    }

    /// May read less, as read(2) does.
    pub(crate) fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<usize, Errno> {
        let (start, len) = (buffer.as_mut_ptr().cast(), buffer.len());
        // SAFETY: By the invariant it is open. The buffer can be written, and is not kept.
        checked(unsafe { c::vsas_file_read(self.0.as_ptr(), offset as i64, start, len) })
            .map(|count| count as usize)
    }

    /// May write less, as write(2) does.
    pub(crate) fn write(&self, offset: u64, data: &[u8]) -> Result<usize, Errno> {
        let (start, len) = (data.as_ptr().cast(), data.len());
        // SAFETY: By the invariant it is open. The data is only read, and is not kept.
        checked(unsafe { c::vsas_file_write(self.0.as_ptr(), offset as i64, start, len) })
            .map(|count| count as usize)
    }

    pub(crate) fn set_size(&self, size: u64) -> Result<(), Errno> {
        // SAFETY: By the invariant it is open.
        checked(unsafe { c::vsas_file_set_size(self.0.as_ptr(), size as i64) }).map(drop)
    }

    pub(crate) fn punch_hole(&self, offset: u64, size: u64) -> Result<(), Errno> {
        // SAFETY: By the invariant it is open.
        checked(unsafe { c::vsas_file_punch_hole(self.0.as_ptr(), offset as i64, size as i64) })
            .map(drop)
    }

    /// As lseek(2) with SEEK_HOLE, or else with SEEK_DATA.
    pub(crate) fn seek(&self, offset: u64, hole: bool) -> Result<u64, Errno> {
        // SAFETY: By the invariant it is open.
        checked(unsafe { c::vsas_file_seek(self.0.as_ptr(), offset as i64, hole) })
    }

    pub(crate) fn sync(&self) -> Result<(), Errno> {
        // SAFETY: By the invariant it is open.
        checked(unsafe { c::vsas_file_sync(self.0.as_ptr()) }).map(drop)
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: By the invariant it is ours, and nothing uses it after this.
        unsafe { c::vsas_file_close(self.0.as_ptr()) }
    }
}

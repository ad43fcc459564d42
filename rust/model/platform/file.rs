// SPDX-License-Identifier: GPL-2.0

//! A regular file or a block device that holds a medium.

use core::fmt;
use core::ops::Range;

/// Why a file was not opened, or an operation on it failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileError {
    Missing,
    /// Missing, in a place where a new file would be a mistake.
    MissingDevice,
    /// A directory, a pipe, a socket or a character device.
    WrongKind,
    InUse(User),
    /// Its filesystem is on a disk that has been unplugged.
    OnUnpluggedDisk,
    /// The filesystem or the quota has no room, or allows no file so long.
    Full,
    NoMemory,
    /// The filesystem has no such operation.
    Unsupported,
    /// Any other errno, as a positive number.
    Failed(i32),
}

/// Who else has a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum User {
    Vsas,
    LoopDevice,
    Writer,
    LockHolder,
    /// Whoever has mounted or claimed a block device, or swaps to a file.
    Claimant,
}

impl FileError {
    pub const IO: Self = Self::Failed(5);

    /// These numbers are the same on all of Linux's architectures that have Rust.
    pub fn from_errno(errno: i32) -> Self {
        const ENOENT: i32 = 2;
        const ENOMEM: i32 = 12;
        const EFBIG: i32 = 27;
        const ENOSPC: i32 = 28;
        const EOPNOTSUPP: i32 = 95;
        const EDQUOT: i32 = 122;
        match errno {
            ENOENT => Self::Missing,
            ENOMEM => Self::NoMemory,
            EFBIG | ENOSPC | EDQUOT => Self::Full,
            EOPNOTSUPP => Self::Unsupported,
            _ => Self::Failed(errno),
        }
    }
}

/// Follows the file's name in a sentence.
impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match *self {
            Self::Missing => "or its directory does not exist",
            Self::MissingDevice => {
                "does not exist, and vsas makes no image in /dev; a device cannot be its own backing"
            }
            Self::WrongKind => "is neither a regular file nor a block device",
            Self::InUse(User::Vsas) => "is in use by another vsas device",
            Self::InUse(User::LoopDevice) => "is in use by a loop device",
            Self::InUse(User::Writer) => "is in use: something has it open for writing",
            Self::InUse(User::LockHolder) => "is in use: a program has locked it",
            Self::InUse(User::Claimant) => "is in use: it is mounted, claimed or swapped to",
            Self::OnUnpluggedDisk => {
                "lies on this same device, or on another disk that has been unplugged"
            }
            Self::Full => "cannot grow: its filesystem has no space for it",
            Self::NoMemory => "cannot be used: memory is short",
            Self::Unsupported => "is on a filesystem that lacks a needed operation",
            Self::Failed(1 | 13) => "cannot be used: permission is denied",
            Self::Failed(5) => "gave an I/O error",
            Self::Failed(20) => "has a path through something that is not a directory",
            Self::Failed(30) => "is on a read-only filesystem",
            Self::Failed(36) => "has too long a name",
            Self::Failed(errno) => return write!(f, "gave error {errno}"),
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IfMissing {
    Create,
    Fail,
}

/// Every call may sleep. Dropping it closes it, and does not sync it.
pub trait File: Sized {
    /// Opens it for this user alone: for writing if that is allowed, or else for reading.
    fn open(path: &[u8], if_missing: IfMissing) -> Result<Self, FileError>;

    /// A file that has no write permission for anyone is read-only, even for root.
    fn is_read_only(&self) -> bool;
    fn is_block_device(&self) -> bool;
    /// Tells a block device from the earlier ones of this boot that had its name. 0 if unknown.
    fn disk_sequence(&self) -> u64;
    /// Unlinks it.
    fn remove(self) -> Result<(), FileError>;
    fn size(&self) -> Result<u64, FileError>;

    /// Fills all of `buffer`, with zeros past the file's end. Returns how much the file had.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize, FileError>;
    /// After an error, any part of `data` may have been written.
    fn write_at(&self, offset: u64, data: &[u8]) -> Result<(), FileError>;
    /// Cuts a regular file, or extends it with a hole.
    fn set_size(&self, size: u64) -> Result<(), FileError>;
    /// Makes the bytes read as zeros and frees their space, or is [`FileError::Unsupported`].
    fn punch_hole(&self, bytes: Range<u64>) -> Result<(), FileError>;

    /// The first byte from `offset` on that is in no hole. Where holes are unknown, there are none.
    fn next_data(&self, offset: u64) -> Result<Option<u64>, FileError>;
    /// The first byte from `offset` on that is in a hole, or past the end.
    fn next_hole(&self, offset: u64) -> Result<u64, FileError>;

    /// Makes the data and the size durable. Does nothing to a file that is read-only.
    fn sync(&self) -> Result<(), FileError>;
}

// SPDX-License-Identifier: GPL-2.0

//! A platform whose files are in memory, can fail, and remember what a crash could leave of them.
//!
//! Each thread, and so each test, has its own files.

#![allow(dead_code)]

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::Range;

use vsas_model::hosted::Hosted;
use vsas_model::platform::file::{File, FileError, IfMissing};
use vsas_model::platform::Platform;

/// Storage replaces so many bytes whole, or not at all.
const SECTOR: usize = 512;

/// Each file by its name.
pub type Contents = BTreeMap<String, Vec<u8>>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Change {
    Create,
    /// Within one sector.
    Write {
        offset: usize,
        data: Vec<u8>,
    },
    SetSize(usize),
    Remove,
    Sync,
    /// As in Linux, the writes since the last sync can still be read, and are never tried again.
    FailedSync,
}

impl Change {
    fn apply(&self, name: &str, contents: &mut Contents) {
        match self {
            Self::Create => drop(contents.insert(name.into(), Vec::new())),
            Self::Write { offset, data } => {
                if let Some(file) = contents.get_mut(name) {
                    file.resize(file.len().max(offset + data.len()), 0);
                    file[*offset..][..data.len()].copy_from_slice(data);
                }
            }
            Self::SetSize(size) => {
                if let Some(file) = contents.get_mut(name) {
                    file.resize(*size, 0);
                }
            }
            Self::Remove => drop(contents.remove(name)),
            Self::Sync | Self::FailedSync => {}
        }
    }
}

/// A call that can be made to fail.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Call {
    Read(Range<usize>),
    /// For each sector, so that a write can fail half way.
    Write(Range<usize>),
    SetSize,
    Sync,
}

type Fault = Box<dyn FnMut(&str, &Call) -> Option<FileError>>;

#[derive(Default)]
struct Filesystem {
    contents: Contents,
    read_only: BTreeSet<String>,
    latecomers: Contents,
    history: History,
    fault: Option<Fault>,
    log: Vec<String>,
}

thread_local!(static FILESYSTEM: RefCell<Filesystem> = RefCell::default());

/// What was done to the files since [`reset`].
#[derive(Clone, Default)]
pub struct History {
    start: Contents,
    pub changes: Vec<(String, Change)>,
}

impl History {
    /// The storage after a crash that follows the first `count` changes. `survives` is asked about
    /// each change that was not synced by then, with its file and its place in the history.
    pub fn after_crash(
        &self,
        count: usize,
        mut survives: impl FnMut(&str, usize) -> bool,
    ) -> Contents {
        let changes = &self.changes[..count];
        let mut next_sync = BTreeMap::<&String, &Change>::new();
        let mut kept = vec![false; count];
        for (index, (name, change)) in changes.iter().enumerate().rev() {
            kept[index] = match (change, next_sync.get(name)) {
                (Change::Sync | Change::FailedSync, _) => {
                    next_sync.insert(name, change);
                    false
                }
                (Change::Write { .. }, Some(Change::FailedSync)) => false,
                (_, Some(_)) => true,
                (_, None) => survives(name, index),
            };
        }
        let mut contents = self.start.clone();
        for ((name, change), _) in changes.iter().zip(kept).filter(|(_, kept)| *kept) {
            change.apply(name, &mut contents);
        }
        contents
    }
}

/// Begins again with these files, all synced, and with no fault.
pub fn reset(contents: Contents) {
    let history = History {
        start: contents.clone(),
        changes: Vec::new(),
    };
    FILESYSTEM.set(Filesystem {
        contents,
        history,
        ..Filesystem::default()
    });
}

pub fn contents() -> Contents {
    FILESYSTEM.with_borrow(|it| it.contents.clone())
}

/// Changes the files behind their user's back, and outside the history.
pub fn edit(change: impl FnOnce(&mut Contents)) {
    FILESYSTEM.with_borrow_mut(|it| change(&mut it.contents));
}

pub fn history() -> History {
    FILESYSTEM.with_borrow(|it| it.history.clone())
}

/// How many changes the history has.
pub fn now() -> usize {
    FILESYSTEM.with_borrow(|it| it.history.changes.len())
}

pub fn make_read_only(name: &str) {
    FILESYSTEM.with_borrow_mut(|it| it.read_only.insert(name.into()));
}

/// Another program makes these files just before the model does.
pub fn make_at_the_last_moment(latecomers: Contents) {
    FILESYSTEM.with_borrow_mut(|it| it.latecomers = latecomers);
}

/// From now on, `fault` decides on each call, with its file's name.
pub fn fail(fault: impl FnMut(&str, &Call) -> Option<FileError> + 'static) {
    FILESYSTEM.with_borrow_mut(|it| it.fault = Some(Box::new(fault)));
}

pub fn stop_failing() {
    FILESYSTEM.with_borrow_mut(|it| it.fault = None);
}

/// The lines that the model has logged since the last call.
pub fn take_log() -> Vec<String> {
    FILESYSTEM.with_borrow_mut(|it| std::mem::take(&mut it.log))
}

pub struct MemoryFile(String);

impl MemoryFile {
    fn allow(&self, call: Call) -> Result<(), FileError> {
        FILESYSTEM.with_borrow_mut(|it| {
            let is_change = matches!(call, Call::Write(_) | Call::SetSize);
            assert!(!is_change || !it.read_only.contains(&self.0));
            let error = it.fault.as_mut().and_then(|fault| fault(&self.0, &call));
            error.map_or(Ok(()), Err)
        })
    }

    fn change(&self, change: Change) {
        FILESYSTEM.with_borrow_mut(|it| {
            change.apply(&self.0, &mut it.contents);
            it.history.changes.push((self.0.clone(), change));
        });
    }
}

impl File for MemoryFile {
    fn open(path: &[u8], if_missing: IfMissing) -> Result<Self, FileError> {
        let file = Self(String::from_utf8(path.to_vec()).unwrap());
        if if_missing == IfMissing::Create {
            FILESYSTEM
                .with_borrow_mut(|it| it.contents.extend(it.latecomers.remove_entry(&file.0)));
        }
        match FILESYSTEM.with_borrow(|it| it.contents.contains_key(&file.0)) {
            true => {}
            false if if_missing == IfMissing::Create => file.change(Change::Create),
            false => return Err(FileError::Missing),
        }
        Ok(file)
    }

    fn is_read_only(&self) -> bool {
        FILESYSTEM.with_borrow(|it| it.read_only.contains(&self.0))
    }

    fn is_block_device(&self) -> bool {
        self.0.starts_with("/dev/")
    }

    fn disk_sequence(&self) -> u64 {
        0
    }

    fn remove(self) -> Result<(), FileError> {
        self.change(Change::Remove);
        Ok(())
    }

    fn size(&self) -> Result<u64, FileError> {
        Ok(FILESYSTEM.with_borrow(|it| it.contents[&self.0].len() as u64))
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize, FileError> {
        let offset = offset as usize;
        self.allow(Call::Read(offset..offset + buffer.len()))?;
        buffer.fill(0);
        FILESYSTEM.with_borrow(|it| {
            let rest = it.contents[&self.0].get(offset..).unwrap_or_default();
            Ok(vsas_model::bytes::copy(buffer, 0, rest))
        })
    }

    fn write_at(&self, offset: u64, mut data: &[u8]) -> Result<(), FileError> {
        let mut offset = offset as usize;
        while !data.is_empty() {
            let (piece, rest) = data.split_at(data.len().min(SECTOR - offset % SECTOR));
            self.allow(Call::Write(offset..offset + piece.len()))?;
            self.change(Change::Write {
                offset,
                data: piece.to_vec(),
            });
            (offset, data) = (offset + piece.len(), rest);
        }
        Ok(())
    }

    fn set_size(&self, size: u64) -> Result<(), FileError> {
        self.allow(Call::SetSize)?;
        self.change(Change::SetSize(size as usize));
        Ok(())
    }

    fn punch_hole(&self, bytes: Range<u64>) -> Result<(), FileError> {
        let len = bytes.end.min(self.size()?).saturating_sub(bytes.start);
        self.write_at(bytes.start, &vec![0; len as usize])
    }

    fn next_data(&self, offset: u64) -> Result<Option<u64>, FileError> {
        Ok((offset < self.size()?).then_some(offset))
    }

    fn next_hole(&self, offset: u64) -> Result<u64, FileError> {
        Ok(offset.max(self.size()?))
    }

    fn sync(&self) -> Result<(), FileError> {
        let result = self.allow(Call::Sync);
        self.change(result.map_or(Change::FailedSync, |()| Change::Sync));
        result
    }
}

/// The checksums and scheduling of a test's own [`Platform`].
macro_rules! compute_as_hosted {
    () => {
        fn crc_t10dif(data: &[u8]) -> u16 {
            Hosted::crc_t10dif(data)
        }

        fn ip_checksum(data: &[u8]) -> u16 {
            Hosted::ip_checksum(data)
        }

        fn crc32(crc: u32, data: &[u8]) -> u32 {
            Hosted::crc32(crc, data)
        }

        fn crc32c(crc: u32, data: &[u8]) -> u32 {
            Hosted::crc32c(crc, data)
        }

        fn may_sleep() -> bool {
            true
        }

        fn relax() {}
    };
}
#[allow(unused_imports)]
pub(crate) use compute_as_hosted;

pub struct InMemory;

impl Platform for InMemory {
    type File = MemoryFile;
    type Lock<T> = <Hosted as Platform>::Lock<T>;
    type Map<V> = <Hosted as Platform>::Map<V>;
    type Page = <Hosted as Platform>::Page;
    type Shared<T: 'static> = <Hosted as Platform>::Shared<T>;
    type SpinLock<T> = <Hosted as Platform>::SpinLock<T>;
    type Vec<T> = Vec<T>;

    compute_as_hosted!();

    fn log(line: fmt::Arguments<'_>) {
        let line = line.to_string();
        FILESYSTEM.with_borrow_mut(|it| it.log.push(line));
    }
}

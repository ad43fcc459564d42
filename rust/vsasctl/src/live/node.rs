// SPDX-License-Identifier: GPL-2.0

//! Linux's side of a disk whose contents change under it: who uses it, and the page cache.

use std::ffi::OsString;
use std::fs::{self, File, OpenOptions};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rustix::fs::{fadvise, flock, Advice, FlockOperation};
use rustix::mount::{unmount, UnmountFlags};

use crate::live::system;

/// md and a lazy unmount let go of a disk a little after their command has ended.
const RELEASE_WAIT: Duration = Duration::from_secs(3);
const PROBE_WAIT: Duration = Duration::from_secs(30);
const POLL_INTERVAL: Duration = Duration::from_millis(5);

/// A disk, a partition, or a device of md or dm.
pub struct Node {
    name: String,
}

/// A disk that nothing has mounted, and that udev does not probe, until this is dropped.
pub struct Claim {
    disk: File,
    partitions: Vec<File>,
}

impl Claim {
    fn files(&self) -> impl Iterator<Item = &File> {
        self.partitions.iter().chain([&self.disk])
    }

    /// Leaves no dirty page that could land on the next state. One that fails is dropped.
    pub fn write_out(&self) {
        self.files().for_each(|file| _ = file.sync_data());
    }

    pub fn drop_page_cache(&self) -> Result<()> {
        let mut files = self.files();
        let dropped = files.try_for_each(|file| fadvise(file, 0, None, Advice::DontNeed));
        dropped.context("cannot drop the page cache")
    }
}

/// udev probes a disk under a shared lock, and leaves one alone that has an exclusive lock.
fn wait_for_probes(disk: &File) {
    let start = Instant::now();
    while flock(disk, FlockOperation::NonBlockingLockExclusive).is_err()
        && flock(disk, FlockOperation::NonBlockingLockShared).is_ok()
        && start.elapsed() < PROBE_WAIT
    {
        let _ = flock(disk, FlockOperation::Unlock);
        thread::sleep(POLL_INTERVAL);
    }
}

struct Mount {
    number: Vec<u8>,
    source: PathBuf,
    folder: PathBuf,
}

/// The kernel writes a space and a few other bytes as a backslash and three octal digits.
fn unescape(field: &[u8]) -> PathBuf {
    let mut pieces = field.split(|&byte| byte == b'\\');
    let mut bytes = pieces.next().unwrap_or_default().to_vec();
    for piece in pieces {
        let (digits, rest) = piece.split_at(piece.len().min(3));
        bytes.push(
            digits
                .iter()
                .fold(0, |byte, digit| (byte << 3) | (digit & 7)),
        );
        bytes.extend(rest);
    }
    OsString::from_vec(bytes).into()
}

/// Oldest first.
fn mounts() -> Vec<Mount> {
    let table = fs::read(system::path("proc/self/mountinfo")).unwrap_or_default();
    let parse = |line: &[u8]| {
        let fields: Vec<_> = line.split(|&byte| byte == b' ').collect();
        Some(Mount {
            number: fields.get(2)?.to_vec(),
            folder: unescape(fields.get(4)?),
            source: unescape(fields.iter().skip_while(|field| **field != b"-").nth(2)?),
        })
    };
    (table.split(|&byte| byte == b'\n').filter_map(parse)).collect()
}

impl Node {
    pub fn new(path: &Path) -> Self {
        let name = path.file_name().unwrap_or_default();
        Self {
            name: name.to_string_lossy().into_owned(),
        }
    }

    pub fn path(&self) -> PathBuf {
        system::path("dev").join(&self.name)
    }

    fn folder(&self) -> PathBuf {
        system::path("sys/class/block").join(&self.name)
    }

    fn listed_in(folder: &Path) -> impl Iterator<Item = Self> {
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        entries.map(|entry| Self::new(&entry.path()))
    }

    fn partitions(&self) -> impl Iterator<Item = Self> + '_ {
        Self::listed_in(&self.folder()).filter(|entry| entry.name.starts_with(&self.name))
    }

    fn holders(&self) -> impl Iterator<Item = Self> {
        Self::listed_in(&self.folder().join("holders"))
    }

    /// btrfs shows a number of its own, and so is known only by its source.
    fn is_source_of(&self, mount: &Mount) -> bool {
        let number = fs::read(self.folder().join("dev")).unwrap_or_default();
        mount.number == number.trim_ascii() || mount.source == self.path()
    }

    /// Such as "mounted on /mnt", if it or a partition has a user that this process can see.
    pub fn usage(&self) -> Option<String> {
        let mount = mounts().into_iter().find(|mount| self.is_source_of(mount));
        let held = |holder: Self| match holder.usage() {
            Some(usage) => format!("in use by {}, which is {usage}", holder.name),
            None => format!("in use by {}", holder.name),
        };
        (mount.map(|mount| format!("mounted on {:?}", mount.folder)))
            .or_else(|| self.holders().next().map(held))
            .or_else(|| self.partitions().find_map(|partition| partition.usage()))
    }

    /// Unmounts it and takes down what is stacked on it, as far as that goes without force.
    pub fn release(&self) {
        self.partitions().for_each(|partition| partition.release());
        for holder in self.holders() {
            holder.release();
            let md = holder.folder().join("md/array_state");
            if md.exists() {
                let _ = fs::write(md, "clear");
            } else if let Ok(name) = fs::read_to_string(holder.folder().join("dm/name")) {
                let arguments = ["remove", "--noudevsync", "--", name.trim_end()];
                let _ = Command::new("dmsetup").args(arguments).output();
            }
        }
        let mut mounts = mounts();
        while let Some(place) = mounts.iter().rposition(|mount| self.is_source_of(mount)) {
            let own = mounts.remove(place);
            // The path would lead to that other filesystem.
            let is_covered = (mounts[place..].iter()).any(|m| own.folder.starts_with(&m.folder));
            if !is_covered {
                let _ = unmount(&own.folder, UnmountFlags::NOFOLLOW);
            }
        }
    }

    /// `None` if it is in use.
    pub fn claim(&self) -> Result<Option<Claim>> {
        let (mut options, start) = (OpenOptions::new(), Instant::now());
        options.read(true).custom_flags(libc::O_EXCL);
        let mut disk = loop {
            match options.open(self.path()) {
                Err(error) if error.raw_os_error() == Some(libc::EBUSY) => {}
                opened => {
                    break opened.context(format!("cannot open {}", self.path().display()))?
                }
            }
            if self.usage().is_some() || start.elapsed() > RELEASE_WAIT {
                return Ok(None);
            }
            thread::sleep(POLL_INTERVAL);
        };
        // blkzone opens a disk for itself alone, so of a zoned one only the lock is kept.
        let model = fs::read(self.folder().join("queue/zoned"));
        if model.is_ok_and(|model| model.trim_ascii() != b"none") {
            disk = File::open(self.path())?;
        }
        wait_for_probes(&disk);
        let partitions = self.partitions().flat_map(|node| File::open(node.path()));
        Ok(Some(Claim {
            partitions: partitions.collect(),
            disk,
        }))
    }

    /// The name, start and size of each partition that Linux knows.
    pub fn partition_table(&self) -> Vec<[String; 3]> {
        let row = |node: Self| {
            let read = |file| fs::read_to_string(node.folder().join(file)).unwrap_or_default();
            [node.name.clone(), read("start"), read("size")]
        };
        let mut table: Vec<_> = self.partitions().map(row).collect();
        table.sort();
        table
    }

    pub fn reread_partitions(&self) {
        let mut blockdev = Command::new("blockdev");
        let _ = blockdev.arg("--rereadpt").arg(self.path()).output();
    }

    /// The error handler takes a disk offline when no reset brings it back.
    pub fn bring_online(&self) {
        let state = self.folder().join("device/state");
        if fs::read_to_string(&state).is_ok_and(|text| text.trim() == "offline") {
            let _ = fs::write(state, "running\n");
        }
    }

    /// The file that says how often `sd` sends a failed command again.
    pub fn retries_file(&self) -> Option<PathBuf> {
        let mut disks = fs::read_dir(self.folder().join("device/scsi_disk")).ok()?;
        Some(disks.next()?.ok()?.path().join("max_retries"))
    }

    /// The last close of a disk writes its dirty pages, and udev can put that off. This does the
    /// same. fsync would add a flush that the workload never asked for.
    pub fn write_out_without_flush(&self) {
        let paths = self.partitions().map(|partition| partition.path());
        let mut blockdev = Command::new("blockdev");
        let _ = (blockdev.arg("--flushbufs").args(paths).arg(self.path())).output();
    }
}

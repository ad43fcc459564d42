// SPDX-License-Identifier: GPL-2.0

//! What a device held before the first run, and how it gets back there.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::{bail, ensure, Context, Result};
use vsas_model::settings::DeviceType;

use crate::files;
use crate::live::changes::Changes;
use crate::live::device::Device;
use crate::live::node::Node;
use crate::live::recorder::Recorder;
use crate::live::{plug, system};

/// The mapped blocks of a medium, with their tuples, in a file that has no name.
struct BlockCopy {
    file: File,
    /// The LBA and the bytes of each piece, in the file's order.
    pieces: Vec<(u64, usize)>,
}

impl BlockCopy {
    fn of(recorder: &Recorder) -> Result<Self> {
        let (mut file, mut pieces) = (tempfile::tempfile()?, Vec::new());
        recorder.read_mapped(&(0..recorder.format.blocks), &mut |lba, records| {
            pieces.push((lba, records.len()));
            Ok(file.write_all(records)?)
        })?;
        Ok(Self { file, pieces })
    }

    fn put_on(&self, recorder: &Recorder) -> Result<()> {
        recorder.command("blank")?;
        let (mut offset, mut records) = (0, Vec::new());
        for &(lba, length) in &self.pieces {
            records.resize(length, 0);
            self.file.read_exact_at(&mut records, offset)?;
            recorder.write(lba, &records)?;
            offset += length as u64;
        }
        Ok(())
    }
}

enum Contents {
    Copied(BlockCopy),
    /// A medium in a file is never written. The runs go on top of an empty recording.
    UnderRecording,
    /// The user wants what the last run wrote.
    Abandoned,
}

struct Disk {
    recorder: Recorder,
    contents: Contents,
    partition_table: Vec<[String; 3]>,
}

impl Disk {
    fn take(device: Device, has_cache: bool) -> Result<Self> {
        let recorder = Recorder::open(device)?;
        let device = &recorder.device;
        let claim = recorder.claim("the media are put back after each run, but there is")?;
        ensure!(
            !recorder.is_active()?,
            "{device} has a recording; 'vsasctl crash {device} --discard' ends it"
        );
        ensure!(
            has_cache || !recorder.is_in_file,
            "the medium of {device} is a file, and only a write cache can keep the runs off it; \
             set write_cache_mb=16 while it is off"
        );
        claim.drop_page_cache()?;
        let contents = if recorder.is_in_file {
            recorder.command(Self::COVER_FILE)?;
            Contents::UnderRecording
        } else {
            let copy = BlockCopy::of(&recorder);
            Contents::Copied(copy.with_context(|| format!("cannot copy {device} to $TMPDIR"))?)
        };
        Ok(Self {
            partition_table: recorder.node.partition_table(),
            recorder,
            contents,
        })
    }

    const COVER_FILE: &str = "discard\nstart\nstop\nstate 0";

    fn recover(&mut self, restores: bool) -> Result<Option<String>> {
        let recorder = &self.recorder;
        recorder.node.bring_online();
        let (claim, released) = recorder.reclaim("cannot go on, since a run left")?;
        match &self.contents {
            Contents::Copied(copy) if restores => copy.put_on(recorder)?,
            // A loss of power ends a recording.
            Contents::UnderRecording if !recorder.is_active()? => {
                recorder.command(Self::COVER_FILE)?
            }
            Contents::UnderRecording if restores => recorder.command("state 0")?,
            _ => {}
        }
        claim.drop_page_cache()?;
        drop(claim);
        if restores && recorder.node.partition_table() != self.partition_table {
            recorder.node.reread_partitions();
        }
        Ok(released)
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        let recorder = &self.recorder;
        // A filesystem that stayed mounted would write into a file that it has never read.
        if matches!(self.contents, Contents::UnderRecording) {
            let claim = recorder.claim("the recording stays, since there is");
            if let Err(error) = claim.and_then(|_claim| recorder.command("discard")) {
                files::note(&format!("{error:#}"));
            }
        }
    }
}

/// Until it is dropped, `sd` passes each error on at once.
pub struct NoRetries {
    file: PathBuf,
    old: String,
}

impl Drop for NoRetries {
    fn drop(&mut self) {
        // The file goes with the disk's power.
        let _ = system::write(&self.file, &self.old);
    }
}

pub struct Baseline {
    device: Device,
    path: PathBuf,
    /// A tape has none.
    disk: Option<Disk>,
}

/// `st` rewinds a tape when its node without the "n" is closed.
fn rewind(node: &Path) -> Result<()> {
    let name = node.file_name().unwrap_or_default().to_string_lossy();
    let node = node.with_file_name(name.trim_start_matches('n'));
    let opened = File::open(&node).map(drop);
    opened.with_context(|| format!("cannot rewind {}", node.display()))
}

impl Baseline {
    pub fn can_be_of(device_type: DeviceType) -> bool {
        device_type != DeviceType::Enclosure
    }

    pub fn take(device: Device) -> Result<Self> {
        let settings = device.settings()?.device;
        ensure!(
            Self::can_be_of(settings.device_type),
            "{device} is an enclosure; name one of its drives"
        );
        let [Some(path), _] = device.nodes() else {
            bail!("{device} is off; run 'vsasctl power {device} on' first");
        };
        ensure!(
            !settings.zones.is_zoned(),
            "{device} is zoned, and its write pointers cannot be put back"
        );
        let mut disk = None;
        if settings.device_type.has_blocks() {
            disk = Some(Disk::take(device.clone(), settings.cache.size_mb > 0)?);
        } else {
            rewind(&path)?;
            files::note(&format!(
                "{device} is a tape: it is rewound for each run, and keeps what the runs write"
            ));
        }
        Ok(Self { device, path, disk })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// `None` if the device is no disk of `sd`.
    pub fn forbid_retries(&self) -> Result<Option<NoRetries>> {
        let Some(file) = Node::new(&self.path).retries_file() else {
            return Ok(None);
        };
        let old = system::read(&file)?;
        system::write(&file, "0")?;
        Ok(Some(NoRetries { file, old }))
    }

    /// Lets the pages that a command has left dirty meet its rules.
    pub fn write_out(&self) {
        if let Some(disk) = &self.disk {
            disk.recorder.node.write_out_without_flush();
        }
    }

    /// A device whose power a run has cut may come back under another node.
    fn plug(&mut self) -> Result<()> {
        if let Some(disk) = &self.disk {
            disk.recorder.node.release();
        }
        let mut changes = Changes::new()?;
        let node = plug::plug(&self.device, &mut changes)?;
        changes.keep();
        self.path = node.with_context(|| format!("{} has no node any more", self.device))?;
        Ok(())
    }

    /// Makes the device free and fit for use, with nothing of it in the page cache. With
    /// `restores` it also gets its blocks back. Returns what had it in use, if anything.
    pub fn recover(&mut self, restores: bool) -> Result<Option<String>> {
        match self.device.nodes() {
            [Some(path), _] if self.device.is_powered()? => self.path = path,
            _ => self.plug()?,
        }
        let Some(disk) = &mut self.disk else {
            return rewind(&self.path).map(|()| None);
        };
        disk.recorder.node = Node::new(&self.path);
        disk.recover(restores)
    }

    pub fn abandon(&mut self) {
        let Some(disk) = &mut self.disk else { return };
        disk.contents = Contents::Abandoned;
        if disk.recorder.is_in_file {
            let device = &self.device;
            files::note(&format!(
                "the file of {device} stays as it was; what the run wrote goes with the power, \
                 or with 'vsasctl crash {device} --discard'"
            ));
        }
    }
}

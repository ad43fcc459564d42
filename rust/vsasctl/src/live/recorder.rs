// SPDX-License-Identifier: GPL-2.0

//! One device's recording in the module, through its files in debugfs.

use std::fs::{self, File, OpenOptions};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::str::FromStr;

use anyhow::{bail, ensure, Context, Result};
use rustix::fs::{flock, seek, FlockOperation, SeekFrom};
use rustix::io::Errno;
use vsas_model::settings::{DeviceType, LinkState};
use vsas_model::unit::zbc::ZoneLayout;

use super::node::{Claim, Node};
use crate::crash::contents::Visit;
use crate::crash::history::{Format, Track};
use crate::crash::ranges::Blocks;
use crate::live::device::Device;
use crate::live::references::References;
use crate::live::system;

/// The module's limits for one command, and for the blocks of one call.
const COMMAND_BYTES: usize = 4096;
const TRANSFER_BYTES: usize = 256 << 10;

/// The lines of the `recording` file.
struct Status(String);

impl Status {
    fn text(&self, key: &str) -> &str {
        let mut lines = self.0.lines();
        let value = lines.find_map(|line| line.strip_prefix(key)?.strip_prefix(' '));
        value.unwrap_or_default()
    }

    fn number<N: FromStr>(&self, key: &str) -> Result<N> {
        (self.text(key).parse().ok()).with_context(|| format!("the module gives no {key}"))
    }

    /// The numbers of each line with this key.
    fn rows<'a, const N: usize>(
        &'a self,
        key: &'a str,
    ) -> impl Iterator<Item = Result<[u64; N]>> + 'a {
        let lines = self.0.lines();
        let rows = lines.filter_map(move |line| line.strip_prefix(key)?.strip_prefix(' '));
        rows.map(move |row| {
            let numbers: Option<Vec<_>> = row.split(' ').map(|it| it.parse().ok()).collect();
            let numbers = numbers.and_then(|numbers| numbers.try_into().ok());
            numbers.with_context(|| format!("the module gives {row:?} as {key}"))
        })
    }

    fn zones(&self) -> Result<Option<ZoneLayout>> {
        let layout = |numbers: Result<_>| {
            ZoneLayout::from_numbers(self.number("blocks")?, numbers?)
                .context("the module gives zones that no disk can have")
        };
        self.rows("zones").next().map(layout).transpose()
    }
}

pub struct Recorder {
    pub device: Device,
    pub node: Node,
    pub format: Format,
    pub is_in_file: bool,
    control: PathBuf,
    blocks: File,
    /// Keeps a second search off the device.
    _lock: File,
}

impl Recorder {
    /// Refuses a device whose crash states cannot be searched.
    pub fn for_crash(device: Device) -> Result<Self> {
        let settings = device.settings()?;
        ensure!(
            settings.device.device_type.has_blocks(),
            "{device} is {}; only a disk or an array can be recorded",
            match settings.device.device_type {
                DeviceType::Tape => "a tape",
                _ => "an enclosure",
            }
        );
        ensure!(
            settings.device.cache.size_mb > 0,
            "{device} has no write cache, so a power cut would lose nothing; add it with \
             write_cache_mb=16, or set that while it is off"
        );
        for path in References::read()?.paths(&device) {
            ensure!(
                path == device || !path.is_powered()?,
                "{path} is another path to {device}, and could change or cache a crash state; \
                 run 'vsasctl power {path} off', and name only {device}"
            );
        }
        ensure!(
            settings.device.port.link_state == LinkState::Up,
            "the cable of {device} is pulled; run 'vsasctl set {device} link=up' first"
        );
        Self::open(device)
    }

    /// `device` is a disk or an array.
    pub fn open(device: Device) -> Result<Self> {
        let [Some(node), _] = device.nodes() else {
            bail!("{device} is off; run 'vsasctl power {device} on' first");
        };
        let control = device.debug_file("recording")?;
        let status = Status(system::read(&control)?);
        let lock = File::open(&control)?;
        ensure!(
            flock(&lock, FlockOperation::NonBlockingLockExclusive).is_ok(),
            "another 'vsasctl crash', 'explore' or 'shrink' is using {device}"
        );
        let path = device.debug_file("blocks")?;
        let blocks = OpenOptions::new().read(true).write(true).open(&path);
        Ok(Self {
            format: Format {
                blocks: status.number("blocks")?,
                block_size: status.number("block_size")?,
                pi_type: status.number("pi_type")?,
                zones: status.zones()?,
            },
            is_in_file: device.settings()?.device.has_backing,
            blocks: blocks.with_context(|| format!("cannot open {}", path.display()))?,
            node: Node::new(&node),
            device,
            control,
            _lock: lock,
        })
    }

    pub fn describe_use(&self) -> String {
        let usage = self.node.usage().unwrap_or("in use".into());
        format!("{} ({}) {usage}", self.device, self.node.path().display())
    }

    /// `lead` goes before the name of a device that is in use.
    pub fn claim(&self, lead: &str) -> Result<Claim> {
        let Some(claim) = self.node.claim()? else {
            bail!("{lead} {}", self.describe_use());
        };
        claim.write_out();
        Ok(claim)
    }

    /// Like [`Self::claim`], but it first unmounts and stops what uses the device, and says what.
    pub fn reclaim(&self, lead: &str) -> Result<(Claim, Option<String>)> {
        if let Some(claim) = self.node.claim()? {
            claim.write_out();
            return Ok((claim, None));
        }
        let usage = self.describe_use();
        self.node.release();
        Ok((self.claim(lead)?, Some(usage)))
    }

    fn status(&self) -> Result<Status> {
        system::read(&self.control).map(Status)
    }

    /// Whether the module holds a recording, or the reason why one failed.
    pub fn is_active(&self) -> Result<bool> {
        Ok(self.status()?.text("status") != "off")
    }

    /// What lies below the write pointers of the state that is shown.
    pub fn written_zones(&self) -> Result<Vec<Blocks>> {
        let status = self.status()?;
        let rows = status.rows("pointer");
        rows.map(|row| row.map(|[lba, count]| lba..lba + count))
            .collect()
    }

    pub fn command(&self, command: &str) -> Result<()> {
        system::write(&self.control, command)
    }

    pub fn start(&self, limit_mb: u32) -> Result<()> {
        self.command(&format!("start limit_mb={limit_mb}"))
    }

    pub fn stop(&self) -> Result<Track> {
        let (device, stopped) = (&self.device, self.command("stop"));
        let status = self.status()?;
        match status.text("status") {
            "failed" => bail!(
                "the recording of {device} failed: {} (--limit-mb is {})",
                status.text("reason"),
                status.number::<u64>("limit_bytes")? >> 20
            ),
            "off" => bail!("the recording of {device} is gone; did it lose its power?"),
            _ => stopped?,
        }
        let events = device.debug_file("events")?;
        Ok(Track {
            name: device.to_string(),
            format: self.format,
            listing: fs::read(&events).context(format!("cannot read {}", events.display()))?,
        })
    }

    /// Puts the first `writes` on the device, without the blocks that `lost` gives by index.
    pub fn put<'a>(
        &self,
        writes: usize,
        lost: impl IntoIterator<Item = (usize, &'a Blocks)>,
    ) -> Result<()> {
        let mut command = format!("state {writes}");
        for (index, blocks) in lost {
            let word = format!(" {index}:{}+{}", blocks.start, blocks.end - blocks.start);
            if command.len() + word.len() >= COMMAND_BYTES {
                self.command(&command)?;
                command = "lose".into();
            }
            command += &word;
        }
        self.command(&command)
    }

    pub fn read(&self, blocks: &Blocks, visit: Visit) -> Result<()> {
        let size = self.format.record_size();
        let (most, mut records) = (TRANSFER_BYTES / size, Vec::new());
        for lba in blocks.clone().step_by(most) {
            records.resize((most as u64).min(blocks.end - lba) as usize * size, 0);
            let read = self.blocks.read_exact_at(&mut records, lba * size as u64);
            read.with_context(|| format!("cannot read LBA {lba} of {}", self.device))?;
            visit(lba, &records)?;
        }
        Ok(())
    }

    /// Skips what is unmapped.
    pub fn read_mapped(&self, blocks: &Blocks, visit: Visit) -> Result<()> {
        let (size, mut lba) = (self.format.record_size() as u64, blocks.start);
        while lba < blocks.end {
            let start = match seek(&self.blocks, SeekFrom::Data(lba * size)) {
                Ok(offset) if offset / size < blocks.end => offset / size,
                Ok(_) | Err(Errno::NXIO) => break,
                Err(error) => bail!("cannot find the data of {}: {error}", self.device),
            };
            let end = seek(&self.blocks, SeekFrom::Hole(start * size))?.div_ceil(size);
            lba = end.clamp(start + 1, blocks.end);
            self.read(&(start..lba), visit)?;
        }
        Ok(())
    }

    pub fn write(&self, lba: u64, records: &[u8]) -> Result<()> {
        let offset = lba * self.format.record_size() as u64;
        let written = self.blocks.write_all_at(records, offset);
        written.with_context(|| format!("cannot write LBA {lba} of {}", self.device))
    }
}

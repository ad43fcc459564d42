// SPDX-License-Identifier: GPL-2.0

//! Tells Linux the write pointers of a state.
//!
//! The block layer keeps its own copy of each pointer, to emulate zone append and to answer a
//! mount, and it asks the drive again only when a disk is added. But it follows its own commands.
//! So the zones are reset, and brought to their pointers through the block layer, on a state that
//! is then dropped.

use std::fs::OpenOptions;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::process::Command;

use anyhow::{ensure, Context, Result};
use vsas_model::unit::zbc::ZoneLayout;

use super::recorder::Recorder;
use crate::crash::ranges::{self, Blocks};
use crate::report::printable;

const SECTOR_SIZE: u64 = 512;
/// Enough for any direct write.
const ALIGNMENT: usize = 4096;

impl Recorder {
    fn blkzone(&self, action: &str, options: &[String]) -> Result<()> {
        let mut command = Command::new("blkzone");
        let command = command.arg(action).args(options).arg(self.node.path());
        let output = command.output().context("cannot run blkzone")?;
        let reason = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "{}", printable(reason.trim()));
        Ok(())
    }

    /// Writes the last physical block of each of `zones`. Linux takes the first write to a zone on
    /// trust, wherever it begins.
    fn write_last_blocks(&self, layout: ZoneLayout, zones: &[Blocks]) -> Result<()> {
        let mut options = OpenOptions::new();
        options.write(true).custom_flags(libc::O_DIRECT);
        let disk = options.open(self.node.path())?;
        let block_size = u64::from(self.format.block_size);
        let length = (layout.granularity() * block_size) as usize;
        let room = vec![0; length + ALIGNMENT];
        let zeros = &room[room.as_ptr().align_offset(ALIGNMENT)..][..length];
        for written in zones {
            let count = layout.round_down(written.end - written.start);
            if let Some(before) = count.checked_sub(layout.granularity()) {
                self.command(&format!("pointer {} {before}", written.start))?;
                disk.write_all_at(zeros, (written.start + before) * block_size)?;
            }
        }
        Ok(())
    }

    fn repeat_pointers(&self, layout: ZoneLayout) -> Result<()> {
        let is_full = |written: &Blocks| {
            (layout.zone_starting_at(written.start)).is_some_and(|zone| zone.blocks == *written)
        };
        let (full, others): (Vec<_>, Vec<_>) = self.written_zones()?.into_iter().partition(is_full);
        self.blkzone("reset", &[])?;
        let with_gaps = full.iter().map(|it| it.start..it.start + layout.size());
        for run in ranges::union(with_gaps) {
            let sector = run.start * u64::from(self.format.block_size) / SECTOR_SIZE;
            let count = (run.end - run.start) / layout.size();
            let options = [format!("--offset={sector}"), format!("--count={count}")];
            self.blkzone("finish", &options)?;
        }
        self.write_last_blocks(layout, &others)
    }

    /// Like [`Self::put`], for a state that Linux is going to use.
    pub fn present(&self, writes: usize, lost: &[(usize, &Blocks)]) -> Result<()> {
        self.put(writes, lost.iter().copied())?;
        let Some(layout) = self.format.zones else {
            return Ok(());
        };
        let repeated = self.repeat_pointers(layout);
        self.put(writes, lost.iter().copied())?;
        repeated.with_context(|| format!("cannot tell Linux the zones of {}", self.device))
    }

    /// Ends a recording whose states Linux may have seen.
    pub fn leave_states(&self) -> Result<()> {
        self.command("discard")?;
        if self.format.zones.is_none() || !self.device.is_powered()? {
            return Ok(());
        }
        // The one state of an empty recording is the medium.
        let presented = (self.command("start\nstop")).and_then(|()| self.present(0, &[]));
        self.command("discard").and(presented)
    }
}

// SPDX-License-Identifier: GPL-2.0

//! One device's part of a state, as a raw and sparse image.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{ensure, Context, Result};

use super::contents::{is_zero, Source};
use super::history::Format;
use super::ranges::{self, Blocks};
use super::space::{Space, State};
use crate::files;

/// The path may be that of a medium, so nothing that holds data is replaced.
pub fn check_destination(path: &Path) -> Result<()> {
    let is_free = fs::metadata(path).map_or(true, |old| old.is_file() && old.len() == 0);
    ensure!(
        is_free && !files::is_standard_stream(path),
        "--export makes a new file, and does not write over {}",
        path.display()
    );
    Ok(())
}

/// Writes the data of those of the records that are in `set`. Zeros stay holes.
fn put(file: &File, format: Format, set: &[Blocks], lba: u64, records: &[u8]) -> Result<()> {
    let size = format.block_size as usize;
    let blocks: Vec<_> = (records.chunks_exact(format.record_size()))
        .map(|record| &record[..size])
        .collect();
    let filled = (lba..).zip(&blocks).filter(|(_, block)| !is_zero(block));
    let filled = ranges::union(filled.map(|(lba, _)| lba..lba + 1));
    for run in ranges::intersection(&filled, set) {
        let data = blocks[(run.start - lba) as usize..(run.end - lba) as usize].concat();
        file.write_all_at(&data, run.start * size as u64)?;
    }
    Ok(())
}

pub fn export(
    path: &Path,
    space: &Space,
    state: &State,
    track: usize,
    source: &dyn Source,
) -> Result<()> {
    let format = space.history.tracks[track].format;
    let written = files::replace(path, |file| {
        file.set_len(format.blocks * u64::from(format.block_size))?;
        for (origin, set) in space.origins(state, track) {
            let visit = &mut |lba, records: &[u8]| put(file, format, &set, lba, records);
            match origin.map(|write| &space.history.writes[write]) {
                None => source.baseline(track, &set, visit)?,
                Some(write) if write.is_unmap => {}
                Some(write) => source.written(write, visit)?,
            }
        }
        Ok(())
    });
    written.with_context(|| format!("cannot export the state to {}", path.display()))
}

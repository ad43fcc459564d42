// SPDX-License-Identifier: GPL-2.0

//! Changes to configfs that are made together, or not at all.

use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{ensure, Result};

use super::device;
use super::system::{self, Interrupts};

const POLL_INTERVAL: Duration = Duration::from_millis(10);

enum Undo {
    Remove(PathBuf),
    Write(PathBuf, String),
}

/// Changes to configfs, which are undone unless they are kept.
pub struct Changes {
    undo: Vec<Undo>,
    interrupts: Interrupts,
}

impl Changes {
    pub fn new() -> Result<Self> {
        Ok(Self {
            undo: Vec::new(),
            interrupts: Interrupts::catch(&[libc::SIGINT, libc::SIGTERM, libc::SIGHUP])?,
        })
    }

    pub fn make(&mut self, folder: &Path) -> Result<()> {
        system::make(folder)?;
        self.undo.push(Undo::Remove(folder.into()));
        Ok(())
    }

    pub fn write(&mut self, file: PathBuf, value: &str) -> Result<()> {
        let old = system::read(&file)?;
        // A write of no bytes never reaches configfs.
        system::write(&file, if value.is_empty() { "\n" } else { value })?;
        if old.trim() != value {
            self.undo.push(Undo::Write(file, old));
        }
        Ok(())
    }

    /// For a file that another write is about to change.
    pub fn remember(&mut self, file: PathBuf) -> Result<()> {
        let old = system::read(&file)?;
        self.undo.push(Undo::Write(file, old));
        Ok(())
    }

    pub fn power(&mut self, folder: &Path, on: bool) -> Result<()> {
        if device::is_powered(folder)? == on {
            return Ok(());
        }
        self.write(folder.join("power"), if on { "1" } else { "0" })
    }

    /// Returns whether `is_done` came true in time.
    pub fn wait(&self, limit: Duration, is_done: impl Fn() -> bool) -> Result<bool> {
        let start = Instant::now();
        loop {
            ensure!(!self.interrupts.arrived(), "interrupted");
            let done = is_done();
            if done || start.elapsed() > limit {
                return Ok(done);
            }
            thread::sleep(POLL_INTERVAL);
        }
    }

    pub fn keep(mut self) {
        self.undo.clear();
    }
}

impl Drop for Changes {
    fn drop(&mut self) {
        for step in self.undo.drain(..).rev() {
            let undone = match step {
                Undo::Remove(folder) => system::remove(&folder),
                Undo::Write(file, old) => system::write(&file, &old),
            };
            if let Err(error) = undone {
                eprintln!("vsasctl: while undoing: {error:#}");
            }
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The recording of a device's last search, kept if that failed, so that `--replay ID` needs no file.

use std::ffi::OsStr;
use std::fs::{self, DirBuilder};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::crash::contents::Source;
use crate::crash::history::History;
use crate::crash::saved::{self, Saved};
use crate::files;
use crate::live::device::Device;
use crate::live::system;

const FOLDER: &str = "var/cache/vsasctl";
/// Nobody has asked for this file, so it must not fill their disk.
const MOST_MIB: u64 = 512;

pub struct Kept {
    folder: PathBuf,
}

impl Kept {
    pub fn of(device: &Device) -> Self {
        let folder = system::path(FOLDER).join(device.to_string());
        Self { folder }
    }

    fn make(&self, name: &str) -> Result<PathBuf> {
        // It holds a disk's contents, which only root may read.
        let made = (DirBuilder::new().recursive(true).mode(0o700)).create(&self.folder);
        made.with_context(|| format!("cannot make {}", self.folder.display()))?;
        Ok(self.folder.join(name))
    }

    pub fn remove(&self) {
        let _ = fs::remove_dir_all(&self.folder);
        // The host's folder, if it is empty now.
        let _ = self.folder.parent().map(fs::remove_dir);
    }

    pub fn save(&self, workload: &OsStr, history: &History, source: &dyn Source) -> Result<()> {
        self.remove();
        files::write(&self.make("workload")?, workload.as_bytes())?;
        saved::save(&self.make("recording")?, history, source, Some(MOST_MIB))
    }

    /// `None` if there is none, or if it is not of this `workload`.
    pub fn open(&self, workload: Option<&OsStr>) -> Result<Option<Saved>> {
        let path = self.folder.join("recording");
        let own = fs::read(self.folder.join("workload")).unwrap_or_default();
        let fits = path.exists() && workload.is_none_or(|other| other.as_bytes() == own);
        fits.then(|| Saved::open(&path)).transpose()
    }

    /// Where the marks of a replayed state go.
    pub fn marks_file(&self) -> Result<PathBuf> {
        self.make("marks")
    }
}

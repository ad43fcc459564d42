// SPDX-License-Identifier: GPL-2.0

//! The machine: the kernel's files, its log, its modules, udev and signals.

use std::env;
use std::fs::{self, File, OpenOptions};
use std::io::{self, BufRead, BufReader, ErrorKind, Seek, SeekFrom, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::Arc;

use anyhow::{anyhow, bail, ensure, Context, Result};

/// Names a folder that stands in for `/`. With it set, nothing is loaded and udev is left alone.
const ROOT_VARIABLE: &str = "VSASCTL_ROOT";
const SETTLE_SECONDS: &str = "--timeout=30";

pub fn path(relative: &str) -> PathBuf {
    PathBuf::from(env::var_os(ROOT_VARIABLE).unwrap_or("/".into())).join(relative)
}

fn is_real() -> bool {
    env::var_os(ROOT_VARIABLE).is_none()
}

fn is_loaded(module: &str) -> bool {
    path("sys/module").join(module).exists()
}

/// The module's folder in a file system of the kernel.
fn folder(kind: &str, mount: &str) -> Result<PathBuf> {
    let folder = path(mount).join("vsas");
    match fs::metadata(&folder) {
        Ok(_) => Ok(folder),
        Err(error) if error.kind() != ErrorKind::NotFound => {
            Err(cause(&error).context(format!("cannot open {}", folder.display())))
        }
        Err(_) if is_loaded("vsas") => {
            bail!("{kind} is not mounted; run: mount -t {kind} none /{mount}")
        }
        Err(_) => bail!("the vsas module is not loaded; 'vsasctl add NAME' loads it"),
    }
}

pub fn configfs() -> Result<PathBuf> {
    folder("configfs", "sys/kernel/config")
}

pub fn debugfs() -> Result<PathBuf> {
    folder("debugfs", "sys/kernel/debug")
}

fn cause(error: &io::Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::PermissionDenied => anyhow!("{error}; this needs root"),
        _ => anyhow!("{error}"),
    }
}

/// The kernel's log from now on, if this user may read it.
fn follow_log() -> Option<File> {
    let mut options = OpenOptions::new();
    options.read(true).custom_flags(libc::O_NONBLOCK);
    let mut log = options.open(path("dev/kmsg")).ok()?;
    log.seek(SeekFrom::End(0)).ok()?;
    Some(log)
}

/// The log writes a backslash, and each byte of a letter beyond ASCII, as `\xNN`.
fn unescaped(line: &str) -> String {
    let mut parts = line.split("\\x");
    let mut bytes = Vec::from(parts.next().unwrap_or_default());
    for part in parts {
        let byte = part.get(..2).and_then(|it| u8::from_str_radix(it, 16).ok());
        match byte.filter(|byte| !byte.is_ascii_control()) {
            Some(byte) => bytes.extend([&[byte], &part.as_bytes()[2..]].concat()),
            None => bytes.extend(format!("\\x{part}").bytes()),
        }
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

/// Runs a change. The module gives the reason for a refusal in the log, so that is passed on.
fn change(path: &Path, verb: &str, act: impl FnOnce() -> io::Result<()>) -> Result<()> {
    let log = follow_log();
    let Err(error) = act() else { return Ok(()) };
    let lines = log
        .into_iter()
        .flat_map(|log| BufReader::new(log).lines().map_while(Result::ok));
    let reason = lines
        .filter_map(|line| Some(unescaped(line.split_once(";vsas: ")?.1)))
        .last();
    let cause = reason.map_or_else(|| cause(&error), anyhow::Error::msg);
    Err(cause.context(format!("cannot {verb} {}", path.display())))
}

pub fn make(folder: &Path) -> Result<()> {
    change(folder, "make", || fs::create_dir(folder))
}

pub fn remove(folder: &Path) -> Result<()> {
    change(folder, "remove", || fs::remove_dir(folder))
}

pub fn write(file: &Path, text: &str) -> Result<()> {
    change(file, "write", || {
        let mut file = OpenOptions::new().write(true).truncate(true).open(file)?;
        file.write_all(text.as_bytes())
    })
}

pub fn read(file: &Path) -> Result<String> {
    fs::read_to_string(file)
        .map_err(|error| cause(&error).context(format!("cannot read {}", file.display())))
}

/// The names of the folders in `folder`, with disk2 before disk10.
pub fn children(folder: &Path) -> Result<Vec<String>> {
    let entries = fs::read_dir(folder);
    let entries = entries.with_context(|| format!("cannot list {}", folder.display()))?;
    let mut names: Vec<String> = entries
        .flatten()
        .filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()))
        .map(|entry| entry.file_name().to_string_lossy().into_owned())
        .collect();
    names.sort_by_cached_key(|name| {
        let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
        (stem.to_owned(), name.len(), name.clone())
    });
    Ok(names)
}

pub fn load(module: &str, parameters: &[&str]) -> Result<()> {
    if !is_real() || is_loaded(module) {
        return Ok(());
    }
    let run = |program| Command::new(program).arg(module).args(parameters).output();
    // Only root has /sbin on its path, and others deserve modprobe's own complaint.
    let output = run("modprobe").or_else(|_| run("/sbin/modprobe"));
    let output = output.context("cannot run modprobe")?;
    ensure!(
        output.status.success(),
        "cannot load the {module} module: {}",
        String::from_utf8_lossy(&output.stderr).trim()
    );
    Ok(())
}

pub fn has_udev() -> bool {
    is_real() && path("run/udev/control").exists()
}

/// Waits for udev's probes, which would use up faults and fill the trace.
pub fn settle() {
    if has_udev() {
        // A busy or broken udev is no reason to fail.
        let _ = Command::new("udevadm")
            .args(["settle", SETTLE_SECONDS])
            .output();
    }
}

/// Signals that were caught, so that the program can clean up before it ends.
pub struct Interrupts(Arc<AtomicBool>);

impl Interrupts {
    pub fn catch(signals: &[libc::c_int]) -> Result<Self> {
        let flag = Arc::default();
        for &signal in signals {
            signal_hook::flag::register(signal, Arc::clone(&flag))?;
        }
        Ok(Self(flag))
    }

    pub fn arrived(&self) -> bool {
        self.0.load(Relaxed)
    }
}

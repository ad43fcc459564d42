// SPDX-License-Identifier: GPL-2.0

//! Runs the command of `trace`, so that a signal ends that command and not the trace.
//!
//! The command shares this process's group and terminal, so Ctrl-C reaches it by itself.

use std::ffi::OsString;
use std::fs;
use std::io;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitCode};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::Arc;

use anyhow::{Context, Result};
use libc::{SIGCHLD, SIGHUP, SIGINT, SIGTERM};
use rustix::process::{kill_process, Pid, Signal};
use signal_hook::iterator::Signals;

use crate::trials::command::SIGNALLED;

/// The signals that are passed on to the command.
const ENDINGS: [i32; 2] = [SIGTERM, SIGHUP];

/// Holds back the signals that would end this process.
pub struct HeldSignals {
    signals: Signals,
    is_released: Arc<AtomicBool>,
    /// Whether one of [`ENDINGS`] has come.
    must_end: bool,
}

/// As under `nohup`. Catching such a signal would let it reach the command.
fn is_ignored(signal: i32) -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    mask.is_some_and(|mask| (mask >> (signal - 1)) & 1 != 0)
}

/// Each process with its parent.
fn processes() -> Vec<(u32, u32)> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    let pairs = entries.filter_map(|entry| {
        let id = entry.file_name().to_str()?.parse().ok()?;
        let stat = fs::read(entry.path().join("stat")).ok()?;
        // The name before the state and the parent can hold anything.
        let stat = String::from_utf8_lossy(&stat);
        let parent = stat.rsplit_once(')')?.1.split_whitespace().nth(1)?;
        Some((id, parent.parse().ok()?))
    });
    pairs.collect()
}

/// Like Ctrl-C, it also reaches what a shell has started.
fn signal_with_descendants(root: u32, signal: Signal) {
    let (mut others, mut family) = (processes(), vec![root]);
    while let Some(id) = family.pop() {
        others.retain(|&(child, parent)| {
            family.extend((parent == id).then_some(child));
            parent != id
        });
        if let Some(id) = Pid::from_raw(id as i32) {
            // It may have ended meanwhile.
            let _ = kill_process(id, signal);
        }
    }
}

impl HeldSignals {
    pub fn new() -> Result<Self> {
        let signals = Signals::new([SIGINT, SIGCHLD])?;
        let is_released = Arc::<AtomicBool>::default();
        for signal in ENDINGS.into_iter().filter(|&signal| !is_ignored(signal)) {
            signal_hook::flag::register_conditional_default(signal, Arc::clone(&is_released))?;
            signals.add_signal(signal)?;
        }
        Ok(Self {
            signals,
            is_released,
            must_end: false,
        })
    }

    /// Returns the command's status as a shell would.
    pub fn run(
        &mut self,
        program: &OsString,
        words: &[OsString],
        may_print: bool,
    ) -> Result<ExitCode> {
        let exit_code = |code: i32| ExitCode::from(code as u8);
        if let Some(signal) = self.signals.pending().find(|&signal| signal != SIGCHLD) {
            self.must_end = true;
            return Ok(exit_code(SIGNALLED + signal));
        }
        let mut command = Command::new(program);
        if !may_print {
            command.stdout(io::stderr());
        }
        let child = command.args(words).spawn();
        let mut child = child.with_context(|| format!("cannot run {program:?}"))?;
        let status = loop {
            if let Some(status) = child.try_wait()? {
                break status;
            }
            let passed_on = self
                .signals
                .wait()
                .filter(|signal| ENDINGS.contains(signal));
            for signal in passed_on.filter_map(Signal::from_named_raw) {
                self.must_end = true;
                signal_with_descendants(child.id(), signal);
            }
        };
        let code = status
            .code()
            .or(status.signal().map(|signal| SIGNALLED + signal));
        Ok(code.map_or(ExitCode::FAILURE, exit_code))
    }

    /// From now on SIGTERM and SIGHUP end this process again. Returns whether none has come.
    pub fn release(mut self) -> bool {
        self.is_released.store(true, Relaxed);
        !self.must_end
            && !self
                .signals
                .pending()
                .any(|signal| ENDINGS.contains(&signal))
    }
}

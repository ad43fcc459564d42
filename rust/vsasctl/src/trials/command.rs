// SPDX-License-Identifier: GPL-2.0

//! Runs a user's shell command in a process group of its own, and leaves nothing of that group.

use std::collections::VecDeque;
use std::error::Error;
use std::ffi::OsStr;
use std::fmt;
use std::fs;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{ensure, Context, Result};
use rustix::event::{poll, PollFd, PollFlags, Timespec};
use rustix::fs::{fcntl_setfl, OFlags};
use rustix::io::{read, Errno};
use rustix::pipe::{pipe_with, PipeFlags};
use rustix::process::{self, Pid, Signal, WaitOptions};

const SHELL: &str = "/bin/sh";
/// What a shell adds to the number of the signal that ended a command.
pub const SIGNALLED: i32 = 128;
/// How long a group has to clean up after SIGTERM, and to go after SIGKILL.
const ENDINGS: [(Signal, Duration); 2] = [
    (Signal::TERM, Duration::from_secs(3)),
    (Signal::KILL, Duration::from_secs(120)),
];
/// A process whose parent is outside the group ends without a signal to this one.
const LONGEST_SLEEP: Duration = Duration::from_millis(200);
/// Of a command's output, this many bytes are kept at each end.
const KEPT_BYTES: usize = 8192;
const PIPE_BYTES: usize = 65536;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Exited(i32),
    Killed(i32),
    TimedOut(Duration),
}

impl Ending {
    /// As a shell would give it.
    pub fn status(self) -> Option<i32> {
        match self {
            Self::Exited(status) => Some(status),
            Self::Killed(signal) => Some(SIGNALLED + signal),
            Self::TimedOut(_) => None,
        }
    }
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exited(status) => write!(f, "exited with status {status}"),
            Self::Killed(signal) => write!(f, "was killed by signal {signal}"),
            Self::TimedOut(limit) => write!(f, "timed out after {} s", limit.as_secs_f64()),
        }
    }
}

#[derive(Debug)]
pub struct Outcome {
    pub ending: Ending,
    /// Standard output and standard error together, if they were captured.
    pub output: String,
    pub time: Duration,
}

impl Outcome {
    pub fn has_passed(&self) -> bool {
        self.ending == Ending::Exited(0)
    }

    pub fn has_timed_out(&self) -> bool {
        matches!(self.ending, Ending::TimedOut(_))
    }
}

/// The error of anything that a signal has cut short.
#[derive(Debug)]
pub struct Interrupted(i32);

impl Interrupted {
    pub fn exit_status(&self) -> u8 {
        (SIGNALLED + self.0) as u8
    }
}

impl fmt::Display for Interrupted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "interrupted by signal {}", self.0)
    }
}

impl Error for Interrupted {}

#[derive(Clone, Copy)]
pub enum Output {
    Captured,
    /// Goes to standard error, since standard output may carry data.
    Shown,
}

/// The two ends of a command's output.
#[derive(Default)]
struct Capture {
    pipe: Option<OwnedFd>,
    head: Vec<u8>,
    tail: VecDeque<u8>,
    dropped: usize,
}

impl Capture {
    /// Takes all that the pipe holds, and no more: the command may never stop writing.
    fn drain(&mut self) {
        let mut buffer = [0; PIPE_BYTES];
        let bytes = match self.pipe.as_ref().map(|pipe| read(pipe, &mut buffer)) {
            None | Some(Err(Errno::AGAIN | Errno::INTR)) => return,
            Some(Ok(0) | Err(_)) => return self.pipe = None,
            Some(Ok(length)) => &buffer[..length],
        };
        let (head, tail) = bytes.split_at(bytes.len().min(KEPT_BYTES - self.head.len()));
        self.head.extend(head);
        self.tail.extend(tail);
        let excess = self.tail.len().saturating_sub(KEPT_BYTES);
        self.tail.drain(..excess);
        self.dropped += excess;
    }

    fn into_text(mut self) -> String {
        self.drain();
        if self.dropped > 0 {
            let gap = format!("\n[{} bytes left out]\n", self.dropped);
            self.head.extend(gap.bytes());
        }
        self.head.extend(self.tail);
        String::from_utf8_lossy(&self.head).into_owned()
    }
}

struct Group {
    leader: Pid,
    ending: Option<Ending>,
}

impl Group {
    /// Collects those that have ended. While one is left, no other group can get this one's ID.
    fn has_members(&mut self) -> Result<bool> {
        loop {
            match process::waitpgid(self.leader, WaitOptions::NOHANG) {
                Ok(Some((pid, status))) if pid == self.leader => {
                    let killed = status.terminating_signal().map(Ending::Killed);
                    self.ending = status.exit_status().map(Ending::Exited).or(killed);
                }
                Ok(Some(_)) => {}
                Ok(None) => return Ok(true),
                Err(Errno::CHILD) => return Ok(false),
                Err(error) => return Err(error).context("cannot wait for the command"),
            }
        }
    }
}

fn is_ignored(signal: i32) -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    mask.is_some_and(|mask| (mask >> (signal - 1)) & 1 == 1)
}

/// From its making on, Ctrl-C, SIGTERM and SIGHUP do not end this program, but give it an error.
pub struct Runner {
    signal: Arc<AtomicUsize>,
    /// Gets a byte for each of those signals, and for each child that ends.
    wakeups: OwnedFd,
}

impl Runner {
    pub fn new() -> Result<Self> {
        let (wakeups, writer) = pipe_with(PipeFlags::CLOEXEC | PipeFlags::NONBLOCK)?;
        let signal = Arc::default();
        for number in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP] {
            // That is what nohup asks for.
            if number == libc::SIGHUP && is_ignored(number) {
                continue;
            }
            signal_hook::flag::register_usize(number, Arc::clone(&signal), number as usize)?;
            signal_hook::low_level::pipe::register(number, writer.try_clone()?)?;
        }
        signal_hook::low_level::pipe::register(libc::SIGCHLD, writer)?;
        // What a command leaves behind becomes a child of this process, which can wait for it.
        process::set_child_subreaper(Some(process::getpid()))?;
        Ok(Self { signal, wakeups })
    }

    pub fn check_interrupts(&self) -> Result<()> {
        match self.signal.load(Relaxed) {
            0 => Ok(()),
            signal => Err(Interrupted(signal as i32).into()),
        }
    }

    /// Returns when something may have happened.
    fn sleep(&self, most: Duration, capture: &mut Capture) -> Result<()> {
        let sources = [Some(&self.wakeups), capture.pipe.as_ref()].into_iter();
        let mut sources: Vec<_> = (sources.flatten())
            .map(|source| PollFd::new(source, PollFlags::IN))
            .collect();
        let timeout = Timespec::try_from(most.min(LONGEST_SLEEP))?;
        if let Err(error) = poll(&mut sources, Some(&timeout)) {
            ensure!(error == Errno::INTR, "cannot wait: {error}");
        }
        let _ = read(&self.wakeups, &mut [0; 64]);
        capture.drain();
        Ok(())
    }

    fn end(&self, group: &mut Group, capture: &mut Capture) -> Result<()> {
        for (signal, limit) in ENDINGS {
            if !group.has_members()? {
                return Ok(());
            }
            let _ = process::kill_process_group(group.leader, signal);
            let start = Instant::now();
            while start.elapsed() < limit && group.has_members()? {
                self.sleep(limit, capture)?;
            }
        }
        ensure!(
            !group.has_members()?,
            "the process group {} outlives SIGKILL; it is stuck in the kernel",
            group.leader.as_raw_nonzero()
        );
        Ok(())
    }

    pub fn run(
        &self,
        script: &OsStr,
        variables: &[(&str, &OsStr)],
        output: Output,
        limit: Option<Duration>,
    ) -> Result<Outcome> {
        self.run_with_rescue(script, variables, output, limit, || {})
    }

    /// If the command has to be cut short, `rescue` first removes what may hold it in the kernel.
    pub fn run_with_rescue(
        &self,
        script: &OsStr,
        variables: &[(&str, &OsStr)],
        output: Output,
        limit: Option<Duration>,
        rescue: impl FnOnce(),
    ) -> Result<Outcome> {
        self.check_interrupts()?;
        let (mut command, mut capture) = (Command::new(SHELL), Capture::default());
        command.args(["-c", "--"]).arg(script).process_group(0);
        command.envs(variables.iter().copied()).stdin(Stdio::null());
        match output {
            Output::Shown => command.stdout(io::stderr()),
            Output::Captured => {
                let (reader, writer) = pipe_with(PipeFlags::CLOEXEC)?;
                fcntl_setfl(&reader, OFlags::NONBLOCK)?;
                capture.pipe = Some(reader);
                command.stdout(writer.try_clone()?).stderr(writer)
            }
        };
        let start = Instant::now();
        let child = command.spawn().context(format!("cannot run {SHELL}"))?;
        let mut group = Group {
            leader: Pid::from_child(&child),
            ending: None,
        };
        let limit = limit.unwrap_or(Duration::MAX);
        while group.has_members()? && group.ending.is_none() && self.check_interrupts().is_ok() {
            let Some(left) = limit.checked_sub(start.elapsed()) else {
                break;
            };
            self.sleep(left, &mut capture)?;
        }
        let ending = group.ending.unwrap_or(Ending::TimedOut(limit));
        if group.ending.is_none() {
            rescue();
        }
        self.end(&mut group, &mut capture)?;
        self.check_interrupts()?;
        Ok(Outcome {
            ending,
            output: capture.into_text(),
            time: start.elapsed(),
        })
    }
}

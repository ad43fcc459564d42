// SPDX-License-Identifier: GPL-2.0

//! A device's trace: the commands that switch it, and the session through which a link records.

use core::cell::RefCell;
use core::convert::Infallible;
use core::fmt;
use core::mem;
use core::ops::DerefMut;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::ring::Ring;
use super::surroundings::Surroundings;
use super::{Event, Header, Mark, Record, Recorder, Route, Totals, Tracer};
use crate::model::fault::rule::{Blocks, FrameKind, Rule};
use crate::model::link::Side;
use crate::model::platform::{Lock, LockClass, NoMemory, Platform};
use crate::model::settings::DeviceType;
use crate::model::text::{number, switch, Quoted};

pub const DEFAULT_RECORDS: usize = 8192;
pub const MAX_RECORDS: usize = 65536;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TraceError<'a> {
    BadCommand(&'a [u8]),
    NoMemory,
}

impl From<NoMemory> for TraceError<'_> {
    fn from(_: NoMemory) -> Self {
        Self::NoMemory
    }
}

impl fmt::Display for TraceError<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::BadCommand(text) => write!(
                f,
                "trace accepts on, on RECORDS (1 to {MAX_RECORDS}), off or clear, not {}",
                Quoted(text)
            ),
            Self::NoMemory => f.write_str("no memory for the trace"),
        }
    }
}

/// All that a trace holds since it was started or cleared.
struct Contents<P: Platform> {
    ring: Ring<P>,
    surroundings: Surroundings,
    totals: Totals,
    clock: u64,
}

impl<P: Platform> Contents<P> {
    fn new(capacity: usize) -> Result<Self, NoMemory> {
        Ok(Self {
            ring: Ring::new(capacity)?,
            surroundings: Surroundings::new(),
            totals: Totals::default(),
            clock: 0,
        })
    }
}

struct Session<G> {
    contents: RefCell<G>,
    device_type: DeviceType,
}

impl<P: Platform, G: DerefMut<Target = Contents<P>>> Recorder for Session<G> {
    fn record(&self, link: u8, route: Route, from: Side, event: Event, mark: Mark) {
        let Ok(mut guard) = self.contents.try_borrow_mut() else {
            return;
        };
        let contents = &mut **guard;
        let mut record = Record {
            nanoseconds: contents.clock,
            link,
            route,
            from,
            event,
            mark,
        };
        if let Event::Frame(frame) = &mut record.event {
            let is_hosts_command = link == 0 && frame.kind == FrameKind::Command;
            frame.device_type = is_hosts_command.then_some(self.device_type);
        }
        contents.totals.count(&record);
        contents.surroundings.add(&mut contents.ring, &record);
        contents.clock = contents.clock.saturating_add(record.event.nanoseconds());
    }

    fn pass_time(&self, nanoseconds: u64) {
        if let Ok(mut contents) = self.contents.try_borrow_mut() {
            contents.clock = contents.clock.saturating_add(nanoseconds);
        }
    }

    fn clock(&self) -> u64 {
        self.contents
            .try_borrow()
            .map_or(0, |contents| contents.clock)
    }
}

pub struct Trace<P: Platform> {
    on: AtomicBool,
    contents: P::Lock<Contents<P>>,
}

impl<P: Platform> Trace<P> {
    pub fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            on: AtomicBool::new(false),
            contents: Lock::new(Contents::new(0)?, LockClass::Trace)?,
        })
    }

    #[inline]
    pub fn is_on(&self) -> bool {
        self.on.load(Relaxed)
    }

    /// Holds the trace for a whole command, so that the records of two queues never interleave.
    #[inline]
    pub fn session(&self, device_type: DeviceType) -> Option<impl Recorder + '_> {
        self.is_on().then(|| {
            let mut contents = self.contents.lock();
            contents.surroundings.begin_turn();
            Session {
                contents: RefCell::new(contents),
                device_type,
            }
        })
    }

    /// Records a hit that no command brought about.
    pub fn fault_at_rest(&self, rule: &Rule, blocks: Blocks, device_type: DeviceType) {
        let session = self.session(device_type);
        let tracer = Tracer {
            recorder: session.as_ref().map(|session| session as &dyn Recorder),
            ..Tracer::default()
        };
        tracer.fault(rule, None, Some(blocks));
    }

    /// `on` starts afresh, `off` keeps the records, and `clear` drops them.
    pub fn store<'a>(&self, text: &'a [u8]) -> Result<(), TraceError<'a>> {
        let text = text.trim_ascii();
        let bad = TraceError::BadCommand(text);
        let mut words = core::str::from_utf8(text)
            .map_err(|_| bad)?
            .split_ascii_whitespace();
        let (verb, size) = (words.next().ok_or(bad)?, words.next());
        let is = |name: &str| verb.eq_ignore_ascii_case(name);
        match size {
            _ if words.next().is_some() => return Err(bad),
            None if switch(verb) == Some(true) => self.start(DEFAULT_RECORDS)?,
            None if switch(verb) == Some(false) => self.on.store(false, Relaxed),
            None if is("clear") => self.clear()?,
            Some(size) if is("on") => {
                let size = number(size).filter(|size| (1..=MAX_RECORDS as u64).contains(size));
                self.start(size.ok_or(bad)? as usize)?;
            }
            _ => return Err(bad),
        }
        Ok(())
    }

    fn start(&self, capacity: usize) -> Result<(), NoMemory> {
        let fresh = Contents::new(capacity)?;
        let mut contents = self.contents.lock();
        *contents = fresh;
        self.on.store(true, Relaxed);
        Ok(())
    }

    fn clear(&self) -> Result<(), NoMemory> {
        let mut contents = self.contents.lock();
        let mut fresh = Contents::new(0)?;
        if self.on.load(Relaxed) {
            contents.ring.clear();
            mem::swap(&mut fresh.ring, &mut contents.ring);
        }
        *contents = fresh;
        Ok(())
    }

    fn header(&self, contents: &Contents<P>) -> Header {
        Header {
            is_on: self.on.load(Relaxed),
            records: contents.ring.count(),
            dropped: contents.ring.dropped(),
            totals: Some(contents.totals),
        }
    }

    /// Visits the records from the oldest on.
    pub fn for_each(&self, mut visit: impl FnMut(&Record)) -> Header {
        let contents = self.contents.lock();
        let Ok(()) = contents.ring.try_for_each(|record| {
            visit(record);
            Ok::<(), Infallible>(())
        });
        self.header(&contents)
    }

    pub fn show(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        let contents = self.contents.lock();
        writeln!(out, "{}", self.header(&contents))?;
        contents.ring.try_for_each(|record| {
            P::relax();
            writeln!(out, "{record}")
        })
    }
}

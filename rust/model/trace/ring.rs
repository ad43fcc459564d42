// SPDX-License-Identifier: GPL-2.0

//! Where a device's records are kept, and the commands that control that.

use core::cell::RefCell;
use core::fmt;
use core::ops::DerefMut;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{Event, Mark, Record, Recorder, Route, Tracer};
use crate::model::fault::rule::{Blocks, Rule};
use crate::model::link::Side;
use crate::model::platform::{Lock, LockClass, NoMemory, Platform, Vector};
use crate::model::text::{number, Quoted};

pub const DEFAULT_RECORDS: usize = 8192;
pub const MAX_RECORDS: usize = 65536;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TraceError<'a> {
    BadCommand(&'a [u8]),
    NoMemory,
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

/// Keeps the newest records.
struct Ring<P: Platform> {
    records: P::Vec<Record>,
    capacity: usize,
    dropped: u64,
    clock: u64,
}

impl<P: Platform> Ring<P> {
    fn new(capacity: usize) -> Result<Self, NoMemory> {
        let mut records: P::Vec<Record> = Vector::new();
        records.reserve(capacity)?;
        Ok(Self {
            records,
            capacity,
            dropped: 0,
            clock: 0,
        })
    }

    fn oldest(&self) -> usize {
        self.dropped
            .checked_rem(self.records.len() as u64)
            .unwrap_or(0) as usize
    }

    fn push(&mut self, record: Record) {
        if self.records.len() < self.capacity && self.records.push(record).is_ok() {
            return;
        }
        let oldest = self.oldest();
        if let Some(slot) = self.records.get_mut(oldest) {
            *slot = record;
        }
        self.dropped += 1;
    }

    fn clear(&mut self) {
        self.records.truncate(0);
        self.dropped = 0;
        self.clock = 0;
    }

    fn iter(&self) -> impl Iterator<Item = &Record> {
        let (newer, older) = self.records.split_at(self.oldest());
        older.iter().chain(newer)
    }
}

struct Session<G>(RefCell<G>);

impl<P: Platform, G: DerefMut<Target = Ring<P>>> Recorder for Session<G> {
    fn record(&self, link: u8, route: Route, from: Side, event: Event, mark: Mark) {
        if let Ok(mut ring) = self.0.try_borrow_mut() {
            let nanoseconds = ring.clock;
            ring.push(Record {
                nanoseconds,
                link,
                route,
                from,
                event,
                mark,
            });
        }
        self.pass_time(event.nanoseconds());
    }

    fn pass_time(&self, nanoseconds: u64) {
        if let Ok(mut ring) = self.0.try_borrow_mut() {
            ring.clock = ring.clock.saturating_add(nanoseconds);
        }
    }

    fn clock(&self) -> u64 {
        self.0.try_borrow().map_or(0, |ring| ring.clock)
    }
}

pub struct Trace<P: Platform> {
    on: AtomicBool,
    ring: P::Lock<Ring<P>>,
}

impl<P: Platform> Trace<P> {
    pub fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            on: AtomicBool::new(false),
            ring: Lock::new(Ring::new(0)?, LockClass::Trace)?,
        })
    }

    #[inline]
    pub fn is_on(&self) -> bool {
        self.on.load(Relaxed)
    }

    /// Holds the trace for a whole command, so that the records of two queues never interleave.
    #[inline]
    pub fn session(&self) -> Option<impl Recorder + '_> {
        self.on
            .load(Relaxed)
            .then(|| Session(RefCell::new(self.ring.lock())))
    }

    /// Records a hit that no command brought about.
    pub fn fault_at_rest(&self, rule: &Rule, blocks: Blocks) {
        let session = self.session();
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
            None if is("on") || is("1") => self.start(DEFAULT_RECORDS)?,
            None if is("off") || is("0") => self.on.store(false, Relaxed),
            None if is("clear") => self.clear(),
            Some(size) if is("on") => {
                let size = number(size).filter(|size| (1..=MAX_RECORDS as u64).contains(size));
                self.start(size.ok_or(bad)? as usize)?;
            }
            _ => return Err(bad),
        }
        Ok(())
    }

    fn start(&self, capacity: usize) -> Result<(), TraceError<'static>> {
        let fresh = Ring::new(capacity).map_err(|NoMemory| TraceError::NoMemory)?;
        let mut ring = self.ring.lock();
        *ring = fresh;
        self.on.store(true, Relaxed);
        Ok(())
    }

    fn clear(&self) {
        let mut ring = self.ring.lock();
        ring.clear();
        if !self.on.load(Relaxed) {
            ring.records = Vector::new();
            ring.capacity = 0;
        }
    }

    /// Visits the records from the oldest on, and returns how many were dropped before them.
    pub fn for_each(&self, visit: impl FnMut(&Record)) -> u64 {
        let ring = self.ring.lock();
        ring.iter().for_each(visit);
        ring.dropped
    }

    pub fn show(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        let ring = self.ring.lock();
        let state = if self.on.load(Relaxed) { "on" } else { "off" };
        writeln!(
            out,
            "# trace={state} records={} dropped={}",
            ring.records.len(),
            ring.dropped
        )?;
        let mut records = ring.iter();
        records.try_for_each(|record| {
            P::relax();
            writeln!(out, "{record}")
        })
    }
}

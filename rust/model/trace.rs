// SPDX-License-Identifier: GPL-2.0

//! The protocol analyser: a bounded record of all that crosses a device's links, and of the faults.
//!
//! A link and the rules record through a [`Tracer`]. `control` stamps and counts each record,
//! `ring` holds it, and `surroundings` chooses those that outlive the ring. `header` and `text`
//! are the format of the debugfs file.

mod control;
pub mod decode;
mod gap;
mod header;
mod incident;
mod ring;
mod surroundings;
pub mod text;
mod totals;

pub use control::{Trace, TraceError, DEFAULT_RECORDS, MAX_RECORDS};
pub use gap::Gap;
pub use header::{Header, HeaderError, FORMAT_VERSION};
pub use incident::{CheckKind, FailedCheck, FiredRule, Place};
pub use totals::Totals;

use super::bytes;
use super::fault::rule::{Blocks, FrameKind, Rule};
use super::link::frame::{Frame, Label, DWORD};
use super::link::primitive::Primitive;
use super::link::Side;
use super::settings::{DeviceType, Protocol};
use super::stats::Party;
use super::text::keywords;

/// How much of a frame is kept: all of any frame but a data frame.
pub const SNAP_LEN: usize = 96;

keywords!(Mark { Intact = "ok", Lost = "lost", Damaged = "damaged" });

keywords! {
    /// Something that a port concluded, and that shows on no wire.
    Note {
        AckNakTimeout = "ack_nak_timeout",
        CreditTimeout = "credit_timeout",
        ConnectionTimeout = "connection_timeout",
        ResponseTimeout = "response_timeout",
        /// FCP: a link service request had no reply.
        ReplyTimeout = "reply_timeout",
        /// FCP: the target does not support REC, and the command's own time ran out.
        UlpTimeout = "ulp_timeout",
        CounterMismatch = "counter_mismatch",
        OffsetError = "offset_error",
        Discarded = "discarded",
        PowerCut = "power_cut",
        /// The command that has just arrived waits in the task set.
        TaskWaiting = "task_waiting",
        /// A command's wait is over. The next frame is that command's.
        TaskResumed = "task_resumed",
    }
}

/// A frame as it was sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Captured {
    pub protocol: Protocol,
    pub kind: FrameKind,
    pub resent: bool,
    /// Of the unit that the host sends a COMMAND frame to: a tape reads a CDB in its own way.
    pub device_type: Option<DeviceType>,
    /// Of the header and the payload with its fill.
    pub length: u16,
    pub crc: u32,
    pub snap: [u8; SNAP_LEN],
}

impl Captured {
    pub fn new(protocol: Protocol, label: Label, frame: &Frame<'_>) -> Self {
        let mut snap = [0; SNAP_LEN];
        let header_len = bytes::copy(&mut snap, 0, frame.header);
        bytes::copy(&mut snap, header_len, frame.payload);
        Self {
            protocol,
            kind: label.kind,
            resent: label.resent,
            device_type: None,
            length: (frame.header.len() + frame.payload.len()) as u16,
            crc: frame.crc.unwrap_or(0),
            snap,
        }
    }

    /// Whether no command that goes well has a frame of its kind.
    pub fn is_recovery(&self) -> bool {
        use FrameKind::{Command, Data, Response, XferRdy};
        !matches!(self.kind, Command | XferRdy | Data | Response)
    }

    /// The bytes that were kept.
    pub fn bytes(&self) -> &[u8] {
        bytes::within(&self.snap, 0..self.length.into())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Frame(Captured),
    Primitive(Primitive),
    Note(Note),
    Fault(FiredRule),
    Check(FailedCheck),
    Gap(Gap),
}

impl Event {
    /// How long it holds a link of 3 Gbit/s, where a byte takes ten bits.
    pub fn nanoseconds(&self) -> u64 {
        let bytes = match self {
            Self::Frame(frame) => usize::from(frame.length) + 3 * DWORD,
            Self::Primitive(_) => DWORD,
            _ => 0,
        };
        bytes as u64 * 10 / 3
    }
}

/// A signal's way through the expanders of the host's link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Route {
    pub expanders: u8,
    /// The cable, counted from 0 at the host, on which it was lost or damaged. An OPEN that was
    /// rejected ended there, and its rejection began there.
    pub cable: Option<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record {
    /// Virtual time since the trace was cleared.
    pub nanoseconds: u64,
    /// 0 is the host's link; 1 and up lead to an array's members.
    pub link: u8,
    pub route: Route,
    /// The sender, or the port at which something else happened.
    pub from: Side,
    pub event: Event,
    pub mark: Mark,
}

impl Record {
    /// The frame, if it is one on the host's link.
    pub fn host_frame(&self) -> Option<&Captured> {
        match &self.event {
            Event::Frame(frame) if self.link == 0 => Some(frame),
            _ => None,
        }
    }

    /// The checks of a frame's counter and offset have been notes since version 1 of the format.
    pub fn is_failed_check(&self) -> bool {
        matches!(
            self.event,
            Event::Check(_) | Event::Note(Note::CounterMismatch | Note::OffsetError)
        )
    }

    /// Whether it is the host's first attempt to send a COMMAND frame.
    pub fn starts_command(&self) -> bool {
        self.host_frame()
            .is_some_and(|frame| frame.kind == FrameKind::Command && !frame.resent)
    }
}

/// Takes records, and keeps the virtual clock that stamps them. It takes no lock and allocates
/// nothing, so the holder of a spinlock may record.
pub trait Recorder {
    fn record(&self, link: u8, route: Route, from: Side, event: Event, mark: Mark);
    fn pass_time(&self, nanoseconds: u64);
    fn clock(&self) -> u64;
}

/// One link's way to the trace. Costs one test while the trace is off.
#[derive(Clone, Copy, Default)]
pub struct Tracer<'a> {
    pub recorder: Option<&'a dyn Recorder>,
    pub expanders: u8,
    pub link: u8,
}

impl Tracer<'_> {
    #[inline]
    pub fn is_on(&self) -> bool {
        self.recorder.is_some()
    }

    #[inline]
    pub fn record(&self, from: Side, event: Event, mark: Mark) {
        self.record_on(None, from, event, mark);
    }

    /// With the cable of [`Route`].
    #[inline]
    pub fn record_on(&self, cable: Option<u8>, from: Side, event: Event, mark: Mark) {
        if let Some(recorder) = self.recorder {
            let route = Route {
                expanders: self.expanders,
                cable: cable.filter(|_| self.expanders > 0),
            };
            recorder.record(self.link, route, from, event, mark);
        }
    }

    /// Out of line, so that a whole [`Event`] does not lie on the stack of a link.
    #[inline(never)]
    pub fn primitive(&self, cable: Option<u8>, from: Side, primitive: Primitive, mark: Mark) {
        self.record_on(cable, from, Event::Primitive(primitive), mark);
    }

    /// `sender` is that of a frame or primitive that the rule struck.
    #[cold]
    #[inline(never)]
    pub fn fault(&self, rule: &Rule, sender: Option<Side>, blocks: Option<Blocks>) {
        let (rule, place) = (*rule, rule.action.place());
        let fired = FiredRule {
            rule,
            place,
            blocks,
        };
        let from = sender.unwrap_or(place.side());
        self.record(from, Event::Fault(fired), Mark::Intact);
    }

    #[cold]
    #[inline(never)]
    pub fn failed_check(&self, party: Party, kind: CheckKind, lba: Option<u64>) {
        let from = match party {
            Party::Hba => Side::Initiator,
            Party::Target | Party::Drive => Side::Target,
        };
        let failed = FailedCheck { kind, party, lba };
        self.record(from, Event::Check(failed), Mark::Intact);
    }

    #[cold]
    pub fn bad_crc(&self, receiver: Side) {
        let party = match receiver {
            Side::Initiator => Party::Hba,
            Side::Target => Party::Target,
        };
        self.failed_check(party, CheckKind::Crc, None);
    }

    #[cold]
    #[inline(never)]
    pub fn note(&self, port: Side, note: Note) {
        self.record(port, Event::Note(note), Mark::Intact);
    }

    /// The virtual time, which is 0 while the trace is off.
    pub fn clock(&self) -> u64 {
        self.recorder.map_or(0, Recorder::clock)
    }

    pub fn pass_time(&self, nanoseconds: u64) {
        if let Some(recorder) = self.recorder {
            recorder.pass_time(nanoseconds);
        }
    }

    /// A timer ran out. Timers fire only when nothing else can happen, so the wait is not real.
    #[cold]
    pub fn timeout(&self, port: Side, note: Note, nanoseconds: u64) {
        self.pass_time(nanoseconds);
        self.note(port, note);
    }
}

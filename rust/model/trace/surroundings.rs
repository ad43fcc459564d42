// SPDX-License-Identifier: GPL-2.0

//! Which records a long trace keeps: each fault, its command, and what surrounds it.
//!
//! A turn is one run of a command on the link. One that waits in the task set has two.

use core::mem;

use super::ring::{Ring, Worth};
use super::{Event, Mark, Note, Record};
use crate::model::fault::rule::FrameKind;
use crate::model::link::primitive::Primitive;
use crate::model::platform::Platform;

/// How many records before a sign of trouble are kept: a whole burst, with its primitives.
const BEFORE: u64 = 128;
const AFTER: u64 = 64;
/// How many commands that met a fault are followed through the task set at a time.
const FOLLOWED: usize = 64;

#[derive(Default)]
struct Turn {
    /// The number of its first frame, which has its tag.
    first_frame: Option<u64>,
    /// The number of its note `task_resumed`.
    resumption: Option<u64>,
    tag: Option<u16>,
    is_troubled: bool,
    has_kept_opening: bool,
}

pub(super) struct Surroundings {
    turn: Turn,
    /// The records below this number that lie near a sign of trouble have been marked, or will be
    /// as they arrive.
    context_end: u64,
    /// The tags of the waiting commands that have met a fault, the newest first.
    followed: [Option<u16>; FOLLOWED],
}

fn is_recovery(record: &Record) -> bool {
    matches!(&record.event, Event::Frame(frame) if frame.is_recovery())
}

fn is_incident(record: &Record) -> bool {
    record.mark != Mark::Intact
        || matches!(record.event, Event::Fault(_))
        || record.is_failed_check()
}

/// Whether it shows that a command that has met a fault is still dealing with that.
fn is_aftermath(record: &Record) -> bool {
    match &record.event {
        Event::Frame(frame) => frame.resent || frame.is_recovery(),
        Event::Primitive(primitive) => *primitive == Primitive::Nak,
        _ => true,
    }
}

impl Surroundings {
    pub(super) fn new() -> Self {
        Self {
            turn: Turn::default(),
            context_end: 0,
            followed: [None; FOLLOWED],
        }
    }

    pub(super) fn begin_turn(&mut self) {
        self.turn = Turn::default();
    }

    /// Puts `record` in the ring, and marks what is worth keeping because of it.
    pub(super) fn add<P: Platform>(&mut self, ring: &mut Ring<P>, record: &Record) {
        let number = ring.next_number();
        ring.push(record);
        let resumes_followed = self.follow_turn(number, record);
        self.turn.is_troubled |= resumes_followed || is_incident(record) || is_recovery(record);
        if self.turn.is_troubled {
            // A rule can fire before the first frame, which names the command.
            if self.turn.tag.is_some() && !mem::replace(&mut self.turn.has_kept_opening, true) {
                self.keep_opening(ring);
            }
            self.keep_in_troubled_turn(ring, number, record);
        }
        if resumes_followed {
            self.context_end = number + 1 + AFTER;
        }
        if number < self.context_end {
            ring.keep(number, Worth::Context);
        }
    }

    /// Returns whether `record` shows that this turn is the second of a followed command.
    fn follow_turn(&mut self, number: u64, record: &Record) -> bool {
        if record.event == Event::Note(Note::TaskResumed) {
            self.turn.resumption = Some(number);
        }
        // A COMMAND frame that is sent again can have a new tag.
        let names_turn = record
            .host_frame()
            .filter(|frame| self.turn.tag.is_none() || frame.kind == FrameKind::Command);
        let Some(frame) = names_turn else {
            return false;
        };
        self.turn.first_frame.get_or_insert(number);
        self.turn.tag = frame.decode().map(|decoded| decoded.tag);
        let followed = self.followed.iter_mut().find(|tag| **tag == self.turn.tag);
        followed.and_then(Option::take).is_some() && self.turn.resumption.is_some()
    }

    /// Keeps the records that say which command this turn belongs to.
    fn keep_opening<P: Platform>(&self, ring: &mut Ring<P>) {
        let (mut command, mut wait) = (None, None);
        if self.turn.resumption.is_some() {
            for (number, record) in ring.newest_first() {
                let tag = || Some(record.host_frame()?.decode()?.tag);
                if record.event == Event::Note(Note::TaskWaiting) {
                    wait = Some(number);
                } else if record.starts_command() && tag() == self.turn.tag {
                    command = Some(number);
                    break;
                }
            }
        }
        for number in [
            command,
            command.and(wait),
            self.turn.resumption,
            self.turn.first_frame,
        ]
        .into_iter()
        .flatten()
        {
            ring.keep(number, Worth::Essential);
        }
    }

    fn keep_in_troubled_turn<P: Platform>(
        &mut self,
        ring: &mut Ring<P>,
        number: u64,
        record: &Record,
    ) {
        let kind = record.host_frame().map(|frame| frame.kind);
        let waits = record.event == Event::Note(Note::TaskWaiting);
        if waits {
            let free = self.followed.iter().position(Option::is_none);
            self.followed[..=free.unwrap_or(FOLLOWED - 1)].rotate_right(1);
            self.followed[0] = self.turn.tag;
        }
        let frames_command = matches!(kind, Some(FrameKind::Command | FrameKind::Response));
        if is_incident(record) || frames_command || waits {
            ring.keep(number, Worth::Essential);
        }
        if is_incident(record) || is_aftermath(record) {
            let first = number
                .saturating_sub(BEFORE)
                .max(self.context_end)
                .max(ring.oldest_number());
            (first..number).for_each(|number| ring.keep(number, Worth::Context));
        } else if kind != Some(FrameKind::Response) {
            return;
        }
        self.context_end = number + 1 + AFTER;
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A record in words: one row of a ladder.

use vsas_model::fault::rule::Blocks;
use vsas_model::link::primitive::Primitive;
use vsas_model::link::Side;
use vsas_model::scsi::sense::Asc;
use vsas_model::scsi::Status;
use vsas_model::trace::decode::Content;
use vsas_model::trace::{Captured, Event, Gap, Mark, Note, Record, Route};

use super::names::{self, NamedCommand};
use crate::report::count;

/// What a row is to catch the eye with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tone {
    Faint,
    Plain,
    /// A port has noticed that something is wrong.
    Alert,
    Resent,
    Damaged,
    Lost,
    Fault,
    /// A check has failed.
    Caught,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    Arrow,
    /// A mark on one port's line.
    Note,
    /// Stands for what is left out.
    Gap,
    /// A line of text across all the ports.
    Banner,
}

#[derive(Clone)]
pub struct Row {
    pub nanoseconds: u64,
    pub link: u8,
    pub route: Route,
    pub from: Side,
    pub shape: Shape,
    pub tone: Tone,
    pub name: String,
    pub detail: String,
    /// For the margin.
    pub remarks: Vec<String>,
}

impl Row {
    /// `verbose` adds the tag and the frame counter.
    pub fn new(record: &Record, verbose: bool) -> Self {
        let mut row = Self {
            nanoseconds: record.nanoseconds,
            link: record.link,
            route: record.route,
            from: record.from,
            shape: Shape::Arrow,
            tone: Tone::Plain,
            name: String::new(),
            detail: String::new(),
            remarks: Vec::new(),
        };
        match &record.event {
            Event::Frame(frame) => row.describe(frame, verbose),
            Event::Primitive(primitive) => {
                row.name = primitive.to_string();
                row.tone = if is_routine(*primitive) {
                    Tone::Faint
                } else {
                    Tone::Alert
                };
            }
            Event::Fault(fired) => {
                (row.shape, row.tone) = (Shape::Banner, Tone::Fault);
                row.name = format!("FAULT at {}{}:", fired.place, lba_words(fired.blocks));
                row.detail = fired.rule.to_string();
            }
            Event::Check(failed) => {
                (row.shape, row.tone) = (Shape::Banner, Tone::Caught);
                let block = failed.lba.and_then(|lba| Blocks::counted(lba, 1));
                row.name = format!("CAUGHT by {}{}:", failed.party, lba_words(block));
                row.detail = names::check(failed.kind).into();
            }
            Event::Gap(gap) => row.describe_gap(gap),
            Event::Note(note) => {
                (row.shape, row.name) = (Shape::Note, names::note(*note));
                if !matches!(note, Note::TaskWaiting | Note::TaskResumed) {
                    row.tone = Tone::Alert;
                }
            }
        }
        if matches!(record.event, Event::Frame(frame) if frame.resent) {
            row.mark(Tone::Resent, "RESENT");
        }
        match record.mark {
            Mark::Intact => {}
            Mark::Lost => row.mark(Tone::Lost, "LOST"),
            Mark::Damaged => row.mark(Tone::Damaged, "DAMAGED"),
        }
        row
    }

    /// A row that says what is left out from `record` on.
    pub fn gap(record: &Record, text: String) -> Self {
        Self::new(record, false).gap_before(text)
    }

    pub fn gap_before(&self, text: String) -> Self {
        Self {
            shape: Shape::Gap,
            tone: Tone::Faint,
            name: text,
            detail: String::new(),
            remarks: Vec::new(),
            ..*self
        }
    }

    fn mark(&mut self, tone: Tone, word: &str) {
        self.tone = tone;
        self.remarks.insert(0, word.into());
    }

    fn describe_gap(&mut self, gap: &Gap) {
        let what = match (gap.commands, gap.frames) {
            (0, 0) => count(gap.records, "record"),
            (0, frames) => count(frames, "frame"),
            (commands, _) => count(commands, "command"),
        };
        (self.shape, self.tone) = (Shape::Gap, Tone::Faint);
        self.name = format!("{what} not kept");
        if gap.faults > 0 {
            self.tone = Tone::Alert;
            self.detail = format!("with {}", count(gap.faults, "fault"));
        }
    }

    fn describe(&mut self, frame: &Captured, verbose: bool) {
        self.name = names::frame(frame.protocol, frame.kind);
        if frame.is_recovery() {
            self.tone = Tone::Alert;
        }
        let Some(decoded) = frame.decode() else {
            return;
        };
        let mut words = Vec::new();
        match decoded.content {
            Content::Command { cdb } => {
                let command = NamedCommand::new(cdb, frame.device_type);
                words.push(command.name);
                words.extend(command.extent);
            }
            Content::Task { function } => words.push(names::function(frame.protocol, function)),
            Content::Range { offset, length } => {
                words.push(format!("offset={offset} length={length}"));
            }
            Content::Status(response) => {
                words.push(names::status(response.status));
                words.extend(response.sense().map(|sense| sense.to_string()));
                self.remarks
                    .extend(response.sense().and_then(names::sense).map(String::from));
                if response.status != Status::GOOD {
                    self.tone = Tone::Alert;
                }
            }
            Content::TaskResponse { code } => words.push(names::task_response(code)),
            Content::Service(service) => {
                // The exchange is the tag, which only `verbose` shows.
                let label = service.to_string();
                self.name = label.split(" ox_id=").next().unwrap_or_default().into();
            }
            Content::Other => {}
        }
        if verbose {
            words.push(format!("tag={}", decoded.tag));
            words.extend(frame.aborted_tag().map(|tag| format!("aborts={tag}")));
            words.extend(decoded.counter.map(|counter| format!("counter={counter}")));
        }
        self.detail = words.join(" ");
    }

    /// Whether it shows a fault or the recovery from one.
    pub fn is_trouble(&self) -> bool {
        !matches!(self.tone, Tone::Faint | Tone::Plain)
    }

    /// The members of an array share one line of the ladder, so their rows name them.
    pub fn label(&self) -> String {
        let label = format!("{} {}", self.name, self.detail);
        match (self.link, self.shape) {
            (0, _) | (_, Shape::Gap) => label.trim_end().into(),
            (link, _) => format!("drive {link}: {}", label.trim_end()),
        }
    }

    pub fn remark(&self) -> String {
        self.remarks.join(", ")
    }
}

fn is_routine(primitive: Primitive) -> bool {
    use Primitive::{Ack, Close, Done, Open, OpenAccept, Rrdy};
    matches!(primitive, Open | OpenAccept | Rrdy | Ack | Done | Close)
}

fn lba_words(blocks: Option<Blocks>) -> String {
    match blocks {
        None => String::new(),
        Some(Blocks { first, last }) if first == last => format!(", lba={first}"),
        Some(Blocks { first, last }) => format!(", lba={first}-{last}"),
    }
}

/// The answer to a probe for something that the device lacks.
pub fn is_refusal(record: &Record) -> bool {
    let Event::Frame(frame) = &record.event else {
        return false;
    };
    let Some(Content::Status(response)) = frame.decode().map(|decoded| decoded.content) else {
        return false;
    };
    let unsupported = [Asc::INVALID_OPCODE, Asc::INVALID_FIELD_IN_CDB];
    let is_unsupported = response
        .sense()
        .is_some_and(|sense| unsupported.contains(&sense.asc));
    is_unsupported && record.mark == Mark::Intact && !frame.resent
}

pub fn shows_trouble(record: &Record) -> bool {
    Row::new(record, false).is_trouble() && !is_refusal(record)
}

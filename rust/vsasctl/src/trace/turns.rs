// SPDX-License-Identifier: GPL-2.0

//! Which command each record belongs to. A command that waits has several turns on the
//! link, and those of other commands lie between them.

use std::collections::HashMap;

use vsas_model::fault::rule::FrameKind;
use vsas_model::link::primitive::Primitive;
use vsas_model::trace::{Captured, Event, Note, Record};

/// Records in a row that belong to one command.
pub struct Turn<'a> {
    pub records: &'a [Record],
    /// An index of [`Turns::commands`].
    pub command: usize,
}

#[derive(Default)]
pub struct TracedCommand {
    /// Unless the trace lacks all of its frames.
    pub tag: Option<u16>,
    /// How long it waited in the task set, until it resumed, was aborted or the trace ended.
    pub waited_ns: Option<u64>,
    /// Whether the trace leaves it in the task set.
    pub is_waiting: bool,
}

#[derive(Default)]
pub struct Turns<'a> {
    pub turns: Vec<Turn<'a>>,
    /// In the order of their first turns.
    pub commands: Vec<TracedCommand>,
    /// Whether any command had a turn while another waited.
    pub any_overlap: bool,
}

#[derive(Clone, Copy)]
enum Start {
    Command,
    Resumption,
    Abort(u16),
}

fn host_frame(record: &Record) -> Option<&Captured> {
    match &record.event {
        Event::Frame(frame) if record.link == 0 => Some(frame),
        _ => None,
    }
}

/// Where turns can start. One that starts with a frame includes that frame's connection.
fn starts(records: &[Record]) -> Vec<(usize, Start)> {
    let mut starts = vec![(0, Start::Command)];
    let mut quiet_since = 0;
    let on_host_link = records.iter().enumerate();
    for (index, record) in on_host_link.filter(|(_, record)| record.link == 0) {
        match record.event {
            Event::Frame(frame) if frame.resent => {}
            Event::Frame(frame) if frame.kind == FrameKind::Command => {
                starts.push((quiet_since, Start::Command));
            }
            Event::Frame(frame) => {
                starts.extend(
                    frame
                        .aborted_tag()
                        .map(|tag| (quiet_since, Start::Abort(tag))),
                );
            }
            Event::Note(Note::TaskResumed) => starts.push((index, Start::Resumption)),
            Event::Note(Note::TaskWaiting) | Event::Primitive(Primitive::Close) => {}
            _ => continue,
        }
        quiet_since = index + 1;
    }
    starts
}

/// That of the last COMMAND frame, since a retry can change it, or else of the first frame.
fn tag_of(records: &[Record]) -> Option<u16> {
    let frames = || records.iter().filter_map(host_frame);
    let command = frames().rfind(|frame| frame.kind == FrameKind::Command);
    Some(command.or(frames().next())?.decode()?.tag)
}

impl TracedCommand {
    fn add_wait(&mut self, since: u64, until: u64) {
        let waited = self.waited_ns.get_or_insert(0);
        *waited = waited.saturating_add(until.saturating_sub(since));
    }
}

impl<'a> Turns<'a> {
    pub fn of(records: &'a [Record]) -> Self {
        let mut this = Self::default();
        // By tag: the command, and since when it has waited.
        let mut waiting: HashMap<u16, (usize, u64)> = HashMap::new();
        let starts = starts(records);
        let ends = starts.iter().skip(1).map(|start| start.0);
        for (&(first, start), end) in starts.iter().zip(ends.chain([records.len()])) {
            let part = &records[first..end];
            let Some(now) = part.first().map(|record| record.nanoseconds) else {
                continue;
            };
            let tag = match start {
                Start::Abort(tag) => Some(tag),
                Start::Command | Start::Resumption => tag_of(part),
            };
            // A reset names no command, so the reuse of a tag also ends a wait.
            let woken = tag.and_then(|tag| waiting.remove(&tag));
            if let Some((command, since)) = woken {
                this.commands[command].add_wait(since, now);
                this.commands[command].is_waiting = matches!(start, Start::Command);
            }
            let previous = this.turns.last().map(|turn| turn.command);
            let command = match (start, woken, previous) {
                (Start::Resumption | Start::Abort(_), Some((command, _)), _) => command,
                (Start::Abort(_), None, Some(command)) => command,
                _ => {
                    this.commands.push(TracedCommand {
                        tag,
                        ..TracedCommand::default()
                    });
                    this.commands.len() - 1
                }
            };
            this.any_overlap |= !waiting.is_empty();
            match this.turns.last_mut().filter(|_| previous == Some(command)) {
                Some(turn) => turn.records = &records[first - turn.records.len()..end],
                None => this.turns.push(Turn {
                    records: part,
                    command,
                }),
            }
            let wait = part
                .iter()
                .find(|record| record.event == Event::Note(Note::TaskWaiting));
            if let (Some(tag), Some(wait)) = (tag, wait) {
                waiting.insert(tag, (command, wait.nanoseconds));
            }
        }
        let end = records.last().map_or(0, |record| record.nanoseconds);
        for (command, since) in waiting.into_values() {
            this.commands[command].add_wait(since, end);
            this.commands[command].is_waiting = true;
        }
        this
    }
}

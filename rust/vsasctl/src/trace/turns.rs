// SPDX-License-Identifier: GPL-2.0

//! Which command each record belongs to. A command that waits has several turns on the
//! link, and those of other commands lie between them.

use std::collections::{HashMap, HashSet};

use vsas_model::fault::rule::{Action, FrameKind, Site};
use vsas_model::link::primitive::Primitive;
use vsas_model::trace::{Event, Note, Place, Record};

/// How far from a gap a frame is sought that names the command there.
const NEAR_A_GAP: usize = 256;

/// Records in a row that belong to one command.
pub struct Turn<'a> {
    pub records: &'a [Record],
    /// An index of [`Turns::commands`].
    pub command: usize,
}

#[derive(Default)]
pub struct TracedCommand<'a> {
    /// Its first COMMAND frame, unless the trace lacks that.
    pub opening: Option<&'a Record>,
    /// The trace has all of it, and no response.
    pub is_unanswered: bool,
    has_response: bool,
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
    pub commands: Vec<TracedCommand<'a>>,
    /// Whether any command had a turn while another waited.
    pub any_overlap: bool,
}

#[derive(Clone, Copy)]
enum Start {
    Command,
    Resumption,
    Abort(u16),
    /// A gap in which the link turned to other commands.
    Gap,
    /// Damage at rest, which no command brought about.
    Damage,
}

fn first_tag<'a>(records: impl Iterator<Item = &'a Record>) -> Option<u16> {
    let mut in_turn = records
        .take(NEAR_A_GAP)
        .take_while(|record| record.event != Event::Note(Note::TaskResumed));
    let frame = in_turn.find_map(Record::host_frame)?;
    Some(frame.decode()?.tag)
}

/// Whether the frames on both sides of the gap at `index` belong to one turn.
fn is_within_turn(records: &[Record], index: usize) -> bool {
    let (before, after) = records.split_at(index);
    let (before, after) = (first_tag(before.iter().rev()), first_tag(after.iter()));
    before
        .zip(after)
        .is_none_or(|(before, after)| before == after)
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
            Event::Gap(gap) if gap.commands > 0 || !is_within_turn(records, index) => {
                starts.push((index, Start::Gap));
            }
            // It goes with the frame that follows.
            Event::Fault(fired) if fired.place == Place::Link => continue,
            Event::Fault(fired)
                if matches!(
                    fired.rule.action,
                    Action::Flip {
                        at: Site::Media,
                        ..
                    }
                ) =>
            {
                starts.push((index, Start::Damage));
            }
            Event::Fault(_) | Event::Check(_) | Event::Gap(_) => {}
            Event::Note(Note::TaskWaiting) | Event::Primitive(Primitive::Close) => {}
            _ => continue,
        }
        quiet_since = index + 1;
    }
    starts
}

/// That of the last COMMAND frame, since a retry can change it, or else of the first frame.
fn tag_of(records: &[Record]) -> Option<u16> {
    let frames = || records.iter().filter_map(Record::host_frame);
    let command = frames().rfind(|frame| frame.kind == FrameKind::Command);
    Some(command.or(frames().next())?.decode()?.tag)
}

impl<'a> TracedCommand<'a> {
    /// Notes what one of its turns says of it.
    fn take(&mut self, records: &'a [Record]) {
        let sent = |kind| {
            records
                .iter()
                .find(|record| record.host_frame().is_some_and(|frame| frame.kind == kind))
        };
        self.opening = self.opening.or(sent(FrameKind::Command));
        self.has_response |= sent(FrameKind::Response).is_some();
        self.is_unanswered = self.opening.is_some() && !self.has_response;
    }

    /// Whether the trace shows how it began, and how it ended or that it has not.
    pub fn is_whole(&self) -> bool {
        self.opening.is_some() && (self.has_response || self.is_unanswered || self.is_waiting)
    }

    fn add_wait(&mut self, since: u64, until: u64) {
        let waited = self.waited_ns.get_or_insert(0);
        *waited = waited.saturating_add(until.saturating_sub(since));
    }
}

impl<'a> Turns<'a> {
    pub fn of(records: &'a [Record], is_cut_short: bool) -> Self {
        let mut this = Self::default();
        // By tag: the command, and since when it has waited.
        let mut waiting: HashMap<u16, (usize, u64)> = HashMap::new();
        let mut has_fault = HashSet::new();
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
                Start::Gap | Start::Damage => None,
            };
            if let Start::Gap = start {
                this.forget_last_answer();
                // The module keeps the rest of a command that has met a fault, and of no other.
                waiting.retain(|_, (command, _)| has_fault.contains(command));
            }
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
            this.commands[command].take(part);
            if part
                .iter()
                .any(|record| matches!(record.event, Event::Fault(_)))
            {
                has_fault.insert(command);
            }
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
                this.commands[command].is_unanswered = false;
            }
        }
        let end = records.last().map_or(0, |record| record.nanoseconds);
        for (command, since) in waiting.into_values() {
            this.commands[command].add_wait(since, end);
            this.commands[command].is_waiting = true;
        }
        if is_cut_short {
            this.forget_last_answer();
        }
        this
    }

    /// The response to the last turn may be among records that the trace lacks.
    fn forget_last_answer(&mut self) {
        if let Some(turn) = self.turns.last() {
            self.commands[turn.command].is_unanswered = false;
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! Leaves out what went as it should, so that a fault and its recovery fit one screen.

use std::collections::HashMap;

use vsas_model::fault::rule::FrameKind;
use vsas_model::link::primitive::Primitive;
use vsas_model::scsi::sense::Asc;
use vsas_model::trace::decode::Content;
use vsas_model::trace::{Event, Mark, Note, Record};

use super::label::{Row, Tone};
use super::names;
use crate::report::count;

/// How many commands are drawn of a trace in which nothing went wrong.
const UNTROUBLED_COMMANDS: usize = 3;
/// A longer run of like DATA frames keeps only its ends.
const LONGEST_RUN: usize = 5;
/// More rows than this without trouble keep only their ends.
const LONGEST_CALM: usize = 24;
/// How many kinds of command a summary names.
const NAMED_KINDS: usize = 2;

/// A row, and the record that it starts with.
struct Step<'a> {
    record: &'a Record,
    row: Row,
}

pub fn rows(records: &[Record]) -> Vec<Row> {
    let commands: Vec<_> = commands(records).into_iter().map(Command::new).collect();
    let any_troubled = commands.iter().any(|command| command.is_troubled);
    let (drawn, rest) = commands.split_at(match any_troubled {
        true => 0,
        false => commands.len().min(UNTROUBLED_COMMANDS),
    });
    let mut rows: Vec<_> = drawn.iter().flat_map(Command::rows).collect();
    for run in rest.chunk_by(|a, b| !a.is_troubled && !b.is_troubled) {
        match run {
            [command] if command.is_troubled => rows.extend(command.rows()),
            _ => rows.extend(summary(run)),
        }
    }
    rows
}

fn kind(record: &Record) -> Option<FrameKind> {
    match record.event {
        Event::Frame(frame) => Some(frame.kind),
        _ => None,
    }
}

fn content(record: &Record) -> Option<Content<'_>> {
    match &record.event {
        Event::Frame(frame) => Some(frame.decode()?.content),
        _ => None,
    }
}

/// Splits before the connection in which each of the host's commands is first sent.
fn commands(records: &[Record]) -> Vec<&[Record]> {
    let mut starts = vec![0];
    let mut quiet_since = 0;
    for (index, record) in records
        .iter()
        .enumerate()
        .filter(|(_, record)| record.link == 0)
    {
        match record.event {
            Event::Frame(frame) => {
                if frame.kind == FrameKind::Command && !frame.resent {
                    starts.push(quiet_since);
                }
                quiet_since = index + 1;
            }
            Event::Primitive(Primitive::Close) => quiet_since = index + 1,
            _ => {}
        }
    }
    starts.push(records.len());
    starts.dedup();
    starts
        .windows(2)
        .map(|ends| &records[ends[0]..ends[1]])
        .collect()
}

struct Command<'a> {
    steps: Vec<Step<'a>>,
    is_troubled: bool,
}

impl<'a> Command<'a> {
    fn new(records: &'a [Record]) -> Self {
        let mut steps = without_routine(records);
        let sent = |wanted| {
            let mut on_host_link = records.iter().filter(|record| record.link == 0);
            on_host_link.find(|record| kind(record) == Some(wanted))
        };
        if let (Some(record), None) = (sent(FrameKind::Command), sent(FrameKind::Response)) {
            let mut row = Row::gap(record, "no response".into());
            row.tone = Tone::Alert;
            steps.push(Step { record, row });
        }
        Self {
            is_troubled: steps
                .iter()
                .any(|step| step.row.is_trouble() && !is_refusal(step)),
            steps,
        }
    }

    fn name(&self) -> Option<String> {
        let mut on_host_link = self.steps.iter().filter(|step| step.record.link == 0);
        on_host_link.find_map(|step| match content(step.record)? {
            Content::Command { cdb } => Some(names::command(cdb).0),
            _ => None,
        })
    }

    fn rows(&self) -> Vec<Row> {
        let steps = with_acks_last(&self.steps);
        let runs: Vec<_> = steps.chunk_by(|a, b| continues(a, b)).collect();
        let is_calm = |run: &[&Step<'_>]| !run[0].row.is_trouble();
        let mut rows = Vec::new();
        for stretch in runs.chunk_by(|a, b| is_calm(a) && is_calm(b)) {
            let drawn =
                |runs: &[&[&Step<'_>]]| runs.iter().flat_map(|run| draw(run)).collect::<Vec<_>>();
            let whole = drawn(stretch);
            match stretch {
                [a, b, inner @ .., last] if whole.len() > LONGEST_CALM => {
                    let steps = inner.concat();
                    let frames = steps.iter().filter(|step| kind(step.record).is_some());
                    let text = format!("{} more good frames", frames.count());
                    rows.extend(drawn(&[a, b]));
                    rows.push(Row::gap(steps[0].record, text));
                    rows.extend(draw(last));
                }
                _ => rows.extend(whole),
            }
        }
        rows
    }
}

/// Draws a run of like primitives or DATA frames.
fn draw(run: &[&Step<'_>]) -> Vec<Row> {
    match run {
        [first, .., last] if kind(first.record).is_none() => {
            let name = format!("{} x{}", first.row.name, run.len());
            vec![Row {
                name,
                ..last.row.clone()
            }]
        }
        [first, inner @ .., last] if run.len() > LONGEST_RUN => {
            let text = format!("{} more {} frames", inner.len(), first.row.name);
            vec![
                first.row.clone(),
                Row::gap(inner[0].record, text),
                last.row.clone(),
            ]
        }
        _ => run.iter().map(|step| step.row.clone()).collect(),
    }
}

/// Moves the ACKs within a run of like DATA frames to its end.
fn with_acks_last<'s, 'a>(steps: &'s [Step<'a>]) -> Vec<&'s Step<'a>> {
    let (mut sorted, mut acks): (Vec<&Step<'_>>, Vec<_>) = Default::default();
    for step in steps {
        let previous = sorted
            .last()
            .filter(|last| last.record.link == step.record.link);
        if previous.is_some() && is_ack(step.record) && step.record.mark == Mark::Intact {
            acks.push(step);
            continue;
        }
        if !previous.is_some_and(|last| kind(last.record).is_some() && continues(last, step)) {
            sorted.append(&mut acks);
        }
        sorted.push(step);
    }
    sorted.append(&mut acks);
    sorted
}

/// The answer to a probe for something that the device lacks.
fn is_refusal(step: &Step<'_>) -> bool {
    let Some(Content::Status(response)) = content(step.record) else {
        return false;
    };
    let unsupported = [Asc::INVALID_OPCODE, Asc::INVALID_FIELD_IN_CDB];
    step.row.tone == Tone::Alert
        && response
            .sense()
            .is_some_and(|sense| unsupported.contains(&sense.asc))
}

fn is_ack(record: &Record) -> bool {
    record.event == Event::Primitive(Primitive::Ack)
}

/// Drops connections and credit, and the ACKs of frames that had no trouble.
/// What a port made of a frame moves into that frame's margin.
fn without_routine(records: &[Record]) -> Vec<Step<'_>> {
    let mut steps: Vec<Step<'_>> = Vec::new();
    let mut answers_matter: HashMap<u8, bool> = HashMap::new();
    for (index, record) in records.iter().enumerate() {
        let row = Row::new(record, false);
        let matter = answers_matter.entry(record.link).or_default();
        match record.event {
            Event::Frame(_) if !is_within_burst(&records[..index], record) => {
                *matter = row.tone != Tone::Plain && row.tone != Tone::Alert;
            }
            Event::Frame(_) => *matter |= row.is_trouble(),
            Event::Note(note @ (Note::Discarded | Note::CounterMismatch | Note::OffsetError)) => {
                *matter = true;
                if let Some(frame) = steps
                    .last_mut()
                    .filter(|step| is_about(record, step.record))
                {
                    annotate(&mut frame.row, note);
                    continue;
                }
            }
            Event::Primitive(Primitive::Ack) if *matter || loses_ack(&records[index..]) => {
                *matter = true;
            }
            _ if !row.is_trouble() => continue,
            _ => {}
        }
        steps.push(Step { record, row });
    }
    steps
}

/// Whether nothing has answered the frames `before` this one.
fn is_within_burst(before: &[Record], frame: &Record) -> bool {
    let mut earlier = before
        .iter()
        .rev()
        .filter(|record| record.link == frame.link);
    let last = earlier.find(|record| !matches!(record.event, Event::Note(_)));
    last.is_some_and(|last| kind(last).is_some())
}

/// Whether one of the ACKs that `records` start with is lost.
fn loses_ack(records: &[Record]) -> bool {
    records
        .iter()
        .take_while(|record| is_ack(record))
        .any(|ack| ack.mark == Mark::Lost)
}

fn is_about(note: &Record, frame: &Record) -> bool {
    kind(frame).is_some() && frame.link == note.link && frame.from == note.from.peer()
}

fn annotate(row: &mut Row, note: Note) {
    row.remarks.push(names::note(note));
    if row.tone == Tone::Plain {
        row.tone = Tone::Alert;
    }
}

/// Whether `next` is one more of the same: a primitive, or the data that follows.
fn continues(step: &Step<'_>, next: &Step<'_>) -> bool {
    let (a, b) = (&step.row, &next.row);
    if (a.link, a.from, &a.name, &a.remarks) != (b.link, b.from, &b.name, &b.remarks) {
        return false;
    }
    match (content(step.record), content(next.record)) {
        (Some(Content::Range { offset, length }), Some(Content::Range { offset: to, .. })) => {
            kind(step.record) == Some(FrameKind::Data)
                && step.record.mark == Mark::Intact
                && offset.checked_add(length) == Some(to)
        }
        _ => kind(step.record).is_none(),
    }
}

/// One row for commands that met no fault.
fn summary(commands: &[Command<'_>]) -> Option<Row> {
    let mut kinds: Vec<String> = Vec::new();
    let mut total = 0;
    for name in commands.iter().filter_map(Command::name) {
        total += 1;
        if !kinds.contains(&name) {
            kinds.push(name);
        }
    }
    if kinds.len() > NAMED_KINDS {
        kinds.splice(NAMED_KINDS.., ["...".into()]);
    }
    let steps = || commands.iter().flat_map(|command| &command.steps);
    let text = match steps().filter(|step| is_refusal(step)).count() {
        0 => count(total, "good command"),
        refused => format!("{}, {refused} unsupported", count(total, "command")),
    };
    let mut row = Row::gap(steps().next()?.record, text);
    row.remarks = kinds;
    (total > 0).then_some(row)
}

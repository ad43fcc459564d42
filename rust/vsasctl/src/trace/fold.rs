// SPDX-License-Identifier: GPL-2.0

//! Leaves out what went as it should, so that a fault and its recovery fit one screen.

use std::collections::HashMap;

use vsas_model::fault::rule::{FrameKind, RuleVerb};
use vsas_model::link::primitive::Primitive;
use vsas_model::trace::decode::Content;
use vsas_model::trace::{Event, Gap, Mark, Note, Record};

use super::label::{is_refusal, Row, Shape, Tone};
use super::names::{self, NamedCommand};
use super::turns::{Turn, Turns};
use crate::report::count;

/// How many commands are drawn of a trace in which nothing went wrong.
const UNTROUBLED_COMMANDS: usize = 3;
/// A command is drawn if it waits more than this many times as long as the median one.
const LONG_WAIT_FACTOR: u64 = 4;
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

/// `draws_each_command` keeps the good commands from being folded into one row.
pub fn rows(turns: &Turns<'_>, draws_each_command: bool) -> Vec<Row> {
    let parts = Part::all(turns);
    let is_drawn = choose(turns, &parts);
    let is_folded = |part: &Part<'_>| !draws_each_command && !is_drawn[part.command];
    let mut rows = Vec::new();
    for run in parts.chunk_by(|a, b| is_folded(a) && is_folded(b)) {
        match run {
            [part] if !is_folded(part) => rows.extend(part.rows()),
            _ => rows.extend(summary(turns, run)),
        }
    }
    rows
}

/// For each command, whether it is drawn.
fn choose(turns: &Turns<'_>, parts: &[Part<'_>]) -> Vec<bool> {
    let mut is_drawn = vec![false; turns.commands.len()];
    for part in parts {
        is_drawn[part.command] |= part.troubles().next().is_some();
    }
    // The point of a delay is the commands that pass it.
    if parts.iter().flat_map(Part::troubles).all(is_delay) {
        let any_is_whole = turns
            .commands
            .iter()
            .any(|command| command.opening.is_some());
        let commands = is_drawn.iter_mut().zip(&turns.commands);
        commands
            .filter(|(_, command)| command.opening.is_some() || !any_is_whole)
            .take(UNTROUBLED_COMMANDS)
            .for_each(|(is_drawn, _)| *is_drawn = true);
    }
    // Jitter is no fault, and version 1 of the format has no record of a `delay`.
    let waits = || {
        turns
            .commands
            .iter()
            .map(|command| command.waited_ns.unwrap_or(0))
    };
    // A command at the edge of a gap does not show how long it waited.
    let whole = turns.commands.iter().filter(|command| command.is_whole());
    let mut sorted: Vec<_> = whole
        .map(|command| command.waited_ns.unwrap_or(0))
        .collect();
    sorted.sort_unstable();
    let median = sorted.get(sorted.len().saturating_sub(1) / 2).unwrap_or(&0);
    for (is_drawn, wait) in is_drawn.iter_mut().zip(waits()) {
        *is_drawn |= wait > median.saturating_mul(LONG_WAIT_FACTOR);
    }
    is_drawn
}

fn kind(record: &Record) -> Option<FrameKind> {
    match record.event {
        Event::Frame(frame) => Some(frame.kind),
        _ => None,
    }
}

fn gap(record: &Record) -> Option<&Gap> {
    match &record.event {
        Event::Gap(gap) => Some(gap),
        _ => None,
    }
}

fn content(record: &Record) -> Option<Content<'_>> {
    match &record.event {
        Event::Frame(frame) => Some(frame.decode()?.content),
        _ => None,
    }
}

/// The steps of one turn of a command.
struct Part<'a> {
    command: usize,
    steps: Vec<Step<'a>>,
}

impl<'a> Part<'a> {
    fn all(turns: &Turns<'a>) -> Vec<Self> {
        let mut last_parts = HashMap::new();
        let mut parts = Vec::new();
        for &Turn { records, command } in &turns.turns {
            let mut steps = without_routine(records);
            if turns.any_overlap {
                steps
                    .iter_mut()
                    .for_each(|step| name_command(step, turns.commands[command].tag));
            }
            last_parts.insert(command, parts.len());
            parts.push(Self { command, steps });
        }
        for (command, last) in last_parts {
            let command = &turns.commands[command];
            if let Some(record) = command.opening.filter(|_| command.is_unanswered) {
                let mut row = Row::gap(record, "no response".into());
                row.tone = Tone::Alert;
                parts[last].steps.push(Step { record, row });
            }
        }
        parts
    }

    fn troubles(&self) -> impl Iterator<Item = &Step<'a>> {
        let steps = self.steps.iter();
        steps.filter(|step| step.row.is_trouble() && !is_refusal(step.record))
    }

    fn name(&self) -> Option<String> {
        let mut on_host_link = self.steps.iter().filter(|step| step.record.link == 0);
        on_host_link.find_map(|step| Some(NamedCommand::of(step.record)?.name))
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
                    let unkept = steps.iter().filter_map(|step| gap(step.record));
                    let text = match unkept.map(|gap| gap.frames).reduce(u64::saturating_add) {
                        None => format!("{} more good frames", frames.count()),
                        Some(unkept) => format!(
                            "{} more frames",
                            unkept.saturating_add(frames.count() as u64)
                        ),
                    };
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

/// Adds the tag that tells overlapping commands apart.
fn name_command(step: &mut Step<'_>, command_tag: Option<u16>) {
    let tag = match step.record.event {
        _ if step.record.link != 0 => None,
        Event::Frame(frame) => frame
            .aborted_tag()
            .or(frame.decode().map(|frame| frame.tag)),
        Event::Note(Note::TaskWaiting | Note::TaskResumed) => command_tag,
        _ => None,
    };
    if let Some(tag) = tag {
        step.row.detail = format!("{} tag={tag}", step.row.detail).trim_start().into();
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

fn is_delay(step: &Step<'_>) -> bool {
    matches!(step.record.event, Event::Fault(fired) if fired.rule.action.verb() == RuleVerb::Delay)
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
                    annotate(&mut frame.row, note, record.is_failed_check());
                    continue;
                }
            }
            Event::Primitive(Primitive::Ack) if *matter || loses_ack(&records[index..]) => {
                *matter = true;
            }
            Event::Note(Note::TaskWaiting | Note::TaskResumed) | Event::Gap(_) => {}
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
    let last = earlier.find(|record| matches!(record.event, Event::Frame(_) | Event::Primitive(_)));
    last.is_some_and(|last| kind(last).is_some())
}

/// Whether one of the ACKs that `records` start with is lost.
fn loses_ack(records: &[Record]) -> bool {
    records
        .iter()
        .filter(|record| !matches!(record.event, Event::Fault(_)))
        .take_while(|record| is_ack(record))
        .any(|ack| ack.mark == Mark::Lost)
}

fn is_about(note: &Record, frame: &Record) -> bool {
    kind(frame).is_some() && frame.link == note.link && frame.from == note.from.peer()
}

fn annotate(row: &mut Row, note: Note, is_failed_check: bool) {
    let mark = if is_failed_check { "CAUGHT: " } else { "" };
    row.remarks.push(format!("{mark}{}", names::note(note)));
    if row.tone == Tone::Plain {
        row.tone = Tone::Alert;
    }
}

/// Whether `next` is one more of the same: a primitive, or the data that follows.
fn continues(step: &Step<'_>, next: &Step<'_>) -> bool {
    let (a, b) = (&step.row, &next.row);
    if (a.link, a.route, a.from, &a.name, &a.remarks)
        != (b.link, b.route, b.from, &b.name, &b.remarks)
    {
        return false;
    }
    match (content(step.record), content(next.record)) {
        (Some(Content::Range { offset, length }), Some(Content::Range { offset: to, .. })) => {
            kind(step.record) == Some(FrameKind::Data)
                && step.record.mark == Mark::Intact
                && offset.checked_add(length) == Some(to)
        }
        _ => kind(step.record).is_none() && matches!(a.shape, Shape::Arrow | Shape::Note),
    }
}

/// One row for the commands that start in these parts, and that met no fault.
fn summary(turns: &Turns<'_>, parts: &[Part<'_>]) -> Option<Row> {
    let mut kinds: Vec<String> = Vec::new();
    let mut total = 0;
    for name in parts.iter().filter_map(Part::name) {
        total += 1;
        if !kinds.contains(&name) {
            kinds.push(name);
        }
    }
    if kinds.len() > NAMED_KINDS {
        kinds.splice(NAMED_KINDS.., ["...".into()]);
    }
    let steps = || parts.iter().flat_map(|part| &part.steps);
    let refused = steps().filter(|step| is_refusal(step.record)).count();
    let gaps = steps().filter_map(|step| gap(step.record));
    let unkept = gaps.map(|gap| gap.commands).reduce(u64::saturating_add);
    let total = unkept.unwrap_or(0).saturating_add(total);
    let started = parts.iter().filter(|part| part.name().is_some());
    let waiting = started
        .filter(|part| turns.commands[part.command].is_waiting)
        .count() as u64;
    let text = match (refused, waiting) {
        _ if unkept.is_some() => format!("{} with no fault", count(total, "command")),
        (0, 0) => count(total, "good command"),
        (0, _) if waiting == total => count(total, "waiting command"),
        (0, _) => format!("{}, {waiting} left waiting", count(total, "command")),
        _ => format!("{}, {refused} unsupported", count(total, "command")),
    };
    let mut row = Row::gap(steps().next()?.record, text);
    row.remarks = kinds;
    (total > 0).then_some(row)
}

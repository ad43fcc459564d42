// SPDX-License-Identifier: GPL-2.0

//! A ladder diagram: a line for each port, with time running down.

mod svg;
mod terminal;

use std::ops::RangeInclusive;

use vsas_model::link::Side;
use vsas_model::trace::{Event, Mark};

use super::label::{Row, Shape, Tone};
use super::turns::Turns;
use super::{fold, Trace};
use crate::report::count;

/// Keeps a ladder of short labels from looking cramped.
const NARROWEST_LANE: usize = 28;
const TIME_TITLE: &str = "time (us)";

pub struct Ladder {
    rows: Vec<Row>,
    /// The names of the lines. A lane lies between two of them.
    ports: Vec<&'static str>,
    expanders: usize,
    /// The lines of text below the diagram.
    footer: Vec<String>,
}

impl Ladder {
    pub fn new(trace: &Trace, all: bool) -> Self {
        let turns = Turns::of(&trace.records);
        let rows: Vec<_> = match all {
            true => trace
                .records
                .iter()
                .map(|record| Row::new(record, true))
                .collect(),
            false => fold::rows(&turns),
        };
        let expanders = rows.iter().map(|row| row.route.expanders).max();
        let expanders = expanders.unwrap_or(0).into();
        let far_end: &[_] = match rows.iter().any(|row| row.link > 0) {
            true => &["array", "drives"],
            false => &["target"],
        };
        Self {
            rows,
            ports: [&["initiator"], &vec!["expander"; expanders][..], far_end].concat(),
            expanders,
            footer: footer(trace, &turns),
        }
    }

    /// The length of the longest label in each lane.
    fn lane_widths(&self) -> Vec<usize> {
        let mut widths = vec![NARROWEST_LANE; self.ports.len() - 1];
        for row in &self.rows {
            let lane = self.span(row).labelled;
            widths[lane] = widths[lane].max(row.label().len());
        }
        widths
    }

    fn span(&self, row: &Row) -> Span {
        let (last, cable) = (self.expanders, row.route.cable.map(usize::from));
        let only = |lane| (lane..=lane, lane);
        let (lanes, labelled) = match (row.shape, cable) {
            _ if row.link > 0 => only(last + 1),
            (Shape::Note, _) if !row.starts_at_left() => only(last),
            (Shape::Note | Shape::Gap, _) => only(0),
            (Shape::Arrow, None) => (0..=last, 0),
            (Shape::Arrow, Some(cable)) => match row.tone {
                Tone::Damaged => (0..=last, cable),
                Tone::Lost if !row.starts_at_left() => (cable..=last, cable),
                // It was lost there, or it is an OPEN or its rejection.
                _ => (0..=cable, cable),
            },
        };
        Span { lanes, labelled }
    }
}

/// The lanes that a row is drawn in. An arrow passes the expanders between them.
struct Span {
    lanes: RangeInclusive<usize>,
    /// Where its label stands: on the cable that struck it, if one did.
    labelled: usize,
}

impl Row {
    fn starts_at_left(&self) -> bool {
        self.from == Side::Initiator
    }

    fn time(&self) -> String {
        match self.shape {
            Shape::Gap => String::new(),
            _ => microseconds(self.nanoseconds),
        }
    }
}

fn microseconds(nanoseconds: u64) -> String {
    format!("{}.{:03}", nanoseconds / 1000, nanoseconds % 1000)
}

fn footer(trace: &Trace, turns: &Turns<'_>) -> Vec<String> {
    let (mut frames, mut lost, mut damaged, mut resent, mut lost_primitives) = (0, 0, 0, 0, 0);
    for record in &trace.records {
        let is_lost = u64::from(record.mark == Mark::Lost);
        if let Event::Frame(frame) = record.event {
            frames += 1;
            lost += is_lost;
            damaged += u64::from(record.mark == Mark::Damaged);
            resent += u64::from(frame.resent);
        } else {
            lost_primitives += is_lost;
        }
    }
    let frames = count(frames, "frame");
    let mut totals = format!("{frames}: {lost} lost, {damaged} damaged, {resent} resent");
    if lost_primitives > 0 {
        totals += &format!("; {} lost", count(lost_primitives, "primitive"));
    }
    let mut lines = vec![totals];
    let waits = || {
        turns
            .commands
            .iter()
            .filter_map(|command| command.waited_ns)
    };
    if let Some(longest) = waits().max() {
        let commands = count(waits().count() as u64, "command");
        let longest = microseconds(longest);
        lines.push(format!(
            "{commands} waited in the task set, for up to {longest} us"
        ));
    }
    if trace.dropped > 0 {
        let dropped = count(trace.dropped, "older record");
        lines.push(format!("{dropped} did not fit in the trace"));
    }
    lines
}

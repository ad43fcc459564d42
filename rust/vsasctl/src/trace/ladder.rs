// SPDX-License-Identifier: GPL-2.0

//! A ladder diagram: a line for each port, with time running down.

mod svg;
mod terminal;

use vsas_model::link::Side;
use vsas_model::trace::{Event, Mark};

use super::label::{Row, Shape};
use super::turns::Turns;
use super::{fold, Trace};
use crate::report::count;

/// Keeps a ladder of short labels from looking cramped.
const NARROWEST_LANE: usize = 28;
const TIME_TITLE: &str = "time (us)";

pub struct Ladder {
    rows: Vec<Row>,
    /// The names of the lines. A lane lies between two of them.
    ports: &'static [&'static str],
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
        let has_drives = rows.iter().any(|row| row.lane() > 0);
        Self {
            rows,
            ports: match has_drives {
                true => &["initiator", "array", "drives"],
                false => &["initiator", "target"],
            },
            footer: footer(trace, &turns),
        }
    }

    /// The length of the longest label in each lane.
    fn lane_widths(&self) -> Vec<usize> {
        let mut widths = vec![NARROWEST_LANE; self.ports.len() - 1];
        for row in &self.rows {
            widths[row.lane()] = widths[row.lane()].max(row.label().len());
        }
        widths
    }
}

impl Row {
    fn lane(&self) -> usize {
        usize::from(self.link > 0)
    }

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

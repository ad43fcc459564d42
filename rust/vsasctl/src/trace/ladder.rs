// SPDX-License-Identifier: GPL-2.0

//! A ladder diagram: a line for each port, with time running down.

mod captions;
mod columns;
mod svg;
mod terminal;

pub use captions::Caption;

use std::collections::HashMap;
use std::ops::RangeInclusive;

use vsas_model::link::Side;
use vsas_model::trace::{Event, Record};

use super::label::{Row, Shape, Tone};
use super::{fold, Selection};

/// Keeps a ladder of short labels from looking cramped.
const NARROWEST_LANE: usize = 28;
const TIME_TITLE: &str = "time (us)";
/// A pause is marked from this length on: that of SSP's shortest timer.
const LONG_IDLE_NS: u64 = 1_000_000;

pub struct Ladder {
    rows: Vec<Row>,
    /// The names of the lines. A lane lies between two of them.
    ports: Vec<&'static str>,
    expanders: usize,
    captions: Vec<Caption>,
    /// The trace is whole and has no record, and there is no verdict.
    is_of_nothing: bool,
}

/// How long each long pause lasted, by the time at which it ended.
fn pauses(records: &[Record]) -> HashMap<u64, u64> {
    let pause = |pair: &[Record]| {
        let (end, has_gap) = (
            pair[1].nanoseconds,
            pair.iter().any(|it| matches!(it.event, Event::Gap(_))),
        );
        let length = end.checked_sub(
            pair[0]
                .nanoseconds
                .saturating_add(pair[0].event.nanoseconds()),
        )?;
        (length >= LONG_IDLE_NS && !has_gap).then_some((end, length))
    };
    records.windows(2).filter_map(pause).collect()
}

/// Puts a row for each pause before the row that ends it.
fn with_pauses(rows: impl IntoIterator<Item = Row>, records: &[Record]) -> Vec<Row> {
    let (mut pauses, mut all) = (pauses(records), Vec::new());
    for row in rows {
        let pause = (row.shape != Shape::Gap).then(|| pauses.remove(&row.nanoseconds));
        if let Some(nanoseconds) = pause.flatten() {
            let (length, unit) = match nanoseconds {
                ..1_000_000_000 => (nanoseconds as f64 / 1e6, "ms"),
                _ => (nanoseconds as f64 / 1e9, "s"),
            };
            all.push(row.gap_before(format!("idle for {length:.1} {unit}")));
        }
        all.push(row);
    }
    all
}

impl Ladder {
    /// `verdict` goes below the totals.
    pub fn new(selection: &Selection<'_>, all: bool, verdict: Vec<Caption>) -> Self {
        let records = &selection.trace.records;
        let rows = match all {
            true => with_pauses(
                selection.records().map(|record| Row::new(record, true)),
                records,
            ),
            false => with_pauses(fold::rows(&selection.turns, selection.is_filtered), records),
        };
        let expanders = rows.iter().map(|row| row.route.expanders).max();
        let expanders = expanders.unwrap_or(0).into();
        let far_end: &[_] = match rows.iter().any(|row| row.link > 0) {
            true => &["array", "drives"],
            false => &["target"],
        };
        let is_of_nothing =
            records.is_empty() && selection.trace.missing == 0 && verdict.is_empty();
        let mut captions = captions::of(selection);
        captions.extend(verdict);
        Self {
            rows,
            ports: [&["initiator"], &vec!["expander"; expanders][..], far_end].concat(),
            expanders,
            captions,
            is_of_nothing,
        }
    }

    /// The length of the longest label in each lane.
    fn label_widths(&self) -> Vec<usize> {
        let mut widths = vec![0; self.ports.len() - 1];
        for row in self.rows.iter().filter(|row| row.shape != Shape::Banner) {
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
            (Shape::Note | Shape::Gap | Shape::Banner, _) => only(0),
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

// SPDX-License-Identifier: GPL-2.0

//! The lines of text below a ladder.

use vsas_model::trace::{Event, Totals};

use super::microseconds;
use crate::report::count;
use crate::trace::label::Tone;
use crate::trace::Selection;

pub struct Caption {
    pub(super) text: String,
    pub(super) tone: Tone,
}

impl Caption {
    /// What became of a command or its blocks.
    pub fn verdict(text: String, is_good: bool) -> Self {
        let tone = if is_good { Tone::Plain } else { Tone::Lost };
        Self { text, tone }
    }

    pub fn warning(text: String) -> Self {
        Self {
            text,
            tone: Tone::Alert,
        }
    }

    fn fact(text: String) -> Self {
        Self {
            text,
            tone: Tone::Faint,
        }
    }
}

fn frames(totals: &Totals) -> String {
    let Totals {
        lost,
        damaged,
        resent,
        ..
    } = totals;
    let frames = count(totals.frames, "frame");
    let mut text = format!("{frames}: {lost} lost, {damaged} damaged, {resent} resent");
    if totals.lost_primitives > 0 {
        text += &format!("; {} lost", count(totals.lost_primitives, "primitive"));
    }
    text
}

fn faults(totals: &Totals) -> Option<String> {
    let (faults, checks) = (
        count(totals.faults, "fault"),
        count(totals.failed_checks, "check"),
    );
    (totals.faults > 0 || totals.failed_checks > 0)
        .then(|| format!("{faults} fired, {checks} failed"))
}

fn waits(selection: &Selection<'_>, totals: &Totals) -> Option<String> {
    let known = || {
        selection
            .turns
            .commands
            .iter()
            .filter_map(|command| command.waited_ns)
    };
    let mut text = format!("{} waited in the task set", count(totals.waits, "command"));
    if let Some(longest) = known().max() {
        let which = match known().count() as u64 >= totals.waits {
            true => "",
            false => " those that were kept",
        };
        text += &format!(",{which} for up to {} us", microseconds(longest));
    }
    (totals.waits > 0).then_some(text)
}

fn unkept_faults(selection: &Selection<'_>, totals: &Totals) -> Option<String> {
    let trace = selection.trace;
    let kept = trace
        .records
        .iter()
        .filter(|record| matches!(record.event, Event::Fault(_)));
    let unkept = totals.faults.saturating_sub(kept.count() as u64);
    (unkept > 0 && trace.missing == 0).then(|| {
        format!(
            "Among them: {}; --records makes more room",
            count(unkept, "fault")
        )
    })
}

fn filter(selection: &Selection<'_>) -> Option<String> {
    selection.is_filtered.then(|| {
        let all = count(selection.trace.records.len() as u64, "record");
        format!("The filter shows {} of {all}", selection.records().count())
    })
}

pub(super) fn of(selection: &Selection<'_>) -> Vec<Caption> {
    let (trace, totals) = (selection.trace, &selection.trace.totals());
    let (dropped, clause) = (count(trace.dropped, "older record"), trace.totals_clause());
    let dropped =
        (trace.dropped > 0).then(|| format!("{dropped} did not fit in the trace; {clause}"));
    let captions = [
        trace
            .shortfall()
            .map(|text| Caption::warning(format!("The {text}"))),
        Some(Caption::fact(frames(totals))),
        faults(totals).map(Caption::fact),
        waits(selection, totals).map(Caption::fact),
        dropped.map(Caption::fact),
        unkept_faults(selection, totals).map(Caption::warning),
        filter(selection).map(Caption::fact),
    ];
    captions.into_iter().flatten().collect()
}

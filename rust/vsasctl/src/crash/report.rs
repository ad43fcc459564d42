// SPDX-License-Identifier: GPL-2.0

//! What a search found, as text, JSON and JUnit.

use std::time::Duration;

use serde_json::{json, Value};

use super::count::Count;
use super::history::{History, Step};
use super::id::Ids;
use super::ranges::Blocks;
use super::search::{Failure, Findings, Options};
use super::space::{Loss, Space, State};
use crate::report::{count, printable};
use crate::trials::command::{Ending, Outcome};
use crate::trials::junit::{self, Case, Verdict};
use crate::trials::text::{self, field, quote};

/// The text shows this many lost writes.
const MOST_LOSSES: usize = 12;

fn extents(set: &[Blocks]) -> String {
    let extent = |range: &Blocks| format!("{}+{}", range.start, range.end - range.start);
    set.iter().map(extent).collect::<Vec<_>>().join(", ")
}

pub fn describe_write(history: &History, number: usize) -> String {
    let write = &history.writes[number];
    let device = printable(&history.tracks[write.track].name);
    let blocks = extents(std::slice::from_ref(&write.blocks));
    format!("{} {number} to {device}, LBA {blocks}", write.verb())
}

pub fn describe_loss(space: &Space, loss: &Loss, state: &State) -> String {
    let write = describe_write(&space.history, loss.write);
    match space.is_torn(loss, state.cut()) {
        true => format!("{write}, torn: without {}", extents(&loss.blocks)),
        false => write,
    }
}

pub fn describe_step(history: &History, step: Step) -> String {
    match step {
        Step::WriteBegins(write) => describe_write(history, write),
        Step::DurableWriteEnds(write) => format!("the end of durable write {write}"),
        Step::FlushEnds(flush) => {
            let flush = &history.flushes[flush];
            let kind = ["an ignored flush", "a flush"][usize::from(flush.is_honoured)];
            let device = printable(&history.tracks[flush.track].name);
            format!("the end of {kind} of {device}")
        }
        Step::Mark(mark) => format!("the mark {:?}", history.marks[mark].to_text()),
    }
}

pub fn describe_recording(history: &History) -> String {
    let flushes = match history.flushes.len() {
        1 => "1 flush".into(),
        flushes => format!("{flushes} flushes"),
    };
    format!(
        "{}, {flushes} and {}",
        count(history.writes.len() as u64, "write"),
        count(history.marks.len() as u64, "mark")
    )
}

fn last_mark(history: &History, state: &State) -> Option<String> {
    (history.marks_before(state.cut()).last()).map(|mark| mark.to_text())
}

/// The cut, the lost writes and the last mark, a line each.
pub fn describe_state(space: &Space, state: &State) -> String {
    let (history, cut) = (&space.history, state.cut());
    let mut text = field("Cut", &format!("at step {cut} of {}", history.last_cut()));
    let (before, after) = history.steps.split_at(cut);
    for (word, step) in [("after", before.last()), ("before", after.first())] {
        if let Some(&step) = step {
            text += &field("", &format!("{word} {}", describe_step(history, step)));
        }
    }
    let losses = state.lost().iter().take(MOST_LOSSES);
    let mut lines: Vec<_> = losses.map(|l| describe_loss(space, l, state)).collect();
    match state.lost().len() {
        0 => lines.push("no write that had begun".into()),
        1..=MOST_LOSSES => {}
        all => lines.push(format!("and {} more", all - MOST_LOSSES)),
    }
    for (place, line) in lines.iter().enumerate() {
        text += &field(if place == 0 { "Lost" } else { "" }, line);
    }
    let mark = last_mark(history, state).map_or("none".into(), |mark| format!("{mark:?}"));
    text + &field("Last mark", &mark)
}

/// One object with the keys of both.
fn join(mut first: Value, second: Value) -> Value {
    if let (Some(keys), Value::Object(more)) = (first.as_object_mut(), second) {
        keys.extend(more);
    }
    first
}

pub fn recording_as_json(history: &History, count: Count) -> Value {
    json!({
        "devices": history.tracks.iter().map(|track| track.name.as_str()).collect::<Value>(),
        "writes": history.writes.len(),
        "flushes": history.flushes.len(),
        "marks": history.marks.len(),
        "states": count.exact,
        "states_log10": count.log10,
    })
}

pub fn state_as_json(space: &Space, state: &State, id: &str) -> Value {
    let history = &space.history;
    let extent = |range: &Blocks| json!({"lba": range.start, "blocks": range.end - range.start});
    let loss = |loss: &Loss| {
        let write = &history.writes[loss.write];
        json!({
            "write": loss.write,
            "device": history.tracks[write.track].name,
            "op": write.verb(),
            "lba": write.blocks.start,
            "blocks": write.blocks.end - write.blocks.start,
            "torn": space.is_torn(loss, state.cut()),
            "extents": loss.blocks.iter().map(extent).collect::<Value>(),
        })
    };
    json!({
        "id": id,
        "cut": state.cut(),
        "lost": state.lost().iter().map(loss).collect::<Value>(),
        "last_mark": last_mark(history, state),
    })
}

pub struct Report<'a> {
    pub space: &'a Space,
    pub ids: &'a Ids<'a>,
    pub count: Count,
    pub options: Options,
    pub findings: &'a Findings,
    /// Of the search, without the recording.
    pub time: Duration,
    /// Why the search ended early.
    pub error: Option<String>,
    /// The command that replays a state, but for the ID.
    pub replay: Option<String>,
}

impl Report<'_> {
    fn details(&self, state: &State, outcome: &Outcome) -> String {
        let mut text = describe_state(self.space, state);
        text += &field("Check", &outcome.ending.to_string());
        text += &quote(&outcome.output);
        if let Some(replay) = &self.replay {
            text += &field("Replay", &format!("{replay} {}", self.ids.of(state)));
        }
        text
    }

    fn summary(&self) -> String {
        let (tried, all) = (self.findings.trials.len(), self.count);
        let noun = if all.exact == Some(1) {
            "state"
        } else {
            "states"
        };
        let tried = format!("{tried} of {all} {noun}");
        text::summary(&tried, self.options.shard, self.findings.failed)
    }

    pub fn to_text(&self) -> String {
        let failures = &self.findings.failures;
        let shrunk = failures.iter().filter(|failure| failure.is_shrunk).count();
        let (shown, others) = failures.split_at(shrunk.max(1).min(failures.len()));
        let mut text = String::new();
        for Failure { state, outcome, .. } in shown {
            text += &text::heading(&self.ids.of(state));
            text += &(self.details(state, outcome) + "\n");
        }
        if !others.is_empty() {
            let others = count(others.len() as u64, "other failing state");
            text += &format!("Not shrunk or shown: {others}. See --shrink and --json.\n");
        }
        text + &self.summary()
    }

    pub fn to_json(&self) -> Value {
        let (history, findings) = (&self.space.history, self.findings);
        let failure_ids: Vec<_> = (findings.failures.iter())
            .map(|failure| self.ids.of(&failure.state))
            .collect();
        let failures = findings.failures.iter().zip(&failure_ids);
        let failures = failures.map(|(failure, id)| {
            let check = json!({
                "shrunk": failure.is_shrunk,
                "timed_out": matches!(failure.outcome.ending, Ending::TimedOut(_)),
                "status": failure.outcome.ending.status(),
                "output": failure.outcome.output,
            });
            join(state_as_json(self.space, &failure.state, id), check)
        });
        let trials = findings.trials.iter().map(|trial| {
            let failure = trial.failure.map(|place| &failure_ids[place]);
            json!({"id": self.ids.of(&trial.state), "kind": trial.kind, "failure": failure})
        });
        let search = json!({
            "seed": self.options.seed,
            "shard": self.options.shard.to_string(),
            "tried": findings.trials.len(),
            "failed": findings.failed,
            "checks": findings.checks(),
            "seconds": self.time.as_secs_f64(),
            "seconds_in_checks": findings.time_in_checks().as_secs_f64(),
            "error": self.error,
            "failures": failures.collect::<Value>(),
            "trials": trials.collect::<Value>(),
        });
        join(recording_as_json(history, self.count), search)
    }

    pub fn to_junit(&self) -> String {
        let mut cases = Vec::new();
        for trial in &self.findings.trials {
            let verdict = trial.failure.map_or(Verdict::Passed, |place| {
                let mut details = self.details(&trial.state, &trial.outcome);
                let Failure { state, outcome, .. } = &self.findings.failures[place];
                if state.key() != trial.state.key() {
                    details += &format!("A simpler state that fails: {}\n", self.ids.of(state));
                    details += &self.details(state, outcome);
                }
                let message = format!("the check {}", trial.outcome.ending);
                Verdict::Failed { message, details }
            });
            cases.push(Case {
                name: self.ids.of(&trial.state),
                time: trial.outcome.time,
                verdict,
            });
        }
        cases.extend(self.error.clone().map(Case::of_error));
        let suite = format!("vsasctl crash {}", self.space.history.names());
        junit::report(&suite, &cases)
    }
}

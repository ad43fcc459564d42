// SPDX-License-Identifier: GPL-2.0

//! What an exploration found, as text, JSON and JUnit.

use std::time::Duration;

use serde_json::{json, Value};
use vsas_model::fault::rule::Rule;

use super::Place;
use crate::report::count;
use crate::trials::junit::{self, Case, Verdict};
use crate::trials::shard::Shard;
use crate::trials::text::{self, field};
use crate::trials::trial::Trial;

/// The text shows this many failures whole.
const MOST_FAILURES: usize = 10;

pub struct Visit {
    pub place: Place,
    pub rule: Rule,
    pub has_fired: bool,
    pub trial: Trial,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Finding {
    /// The command said that it had failed.
    Reported,
    /// The command passed, and so did the check if there is one.
    Survived,
    /// The run never came to the place.
    Missed,
    Unnoticed,
    Hung,
}

impl Finding {
    fn word(self) -> &'static str {
        match self {
            Self::Reported => "reported",
            Self::Survived => "survived",
            Self::Missed => "missed",
            Self::Unnoticed => "unnoticed",
            Self::Hung => "hung",
        }
    }
}

impl Visit {
    fn finding(&self) -> Finding {
        match &self.trial {
            trial if trial.run.has_timed_out() => Finding::Hung,
            trial if trial.has_misbehaved() => Finding::Unnoticed,
            _ if !self.has_fired => Finding::Missed,
            trial if trial.has_passed() => Finding::Survived,
            _ => Finding::Reported,
        }
    }

    fn details(&self) -> String {
        let rule = match self.has_fired {
            true => self.rule.to_string(),
            false => format!("{}, which did not fire", self.rule),
        };
        field("Place", &self.place.target.describe())
            + &field("Rule", &rule)
            + &self.trial.describe()
    }

    fn to_json(&self) -> Value {
        let (target, trial) = (self.place.target, &self.trial);
        let mut json = json!({
            "id": self.place.id.to_string(),
            "result": self.finding().word(),
            "rule": self.rule.to_string(),
            "fired": self.has_fired,
            "opcode": target.opcode,
            "op": target.op.map(|op| op.to_string()),
            "lba": target.blocks.map(|run| run.first),
            "blocks": target.blocks.map(|run| run.last - run.first + 1),
            "run_status": trial.run.ending.status(),
        });
        if trial.has_misbehaved() {
            let last = trial.last_outcome();
            json["run_output"] = trial.run.output.as_str().into();
            json["timed_out"] = last.has_timed_out().into();
            json["status"] = last.ending.status().into();
            json["output"] = last.output.as_str().into();
        }
        json
    }
}

pub struct Report {
    pub device: String,
    pub fault: Rule,
    /// In all shards together.
    pub places: usize,
    pub shard: Shard,
    pub visits: Vec<Visit>,
    pub time: Duration,
    /// Why the exploration ended early.
    pub error: Option<String>,
}

impl Report {
    pub fn failures(&self) -> impl Iterator<Item = &Visit> {
        (self.visits.iter()).filter(|visit| visit.trial.has_misbehaved())
    }

    fn number_of(&self, finding: Finding) -> usize {
        let findings = self.visits.iter().map(Visit::finding);
        findings.filter(|&other| other == finding).count()
    }

    pub fn to_text(&self) -> String {
        let (mut text, failed) = (String::new(), self.failures().count());
        for visit in self.failures().take(MOST_FAILURES) {
            text += &text::heading(&visit.place.id.to_string());
            text += &(visit.details() + "\n");
        }
        if failed > MOST_FAILURES {
            let others = count((failed - MOST_FAILURES) as u64, "other failure");
            text += &format!("Not shown: {others}. See --json.\n");
        }
        text += &format!(
            "The command reported {} and survived {}.\n",
            count(self.number_of(Finding::Reported) as u64, "fault"),
            self.number_of(Finding::Survived)
        );
        if let missed @ 1.. = self.number_of(Finding::Missed) {
            let runs = count(missed as u64, "run");
            text += &format!("In {runs} the rule never fired: the command's I/O varies.\n");
        }
        let places = count(self.places as u64, "place");
        let tried = format!("{} of {places}", self.visits.len());
        text + &text::summary(&tried, self.shard, failed)
    }

    pub fn to_json(&self) -> Value {
        json!({
            "device": self.device,
            "fault": self.fault.to_string(),
            "places": self.places,
            "shard": self.shard.to_string(),
            "tried": self.visits.len(),
            "failed": self.failures().count(),
            "reported": self.number_of(Finding::Reported),
            "survived": self.number_of(Finding::Survived),
            "missed": self.number_of(Finding::Missed),
            "seconds": self.time.as_secs_f64(),
            "error": self.error,
            "failures": self.failures().map(Visit::to_json).collect::<Value>(),
            "trials": self.visits.iter().map(Visit::to_json).collect::<Value>(),
        })
    }

    pub fn to_junit(&self) -> String {
        let case = |visit: &Visit| Case {
            name: format!("{} ({})", visit.place.id, visit.place.target.describe()),
            time: visit.trial.time(),
            verdict: match visit.finding() {
                Finding::Unnoticed | Finding::Hung => Verdict::Failed {
                    message: visit.trial.ending(),
                    details: visit.details(),
                },
                Finding::Missed => Verdict::Skipped {
                    message: "the rule never fired".into(),
                },
                Finding::Reported | Finding::Survived => Verdict::Passed,
            },
        };
        let mut cases: Vec<_> = self.visits.iter().map(case).collect();
        cases.extend(self.error.clone().map(Case::of_error));
        junit::report(&format!("vsasctl explore {}", self.device), &cases)
    }
}

// SPDX-License-Identifier: GPL-2.0

//! `shrink`: logs the faults of a failing run, and tries ever fewer of them.

use anyhow::{bail, ensure, Result};
use serde_json::json;
use vsas_model::fault::rule::Rule;

use super::device::Device;
use super::runs::{Runs, Scripts};
use crate::cli::ShrinkArguments;
use crate::report::count;
use crate::shrink::{self, is_random, Faults};
use crate::trials::progress::Progress;
use crate::trials::trial::Trial;
use crate::{files, rules};

/// The order of commands can differ from run to run, and with it what a seed strikes.
const ATTEMPTS: usize = 3;
/// The result must fail this many times more.
const CONFIRMATIONS: usize = 2;

struct Search<'a> {
    runs: Runs<'a>,
    has_check: bool,
    progress: Progress,
    tried: usize,
    failed: usize,
}

impl Search<'_> {
    /// Counts a trial, and says whether it has failed.
    fn judge(&mut self, trial: &Trial) -> bool {
        let has_failed = match self.has_check {
            true => trial.has_misbehaved(),
            false => !trial.has_passed(),
        };
        self.tried += 1;
        self.failed += usize::from(has_failed);
        self.progress.show(self.tried, self.failed, "");
        (self.runs.warning().iter()).for_each(|text| self.progress.note_once(text));
        has_failed
    }

    fn first_failure(&mut self, rules: &[Rule]) -> Result<(Trial, Faults)> {
        let mut endings = Vec::new();
        for _ in 0..ATTEMPTS {
            let (trial, log) = self.runs.run_logged(rules)?;
            if self.judge(&trial) {
                return Ok((trial, Faults::new(rules, log)));
            }
            let faults = count(trial.hits.iter().sum(), "fault");
            endings.push(format!("{} after {faults}", trial.ending()));
        }
        endings.dedup();
        bail!(
            "the failure does not repeat: in {ATTEMPTS} runs under the rules of {}, {}; \
             try another seed or more faults",
            self.runs.rules.device(),
            endings.join(", then ")
        )
    }

    /// A hang and an error are two failures, and shrinking must not slip from one to the other.
    fn fails_like(&mut self, first: &Trial, rules: &[Rule]) -> Result<Option<Trial>> {
        let trial = self.runs.run(rules)?;
        let is_alike = trial.run.has_timed_out() == first.run.has_timed_out();
        Ok((self.judge(&trial) && is_alike).then_some(trial))
    }

    /// Returns the exact rules, their last run, and how many random faults the first run had.
    fn run(&mut self, rules: &[Rule]) -> Result<(Vec<Rule>, Trial, usize)> {
        let (first, mut faults) = self.first_failure(rules)?;
        let control = self.runs.run(&[])?;
        self.judge(&control);
        Runs::ensure_passes(&control, "with no rule at all")?;
        let random_hits = faults.random_hits();
        let failure = &mut |rules: &[Rule]| Ok(self.fails_like(&first, rules)?.map(|it| it.hits));
        let Some(exact) = shrink::shrink(&mut faults, failure)? else {
            bail!(
                "the failure does not repeat: {} after {}, but not under exact rules for the \
                 same; it may depend on timing, or need more than 256 rules\n{}",
                first.ending(),
                count(random_hits as u64, "random fault"),
                first.describe().trim_end()
            );
        };
        let mut last = None;
        for _ in 0..CONFIRMATIONS {
            last = self.fails_like(&first, &exact)?;
            ensure!(
                last.is_some(),
                "the failure does not repeat each time; it came at least once under:\n{}",
                rules::to_text(&exact).trim_end()
            );
        }
        Ok((exact, last.unwrap_or(first), random_hits))
    }
}

pub fn run(arguments: &ShrinkArguments) -> Result<()> {
    let device = Device::find(&arguments.name)?;
    let scripts = Scripts {
        run: &arguments.run,
        check: arguments.check.as_deref(),
    };
    let mut runs = Runs::open(&device, &arguments.restore, scripts)?;
    runs.limit = arguments.timeout;
    let rules = runs.rules.all();
    ensure!(
        rules.iter().any(is_random),
        "{device} has no random rule; add ber, or a rule with a chance, with 'vsasctl fault'"
    );
    let mut search = Search {
        runs,
        has_check: arguments.check.is_some(),
        progress: Progress::open_ended("runs")?,
        tried: 0,
        failed: 0,
    };
    let (exact, trial, random_hits) = search.run(&rules)?;
    let (finished, runs) = (search.runs.finish(), search.tried);
    drop(search);
    if arguments.json {
        let last = trial.last_outcome();
        files::print_json(&json!({
            "device": device.to_string(),
            "faults": random_hits,
            "runs": runs,
            "rules": exact.iter().map(Rule::to_string).collect::<Vec<_>>(),
            "timed_out": last.has_timed_out(),
            "status": last.ending.status(),
            "output": last.output,
        }))?;
    } else {
        files::note(&format!(
            "{} shrank to {} in {runs} runs\n{}",
            count(random_hits as u64, "random fault"),
            count(exact.len() as u64, "rule"),
            trial.describe().trim_end()
        ));
        files::print(&rules::to_text(&exact))?;
    }
    finished
}

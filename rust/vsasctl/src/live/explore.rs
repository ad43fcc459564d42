// SPDX-License-Identifier: GPL-2.0

//! `explore`: counts the places where a rule can fire, and runs the command once for each.

use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{ensure, Result};
use vsas_model::fault::rule::{Rule, RuleDevice};

use super::device::Device;
use super::runs::{Runs, Scripts};
use crate::cli::ExploreArguments;
use crate::explore::report::{Report, Visit};
use crate::explore::{Fault, Place};
use crate::files;
use crate::match_log::Tally;
use crate::report::count;
use crate::trials::progress::Progress;
use crate::trials::FOUND_FAILURE;

/// A run with a fault may take this much longer than so many without. That leaves time for one
/// of Linux's timeouts of 30 s.
const EXTRA_TIME: Duration = Duration::from_secs(60);
const TIME_FACTOR: u32 = 10;

struct Explorer<'a> {
    runs: Runs<'a>,
    fault: &'a Fault,
    /// The device's own rules, which hold in each run.
    standing: &'a [Rule],
    tallies: &'a [Tally],
}

impl Explorer<'_> {
    fn visit(&mut self, place: Place) -> Result<Visit> {
        let mut rules = self.fault.rules_for(place, self.tallies);
        loop {
            let rule = rules.remove(0);
            let trial = self.runs.run(&[self.standing, &[rule]].concat())?;
            let has_fired = trial.hits.last().is_some_and(|&hits| hits > 0);
            if has_fired || trial.has_misbehaved() || rules.is_empty() {
                return Ok(Visit {
                    place,
                    rule,
                    has_fired,
                    trial,
                });
            }
        }
    }

    fn visit_all(&mut self, places: &[Place], fail_fast: bool, report: &mut Report) -> Result<()> {
        let (progress, mut failed) = (Progress::new(places.len(), "places")?, 0);
        for &place in places {
            progress.show(report.visits.len(), failed, "");
            let visit = self.visit(place)?;
            failed += usize::from(visit.trial.has_misbehaved());
            report.visits.push(visit);
            (self.runs.warning().iter()).for_each(|text| progress.note_once(text));
            if fail_fast && failed > 0 {
                break;
            }
        }
        Ok(())
    }
}

fn choose_places(arguments: &ExploreArguments, all: &[Place]) -> Result<Vec<Place>> {
    ensure!(
        !all.is_empty(),
        "the rule {:?} has no place to fire while the command runs; does the command reach \
         the device, and not only the page cache?",
        arguments.fault
    );
    let all_places = count(all.len() as u64, "place");
    let mut places: Vec<_> = arguments.shard.select(all.iter().copied()).collect();
    if let Some(id) = arguments.replay {
        places.retain(|place| place.id == id);
        ensure!(!places.is_empty(), "{id} is not among the {all_places}");
    }
    files::note(&format!("the rule has {all_places} to fire"));
    Ok(places)
}

pub fn run(arguments: &ExploreArguments) -> Result<ExitCode> {
    let file_takes_stdout = files::check_outputs(&[arguments.junit.as_deref()], arguments.json)?;
    let device = Device::find(&arguments.name)?;
    let settings = device.settings()?;
    let subject = RuleDevice::of(&settings.device, settings.host.protocol);
    let fault = &Fault::parse(&arguments.fault, subject)?;
    let scripts = Scripts {
        run: &arguments.run,
        check: arguments.check.as_deref(),
    };
    let mut runs = Runs::open(&device, &arguments.restore, scripts)?;
    runs.limit = arguments.timeout.unwrap_or_default();
    runs.allows_retries = !fault.is_hidden_by_retries();
    let standing = &runs.rules.live();
    let (clean, log) = runs.run_logged(&[standing, &[fault.counter()][..]].concat())?;
    Runs::ensure_passes(&clean, "with no fault")?;
    runs.limit = (arguments.timeout).unwrap_or(clean.time() * TIME_FACTOR + EXTRA_TIME);

    let tallies = log.matches_of(&fault.counter());
    let all: Vec<_> = fault.places(tallies).collect();
    let places = choose_places(arguments, &all)?;
    let mut report = Report {
        device: device.to_string(),
        fault: fault.rule,
        places: all.len(),
        shard: arguments.shard,
        visits: Vec::new(),
        time: Duration::ZERO,
        error: None,
    };
    let mut explorer = Explorer {
        runs,
        fault,
        standing,
        tallies,
    };
    let start = Instant::now();
    let mut result = explorer.visit_all(&places, arguments.fail_fast, &mut report);
    report.time = start.elapsed();
    if arguments.replay.is_some() {
        result = result.and_then(|()| explorer.runs.keep_media());
    }
    let finished = explorer.runs.finish();
    if let (Err(_), Err(error)) = (&result, &finished) {
        files::note(&format!("{error:#}"));
    }
    result = result.and(finished);
    report.error = result.as_ref().err().map(|error| format!("{error:#}"));

    if arguments.json {
        files::print_json(&report.to_json())?;
    } else if !file_takes_stdout && (result.is_ok() || !report.visits.is_empty()) {
        files::print(&report.to_text())?;
    }
    if let Some(path) = &arguments.junit {
        files::write(path, report.to_junit().as_bytes())?;
    }
    let has_failure = report.failures().next().is_some();
    result.map(|()| match has_failure {
        true => FOUND_FAILURE.into(),
        false => ExitCode::SUCCESS,
    })
}

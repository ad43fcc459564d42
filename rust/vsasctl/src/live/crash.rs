// SPDX-License-Identifier: GPL-2.0

//! `crash`: gets a recording, and then searches its states, replays one, or only saves or draws it.

mod checker;
pub mod kept;
mod rig;

use std::ffi::OsStr;
use std::path::Path;
use std::process::ExitCode;
use std::time::Instant;

use anyhow::{ensure, Context, Result};

use crate::cli::CrashArguments;
use crate::crash::contents::{Digests, Source};
use crate::crash::count::Count;
use crate::crash::history::History;
use crate::crash::id::{self, Ids};
use crate::crash::report::{self, Report};
use crate::crash::saved::{self, Saved};
use crate::crash::search::{Findings, Options};
use crate::crash::space::{Space, State};
use crate::crash::{image, picture};
use crate::files;
use crate::report::{count, shell_word};
use crate::trials::command::Runner;
use crate::trials::FOUND_FAILURE;
use checker::LiveChecker;
use kept::Kept;
use rig::Rig;

const MARKS_VARIABLE: &str = "VSAS_MARKS";

/// Whether one of the files is standard output.
fn check_outputs(arguments: &CrashArguments) -> Result<bool> {
    let mut outputs = vec![
        arguments.svg.as_deref(),
        arguments.junit.as_deref(),
        arguments.save.as_deref(),
    ];
    outputs.extend(arguments.export.iter().map(|path| Some(path.as_path())));
    if let Some(path) = (arguments.load.as_deref()).filter(|path| !files::is_standard_stream(path))
    {
        let is_output = outputs.contains(&Some(path));
        ensure!(!is_output, "{} is both read and written", path.display());
    }
    (arguments.save.as_deref().into_iter()).try_for_each(saved::check_destination)?;
    (arguments.export.iter()).try_for_each(|path| image::check_destination(path))?;
    files::check_outputs(&outputs, arguments.json)
}

/// A recording, and the devices that its states go on. There are none if only files are made.
struct Session<'a> {
    arguments: &'a CrashArguments,
    runner: &'a Runner,
    rig: &'a Rig,
    kept: Option<Kept>,
    saved: Option<&'a Saved>,
    file_takes_stdout: bool,
}

impl Session<'_> {
    fn source(&self) -> &dyn Source {
        self.saved.map_or(self.rig, |saved| saved)
    }

    fn history(&self) -> Result<History> {
        let arguments = self.arguments;
        if let Some(saved) = self.saved {
            return Ok(saved.history.clone());
        }
        let workload = arguments.run.as_deref().context(
            "no recording is kept for this device; give the one that has this state with --load",
        )?;
        self.check_exports(self.rig.devices().count())?;
        self.kept.iter().for_each(Kept::remove);
        (self.rig).record(self.runner, workload, arguments.limit_mb)
    }

    fn check_exports(&self, devices: usize) -> Result<()> {
        ensure!(
            [0, devices].contains(&self.arguments.export.len()),
            "the recording has {}; give --export once for each",
            count(devices as u64, "device")
        );
        Ok(())
    }

    /// From here on, the module has the recording.
    fn load(&self) -> Result<()> {
        self.runner.check_interrupts()?;
        let Some(saved) = self.saved else {
            return Ok(());
        };
        let loaded = self.rig.load(saved, self.arguments.limit_mb);
        loaded.context("cannot put the recording on the devices")
    }

    fn print(&self, text: &str, json: impl FnOnce() -> serde_json::Value) -> Result<()> {
        match (self.arguments.json, self.file_takes_stdout) {
            (true, _) => files::print_json(&json()),
            (false, false) => files::print(text),
            (false, true) => Ok(()),
        }
    }

    fn draw(&self, space: &Space, state: Option<&State>, title: &str) -> Result<()> {
        let Some(path) = &self.arguments.svg else {
            return Ok(());
        };
        files::write(path, picture::draw(space, state, title).as_bytes())
    }

    /// Makes sure that there is a file to replay from, and returns the command that does it.
    fn replay_command(&self, history: &History) -> Result<String> {
        let arguments = self.arguments;
        let file = arguments.save.as_deref().or(arguments.load.as_deref());
        let mut words = vec!["vsasctl crash".into()];
        words.extend(arguments.names.iter().map(|name| shell_word(name)));
        if let Some(kept) = &self.kept {
            let workload = arguments.run.as_deref().unwrap_or_default();
            let is_kept = kept.save(workload, history, self.source());
            if file.is_none() {
                is_kept.context("a replay will need --save")?;
            }
        }
        if let Some(file) = file {
            words.extend(["--load".into(), shell_word(&file.to_string_lossy())]);
        }
        if self.rig.has_file() {
            words.push("--export crash.img".into());
        }
        Ok(words.join(" ") + " --replay")
    }

    fn search(&self, space: &Space, check: &OsStr) -> Result<ExitCode> {
        let (arguments, history) = (self.arguments, &space.history);
        let options = Options {
            states: arguments.states as usize,
            seed: arguments.seed,
            shard: arguments.shard,
            shrinks: arguments.shrink,
            stops_at_failure: arguments.fail_fast,
        };
        let count = Count::of(space);
        let states = count.exact.unwrap_or(u64::MAX).min(arguments.states.into());
        let states = options.shard.share(states as usize);
        self.load()?;
        let (limit, mut findings) = (arguments.timeout, Findings::default());
        let mut checker = LiveChecker::new(self.rig, self.runner, history, check, limit, states)?;
        let start = Instant::now();
        let mut result = findings.search(space, options, &mut checker);
        let time = start.elapsed();

        let (failure, mut replay) = (findings.failures.first(), None);
        // Reading the recording changes the devices' state, so they must be free.
        match self.rig.put(history, &space.final_state()) {
            Ok(released) => {
                checker.warn(released);
                drop(checker);
                let command = failure.map(|_| self.replay_command(history)).transpose();
                replay = command.unwrap_or_else(|error| {
                    files::note(&format!("{error:#}"));
                    None
                });
                result = result.and(self.rig.finish().map(drop));
            }
            Err(error) => result = result.and(Err(error)),
        }
        let report = Report {
            space,
            ids: &Ids::new(space),
            count,
            options,
            findings: &findings,
            time,
            error: result.as_ref().err().map(|error| format!("{error:#}")),
            replay,
        };
        if result.is_ok() || !findings.trials.is_empty() {
            self.print(&report.to_text(), || report.to_json())?;
        }
        if let Some(path) = &arguments.junit {
            files::write(path, report.to_junit().as_bytes())?;
        }
        let title = failure.map_or(report::describe_recording(history), |failure| {
            let output = failure.outcome.output.trim().lines().next_back();
            let reason = output.map_or(format!("it {}", failure.outcome.ending), String::from);
            format!("The check fails: {reason}")
        });
        self.draw(space, failure.map(|failure| &failure.state), &title)?;
        result.map(|()| failure.map_or(ExitCode::SUCCESS, |_| FOUND_FAILURE.into()))
    }

    /// Leaves `state` on the devices, and returns what the user must know about it.
    fn leave(&self, space: &Space, state: &State, marks: &Path) -> Result<String> {
        self.load()?;
        files::write(marks, &space.history.marks_file(state.cut()))?;
        self.rig.put(&space.history, state)?;
        self.rig.keep()?;
        let (nodes, marks) = (self.rig.nodes(), shell_word(&marks.to_string_lossy()));
        let nodes = nodes.to_string_lossy();
        let mut text = format!("It is now on {nodes}. Its check needs {MARKS_VARIABLE}={marks}\n");
        if self.rig.has_file() {
            text += "A backing file stays as the workload left it. This state, and what is \
                     written on it, goes with the power or with --discard.\n";
        }
        Ok(text)
    }

    fn replay(&self, space: &Space, id: &str) -> Result<()> {
        let (exports, ids) = (&self.arguments.export, Ids::new(space));
        let state = ids.parse(id)?;
        let id = ids.of(&state);
        self.check_exports(space.history.tracks.len())?;
        let mut text = format!("State {id}\n{}", report::describe_state(space, &state));
        let mut json = report::state_as_json(space, &state, &id);
        for (track, path) in exports.iter().enumerate() {
            image::export(path, space, &state, track, self.source())?;
            text += &format!("Wrote the image {}\n", path.display());
        }
        self.draw(space, Some(&state), &format!("State {id}"))?;
        // A saved recording cannot go on a medium in a file, and the image may be all that is wanted.
        let only_exports = !exports.is_empty() && self.saved.is_some() && self.rig.has_file();
        if let Some(kept) = self.kept.as_ref().filter(|_| !only_exports) {
            let marks = kept.marks_file()?;
            text += &self.leave(space, &state, &marks)?;
            json["marks_file"] = marks.to_string_lossy().into();
        }
        self.print(&text, || json)
    }

    fn describe(&self, space: &Space) -> Result<()> {
        let (recording, count) = (report::describe_recording(&space.history), Count::of(space));
        if self.kept.is_some() {
            self.load()?;
        }
        self.draw(space, None, &recording)?;
        let text = format!("The recording has {recording}. Possible states: {count}.\n");
        self.print(&text, || report::recording_as_json(&space.history, count))
    }
}

fn find_saved(arguments: &CrashArguments, kept: Option<&Kept>, rig: &Rig) -> Result<Option<Saved>> {
    if let Some(path) = &arguments.load {
        return Saved::open(path).map(Some);
    }
    let (Some(id), Some(kept)) = (&arguments.replay, kept) else {
        return Ok(None);
    };
    let saved = kept.open(arguments.run.as_deref())?;
    // A second run of the workload might write other blocks, and so comes last.
    let can_serve = |saved: &Saved| {
        id::is_of(id, &saved.history) && !(rig.has_file() && arguments.export.is_empty())
    };
    Ok(saved.filter(|saved| arguments.run.is_none() || can_serve(saved)))
}

pub fn run(arguments: &CrashArguments) -> Result<ExitCode> {
    let file_takes_stdout = check_outputs(arguments)?;
    let rig = Rig::open(&arguments.names)?;
    if arguments.discard {
        return rig.discard_old().map(|()| ExitCode::SUCCESS);
    }
    let kept = rig.devices().next().map(Kept::of);
    let saved = find_saved(arguments, kept.as_ref(), &rig)?;
    let session = Session {
        arguments,
        runner: &Runner::new()?,
        rig: &rig,
        kept,
        saved: saved.as_ref(),
        file_takes_stdout,
    };
    let history = session.history()?;
    if saved.is_none() {
        files::note(&format!(
            "recorded {}",
            report::describe_recording(&history)
        ));
        if history.writes.is_empty() {
            files::note(&format!(
                "the workload wrote nothing to {}",
                history.names()
            ));
        }
    }
    if let Some(path) = &arguments.save {
        saved::save(path, &history, session.source(), None)?;
    }
    let digests = Digests::read(&history, session.source())?;
    let space = Space::new(history, &digests);
    drop(digests);
    match (&arguments.replay, &arguments.check) {
        (Some(id), _) => session.replay(&space, id)?,
        (None, Some(check)) => return session.search(&space, check),
        (None, None) => session.describe(&space)?,
    }
    rig.finish()?;
    session.runner.check_interrupts()?;
    Ok(ExitCode::SUCCESS)
}

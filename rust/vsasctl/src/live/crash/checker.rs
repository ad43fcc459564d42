// SPDX-License-Identifier: GPL-2.0

//! Runs the user's check on one state after another, under a progress bar.

use std::ffi::{OsStr, OsString};
use std::time::Duration;

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle};
use tempfile::TempDir;

use super::rig::Rig;
use super::{DEVICES_VARIABLE, MARKS_VARIABLE};
use crate::crash::history::History;
use crate::crash::search::{Checker, Findings};
use crate::crash::space::State;
use crate::files;
use crate::trials::command::{Outcome, Output, Runner};

pub struct LiveChecker<'a> {
    rig: &'a Rig,
    runner: &'a Runner,
    history: &'a History,
    script: &'a OsStr,
    limit: Option<Duration>,
    nodes: OsString,
    folder: TempDir,
    progress: ProgressBar,
    has_warned: bool,
}

impl<'a> LiveChecker<'a> {
    pub fn new(
        rig: &'a Rig,
        runner: &'a Runner,
        history: &'a History,
        script: &'a OsStr,
        limit: Duration,
        states: usize,
    ) -> Result<Self> {
        let style =
            ProgressStyle::with_template("{wide_bar} {pos}/{len} states {eta:>4} {msg:22}")?;
        Ok(Self {
            rig,
            runner,
            history,
            script,
            limit: Some(limit).filter(|limit| !limit.is_zero()),
            nodes: rig.nodes(),
            folder: TempDir::with_prefix("vsasctl-").context("cannot make a folder for marks")?,
            progress: ProgressBar::new(states as u64).with_style(style),
            has_warned: false,
        })
    }

    /// Says once that a check has left a device in use.
    pub fn warn(&mut self, released: Option<String>) {
        if let Some(usage) = released.filter(|_| !self.has_warned) {
            self.has_warned = true;
            let text = format!("the check left {usage}; vsasctl undoes that after each check");
            self.progress.suspend(|| files::note(&text));
        }
    }
}

impl Checker for LiveChecker<'_> {
    fn check(&mut self, state: &State) -> Result<Outcome> {
        self.progress.tick();
        let released = self.rig.put(self.history, state)?;
        self.warn(released);
        let marks = self.folder.path().join("marks");
        files::write(&marks, &self.history.marks_file(state.cut()))?;
        let variables = [
            (MARKS_VARIABLE, marks.as_os_str()),
            (DEVICES_VARIABLE, &self.nodes),
        ];
        (self.runner).run(self.script, &variables, Output::Captured, self.limit)
    }

    fn show_progress(&mut self, findings: &Findings, is_shrinking: bool) {
        self.progress.set_position(findings.trials.len() as u64);
        if findings.failed > 0 {
            let doing = if is_shrinking { ", shrinking" } else { "" };
            (self.progress).set_message(format!("{} failed{doing}", findings.failed));
        }
    }
}

impl Drop for LiveChecker<'_> {
    fn drop(&mut self) {
        self.progress.finish_and_clear();
    }
}

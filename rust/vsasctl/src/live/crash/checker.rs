// SPDX-License-Identifier: GPL-2.0

//! Runs the user's check on one state after another, under a progress bar.

use std::ffi::{OsStr, OsString};
use std::time::Duration;

use anyhow::{Context, Result};
use tempfile::TempDir;

use super::rig::Rig;
use super::MARKS_VARIABLE;
use crate::crash::history::History;
use crate::crash::search::{Checker, Findings};
use crate::crash::space::State;
use crate::files;
use crate::trials::command::{Outcome, Output, Runner};
use crate::trials::progress::Progress;
use crate::trials::DEVICES_VARIABLE;

pub struct LiveChecker<'a> {
    rig: &'a Rig,
    runner: &'a Runner,
    history: &'a History,
    script: &'a OsStr,
    limit: Option<Duration>,
    nodes: OsString,
    folder: TempDir,
    progress: Progress,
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
        Ok(Self {
            rig,
            runner,
            history,
            script,
            limit: Some(limit).filter(|limit| !limit.is_zero()),
            nodes: rig.nodes(),
            folder: TempDir::with_prefix("vsasctl-").context("cannot make a folder for marks")?,
            progress: Progress::new(states, "states")?,
        })
    }

    /// Says once that a check has left a device in use.
    pub fn warn(&self, released: Option<String>) {
        if let Some(usage) = released {
            let text = format!("the check left {usage}; vsasctl undoes that after each check");
            self.progress.note_once(&text);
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
        let doing = if is_shrinking { ", shrinking" } else { "" };
        (self.progress).show(findings.trials.len(), findings.failed, doing);
    }
}

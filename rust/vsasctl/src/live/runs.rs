// SPDX-License-Identifier: GPL-2.0

//! Runs a user's command again and again, each time from the same media and under other rules.

mod baseline;
mod rule_list;

use std::cell::Cell;
use std::ffi::{OsStr, OsString};
use std::time::Duration;

use anyhow::{ensure, Context, Result};
use vsas_model::fault::rule::Rule;

use super::device::Device;
use super::system;
use crate::files;
use crate::match_log::MatchLog;
use crate::trials::command::{Output, Runner};
use crate::trials::trial::Trial;
use crate::trials::DEVICES_VARIABLE;
use baseline::Baseline;
pub use rule_list::RuleList;

const MATCHES: &str = "matches";

pub struct Scripts<'a> {
    pub run: &'a OsStr,
    pub check: Option<&'a OsStr>,
}

/// Dropping it leaves the media and the rules as it found them.
pub struct Runs<'a> {
    runner: Runner,
    scripts: Scripts<'a>,
    pub rules: RuleList,
    /// That of the device with the rules comes first.
    baselines: Vec<Baseline>,
    /// Of the command and of the check. Zero is no limit.
    pub limit: Duration,
    /// Whether Linux may send a failed command again.
    pub allows_retries: bool,
    /// What a command or a check first left in use.
    pub released: Option<String>,
    are_media_changed: bool,
    are_rules_changed: bool,
}

impl<'a> Runs<'a> {
    pub fn open(device: &Device, others: &[String], scripts: Scripts<'a>) -> Result<Self> {
        let runner = Runner::new()?;
        let mut devices = vec![device.clone()];
        for name in others {
            for other in Device::find_several(name)? {
                let has_medium = Baseline::can_be_of(other.settings()?.device.device_type);
                if has_medium && !devices.contains(&other) {
                    devices.push(other);
                }
            }
        }
        let baselines: Result<_> = devices.into_iter().map(Baseline::take).collect();
        Ok(Self {
            baselines: baselines?,
            rules: RuleList::read(device)?,
            runner,
            scripts,
            limit: Duration::ZERO,
            allows_retries: true,
            released: None,
            are_media_changed: false,
            are_rules_changed: false,
        })
    }

    fn nodes(&self) -> OsString {
        let paths = self.baselines.iter().map(Baseline::path);
        let paths: Vec<_> = paths.map(OsString::from).collect();
        paths.join(OsStr::new(" "))
    }

    /// Frees the devices, and with `restores` puts their media back.
    fn recover(&mut self, restores: bool) -> Result<()> {
        // One device that fails does not keep the others from their media.
        let recover = |baseline: &mut Baseline| baseline.recover(restores);
        let results: Vec<_> = self.baselines.iter_mut().map(recover).collect();
        for released in results {
            self.released = self.released.take().or(released?);
        }
        Ok(())
    }

    pub fn run(&mut self, rules: &[Rule]) -> Result<Trial> {
        Ok(self.run_and_log(rules, false)?.0)
    }

    pub fn run_logged(&mut self, rules: &[Rule]) -> Result<(Trial, MatchLog)> {
        let (trial, log) = self.run_and_log(rules, true)?;
        Ok((trial, MatchLog::parse(&log)?))
    }

    fn run_and_log(&mut self, rules: &[Rule], logs: bool) -> Result<(Trial, String)> {
        self.runner.check_interrupts()?;
        if std::mem::replace(&mut self.are_media_changed, true) {
            self.recover(true)?;
        }
        system::settle();
        let device = self.rules.device().clone();
        let retries = self.baselines.first().filter(|_| !self.allows_retries);
        let retries = retries.map(Baseline::forbid_retries).transpose()?;
        self.are_rules_changed = true;
        self.rules.replace(rules)?;
        if logs {
            device.write_debug(MATCHES, "on")?;
        }
        let disarm = || -> Result<_> {
            let log = logs.then(|| device.read_debug(MATCHES));
            let hits = self.rules.hits(rules);
            self.rules.replace(&[])?;
            Ok((hits?, log.transpose()?.unwrap_or_default()))
        };
        let (nodes, limit) = (self.nodes(), Some(self.limit).filter(|it| !it.is_zero()));
        let (variables, early) = ([(DEVICES_VARIABLE, nodes.as_os_str())], Cell::new(None));
        let rescue = || early.set(Some(disarm()));
        let (runner, output) = (&self.runner, Output::Captured);
        let run = runner.run_with_rescue(self.scripts.run, &variables, output, limit, rescue);
        let seen = early.take().unwrap_or_else(|| {
            self.baselines.iter().for_each(Baseline::write_out);
            disarm()
        });
        if logs {
            device.write_debug(MATCHES, "off")?;
        }
        drop(retries);
        let (run, (hits, log), mut check) = (run?, seen?, None);
        if let Some(script) = self.scripts.check.filter(|_| run.has_passed()) {
            self.recover(false)?;
            let nodes = self.nodes();
            let variables = [(DEVICES_VARIABLE, nodes.as_os_str())];
            check = Some(self.runner.run(script, &variables, output, limit)?);
        }
        Ok((Trial { run, check, hits }, log))
    }

    /// For a run in which nothing may fail. `condition` names its rules for a message.
    pub fn ensure_passes(trial: &Trial, condition: &str) -> Result<()> {
        ensure!(
            trial.has_passed(),
            "{} {condition}:\n{}",
            trial.ending(),
            trial.describe().trim_end()
        );
        Ok(())
    }

    /// The media stay as the last run and its check have left them.
    pub fn keep_media(&mut self) -> Result<()> {
        self.are_media_changed = false;
        self.recover(false)?;
        self.baselines.iter_mut().for_each(Baseline::abandon);
        Ok(())
    }

    /// What the user should hear about the last runs.
    pub fn warning(&self) -> Option<String> {
        let usage = self.released.as_ref()?;
        Some(format!(
            "a run left {usage}; vsasctl undoes that after each command and each check"
        ))
    }

    pub fn finish(&mut self) -> Result<()> {
        let mut result = Ok(());
        if std::mem::take(&mut self.are_media_changed) {
            // Unmounting must not meet the rules of a run that was cut short.
            let cleared = self.rules.replace(&[]);
            let restored = self.recover(true).context("the media are not put back");
            result = cleared.and(restored);
        }
        if std::mem::take(&mut self.are_rules_changed) {
            system::settle();
            result = result.and(self.rules.put_back());
        }
        result
    }
}

impl Drop for Runs<'_> {
    fn drop(&mut self) {
        if let Err(error) = self.finish() {
            files::note(&format!("{error:#}"));
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A write to a device's file `faults`, and its file `matches`.

use core::fmt;

use super::Device;
use crate::model::fault::parse::{Problem, RuleError};
use crate::model::fault::rule::RuleDevice;
use crate::model::fault::RuleNames;
use crate::model::platform::{Lock, NoMemory, Platform};
use crate::model::settings::Protocol;
use crate::model::stats::Counter;
use crate::model::store::medium::Medium;

impl<P: Platform> Device<P> {
    /// `protocol` is the host's.
    pub fn store_faults<'a>(
        &self,
        text: &'a [u8],
        protocol: Protocol,
    ) -> Result<(), RuleError<'a>> {
        self.store_faults_among(text, protocol, None)
    }

    pub fn log_matches(&self, is_on: bool) -> Result<(), NoMemory> {
        self.rule_tables(&self.ends(), None).log_matches(is_on)
    }

    pub fn show_matches(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        self.rule_tables(&self.ends(), None).show_matches(out)
    }

    /// Like [`Self::store_faults`], on a host whose other devices may have rules with names.
    pub fn store_faults_among<'a>(
        &self,
        text: &'a [u8],
        protocol: Protocol,
        host_names: Option<&RuleNames<P>>,
    ) -> Result<(), RuleError<'a>> {
        // It keeps the ends as they are.
        let _device_state = self.state.lock();
        let ends = self.ends();
        let target = &ends.target;
        let state = target.state();
        let settings = state.settings();
        let subject = RuleDevice::of(settings, protocol);
        self.rule_tables(&ends, None)
            .store(text, subject, host_names, |rule, run, field| {
                if settings.has_backing && !state.is_powered() {
                    return Err(Problem::Refused(
                        "needs power 1 first: the medium's files are closed",
                    ));
                }
                if target.unit_is_outdated() {
                    return Err(Problem::Refused(
                        "needs power 1 first: the medium has yet to take over its new attributes",
                    ));
                }
                let unit = target
                    .unit_for(settings, self.name())
                    .map_err(|NoMemory| Problem::NoMemory)?;
                target.install(unit.clone());
                if let Some(Ok(geometry)) = unit.medium().map(Medium::geometry) {
                    let blocks = run.first..run.last.saturating_add(1);
                    target.cache.note_damage(geometry.block_size, blocks);
                }
                let not_stored = |_| match settings.has_backing {
                    true => Problem::Refused(
                        "cannot change the medium's files: they are read-only, or have failed",
                    ),
                    false => Problem::NoMemory,
                };
                for lba in run.first..=run.last {
                    unit.flip_at_rest(lba, field).map_err(not_stored)?;
                    P::relax();
                }
                unit.medium()
                    .map_or(Ok(()), Medium::sync)
                    .map_err(not_stored)?;
                self.stats.add_unqueued(Counter::FaultsFired, 1);
                self.trace.fault_at_rest(rule, run, settings.device_type);
                Ok(())
            })
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The rules that a device had before the runs, and those of each run.

use anyhow::{Context, Result};
use vsas_model::fault::rule::Rule;

use crate::live::device::Device;
use crate::live::fault::FAULTS;
use crate::rules;

pub struct RuleList {
    device: Device,
    /// Each with its hits. A flip at rest is not among them: adding it again would undo it.
    found: Vec<(Rule, u64)>,
}

fn listed(device: &Device) -> Result<Vec<(Rule, u64)>> {
    let lines = rules::hits(&device.read_debug(FAULTS)?).into_iter();
    let parse = |line: rules::RuleHits| Ok((rules::parse_one(&line.rule)?, line.hits));
    lines.map(parse).collect()
}

impl RuleList {
    pub fn read(device: &Device) -> Result<Self> {
        let mut found = listed(device)?;
        found.retain(|(rule, _)| rule.flip_at_rest().is_none());
        Ok(Self {
            device: device.clone(),
            found,
        })
    }

    pub fn device(&self) -> &Device {
        &self.device
    }

    pub fn all(&self) -> Vec<Rule> {
        self.found.iter().map(|&(rule, _)| rule).collect()
    }

    /// Those that could still fire. One that a spent rule has woken no longer waits for that.
    pub fn live(&self) -> Vec<Rule> {
        let is_spent = |(rule, hits): &&(Rule, u64)| rule.schedule.is_spent(*hits);
        let (spent, live): (Vec<_>, Vec<_>) = self.found.iter().partition(is_spent);
        let wake = |&(mut rule, _): &(Rule, u64)| {
            let has_fired = |name: &mut _| spent.iter().any(|(it, _)| it.name == Some(*name));
            rule.after.take_if(has_fired);
            rule
        };
        live.iter().map(wake).collect()
    }

    pub fn replace(&self, rules: &[Rule]) -> Result<()> {
        let text = format!("clear\n{}", rules::to_text(rules));
        self.device.write_debug(FAULTS, &text)
    }

    /// How often each of `rules` has fired. A device that shares rules lists them in another order.
    pub fn hits(&self, rules: &[Rule]) -> Result<Vec<u64>> {
        let mut listed = listed(&self.device)?;
        let hits_of = |rule: &Rule| {
            let place = listed.iter().position(|(known, _)| known == rule);
            place.map_or(0, |place| listed.remove(place).1)
        };
        Ok(rules.iter().map(hits_of).collect())
    }

    pub fn put_back(&self) -> Result<()> {
        let live = self.live();
        let lost = || format!("these rules are not put back:\n{}", rules::to_text(&live));
        self.replace(&live).with_context(lost)
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A device's file `matches`: what the rules met during a run, and the exact rule for each match.
//!
//! A number alone, such as "the 900th DATA frame", means another frame once an earlier fault is
//! gone or udev has read a block. So an exact rule also names the command's operation and block,
//! and counts only among the commands that have those.

use std::collections::HashMap;

use anyhow::{ensure, Context, Result};
use vsas_model::fault::rule::{Action, Blocks, CommandClass, Rule, Schedule};
use vsas_model::fault::{MATCH_LOG_ENTRIES, MATCH_LOG_VERSION};
use vsas_model::text::{number, Keyword};

use crate::rules;

/// How often one command was a match of one series.
#[derive(Clone, Copy, Debug)]
pub struct Tally {
    /// The commands of a run count from 0.
    pub command: u64,
    pub target: Target,
    pub count: u64,
}

/// What the selectors of a rule know of a command.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Target {
    pub opcode: Option<u8>,
    pub op: Option<CommandClass>,
    pub blocks: Option<Blocks>,
}

/// A fault that fired.
#[derive(Clone, Debug)]
pub struct Hit {
    /// The rule that fired, or for a bit error one that has the same effect.
    pub rule: Rule,
    pub is_bit_error: bool,
    /// Its place in [`MatchLog::series`], and that of its command there.
    pub series: usize,
    pub tally: usize,
    /// Among the matches in that command, from 1.
    pub nth: u64,
}

#[derive(Default)]
pub struct MatchLog {
    /// The matches of a rule, or under `ber` the frames or primitives of one kind.
    pub series: Vec<Vec<Tally>>,
    names: HashMap<String, usize>,
    pub hits: Vec<Hit>,
}

impl Target {
    fn parse(words: &HashMap<&str, &str>) -> Self {
        let blocks = |range: &&str| {
            let (first, last) = range.split_once('-')?;
            let (first, last) = (number(first)?, number(last)?);
            (first <= last && last - first < u64::MAX).then_some(Blocks { first, last })
        };
        Self {
            opcode: (words.get("opcode")).and_then(|word| number(word)?.try_into().ok()),
            op: words.get("op").and_then(|op| CommandClass::from_word(op)),
            blocks: words.get("lba").and_then(blocks),
        }
    }

    /// `rule`, for commands like this one alone.
    pub fn narrow(self, mut rule: Rule) -> Rule {
        use Action as A;
        let moves_blocks = matches!(self.op, Some(CommandClass::Read | CommandClass::Write));
        if !moves_blocks || rule.op == Some(CommandClass::Unmap) {
            rule.opcode = self.opcode;
            return rule;
        }
        let Some(mut blocks) = self.blocks else {
            return Rule {
                op: self.op,
                ..rule
            };
        };
        if let Some(own) = rule.lba {
            blocks.first = blocks.first.max(own.first);
            blocks.last = blocks.last.min(own.last).max(blocks.first);
        }
        let lba = match rule.action {
            // Their range also says where the blocks go, or which of them heal.
            A::Misdirect { .. } | A::WrongBuffer { .. } | A::BadUntilRewrite => return rule,
            A::LoseWrite | A::MediumError => Some(blocks),
            _ => Blocks::counted(blocks.first, 1),
        };
        let op = self.op;
        Rule { op, lba, ..rule }
    }

    /// Whether what [`Self::narrow`] has added to a rule fits this command.
    pub fn is_selected_by(self, rule: &Rule) -> bool {
        let is_added = |op| matches!(op, CommandClass::Read | CommandClass::Write);
        let overlaps = |run| self.blocks.is_none_or(|blocks| blocks.overlaps(run));
        rule.op
            .is_none_or(|op| !is_added(op) || self.op == Some(op))
            && rule.opcode.is_none_or(|it| self.opcode == Some(it))
            && rule.lba.is_none_or(overlaps)
    }

    /// Such as "write of LBA 8+2".
    pub fn describe(self) -> String {
        match (self.op, self.blocks, self.opcode) {
            (Some(op), Some(Blocks { first, last }), _) => {
                format!("{op} of LBA {first}+{}", last - first + 1)
            }
            (Some(op), ..) => op.to_string(),
            (.., Some(opcode)) => format!("command {opcode:#04x}"),
            _ => "abort or reset".into(),
        }
    }
}

/// `rule`, to fire on `count` matches in a row from the `nth` on.
pub fn at(rule: Rule, nth: u64, count: u64) -> Rule {
    let schedule = Schedule {
        nth,
        every: 1,
        count,
        chance: None,
    };
    Rule { schedule, ..rule }
}

impl MatchLog {
    pub fn parse(text: &str) -> Result<Self> {
        let mut lines = text.lines();
        let header = lines.next().unwrap_or_default();
        let status = header.strip_prefix(&format!("# vsas matches {MATCH_LOG_VERSION} "));
        let status = status.context("the module is of another release than vsasctl")?;
        ensure!(
            status == "dropped=0",
            "the run is too long: the module logs {MATCH_LOG_ENTRIES} entries, \
             one or more for each command that a rule meets"
        );
        let mut log = Self::default();
        for line in lines {
            let added = log.add(line);
            added.with_context(|| format!("the module logged {line:?}, which means nothing"))?;
        }
        Ok(log)
    }

    fn add(&mut self, line: &str) -> Option<()> {
        let (head, subject) = line.split_once(": ")?;
        let (kind, words) = head.split_once(' ')?;
        let words: HashMap<_, _> = words.split(' ').flat_map(|it| it.split_once('=')).collect();
        // The module counts in 32 bits, so no sum of these overflows.
        let value = |key| number(words.get(key)?).filter(|&it| it <= u32::MAX.into());
        let command = value("command")?;
        if matches!(kind, "matches" | "signals") {
            let next = self.series.len();
            let series = *self.names.entry(subject.into()).or_insert(next);
            self.series.resize_with(next.max(series + 1), Vec::new);
            self.series[series].push(Tally {
                command,
                target: Target::parse(&words),
                count: value("count")?,
            });
            return Some(());
        }
        let is_bit_error = kind == "bit_error";
        let name = match is_bit_error {
            true => subject.split(' ').nth(1)?,
            false => subject,
        };
        let series = *self.names.get(name)?;
        let mut tallies = self.series[series].iter();
        self.hits.push(Hit {
            rule: rules::parse_one(subject).ok()?,
            is_bit_error,
            series,
            tally: tallies.rposition(|tally| tally.command == command)?,
            nth: value("nth")?,
        });
        Some(())
    }

    pub fn matches_of(&self, rule: &Rule) -> &[Tally] {
        let series = self.names.get(&rule.to_string());
        series.map_or(&[], |&series| &self.series[series])
    }
}

#[cfg(test)]
mod tests {
    use super::MatchLog;

    #[test]
    fn numbers_that_the_module_cannot_log_reach_no_arithmetic() {
        let parse = |words: &str| {
            MatchLog::parse(&format!(
                "# vsas matches 1 dropped=0\nmatches command=0 op=read {words}: hang"
            ))
        };
        let backwards = parse("count=1 lba=9-8").unwrap();
        assert_eq!(backwards.series[0][0].target.describe(), "read");
        assert!(parse("count=4294967296").is_err());
    }
}

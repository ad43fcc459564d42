// SPDX-License-Identifier: GPL-2.0

//! Fault rules from the command line and from files.

use std::path::Path;

use anyhow::{anyhow, bail, ensure, Result};
use serde::Serialize;
use vsas_model::fault::parse::{self, RuleError, Statement};
use vsas_model::fault::rule::{Rule, RuleDevice};
use vsas_model::trace::text::Words;

use crate::{files, suggest};

pub const HELP: &str = "\
Rules:
  drop frame=data op=write nth=3      the third write DATA frame vanishes
  corrupt frame=xfer_rdy              the next XFER_RDY has a bad CRC
  drop_ack frame=data op=read         the frame arrives; its ACK is lost
  drop_nak frame=data op=write        the frame is damaged; its NAK is lost
  duplicate frame=data                the frame arrives twice
  rewrite frame=data field=tag value=7   a wrong field under a good CRC
  ber rate=1e-7 seed=42               random bit errors, until cleared
  flip at=hba op=write lba=100        one bit changes (field=data|guard|app|ref)
  flip at=media lba=100 field=ref     the same at rest; acts at once
  misdirect at=target lba=100 to=200  the block lands elsewhere
  lose_write lba=100                  GOOD status, nothing stored
  medium_error op=read lba=100-107    the blocks cannot be read
  medium_error lba=100 until=rewrite  a bad block that a write heals
  delay ms=500 op=read lba=100        the command waits, and others pass it
  delay ms=60000 abort=lost           it runs in the end, even after an abort
  fail sense=04/44/00 opcode=0x35     the command ends with this sense
  fail status=busy count=3            or task_set_full, reservation_conflict
  hang op=write                       no answer until the command is aborted
  power_cut op=write nth=5            power fails at the fifth DATA frame
  wrong_buffer lba=319 from=683       an array stages the wrong block

op=read|write|flush|unmap, opcode=0xNN and lba=N-M select commands. A rule
fires once, on its nth match. every=N repeats it, chance=0.01 fires it at random,
and count=N ends it. A rule with after=WORD sleeps until one with name=WORD has
fired, on any device of the host.";

/// Checks the rules of `file` and `arguments`, and returns them as the module prints them.
pub fn gather(arguments: &[String], file: Option<&Path>, subject: RuleDevice) -> Result<String> {
    let mut lines = String::new();
    if let Some(path) = file {
        let title = files::title(path);
        lines = check(&files::read_text(path)?, subject)
            .map_err(|error| anyhow!("{title}: {}", explain(&error)))?;
        ensure!(!lines.is_empty(), "{title} holds no rule");
    }
    for rule in regroup(arguments) {
        let checked = check(&rule, subject)
            .map_err(|error| anyhow!("rule {rule:?}: {}", explain_unnumbered(&error)))?;
        ensure!(!checked.is_empty(), "{rule:?} holds no rule");
        lines += &checked;
    }
    Ok(lines)
}

/// Reads one rule.
pub fn parse_one(text: &str) -> Result<Rule> {
    let lines: Result<Vec<_>, _> = parse::lines(text.as_bytes(), None).collect();
    let lines = lines.map_err(|error| anyhow!("rule {text:?}: {}", explain_unnumbered(&error)))?;
    match lines[..] {
        [parse::Line {
            statement: Statement::Add(rule),
            ..
        }] => Ok(rule),
        _ => bail!("{text:?} is not one rule"),
    }
}

/// A line for each rule, as `fault --file` takes them.
pub fn to_text(rules: &[Rule]) -> String {
    rules.iter().map(|rule| rule.to_string() + "\n").collect()
}

/// A rule needs no quotes: an argument that starts with `key=` goes on with the one before.
fn regroup(arguments: &[String]) -> Vec<String> {
    let mut rules: Vec<String> = Vec::new();
    for argument in arguments {
        let first_word = argument.split_whitespace().next().unwrap_or_default();
        match rules.last_mut() {
            Some(rule) if first_word.contains('=') => *rule = format!("{rule} {argument}"),
            _ => rules.push(argument.clone()),
        }
    }
    rules
}

fn check(text: &str, subject: RuleDevice) -> Result<String, RuleError<'_>> {
    let line = |statement| match statement {
        Statement::Add(rule) => format!("{rule}\n"),
        Statement::Clear => "clear\n".into(),
    };
    parse::lines(text.as_bytes(), Some(subject))
        .map(|parsed| Ok(line(parsed?.statement)))
        .collect()
}

fn explain(error: &RuleError<'_>) -> String {
    let hint = suggest::hint(error.word, error.problem.expected_words());
    format!("{error}{hint}")
}

/// For text whose lines the user never numbered.
pub fn explain_unnumbered(error: &RuleError<'_>) -> String {
    explain(error).replacen(&format!("line {}: ", error.line), "", 1)
}

#[derive(Serialize)]
pub struct RuleHits {
    pub rule: String,
    pub hits: u64,
}

/// Reads a device's `faults` file.
pub fn hits(listing: &str) -> Vec<RuleHits> {
    let entry = |line: &str| {
        let (rule, comment) = line.split_once(" #")?;
        Some(RuleHits {
            rule: rule.into(),
            hits: Words(comment).number("hits").ok()?,
        })
    };
    listing.lines().filter_map(entry).collect()
}

// SPDX-License-Identifier: GPL-2.0

//! The file `matches`: which commands each rule has met, and where it fired. From that a tool can
//! write the exact rule for any match, and for any random fault.

use core::fmt;
use core::mem::size_of;

use super::rule::{Action, Blocks, Damage, FrameKind, Rule};
use super::Access;
use crate::model::link::primitive::Primitive;
use crate::model::platform::{NoMemory, Platform, Vector};

pub const MATCH_LOG_VERSION: u32 = 1;
pub const MATCH_LOG_ENTRIES: usize = 1 << 18;
/// How far back a command's count is sought. If it is not found, the command gets another.
const SEARCHED_ENTRIES: usize = 64;

/// What is counted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Series {
    /// The matches of the rule with this index.
    Rule(u16),
    /// What `ber` could strike.
    Frames(FrameKind),
    Primitives(Primitive),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Finding {
    /// How many of the series the command had.
    Count,
    /// The rule fired, or a bit error took the whole frame or primitive.
    Hit,
    /// A bit error did this to a frame.
    Damaged(Damage),
}

#[derive(Clone, Copy)]
pub(super) struct LogEntry {
    command: u32,
    access: Access,
    pub(super) series: Series,
    finding: Finding,
    /// A count, or for a fault its place among the command's matches.
    number: u32,
}

pub(super) struct MatchLog<P: Platform> {
    pub(super) entries: P::Vec<LogEntry>,
    pub(super) dropped: u64,
}

impl<P: Platform> MatchLog<P> {
    pub(super) fn new() -> Result<Self, NoMemory> {
        P::may_take(MATCH_LOG_ENTRIES * size_of::<LogEntry>())?;
        let mut entries: P::Vec<LogEntry> = Vector::new();
        entries.reserve(MATCH_LOG_ENTRIES)?;
        Ok(Self {
            entries,
            dropped: 0,
        })
    }

    pub(super) fn clear(&mut self) {
        self.entries.truncate(0);
        self.dropped = 0;
    }

    fn push(&mut self, entry: LogEntry) {
        if self.entries.len() == MATCH_LOG_ENTRIES || self.entries.push(entry).is_err() {
            self.dropped += 1;
        }
    }

    /// Counts one match, and notes the `fault` that it met, if any.
    #[inline(never)]
    pub(super) fn add(
        &mut self,
        command: u32,
        access: &Access,
        series: Series,
        fault: Option<Finding>,
    ) {
        let mut entry = LogEntry {
            command,
            access: *access,
            series,
            finding: Finding::Count,
            number: 1,
        };
        let mut recent = self.entries.iter_mut().rev().take(SEARCHED_ENTRIES);
        let key = (command, series, Finding::Count);
        match recent.find(|it| (it.command, it.series, it.finding) == key) {
            Some(count) => {
                count.number = count.number.saturating_add(1);
                entry.number = count.number;
            }
            None => self.push(entry),
        }
        if let Some(finding) = fault {
            self.push(LogEntry { finding, ..entry });
        }
    }
}

impl LogEntry {
    /// `rule` is that of the entry's series, if it has one.
    pub(super) fn show(&self, rule: Option<Rule>, out: &mut dyn fmt::Write) -> fmt::Result {
        let (kind, key) = match (self.series, self.finding) {
            (Series::Rule(_), Finding::Count) => ("matches", "count"),
            (Series::Rule(_), _) => ("hit", "nth"),
            (_, Finding::Count) => ("signals", "count"),
            _ => ("bit_error", "nth"),
        };
        write!(out, "{kind} command={} {key}={}", self.command, self.number)?;
        if let Some(opcode) = self.access.opcode {
            write!(out, " opcode={opcode:#04x}")?;
        }
        if let Some(class) = self.access.class() {
            write!(out, " op={class}")?;
        }
        if let Some(Blocks { first, last }) = self.access.blocks {
            write!(out, " lba={first}-{last}")?;
        }
        let same_effect = |action, frame| Some(Rule::once(action, frame));
        let rule = match (self.series, self.finding) {
            (Series::Rule(_), _) => rule,
            (Series::Frames(kind), Finding::Count) => return writeln!(out, ": frame={kind}"),
            (Series::Frames(kind), Finding::Hit) => same_effect(Action::Drop, Some(kind)),
            (Series::Frames(kind), Finding::Damaged(how)) => {
                same_effect(Action::Corrupt(how), Some(kind))
            }
            (Series::Primitives(it), Finding::Count) => return writeln!(out, ": primitive={it}"),
            (Series::Primitives(it), _) => same_effect(Action::DropPrimitive(it), None),
        };
        rule.map_or(Ok(()), |rule| writeln!(out, ": {rule}"))
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The part of a trace that a filter lets through.

use vsas_model::fault::rule::{Action, Blocks};
use vsas_model::trace::{Event, Record};

use super::label::shows_trouble;
use super::names::NamedCommand;
use super::turns::Turns;
use super::Trace;
use crate::cli::{CommandChoice, Filter};

pub struct Selection<'a> {
    pub(super) trace: &'a Trace,
    pub(super) turns: Turns<'a>,
    pub(super) is_filtered: bool,
}

/// The blocks that a fault or a check names.
fn blocks_of(record: &Record) -> [Option<Blocks>; 2] {
    match &record.event {
        Event::Fault(fired) => {
            let other_end = match fired.rule.action {
                Action::Misdirect { to: base } | Action::WrongBuffer { from: base } => {
                    fired.blocks.map(|run| {
                        let start = fired.rule.lba.map_or(run.first, |run| run.first);
                        let moved = |lba: u64| base.saturating_add(lba.saturating_sub(start));
                        Blocks {
                            first: moved(run.first),
                            last: moved(run.last),
                        }
                    })
                }
                _ => None,
            };
            [fired.blocks, other_end]
        }
        Event::Check(failed) => [failed.lba.and_then(|lba| Blocks::counted(lba, 1)), None],
        _ => [None; 2],
    }
}

impl CommandChoice {
    fn fits(&self, command: &NamedCommand) -> bool {
        match self {
            Self::Opcode(opcode) => command.opcode == *opcode,
            Self::Name(name) => command.is_called(name),
        }
    }
}

impl Filter {
    fn is_empty(&self) -> bool {
        self.lba.is_empty()
            && self.opcode.is_empty()
            && !self.trouble
            && self.since.or(self.until).is_none()
    }

    fn wants_blocks(&self, run: Option<Blocks>) -> bool {
        run.is_some_and(|run| self.lba.iter().any(|wanted| wanted.overlaps(run)))
    }

    /// For each command, whether it passes all but the limits of time.
    fn choose(&self, turns: &Turns<'_>) -> Vec<bool> {
        let mut has_blocks = vec![self.lba.is_empty(); turns.commands.len()];
        let mut has_trouble = vec![!self.trouble; turns.commands.len()];
        for turn in &turns.turns {
            let (blocks, trouble) = (
                &mut has_blocks[turn.command],
                &mut has_trouble[turn.command],
            );
            let mut named = turn.records.iter().flat_map(blocks_of);
            *blocks = *blocks || named.any(|run| self.wants_blocks(run));
            *trouble = *trouble || turn.records.iter().any(shows_trouble);
        }
        let commands = turns.commands.iter().enumerate();
        let passes = commands.map(|(index, command)| {
            let named = command.opening.and_then(NamedCommand::of);
            let named = named.as_ref();
            let is_chosen = |named| self.opcode.iter().any(|choice| choice.fits(named));
            (has_blocks[index] || self.wants_blocks(named.and_then(|named| named.blocks)))
                && (has_trouble[index] || command.is_unanswered)
                && (self.opcode.is_empty() || named.is_some_and(is_chosen))
        });
        passes.collect()
    }

    fn apply(&self, turns: &mut Turns<'_>) {
        let passes = self.choose(turns);
        let (since, until) = (self.since.unwrap_or(0), self.until.unwrap_or(u64::MAX));
        turns.turns.retain_mut(|turn| {
            let end = turn
                .records
                .partition_point(|record| record.nanoseconds <= until);
            turns.commands[turn.command].is_unanswered &= end == turn.records.len();
            let start = turn.records[..end].partition_point(|record| record.nanoseconds < since);
            turn.records = &turn.records[start..end];
            passes[turn.command] && !turn.records.is_empty()
        });
    }
}

impl<'a> Selection<'a> {
    pub fn new(trace: &'a Trace, filter: &Filter) -> Self {
        let mut turns = Turns::of(&trace.records, trace.missing > 0);
        let is_filtered = !filter.is_empty();
        if is_filtered {
            filter.apply(&mut turns);
        }
        Self {
            trace,
            turns,
            is_filtered,
        }
    }

    pub(super) fn records(&self) -> impl Iterator<Item = &'a Record> + '_ {
        self.turns.turns.iter().flat_map(|turn| turn.records)
    }
}

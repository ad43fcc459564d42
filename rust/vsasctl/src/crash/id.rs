// SPDX-License-Identifier: GPL-2.0

//! The name of a state: `RECORDING-CUT`, and then `:LOSS,LOSS...` if it has lost anything.
//!
//! A loss is a write `7`, the dirty writes among `7-9`, or the blocks `7@2+4` of a write, counted
//! from its first. An ID spells the state out, so it does not depend on the seed or the budget.

use anyhow::{ensure, Context, Result};
use crc_fast::{CrcAlgorithm, Digest};

use super::history::{Cut, History, Step};
use super::ranges;
use super::space::{Loss, Space, State};

/// Stands for the state in which the workload left the devices.
const FINAL: &str = "final";

/// Tells recordings apart by their steps. It leaves out times and data, so that a workload that
/// writes the same blocks in the same order has the same IDs in each run.
fn fingerprint(history: &History) -> String {
    let mut digest = Digest::new(CrcAlgorithm::Crc32Iscsi);
    for &step in &history.steps {
        let (kind, track, blocks) = match step {
            Step::WriteBegins(write) => {
                let write = &history.writes[write];
                (0, write.track, write.blocks.clone())
            }
            Step::DurableWriteEnds(write) => (1, write, 0..0),
            Step::FlushEnds(flush) => (2, history.flushes[flush].track, 0..0),
            Step::Mark(_) => (3, 0, 0..0),
        };
        let words = [kind, track as u64, blocks.start, blocks.end];
        digest.update(words.map(u64::to_le_bytes).as_flattened());
    }
    format!("{:06x}", digest.finalize() & 0xff_ffff)
}

pub fn is_of(id: &str, history: &History) -> bool {
    let start = id.trim().split('-').next().unwrap_or_default();
    start.eq_ignore_ascii_case(&fingerprint(history))
}

pub struct Ids<'a> {
    space: &'a Space,
    fingerprint: String,
}

impl<'a> Ids<'a> {
    pub fn new(space: &'a Space) -> Self {
        let fingerprint = fingerprint(&space.history);
        Self { space, fingerprint }
    }

    pub fn of(&self, state: &State) -> String {
        let (space, cut) = (self.space, state.cut());
        let is_run = |a: &Loss, b: &Loss| {
            [a, b].iter().all(|loss| !space.is_torn(loss, cut))
                && (a.write + 1..b.write).all(|write| !space.is_dirty(write, cut))
        };
        let mut words = Vec::new();
        for run in state.lost().chunk_by(is_run) {
            match run {
                [first, .., last] => words.push(format!("{}-{}", first.write, last.write)),
                [loss] if space.is_torn(loss, cut) => {
                    let lba = space.history.writes[loss.write].blocks.start;
                    words.extend(loss.blocks.iter().map(|range| {
                        let (offset, count) = (range.start - lba, range.end - range.start);
                        format!("{}@{offset}+{count}", loss.write)
                    }));
                }
                _ => words.extend(run.iter().map(|loss| loss.write.to_string())),
            }
        }
        let colon = if words.is_empty() { "" } else { ":" };
        format!("{}-{cut}{colon}{}", self.fingerprint, words.join(","))
    }

    pub fn parse(&self, id: &str) -> Result<State> {
        let parse = || {
            if id == FINAL {
                return Ok(self.space.final_state());
            }
            let (head, words) = id.trim().split_once(':').unwrap_or((id.trim(), ""));
            let parts = head.split_once('-');
            let (_, cut) = parts.context("an ID looks like 5e1f0c-42:7,9-12")?;
            ensure!(
                is_of(id, &self.space.history),
                "the IDs of this one start with {}. Name the same devices in the same order \
                 as the search did, and --load what it saved",
                self.fingerprint
            );
            let (cut, last) = (number(cut)? as Cut, self.space.history.last_cut());
            ensure!(cut <= last, "its last cut is {last}");
            let mut lost = Vec::new();
            for word in words.split_terminator(',') {
                lost.extend(self.parse_losses(word, cut)?);
            }
            Ok(self.space.state(cut, lost))
        };
        parse().with_context(|| format!("{id:?} is no state of the recording"))
    }

    fn parse_losses(&self, word: &str, cut: Cut) -> Result<Vec<Loss>> {
        let space = self.space;
        let dirty = |word| {
            let write = number(word)? as usize;
            ensure!(
                write < space.history.writes.len() && space.is_dirty(write, cut),
                "write {write} is not in the cache at cut {cut}"
            );
            Ok(write)
        };
        let Some((write, piece)) = word.split_once('@') else {
            let (first, last) = word.split_once('-').unwrap_or((word, word));
            let writes = dirty(first)?..=dirty(last)?;
            ensure!(!writes.is_empty(), "{word} runs backwards");
            return Ok(writes.map(|write| space.whole(write)).collect());
        };
        let write = dirty(write)?;
        let (offset, count) = piece.split_once('+').unwrap_or((piece, "1"));
        let start = (space.history.writes[write].blocks.start).saturating_add(number(offset)?);
        let blocks = ranges::single(start..start.saturating_add(number(count)?));
        ensure!(
            !blocks.is_empty()
                && ranges::intersection(&blocks, &space.dirty_blocks(write, cut)) == blocks,
            "the blocks {word} are not in the cache at cut {cut}"
        );
        Ok(vec![Loss { write, blocks }])
    }
}

fn number(word: &str) -> Result<u64> {
    (word.parse().ok()).with_context(|| format!("{word:?} is no number"))
}

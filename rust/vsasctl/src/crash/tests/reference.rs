// SPDX-License-Identifier: GPL-2.0

//! Tiny devices with a literal cache, which list their events as the module does and collect
//! every state that they pass through. Each block is one byte, repeated; 0 is an unmapped one.

use std::array::from_fn;
use std::collections::BTreeSet;

use anyhow::Result;
use proptest::prelude::*;
use vsas_model::scsi::pi::Tuple;

use crate::crash::contents::{Digests, Source, Visit};
use crate::crash::history::{Format, History, Track, Write};
use crate::crash::ranges::Blocks;
use crate::crash::space::{Space, State};

pub const TRACKS: usize = 2;
pub const BLOCKS: usize = 3;
pub const BLOCK_SIZE: usize = 512;

pub type Image = [[u8; BLOCKS]; TRACKS];
/// What a check can see: the number of marks, and the blocks.
pub type View = (usize, Image);

#[derive(Clone, Debug)]
pub enum Command {
    Write {
        data: [u8; BLOCKS],
        is_durable: bool,
    },
    Flush {
        is_honoured: bool,
    },
    Mark,
}

#[derive(Clone, Debug)]
pub struct Action {
    pub command: Command,
    pub track: usize,
    pub blocks: Blocks,
    /// How many later actions begin before this one ends.
    pub overlap: usize,
}

pub fn actions(most: usize) -> impl Strategy<Value = Vec<Action>> {
    let data = prop_oneof![5 => [1..4u8, 1..4, 1..4], 1 => Just([0; BLOCKS])];
    let command = prop_oneof![
        5 => (data, prop::bool::weighted(0.2))
            .prop_map(|(data, is_durable)| Command::Write { data, is_durable }),
        2 => prop::bool::weighted(0.85).prop_map(|is_honoured| Command::Flush { is_honoured }),
        1 => Just(Command::Mark),
    ];
    let last = BLOCKS as u64;
    let blocks = prop_oneof![
        Just(0..last),
        (0..last, 0..last).prop_map(|(a, b)| a.min(b)..a.max(b) + 1)
    ];
    let overlap = prop_oneof![2 => Just(0), 1 => 1..3usize];
    let action = (command, 0..TRACKS, blocks, overlap);
    let action = action.prop_map(|(command, track, blocks, overlap)| Action {
        command,
        track,
        blocks,
        overlap,
    });
    prop::collection::vec(action, 0..=most)
}

/// For each block, the actions whose data it may hold, oldest first. `None` is the baseline.
type Versions = [[Vec<Option<usize>>; BLOCKS]; TRACKS];

pub struct Reference {
    baseline: Image,
    actions: Vec<Action>,
    /// For each track, the actions that are its writes.
    writes: [Vec<usize>; TRACKS],
    /// After each step of the history, and before the first.
    moments: Vec<(usize, Versions)>,
    pub history: History,
}

impl Reference {
    pub fn new(baseline: Image, actions: Vec<Action>) -> Self {
        let mut timeline = Vec::new();
        for (number, action) in actions.iter().enumerate() {
            timeline.extend([
                (number, false, number),
                (number + action.overlap, true, number),
            ]);
        }
        timeline.sort_unstable();
        let time = |number, is_end| timeline.iter().position(|e| (e.1, e.2) == (is_end, number));
        let mut versions: Versions = Default::default();
        (versions.as_flattened_mut().iter_mut()).for_each(|block| block.push(None));
        let (mut moments, mut marks) = (vec![(0, versions.clone())], 0);
        let mut listings: [String; TRACKS] = Default::default();
        let mut writes: [Vec<usize>; TRACKS] = Default::default();
        for &(_, is_end, number) in &timeline {
            let Action { track, blocks, .. } = &actions[number];
            let (begin, end) = (time(number, false).unwrap(), time(number, true).unwrap());
            let span = format!(
                "{begin} {end} {} {}",
                blocks.start,
                blocks.end - blocks.start
            );
            let covered = &mut versions[*track][blocks.start as usize..blocks.end as usize];
            let mut make_safe = |is_safe: &dyn Fn(usize) -> bool| {
                for block in &mut *covered {
                    let latest = block.iter().rposition(|write| write.is_some_and(is_safe));
                    block.drain(..latest.unwrap_or(0));
                }
            };
            match (actions[number].command.clone(), is_end) {
                (Command::Write { data, is_durable }, false) => {
                    let verb = if data == [0; BLOCKS] {
                        "unmap"
                    } else {
                        "write"
                    };
                    let word = if is_durable { "durable" } else { "volatile" };
                    listings[*track] += &format!("{verb} {} {span} {word}\n", writes[*track].len());
                    writes[*track].push(number);
                    covered
                        .iter_mut()
                        .for_each(|block| block.push(Some(number)));
                }
                (Command::Write { is_durable, .. }, true) if is_durable => {
                    make_safe(&|write| write == number);
                }
                (Command::Flush { is_honoured }, true) => {
                    let word = if is_honoured { "honoured" } else { "ignored" };
                    listings[*track] += &format!("flush {span} {word}\n");
                    make_safe(&|write| is_honoured && time(write, true).unwrap() < begin);
                }
                (Command::Mark, false) => {
                    listings[0] += &format!("mark {begin} promise {marks}\n");
                    marks += 1;
                }
                _ => continue,
            }
            moments.push((marks, versions.clone()));
        }
        let tracks = listings
            .into_iter()
            .zip(0..)
            .map(|(listing, number)| Track {
                name: format!("rig/disk{number}"),
                format: Format {
                    blocks: BLOCKS as u64,
                    block_size: BLOCK_SIZE as u32,
                    pi_type: 0,
                    zones: None,
                },
                listing: listing.into(),
            });
        Self {
            history: History::new(tracks.collect()).unwrap(),
            baseline,
            actions,
            writes,
            moments,
        }
    }

    pub fn space(&self) -> Space {
        let digests = Digests::read(&self.history, self).unwrap();
        Space::new(self.history.clone(), &digests)
    }

    fn byte(&self, version: Option<usize>, track: usize, lba: usize) -> u8 {
        match version.map(|action| &self.actions[action].command) {
            Some(Command::Write { data, .. }) => data[lba],
            _ => self.baseline[track][lba],
        }
    }

    /// Everything that a loss of power could leave, at any moment.
    pub fn allowed(&self) -> BTreeSet<View> {
        let mut allowed = BTreeSet::new();
        for (marks, versions) in &self.moments {
            let mut images = BTreeSet::from([self.baseline]);
            for (place, block) in versions.as_flattened().iter().enumerate() {
                let (track, lba) = (place / BLOCKS, place % BLOCKS);
                for mut image in std::mem::take(&mut images) {
                    for &version in block {
                        image[track][lba] = self.byte(version, track, lba);
                        images.insert(image);
                    }
                }
            }
            allowed.extend(images.into_iter().map(|image| (*marks, image)));
        }
        allowed
    }

    /// Makes the writes atomic whose actions `is_atomic` picks. Returns all that is then allowed: no
    /// block has the data of such a write while another of its blocks has older data.
    pub fn make_atomic(&mut self, is_atomic: impl Fn(usize) -> bool) -> BTreeSet<View> {
        for write in &mut self.history.writes {
            write.is_atomic = is_atomic(self.writes[write.track][write.index]);
        }
        let mut allowed = BTreeSet::new();
        for (marks, versions) in &self.moments {
            let mut choices = vec![Vec::new()];
            for block in versions.as_flattened() {
                let extend =
                    |chosen: Vec<_>| block.iter().map(move |&it| [&chosen[..], &[it]].concat());
                choices = choices.into_iter().flat_map(extend).collect();
            }
            for chosen in choices {
                let is_torn = |&number: &usize| {
                    let Action { track, blocks, .. } = &self.actions[number];
                    let mut own = blocks
                        .clone()
                        .map(|lba| chosen[track * BLOCKS + lba as usize]);
                    is_atomic(number) && own.any(|version| version < Some(number))
                };
                if !chosen.iter().flatten().any(is_torn) {
                    let byte = |track, lba| self.byte(chosen[track * BLOCKS + lba], track, lba);
                    allowed.insert((*marks, from_fn(|track| from_fn(|lba| byte(track, lba)))));
                }
            }
        }
        allowed
    }

    /// What the module makes of a state. Panics if a block is older than its flushes allow.
    pub fn view(&self, state: &State) -> View {
        let (mut image, history) = (self.baseline, &self.history);
        let (marks, allowed) = &self.moments[state.cut()];
        for (track, blocks) in image.iter_mut().enumerate() {
            for (lba, byte) in blocks.iter_mut().enumerate() {
                let is_lost = |index| {
                    state.lost().iter().any(|loss| {
                        let write = &history.writes[loss.write];
                        (write.track, write.index) == (track, index)
                            && loss.blocks.iter().any(|run| run.contains(&(lba as u64)))
                    })
                };
                let begun = 0..history.track_writes_before(track, state.cut());
                let kept = begun.rev().filter(|&index| !is_lost(index));
                let version = (kept.map(|index| self.writes[track][index]))
                    .find(|&action| self.actions[action].blocks.contains(&(lba as u64)));
                assert!(allowed[track][lba].contains(&version), "{state:?}");
                *byte = self.byte(version, track, lba);
            }
        }
        assert_eq!(history.marks_before(state.cut()).len(), *marks);
        (*marks, image)
    }

    fn record(&self, version: Option<usize>, track: usize, lba: u64) -> Vec<u8> {
        let data = [self.byte(version, track, lba as usize); BLOCK_SIZE];
        [&data[..], &Tuple::ESCAPE.to_bytes()].concat()
    }
}

impl Source for Reference {
    fn baseline(&self, track: usize, set: &[Blocks], visit: Visit) -> Result<()> {
        let mut lbas = set.iter().cloned().flatten();
        lbas.try_for_each(|lba| visit(lba, &self.record(None, track, lba)))
    }

    fn written(&self, write: &Write, visit: Visit) -> Result<()> {
        let version = Some(self.writes[write.track][write.index]);
        (write.blocks.clone())
            .try_for_each(|lba| visit(lba, &self.record(version, write.track, lba)))
    }
}

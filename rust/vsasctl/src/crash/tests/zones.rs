// SPDX-License-Identifier: GPL-2.0

//! The generator against a literal zoned drive: one conventional block, and two sequential zones.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::Result;
use proptest::prelude::*;
use vsas_model::scsi::pi::Tuple;
use vsas_model::unit::zbc::ZoneLayout;

use super::OPTIONS;
use crate::crash::contents::{Digests, Source, Visit};
use crate::crash::count::Count;
use crate::crash::history::{Format, History, Track, Write};
use crate::crash::id::Ids;
use crate::crash::plan::Plan;
use crate::crash::ranges::Blocks;
use crate::crash::search::{Checker, Findings};
use crate::crash::space::{Space, State};
use crate::trials::command::{Ending, Outcome};

const ZONE: usize = 8;
const CAPACITY: usize = 6;
const GRANULE: usize = 2;

/// The marks, the conventional block, and what lies below each pointer. A block is one byte,
/// repeated, and 0 is a blank one.
type View = (usize, u8, [Vec<u8>; 2]);

#[derive(Clone, Debug)]
enum Action {
    Conventional(u8),
    Append(usize, usize, u8),
    Reset(usize),
    Finish(usize),
    Flush,
    Mark,
}

fn actions() -> impl Strategy<Value = Vec<Action>> {
    let action = prop_oneof![
        1 => (1..3u8).prop_map(Action::Conventional),
        6 => (0..2usize, 1..3usize, 0..3u8).prop_map(|(zone, n, byte)| Action::Append(zone, n, byte)),
        1 => (0..2usize).prop_map(Action::Reset),
        1 => (0..2usize).prop_map(Action::Finish),
        1 => Just(Action::Flush),
        1 => Just(Action::Mark),
    ];
    prop::collection::vec(action, 0..12)
}

/// It lists its events as the module does, and collects every state that it passes through.
#[derive(Default)]
struct Drive {
    marks: usize,
    conventional: Vec<u8>,
    zones: [Vec<u8>; 2],
    durable: [usize; 2],
    at_start: [Vec<u8>; 2],
    listing: String,
    time: u64,
    /// The byte of each write.
    bytes: Vec<u8>,
    allowed: BTreeSet<View>,
}

impl Drive {
    /// The first zone starts with `blank` blocks below its pointer.
    fn run(blank: usize, actions: &[Action]) -> Self {
        let mut drive = Self::default();
        drive.conventional.push(0);
        (drive.zones[0], drive.durable[0]) = (vec![0; blank], blank);
        drive.at_start.clone_from(&drive.zones);
        if blank > 0 {
            drive.listing = format!("pointer {ZONE} {blank}\n");
        }
        drive.collect();
        for action in actions {
            drive.act(action);
            drive.collect();
        }
        drive
    }

    fn span(&mut self, lba: usize, count: usize) -> String {
        self.time += 2;
        format!("{} {} {lba} {count}", self.time - 1, self.time)
    }

    fn list(&mut self, verb: &str, lba: usize, count: usize, byte: u8) {
        let kind = ["durable", "volatile"][usize::from(verb == "write")];
        let (index, span) = (self.bytes.len(), self.span(lba, count));
        self.listing += &format!("{verb} {index} {span} {kind}\n");
        self.bytes.push(byte);
    }

    fn list_flush(&mut self, lba: usize, count: usize) {
        let span = self.span(lba, count);
        self.listing += &format!("flush {span} honoured\n");
    }

    fn act(&mut self, action: &Action) {
        let start = |zone| (zone + 1) * ZONE;
        let written = self.zones.each_ref().map(Vec::len);
        match *action {
            Action::Conventional(byte) => {
                self.list("write", 0, 1, byte);
                self.conventional.push(byte);
            }
            Action::Append(zone, granules, byte) if written[zone] < CAPACITY => {
                let count = (granules * GRANULE).min(CAPACITY - written[zone]);
                self.list("write", start(zone) + written[zone], count, byte);
                self.zones[zone].extend(vec![byte; count]);
            }
            Action::Reset(zone) if written[zone] > 0 => {
                self.list("reset", start(zone), CAPACITY, 0);
                (self.zones[zone], self.durable[zone]) = (Vec::new(), 0);
            }
            Action::Finish(zone) if written[zone] < CAPACITY => {
                let (lba, count) = (start(zone) + written[zone], CAPACITY - written[zone]);
                self.list_flush(start(zone), written[zone]);
                self.list("finish", lba, count, 0);
                self.zones[zone].resize(CAPACITY, 0);
                self.durable[zone] = CAPACITY;
            }
            Action::Flush => {
                self.list_flush(0, 3 * ZONE);
                self.conventional.drain(..self.conventional.len() - 1);
                self.durable = written;
            }
            Action::Mark => {
                (self.time, self.marks) = (self.time + 1, self.marks + 1);
                self.listing += &format!("mark {} promise\n", self.time);
            }
            _ => {}
        }
    }

    fn collect(&mut self) {
        let prefixes = |zone: usize| {
            let ends = (self.durable[zone]..=self.zones[zone].len()).step_by(GRANULE);
            Vec::from_iter(ends.map(|end| self.zones[zone][..end].to_vec()))
        };
        let (firsts, seconds) = (prefixes(0), prefixes(1));
        for &byte in &self.conventional {
            for first in &firsts {
                let view = |second: &Vec<u8>| (self.marks, byte, [first.clone(), second.clone()]);
                self.allowed.extend(seconds.iter().map(view));
            }
        }
    }

    fn history(listing: &str) -> Result<History> {
        let (blocks, numbers) = (3 * ZONE as u64, [ZONE, CAPACITY, 1, GRANULE]);
        History::new(vec![Track {
            name: "zoned".into(),
            format: Format {
                blocks,
                block_size: 512,
                pi_type: 0,
                zones: ZoneLayout::from_numbers(blocks, numbers.map(|it| it as u64)),
            },
            listing: listing.into(),
        }])
    }

    fn space(&self) -> Space {
        let history = Self::history(&self.listing).unwrap();
        let digests = Digests::read(&history, self).unwrap();
        Space::new(history, &digests)
    }

    /// Panics if a zone has a block behind one that is lost.
    fn view(&self, space: &Space, state: &State) -> View {
        let (history, cut) = (&space.history, state.cut());
        let mut view = (history.marks_before(cut).len(), 0, self.at_start.clone());
        for (number, write) in history.writes_before(cut).iter().enumerate() {
            let loss = state.lost().iter().find(|loss| loss.write == number);
            let is_lost = |lba| loss.is_some_and(|it| it.blocks.iter().any(|r| r.contains(&lba)));
            for lba in write.blocks.clone().filter(|&lba| !is_lost(lba)) {
                let (zone, offset) = (lba as usize / ZONE, lba as usize % ZONE);
                match (zone, write.verb()) {
                    (0, _) => view.1 = self.bytes[number],
                    (_, "reset") => view.2[zone - 1].clear(),
                    _ => {
                        assert_eq!(view.2[zone - 1].len(), offset, "{state:?}");
                        view.2[zone - 1].push(self.bytes[number]);
                    }
                }
            }
        }
        view
    }
}

impl Source for Drive {
    fn baseline(&self, _: usize, _: &[Blocks], _: Visit) -> Result<()> {
        Ok(())
    }

    fn written(&self, write: &Write, visit: Visit) -> Result<()> {
        let record = [
            &[self.bytes[write.index]; 512][..],
            &Tuple::ESCAPE.to_bytes(),
        ]
        .concat();
        write.blocks.clone().try_for_each(|lba| visit(lba, &record))
    }
}

impl<F: FnMut(&State) -> bool> Checker for F {
    fn check(&mut self, state: &State) -> Result<Outcome> {
        Ok(Outcome {
            ending: Ending::Exited(self(state).into()),
            output: String::new(),
            time: Duration::ZERO,
        })
    }
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..Default::default() })]

    #[test]
    fn the_states_and_their_count_are_exactly_the_prefixes(granules in 0..3usize, actions in actions(), seed: u64) {
        let drive = Drive::run(granules * GRANULE, &actions);
        let space = drive.space();
        let (ids, mut views) = (Ids::new(&space), BTreeSet::new());
        for (_, state) in Plan::new(&space, usize::MAX, seed) {
            prop_assert!(views.insert(drive.view(&space, &state)));
            prop_assert_eq!(ids.parse(&ids.of(&state)).unwrap().key(), state.key());
        }
        prop_assert_eq!(Count::of(&space).exact, Some(views.len() as u64));
        prop_assert_eq!(views, drive.allowed);
    }

    #[test]
    fn shrinking_ends_and_tries_only_prefixes(actions in actions(), rule in 0..3usize) {
        let drive = Drive::run(0, &actions);
        let space = drive.space();
        let last = drive.view(&space, &space.final_state());
        let mut is_bad = |state: &State| {
            let view = drive.view(&space, state);
            assert!(drive.allowed.contains(&view));
            view != last && (view.0 + view.2[0].len() + usize::from(view.1)) % 3 == rule
        };
        let mut findings = Findings::default();
        findings.search(&space, OPTIONS, &mut is_bad).unwrap();
        prop_assert!(findings.failures.iter().all(|failure| is_bad(&failure.state)));
    }
}

#[test]
fn a_listing_that_no_zoned_drive_makes_is_refused() {
    for (listing, reason) in [
        ("write 0 1 2 10 2 volatile\n", "at write pointer 8"),
        ("unmap 0 1 2 8 2 volatile\n", "at write pointer 8"),
        ("write 0 1 2 6 4 volatile\n", "one sequential zone"),
        ("write 0 1 2 8 8 volatile\n", "one sequential zone"),
        ("reset 0 1 2 0 6 durable\n", "one sequential zone"),
        ("pointer 8 2\nfinish 0 1 2 8 6 durable\n", "pointer 10"),
        ("pointer 10 2\n", "no zone starts there"),
        ("pointer 16 2\npointer 8 2\n", "out of order"),
    ] {
        let error = format!("{:#}", Drive::history(listing).err().unwrap());
        assert!(error.contains(reason), "{listing}: {error}");
    }
}

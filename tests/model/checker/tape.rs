// SPDX-License-Identifier: GPL-2.0

//! The checker's claims about a tape: a command takes effect whole or not at all, and only once.

use vsas_model::device::Completion;
use vsas_model::link::jammer::Fate;
use vsas_model::link::Direction;

use super::{explore, link_modes, ALL_FATES, LINK_FATES};
use crate::rig::{code, pattern, status};
use crate::tape::deck::{
    block, six, Deck, Object, FILEMARKS, FIXED, READ, SPACE, WRITE, WRITE_FILEMARKS,
};

/// Not a whole number of dwords, so that blocks straddle frames and bursts.
const BLOCK: usize = 1021;
const BLOCKS: usize = 5;
const LENGTH: usize = BLOCKS * BLOCK;
/// A transfer of [`LENGTH`] takes two bursts.
const MAX_BURST: u16 = 6;

/// One command, and what it does when nothing is in its way.
pub struct Job {
    cdb: [u8; 6],
    direction: Direction,
    /// What the host sends, or must receive.
    data: Vec<u8>,
    start: u64,
    end: u64,
    sense: &'static str,
    /// What a write puts in the place of everything from `start` on.
    written: Option<Vec<Object>>,
}

fn fixed_blocks(seed: u64) -> Vec<Object> {
    let data = pattern(seed, LENGTH);
    let blocks = data.chunks(BLOCK).map(|data| Object::Block(data.to_vec()));
    blocks.collect()
}

/// A variable block is object 0, fixed blocks are 1 to 5, and a filemark is 6.
fn old_tape() -> Vec<Object> {
    let tail = vec![Object::Filemark, block(3, 10)];
    [vec![block(1, LENGTH)], fixed_blocks(2), tail].concat()
}

impl Job {
    fn write(cdb: [u8; 6], data: Vec<u8>, written: Vec<Object>) -> Self {
        Self {
            cdb,
            direction: if data.is_empty() {
                Direction::None
            } else {
                Direction::Out
            },
            data,
            start: 1,
            end: 1 + written.len() as u64,
            sense: "GOOD",
            written: Some(written),
        }
    }

    fn read(cdb: [u8; 6], data: Vec<u8>, (start, end): (u64, u64), sense: &'static str) -> Self {
        Self {
            cdb,
            direction: if cdb[0] == READ {
                Direction::In
            } else {
                Direction::None
            },
            data,
            start,
            end,
            sense,
            written: None,
        }
    }

    pub fn writes() -> Vec<Self> {
        let data = || pattern(9, LENGTH);
        vec![
            Self::write(six(WRITE, 0, LENGTH), data(), vec![block(9, LENGTH)]),
            Self::write(six(WRITE, FIXED, BLOCKS), data(), fixed_blocks(9)),
        ]
    }

    /// An exact read, and three that end with sense data after their data.
    pub fn reads() -> Vec<Self> {
        let (variable, fixed) = (|len| pattern(1, len), pattern(2, LENGTH));
        vec![
            Self::read(six(READ, 0, LENGTH), variable(LENGTH), (0, 1), "GOOD"),
            Self::read(
                six(READ, 0, LENGTH + 900),
                variable(LENGTH),
                (0, 1),
                "00/00/00",
            ),
            Self::read(six(READ, 0, 2001), variable(2001), (0, 1), "00/00/00"),
            Self::read(six(READ, FIXED, BLOCKS + 1), fixed, (1, 7), "00/00/01"),
        ]
    }

    /// Commands without data, none of which may run twice.
    pub fn filemarks() -> Vec<Self> {
        vec![
            Self::write(
                six(WRITE_FILEMARKS, 0, 2),
                vec![],
                vec![Object::Filemark; 2],
            ),
            Self::read(six(READ, 0, 100), vec![], (6, 7), "00/00/01"),
            Self::read(six(SPACE, FILEMARKS, 1), vec![], (1, 7), "GOOD"),
        ]
    }

    /// Asserts what holds in every mode. Returns the number of runs, and of those that failed.
    pub fn explore(&self, attributes: &str, most: usize, fates: &[Fate]) -> (u64, u64) {
        let deck = Deck::new(&format!("size_mb=1 {attributes}"));
        let set_modes = || {
            deck.set_max_burst(MAX_BURST);
            deck.set_block_length(BLOCK);
        };
        set_modes();
        let old = old_tape();
        deck.record(&old);
        let (kept, replaced) = old.split_at(self.start as usize);
        let new = [kept, self.written.as_deref().unwrap_or(replaced)].concat();
        let mut failures = 0;
        let runs = explore(most, fates, |script| {
            deck.locate(self.start).unwrap();
            let before = deck.counter("executed_commands");
            let mut buffer = match self.direction {
                Direction::In => vec![0xee; 2 * LENGTH],
                _ => self.data.clone(),
            };
            let completion = deck.execute(&self.cdb, self.direction, &mut buffer, Some(script));
            let executed = deck.counter("executed_commands") - before;
            assert!(executed <= 1, "the command ran {executed} times");
            let (answered, position) = match completion {
                Completion::Done { residual, .. } => {
                    buffer.truncate(buffer.len() - residual);
                    let sense = code(status(completion));
                    let link_failed = sense.starts_with("0B/") && script.faults() > 0;
                    assert!(sense == self.sense || link_failed, "{sense}");
                    (!link_failed, Some(deck.position()))
                }
                Completion::NoConnect if script.has(Fate::PowerCut) => {
                    deck.power_on();
                    set_modes();
                    assert_eq!(deck.position(), 0);
                    (false, None)
                }
                other => panic!("{other:?}"),
            };
            let tape = deck.contents();
            let took_effect = tape == new && position.is_none_or(|it| it == self.end);
            if answered {
                assert!(
                    took_effect,
                    "answered, but the tape is wrong at {position:?}"
                );
                assert!(buffer == self.data, "answered with wrong data");
            } else {
                let no_new_object = tape == old || self.written.is_some() && tape == kept;
                let stayed = no_new_object && position.is_none_or(|it| it == self.start);
                assert!(took_effect || stayed, "half done, at {position:?}");
                failures += 1;
            }
            if tape != old {
                deck.locate(self.start).unwrap();
                deck.record(replaced);
            }
        });
        (runs, failures)
    }
}

/// Explores every mode, and asserts that those with retries always recover.
fn explore_all_modes(jobs: &[Job], most: usize, fates: &[Fate]) {
    let mut total = 0;
    for mode in link_modes(&["off", "standard", "emdp"]) {
        for job in jobs {
            println!("{mode} {:02x?}", job.cdb);
            let (runs, failures) = job.explore(&mode, most, fates);
            assert_eq!(failures > 0, mode.ends_with("retries=off"));
            total += runs;
        }
    }
    println!("{total} runs");
}

#[test]
fn two_faults_on_variable_and_fixed_writes() {
    explore_all_modes(&Job::writes(), 2, LINK_FATES);
}

#[test]
fn two_faults_on_variable_and_fixed_reads() {
    explore_all_modes(&Job::reads(), 2, LINK_FATES);
}

#[test]
fn three_faults_on_filemarks() {
    explore_all_modes(&Job::filemarks(), 3, LINK_FATES);
}

#[test]
fn one_fault_of_every_kind() {
    for jobs in [Job::writes(), Job::reads(), Job::filemarks()] {
        explore_all_modes(&jobs, 1, ALL_FATES);
    }
}

#[test]
fn a_power_cut_after_any_fault_leaves_no_partial_block() {
    for mode in link_modes(&["off", "standard", "emdp"]) {
        for job in Job::writes() {
            let (_, failures) = job.explore(&mode, 2, &[Fate::Lost, Fate::PowerCut]);
            assert!(failures > 0);
        }
    }
}

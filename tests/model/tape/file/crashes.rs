// SPDX-License-Identifier: GPL-2.0

//! The guest dies after each change to a file, and loses any part of what was not synced.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::rc::Rc;

use vsas_model::platform::file::FileError;
use vsas_model::scsi::sense::Sense;

use super::formats::{simh, END_OF_MEDIUM};
use super::{
    edited, insert, insert_files, only_image, sample, try_insert, IMAGE, IMMED, SIDE_FILE,
};
use crate::memory_files::{self as files, Call, Contents, History, InMemory};
use crate::rig::pattern;
use crate::tape::deck::{block, six, Deck, Object, END_OF_DATA, WRITE_FILEMARKS};
use crate::tape::ERASE;

#[derive(Clone, Copy, Debug)]
enum Step {
    Write(usize),
    Filemark,
    Flush,
    Locate(usize),
    Erase,
}

/// Blocks of equal length replace each other, so an old entry would fit a new block but for its CRC.
const WORKLOAD: &[Step] = {
    use Step::*;
    &[
        Write(601),
        Filemark,
        Write(300),
        Flush,
        Write(300),
        Write(1),
        Locate(2),
        Write(300),
        Filemark,
        Filemark,
        Locate(3),
        Erase,
        Write(900),
        Locate(0),
        Write(601),
        Flush,
    ]
};

/// After a crash within `changes`, the tape is the start of one of `tapes`, with `flushed` objects
/// or more.
#[derive(Debug)]
struct Promise {
    changes: RangeInclusive<usize>,
    tapes: Vec<Vec<Object>>,
    flushed: usize,
}

fn send(deck: &Deck<InMemory>, step: Step, seed: u64) -> Result<(), Sense> {
    match step {
        Step::Write(length) => deck.write_block(&pattern(seed, length)),
        Step::Filemark => deck.command(&six(WRITE_FILEMARKS, IMMED, 1)),
        Step::Flush => deck.write_filemarks(0),
        Step::Locate(position) => deck
            .write_filemarks(0)
            .and_then(|()| deck.locate(position as u64)),
        Step::Erase => deck.command(&ERASE),
    }
}

/// Runs the workload at the end of `tape`, repeating each command that fails. Also returns how
/// many did.
fn run(deck: &Deck<InMemory>, mut tape: Vec<Object>) -> (Vec<Promise>, usize) {
    deck.space(END_OF_DATA, 0).unwrap();
    let (mut position, mut flushed) = (tape.len(), tape.len());
    let (mut promises, mut failures) = (Vec::new(), 0);
    for (&step, seed) in WORKLOAD.iter().zip(100..) {
        let (start, before) = (files::now(), tape.clone());
        while send(deck, step, seed).is_err() {
            failures += 1;
            assert!(failures < 10);
            assert_eq!(deck.position(), position as u64);
        }
        match step {
            Step::Flush => {}
            Step::Locate(to) => position = to,
            Step::Write(_) | Step::Filemark | Step::Erase => {
                tape.truncate(position);
                flushed = flushed.min(position);
                tape.extend(match step {
                    Step::Write(length) => Some(block(seed, length)),
                    Step::Filemark => Some(Object::Filemark),
                    _ => None,
                });
                position = tape.len();
            }
        }
        promises.push(Promise {
            changes: start..=files::now(),
            tapes: vec![before, tape.clone()],
            flushed,
        });
        if matches!(step, Step::Flush | Step::Locate(_) | Step::Erase) {
            flushed = tape.len();
        }
        promises.push(Promise {
            changes: files::now()..=files::now(),
            tapes: vec![tape.clone()],
            flushed,
        });
    }
    (promises, failures)
}

/// With each subset of the changes that were not synced.
fn crash_states(history: &History, count: usize) -> BTreeSet<Contents> {
    let mut unsynced = Vec::new();
    history.after_crash(count, |_, index| {
        unsynced.push(index);
        true
    });
    let state = |subset: u32| {
        let bit_of = |index| unsynced.iter().position(|&it| it == index).unwrap();
        history.after_crash(count, |_, index| (subset >> bit_of(index)) & 1 == 1)
    };
    (0..1 << unsynced.len()).map(state).collect()
}

/// Reads each block, which checks its CRC, and sees that the tape can be written again.
fn recover(state: &Contents) -> Vec<Object> {
    let deck = insert_files(state.clone());
    let found = deck.contents();
    if let Some(image) = state.get(IMAGE) {
        assert_eq!(&files::contents()[IMAGE], image);
    }
    deck.space(END_OF_DATA, 0).unwrap();
    deck.record(&[block(9, 5)]);
    deck.device.power_off();
    let extended = [found.clone(), vec![block(9, 5)]].concat();
    assert_eq!(files::contents()[IMAGE], simh(&extended));
    assert_eq!(insert("").contents(), extended);
    found
}

/// The tape that each crash state has been seen to hold.
#[derive(Default)]
struct Checker(BTreeMap<Contents, Vec<Object>>);

impl Checker {
    fn check(&mut self, promises: &[Promise]) {
        let history = files::history();
        for promise in promises {
            let cuts = promise.changes.clone();
            for state in cuts.flat_map(|count| crash_states(&history, count)) {
                let found = self.0.entry(state).or_insert_with_key(recover);
                let was_written = promise.tapes.iter().any(|tape| tape.starts_with(found));
                assert!(
                    was_written && found.len() >= promise.flushed,
                    "{} objects after a crash within {:?}",
                    found.len(),
                    promise.changes
                );
            }
        }
    }
}

/// The promise that opening the files has kept.
fn unchanged_so_far(tape: &[Object]) -> Promise {
    Promise {
        changes: 0..=files::now(),
        tapes: vec![tape.to_vec()],
        flushed: tape.len(),
    }
}

/// The files of a guest that died with one whole block and a torn one past its last flush.
fn interrupted() -> (Contents, Vec<Object>) {
    let deck = insert_files(Contents::new());
    let tape = [sample(), vec![block(4, 300)]].concat();
    deck.record(&tape);
    deck.record(&[block(5, 601)]);
    let tear = |image: &mut Vec<u8>| image.truncate(image.len() - 100);
    (edited(files::contents(), IMAGE, tear), tape)
}

#[test]
fn a_crash_at_any_point_keeps_what_was_flushed() {
    for (contents, tape) in [(Contents::new(), vec![]), interrupted()] {
        let deck = insert_files(contents);
        let mut promises = vec![unchanged_so_far(&tape)];
        promises.extend(run(&deck, tape).0);
        let mut checker = Checker::default();
        checker.check(&promises);
        assert!(checker.0.len() > 100, "{}", checker.0.len());
    }
}

#[test]
fn a_crash_at_any_point_keeps_another_programs_records() {
    let image = [simh(&sample()), END_OF_MEDIUM.into(), pattern(9, 700)].concat();
    let deck = insert_files(only_image(image));
    Checker::default().check(&run(&deck, sample()).0);
}

/// Nothing tells this from a side file that has lost its CRCs, so the user must remove it.
#[test]
fn a_crash_while_an_image_gets_its_side_file_can_leave_that_empty() {
    insert_files(only_image(simh(&sample())));
    let history = files::history();
    let states = (0..=files::now()).flat_map(|count| crash_states(&history, count));
    let (empty, usable): (BTreeSet<_>, _) =
        states.partition(|state| state.get(SIDE_FILE).is_some_and(Vec::is_empty));
    // Without a side file, with one, and with the empty file of reservations too.
    assert_eq!((empty.len(), usable.len()), (1, 3));
    for state in usable {
        assert_eq!(recover(&state), sample());
    }
    files::reset(empty.into_iter().next().unwrap());
    assert_eq!(
        try_insert::<InMemory>("").map(drop).unwrap_err(),
        r#""/t.tap.vsas" is cut off: it has 0 bytes, and needs 512"#
    );
}

#[test]
fn an_interrupted_tape_is_logged_and_reads_the_same_when_read_only() {
    let (contents, tape) = interrupted();
    files::reset(contents);
    files::make_read_only(IMAGE);
    assert_eq!(insert("").contents(), tape);
    let line = "\"/t.tap\" was being written: the tape ends at byte 1944 of its 2454";
    assert_eq!(files::take_log(), [line]);
    assert_eq!(files::history().changes, []);
}

/// Fails `calls` calls in a row, from each call of the workload on.
fn fail_each_call_and_crash(calls: usize) {
    let mut checker = Checker::default();
    for first in 0.. {
        let deck = insert_files(Contents::new());
        let seen = Rc::new(Cell::new(0));
        let counter = seen.clone();
        files::fail(move |_, call| {
            let number = counter.get();
            counter.set(number + usize::from(!matches!(call, Call::Read(_))));
            let fails = counter.get() > number && (first..first + calls).contains(&number);
            fails.then_some(FileError::IO)
        });
        let (promises, failures) = run(&deck, vec![]);
        if seen.get() <= first {
            return assert!(first > 50 && failures == 0);
        }
        assert!(failures > 0, "the host did not hear of call {first}");
        checker.check(&promises);
    }
}

#[test]
fn a_crash_after_any_failed_call_keeps_what_was_flushed() {
    fail_each_call_and_crash(1);
}

#[test]
#[ignore = "long"]
fn a_crash_after_several_failed_calls_keeps_what_was_flushed() {
    (2..=4).for_each(fail_each_call_and_crash);
}

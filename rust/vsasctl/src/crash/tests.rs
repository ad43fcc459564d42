// SPDX-License-Identifier: GPL-2.0

//! The generator against a reference, and the search with checks that need no device.

mod reference;
mod zones;

use std::collections::BTreeSet;
use std::fs;
use std::time::Duration;

use anyhow::Result;
use proptest::prelude::*;

use super::contents::Digests;
use super::count::Count;
use super::history::{Format, History, Track};
use super::id::Ids;
use super::plan::{Kind, Plan};
use super::saved::{self, Saved};
use super::search::{Checker, Findings, Options};
use super::space::{Space, State};
use super::{image, picture};
use crate::trials::command::{Ending, Outcome};
use crate::trials::shard::Shard;
use reference::{actions, Action, Command, Image, Reference, View, BLOCKS, BLOCK_SIZE, TRACKS};

const OPTIONS: Options = Options {
    states: 200,
    seed: 0,
    shard: Shard::WHOLE,
    shrinks: 3,
    stops_at_failure: false,
};

fn references(most: usize) -> impl Strategy<Value = (Image, Vec<Action>)> {
    let disk = || [0..3u8, 0..3, 0..3];
    ([disk(), disk()], actions(most))
}

struct Judge<'a> {
    reference: &'a Reference,
    is_bad: &'a dyn Fn(View) -> bool,
    seen: Vec<View>,
}

impl Checker for Judge<'_> {
    fn check(&mut self, state: &State) -> Result<Outcome> {
        let view = self.reference.view(state);
        assert!(!self.seen.contains(&view), "{view:?} is checked twice");
        self.seen.push(view);
        Ok(Outcome {
            ending: Ending::Exited((self.is_bad)(view).into()),
            output: "the verdict".into(),
            time: Duration::ZERO,
        })
    }
}

/// Also returns what was checked.
fn search(
    reference: &Reference,
    options: Options,
    is_bad: &dyn Fn(View) -> bool,
) -> Result<(Findings, Vec<View>)> {
    let (mut findings, seen) = (Findings::default(), Vec::new());
    let mut judge = Judge {
        reference,
        is_bad,
        seen,
    };
    findings.search(&reference.space(), options, &mut judge)?;
    Ok((findings, judge.seen))
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: std::env::var("PROPTEST_CASES").map_or(64, |cases| cases.parse().unwrap()),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn the_states_and_their_count_are_exactly_those_allowed((baseline, actions) in references(8), seed: u64) {
        let reference = Reference::new(baseline, actions);
        let (space, allowed) = (reference.space(), reference.allowed());
        let plan = Plan::new(&space, usize::MAX, seed);
        let views: Vec<_> = plan.map(|(_, state)| reference.view(&state)).collect();
        prop_assert_eq!(views.len(), allowed.len());
        prop_assert_eq!(Count::of(&space).exact, Some(allowed.len() as u64));
        prop_assert_eq!(BTreeSet::from_iter(views), allowed);
    }

    #[test]
    fn atomic_writes_are_lost_whole_and_never_torn((baseline, actions) in references(8), atomic: u8, seed: u64) {
        // A flush of a part makes all of an atomic write safe, even where a later write hides it.
        let is_partial_flush = |it: &Action| matches!(it.command, Command::Flush { .. }) && it.blocks != (0..BLOCKS as u64);
        let has_partial_flush = actions.iter().any(is_partial_flush);
        let mut reference = Reference::new(baseline, actions);
        let allowed = reference.make_atomic(|action| (atomic >> action) & 1 != 0);
        let space = reference.space();
        let views: BTreeSet<_> = Plan::new(&space, usize::MAX, seed).map(|(_, state)| reference.view(&state)).collect();
        prop_assert!(views.is_subset(&allowed));
        prop_assert!(has_partial_flush || views == allowed);
        prop_assert_eq!(Count::of(&space).exact, Some(views.len() as u64));
        let last = reference.view(&space.final_state());
        let (_, checked) = search(&reference, OPTIONS, &|view| view.1 != last.1).unwrap();
        prop_assert!(checked.iter().all(|view| allowed.contains(view)));
    }

    #[test]
    fn no_flushed_write_is_lost_and_an_id_names_its_state((baseline, actions) in references(60), seed: u64) {
        let reference = Reference::new(baseline, actions);
        let (space, mut seen) = (reference.space(), BTreeSet::new());
        let ids = Ids::new(&space);
        for (_, state) in Plan::new(&space, 60, seed) {
            let view = reference.view(&state);
            prop_assert!(seen.insert(view));
            prop_assert_eq!(reference.view(&ids.parse(&ids.of(&state)).unwrap()), view);
        }
    }

    #[test]
    fn the_shards_together_are_the_whole((baseline, actions) in references(20), total in 1..5usize, states in 1..40usize) {
        let reference = Reference::new(baseline, actions);
        let options = Options { states, ..OPTIONS };
        let (mut whole, mut parts) = (search(&reference, options, &|_| false).unwrap().1, Vec::new());
        for number in 1..=total {
            let shard: Shard = format!("{number}/{total}").parse().unwrap();
            let part = search(&reference, Options { shard, ..options }, &|_| false).unwrap().1;
            prop_assert_eq!(part.len(), shard.share(whole.len()));
            parts.extend(part);
        }
        whole.sort_unstable();
        parts.sort_unstable();
        prop_assert_eq!(parts, whole);
    }

    #[test]
    fn a_saved_recording_gives_the_same_states_and_their_images((baseline, actions) in references(12), last in 1..30usize) {
        let (reference, folder) = (Reference::new(baseline, actions), tempfile::tempdir().unwrap());
        let path = folder.path().join("file");
        saved::save(&path, &reference.history, &reference, None).unwrap();
        let saved = Saved::open(&path).unwrap();
        let space = Space::new(saved.history.clone(), &Digests::read(&saved.history, &saved).unwrap());
        let ids = |space| Vec::from_iter(Plan::new(space, last, 0).map(|(_, state)| Ids::new(space).of(&state)));
        let original = reference.space();
        prop_assert_eq!(ids(&space), ids(&original));
        let (_, state) = Plan::new(&space, last, 0).last().unwrap();
        for (track, blocks) in reference.view(&state).1.into_iter().enumerate() {
            image::export(&path, &space, &state, track, &saved).unwrap();
            prop_assert_eq!(fs::read(&path).unwrap(), blocks.map(|byte| [byte; BLOCK_SIZE]).concat());
        }
        let picture = picture::draw(&space, Some(&state), "");
        prop_assert_eq!(picture.contains("Lost: "), !state.lost().is_empty());
    }

    #[test]
    fn a_shrunk_failure_fails_and_needs_each_of_its_losses((baseline, actions) in references(14), rule: u8) {
        let reference = Reference::new(baseline, actions);
        let space = reference.space();
        let last = reference.view(&space.final_state());
        let is_bad = |view: View| view != last && (view.1[0][1] + 2 * view.1[1][1] + view.0 as u8) % 3 == rule % 3;
        let (findings, _) = search(&reference, Options { states: 30, ..OPTIONS }, &is_bad).unwrap();
        for trial in &findings.trials {
            prop_assert_eq!(trial.failure.is_some(), is_bad(reference.view(&trial.state)));
        }
        for failure in findings.failures.iter().filter(|failure| failure.is_shrunk) {
            let (cut, lost) = (failure.state.cut(), failure.state.lost());
            prop_assert!(is_bad(reference.view(&failure.state)));
            for spared in lost {
                let others = lost.iter().filter(|loss| *loss != spared).cloned();
                prop_assert!(!is_bad(reference.view(&space.state(cut, others))));
            }
        }
    }
}

/// Each letter is an action: a digit writes that block of both disks' six, F flushes both, M marks.
fn workload(letters: &str) -> Reference {
    let mut actions = Vec::new();
    for (letter, count) in letters.chars().zip(0..) {
        let mut add = |command, track, blocks| {
            actions.push(Action {
                command,
                track,
                blocks,
                overlap: 0,
            })
        };
        match letter.to_digit(10).map(|digit| digit as usize) {
            Some(block) => {
                let (data, is_durable) = ([(count % 255) as u8 + 1; BLOCKS], false);
                let (command, lba) = (Command::Write { data, is_durable }, (block % BLOCKS) as u64);
                add(command, block / BLOCKS, lba..lba + 1);
            }
            None if letter == 'M' => add(Command::Mark, 0, 0..1),
            None => (0..TRACKS).for_each(|track| {
                add(
                    Command::Flush { is_honoured: true },
                    track,
                    0..BLOCKS as u64,
                );
            }),
        }
    }
    Reference::new([[0; BLOCKS]; TRACKS], actions)
}

#[test]
fn a_missing_flush_shrinks_to_its_write_and_its_promise() {
    let is_bad = |(marks, image): View| marks > 0 && image[0][1] == 0;
    let (findings, _) = search(&workload("012M345MM"), OPTIONS, &is_bad).unwrap();
    assert!(findings.failed > 10);
    let [failure] = &findings.failures[..] else {
        panic!("{} failures", findings.failures.len());
    };
    let lost: Vec<_> = failure.state.lost().iter().map(|loss| loss.write).collect();
    assert_eq!((failure.state.cut(), lost), (4, vec![1]));

    let (findings, _) = search(&workload("012FM345MM"), OPTIONS, &is_bad).unwrap();
    assert_eq!((findings.trials.len(), findings.failed), (8 + 3 * 8, 0));
}

#[test]
fn each_shard_tells_a_check_that_fails_on_the_final_state() {
    for shard in ["1/2", "2/2"].map(|shard| shard.parse().unwrap()) {
        let result = search(&workload("01M"), Options { shard, ..OPTIONS }, &|_| true);
        let error = result.err().unwrap().to_string();
        assert!(error.contains("final state") && error.contains("| the verdict"));
    }
}

#[test]
fn a_small_budget_covers_the_whole_recording_with_each_kind_of_state() {
    let space = workload(&"0134FM".repeat(100)).space();
    let plan = |seed| Vec::from_iter(Plan::new(&space, 40, seed));
    let cuts = |seed| Vec::from_iter(plan(seed).iter().map(|(_, state)| state.cut()));
    for seed in 0..5 {
        let fifth = |cut: usize| (cut * 5 / space.history.last_cut()).min(4);
        for part in 0..5 {
            assert!(cuts(seed).iter().filter(|&&cut| fifth(cut) == part).count() >= 3);
        }
        let kinds = Vec::from_iter(plan(seed).iter().map(|(kind, _)| *kind));
        for kind in [Kind::Boundary, Kind::AllLost, Kind::OneLost, Kind::OneKept] {
            assert!(kinds[..32].contains(&kind));
        }
        assert_eq!(kinds[32..], [Kind::Random; 8]);
    }
    assert_eq!(cuts(1), cuts(1));
    assert_ne!(cuts(1), cuts(2));
}

#[test]
fn an_unmap_of_16_tib_has_its_states_at_once() {
    let blocks = 1 << 35;
    let track = Track {
        name: "huge".into(),
        format: Format {
            blocks,
            block_size: 512,
            pi_type: 0,
            zones: None,
        },
        listing: format!("unmap 0 1 2 0 {blocks} volatile\n").into(),
    };
    let digests = Digests {
        baselines: vec![vec![(7, 1), (blocks - 1, 2)]],
        writes: vec![vec![]],
    };
    let space = Space::new(History::new(vec![track]).unwrap(), &digests);
    assert_eq!(Count::of(&space).exact, Some(4));
    assert_eq!(Plan::new(&space, 100, 0).count(), 4);
}

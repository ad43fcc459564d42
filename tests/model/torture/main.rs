// SPDX-License-Identifier: GPL-2.0

//! A seeded run of all features together, against a shadow of what each block may hold.
//!
//! A run is a row of rounds. Each draws its own hosts and devices from its seed, takes its steps,
//! mends all that it broke, and reads every block. `VSAS_SEED=N` runs that round alone.

mod commands;
mod dice;
mod events;
mod host;
mod journal;
mod lab;
mod layout;
#[path = "../memory_files.rs"]
mod memory_files;
#[path = "../rig.rs"]
mod rig;
mod rules;
mod shadow;
mod verdict;

use std::ops::Range;
use std::panic::{catch_unwind, AssertUnwindSafe};

use journal::Tally;
use lab::{Lab, Sabotage};

const STEPS_IN_A_ROUND: u64 = 4000;

/// The error is the report for the user.
fn round(seed: u64, sabotage: Option<Sabotage>) -> Result<Tally, String> {
    let mut lab = Lab::new(seed, sabotage);
    let steps = || {
        lab.mend();
        (0..STEPS_IN_A_ROUND).for_each(|_| lab.step());
        lab.mend();
        lab.read_all();
    };
    match catch_unwind(AssertUnwindSafe(steps)) {
        Ok(()) => Ok(lab.finish()),
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref::<&str>().copied());
            Err(format!(
                "{}\n{}\nReplay: VSAS_SEED={seed} scripts/enter cargo test --test torture all_features",
                lab.describe(),
                text.unwrap_or_default()
            ))
        }
    }
}

fn run(seeds: Range<u64>) {
    let replay = std::env::var("VSAS_SEED").ok();
    let replay = replay.map(|seed| seed.parse::<u64>().expect("VSAS_SEED is a number"));
    let (mut tally, mut failures) = (Tally::default(), Vec::new());
    for seed in replay.map_or(seeds, |seed| seed..seed + 1) {
        match round(seed, None) {
            Ok(counts) => tally.add_all(counts),
            Err(report) => {
                println!("{report}\n");
                failures.push(seed);
            }
        }
    }
    assert!(failures.is_empty(), "these seeds fail: {failures:?}");
    println!("{tally}");
    let kinds = (events::kinds().chain(rules::kinds()))
        .chain(commands::kinds())
        .chain(lab::kinds())
        .chain(verdict::KINDS.map(String::from));
    let missing: Vec<_> = kinds.filter(|kind| !tally.has(kind)).collect();
    assert!(
        missing.is_empty() || replay.is_some(),
        "these never happened: {missing:?}"
    );
}

#[test]
fn all_features_together_keep_each_block_within_its_shadow() {
    run(0..12);
}

#[test]
#[ignore = "long"]
fn so_they_do_for_a_million_steps() {
    run(1000..1000 + 1_200_000 / STEPS_IN_A_ROUND);
}

#[test]
fn the_shadow_catches_each_kind_of_drive_that_lies() {
    for sabotage in Sabotage::ALL {
        let report = (0..40).find_map(|seed| round(seed, Some(sabotage)).err());
        let report = report.unwrap_or_else(|| panic!("{sabotage:?} went unseen"));
        assert!(
            report.contains(sabotage.symptom()),
            "{sabotage:?}: {report}"
        );
    }
}

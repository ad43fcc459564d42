// SPDX-License-Identifier: GPL-2.0

//! WRITE ATOMIC. Each test also shows that a plain write tears where an atomic one does not.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use proptest::prelude::*;
use vsas_model::device::Completion;
use vsas_model::link::Direction;
use vsas_model::platform::Platform;
use vsas_model::scsi::block::{BlockCommand, Verb, FUA};
use vsas_model::scsi::sense::Sense;

use super::{cut_and_restart, in_file, is_listed, vpd, KINDS};
use crate::checker::{explore, LINK_FATES};
use crate::disk::extents;
use crate::memory_files::{self as files, Contents};
use crate::rig::{cdb, code, seeded, Rig};

const BOTH: [Verb; 2] = [Verb::WriteAtomic, Verb::Write];

fn fill<P: Platform>(rig: &Rig<P>, command: BlockCommand, byte: u8) -> Result<(), Sense> {
    rig.data_out(&cdb(command), &vec![byte; command.blocks as usize * 512])
}

fn flush<P: Platform>(rig: &Rig<P>, lba: u8, blocks: u8) {
    rig.command(&[0x35, 0, 0, 0, 0, lba, 0, 0, blocks, 0])
        .unwrap();
}

/// The first byte of each block.
fn fillings<P: Platform>(rig: &Rig<P>, lba: u64, blocks: u32) -> Vec<u8> {
    rig.read(lba, blocks)
        .unwrap()
        .into_iter()
        .step_by(512)
        .collect()
}

fn is_torn(fillings: &[u8]) -> bool {
    fillings.iter().any(|&byte| byte != fillings[0])
}

#[test]
fn it_exists_up_to_atomic_blocks() {
    let write = |blocks| BlockCommand::new(Verb::WriteAtomic, 3, blocks);
    let plain = Rig::new("");
    assert_eq!(code(fill(&plain, write(1), 1)), "05/20/00");
    assert_eq!(
        (is_listed(&plain, 0x9c), &vpd(&plain, 0xb0)[44..]),
        (false, &[0; 20][..])
    );

    let rig = Rig::new("atomic_blocks=1024");
    assert!(is_listed(&rig, 0x9c));
    assert_eq!(
        vpd(&rig, 0xb0)[44..56],
        [0, 0, 4, 0, 0, 0, 0, 0, 0, 0, 0, 1]
    );
    assert_eq!(code(fill(&rig, write(1025), 1)), "05/24/00");
    let mut with_boundary = cdb(write(8));
    with_boundary[11] = 4;
    assert_eq!(code(rig.data_out(&with_boundary, &[1; 4096])), "05/24/00");
    rig.command(&cdb(write(0))).unwrap();
    fill(&rig, write(1024), 2).unwrap();
    assert_eq!(fillings(&rig, 3, 1024), [2; 1024]);
}

#[test]
fn no_two_faults_on_the_link_tear_it() {
    for link in [
        "protocol=ssp retries=off",
        "protocol=fcp retries=off",
        "retry_limit=1",
    ] {
        let [atomic, plain] = BOTH.map(|verb| {
            let rig = Rig::new(&format!("size_mb=1 atomic_blocks=8 {link}"));
            let mut outcomes = BTreeSet::new();
            explore(2, LINK_FATES, |script| {
                rig.power_on();
                rig.set_max_burst(3);
                rig.write(0, &[1; 3072]).unwrap();
                let command = cdb(BlockCommand::new(verb, 0, 6));
                rig.execute(&command, Direction::Out, &mut [2; 3072], Some(script));
                rig.power_on();
                outcomes.insert(fillings(&rig, 0, 6));
            });
            outcomes
        });
        assert_eq!(Vec::from_iter(atomic), [[1; 6], [2; 6]], "{link}");
        assert!(plain.iter().any(|it| is_torn(it)), "{link}");
    }
}

fn a_failure_leaves_all_old<P: Platform>(rig: &Rig<P>, rule: &str) {
    for verb in BOTH {
        rig.write(0, &[1; 4 * 512]).unwrap();
        rig.device.stats.reset();
        rig.fault(rule);
        assert!(
            fill(rig, BlockCommand::new(verb, 0, 16), 2).is_err(),
            "{rule}"
        );
        assert!(rig.counter("faults_fired") > 0);
        rig.fault("clear");
        let is_old = fillings(rig, 0, 16) == [[1; 4], [0; 4], [0; 4], [0; 4]].concat();
        assert_eq!(is_old, verb == Verb::WriteAtomic, "{rule}");
    }
}

#[test]
fn one_that_fails_on_the_medium_is_taken_back() {
    const BAD_BLOCK: &str = "medium_error lba=9 op=write";
    for kind in KINDS {
        let attributes = format!("{kind} size_mb=1 atomic_blocks=16 write_cache_mb=1");
        a_failure_leaves_all_old(&Rig::new(&attributes), BAD_BLOCK);
        files::reset(Contents::new());
        a_failure_leaves_all_old(&in_file(&attributes), BAD_BLOCK);
        let replaying = Rig::new(&attributes);
        for command in ["start", "stop", "state 0"] {
            replaying
                .device
                .store_recording(command.as_bytes())
                .unwrap();
        }
        a_failure_leaves_all_old(&replaying, BAD_BLOCK);
    }
    let array = Rig::new("type=array stripe_blocks=3 atomic_blocks=16");
    a_failure_leaves_all_old(&array, "flip at=cache lba=9 op=write");

    let rig = Rig::new("size_mb=1 atomic_blocks=16");
    rig.fault(BAD_BLOCK);
    assert_eq!(
        code(fill(&rig, BlockCommand::new(Verb::WriteAtomic, 0, 16), 2)),
        "03/0C/00"
    );
    assert_eq!(extents(&rig, 0), [(0, 2048, false)]);
    let command = cdb(BlockCommand::new(Verb::WriteAtomic, 0, 16));
    rig.fault(BAD_BLOCK);
    let failed = rig.execute(&command, Direction::Out, &mut [2; 8192], None);
    assert!(matches!(failed, Completion::Done { residual: 8192, .. }));
}

#[test]
fn no_read_on_another_path_sees_a_part_of_it() {
    for verb in BOTH {
        let first = Rig::new("atomic_blocks=1024");
        let (second, is_over) = (first.second_path(""), AtomicBool::new(false));
        let (start, mut seen, mut saw_tear) = (Instant::now(), BTreeSet::new(), false);
        thread::scope(|scope| {
            scope.spawn(|| {
                for byte in (0..=u8::MAX).cycle().take_while(|_| !is_over.load(Relaxed)) {
                    fill(&first, BlockCommand::new(verb, 0, 1024), byte).unwrap();
                }
            });
            let is_enough = |seen: usize| verb == Verb::WriteAtomic && seen >= 40;
            while !saw_tear && !is_enough(seen.len()) && start.elapsed() < Duration::from_secs(60) {
                let found = fillings(&second, 0, 1024);
                saw_tear = is_torn(&found);
                seen.insert(found[0]);
            }
            is_over.store(true, Relaxed);
        });
        assert_eq!(saw_tear, verb == Verb::Write);
    }
}

#[test]
fn a_cut_keeps_or_loses_it_as_a_whole() {
    for kind in KINDS {
        let [atomic, plain] = BOTH.map(|verb| {
            let outcomes = (0..16).map(|seed| {
                let cache = "atomic_blocks=32 write_cache_mb=1 power_loss=random";
                let rig = Rig::new(&format!("{kind} size_mb=1 {cache} seed={seed}"));
                fill(&rig, BlockCommand::new(verb, 3, 20), 1).unwrap();
                fill(&rig, BlockCommand::new(verb, 3, 20), 2).unwrap();
                cut_and_restart(&rig);
                fillings(&rig, 3, 20)
            });
            BTreeSet::from_iter(outcomes)
        });
        assert_eq!(Vec::from_iter(atomic), [[0; 20], [1; 20], [2; 20]]);
        assert!(plain.iter().any(|it| is_torn(it)));
    }
}

#[test]
fn an_eviction_or_a_flush_of_a_part_makes_all_of_it_durable() {
    for verb in BOTH {
        let rig = Rig::new("size_mb=8 atomic_blocks=64 write_cache_mb=1");
        // More of them than the cache has room for, and than it keeps a list of.
        let runs = || (0..1100).map(|index| index * 12);
        runs().for_each(|lba| fill(&rig, BlockCommand::new(verb, lba, 12), 1).unwrap());
        assert!(rig.counter("evicted_blocks") > 0);
        cut_and_restart(&rig);
        let found = BTreeSet::from_iter(runs().map(|lba| fillings(&rig, lba, 12)));
        assert!(found.contains(&vec![0; 12]) && found.contains(&vec![1; 12]));
        assert_eq!(found.len() == 2, verb == Verb::WriteAtomic);

        fill(&rig, BlockCommand::new(verb, 0, 12), 2).unwrap();
        flush(&rig, 5, 1);
        cut_and_restart(&rig);
        assert_eq!(fillings(&rig, 0, 12) == [2; 12], verb == Verb::WriteAtomic);
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    /// If a block has the data of an atomic write, no other block of that has older data.
    #[test]
    fn no_history_and_no_cut_tears_one(
        steps in prop::collection::vec((0..8u8, 0..24u8, 1..12u8), 1..14),
        loss in prop::sample::select(&["drop", "random", "random"][..]),
        seed: u32,
    ) {
        let rig = Rig::new(&format!("size_mb=1 atomic_blocks=16 write_cache_mb=1 power_loss={loss} seed={seed}"));
        let (mut atomic, mut newest, mut safe) = (Vec::new(), [0; 36], [0; 36]);
        for (byte, (kind, lba, blocks)) in (1..).zip(steps) {
            let run = usize::from(lba)..usize::from(lba + blocks);
            let (verb, flags) = match kind {
                0..=3 => (Verb::WriteAtomic, if kind == 0 { FUA } else { 0 }),
                _ => (Verb::Write, if kind == 4 { FUA } else { 0 }),
            };
            if kind == 7 {
                flush(&rig, lba, blocks);
            } else {
                fill(&rig, BlockCommand { flags, ..BlockCommand::new(verb, lba.into(), blocks.into()) }, byte).unwrap();
                newest[run.clone()].fill(byte);
                atomic.extend((verb == Verb::WriteAtomic).then(|| (byte, run.clone())));
            }
            if kind == 7 || flags == FUA {
                safe[run.clone()].copy_from_slice(&newest[run]);
            }
        }
        cut_and_restart(&rig);
        let found = fillings(&rig, 0, 36);
        prop_assert!(found.iter().zip(safe).all(|(&found, safe)| found >= safe), "{found:?}");
        for (byte, run) in atomic {
            let own = &found[run];
            prop_assert!(!own.contains(&byte) || own.iter().all(|&it| it >= byte), "{byte} in {found:?}");
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The guest dies after each change to the files, and storage keeps any of the unsynced sectors.

use std::ops::Range;

use vsas_model::fault::random::Random;

use super::*;

const BLOCKS: u32 = 8;

/// A step of the workload, between two points of the files' history.
struct Step {
    changes: Range<usize>,
    /// The blocks that it has made durable.
    flushed: Range<usize>,
    after: Vec<Block>,
}

fn run_workload(rig: &Rig<InMemory>, first: u64) -> Vec<Step> {
    const ALL: Range<usize> = 0..BLOCKS as usize;
    let write =
        |lba, count, seed, flags| write_tagged(rig, first + lba, count, seed, flags).unwrap();
    let flush = || rig.command(&SYNCHRONIZE_CACHE).unwrap();
    let actions: [(Range<usize>, &dyn Fn()); 13] = [
        (ALL, &|| ()),
        (0..0, &|| write(1, 6, 1, 0)),
        (ALL, &flush),
        (0..0, &|| write(3, 2, 2, 0)),
        (0..0, &|| write(4, 3, 3, 0)),
        (0..2, &|| write(0, 2, 4, FUA)),
        (2..3, &|| {
            rig.fault(&format!("flip at=media lba={}", first + 2))
        }),
        (ALL, &|| rig.power_on()),
        (0..0, &|| write(3, 3, 5, 0)),
        (ALL, &|| rig.power_on()),
        (0..0, &|| unmap(rig, &[(first + 3, 2)]).unwrap()),
        (0..0, &|| write(4, 1, 6, 0)),
        (ALL, &flush),
    ];
    let run = |(flushed, action): (Range<usize>, &dyn Fn())| {
        let start = files::now();
        action();
        Step {
            changes: start..files::now(),
            flushed,
            after: blocks(rig, first, BLOCKS),
        }
    };
    actions.into_iter().map(run).collect()
}

/// Calls `check` with each point of the history from `start` on, on what a crash there can leave.
fn for_each_crash(start: usize, random_states: u64, mut check: impl FnMut(usize)) {
    let history = files::history();
    for point in start..=history.changes.len() {
        let mut random = Random::new(point as u64);
        for state in 0..4 + random_states {
            files::reset(history.after_crash(point, |name, _| match state {
                0..4 => (state >> u8::from(name.ends_with(".vsas"))) & 1 != 0,
                _ => random.below(2) == 0,
            }));
            check(point);
        }
    }
}

/// Returns whether the block has lost its tuple.
fn check_block(steps: &[Step], point: usize, index: usize, found: &Block) -> bool {
    let is_flush = |it: &Step| it.changes.end <= point && it.flushed.contains(&index);
    let since = &steps[steps.iter().rposition(is_flush).unwrap()..];
    let begun = since[1..].iter().filter(|it| it.changes.start < point);
    let versions: Vec<_> = [&since[0]]
        .into_iter()
        .chain(begun)
        .map(|it| &it.after[index])
        .collect();
    if versions.contains(&found) {
        return false;
    }
    let place = format!("block {index} after {point} changes");
    assert!(
        versions.iter().any(|it| *it != versions[0]),
        "{place} was flushed"
    );
    assert_eq!(
        found.1,
        Tuple::ESCAPE,
        "{place} has the tuple of other data"
    );
    for (number, sector) in found.0.chunks(512).enumerate() {
        let has_it = |it: &&Block| it.0[number * 512..].starts_with(sector);
        assert!(
            versions.iter().any(has_it),
            "{place} has data that was never there"
        );
    }
    true
}

fn crash_everywhere(attributes: &str, start: Contents, first: u64, random_states: u64) {
    files::reset(start);
    let steps = run_workload(&open(attributes), first);
    let mut lost_tuples = 0;
    for_each_crash(steps[0].changes.end, random_states, |point| {
        let rig = open(type_of(attributes));
        let found = blocks(&rig, first, BLOCKS);
        for (index, block) in found.iter().enumerate() {
            lost_tuples += usize::from(check_block(&steps, point, index, block));
        }
        // The repair lasts, through a second crash too.
        files::reset(synced());
        assert!(blocks(&open(type_of(attributes)), first, BLOCKS) == found);
    });
    assert!(
        lost_tuples > 0,
        "no crash has parted a block from its tuple"
    );
}

#[test]
fn a_crash_keeps_what_was_flushed_and_no_stray_tuple() {
    // The entry of LBA 42 lies in two sectors.
    crash_everywhere("", foreign(vec![7; 64 * 512]), 38, 2);
}

#[test]
#[ignore = "long"]
fn so_does_one_of_an_array_with_large_blocks_or_across_tables() {
    crash_everywhere("size_mb=5", Contents::new(), 8188, 8);
    crash_everywhere("block_size=4096", foreign(vec![7; 16 * 4096]), 3, 8);
    crash_everywhere(&format!("size_mb=1 {ARRAY}"), Contents::new(), 1, 8);
}

#[test]
fn a_crash_during_the_repair_changes_nothing() {
    files::reset(foreign(vec![7; 8 * 512]));
    let rig = open("");
    write_tagged(&rig, 0, 8, 1, FUA).unwrap();
    write_tagged(&rig, 2, 4, 2, 0).unwrap();
    files::reset(files::history().after_crash(files::now(), |name, _| name == IMAGE));
    let repaired = blocks(&open(""), 0, 8);
    let log = files::take_log();
    assert_eq!(
        log,
        ["\"/disk\" had unfinished writes: 4 blocks now have escape tuples"]
    );
    for_each_crash(0, 2, |_| assert!(blocks(&open(""), 0, 8) == repaired));
}

#[test]
fn a_crash_while_the_files_are_made_leaves_a_blank_medium() {
    for kind in ["", ARRAY] {
        let attributes = format!("size_mb=1 {kind}");
        files::reset(Contents::new());
        open(&attributes);
        for_each_crash(0, 1, |_| {
            let rig = open(&attributes);
            assert_eq!(capacity(&rig).0, 2048);
            write_tagged(&rig, 2040, 8, 1, 0).unwrap();
        });
    }
}

#[test]
fn a_crash_during_a_format_leaves_the_old_format_or_a_blank_new_one() {
    files::reset(foreign(vec![7; 8 * 512]));
    let rig = open("");
    write_tagged(&rig, 0, 8, 1, FUA).unwrap();
    let (old, start) = (blocks(&rig, 0, 8), files::now());
    choose_block_size(&rig, 4096).unwrap();
    format(&rig, 2, 0).unwrap();
    let _capacity_changed = rig.command(&[0; 6]);
    let formatted = files::now();
    write_tagged(&rig, 0, 1, 2, 0).unwrap();
    let new = blocks(&rig, 0, 1);
    for_each_crash(start, 2, |point| {
        let rig = open("");
        let is_new = rig.block_size() == 4096;
        assert!(is_new || point < formatted);
        let written = if is_new { &new } else { &old };
        for (found, written) in blocks(&rig, 0, written.len() as u32).iter().zip(written) {
            assert!(found == written || found.1 == Tuple::ESCAPE);
            let mut sectors = found.0.chunks(512).zip(written.0.chunks(512));
            assert!(sectors.all(|(found, written)| found == written || found == [0; 512]));
        }
    });
}

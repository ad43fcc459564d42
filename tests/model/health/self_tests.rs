// SPDX-License-Identifier: GPL-2.0

//! What self-tests and the background scan find.

use vsas_model::bytes::get;

use super::{counts, log_page, mark, reset_log, READS, UNITS};
use crate::rig::{code, Rig};

const SHORT: u8 = 1 << 5;
const EXTENDED: u8 = 2 << 5;
const FOREGROUND: u8 = 4 << 5;
const DEFAULT_TEST: u8 = 0x04;

fn run(rig: &Rig, test: u8) -> String {
    code(rig.command(&[0x1d, test, 0, 0, 0, 0]))
}

/// The LBA at which a test fails.
fn finding(rig: &Rig, test: u8) -> Option<u64> {
    assert_eq!(run(rig, test), "GOOD");
    let entry = &log_page(rig, 0x10)[&1];
    let lba = Some(get(entry, 4..12)).filter(|&lba| lba != u64::MAX);
    assert_eq!(entry[0], test | (u8::from(lba.is_some()) * 5));
    lba
}

/// The status, the number of scans, and each result's LBA, reassign status and qualifier.
fn scan(rig: &Rig) -> (u8, u64, Vec<(u64, u8, u8)>) {
    let page = log_page(rig, 0x15);
    let results = page
        .values()
        .skip(1)
        .map(|it| (get(it, 12..20), it[4] >> 4, it[6]));
    (page[&0][5], get(&page[&0], 6..8), results.collect())
}

#[test]
fn an_extended_test_names_each_bad_block_in_turn() {
    for unit in UNITS {
        let rig = Rig::new(unit);
        assert_eq!(finding(&rig, EXTENDED), None);
        rig.fault("medium_error lba=5000-5129 until=rewrite\nmedium_error op=read lba=9000");
        mark(&rig, 7000);
        assert_eq!(
            [SHORT, EXTENDED].map(|it| finding(&rig, it)),
            [None, Some(5000)]
        );
        rig.write(5000, &[0; 70 * 512]).unwrap();
        assert_eq!(finding(&rig, EXTENDED), Some(5070));
        rig.write(5070, &[0; 60 * 512]).unwrap();
        assert_eq!(finding(&rig, EXTENDED), Some(7000));
        assert_eq!(log_page(&rig, 0x10)[&1][12..15], [3, 0x11, 0x14]);
        rig.write(7000, &[0; 512]).unwrap();
        assert_eq!(finding(&rig, EXTENDED), Some(9000));
        assert_eq!(
            (rig.counter("faults_fired"), counts(&rig, READS)),
            (0, (0, 0))
        );
        assert_eq!(code(rig.read(9000, 1)), "03/11/00");
        assert_eq!(finding(&rig, EXTENDED), None);
    }
}

#[test]
fn a_test_passes_over_rules_that_are_no_unreadable_block() {
    let rig = Rig::new("");
    rig.fault("medium_error op=write lba=1\nmedium_error opcode=0x28 lba=2\nlose_write lba=3\nmedium_error op=read");
    assert_eq!(finding(&rig, EXTENDED), None);
    assert_eq!(code(rig.read(0, 1)), "03/11/00");
}

#[test]
fn a_short_test_reads_both_ends_of_the_largest_disk() {
    let rig = Rig::new("size_mb=16777216");
    let end = 1 << 35;
    for (lba, is_found) in [
        (2048, false),
        (end - 2049, false),
        (end - 1, true),
        (end - 2048, true),
        (2047, true),
    ] {
        mark(&rig, lba);
        assert_eq!(finding(&rig, SHORT), is_found.then_some(lba));
    }
}

#[test]
fn a_foreground_test_fails_its_command_and_the_log_keeps_twenty() {
    let rig = Rig::new("");
    (0..25).for_each(|_| assert_eq!(run(&rig, SHORT), "GOOD"));
    mark(&rig, 0);
    for test in [FOREGROUND | SHORT, FOREGROUND | EXTENDED, DEFAULT_TEST] {
        assert_eq!(run(&rig, test), "04/3E/03");
    }
    let log = log_page(&rig.second_path(""), 0x10);
    let results: Vec<_> = log.values().map(|entry| entry[0]).collect();
    assert_eq!(results, [&[0xc5, 0xa5][..], &[0x20; 18]].concat());
    rig.command(&[0x1b, 0, 0, 0, 0, 0]).unwrap();
    assert_eq!(run(&rig, SHORT), "02/04/02");
}

#[test]
fn the_scan_lists_bad_blocks_and_what_became_of_them() {
    for unit in UNITS {
        let rig = Rig::new(unit);
        assert_eq!(scan(&rig), (8, 1, vec![]));
        rig.fault("medium_error lba=63-64 until=rewrite");
        mark(&rig, 9);
        assert_eq!(
            scan(&rig),
            (8, 2, vec![(9, 1, 0x14), (63, 1, 0), (64, 1, 0)])
        );
        rig.write(63, &[0; 512]).unwrap();
        assert_eq!(
            scan(&rig),
            (8, 2, vec![(9, 1, 0x14), (63, 6, 0), (64, 1, 0)])
        );
        reset_log(&rig, 0x15);
        assert_eq!(scan(&rig), (8, 3, vec![(9, 1, 0x14), (64, 1, 0)]));
        rig.fault("medium_error op=read lba=1000-9000");
        let (status, _, results) = scan(&rig);
        assert_eq!((status, results.len()), (9, 32));
    }
}

#[test]
fn a_disabled_or_resting_drive_does_not_scan() {
    let rig = Rig::new("");
    let enable = |bit: u8| {
        let page = [&[0; 4][..], &[0x5c, 1, 0, 12, 4 | bit], &[0; 11]].concat();
        rig.data_out(&[0x15, 0x10, 0, 0, 20, 0], &page).unwrap();
    };
    mark(&rig, 9);
    enable(0);
    assert_eq!(scan(&rig), (0, 0, vec![]));
    enable(1);
    rig.command(&[0x1b, 0, 0, 0, 0x30, 0]).unwrap();
    assert_eq!(scan(&rig), (8, 0, vec![]));
    rig.read(0, 1).unwrap();
    assert_eq!(scan(&rig), (8, 1, vec![(9, 1, 0x14)]));
}

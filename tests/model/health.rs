// SPDX-License-Identifier: GPL-2.0

//! A drive's logs, its self-tests, and the ways in which it tells of its health.

mod exceptions;
mod self_tests;

use std::collections::BTreeMap;

use vsas_model::bytes::get;
use vsas_model::host::hba::Request;
use vsas_model::link::Direction;
use vsas_model::scsi::block::{BlockCommand, Verb};

use crate::rig::{cdb, code, pattern, status, Rig};

const UNITS: [&str; 3] = [
    "size_mb=8",
    "size_mb=8 protocol=fcp write_cache_mb=1",
    "size_mb=8 type=array stripe_blocks=3",
];
const WRITES: u8 = 0x02;
const READS: u8 = 0x03;
const VERIFIES: u8 = 0x05;

/// The values of a log page's parameters, by their codes.
fn log_page(rig: &Rig, page: u8) -> BTreeMap<u64, Vec<u8>> {
    let cdb = [0x4d, 0, 0x40 | page, 0, 0, 0, 0, 0x10, 0, 0];
    let data = rig.data_in(&cdb, 0x1000).unwrap();
    assert_eq!(
        (data[0] & 0x3f, get(&data, 2..4) as usize),
        (page, data.len() - 4)
    );
    let (mut rest, mut parameters) = (&data[4..], BTreeMap::new());
    while !rest.is_empty() {
        let (parameter, after) = rest.split_at(4 + usize::from(rest[3]));
        parameters.insert(get(parameter, 0..2), parameter[4..].to_vec());
        rest = after;
    }
    parameters
}

fn number(rig: &Rig, page: u8, parameter: u64) -> u64 {
    let value = &log_page(rig, page)[&parameter];
    get(value, 0..value.len())
}

/// The bytes, and the uncorrected errors.
fn counts(rig: &Rig, page: u8) -> (u64, u64) {
    (number(rig, page, 5), number(rig, page, 6))
}

fn reset_log(rig: &Rig, page: u8) {
    rig.command(&[0x4c, 2, 0x40 | page, 0, 0, 0, 0, 0, 0, 0])
        .unwrap();
}

fn verify(rig: &Rig, lba: u64, blocks: u32) -> String {
    code(rig.command(&cdb(BlockCommand::new(Verb::Verify, lba, blocks))))
}

fn write_long(rig: &Rig, flags: u8, lba: u64) -> String {
    let cdb = [&[0x9f, flags | 0x11][..], &lba.to_be_bytes(), &[0; 6]].concat();
    code(rig.command(&cdb))
}

fn mark(rig: &Rig, lba: u64) {
    assert_eq!(write_long(rig, 0x40, lba), "GOOD");
}

#[test]
fn every_listed_page_can_be_read() {
    for (unit, expected) in [
        (
            "",
            &[0, 2, 3, 5, 6, 0x0d, 0x0e, 0x10, 0x15, 0x18, 0x19, 0x2f][..],
        ),
        (
            "type=array protocol=fcp",
            &[0, 2, 3, 5, 6, 0x0d, 0x0e, 0x10, 0x15, 0x19, 0x2f],
        ),
        ("type=tape", &[0, 2, 3, 0x0c, 0x0d, 0x10, 0x18, 0x2e]),
    ] {
        let rig = Rig::new(unit);
        let listed = rig
            .data_in(&[0x4d, 0, 0x40, 0, 0, 0, 0, 1, 0, 0], 256)
            .unwrap();
        assert_eq!(&listed[4..], expected);
        for &page in &expected[1..] {
            assert!(!log_page(&rig, page).is_empty(), "{unit}: {page:#x}");
        }
    }
}

#[test]
fn the_counters_hold_what_happened_on_any_path_and_queue() {
    for unit in UNITS {
        let one = Rig::new(unit);
        let other = one.second_path("");
        one.write(0, &pattern(1, 8 * 512)).unwrap();
        other.write(8, &pattern(2, 2 * 512)).unwrap();
        let (read, mut data) = (cdb(BlockCommand::new(Verb::Read, 0, 3)), [0; 3 * 512]);
        let mut request = Request::plain(&read, Direction::In, &mut data[..]);
        status(other.device.execute(1, &mut request)).unwrap();
        assert_eq!(verify(&one, 0, 5), "GOOD");

        one.fault("medium_error lba=100 until=rewrite\nmedium_error op=write lba=200");
        assert_eq!(
            [one.read(99, 4), other.read(100, 1)].map(code),
            ["03/11/00"; 2]
        );
        assert_eq!(verify(&other, 90, 20), "03/11/00");
        assert_eq!(code(one.write(200, &[0; 512])), "03/0C/00");
        assert_eq!(
            one.counter("faults_fired") + other.counter("faults_fired"),
            4
        );

        one.device.stats.reset();
        for rig in [&one, &other] {
            let all = [WRITES, READS, VERIFIES].map(|page| counts(rig, page));
            assert_eq!(all, [(10 * 512, 1), (3 * 512, 2), (5 * 512, 1)], "{unit}");
            let statistics = &log_page(rig, 0x19)[&1];
            assert_eq!(
                [0, 8, 16, 24].map(|at| get(statistics, at..at + 8)),
                [1, 2, 10, 3]
            );
        }
        reset_log(&other, READS);
        assert_eq!(
            [counts(&one, READS), counts(&one, WRITES)],
            [(0, 0), (10 * 512, 1)]
        );
        reset_log(&other, 0);
        one.write(0, &[0; 512]).unwrap();
        assert_eq!(counts(&other, WRITES), (512, 0));
    }
}

#[test]
fn a_frame_that_is_sent_again_counts_once() {
    for link in ["retries=standard", "retries=emdp", "protocol=fcp"] {
        let rig = Rig::new(link);
        rig.fault("drop frame=data op=write nth=2\ndrop frame=data op=read nth=2");
        rig.write(0, &pattern(1, 8192)).unwrap();
        rig.read(0, 16).unwrap();
        assert_eq!(rig.counter("faults_fired"), 2);
        assert_eq!(
            [WRITES, READS].map(|page| counts(&rig, page)),
            [(8192, 0); 2]
        );
    }
}

#[test]
fn a_failed_protection_check_is_no_medium_error() {
    let rig = Rig::new("");
    rig.write(7, &pattern(1, 512)).unwrap();
    rig.fault("flip at=media lba=7");
    assert_eq!(code(rig.read(7, 1)), "0B/10/01");
    assert_eq!((number(&rig, 0x06, 0), counts(&rig, READS)), (1, (0, 0)));
}

#[test]
fn each_start_is_a_cycle() {
    let rig = Rig::new("");
    let start_stop = |byte| rig.command(&[0x1b, 0, 0, 0, byte, 0]).unwrap();
    let cycles = || number(&rig, 0x0e, 4);
    assert_eq!(cycles(), 1);
    [0x01, 0x20, 0x01].into_iter().for_each(start_stop);
    assert_eq!(cycles(), 1, "an idle drive keeps turning");
    [0x00, 0x01, 0x30].into_iter().for_each(start_stop);
    assert_eq!(cycles(), 2);
    rig.read(0, 1).unwrap();
    assert_eq!(cycles(), 3);
    rig.power_on();
    assert_eq!((cycles(), counts(&rig, READS)), (4, (512, 0)));
}

#[test]
fn a_marked_block_fails_until_something_replaces_it() {
    type Repair = fn(&Rig) -> String;
    let repairs: [Repair; 5] = [
        |rig| code(rig.write(9, &[0; 1024])),
        |rig| code(rig.data_out(&cdb(BlockCommand::new(Verb::WriteSame, 0, 20)), &[1; 512])),
        |rig| code(rig.data_out(&[0x07, 0, 0, 0, 0, 0], &[0, 0, 0, 4, 0, 0, 0, 10])),
        |rig| {
            let unmap = vsas_model::scsi::unmap::UnmapCommand::new(10, 1);
            code(rig.data_out(&unmap.cdb, &unmap.list))
        },
        |rig| code(rig.command(&[0x04, 0x80, 0, 0, 0, 0])),
    ];
    for (unit, repair) in UNITS
        .into_iter()
        .flat_map(|unit| repairs.map(|it| (unit, it)))
    {
        let rig = Rig::new(unit);
        rig.write(0, &pattern(1, 20 * 512)).unwrap();
        rig.command(&[0x3f, 0x40, 0, 0, 0, 10, 0, 0, 0, 0]).unwrap();
        rig.fault("clear");
        rig.power_on();
        let read = cdb(BlockCommand::new(Verb::Read, 0, 20));
        let (data, result) = rig.data_in_with_status(&read, 20 * 512);
        assert_eq!(
            (code(result), result.unwrap_err().information),
            ("03/11/14".into(), Some(10))
        );
        assert!(
            data == pattern(1, 10 * 512),
            "{unit}: the blocks before it arrive"
        );
        assert_eq!([repair(&rig), code(rig.read(0, 20))], ["GOOD"; 2], "{unit}");
    }
}

#[test]
fn a_lost_write_leaves_the_mark_and_cor_dis_keeps_it_out_of_the_counters() {
    let rig = Rig::new("");
    mark(&rig, 5);
    rig.fault("lose_write lba=5");
    rig.write(5, &[1; 512]).unwrap();
    assert_eq!(rig.counter("faults_fired"), 1);
    assert_eq!(
        (code(rig.read(5, 1)), counts(&rig, READS).1),
        ("03/11/14".into(), 1)
    );
    assert_eq!(write_long(&rig, 0xc0, 5), "GOOD");
    assert_eq!(
        (code(rig.read(5, 1)), counts(&rig, READS).1),
        ("03/11/14".into(), 1)
    );
}

#[test]
fn write_long_refuses_what_it_cannot_do() {
    let rig = Rig::new("size_mb=1");
    assert_eq!(write_long(&rig, 0x40, 2048), "05/21/00");
    assert_eq!(write_long(&rig, 0x40, u64::MAX), "05/21/00");
    assert_eq!(write_long(&rig, 0x60, 0), "05/24/00");
    assert_eq!(
        code(rig.data_out(&[0x3f, 0, 0, 0, 0, 0, 0, 2, 8, 0], &[0; 520])),
        "05/24/00"
    );
    assert_eq!([write_long(&rig, 0, 0), code(rig.read(0, 1))], ["GOOD"; 2]);
    (0..64).chain([3]).for_each(|lba| mark(&rig, lba));
    assert_eq!(write_long(&rig, 0x40, 64), "05/55/03");
    rig.write(3, &[0; 512]).unwrap();
    mark(&rig, 64);
    rig.edit_mode_page(0x0a, |page| page[4] |= 0x08).unwrap();
    assert_eq!(write_long(&rig, 0x40, 0), "07/27/02");
}

#[test]
fn a_disk_that_shrinks_loses_the_marks_past_its_end() {
    let mut rig = Rig::new("size_mb=2");
    [1, 3000].into_iter().for_each(|lba| mark(&rig, lba));
    for size in ["size_mb=1", "size_mb=2"] {
        rig.device.power_off();
        rig.set(size);
        rig.power_on();
    }
    assert_eq!(
        [rig.read(1, 1), rig.read(3000, 1)].map(code),
        ["03/11/14", "GOOD"]
    );
}

#[test]
fn a_tape_counts_its_errors_and_raises_alerts() {
    let mut rig = Rig::new("type=tape");
    let alerts = |rig: &Rig| -> Vec<u64> {
        let flags = log_page(rig, 0x2e).into_iter();
        flags
            .filter_map(|(flag, value)| (value == [1]).then_some(flag))
            .collect()
    };
    let write = || code(rig.data_out(&[0x0a, 0, 0, 0, 100, 0], &[7; 100]));
    let read = || code(rig.data_in(&[0x08, 0, 0, 0, 100, 0], 100));
    rig.fault("medium_error op=write lba=2\nmedium_error op=read lba=1");
    assert_eq!([write(), write(), write()], ["GOOD", "GOOD", "03/0C/00"]);
    rig.command(&[0x01, 0, 0, 0, 0, 0]).unwrap();
    assert_eq!([read(), read()], ["GOOD", "03/11/00"]);
    assert_eq!(
        [WRITES, READS].map(|page| counts(&rig, page)),
        [(200, 1), (100, 1)]
    );
    reset_log(&rig, WRITES);
    assert_eq!((counts(&rig, WRITES), number(&rig, 0x0c, 0)), ((0, 0), 200));

    rig.set("health=failing temperature=66");
    assert_eq!(alerts(&rig), [0x03, 0x05, 0x06, 0x24, 0x26]);
    assert_eq!(alerts(&rig), [0x24, 0x26]);
    assert_eq!(number(&rig, 0x0d, 0), 66);
    assert_eq!(code(rig.command(&[0; 6])), "GOOD");
    rig.set("health=good temperature=65");
    assert_eq!(alerts(&rig), []);
}

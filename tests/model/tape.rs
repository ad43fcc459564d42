// SPDX-License-Identifier: GPL-2.0

//! The tape drive, through the HBA and the link.

pub mod deck;
mod file;
mod limits;
mod motion;
mod partitions;
mod protection;
mod streaming;
mod verify;

use vsas_model::link::Reset;
use vsas_model::scsi::sense::stream::{END_OF_MEDIUM, FILEMARK, INCORRECT_LENGTH};

use crate::rig::{code, pattern};
use deck::{block, six, stop, Deck, Object, FIXED, READ, TEST_UNIT_READY, WRITE};

const SILI: u8 = 0x02;
const ERASE: [u8; 6] = [0x19, 1, 0, 0, 0, 0];
const UNLOAD: [u8; 6] = [0x1b, 0, 0, 0, 0, 0];
const LOAD: [u8; 6] = [0x1b, 0, 0, 0, 1, 0];

#[test]
fn blocks_of_every_size_come_back() {
    let deck = Deck::new("size_mb=64");
    let limits = deck.data_in(&six(0x05, 0, 0), 6).unwrap();
    assert_eq!(limits, [0, 0xff, 0xff, 0xfb, 0, 1]);
    let sizes = [1, 2, 3, 1021, 4092, 4096, 65536, 2 << 20, 0xff_fffb];
    let objects = sizes.map(|size| block(size as u64, size));
    deck.record(&objects);
    assert!(deck.contents() == objects);
}

#[test]
fn fixed_blocks_of_every_size_come_back() {
    for (size, count) in [(1, 70_000), (1021, 99), (512, 200), (0xff_fffb, 2)] {
        let deck = Deck::new("size_mb=128");
        deck.set_block_length(size);
        let data = pattern(1, size * count);
        deck.data_out(&six(WRITE, FIXED, count), &data).unwrap();
        assert_eq!(deck.position(), count as u64);
        deck.locate(1).unwrap();
        let rest = deck.data_in(&six(READ, FIXED, count - 1), data.len());
        assert!(rest.unwrap() == data[size..]);
    }
}

#[test]
fn a_variable_read_reports_what_it_met() {
    let deck = Deck::new("");
    deck.record(&[block(1, 100), block(2, 100), Object::Filemark]);
    deck.locate(0).unwrap();
    let read = |length| {
        let (data, result) = deck.data_in_with_status(&six(READ, 0, length), 200);
        (data, stop(result), deck.position())
    };
    let short = ("00/00/00".into(), INCORRECT_LENGTH, Some(50));
    assert_eq!(read(150), (pattern(1, 100), short, 1));
    let long = ("00/00/00".into(), INCORRECT_LENGTH, Some(0xffff_ffe2));
    assert_eq!(read(70), (pattern(2, 70), long, 2));
    let filemark = ("00/00/01".into(), FILEMARK, Some(80));
    assert_eq!(read(80), (vec![], filemark, 3));
    assert_eq!(read(90), (vec![], ("08/00/05".into(), 0, Some(90)), 3));
}

#[test]
fn a_negative_residue_fills_a_sense_descriptor() {
    let deck = Deck::new("");
    deck.edit_mode_page(0x0a, |page| page[2] |= 0x04).unwrap();
    deck.record(&[block(1, 100)]);
    deck.locate(0).unwrap();
    let (_, _, residue) = stop(deck.data_in(&six(READ, 0, 70), 70));
    assert_eq!(residue, Some(-30i64 as u64));
}

#[test]
fn sili_excuses_a_long_block_only_without_a_block_length() {
    let deck = Deck::new("");
    deck.record(&[block(1, 100)]);
    let read = |flags, length| {
        deck.locate(0).unwrap();
        deck.data_in(&six(READ, flags, length), length)
    };
    assert_eq!(read(SILI, 150), Ok(pattern(1, 100)));
    assert_eq!(read(SILI, 70), Ok(pattern(1, 70)));
    assert_eq!(code(read(FIXED, 1)), "05/24/00");
    deck.set_block_length(100);
    assert_eq!(read(SILI, 150), Ok(pattern(1, 100)));
    assert_eq!(stop(read(SILI, 70)).1, INCORRECT_LENGTH);
    assert_eq!(code(read(SILI | FIXED, 1)), "05/24/00");
}

#[test]
fn a_fixed_read_counts_its_residue_in_blocks() {
    let deck = Deck::new("");
    let equal = || block(1, 10);
    deck.record(&[
        equal(),
        equal(),
        block(2, 11),
        equal(),
        Object::Filemark,
        equal(),
    ]);
    deck.set_block_length(10);
    deck.locate(0).unwrap();
    for (blocks, sense, stream, position) in [
        (2, "00/00/00", INCORRECT_LENGTH, 3),
        (1, "00/00/01", FILEMARK, 5),
        (1, "08/00/05", 0, 6),
    ] {
        let (data, result) = deck.data_in_with_status(&six(READ, FIXED, 5), 50);
        assert_eq!(data, pattern(1, 10).repeat(blocks));
        assert_eq!(
            stop(result),
            (sense.into(), stream, Some(5 - blocks as u64))
        );
        assert_eq!(deck.position(), position);
    }
}

#[test]
fn a_write_or_an_erase_ends_the_data_and_an_empty_one_does_not() {
    let deck = Deck::new("");
    let old = [
        block(1, 5000),
        Object::Filemark,
        block(2, 9000),
        block(3, 1),
    ];
    deck.record(&old);
    deck.locate(1).unwrap();
    deck.command(&six(WRITE, 0, 0)).unwrap();
    deck.write_filemarks(0).unwrap();
    assert_eq!(deck.contents(), old);
    deck.record(&[block(4, 7)]);
    assert_eq!(deck.contents(), [block(1, 5000), block(4, 7)]);
    deck.locate(1).unwrap();
    deck.command(&ERASE).unwrap();
    assert_eq!(deck.contents(), [block(1, 5000)]);
}

#[test]
fn a_write_that_the_host_cannot_supply_leaves_no_block() {
    let deck = Deck::new("");
    let result = deck.data_out(&six(WRITE, 0, 100_000), &pattern(1, 50_000));
    assert_eq!(code(result), "05/0E/03");
    assert_eq!((deck.position(), deck.contents()), (0, vec![]));
}

#[test]
fn medium_errors_strike_objects_by_number() {
    let deck = Deck::new("");
    deck.set_block_length(10);
    deck.fault("medium_error op=write lba=3");
    let result = deck.data_out(&six(WRITE, FIXED, 5), &pattern(1, 50));
    assert_eq!(stop(result), ("03/0C/00".into(), 0, Some(2)));
    assert_eq!((deck.position(), deck.contents().len()), (3, 3));
    deck.fault("medium_error op=write lba=4");
    assert_eq!(
        stop(deck.write_filemarks(3)),
        ("03/0C/00".into(), 0, Some(2))
    );

    deck.fault("medium_error op=read lba=1");
    deck.locate(0).unwrap();
    let (data, result) = deck.data_in_with_status(&six(READ, FIXED, 3), 30);
    assert_eq!(data, pattern(1, 10));
    assert_eq!(stop(result), ("03/11/00".into(), 0, Some(2)));
    assert_eq!((deck.position(), deck.counter("faults_fired")), (2, 3));
}

#[test]
fn a_reset_keeps_the_position_and_a_power_cycle_rewinds() {
    let mut deck = Deck::new("size_mb=1");
    let objects = [block(1, 3000), Object::Filemark];
    deck.record(&objects);
    for reset in [Reset::LogicalUnit, Reset::Nexus, Reset::Hard] {
        assert!(deck.device.reset(reset));
        assert!(code(deck.command(&TEST_UNIT_READY)).starts_with("06/29"));
        assert_eq!(deck.position(), 2);
    }
    deck.device.power_off();
    deck.set("size_mb=2");
    deck.power_on();
    assert_eq!((deck.position(), deck.contents()), (0, objects.to_vec()));
}

#[test]
fn an_unloaded_tape_keeps_its_data() {
    let deck = Deck::new("");
    deck.record(&[block(1, 10)]);
    deck.command(&six(0x1e, 0, 1)).unwrap();
    assert_eq!(code(deck.command(&UNLOAD)), "05/53/02");
    deck.command(&six(0x1e, 0, 0)).unwrap();
    deck.command(&UNLOAD).unwrap();
    assert_eq!(code(deck.command(&TEST_UNIT_READY)), "02/3A/00");
    assert_eq!(code(deck.write_block(&[1])), "02/3A/00");
    deck.command(&LOAD).unwrap();
    assert_eq!(code(deck.command(&TEST_UNIT_READY)), "06/28/00");
    assert_eq!((deck.position(), deck.contents()), (0, vec![block(1, 10)]));
}

#[test]
fn software_write_protection_refuses_every_change() {
    let deck = Deck::new("");
    deck.record(&[block(1, 10)]);
    deck.edit_mode_page(0x0a, |page| page[4] |= 0x08).unwrap();
    let back = deck.space(deck::BLOCKS, -2);
    assert_eq!(stop(back), ("00/00/04".into(), END_OF_MEDIUM, Some(1)));
    for result in [
        deck.write_block(&[1]),
        deck.write_filemarks(1),
        deck.command(&ERASE),
    ] {
        assert_eq!(code(result), "07/27/02");
    }
    assert_eq!(deck.contents(), [block(1, 10)]);
}

#[test]
fn a_refused_mode_select_changes_nothing() {
    let deck = Deck::new("");
    let header = || deck.data_in(&six(0x1a, 0, 12), 12).unwrap();
    deck.set_block_length(1021);
    let before = header();
    assert_eq!(before, [11, 0, 0x10, 8, 0, 0, 0, 0, 0, 0, 0x03, 0xfd]);
    for (buffering, density) in [(0x70, 0), (0x10, 0x58)] {
        let list = [0, 0, buffering, 8, density, 0, 0, 0, 0, 0, 2, 0];
        assert_eq!(code(deck.data_out(&six(0x15, 0x10, 12), &list)), "05/26/00");
    }
    assert_eq!(header(), before);
}

#[test]
fn the_one_density_has_the_capacity_of_the_tape() {
    let deck = Deck::new("size_mb=100");
    let report = |flags| deck.data_in(&[0x44, flags, 0, 0, 0, 0, 0, 1, 0, 0], 256);
    let density = report(1).unwrap();
    assert_eq!((density.len(), density[1], density[6]), (56, 54, 0xa0));
    assert_eq!((density[19], &density[20..28]), (104, &b"VSAS    "[..]));
    let medium = report(2).unwrap();
    assert_eq!(
        (medium.len(), medium[7], &medium[24..28]),
        (60, 52, &b"VSAS"[..])
    );
    deck.command(&UNLOAD).unwrap();
    assert_eq!(
        (report(0), code(report(1))),
        (Ok(density), "02/3A/00".into())
    );
}

#[test]
fn format_medium_erases_a_tape_that_is_rewound() {
    let deck = Deck::new("");
    let format = |kind| code(deck.command(&[0x04, 0, kind, 0, 0, 0]));
    deck.record(&[block(1, 10)]);
    assert_eq!(format(0), "05/3B/0C");
    deck.locate(0).unwrap();
    assert_eq!((format(3), deck.contents().len()), ("05/24/00".into(), 1));
    assert_eq!((format(0), deck.contents().len()), ("GOOD".into(), 0));
}

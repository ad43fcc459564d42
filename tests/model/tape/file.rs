// SPDX-License-Identifier: GPL-2.0

//! A tape in a file.

mod crashes;
mod failures;
mod foreign;
mod formats;
mod like_ram;
mod refusals;

use vsas_model::device::PowerOnError;
use vsas_model::platform::Platform;
use vsas_model::topology::identity::Address;

use super::deck::{block, six, stop, Deck, Object, FIXED, READ, WRITE, WRITE_FILEMARKS};
use super::protection::{select, with_crc, CRC32C, LBP_R};
use super::{ERASE, LOAD, TEST_UNIT_READY, UNLOAD};
use crate::memory_files::{self as files, Contents, InMemory};
use crate::rig::{code, pattern, Rig};
use formats::simh;

const IMAGE: &str = "/t.tap";
const SIDE_FILE: &str = "/t.tap.vsas";
const IMMED: u8 = 0x01;
const VERIFY_TO_END: [u8; 6] = [0x13, 0x20, 0, 0, 0, 0];

/// A new drive with [`IMAGE`] in it, or the sentence that refuses it.
fn try_insert<P: Platform>(attributes: &str) -> Result<Deck<P>, String> {
    let attributes = format!("type=tape backing={IMAGE} {attributes}");
    let deck = Deck::<P>(Rig::unpowered(&attributes));
    let result = deck.device.power_on(&deck.host, Address::of_host(1));
    if let Err(PowerOnError::Refused(error)) = result {
        return Err(deck.device.target().explain(&error, |it| it.to_string()));
    }
    assert_eq!(code(deck.command(&TEST_UNIT_READY)), "06/29/01");
    Ok(deck)
}

fn insert(attributes: &str) -> Deck<InMemory> {
    try_insert(attributes).unwrap()
}

/// Begins again with these files, and inserts them.
fn insert_files(contents: Contents) -> Deck<InMemory> {
    files::reset(contents);
    insert("")
}

fn only_image(image: Vec<u8>) -> Contents {
    [(IMAGE.into(), image)].into()
}

/// The files of a tape that was given these objects and then unplugged.
fn recorded(attributes: &str, objects: &[Object]) -> Contents {
    files::reset(Contents::new());
    let deck = insert(attributes);
    deck.record(objects);
    deck.device.power_off();
    files::contents()
}

fn edited(mut contents: Contents, name: &str, edit: impl FnOnce(&mut Vec<u8>)) -> Contents {
    edit(contents.get_mut(name).unwrap());
    contents
}

/// What the storage has if the guest dies now, and nothing survives that was not synced.
fn synced() -> Contents {
    files::history().after_crash(files::now(), |_, _| false)
}

fn flush<P: Platform>(deck: &Deck<P>) -> String {
    code(deck.write_filemarks(0))
}

fn sample() -> Vec<Object> {
    vec![
        block(1, 1001),
        block(2, 600),
        Object::Filemark,
        block(3, 1),
        Object::Filemark,
    ]
}

#[test]
fn blocks_of_every_size_outlive_the_drive_with_their_crcs() {
    let sizes = [1, 2, 3, 4093, 131_064, 131_072, 3 << 20, 0xff_fffb];
    let objects = sizes.map(|size| block(size as u64, size));
    let contents = recorded("size_mb=64", &objects);
    assert!(contents[IMAGE] == simh(&objects));
    let deck = insert_files(contents);
    assert_eq!(deck.device.settings().size_mb, 64);
    select(&deck, [CRC32C, 4, LBP_R]).unwrap();
    let protected = sizes.map(|size| Object::Block(with_crc(&pattern(size as u64, size))));
    assert!(deck.contents() == protected);
}

#[test]
fn reading_changes_no_file() {
    let deck = insert_files(recorded("", &sample()));
    assert_eq!(deck.contents(), sample());
    deck.command(&VERIFY_TO_END).unwrap();
    assert_eq!(flush(&deck), "GOOD");
    deck.device.power_off();
    let of_reservations = |change| (format!("{IMAGE}.vspr"), change);
    assert_eq!(
        files::history().changes,
        [files::Change::Create, files::Change::Remove].map(of_reservations)
    );
}

#[test]
fn the_commands_that_empty_a_drives_buffer_sync_the_files() {
    let rewind = six(0x01, 0, 0);
    let locate = [0x2b, 0, 0, 0, 0, 0, 0, 0, 0, 0];
    let read_position = [0x34, 0, 0, 0, 0, 0, 0, 0, 0, 0];
    let commands: [(&[u8], bool); 13] = [
        (&six(WRITE_FILEMARKS, 0, 0), true),
        (&six(WRITE_FILEMARKS, 0, 1), true),
        (&rewind, true),
        (&locate, true),
        (&six(0x11, 0, 0), true),
        (&six(READ, 0, 0), true),
        (&VERIFY_TO_END, true),
        (&ERASE, true),
        (&UNLOAD, true),
        (&six(0x1e, 0, 0), true),
        (&six(WRITE_FILEMARKS, IMMED, 1), false),
        (&read_position, false),
        (&TEST_UNIT_READY, false),
    ];
    for (cdb, is_flush) in commands {
        let deck = insert_files(Contents::new());
        deck.record(&[block(1, 700)]);
        deck.data_in(cdb, 32).unwrap();
        let kept = insert_files(synced()).contents();
        assert_eq!(kept.first(), is_flush.then_some(&block(1, 700)), "{cdb:x?}");
    }
}

#[test]
fn unbuffered_mode_the_early_warning_and_the_plug_sync_the_files() {
    let deck = insert_files(Contents::new());
    deck.data_out(&six(0x15, 0x10, 4), &[0; 4]).unwrap();
    deck.record(&[block(1, 700)]);
    assert_eq!(insert_files(synced()).contents(), [block(1, 700)]);

    files::reset(Contents::new());
    let deck = insert("size_mb=1");
    assert_eq!(code(deck.write_block(&pattern(1, 600_000))), "00/00/02");
    assert!(insert_files(synced()).contents() == [block(1, 600_000)]);

    recorded("", &[block(1, 700)]);
    assert_eq!(insert_files(synced()).contents(), [block(1, 700)]);
}

#[test]
fn unloading_keeps_the_cartridge() {
    let deck = insert_files(recorded("", &sample()));
    deck.command(&UNLOAD).unwrap();
    assert_eq!(code(deck.command(&TEST_UNIT_READY)), "02/3A/00");
    deck.command(&LOAD).unwrap();
    assert_eq!(code(deck.command(&TEST_UNIT_READY)), "06/28/00");
    assert_eq!(deck.contents(), sample());
}

#[test]
fn backing_changes_the_cartridge_with_its_capacity_and_its_protection() {
    files::reset(recorded("size_mb=3", &sample()));
    files::make_read_only(IMAGE);
    let mut deck = insert("");
    let mut change_to = |path: &str| {
        deck.device.power_off();
        deck.set(&format!("backing={path}"));
        deck.power_on();
        let found = (deck.device.settings().size_mb, deck.contents());
        (found, code(deck.write_block(&pattern(1, 10))))
    };
    assert_eq!(change_to("/new"), ((256, vec![]), "GOOD".into()));
    assert_eq!(change_to(IMAGE), ((3, sample()), "07/27/00".into()));
    assert_eq!(change_to(""), ((256, vec![]), "GOOD".into()));
    assert_eq!(change_to("/new").0, (256, vec![block(1, 10)]));
}

#[test]
fn either_file_being_read_only_protects_the_tape() {
    let both = recorded("", &sample());
    let alone = only_image(simh(&sample()));
    for (contents, name) in [(&both, IMAGE), (&both, SIDE_FILE), (&alone, IMAGE)] {
        files::reset(contents.clone());
        files::make_read_only(name);
        let deck = insert("");
        assert_eq!(deck.data_in(&six(0x1a, 0, 4), 4).unwrap()[2], 0x90);
        for result in [
            deck.write_block(&[1]),
            deck.write_filemarks(1),
            deck.command(&ERASE),
            deck.command(&six(0x04, 0, 0)),
        ] {
            assert_eq!(code(result), "07/27/00");
        }
        assert_eq!(deck.contents(), sample());
        deck.device.power_off();
        assert_eq!(files::history().changes, []);
    }
}

#[test]
fn damage_at_rest_stays_and_spoils_one_object() {
    let objects = [1, 2, 3].map(|seed| block(seed, 100));
    for (byte, what) in [
        (108, "has lost its markers"),
        (150, "does not match its CRC"),
        (215, "has lost its markers"),
    ] {
        let contents = edited(recorded("", &objects), IMAGE, |image| image[byte] ^= 1);
        let deck = insert_files(contents.clone());
        deck.set_block_length(100);
        let (data, result) = deck.data_in_with_status(&six(READ, FIXED, 3), 300);
        assert_eq!(data, pattern(1, 100));
        assert_eq!(stop(result), ("03/11/00".into(), 0, Some(2)));
        let line = format!("\"/t.tap\": the object at byte 108 {what}");
        assert_eq!(files::take_log(), [line]);
        assert_eq!(deck.data_in(&six(READ, FIXED, 1), 100), Ok(pattern(3, 100)));
        deck.data_out(&six(WRITE, FIXED, 1), &[0; 100]).unwrap();
        deck.device.power_off();
        assert!(files::contents()[IMAGE].starts_with(&contents[IMAGE]));
        assert_eq!(code(insert("").command(&VERIFY_TO_END)), "03/11/00");
    }
}

#[test]
fn damaged_markers_in_the_first_and_the_last_record_leave_the_others_readable() {
    let deck = insert_files(edited(recorded("", &sample()), IMAGE, |image| {
        image[..4].fill(0);
        image[1622..1632].fill(0xff);
    }));
    let read = |length| deck.data_in(&six(READ, 0, length), length);
    assert_eq!(code(read(1001)), "03/11/00");
    assert_eq!(read(600), Ok(pattern(2, 600)));
    assert_eq!([code(read(1)), code(read(1))], ["00/00/01", "03/11/00"]);
}

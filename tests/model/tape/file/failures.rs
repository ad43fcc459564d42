// SPDX-License-Identifier: GPL-2.0

//! A filesystem that is full or failing, and memory that is short.

use vsas_model::platform::file::FileError;
use vsas_model::scsi::sense::stream::END_OF_MEDIUM;

use super::formats::simh;
use super::{
    flush, insert, insert_files, only_image, recorded, sample, synced, try_insert, IMAGE, SIDE_FILE,
};
use crate::disk::memory::Scarce;
use crate::memory_files::{self as files, Call, Contents};
use crate::rig::{code, pattern};
use crate::tape::deck::{block, six, stop, Object, END_OF_DATA, FIXED, READ, WRITE};

fn fail_past(name: &'static str, limit: usize, error: FileError) {
    files::fail(move |file, call| {
        let is_past = matches!(call, Call::Write(bytes) if bytes.end > limit);
        (file == name && is_past).then_some(error)
    });
}

fn fail_syncs(name: &'static str, error: FileError) {
    files::fail(move |file, call| (file == name && *call == Call::Sync).then_some(error));
}

#[test]
fn a_write_that_the_filesystem_refuses_leaves_no_block_and_keeps_the_others() {
    let full = "cannot grow: its filesystem has no space for it";
    for (error, sense, stream, logged) in [
        (FileError::Full, "0D/55/03", END_OF_MEDIUM, full),
        (FileError::IO, "03/0C/00", 0, "gave an I/O error"),
    ] {
        for (name, limit) in [(IMAGE, 3000), (SIDE_FILE, 512 + 3 * 24)] {
            let deck = insert_files(Contents::new());
            deck.set_block_length(1000);
            deck.record(&[block(1, 1000)]);
            fail_past(name, limit, error);
            let result = deck.data_out(&six(WRITE, FIXED, 4), &pattern(2, 4000));
            assert_eq!(stop(result), (sense.into(), stream, Some(4)));
            assert_eq!(files::take_log(), [format!("{name:?} {logged}")]);
            assert_eq!(deck.position(), 1);
            deck.write_filemarks(1).unwrap();
            let objects = [block(1, 1000), Object::Filemark];
            assert_eq!(synced()[IMAGE], simh(&objects));
            assert_eq!(insert_files(synced()).contents(), objects);
        }
    }
}

#[test]
fn a_filemark_that_finds_no_room_still_flushes_the_blocks() {
    let deck = insert_files(Contents::new());
    deck.record(&[block(1, 1016)]);
    fail_past(IMAGE, 1024, FileError::Full);
    let overflow = ("0D/55/03".into(), END_OF_MEDIUM, Some(2));
    assert_eq!(stop(deck.write_filemarks(2)), overflow);
    assert_eq!(insert_files(synced()).contents(), [block(1, 1016)]);
}

#[test]
fn a_failed_flush_is_reported_until_one_works_and_the_tape_can_be_read() {
    for (name, error) in [(IMAGE, FileError::IO), (SIDE_FILE, FileError::Full)] {
        let deck = insert_files(Contents::new());
        deck.record(&[block(1, 700)]);
        fail_syncs(name, error);
        assert_eq!(stop(deck.locate(0)), ("03/0C/00".into(), 0, None));
        assert_eq!(deck.contents(), [block(1, 700)]);
        assert_eq!(flush(&deck), "03/0C/00");
        files::stop_failing();
        assert_eq!(flush(&deck), "GOOD");
        assert_eq!(insert_files(synced()).contents(), [block(1, 700)]);
    }
}

#[test]
fn no_flush_succeeds_over_a_block_that_the_page_cache_has_dropped() {
    let deck = insert_files(Contents::new());
    deck.record(&[block(1, 100), Object::Filemark, block(2, 100)]);
    fail_syncs(IMAGE, FileError::IO);
    assert_eq!(flush(&deck), "03/0C/00");
    files::stop_failing();
    files::take_log();
    files::edit(|it| it.get_mut(IMAGE).unwrap()[112..].fill(0));
    assert_eq!(flush(&deck), "03/0C/00");
    let line = "\"/t.tap\": the object at byte 112 was lost before it reached the storage";
    assert_eq!(files::take_log(), [line]);
    deck.locate(2).unwrap();
    deck.record(&[block(3, 100), Object::Filemark]);
    let objects = [1, 3].map(|seed| [block(seed, 100), Object::Filemark]);
    assert_eq!(insert_files(synced()).contents(), objects.concat());
}

#[test]
fn a_power_cycle_does_not_make_the_drive_forget_a_failed_sync() {
    for name in [IMAGE, SIDE_FILE] {
        let deck = insert_files(Contents::new());
        deck.record(&sample());
        deck.record(&[block(4, 700)]);
        fail_syncs(name, FileError::IO);
        deck.device.power_off();
        assert_eq!(files::take_log(), [format!("{name:?} gave an I/O error")]);
        files::stop_failing();
        let deck = insert("");
        deck.space(END_OF_DATA, 0).unwrap();
        deck.write_filemarks(1).unwrap();
        let objects = [sample(), vec![block(4, 700), Object::Filemark]].concat();
        assert_eq!(insert_files(synced()).contents(), objects);
    }
}

#[test]
fn a_read_error_spoils_only_the_block_that_it_lies_in() {
    let objects = [1, 2, 3].map(|seed| block(seed, 100));
    let deck = insert_files(recorded("", &objects));
    deck.set_block_length(100);
    files::fail(|_, call| {
        matches!(call, Call::Read(bytes) if bytes.contains(&150)).then_some(FileError::IO)
    });
    let (data, result) = deck.data_in_with_status(&six(READ, FIXED, 3), 300);
    assert_eq!(data, pattern(1, 100));
    assert_eq!(stop(result), ("03/11/00".into(), 0, Some(2)));
    assert_eq!(files::take_log(), ["\"/t.tap\" gave an I/O error"]);
    assert_eq!(deck.data_in(&six(READ, FIXED, 1), 100), Ok(pattern(3, 100)));
}

/// The platform has 400 KiB.
#[test]
fn a_tape_can_be_larger_than_the_memory_but_a_block_cannot() {
    files::reset(Contents::new());
    let deck = try_insert::<Scarce>("").unwrap();
    let objects: Vec<_> = (0..20).map(|seed| block(seed, 100_000)).collect();
    deck.record(&objects);
    assert_eq!(code(deck.write_block(&pattern(1, 500_000))), "0D/55/03");
    assert!(deck.contents() == objects);
    drop(deck);

    files::reset(only_image(simh(&[block(1, 500_000)])));
    let deck = try_insert::<Scarce>("").unwrap();
    let result = deck.data_in(&six(READ, 0, 500_000), 500_000);
    assert_eq!((code(result), deck.position()), ("0B/55/03".into(), 0));
}

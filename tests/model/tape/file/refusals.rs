// SPDX-License-Identifier: GPL-2.0

//! Files that are refused: each by name, and with no change to any.

use vsas_model::platform::file::FileError;

use super::formats::{entry, header, record, simh};
use super::{edited, insert_files, only_image, recorded, sample, try_insert, IMAGE, SIDE_FILE};
use crate::memory_files::{self as files, Call, Contents, InMemory};
use crate::tape::deck::block;

fn refusal_with(attributes: &str, contents: Contents) -> String {
    files::reset(contents);
    let sentence = try_insert::<InMemory>(attributes).map(drop).unwrap_err();
    assert_eq!(files::history().changes, []);
    sentence
}

fn refusal(contents: Contents) -> String {
    refusal_with("", contents)
}

fn refusal_after(name: &str, edit: impl FnOnce(&mut Vec<u8>)) -> String {
    refusal(edited(recorded("", &sample()), name, edit))
}

#[test]
fn attributes_that_do_not_fit_are_refused_with_both_values() {
    assert_eq!(
        refusal_with("size_mb=8", recorded("size_mb=4", &sample())),
        r#""/t.tap" has size_mb 4, but size_mb is set to 8"#
    );
    assert_eq!(
        refusal_with("size_mb=1", only_image(simh(&[block(1, 1 << 20)]))),
        r#""/t.tap" has size_mb 2, but size_mb is set to 1"#
    );
    assert_eq!(
        refusal_after(SIDE_FILE, |it| *it = header("type=disk\n", 0, false)),
        r#""/t.tap.vsas" has type disk, but type is set to tape"#
    );
}

#[test]
fn a_newer_version_is_refused() {
    assert_eq!(
        refusal_after(SIDE_FILE, |it| it[11] = 2),
        r#""/t.tap.vsas" has format version 2, which is newer than this module's version 1"#
    );
}

#[test]
fn a_file_that_is_cut_off_anywhere_is_refused() {
    let contents = recorded("", &sample());
    for name in [IMAGE, SIDE_FILE] {
        let whole = contents[name].len();
        for size in 0..whole {
            let is_in_header = name == SIDE_FILE && size < 512;
            let needed = if is_in_header { 512 } else { whole };
            assert_eq!(
                refusal(edited(contents.clone(), name, |it| it.truncate(size))),
                format!("{name:?} is cut off: it has {size} bytes, and needs {needed}")
            );
        }
    }
}

#[test]
fn damage_to_any_byte_of_a_side_file_is_refused() {
    let contents = recorded("", &sample());
    for byte in 0..contents[SIDE_FILE].len() {
        let expected = match byte {
            0..8 => "is damaged at byte 0: it lacks the magic number".into(),
            8..12 => "has format version".into(),
            12..512 => "is damaged at byte 12: its header has a wrong checksum".into(),
            _ => format!("is damaged at byte {}: the entry", byte - (byte - 512) % 24),
        };
        let sentence = refusal(edited(contents.clone(), SIDE_FILE, |it| it[byte] ^= 0x10));
        let start = format!("{SIDE_FILE:?} {expected}");
        assert!(sentence.starts_with(&start), "{sentence}");
    }
}

#[test]
fn an_impossible_entry_is_refused_although_its_crc_is_right() {
    for wrong in [
        entry(2, 1010, 600, None),
        entry(1, 1008, 600, None),
        entry(1, u64::MAX, 600, None),
        entry(1, 1010, 1 << 24, None),
        entry(1, 1010, u32::MAX, None),
    ] {
        assert_eq!(
            refusal_after(SIDE_FILE, |it| it[536..560].copy_from_slice(&wrong)),
            r#""/t.tap.vsas" is damaged at byte 536: the entry of an object is wrong"#
        );
    }
    let sentence = refusal_after(SIDE_FILE, |it| *it = header("type=tape\n", u64::MAX, false));
    assert!(sentence.contains("is cut off"), "{sentence}");
}

#[test]
fn a_side_file_without_its_own_image_is_refused() {
    assert_eq!(
        refusal_after(IMAGE, |it| *it = simh(&[block(1, 5000)])),
        r#""/t.tap" is damaged at byte 0: it has none of the records that its side file lists"#
    );
    let mut contents = recorded("", &sample());
    contents.remove(IMAGE);
    assert_eq!(
        refusal(contents),
        r#""/t.tap" does not exist, although its side file does"#
    );
}

#[test]
fn an_image_that_is_not_simh_is_refused_at_its_first_wrong_byte() {
    let zeros = vec![0; 4 * 65_537];
    let too_long = record(0, &vec![1; 1 << 24]);
    let tails: [(&[u8], &str); 6] = [
        (b"\x01\0", "it ends within a SIMH marker"),
        (b"\0\0\0\xf0", "this SIMH marker is reserved"),
        (b"Name", "this SIMH record runs past the end of the file"),
        (
            b"\x02\0\0\0ab\x03\0\0\0",
            "the two lengths of this SIMH record differ",
        ),
        (&too_long, "this SIMH record is longer than 16777215 bytes"),
        (
            &zeros,
            "over 65536 tape marks follow, and a blank tape is an empty file",
        ),
    ];
    for (tail, what) in tails {
        assert_eq!(
            refusal(only_image([&record(0, b"good"), tail].concat())),
            format!("\"/t.tap\" is damaged at byte 12: {what}")
        );
    }
    let most_tape_marks = insert_files(only_image(zeros[4..].into()));
    most_tape_marks.locate(65_536).unwrap();
}

#[test]
fn a_file_that_cannot_be_read_is_refused() {
    for name in [IMAGE, SIDE_FILE] {
        files::reset(recorded("", &sample()));
        files::fail(move |file, _| (file == name).then_some(FileError::IO));
        let sentence = try_insert::<InMemory>("").map(drop).unwrap_err();
        assert_eq!(sentence, format!("{name:?} gave an I/O error"));
    }
}

#[test]
fn no_room_for_a_side_file_leaves_the_folder_as_it_was() {
    for contents in [Contents::new(), only_image(simh(&sample()))] {
        files::reset(contents.clone());
        files::fail(|_, call| matches!(call, Call::Write(_)).then_some(FileError::Full));
        assert_eq!(
            try_insert::<InMemory>("").map(drop).unwrap_err(),
            r#""/t.tap.vsas" cannot grow: its filesystem has no space for it"#
        );
        assert_eq!(files::contents(), contents);
    }
}

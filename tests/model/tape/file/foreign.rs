// SPDX-License-Identifier: GPL-2.0

//! Images that other programs have written.

use super::formats::{record, simh, END_OF_MEDIUM, ERASE_GAP};
use super::{edited, insert, insert_files, only_image, recorded, sample, IMAGE};
use crate::memory_files as files;
use crate::rig::{code, pattern};
use crate::tape::deck::{block, six, Object, READ};
use crate::tape::protection::{select, with_crc, CRC32C, LBP_R};

#[test]
fn an_image_with_no_side_file_reads_as_its_data_and_stays_as_it_is() {
    let image = [simh(&sample()), END_OF_MEDIUM.into(), pattern(9, 99)].concat();
    let deck = insert_files(only_image(image.clone()));
    assert_eq!(deck.contents(), sample());
    select(&deck, [CRC32C, 4, LBP_R]).unwrap();
    let first = deck.data_in(&six(READ, 0, 1005), 1005);
    assert_eq!(first, Ok(with_crc(&pattern(1, 1001))));
    deck.write_filemarks(0).unwrap();
    deck.device.power_off();
    assert_eq!(files::contents()[IMAGE], image);
    assert_eq!(insert("").contents(), sample());
}

#[test]
fn gaps_and_private_objects_are_passed_over_and_kept() {
    let private_marker = 0x7000_0123_u32.to_le_bytes();
    let kept = [
        &record(0xe, b"a description")[..],
        &ERASE_GAP,
        &record(0, b"one"),
        // A record has overwritten the first half of this gap.
        &ERASE_GAP[2..],
        &ERASE_GAP,
        &private_marker,
        &record(0x3, b"private"),
        &record(0x9, b"reserved"),
        &record(0, b"two"),
    ]
    .concat();
    let image = [&kept[..], &ERASE_GAP, &END_OF_MEDIUM].concat();
    let deck = insert_files(only_image(image));
    let objects = [b"one", b"two"].map(|data| Object::Block(data.to_vec()));
    assert_eq!(deck.contents(), objects);
    deck.locate(2).unwrap();
    deck.record(&sample());
    deck.device.power_off();
    assert_eq!(files::contents()[IMAGE], [kept, simh(&sample())].concat());
    assert_eq!(insert("").contents(), [objects.into(), sample()].concat());
}

#[test]
fn a_bad_record_is_a_medium_error() {
    for data in [&b"unsure"[..], b""] {
        let image = [record(0x8, data), record(0, b"good")].concat();
        let deck = insert_files(only_image(image));
        let read = || deck.data_in(&six(READ, 0, 4), 4);
        assert_eq!(code(read()), "03/11/00");
        let line = "\"/t.tap\": the object at byte 0 is marked as a bad record";
        assert_eq!(files::take_log(), [line]);
        assert_eq!(read(), Ok(b"good".to_vec()));
    }
}

#[test]
fn what_another_program_appends_is_found() {
    let more = vec![block(7, 33), Object::Filemark];
    let contents = edited(recorded("", &sample()), IMAGE, |it| it.extend(simh(&more)));
    assert_eq!(insert_files(contents).contents(), [sample(), more].concat());
}

#[test]
fn the_longest_record_is_read_and_raises_the_capacity() {
    let objects = [block(1, 0xff_ffff)];
    let contents = edited(recorded("size_mb=1", &[]), IMAGE, |it| *it = simh(&objects));
    let deck = insert_files(contents);
    assert_eq!(deck.device.settings().size_mb, 17);
    assert!(deck.contents() == objects);
}

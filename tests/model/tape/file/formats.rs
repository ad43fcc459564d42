// SPDX-License-Identifier: GPL-2.0

//! The two files, byte by byte as the manual describes them.

use crc_fast::{checksum, CrcAlgorithm};

use super::{insert, insert_files, only_image, sample, IMAGE, SIDE_FILE};
use crate::memory_files::{self as files, Contents};
use crate::rig::code;
use crate::tape::deck::{six, Object, READ};

pub const ERASE_GAP: [u8; 4] = [0xfe, 0xff, 0xff, 0xff];
pub const END_OF_MEDIUM: [u8; 4] = [0xff; 4];

pub fn record(class: u32, data: &[u8]) -> Vec<u8> {
    let marker = ((class << 28) | data.len() as u32).to_le_bytes();
    [&marker, data, &[0][..data.len() % 2], &marker].concat()
}

pub fn simh(objects: &[Object]) -> Vec<u8> {
    let encode = |object: &Object| match object {
        Object::Block(data) => record(0, data),
        Object::Filemark => vec![0; 4],
    };
    objects.iter().map(encode).collect::<Vec<_>>().concat()
}

fn crc(data: &[u8]) -> [u8; 4] {
    (checksum(CrcAlgorithm::Crc32Iscsi, data) as u32).to_be_bytes()
}

pub fn header(text: &str, objects: u64, is_writing: bool) -> Vec<u8> {
    let fields = [objects, is_writing.into(), 0, 0, 0, 0].map(u64::to_be_bytes);
    let mut rest = [&fields.concat(), text.as_bytes()].concat();
    rest.resize(496, 0);
    [b"VSASSIDE\0\0\0\x01", &crc(&rest)[..], &rest].concat()
}

pub fn entry(number: u64, offset: u64, marker: u32, data: Option<&[u8]>) -> Vec<u8> {
    let fields = [
        &offset.to_be_bytes()[..],
        &marker.to_be_bytes(),
        &data.map_or([0; 4], crc),
        &u32::from(data.is_some()).to_be_bytes(),
    ]
    .concat();
    let own_crc = crc(&[&number.to_be_bytes()[..], &fields].concat());
    [fields, own_crc.to_vec()].concat()
}

#[test]
fn the_header_counts_the_objects_once_they_are_flushed() {
    const TEXT: &str = "type=tape\nsize_mb=3\n";
    files::reset(only_image(record(0, b"old")));
    let deck = insert("size_mb=3");
    assert_eq!(files::contents()[SIDE_FILE], header(TEXT, 0, false));
    deck.locate(1).unwrap();
    deck.write_block(b"123456789").unwrap();
    let entries = [entry(0, 0, 3, None), entry(1, 12, 9, Some(b"123456789"))].concat();
    assert_eq!(entries[36..40], [0xe3, 0x06, 0x92, 0x83]);
    let writing = [header(TEXT, 1, true), entries.clone()].concat();
    assert_eq!(files::contents()[SIDE_FILE], writing);
    deck.write_filemarks(1).unwrap();
    let flushed = [header(TEXT, 3, false), entries, entry(2, 30, 0, None)].concat();
    assert_eq!(files::contents()[SIDE_FILE], flushed);
    let image = b"\x03\0\0\0old\0\x03\0\0\0\x09\0\0\x00123456789\0\x09\0\0\0\0\0\0\0";
    assert_eq!(files::contents()[IMAGE], image);
}

/// The module appended a file of two blocks to another program's image of one file.
fn version_1() -> Contents {
    let image = include_bytes!("../../../fixtures/tape-v1.tap");
    let side_file = include_bytes!("../../../fixtures/tape-v1.tap.vsas");
    [
        (IMAGE.into(), image.to_vec()),
        (SIDE_FILE.into(), side_file.to_vec()),
    ]
    .into()
}

#[test]
fn a_tape_of_version_1_is_read_and_extended() {
    let objects = vec![
        Object::Block(b"no CRC".to_vec()),
        Object::Filemark,
        Object::Block(b"123456789".to_vec()),
        Object::Block(b"vsas".to_vec()),
        Object::Filemark,
    ];
    let deck = insert_files(version_1());
    assert_eq!(deck.device.settings().size_mb, 2);
    assert_eq!(deck.contents(), objects);
    deck.locate(5).unwrap();
    deck.record(&sample());
    deck.device.power_off();
    assert_eq!(insert("").contents(), [objects, sample()].concat());
}

#[test]
fn a_tape_of_version_1_has_crcs_for_the_blocks_that_vsas_wrote() {
    let deck = insert_files(super::edited(version_1(), IMAGE, |image| {
        (image[4], image[22]) = (b'N', b'0');
    }));
    assert_eq!(deck.data_in(&six(READ, 0, 6), 6), Ok(b"No CRC".to_vec()));
    deck.locate(2).unwrap();
    assert_eq!(code(deck.data_in(&six(READ, 0, 9), 9)), "03/11/00");
}

// SPDX-License-Identifier: GPL-2.0

//! Logical block protection.

use crc_fast::{checksum, CrcAlgorithm};
use vsas_model::platform::Platform;
use vsas_model::scsi::sense::Sense;

use super::deck::{block, six, stop, Deck, Object, FIXED, READ, WRITE};
use crate::rig::{code, pattern};

pub const CRC32C: u8 = 2;
pub const LBP_W: u8 = 0x80;
pub const LBP_R: u8 = 0x40;

pub fn select<P: Platform>(deck: &Deck<P>, fields: [u8; 3]) -> Result<(), Sense> {
    let mut list = deck.data_in(&[0x1a, 0x08, 0x0a, 0xf0, 255, 0], 255)?;
    list[0] = 0;
    list[8..11].copy_from_slice(&fields);
    deck.data_out(&six(0x15, 0x10, list.len()), &list)
}

pub fn with_crc(data: &[u8]) -> Vec<u8> {
    let crc = checksum(CrcAlgorithm::Crc32Iscsi, data) as u32;
    [data, &crc.to_le_bytes()].concat()
}

#[test]
fn the_crc_follows_its_block_with_the_low_byte_first() {
    let deck = Deck::new("");
    deck.write_block(b"123456789").unwrap();
    select(&deck, [CRC32C, 4, LBP_R]).unwrap();
    let with_check_value = b"123456789\x83\x92\x06\xe3".to_vec();
    assert_eq!(deck.contents(), [Object::Block(with_check_value)]);
}

#[test]
fn a_checked_crc_is_no_part_of_the_data() {
    let deck = Deck::new("");
    select(&deck, [CRC32C, 4, LBP_W]).unwrap();
    let sizes = [1, 510, 4094, 100_000];
    for size in sizes {
        deck.write_block(&with_crc(&pattern(1, size))).unwrap();
    }
    assert_eq!(code(deck.write_block(&with_crc(&[]))), "05/24/00");
    assert_eq!(deck.contents(), sizes.map(|size| block(1, size)));
}

#[test]
fn a_bad_crc_stops_a_fixed_write_at_its_block() {
    let deck = Deck::new("");
    select(&deck, [CRC32C, 4, LBP_W | LBP_R]).unwrap();
    deck.set_block_length(1025);
    let blocks = (0..5).flat_map(|seed| with_crc(&pattern(seed, 1021)));
    let mut data: Vec<_> = blocks.collect();
    data[3 * 1025 + 7] ^= 1;
    let result = deck.data_out(&six(WRITE, FIXED, 5), &data);
    assert_eq!(stop(result), ("04/10/01".into(), 0, Some(2)));
    assert_eq!(deck.counter("target_guard_errors"), 1);
    deck.locate(0).unwrap();
    let (back, result) = deck.data_in_with_status(&six(READ, FIXED, 5), data.len());
    assert_eq!(
        (&back[..], code(result)),
        (&data[..3 * 1025], "08/00/05".into())
    );
}

#[test]
fn other_methods_and_lengths_are_refused() {
    let deck = Deck::new("");
    for fields in [[1, 4, LBP_W], [CRC32C, 8, LBP_W], [CRC32C, 4, 0x20]] {
        assert_eq!(code(select(&deck, fields)), "05/26/00");
    }
    deck.write_block(&[1]).unwrap();
}

// SPDX-License-Identifier: GPL-2.0

//! Full tapes, and tapes of very many objects.

use vsas_model::scsi::sense::stream::END_OF_MEDIUM;

use super::deck::{block, six, stop, Deck, Object, BLOCKS, FILEMARKS, FIXED, READ, WRITE};
use crate::rig::{code, pattern};

const MEBIBYTE: usize = 1 << 20;

#[test]
fn a_warning_comes_before_the_end_whatever_the_block_size() {
    for size in [100, 10_240, 65_536, 300_000, 700_000] {
        let deck = Deck::new("size_mb=1");
        let (mut written, mut warnings) = (Vec::new(), 0);
        let overflow = loop {
            let seed = written.len() as u64;
            let result = deck.write_block(&pattern(seed, size));
            match code(result).as_str() {
                "GOOD" => assert_eq!(warnings, 0),
                "00/00/02" => {
                    assert_eq!(stop(result), ("00/00/02".into(), END_OF_MEDIUM, Some(0)));
                    warnings += 1;
                }
                _ => break stop(result),
            }
            written.push(block(seed, size));
        };
        let residue = Some(size as u64);
        assert_eq!(overflow, ("0D/00/02".into(), END_OF_MEDIUM, residue));
        assert!(warnings > 0);
        assert_eq!(written.len(), (MEBIBYTE - 1024) / (size + 12));
        let closed = code(deck.write_filemarks(2));
        assert!(closed == "GOOD" || closed == "00/00/02", "{closed}");
        written.extend([Object::Filemark, Object::Filemark]);
        assert!(deck.contents() == written);
    }
}

#[test]
fn a_fixed_write_keeps_the_blocks_that_fit() {
    let deck = Deck::new("size_mb=1");
    deck.set_block_length(4096);
    let data = pattern(1, 300 * 4096);
    let result = deck.data_out(&six(WRITE, FIXED, 300), &data);
    assert_eq!(
        stop(result),
        ("0D/00/02".into(), END_OF_MEDIUM, Some(300 - 255))
    );
    assert_eq!(deck.read_position(0)[0], 0x40);
    deck.locate(0).unwrap();
    let (back, result) = deck.data_in_with_status(&six(READ, FIXED, 300), data.len());
    assert_eq!(
        stop(result),
        ("08/00/05".into(), END_OF_MEDIUM, Some(300 - 255))
    );
    assert!(back == data[..255 * 4096]);
}

#[test]
fn filemarks_fill_a_tape_too() {
    let deck = Deck::new("size_mb=1");
    let (asked, fitting) = (0xff_ffff, MEBIBYTE / 16);
    let residue = Some((asked - fitting) as u64);
    let result = deck.write_filemarks(asked);
    assert_eq!(stop(result), ("0D/00/02".into(), END_OF_MEDIUM, residue));
    assert_eq!(deck.position(), fitting as u64);
}

#[test]
fn a_transfer_of_over_a_gibibyte_is_refused() {
    let deck = Deck::new("size_mb=16777216");
    deck.set_block_length(0xff_ffff);
    for opcode in [READ, WRITE] {
        assert_eq!(code(deck.command(&six(opcode, FIXED, 65))), "05/24/00");
    }
}

/// A drive that walked would need 10^11 steps for this.
#[test]
fn spacing_over_millions_of_objects() {
    const COUNT: usize = 1_000_000;
    let deck = Deck::new("size_mb=32");
    deck.set_block_length(1);
    let data = pattern(1, COUNT);
    deck.data_out(&six(WRITE, FIXED, COUNT), &data).unwrap();
    deck.write_filemarks(COUNT).unwrap();
    for step in 0..30_000 {
        deck.locate(0).unwrap();
        deck.space(FILEMARKS, COUNT as i32 - step).unwrap();
        deck.space(FILEMARKS, step - COUNT as i32).unwrap();
        deck.space(BLOCKS, step - COUNT as i32).unwrap();
        let byte = deck.data_in(&six(READ, FIXED, 1), 1).unwrap();
        assert_eq!(byte, [data[step as usize]]);
    }
}

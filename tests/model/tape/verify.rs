// SPDX-License-Identifier: GPL-2.0

//! VERIFY on a tape.

use vsas_model::scsi::sense::stream::{FILEMARK, INCORRECT_LENGTH};

use super::deck::{block, six, stop, Deck, Object, FIXED, READ};
use crate::rig::code;

const VERIFY: u8 = 0x13;
const TO_END_OF_DATA: u8 = 0x20;
const BY_FILEMARKS: u8 = 0x08;
const BYTE_COMPARE: u8 = 0x02;

/// Objects 2 and 5 are filemarks, and block 4 is longer than the others.
fn deck() -> Deck {
    let deck = Deck::new("");
    let (short, mark) = (|| block(1, 10), || Object::Filemark);
    deck.record(&[
        short(),
        short(),
        mark(),
        short(),
        block(2, 11),
        mark(),
        short(),
    ]);
    deck.set_block_length(10);
    deck
}

#[test]
fn it_ends_as_a_read_does() {
    let deck = deck();
    for start in 0..=7 {
        for (flags, length) in [(0, 0), (0, 9), (0, 10), (0, 11), (FIXED, 1), (FIXED, 4)] {
            deck.locate(start).unwrap();
            let (_, read) = deck.data_in_with_status(&six(READ, flags, length), 99);
            let after_read = deck.position();
            deck.locate(start).unwrap();
            let verified = deck.command(&six(VERIFY, flags, length));
            assert_eq!((verified, deck.position()), (read, after_read));
        }
    }
    deck.locate(0).unwrap();
    let at_filemark = deck.command(&six(VERIFY, FIXED, 3));
    assert_eq!(stop(at_filemark), ("00/00/01".into(), FILEMARK, Some(1)));
}

#[test]
fn it_passes_over_files_and_finds_what_is_wrong_in_them() {
    let deck = deck();
    let verify = |flags, count| {
        deck.locate(0).unwrap();
        let result = deck.command(&six(VERIFY, flags, count));
        let details = result.err().map(|sense| (sense.stream, sense.information));
        (code(result), details, deck.position())
    };
    assert_eq!(verify(TO_END_OF_DATA, 0), ("GOOD".into(), None, 7));
    assert_eq!(verify(BY_FILEMARKS, 2), ("GOOD".into(), None, 6));
    assert_eq!(
        verify(BY_FILEMARKS, 5),
        ("08/00/05".into(), Some((0, Some(3))), 7)
    );
    let wrong_length = Some((INCORRECT_LENGTH, Some(1)));
    assert_eq!(
        verify(BY_FILEMARKS | FIXED, 2),
        ("00/00/00".into(), wrong_length, 5)
    );
    deck.fault("medium_error op=read lba=3");
    assert_eq!(
        verify(TO_END_OF_DATA, 0),
        ("03/11/00".into(), Some((0, None)), 4)
    );
    for flags in [BYTE_COMPARE, TO_END_OF_DATA | BY_FILEMARKS] {
        assert_eq!(verify(flags, 1).0, "05/24/00");
    }
}

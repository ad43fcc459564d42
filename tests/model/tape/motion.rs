// SPDX-License-Identifier: GPL-2.0

//! Positioning, compared with a tape that moves one object at a time.

use vsas_model::bytes::get;
use vsas_model::scsi::sense::stream::{END_OF_MEDIUM, FILEMARK};

use super::deck::{block, stop, Deck, Object, BLOCKS, END_OF_DATA, FILEMARKS};
use crate::rig::code;

const LONG_FORM: u8 = 6;
const EXTENDED_FORM: u8 = 8;

/// Where SPACE ends, and its sense and residue if it stops early.
fn walk(
    tape: &[Object],
    mut position: usize,
    what: u8,
    count: i32,
) -> (u64, Option<(String, u8, Option<u64>)>) {
    let mut left = u64::from(count.unsigned_abs());
    let (sense, stream) = loop {
        let passed = match count {
            _ if left == 0 => return (position as u64, None),
            1.. if position == tape.len() => break ("08/00/05", 0),
            ..=-1 if position == 0 => break ("00/00/04", END_OF_MEDIUM),
            1.. => position,
            _ => position - 1,
        };
        position = passed + usize::from(count > 0);
        match (&tape[passed], what) {
            (Object::Filemark, BLOCKS) => break ("00/00/01", FILEMARK),
            (Object::Block(_), FILEMARKS) => {}
            _ => left -= 1,
        }
    };
    (position as u64, Some((sense.into(), stream, Some(left))))
}

fn sixteen(opcode: u8, flags: u8, value: i64) -> Vec<u8> {
    [&[opcode, flags, 0, 0][..], &value.to_be_bytes(), &[0; 4]].concat()
}

#[test]
fn every_space_on_every_short_tape() {
    const LONGEST: usize = 6;
    let layouts = (0..=LONGEST).flat_map(|len| (0..1 << len).map(move |marks| (len, marks)));
    let deck = Deck::new("");
    for (len, marks) in layouts {
        let object = |index| match (marks >> index) & 1 {
            0 => block(1, 3),
            _ => Object::Filemark,
        };
        let tape: Vec<_> = (0..len).map(object).collect();
        deck.locate(0).unwrap();
        deck.record(&tape);
        for (start, what) in (0..=len).flat_map(|start| [(start, BLOCKS), (start, FILEMARKS)]) {
            for count in -7..=7 {
                deck.locate(start as u64).unwrap();
                let result = deck.space(what, count);
                assert_eq!(
                    (deck.position(), result.is_err().then(|| stop(result))),
                    walk(&tape, start, what, count),
                    "{tape:?} from {start}: {count} of kind {what}"
                );
            }
        }
    }
}

#[test]
fn the_long_commands_reach_objects_files_and_the_end() {
    let deck = Deck::new("");
    deck.record(&[
        block(1, 1),
        Object::Filemark,
        block(2, 1),
        Object::Filemark,
        block(3, 1),
    ]);
    for (cdb, sense, position, file) in [
        (sixteen(0x92, 0x00, 3), "GOOD", 3, 1),
        (sixteen(0x92, 0x00, -1), "08/00/05", 5, 2),
        (sixteen(0x92, 0x08, 1), "GOOD", 2, 1),
        (sixteen(0x92, 0x08, 3), "08/00/05", 5, 2),
        (sixteen(0x92, 0x08, 0), "GOOD", 0, 0),
        (sixteen(0x92, 0x18, 0), "GOOD", 5, 2),
        (sixteen(0x91, FILEMARKS, i64::MIN), "00/00/04", 0, 0),
        (sixteen(0x91, BLOCKS, i64::MAX), "00/00/01", 2, 1),
        (sixteen(0x91, FILEMARKS, i64::MAX), "08/00/05", 5, 2),
        (sixteen(0x91, BLOCKS, i64::MIN), "00/00/01", 3, 1),
        (sixteen(0x91, 4, 1), "05/24/00", 3, 1),
        (vec![0x2b, 0x02, 0, 0, 0, 0, 0, 0, 1, 0], "05/24/00", 3, 1),
        (sixteen(0x91, END_OF_DATA, 0), "GOOD", 5, 2),
    ] {
        assert_eq!(code(deck.command(&cdb)), sense, "{cdb:02x?}");
        let long = deck.read_position(LONG_FORM);
        assert_eq!((get(&long, 8..16), get(&long, 16..24)), (position, file));
        assert_eq!(long[0] == 0x80, position == 0);
        assert_eq!(get(&deck.read_position(EXTENDED_FORM), 8..16), position);
    }
}

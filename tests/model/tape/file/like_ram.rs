// SPDX-License-Identifier: GPL-2.0

//! A host cannot tell a tape in a file from one in RAM.

use proptest::prelude::*;
use vsas_model::platform::Platform;
use vsas_model::scsi::sense::Sense;

use super::formats::simh;
use super::{insert, IMAGE, IMMED, VERIFY_TO_END};
use crate::memory_files::{self as files, Contents};
use crate::rig::{pattern, seeded};
use crate::tape::deck::{six, Deck, FIXED, READ, SPACE, WRITE, WRITE_FILEMARKS};
use crate::tape::protection::{select, with_crc, CRC32C, LBP_R, LBP_W};
use crate::tape::ERASE;

const BLOCK_LENGTH: usize = 1501;
const VERIFY: u8 = 0x13;

#[derive(Clone, Debug)]
enum Action {
    Write(usize),
    WriteFixed(usize),
    Other([u8; 6]),
    Protect(u8),
    Fault(&'static str),
}

fn action() -> impl Strategy<Value = Action> {
    let length = || prop_oneof![5..9000usize, Just(BLOCK_LENGTH), Just(300_000)];
    let other = prop_oneof![
        length().prop_map(|length| six(READ, 0, length)),
        (0..9usize).prop_map(|count| six(READ, FIXED, count)),
        (0..9usize).prop_map(|count| six(VERIFY, FIXED, count)),
        (0..=IMMED, 0..3usize).prop_map(|(flags, count)| six(WRITE_FILEMARKS, flags, count)),
        (0..2u8, -6..3i32).prop_map(|(what, count)| six(SPACE, what, count as usize)),
        prop::sample::select(vec![ERASE, VERIFY_TO_END]),
    ];
    let faults = vec![
        "drop frame=data op=write nth=3",
        "drop frame=data op=read nth=2",
        "medium_error nth=2",
    ];
    prop_oneof![
        3 => length().prop_map(Action::Write),
        3 => (0..9usize).prop_map(Action::WriteFixed),
        10 => other.prop_map(Action::Other),
        1 => prop::sample::select(vec![0, LBP_R, LBP_W, LBP_R | LBP_W]).prop_map(Action::Protect),
        1 => prop::sample::select(faults).prop_map(Action::Fault),
    ]
}

/// All that the host sees of it.
fn act<P: Platform>(
    deck: &Deck<P>,
    action: &Action,
    seed: u64,
) -> (Vec<u8>, Result<(), Sense>, Vec<u8>) {
    let block = |length: usize| with_crc(&pattern(seed, length - 4));
    let (data, result) = match *action {
        Action::Write(length) => (vec![], deck.write_block(&block(length))),
        Action::WriteFixed(count) => {
            let data = block(BLOCK_LENGTH).repeat(count);
            (vec![], deck.data_out(&six(WRITE, FIXED, count), &data))
        }
        Action::Other(cdb) => deck.data_in_with_status(&cdb, 300_000),
        Action::Protect(flags) => (vec![], select(deck, [CRC32C, 4, flags])),
        Action::Fault(rule) => {
            deck.fault(rule);
            (vec![], Ok(()))
        }
    };
    (data, result, deck.read_position(0x06))
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn any_commands_give_the_same_answers_and_the_same_tape(
        actions in prop::collection::vec(action(), 1..60),
        streaming in 0..2,
    ) {
        let attributes = format!("size_mb=1 retries=off streaming={streaming}");
        files::reset(Contents::new());
        let (ram, file) = (Deck::new(&attributes), insert(&attributes));
        ram.set_block_length(BLOCK_LENGTH);
        file.set_block_length(BLOCK_LENGTH);
        for (action, seed) in actions.iter().zip(0..) {
            prop_assert!(act(&ram, action, seed) == act(&file, action, seed), "{seed}");
        }
        ram.fault("clear");
        select(&ram, [0; 3]).unwrap();
        let objects = ram.contents();
        file.device.power_off();
        prop_assert!(files::contents()[IMAGE] == simh(&objects));
        prop_assert!(insert("").contents() == objects);
    }
}

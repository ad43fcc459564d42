// SPDX-License-Identifier: GPL-2.0

//! A tape of two partitions.

use vsas_model::link::Reset;
use vsas_model::platform::Platform;
use vsas_model::scsi::sense::Sense;

use super::deck::{block, Deck, Object};
use super::LOAD;
use crate::memory_files::{self as files, Contents, InMemory};
use crate::rig::{code, Rig};

const IDP_MEGABYTES: u8 = 0x34;
const FDP: u8 = 0x84;
const REST: u16 = 0xffff;

fn choose<P: Platform>(rig: &Rig<P>, flags: u8, sizes: [u16; 2]) -> Result<(), Sense> {
    rig.edit_mode_page(0x11, |page| {
        page[3..5].copy_from_slice(&[1, flags]);
        page[8..12].copy_from_slice(sizes.map(u16::to_be_bytes).as_flattened());
    })
}

fn format(deck: &Deck, kind: u8) -> Result<(), Sense> {
    deck.command(&[0x04, 0, kind, 0, 0, 0])
}

fn enter(deck: &Deck, partition: u8, object: u8) -> Result<(), Sense> {
    deck.command(&[0x2b, 0x02, 0, 0, 0, 0, object, 0, partition, 0])
}

/// The number of additional partitions, and both sizes.
fn layout(deck: &Deck) -> (u8, [u16; 2]) {
    let page = &deck.data_in(&[0x1a, 0x08, 0x11, 0, 255, 0], 255).unwrap()[4..];
    (
        page[3],
        [8, 10].map(|at| u16::from_be_bytes([page[at], page[at + 1]])),
    )
}

fn partitioned() -> Deck {
    let deck = Deck::new("size_mb=10");
    choose(&deck, IDP_MEGABYTES, [REST, 2]).unwrap();
    format(&deck, 1).unwrap();
    deck
}

#[test]
fn each_partition_has_its_own_objects_and_its_own_end() {
    let mut deck = partitioned();
    assert_eq!(layout(&deck), (1, [8, 2]));
    let (first, second) = ([block(1, 100), Object::Filemark], [block(2, 900_000)]);
    deck.record(&first);
    enter(&deck, 1, 0).unwrap();
    deck.record(&second);
    assert_eq!(code(deck.write_block(&vec![0; 1_200_000])), "0D/00/02");
    assert_eq!((deck.read_position(0)[1], deck.read_position(6)[7]), (1, 1));
    assert_eq!(
        (code(enter(&deck, 2, 0)), deck.position()),
        ("05/24/00".into(), 1)
    );
    assert!(deck.contents() == second);
    enter(&deck, 0, 1).unwrap();
    assert_eq!((deck.read_position(0)[1], deck.position()), (0, 1));

    enter(&deck, 1, 0).unwrap();
    deck.device.power_off();
    deck.set("size_mb=20");
    deck.power_on();
    assert_eq!(
        (layout(&deck), deck.contents()),
        ((1, [8, 12]), first.to_vec())
    );
    enter(&deck, 1, 0).unwrap();
    assert!(deck.contents() == second);
}

#[test]
fn only_a_format_at_the_very_beginning_changes_the_partitions() {
    let deck = partitioned();
    deck.record(&[block(1, 100)]);
    choose(&deck, IDP_MEGABYTES, [3, 4]).unwrap();
    enter(&deck, 1, 0).unwrap();
    assert_eq!(code(format(&deck, 1)), "05/3B/0C");
    assert!(deck.device.reset(Reset::LogicalUnit));
    assert_eq!(code(deck.command(&[0; 6])), "06/29/03");
    assert_eq!(layout(&deck), (1, [8, 2]));
    deck.command(&LOAD).unwrap();
    assert_eq!(deck.contents(), [block(1, 100)]);

    deck.command(&LOAD).unwrap();
    choose(&deck, FDP, [0, 0]).unwrap();
    format(&deck, 2).unwrap();
    assert_eq!((layout(&deck), deck.contents()), ((1, [5, 5]), vec![]));
    format(&deck, 0).unwrap();
    assert_eq!(
        (layout(&deck), code(enter(&deck, 1, 0))),
        ((0, [10, 0]), "05/24/00".into())
    );
}

#[test]
fn sizes_that_do_not_fit_are_refused_and_so_is_a_tape_in_a_file() {
    let deck = Deck::new("size_mb=10");
    for sizes in [[REST, 10], [REST, REST], [0, 5], [6, 5], [11, REST]] {
        assert_eq!(
            code(choose(&deck, IDP_MEGABYTES, sizes)),
            "05/26/00",
            "{sizes:?}"
        );
    }
    assert_eq!(code(choose(&deck, FDP | IDP_MEGABYTES, [2, 2])), "05/26/00");
    assert_eq!(layout(&deck), (0, [10, 0]));

    files::reset(Contents::new());
    let rig: Rig<InMemory> = Rig::unpowered("type=tape size_mb=10 backing=/tape");
    rig.power_on();
    assert_eq!(code(choose(&rig, IDP_MEGABYTES, [REST, 2])), "05/26/00");
    assert!(files::take_log()
        .iter()
        .any(|it| it.contains("has one partition")));
}

#[test]
fn a_page_without_sizes_asks_for_one_partition() {
    let deck = partitioned();
    let list = [0, 0, 0x10, 0, 0x11, 6, 0, 0, 0x04, 0, 0, 0];
    deck.data_out(&[0x15, 0x10, 0, 0, 12, 0], &list).unwrap();
    format(&deck, 1).unwrap();
    assert_eq!(layout(&deck).0, 0);
}

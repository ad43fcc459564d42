// SPDX-License-Identifier: GPL-2.0

//! A tape that moves as its data flows, as T10/02-487r0 has it.

use vsas_model::device::Completion;
use vsas_model::link::Direction;

use super::deck::{block, six, Deck, Object, FIXED, READ, WRITE};
use super::protection::{select, with_crc, CRC32C, LBP_W};
use crate::rig::{code, pattern};

/// Three frames on FCP, and six on SSP.
const LENGTH: usize = 6144;
/// Each rule loses the frame at offset 2048.
const LINKS: [(&str, &str); 2] = [("protocol=ssp", "nth=3"), ("protocol=fcp", "nth=2")];

fn deck(attributes: &str) -> Deck {
    Deck::new(&format!("streaming=1 {attributes}"))
}

fn link_failed(code: String) {
    assert!(code.starts_with("0B/4B/"), "{code}");
}

#[test]
fn a_lost_frame_leaves_a_partial_block_in_front_of_the_retry() {
    for (link, nth) in LINKS {
        let deck = deck(&format!("{link} retries=off"));
        deck.fault(&format!("drop frame=data op=write {nth}"));
        link_failed(code(deck.write_block(&pattern(1, LENGTH))));
        assert_eq!(deck.position(), 1);
        deck.write_block(&pattern(1, LENGTH)).unwrap();
        assert_eq!(deck.contents(), [block(1, 2048), block(1, LENGTH)]);
    }
}

#[test]
fn the_whole_blocks_of_a_fixed_write_stay_too() {
    for (link, nth) in LINKS {
        let deck = deck(&format!("{link} retries=off"));
        deck.set_block_length(768);
        deck.fault(&format!("drop frame=data op=write {nth}"));
        let data = pattern(1, LENGTH);
        link_failed(code(deck.data_out(&six(WRITE, FIXED, 8), &data)));
        let blocks = data[..2048]
            .chunks(768)
            .map(|data| Object::Block(data.to_vec()));
        assert_eq!(deck.contents(), blocks.collect::<Vec<_>>());
    }
}

#[test]
fn no_block_stays_without_data_or_without_its_checked_crc() {
    let deck = deck("retries=off");
    deck.fault("drop frame=data op=write");
    link_failed(code(deck.write_block(&pattern(1, LENGTH))));
    assert_eq!(deck.contents(), []);
    select(&deck, [CRC32C, 4, LBP_W]).unwrap();
    deck.set_block_length(1536);
    deck.fault("drop frame=data op=write nth=3");
    let data = with_crc(&pattern(1, 1532)).repeat(4);
    link_failed(code(deck.data_out(&six(WRITE, FIXED, 4), &data)));
    assert_eq!(deck.contents(), [block(1, 1532)]);
}

#[test]
fn a_power_cut_leaves_a_partial_block() {
    for (link, nth) in LINKS {
        let deck = deck(link);
        deck.fault(&format!("power_cut frame=data op=write {nth}"));
        let mut data = pattern(1, LENGTH);
        let completion = deck.execute(&six(WRITE, 0, LENGTH), Direction::Out, &mut data, None);
        assert_eq!(completion, Completion::NoConnect);
        deck.power_on();
        assert_eq!(deck.contents(), [block(1, 2048)]);
    }
}

#[test]
fn the_retry_of_a_failed_read_gets_the_next_block() {
    for (link, nth) in LINKS {
        let deck = deck(&format!("{link} retries=off"));
        deck.record(&[block(1, LENGTH), block(2, LENGTH)]);
        deck.locate(0).unwrap();
        deck.fault(&format!("drop frame=data op=read {nth}"));
        let read = || deck.data_in(&six(READ, 0, LENGTH), LENGTH);
        link_failed(code(read()));
        assert_eq!(read(), Ok(pattern(2, LENGTH)));
    }
}

#[test]
fn a_failed_fixed_read_passes_the_blocks_that_it_had_begun() {
    let deck = deck("retries=off");
    deck.record(&vec![block(1, 1500); 8]);
    deck.set_block_length(1500);
    deck.set_max_burst(4);
    deck.locate(1).unwrap();
    // The second burst ends at byte 4096, within the third block.
    deck.fault("drop frame=data op=read nth=3");
    link_failed(code(deck.data_in(&six(READ, FIXED, 6), 9000)));
    assert_eq!(deck.position(), 4);
}

#[test]
fn transport_retries_leave_no_trace_on_the_tape() {
    for (link, nth) in LINKS {
        for retries in ["standard", "emdp"] {
            let deck = deck(&format!("{link} retries={retries}"));
            deck.fault(&format!("drop frame=data op=write {nth}"));
            deck.fault(&format!("drop frame=data op=read {nth}"));
            let objects = [block(1, LENGTH), block(2, LENGTH)];
            deck.record(&objects);
            assert_eq!(deck.contents(), objects);
            assert_eq!(deck.counter("faults_fired"), 2);
        }
    }
}

#[test]
fn the_attribute_changes_without_the_loss_of_the_tape() {
    let mut deck = Deck::new("retries=off");
    deck.record(&[block(1, 10)]);
    for (streaming, objects) in [(1, 2), (0, 1)] {
        deck.device.power_off();
        deck.set(&format!("streaming={streaming}"));
        deck.power_on();
        deck.locate(1).unwrap();
        deck.fault("drop frame=data op=write nth=3");
        link_failed(code(deck.write_block(&pattern(1, LENGTH))));
        assert_eq!(deck.contents().len(), objects);
    }
}

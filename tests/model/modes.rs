// SPDX-License-Identifier: GPL-2.0

//! Saved mode parameters, on every kind of unit and link.

use vsas_model::bytes::get;
use vsas_model::link::Reset;
use vsas_model::scsi::sense::Sense;

use crate::rig::{code, pattern, Rig};
use crate::tape::deck::{six, Deck, FIXED, WRITE};

const CURRENT: u8 = 0;
const CHANGEABLE: u8 = 1;
const DEFAULT: u8 = 2;
const SAVED: u8 = 3;
const PS: u8 = 0x80;
const SPF: u8 = 0x40;
const RESETS: [Reset; 4] = [
    Reset::LogicalUnit,
    Reset::Nexus,
    Reset::Hard,
    Reset::PowerOn,
];

/// Every page and subpage, without the header.
fn pages(rig: &Rig, control: u8) -> Vec<u8> {
    let cdb = [0x5a, 0x08, (control << 6) | 0x3f, 0xff, 0, 0, 0, 2, 0, 0];
    rig.data_in(&cdb, 512).unwrap().split_off(8)
}

fn select(rig: &Rig, pages: &[u8], save: bool) -> Result<(), Sense> {
    let list = [&[0; 8], pages].concat();
    let flags = 0x10 | u8::from(save);
    rig.data_out(&[0x55, flags, 0, 0, 0, 0, 0, 0, list.len() as u8, 0], &list)
}

/// The default pages with every changeable bit inverted, but for valid methods of protection and
/// of reporting exceptions, and for the partitions, which belong to the medium.
fn all_changed(rig: &Rig) -> Vec<u8> {
    let (mut changed, changeable) = (pages(rig, DEFAULT), pages(rig, CHANGEABLE));
    let mut at = 0;
    while at < changed.len() {
        assert_eq!(changed[at] & PS, PS);
        let is_subpage = changed[at] & SPF != 0;
        let body = at + if is_subpage { 4 } else { 2 };
        let end = body + usize::from(changed[body - 1]);
        (body..end).for_each(|at| changed[at] ^= changeable[at]);
        match (changed[at] & 0x3f, is_subpage) {
            (0x0a, true) => changed[body..body + 2].copy_from_slice(&[2, 4]),
            (0x11, false) => (body..end).for_each(|at| changed[at] ^= changeable[at]),
            (0x1c, false) => changed[body..body + 2].copy_from_slice(&[0x89, 0]),
            _ => {}
        }
        at = end;
    }
    changed
}

fn reset(rig: &Rig, reset: Reset) {
    if reset == Reset::PowerOn {
        rig.device.power_off();
        return rig.power_on();
    }
    assert!(rig.device.reset(reset));
    assert!(code(rig.command(&[0; 6])).starts_with("06/29"));
}

#[test]
fn every_reset_restores_the_saved_values_of_every_page() {
    for unit in ["type=disk", "type=array", "type=tape"] {
        for link in ["protocol=ssp", "retries=emdp", "protocol=fcp retries=emdp"] {
            let rig = Rig::new(&format!("size_mb=1 {unit} {link}"));
            let (defaults, changed) = (pages(&rig, DEFAULT), all_changed(&rig));
            assert_eq!(pages(&rig, SAVED), defaults);
            for (saved, other) in [(&defaults, &changed), (&changed, &defaults)] {
                select(&rig, saved, true).unwrap();
                let link_mode = rig.device.link_mode();
                assert_eq!(link_mode.retries_enabled, saved == &defaults);
                for kind in RESETS {
                    select(&rig, other, false).unwrap();
                    assert_eq!(&pages(&rig, CURRENT), other);
                    assert_eq!(&pages(&rig, SAVED), saved);
                    reset(&rig, kind);
                    assert_eq!(&pages(&rig, CURRENT), saved, "{unit} {link} {kind:?}");
                    assert_eq!(rig.device.link_mode(), link_mode);
                }
                assert_eq!(pages(&rig, DEFAULT), defaults);
            }
        }
    }
}

#[test]
fn an_empty_list_saves_the_current_values_and_a_refused_one_saves_nothing() {
    let rig = Rig::new("");
    let (defaults, changed) = (pages(&rig, DEFAULT), all_changed(&rig));
    select(&rig, &changed, false).unwrap();
    assert_eq!(code(select(&rig, &[0x3e, 0], true)), "05/26/00");
    assert_eq!(pages(&rig, SAVED), defaults);
    rig.command(&[0x15, 0x11, 0, 0, 0, 0]).unwrap();
    assert_eq!(pages(&rig, SAVED), changed);
}

#[test]
fn a_reset_lifts_write_protection_and_forgets_the_block_size_of_the_next_format() {
    let rig = Rig::new("size_mb=1");
    let next_block_size = || get(&rig.data_in(&[0x1a, 0, 1, 0, 12, 0], 12).unwrap(), 9..12);
    rig.edit_mode_page(0x0a, |page| page[4] |= 0x08).unwrap();
    let list = [0, 0, 0, 8, 0, 0, 0, 0, 0, 0, 0x10, 0];
    rig.data_out(&[0x15, 0x10, 0, 0, 12, 0], &list).unwrap();
    assert_eq!(code(rig.write(0, &[1; 512])), "07/27/02");
    assert_eq!(next_block_size(), 4096);
    reset(&rig, Reset::LogicalUnit);
    assert_eq!(code(rig.write(0, &[1; 512])), "GOOD");
    assert_eq!(next_block_size(), 512);
}

#[test]
fn a_reset_restores_the_block_length_and_buffered_mode_of_a_tape() {
    let deck = Deck::new("");
    let set = |flags, buffered, length| {
        let list = [0, 0, buffered, 8, 0, 0, 0, 0, 0, 0, 0, length];
        deck.data_out(&six(0x15, flags, 12), &list).unwrap();
    };
    let modes = || {
        let header = deck.data_in(&six(0x1a, 0, 12), 12).unwrap();
        (header[2], header[11])
    };
    for kind in RESETS {
        set(0x10, 0, 100);
        reset(&deck, kind);
        assert_eq!(modes(), (0x10, 0));
        let fixed = deck.data_out(&six(WRITE, FIXED, 1), &pattern(1, 100));
        assert_eq!(code(fixed), "05/24/00");
    }
    set(0x11, 0, 200);
    for kind in RESETS {
        set(0x10, 0x10, 100);
        reset(&deck, kind);
        assert_eq!(modes(), (0, 200));
    }
}

#[test]
fn an_attribute_replaces_the_saved_bit_that_it_stands_for() {
    let mut rig = Rig::new("size_mb=1");
    rig.decline_retries();
    rig.edit_mode_page(0x08, |page| page[2] |= 0x04).unwrap();
    rig.command(&[0x15, 0x11, 0, 0, 0, 0]).unwrap();
    rig.device.power_off();
    rig.set("ato=1 retries=standard size_mb=2");
    rig.power_on();
    let byte = |page, at: usize| rig.data_in(&[0x1a, 8, page, 0, 99, 0], 99).unwrap()[4 + at];
    assert_eq!(
        (byte(0x0a, 5), byte(0x18, 2), byte(0x08, 2)),
        (0x80, 0x16, 0x04)
    );
}

#[test]
fn either_page_switches_compression_even_beside_the_other() {
    let deck = Deck::new("");
    let page = |code| {
        deck.data_in(&[0x1a, 8, code, 0, 99, 0], 99)
            .unwrap()
            .split_off(4)
    };
    let switches = || (page(0x0f)[2], page(0x10)[14]);
    assert_eq!(switches(), (0x40, 0));
    let mut both = [page(0x0f), page(0x10)].concat();
    both[2] |= 0x80;
    select(&deck, &both, false).unwrap();
    assert_eq!(switches(), (0xc0, 1));
    deck.edit_mode_page(0x10, |page| page[14] = 0).unwrap();
    assert_eq!(switches(), (0x40, 0));
}

// SPDX-License-Identifier: GPL-2.0

//! The enclosure services.

use vsas_model::device::EnclosureProblem;
use vsas_model::topology::identity::Address;

use super::{inside, is_reached, shelf, unpowered_in};
use crate::rig::{code, Rig};

const SELECT: u8 = 0x80;
/// In the status page of a shelf of four slots, with the overall elements.
const FIRST_SLOT: usize = 1;
const FIRST_SUPPLY: usize = 6;
const FIRST_FAN: usize = 9;
const FIRST_SENSOR: usize = 14;
const SHELF: usize = 17;

fn page(enclosure: &Rig, code: u8) -> Vec<u8> {
    let page = enclosure
        .data_in(&[0x1c, 1, code, 0xff, 0xff, 0], 0xffff)
        .unwrap();
    assert_eq!(
        page.len(),
        4 + usize::from(u16::from_be_bytes([page[2], page[3]]))
    );
    page
}

fn element(enclosure: &Rig, index: usize) -> [u8; 4] {
    page(enclosure, 2)[8 + 4 * index..][..4].try_into().unwrap()
}

fn send(enclosure: &Rig, page: &[u8]) -> String {
    code(enclosure.data_out(&[0x1d, 0x10, 0, 0, page.len() as u8, 0], page))
}

fn control_page(elements: &[(usize, [u8; 4])]) -> Vec<u8> {
    let mut page = vec![0; 8 + 4 * (SHELF + 1)];
    (page[0], page[3]) = (2, page.len() as u8 - 4);
    for (index, bytes) in elements {
        page[8 + 4 * index..][..4].copy_from_slice(bytes);
    }
    page
}

fn request(enclosure: &Rig, elements: &[(usize, [u8; 4])]) {
    assert_eq!(send(enclosure, &control_page(elements)), "GOOD");
}

#[test]
fn only_selected_elements_change_and_an_overall_one_stands_for_the_rest() {
    let enclosure = shelf();
    let _drive = inside(&enclosure, 2, "slot=1");
    let slots = || [0, 1, 2].map(|slot| element(&enclosure, FIRST_SLOT + slot));
    request(
        &enclosure,
        &[
            (FIRST_SLOT, [0, 0, 2, 0]),
            (FIRST_SLOT + 1, [SELECT, 0x20, 0x82, 0x20]),
        ],
    );
    assert_eq!(slots(), [[5, 0, 0, 0], [1, 0x20, 2, 0x20], [5, 0, 0, 0]]);
    request(
        &enclosure,
        &[(0, [SELECT, 0, 2, 0]), (FIRST_SLOT + 2, [SELECT, 0, 0, 0])],
    );
    assert_eq!(slots(), [[5, 0, 2, 0], [1, 0, 2, 0], [5, 0, 0, 0]]);
    let mut lights = String::new();
    enclosure.device.show_lights(&mut lights).unwrap();
    assert_eq!(lights.lines().nth(1), Some("slot=1 ident=1 fault=0 off=0"));
}

#[test]
fn a_malformed_page_is_refused_whole() {
    let enclosure = shelf();
    let good = control_page(&[(FIRST_SLOT, [SELECT, 0, 2, 0])]);
    let edited = |at: usize, value, len| {
        let mut page = good.clone();
        page[at] = value;
        page.resize(len, 0);
        page
    };
    for (page, sense) in [
        (good[..20].to_vec(), "05/1A/00"),
        (edited(3, good[3] + 4, good.len() + 4), "05/26/00"),
        (edited(3, good[3] - 1, good.len()), "05/26/00"),
        (edited(7, 1, good.len()), "05/26/00"),
        (edited(0, 7, good.len()), "05/35/01"),
    ] {
        assert_eq!(send(&enclosure, &page), sense);
    }
    assert_eq!(element(&enclosure, FIRST_SLOT), [5, 0, 0, 0]);
    assert_eq!(
        code(enclosure.data_in(&[0x1c, 1, 5, 1, 0, 0], 256)),
        "05/24/00"
    );
}

#[test]
fn a_part_that_fails_turns_the_shelf_critical() {
    let mut enclosure = shelf();
    let parts =
        |rig: &Rig| [FIRST_SUPPLY, FIRST_FAN + 2, FIRST_SENSOR, SHELF].map(|it| element(rig, it));
    assert_eq!(page(&enclosure, 2)[1], 0);
    assert_eq!(
        parts(&enclosure),
        [
            [1, 0, 0, 0xa0],
            [1, 2, 0x1c, 0xa4],
            [1, 0, 50, 0],
            [1, 0, 0, 0]
        ]
    );
    enclosure.set("failed_parts=supply0,fan2,sensor0");
    assert_eq!(page(&enclosure, 2)[1], 2);
    assert_eq!(
        parts(&enclosure),
        [
            [2, 0, 0, 0xf1],
            [2, 0, 0, 0xf0],
            [2, 0x40, 0, 0],
            [1, 0, 2, 0]
        ]
    );
    assert_eq!(element(&enclosure, FIRST_FAN + 1)[0], 1);
}

#[test]
fn a_slot_that_is_switched_off_keeps_its_drive_away_until_that_gets_power_again() {
    let enclosure = shelf();
    let drive = inside(&enclosure, 2, "slot=0");
    request(&enclosure, &[(FIRST_SLOT, [SELECT, 0, 0, 0x10])]);
    assert!(enclosure.device.take_effect_on_others());
    assert_eq!(element(&enclosure, FIRST_SLOT), [7, 0, 0, 0x10]);
    assert!(!is_reached(&drive) && !drive.device.has_slot_power());
    let refusal = drive.device.power_on(&drive.host, Address(1));
    assert_eq!(refusal, Err(EnclosureProblem::SlotIsOff.into()));
    request(&enclosure, &[(FIRST_SLOT, [SELECT, 0, 0, 0])]);
    drive.power_on();
    assert!(is_reached(&drive));
    for byte in [0x10, 0] {
        request(&enclosure, &[(FIRST_SLOT, [SELECT, 0, 0, byte])]);
    }
    assert!(!is_reached(&drive) && drive.device.hop().unwrap().has_lost_power());
}

#[test]
fn each_host_sees_its_own_port_of_a_drive_first_in_the_last_of_100_slots() {
    let first = Rig::new("type=enclosure slots=100");
    let second = first.second_path("");
    let drive = inside(&first, 10, "slot=99");
    let other_port = unpowered_in(&second, 11, "slot=99");
    let refusal = other_port.device.power_on(&other_port.host, Address(2));
    assert_eq!(refusal, Err(EnclosureProblem::SlotIsTaken.into()));
    other_port
        .device
        .reach_unit_of(Some(&drive.device))
        .unwrap();
    other_port.power_on();
    let addresses = |enclosure| {
        let page = page(enclosure, 10);
        let slot = page[8..].chunks(64).nth(99).unwrap();
        assert_eq!(slot[..8], [0x16, 62, 0, 99, 2, 0, 0, 99]);
        [20, 48].map(|at| Address(u64::from_be_bytes(slot[at..at + 8].try_into().unwrap())))
    };
    let [one, other] = [10, 11].map(Address::of_target_port);
    assert_eq!(
        [addresses(&first), addresses(&second)],
        [[one, other], [other, one]]
    );
    assert_eq!(page(&first, 1), page(&second, 1));
}

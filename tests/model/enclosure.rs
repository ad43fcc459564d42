// SPDX-License-Identifier: GPL-2.0

//! Drives behind expanders: their connections, their cables, and SMP.

use vsas_model::device::{Completion, EnclosureProblem, PowerOnError};
use vsas_model::link::primitive::Primitive;
use vsas_model::link::{Direction, Side};
use vsas_model::topology::expander::smp::LONGEST_FRAME;
use vsas_model::topology::identity::Address;
use vsas_model::trace::{Event, Mark, Record, Route};

use crate::rig::{code, pattern, Rig};

mod ses;

const DISCOVER: u8 = 0x10;
const REPORT_PHY_ERROR_LOG: u8 = 0x11;
const LINK_RESET: u8 = 1;
const DISABLE: u8 = 3;
/// With four slots and two queues: the expansion port is 4, and these lead to the host.
const UPSTREAM_PHY: u8 = 5;
const PHYS: u8 = 8;

fn shelf() -> Rig {
    Rig::new("type=enclosure slots=4")
}

fn unpowered_in(enclosure: &Rig, serial: u32, attributes: &str) -> Rig {
    let mut rig = Rig::with_serial(serial);
    rig.device.sit_in(Some(&enclosure.device)).unwrap();
    rig.set(attributes);
    rig
}

fn inside(enclosure: &Rig, serial: u32, attributes: &str) -> Rig {
    let rig = unpowered_in(enclosure, serial, attributes);
    rig.power_on();
    rig
}

fn smp(enclosure: &Rig, request: &[u8]) -> Vec<u8> {
    let mut response = [0xee; LONGEST_FRAME];
    let expander = enclosure.device.expander().unwrap();
    let len = expander.smp(request, &mut response).unwrap();
    response[..len].to_vec()
}

/// A request of `dwords`, with `fields` from byte 8 on, and room for its CRC.
fn request(function: u8, dwords: u8, fields: &[u8]) -> Vec<u8> {
    let mut frame = [&[0x40, function, 0xff, dwords, 0, 0, 0, 0], fields].concat();
    frame.resize(8 + 4 * usize::from(dwords), 0);
    frame
}

fn about_phy(enclosure: &Rig, function: u8, phy: u8) -> Vec<u8> {
    smp(enclosure, &request(function, 2, &[0, phy]))
}

fn control(enclosure: &Rig, phy: u8, operation: u8) -> u8 {
    smp(enclosure, &request(0x91, 9, &[0, phy, operation]))[2]
}

fn phys_with_errors(enclosure: &Rig) -> Vec<u8> {
    let phys = smp(enclosure, &request(0, 0, &[]))[9];
    let has_errors = |&phy: &u8| about_phy(enclosure, REPORT_PHY_ERROR_LOG, phy)[12..20] != [0; 8];
    (0..phys).filter(has_errors).collect()
}

fn struck(records: &[Record]) -> Vec<Route> {
    let struck = records.iter().filter(|record| record.mark != Mark::Intact);
    struck.map(|record| record.route).collect()
}

fn is_reached(rig: &Rig) -> bool {
    rig.execute(&[0; 6], Direction::None, &mut [], None) != Completion::NoConnect
}

#[test]
fn each_kind_of_drive_works_behind_four_expanders_and_no_more() {
    let mut shelves = vec![shelf()];
    for (serial, place) in [(2, ""), (3, "slot=1"), (4, "")] {
        let attributes = format!("type=enclosure {place}");
        shelves.push(inside(&shelves[shelves.len() - 1], serial, &attributes));
    }
    for (serial, kind) in [(10, "type=disk slot=0"), (11, "type=array slot=1")] {
        let drive = inside(&shelves[3], serial, kind);
        let records = drive.traced(|| drive.write(0, &pattern(1, 4096)).unwrap());
        assert_eq!(drive.read(0, 8).unwrap(), pattern(1, 4096));
        assert_eq!(records[0].route.expanders, 4);
        assert_eq!(records[0].to_string().parse(), Ok(records[0]));
    }
    let fifth = unpowered_in(&shelves[3], 5, "type=enclosure");
    let refusal = fifth.device.power_on(&fifth.host, Address(1));
    assert_eq!(refusal, Err(EnclosureProblem::TooDeep.into()));
}

#[test]
fn a_wrong_place_is_refused_and_takes_no_slot() {
    use EnclosureProblem::*;
    let (enclosure, disk) = (shelf(), Rig::new(""));
    let _first = inside(&enclosure, 2, "slot=1");
    for (rig, problem) in [
        (unpowered_in(&enclosure, 3, "slot=1"), SlotIsTaken),
        (unpowered_in(&enclosure, 3, "slot=4"), NoSuchSlot(4)),
        (unpowered_in(&disk, 3, "slot=0"), IsOff),
        (Rig::unpowered("slot=0"), SlotWithoutEnclosure),
        (Rig::unpowered("type=enclosure protocol=fcp"), NeedsSas),
        (Rig::unpowered("type=enclosure frontend=block"), NeedsSas),
    ] {
        assert_eq!(
            rig.device.power_on(&rig.host, Address(1)),
            Err(problem.into())
        );
    }
    let broken = unpowered_in(&enclosure, 3, "slot=2 backing=/none/such");
    let refusal = broken.device.power_on(&broken.host, Address(1));
    assert!(matches!(refusal, Err(PowerOnError::Refused(_))));
    assert!(is_reached(&inside(&enclosure, 4, "slot=2")));
}

#[test]
fn a_rule_strikes_its_own_cable_and_that_cables_phys_count_it() {
    let enclosure = shelf();
    let drives = [0, 3].map(|slot| inside(&enclosure, 2 + slot, &format!("slot={slot}")));
    let on = |cable| Route {
        expanders: 1,
        cable: Some(cable),
    };
    drives[1].fault("corrupt frame=data op=read");
    drives[0].read(0, 1).unwrap();
    assert_eq!(phys_with_errors(&enclosure), []);
    assert_eq!(
        struck(&drives[1].traced(|| drop(drives[1].read(0, 1).unwrap()))),
        [on(1)]
    );
    assert_eq!(phys_with_errors(&enclosure), [3]);

    enclosure.fault("drop frame=command op=write every=2");
    for drive in &drives {
        assert_eq!(
            struck(&drive.traced(|| drive.write(0, &[1; 512]).unwrap())),
            [on(0)]
        );
        assert!(drive.counter("retransmits") > 0);
    }
    assert_eq!(phys_with_errors(&enclosure), [3, UPSTREAM_PHY]);
    assert_eq!(control(&enclosure, 3, 5), 0);
    assert_eq!(phys_with_errors(&enclosure), [UPSTREAM_PHY]);

    enclosure.fault("clear\ndrop_ack frame=command");
    assert_eq!(
        struck(&drives[0].traced(|| drop(drives[0].read(0, 1)))),
        [on(0)]
    );
    let expander = enclosure.device.expander().unwrap();
    let host_errors = expander.host_errors(0).unwrap();
    assert_eq!(
        host_errors.get(vsas_model::stats::PhyError::InvalidDword),
        1
    );
}

#[test]
fn noise_on_a_shared_cable_reaches_drives_that_have_no_rule_and_data_survives() {
    let outer = shelf();
    let inner = inside(&outer, 2, "type=enclosure slots=4");
    let (near, far) = (inside(&outer, 3, "slot=0"), inside(&inner, 4, "slot=0"));
    inner.fault("ber rate=1e-6 seed=1");
    for drive in [&near, &far] {
        drive.write(0, &pattern(1, 1 << 20)).unwrap();
        assert!(drive.read(0, 2048).unwrap() == pattern(1, 1 << 20));
    }
    assert_eq!(
        [&near, &far].map(|it| it.counter("faults_fired") > 5),
        [false, true]
    );
    assert_eq!(
        [phys_with_errors(&outer), phys_with_errors(&inner)],
        [[4], [UPSTREAM_PHY]]
    );
}

#[test]
fn an_open_is_rejected_where_the_route_ends() {
    let outer = shelf();
    let inner = inside(&outer, 2, "type=enclosure slots=4");
    let drive = inside(&inner, 3, "slot=2");
    for (enclosure, phy, cable) in [(&inner, 2, 1), (&outer, 4, 0)] {
        assert_eq!(control(enclosure, phy, DISABLE), 0);
        let records = drive.traced(|| assert!(!is_reached(&drive)));
        let seen: Vec<_> = records
            .iter()
            .map(|it| (it.from, it.event, it.route.cable))
            .collect();
        let expected = [
            (Side::Initiator, Primitive::Open),
            (Side::Target, Primitive::OpenReject),
        ];
        assert_eq!(
            seen,
            expected.map(|(from, it)| (from, Event::Primitive(it), Some(cable)))
        );
        assert_eq!(about_phy(enclosure, DISCOVER, phy)[12..14], [0, 1]);
        assert_eq!(control(enclosure, phy, LINK_RESET), 0);
        assert_eq!(code(drive.read(0, 1)), "GOOD");
        drive.device.trace.store(b"clear").unwrap();
    }
}

#[test]
fn discover_and_its_list_agree_on_what_is_attached() {
    let enclosure = shelf();
    let mut drive = inside(&enclosure, 2, "slot=2");
    let _inner = inside(&enclosure, 3, "type=enclosure");
    let general = smp(&enclosure, &request(0, 0, &[]));
    assert_eq!((general.len(), general[3], general[9]), (72, 17, PHYS));
    let all: Vec<_> = (0..PHYS)
        .map(|phy| about_phy(&enclosure, DISCOVER, phy))
        .collect();
    let types: Vec<_> = all.iter().map(|it| (it[12] >> 4, it[14], it[15])).collect();
    let (none, target, host) = ((0, 0, 0), (1, 0, 8), (1, 10, 0));
    assert_eq!(
        types,
        [none, none, target, none, (2, 0, 2), host, host, target]
    );
    assert_eq!(all[2][24..32], Address::of_target_port(2).0.to_be_bytes());
    assert_eq!([all[2][108], all[4][108], all[7][43]], [2, 0xff, 0x80]);

    let list = |first, most, filter, form| {
        smp(&enclosure, &request(0x20, 6, &[first, most, filter, form]))
    };
    assert_eq!(list(0, 255, 0, 0)[48..], all.concat());
    let phys = |list: Vec<u8>| list[48..].chunks(24).map(|it| it[0]).collect::<Vec<_>>();
    assert_eq!(phys(list(0, 255, 1, 1)), [4]);
    assert_eq!(phys(list(3, 2, 2, 1)), [4, 5]);
    assert_eq!(phys(list(0, 255, 3, 1)), [2, 5, 6, 7]);

    drive.set("link=down");
    let after = about_phy(&enclosure, DISCOVER, 2);
    assert_eq!((after[12], after[42]), (0, all[2][42] + 1));
    assert_ne!(after[4..6], general[4..6]);
    assert_eq!(
        about_phy(&enclosure, REPORT_PHY_ERROR_LOG, 2)[20..24],
        [0, 0, 0, 1]
    );
}

#[test]
fn a_malformed_frame_gets_the_standards_result_and_changes_nothing() {
    let enclosure = shelf();
    let drive = inside(&enclosure, 2, "slot=0");
    let edited = |at: usize, value| {
        let mut frame = request(0x91, 9, &[0, 0, DISABLE]);
        frame[at] = value;
        frame
    };
    for (frame, result) in [
        (request(0x7f, 0, &[]), 0x01),
        (edited(33, 0x90), 0x02),
        (edited(9, UPSTREAM_PHY), 0x02),
        (vec![0x40, 0, 0xff], 0x03),
        (request(DISCOVER, 1, &[]), 0x03),
        (edited(3, 10), 0x03),
        (request(0x20, 0, &[]), 0x03),
        (edited(4, 0x77), 0x04),
        (edited(9, PHYS), 0x10),
        (request(REPORT_PHY_ERROR_LOG, 2, &[0, 255]), 0x10),
        (edited(10, 7), 0x12),
        (edited(10, 4), 0x13),
        (request(0x20, 6, &[0, 1, 0, 2]), 0x18),
        (request(0x20, 6, &[0, 1, 4, 0]), 0x19),
    ] {
        assert_eq!(
            smp(&enclosure, &frame),
            [0x41, frame[1], result, 0],
            "{frame:02x?}"
        );
    }
    assert!(is_reached(&drive));
    let expander = enclosure.device.expander().unwrap();
    assert_eq!(expander.smp(&[0x41; 8], &mut [0; LONGEST_FRAME]), None);
    // A request of SAS-1.1 has no lengths, and gets that version's response.
    let old = smp(
        &enclosure,
        &[0x40, DISCOVER, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
    );
    assert_eq!((old.len(), old[2], old[3]), (52, 0, 0));
}

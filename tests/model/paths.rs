// SPDX-License-Identifier: GPL-2.0

//! Several paths to one unit, and several units behind one port.

use vsas_model::device::{Completion, Pending, PowerOnError, ReferenceError, Submitted};
use vsas_model::host::hba::Request;
use vsas_model::link::{Direction, Reset};
use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::scsi::Status;
use vsas_model::settings::{DeviceAttribute, SettingError};
use vsas_model::topology::identity::Address;
use vsas_model::trace::Event;

use crate::rig::{cdb, code, pattern, Rig};

mod alua;
mod rules;

const TEST_UNIT_READY: &[u8] = &[0; 6];
const REPORT_LUNS: &[u8] = &[0xa0, 0, 0, 0, 0, 0, 0, 0, 0x10, 0, 0, 0];
const PROTOCOLS: [&str; 2] = ["protocol=ssp", "protocol=fcp"];

/// Takes all the unit attentions.
fn attentions(rig: &Rig) -> Vec<String> {
    let next = || rig.command(TEST_UNIT_READY).err().map(|it| it.to_string());
    let all = std::iter::from_fn(next);
    all.take_while(|sense| sense.starts_with("06/")).collect()
}

fn with_write<R>(data: &[u8], run: impl FnOnce(&mut Request<'_, [u8]>) -> R) -> R {
    let write = cdb(BlockCommand::new(Verb::Write, 0, 1));
    run(&mut Request::plain(
        &write,
        Direction::Out,
        &mut data.to_vec(),
    ))
}

fn start_write(rig: &Rig, data: &[u8]) -> Pending {
    match with_write(data, |request| rig.device.submit(0, request, &|| 0, None)) {
        Submitted::Waiting(pending) => pending,
        other => panic!("the write does not wait: {other:?}"),
    }
}

fn resume_write(rig: &Rig, pending: Pending, data: &[u8]) -> Completion {
    with_write(data, |request| rig.device.resume(pending, request, None))
}

fn vpd(rig: &Rig, page: u8) -> Vec<u8> {
    rig.data_in(&[0x12, 1, page, 1, 0, 0], 256).unwrap()
}

#[test]
fn paths_share_the_medium_and_names_but_not_addresses_or_counters() {
    for kind in ["type=disk", "type=array"] {
        let first = Rig::new(&format!("{kind} size_mb=4 serial=ONE"));
        let second = first.second_path("protocol=fcp retries=off");
        first.write(3, &pattern(1, 1024)).unwrap();
        assert_eq!(second.read(3, 2).unwrap(), pattern(1, 1024));
        assert_eq!(
            [first.counter("commands"), second.counter("commands")],
            [1, 1]
        );
        assert_ne!(first.device.settings().link, second.device.settings().link);
        assert_eq!(second.device.settings().size_mb, 4);
        assert_eq!(vpd(&first, 0x80), vpd(&second, 0x80));
        // The unit's name, the port's, its number and the device's name.
        let designators = |rig| {
            let page = vpd(rig, 0x83);
            [8..16, 20..28, 32..36, 40..48].map(|at| page[at].to_vec())
        };
        let (one, other) = (designators(&first), designators(&second));
        assert_eq!(one[0], other[0]);
        assert_ne!(one[1], other[1]);
        assert_eq!([&one[2], &other[2]], [&[0, 0, 0, 1], &[0, 0, 0, 2]]);
        assert_eq!(vpd(&first, 0x88).len(), 4 + 2 * 24);
    }
}

#[test]
fn a_tape_has_one_position_for_all_its_paths() {
    let first = Rig::new("type=tape");
    let second = first.second_path("protocol=fcp");
    first.data_out(&[0x0a, 0, 0, 0, 4, 0], b"one!").unwrap();
    second.data_out(&[0x0a, 0, 0, 0, 4, 0], b"two!").unwrap();
    second.command(&[0x01, 0, 0, 0, 0, 0]).unwrap();
    for (rig, expected) in [(&second, b"one!"), (&first, b"two!")] {
        assert_eq!(rig.data_in(&[0x08, 0, 0, 0, 4, 0], 4).unwrap(), expected);
    }
}

#[test]
fn a_plug_resets_nothing_and_the_last_one_out_turns_the_unit_off() {
    let first = Rig::new("");
    let swp = |rig: &Rig| rig.edit_mode_page(0x0a, |page| page[4] |= 0x08).unwrap();
    swp(&first);
    let second = first.second_path("");
    assert_eq!(attentions(&first), [""; 0]);
    first.device.power_off();
    assert_eq!(code(second.write(0, &[0; 512])), "07/27/02");
    assert_eq!(
        first.device.set(DeviceAttribute::PiType, b"0"),
        Err(SettingError::UnitPowered {
            attribute: "pi_type"
        })
    );
    first.device.power_on(&first.host, Address(1)).unwrap();
    assert_eq!(attentions(&first), ["06/29/01"]);
    assert_eq!(attentions(&second), [""; 0]);

    first.device.power_off();
    second.device.power_off();
    second.power_on();
    assert_eq!(code(second.write(0, &[0; 512])), "GOOD");
}

#[test]
fn a_cut_costs_every_path_its_power_and_counts_on_each() {
    let first = Rig::new("write_cache_mb=1");
    let second = first.second_path("");
    first.write(0, &pattern(1, 1024)).unwrap();
    second.device.cut_power();
    let answer = first.execute(TEST_UNIT_READY, Direction::None, &mut [], None);
    assert_eq!(answer, Completion::NoConnect);
    let refusal = second.device.power_on(&second.host, Address(2));
    assert_eq!(refusal, Err(PowerOnError::BeingCut));
    first.device.power_off();
    assert_eq!(
        [&first, &second].map(|it| it.counter("lost_blocks")),
        [2, 2]
    );
    second.power_on();
    assert_eq!(second.read(0, 2).unwrap(), [0; 1024]);
}

#[test]
fn a_reset_or_a_mode_change_is_reported_on_the_other_paths() {
    for protocol in PROTOCOLS {
        let first = Rig::new(protocol);
        let second = first.second_path(protocol);
        for (reset, own, other) in [
            (Reset::LogicalUnit, "06/29/03", "06/29/03"),
            (Reset::Nexus, "06/29/07", "06/29/02"),
            (Reset::Hard, "06/29/02", "06/29/02"),
        ] {
            assert!(second.device.reset(reset));
            assert_eq!(attentions(&second), [own]);
            assert_eq!(attentions(&first), [other]);
        }
        first.edit_mode_page(0x0a, |_| {}).unwrap();
        first.set_max_burst(8);
        assert_eq!(attentions(&second), [""; 0]);
        first.edit_mode_page(0x08, |page| page[2] ^= 1).unwrap();
        assert_eq!(attentions(&second), ["06/2A/01"]);
        assert_eq!(attentions(&first), [""; 0]);
    }
}

#[test]
fn a_reset_aborts_the_other_paths_commands_with_a_status_as_tas_says() {
    for (protocol, tas) in PROTOCOLS.into_iter().zip([true, false]) {
        let first = Rig::new(protocol);
        let second = first.second_path(protocol);
        let control = first.data_in(&[0x1a, 0x08, 0x0a, 0, 255, 0], 255).unwrap();
        assert_eq!(control[4 + 5] & 0x40, 0x40);
        if !tas {
            let mut list = [vec![0; 4], control[4..].to_vec()].concat();
            list[4 + 5] &= !0x40;
            let save = [0x15, 0x11, 0, 0, list.len() as u8, 0];
            first.data_out(&save, &list).unwrap();
        }
        first.fault("delay ms=1000 op=write");
        let pending = start_write(&first, &[7; 512]);
        assert!(second.device.reset(Reset::LogicalUnit));
        assert_eq!(second.device.take_effect_on_others(), tas);
        assert_eq!(first.device.next_due(0), tas.then_some((pending, 0)));
        match resume_write(&first, pending, &[7; 512]) {
            Completion::Done { response, .. } => assert!(tas && response.status == Status(0x40)),
            other => assert_eq!((tas, other), (false, Completion::Pending(pending))),
        }
        assert_eq!(attentions(&first), ["06/29/03"]);
        assert_eq!(first.read(0, 1).unwrap(), [0; 512]);
    }
}

#[test]
fn an_abort_touches_only_its_own_path_although_the_tags_are_equal() {
    let mut first = Rig::new("");
    let second = first.second_path("");
    first.set("latency_us=10");
    let pending = [
        start_write(&first, &[1; 512]),
        start_write(&second, &[2; 512]),
    ];
    assert_eq!(pending[0], pending[1]);
    assert!(first.device.abort(pending[0]));
    assert_eq!(first.device.next_due(0), None);
    resume_write(&second, pending[1], &[2; 512]);
    assert_eq!(first.read(0, 1).unwrap(), [2; 512]);
}

#[test]
fn a_pulled_cable_drops_its_commands_and_lets_no_reset_through() {
    for protocol in PROTOCOLS {
        let mut first = Rig::new(protocol);
        let second = first.second_path(protocol);
        first.fault("delay ms=1 op=write abort=lost");
        let pending = start_write(&first, &[1; 512]);
        first.set("link=down");
        assert_eq!(first.device.next_due(0), None);
        let late = resume_write(&first, pending, &[1; 512]);
        assert_eq!(late, Completion::Pending(pending));
        let new = first.execute(TEST_UNIT_READY, Direction::None, &mut [], None);
        assert_eq!(new, Completion::NoConnect);
        first.device.enable_phy(0, true);
        assert!(!first.device.reset(Reset::LogicalUnit) && !first.device.reset(Reset::Hard));
        assert_eq!(attentions(&second), [""; 0]);
        first.set("link=up");
        assert_eq!(attentions(&first), ["06/29/07"]);
        assert_eq!(first.read(0, 1).unwrap(), [0; 512]);
    }
}

#[test]
fn a_write_outlives_its_abort_only_with_abort_lost_and_never_a_reset() {
    for protocol in PROTOCOLS {
        for (key, resets, expected) in [
            ("", false, 2),
            ("abort=lost", false, 1),
            ("abort=lost", true, 2),
        ] {
            let first = Rig::new(protocol);
            let second = first.second_path(protocol);
            first.fault(&format!("delay ms=1000 op=write {key}"));
            let pending = start_write(&first, &[1; 512]);
            assert!(first.device.abort(pending));
            assert!(first.counter("aborts") > 0);
            second.write(0, &[2; 512]).unwrap();
            // Its tag stays taken meanwhile.
            assert_eq!(first.read(0, 1).unwrap(), [2; 512]);
            if resets {
                assert!(second.device.reset(Reset::LogicalUnit));
                attentions(&second);
            }
            first.device.discard(pending);
            assert_eq!(first.device.next_due(0), None);
            assert_eq!(
                second.read(0, 1).unwrap(),
                [expected; 512],
                "{protocol} {key}"
            );
        }
    }
}

#[test]
fn a_write_whose_abort_was_lost_gives_its_tag_back_however_it_ends() {
    let first = Rig::new("");
    let second = first.second_path("");
    let mut list = first.data_in(&[0x1a, 0x08, 0x0a, 0, 255, 0], 255).unwrap();
    list[..4].fill(0);
    list[4 + 5] &= !0x40;
    let save_without_tas = [0x15, 0x11, 0, 0, list.len() as u8, 0];
    first.data_out(&save_without_tas, &list).unwrap();
    first.fault("delay ms=1000 op=write abort=lost count=0");
    for _ in 0..300 {
        assert!(first.device.abort(start_write(&first, &[1; 512])));
        assert!(second.device.reset(Reset::LogicalUnit));
    }
}

#[test]
fn a_unit_has_at_most_eight_paths_and_a_device_keeps_its_own_medium() {
    let first = Rig::new("");
    let other = Rig::new("size_mb=1");
    other.write(0, &[9; 512]).unwrap();
    let reach = |rig: &Rig| rig.device.reach_unit_of(Some(&first.device));
    assert_eq!(reach(&other), Err(ReferenceError::Powered));
    other.device.power_off();
    let paths: Vec<Rig> = (2..9).map(Rig::with_serial).collect();
    paths.iter().for_each(|path| reach(path).unwrap());
    assert_eq!(reach(&other), Err(ReferenceError::TooManyPaths));
    paths[3].device.reach_unit_of(None).unwrap();
    reach(&other).unwrap();
    assert_eq!(other.device.set(DeviceAttribute::SizeMb, b"256"), Ok(()));
    other.power_on();
    assert_eq!(other.read(0, 1).unwrap(), [0; 512]);
    other.device.power_off();
    other.device.reach_unit_of(None).unwrap();
    other.power_on();
    assert_eq!(other.read(0, 1).unwrap(), [9; 512]);
}

#[test]
fn a_unit_behind_a_port_has_its_lun_in_frames_and_in_report_luns() {
    for protocol in PROTOCOLS {
        let port = Rig::new(protocol);
        let (array, tape) = (
            port.second_unit(255, "type=array"),
            port.second_unit(3, "type=tape"),
        );
        let list = tape.data_in(REPORT_LUNS, 4096).unwrap();
        let luns: Vec<_> = list[8..].chunks(8).map(|lun| [lun[0], lun[1]]).collect();
        assert_eq!((list[3], luns), (24, vec![[0, 0], [0, 3], [0, 255]]));
        assert_eq!(vpd(&port, 0x88), vpd(&array, 0x88));
        assert_ne!(vpd(&port, 0x80), vpd(&array, 0x80));
        let records = tape.traced(|| assert!(tape.device.reset(Reset::LogicalUnit)));
        let first_payload = records.iter().find_map(|record| match record.event {
            Event::Frame(frame) => Some(frame.bytes()[24..32].to_vec()),
            _ => None,
        });
        assert_eq!(first_payload.unwrap(), [0, 3, 0, 0, 0, 0, 0, 0]);
        assert_eq!(attentions(&array), [""; 0]);

        tape.device.power_off();
        port.device.note_lun_change();
        array.device.note_lun_change();
        assert_eq!(attentions(&array), ["06/3F/0E"]);
        assert_eq!(attentions(&port), [""; 0]);
        port.device.power_off();
        let refusal = tape.device.power_on(&tape.host, Address(1));
        assert_eq!(refusal, Err(PowerOnError::PortIsOff));
    }
}

// SPDX-License-Identifier: GPL-2.0

//! `delay` and `fail` as the task manager asks for them, and the selectors of commands.

use vsas_model::fault::{Access, CommandFaults, Injector};
use vsas_model::host::hba::{Envelope, Protection, Request};
use vsas_model::link::Direction;
use vsas_model::scsi::pi::{GuardKind, PiType};
use vsas_model::scsi::{Response, Status};

use super::listing;
use crate::rig::{code, pattern, status, Rig};

const READ_10: &[u8] = &[0x28, 0, 0, 0, 0, 100, 0, 0, 1, 0];
const WRITE_10: &[u8] = &[0x2a, 0, 0, 0, 0, 100, 0, 0, 1, 0];
const FLUSH_10: &[u8] = &[0x35, 0, 0, 0, 0, 100, 0, 0, 1, 0];
const FLUSH_16: &[u8] = &[0x91, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
const UNMAP: &[u8] = &[0x42, 0, 0, 0, 0, 0, 0, 0, 24, 0];
const WRITE_SAME: &[u8] = &[0x41, 0, 0, 0, 0, 8, 0, 0, 2, 0];
const WRITE_SAME_UNMAP: &[u8] = &[0x41, 0x08, 0, 0, 0, 8, 0, 0, 2, 0];
const TEST_UNIT_READY: &[u8] = &[0; 6];
/// What the rules see of an abort or a reset.
const NO_CDB: &[u8] = &[];

pub fn offer(rig: &Rig, cdb: &[u8]) -> CommandFaults {
    let access = || Access::of(rig.device.settings().device_type, cdb);
    let counters = rig.device.stats.queue(0).unwrap();
    let injector = Injector::new(&rig.device.faults, counters, None, access);
    match injector.has_command_rules() {
        true => injector.command_faults(),
        false => CommandFaults::default(),
    }
}

#[test]
fn op_opcode_and_lba_select_commands() {
    let all = [
        READ_10,
        WRITE_10,
        FLUSH_10,
        FLUSH_16,
        UNMAP,
        WRITE_SAME,
        WRITE_SAME_UNMAP,
        TEST_UNIT_READY,
        NO_CDB,
    ];
    for (selectors, expected) in [
        ("op=read", &[READ_10][..]),
        ("op=write", &[WRITE_10, WRITE_SAME, WRITE_SAME_UNMAP]),
        ("op=flush", &[FLUSH_10, FLUSH_16]),
        ("op=unmap", &[UNMAP, WRITE_SAME_UNMAP]),
        ("op=unmap opcode=0x42", &[UNMAP]),
        ("opcode=0x35", &[FLUSH_10]),
        ("opcode=0", &[TEST_UNIT_READY]),
        ("lba=100", &[READ_10, WRITE_10]),
    ] {
        let rig = Rig::new("");
        rig.fault(&format!("delay ms=1 count=0 {selectors}"));
        let mut delayed = all.to_vec();
        delayed.retain(|cdb| offer(&rig, cdb).delay_ns > 0);
        assert_eq!(delayed, expected, "{selectors}");
    }
}

#[test]
fn link_and_medium_rules_take_the_same_selectors() {
    let rig = Rig::new("retries=off");
    rig.fault("drop frame=command op=flush\nmedium_error opcode=0x28");
    rig.read(100, 1).unwrap();
    assert_eq!(rig.counter("faults_fired"), 0);
    rig.command(FLUSH_10).unwrap_err();
    rig.data_in(READ_10, 512).unwrap_err();
    assert_eq!(rig.counter("faults_fired"), 2);

    rig.fault("power_cut op=flush");
    rig.write(0, &[1; 512]).unwrap();
    rig.execute(FLUSH_10, vsas_model::link::Direction::None, &mut [], None);
    assert!(rig.device.power_was_cut());
}

#[test]
fn delays_add_up_to_an_hour_and_can_end_in_a_failure() {
    let rig = Rig::new("");
    rig.fault("delay ms=500\nfail sense=04/44/00\ndelay ms=20 count=2");
    let first = offer(&rig, READ_10);
    assert_eq!(first.delay_ns, 520_000_000);
    let sense = Response::from(first.failure.unwrap()).sense().unwrap();
    assert_eq!(sense.to_string(), "04/44/00");
    let second = offer(&rig, READ_10);
    assert_eq!((second.delay_ns, second.failure), (20_000_000, None));
    assert_eq!(offer(&rig, READ_10), CommandFaults::default());
    assert_eq!(rig.counter("faults_fired"), 4);

    rig.fault("delay ms=3600000\ndelay ms=3600000");
    assert_eq!(offer(&rig, READ_10).delay_ns, 3_600_000_000_000);
}

#[test]
fn a_rule_that_could_have_no_effect_keeps_its_turn() {
    let rig = Rig::new("");
    rig.fault(
        "fail status=busy count=2\nfail status=task_set_full\n\
         fail status=reservation_conflict\nhang",
    );
    assert!(offer(&rig, READ_10).hangs);
    let status = |_| Some(Response::from(offer(&rig, READ_10).failure?).status);
    assert_eq!(
        [(); 5].map(status),
        [0x08, 0x08, 0x28, 0x18, 0].map(|code| (code != 0).then_some(Status(code)))
    );
    assert_eq!(rig.counter("faults_fired"), 5);
    assert!(listing(&rig).starts_with("fail status=busy count=2 # hits=2\n"));
}

#[test]
fn sense_that_only_informs_hides_no_error_of_the_link_or_the_hba() {
    const WRONG_OFFSET: &str = "rewrite frame=data field=offset value=3 count=0";
    for protocol in ["protocol=ssp", "protocol=fcp"] {
        for (rule, room, expected) in [
            ("", 2, "01/17/00"),
            (WRONG_OFFSET, 2, "0B/4B/"),
            ("flip at=hba op=read", 2, "/10/01"),
            ("", 3, "0B/4B/00"),
        ] {
            let rig = Rig::new(protocol);
            rig.write(0, &pattern(1, 1024)).unwrap();
            rig.fault(&format!("fail sense=01/17/00 count=0\n{rule}"));
            let (read, data) = (
                [0x28, 0x20, 0, 0, 0, 0, 0, 0, 2, 0],
                &mut vec![0; room * 512],
            );
            let protection = Protection::new(Envelope::Dif, PiType::Type1, 512, GuardKind::Crc, 0);
            let mut request = Request::plain(&read, Direction::In, data);
            request.protection = Some(protection);
            let sense = code(status(rig.device.execute(0, &mut request)));
            assert!(sense.contains(expected), "{protocol} {rule}: {sense}");
        }
        // A block that is shorter than the buffer ends with NO SENSE.
        let tape = Rig::new(&format!("{protocol} type=tape"));
        tape.data_out(&[0x0a, 0, 0, 0, 4, 0], b"data").unwrap();
        tape.command(&[0x01, 0, 0, 0, 0, 0]).unwrap();
        tape.fault(WRONG_OFFSET);
        let sense = code(tape.data_in(&[0x08, 0, 0, 0, 8, 0], 8));
        assert!(sense.starts_with("0B/4B/"), "{protocol}: {sense}");
    }
}

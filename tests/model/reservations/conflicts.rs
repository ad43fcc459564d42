// SPDX-License-Identifier: GPL-2.0

//! Each command that a unit reports, under each reservation, from each kind of nexus.

use super::*;

/// What keeps a command out: nothing, only RESERVE, also Exclusive Access, or every reservation.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Barrier {
    Nothing,
    Reserve,
    ExclusiveAccess,
    Any,
}

fn barrier_of(cdb: &[u8], is_tape: bool) -> Barrier {
    let action = if cdb[0] == 0x7f { cdb[9] } else { cdb[1] };
    match (cdb[0], action, is_tape) {
        (0x03 | 0x12 | 0x4d | 0xa0, ..) | (0xa3, 0x05 | 0x0a, _) => Barrier::Nothing,
        (0x00 | 0x5e, ..) => Barrier::Reserve,
        (0x1a | 0x1c | 0x3c | 0x5a, ..) | (0xa3, 0x0c | 0x0d, _) => Barrier::ExclusiveAccess,
        (0x25, _, false) | (0x9e, 0x10, false) => Barrier::Nothing,
        (0x1b, _, false) if cdb[4] == 1 => Barrier::Nothing,
        (0x08 | 0x28 | 0x88 | 0xa8 | 0x2f | 0x8f | 0xaf | 0x34 | 0x90 | 0x37 | 0xb7, _, false)
        | (0x9e, 0x12, false)
        | (0x7f, 0x09 | 0x0a, false) => Barrier::ExclusiveAccess,
        (0x05 | 0x44, _, true) => Barrier::Nothing,
        (0x1e, _, true) if cdb[4] == 0 => Barrier::Nothing,
        (0x01 | 0x08 | 0x11 | 0x13 | 0x2b | 0x34 | 0x91 | 0x92, _, true) => {
            Barrier::ExclusiveAccess
        }
        _ => Barrier::Any,
    }
}

/// A CDB without options for each command but those that change reservations. The two commands
/// whose row depends on a bit come once more with that bit.
fn commands(rig: &Rig) -> Vec<Vec<u8>> {
    let report = [0xa3, 0x0c, 0, 0, 0, 0, 0, 0, 0x10, 0, 0, 0];
    let mut all = Vec::new();
    for descriptor in rig.data_in(&report, 4096).unwrap()[4..].chunks(8) {
        let mut cdb = vec![0; descriptor[7].into()];
        cdb[0] = descriptor[0];
        match cdb[0] {
            0x16 | 0x17 | 0x56 | 0x57 | 0x5f => continue,
            0x7f => (cdb[7], cdb[9]) = (0x18, descriptor[3]),
            0x1b | 0x1e => all.push(vec![cdb[0], 0, 0, 0, 1, 0]),
            _ => cdb[1] = descriptor[3],
        }
        all.push(cdb);
    }
    assert!(all.len() > 40);
    all
}

fn check(rig: &Rig, is_tape: bool, is_kept_out: impl Fn(&[u8], Barrier) -> bool) {
    for cdb in commands(&Rig::new(if is_tape {
        "type=tape alua=optimized"
    } else {
        "alua=optimized"
    })) {
        rig.attentions();
        let answer = rig.send(&cdb, Direction::In, &[0; 512]);
        // An array lacks the commands of 32 bytes.
        if answer != "05/20/00" || cdb[0] != 0x7f {
            let expected = is_kept_out(&cdb, barrier_of(&cdb, is_tape));
            assert_eq!(answer == CONFLICT, expected, "{cdb:02x?} got {answer}");
        }
    }
}

const UNITS: [(&str, bool); 3] = [
    ("size_mb=1", false),
    ("type=array size_mb=1", false),
    ("type=tape", true),
];

#[test]
fn each_type_keeps_out_what_the_standards_say() {
    for (unit, is_tape) in UNITS {
        for reservation in TYPES {
            let [holder, registrant, stranger] = &three_hosts(unit);
            holder.register(1);
            registrant.register(2);
            holder.reserve(1, reservation);
            let weakest = match reservation {
                1 | 5 | 7 => Barrier::Any,
                _ => Barrier::ExclusiveAccess,
            };
            check(holder, is_tape, |_, _| false);
            check(registrant, is_tape, |_, it| {
                reservation < 5 && it >= weakest
            });
            check(stranger, is_tape, |_, it| it >= weakest);
        }
    }
}

#[test]
fn reserve_keeps_out_what_spc_2_says() {
    for (unit, is_tape) in UNITS {
        let [holder, stranger, _] = &three_hosts(unit);
        assert_eq!(holder.plain(&RESERVE_6), GOOD);
        check(holder, is_tape, |cdb, _| cdb[0] == 0x5e);
        check(stranger, is_tape, |_, it| it >= Barrier::Reserve);
    }
}

#[test]
fn a_write_that_conflicts_changes_nothing_and_needs_no_worker() {
    use vsas_model::device::Submitted;
    use vsas_model::host::hba::Request;
    let [a, b, _] = &reserved(1);
    let mut data = [7; 512];
    let cdb = [0x2a, 0, 0, 0, 0, 0, 0, 0, 1, 0];
    let request = &mut Request::plain(&cdb, Direction::Out, &mut data[..]);
    let Some(Submitted::Ran(completion)) = b.device.try_submit(0, request, &|| 0) else {
        panic!("the write would sleep");
    };
    assert_eq!(ending(completion), CONFLICT);
    assert_eq!(a.read(0, 1).unwrap(), [0; 512]);
}

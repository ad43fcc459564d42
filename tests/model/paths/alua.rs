// SPDX-License-Identifier: GPL-2.0

//! Asymmetric access.

use super::{attentions, vpd, TEST_UNIT_READY};
use crate::rig::{code, Rig};
use vsas_model::settings::Alua;

const REPORT: &[u8] = &[0xa3, 0x0a, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0];
const INQUIRY: &[u8] = &[0x12, 0, 0, 0, 96, 0];

fn set_groups(rig: &Rig, descriptors: &[(u8, u8)]) -> String {
    let list = descriptors
        .iter()
        .flat_map(|&(state, group)| [state, 0, 0, group]);
    let list: Vec<u8> = [0; 4].into_iter().chain(list).collect();
    code(rig.data_out(
        &[0xa4, 0x0a, 0, 0, 0, 0, 0, 0, 0, list.len() as u8, 0, 0],
        &list,
    ))
}

fn pair() -> (Rig, Rig) {
    let first = Rig::new("alua=optimized");
    let second = first.second_path("alua=non_optimized");
    attentions(&first);
    (first, second)
}

#[test]
fn a_unit_has_port_groups_only_while_a_path_has_a_state() {
    let mut rig = Rig::new("");
    let lists_report = |rig: &Rig| {
        rig.data_in(&[0xa3, 0x0c, 2, 0xa3, 0, 0x0a, 0, 0, 1, 0, 0, 0], 256)
            .unwrap()[1]
    };
    assert_eq!(rig.data_in(INQUIRY, 96).unwrap()[5..7], [0x01, 0]);
    assert_eq!(
        (code(rig.data_in(REPORT, 256)), lists_report(&rig)),
        ("05/24/00".into(), 1)
    );
    rig.set("alua=optimized");
    assert_eq!(attentions(&rig), ["06/3F/03"]);
    assert_eq!(rig.data_in(INQUIRY, 96).unwrap()[5], 0x31);
    assert_eq!(
        (code(rig.data_in(REPORT, 256)), lists_report(&rig)),
        ("GOOD".into(), 3)
    );
}

#[test]
fn the_report_gives_each_port_a_group_with_its_state_and_the_cause() {
    let (first, mut second) = pair();
    assert_eq!(vpd(&second, 0x83)[36..44], [0x61, 0x95, 0, 4, 0, 0, 0, 2]);
    second.set("alua=standby");
    assert_eq!([attentions(&first), attentions(&second)], [["06/2A/06"]; 2]);
    assert_eq!(set_groups(&second, &[(1, 1)]), "GOOD");
    assert_eq!(
        (attentions(&first), attentions(&second).len()),
        (vec!["06/2A/06".into()], 0)
    );
    assert_eq!(first.device.settings().port.alua, Alua::NonOptimized);
    #[rustfmt::skip]
    let expected = [
        0, 0, 0, 24,
        1, 0x8f, 0, 1, 0, 1, 0, 1, 0, 0, 0, 1,
        2, 0x8f, 0, 2, 0, 2, 0, 1, 0, 0, 0, 2,
    ];
    assert_eq!(second.data_in(REPORT, 256).unwrap(), expected);
    let extended = first
        .data_in(&[0xa3, 0x2a, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0], 256)
        .unwrap();
    assert_eq!(extended[..8], [0, 0, 0, 28, 0x10, 0, 0, 0]);
    assert_eq!(extended[8..], expected[4..]);
}

#[test]
fn a_bad_list_changes_no_group() {
    let (first, second) = pair();
    for bad in [(0, 3), (0, 0), (0x0f, 1), (4, 1), (0, 2)] {
        assert_eq!(set_groups(&first, &[(2, 2), bad]), "05/26/00", "{bad:?}");
    }
    assert_eq!(set_groups(&first, &[(2, 2); 9]), "05/1A/00");
    assert_eq!(second.device.settings().port.alua, Alua::NonOptimized);
    assert_eq!(attentions(&second), [""; 0]);
}

#[test]
fn each_state_refuses_its_commands_with_its_own_sense() {
    const MODE_SENSE: &[u8] = &[0x1a, 0, 0x3f, 0, 255, 0];
    const READ_CAPACITY: &[u8] = &[0x25, 0, 0, 0, 0, 0, 0, 0, 0, 0];
    const READ: &[u8] = &[0x28, 0, 0, 0, 0, 0, 0, 0, 1, 0];
    const SET_NOTHING: &[u8] = &[0xa4, 0x0a, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
    let commands = [
        INQUIRY,
        REPORT,
        SET_NOTHING,
        MODE_SENSE,
        READ_CAPACITY,
        TEST_UNIT_READY,
        READ,
    ];
    for (state, allowed, sense) in [
        ("optimized", 7, "00/00/00"),
        ("standby", 5, "02/04/0B"),
        ("unavailable", 3, "02/04/0C"),
        ("transitioning", 2, "02/04/0A"),
    ] {
        let (first, mut second) = pair();
        second.set(&format!("alua={state}"));
        attentions(&first);
        attentions(&second);
        for (index, command) in commands.iter().enumerate() {
            let expected = if index < allowed { "GOOD" } else { sense };
            assert_eq!(
                code(second.data_in(command, 512)),
                expected,
                "{state} {command:02x?}"
            );
            assert_eq!(code(first.data_in(command, 512)), "GOOD");
        }
        let data = second.data_in(&[0x03, 0, 0, 0, 18, 0], 18).unwrap();
        assert_eq!(
            format!("{:02X}/{:02X}/{:02X}", data[2], data[12], data[13]),
            sense
        );
        let qualifier = second.data_in(INQUIRY, 96).unwrap()[0] >> 5;
        assert_eq!(qualifier, u8::from(state == "unavailable"));
    }
}

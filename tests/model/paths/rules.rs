// SPDX-License-Identifier: GPL-2.0

//! Which devices share which rules.

use vsas_model::device::ReferenceError;
use vsas_model::fault::MAX_RULES;

use crate::rig::{code, Rig};

fn listing(rig: &Rig) -> Vec<String> {
    let mut text = String::new();
    rig.device.show_faults(&mut text).unwrap();
    let words = text.lines().map(|line| line.split(' ').next().unwrap());
    words.map(String::from).collect()
}

#[test]
fn paths_share_the_rules_about_the_medium_and_units_those_about_the_link() {
    let first = Rig::new("");
    let (path, unit) = (first.second_path(""), first.second_unit(1, ""));
    let all = "ber rate=1e-15\nlose_write lba=9\nhang lba=9\nflip at=hba lba=9";
    first.fault(all);
    assert_eq!(listing(&first), ["ber", "lose_write", "hang", "flip"]);
    assert_eq!([listing(&path), listing(&unit)], [["lose_write"], ["ber"]]);
    path.fault("clear\ndrop_ack lba=9");
    assert_eq!(listing(&first), ["ber", "hang", "flip"]);
    unit.fault("clear\ncorrupt frame=data\nmedium_error lba=1");
    assert_eq!(listing(&first), ["hang", "flip", "corrupt"]);
    assert_eq!(
        [listing(&path), listing(&unit)],
        [vec!["drop_ack"], vec!["medium_error", "corrupt"]]
    );

    assert_eq!(code(path.read(1, 1)), "GOOD");
    assert_eq!(code(first.read(1, 1)), "GOOD");
    assert_eq!([&first, &path].map(|it| it.counter("naks")), [1, 0]);
}

#[test]
fn a_write_through_one_path_heals_a_block_for_all() {
    let first = Rig::new("");
    let second = first.second_path("protocol=fcp");
    second.fault("medium_error lba=5 until=rewrite");
    assert_eq!(
        [&first, &second].map(|it| code(it.read(5, 1))),
        ["03/11/00"; 2]
    );
    first.write(5, &[1; 512]).unwrap();
    assert_eq!(second.read(5, 1).unwrap(), [1; 512]);
}

#[test]
fn rules_of_two_tables_fire_on_one_block() {
    let first = Rig::new("pi_type=0");
    let second = first.second_path("");
    second.fault("flip at=hba op=write\nmisdirect lba=0 to=4");
    second.write(0, &[0; 512]).unwrap();
    assert_eq!(second.counter("faults_fired"), 2);
    assert_eq!(first.read(4, 1).unwrap()[..2], [1, 0]);
}

#[test]
fn a_write_that_one_table_refuses_changes_neither() {
    let first = Rig::new("");
    let second = first.second_path("");
    first.fault(&"hang lba=1\n".repeat(MAX_RULES));
    let result = second
        .device
        .store_faults(b"drop\nlose_write", second.host.protocol);
    assert!(result.unwrap_err().to_string().contains("line 2"));
    assert_eq!(listing(&second), [""; 0]);
}

#[test]
fn a_reference_that_would_hide_rules_is_refused() {
    let (first, other) = (Rig::new(""), Rig::with_serial(2));
    other.fault("lose_write\ndrop");
    let named = Some(&first.device);
    assert_eq!(
        other.device.reach_unit_of(named),
        Err(ReferenceError::HasRules)
    );
    assert_eq!(
        other.device.sit_behind(named),
        Err(ReferenceError::HasRules)
    );
}

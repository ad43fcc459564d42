// SPDX-License-Identifier: GPL-2.0

//! `health`, `temperature` and mode page 1Ch.

use vsas_model::scsi::sense::Sense;
use vsas_model::settings::DeviceAttribute;

use super::{log_page, number, UNITS};
use crate::rig::{code, pattern, Rig};

const EWASC: u8 = 0x10;
const DEXCPT: u8 = 0x08;
const TEST: u8 = 0x04;

fn control(rig: &Rig, bits: u8, method: u8) -> String {
    code(rig.edit_mode_page(0x1c, |page| (page[2], page[3]) = (bits, method)))
}

fn ready(rig: &Rig) -> String {
    code(rig.command(&[0; 6]))
}

fn requested(rig: &Rig) -> String {
    let data = rig.data_in(&[0x03, 0, 0, 0, 32, 0], 32).unwrap();
    Sense::decode(&data).unwrap().to_string()
}

/// The ASC, its qualifier and the temperature.
fn logged(rig: &Rig) -> Vec<u8> {
    log_page(rig, 0x2f)[&0][..3].to_vec()
}

#[test]
fn by_default_a_failing_drive_tells_only_those_who_ask() {
    for unit in UNITS {
        let rig = Rig::new(unit);
        let mut other = rig.second_path("");
        assert_eq!(
            (requested(&rig), logged(&rig)),
            ("00/00/00".into(), vec![0, 0, 30])
        );
        other.set("health=failing");
        for path in [&rig, &other, &rig] {
            assert_eq!([ready(path), requested(path)], ["GOOD", "00/5D/00"]);
            assert_eq!(logged(path), [0x5d, 0, 30]);
        }
        other.set("health=good");
        assert_eq!(
            (requested(&rig), logged(&rig)),
            ("00/00/00".into(), vec![0, 0, 30])
        );
    }
    assert_eq!(requested(&Rig::new("health=failing")), "00/5D/00");
}

#[test]
fn each_method_reports_once_and_in_its_own_way() {
    for (method, posts_errors, ending, is_written) in [
        (0, false, "GOOD", true),
        (2, false, "06/5D/00", false),
        (3, false, "GOOD", true),
        (3, true, "01/5D/00", true),
        (4, false, "01/5D/00", true),
        (5, false, "00/5D/00", true),
    ] {
        for unit in UNITS {
            let mut rig = Rig::new(unit);
            let per = u8::from(posts_errors) << 2;
            rig.edit_mode_page(0x01, |page| page[2] |= per).unwrap();
            assert_eq!(control(&rig, 0, method), "GOOD");
            rig.set("health=failing");
            rig.data_in(&[0x12, 0, 0, 0, 36, 0], 36).unwrap();
            assert_eq!(code(rig.write(0, &pattern(1, 512))), ending, "{method}");
            assert_eq!(rig.read(0, 1).unwrap() == pattern(1, 512), is_written);
            assert_eq!(
                (requested(&rig), logged(&rig)[0]),
                ("00/00/00".into(), 0x5d)
            );
        }
    }
}

#[test]
fn a_read_that_reports_brings_its_data_and_a_failure_reports_nothing() {
    let mut rig = Rig::new("size_mb=1");
    rig.write(0, &pattern(1, 512)).unwrap();
    control(&rig, 0, 4);
    rig.set("health=failing");
    assert_eq!(code(rig.read(5000, 1)), "05/21/00");
    let (data, result) = rig.data_in_with_status(&[0x08, 0, 0, 0, 1, 0], 512);
    assert_eq!((data, code(result)), (pattern(1, 512), "01/5D/00".into()));
}

#[test]
fn every_path_gets_the_attention_and_only_one_the_recovered_error() {
    for (method, endings) in [(2, ["06/5D/00"; 2]), (4, ["01/5D/00", "GOOD"])] {
        let mut one = Rig::new("");
        control(&one, 0, method);
        let other = one.second_path("");
        one.set("health=failing");
        assert_eq!([ready(&other), ready(&one)], endings);
        assert_eq!([ready(&other), ready(&one)], ["GOOD"; 2]);
    }
}

#[test]
fn a_new_path_gets_the_attention_that_an_earlier_one_on_its_port_took() {
    let one = Rig::new("health=failing");
    control(&one, 0, 2);
    for _ in 0..2 {
        let other = one.second_path("");
        assert_eq!(ready(&other), "06/5D/00");
        other.device.power_off();
    }
}

#[test]
fn a_power_cycle_or_a_new_failure_reports_again() {
    let mut rig = Rig::new("health=failing");
    control(&rig, 0, 2);
    assert_eq!(requested(&rig), "06/5D/00");
    rig.command(&[0x15, 0x11, 0, 0, 0, 0]).unwrap();
    rig.set("health=failing temperature=31");
    assert_eq!(ready(&rig), "GOOD");
    rig.power_on();
    assert_eq!([ready(&rig), ready(&rig)], ["06/5D/00", "GOOD"]);
    rig.set("health=good health=failing health=good");
    assert_eq!(ready(&rig), "GOOD");
    rig.set("health=failing");
    assert_eq!(ready(&rig), "06/5D/00");
}

#[test]
fn dexcpt_hides_a_prediction_ewasc_a_warning_and_test_makes_one_up() {
    let mut rig = Rig::new("temperature=65");
    assert_eq!((logged(&rig), number(&rig, 0x0d, 1)), (vec![0, 0, 65], 65));
    rig.set("health=failing temperature=66");
    for (bits, sense) in [
        (EWASC, "00/5D/00"),
        (EWASC | DEXCPT, "00/0B/01"),
        (DEXCPT, "00/00/00"),
    ] {
        assert_eq!([control(&rig, bits, 6), requested(&rig)], ["GOOD", sense]);
    }
    assert_eq!(logged(&rig), [0, 0, 66]);
    rig.set("health=good");
    assert_eq!(control(&rig, TEST | EWASC, 4), "GOOD");
    assert_eq!(
        [(); 3].map(|()| ready(&rig)),
        ["01/5D/FF", "01/0B/01", "GOOD"]
    );
}

#[test]
fn a_bad_page_or_value_is_refused() {
    let rig = Rig::new("");
    for (bits, method) in [(TEST | DEXCPT, 6), (0, 1), (0, 7), (0x20, 6)] {
        assert_eq!(control(&rig, bits, method), "05/26/00");
    }
    assert_eq!(
        code(rig.edit_mode_page(0x1c, |page| page[7] = 1)),
        "05/26/00"
    );
    let refusal = |attribute, text: &str| {
        rig.device
            .set(attribute, text.as_bytes())
            .unwrap_err()
            .to_string()
    };
    assert!(refusal(DeviceAttribute::Temperature, "255").contains("254"));
    assert!(refusal(DeviceAttribute::Health, "bad").contains("good or failing"));
}

// SPDX-License-Identifier: GPL-2.0

//! `medium_error until=rewrite`.

use std::ops::Range;

use proptest::prelude::*;

use super::listing;
use crate::rig::{code, Rig};

fn unreadable(rig: &Rig, lbas: Range<u64>) -> Vec<u64> {
    lbas.filter(|&lba| rig.read(lba, 1).is_err()).collect()
}

#[test]
fn a_bad_block_fails_every_read_until_it_is_written() {
    for attributes in ["", "type=array", "protocol=fcp pi_type=0"] {
        let rig = Rig::new(attributes);
        rig.fault("medium_error lba=100-103 until=rewrite");
        for _ in 0..3 {
            let sense = rig.read(96, 16).unwrap_err();
            assert_eq!(sense.to_string(), "03/11/00");
            assert_eq!(sense.information, Some(100));
        }
        rig.write(99, &[1; 1024]).unwrap();
        rig.write(102, &[2; 512]).unwrap();
        assert_eq!(unreadable(&rig, 98..106), [101, 103]);
        assert_eq!(rig.read(102, 1).unwrap(), [2; 512]);
        assert!(listing(&rig).ends_with("until=rewrite # hits=5 healed=2\n"));

        rig.write(100, &[3; 2048]).unwrap();
        assert_eq!(rig.read(100, 4).unwrap(), [3; 2048]);
        assert!(vsas_model::fault::RuleTables::single(&rig.device.faults)
            .may_run_without_sleeping(Default::default, 4096, 1));
    }
}

#[test]
fn write_same_heals_with_or_without_its_unmap_bit() {
    for (keys, flags) in [("", 0), ("", 0x08), ("op=read", 0x08), ("opcode=0x88", 0)] {
        let rig = Rig::new("");
        rig.fault(&format!("medium_error lba=8-10 until=rewrite {keys}"));
        rig.data_out(&[0x41, flags, 0, 0, 0, 8, 0, 0, 2, 0], &[0; 512])
            .unwrap();
        assert_eq!(unreadable(&rig, 0..16), [10], "{keys} {flags}");
    }
}

#[test]
fn unmapping_and_formatting_heal() {
    for attributes in ["", "type=array"] {
        let rig = Rig::new(attributes);
        rig.fault("medium_error lba=8-12 until=rewrite");
        let mut list = [0; 24];
        (list[1], list[3], list[15], list[19]) = (22, 16, 9, 2);
        rig.data_out(&[0x42, 0, 0, 0, 0, 0, 0, 0, 24, 0], &list)
            .unwrap();
        rig.data_out(&[0x41, 0x08, 0, 0, 0, 12, 0, 0, 1, 0], &[0; 512])
            .unwrap();
        assert_eq!(unreadable(&rig, 0..16), [8, 11]);
        let with_tuple = rig.data_in(&[0x28, 0x20, 0, 0, 0, 12, 0, 0, 1, 0], 520);
        assert_eq!(with_tuple.unwrap()[512..], [0xff; 8], "it is not unmapped");
        rig.command(&[0x04, 0x80, 0, 0, 0, 0]).unwrap();
        assert_eq!(unreadable(&rig, 0..16), []);
    }
}

#[test]
fn only_a_write_that_reaches_the_block_heals_it() {
    for (rule, still_bad) in [
        ("lose_write", &[1, 2][..]),
        ("medium_error op=write", &[1, 2]),
        ("misdirect lba=1 to=2", &[1]),
    ] {
        let rig = Rig::new("pi_type=0");
        rig.fault(&format!("medium_error lba=1-2 until=rewrite\n{rule}"));
        let _any_outcome = rig.write(1, &[1; 512]);
        assert_eq!(rig.counter("faults_fired"), 1);
        assert_eq!(unreadable(&rig, 0..4), still_bad, "{rule}");
    }
}

#[test]
fn a_bad_block_of_a_tape_heals_when_the_tape_is_written_there() {
    let rig = Rig::new("type=tape");
    let rewind = || rig.command(&[0x01, 0, 0, 0, 0, 0]).unwrap();
    let write_three = || {
        rewind();
        (0..3).for_each(|_| rig.data_out(&[0x0a, 0, 0, 0, 9, 0], &[1; 9]).unwrap());
    };
    let read_three = || {
        rewind();
        [(); 3].map(|()| code(rig.data_in(&[0x08, 0, 0, 0, 9, 0], 9)))
    };
    write_three();
    rig.fault("medium_error lba=1 until=rewrite");
    for _ in 0..2 {
        assert_eq!(read_three(), ["GOOD", "03/11/00", "GOOD"]);
    }
    write_three();
    assert_eq!(read_three(), ["GOOD"; 3]);
}

proptest! {
    #![proptest_config(crate::rig::seeded(32))]

    #[test]
    fn exactly_the_written_blocks_heal(runs in prop::collection::vec((0..220u64, 1..140u64), 0..4)) {
        let rig = Rig::new("pi_type=0");
        rig.fault("medium_error lba=7-206 until=rewrite");
        let counters = rig.device.stats.queue(0).unwrap();
        let injector = vsas_model::fault::Injector::new(&rig.device.faults, counters, None, Default::default);
        let mut bad: Vec<u64> = (7..=206).collect();
        for (first, length) in runs {
            injector.heal(first..first + length);
            bad.retain(|lba| !(first..first + length).contains(lba));
        }
        let healed = 200 - bad.len();
        prop_assert_eq!(unreadable(&rig, 0..220), bad);
        let comment = format!("healed={healed}\n");
        prop_assert_eq!(listing(&rig).ends_with(&comment), healed > 0);
    }
}

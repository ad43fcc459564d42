// SPDX-License-Identifier: GPL-2.0

//! The file `matches`. vsasctl's tests of `shrink` prove that its exact rules have the same effect.

use vsas_model::fault::MATCH_LOG_ENTRIES;

use super::commands::offer;
use crate::rig::{pattern, Rig};

fn log(rig: &Rig) -> String {
    let mut text = String::new();
    rig.device.show_matches(&mut text).unwrap();
    text
}

#[test]
fn version_1_has_a_count_for_each_command_and_rule_and_a_line_for_each_hit() {
    let rig = Rig::new("");
    rig.fault("drop frame=data nth=2\ndelay ms=1 op=flush nth=9");
    rig.device.log_matches(true).unwrap();
    rig.write(8, &pattern(1, 4096)).unwrap();
    rig.command(&[0x35, 0, 0, 0, 0, 0, 0, 0, 0, 0]).unwrap();
    assert_eq!(
        log(&rig),
        "# vsas matches 1 dropped=0\n\
         matches command=0 count=2 opcode=0x8a op=write lba=8-15: drop frame=data nth=2\n\
         hit command=0 nth=2 opcode=0x8a op=write lba=8-15: drop frame=data nth=2\n\
         matches command=1 count=1 opcode=0x35 op=flush: delay ms=1 op=flush nth=9\n"
    );
    rig.fault("clear");
    assert_eq!(log(&rig).lines().count(), 1);
}

#[test]
fn the_log_changes_no_bit_error_and_has_each() {
    for protocol in ["protocol=ssp", "protocol=fcp"] {
        let run = |is_on| {
            let rig = Rig::new(protocol);
            rig.fault("ber rate=3e-6 seed=5");
            rig.device.log_matches(is_on).unwrap();
            (0..40).for_each(|lba| _ = rig.write(lba, &pattern(1, 1 << 16)));
            let counters = ["faults_fired", "frames"].map(|name| rig.counter(name));
            (counters, log(&rig).matches("\nbit_error ").count() as u64)
        };
        let (counters, errors) = run(true);
        assert_eq!(run(false), (counters, 0));
        assert!(errors > 30 && errors == counters[0], "{errors}");
    }
}

#[test]
fn a_full_log_counts_what_it_drops() {
    let rig = Rig::new("");
    rig.fault("hang nth=999999");
    rig.device.log_matches(true).unwrap();
    (0..MATCH_LOG_ENTRIES + 3).for_each(|_| _ = offer(&rig, &[0; 6]));
    assert!(log(&rig).starts_with("# vsas matches 1 dropped=3\n"));
}

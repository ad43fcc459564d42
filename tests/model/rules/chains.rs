// SPDX-License-Identifier: GPL-2.0

//! `name` and `after`.

use vsas_model::fault::RuleNames;
use vsas_model::hosted::Hosted;

use super::{listing, refusal};
use crate::rig::{code, pattern, Rig};

const TEST_UNIT_READY: &[u8] = &[0; 6];

fn codes(rig: &Rig, commands: usize) -> String {
    let codes = (0..commands).map(|_| code(rig.command(TEST_UNIT_READY)));
    codes.collect::<Vec<_>>().join(" ")
}

#[test]
fn a_rule_counts_its_matches_from_the_event_after_the_one_that_wakes_it() {
    let rig = Rig::new("");
    rig.fault("delay ms=1 nth=2 name=One\nfail sense=04/00/01 nth=2 after=one name=two");
    rig.fault("fail sense=04/00/02 after=two");
    assert_eq!(codes(&rig, 6), "GOOD GOOD GOOD 04/00/01 04/00/02 GOOD");
    // The listing starts the chain afresh.
    rig.fault(&format!("clear\n{}", listing(&rig)));
    assert_eq!(codes(&rig, 6), "GOOD GOOD GOOD 04/00/01 04/00/02 GOOD");
}

#[test]
fn a_lost_frame_arms_the_loss_of_its_abort() {
    let rig = Rig::new("retries=off");
    rig.fault("drop frame=task after=first\ndrop frame=data name=first");
    assert!(rig.device.reset(vsas_model::link::Reset::LogicalUnit));
    let _unit_attention = rig.command(TEST_UNIT_READY);
    assert_eq!(rig.counter("faults_fired"), 0);
    assert_eq!(code(rig.write(0, &pattern(1, 512))), "0B/4B/03");
    assert_eq!(rig.counter("faults_fired"), 2);
}

#[test]
fn noise_and_bad_blocks_can_sleep_and_can_wake_others() {
    let rig = Rig::new("");
    rig.fault("lose_write lba=9 name=go\nmedium_error lba=1 until=rewrite after=go");
    rig.fault("ber rate=4e-6 after=go name=noise\nfail sense=04/00/01 opcode=0 after=noise");
    let data = pattern(1, 1 << 16);
    rig.write(1, &data[..512]).unwrap();
    rig.write(100, &data).unwrap();
    rig.read(1, 1).unwrap();
    assert_eq!(
        (codes(&rig, 1), rig.counter("faults_fired")),
        ("GOOD".into(), 0)
    );
    (0..9).for_each(|_| _ = rig.write(9, &data));
    assert_eq!(code(rig.read(1, 1)), "03/11/00");
    assert_eq!(codes(&rig, 1), "04/00/01");
}

#[test]
fn a_name_holds_on_its_host_for_as_long_as_its_rule_is_listed() {
    let (host, other_host) = (RuleNames::new().unwrap(), RuleNames::new().unwrap());
    let (first, second) = (Rig::new(""), Rig::new(""));
    let store = |rig: &Rig, names: &RuleNames<Hosted>, text: &'static str| {
        let (device, protocol) = (&rig.device, rig.host.protocol);
        device.store_faults_among(text.as_bytes(), protocol, Some(names))
    };
    const WAITS: &str = "fail sense=04/00/02 count=0 after=a";
    store(&first, &host, "fail sense=04/00/01 name=a").unwrap();
    store(&second, &other_host, WAITS).unwrap_err();
    store(&second, &host, WAITS).unwrap();
    let all = [&second, &first, &second].map(|rig| codes(rig, 1));
    assert_eq!(all, ["GOOD", "04/00/01", "04/00/02"]);
    drop(first);
    assert_eq!(codes(&second, 1), "GOOD");
    store(&second, &host, WAITS).unwrap_err();
}

#[test]
fn a_rule_that_could_never_wake_is_refused() {
    let rig = Rig::new("");
    rig.fault("hang name=old");
    for (text, expected) in [
        (
            "hang after=odl",
            "line 1: \"hang after=odl\" would never wake",
        ),
        ("hang name=a after=a", "would never wake"),
        (
            "hang name=a after=b\nhang name=b after=a",
            "would never wake",
        ),
        ("clear\nhang after=old", "line 2"),
        ("hang after=a\nhnag name=a", "is no rule"),
        ("hang name=", "name accepts up to 24"),
        ("hang name=a/b", "name accepts"),
        ("hang after=abcdefghijklmnopqrstuvwxy", "after accepts"),
        ("flip at=media lba=1 after=old", "acts at once"),
    ] {
        let message = refusal(&rig, text.as_bytes());
        assert!(message.contains(expected), "{message}");
    }
    assert_eq!(listing(&rig), "hang name=old # hits=0\n");
}

#[test]
fn a_mebibyte_of_names_is_refused_at_the_limit_and_old_names_make_way() {
    let rig = Rig::new("");
    let named = |verb: &str, numbers: std::ops::Range<u32>| -> String {
        let lines: Vec<_> = numbers.map(|it| format!("{verb} name=n{it}")).collect();
        lines.join("\n")
    };
    for (verb, line) in [("hang", 257), ("ber rate=1e-9", 769)] {
        let refusal = refusal(&rig, named(verb, 0..60_000).as_bytes());
        assert!(refusal.starts_with(&format!("line {line}: ")), "{refusal}");
        assert!(refusal.contains("over the limit of 256 rules"), "{refusal}");
    }
    for first in (0..2000).step_by(200) {
        rig.fault(&format!(
            "clear\n{}",
            named("delay ms=1", first..first + 200)
        ));
        rig.fault(&format!("fail sense=04/00/01 after=n{}", first + 99));
        assert_eq!(codes(&rig, 3), "GOOD 04/00/01 GOOD");
        assert!(
            refusal(&rig, format!("hang after=n{}", first + 200).as_bytes()).contains("line 1")
        );
    }
}

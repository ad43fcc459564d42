// SPDX-License-Identifier: GPL-2.0

//! What users type that is clear, and what they are told when it is not.

use crate::live::machine;
use crate::{assert_contains, Machine};

fn assert_same(typed: &str, plain: &str) {
    let machine = Machine::new();
    let json = |line| machine.json(&format!("simulate write {line}"));
    assert_eq!(json(typed), json(plain), "{typed}");
    assert_ne!(json(typed), json(""), "{typed}");
}

#[test]
fn sizes_switches_and_protocols_have_their_usual_names() {
    for (typed, plain) in [
        ("size_mb=1G --lba 2097144", "size_mb=1024 --lba 2097144"),
        ("size=1GiB --lba 2097144", "size_mb=1024 --lba 2097144"),
        ("block_size=4k", "block_size=4096"),
        ("block_size = 4k", "block_size=4096"),
        ("pi_type=none", "pi_type=0"),
        ("protocol=fc", "protocol=fcp"),
        ("protocol=sas dif=off", "dif=0"),
        ("dif=False", "dif=0"),
        ("dif=on dix=0", "dix=off"),
        ("dif=true dix=false", "dix=off"),
        ("--lba 0x10", "--lba 16"),
    ] {
        assert_same(typed, plain);
    }
}

#[test]
fn a_rule_takes_spaces_dashes_and_no_quotes() {
    for typed in [
        "--fault 'drop frame = data lba=0–7 nth =3' pi_type=0",
        "--fault drop frame=data lba=0-7 nth=3 pi_type=0",
        "pi_type=0 --fault=drop frame = data lba=0-7 nth=3",
    ] {
        assert_same(typed, "--fault 'drop frame=data lba=0-7 nth=3' pi_type=0");
    }
    assert_same(
        "--fault ber rate=1e-4 seed=5",
        "--fault 'ber rate=1e-4 seed=5'",
    );
}

#[test]
fn a_slip_gets_its_remedy() {
    let machine = machine();
    machine.stdout("simulate write --save saved.trace --pcap saved.pcapng");
    for (line, remedy) in [
        (
            "simulate write --fault “drop frame=data”",
            "type straight ones",
        ),
        ("fault demo ‘drop frame=data’", "type straight ones"),
        ("simulate write product=“x”", "type straight ones"),
        ("simulate write --fault 'drop lba=7–0'", "not \"7–0\""),
        (
            "simulate write --fault 'drop lba=\u{202e}1'",
            "not \"\\u{202e}1\"",
        ),
        ("add demo --size 1G", "is written \"size=1G\""),
        ("add demo --block-size=4k", "is written \"block_size=4k\""),
        ("simulate write size=64", "needs a unit"),
        ("simulate write size_mb=1500k", "size_mb accepts"),
        (
            "simulate write --fault drop frame=ack",
            "use drop primitive=ack",
        ),
        (
            "simulate write --fault drop nth=1 nth=2",
            "write a rule for each",
        ),
        ("trace saved.trace", "vsasctl trace --file"),
        ("trace --file saved.pcapng", "what --save wrote"),
    ] {
        machine.assert_refuses(line, remedy);
    }
}

#[test]
fn what_has_always_worked_goes_on_with_a_remark() {
    let machine = Machine::new();
    for (line, remark) in [
        ("--svg x.png", "will hold SVG; name it .svg"),
        ("pi_type=1 pi_type=0", "given twice, so \"0\" counts"),
    ] {
        let output = machine.run(&format!("simulate write {line}"));
        assert!(output.status.success());
        assert_contains(&String::from_utf8_lossy(&output.stderr), remark);
    }
    assert_contains(&machine.read("x.png"), "<svg");
}

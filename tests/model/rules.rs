// SPDX-License-Identifier: GPL-2.0

//! The rule language, and when rules fire.

mod bad_blocks;
mod chains;
mod chance;
mod commands;
mod match_log;
mod rewrites;

use proptest::prelude::*;
use vsas_model::fault::parse::{lines, Statement};
use vsas_model::fault::{Rate, MAX_RULES};
use vsas_model::settings::Protocol;

use crate::rig::{code, Rig};

fn listing(rig: &Rig) -> String {
    let mut text = String::new();
    rig.device.show_faults(&mut text).unwrap();
    text
}

fn refusal(rig: &Rig, text: &[u8]) -> String {
    rig.device
        .store_faults(text, rig.host.protocol)
        .unwrap_err()
        .to_string()
}

fn canonical(text: &str) -> Vec<String> {
    let show = |statement| match statement {
        Statement::Add(rule) => rule.to_string(),
        Statement::Clear => "clear".into(),
    };
    lines(text.as_bytes(), None)
        .map(|line| show(line.unwrap().statement))
        .collect()
}

#[test]
fn each_rule_is_listed_as_it_was_written() {
    for rule in [
        "drop frame=data op=write nth=3",
        "drop primitive=RRDY count=0",
        "corrupt frame=xfer_rdy",
        "corrupt frame=data how=short every=7",
        "drop_ack frame=data op=read every=2 count=5",
        "drop_nak frame=data op=write",
        "ber rate=1e-7 seed=42",
        "ber rate=2.05e-9 seed=0",
        "flip at=hba op=write lba=100",
        "flip at=media lba=100 field=ref",
        "misdirect at=target lba=100 to=200",
        "lose_write lba=100",
        "medium_error op=read lba=100-107",
        "hang op=write",
        "power_cut op=write nth=5",
        "flip at=cache lba=319",
        "wrong_buffer lba=319 from=683",
        "delay ms=500 op=read lba=100",
        "delay ms=3600000 op=unmap chance=1",
        "fail sense=04/44/00 opcode=0x35",
        "fail sense=0B/4B/FF opcode=0x00 chance=0.000000001 count=1",
        "fail status=busy count=3",
        "rewrite frame=xfer_rdy field=offset value=512",
        "rewrite frame=data field=payload byte=9 value=255 op=write nth=2",
        "duplicate frame=data name=first",
        "ber rate=1e-7 seed=1 name=noise after=first",
        "fail status=task_set_full op=flush every=2 chance=0.25",
        "fail status=reservation_conflict count=0",
        "medium_error lba=100 until=rewrite",
        "medium_error op=read lba=0-1048575 until=rewrite count=1",
    ] {
        assert_eq!(canonical(rule), [rule]);
    }
}

#[test]
fn loose_spelling_is_accepted() {
    let text = "\u{feff}# a comment\r\n\r\n  DROP\tFrame=DATA  nth=0X10 lba=0x64-0x6B # caf\u{e9}\r\nClear\nber rate=0.000010\n\
 FAIL Sense=b/0x4b/3 opcode=53 chance=1.0E-2 count=0";
    assert_eq!(
        canonical(text),
        [
            "drop frame=data lba=100-107 nth=16",
            "clear",
            "ber rate=1e-5 seed=0",
            "fail sense=0B/4B/03 opcode=0x35 chance=0.01",
        ]
    );
}

#[test]
fn a_refusal_names_the_line_and_the_word_and_adds_nothing() {
    let rig = Rig::new("size_mb=1");
    for (rule, expected) in [
        (
            "dorp frame=data",
            r#""dorp" is no rule; use drop, corrupt,"#,
        ),
        ("drop frme=data", r#""frme" is no key of drop; use frame,"#),
        ("drop frame=dta", r#"not "dta""#),
        ("drop frame", r#""frame" is not of the form key=value"#),
        ("drop nth=1 nth=2", r#""nth" is given twice"#),
        ("drop nth=0", r#"nth accepts a number from 1 up, not "0""#),
        ("drop every=-1", r#"not "-1""#),
        ("drop lba=9-3", "a rising range"),
        ("drop lba=99999999999999999999", "a block number"),
        ("drop lba=2048", r#""lba" lies past the last block"#),
        ("drop frame=rec", r#""rec" is a frame of protocol fcp"#),
        ("ber", r#""ber" needs rate="#),
        ("ber rate=1", "from 1e-15 to 1e-2"),
        ("ber rate=0", "from 1e-15 to 1e-2"),
        ("ber rate=1e-2147483648", "from 1e-15 to 1e-2"),
        ("flip at=media", r#""flip" needs lba="#),
        ("flip at=media lba=1 nth=2", "acts at once"),
        ("flip at=cache", r#""cache" is a part of an array"#),
        (
            "misdirect lba=1 to=2048",
            r#""to" lies past the last block"#,
        ),
        (
            "misdirect lba=1-2 to=2047",
            r#""to" lies past the last block"#,
        ),
        ("misdirect lba=1 to=1", r#""to" is the block itself"#),
        ("delay", r#""delay" needs ms="#),
        ("delay ms=0", "from 1 to 3600000"),
        ("delay ms=3600001", "from 1 to 3600000"),
        ("fail", "needs sense= or status="),
        ("fail sense=4/44/0 status=busy", "cannot be combined"),
        (
            "fail status=good",
            "busy, task_set_full or reservation_conflict",
        ),
        ("fail sense=10/00/00", "a sense key up to 0F"),
        ("fail sense=04/44", "such as 04/44/00"),
        ("fail sense=04/44/00/00", "such as 04/44/00"),
        ("fail sense=04/100/00", "such as 04/44/00"),
        ("fail sense=04/+4/00", "such as 04/44/00"),
        ("fail sense=00/00/00 count=0", "again for ever"),
        ("fail sense=00/00/00 chance=1", "again for ever"),
        ("hang opcode=0x100", "from 0x00 to 0xff"),
        ("hang chance=0", "above 0 and up to 1"),
        ("hang chance=1.5", "above 0 and up to 1"),
        ("hang chance=10", "above 0 and up to 1"),
        ("hang chance=1e-10", "at most 9 decimal places"),
        ("hang chance=nan", "above 0 and up to 1"),
        ("ber rate=1e-9 chance=0.5", "is no key of ber"),
        ("flip at=media lba=1 chance=0.5", "acts at once"),
        ("hang op=flush lba=1", "cannot be combined with lba"),
        ("medium_error op=unmap", "moves no block"),
        ("drop frame=data op=flush", "it moves no data"),
        ("medium_error until=rewrite", "needs lba="),
        ("medium_error lba=1 until=never", "until accepts rewrite"),
        ("medium_error lba=1 until=rewrite op=write", "a write heals"),
        (
            "medium_error lba=0-1048576 until=rewrite",
            "at most 1048576",
        ),
        ("clear all", r#""all" cannot follow clear"#),
        ("\x1b[2Jdrop", r#""\x1b[2Jdrop" is no rule"#),
        (
            &format!("drop nth={:0>300}", 1),
            "over the limit of 256 bytes",
        ),
    ] {
        let message = refusal(&rig, format!("flip at=media lba=0\n\n{rule}").as_bytes());
        assert!(
            message.starts_with("line 3: ") && message.contains(expected),
            "{rule}: {message}"
        );
        assert_eq!(listing(&rig), "");
    }
    assert!(refusal(&rig, b"\xff\xfed\0r\0").contains("is not UTF-8"));
    assert_eq!(rig.read(0, 1).unwrap(), [0; 512]);
    let fcp = rig
        .device
        .store_faults(b"drop_ack", Protocol::Fcp)
        .unwrap_err();
    assert!(fcp.to_string().contains("not acknowledged"));
    let tape = Rig::new("type=tape");
    assert!(refusal(&tape, b"hang op=flush").contains("opcode=0x10"));
    assert!(refusal(&tape, b"hang op=unmap").contains("needs a disk"));
}

#[test]
fn a_write_keeps_the_order_and_the_hits_of_the_rules_before_it() {
    let rig = Rig::new("");
    rig.fault("lose_write\nber rate=1e-15\nhang lba=1");
    rig.write(0, &[1; 512]).unwrap();
    rig.fault("hang lba=2\nber rate=2e-15\nhang lba=3\nber rate=3e-15");
    rig.fault("# nothing");
    assert_eq!(
        listing(&rig),
        "lose_write # hits=1\nber rate=3e-15 seed=0 # hits=0\n\
         hang lba=1 # hits=0\nhang lba=2 # hits=0\nhang lba=3 # hits=0\n"
    );
    rig.fault("ber rate=4e-15\nhang\nclear\ndrop lba=9\nber rate=5e-15\nber rate=6e-15");
    assert_eq!(
        listing(&rig),
        "drop lba=9 # hits=0\nber rate=6e-15 seed=0 # hits=0\n"
    );
}

#[test]
fn the_number_of_rules_has_a_named_limit() {
    let rig = Rig::new("");
    rig.fault(&"hang op=write\n".repeat(MAX_RULES));
    assert!(refusal(&rig, b"hang").contains("limit of 256 rules"));
    rig.fault("clear\ndrop");
    assert_eq!(listing(&rig), "drop # hits=0\n");
}

/// Which of twelve one-frame writes, to LBAs 1 to 12, meet the rule.
fn struck(rule: &str) -> Vec<u64> {
    let rig = Rig::new("retries=off");
    rig.fault(rule);
    let failed: Vec<u64> = (1..=12)
        .filter(|&lba| rig.write(lba, &[1; 512]).is_err())
        .collect();
    assert!(listing(&rig).ends_with(&format!("# hits={}\n", failed.len())));
    assert_eq!(rig.counter("faults_fired"), failed.len() as u64);
    failed
}

#[test]
fn nth_every_count_op_and_lba_select_the_matches() {
    for rule in ["drop frame=data", "medium_error"] {
        let struck = |selectors| struck(&format!("{rule} {selectors}"));
        assert_eq!(struck(""), [1]);
        assert_eq!(struck("nth=3 count=2"), [3, 4]);
        assert_eq!(struck("nth=2 every=4"), [2, 6, 10]);
        assert_eq!(struck("every=5 count=2"), [1, 6]);
        assert_eq!(struck("nth=10 count=0"), [10, 11, 12]);
        assert_eq!(struck("lba=7-9 nth=2 count=0"), [8, 9]);
        assert_eq!(struck("op=read count=0"), []);
    }
}

#[test]
fn neither_a_retransmission_nor_a_twin_undoes_a_flip() {
    for other in [
        "drop frame=data op=write nth=3",
        "flip at=target op=write lba=100",
    ] {
        let rig = Rig::new("");
        rig.fault(&format!("flip at=target op=write lba=100\n{other}"));
        rig.write(100, &[1; 8192]).unwrap();
        assert_eq!(rig.counter("faults_fired"), 2);
        assert_eq!(code(rig.read(100, 1)), "0B/10/01", "{other}");
        rig.read(101, 15).unwrap();
    }
}

#[test]
fn a_flip_at_rest_of_an_unwritten_block_is_caught() {
    let rig = Rig::new("");
    rig.fault("flip at=media lba=100\nflip at=media lba=101 field=ref");
    assert_eq!(
        [100, 101, 102].map(|lba| code(rig.read(lba, 1))),
        ["0B/10/01", "0B/10/03", "GOOD"]
    );
}

#[test]
fn a_flip_at_rest_never_costs_the_medium() {
    let mut rig = Rig::new("");
    rig.write(0, &[1; 512]).unwrap();
    rig.device.power_off();
    rig.set("pi_type=0");
    assert!(refusal(&rig, b"flip at=media lba=9").contains("needs power 1 first"));
    rig.set("pi_type=1");
    rig.power_on();
    assert_eq!(rig.read(0, 1).unwrap(), [1; 512]);
}

#[test]
fn a_rule_for_other_blocks_leaves_write_same_free_to_unmap() {
    let is_unmapped = |rule| {
        let rig = Rig::new("");
        rig.fault(rule);
        rig.data_out(&[0x41, 0x08, 0, 0, 0, 8, 0, 0, 2, 0], &[0; 512])
            .unwrap();
        rig.data_in(&[0x28, 0x20, 0, 0, 0, 9, 0, 0, 1, 0], 520)
            .unwrap()[512..]
            == [0xff; 8]
    };
    assert!(is_unmapped("medium_error op=read lba=8") && is_unmapped("lose_write lba=7"));
    assert!(!is_unmapped("lose_write lba=8"));
}

#[test]
fn bit_errors_come_at_the_rate_asked_for() {
    let rig = Rig::new("pi_type=0 retry_limit=255");
    rig.fault("ber rate=1e-3\nber rate=2e-6 seed=7");
    for _ in 0..2000 {
        rig.read(0, 64).unwrap();
    }
    // All but two frames of each command are full DATA frames, each with an ACK and an RRDY.
    let bits = (rig.counter("frames") - 4000) * (1060 + 8) * 8;
    let ratio = rig.counter("faults_fired") as f64 / (bits as f64 * 2e-6);
    assert!((0.9..1.1).contains(&ratio), "{ratio}");
    assert_eq!(listing(&rig).lines().count(), 1);
}

#[test]
fn rates_are_read_exactly() {
    assert_eq!(Rate::parse("1e-12").unwrap().mean_gap(), 1_000_000_000_000);
    assert_eq!(Rate::parse("2.5E-3").unwrap().mean_gap(), 400);
}

proptest! {
    #![proptest_config(crate::rig::seeded(4096))]

    #[test]
    fn whatever_parses_is_listed_as_a_line_that_means_the_same(
        line in "(drop|corrupt|drop_ack|ber|flip at=hba|misdirect to=3 lba=1|hang|power_cut|delay ms=9|fail status=busy|medium_error until=rewrite)\
                 ( (nth|every|count|lba|seed)=(0x)?[0-9]{1,21}| rate=[0-9.]{1,5}e-[0-9]{1,2}| op=(write|flush|unmap)| chance=0?[.][0-9]{1,10}| opcode=[0-9]{1,3}| \\PC{1,4}){0,3}"
    ) {
        for parsed in lines(line.as_bytes(), None).flatten() {
            let Statement::Add(rule) = parsed.statement else { continue };
            let listed = rule.to_string();
            prop_assert_eq!(lines(listed.as_bytes(), None).next().unwrap().unwrap().statement, parsed.statement);
        }
    }
}

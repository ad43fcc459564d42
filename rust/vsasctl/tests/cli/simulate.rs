// SPDX-License-Identifier: GPL-2.0

//! `simulate`, and through it the forms of a trace.

use std::fs;

use pcap_file::pcapng::{Block, PcapNgReader};
use pcap_file::DataLink;

use super::{assert_contains, documented, Machine};

const LOST_FRAME: &str = "simulate write --fault 'drop frame=data op=write nth=3'";
const DRAFT: &str = "pi_type=0 frame_counter=0 offset_check=0 retries=off";

#[track_caller]
fn assert_has_row(ladder: &str, parts: &[&str]) {
    let found = ladder
        .lines()
        .any(|line| parts.iter().all(|part| line.contains(part)));
    assert!(found, "no row has {parts:?} in:\n{ladder}");
}

#[test]
fn the_manual_shows_what_is_drawn_today() {
    let machine = Machine::new();
    let ladder = machine.stdout(&format!("{LOST_FRAME} --svg ladder.svg"));
    assert!(
        machine.read("ladder.svg") == documented("images/ladder.svg"),
        "run: vsasctl {LOST_FRAME} --svg Documentation/images/ladder.svg"
    );
    let page = documented("vsasctl.rst");
    ladder.lines().for_each(|line| assert_contains(&page, line));
}

#[test]
fn a_lost_frame_and_its_retransmission_fit_one_screen() {
    for blocks in [8, 2048] {
        let ladder = Machine::new().stdout(&format!("{LOST_FRAME} --blocks {blocks}"));
        assert_has_row(&ladder, &["offset=2048", "X ", "LOST"]);
        assert_has_row(&ladder, &["offset=3072", "counter mismatch"]);
        assert_has_row(&ladder, &["== DATA offset=0", "RESENT"]);
        assert_contains(&ladder, &format!("medium: {blocks} correct\n"));
        assert!(
            ladder.lines().count() <= 34 && !ladder.contains("RRDY"),
            "{ladder}"
        );
        assert!(ladder.lines().all(|line| line.len() <= 80), "{ladder}");
    }
}

#[test]
fn all_draws_a_row_for_each_record() {
    let machine = Machine::new();
    let records = machine.json(LOST_FRAME)["trace"]["records"]
        .as_array()
        .unwrap()
        .len();
    let ladder = machine.stdout(&format!("{LOST_FRAME} --all"));
    assert_eq!(
        ladder
            .lines()
            .filter(|line| line.contains(['|', '!']))
            .count(),
        records
    );
    assert_has_row(&ladder, &["offset=2048", "counter=3", "LOST"]);
}

#[test]
fn folding_hides_no_fault() {
    let machine = Machine::new();
    for (arguments, row) in [
        (
            "read --fault 'corrupt frame=data nth=2'",
            ["offset=1024", "DAMAGED"],
        ),
        ("read --fault 'drop_ack frame=data'", ["ACK", "LOST"]),
        ("write --fault 'drop primitive=open'", ["OPEN", "LOST"]),
        (
            "write --fault 'drop primitive=close nth=3'",
            ["CLOSE", "LOST"],
        ),
        ("write --fault 'flip at=hba'", ["0B/10/01", "bad guard"]),
        ("write --fault hang", ["TASK", "ABORT TASK"]),
        ("write --fault 'power_cut nth=2'", ["*", "power cut"]),
        (
            "write protocol=fcp --fault 'drop frame=data'",
            ["SRR", "offset=0"],
        ),
        (
            "read type=tape --fault 'drop frame=data'",
            ["offset=0", "RESENT"],
        ),
    ] {
        assert_has_row(&machine.stdout(&format!("simulate {arguments}")), &row);
    }
    assert_contains(
        &machine.stdout("simulate read --fault 'drop op=write'"),
        "never fired",
    );
}

#[test]
fn the_draft_of_2002_misplaces_blocks_and_the_counter_stops_that() {
    let machine = Machine::new();
    let fault = "--fault 'drop frame=data nth=2'";
    let draft = machine.json(&format!("simulate write {DRAFT} {fault}"));
    assert_eq!(draft["faults"][0]["hits"], 1);
    assert_eq!(draft["sense"], "0B/4B/03");
    assert_eq!(draft["blocks"]["misplaced"], 4);
    let counted = machine.json(&format!("simulate write {DRAFT} frame_counter=1 {fault}"));
    assert_eq!(counted["stats"]["counter_mismatches"], 1);
    assert_eq!(counted["blocks"]["misplaced"], 0);
    assert_eq!(counted["blocks"]["unchanged"], 6);
}

#[test]
fn the_summary_tells_what_became_of_each_block() {
    let machine = Machine::new();
    for (arguments, state) in [
        ("write --fault 'lose_write lba=3'", "unchanged"),
        ("write pi_type=0 --fault 'flip at=hba lba=3'", "damaged"),
        ("write --fault 'flip at=target lba=3'", "unreadable"),
    ] {
        let outcome = machine.json(&format!("simulate {arguments}"));
        assert_eq!(outcome["blocks"][state], 1, "{arguments}");
        assert_eq!(outcome["blocks"]["correct"], 7, "{arguments}");
    }
}

#[test]
fn every_kind_of_device_moves_its_blocks() {
    let machine = Machine::new();
    for attributes in [
        "pi_type=2 dix=crc",
        "pi_type=3 block_size=4096",
        "dif=0",
        "dix=off",
        "dix=off pi_type=0",
        "protocol=fcp",
        "type=tape",
        "type=array",
    ] {
        for operation in ["read", "write"] {
            let outcome = machine.json(&format!("simulate {operation} {attributes}"));
            assert_eq!(outcome["blocks"]["correct"], 8, "{operation} {attributes}");
        }
    }
}

#[test]
fn the_members_of_an_array_have_a_line() {
    let ladder = Machine::new().stdout("simulate write type=array --lba 60");
    assert_has_row(&ladder, &["initiator", "array", "drives"]);
    assert_has_row(&ladder, &["drive 1: COMMAND WRITE"]);
    assert_has_row(&ladder, &["drive 2: COMMAND WRITE"]);
}

#[test]
fn a_saved_trace_reads_back_the_same() {
    let machine = Machine::new();
    for protocol in ["ssp", "fcp"] {
        let line =
            format!("simulate read protocol={protocol} --blocks 200 --fault 'ber rate=2e-5'");
        let outcome = machine.json(&format!("{line} --save first"));
        assert!(outcome["faults"][0]["hits"].as_u64() > Some(3));
        assert_eq!(
            machine.json("trace --file first --save second"),
            outcome["trace"]
        );
        assert_eq!(machine.read("first"), machine.read("second"));
    }
    let saved = machine.read("first");
    machine.write("cut", format!("{}\n", &saved[..saved.len() - 3]));
    let last = saved.lines().count();
    machine.assert_refuses(
        "trace --file cut",
        &format!("line {last} is no record of a trace: bytes="),
    );
}

#[test]
fn good_commands_around_a_fault_take_one_row() {
    let machine = Machine::new();
    let probes = machine.stdout("simulate read --save -").repeat(20);
    let fault = machine.stdout(&format!("{LOST_FRAME} --save -"));
    machine.write("busy", [&probes[..], &fault, &probes].concat());
    let ladder = machine.stdout("trace --file busy");
    assert_eq!(ladder.matches("20 good commands").count(), 2, "{ladder}");
    assert_has_row(&ladder, &["offset=2048", "LOST"]);
    // A probe that the device does not support, with no rule to blame.
    let failure = machine.stdout("simulate read --fault 'fail sense=05/24/00' --save -");
    let lines = failure.split_inclusive('\n');
    let refusal: String = lines.filter(|line| !line.contains("fault=")).collect();
    machine.write("refused", [&fault[..], &refusal, &probes].concat());
    assert_contains(
        &machine.stdout("trace --file refused"),
        "21 commands, 1 unsupported",
    );
    machine.write("calm", probes);
    assert_contains(&machine.stdout("trace --file calm"), "17 good commands");
}

#[test]
fn pcapng_holds_each_frame_under_its_link_type() {
    let machine = Machine::new();
    for (protocol, link_type) in [("ssp", DataLink::USER0), ("fcp", DataLink::FC_2)] {
        let outcome = machine.json(&format!("{LOST_FRAME} protocol={protocol} --pcap out"));
        let bytes = fs::read(machine.path("out")).unwrap();
        let mut reader = PcapNgReader::new(&bytes[..]).unwrap();
        let mut comments = Vec::new();
        while let Some(block) = reader.next_block() {
            if let Block::EnhancedPacket(packet) = block.unwrap() {
                comments.push(format!("{:?}", packet.options));
            }
        }
        assert_eq!(reader.interfaces()[0].linktype, link_type);
        assert_eq!(outcome["stats"]["frames"], comments.len());
        assert_eq!(
            comments.iter().filter(|text| text.contains("LOST")).count(),
            1
        );
    }
}

#[test]
fn a_file_name_stays_text_in_the_picture() {
    let machine = Machine::new();
    machine.stdout("simulate read --save <b>&\u{1}");
    let picture = machine.stdout("trace --file <b>&\u{1} --svg -");
    assert_contains(&picture, "&lt;b&gt;&amp;");
    assert!(!picture.contains("<b>") && !picture.contains('\u{1}'));
}

#[test]
fn what_cannot_be_done_is_refused() {
    let machine = Machine::new();
    machine.assert_refuses("simulate write --lba 524287", "raise size_mb");
    machine.assert_refuses("simulate write blocks=4", "--blocks");
    machine.assert_refuses("simulate write --json --svg -", "cannot both go to -");
    machine.assert_refuses("simulate write --svg no/where", "folder does not exist");
    machine.assert_refuses("simulate write protocol=fcp --fault drop_ack", "needs ssp");
}

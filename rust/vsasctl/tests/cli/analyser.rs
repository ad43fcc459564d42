// SPDX-License-Identifier: GPL-2.0

//! What the forms of a trace show: faults and checks, a filter's choice, and a trace that is not whole.

use std::fs;

use serde_json::{json, Value};
use vsas_model::fault::rule::RuleVerb;
use vsas_model::text::Keyword;

use super::{assert_contains, assert_in_order, Machine};

const VERBS: &str = include_str!("../../../../tests/guest/trace/verbs");
/// A disk's trace in version 2 of the format, from the module.
/// It kept 64 records of 100 writes, to every eighth block, and of a read of block 400. One write
/// was lost, and one was damaged and failed.
const SAVED: &str = include_str!("../../../../tests/fixtures/trace-v2");
const RELEASED: &str = include_str!("../../../../tests/released/ssp.trace");

fn records(trace: &Value) -> &Vec<Value> {
    trace["records"].as_array().unwrap()
}

fn with_saved_trace() -> Machine {
    let machine = Machine::new();
    machine.write("saved", SAVED);
    machine
}

#[test]
fn each_verb_has_its_row_in_every_form() {
    let (machine, mut untried) = (Machine::new(), RuleVerb::WORDS.to_vec());
    for line in VERBS.lines().filter(|line| !line.starts_with('#')) {
        let [device, rule, place, blocks, _] = line.split('|').collect::<Vec<_>>()[..] else {
            panic!("{line}");
        };
        let attribute = match device {
            "fcp" => "protocol=fcp".into(),
            _ => format!("type={device}"),
        };
        let run = format!("simulate write {attribute} --lba 400 --fault '{rule}'");
        let ladder = machine.stdout(&format!("{run} --svg svg --pcap pcap"));
        let capture = fs::read(machine.path("pcap")).unwrap();
        let row = format!("FAULT at {place}, lba={blocks}: {rule}");
        for form in [
            ladder,
            machine.read("svg"),
            String::from_utf8_lossy(&capture).into(),
        ] {
            assert_contains(&form, &row);
        }
        let (outcome, verb) = (machine.json(&run), rule.split(' ').next().unwrap());
        let faults: Vec<_> = records(&outcome["trace"])
            .iter()
            .filter(|record| record["fault"] == verb)
            .collect();
        assert_eq!(outcome["faults"][0]["hits"], faults.len(), "{rule}");
        assert_eq!(
            (&faults[0]["rule"], &faults[0]["place"]),
            (&json!(rule), &json!(place))
        );
        assert!(blocks.starts_with(&faults[0]["lba"].to_string()), "{rule}");
        untried.retain(|&word| word != verb);
    }
    assert!(
        untried.is_empty(),
        "tests/guest/trace/verbs needs a line for {untried:?}"
    );
}

#[test]
fn damage_at_rest_and_the_check_that_finds_it_are_rows_and_the_picture_has_the_verdict() {
    let machine = Machine::new();
    let ladder = machine
        .stdout("simulate read --fault 'flip at=media lba=3-4' --fault 'hang lba=9' --svg svg");
    for form in [ladder, machine.read("svg")] {
        assert_in_order(
            &form,
            &[
                "FAULT at media, lba=3-4: flip at=media lba=3-4",
                "COMMAND READ(16)",
                "CAUGHT by target, lba=3: bad guard",
                "1 fault fired, 1 check failed",
                "Read of 8 blocks: CHECK CONDITION 0B/10/01",
                "buffer: 3 correct, 5 unchanged",
                "never fired: hang lba=9",
            ],
        );
    }
}

#[test]
fn a_long_pause_is_marked_and_a_short_one_is_not() {
    let machine = Machine::new();
    let ladder = machine.stdout("simulate read --fault 'delay ms=2500'");
    assert_in_order(&ladder, &["task waiting", "idle for 2.5 s", "task resumed"]);
    assert!(!machine
        .stdout("simulate read latency_us=900")
        .contains("idle"));
}

#[test]
fn a_trace_of_version_2_opens_whole_and_a_later_version_is_refused() {
    let machine = with_saved_trace();
    assert_in_order(
        &machine.stdout("trace --file saved --save again"),
        &[
            "FAULT at target, lba=400: lose_write lba=400",
            "commands with no fault",
            "FAULT at hba, lba=600: flip at=hba op=write lba=600",
            "CAUGHT by target, lba=600: bad guard",
            "commands with no fault",
            "2 faults fired, 1 check failed",
            "did not fit in the trace; the totals count them",
        ],
    );
    assert_eq!(machine.read("again"), SAVED);
    let trace = machine.json("trace --file saved");
    assert_eq!(records(&trace).len(), SAVED.lines().count() - 1);
    assert_eq!(trace["totals"]["commands"], 101);
    machine.write("later", SAVED.replace("version=2", "version=3"));
    machine.assert_refuses("trace --file later", "its format is version 3");
}

#[test]
fn a_filter_chooses_whole_commands_and_leaves_the_totals_and_the_saved_file_alone() {
    let machine = with_saved_trace();
    let commands = |filter: &str| {
        let trace = machine.json(&format!("trace --file saved {filter}"));
        assert_eq!(trace["totals"]["faults"], 2);
        let commands = records(&trace)
            .iter()
            .filter(|record| record["frame"] == "command");
        let summaries = commands
            .map(|record| record["summary"].as_str().unwrap()["COMMAND ".len()..].to_owned());
        summaries
            .collect::<Vec<_>>()
            .join("; ")
            .replace("(10) lba=", " ")
            .replace(" blocks=1", "")
    };
    assert_eq!(commands("--lba 400"), "WRITE 400; READ 400");
    assert_eq!(commands("--lba 0x190 --opcode 28"), "READ 400");
    assert_eq!(
        commands("--lba 399-400,600 --opcode Write"),
        "WRITE 400; WRITE 600"
    );
    assert_eq!(commands("--opcode read,inquiry"), "READ 400");
    assert_eq!(commands("--trouble"), "WRITE 400; WRITE 600");
    assert_eq!(commands("--lba 1"), "");

    let ladder = machine.stdout("trace --file saved --lba 400 --save again --pcap pcap");
    assert_in_order(
        &ladder,
        &[
            "WRITE(10)",
            "FAULT",
            "READ(10)",
            "2 faults fired",
            "The filter shows",
        ],
    );
    assert!(
        !ladder.contains("lba=600") && !ladder.contains("commands"),
        "{ladder}"
    );
    let capture = fs::read(machine.path("pcap")).unwrap();
    assert_eq!(
        String::from_utf8_lossy(&capture).matches("COMMAND").count(),
        2
    );
    assert_eq!(machine.read("again"), SAVED);
    assert_contains(
        &machine.stdout("trace --file saved --lba 1"),
        "nothing to draw",
    );
    for (filter, reason) in [
        ("--lba 9-3", "ends before it starts"),
        ("--opcode wirte", "or a name of the ladder"),
        ("--since soon", "such as 2ms"),
        ("--since 2ms --until 1999", "--since is later than --until"),
    ] {
        machine.assert_refuses(&format!("trace --file saved {filter}"), reason);
    }
}

#[test]
fn a_block_is_also_found_where_a_misdirected_write_put_it() {
    let machine = Machine::new();
    machine.stdout("simulate write --fault 'misdirect lba=2-3 to=900' --save saved");
    assert_contains(&machine.stdout("trace --file saved --lba 901"), "FAULT");
    assert!(!machine
        .stdout("trace --file saved --lba 902")
        .contains("FAULT"));
}

#[test]
fn the_limits_of_time_take_the_ladders_own_times_and_cut_within_a_command() {
    let machine = Machine::new();
    machine.stdout("simulate write --fault 'drop frame=data nth=3' --save saved");
    let window = "trace --file saved --since 7.764 --until 1.015241ms";
    let (trace, ladder) = (machine.json(window), machine.stdout(window));
    assert_eq!(records(&trace)[0]["fault"], "drop");
    assert_eq!(records(&trace).last().unwrap()["ns"], 1_015_241);
    assert_in_order(&ladder, &["LOST", "ACK/NAK timeout"]);
    assert!(
        ["COMMAND", "RESENT", "no response"]
            .iter()
            .all(|word| !ladder.contains(word)),
        "{ladder}"
    );
}

#[test]
fn a_trace_that_is_cut_short_gets_a_warning_wherever_it_is_cut() {
    let machine = Machine::new();
    let today = machine.stdout("simulate write --fault 'drop frame=data nth=5' --save -");
    for (whole, totals) in [(&today[..], "count them"), (RELEASED, "leave them out")] {
        let lines: Vec<_> = whole.split_inclusive('\n').collect();
        let (head, missing) = (lines[..12].concat(), lines.len() - 12);
        let warning = format!("cut short by {missing} records; the totals {totals}");
        for cut in [
            head.clone(),
            head.clone() + &lines[12][..30],
            head.clone() + lines[12].trim_end(),
        ] {
            machine.write("cut", cut);
            for line in ["trace --file cut --save again", "trace --file again"] {
                let output = machine.run(line);
                let ladder = String::from_utf8_lossy(&output.stdout);
                assert_contains(&String::from_utf8_lossy(&output.stderr), &warning);
                assert_contains(&ladder, &warning);
                assert!(!ladder.contains("no response"), "{ladder}");
            }
            assert_eq!(machine.json("trace --file cut")["missing"], missing);
        }
        machine.write("tail", lines[12..].concat());
        let errors = machine.run("trace --file tail").stderr;
        assert_contains(&String::from_utf8_lossy(&errors), "lacks its first line");
        machine.write("whole", whole.trim_end().replace('\n', "\r\n"));
        assert_eq!(machine.run("trace --file whole").stderr, b"");
    }
    machine.write(
        "cut",
        today.split_inclusive('\n').take(12).collect::<String>(),
    );
    assert_contains(&machine.stdout("trace --file cut"), "1 lost");
}

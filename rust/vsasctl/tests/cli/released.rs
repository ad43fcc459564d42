// SPDX-License-Identifier: GPL-2.0

//! What version 0.1.0 promised to scripts, as tests/released records it. Additions pass.
//! tests/guest/released.bats has the part that needs the module.

use std::fs;
use std::path::Path;

use serde_json::Value;

use super::{assert_contains, live, Machine};

fn released(name: &str) -> String {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/released");
    fs::read_to_string(folder.join(name)).unwrap()
}

fn released_json(name: &str) -> Value {
    serde_json::from_str(&released(name)).unwrap()
}

/// The words of each line that is no comment.
fn rows(table: &str) -> Vec<Vec<&str>> {
    let lines = table.lines().filter(|line| !line.starts_with('#'));
    let rows: Vec<_> = lines.map(|line| line.split(' ').collect()).collect();
    assert!(!rows.is_empty());
    rows
}

/// Whether `current` has each key of `released`, with a value that `agrees`.
fn keeps(current: &Value, released: &Value, agrees: fn(&Value, &Value) -> bool) -> bool {
    match (current, released) {
        (Value::Object(current), Value::Object(released)) => released.iter().all(|(key, old)| {
            let new = current.get(key);
            new.is_some_and(|new| keeps(new, old, agrees))
        }),
        (Value::Array(current), Value::Array(released)) => released
            .iter()
            .all(|old| current.iter().any(|new| keeps(new, old, agrees))),
        _ => agrees(current, released),
    }
}

fn same_type(current: &Value, released: &Value) -> bool {
    std::mem::discriminant(current) == std::mem::discriminant(released)
}

#[test]
fn each_command_keeps_its_flags() {
    let machine = Machine::new();
    for row in rows(&released("commands")) {
        let help = machine.stdout(&format!("{} --help", row[0]));
        let words: Vec<_> = help.split([' ', ',', '\n', ']']).collect();
        for flag in &row[1..] {
            assert!(words.contains(flag), "{} lost {flag}", row[0]);
        }
    }
    for shell in ["bash", "zsh", "fish"] {
        assert_contains(&machine.stdout(&format!("completions {shell}")), "vsasctl");
    }
    let csv = machine.stdout("sweep --commands 1 --modes draft,counter,offset,standard,emdp,fcp");
    assert!(csv.starts_with(
        "mode,rate,commands,bits,bit_errors,retransmits,\
         failed_commands,misplaced_blocks,silent_failures"
    ));
}

#[test]
fn each_attribute_keeps_its_default_and_its_values() {
    let machine = live::machine();
    let device = &machine.json("list demo")[0];
    for key in ["name", "host", "device", "power", "dev", "sg"] {
        assert!(device.get(key).is_some(), "list lost {key}");
    }
    for row in rows(&released("attributes")) {
        let (name, default) = (row[1], row[2]);
        let expected = default.parse::<u64>().map_or(default.into(), Value::from);
        match default {
            "CPUS" => assert!(device[name].is_u64()),
            _ => assert_eq!(device[name], expected, "{name}"),
        }
        for value in &row[3..] {
            let outcome = machine.json(&format!("simulate write {name}={value}"));
            assert_eq!(outcome["blocks"]["correct"], 8, "{name}={value}");
        }
    }
}

#[test]
fn json_keeps_its_keys_and_their_types() {
    let machine = Machine::new();
    let outcome = machine.json("simulate write --blocks 1 --fault medium_error");
    assert!(keeps(&outcome, &released_json("simulate.json"), same_type));
    for row in rows(&released("counters")) {
        assert!(outcome["stats"][row[0]].is_u64(), "{}", row[0]);
    }
    let points = machine.json("sweep --commands 5 --rates 1e-5 --modes draft");
    assert!(keeps(&points, &released_json("sweep.json"), same_type));
}

#[test]
fn a_saved_rule_file_loads_and_lists_as_it_was_saved() {
    let machine = Machine::new();
    for (name, attributes) in [("ssp.rules", "type=array"), ("fcp.rules", "protocol=fcp")] {
        let saved = released(name);
        machine.write(name, &saved);
        let outcome = machine.json(&format!(
            "simulate read --blocks 1 --fault-file {name} {attributes}"
        ));
        let line = |fault: &Value| {
            let rule = fault["rule"].as_str().unwrap();
            format!("{rule} # hits={}\n", fault["hits"])
        };
        let faults = outcome["faults"].as_array().unwrap();
        assert_eq!(faults.iter().map(line).collect::<String>(), saved);
    }
}

#[test]
fn a_saved_trace_opens_in_every_form_with_the_same_records() {
    let machine = Machine::new();
    for name in ["ssp.trace", "fcp.trace", "abort.trace", "array.trace"] {
        machine.write(name, released(name));
        let draw = format!("trace --file {name}");
        let ladder = machine.stdout(&format!("{draw} --svg svg --pcap pcap --save saved"));
        assert_contains(&ladder, "(16) lba=0 blocks=2");
        assert_contains(&machine.read("svg"), "(16) lba=0 blocks=2");
        let expected = released_json(&format!("{name}.json"));
        for current in [machine.json(&draw), machine.json("trace --file saved")] {
            let count = |trace: &Value| trace["records"].as_array().unwrap().len();
            assert_eq!(count(&current), count(&expected), "{name}");
            assert!(keeps(&current, &expected, Value::eq), "{name}: {current}");
        }
    }
}

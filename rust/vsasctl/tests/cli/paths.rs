// SPDX-License-Identifier: GPL-2.0

//! Paths and LUNs, on plain folders. The order of writes is for the guest tests.

use serde_json::json;

use super::{assert_contains, live, Machine};

fn file(name: &str) -> String {
    format!("sys/kernel/config/vsas/{name}")
}

/// b/disk0 is a path to a/disk0, and a/disk1 is a LUN behind that.
fn machine() -> Machine {
    let machine = live::machine();
    for (name, value) in [
        ("b/disk0/path_to", "a/disk0"),
        ("a/disk1/lun_on", "disk0"),
        ("a/disk1/lun", "1"),
        ("a/disk0/ato", "1"),
        ("b/disk0/ato", "1"),
        ("a/disk0/retries", "off"),
        ("a/disk1/retries", "off"),
    ] {
        machine.write(&file(name), format!("{value}\n"));
    }
    machine
}

fn read(machine: &Machine, name: &str) -> String {
    machine.read(&file(name)).trim().into()
}

#[test]
fn list_draws_a_tree_and_shows_a_shared_attribute_once() {
    let machine = machine();
    let table = machine.stdout("list");
    let brief = |line: &str| {
        let cells: Vec<_> = line.split_whitespace().collect();
        [&cells[..1], &cells[6..]].concat().join(" ")
    };
    assert_eq!(
        table.lines().skip(1).map(brief).collect::<Vec<_>>(),
        [
            "a/disk0 ato=1 retries=off",
            "|-a/disk1 lun_on=disk0 lun=1",
            "`-b/disk0 path_to=a/disk0",
            "demo/demo",
        ]
    );
    assert_contains(&machine.stdout("list b"), "ato=1 path_to=a/disk0");
    let list = machine.json("list");
    assert_eq!(list[2]["unit"], "a/disk0");
    assert_eq!(list[2]["paths"], json!(["a/disk0", "b/disk0"]));
    assert_eq!(list[1]["port"], "a/disk0");
    assert_eq!(list[0]["luns"], json!(["a/disk0", "a/disk1"]));
    assert_eq!(list[1]["lun"], 1);
}

#[test]
fn the_name_of_a_unit_stands_for_its_paths() {
    let machine = machine();
    assert_eq!(machine.json("list disk0").as_array().unwrap().len(), 2);
    machine.stdout("set disk0 alua=standby link=down");
    for path in ["a/disk0", "b/disk0"] {
        assert_eq!(read(&machine, &format!("{path}/alua")), "standby");
        assert_eq!(read(&machine, &format!("{path}/link")), "down");
    }
    for command in ["stats", "trace", "fault"] {
        machine.assert_refuses(&format!("{command} disk0"), "one of a/disk0, b/disk0");
    }
}

#[test]
fn a_reference_takes_any_name_and_the_lowest_free_lun() {
    let machine = machine();
    machine.write(&file("demo/demo/power"), "0\n");
    for name in ["disk0", "sdb", "a/disk0"] {
        machine.stdout(&format!("set demo path_to={name}"));
        assert_eq!(read(&machine, "demo/demo/path_to"), "a/disk0");
        machine.stdout("set demo path_to=");
        assert_eq!(read(&machine, "demo/demo/path_to"), "");
    }
    machine.write(&file("a/disk1/power"), "0\n");
    machine.stdout("set disk1 lun_on=");
    assert_eq!(read(&machine, "a/disk1/lun"), "0");
    machine.stdout("set disk1 lun_on=sdb");
    assert_eq!(read(&machine, "a/disk1/lun_on"), "disk0");
    assert_eq!(read(&machine, "a/disk1/lun"), "1");
}

#[test]
fn a_refusal_names_the_other_device_and_changes_nothing() {
    let machine = machine();
    machine.write(&file("demo/demo/power"), "0\n");
    let before = machine.json("list");
    for (line, reason) in [
        ("set demo path_to=dsk1", "did you mean \"disk1\"?"),
        ("set demo path_to=demo", "would make a cycle"),
        ("set demo lun_on=disk1", "name this one a/demo"),
        ("set demo lun=3", "go together"),
        ("set demo path_to=disk1 size_mb=1", "belongs to a/disk1"),
        ("set b path_to=", "'vsasctl power b/disk0 off' first"),
        ("add new --paths 9", "1..=8"),
        ("add new --paths 2 path_to=demo", "only one of them"),
        ("power a/disk0 off", "a/disk1 has power behind a/disk0"),
        ("remove a/disk0", "from a/disk1, b/disk0;"),
        ("remove a demo", "'vsasctl remove a demo b/disk0' removes"),
        ("simulate write path_to=a/disk0", "need the module"),
        ("simulate write lun=1", "need the module"),
        ("sweep link=down", "pulled cable"),
    ] {
        machine.assert_refuses(line, reason);
        assert_eq!(machine.json("list"), before, "{line}");
    }
    machine.write(&file("a/disk0/power"), "0\n");
    machine.assert_refuses("set a/disk0 size_mb=1", "'vsasctl power b/disk0 off'");
    machine.assert_refuses("power disk1 on", "'vsasctl power a/disk0 on'");
}

#[test]
fn crash_refuses_a_second_path_and_a_pulled_cable() {
    let machine = machine();
    machine.write(&file("a/disk0/write_cache_mb"), "1\n");
    let line = "crash a/disk0 --run true --check true";
    machine.assert_refuses(line, "b/disk0 is another path to a/disk0");
    machine.write(&file("b/disk0/power"), "0\n");
    machine.write(&file("a/disk0/link"), "down\n");
    machine.assert_refuses(line, "link=up");
}

#[test]
fn simulate_meets_an_access_state_and_a_rule_keeps_its_lost_abort() {
    let machine = machine();
    machine.assert_refuses("simulate read alua=standby", "02/04/0B");
    machine.stdout("fault demo delay ms=5 abort=lost");
    let rules = machine.read("sys/kernel/debug/vsas/demo/demo/faults");
    assert_eq!(rules, "delay ms=5 abort=lost\n");
}

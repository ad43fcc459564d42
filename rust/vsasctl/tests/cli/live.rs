// SPDX-License-Identifier: GPL-2.0

//! Names and refusals, on plain folders that stand in for configfs and debugfs.

use std::fs;

use vsas_model::settings::{DeviceAttribute, DeviceSettings, HostAttribute, HostSettings};
use vsas_model::text::Keyword;

use super::{assert_contains, Machine};

const CONFIGFS: &str = "sys/kernel/config/vsas";
const DEBUGFS: &str = "sys/kernel/debug/vsas";
const FAULTS: &str = "sys/kernel/debug/vsas/demo/demo/faults";

pub fn machine() -> Machine {
    let machine = Machine::new();
    for (name, node) in [
        ("demo/demo", "sda"),
        ("a/disk0", "sdb"),
        ("a/disk1", "sdc"),
        ("b/disk0", "sdd"),
    ] {
        let host = name.split('/').next().unwrap();
        let put =
            |folder, file, text: &str| machine.write(&format!("{CONFIGFS}/{folder}/{file}"), text);
        for &attribute in HostAttribute::ALL {
            let mut text = String::new();
            HostSettings::new(2).show(attribute, &mut text).unwrap();
            put(host, attribute.word(), &text);
        }
        for &attribute in DeviceAttribute::ALL {
            let mut text = String::new();
            DeviceSettings::default()
                .show(attribute, &mut text)
                .unwrap();
            put(name, attribute.word(), &text);
        }
        put(host, "power", "1\n");
        put(name, "power", "1\n");
        put(name, "dev", node);
        put(name, "sg", "");
        machine.write(&format!("{DEBUGFS}/{name}/stats"), format!("{node} 1\n"));
    }
    machine.write(FAULTS, "");
    machine
}

#[test]
fn a_name_is_a_path_a_host_a_device_or_a_node() {
    let machine = machine();
    for (name, node) in [
        ("a/disk0", "sdb"),
        ("demo", "sda"),
        ("b", "sdd"),
        ("disk1", "sdc"),
        ("sdb", "sdb"),
        ("/dev/sdd", "sdd"),
    ] {
        assert_eq!(
            machine.stdout(&format!("stats {name}")),
            format!("{node} 1\n")
        );
    }
    machine.assert_refuses("stats disk0", "a/disk0, b/disk0");
    machine.assert_refuses("stats a", "a/disk0, a/disk1");
    machine.assert_refuses("stats dmeo", "did you mean \"demo\"?");
    machine.assert_refuses("remove ..", "no device \"..\"");
}

#[test]
fn list_gives_each_attribute_as_json() {
    let list = machine().json("list a");
    assert_eq!(list.as_array().unwrap().len(), 2);
    assert_eq!(list[1]["name"], "a/disk1");
    assert_eq!(list[1]["dev"], "/dev/sdc");
    assert_eq!(list[1]["size_mb"], 256);
    assert_eq!(list[1]["protocol"], "ssp");
    assert!(list[1]["sg"].is_null());
}

#[test]
fn a_failed_add_names_the_word_and_leaves_nothing() {
    let machine = machine();
    for (line, reason) in [
        ("add new size=8", "did you mean \"size_mb\"?"),
        ("add new retries=standrad", "did you mean \"standard\"?"),
        (
            "add new block_size=520",
            "accepts 512, 1024, 2048 or 4096, not \"520\"",
        ),
        ("add new pi_type=1 type=tape", "only 0 on a tape"),
        ("add new type=tape frontend=block", "needs frontend=scsi"),
        ("add new tape", "did you mean \"type=tape\"?"),
        ("add type=tape", "the name comes before"),
        ("add ../new", "is no name"),
        ("add demo", "already exists"),
        // A plain folder grows no attributes, so this fails after both folders are made.
        ("add new", "cannot read"),
    ] {
        machine.assert_refuses(line, reason);
        assert_eq!(
            fs::read_dir(machine.path(CONFIGFS)).unwrap().count(),
            3,
            "{line}"
        );
    }
}

#[test]
fn a_missing_module_or_mount_is_named() {
    let machine = Machine::new();
    machine.assert_refuses("list", "module is not loaded");
    machine.write("sys/module/vsas/refcnt", "0");
    machine.assert_refuses("list", "mount -t configfs");
}

#[test]
fn set_changes_all_or_nothing() {
    let machine = machine();
    let retries = format!("{CONFIGFS}/demo/demo/retries");
    machine.assert_refuses("set demo retries=off size_mb=1", "power demo/demo off");
    assert_eq!(machine.read(&retries), "standard\n");
    machine.stdout("set demo retries=OFF size_mb=0x100");
    assert_eq!(machine.read(&retries), "off");
}

#[test]
fn a_name_may_hold_spaces_stays_text_and_can_be_emptied() {
    let machine = machine();
    let file = |name: &str| format!("{CONFIGFS}/demo/demo/{name}");
    machine.write(&file("power"), "0\n");
    machine.stdout("set demo 'product=Ultrium  5 a=b vendor=H P seed=7 revision=0042' serial=123");
    assert_eq!(machine.read(&file("product")), "Ultrium  5 a=b");
    let device = &machine.json("list demo")[0];
    assert_eq!(device["vendor"], "H P");
    assert_eq!(device["revision"], "0042");
    assert_eq!(device["serial"], "123");
    assert_eq!(device["seed"], 7);
    assert_contains(
        &machine.stdout("list demo"),
        r#"seed=7 vendor="H P" product="#,
    );
    machine.stdout("set demo serial=");
    assert_eq!(machine.read(&file("serial")), "\n");
    machine.assert_refuses("set demo product=Ultrium 5", "needs quotes");
    machine.assert_refuses("set demo 'vendor=far too long'", "up to 8 printable");
}

#[test]
fn rules_need_no_quotes_and_one_bad_rule_adds_none() {
    let machine = machine();
    machine.assert_refuses("fault demo hang 'drop frame=dta'", "did you mean \"data\"?");
    machine.assert_refuses("fault demo --clear corupt", "did you mean \"corrupt\"?");
    machine.assert_refuses("fault demo flip at=cache", "part of an array");
    assert_eq!(machine.read(FAULTS), "");
    machine.stdout("fault demo --clear drop frame=data nth=3 hang");
    assert_eq!(machine.read(FAULTS), "clear\ndrop frame=data nth=3\nhang\n");
}

#[test]
fn a_rule_file_works_as_any_editor_saves_it() {
    let machine = machine();
    let text = "# für später\r\ndrop frame=data\r\n\r\nHANG op=write";
    let marked = format!("\u{feff}{text}");
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let variants: [Vec<u8>; 6] = [
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        text.chars().map(|latin1| latin1 as u8).collect(),
        text.replace('\n', "").into(),
    ];
    for bytes in variants {
        machine.write(FAULTS, "");
        machine.write("rules", bytes);
        machine.stdout("fault demo --file rules");
        assert_eq!(machine.read(FAULTS), "drop frame=data\nhang op=write\n");
    }
    machine.write(
        "rules",
        utf16("\u{feff}hang\r\n\r\ndrop nht=2", u16::to_le_bytes),
    );
    machine.assert_refuses("fault demo --file rules", "rules: line 3: \"nht\"");
    machine.write("rules", "# nothing\n");
    machine.assert_refuses("fault demo --file rules", "holds no rule");
}

#[test]
fn a_command_that_cannot_start_leaves_the_trace_off() {
    let machine = machine();
    let trace = format!("{DEBUGFS}/demo/demo/trace");
    machine.write(&trace, "");
    machine.assert_refuses("trace demo -- /no/such/program", "cannot run");
    assert_eq!(machine.read(&trace), "off");
    machine.stdout("trace demo --start --records 99");
    assert_contains(&machine.read(&trace), "on 99");
    machine.assert_refuses("trace demo --start --svg x", "cannot be used with");
}

#[test]
fn every_rule_of_the_help_is_accepted() {
    let machine = machine();
    machine.write(&format!("{CONFIGFS}/demo/demo/type"), "array");
    let help = machine.stdout("fault --help");
    let table = help.split("Rules:\n").nth(1).unwrap().lines();
    let rules = table.map_while(|line| line.strip_prefix("  ")?.split("  ").next());
    let rules: Vec<_> = rules.collect();
    assert!(rules.len() > 10);
    machine.stdout(&format!("fault demo {}", rules.join(" ")));
    assert_eq!(machine.read(FAULTS).lines().count(), rules.len());
}

#[test]
fn a_backing_path_becomes_absolute_and_just_what_is_given_is_written() {
    let machine = machine();
    let file = |name: &str| format!("{CONFIGFS}/demo/demo/{name}");
    machine.write(&file("power"), "0\n");
    machine.stdout("set demo 'backing=images/my disk' block_size=512");
    let path = machine
        .path("")
        .canonicalize()
        .unwrap()
        .join("images/my disk");
    assert_eq!(
        machine.json("list demo")[0]["backing"],
        path.to_str().unwrap()
    );
    // Only the stand-in's own values end with a newline.
    assert_eq!(machine.read(&file("block_size")), "512");
    assert_eq!(machine.read(&file("size_mb")), "256\n");
    machine.stdout("set demo backing=");
    assert_eq!(machine.read(&file("backing")), "\n");
    machine.assert_refuses("simulate write backing=x", "needs the module");
    machine.assert_refuses("sweep backing=x", "needs the module");
}

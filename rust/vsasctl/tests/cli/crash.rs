// SPDX-License-Identifier: GPL-2.0

//! What `crash` does with a saved recording and no device. tests/guest/crash.bats has the rest.

use std::fs;
use std::os::unix::fs::MetadataExt;

use crc_fast::{checksum, CrcAlgorithm};

use super::{assert_contains, live, Machine};

/// On rig/a: a write of LBAs 8 and 9, a flush, a mark. On rig/b: a write of LBA 100. On rig/a
/// again: an unmap of LBA 0, which held "old", a durable write of LBA 9, and a mark.
const VERSION_1: &[u8] = include_bytes!("../../../../tests/fixtures/recording-v1");
/// On rig/zoned, whose zone at LBA 2048 held "old": a write of LBAs 2049 and 2050, a write to the
/// next zone and its finish, a reset of the first, and a write of "new" to it. On rig/atomic: an
/// atomic write of LBAs 0 and 1. Then a mark.
const VERSION_2: &[u8] = include_bytes!("../../../../tests/fixtures/recording-v2");
const ID_START: &str = "999583";
const HEADER_SIZE: usize = 32;

fn machine() -> Machine {
    let machine = live::machine();
    machine.write("saved", VERSION_1);
    machine
}

fn labels(machine: &Machine, image: &str) -> Vec<(usize, String)> {
    let bytes = fs::read(machine.path(image)).unwrap();
    assert!([1 << 20, 3 << 20].contains(&bytes.len()));
    let blocks = bytes.chunks(512).enumerate();
    let filled = blocks.filter(|(_, block)| block[0] != 0);
    let label = |(lba, block)| (lba, String::from_utf8_lossy(block).trim().into());
    filled.map(label).collect()
}

#[test]
fn a_recording_of_version_1_keeps_its_states_and_their_ids() {
    let machine = machine();
    let recording = machine.json("crash --load saved");
    assert_eq!(recording["devices"][1], "rig/b");
    assert_eq!(recording["states"], 4 + 8 + 4);

    let state = machine.json(&format!(
        "crash --load saved --replay {ID_START}-8:1-2 --export a --export b"
    ));
    assert_eq!(state["last_mark"], "second");
    assert_eq!(state["lost"][0]["device"], "rig/b");
    assert_eq!(state["lost"][0]["lba"], 100);
    assert_eq!(state["lost"][1]["op"], "unmap");
    let expected = [(0, "old".into()), (8, "a8".into()), (9, "a9 again".into())];
    assert_eq!(labels(&machine, "a"), expected);
    assert_eq!(labels(&machine, "b"), []);
    assert!(fs::metadata(machine.path("a")).unwrap().blocks() < 1024);

    let torn = machine.stdout(&format!(
        "crash --load saved --replay {ID_START}-1:0@0 --export c --export d"
    ));
    assert_contains(&torn, "write 0 to rig/a, LBA 8+2, torn: without 8+1");
    assert_eq!(labels(&machine, "c"), [(0, "old".into()), (9, "a9".into())]);
}

#[test]
fn a_recording_of_version_2_keeps_its_zones_and_its_atomic_write() {
    let machine = machine();
    machine.write("zoned", VERSION_2);
    assert_eq!(machine.json("crash --load zoned")["states"], 17);
    let replay = |state: &str| {
        let exports = format!("--export {state}.zoned --export {state}.atomic");
        machine.stdout(&format!(
            "crash --load zoned --replay 307440-{state} {exports}"
        ));
        let [zoned, atomic] =
            ["zoned", "atomic"].map(|it| labels(&machine, &format!("{state}.{it}")));
        let zoned: Vec<_> = zoned.into_iter().map(|(_, label)| label).collect();
        (zoned.join(" "), atomic.len())
    };
    // A zone keeps no block behind one that is lost, and an atomic write keeps none at all.
    assert_eq!(replay("4:0@1"), ("old z1 y0".into(), 0));
    assert_eq!(replay("4:0@0"), ("old y0".into(), 0));
    assert_eq!(replay("7:5@1"), ("new y0".into(), 0));
    assert_eq!(replay("7:4"), ("y0".into(), 2));
    machine.assert_refuses("crash --load zoned --replay 307440-5:3", "not in the cache");
}

#[test]
fn an_id_that_the_recording_does_not_allow_is_refused() {
    let machine = machine();
    for (id, reason) in [
        ("-2:0", "write 0 is not in the cache at cut 2"),
        ("-9", "its last cut is 8"),
        ("-1:0@2+1", "are not in the cache"),
        ("-8:2-1", "runs backwards"),
        ("-8:x", "\"x\" is no number"),
        ("0-1", ID_START),
    ] {
        machine.assert_refuses(
            &format!("crash --load saved --replay {ID_START}{id}"),
            reason,
        );
    }
}

#[test]
fn a_damaged_file_is_refused_by_name() {
    let machine = machine();
    let changed = |offset: usize, byte| {
        let mut bytes = VERSION_1.to_vec();
        bytes[offset] = byte;
        bytes
    };
    let with_checksum = |mut bytes: Vec<u8>| {
        let sum = checksum(CrcAlgorithm::Crc64Nvme, &bytes[HEADER_SIZE..]);
        bytes[HEADER_SIZE - 8..HEADER_SIZE].copy_from_slice(&sum.to_le_bytes());
        bytes
    };
    for (bytes, reason) in [
        (vec![], "it is empty"),
        (changed(0, b'v'), "it is no recording"),
        (changed(8, 3), "its format has version 3"),
        (VERSION_1[..20].into(), "it is cut off"),
        (VERSION_1[..2000].into(), "it is cut off"),
        ([VERSION_1, b"\n"].concat(), "it is damaged"),
        (changed(2000, 0), "it is damaged: its checksum is wrong"),
        (with_checksum(changed(49, 3)), "it is damaged: no device"),
        (with_checksum(changed(71, 1)), "it is damaged: it ends too"),
        (with_checksum(changed(85, b'x')), "it is damaged: event 1"),
    ] {
        machine.write("bad", bytes);
        machine.assert_refuses("crash --load bad", &format!("cannot load bad: {reason}"));
    }
}

#[test]
fn a_mark_stays_text() {
    let machine = machine();
    let line = format!("crash --load saved --replay {ID_START}-5:1");
    assert_contains(&machine.stdout(&line), "\"first <&> \\u{1b}\u{fffd}\"");
    let picture = machine.stdout(&format!("{line} --svg -"));
    assert_contains(&picture, "first &lt;&amp;&gt;");
    assert_contains(&picture, "Lost: write 1 to rig/b, LBA 100+1");
    assert!(!picture.contains('\x1b'));
}

#[test]
fn a_wrong_command_line_runs_nothing_and_harms_no_file() {
    let machine = machine();
    machine.write("notes", "mine");
    for (line, reason) in [
        ("demo", "--run"),
        ("demo --run 'touch ran'", "--check"),
        ("demo --run 'touch ran' --check ' '", "the command is empty"),
        ("demo --run 'touch ran' --check true --shard 0/2", "1 to N"),
        (
            "demo --run 'touch ran' --check true --timeout=-1",
            "seconds",
        ),
        ("demo --run 'touch ran' --save notes", "is no recording"),
        ("demo --run 'touch ran' --svg no/x", "folder does not exist"),
        ("demo --run 'touch ran' --check true", "has no write cache"),
        ("--load saved --check true", "<NAME>"),
        ("--load saved --svg saved", "both read and written"),
        (
            "--load saved --replay final --export notes",
            "does not write over",
        ),
        ("--load saved --replay final --export a", "once for each"),
    ] {
        machine.assert_refuses(&format!("crash {line}"), reason);
    }
    assert_eq!(machine.read("notes"), "mine");
    assert!(!machine.path("ran").exists());
}

#[test]
fn a_cut_of_a_host_is_one_write() {
    let machine = machine();
    let power = |name: &str| machine.read(&format!("sys/kernel/config/vsas/{name}/power"));
    machine.stdout("power a cut");
    assert_eq!([power("a"), power("a/disk0")], ["cut", "1\n"]);
    machine.stdout("power demo cut");
    assert_eq!([power("demo"), power("demo/demo")], ["1\n", "cut"]);
}

// SPDX-License-Identifier: GPL-2.0

//! Who catches each fault in an array, and what the host is told.

use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::scsi::sense::Sense;

use super::{array, BLOCK};
use crate::rig::{cdb, code, pattern, Rig};

/// Blocks 300 to 339 lie on two members.
const FIRST: u64 = 300;
const BLOCKS: usize = 40;
const VICTIM: u64 = 319;
const BEFORE_VICTIM: usize = (VICTIM - FIRST) as usize * BLOCK;

fn old() -> Vec<u8> {
    pattern(1, BLOCKS * BLOCK)
}

fn new() -> Vec<u8> {
    pattern(2, BLOCKS * BLOCK)
}

fn armed(attributes: &str, rule: &str) -> Rig {
    let rig = array(attributes);
    rig.write(FIRST, &old()).unwrap();
    rig.write(683, &pattern(3, BLOCK)).unwrap();
    rig.fault(rule);
    rig
}

/// `catch` is the sense, and the one protection counter that moved, if any did.
fn assert_caught(rig: &Rig, rule: &str, result: Result<(), Sense>, catch: &str) {
    let mut stats = String::new();
    rig.device.stats.show(&mut stats).unwrap();
    let moved = stats
        .lines()
        .filter(|line| line.contains("_errors") && !line.ends_with(" 0"));
    let seen: Vec<_> = [code(result)]
        .into_iter()
        .chain(moved.map(String::from))
        .collect();
    assert_eq!(seen.join(" "), catch, "{rule}");
    assert_eq!(result.unwrap_err().information, Some(VICTIM), "{rule}");
    assert_eq!(rig.counter("faults_fired"), 1, "{rule}");
}

#[test]
fn a_write_stops_at_the_damaged_block() {
    for (rule, catch) in [
        (
            "wrong_buffer lba=319 from=683",
            "0B/10/03 drive_ref_errors 1",
        ),
        (
            "wrong_buffer lba=319 from=5000",
            "0B/10/03 drive_ref_errors 1",
        ),
        (
            "wrong_buffer lba=319-330 from=8191",
            "0B/10/03 drive_ref_errors 1",
        ),
        ("flip at=backend lba=319", "0B/10/01 drive_guard_errors 1"),
        (
            "flip at=backend lba=319 field=app",
            "0B/10/02 drive_app_errors 1",
        ),
        (
            "flip at=backend lba=319 field=ref",
            "0B/10/03 drive_ref_errors 1",
        ),
        ("flip at=cache lba=319", "0B/10/01 drive_guard_errors 1"),
        (
            "flip at=cache lba=319 field=guard",
            "0B/10/01 drive_guard_errors 1",
        ),
        (
            "flip at=cache lba=319 field=app",
            "0B/10/02 drive_app_errors 1",
        ),
        ("flip at=target lba=319", "0B/10/01 drive_guard_errors 1"),
        (
            "misdirect at=target lba=319 to=683",
            "0B/10/03 drive_ref_errors 1",
        ),
        ("medium_error op=write lba=319", "03/0C/00"),
    ] {
        for protocol in ["protocol=ssp", "protocol=fcp"] {
            let rig = armed(protocol, rule);
            assert_caught(&rig, rule, rig.write(FIRST, &new()), catch);
            let expected = [&new()[..BEFORE_VICTIM], &old()[BEFORE_VICTIM..]].concat();
            assert!(
                rig.read(FIRST, BLOCKS as u32).unwrap() == expected,
                "{rule}"
            );
        }
    }
}

#[test]
fn a_read_delivers_the_blocks_before_the_damaged_one() {
    for (rule, catch) in [
        ("flip at=media lba=319", "0B/10/01 drive_guard_errors 1"),
        (
            "flip at=media lba=319 field=ref",
            "0B/10/03 drive_ref_errors 1",
        ),
        ("flip at=backend lba=319", "0B/10/01 target_guard_errors 1"),
        ("flip at=cache lba=319", "0B/10/01 target_guard_errors 1"),
        ("flip at=target lba=319", "0B/10/01 target_guard_errors 1"),
        (
            "wrong_buffer op=read lba=319 from=683",
            "0B/10/03 target_ref_errors 1",
        ),
        (
            "misdirect at=target op=read lba=319 to=683",
            "0B/10/03 target_ref_errors 1",
        ),
        ("medium_error op=read lba=319", "03/11/00"),
    ] {
        let rig = armed("", rule);
        let read = cdb(BlockCommand::new(Verb::Read, FIRST, BLOCKS as u32));
        let (data, result) = rig.data_in_with_status(&read, BLOCKS * BLOCK);
        assert_caught(&rig, rule, result, catch);
        assert!(data == old()[..BEFORE_VICTIM], "{rule}");
    }
}

#[test]
fn without_protection_each_fault_corrupts_silently() {
    let victim = BEFORE_VICTIM..BEFORE_VICTIM + BLOCK;
    let mut flipped = new()[victim.clone()].to_vec();
    flipped[0] ^= 1;
    for (rule, stored) in [
        ("wrong_buffer lba=319 from=683", &pattern(3, BLOCK)[..]),
        ("flip at=backend lba=319", &flipped),
        ("flip at=cache lba=319", &flipped),
        ("flip at=target lba=319", &flipped),
        ("misdirect at=target lba=319 to=683", &old()[victim.clone()]),
    ] {
        let rig = armed("pi_type=0", rule);
        rig.write(FIRST, &new()).unwrap();
        let mut expected = new();
        expected[victim.clone()].copy_from_slice(stored);
        assert!(
            rig.read(FIRST, BLOCKS as u32).unwrap() == expected,
            "{rule}"
        );
        assert_eq!(rig.counter("faults_fired"), 1, "{rule}");
    }
}

#[test]
fn nobody_catches_a_lost_write() {
    let rig = armed("", "lose_write lba=319");
    rig.write(FIRST, &new()).unwrap();
    assert_eq!(
        rig.read(VICTIM, 1).unwrap(),
        old()[BEFORE_VICTIM..][..BLOCK]
    );
    assert_eq!(rig.counter("faults_fired"), 1);
}

#[test]
fn a_members_error_names_a_host_lba_beyond_32_bits() {
    const LBA: u64 = (5 << 32) - 1;
    let rig = array("size_mb=16777216");
    rig.edit_mode_page(0x0a, |page| page[2] |= 0x04).unwrap();
    rig.write(LBA - 1, &pattern(1, 4 * BLOCK)).unwrap();
    rig.fault(&format!("flip at=media lba={}", LBA + 2));
    assert_eq!(rig.read(LBA - 1, 3).unwrap(), pattern(1, 3 * BLOCK));
    assert_eq!(rig.read(LBA - 1, 4).unwrap_err().information, Some(LBA + 2));
}

#[test]
fn link_rules_strike_only_the_hosts_link() {
    let rig = armed("", "drop frame=command every=2");
    rig.write(FIRST, &new()).unwrap();
    assert_eq!(rig.counter("faults_fired"), 1);
    assert!(rig.read(FIRST, BLOCKS as u32).unwrap() == new());
}

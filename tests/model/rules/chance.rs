// SPDX-License-Identifier: GPL-2.0

//! `chance`, and the device's seed.

use vsas_model::fault::random::Random;

use super::commands::offer;
use vsas_model::fault::{Access, RuleTables};
use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::settings::DeviceType;

use crate::rig::cdb;
use crate::rig::Rig;

/// Which of the next `commands` are delayed.
fn delayed(rig: &Rig, commands: u64) -> Vec<u64> {
    let is_delayed = |_: &u64| offer(rig, &[0; 6]).delay_ns > 0;
    (1..=commands).filter(is_delayed).collect()
}

fn seeded(seed: u64, rules: &str) -> Rig {
    let rig = Rig::new("");
    rig.device.faults.reseed(seed);
    rig.fault(rules);
    rig
}

#[test]
fn the_generator_is_splitmix64() {
    let mut random = Random::new(0);
    assert_eq!(random.next(), 0xe220_a839_7b1d_cdaf);
    assert_eq!(random.next(), 0x6e78_9e6a_a1b9_65f4);
    assert_eq!([0, 1].map(|limit| random.below(limit)), [0, 0]);
}

#[test]
fn a_chance_goes_on_firing_at_its_rate_within_the_schedule() {
    let fired = |keys, commands| delayed(&seeded(0, &format!("delay ms=1 {keys}")), commands);
    // The standard deviation is 31.
    let hits = fired("chance=0.01", 100_000).len();
    assert!((900..1100).contains(&hits), "{hits}");
    assert_eq!(fired("chance=1", 3), [1, 2, 3]);
    assert_eq!(fired("chance=0.5 count=4", 100).len(), 4);
    let tens = fired("chance=0.5 nth=10 every=10", 1000);
    assert!(tens.iter().all(|command| command % 10 == 0));
    assert!((35..65).contains(&tens.len()), "{tens:?}");
}

#[test]
fn the_seed_decides_the_chances_and_a_later_rule_does_not_disturb_them() {
    const RULE: &str = "delay ms=1 chance=0.3";
    let rig = seeded(7, RULE);
    let first = delayed(&rig, 100);
    assert_ne!(delayed(&rig, 100), first);
    rig.device.faults.reseed(7);
    assert_eq!(delayed(&rig, 100), first);
    assert_ne!(delayed(&seeded(8, RULE), 100), first);

    let rig = seeded(7, RULE);
    let mut halves = delayed(&rig, 50);
    rig.fault("fail status=busy chance=0.3");
    halves.extend(delayed(&rig, 50).iter().map(|command| command + 50));
    assert_eq!(halves, first);

    let twins = seeded(7, &format!("{RULE}\n{RULE}"));
    assert!(delayed(&twins, 100).len() > first.len() + 5);
}

/// The count of bit errors after each of 30 reads.
fn bit_errors(rig: &Rig) -> Vec<u64> {
    rig.device.stats.reset();
    let read = |_| {
        let _any_outcome = rig.read(0, 16);
        rig.counter("faults_fired")
    };
    (0..30).map(read).collect()
}

#[test]
fn bit_errors_follow_the_devices_seed_unless_the_rule_has_its_own() {
    let errors = |seed, keys| bit_errors(&seeded(seed, &format!("ber rate=1e-5 {keys}")));
    assert_eq!(errors(5, ""), errors(0, "seed=5"));
    assert_eq!(errors(9, "seed=5"), errors(0, "seed=5"));
    assert_ne!(errors(5, ""), errors(0, ""));

    let rig = seeded(0, "ber rate=1e-5");
    let first = bit_errors(&rig);
    rig.device.faults.reseed(0);
    assert_ne!(bit_errors(&rig), first, "a power cycle restarted them");
    rig.device.faults.reseed(5);
    assert_eq!(bit_errors(&rig), errors(5, ""));
}

fn may_run(rules: &str, command: BlockCommand, bytes: usize, phys: usize) -> bool {
    let faults = &seeded(0, rules).device.faults;
    let access = || Access::of(DeviceType::Disk, &cdb(command));
    RuleTables::single(faults).may_run_without_sleeping(access, bytes, phys)
}

#[test]
fn only_a_distant_bit_error_lets_a_command_run_without_sleeping() {
    let may_run =
        |rules, bytes, phys| may_run(rules, BlockCommand::new(Verb::Read, 9, 1), bytes, phys);
    assert!(may_run("", usize::MAX, 64));
    assert!(may_run("flip at=media lba=0", usize::MAX, 64));
    assert!(!may_run("hang lba=9", 0, 1));
    // With seed 0, the first gap is an eighth of the mean: 15.5 MB.
    assert!(may_run("ber rate=1e-9", 15_000_000, 1));
    assert!(!may_run("ber rate=1e-9", 16_000_000, 1));
    assert!(!may_run("ber rate=1e-9", 15_000_000, 2));
    assert!(!may_run("ber rate=1e-9\ndrop nth=9", 1, 1));
}

#[test]
fn a_rule_that_cannot_reach_a_command_lets_it_run_without_sleeping() {
    let may_run = |rules| may_run(rules, BlockCommand::new(Verb::Write, 8, 8), 4096, 2);
    for (elsewhere, here) in [
        ("drop frame=data lba=16", "drop frame=data lba=15"),
        ("drop op=read", "drop op=write"),
        ("drop frame=task", "duplicate frame=task"),
        ("drop primitive=rrdy lba=0-7", "drop primitive=rrdy lba=0-8"),
        ("delay ms=1 op=flush", "delay ms=1"),
        ("medium_error lba=100", "medium_error lba=9 until=rewrite"),
        ("flip at=hba lba=100", "flip at=hba"),
    ] {
        assert!(may_run(elsewhere), "{elsewhere}");
        assert!(!may_run(here), "{here}");
    }
}

#[test]
fn a_rewritten_command_meets_the_rules_of_the_blocks_that_it_goes_to() {
    for attributes in ["pi_type=0", "pi_type=0 latency_us=5"] {
        let rig = Rig::new(attributes);
        rig.fault("medium_error lba=100\nrewrite frame=command field=lba value=100");
        assert_eq!(rig.read(0, 1).unwrap_err().to_string(), "03/11/00");
        assert_eq!(rig.counter("faults_fired"), 2);
    }
}

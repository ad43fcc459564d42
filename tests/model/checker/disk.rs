// SPDX-License-Identifier: GPL-2.0

//! The checker's claims about a disk on SSP.

use vsas_model::device::Completion;
use vsas_model::host::hba::{Envelope, Protection, Request};
use vsas_model::link::jammer::Fate;
use vsas_model::link::Direction;
use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::scsi::pi::{GuardKind, PiType};
use vsas_model::scsi::Status;
use vsas_model::settings::Retries;

use super::{explore, link_modes, Script, ALL_FATES, LINK_FATES};
use crate::rig::{cdb, pattern, Rig};

const BLOCK: usize = 512;
const SCHEMES: &[&str] = &["off", "standard", "emdp"];

/// A transfer at LBA 1, with a bystander block on each side.
pub struct Case {
    pub rig: Rig,
    verb: Verb,
    blocks: usize,
    /// Whether the HBA adds tuples, so that they cross the link.
    has_tuples: bool,
    old: Vec<u8>,
    new: Vec<u8>,
}

#[derive(Debug, Default)]
pub struct Tally {
    pub runs: u64,
    pub failed: u64,
    pub power_cuts: u64,
    pub misplaced: u64,
}

impl Case {
    /// With `pi_type=1` and without `dif=0`, tuples cross the link.
    pub fn new(attributes: &str, verb: Verb, blocks: usize, max_burst: u16) -> Self {
        let rig = Rig::new(&format!("size_mb=1 {attributes}"));
        rig.set_max_burst(max_burst);
        let len = (blocks + 2) * BLOCK;
        Self {
            has_tuples: rig.host.dif && rig.device.settings().pi_type != PiType::Type0,
            rig,
            verb,
            blocks,
            old: pattern(1, len),
            new: pattern(2, len),
        }
    }

    fn execute(&self, data: &mut [u8], has_tuples: bool, script: &Script) -> Completion {
        let command = BlockCommand {
            protect: has_tuples.into(),
            ..BlockCommand::new(self.verb, 1, self.blocks as u32)
        };
        let protection = has_tuples
            .then(|| Protection::new(Envelope::Dif, PiType::Type1, BLOCK, GuardKind::Crc, 1));
        let direction = if self.verb == Verb::Read {
            Direction::In
        } else {
            Direction::Out
        };
        let cdb = cdb(command);
        let mut request = Request {
            protection,
            ..Request::plain(&cdb, direction, data)
        };
        self.rig
            .device
            .execute_jammed(0, &mut request, Some(script))
    }

    /// Asserts what holds in every mode, and counts the rest.
    pub fn explore(&self, most: usize, fates: &[Fate]) -> Tally {
        let mut tally = Tally::default();
        let inner = BLOCK..(self.blocks + 1) * BLOCK;
        let has_tuples = self.has_tuples;
        let link = self.rig.device.link_mode().settings;
        let protected = has_tuples || link.frame_counter || link.offset_check;
        self.rig.write(0, &self.old).unwrap();
        tally.runs =
            explore(most, fates, |script| {
                let executed = self.rig.counter("executed_commands");
                let mut buffer = self.new[inner.clone()].to_vec();
                let completion = self.execute(&mut buffer, has_tuples, script);
                let executed = self.rig.counter("executed_commands") - executed;
                assert!(executed <= 1, "the command ran {executed} times");
                let good = match completion {
                    Completion::Done { response, residual } if response.status == Status::GOOD => {
                        assert_eq!((residual, executed), (0, 1));
                        true
                    }
                    Completion::Done { .. } => false,
                    Completion::NoConnect if script.has(Fate::PowerCut) => {
                        let max_burst = self.rig.device.link_mode().max_burst;
                        tally.power_cuts += 1;
                        self.rig.power_on();
                        self.rig.set_max_burst(max_burst);
                        false
                    }
                    other => panic!("{other:?}"),
                };
                assert!(good || script.faults() > 0);
                tally.failed += u64::from(!good);
                if self.verb == Verb::Read {
                    assert!(
                        !good || buffer == self.old[inner.clone()],
                        "GOOD with wrong data"
                    );
                    // After many unanswered commands in a row, FCP would start the next with ABTS.
                    self.rig.command(&[0; 6]).unwrap();
                    return;
                }
                let stored = self.rig.read(0, self.blocks as u32 + 2).unwrap();
                assert!(
                    !good || stored[inner.clone()] == self.new[inner.clone()],
                    "GOOD with wrong data"
                );
                let versions = self.old.chunks(BLOCK).zip(self.new.chunks(BLOCK));
                let misplaced = stored.chunks(BLOCK).zip(versions).enumerate().any(
                    |(lba, (now, (old, new)))| {
                        now != old && (now != new || !(1..=self.blocks).contains(&lba))
                    },
                );
                assert!(
                    !(misplaced && protected),
                    "a protected mode misplaced a block"
                );
                tally.misplaced += u64::from(misplaced);
                self.rig.write(0, &self.old).unwrap();
            });
        tally
    }
}

/// Explores every mode, and asserts that those with retries always recover.
fn explore_all_modes(
    pi_type: u8,
    verb: Verb,
    blocks: usize,
    max_burst: u16,
    most: usize,
    fates: &[Fate],
) {
    let mut runs = 0;
    for mode in link_modes(SCHEMES) {
        println!("{mode}");
        let case = Case::new(
            &format!("pi_type={pi_type} {mode}"),
            verb,
            blocks,
            max_burst,
        );
        let tally = case.explore(most, fates);
        let link = case.rig.device.link_mode().settings;
        // Without either check, the drive may refuse shifted blocks before they can be sent again.
        let drive_objects =
            pi_type != 0 && verb == Verb::Write && !link.frame_counter && !link.offset_check;
        let may_fail = link.retries == Retries::Off || drive_objects;
        assert_eq!(tally.failed > 0, may_fail, "{tally:?}");
        runs += tally.runs;
    }
    println!("{runs} runs");
}

#[test]
fn two_faults_on_a_write_of_three_bursts() {
    explore_all_modes(0, Verb::Write, 16, 6, 2, LINK_FATES);
    explore_all_modes(1, Verb::Write, 13, 6, 2, LINK_FATES);
}

#[test]
fn two_faults_on_a_read_of_three_bursts() {
    explore_all_modes(0, Verb::Read, 16, 6, 2, LINK_FATES);
    explore_all_modes(1, Verb::Read, 13, 6, 2, LINK_FATES);
}

#[test]
fn two_faults_on_a_burst_that_outruns_its_credit() {
    for verb in [Verb::Read, Verb::Write] {
        explore_all_modes(1, verb, 20, 0, 2, LINK_FATES);
    }
}

#[test]
fn one_fault_of_every_kind_on_full_bursts() {
    for (pi_type, verb) in [
        (0, Verb::Read),
        (0, Verb::Write),
        (1, Verb::Read),
        (1, Verb::Write),
    ] {
        explore_all_modes(pi_type, verb, 140, 0, 1, ALL_FATES);
    }
}

#[test]
fn three_faults_on_a_short_write() {
    explore_all_modes(0, Verb::Write, 6, 0, 3, LINK_FATES);
}

#[test]
fn three_faults_on_a_short_read() {
    explore_all_modes(1, Verb::Read, 5, 0, 3, LINK_FATES);
}

#[test]
fn two_faults_with_a_target_that_declines_retries() {
    for mode in link_modes(&["standard", "emdp"]) {
        for verb in [Verb::Read, Verb::Write] {
            let case = Case::new(&format!("pi_type=0 {mode}"), verb, 12, 6);
            case.rig.decline_retries();
            assert!(case.explore(2, LINK_FATES).failed > 0, "{mode}");
        }
    }
}

/// Cuts the power at each frame of a write: alone, and then after each of `faults`.
pub fn explore_power_cuts(mode: &str, blocks: usize, faults: &[Fate]) {
    let unchecked = mode.contains("frame_counter=0 offset_check=0");
    for protection in ["pi_type=0", "pi_type=1 dif=0", "pi_type=1 dif=1"] {
        println!("{mode} {protection}");
        let case = Case::new(&format!("{protection} {mode}"), Verb::Write, blocks, 0);
        let alone = case.explore(1, &[Fate::PowerCut]);
        // COMMAND, XFER_RDY, RESPONSE and at least three of DATA.
        assert!(alone.power_cuts >= 6 && alone.misplaced == 0, "{alone:?}");
        let after = case.explore(2, &[faults, &[Fate::PowerCut]].concat());
        assert!(after.power_cuts > alone.power_cuts);
        assert_eq!(after.misplaced > 0, unchecked && !case.has_tuples);
    }
}

#[test]
fn a_power_cut_misplaces_blocks_only_after_a_fault_that_nothing_checks_for() {
    for mode in link_modes(SCHEMES) {
        explore_power_cuts(&mode, 12, LINK_FATES);
    }
}

#[test]
fn finds_the_corruption_of_2002() {
    let sas_2002 = "pi_type=0 frame_counter=0 offset_check=0 retries=off";
    let tally = Case::new(sas_2002, Verb::Write, 16, 0).explore(1, LINK_FATES);
    // Each of the eight DATA frames but the last, lost or damaged.
    assert_eq!(tally.misplaced, 7 * 2);
}

#[test]
fn losses_around_the_wrap_of_the_counter() {
    for scheme in SCHEMES {
        let case = Case::new(
            &format!("pi_type=0 offset_check=0 retries={scheme}"),
            Verb::Read,
            600,
            0,
        );
        let tally = case.explore(1, LINK_FATES);
        assert_eq!(tally.failed == 0, *scheme != "off");
        assert!(case.rig.counter("counter_mismatches") >= 290);
    }
}

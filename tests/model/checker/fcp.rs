// SPDX-License-Identifier: GPL-2.0

//! The checker's claims about a disk and a tape on FCP.

use vsas_model::link::jammer::Fate;
use vsas_model::scsi::block::Verb;

use super::disk::{explore_power_cuts, Case};
use super::tape::Job;
use super::{link_modes, ALL_FATES, LINK_FATES};

/// In Class 3 a damaged frame is discarded, so this stands for every fate.
const LOST: &[Fate] = &[Fate::Lost];

/// `emdp` is `standard` here, until its bit is cleared.
fn modes() -> impl Iterator<Item = String> {
    let modes = link_modes(&["off", "standard"]).into_iter();
    modes.map(|mode| format!("protocol=fcp {mode}"))
}

fn is_unchecked(mode: &str) -> bool {
    mode.contains("frame_counter=0 offset_check=0")
}

fn explore_disks(blocks: usize, max_burst: u16, most: usize, fates: &[Fate]) {
    let mut runs = 0;
    for mode in modes() {
        for (pi_type, verb) in [0, 1]
            .map(|it| [(it, Verb::Read), (it, Verb::Write)])
            .concat()
        {
            let attributes = format!("pi_type={pi_type} {mode}");
            let tally = Case::new(&attributes, verb, blocks, max_burst).explore(most, fates);
            // The drive refuses shifted blocks before they can be sent again.
            let drive_objects = pi_type == 1 && verb == Verb::Write && is_unchecked(&mode);
            let may_fail = mode.ends_with("off") || drive_objects;
            assert_eq!(tally.failed > 0, may_fail, "{attributes} {verb:?}");
            runs += tally.runs;
        }
    }
    println!("{runs} runs");
}

fn explore_tapes(most: usize, fates: &[Fate]) {
    let mut total = 0;
    for mode in modes() {
        for job in [Job::writes(), Job::reads(), Job::filemarks()]
            .iter()
            .flatten()
        {
            let (runs, failures) = job.explore(&mode, most, fates);
            assert_eq!(failures > 0, mode.ends_with("off"), "{mode}");
            total += runs;
        }
    }
    println!("{total} runs");
}

#[test]
fn one_fault_of_every_kind_on_a_disk() {
    explore_disks(140, 0, 1, ALL_FATES);
}

#[test]
fn two_faults_on_three_bursts_of_a_disk() {
    explore_disks(26, 10, 2, LINK_FATES);
}

#[test]
fn four_losses_on_a_short_transfer_of_a_disk() {
    explore_disks(9, 0, 4, LOST);
}

#[test]
fn one_fault_of_every_kind_on_a_tape() {
    explore_tapes(1, ALL_FATES);
}

#[test]
fn two_faults_on_a_tape() {
    explore_tapes(2, LINK_FATES);
}

#[test]
fn three_losses_on_a_tape() {
    explore_tapes(3, LOST);
}

#[test]
fn a_target_that_cannot_resend_fails_only_reads() {
    for mode in link_modes(&["emdp"]) {
        for verb in [Verb::Read, Verb::Write] {
            let case = Case::new(&format!("protocol=fcp pi_type=0 {mode}"), verb, 20, 10);
            case.rig.decline_retries();
            let failed = case.explore(3, LOST).failed;
            assert_eq!(failed > 0, verb == Verb::Read, "{mode}");
        }
    }
}

#[test]
fn a_power_cut_after_any_loss_does_harm_only_without_checks() {
    const FATES: &[Fate] = &[Fate::Lost, Fate::PowerCut];
    for mode in modes() {
        explore_power_cuts(&mode, 16, LOST);
        for job in Job::writes() {
            assert!(job.explore(&mode, 2, FATES).1 > 0);
        }
    }
}

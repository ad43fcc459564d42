// SPDX-License-Identifier: GPL-2.0

//! A wrong field under a good CRC, or a duplicate, on each frame of a command and of its recovery.

use vsas_model::device::Completion;
use vsas_model::fault::rule::FrameKind;
use vsas_model::link::jammer::Fate;
use vsas_model::link::rewrite::{FrameField, Rewrite};
use vsas_model::link::Direction;
use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::scsi::Status;
use vsas_model::text::Keyword;

use super::{explore, link_modes};
use crate::rig::{cdb, pattern, Rig};

const BLOCKS: u32 = 12;
const BYTES: usize = BLOCKS as usize * 512;

/// Each field with values that are near the right one, far from it, or those of another frame.
fn rewrites(rig: &Rig, is_wanted: fn(FrameField) -> bool) -> Vec<Fate> {
    let mut fates = Vec::new();
    for &field in FrameField::ALL.iter().filter(|&&field| is_wanted(field)) {
        let values: &[u64] = match field {
            FrameField::Type => &[0x01, 0x05, 0x06, 0x07, 0x16, 0x22, 0x81],
            FrameField::Function => &[0, 0x01, 0x08, 0x10, 0x80],
            // Blocks stay where a wrong LBA has put them, so it must not name those of the test.
            FrameField::Lba => &[512, u64::MAX],
            _ => &[0, 1, 2, 512, 4096, u64::MAX],
        };
        for &value in values {
            let (byte, protocol) = (10, rig.host.protocol);
            let rewrite = Rewrite { field, byte, value };
            let largest = |&kind| rewrite.largest_value(protocol, kind);
            let largest = FrameKind::ALL.iter().filter_map(largest).max();
            fates.extend(largest.map(|largest| {
                let value = value.min(largest);
                Fate::Rewritten(Rewrite { value, ..rewrite })
            }));
        }
    }
    fates.dedup();
    fates
}

/// Returns how many runs there were, and the faults of those that moved wrong data with GOOD.
/// Each run must end, and leave the link fit for the next command.
fn misleading_runs(
    rig: &Rig,
    verb: Verb,
    most: usize,
    fates: &[Fate],
) -> (u64, Vec<Vec<(usize, Fate)>>) {
    let (old, new, mut misleading) = (pattern(1, BYTES), pattern(2, BYTES), Vec::new());
    let command = cdb(BlockCommand::new(verb, 0, BLOCKS));
    let runs = explore(most, fates, |script| {
        // It takes the unit attention of a reset that a wrong function has made.
        let _ = rig.command(&[0; 6]);
        rig.set_max_burst(8);
        rig.write(0, &old).unwrap();
        let mut data = new.clone();
        let direction = match verb {
            Verb::Read => Direction::In,
            _ => Direction::Out,
        };
        let is_good = match rig.execute(&command, direction, &mut data, Some(script)) {
            Completion::Done { response, residual } => {
                response.status == Status::GOOD && residual == 0
            }
            Completion::Pending(pending) => !rig.device.abort(pending),
            Completion::NoConnect => panic!("no frame cuts the power"),
        };
        let _ = rig.command(&[0; 6]);
        if is_good && rig.read(0, BLOCKS).unwrap() != data {
            misleading.push(script.faults.clone());
        }
    });
    (runs, misleading)
}

/// The fields that a port can compare with what it knows. It must believe a CDB and a status.
fn is_checked(field: FrameField) -> bool {
    use FrameField::*;
    !matches!(
        field,
        Opcode | Lba | Blocks | Length | Status | Payload | Header | Type
    )
}

fn rigs(mode: &str) -> impl Iterator<Item = (Rig, String)> + '_ {
    let kinds = ["protocol=ssp", "protocol=fcp"].into_iter();
    let kinds = kinds.flat_map(|it| [format!("{it} latency_us=0"), format!("{it} latency_us=9")]);
    kinds.map(move |kind| {
        let attributes = format!("size_mb=1 pi_type=0 {kind} {mode}");
        (Rig::new(&attributes), attributes)
    })
}

#[test]
fn with_both_checks_good_means_right_data_after_any_wrong_field_that_a_port_can_check() {
    for mode in ["retries=standard", "retries=emdp", "retries=off"] {
        for (rig, attributes) in rigs(mode) {
            let fates = [rewrites(&rig, is_checked), vec![Fate::Duplicated]].concat();
            for verb in [Verb::Read, Verb::Write] {
                let (runs, misleading) = misleading_runs(&rig, verb, 1, &fates);
                assert!(runs > 200, "{runs}");
                assert!(
                    misleading.is_empty(),
                    "{verb:?} with {attributes}: {misleading:?}"
                );
            }
        }
    }
}

#[test]
fn either_check_catches_a_duplicate_among_other_faults_and_no_check_does_not() {
    for mode in link_modes(&["standard", "off"]) {
        for (rig, attributes) in rigs(&mode) {
            let fates = [Fate::Duplicated, Fate::Lost];
            let misleading = |verb| misleading_runs(&rig, verb, 2, &fates).1;
            let misleading = [Verb::Read, Verb::Write].map(misleading).concat();
            let has_no_check = mode.starts_with("frame_counter=0 offset_check=0");
            assert_eq!(
                !misleading.is_empty(),
                has_no_check,
                "{attributes}: {misleading:?}"
            );
        }
    }
}

#[test]
fn every_run_ends_whatever_field_is_wrong() {
    for mode in link_modes(&["standard"]) {
        for (rig, _) in rigs(&mode) {
            // Another opcode is another command, which may stop or format the disk.
            let fates = rewrites(&rig, |field| field != FrameField::Opcode);
            for verb in [Verb::Read, Verb::Write] {
                let (runs, misleading) = misleading_runs(&rig, verb, 1, &fates);
                let misleading = misleading.len() as u64;
                assert!(
                    (1..runs / 10).contains(&misleading),
                    "{misleading} of {runs}"
                );
            }
        }
    }
}

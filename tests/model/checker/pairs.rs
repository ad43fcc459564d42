// SPDX-License-Identifier: GPL-2.0

//! Two commands in a row: nothing that the first leaves behind may answer for the second.

use vsas_model::device::Completion;
use vsas_model::link::jammer::Fate;
use vsas_model::link::Direction;
use vsas_model::scsi::block::{BlockCommand, Verb};

use super::{explore, Script, LINK_FATES};
use crate::rig::{cdb, code, pattern, status, Rig};

const BLOCKS: u32 = 5;
const LENGTH: usize = BLOCKS as usize * 512;

#[derive(Clone, Copy, Debug)]
enum Step {
    Write(u64),
    Read(u64),
    /// A command without data that ends with 05/20/00.
    Refused,
}

/// Returns whether the target's own answer arrived.
fn run(rig: &Rig, step: Step, script: &Script) -> bool {
    let at = |verb, lba| cdb(BlockCommand::new(verb, lba, BLOCKS));
    let (cdb, direction, mut data, answer) = match step {
        Step::Write(lba) => (at(Verb::Write, lba), Direction::Out, new_data(lba), "GOOD"),
        Step::Read(lba) => (at(Verb::Read, lba), Direction::In, vec![0; LENGTH], "GOOD"),
        Step::Refused => (vec![0xff; 6], Direction::None, Vec::new(), "05/20/00"),
    };
    let before = rig.counter("executed_commands");
    let completion = rig.execute(&cdb, direction, &mut data, Some(script));
    let executed = rig.counter("executed_commands") - before;
    assert!(executed <= 1, "{step:?} ran {executed} times");
    if let Completion::Pending(pending) = completion {
        assert!(rig.device.abort(pending));
        return false;
    }
    let sense = code(status(completion));
    if sense.starts_with("0B/4B/") {
        return false;
    }
    assert_eq!((sense.as_str(), executed), (answer, 1), "{step:?}");
    if let Step::Read(lba) = step {
        assert!(data == old_data()[lba as usize * 512..][..LENGTH]);
    }
    true
}

fn old_data() -> Vec<u8> {
    pattern(1, 2 * LENGTH)
}

fn new_data(lba: u64) -> Vec<u8> {
    pattern(2 + lba, LENGTH)
}

fn explore_pairs(protocol: &str, most: usize, fates: &[Fate]) {
    let steps = |lba| [Step::Write(lba), Step::Read(lba), Step::Refused];
    for mode in [
        "retries=standard",
        "retries=off",
        "retries=off lost_response=timeout",
    ] {
        let rig = Rig::new(&format!("size_mb=1 pi_type=0 protocol={protocol} {mode}"));
        for pair in steps(0)
            .map(|first| steps(BLOCKS.into()).map(|second| [first, second]))
            .concat()
        {
            println!("{mode} {pair:?}");
            let mut failures = 0;
            explore(most, fates, |script| {
                rig.write(0, &old_data()).unwrap();
                // No other command may come between the two.
                for (step, answered) in pair.map(|step| (step, run(&rig, step, script))) {
                    failures += u32::from(!answered);
                    if let (Step::Write(lba), true) = (step, answered) {
                        assert!(rig.read(lba, BLOCKS).unwrap() == new_data(lba));
                    }
                }
            });
            assert_eq!(failures > 0, mode.contains("off"));
        }
    }
}

#[test]
fn two_faults_on_ssp() {
    explore_pairs("ssp", 2, LINK_FATES);
}

#[test]
fn three_losses_on_fcp() {
    explore_pairs("fcp", 3, &[Fate::Lost]);
}

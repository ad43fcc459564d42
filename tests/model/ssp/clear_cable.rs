// SPDX-License-Identifier: GPL-2.0

//! A cable that nobody watches sends trains of frames. No result may show the difference.

use proptest::prelude::*;
use vsas_model::device::Completion;
use vsas_model::link::Direction;
use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::scsi::pi::GuardKind;

use crate::rig::{cdb, pattern, Rig};
use crate::tuples::{interleave, tuples};

const BYTCHK: u8 = 0x02;

#[derive(Clone, Debug)]
struct Step {
    verb: Verb,
    /// BYTCHK, for the verbs that have it.
    compares: bool,
    with_tuples: bool,
    lba: u64,
    blocks: u32,
    bad_byte: Option<usize>,
    /// How much less than it should the host's buffer holds.
    shortfall: usize,
}

fn step() -> impl Strategy<Value = Step> {
    let bad_byte = prop::option::weighted(0.2, 0..1usize << 20);
    let shortfall = prop_oneof![9 => Just(0), 1 => 1..20_000usize];
    let verbs = vec![Verb::Read, Verb::Write, Verb::Verify, Verb::WriteAndVerify];
    let parts = (
        prop::sample::select(verbs),
        any::<[bool; 2]>(),
        prop_oneof![Just(0), 0..100u64],
        1..200u32,
        bad_byte,
        shortfall,
    );
    parts.prop_map(
        |(verb, [compares, with_tuples], lba, blocks, bad_byte, shortfall)| Step {
            verb,
            compares,
            with_tuples,
            lba,
            blocks,
            bad_byte,
            shortfall,
        },
    )
}

/// The command's end, the host's buffer, and all counters.
fn run(rig: &Rig, step: &Step) -> (Completion, Vec<u8>, String) {
    let mut data = pattern(step.lba, step.blocks as usize * rig.block_size());
    if step.with_tuples {
        let tuples = tuples(GuardKind::Crc, &data, rig.block_size(), 0, step.lba as u32);
        data = interleave(&data, &tuples);
    }
    if let Some(at) = step.bad_byte {
        let len = data.len();
        data[at % len] ^= 1;
    }
    data.truncate(data.len().saturating_sub(step.shortfall));
    let verifies = matches!(step.verb, Verb::Verify | Verb::WriteAndVerify);
    let direction = match step.verb {
        Verb::Read => Direction::In,
        _ => Direction::Out,
    };
    let command = BlockCommand {
        flags: if verifies && step.compares { BYTCHK } else { 0 },
        protect: step.with_tuples.into(),
        ..BlockCommand::new(step.verb, step.lba, step.blocks)
    };
    let completion = rig.execute(&cdb(command), direction, &mut data, None);
    let mut counters = String::new();
    rig.device.stats.show(&mut counters).unwrap();
    (completion, data, counters)
}

/// Block 15 lies in two trains. The drive must meet it together with those that follow.
#[test]
fn two_faults_in_one_command_are_found_in_the_same_order() {
    let [clear, watched] = ["auto", "always"].map(|frame_crc| {
        let rig = Rig::new(&format!("frame_crc={frame_crc}"));
        rig.fault("medium_error lba=15");
        let write = Step {
            verb: Verb::Write,
            compares: false,
            with_tuples: true,
            lba: 0,
            blocks: 32,
            bad_byte: Some(20 * 520),
            shortfall: 0,
        };
        let outcome = run(&rig, &write);
        assert_eq!(rig.counter("faults_fired"), 1);
        outcome
    });
    assert_eq!((clear.0, clear.2), (watched.0, watched.2));
}

proptest! {
    #![proptest_config(crate::rig::seeded(192))]

    #[test]
    fn results_and_counters_are_those_of_a_watched_cable(
        attributes in prop::sample::select(vec![
            "", "retries=emdp", "retries=off", "frame_counter=0 offset_check=0", "type=array",
            "block_size=4096",
        ]),
        rules in prop::sample::select(vec![
            "", "ber rate=1e-6 seed=1", "ber rate=5e-6 seed=2", "flip at=hba every=2",
            "flip at=hba every=1\nber rate=2e-6 seed=3", "medium_error lba=70 every=1",
            "lose_write lba=15 every=1",
        ]),
        max_burst in prop::sample::select(vec![0, 1, 17, 65]),
        steps in prop::collection::vec(step(), 8),
    ) {
        let [clear, watched] = ["auto", "always"].map(|frame_crc| {
            let rig = Rig::new(&format!("queues=1 frame_crc={frame_crc} {attributes}"));
            rig.set_max_burst(max_burst);
            rig.fault(rules);
            rig
        });
        for step in &steps {
            let (seen, expected) = (run(&clear, step), run(&watched, step));
            prop_assert_eq!((seen.0, seen.2), (expected.0, expected.2));
            prop_assert!(seen.1 == expected.1);
        }
    }
}

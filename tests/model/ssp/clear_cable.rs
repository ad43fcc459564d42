// SPDX-License-Identifier: GPL-2.0

//! A cable that nobody watches sends trains of frames. No result may show the difference.

use proptest::prelude::*;
use vsas_model::device::Completion;
use vsas_model::pi::GuardKind;
use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::transport::Direction;

use crate::rig::{cdb, pattern, Rig};
use crate::tuples::{interleave, tuples};

#[derive(Clone, Debug)]
struct Step {
    writes: bool,
    with_tuples: bool,
    lba: u64,
    blocks: u32,
    bad_byte: Option<prop::sample::Index>,
    /// How much less than it should the host's buffer holds.
    shortfall: usize,
}

fn step() -> impl Strategy<Value = Step> {
    let bad_byte = prop::option::weighted(0.2, any::<prop::sample::Index>());
    let shortfall = prop_oneof![9 => Just(0), 1 => 1..20_000usize];
    let parts = (
        any::<[bool; 2]>(),
        0..100u64,
        1..200u32,
        bad_byte,
        shortfall,
    );
    parts.prop_map(
        |([writes, with_tuples], lba, blocks, bad_byte, shortfall)| Step {
            writes,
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
    let mut data = pattern(step.lba, step.blocks as usize * 512);
    if step.with_tuples {
        let tuples = tuples(GuardKind::Crc, &data, 512, 0, step.lba as u32);
        data = interleave(&data, &tuples);
    }
    if let Some(at) = step.bad_byte {
        *at.get_mut(&mut data) ^= 1;
    }
    data.truncate(data.len().saturating_sub(step.shortfall));
    let (verb, direction) = match step.writes {
        true => (Verb::Write, Direction::Out),
        false => (Verb::Read, Direction::In),
    };
    let command = BlockCommand {
        protect: step.with_tuples.into(),
        ..BlockCommand::new(verb, step.lba, step.blocks)
    };
    let completion = rig.execute(&cdb(command), direction, &mut data, None);
    let mut counters = String::new();
    rig.device.stats.show(&mut counters).unwrap();
    (completion, data, counters)
}

proptest! {
    #![proptest_config(crate::rig::seeded(96))]

    #[test]
    fn results_and_counters_are_those_of_a_watched_cable(
        attributes in prop::sample::select(vec![
            "", "retries=emdp", "retries=off", "frame_counter=0 offset_check=0", "type=array",
        ]),
        rules in prop::sample::select(vec![
            "", "ber rate=1e-6 seed=1", "ber rate=5e-6 seed=2", "flip at=hba every=2",
            "flip at=hba every=1\nber rate=2e-6 seed=3", "medium_error lba=70 every=1",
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

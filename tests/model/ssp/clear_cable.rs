// SPDX-License-Identifier: GPL-2.0

//! A cable that nobody watches sends batches of frames. No result may show the difference.

use proptest::prelude::*;
use vsas_model::device::Completion;
use vsas_model::host::hba::{Envelope, Protection, Request};
use vsas_model::link::Direction;
use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::scsi::pi::{GuardKind, PiType};
use vsas_model::stats::PortCount;

use crate::rig::{cdb, pattern, Rig};
use crate::tape::deck::{six, Deck, FIXED, READ, WRITE};
use crate::tuples::{interleave, tuple_bytes, tuples};

const BYTCHK: u8 = 0x02;

#[derive(Clone, Debug)]
struct Step {
    verb: Verb,
    /// BYTCHK, for the verbs that have it.
    compares: bool,
    with_tuples: bool,
    /// Has the HBA handle the tuples, as for sd. Otherwise it passes all bytes through.
    envelope: Option<(Envelope, GuardKind)>,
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
    let envelope = prop::option::of((
        prop::sample::select(vec![Envelope::Dif, Envelope::Dix, Envelope::Both]),
        prop::sample::select(vec![GuardKind::Crc, GuardKind::Ip]),
    ));
    let parts = (
        prop::sample::select(verbs),
        any::<[bool; 2]>(),
        envelope,
        prop_oneof![Just(0), 0..100u64],
        1..200u32,
        bad_byte,
        shortfall,
    );
    parts.prop_map(
        |(verb, [compares, with_tuples], envelope, lba, blocks, bad_byte, shortfall)| Step {
            verb,
            compares,
            with_tuples,
            envelope,
            lba,
            blocks,
            bad_byte,
            shortfall,
        },
    )
}

/// The command's end, the host's buffers, and all counters.
fn run(rig: &Rig, step: &Step) -> (Completion, Vec<u8>, String) {
    let mut data = pattern(step.lba, step.blocks as usize * rig.block_size());
    let tuples = |kind, data: &[u8]| tuples(kind, data, rig.block_size(), 0, step.lba as u32);
    let mut host_tuples = Vec::new();
    match step.envelope {
        None if step.with_tuples => data = interleave(&data, &tuples(GuardKind::Crc, &data)),
        None | Some((Envelope::Dif, _)) => {}
        Some((_, guard)) => host_tuples = tuple_bytes(&tuples(guard, &data)),
    }
    let on_the_link = step
        .envelope
        .map_or(step.with_tuples, |(envelope, _)| envelope != Envelope::Dix);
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
        protect: on_the_link.into(),
        ..BlockCommand::new(step.verb, step.lba, step.blocks)
    };
    let cdb = cdb(command);
    let mut request = Request {
        protection: step.envelope.map(|(envelope, guard)| {
            Protection::new(envelope, PiType::Type1, rig.block_size(), guard, step.lba)
        }),
        tuples: &mut host_tuples[..],
        ..Request::plain(&cdb, direction, &mut data)
    };
    let completion = rig.device.execute(0, &mut request);
    (completion, [data, host_tuples].concat(), counters(rig))
}

fn counters(rig: &Rig) -> String {
    let mut counters = String::new();
    rig.device.stats.show(&mut counters).unwrap();
    rig.device.show_faults(&mut counters).unwrap();
    use PortCount::*;
    for count in [
        FramesSent,
        WordsSent,
        OutputBytes,
        FramesReceived,
        WordsReceived,
        InputBytes,
    ] {
        counters += &format!("{count:?} {}\n", rig.device.stats.port_count(count));
    }
    counters
}

/// Writes a transfer of each length, and reads them back with `slack` more or less.
fn run_tape(
    deck: &Deck,
    block_length: usize,
    transfers: &[(usize, isize)],
) -> Vec<(Completion, Vec<u8>, String)> {
    let mut seen = Vec::new();
    for (opcode, direction) in [(WRITE, Direction::Out), (READ, Direction::In)] {
        for &(length, slack) in transfers {
            let length = length.saturating_add_signed(if opcode == READ { slack } else { 0 });
            let (cdb, length) = match length.checked_div(block_length) {
                Some(blocks) => (six(opcode, FIXED, blocks), blocks * block_length),
                None => (six(opcode, 0, length), length),
            };
            let mut data = pattern(seen.len() as u64, length);
            let completion = deck.execute(&cdb, direction, &mut data, None);
            seen.push((completion, data, counters(deck)));
        }
        // A rewind that the noise stops is as good a result to compare.
        let rewind = deck.execute(&six(0x01, 0, 0), Direction::None, &mut [], None);
        seen.push((rewind, Vec::new(), counters(deck)));
    }
    seen
}

/// Block 15 lies in two batches. The drive must meet it together with those that follow.
#[test]
fn two_faults_in_one_command_are_found_in_the_same_order() {
    let [clear, watched] = ["auto", "always"].map(|frame_crc| {
        let rig = Rig::new(&format!("frame_crc={frame_crc}"));
        rig.fault("medium_error lba=15");
        let write = Step {
            verb: Verb::Write,
            compares: false,
            with_tuples: true,
            envelope: None,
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

/// The rewritten byte lies in a block that the next frames complete, and the loss has it sent again.
#[test]
fn a_rewritten_payload_does_not_reach_the_senders_copy() {
    let rig = Rig::new("protocol=fcp frame_counter=0 offset_check=0");
    let mut step = Step {
        verb: Verb::Write,
        compares: false,
        with_tuples: true,
        envelope: None,
        lba: 0,
        blocks: 64,
        bad_byte: None,
        shortfall: 0,
    };
    let (_, written, _) = run(&rig, &step);
    rig.fault("rewrite frame=data field=payload byte=2000 value=0 nth=4\ndrop frame=data nth=10");
    step.verb = Verb::Read;
    assert_ne!(written[3 * 2048 + 2000], 0);
    assert!(run(&rig, &step).1 == written);
    assert_eq!(rig.counter("faults_fired"), 2);
}

proptest! {
    #![proptest_config(crate::rig::seeded(320))]

    #[test]
    fn results_and_counters_are_those_of_a_watched_cable(
        attributes in prop::sample::select(vec![
            "", "retries=emdp", "retries=off", "frame_counter=0 offset_check=0", "type=array",
            "block_size=4096", "protocol=fcp", "protocol=fcp block_size=4096", "protocol=fcp retries=off",
            "protocol=fcp frame_counter=0 offset_check=0",
        ]),
        rules in prop::sample::select(vec![
            "", "ber rate=1e-6 seed=1", "ber rate=5e-6 seed=2", "flip at=hba every=2",
            "flip at=hba every=1\nber rate=2e-6 seed=3", "medium_error lba=70 every=1",
            "lose_write lba=15 every=1", "drop frame=data nth=21 every=67", "corrupt chance=0.01",
            "drop frame=response every=2\ndrop frame=xfer_rdy every=5\ndrop frame=data lba=90 every=30",
            "drop frame=data op=write nth=40 name=first\ncorrupt after=first every=50",
            "corrupt frame=data every=100\nber rate=1e-6 seed=4", "duplicate frame=data every=90",
            "flip at=hba lba=70 every=1\ndrop frame=data every=45",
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

    #[test]
    fn a_tape_cannot_tell_the_difference_either(
        attributes in prop::sample::select(vec![
            "", "retries=emdp", "retries=off", "frame_counter=0 offset_check=0", "streaming=1",
            "protocol=fcp", "protocol=fcp streaming=1",
        ]),
        rules in prop::sample::select(vec![
            "", "ber rate=1e-6 seed=1", "ber rate=5e-6 seed=2", "drop frame=data nth=9 every=31",
        ]),
        max_burst in prop::sample::select(vec![0, 1, 17, 65]),
        block_length in prop::sample::select(vec![0, 0, 512, 1021]),
        transfers in prop::collection::vec(
            (prop_oneof![1..100_000usize, (1..25_000usize).prop_map(|dwords| 4 * dwords)],
             prop_oneof![3 => Just(0), 1 => -3000..3000isize]),
            4,
        ),
    ) {
        let [clear, watched] = ["auto", "always"].map(|frame_crc| {
            let deck = Deck::new(&format!("frame_crc={frame_crc} {attributes}"));
            deck.set_max_burst(max_burst);
            deck.set_block_length(block_length);
            deck.fault(rules);
            run_tape(&deck, block_length, &transfers)
        });
        for (seen, expected) in clear.into_iter().zip(watched) {
            prop_assert_eq!((seen.0, seen.2), (expected.0, expected.2));
            prop_assert!(seen.1 == expected.1);
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! Each zone holds a prefix of what was written, after a cut and in a recording's states.

use std::collections::BTreeSet;

use proptest::prelude::*;
use vsas_model::scsi::zone::ZoneAction::{Finish, Reset};

use super::cached;
use super::recording::{lines, shown};
use crate::rig::{code, seeded, Rig};
use crate::zones::MIB;

/// Each zone has this many blocks in the tests, in physical blocks of 4.
const CAPACITY: usize = MIB as usize;

fn zoned(attributes: &str) -> Rig {
    cached(&format!(
        "size_mb=3 zone_size_mb=1 physical_block_size=2048 {attributes}"
    ))
}

/// What lies below each pointer. Nothing lies above.
fn zones(rig: &Rig) -> Vec<Vec<u8>> {
    let zone = |(written, index): (u64, u64)| {
        let mut fillings = rig.fillings(index * MIB, MIB as u32);
        assert!(fillings.drain(written as usize..).all(|byte| byte == 0));
        fillings
    };
    rig.written().into_iter().zip(0..).map(zone).collect()
}

#[derive(Clone, Debug)]
enum Step {
    Append {
        blocks: usize,
        has_fua: bool,
    },
    /// Of one block, this far below the pointer.
    Flush(usize),
    Finish,
    Reset,
}

fn steps() -> impl Strategy<Value = Vec<(usize, Step)>> {
    let append = (
        prop_oneof![1..4usize, 100..300usize],
        prop::bool::weighted(0.1),
    );
    let step = prop_oneof![
        8 => append.prop_map(|(count, has_fua)| Step::Append { blocks: 4 * count, has_fua }),
        1 => (1..9usize).prop_map(Step::Flush),
        1 => Just(Step::Finish),
        1 => Just(Step::Reset),
    ];
    prop::collection::vec((0..3usize, step), 1..16)
}

/// What the host has written to each zone, and how much of that it knows to be durable.
#[derive(Default)]
struct Host {
    zones: [Vec<u8>; 3],
    durable: [usize; 3],
    last_byte: u8,
}

impl Host {
    fn take(&mut self, rig: &Rig, index: usize, step: &Step) {
        let (zone, durable) = (&mut self.zones[index], &mut self.durable[index]);
        let start = index as u64 * MIB;
        match *step {
            Step::Append { blocks, has_fua } if zone.len() + blocks <= CAPACITY => {
                let fill = [Rig::fill, Rig::fill_durably][usize::from(has_fua)];
                self.last_byte += 1;
                fill(
                    rig,
                    start + zone.len() as u64,
                    blocks as u32,
                    self.last_byte,
                );
                zone.extend(vec![self.last_byte; blocks]);
                *durable = if has_fua { zone.len() } else { *durable };
            }
            Step::Flush(below) if below <= zone.len() => {
                rig.flush(start + (zone.len() - below) as u64, 1);
                *durable = (zone.len() - below + 1).next_multiple_of(4).max(*durable);
            }
            Step::Finish if zone.len() < CAPACITY => {
                assert_eq!(rig.act(Finish, start), "GOOD");
                zone.resize(CAPACITY, 0);
                *durable = CAPACITY;
            }
            Step::Reset => {
                assert_eq!(rig.act(Reset, start), "GOOD");
                (*zone, *durable) = (Vec::new(), 0);
            }
            _ => {}
        }
    }
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn a_cut_leaves_a_prefix_with_all_that_is_durable(steps in steps(), seed: u32, pi_type in 0..2) {
        // The small cache is often full, and then writes pages out at random.
        for (loss, cache_mb) in [("drop", 4), ("drop", 1), ("random", 1), ("keep", 1)] {
            let rig = zoned(&format!("power_loss={loss} write_cache_mb={cache_mb} seed={seed} pi_type={pi_type}"));
            let mut host = Host::default();
            steps.iter().for_each(|(zone, step)| host.take(&rig, *zone, step));
            let mut lost = rig.cut_and_restart() as usize;
            for (index, kept) in zones(&rig).iter().enumerate() {
                let (written, durable) = (&host.zones[index], host.durable[index]);
                prop_assert!(written.starts_with(kept) && kept.len() >= durable && kept.len() % 4 == 0);
                prop_assert!(cache_mb == 1 || kept.len() == durable);
                prop_assert!(loss != "keep" || kept == written);
                lost -= written.len() - kept.len();
            }
            prop_assert_eq!(lost, 0);
        }
    }

    #[test]
    fn each_state_without_a_loss_is_what_the_host_had_then(before in steps(), during in steps()) {
        let (rig, mut host) = (zoned(""), Host::default());
        before.iter().for_each(|(zone, step)| host.take(&rig, *zone, step));
        rig.tell_recording("start");
        let mut moments = vec![("0".into(), host.zones.clone())];
        for (zone, step) in &during {
            host.take(&rig, *zone, step);
            moments.push((shown(&rig, "writes"), host.zones.clone()));
        }
        rig.tell_recording("stop");
        for (writes, expected) in moments {
            rig.tell_recording(&format!("state {writes}"));
            prop_assert_eq!(zones(&rig), expected);
            // The next state has none of this.
            prop_assert_eq!([rig.act(Reset, 0), rig.act(Finish, MIB)], ["GOOD"; 2]);
            rig.fill(0, 4, 0xff);
        }
        rig.tell_recording("discard");
        prop_assert_eq!(zones(&rig), host.zones);
    }
}

#[test]
fn a_random_cut_can_leave_any_prefix() {
    let kept = (0..40).map(|seed| {
        let rig = zoned(&format!("power_loss=random seed={seed}"));
        rig.fill_durably(0, 4, 1);
        rig.fill(4, 12, 2);
        rig.cut_and_restart();
        zones(&rig)[0].len()
    });
    assert_eq!(BTreeSet::from_iter(kept), [4, 8, 12, 16].into());
}

#[test]
fn the_events_say_all_that_makes_a_zone_durable() {
    let rig = zoned("");
    rig.fill(MIB, 8, 1);
    rig.tell_recording("start");
    rig.fault("drop frame=data op=write nth=3");
    rig.fill(0, 8, 2);
    rig.fill_durably(8, 4, 3);
    rig.flush(5, 1);
    rig.act(Finish, MIB);
    rig.fault("medium_error op=write lba=18");
    assert_eq!(code(rig.write(12, &[4; 4096])), "03/0C/00");
    rig.act(Reset, MIB);
    assert_eq!(rig.counter("faults_fired"), 2);
    let expected = [
        "pointer 2048 8",
        "write 0 0 8 volatile",
        "flush 0 8 honoured",
        "write 1 8 4 durable",
        "flush 0 8 honoured",
        "flush 2048 8 honoured",
        "finish 2 2056 2040 durable",
        "write 3 12 6 volatile",
        "reset 4 16 4 durable",
        "reset 5 2048 2048 durable",
    ];
    assert_eq!(lines(&rig), expected);

    rig.tell_recording("stop\nstate 5");
    assert_eq!(rig.written(), [16, MIB, 0]);
    rig.tell_recording("state 1 0:4+4\nkeep");
    rig.power_on();
    assert_eq!(zones(&rig), [vec![2; 4], vec![1; 8], vec![]]);
}

#[test]
fn a_recording_gives_up_where_a_pointer_would_not_follow_from_it() {
    let rig = zoned("");
    rig.tell_recording("start");
    for command in ["pointer 0 4", "blank", "reset 2044 8"] {
        assert!(rig.device.store_recording(command.as_bytes()).is_err());
    }
    rig.fault("lose_write lba=3");
    rig.fill(0, 4, 1);
    assert!(shown(&rig, "reason").contains("lost or misdirected"));
    assert_eq!(zones(&rig)[0], [1, 1, 1, 0]);
}

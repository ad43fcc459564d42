// SPDX-License-Identifier: GPL-2.0

//! What makes a write durable, and what does not.

use std::collections::BTreeSet;

use vsas_model::device::Submitted;
use vsas_model::host::hba::Request;
use vsas_model::link::Direction;
use vsas_model::scsi::block::{BlockCommand, Verb, FUA};
use vsas_model::settings::DeviceAttribute;

use super::{cached, FLUSH};
use crate::disk::extents;
use crate::rig::{cdb, status, Rig};

const BLOCKS_IN_THE_CACHE: u32 = 2048;

#[test]
fn only_a_cache_sets_wce_and_loses_blocks() {
    for (size, wce, left) in [(0, 0, 1), (1, 0x04, 0)] {
        let rig = Rig::new(&format!("write_cache_mb={size}"));
        let page = rig.data_in(&[0x1a, 0x08, 0x08, 0, 255, 0], 255).unwrap();
        assert_eq!(page[6] & 0x04, wce);
        rig.fill(5, 3, 1);
        assert_eq!(rig.cut_and_restart(), 3 * size);
        assert_eq!(rig.fillings(5, 3), [left; 3]);
    }
}

#[test]
fn a_lost_write_leaves_its_blocks_unmapped_and_a_lost_unmap_leaves_them_mapped() {
    let rig = cached("");
    rig.fill_durably(0, 3, 1);
    rig.discard(0, 2);
    rig.fill(3, 100, 2);
    assert_eq!(rig.cut_and_restart(), 102);
    assert_eq!(extents(&rig, 0), [(0, 3, true), (3, 16381, false)]);
}

#[test]
fn each_orderly_end_writes_the_cache_out_even_on_a_drive_that_ignores_flushes() {
    const STOP: [u8; 6] = [0x1b, 0, 0, 0, 0, 0];
    const STANDBY: [u8; 6] = [0x1b, 0, 0, 0, 0x30, 0];
    const STOP_WITH_NO_FLUSH: [u8; 6] = [0x1b, 0, 0, 0, 0x04, 0];
    let survives = |end: &dyn Fn(&Rig)| {
        let rig = cached("ignore_flush=1");
        rig.fill(0, 1, 1);
        end(&rig);
        rig.cut_and_restart();
        rig.fillings(0, 1) == [1]
    };
    assert!(survives(&|rig| rig.power_on()));
    assert!(survives(&|rig| rig.enable_cache(false)));
    assert!(survives(&|rig| rig.command(&STOP).unwrap()));
    assert!(survives(&|rig| rig.command(&STANDBY).unwrap()));
    assert!(!survives(&|rig| rig.command(&STOP_WITH_NO_FLUSH).unwrap()));
    assert!(!survives(&|rig| rig.flush(0, 0)));
    assert!(!survives(&|rig| rig.fill_durably(0, 1, 1)));
}

#[test]
fn a_flush_covers_just_the_writes_that_had_ended_when_it_came() {
    let rig = cached("");
    rig.fault("delay ms=5 op=flush");
    rig.fill(0, 2, 1);
    let mut request = Request::plain(&FLUSH, Direction::None, &mut [][..]);
    let Submitted::Waiting(flush) = rig.device.submit(0, &mut request, &|| 0, None) else {
        panic!("the flush did not wait");
    };
    rig.fill(1, 2, 2);
    status(rig.device.resume(flush, &mut request, None)).unwrap();
    assert_eq!(rig.counter("flushes"), 1);
    assert_eq!(rig.cut_and_restart(), 2);
    assert_eq!(rig.fillings(0, 3), [1, 1, 0]);
}

#[test]
fn a_flush_that_fails_or_meets_the_cut_makes_nothing_durable() {
    for rule in ["fail op=flush sense=03/0c/00", "power_cut op=flush"] {
        let rig = cached("");
        rig.fill(0, 1, 1);
        rig.fault(rule);
        rig.execute(&FLUSH, Direction::None, &mut [], None);
        assert_eq!(rig.counter("faults_fired"), 1);
        assert_eq!(rig.cut_and_restart(), 1);
        assert_eq!(rig.fillings(0, 1), [0]);
    }
}

#[test]
fn a_command_that_reads_the_medium_writes_its_blocks_out_first() {
    let rig = cached("");
    rig.fill(0, 4, 1);
    rig.read(0, 1).unwrap();
    let read = BlockCommand {
        flags: FUA,
        ..BlockCommand::new(Verb::Read, 1, 1)
    };
    rig.data_in(&cdb(read), 512).unwrap();
    rig.command(&cdb(BlockCommand::new(Verb::Verify, 2, 1)))
        .unwrap();
    rig.fill_with(Verb::WriteAndVerify, 0, 4, 1, 2);
    rig.cut_and_restart();
    assert_eq!(rig.fillings(0, 5), [0, 1, 1, 0, 2]);
}

#[test]
fn a_full_cache_writes_blocks_out_in_an_order_that_the_seed_decides() {
    let survivors = |seed: u64| {
        let rig = cached(&format!("seed={seed}"));
        rig.fill(0, 3 * BLOCKS_IN_THE_CACHE, 1);
        assert_eq!(
            rig.counter("evicted_blocks"),
            (2 * BLOCKS_IN_THE_CACHE).into()
        );
        assert_eq!(rig.cut_and_restart(), BLOCKS_IN_THE_CACHE.into());
        rig.fillings(0, 3 * BLOCKS_IN_THE_CACHE)
    };
    assert_eq!(survivors(1), survivors(1));
    assert_ne!(survivors(1), survivors(2));
    assert!(
        !survivors(1).iter().rev().is_sorted(),
        "the oldest went first"
    );
}

#[test]
fn random_leaves_exactly_the_versions_since_the_durable_one() {
    let mut rig = cached("power_loss=random");
    let mut seen = BTreeSet::new();
    for seed in 0..200 {
        rig.set(&format!("seed={seed}"));
        rig.fill(7, 3, 1);
        rig.flush(0, 0);
        rig.fill(7, 2, 2);
        rig.fill(8, 2, 3);
        rig.discard(8, 1);
        rig.fill_durably(9, 1, 4);
        rig.cut_and_restart();
        seen.insert(rig.fillings(7, 3));
    }
    let allowed = [1, 2].map(|first| [1, 2, 3, 0].map(|second| vec![first, second, 4]));
    assert_eq!(seen, allowed.into_iter().flatten().collect());
}

#[test]
fn a_block_that_is_written_more_often_than_the_cache_has_room_for_stays_volatile() {
    let rig = cached("");
    rig.fill_durably(0, 1, 1);
    (0..1000).for_each(|_| rig.fill(0, 1, 2));
    assert_eq!(rig.cut_and_restart(), 1);
    assert_eq!(rig.fillings(0, 1), [1]);
}

#[test]
fn an_unmap_of_more_than_the_cache_holds_is_durable_past_that() {
    let rig = cached("");
    rig.fill_durably(0, 2 * BLOCKS_IN_THE_CACHE, 1);
    rig.discard(0, 2 * BLOCKS_IN_THE_CACHE);
    assert_eq!(rig.cut_and_restart(), BLOCKS_IN_THE_CACHE.into());
    assert_eq!(rig.fillings((BLOCKS_IN_THE_CACHE - 1).into(), 2), [1, 0]);
}

#[test]
fn neither_a_format_nor_damage_at_rest_is_undone_by_a_cut() {
    let rig = cached("");
    rig.fill_durably(0, 1, 1);
    rig.fill(0, 1, 2);
    rig.command(&[0x04, 0x80, 0, 0, 0, 0]).unwrap();
    assert_eq!(rig.cut_and_restart(), 0);
    assert_eq!(rig.fillings(0, 1), [0]);

    rig.fill(0, 1, 3);
    rig.fault("flip at=media lba=0");
    rig.cut_and_restart();
    assert_eq!(rig.read(0, 1).unwrap_err().to_string(), "0B/10/01");
}

#[test]
fn a_tape_refuses_a_cache_with_the_reason() {
    let rig: Rig = Rig::unpowered("write_cache_mb=4 type=tape");
    assert_eq!(rig.device.settings().cache.size_mb, 0);
    let error = rig
        .device
        .set(DeviceAttribute::WriteCacheMb, b"4")
        .unwrap_err();
    assert!(error.to_string().contains("on a tape"), "{error}");
}

#[test]
fn a_read_from_the_medium_makes_durable_a_write_that_passed_it_while_it_waited() {
    for (verb, has_fua, direction) in [
        (Verb::Read, true, Direction::In),
        (Verb::Verify, false, Direction::None),
    ] {
        let rig = cached("latency_us=1");
        let (read, data) = (
            cdb(BlockCommand::new(verb, 0, 1).with_fua(has_fua)),
            &mut [0; 512],
        );
        let request = &mut Request::plain(&read, direction, data);
        let Submitted::Waiting(pending) = rig.device.submit(0, request, &|| 0, None) else {
            panic!("the command does not wait");
        };
        rig.fill(0, 2, 7);
        status(rig.device.resume(pending, request, None)).unwrap();
        assert_eq!(rig.cut_and_restart(), 1);
        assert_eq!(rig.fillings(0, 2), [7, 0]);
    }
}

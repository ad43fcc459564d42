// SPDX-License-Identifier: GPL-2.0

//! Whatever its stripes, an array must look like a disk.

use std::thread;

use proptest::prelude::*;
use vsas_model::host::hba::Request;
use vsas_model::link::Direction;
use vsas_model::scsi::block::{BlockCommand, Verb};

use super::{array, read_tuples, BLOCK, CHECKED};
use crate::rig::{cdb, code, pattern, status, Rig};

const TEST_UNIT_READY: [u8; 6] = [0; 6];

fn unmap(rig: &Rig, lba: u64, blocks: u32) {
    let header = [0, 22, 0, 16, 0, 0, 0, 0];
    let list = [
        &header[..],
        &lba.to_be_bytes(),
        &blocks.to_be_bytes(),
        &[0; 4],
    ]
    .concat();
    rig.data_out(&[0x42, 0, 0, 0, 0, 0, 0, 0, 24, 0], &list)
        .unwrap();
}

fn lba_status(rig: &Rig, lba: u64) -> Vec<u8> {
    let cdb = [&[0x9e, 0x12][..], &lba.to_be_bytes(), &[0, 0, 4, 0, 0, 0]].concat();
    rig.data_in(&cdb, 1024).unwrap()
}

fn format_unit(fmtpinfo: u8) -> [u8; 6] {
    [0x04, fmtpinfo << 6, 0, 0, 0, 0]
}

fn choose_block_size(rig: &Rig, size: u16) {
    let list = [&[0, 0, 0, 8, 0, 0, 0, 0, 0, 0][..], &size.to_be_bytes()].concat();
    rig.data_out(&[0x15, 0x10, 0, 0, 12, 0], &list).unwrap();
}

proptest! {
    #![proptest_config(crate::rig::seeded(64))]

    #[test]
    fn it_stores_unmaps_and_reports_as_a_disk_does(
        drives in 1..=16u8,
        stripe_blocks in prop_oneof![1..10u32, 60..70u32, Just(65536)],
        block_size in prop_oneof![Just(512usize), Just(4096)],
        pi_type in 0..=1u8,
        steps in prop::collection::vec((any::<bool>(), 0..360u64, 1..150u32), 1..12),
    ) {
        let format = format!("size_mb=2 block_size={block_size} pi_type={pi_type}");
        let stripes = format!("drives={drives} stripe_blocks={stripe_blocks}");
        let rigs = [array(&format!("{format} {stripes}")), Rig::new(&format)];
        for (seed, (is_write, lba, blocks)) in (0..).zip(steps) {
            let [ours, disks] = rigs.each_ref().map(|rig| {
                if is_write {
                    rig.write(lba, &pattern(seed, blocks as usize * block_size)).unwrap();
                } else {
                    unmap(rig, lba, blocks);
                }
                [lba_status(rig, 0), lba_status(rig, lba)]
            });
            prop_assert_eq!(ours, disks);
        }
        prop_assert!(rigs[0].read(0, 512).unwrap() == rigs[1].read(0, 512).unwrap());
    }
}

#[test]
fn the_largest_array_reports_and_unmaps_as_a_disk_does() {
    const LAST: u64 = (1 << 35) - 1;
    let attributes = ["type=disk", "type=array drives=1", "type=array drives=16"];
    let seen = attributes.map(|attributes| {
        let rig = Rig::new(&format!("{attributes} size_mb=16777216"));
        rig.write(LAST, &pattern(1, BLOCK)).unwrap();
        let mapped = lba_status(&rig, 0);
        unmap(&rig, LAST + 1 - u64::from(u32::MAX), u32::MAX);
        (mapped, lba_status(&rig, 0), rig.read(LAST, 1).unwrap())
    });
    assert_ne!(seen[0].0, seen[0].1);
    assert!(seen.iter().all(|array| *array == seen[0]));
}

#[test]
fn a_new_size_keeps_what_fits_and_new_stripes_keep_nothing() {
    let mut rig = array("stripe_blocks=7");
    let data = pattern(1, 200 * BLOCK);
    rig.write(1948, &data).unwrap();
    let mut cycle = |attributes| {
        rig.device.power_off();
        rig.set(attributes);
        rig.power_on();
        rig.read(1948, 200)
    };
    assert!(cycle("size_mb=8").unwrap() == data);
    assert_eq!(code(cycle("size_mb=1")), "05/21/00");
    assert!(cycle("size_mb=4").unwrap() == [&data[..100 * BLOCK], &[0; 100 * BLOCK]].concat());
    assert!(cycle("drives=4").unwrap() == [0; 200 * BLOCK]);
}

#[test]
fn it_formats_to_types_0_and_1_only() {
    let rig = array("");
    let extended_inquiry = rig.data_in(&[0x12, 1, 0x86, 0, 64, 0], 64).unwrap();
    assert_eq!(extended_inquiry[4] & 0x38, 0, "SPT");
    rig.write(60, &pattern(1, 8 * BLOCK)).unwrap();
    assert_eq!(code(rig.command(&format_unit(3))), "05/24/00");
    assert_eq!(rig.read(60, 8).unwrap(), pattern(1, 8 * BLOCK));

    for (fmtpinfo, size, catch) in [
        (0, 512, "GOOD"),
        (2, 4096, "0B/10/01"),
        (0, 4096, "GOOD"),
        (2, 512, "0B/10/01"),
    ] {
        choose_block_size(&rig, size);
        rig.command(&format_unit(fmtpinfo)).unwrap();
        assert_eq!(code(rig.command(&TEST_UNIT_READY)), "06/2A/09");
        let len = 8 * usize::from(size);
        assert!(rig.read(60, 8).unwrap() == vec![0; len]);
        rig.write(60, &pattern(2, len)).unwrap();
        assert!(rig.read(60, 8).unwrap() == pattern(2, len));
        rig.fault("flip at=cache lba=65");
        assert_eq!(code(rig.write(60, &pattern(3, len))), catch);
    }
    read_tuples(&rig, CHECKED, 60, 8).unwrap();
}

/// Writes through the second queue, while the rig uses the first.
fn write_on_other_queue(rig: &Rig, blocks: u32, seed: u64) -> String {
    let (cdb, mut data) = (
        cdb(BlockCommand::new(Verb::Write, 0, blocks)),
        pattern(seed, blocks as usize * BLOCK),
    );
    let mut request = Request::plain(&cdb, Direction::Out, &mut data);
    code(status(rig.device.execute(1, &mut request)))
}

#[test]
fn a_block_and_its_tuple_change_together() {
    let rig = array("stripe_blocks=3");
    thread::scope(|scope| {
        let writer = scope.spawn(|| {
            (0..1000).for_each(|seed| assert_eq!(write_on_other_queue(&rig, 16, seed), "GOOD"));
        });
        while !writer.is_finished() {
            read_tuples(&rig, CHECKED, 0, 16).unwrap();
        }
    });
}

#[test]
fn a_format_ends_a_write_that_it_overtakes() {
    const BLOCKS: u32 = 8192;
    let rig = array("stripe_blocks=1");
    let is_blank = |lba| rig.read(lba, 1).unwrap() == [0; BLOCK];
    let mut overtaken = false;
    for seed in 0..100 {
        let outcome = thread::scope(|scope| {
            let writer = scope.spawn(|| write_on_other_queue(&rig, BLOCKS, seed));
            while is_blank(0) && !writer.is_finished() {}
            rig.command(&format_unit(2)).unwrap();
            writer.join().unwrap()
        });
        assert!(rig.read(0, BLOCKS).unwrap() == vec![0; BLOCKS as usize * BLOCK]);
        overtaken = outcome == "06/2A/09";
        if overtaken {
            break;
        }
        assert_eq!(outcome, "GOOD");
    }
    assert!(overtaken);
}

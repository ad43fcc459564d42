// SPDX-License-Identifier: GPL-2.0

//! The disk's block commands.

pub mod memory;
mod optional;
mod primary;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;

use proptest::prelude::*;
use vsas_model::bytes::get;
use vsas_model::host::hba::Request;
use vsas_model::link::Direction;
use vsas_model::platform::Platform;
use vsas_model::scsi::block::{BlockCommand, Verb, UNMAP};
use vsas_model::scsi::sense::Sense;

use crate::rig::{cdb, code, pattern, status, Rig};

const TEST_UNIT_READY: [u8; 6] = [0; 6];

/// The CDB and the parameter list.
pub fn unmap_command(runs: &[(u64, u32)]) -> ([u8; 10], Vec<u8>) {
    let len = runs.len() as u16 * 16;
    let mut list = [(len + 6).to_be_bytes(), len.to_be_bytes(), [0; 2], [0; 2]].concat();
    for (lba, blocks) in runs {
        list.extend([&lba.to_be_bytes()[..], &blocks.to_be_bytes(), &[0; 4]].concat());
    }
    let [high, low] = (len + 8).to_be_bytes();
    ([0x42, 0, 0, 0, 0, 0, 0, high, low, 0], list)
}

pub fn unmap<P: Platform>(rig: &Rig<P>, runs: &[(u64, u32)]) -> Result<(), Sense> {
    let (cdb, list) = unmap_command(runs);
    rig.data_out(&cdb, &list)
}

/// The LBA, the length and whether it is mapped, of each extent from `lba` on.
pub fn extents<P: Platform>(rig: &Rig<P>, lba: u64) -> Vec<(u64, u64, bool)> {
    let cdb = [&[0x9e, 0x12][..], &lba.to_be_bytes(), &[0, 0, 16, 0, 0, 0]].concat();
    let data = rig.data_in(&cdb, 4096).unwrap();
    assert_eq!(get(&data, 0..4) as usize + 4, data.len());
    let extent = |bytes: &[u8]| (get(bytes, 0..8), get(bytes, 8..12), bytes[12] == 0);
    data[8..].chunks(16).map(extent).collect()
}

/// The blocks, their size, and the byte with P_TYPE and PROT_EN.
pub fn capacity<P: Platform>(rig: &Rig<P>) -> (u64, u64, u8) {
    let cdb = [0x9e, 0x10, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 32, 0, 0];
    let data = rig.data_in(&cdb, 32).unwrap();
    (get(&data, 0..8) + 1, get(&data, 8..12), data[12])
}

pub fn choose_block_size<P: Platform>(rig: &Rig<P>, size: u32) -> Result<(), Sense> {
    let list = [&[0, 0, 0, 8, 0, 0, 0, 0][..], &size.to_be_bytes()].concat();
    rig.data_out(&[0x15, 0x10, 0, 0, 12, 0], &list)
}

pub fn format<P: Platform>(rig: &Rig<P>, fmtpinfo: u8, field_usage: u8) -> Result<(), Sense> {
    rig.data_out(
        &[0x04, (fmtpinfo << 6) | 0x10, 0, 0, 0, 0],
        &[field_usage, 0, 0, 0],
    )
}

proptest! {
    #![proptest_config(crate::rig::seeded(48))]

    #[test]
    fn writes_and_unmaps_act_as_on_a_plain_array(
        large: bool,
        pi_type in 0..4,
        steps in prop::collection::vec((0..5, 0..3000usize, prop_oneof![1..20usize, 1..3000usize]), 1..12),
    ) {
        let size = if large { 4096 } else { 512 };
        let rig = Rig::new(&format!("size_mb=2 block_size={size} pi_type={pi_type}"));
        let total = (2 << 20) / size;
        let (mut image, mut mapped) = (vec![0; 2 << 20], vec![false; total]);
        for (seed, (kind, lba, blocks)) in steps.into_iter().enumerate() {
            let lba = lba % total;
            let blocks = blocks.min(total - lba);
            let same = |flags, block: Vec<u8>| {
                let command = BlockCommand::new(Verb::WriteSame, lba as u64, blocks as u32);
                rig.data_out(&cdb(BlockCommand { flags, ..command }), &block).unwrap();
                block.repeat(blocks)
            };
            let data = match kind {
                0 => unmap(&rig, &[(lba as u64, blocks as u32)]).map(|()| vec![0; blocks * size]).unwrap(),
                1 => same(UNMAP, vec![0; size]),
                2 => same(0, vec![0; size]),
                3 => same(UNMAP, pattern(seed as u64, size)),
                _ => {
                    let data = pattern(seed as u64, blocks * size);
                    rig.write(lba as u64, &data).map(|()| data).unwrap()
                }
            };
            image[lba * size..][..data.len()].copy_from_slice(&data);
            mapped[lba..][..blocks].fill(kind > 1);
        }
        prop_assert!(rig.read(0, total as u32).unwrap() == image);
        let runs = mapped.chunk_by(bool::eq).map(|run| (run.len() as u64, run[0]));
        let reported = extents(&rig, 0).into_iter().map(|(_, blocks, mapped)| (blocks, mapped));
        prop_assert_eq!(reported.collect::<Vec<_>>(), runs.collect::<Vec<_>>());
    }
}

#[test]
fn every_size_of_cdb_reaches_the_same_blocks() {
    let rig = Rig::new("");
    let cdbs = |opcodes: [u8; 3], flags| {
        [
            vec![opcodes[0], flags, 0, 1, 2, 3, 0, 1, 0, 0],
            vec![opcodes[1], flags, 0, 1, 2, 3, 0, 0, 1, 0, 0, 0],
            vec![opcodes[2], flags, 0, 0, 0, 0, 0, 1, 2, 3, 0, 0, 1, 0, 0, 0],
        ]
    };
    let six = |opcode| [vec![opcode, 1, 2, 3, 0, 0]];
    let writes = [
        &six(0x0a)[..],
        &cdbs([0x2a, 0xaa, 0x8a], 0x18),
        &cdbs([0x2e, 0xae, 0x8e], 2),
    ];
    for (write, seed) in writes.concat().iter().zip(0..) {
        let mut data = pattern(seed, 256 * 512);
        rig.data_out(write, &data).unwrap();
        for read in [&six(0x08)[..], &cdbs([0x28, 0xa8, 0x88], 0x18)].concat() {
            assert!(rig.data_in(&read, data.len()).unwrap() == data);
        }
        data[70_001] ^= 1;
        for verify in cdbs([0x2f, 0xaf, 0x8f], 2) {
            let sense = rig.data_out(&verify, &data).unwrap_err();
            assert_eq!(
                (sense.to_string().as_str(), sense.information),
                ("0E/1D/00", Some(70_001))
            );
        }
    }
    assert_eq!(extents(&rig, 0)[1], (0x10203, 256, true));
}

#[test]
fn the_limits_are_enforced() {
    let rig = Rig::new("size_mb=64");
    let limits = rig.data_in(&[0x12, 1, 0xb0, 0, 64, 0], 64).unwrap();
    let (longest, end) = (get(&limits, 8..12) as u32, capacity(&rig).0);
    let verify =
        |lba, blocks| code(rig.command(&cdb(BlockCommand::new(Verb::Verify, lba, blocks))));
    assert_eq!(verify(0, longest), "GOOD");
    assert_eq!(verify(0, longest + 1), "05/24/00");
    assert_eq!(verify(end - 1, 1), "GOOD");
    assert_eq!(verify(end - 1, 2), "05/21/00");
    assert_eq!(verify(end + 1, 0), "05/21/00");
    assert_eq!(verify(u64::MAX, 2), "05/21/00");
    let longest = get(&limits, 36..44) as u32;
    for (blocks, sense) in [
        (0, "05/24/00"),
        (longest, "GOOD"),
        (longest + 1, "05/24/00"),
    ] {
        let same = cdb(BlockCommand::new(Verb::WriteSame, 0, blocks));
        assert_eq!(code(rig.data_out(&same, &[0; 512])), sense);
    }

    rig.write(0, &[1; 512]).unwrap();
    let most = get(&limits, 24..28) as usize;
    assert_eq!(code(unmap(&rig, &vec![(0, 1); most + 1])), "05/24/00");
    assert_eq!(code(unmap(&rig, &[(0, 1), (end, 1)])), "05/21/00");
    assert_eq!(rig.read(0, 1), Ok(vec![1; 512]));
    assert_eq!(code(unmap(&rig, &vec![(0, 1); most])), "GOOD");
    assert_eq!(rig.read(0, 1), Ok(vec![0; 512]));
}

#[test]
fn format_unit_changes_the_type_and_the_block_size() {
    let rig = Rig::new("size_mb=1 pi_type=0");
    rig.write(0, &[1; 512]).unwrap();
    assert_eq!(code(choose_block_size(&rig, 520)), "05/26/00");
    assert_eq!(code(format(&rig, 1, 0)), "05/24/00");
    assert_eq!(code(format(&rig, 2, 1)), "05/26/00");
    choose_block_size(&rig, 4096).unwrap();
    assert_eq!(rig.read(0, 1), Ok(vec![1; 512]));
    for (fmtpinfo, field_usage, protection) in [(2, 0, 1), (3, 0, 3), (3, 1, 5), (0, 0, 0)] {
        format(&rig, fmtpinfo, field_usage).unwrap();
        assert_eq!(code(rig.command(&TEST_UNIT_READY)), "06/2A/09");
        assert_eq!(capacity(&rig), (256, 4096, protection));
        assert_eq!(rig.read(0, 1), Ok(vec![0; 4096]));
        rig.write(0, &[2; 4096]).unwrap();
    }
    rig.power_on();
    assert_eq!(rig.read(0, 1), Ok(vec![2; 4096]));
}

#[test]
fn format_unit_is_safe_against_another_queue() {
    let rig = Rig::new("size_mb=1");
    let (done, interrupted) = (AtomicBool::new(false), AtomicU64::new(0));
    let write_on_queue_1 = || {
        while !done.load(Relaxed) {
            let (cdb, mut data) = (
                cdb(BlockCommand::new(Verb::Write, 3, 200)),
                vec![7; 200 * 4096],
            );
            let mut request = Request::plain(&cdb, Direction::Out, &mut data);
            let result = status(rig.device.execute(1, &mut request));
            assert!(["GOOD", "06/2A/09", "02/04/04"].contains(&code(result).as_str()));
            let midway = result.is_err_and(|sense| sense.information.is_some());
            interrupted.fetch_add(midway.into(), Relaxed);
        }
    };
    let mut bad_reads = Vec::new();
    thread::scope(|scope| {
        let writer = scope.spawn(write_on_queue_1);
        for size in [4096, 512].into_iter().cycle() {
            if interrupted.load(Relaxed) >= 20 || writer.is_finished() {
                break;
            }
            let formatted = choose_block_size(&rig, size).and_then(|()| format(&rig, 2, 0));
            let _unit_attention = rig.command(&TEST_UNIT_READY);
            // A block of the old size would fail its guard in the new format.
            bad_reads.extend(formatted.and_then(|()| rig.read(0, (1 << 20) / size)).err());
        }
        done.store(true, Relaxed);
    });
    assert_eq!(bad_reads, []);
}

#[test]
fn the_medium_outlasts_all_settings_but_its_format() {
    let mut rig = Rig::new("size_mb=2");
    let data = pattern(1, 1024);
    let replug = |rig: &mut Rig, attributes| {
        rig.device.power_off();
        rig.set(attributes);
        rig.power_on();
    };
    rig.write(2047, &data).unwrap();
    replug(&mut rig, "size_mb=16777216 ato=1 drives=5");
    assert_eq!(capacity(&rig).0, 1 << 35);
    assert_eq!(rig.read(2047, 2), Ok(data.clone()));
    assert_eq!(extents(&rig, 2049)[0], (2049, u32::MAX.into(), false));
    replug(&mut rig, "size_mb=1");
    replug(&mut rig, "size_mb=2");
    assert_eq!(rig.read(2047, 2), Ok([&data[..512], &[0; 512]].concat()));
    replug(&mut rig, "pi_type=2");
    assert_eq!(extents(&rig, 0), [(0, 4096, false)]);
}

#[test]
fn a_stopped_or_write_protected_disk_changes_nothing() {
    let rig = Rig::new("");
    rig.write(0, &[1; 512]).unwrap();
    let attempts = || {
        [
            rig.write(0, &[2; 512]),
            unmap(&rig, &[(0, 1)]),
            format(&rig, 0, 0),
        ]
        .map(code)
    };
    rig.command(&[0x1b, 0, 0, 0, 0, 0]).unwrap();
    assert_eq!(attempts(), ["02/04/02"; 3]);
    assert_eq!(code(rig.command(&TEST_UNIT_READY)), "02/04/02");
    rig.command(&[0x1b, 0, 0, 0, 1, 0]).unwrap();
    rig.edit_mode_page(0x0a, |page| page[4] |= 0x08).unwrap();
    assert_eq!(attempts(), ["07/27/02"; 3]);
    assert_eq!(rig.read(0, 1), Ok(vec![1; 512]));
}

// SPDX-License-Identifier: GPL-2.0

//! Host-managed zones: their conditions, their reports, and what they refuse.
//! power/zones.rs has the cache and the recording.

mod failures;

use std::thread;

use vsas_model::device::PowerOnError;
use vsas_model::host::hba::Request;
use vsas_model::link::Direction;
use vsas_model::platform::Platform;
use vsas_model::scsi::block::{BlockCommand, Verb, UNMAP};
use vsas_model::scsi::zone::ZoneAction::{self, Close, Finish, Open, Reset};
use vsas_model::scsi::zone::{descriptor::*, header::*, report_cdb};
use vsas_model::settings::{DeviceAttribute, ZoneProblem};
use vsas_model::topology::identity::Address;

use crate::disk::{choose_block_size, format, unmap_command};
use crate::rig::{cdb, code, pattern, status, Rig};

/// The blocks of 512 bytes in a mebibyte.
pub const MIB: u64 = 2048;

fn zoned(attributes: &str) -> Rig {
    Rig::new(&format!("size_mb=4 zone_size_mb=1 {attributes}"))
}

impl<P: Platform> Rig<P> {
    fn descriptors(&self, lba: u64, options: u8) -> Vec<Vec<u8>> {
        let cdb = report_cdb(lba, 1 << 20, options);
        let data = self.data_in(&cdb, 1 << 20).unwrap();
        assert_eq!(ZONE_LIST_LENGTH.get(&data) as usize, data.len() - 64);
        data.chunks(64).skip(1).map(Vec::from).collect()
    }

    /// A letter for each zone: `-` without a pointer, or else Empty, Implicitly or eXplicitly
    /// opened, Closed or Full.
    pub fn conditions(&self) -> String {
        let letter = |zone: &Vec<u8>| b"-EIXC?????????F?"[ZONE_CONDITION.get(zone) as usize];
        String::from_utf8(self.descriptors(0, 0).iter().map(letter).collect()).unwrap()
    }

    /// For each sequential zone, the blocks below its pointer.
    pub fn written(&self) -> Vec<u64> {
        let zones = self.descriptors(0, 0).into_iter();
        let sequential = zones.filter(|zone| ZONE_TYPE.get(zone) == 2);
        sequential
            .map(|zone| WRITE_POINTER_LBA.get(&zone) - ZONE_START_LBA.get(&zone))
            .collect()
    }

    pub fn act(&self, action: ZoneAction, lba: impl Into<Option<u64>>) -> String {
        code(self.command(&action.cdb(lba.into())))
    }

    fn put(&self, lba: u64, blocks: usize) -> String {
        code(self.write(lba, &pattern(lba, blocks * self.block_size())))
    }
}

#[test]
fn each_action_takes_each_condition_where_the_standard_says() {
    // The zones are empty, implicitly opened, explicitly opened with and without data, closed and full.
    for (action, one_by_one, with_all) in [
        (Open, "XXXXXF", "EIXXXF"),
        (Close, "ECCECF", "ECCECF"),
        (Finish, "FFFFFF", "EFFFFF"),
        (Reset, "EEEEEE", "EEEEEE"),
    ] {
        for (is_all, expected) in [(false, one_by_one), (true, with_all)] {
            let rig = zoned("size_mb=6");
            for (zone, blocks) in [(1, 8), (2, 8), (4, 8), (5, MIB as usize)] {
                assert_eq!(rig.put(zone * MIB, blocks), "GOOD");
            }
            for (action, zone) in [(Open, 2), (Open, 3), (Close, 4)] {
                rig.act(action, zone * MIB);
            }
            assert_eq!(rig.conditions(), "EIXXCF");
            for (option, count) in [(1, 1), (2, 1), (3, 2), (4, 1), (5, 1), (6, 0), (0x3f, 0)] {
                assert_eq!(rig.descriptors(0, option).len(), count);
            }
            for zone in 0..if is_all { 1 } else { 6 } {
                assert_eq!(rig.act(action, (!is_all).then_some(zone * MIB)), "GOOD");
            }
            assert_eq!(rig.conditions(), expected, "{action:?} {is_all}");
            let kept = usize::from(action != Reset) * 8 * 512;
            let mut data = pattern(MIB, kept);
            data.resize(16 * 512, 0);
            assert_eq!(rig.read(MIB, 16).unwrap(), data);
        }
    }
}

#[test]
fn the_drive_closes_the_zone_that_was_written_longest_ago() {
    let rig = zoned("max_open_zones=2");
    for lba in [0, MIB, 1, 2 * MIB] {
        assert_eq!(rig.put(lba, 1), "GOOD");
    }
    assert_eq!(rig.conditions(), "ICIE");
    assert_eq!(rig.act(Open, None), "GOOD");
    assert_eq!(rig.conditions(), "CXIE");
    assert_eq!(rig.act(Open, 3 * MIB), "GOOD");
    let refused = [
        rig.put(2, 1),
        rig.act(Open, 0),
        rig.act(Finish, 0),
        rig.act(Open, None),
    ];
    assert_eq!(refused, ["07/55/0E"; 4]);
    assert_eq!(rig.conditions(), "CXCX");
    // A zone that becomes full gives its resource back.
    assert_eq!(rig.put(3 * MIB, MIB as usize), "GOOD");
    assert_eq!(rig.put(2, 1), "GOOD");
    assert_eq!(rig.conditions(), "IXCF");
    rig.power_on();
    assert_eq!(rig.conditions(), "CCCF");
}

#[test]
fn a_refused_command_gets_the_standards_sense_and_changes_nothing() {
    let rig = zoned("size_mb=10 zone_size_mb=2 zone_capacity_mb=1 conventional_zones=2 physical_block_size=4096");
    let (first, full) = (4 * MIB, 6 * MIB);
    // Conventional zones take any write, also across their boundary.
    assert_eq!([rig.put(2 * MIB - 3, 7), rig.put(first, 16)], ["GOOD"; 2]);
    rig.act(Finish, full);
    for (lba, blocks, expected, names_pointer) in [
        (first, 8, "05/21/04", true),
        (first + 24, 8, "05/21/04", true),
        (first + 16, 7, "05/21/04", true),
        (first + 16, MIB as usize, "05/21/05", true),
        (first - 8, 16, "05/21/05", false),
        (first + MIB, 8, "05/21/09", false),
        (full, 8, "05/24/00", false),
    ] {
        let sense = rig.write(lba, &vec![1; blocks * 512]).unwrap_err();
        assert_eq!(sense.to_string(), expected, "{lba}+{blocks}");
        assert_eq!(sense.information, names_pointer.then_some(first + 16));
    }
    for action in [Open, Close, Finish, Reset] {
        let codes = [0, first + 8, first + MIB, 10 * MIB].map(|lba| rig.act(action, lba));
        assert_eq!(codes, ["05/24/00", "05/24/00", "05/24/00", "05/21/00"]);
    }
    assert_eq!(code(rig.read(first - 1, 2)), "05/21/07");
    assert_eq!(rig.read(first + MIB - 1, 2).unwrap(), [0; 1024]);

    let (unmap, list) = unmap_command(&[(0, 8)]);
    assert_eq!(code(rig.data_out(&unmap, &list)), "05/20/00");
    for (verb, flags, expected) in [
        (Verb::CompareAndWrite, 0, "05/20/00"),
        (Verb::WriteAtomic, 0, "05/20/00"),
        (Verb::WriteSame, UNMAP, "05/24/00"),
    ] {
        let command = BlockCommand::new(verb, first + 16, 8);
        let command = cdb(BlockCommand { flags, ..command });
        assert_eq!(code(rig.data_out(&command, &[0; 8192])), expected);
    }
    rig.device.set(DeviceAttribute::ReadOnly, b"1").unwrap();
    assert_eq!(code(rig.command(&[0; 6])), "06/2A/01");
    assert_eq!(rig.act(Reset, None), "07/27/00");
    assert_eq!(rig.conditions(), "--I-F-E-");
    assert_eq!(rig.written(), [16, MIB, 0]);

    let plain = Rig::new("");
    assert_eq!(plain.act(Reset, None), "05/20/00");
    assert_eq!(code(plain.command(&[0x95, 7, 0, 0, 0, 0])), "05/20/00");
}

#[test]
fn write_same_and_write_and_verify_move_the_pointer() {
    let rig = zoned("");
    for (verb, lba, sent) in [(Verb::WriteSame, 0, 1), (Verb::WriteAndVerify, 100, 100)] {
        let write = |lba| {
            rig.data_out(
                &cdb(BlockCommand::new(verb, lba, 100)),
                &vec![7; sent * 512],
            )
        };
        assert_eq!(
            [code(write(lba + 1)), code(write(lba))],
            ["05/21/04", "GOOD"]
        );
    }
    assert_eq!(rig.written()[0], 200);
    assert_eq!(rig.read(0, 200).unwrap(), [7; 200 * 512]);
}

#[test]
fn a_long_report_is_cut_to_its_allocation_and_survives_retries() {
    for protocol in ["ssp", "fcp"] {
        let rig = zoned(&format!(
            "protocol={protocol} size_mb=4096 zone_size_mb=2 zone_capacity_mb=1"
        ));
        let whole = rig.descriptors(MIB + 5, 0);
        let starts = whole.iter().map(|zone| ZONE_START_LBA.get(zone));
        assert!(starts.eq((1..4096).map(|zone| zone * MIB)));
        rig.fault("drop frame=data nth=70");
        assert_eq!(rig.descriptors(MIB + 5, 0), whole);
        assert_eq!(rig.counter("faults_fired"), 1);
        assert_eq!(rig.descriptors(0, 0x3e).len(), 2048);

        for (partial, listed) in [(0x80, 200 - 64), (0, 4096 * 64)] {
            let mut cdb = report_cdb(0, 200, 0);
            cdb[14] = partial;
            let data = rig.data_in(&cdb, 512).unwrap();
            assert_eq!((data.len(), ZONE_LIST_LENGTH.get(&data)), (200, listed));
            assert_eq!(MAXIMUM_LBA.get(&data), 4096 * MIB - 1);
            assert_eq!(data[128..], whole[..2].concat()[..72]);
        }
        assert_eq!(rig.data_in(&report_cdb(0, 0, 0), 64).unwrap(), []);
        assert_eq!(code(rig.data_in(&report_cdb(0, 64, 9), 64)), "05/24/00");
        assert_eq!(
            code(rig.data_in(&report_cdb(4096 * MIB, 64, 0), 64)),
            "05/21/00"
        );
    }
}

#[test]
fn pointers_outlast_a_new_size_and_not_a_format_or_other_zones() {
    let mut rig = zoned("size_mb=3 zone_size_mb=2");
    assert_eq!([rig.put(0, 8), rig.put(2 * MIB, MIB as usize)], ["GOOD"; 2]);
    assert_eq!(rig.conditions(), "IF");
    let mut change = |attributes| {
        rig.device.power_off();
        rig.set(attributes);
        rig.power_on();
        (
            rig.conditions(),
            rig.read(0, 8).unwrap() == pattern(0, 4096),
        )
    };
    assert_eq!(change("size_mb=6 max_open_zones=1"), ("CCE".into(), true));
    assert_eq!(change("size_mb=2"), ("C".into(), true));
    assert_eq!(change("zone_size_mb=1"), ("EE".into(), false));

    assert_eq!(rig.put(0, 8), "GOOD");
    choose_block_size(&rig, 4096).unwrap();
    format(&rig, 0, 0).unwrap();
    assert_eq!(code(rig.command(&[0; 6])), "06/2A/09");
    assert_eq!(rig.conditions(), "EE");
    assert_eq!([rig.put(256, 256), rig.put(0, 257)], ["GOOD", "05/21/05"]);
}

#[test]
fn attributes_that_do_not_go_together_keep_the_power_off() {
    use ZoneProblem::*;
    for (attributes, problem) in [
        ("zone_size_mb=0 max_open_zones=1", NoZoneSize),
        ("zone_size_mb=16", LargerThanDisk),
        ("size_mb=16777216", TooManyZones),
        ("zone_capacity_mb=5", CapacityOverSize),
        ("conventional_zones=2", NoSequentialZone),
        ("size_mb=9 zone_capacity_mb=3", ShortZoneWithGaps),
        ("physical_block_size=4096 lowest_aligned=7", Misaligned),
        ("atomic_blocks=8", AtomicWrites),
    ] {
        let rig: Rig = Rig::unpowered(&format!("size_mb=8 zone_size_mb=4 {attributes}"));
        let powered = rig.device.power_on(&rig.host, Address::of_host(1));
        assert_eq!(powered.err(), Some(PowerOnError::Zones(problem)));
    }
    let array: Rig = Rig::unpowered("type=array");
    let error = array.device.set(DeviceAttribute::ZoneSizeMb, b"1");
    assert!(error.unwrap_err().to_string().contains("type is disk"));
}

#[test]
fn of_the_queues_and_paths_that_race_for_a_pointer_one_wins() {
    const BLOCKS: u64 = 32;
    let first = zoned("");
    let rigs = [&first.second_path(""), &first];
    let _unit_attention = first.command(&[0; 6]);
    let race = |racer: u8| {
        let rig = rigs[usize::from(racer / 2)];
        let wins = |&lba: &u64| {
            let command = cdb(BlockCommand::new(Verb::Write, lba, BLOCKS as u32));
            let data = &mut [racer; BLOCKS as usize * 512];
            let request = &mut Request::plain(&command, Direction::Out, data);
            status(rig.device.execute(usize::from(racer % 2), request)).is_ok()
        };
        Vec::from_iter((0..4 * MIB).step_by(BLOCKS as usize).filter(wins))
    };
    let won = thread::scope(|scope| {
        let racers = [0, 1, 2, 3].map(|racer| scope.spawn(move || race(racer)));
        racers.map(|racer| racer.join().unwrap())
    });
    assert_eq!(won.concat().len() as u64, 4 * MIB / BLOCKS);
    for (racer, lbas) in won.iter().enumerate() {
        for &lba in lbas {
            let data = first.read(lba, BLOCKS as u32).unwrap();
            assert!(data.iter().all(|&byte| usize::from(byte) == racer));
        }
    }
    assert_eq!(first.conditions(), "FFFF");
}

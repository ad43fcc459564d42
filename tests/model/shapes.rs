// SPDX-License-Identifier: GPL-2.0

//! Physical blocks, provisioning, write protection, removable media and growth.

mod atomic;
mod compare_and_write;
mod limits;

use vsas_model::device::PowerOnError;
use vsas_model::link::Reset;
use vsas_model::platform::Platform;
use vsas_model::scsi::block::{BlockCommand, Verb, UNMAP};
use vsas_model::settings::DeviceAttribute;
use vsas_model::text::Keyword;
use vsas_model::topology::identity::Address;

use crate::disk::{capacity, choose_block_size, extents, format, unmap};
use crate::memory_files::{self as files, Contents, InMemory};
use crate::rig::{cdb, code, pattern, Rig};

const KINDS: [&str; 2] = ["type=disk", "type=array stripe_blocks=3"];
const TEST_UNIT_READY: &[u8] = &[0; 6];
const EJECT: &[u8] = &[0x1b, 0, 0, 0, 0x02, 0];
const LOAD: &[u8] = &[0x1b, 0, 0, 0, 0x03, 0];
const PREVENT: &[u8] = &[0x1e, 0, 0, 0, 1, 0];
const ALLOW: &[u8] = &[0x1e, 0, 0, 0, 0, 0];

fn set<P: Platform>(rig: &Rig<P>, key: &str, value: &str) -> Result<(), String> {
    let attribute = DeviceAttribute::from_word(key).unwrap();
    let result = rig.device.set(attribute, value.as_bytes());
    result.map_err(|error| error.to_string())
}

fn vpd(rig: &Rig, page: u8) -> Vec<u8> {
    rig.data_in(&[0x12, 1, page, 0, 64, 0], 64).unwrap()
}

fn capacity_16(rig: &Rig) -> Vec<u8> {
    let cdb = [0x9e, 0x10, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 32, 0, 0];
    rig.data_in(&cdb, 32).unwrap()
}

fn is_listed(rig: &Rig, opcode: u8) -> bool {
    let cdb = [0xa3, 0x0c, 1, opcode, 0, 0, 0, 0, 0, 64, 0, 0];
    rig.data_in(&cdb, 64).unwrap()[1] & 7 == 3
}

fn ready<P: Platform>(rig: &Rig<P>) -> String {
    code(rig.command(TEST_UNIT_READY))
}

fn cut_and_restart<P: Platform>(rig: &Rig<P>) {
    rig.device.cut_power();
    rig.device.power_off();
    rig.power_on();
}

fn in_file(attributes: &str) -> Rig<InMemory> {
    let rig = Rig::unpowered(&format!("backing=/disk {attributes}"));
    rig.power_on();
    rig
}

#[test]
fn a_512e_disk_reports_its_physical_blocks_until_a_format_fills_them() {
    for kind in KINDS {
        let shape = "lowest_aligned=7 physical_block_size=4096 optimal_blocks=16384";
        let rig = Rig::new(&format!("{kind} {shape}"));
        assert_eq!(capacity_16(&rig)[13..16], [3, 0xc0, 7]);
        let limits = vpd(&rig, 0xb0);
        assert_eq!(limits[6..8], [0, 8]);
        assert_eq!(limits[12..16], 16384u32.to_be_bytes());
        assert_eq!(limits[28..36], [0, 0, 0, 8, 0x80, 0, 0, 7]);

        choose_block_size(&rig, 4096).unwrap();
        format(&rig, 2, 0).unwrap();
        assert_eq!(ready(&rig), "06/2A/09");
        assert_eq!(capacity_16(&rig)[13..16], [0, 0xc0, 0]);
        assert_eq!(vpd(&rig, 0xb0)[12..16], 8192u32.to_be_bytes());
        rig.power_on();
        assert_eq!(rig.device.settings().shape.lowest_aligned, 0);
    }
}

#[test]
fn a_shape_that_cannot_be_is_refused_by_name() {
    let rig: Rig = Rig::unpowered("physical_block_size=4096 lowest_aligned=8");
    let powered = rig.device.power_on(&rig.host, Address::of_host(1));
    assert_eq!(powered.err(), Some(PowerOnError::Misaligned));
    for (key, value, reason) in [
        ("physical_block_size", "3072", "a power of two"),
        ("atomic_blocks", "1025", "from 0 to 1024"),
        ("unmap_commands", "unmap,trim", "write_same_16"),
    ] {
        assert!(set(&rig, key, value).unwrap_err().contains(reason));
    }
    set(&rig, "type", "tape").unwrap();
    assert!(set(&rig, "removable", "1")
        .unwrap_err()
        .contains("disk or array"));
    rig.power_on();
}

#[test]
fn each_block_size_carries_tuples_through_cache_array_and_file() {
    for size in [1024, 2048] {
        for kind in KINDS {
            files::reset(Contents::new());
            let attributes = format!("{kind} size_mb=2 write_cache_mb=1 block_size={size}");
            let (kept, lost) = (pattern(1, 70 * size), pattern(2, 5 * size));
            let rig = in_file(&attributes);
            rig.fault("drop frame=data nth=9");
            rig.write(3, &kept).unwrap();
            assert_eq!(rig.counter("faults_fired"), 1);
            rig.command(&[0x35, 0, 0, 0, 0, 0, 0, 0, 0, 0]).unwrap();
            rig.write(6, &lost).unwrap();
            cut_and_restart(&rig);
            rig.device.power_off();

            let rig = in_file(kind);
            assert_eq!(
                (rig.block_size(), rig.read(3, 70)),
                (size, Ok(kept.clone()))
            );
            rig.device.power_off();

            let rig = Rig::new(kind);
            choose_block_size(&rig, size as u32).unwrap();
            format(&rig, 2, 0).unwrap();
            assert_eq!(ready(&rig), "06/2A/09");
            rig.write(3, &kept).unwrap();
            unmap(&rig, &[(5, 1)]).unwrap();
            assert_eq!(extents(&rig, 3)[..2], [(3, 2, true), (5, 1, false)]);
            rig.fault("flip at=target lba=9 op=read");
            assert_eq!(code(rig.read(3, 70)), "0B/10/01");
        }
    }
}

#[test]
fn only_the_chosen_commands_unmap() {
    let choices = [
        ("unmap_commands=all", 0xe4),
        ("unmap_commands=none", 0x04),
        ("unmap_commands=unmap", 0x84),
        ("unmap_commands=write_same_16", 0x44),
        ("unmap_commands=write_same_10,unmap", 0xa4),
        ("provisioning=full", 0x00),
    ];
    for kind in KINDS {
        for (choice, bits) in choices {
            let rig = Rig::new(&format!("{kind} {choice}"));
            assert_eq!(vpd(&rig, 0xb2)[5], bits, "{choice}");
            assert_eq!(is_listed(&rig, 0x42), bits & 0x80 != 0);
            rig.write(0, &[1; 3 * 512]).unwrap();
            let same_16 = BlockCommand {
                flags: UNMAP,
                ..BlockCommand::new(Verb::WriteSame, 1, 1)
            };
            let results = [
                (unmap(&rig, &[(0, 1)]), "05/20/00"),
                (rig.data_out(&cdb(same_16), &[0; 512]), "05/24/00"),
                (
                    rig.data_out(&[0x41, UNMAP, 0, 0, 0, 2, 0, 0, 1, 0], &[0; 512]),
                    "05/24/00",
                ),
            ];
            for (lba, (result, refusal)) in (0..).zip(results) {
                let works = bits & (0x80 >> lba) != 0;
                assert_eq!(code(result), if works { "GOOD" } else { refusal });
                assert_eq!(rig.read(lba, 1).unwrap(), [u8::from(!works); 512]);
                assert_eq!(extents(&rig, lba)[0].2, !works);
            }
        }
    }
}

#[test]
fn a_full_disk_has_no_holes_and_one_without_zeros_keeps_its_data() {
    let full = Rig::new("size_mb=1 provisioning=full");
    assert_eq!((capacity_16(&full)[14], vpd(&full, 0xb2)[6]), (0, 0));
    assert_eq!(extents(&full, 0), [(0, 2048, true)]);

    let rig = Rig::new("unmap_zeroes=0");
    assert_eq!((capacity_16(&rig)[14], vpd(&rig, 0xb2)[5]), (0x80, 0xe0));
    rig.write(0, &[7; 512]).unwrap();
    unmap(&rig, &[(0, 8)]).unwrap();
    assert_eq!(rig.read(0, 1).unwrap(), [7; 512]);
    assert_eq!(code(unmap(&rig, &[(1 << 40, 8)])), "05/21/00");
}

#[test]
fn read_only_changes_under_power_on_every_path() {
    for kind in KINDS {
        let first = Rig::new(&format!("{kind} atomic_blocks=8"));
        let second = first.second_path("");
        first.write(0, &[1; 512]).unwrap();
        set(&second, "read_only", "1").unwrap();
        for rig in [&first, &second] {
            assert_eq!(ready(rig), "06/2A/01");
            assert_eq!(
                rig.data_in(&[0x1a, 0, 8, 0, 4, 0], 4).unwrap()[2] & 0x80,
                0x80
            );
            for verb in [
                Verb::Write,
                Verb::WriteSame,
                Verb::WriteAtomic,
                Verb::CompareAndWrite,
            ] {
                let command = cdb(BlockCommand::new(verb, 0, 1));
                assert_eq!(code(rig.data_out(&command, &[2; 1024])), "07/27/00");
            }
            assert_eq!(code(unmap(rig, &[(0, 1)])), "07/27/00");
            assert_eq!(code(format(rig, 2, 0)), "07/27/00");
            assert_eq!(rig.read(0, 1).unwrap(), [1; 512]);
        }
        second.device.power_off();
        first.power_on();
        assert_eq!(code(first.write(0, &[2; 512])), "07/27/00");
        set(&first, "read_only", "0").unwrap();
        assert_eq!(ready(&first), "06/2A/01");
        first.write(0, &[2; 512]).unwrap();
    }
    let tape = Rig::new("type=tape read_only=1");
    assert_eq!(
        code(tape.data_out(&[0x0a, 0, 0, 0, 4, 0], &[1; 4])),
        "07/27/00"
    );
}

#[test]
fn a_removable_medium_leaves_with_its_cache_written_unless_a_nexus_prevents_it() {
    let fixed = Rig::new("");
    assert_eq!(code(fixed.command(EJECT)), "05/24/00");
    assert_eq!(code(fixed.command(PREVENT)), "05/20/00");
    assert!(!is_listed(&fixed, 0x1e));

    let first = Rig::new("removable=1 write_cache_mb=1");
    let second = first.second_path("");
    assert_eq!(first.data_in(&[0x12, 0, 0, 0, 36, 0], 36).unwrap()[1], 0x80);
    first.write(0, &[1; 512]).unwrap();
    second.command(PREVENT).unwrap();
    first.command(ALLOW).unwrap();
    assert_eq!(code(first.command(EJECT)), "05/53/02");
    second.command(ALLOW).unwrap();
    first.command(EJECT).unwrap();
    assert_eq!([ready(&second), code(first.read(0, 1))], ["02/3A/00"; 2]);
    assert_eq!(code(first.command(&[0x1b, 0, 0, 0, 1, 0])), "02/3A/00");
    assert_eq!(
        code(first.data_in(&[0x25, 0, 0, 0, 0, 0, 0, 0, 0, 0], 8)),
        "02/3A/00"
    );
    first.command(LOAD).unwrap();
    assert_eq!([ready(&first), ready(&second)], ["GOOD", "06/28/00"]);

    first.command(PREVENT).unwrap();
    assert!(first.device.reset(Reset::LogicalUnit));
    assert_eq!([ready(&first), ready(&second)], ["06/29/03"; 2]);
    second.command(PREVENT).unwrap();
    second.device.power_off();
    first.command(EJECT).unwrap();
    cut_and_restart(&first);
    assert_eq!(first.read(0, 1).unwrap(), [1; 512]);
}

#[test]
fn a_disk_grows_under_power_and_tells_every_path() {
    for kind in KINDS {
        let first = Rig::new(&format!("{kind} size_mb=1 write_cache_mb=1"));
        let second = first.second_path("protocol=fcp");
        first.write(2047, &[1; 512]).unwrap();
        assert_eq!(code(first.write(2048, &[2; 512])), "05/21/00");
        set(&second, "size_mb", "3").unwrap();
        for rig in [&first, &second] {
            assert_eq!([ready(rig), ready(rig)], ["06/2A/09", "GOOD"]);
            assert_eq!(rig.device.settings().size_mb, 3);
        }
        second.write(6143, &[2; 512]).unwrap();
        assert!(set(&first, "size_mb", "2")
            .unwrap_err()
            .ends_with("unless it grows"));
        first.device.store_recording(b"start").unwrap();
        assert!(set(&first, "size_mb", "4")
            .unwrap_err()
            .ends_with("the recording is off"));
        assert_eq!(ready(&first), "GOOD");
        second.device.power_off();
        first.power_on();
        assert_eq!(first.read(2047, 1).unwrap(), [1; 512]);
        assert_eq!(first.read(6143, 1).unwrap(), [2; 512]);
    }
    let tape = Rig::new("type=tape");
    assert!(set(&tape, "size_mb", "999")
        .unwrap_err()
        .ends_with("disk or array"));
}

#[test]
fn an_image_grows_under_power_and_opens_at_its_new_size() {
    files::reset(Contents::new());
    let rig = in_file("size_mb=1");
    set(&rig, "size_mb", "9").unwrap();
    assert_eq!(ready(&rig), "06/2A/09");
    rig.write(18_000, &pattern(1, 512)).unwrap();
    let grown = capacity(&rig);
    rig.power_on();
    rig.device.power_off();
    let rig = in_file("");
    assert_eq!((capacity(&rig), rig.device.settings().size_mb), (grown, 9));
    rig.fault("flip at=target lba=18000 op=read");
    assert_eq!(code(rig.read(18_000, 1)), "0B/10/01");
    assert_eq!(rig.read(18_000, 1).unwrap(), pattern(1, 512));
    rig.device.power_off();

    files::reset(Contents::new());
    let array = in_file("type=array size_mb=1");
    assert!(set(&array, "size_mb", "2")
        .unwrap_err()
        .ends_with("the array is in RAM"));
}

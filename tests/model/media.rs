// SPDX-License-Identifier: GPL-2.0

//! Disks and arrays in files.

mod crashes;
mod failures;
mod refusals;
mod zones;

use std::fs;
use std::path::Path;

use proptest::prelude::*;
use vsas_model::device::PowerOnError;
use vsas_model::hosted::Hosted;
use vsas_model::platform::Platform;
use vsas_model::scsi::block::{BlockCommand, Verb, FUA};
use vsas_model::scsi::pi::Tuple;
use vsas_model::scsi::sense::Sense;
use vsas_model::settings::DeviceAttribute;
use vsas_model::text::Keyword;
use vsas_model::topology::identity::Address;

use crate::disk::{capacity, choose_block_size, extents, format, unmap};
use crate::memory_files::{self as files, Change, Contents, InMemory};
use crate::rig::{cdb, code, pattern, Rig};

const IMAGE: &str = "/disk";
const SIDE_FILE: &str = "/disk.vsas";
const SYNCHRONIZE_CACHE: [u8; 10] = [0x35, 0, 0, 0, 0, 0, 0, 0, 0, 0];
const ARRAY: &str = "type=array drives=3 stripe_blocks=2";

type Block = (Vec<u8>, Tuple);

pub fn try_power_on<P: Platform>(rig: &Rig<P>) -> Result<(), String> {
    match rig.device.power_on(&rig.host, Address::of_host(1)) {
        Ok(_) => {
            let _unit_attention = rig.command(&[0; 6]);
            Ok(())
        }
        Err(PowerOnError::Refused(error)) => {
            Err(rig.device.target().explain(&error, |it| it.to_string()))
        }
        Err(other) => panic!("{other:?}"),
    }
}

fn try_open(attributes: &str) -> Result<Rig<InMemory>, String> {
    let rig = Rig::unpowered(&format!("backing={IMAGE} {attributes}"));
    try_power_on(&rig).map(|()| rig)
}

fn open(attributes: &str) -> Rig<InMemory> {
    try_open(attributes).unwrap()
}

/// All that a device needs to open a medium that was made with these attributes.
fn type_of(attributes: &str) -> &str {
    let mut words = attributes.split(' ');
    words.find(|word| word.starts_with("type=")).unwrap_or("")
}

/// An image with nothing beside it.
fn foreign(data: Vec<u8>) -> Contents {
    [(IMAGE.into(), data)].into()
}

fn shown<P: Platform>(rig: &Rig<P>, names: &str) -> String {
    let mut text = String::new();
    for name in names.split(' ') {
        let attribute = DeviceAttribute::from_word(name).unwrap();
        rig.device.show(attribute, &mut text).unwrap();
    }
    text.trim_end().replace('\n', " ")
}

/// Each write has data and an application tag of its own.
fn write_tagged<P: Platform>(
    rig: &Rig<P>,
    lba: u64,
    blocks: u32,
    seed: u16,
    flags: u8,
) -> Result<(), Sense> {
    let size = rig.block_size();
    let mut bytes = Vec::new();
    let data = pattern(seed.into(), blocks as usize * size);
    for (block, lba) in data.chunks(size).zip(lba..) {
        let tuple = Tuple {
            guard: Hosted::crc_t10dif(block),
            app: seed,
            reference: lba as u32,
        };
        bytes.extend([block, &tuple.to_bytes()].concat());
    }
    let command = BlockCommand {
        protect: 1,
        flags,
        ..BlockCommand::new(Verb::Write, lba, blocks)
    };
    rig.data_out(&cdb(command), &bytes)
}

/// What the medium holds, with no check.
fn blocks<P: Platform>(rig: &Rig<P>, lba: u64, count: u32) -> Vec<Block> {
    let command = BlockCommand {
        protect: 3,
        ..BlockCommand::new(Verb::Read, lba, count)
    };
    let size = rig.block_size();
    let bytes = rig.data_in(&cdb(command), count as usize * (size + 8));
    let split = |it: &[u8]| {
        (
            it[..size].to_vec(),
            Tuple::from_bytes(it[size..].try_into().unwrap()),
        )
    };
    bytes.unwrap().chunks(size + 8).map(split).collect()
}

/// The files as a crash would leave them that kept no unsynced write.
fn synced() -> Contents {
    files::history().after_crash(files::now(), |_, _| false)
}

proptest! {
    #![proptest_config(crate::rig::seeded(24))]

    #[test]
    fn a_medium_in_files_acts_as_one_in_ram(
        kind in prop::sample::select(&["", "block_size=4096", ARRAY, "write_cache_mb=1"][..]),
        steps in prop::collection::vec((0..8, 0..300u64, 1..200u32), 1..12),
    ) {
        files::reset(Contents::new());
        // With small blocks, these lie on both sides of a table's end.
        let first = if kind.contains("4096") { 700 } else { 8000 };
        let attributes = format!("size_mb=5 {kind}");
        let (file, ram) = (open(&attributes), Rig::<InMemory>::unpowered(&attributes));
        ram.power_on();
        for (seed, (step, lba, count)) in (1..).zip(steps) {
            let lba = first + lba;
            for rig in [&file, &ram] {
                match step {
                    0 => unmap(rig, &[(lba, count)]).unwrap(),
                    1 => rig.fault(&format!("flip at=media lba={lba}")),
                    2 => rig.power_on(),
                    3 => {
                        rig.device.cut_power();
                        rig.power_on();
                    }
                    4 => rig.write(lba, &pattern(seed.into(), count as usize * rig.block_size())).unwrap(),
                    _ => write_tagged(rig, lba, count, seed, if step == 5 { FUA } else { 0 }).unwrap(),
                }
            }
        }
        let expected = blocks(&ram, first, 500);
        prop_assert!(blocks(&file, first, 500) == expected);
        file.device.power_off();
        prop_assert!(synced() == files::contents());
        prop_assert!(blocks(&open(type_of(kind)), first, 500) == expected);
    }
}

#[test]
fn the_image_is_raw_and_the_format_and_names_lie_beside_it() {
    files::reset(Contents::new());
    let rig = open("size_mb=2 block_size=4096 pi_type=3 product=Kept");
    let (data, names) = (
        pattern(1, 8192),
        "size_mb block_size pi_type product serial wwn",
    );
    let before = shown(&rig, names);
    rig.write(3, &data).unwrap();
    rig.device.power_off();
    let image = [vec![0; 3 * 4096], data, vec![0; (2 << 20) - 5 * 4096]].concat();
    assert!(files::contents()[IMAGE] == image);

    let mut other = Rig::<InMemory>::with_serial(2);
    let own = shown(&other, names);
    other.set("backing=/disk");
    other.power_on();
    assert_eq!(shown(&other, names), before);
    other.device.power_off();
    other.set("backing=/next");
    other.power_on();
    assert_eq!(shown(&other, names), own);
}

#[test]
fn a_foreign_image_gives_its_exact_size_and_escape_tuples() {
    let data = pattern(1, 7 * 512);
    files::reset(foreign(data.clone()));
    let rig = open("");
    assert_eq!((capacity(&rig).0, shown(&rig, "size_mb")), (7, "1".into()));
    assert_eq!(rig.read(0, 7), Ok(data.clone()));
    assert!(blocks(&rig, 0, 7).iter().all(|it| it.1 == Tuple::ESCAPE));
    assert_eq!(code(rig.read(7, 1)), "05/21/00");
    write_tagged(&rig, 6, 1, 9, 0).unwrap();
    rig.device.power_off();
    files::edit(|all| all.get_mut(IMAGE).unwrap().resize(3 << 20, 0));
    rig.power_on();
    assert_eq!(shown(&rig, "size_mb"), "3");
    assert_eq!(blocks(&rig, 6, 1)[0].1.app, 9);
}

#[test]
fn an_array_keeps_a_raw_image_for_each_member() {
    files::reset(Contents::new());
    let (rig, data) = (open(&format!("{ARRAY} size_mb=1")), pattern(1, 4096));
    rig.write(0, &data).unwrap();
    rig.device.power_off();
    let members = ["/disk.1", "/disk.2", "/disk.3"].map(|name| files::contents()[name].clone());
    assert_eq!(members.each_ref().map(|it| it.len() / 512), [684, 682, 682]);
    assert!(members[0][..2048] == [&data[..1024], &data[3072..]].concat());
    assert!(members[2][..1024] == data[2048..3072]);
    assert_eq!(
        shown(&open("type=array"), "drives stripe_blocks size_mb"),
        "3 2 1"
    );
    files::edit(|all| all.retain(|name, _| !name.ends_with(".vsas")));
    let bare = open(ARRAY);
    assert_eq!((capacity(&bare).0, bare.read(0, 8)), (2048, Ok(data)));
}

#[test]
fn only_flush_fua_and_a_disabled_cache_wait_for_storage() {
    for (kind, reservations) in [("", "/disk.vspr"), (ARRAY, "/disk.1.vspr")] {
        files::reset(Contents::new());
        let rig = open(&format!("size_mb=1 {kind}"));
        let is_synced = || {
            let mut contents = files::contents();
            // The file of reservations is empty, and a crash may lose it.
            assert_eq!(contents.remove(reservations), Some(vec![]));
            synced() == contents
        };
        write_tagged(&rig, 0, 8, 1, 0).unwrap();
        assert!(!is_synced());
        rig.command(&SYNCHRONIZE_CACHE).unwrap();
        assert!(is_synced());
        write_tagged(&rig, 0, 8, 2, FUA).unwrap();
        assert!(is_synced());
        rig.edit_mode_page(0x08, |page| {
            assert_eq!(page[2] & 4, 4);
            page[2] &= !4;
        })
        .unwrap();
        write_tagged(&rig, 0, 8, 3, 0).unwrap();
        assert!(is_synced());
        unmap(&rig, &[(0, 8)]).unwrap();
        assert!(is_synced());
    }
}

#[test]
fn a_long_write_reaches_the_image_in_few_calls_even_if_frames_are_lost() {
    let data = pattern(1, 600 * 512);
    for link in ["retries=standard", "retries=emdp", "protocol=fcp"] {
        files::reset(Contents::new());
        let rig = open(&format!("size_mb=1 {link}"));
        let start = files::now();
        rig.write(0, &data).unwrap();
        let changes = &files::history().changes[start..];
        // Each write of the image is followed by one of its tuples.
        let calls = changes.chunk_by(|one, next| one.0 == next.0);
        assert_eq!(calls.filter(|call| call[0].0 == IMAGE).count(), 3);
        rig.fault("drop frame=data nth=20\ndrop frame=data nth=140");
        rig.write(1000, &data).unwrap();
        assert_eq!(rig.counter("faults_fired"), 2);
        assert!(rig.read(1000, 600).unwrap() == data);
    }
}

#[test]
fn damage_stays_whether_a_rule_or_another_program_did_it() {
    files::reset(Contents::new());
    let rig = open("size_mb=1");
    write_tagged(&rig, 0, 4, 1, 0).unwrap();
    rig.fault("flip at=media lba=1\nflip at=media lba=9");
    files::reset(synced());
    let rig = open("");
    rig.device.power_off();
    let refused = rig
        .device
        .store_faults(b"flip at=media lba=0", rig.host.protocol);
    assert!(refused
        .unwrap_err()
        .to_string()
        .contains("files are closed"));
    files::edit(|all| all.get_mut(IMAGE).unwrap()[1024] ^= 1);
    rig.power_on();
    let codes = [0, 1, 2, 3, 9].map(|lba| code(rig.read(lba, 1)));
    assert_eq!(codes, ["GOOD", "0B/10/01", "0B/10/01", "GOOD", "0B/10/01"]);
}

#[test]
fn a_format_is_recorded() {
    for kind in ["", ARRAY] {
        files::reset(Contents::new());
        let rig = open(&format!("size_mb=1 pi_type=0 {kind}"));
        rig.write(0, &pattern(1, 8192)).unwrap();
        choose_block_size(&rig, 4096).unwrap();
        format(&rig, 2, 0).unwrap();
        let _capacity_changed = rig.command(&[0; 6]);
        write_tagged(&rig, 250, 6, 1, FUA).unwrap();
        let expected = blocks(&rig, 0, 256);
        assert!(expected[0] == (vec![0; 4096], Tuple::ESCAPE));
        files::reset(synced());
        let rig = open(type_of(kind));
        assert_eq!(shown(&rig, "block_size pi_type"), "4096 1");
        assert!(blocks(&rig, 0, 256) == expected);
    }
}

#[test]
fn a_read_only_file_gives_a_write_protected_medium() {
    files::reset(Contents::new());
    write_tagged(&open("size_mb=1"), 0, 4, 1, FUA).unwrap();
    let mut crashed = files::contents();
    crashed.get_mut(IMAGE).unwrap()[512] ^= 1;
    for (contents, name, tags) in [
        (crashed.clone(), IMAGE, [1, 0xffff]),
        (crashed.clone(), SIDE_FILE, [1, 0xffff]),
        (foreign(crashed[IMAGE].clone()), IMAGE, [0xffff; 2]),
    ] {
        files::reset(contents);
        files::make_read_only(name);
        let rig = open("");
        let found: Vec<_> = blocks(&rig, 0, 2).iter().map(|it| it.1.app).collect();
        assert_eq!(found, tags);
        assert_eq!(
            rig.data_in(&[0x1a, 0, 8, 0, 4, 0], 4).unwrap()[2] & 0x80,
            0x80
        );
        for result in [
            rig.write(0, &[0; 512]),
            unmap(&rig, &[(0, 1)]),
            format(&rig, 0, 0),
        ] {
            assert_eq!(code(result), "07/27/00");
        }
        let flip = rig
            .device
            .store_faults(b"flip at=media lba=0", rig.host.protocol);
        assert!(flip.unwrap_err().to_string().contains("read-only"));
        rig.command(&SYNCHRONIZE_CACHE).unwrap();
        rig.device.power_off();
        let mut changes = files::history().changes.into_iter();
        assert!(changes.all(|(_, change)| change == Change::Sync));
    }
}

/// This platform's files know no holes, as those of 9p.
#[test]
fn a_filesystem_without_holes_gets_zeros() {
    let name = format!("vsas-no-holes-{}", std::process::id());
    let path = std::env::temp_dir().join(name);
    let rig = Rig::new(&format!("size_mb=1 backing={}", path.display()));
    write_tagged(&rig, 8, 200, 1, 0).unwrap();
    assert_eq!(
        extents(&rig, 0),
        [(0, 8, false), (8, 200, true), (208, 1840, false)]
    );
    let mut expected = blocks(&rig, 0, 300);
    unmap(&rig, &[(9, 150), (200, 1000)]).unwrap();
    for run in [9..159, 200..300] {
        expected[run].fill((vec![0; 512], Tuple::ESCAPE));
    }
    rig.power_on();
    assert!(blocks(&rig, 0, 300) == expected);
    rig.device.power_off();
    fs::remove_file(path.with_extension("vsas")).unwrap();
    fs::remove_file(path).unwrap();
}

/// LBA 2 and 3 were written, and a rule has damaged LBA 3.
#[test]
fn a_medium_of_version_1_still_opens() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    let read = |name| fs::read(folder.join(name)).unwrap();
    let mut contents = foreign(read("disk-v1.img"));
    contents.insert(SIDE_FILE.into(), read("disk-v1.img.vsas"));
    files::reset(contents);
    let rig = open("");
    assert_eq!(shown(&rig, "block_size pi_type serial"), "512 1 FIXTURE-1");
    assert_eq!(capacity(&rig).0, 16);
    let found = blocks(&rig, 0, 16);
    assert!(found[2].0.starts_with(b"version 1\n"));
    assert_eq!((found[2].1.reference, found[4].1), (2, Tuple::ESCAPE));
    assert_eq!(
        [2, 3].map(|lba| code(rig.read(lba, 1))),
        ["GOOD", "0B/10/01"]
    );
}

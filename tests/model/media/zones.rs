// SPDX-License-Identifier: GPL-2.0

//! A zoned disk in files keeps its write pointers.

use vsas_model::fault::random::Random;
use vsas_model::scsi::zone::ZoneAction::{Finish, Reset};

use super::*;
use crate::zones::MIB;

const ZONE_FILE: &str = "/disk.vszn";
const ZONED: &str = "size_mb=3 zone_size_mb=1 conventional_zones=1";

/// What lies below the pointer of the first sequential zone, as far as the tests write. Nothing
/// lies above it.
fn first_zone(rig: &Rig<InMemory>) -> (u64, Vec<u8>) {
    let (written, mut data) = (rig.written()[0], rig.read(MIB, 8).unwrap());
    let above = data.split_off(data.len().min(written as usize * 512));
    assert!(above.iter().all(|&byte| byte == 0));
    (written, data)
}

#[test]
fn the_files_bring_the_zones_and_their_pointers() {
    files::reset(Contents::new());
    let rig = open(&format!("{ZONED} write_cache_mb=1"));
    rig.write(MIB, &pattern(1, 1024)).unwrap();
    assert_eq!(rig.act(Finish, 2 * MIB), "GOOD");
    rig.command(&SYNCHRONIZE_CACHE).unwrap();
    // Neither a write that a cut loses nor a recording's state reaches the files.
    rig.device.store_recording(b"start\nstop\nstate 0").unwrap();
    assert_eq!(rig.act(Reset, None), "GOOD");
    rig.device.store_recording(b"discard").unwrap();
    rig.write(MIB + 2, &pattern(2, 512)).unwrap();
    rig.device.cut_power();
    rig.device.power_off();

    let rig = open("");
    assert_eq!(rig.conditions(), "-CF");
    assert_eq!(first_zone(&rig), (2, pattern(1, 1024)));
    format(&rig, 0, 0).unwrap();
    rig.device.power_off();
    assert_eq!(open("").conditions(), "-EE");
}

#[test]
fn the_file_of_version_1_opens() {
    let zone_file = include_bytes!("../../fixtures/disk-v1.vszn");
    files::reset(
        [
            (IMAGE.into(), vec![0; 3 << 20]),
            (ZONE_FILE.into(), zone_file.into()),
        ]
        .into(),
    );
    let rig = open("");
    assert_eq!(
        (rig.conditions(), rig.written()),
        ("-CF".into(), vec![8, MIB])
    );
}

#[test]
fn an_image_with_data_gets_full_zones_and_a_new_one_drops_old_pointers() {
    let data = pattern(1, 3 << 20);
    files::reset([(IMAGE.into(), data.clone())].into());
    let rig = open(ZONED);
    assert_eq!(rig.conditions(), "-FF");
    rig.device.power_off();
    assert!(files::contents()[IMAGE] == data);

    let remove_image = || files::edit(|all| all.retain(|name, _| name == ZONE_FILE));
    remove_image();
    let rig = open("size_mb=2 zone_size_mb=1");
    assert_eq!(rig.conditions(), "EE");
    rig.device.power_off();
    remove_image();
    open("size_mb=1").device.power_off();
    assert!(!files::contents().contains_key(ZONE_FILE));
}

#[test]
fn a_refusal_names_its_cause_and_changes_no_file() {
    files::reset(Contents::new());
    open(ZONED).device.power_off();
    let sound = files::contents();
    type Edit = fn(&mut Contents);
    let cases: [(&str, Edit, &str); 6] = [
        ("zone_size_mb=0", |_| (), "has zone_size_mb 1, but"),
        ("atomic_blocks=1", |_| (), "atomic_blocks must be 0"),
        (
            "",
            |it| it.get_mut(ZONE_FILE).unwrap()[519] ^= 1,
            "damaged at byte 512",
        ),
        (
            "",
            |it| it.get_mut(ZONE_FILE).unwrap().truncate(600),
            "is cut off",
        ),
        (
            "",
            |it| it.get_mut(IMAGE).unwrap().resize(4 << 20, 0),
            "has size_mb 4",
        ),
        (
            "zone_size_mb=1",
            |it| *it = [(IMAGE.into(), vec![0; 1 << 19])].into(),
            "whole number of mebibytes",
        ),
    ];
    for (attributes, edit, reason) in cases {
        let mut before = sound.clone();
        edit(&mut before);
        files::reset(before.clone());
        let error = try_open(attributes).err().unwrap();
        assert!(error.contains(reason), "{error}");
        assert!(files::contents() == before, "{error}");
    }
}

#[test]
fn the_death_of_the_guest_leaves_a_prefix_with_all_that_was_flushed() {
    files::reset(Contents::new());
    let rig = open(ZONED);
    let append = |lba, seed| rig.write(MIB + lba, &pattern(seed, 1024)).unwrap();
    let act = |action| assert_eq!(rig.act(action, MIB), "GOOD");
    // Each with whether it makes the zone durable.
    let actions: [(bool, &dyn Fn()); 9] = [
        (true, &|| ()),
        (false, &|| append(0, 1)),
        (true, &|| rig.command(&SYNCHRONIZE_CACHE).unwrap()),
        (false, &|| append(2, 2)),
        (true, &|| act(Reset)),
        (false, &|| append(0, 3)),
        (true, &|| rig.power_on()),
        (false, &|| append(2, 4)),
        (true, &|| act(Finish)),
    ];
    let steps = actions.map(|(is_durable, action)| {
        let start = files::now();
        action();
        (start..files::now(), is_durable, first_zone(&rig))
    });
    let history = files::history();
    // An unmap is a write to each sector of the zone, and most of those change nothing.
    let is_idle = |point: usize| {
        let is_zeros = |it: &(String, Change)| matches!(&it.1, Change::Write { data, .. } if data.iter().all(|&byte| byte == 0));
        history.changes[point.saturating_sub(10)..point]
            .iter()
            .all(is_zeros)
    };
    let points = (steps[0].0.end..=history.changes.len()).filter(|&point| !is_idle(point));
    for (point, state) in points.flat_map(|point| (0..4).map(move |state| (point, state))) {
        let mut random = Random::new(point as u64);
        files::reset(history.after_crash(point, |name, _| match state {
            0 => false,
            1 => name == ZONE_FILE,
            2 => name != ZONE_FILE,
            _ => random.below(2) == 0,
        }));
        let durable = steps.iter().rposition(|it| it.1 && it.0.end <= point);
        let (durable, later) = steps[durable.unwrap()..].split_first().unwrap();
        let begun = later.iter().filter(|it| it.0.start < point);
        let found = first_zone(&open(""));
        assert!(
            begun.chain([durable]).any(|it| it.2 == found),
            "after {point} changes"
        );
    }
}

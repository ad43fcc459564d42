// SPDX-License-Identifier: GPL-2.0

//! APTPL, in RAM and in a file.

use vsas_model::platform::file::FileError;

use super::*;
use crate::media::try_power_on;
use crate::memory_files::{self as files, Call, Contents, InMemory};

const FILE: &str = "/disk.vspr";
const ARRAY_FILE: &str = "/disk.1.vspr";
const COPY: usize = 512;
const FIXTURE: &[u8] = include_bytes!("../../fixtures/reservations-v1.vspr");
const LOST: &str = "07/44/01";

fn try_open(attributes: &str) -> Result<Rig<InMemory>, String> {
    let rig = Rig::unpowered(&format!("backing=/disk size_mb=1 {attributes}"));
    try_power_on(&rig).map(|()| rig)
}

fn open() -> Rig<InMemory> {
    try_open("").unwrap()
}

/// A closed disk with `reservations` beside it.
fn medium_with(reservations: &[u8]) -> Contents {
    files::reset(Contents::new());
    open().device.power_off();
    let mut contents = files::contents();
    contents.insert(FILE.into(), reservations.to_vec());
    contents
}

/// The state of the fixture. The first path has the key 1111h and holds type 5.
fn fence_two_hosts(a: &Rig<InMemory>) -> Rig<InMemory> {
    let b = path_to(a, 2, 2, "protocol=fcp");
    a.attentions();
    assert_eq!(a.register_with(APTPL, 0, 0x1111), GOOD);
    assert_eq!(b.register_with(APTPL, 0, 0x2222), GOOD);
    a.reserve(0x1111, 5);
    b
}

#[test]
fn in_ram_the_last_aptpl_decides_what_a_loss_of_power_leaves() {
    for unit in ["type=disk", "type=array", "type=tape"] {
        for is_cut in [false, true] {
            let rig = Rig::new(unit);
            let cycle = || {
                if is_cut {
                    rig.device.cut_power();
                }
                rig.power_on();
                (
                    rig.keys(),
                    rig.reservation(),
                    rig.generation(),
                    rig.reserve_in(2)[3] & 1,
                )
            };
            assert_eq!(rig.register_with(APTPL, 0, 1), GOOD);
            rig.reserve(1, 3);
            assert_eq!(cycle(), (vec![1], Some((1, 3)), 0, 1));
            assert_eq!(rig.register_with(0, 1, 2), GOOD);
            assert_eq!(cycle(), (vec![], None, 0, 0));
        }
    }
}

#[test]
fn a_new_medium_in_ram_has_no_reservations() {
    let mut rig = Rig::new("");
    assert_eq!(rig.register_with(APTPL, 0, 1), GOOD);
    rig.device.power_off();
    rig.set("type=tape");
    rig.power_on();
    assert_eq!(rig.keys(), []);
}

#[test]
fn a_file_keeps_them_for_a_new_device_and_takes_them_along() {
    for unit in ["type=disk", "type=array", "type=tape"] {
        files::reset(Contents::new());
        let mut old = try_open(unit).unwrap();
        remove(fence_two_hosts(&old));
        old.device.power_off();
        old.set("backing=");
        old.power_on();
        assert_eq!(old.keys(), []);

        let a = try_open(unit).unwrap();
        assert_eq!(
            (a.keys(), a.reservation()),
            (vec![0x1111, 0x2222], Some((0x1111, 5)))
        );
        assert_eq!(a.generation(), 0);
        assert_eq!(a.register_with(0, 0x1111, 0x1111), GOOD);
        a.device.power_off();
        assert!(!files::contents().contains_key(FILE));
    }
}

#[test]
fn version_1_is_what_is_written_and_still_opens() {
    files::reset(Contents::new());
    let _hosts = fence_two_hosts(&open());
    assert_eq!(files::contents()[FILE], FIXTURE);

    files::reset(medium_with(FIXTURE));
    let a = open();
    let stranger = path_to(&a, 3, 3, "");
    let b = path_to(&a, 2, 2, "protocol=fcp");
    a.attentions();
    stranger.attentions();
    assert_eq!(
        [&a, &b, &stranger].map(Rig::try_write),
        [GOOD, GOOD, CONFLICT]
    );
    assert!(files::history()
        .changes
        .iter()
        .all(|(name, _)| name != FILE));
}

#[test]
fn a_crash_leaves_the_state_before_or_after_the_command_that_it_met() {
    files::reset(medium_with(&[]));
    let rig = open();
    let mut ends = vec![(files::now(), vec![])];
    for (flags, key, new_key) in [(APTPL, 0, 1), (APTPL, 1, 2), (0, 2, 3), (APTPL, 3, 4)] {
        assert_eq!(rig.register_with(flags, key, new_key), GOOD);
        ends.push((files::now(), vec![new_key; flags.into()]));
    }
    let history = files::history();
    drop(rig);
    for pair in ends.windows(2) {
        let [(start, before), (end, after)] = pair else {
            unreachable!()
        };
        assert!(start < end);
        for (count, keeps_unsynced) in (*start..=*end).flat_map(|it| [(it, false), (it, true)]) {
            files::reset(history.after_crash(count, |_, _| keeps_unsynced));
            let keys = open().keys();
            assert!(keys == *after || (keys == *before && count < *end));
        }
    }
}

#[test]
fn a_copy_that_is_torn_at_any_byte_leaves_the_other() {
    files::reset(medium_with(FIXTURE));
    let rig = open();
    assert_eq!(rig.out(PREEMPT, 0, 0x1111, 0x2222), GOOD);
    rig.device.power_off();
    let mut contents = files::contents();
    let new = contents[FILE].clone();
    // Beyond the second entry, the two are the same.
    for len in (0..128).chain(COPY..COPY + 128) {
        contents.insert(FILE.into(), [&new[..len], &FIXTURE[len..]].concat());
        let is_first_whole = contents[FILE][..COPY] == new[..COPY];
        files::reset(contents.clone());
        assert_eq!(
            open().keys().len(),
            if is_first_whole { 1 } else { 2 },
            "{len}"
        );
        assert_eq!(
            files::contents()[FILE],
            if is_first_whole { &new } else { FIXTURE }
        );
    }
}

#[test]
fn a_damaged_file_is_refused_by_name_and_left_as_it_is() {
    let edited = |at: usize, value: u8, mends_checksum: bool| {
        let mut copy = FIXTURE[..COPY].to_vec();
        copy[at] = value;
        if mends_checksum {
            let checksum = !InMemory::crc32c(!0, &copy[16..]);
            copy[12..16].copy_from_slice(&checksum.to_be_bytes());
        }
        copy.repeat(2)
    };
    let impossible = "is damaged at byte 16: no unit can have such reservations";
    for (file, problem) in [
        (
            b"keys".to_vec(),
            "is damaged at byte 0: it lacks the magic number",
        ),
        (
            vec![0; 2 * COPY],
            "is damaged at byte 0: it lacks the magic number",
        ),
        (
            FIXTURE[..100].to_vec(),
            "is cut off: it has 100 bytes, and needs 512",
        ),
        (edited(11, 2, false), "has format version 2, which is newer"),
        (
            edited(70, 9, false),
            "is damaged at byte 12: its reservations have a wrong checksum",
        ),
        (edited(16, 0, true), impossible),
        (edited(17, 2, true), impossible),
        (edited(17, 7, true), impossible),
        (edited(64 + 27, 0, true), impossible),
        (
            edited(64 + 26, 5, true),
            "is damaged at byte 64: a registration has an unknown protocol",
        ),
    ] {
        let contents = medium_with(&file);
        files::reset(contents.clone());
        let refusal = try_open("").err().unwrap();
        assert!(
            refusal.starts_with(&format!("\"{FILE}\" {problem}")),
            "{refusal}"
        );
        assert!(files::contents() == contents);
    }
}

#[test]
fn a_refused_file_leaves_no_other_file_new_or_changed() {
    let refuse = |unit: &str, contents: Contents| {
        files::reset(contents.clone());
        files::fail(|name, _| name.ends_with(".vspr").then_some(FileError::Failed(5)));
        let refusal = try_open(unit).err().unwrap();
        assert!(refusal.contains(".vspr\" "), "{refusal}");
        assert!(files::contents() == contents, "{unit}");
    };
    for (unit, image, file) in [
        ("type=disk", "/disk", FILE),
        ("zone_size_mb=1", "/disk", FILE),
        ("type=array drives=1", "/disk.1", ARRAY_FILE),
        ("type=tape", "/disk", FILE),
    ] {
        let alone = Contents::from([(file.into(), FIXTURE.to_vec())]);
        refuse(unit, alone.clone());
        files::reset(Contents::new());
        try_open(unit).unwrap().device.power_off();
        let medium = files::contents();
        for bare_image in [vec![], medium[image].clone()] {
            let mut contents = alone.clone();
            contents.insert(image.into(), bare_image);
            refuse(unit, contents);
        }
        refuse(unit, medium.into_iter().chain(alone).collect());
    }
}

#[test]
fn a_file_that_appears_while_a_medium_is_made_is_left_alone() {
    for (unit, name) in [
        ("type=disk", "/disk"),
        ("type=disk", "/disk.vsas"),
        ("zone_size_mb=1", "/disk.vszn"),
        ("type=array", "/disk.2"),
        ("type=tape", "/disk"),
        ("type=tape", "/disk.vsas"),
    ] {
        let foreign = Contents::from([(name.into(), b"precious".to_vec())]);
        files::reset(Contents::new());
        files::make_at_the_last_moment(foreign.clone());
        let refusal = try_open(unit).err().unwrap();
        assert!(refusal.contains("has just been made"), "{refusal}");
        assert_eq!(files::contents(), foreign, "{unit}");
    }
}

#[test]
fn a_new_medium_does_not_inherit_a_file_that_was_left_behind() {
    for (unit, file) in [
        ("type=disk", FILE),
        ("type=array", ARRAY_FILE),
        ("type=tape", FILE),
    ] {
        files::reset([(file.into(), FIXTURE.to_vec())].into());
        assert_eq!(try_open(unit).unwrap().keys(), []);
        assert!(files::take_log()
            .concat()
            .contains("made for an earlier medium"));
        assert_eq!(try_open(unit).unwrap().keys(), []);
    }
}

#[test]
fn a_read_only_medium_refuses_aptpl_and_keeps_what_it_has() {
    let mut contents = medium_with(FIXTURE);
    files::reset(contents.clone());
    files::make_read_only("/disk");
    let rig = open();
    assert_eq!(rig.out(CLEAR, 0, 0x1111, 0), "07/27/00");
    assert_eq!(rig.reservation(), Some((0x1111, 5)));
    drop(rig);
    assert!(files::contents() == contents);

    contents.remove(FILE);
    files::reset(contents.clone());
    files::make_read_only("/disk");
    let rig = open();
    assert_eq!(rig.reserve_in(2)[2] & 1, 0, "PTPL_C");
    assert_eq!(rig.register_with(APTPL, 0, 1), BAD_LIST);
    rig.register(1);
    assert!(files::contents() == contents);
}

#[test]
fn a_save_that_fails_once_fails_its_command_and_changes_nothing() {
    for failing in 0..4 {
        files::reset(medium_with(FIXTURE));
        let rig = open();
        let mut calls = 0..;
        files::fail(move |_, _| (calls.next() == Some(failing)).then_some(FileError::IO));
        assert_eq!(rig.out(CLEAR, 0, 0x1111, 0), "03/0C/00");
        assert_eq!(files::take_log(), [format!("\"{FILE}\" gave an I/O error")]);
        assert_eq!((rig.keys().len(), rig.generation()), (2, 0));
        assert_eq!(
            files::history().after_crash(files::now(), |_, _| false)[FILE],
            FIXTURE
        );
    }
}

#[test]
fn a_file_that_keeps_failing_stops_the_unit_until_replace_lost_reservation() {
    files::reset(medium_with(FIXTURE));
    let a = open();
    let b = path_to(&a, 3, 3, "");
    a.attentions();
    files::fail(|name, call| (name == FILE && *call == Call::Sync).then_some(FileError::IO));
    assert_eq!(a.out(CLEAR, 0, 0x1111, 0), LOST);
    assert_eq!(
        [a.try_write(), b.try_write(), b.plain(&TEST_UNIT_READY)],
        [LOST; 3]
    );
    assert_eq!(a.register_with(0, 0x1111, 0), LOST);
    assert!(b.data_in(&[0x12, 0, 0, 0, 36, 0], 36).is_ok());
    let replace = |key| b.out_with_list(REPLACE_LOST, 1, &basic_list(key, 3, APTPL));
    assert_eq!(replace(0), LOST);
    files::stop_failing();
    assert_eq!([replace(1), replace(0)], [BAD_LIST, GOOD]);
    assert_eq!(
        (b.keys(), b.reservation(), b.generation()),
        (vec![3], Some((3, 1)), 0)
    );
    assert_eq!([a.try_write(), b.try_write()], [CONFLICT, GOOD]);
    remove(b);
    a.power_on();
    assert_eq!(a.reservation(), Some((3, 1)));
}

#[test]
fn an_array_keeps_its_file_apart_from_that_of_a_disk_with_its_stem() {
    files::reset(Contents::new());
    let disk = open();
    assert_eq!(disk.register_with(APTPL, 0, 1), GOOD);
    disk.device.power_off();
    let array = try_open("type=array").unwrap();
    assert_eq!(array.register_with(APTPL, 0, 2), GOOD);
    array.device.power_off();
    assert!(files::contents().contains_key(ARRAY_FILE));
    assert_eq!(open().keys(), [1]);
}

// SPDX-License-Identifier: GPL-2.0

//! The limits that attributes set, streams, and a medium behind several disks.

use vsas_model::device::{SharedMedium, SharingError};
use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::settings::DeviceAttribute;

use super::{set, vpd, KINDS};
use crate::disk::unmap;
use crate::rig::{cdb, code, pattern, Rig};

fn write(rig: &Rig, verb: Verb, lba: u64, blocks: u32) -> String {
    let sent = if verb == Verb::WriteSame { 1 } else { blocks };
    let command = cdb(BlockCommand::new(verb, lba, blocks));
    code(rig.data_out(&command, &vec![1; sent as usize * 512]))
}

#[test]
fn each_limit_is_reported_and_kept() {
    let good = code(Ok(()));
    for kind in KINDS {
        let rig = Rig::new(&format!(
            "{kind} write_same_blocks=40000 unmap_blocks=10 unmap_granularity=2 \
             optimal_granularity=16 atomic_blocks=64 atomic_granularity=4 atomic_alignment=2"
        ));
        let page = vpd(&rig, 0xb0);
        assert_eq!(page[6..8], [0, 16]);
        assert_eq!(page[20..24], [0, 0, 0, 10]);
        assert_eq!(page[28..32], [0, 0, 0, 2]);
        assert_eq!(page[36..44], 40000u64.to_be_bytes());
        assert_eq!(page[48..56], [0, 0, 0, 2, 0, 0, 0, 4]);

        assert_eq!(write(&rig, Verb::WriteSame, 0, 40001), "05/24/00");
        assert_eq!(write(&rig, Verb::WriteSame, 0, 40000), good);
        assert_eq!(code(unmap(&rig, &[(0, 6), (20, 5)])), "05/26/00");
        assert_eq!(rig.read(0, 1).unwrap(), [1; 512]);
        unmap(&rig, &[(0, 5), (20, 5)]).unwrap();
        assert_eq!(rig.read(0, 1).unwrap(), [0; 512]);
        assert_eq!(write(&rig, Verb::WriteAtomic, 2, 6), "05/24/00");
        assert_eq!(write(&rig, Verb::WriteAtomic, 3, 4), "05/24/00");
        assert_eq!(write(&rig, Verb::WriteAtomic, 2, 4), good);
    }
}

#[test]
fn streams_bring_their_pages_and_their_command() {
    let grouping = |rig: &Rig| rig.data_in(&[0x1a, 8, 0x0a, 5, 255, 0], 255);
    let status = |rig: &Rig, first| {
        let cdb = [0x9e, 0x16, 0, 0, 0, first, 0, 0, 0, 0, 0, 0, 0, 64, 0, 0];
        rig.data_in(&cdb, 64)
    };
    let plain = Rig::new("");
    assert!(!vpd(&plain, 0).contains(&0xb7));
    assert_eq!(code(grouping(&plain)), "05/24/00");
    assert!(status(&plain, 0).is_err());

    let rig = Rig::new("streams=3");
    assert!(vpd(&rig, 0).contains(&0xb7));
    assert_eq!(vpd(&rig, 0xb7)[5], 1);
    let page = grouping(&rig).unwrap();
    assert_eq!(page[4..8], [0x4a, 5, 0, 76]);
    let enabled: Vec<_> = page[20..].iter().step_by(16).copied().collect();
    assert_eq!(enabled, [4, 4, 4, 0]);
    assert_eq!(
        status(&rig, 2).unwrap(),
        [0, 0, 0, 12, 0, 0, 0, 3, 0x80, 0, 0, 2, 3, 0, 0, 0]
    );
    assert_eq!(code(status(&rig, 3)), "05/24/00");
}

#[test]
fn wce_decides_what_the_caching_page_starts_with() {
    for (attributes, wce) in [
        ("", 0),
        ("wce=on", 4),
        ("write_cache_mb=1", 4),
        ("write_cache_mb=1 wce=off", 0),
    ] {
        let page = Rig::new(attributes).data_in(&[0x1a, 8, 8, 0, 64, 0], 64);
        assert_eq!(page.unwrap()[6] & 4, wce, "{attributes}");
    }
}

#[test]
fn inquiry_can_have_another_type_and_blank_names() {
    let rig: Rig = Rig::unpowered("peripheral=5");
    for (key, field) in [
        ("vendor", "\"        \""),
        ("revision", "\" 1  \""),
        ("product", "\"x\""),
    ] {
        set(&rig, key, field).unwrap();
    }
    rig.power_on();
    let data = rig.data_in(&[0x12, 0, 0, 0, 36, 0], 36).unwrap();
    assert_eq!((data[0], vpd(&rig, 0x80)[0]), (5, 5));
    assert_eq!(&data[8..], b"        \"x\"              1  ");
    let mut shown = String::new();
    rig.device
        .show(DeviceAttribute::Vendor, &mut shown)
        .unwrap();
    assert_eq!(shown, "\"        \"\n");
}

#[test]
fn disks_on_one_medium_see_each_others_blocks() {
    let [one, other]: [Rig; 2] = ["", "size_mb=8"].map(Rig::unpowered);
    let medium = SharedMedium::new(&one.device.settings(), b"label").unwrap();
    for rig in [&one, &other] {
        rig.device.use_medium(&medium).unwrap();
        rig.power_on();
        assert_eq!(rig.read(0, 1).unwrap()[..6], *b"label\0");
    }
    one.write(9, &pattern(1, 4096)).unwrap();
    assert_eq!(other.read(9, 8).unwrap(), pattern(1, 4096));

    one.write(4096, &pattern(2, 512)).unwrap();
    other.device.power_off();
    set(&other, "size_mb", "1").unwrap();
    other.power_on();
    assert_eq!(one.read(4096, 1).unwrap(), pattern(2, 512));

    assert_eq!(one.device.use_medium(&medium), Err(SharingError::Powered));
    let tape: Rig = Rig::unpowered("type=tape");
    assert_eq!(
        tape.device.use_medium(&medium),
        Err(SharingError::NoDiskInRam)
    );
}

// SPDX-License-Identifier: GPL-2.0

//! What faults leave of a write to a sequential zone.

use std::collections::BTreeSet;

use vsas_model::device::Completion;
use vsas_model::host::hba::{Envelope, Protection, Request};
use vsas_model::link::jammer::Fate;
use vsas_model::link::Direction;
use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::scsi::pi::{GuardKind, PiType};
use vsas_model::scsi::zone::ZoneAction::Reset;
use vsas_model::scsi::Status;

use super::zoned;
use crate::checker::{explore, LINK_FATES};
use crate::rig::{cdb, pattern, status, Rig};

/// The HBA adds tuples, so that they cross the link.
fn protected_write<'a>(cdb: &'a [u8], data: &'a mut [u8]) -> Request<'a, [u8]> {
    let protection = Protection::new(Envelope::Dif, PiType::Type1, 512, GuardKind::Crc, 0);
    Request {
        protection: Some(protection),
        ..Request::plain(cdb, Direction::Out, data)
    }
}

/// The zone has `data` below its pointer, and nothing above. Returns the pointer.
fn assert_prefix(rig: &Rig, data: &[u8]) -> u64 {
    let pointer = rig.written()[0];
    let mut expected = data[..pointer as usize * 512].to_vec();
    expected.resize(2 * data.len(), 0);
    assert!(rig.read(0, expected.len() as u32 / 512).unwrap() == expected);
    pointer
}

/// Returns the pairs of status and pointer that a write of several bursts can end with.
fn outcomes(link: &str, most: usize, fates: &[Fate]) -> BTreeSet<(bool, u64)> {
    let (rig, data) = (zoned(link), pattern(1, 8 * 512));
    let command = cdb(BlockCommand::new(Verb::Write, 0, 8).protected_as(PiType::Type1));
    let mut outcomes = BTreeSet::new();
    let runs = explore(most, fates, |script| {
        rig.set_max_burst(4);
        let buffer = &mut data.clone();
        let request = &mut protected_write(&command, buffer);
        let completion = rig.device.execute_jammed(0, request, Some(script));
        let is_good = matches!(completion, Completion::Done { response, .. } if response.status == Status::GOOD);
        rig.power_on();
        outcomes.insert((is_good, assert_prefix(&rig, &data)));
        assert_eq!(rig.act(Reset, 0), "GOOD");
    });
    println!("{link}: {runs} runs");
    outcomes
}

#[test]
fn no_two_faults_move_the_pointer_twice() {
    for link in ["retries=standard", "retries=emdp", "protocol=fcp"] {
        assert_eq!(outcomes(link, 2, LINK_FATES), [(true, 8)].into(), "{link}");
    }
}

#[test]
fn a_link_that_gives_up_or_loses_power_leaves_all_of_the_write_or_none() {
    let all = BTreeSet::from([(true, 8), (false, 8), (false, 0)]);
    for link in ["retries=off", "protocol=fcp retries=off"] {
        assert_eq!(outcomes(link, 2, LINK_FATES), all, "{link}");
        assert_eq!(outcomes(link, 1, &[Fate::PowerCut]), all, "{link}");
    }
}

#[test]
fn a_write_that_fails_at_a_block_ends_before_its_physical_block() {
    for (rule, expected) in [
        ("medium_error op=write lba=21", "03/0C/00"),
        ("flip at=hba op=write lba=21 field=guard", "0B/10/01"),
    ] {
        for (attributes, pointer) in [("", 21), ("physical_block_size=4096 write_cache_mb=1", 16)] {
            let (rig, data) = (zoned(attributes), pattern(1, 32 * 512));
            rig.fault(rule);
            let command = cdb(BlockCommand::new(Verb::Write, 0, 32).protected_as(PiType::Type1));
            let buffer = &mut data.clone();
            let completion = rig
                .device
                .execute(0, &mut protected_write(&command, buffer));
            let sense = status(completion).unwrap_err();
            assert_eq!(
                (&*sense.to_string(), sense.information),
                (expected, Some(21))
            );
            rig.fault("clear");
            assert_eq!(assert_prefix(&rig, &data), pointer);
            rig.write(pointer, &data[pointer as usize * 512..]).unwrap();
            assert_eq!(assert_prefix(&rig, &data), 32);
        }
    }
}

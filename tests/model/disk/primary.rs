// SPDX-License-Identifier: GPL-2.0

//! The primary commands, on a disk.

use proptest::prelude::*;
use vsas_model::bytes::get;
use vsas_model::link::{Direction, Reset};
use vsas_model::scsi::sense::Sense;

use super::TEST_UNIT_READY;
use crate::reservations::ending;
use crate::rig::{code, Rig};

fn vpd(rig: &Rig, page: u8) -> Result<Vec<u8>, Sense> {
    rig.data_in(&[0x12, 1, page, 1, 0, 0], 256)
}

fn mode_page(rig: &Rig, control: u8, page: u8) -> Vec<u8> {
    let cdb = [0x5a, 0x08, (control << 6) | page, 0, 0, 0, 0, 1, 0, 0];
    rig.data_in(&cdb, 256).unwrap().split_off(8)
}

/// The usage map of each command that the disk lists.
fn usage_maps(rig: &Rig) -> Vec<Vec<u8>> {
    let report = |options, opcode, action| {
        let cdb = [0xa3, 0x0c, options, opcode, 0, action, 0, 0, 16, 0, 0, 0];
        rig.data_in(&cdb, 4096).unwrap().split_off(4)
    };
    let usage = |entry: &[u8]| {
        let map = report(1 + (entry[5] & 1), entry[0], entry[3]);
        assert_eq!((map[0], map.len()), (entry[0], entry[7].into()));
        map
    };
    report(0, 0, 0).chunks(8).map(usage).collect()
}

#[test]
fn exactly_the_listed_opcodes_and_pages_exist() {
    let rig = Rig::new("size_mb=1 pi_type=2");
    let maps = usage_maps(&rig);
    let pages = vpd(&rig, 0).unwrap().split_off(4);
    assert_eq!(
        pages,
        [0x00, 0x80, 0x83, 0x86, 0x88, 0x90, 0xb0, 0xb1, 0xb2]
    );
    for number in 0..=u8::MAX {
        let listed = maps.iter().any(|map| map[0] == number);
        // NACA is set in the control byte of every size of CDB.
        let mut cdb = [4; 16];
        cdb[0] = number;
        assert_eq!(
            code(rig.command(&cdb)),
            if listed { "05/24/00" } else { "05/20/00" }
        );
        match vpd(&rig, number) {
            Ok(page) => assert_eq!(
                (page[1], get(&page, 2..4) as usize + 4),
                (number, page.len())
            ),
            Err(sense) => assert!(!pages.contains(&number), "{sense}"),
        }
    }
}

#[test]
fn the_port_has_the_protocol_of_its_host() {
    for (protocol, identifier) in [("ssp", 6), ("fcp", 0)] {
        let rig = Rig::new(&format!("protocol={protocol}"));
        assert_eq!(vpd(&rig, 0x83).unwrap()[16] >> 4, identifier);
        assert_eq!(mode_page(&rig, 0, 0x19)[2], identifier);
    }
}

#[test]
fn each_reset_is_reported_once_and_inquiry_does_not_use_it_up() {
    let rig = Rig::new("");
    for (reset, sense) in [
        (Reset::PowerOn, "06/29/01"),
        (Reset::Hard, "06/29/02"),
        (Reset::LogicalUnit, "06/29/03"),
        (Reset::Nexus, "06/29/07"),
    ] {
        assert!(rig.device.reset(reset));
        vpd(&rig, 0).unwrap();
        assert_eq!(code(rig.read(0, 1)), sense);
        assert_eq!(rig.command(&TEST_UNIT_READY), Ok(()));
    }
    rig.device.reset(Reset::Hard);
    let request_sense = || Sense::decode(&rig.data_in(&[3, 0, 0, 0, 99, 0], 99).unwrap()).unwrap();
    assert_eq!(request_sense().to_string(), "06/29/02");
    assert_eq!(request_sense().to_string(), "00/00/00");
}

#[test]
fn mode_select_takes_all_pages_or_none() {
    let rig = Rig::new("");
    let select = |pages: &[u8]| {
        let list = [&[0; 8], pages].concat();
        code(rig.data_out(&[0x55, 0x10, 0, 0, 0, 0, 0, 0, list.len() as u8, 0], &list))
    };
    let (defaults, changeable) = (mode_page(&rig, 2, 0x3f), mode_page(&rig, 1, 0x3f));
    assert_eq!(mode_page(&rig, 0, 0x3f), defaults);
    let mut changed = defaults.clone();
    let mut at = 0;
    while at < changed.len() {
        let end = at + 2 + usize::from(changed[at + 1]);
        (at + 2..end).for_each(|at| changed[at] ^= changeable[at]);
        if changed[at] & 0x3f == 0x1c {
            // TEST does not go with DEXCPT, and the inverted MRIE is reserved.
            changed[at + 2..at + 4].copy_from_slice(&[0x89, 0]);
        }
        at = end;
    }
    let mut one_bit_too_many = changed.clone();
    // In the last page, whose INTERVAL TIMER is fixed.
    one_bit_too_many[changed.len() - 5] ^= 1;
    assert_eq!(select(&one_bit_too_many), "05/26/00");
    assert_eq!(select(&changed[..changed.len() - 1]), "05/1A/00");
    assert_eq!(mode_page(&rig, 0, 0x3f), defaults);
    assert_eq!(select(&changed), "GOOD");
    assert_eq!(mode_page(&rig, 0, 0x3f), changed);
    assert!(rig.read(u64::MAX, 1).unwrap_err().descriptor_format);
    rig.power_on();
    assert_eq!(mode_page(&rig, 0, 0x3f), defaults);
}

#[test]
fn only_the_retry_bit_of_the_scheme_in_use_exists() {
    for (retries, emdp, tlr) in [("standard", 0, 0x10), ("emdp", 0x80, 0), ("off", 0, 0)] {
        let rig = Rig::new(&format!("retries={retries}"));
        let bits = |control| {
            (
                mode_page(&rig, control, 0x02)[12],
                mode_page(&rig, control, 0x18)[2] & 0x10,
            )
        };
        assert_eq!([bits(0), bits(1)], [(emdp, tlr); 2]);
        rig.decline_retries();
        assert_eq!(bits(0), (0, 0));
        assert_eq!(rig.device.link_mode().retries_enabled, retries == "off");
        let set_emdp = rig.edit_mode_page(0x02, |page| page[12] = 0x80);
        assert_eq!(code(set_emdp), if emdp != 0 { "GOOD" } else { "05/26/00" });
    }
}

#[test]
fn the_log_has_every_phy_of_the_widest_port() {
    let rig = Rig::new("queues=64");
    rig.device.reset_phy(62);
    let page = rig
        .data_in(&[0x4d, 0, 0x58, 0, 0, 0, 0, 0xff, 0xff, 0], 0xffff)
        .unwrap();
    let (mut rest, mut phys) = (&page[4..], Vec::new());
    while !rest.is_empty() {
        let (parameter, after) = rest.split_at(4 + usize::from(rest[3]));
        phys.extend(
            parameter[8..]
                .chunks(48)
                .map(|phy| (phy[1], get(phy, 40..44))),
        );
        rest = after;
    }
    assert!(phys
        .into_iter()
        .eq((0..64).map(|phy| (phy, u64::from(phy == 62)))));
}

#[test]
fn the_log_shows_no_rate_and_no_device_on_a_disabled_phy() {
    let rig = Rig::new("queues=2");
    rig.device.enable_phy(0, false);
    let page = rig
        .data_in(&[0x4d, 0, 0x58, 0, 0, 0, 0, 0, 0xff, 0], 0xff)
        .unwrap();
    let types_and_rates: Vec<_> = page[12..].chunks(48).map(|phy| (phy[4], phy[5])).collect();
    assert_eq!(types_and_rates, [(0, 0), (0x10, 0x0b)]);
}

proptest! {
    #![proptest_config(crate::rig::seeded(200))]

    /// The CDBs keep to their usage maps, or they would hardly get past the first check.
    #[test]
    fn any_command_with_any_data_ends_and_asks_for_no_endless_retry(
        pi_type in 0..4,
        noise in prop::collection::vec(prop_oneof![6 => Just(0u8), 2 => 0..20u8, 1 => any::<u8>(), 1 => Just(0xff)], 2048),
        room in 0..5000usize,
    ) {
        let rig = Rig::new(&format!("size_mb=1 pi_type={pi_type}"));
        for (map, noise) in usage_maps(&rig).iter().zip(noise.chunks(32)).rev() {
            let fixed = |at| at == 0 || [(0x7f, 7), (0x7f, 9), (0x48, 1), (0x5e, 1), (0x5f, 1), (0x9e, 1), (0xa3, 1), (0xa4, 1)].contains(&(map[0], at));
            let byte = |at: usize| if fixed(at) { map[at] } else { map[at] & noise[at] };
            let cdb: Vec<u8> = (0..map.len()).map(byte).collect();
            for direction in [Direction::In, Direction::Out] {
                let mut data: Vec<u8> = noise.iter().rev().copied().cycle().take(room).collect();
                let attempts = [(); 2].map(|()| ending(rig.execute(&cdb, direction, &mut data, None)));
                // Linux would send the command again without end after NO SENSE, and for
                // minutes after a unit attention or a unit that is becoming ready.
                let is_retried = |code: &String| code.starts_with("06/") || code.starts_with("02/") && code != "02/04/02";
                prop_assert!(!attempts.iter().all(is_retried), "{cdb:02x?} {attempts:?}");
                prop_assert!(!attempts.iter().any(|code| code.starts_with("00/")), "{cdb:02x?}");
            }
        }
    }
}

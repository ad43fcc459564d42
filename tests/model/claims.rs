// SPDX-License-Identifier: GPL-2.0

//! What a unit says of itself, against what it does.

use vsas_model::bytes::get;
use vsas_model::link::Reset;
use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::scsi::sense::Sense;

use crate::rig::{cdb, code, pattern, Rig};
use crate::tape::deck::{six, Deck, FIXED, WRITE};

const UNITS: [&str; 3] = ["type=disk pi_type=2", "type=array", "type=tape"];

fn every_unit() -> impl Iterator<Item = Rig> {
    let on =
        |protocol| UNITS.map(|unit| Rig::new(&format!("size_mb=1 {unit} protocol={protocol}")));
    on("ssp").into_iter().chain(on("fcp"))
}

fn vpd(rig: &Rig, page: u8) -> Vec<u8> {
    rig.data_in(&[0x12, 1, page, 1, 0, 0], 256).unwrap()
}

/// `page` has the page control in its high bits.
fn log(rig: &Rig, page: u8) -> Result<Vec<u8>, Sense> {
    rig.data_in(&[0x4d, 0, page, 0, 0, 0, 0, 4, 0, 0], 1024)
}

fn request_sense(rig: &Rig) -> String {
    let data = rig.data_in(&[3, 0, 0, 0, 99, 0], 99).unwrap();
    Sense::decode(&data).unwrap().to_string()
}

#[test]
fn a_listed_command_exists_and_a_listed_log_page_too() {
    for rig in every_unit() {
        let list = rig.data_in(&[0xa3, 0x0c, 0, 0, 0, 0, 0, 0, 16, 0, 0, 0], 4096);
        for entry in list.unwrap()[4..].chunks(8) {
            let mut cdb = vec![0; entry[7].into()];
            cdb[0] = entry[0];
            match cdb.len() {
                32 => (cdb[7], cdb[9]) = (0x18, entry[3]),
                _ => cdb[1] = entry[3],
            }
            // After a format or a stop, the later commands would fail for that reason.
            if ![0x04, 0x1b].contains(&cdb[0]) {
                assert_ne!(code(rig.data_in(&cdb, 1 << 20)), "05/20/00", "{cdb:02x?}");
            }
        }
        let pages = log(&rig, 0).unwrap().split_off(4);
        for page in 0..0x40 {
            let data = log(&rig, 0x40 | page);
            assert_eq!(data.is_ok(), pages.contains(&page));
            if let Ok(data) = data {
                assert_eq!(
                    (data[0], get(&data, 2..4) + 4),
                    (0x80 | page, data.len() as u64)
                );
            }
        }
    }
}

#[test]
fn the_identification_page_names_the_unit_the_port_and_the_device() {
    for rig in every_unit() {
        let page = vpd(&rig, 0x83);
        let kinds = [4, 16, 28, 36].map(|at| page[at + 1]);
        assert_eq!((kinds, page.len()), ([0x03, 0x93, 0x94, 0xa3], 48));
        assert_eq!(vpd(&rig, 0x88)[16..], page[16..28]);
    }
    let wwn = "0x60014051234567890abcdef012345678";
    let rig = Rig::new(&format!(
        "vendor=IBM product=X revision=H1 serial=S-1 wwn={wwn}"
    ));
    let standard = rig.data_in(&[0x12, 0, 0, 0, 96, 0], 96).unwrap();
    assert_eq!(&standard[8..36], b"IBM     X               H1  ");
    assert_eq!(&vpd(&rig, 0x80)[3..], b"\x03S-1");
    let page = vpd(&rig, 0x83);
    assert_eq!((page[7], get(&page, 16..24)), (16, 0x0abc_def0_1234_5678));
}

#[test]
fn the_log_gives_the_rate_of_the_link() {
    const RATE_12_GBPS: u8 = 0x0b;
    assert_eq!(log(&Rig::new(""), 0x58).unwrap()[17], RATE_12_GBPS);
}

#[test]
fn a_tape_announces_its_protection_and_leaves_room_for_it() {
    let deck = Deck::new("size_mb=64");
    assert_eq!(deck.data_in(&[0x12, 0, 0, 0, 96, 0], 96).unwrap()[5] & 1, 1);
    assert_eq!(vpd(&deck, 0x86)[4], 0x08);
    let longest = get(&deck.data_in(&six(0x05, 0, 0), 6).unwrap(), 1..4) as usize;
    assert_eq!(longest + 4, 0xff_ffff);
    let data = pattern(1, longest + 1);
    assert_eq!(code(deck.write_block(&data)), "05/24/00");
    deck.write_block(&data[..longest]).unwrap();
    let mut protection = vec![0, 0, 0x10, 0, 0x4a, 0xf0, 0, 28, 2, 4, 0xc0];
    protection.resize(36, 0);
    deck.data_out(&six(0x15, 0x10, 36), &protection).unwrap();
    deck.locate(0).unwrap();
    let with_crc = deck.data_in(&six(0x08, 0, 0xff_ffff), 0xff_ffff).unwrap();
    assert!(with_crc[..longest] == data[..longest]);
    deck.write_block(&with_crc).unwrap();
}

#[test]
fn request_sense_reports_a_power_condition_until_the_medium_is_needed() {
    for unit in ["type=disk", "type=array"] {
        let rig = Rig::new(unit);
        let enter =
            |condition: u8, modifier| code(rig.command(&[0x1b, 0, 0, modifier, condition << 4, 0]));
        for (condition, modifier, sense) in [
            (2, 0, "00/5E/03"),
            (2, 1, "00/5E/06"),
            (2, 2, "00/5E/08"),
            (3, 0, "00/5E/04"),
            (3, 1, "00/5E/0A"),
        ] {
            assert_eq!(enter(condition, modifier), "GOOD");
            rig.command(&[0; 6]).unwrap();
            assert_eq!(enter(7, 0), "GOOD");
            assert_eq!([request_sense(&rig), request_sense(&rig)], [sense; 2]);
            rig.read(0, 1).unwrap();
            assert_eq!(request_sense(&rig), "00/00/00");
        }
        for (condition, modifier) in [(0, 1), (1, 1), (2, 3), (3, 2), (0xa, 0), (0xb, 0), (5, 0)] {
            assert_eq!(enter(condition, modifier), "05/24/00");
        }
        enter(3, 0);
        enter(1, 0);
        assert_eq!(request_sense(&rig), "00/00/00");
        enter(0, 0);
        assert_eq!(request_sense(&rig), "02/04/02");
        enter(3, 0);
        rig.power_on();
        assert_eq!(request_sense(&rig), "00/00/00");
    }
}

#[test]
fn only_d_sense_brings_descriptors_and_an_lba_of_over_32_bits() {
    for unit in ["type=disk", "type=array"] {
        let rig = Rig::new(&format!("{unit} size_mb=16777216"));
        let failure = |lba: u64| {
            rig.write(lba, &[1; 512]).unwrap();
            rig.fault(&format!("flip at=media lba={lba}"));
            let verify = cdb(BlockCommand::new(Verb::Verify, lba - 1, 2));
            let sense = rig.command(&verify).unwrap_err();
            rig.write(lba, &[1; 512]).unwrap();
            assert_eq!(sense.to_string(), "0B/10/01");
            (sense.descriptor_format, sense.information)
        };
        assert_eq!(failure(0xffff_ffff), (false, Some(0xffff_ffff)));
        assert_eq!(failure(1 << 32), (false, None));
        rig.edit_mode_page(0x0a, |page| page[2] |= 0x04).unwrap();
        assert_eq!(failure(1 << 32), (true, Some(1 << 32)));
    }
}

#[test]
fn a_medium_error_raises_tape_alerts_until_they_are_read() {
    let deck = Deck::new("");
    let alerts = || {
        let page = log(&deck, 0x2e).unwrap();
        let raised = page[4..].chunks(5).filter(|flag| flag[4] == 1);
        raised.map(|flag| flag[1]).collect::<Vec<_>>()
    };
    deck.write_block(&[1]).unwrap();
    assert_eq!(alerts(), []);
    deck.fault("medium_error op=write lba=1 count=2");
    assert_eq!(code(deck.write_block(&[1])), "03/0C/00");
    deck.data_in(&[0x4d, 0, 0x2e, 0, 0, 0, 0, 0, 4, 0], 4)
        .unwrap();
    assert_eq!([alerts(), alerts()], [vec![3, 6], vec![]]);
    assert_eq!(code(deck.write_filemarks(1)), "03/0C/00");
    assert!(deck.device.reset(Reset::LogicalUnit));
    assert_eq!(code(deck.command(&[0; 6])), "06/29/03");
    deck.locate(0).unwrap();
    deck.fault("medium_error op=read lba=0");
    assert_eq!(code(deck.data_in(&six(0x08, 0, 1), 1)), "03/11/00");
    assert_eq!(alerts(), [3, 5]);
}

#[test]
fn counters_are_cumulative_values_that_log_select_resets() {
    let deck = Deck::new("");
    let written = |control: u8| get(&log(&deck, (control << 6) | 0x0c).unwrap(), 8..16);
    deck.set_block_length(10);
    deck.data_out(&six(WRITE, FIXED, 3), &[1; 30]).unwrap();
    assert_eq!([0, 1, 2, 3].map(written), [0, 30, 0, 0]);
    let select = |flags, page| code(deck.command(&[0x4c, flags, page, 0, 0, 0, 0, 0, 0, 0]));
    assert_eq!([select(1, 0x40), select(2, 0x6e)], ["GOOD"; 2]);
    assert_eq!((select(2, 0x41), written(1)), ("05/24/00".into(), 30));
    assert_eq!((select(2, 0x40), written(1)), ("GOOD".into(), 0));
}

#[test]
fn self_tests_are_logged_with_the_latest_first() {
    for rig in every_unit() {
        let test = |flags| code(rig.command(&[0x1d, flags, 0, 0, 0, 0]));
        assert_eq!([0x04, 0x20, 0xc0].map(test), ["GOOD"; 3]);
        assert_eq!([0x24, 0x60, 0x80].map(test), ["05/24/00"; 3]);
        let codes = || {
            let page = log(&rig, 0x50).unwrap();
            page[4..]
                .chunks(20)
                .map(|entry| entry[4])
                .collect::<Vec<_>>()
        };
        assert_eq!(codes()[..3], [0xc0, 0x20, 0]);
        (0..25).for_each(|_| drop(test(0xa0)));
        assert_eq!(codes(), [0xa0; 20]);
        rig.data_out(&[0x1d, 0x10, 0, 0, 4, 0], &[0; 4]).unwrap();
        assert_eq!(
            rig.data_in(&[0x1c, 1, 0, 0, 99, 0], 99),
            Ok(vec![0, 0, 0, 1, 0])
        );
        assert_eq!(
            code(rig.data_out(&[0x1d, 0x10, 0, 0, 4, 0], &[1, 0, 0, 0])),
            "05/26/00"
        );
    }
}

#[test]
fn the_buffer_and_the_identifier_give_back_what_they_were_given() {
    for rig in every_unit() {
        let cdb = |opcode, mode, offset: u8, len: usize| {
            [
                opcode,
                mode,
                0,
                0,
                0,
                offset,
                0,
                (len >> 8) as u8,
                len as u8,
                0,
            ]
        };
        let write = |mode, offset, data: &[u8]| {
            code(rig.data_out(&cdb(0x3b, mode, offset, data.len()), data))
        };
        let read = |mode, offset| rig.data_in(&cdb(0x3c, mode, offset, 1024), 1024);
        let data = pattern(1, 512);
        assert_eq!(read(3, 0), Ok(vec![0, 0, 2, 0]));
        assert_eq!(
            [write(2, 0, &data), write(2, 1, &data)],
            ["GOOD", "05/24/00"]
        );
        assert_eq!(read(2, 100).unwrap(), data[100..]);
        assert_eq!(code(read(0x0a, 0)), "05/2C/00");
        assert_eq!(write(0, 0, &[0, 0, 0, 0, 7]), "GOOD");
        assert_eq!(read(0, 0).unwrap()[..6], [0, 0, 2, 0, 7, data[1]]);
        assert_eq!(write(0x0a, 0, &[9; 12]), "GOOD");
        assert_eq!(read(0x0a, 0), Ok(vec![9; 12]));
        assert_eq!(write(5, 0, &data), "05/24/00");

        let identifier = |opcode, action, len| [opcode, action, 0, 0, 0, 0, 0, 0, 0, len, 0, 0];
        assert_eq!(
            code(rig.data_out(&identifier(0xa4, 6, 65), &data[..65])),
            "05/24/00"
        );
        rig.data_out(&identifier(0xa4, 6, 3), b"abc").unwrap();
        rig.power_on();
        assert_eq!(
            rig.data_in(&identifier(0xa3, 5, 99), 99).unwrap(),
            b"\0\0\0\x03abc"
        );
        assert_eq!(read(2, 0), Ok(vec![0; 512]));
    }
}

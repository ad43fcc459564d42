// SPDX-License-Identifier: GPL-2.0

//! The drive's checks, with tuples that pass through the HBA untouched.

use vsas_model::scsi::block::{BlockCommand, ExpectedTags, Verb, UNMAP};
use vsas_model::scsi::pi::{AppTag, GuardKind, PiType, Tuple};
use vsas_model::scsi::sense::Sense;

use crate::rig::{cdb, code, pattern, Rig};
use crate::tuples::{interleave, tuples};

pub const APP: u16 = 0x1234;
const UNCHECKED: u8 = 3;
const BYTCHK: u8 = 0x02;
const LBA: u64 = 6;

/// Has the 32-byte form under Type 2, and then expects the LBA and [`APP`].
pub fn command(rig: &Rig, verb: Verb, lba: u64, blocks: u32, protect: u8) -> BlockCommand {
    let tags = ExpectedTags {
        first_reference: lba as u32,
        app: AppTag {
            tag: APP,
            mask: 0xffff,
        },
    };
    BlockCommand {
        protect,
        tags: (rig.device.settings().pi_type == PiType::Type2).then_some(tags),
        ..BlockCommand::new(verb, lba, blocks)
    }
}

fn read(rig: &Rig, command: BlockCommand) -> Result<Vec<u8>, Sense> {
    rig.data_in(
        &cdb(command),
        command.blocks as usize * (rig.block_size() + 8),
    )
}

pub fn read_raw(rig: &Rig, lba: u64, blocks: u32) -> Vec<u8> {
    read(rig, command(rig, Verb::Read, lba, blocks, UNCHECKED)).unwrap()
}

/// Four blocks for [`LBA`], which straddle two pages. `damage` gets the third tuple.
fn blocks(rig: &Rig, seed: u64, damage: impl FnOnce(&mut Tuple)) -> Vec<u8> {
    let data = pattern(seed, 4 * rig.block_size());
    let mut tuples = tuples(GuardKind::Crc, &data, rig.block_size(), APP, LBA as u32);
    damage(&mut tuples[2]);
    interleave(&data, &tuples)
}

fn send(rig: &Rig, verb: Verb, protect: u8, data: &[u8]) -> Result<(), Sense> {
    rig.data_out(&cdb(command(rig, verb, LBA, 4, protect)), data)
}

fn for_each_format(attributes: &str, test: impl Fn(&Rig, u8)) {
    for pi_type in 1..=3 {
        for size in [512, 4096] {
            let attributes = format!("pi_type={pi_type} block_size={size} {attributes}");
            println!("{attributes}");
            test(&Rig::new(&attributes), pi_type);
        }
    }
}

#[test]
fn each_protect_value_checks_its_fields() {
    for_each_format("ato=1", |rig, pi_type| {
        type Row = (fn(&mut Tuple), &'static str, &'static [u8]);
        let tags: &[u8] = &[0, 1, 2, 5];
        let rows: [Row; 3] = [
            (|tuple| tuple.guard ^= 1, "0B/10/01", &[0, 1, 4, 5]),
            (
                |tuple| tuple.app ^= 1,
                "0B/10/02",
                if pi_type == 2 { tags } else { &[] },
            ),
            (
                |tuple| tuple.reference ^= 1,
                "0B/10/03",
                if pi_type != 3 { tags } else { &[] },
            ),
        ];
        for (damage, sense, caught_by) in rows {
            let (old, bad) = (blocks(rig, 1, |_| {}), blocks(rig, 2, damage));
            for protect in 0..=5 {
                let caught = caught_by.contains(&protect);
                let expect = |result: Result<(), Sense>| {
                    assert_eq!(
                        code(result),
                        if caught { sense } else { "GOOD" },
                        "{protect}"
                    );
                    assert!(result
                        .err()
                        .is_none_or(|sense| sense.information == Some(LBA + 2)));
                };
                for verb in [Verb::Write, Verb::WriteAndVerify]
                    .into_iter()
                    .filter(|_| protect != 0)
                {
                    send(rig, Verb::Write, 1, &old).unwrap();
                    expect(send(rig, verb, protect, &bad));
                    let stored = if caught { bad.len() / 2 } else { bad.len() };
                    assert!(read_raw(rig, LBA, 4) == [&bad[..stored], &old[stored..]].concat());
                }
                send(rig, Verb::Write, UNCHECKED, &bad).unwrap();
                expect(rig.command(&cdb(command(rig, Verb::Verify, LBA, 4, protect))));
                let reading = cdb(command(rig, Verb::Read, LBA, 4, protect));
                let (arrived, status) = rig.data_in_with_status(&reading, bad.len());
                expect(status);
                let stride = rig.block_size() + if protect == 0 { 0 } else { 8 };
                assert_eq!(arrived.len(), stride * if caught { 2 } else { 4 });
            }
        }
    });
}

#[test]
fn commands_that_do_not_suit_the_type_are_refused() {
    let long = command(&Rig::new("pi_type=2"), Verb::Read, 0, 1, 0);
    let short = BlockCommand { tags: None, ..long };
    for (pi_type, form, protect, sense) in [
        (0, short, 1, "05/24/00"),
        (0, long, 0, "05/20/00"),
        (1, long, 1, "05/20/00"),
        (3, long, 1, "05/20/00"),
        (1, short, 6, "05/24/00"),
        (2, long, 7, "05/24/00"),
        (2, short, 1, "05/20/00"),
        (2, short, 0, "GOOD"),
    ] {
        let rig = Rig::new(&format!("pi_type={pi_type}"));
        assert_eq!(code(read(&rig, BlockCommand { protect, ..form })), sense);
    }
}

#[test]
fn type_2_takes_its_tags_and_mask_from_the_command() {
    for ato in [0, 1] {
        let rig = Rig::new(&format!("pi_type=2 ato={ato}"));
        let with = |verb, first_reference, tag, mask| BlockCommand {
            tags: Some(ExpectedTags {
                first_reference,
                app: AppTag { tag, mask },
            }),
            ..command(&rig, verb, 900, 4, 1)
        };
        let data = pattern(1, 4 * 512);
        let wrapping = u32::MAX - 1;
        let sent = interleave(&data, &tuples(GuardKind::Crc, &data, 512, APP, wrapping));
        rig.data_out(&cdb(with(Verb::Write, wrapping, APP, 0xffff)), &sent)
            .unwrap();
        assert_eq!(
            read(&rig, with(Verb::Read, wrapping, 0x12ff, 0xff00)),
            Ok(sent)
        );
        assert_eq!(code(read(&rig, with(Verb::Read, 900, APP, 0))), "0B/10/03");
        let other_tag = read(&rig, with(Verb::Read, wrapping, 0x1334, 0xff00));
        assert_eq!(code(other_tag), ["GOOD", "0B/10/02"][ato]);
        assert_eq!(rig.read(900, 4), Ok(data));
    }
}

#[test]
fn escape_tags_turn_the_checks_off() {
    for_each_format("", |rig, pi_type| {
        let escape = |reference| {
            let damage = |tuple: &mut Tuple| {
                *tuple = Tuple {
                    guard: !tuple.guard,
                    app: 0xffff,
                    reference,
                };
            };
            code(send(rig, Verb::Write, 1, &blocks(rig, 1, damage)))
        };
        assert_eq!(escape(7), if pi_type == 3 { "0B/10/01" } else { "GOOD" });
        assert_eq!(escape(u32::MAX), "GOOD");
        let unwritten = [vec![0; rig.block_size()], vec![0xff; 8]].concat();
        assert_eq!(
            read(rig, command(rig, Verb::Read, LBA - 1, 1, 1)),
            Ok(unwritten)
        );
    });
}

#[test]
fn the_drive_makes_tuples_for_a_write_without_them() {
    for (ato, app) in [("ato=0", 0), ("ato=1", 0xffff)] {
        for_each_format(ato, |rig, pi_type| {
            let data = pattern(1, 4 * rig.block_size());
            rig.write(LBA, &data).unwrap();
            let mut made = tuples(GuardKind::Crc, &data, rig.block_size(), app, LBA as u32);
            for tuple in made.iter_mut().filter(|_| pi_type == 3) {
                tuple.reference = u32::MAX;
            }
            assert!(read_raw(rig, LBA, 4) == interleave(&data, &made));
        });
    }
}

#[test]
fn write_same_counts_the_reference_tag_up() {
    for_each_format("", |rig, pi_type| {
        let size = rig.block_size();
        let data = pattern(1, size).repeat(20);
        let mut expected = tuples(GuardKind::Crc, &data, size, APP, LBA as u32);
        for tuple in expected.iter_mut().filter(|_| pi_type == 3) {
            tuple.reference = LBA as u32;
        }
        let mut expected = interleave(&data, &expected);
        let same = BlockCommand {
            flags: UNMAP,
            ..command(rig, Verb::WriteSame, LBA, 20, 1)
        };
        rig.data_out(&cdb(same), &expected[..size + 8]).unwrap();
        assert!(read_raw(rig, LBA, 20) == expected);
        expected[0] ^= 1;
        assert_eq!(
            code(rig.data_out(&cdb(same), &expected[..size + 8])),
            "0B/10/01"
        );
    });
}

#[test]
fn verify_compares_tuples() {
    let rig = Rig::new("ato=1");
    send(&rig, Verb::Write, 1, &blocks(&rig, 1, |_| {})).unwrap();
    let compare = |protect, damage: fn(&mut Tuple)| {
        let verify = BlockCommand {
            flags: BYTCHK,
            ..command(&rig, Verb::Verify, LBA, 4, protect)
        };
        code(rig.data_out(&cdb(verify), &blocks(&rig, 1, damage)))
    };
    assert_eq!(compare(1, |_| {}), "GOOD");
    assert_eq!(compare(1, |tuple| tuple.guard ^= 1), "0B/10/01");
    assert_eq!(compare(UNCHECKED, |tuple| tuple.guard ^= 1), "0E/10/01");
    assert_eq!(compare(1, |tuple| tuple.app ^= 1), "0E/10/02");
    assert_eq!(compare(UNCHECKED, |tuple| tuple.reference ^= 1), "0E/10/03");
}

#[test]
fn dpicz_and_rwwp_govern_commands_without_tuples() {
    let rig = Rig::new("");
    rig.fault("flip at=media lba=7 field=guard\nflip at=media lba=7 field=app");
    assert_eq!(code(rig.read(7, 1)), "0B/10/01");
    rig.edit_mode_page(0x0a, |page| {
        page[2] |= 0x08;
        page[5] |= 0x10;
    })
    .unwrap();
    assert_eq!(code(rig.read(7, 1)), "GOOD");
    assert_eq!(code(rig.write(7, &[0; 512])), "05/24/00");
    assert_eq!(send(&rig, Verb::Write, 1, &blocks(&rig, 1, |_| {})), Ok(()));
}

#[test]
fn a_misdirected_block_is_caught_only_by_a_reference_tag() {
    for_each_format("", |rig, pi_type| {
        rig.fault(&format!("misdirect lba={} to=200", LBA + 1));
        let sent = blocks(rig, 1, |_| {});
        send(rig, Verb::Write, 1, &sent).unwrap();
        let stride = sent.len() / 4;
        assert!(read_raw(rig, 200, 1) == sent[stride..2 * stride]);
        assert_eq!(rig.read(LBA + 1, 1), Ok(vec![0; rig.block_size()]));
        let expected = if pi_type == 3 { "GOOD" } else { "0B/10/03" };
        assert_eq!(
            code(read(rig, command(rig, Verb::Read, 200, 1, 1))),
            expected
        );
    });
}

#[test]
fn write_and_verify_finds_what_a_write_misses() {
    let data = pattern(1, 4 * 512);
    for (attributes, rule, flags, sense) in [
        ("pi_type=1", "flip at=target lba=7", 0, "0B/10/01"),
        ("pi_type=0", "flip at=target lba=7", BYTCHK, "0E/1D/00"),
        ("pi_type=1", "lose_write lba=7", BYTCHK, "0E/1D/00"),
        ("pi_type=1", "lose_write lba=7", 0, "GOOD"),
    ] {
        let rig = Rig::new(attributes);
        rig.fault(rule);
        let write = BlockCommand {
            flags,
            ..BlockCommand::new(Verb::WriteAndVerify, LBA, 4)
        };
        assert_eq!(code(rig.data_out(&cdb(write), &data)), sense);
        assert_eq!(rig.counter("faults_fired"), 1);
    }
}

#[test]
fn a_medium_error_comes_after_the_blocks_before_it() {
    let (rig, data) = (Rig::new(""), pattern(1, 100 * 512));
    rig.fault("medium_error op=write lba=70-77\nmedium_error op=read lba=67");
    let failure = rig.write(0, &data).unwrap_err();
    assert_eq!(
        (failure.to_string().as_str(), failure.information),
        ("03/0C/00", Some(70))
    );
    let reading = cdb(BlockCommand::new(Verb::Read, 0, 100));
    let (arrived, status) = rig.data_in_with_status(&reading, data.len());
    assert_eq!(
        (code(status).as_str(), status.unwrap_err().information),
        ("03/11/00", Some(67))
    );
    assert!(arrived == data[..67 * 512]);
    assert!(rig.read(0, 100).unwrap() == [&data[..70 * 512], &[0; 30 * 512]].concat());
}

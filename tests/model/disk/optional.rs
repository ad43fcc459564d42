// SPDX-License-Identifier: GPL-2.0

//! The optional and obsolete commands and fields that the standard tools send.

use vsas_model::bytes::get;
use vsas_model::scsi::block::{BlockCommand, Verb, COMPARE_ONE_BLOCK, LBDATA, UNMAP};

use crate::rig::{cdb, code, pattern, Rig};

const UNITS: [&str; 3] = ["pi_type=0", "pi_type=3", "type=array stripe_blocks=3"];

fn command(verb: Verb, flags: u8, lba: u64, blocks: u32) -> Vec<u8> {
    let command = BlockCommand::new(verb, lba, blocks);
    cdb(BlockCommand { flags, ..command })
}

#[test]
fn read_capacity_takes_an_lba_only_with_pmi() {
    let rig = Rig::new("size_mb=1");
    let ten = |lba, pmi| rig.data_in(&[0x25, 0, 0, 0, lba, 0, 0, 0, pmi, 0], 8);
    let sixteen = |lba, pmi| {
        let cdb = [0x9e, 0x10, 0, 0, 0, 0, 0, 0, lba, 0, 0, 0, 0, 8, pmi, 0];
        rig.data_in(&cdb, 8)
    };
    assert_eq!(get(&ten(7, 1).unwrap(), 0..4), 2047);
    assert_eq!(get(&sixteen(7, 1).unwrap(), 0..8), 2047);
    assert_eq!([ten(7, 0), sixteen(7, 0)].map(code), ["05/24/00"; 2]);
    assert_eq!([ten(8, 1), sixteen(8, 1)].map(code), ["05/21/00"; 2]);
}

#[test]
fn seeks_and_prefetches_check_their_range() {
    let rig = Rig::new("size_mb=1");
    let near = |high: u8, low: u8| {
        [
            vec![0x0b, 0, high, low, 0, 0],
            vec![0x2b, 0, 0, 0, high, low, 0, 0, 0, 0],
            vec![0x34, 2, 0, 0, high, low, 0, 0, 1, 0],
            vec![0x90, 2, 0, 0, 0, 0, 0, 0, high, low, 0, 0, 0, 1, 0, 0],
        ]
        .map(|cdb| code(rig.command(&cdb)))
    };
    assert_eq!(near(7, 0xff), ["GOOD"; 4]);
    assert_eq!(near(8, 0), ["05/21/00"; 4]);
    rig.command(&[0x01, 0, 0, 0, 0, 0]).unwrap();
}

#[test]
fn a_reassigned_block_is_healed_and_listed_until_the_next_format() {
    let rig = Rig::new("size_mb=1");
    let reassign = |lba: u32| {
        let list = [[0, 0, 0, 4], lba.to_be_bytes()].concat();
        code(rig.data_out(&[0x07, 0, 0, 0, 0, 0], &list))
    };
    let grown = || {
        rig.data_in(&[0x37, 0, 0x0d, 0, 0, 0, 0, 1, 0, 0], 256)
            .unwrap()
    };
    rig.write(9, &[1; 512]).unwrap();
    rig.fault("medium_error lba=9 until=rewrite");
    assert_eq!(code(rig.read(9, 1)), "03/11/00");
    assert_eq!(
        [9, 9, 0, 2048].map(reassign),
        ["GOOD", "GOOD", "GOOD", "05/21/00"]
    );
    assert_eq!(rig.read(9, 1), Ok(vec![1; 512]));
    assert_eq!(grown(), [&[0, 0x0b, 0, 16][..], &[0; 15], &[9]].concat());
    let from_second = rig.data_in(&[0xb7, 0x1b, 0, 0, 0, 1, 0, 0, 0, 99, 0, 0], 99);
    assert_eq!(
        from_second.unwrap(),
        [0, 0x1b, 0, 0, 0, 0, 0, 8, 0, 0, 0, 0, 0, 0, 0, 9]
    );
    let primary = rig.data_in(&[0x37, 0, 0x10, 0, 0, 0, 0, 1, 0, 0], 256);
    assert_eq!(primary, Ok(vec![0, 0x13, 0, 0]));

    let two_lbas = [0, 0, 0, 8, 0, 0, 0, 1, 0, 0, 0, 2];
    assert_eq!(
        code(rig.data_out(&[0x07, 0, 0, 0, 0, 0], &two_lbas)),
        "05/26/00"
    );
    assert!((100..114).all(|lba| reassign(lba) == "GOOD"));
    assert_eq!(reassign(114), "04/32/00");
    rig.command(&[0x04, 0x80, 0, 0, 0, 0]).unwrap();
    assert_eq!(grown(), [0, 0x0b, 0, 0]);
}

#[test]
fn sanitize_erases_all_blocks_and_keeps_the_format() {
    for unit in UNITS {
        let rig = Rig::new(unit);
        let format = rig.device.settings();
        let sanitize = |action| code(rig.command(&[0x48, action, 0, 0, 0, 0, 0, 0, 0, 0]));
        rig.write(0, &pattern(1, 20 * 512)).unwrap();
        super::choose_block_size(&rig, 4096).unwrap();
        assert_eq!([sanitize(3), sanitize(2)], ["05/24/00", "GOOD"]);
        assert_eq!(rig.read(0, 20), Ok(vec![0; 20 * 512]));
        assert_eq!(rig.device.settings(), format);
    }
}

#[test]
fn lbdata_stamps_each_block_with_its_lba() {
    for unit in UNITS {
        let rig = Rig::new(unit);
        for (flags, block) in [(LBDATA, pattern(1, 512)), (LBDATA | UNMAP, vec![0; 512])] {
            rig.data_out(&command(Verb::WriteSame, flags, 0x1fe, 11), &block)
                .unwrap();
            let stamped = |lba: u32| [&lba.to_be_bytes(), &block[4..]].concat();
            let expected: Vec<u8> = (0x1fe..0x209).flat_map(stamped).collect();
            assert!(rig.read(0x1fe, 11).unwrap() == expected);
        }
    }
}

#[test]
fn verify_compares_one_block_with_many() {
    for unit in UNITS {
        let rig = Rig::new(unit);
        let mut block = pattern(1, 512);
        rig.write(5, &block.repeat(20)).unwrap();
        let same = command(Verb::Verify, COMPARE_ONE_BLOCK, 5, 20);
        rig.data_out(&same, &block).unwrap();
        block[77] ^= 1;
        rig.write(24, &block).unwrap();
        block[77] ^= 1;
        let sense = rig.data_out(&same, &block).unwrap_err();
        assert_eq!(
            (sense.to_string(), sense.information),
            ("0E/1D/00".into(), Some(77))
        );
        assert_eq!(
            code(rig.data_out(&command(Verb::Verify, 4, 5, 1), &block)),
            "05/24/00"
        );
    }
}

#[test]
fn verify_counts_up_the_reference_tag_of_its_one_block() {
    let rig = Rig::new("");
    rig.write(5, &pattern(1, 512).repeat(3)).unwrap();
    let protected = |verb, flags, blocks| {
        let command = BlockCommand::new(verb, 5, blocks);
        cdb(BlockCommand {
            protect: 1,
            flags,
            ..command
        })
    };
    let mut block = rig.data_in(&protected(Verb::Read, 0, 1), 520).unwrap();
    let same = protected(Verb::Verify, COMPARE_ONE_BLOCK, 3);
    assert_eq!(code(rig.data_out(&same, &block)), "GOOD");
    block[519] ^= 1;
    assert_eq!(code(rig.data_out(&same, &block)), "0B/10/03");
}

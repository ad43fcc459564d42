// SPDX-License-Identifier: GPL-2.0

//! Guards and protected blocks, computed without the model or its libraries.

use proptest::prelude::*;
use vsas_model::scsi::pi::{fold, GuardKind, Tuple};

pub fn guard(kind: GuardKind, data: &[u8]) -> u16 {
    match kind {
        GuardKind::Crc => data.iter().fold(0, |crc: u16, &byte| {
            (0..8).fold(crc ^ (u16::from(byte) << 8), |crc, _| {
                (crc << 1) ^ if crc & 0x8000 != 0 { 0x8bb7 } else { 0 }
            })
        }),
        GuardKind::Ip => !data.chunks(2).fold(0, |sum: u16, pair| {
            let (sum, carry) = sum.overflowing_add(u16::from_be_bytes([pair[0], pair[1]]));
            sum + u16::from(carry)
        }),
    }
}

/// A tuple for each block, with reference tags that count up.
pub fn tuples(kind: GuardKind, data: &[u8], size: usize, app: u16, first: u32) -> Vec<Tuple> {
    let tuple = |(block, index)| Tuple {
        guard: guard(kind, block),
        app,
        reference: first.wrapping_add(index),
    };
    data.chunks(size).zip(0..).map(tuple).collect()
}

pub fn tuple_bytes(tuples: &[Tuple]) -> Vec<u8> {
    let bytes = |tuple: &Tuple| {
        let (guard, app) = (tuple.guard.to_be_bytes(), tuple.app.to_be_bytes());
        [&guard[..], &app, &tuple.reference.to_be_bytes()].concat()
    };
    tuples.iter().flat_map(bytes).collect()
}

/// The blocks as they travel.
pub fn interleave(data: &[u8], tuples: &[Tuple]) -> Vec<u8> {
    let blocks = data.chunks(data.len() / tuples.len()).zip(tuples);
    blocks
        .flat_map(|(block, &tuple)| [block, &tuple_bytes(&[tuple])].concat())
        .collect()
}

#[test]
fn the_guards_match_known_values() {
    assert_eq!(guard(GuardKind::Crc, b"123456789"), 0xd0db);
    assert_eq!(guard(GuardKind::Ip, &[0x12, 0x34, 0, 0]), 0xedcb);
}

fn assert_folds(block: &[u8]) {
    let folded = fold::guards(block).unwrap();
    assert_eq!(folded.crc, guard(GuardKind::Crc, block));
    assert_eq!(folded.ip, guard(GuardKind::Ip, block));
}

/// The CRC and the fold are both linear, so for the CRC this covers every block of 512 bytes.
#[test]
fn folding_keeps_the_guard_of_each_single_bit() {
    for bit in 0..512 * 8 {
        let mut block = [0; 512];
        block[bit / 8] = 1 << (bit % 8);
        assert_folds(&block);
    }
    for length in (0..=192).step_by(16) {
        assert_folds(&crate::rig::pattern(1, length));
    }
    assert_eq!(fold::guards(&[0; 520]), None);
}

#[test]
fn folding_carries_the_ip_checksum_around() {
    for length in [512, 4096] {
        for last in 0..=u8::MAX {
            let mut block = vec![0xff; length];
            block[length - 1] = last;
            assert_folds(&block);
            block[..length - 8].fill(0);
            assert_folds(&block);
        }
    }
}

proptest! {
    #![proptest_config(crate::rig::seeded(64))]

    #[test]
    fn folding_keeps_the_guard_of_a_large_block(block in prop::collection::vec(any::<u8>(), 4096)) {
        assert_folds(&block);
    }
}

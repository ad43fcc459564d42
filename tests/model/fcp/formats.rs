// SPDX-License-Identifier: GPL-2.0

//! Frames against bytes laid out by Linux's `fc_fs.h`, `fc_els.h` and `fc_fcp.h`.

use proptest::prelude::*;
use vsas_model::link::fcp::decode::DecodedFcpFrame;
use vsas_model::link::fcp::frame::Routing;
use vsas_model::link::fcp::iu::{FcpCmnd, TaskManagementFlags};
use vsas_model::link::Direction;

use super::{decode, disk, frames};
use crate::rig::{code, Rig};

/// Each frame of `run` as hexadecimal words.
fn words(rig: &Rig, run: impl FnOnce()) -> Vec<String> {
    let word = |bytes: &[u8]| format!("{:08x}", u32::from_be_bytes(bytes.try_into().unwrap()));
    let line = |bytes: &[u8]| bytes.chunks(4).map(word).collect::<Vec<_>>().join(" ");
    let records = rig.traced(run);
    frames(&records).map(|it| line(it.bytes())).collect()
}

#[test]
fn a_recovered_inquiry() {
    let rig = disk("");
    rig.fault("drop frame=command\ndrop frame=response");
    let inquiry = || assert_eq!(rig.data_in(&[0x12, 0, 0, 0, 1, 0], 9).unwrap(), [0]);
    let response = "00000000 00000000 00000800 00000008 00000000 00000000";
    let command = "00000000 00000000 00000002 12000000 01000000 00000000 00000000 00000009";
    assert_eq!(
        words(&rig, inquiry),
        [
            &format!("06020001 00010001 08290000 00000000 0001ffff 00000000 {command}"),
            "22020001 00010001 01290000 01000000 8000ffff 00000000 13000000 00010001 0001ffff",
            "23010001 00020001 01990000 00000000 8000ffff 00000000 01000000 00031700",
            "81020001 00010001 00090000 02000000 0001ffff 00000000",
            "84010001 00020001 00990000 01000000 0001ffff 00000000 00000000 0001ffff 0000ffff",
            "22020001 00010001 01290000 03000000 8001ffff 00000000 12000000 00010001 0001ffff",
            "23010001 00020001 01990000 02000000 8001ffff 00000000 02000000",
            &format!("06020001 00010001 08290000 04000000 0101ffff 00000000 {command}"),
            "01010001 00020001 0888000b 03000000 01014101 00000000 00000000",
            &format!("07010001 00020001 08990000 04000000 01014101 00000000 {response}"),
            "22020001 00010001 01290000 05000000 8002ffff 00000000 13000000 00010001 01014101",
            "23010001 00020001 01990000 05000000 8002ffff 00000000 \
             02000000 01014101 00010001 00020001 00000001 a0000000",
            "32020001 00010001 08290000 06000000 8003ffff 00000000 \
             14000000 01014101 00000000 07000000",
            "33010001 00020001 08990000 06000000 8003ffff 00000000 02000000",
            &format!("07010001 00020001 08990000 07000000 01014101 00000000 {response}"),
        ]
    );
}

#[test]
fn sense_data_follows_its_length() {
    let rig = disk("");
    let frames = words(&rig, || {
        assert_eq!(code(rig.command(&[0xff; 6])), "05/20/00")
    });
    assert!(frames[1].contains(" 00000202 00000000 00000012 00000000 70000500 "));
}

#[test]
fn a_long_cdb_moves_the_data_length() {
    let command = FcpCmnd {
        lun: 0,
        function: TaskManagementFlags::NONE,
        cdb: &[0x7f; 32],
        direction: Direction::Out,
        length: 0x0102_0304,
    };
    let unit = command.encode();
    assert_eq!(unit.bytes()[11], (4 << 2) | 1);
    assert_eq!(unit.bytes()[44..], [1, 2, 3, 4]);
    assert_eq!(FcpCmnd::parse(unit.bytes()), Some(command));
}

#[test]
fn read_sequences_follow_the_burst_size_and_share_one_count() {
    let rig = disk("");
    rig.set_max_burst(6);
    let records = rig.traced(|| drop(rig.read(0, 12)));
    let data = frames(&records).map(|frame| decode(frame).header);
    let data = data.filter(|header| header.routing == Routing::DATA);
    let data = data.map(|it| (it.sequence_id, it.sequence_count, it.offset, it.control));
    assert_eq!(
        data.collect::<Vec<_>>(),
        [
            (0, 0, 0, 0x80_0008),
            (0, 1, 2048, 0x88_0008),
            (1, 2, 3072, 0x80_0008),
            (1, 3, 5120, 0x88_0008),
        ]
    );
}

proptest! {
    #![proptest_config(crate::rig::seeded(4096))]

    #[test]
    fn any_bytes_decode_or_are_refused(
        mut bytes in prop::collection::vec(prop_oneof![0..0x20u8, any::<u8>()], 96),
        (routing, data_type) in prop::sample::select(&[
            (1, 8), (5, 8), (6, 8), (7, 8), (0x22, 1), (0x23, 1), (0x32, 8), (0x33, 8), (0x84, 0),
        ][..]),
        kept in 0..=96usize,
        length in 0..200usize,
    ) {
        (bytes[0], bytes[8]) = (routing, data_type);
        if let Some(frame) = DecodedFcpFrame::parse(&bytes[..kept], length) {
            prop_assert_eq!(frame.header.routing, Routing(routing));
            prop_assert!(kept >= 24 && frame.to_string().contains("ox_id="));
        }
    }
}

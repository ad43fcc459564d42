// SPDX-License-Identifier: GPL-2.0

//! Frames, byte by byte.

use proptest::prelude::*;
use vsas_model::hosted::Hosted;
use vsas_model::link::frame::Frame;
use vsas_model::link::ssp::frame::{control, FrameType, HashedAddress, Header};
use vsas_model::link::ssp::iu::{
    CommandIu, FunctionCode, ResponseCode, ResponseIu, TaskIu, TransferReady,
};
use vsas_model::link::tags::Tag;
use vsas_model::platform::Platform;
use vsas_model::scsi::sense::{Asc, Sense};
use vsas_model::topology::identity::Address;

#[test]
fn addresses_hash_to_the_known_values() {
    for (address, hash) in [
        (0x7fff_ffff_ffff_ffff, 0),
        (0x5001_0753_4f0c_fc88, 0xd0_b992),
        (0x5001_0b92_b3cb_f639, 0xb5_df59),
    ] {
        assert_eq!(HashedAddress::from(Address(address)).0, hash);
    }
}

#[test]
fn the_crc_has_its_known_value_and_residue() {
    let bytes: Vec<u8> = (0..32).collect();
    let crc = Frame::new(bytes.first_chunk().unwrap(), &bytes[24..])
        .compute_crc::<Hosted>()
        .to_le_bytes();
    assert_eq!(crc, [0x8a, 0x7e, 0x26, 0x91]);
    assert_eq!(Hosted::crc32(Hosted::crc32(!0, &bytes), &crc), 0xdebb_20e3);
}

#[test]
fn the_header_has_each_field_in_its_place() {
    let header = Header {
        frame_type: FrameType::DATA,
        destination: HashedAddress(0x11_1213),
        source: HashedAddress(0x21_2223),
        control: control::CHANGING_DATA_POINTER,
        fill: 3,
        counter: Some(0xcc),
        tag: Tag(0x3132),
        transfer_tag: 0x4142,
        offset: 0x5152_5354,
    };
    let expected =
        b"\x01\x11\x12\x13\0\x21\x22\x23\0\0\x01\x07\0\0\0\xcc\x31\x32\x41\x42\x51\x52\x53\x54";
    assert_eq!(&header.encode(), expected);
    assert_eq!(Header::parse(expected), Some(header));
}

#[test]
fn information_units_have_each_field_in_its_place() {
    let long = CommandIu {
        lun: 0,
        cdb: &[0x7f; 32],
    }
    .encode();
    assert_eq!(
        (
            long.bytes().len(),
            long.bytes()[11] >> 2,
            &long.bytes()[12..]
        ),
        (44, 4, &[0x7f; 32][..])
    );
    assert_eq!(
        CommandIu {
            lun: 0,
            cdb: &[0; 6]
        }
        .encode()
        .bytes()
        .len(),
        28
    );

    let task = TaskIu {
        lun: 0,
        function: FunctionCode::QUERY_TASK,
        managed: Tag(0x0102),
    }
    .encode();
    assert_eq!(
        (task.bytes().len(), &task.bytes()[10..14]),
        (28, &[0x80, 0, 1, 2][..])
    );

    let ready = TransferReady {
        offset: 0x0400,
        length: 0x0208,
    }
    .encode();
    assert_eq!(ready.bytes(), [0, 0, 4, 0, 0, 0, 2, 8, 0, 0, 0, 0]);

    let sense = ResponseIu::Status(Sense::aborted(Asc::NAK_RECEIVED).into()).encode();
    let sense = sense.bytes();
    assert_eq!(
        (&sense[10..12], sense[19], sense[24 + 2], &sense[36..38]),
        (&[2, 2][..], 18, 0x0b, &[0x4b, 4][..])
    );

    let code = ResponseIu::Code(ResponseCode::SUCCEEDED).encode();
    assert_eq!(
        (code.bytes()[10], code.bytes()[23], code.bytes()[27]),
        (1, 4, 8)
    );
}

proptest! {
    #![proptest_config(crate::rig::seeded(4096))]

    #[test]
    fn whatever_parses_encodes_to_itself(bytes in prop::collection::vec(any::<u8>(), 0..96)) {
        if let Some(header) = Header::parse(&bytes) {
            prop_assert_eq!(Header::parse(&header.encode()), Some(header));
        }
        if let Some(task) = TaskIu::parse(&bytes) {
            prop_assert_eq!(TaskIu::parse(task.encode().bytes()), Some(task));
        }
        if let Some(ready) = TransferReady::parse(&bytes) {
            prop_assert_eq!(TransferReady::parse(ready.encode().bytes()), Some(ready));
        }
        if let Some(answer) = ResponseIu::parse(&bytes) {
            prop_assert_eq!(ResponseIu::parse(answer.encode().bytes()), Some(answer));
        }
        if let Some(command) = CommandIu::parse(&bytes).filter(|command| command.cdb.len() <= 32) {
            let unit = command.encode();
            prop_assert_eq!(CommandIu::parse(unit.bytes()), Some(command));
        }
    }
}

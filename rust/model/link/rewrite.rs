// SPDX-License-Identifier: GPL-2.0

//! The fields that `rewrite` can change, and where each lies in a frame of either protocol.

use core::ops::Range;

use super::frame::{CRC_LEN, HEADER_LEN};
use crate::model::bytes::{byte, get, put};
use crate::model::fault::rule::FrameKind;
use crate::model::settings::Protocol;
use crate::model::text::keywords;

keywords!(FrameField {
    Type = "type",
    Destination = "destination",
    Source = "source",
    Tag = "tag",
    TransferTag = "transfer_tag",
    Counter = "counter",
    Offset = "offset",
    Fill = "fill",
    Retransmit = "retransmit",
    ChangingDataPointer = "changing_data_pointer",
    RetryDataFrames = "retry_data_frames",
    TlrControl = "tlr_control",
    FrameControl = "f_ctl",
    SequenceId = "seq_id",
    Lun = "lun",
    Opcode = "opcode",
    Lba = "lba",
    Blocks = "blocks",
    Length = "length",
    Status = "status",
    SenseLength = "sense_length",
    Residual = "residual",
    ResponseCode = "response_code",
    Function = "function",
    ManagedTag = "managed_tag",
    Header = "header",
    Payload = "payload",
});

/// Where the CDB lies in a command frame.
const CDB: usize = HEADER_LEN + 12;

/// Some bits of a big-endian number, counted from the frame's start.
struct Place {
    bytes: Range<usize>,
    mask: u64,
}

impl Place {
    fn whole(start: usize, length: usize) -> Self {
        Self {
            bytes: start..start + length,
            mask: u64::MAX >> (u64::BITS as usize - 8 * length),
        }
    }

    fn bits(at: usize, mask: u8) -> Self {
        Self {
            mask: mask.into(),
            ..Self::whole(at, 1)
        }
    }
}

/// The LBA and the transfer length, by the group of the opcode. SBC-3, "Commands for direct
/// access block devices".
fn range_in_cdb(opcode: u8) -> (Place, Place) {
    let field = |at, length| Place::whole(CDB + at, length);
    match opcode >> 5 {
        0 => {
            let mask = 0x1f_ffff;
            (
                Place {
                    mask,
                    ..field(1, 3)
                },
                field(4, 1),
            )
        }
        1 | 2 => (field(2, 4), field(7, 2)),
        3 => (field(12, 8), field(28, 4)),
        5 => (field(2, 4), field(6, 4)),
        _ => (field(2, 8), field(10, 4)),
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rewrite {
    pub field: FrameField,
    /// Which byte of the header or the payload, for those two fields.
    pub byte: u16,
    pub value: u64,
}

impl Rewrite {
    /// `None` if such a frame has no such field. `opcode` and `extra_cdb` are those of a command.
    fn place(
        self,
        protocol: Protocol,
        kind: FrameKind,
        opcode: u8,
        extra_cdb: u8,
    ) -> Option<Place> {
        use {FrameField as F, FrameKind as K, Protocol::*};
        let unit = |at, length| Place::whole(HEADER_LEN + at, length);
        Some(match (self.field, kind, protocol) {
            (F::Header, ..) => Place::whole(self.byte.into(), 1),
            (F::Payload, K::Abts, _) => return None,
            (F::Payload, ..) => unit(self.byte.into(), 1),
            (F::Lun, K::Command | K::Task, _) => unit(1, 1),
            (F::Opcode, K::Command, _) => Place::whole(CDB, 1),
            (F::Lba, K::Command, _) => range_in_cdb(opcode).0,
            (F::Blocks, K::Command, _) => range_in_cdb(opcode).1,
            (F::Length, K::Command, Fcp) => Place::whole(CDB + 16 + usize::from(extra_cdb), 4),
            (F::Offset, K::XferRdy, _) => unit(0, 4),
            (F::Length, K::XferRdy, _) => unit(4, 4),
            (F::Status, K::Response, _) => unit(11, 1),
            (F::Residual, K::Response, Fcp) => unit(12, 4),
            (F::SenseLength, K::Response, _) => unit(16, 4),
            (F::ResponseCode, K::Response, _) => unit(27, 1),
            (F::Function, K::Task, _) => unit(10, 1),
            (F::ManagedTag, K::Task, Ssp) => unit(12, 2),
            (F::Offset, K::Srr, _) => unit(8, 4),
            (F::Length, K::RecReply, _) => unit(16, 4),
            (F::Offset, K::Data, _) => Place::whole(20, 4),
            (F::Type, ..) => Place::whole(0, 1),
            (F::Destination, ..) => Place::whole(1, 3),
            (F::Source, ..) => Place::whole(5, 3),
            (F::Fill, ..) => Place::bits(11, 0x03),
            (F::Tag, ..) => Place::whole(16, 2),
            (F::TransferTag, ..) => Place::whole(18, 2),
            (F::Counter, _, Ssp) => Place::whole(15, 1),
            (F::Counter, _, Fcp) => Place::whole(14, 2),
            (F::ChangingDataPointer, _, Ssp) => Place::bits(10, 0x01),
            (F::Retransmit, _, Ssp) => Place::bits(10, 0x02),
            (F::RetryDataFrames, _, Ssp) => Place::bits(10, 0x04),
            (F::TlrControl, _, Ssp) => Place::bits(10, 0x18),
            (F::FrameControl, _, Fcp) => Place::whole(9, 3),
            (F::SequenceId, _, Fcp) => Place::whole(12, 1),
            _ => return None,
        })
    }

    /// The most that the field can hold in such a frame. `None` if that has no such field.
    pub fn largest_value(self, protocol: Protocol, kind: FrameKind) -> Option<u64> {
        const LONGEST_FIELDS: u8 = 0x80;
        let mask = self.place(protocol, kind, LONGEST_FIELDS, 0)?.mask;
        Some(mask >> mask.trailing_zeros())
    }

    /// Whether a frame of this [`super::frame::Frame::length`] is long enough to have the field.
    pub fn lies_within(self, kind: FrameKind, length: usize) -> bool {
        // Where the protocols differ, every frame has the field.
        let place = self.place(Protocol::Ssp, kind, 0, 0);
        place.is_none_or(|place| place.bytes.end + CRC_LEN <= length)
    }

    /// `frame` is a header and its payload.
    pub(super) fn apply(self, protocol: Protocol, kind: FrameKind, frame: &mut [u8]) {
        let (opcode, extra_cdb) = (byte(frame, CDB), byte(frame, CDB - 1) & !0x03);
        if let Some(Place { bytes, mask }) = self.place(protocol, kind, opcode, extra_cdb) {
            let kept = get(frame, bytes.clone()) & !mask;
            put(
                frame,
                bytes,
                kept | ((self.value << mask.trailing_zeros()) & mask),
            );
        }
    }
}

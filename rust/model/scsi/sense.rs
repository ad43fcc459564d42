// SPDX-License-Identifier: GPL-2.0

//! Sense data, in fixed and in descriptor format.

use core::fmt;

use super::MAX_SENSE;
use crate::model::bytes::{byte, flag, get, put, within};
use crate::model::scsi::pi::Field;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SenseKey(pub u8);

impl SenseKey {
    pub const NO_SENSE: Self = Self(0x0);
    pub const RECOVERED_ERROR: Self = Self(0x1);
    pub const NOT_READY: Self = Self(0x2);
    pub const MEDIUM_ERROR: Self = Self(0x3);
    pub const HARDWARE_ERROR: Self = Self(0x4);
    pub const ILLEGAL_REQUEST: Self = Self(0x5);
    pub const UNIT_ATTENTION: Self = Self(0x6);
    pub const DATA_PROTECT: Self = Self(0x7);
    pub const BLANK_CHECK: Self = Self(0x8);
    pub const ABORTED_COMMAND: Self = Self(0xb);
    pub const VOLUME_OVERFLOW: Self = Self(0xd);
    pub const MISCOMPARE: Self = Self(0xe);
}

/// An additional sense code and its qualifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Asc(pub u8, pub u8);

impl Asc {
    pub const NONE: Self = Self(0x00, 0x00);
    pub const WRITE_ERROR: Self = Self(0x0c, 0x00);
    pub const INVALID_FIELD_IN_COMMAND_IU: Self = Self(0x0e, 0x03);
    pub const GUARD_CHECK_FAILED: Self = Self(0x10, 0x01);
    pub const APP_TAG_CHECK_FAILED: Self = Self(0x10, 0x02);
    pub const REF_TAG_CHECK_FAILED: Self = Self(0x10, 0x03);
    pub const UNRECOVERED_READ_ERROR: Self = Self(0x11, 0x00);
    pub const PARAMETER_LIST_LENGTH_ERROR: Self = Self(0x1a, 0x00);
    pub const INVALID_OPCODE: Self = Self(0x20, 0x00);
    pub const LBA_OUT_OF_RANGE: Self = Self(0x21, 0x00);
    pub const INVALID_FIELD_IN_CDB: Self = Self(0x24, 0x00);
    pub const LOGICAL_UNIT_NOT_SUPPORTED: Self = Self(0x25, 0x00);
    pub const INVALID_FIELD_IN_PARAMETER_LIST: Self = Self(0x26, 0x00);
    pub const SPACE_ALLOCATION_FAILED: Self = Self(0x27, 0x07);
    pub const CAPACITY_DATA_HAS_CHANGED: Self = Self(0x2a, 0x09);
    pub const INITIATOR_DETECTED_ERROR: Self = Self(0x48, 0x00);
    pub const DATA_PHASE_ERROR: Self = Self(0x4b, 0x00);
    pub const TOO_MUCH_WRITE_DATA: Self = Self(0x4b, 0x02);
    pub const ACK_NAK_TIMEOUT: Self = Self(0x4b, 0x03);
    pub const NAK_RECEIVED: Self = Self(0x4b, 0x04);
    pub const DATA_OFFSET_ERROR: Self = Self(0x4b, 0x05);
    pub const INITIATOR_RESPONSE_TIMEOUT: Self = Self(0x4b, 0x06);

    pub fn check_failed(field: Field) -> Self {
        match field {
            Field::Guard => Self::GUARD_CHECK_FAILED,
            Field::App => Self::APP_TAG_CHECK_FAILED,
            Field::Ref => Self::REF_TAG_CHECK_FAILED,
        }
    }

    /// The field of the tuple that this code blames, if it is a protection error.
    pub fn failed_field(self) -> Option<Field> {
        let mut fields = [Field::Guard, Field::App, Field::Ref].into_iter();
        fields.find(|&field| Self::check_failed(field) == self)
    }
}

/// What a tape met. The values are the bits in the sense data.
pub mod stream {
    pub const FILEMARK: u8 = 0x80;
    pub const END_OF_MEDIUM: u8 = 0x40;
    pub const INCORRECT_LENGTH: u8 = 0x20;
    pub(super) const ALL: u8 = FILEMARK | END_OF_MEDIUM | INCORRECT_LENGTH;
}

/// The byte that made a request illegal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FieldPointer {
    Cdb(u16),
    ParameterList(u16),
}

impl FieldPointer {
    fn encode(self) -> u64 {
        const VALID: u64 = 0x80_0000;
        const IN_CDB: u64 = 0x40_0000;
        match self {
            Self::Cdb(at) => VALID | IN_CDB | u64::from(at),
            Self::ParameterList(at) => VALID | u64::from(at),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sense {
    pub key: SenseKey,
    pub asc: Asc,
    pub information: Option<u64>,
    /// Bits from [`stream`].
    pub stream: u8,
    pub pointer: Option<FieldPointer>,
    /// Asks for descriptor format. The fixed one leaves out information of over 32 bits.
    pub descriptor_format: bool,
}

const FIXED: u8 = 0x70;
const DESCRIPTOR: u8 = 0x72;
const INFORMATION_VALID: u8 = 0x80;
const ADDITIONAL_LENGTH: usize = 7;
const HEADER_LEN: usize = 8;
const FIXED_LEN: usize = 18;
const INFORMATION_DESCRIPTOR: u8 = 0x00;
const KEY_SPECIFIC_DESCRIPTOR: u8 = 0x02;
const STREAM_DESCRIPTOR: u8 = 0x04;

impl Sense {
    pub const fn new(key: SenseKey, asc: Asc) -> Self {
        Self {
            key,
            asc,
            information: None,
            stream: 0,
            pointer: None,
            descriptor_format: false,
        }
    }

    pub const fn illegal(asc: Asc) -> Self {
        Self::new(SenseKey::ILLEGAL_REQUEST, asc)
    }

    pub const fn aborted(asc: Asc) -> Self {
        Self::new(SenseKey::ABORTED_COMMAND, asc)
    }

    pub const fn invalid_cdb_field(at: u16) -> Self {
        Self {
            pointer: Some(FieldPointer::Cdb(at)),
            ..Self::illegal(Asc::INVALID_FIELD_IN_CDB)
        }
    }

    pub const fn invalid_parameter(at: u16) -> Self {
        Self {
            pointer: Some(FieldPointer::ParameterList(at)),
            ..Self::illegal(Asc::INVALID_FIELD_IN_PARAMETER_LIST)
        }
    }

    pub const fn with_information(self, information: u64) -> Self {
        Self {
            information: Some(information),
            ..self
        }
    }

    /// Returns the length. `out` must be zeroed.
    pub fn encode(&self, out: &mut [u8; MAX_SENSE]) -> usize {
        let len = if self.descriptor_format {
            self.encode_descriptors(out)
        } else {
            self.encode_fixed(out)
        };
        out[ADDITIONAL_LENGTH] = (len - HEADER_LEN) as u8;
        len
    }

    fn encode_fixed(&self, out: &mut [u8; MAX_SENSE]) -> usize {
        let information = self.information.filter(|&value| value <= u32::MAX.into());
        out[0] = FIXED | flag(information.is_some(), INFORMATION_VALID);
        out[2] = self.stream | self.key.0;
        put(out, 3..7, information.unwrap_or(0));
        out[12] = self.asc.0;
        out[13] = self.asc.1;
        put(out, 15..18, self.pointer.map_or(0, FieldPointer::encode));
        FIXED_LEN
    }

    fn encode_descriptors(&self, out: &mut [u8; MAX_SENSE]) -> usize {
        out[..4].copy_from_slice(&[DESCRIPTOR, self.key.0, self.asc.0, self.asc.1]);
        let mut len = HEADER_LEN;
        let mut append = |kind: u8, first: u8, second: u8, rest: usize, value: u64| {
            let head = u32::from_be_bytes([kind, rest as u8 + 2, first, second]);
            put(out, len..len + 4, head.into());
            put(out, len + 4..len + 4 + rest, value);
            len += 4 + rest;
        };
        if let Some(information) = self.information {
            append(INFORMATION_DESCRIPTOR, INFORMATION_VALID, 0, 8, information);
        }
        if let Some(pointer) = self.pointer {
            append(KEY_SPECIFIC_DESCRIPTOR, 0, 0, 4, pointer.encode() << 8);
        }
        if self.stream != 0 {
            append(STREAM_DESCRIPTOR, 0, self.stream, 0, 0);
        }
        len
    }

    /// Reads all but the field pointer.
    pub fn decode(data: &[u8]) -> Option<Self> {
        let key = |at| SenseKey(byte(data, at) & 0x0f);
        let asc = |at| Asc(byte(data, at), byte(data, at + 1));
        match byte(data, 0) & !INFORMATION_VALID {
            FIXED => Some(Self {
                information: (byte(data, 0) & INFORMATION_VALID != 0).then(|| get(data, 3..7)),
                stream: byte(data, 2) & stream::ALL,
                ..Self::new(key(2), asc(12))
            }),
            DESCRIPTOR => {
                let mut sense = Self {
                    descriptor_format: true,
                    ..Self::new(key(1), asc(2))
                };
                let mut rest = within(data, HEADER_LEN..data.len());
                while let [kind, len, ..] = *rest {
                    match kind {
                        INFORMATION_DESCRIPTOR => sense.information = Some(get(rest, 4..12)),
                        STREAM_DESCRIPTOR => sense.stream = byte(rest, 3) & stream::ALL,
                        _ => {}
                    }
                    rest = within(rest, usize::from(len) + 2..rest.len());
                }
                Some(sense)
            }
            _ => None,
        }
    }
}

impl fmt::Display for Sense {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{:02X}/{:02X}/{:02X}",
            self.key.0, self.asc.0, self.asc.1
        )
    }
}

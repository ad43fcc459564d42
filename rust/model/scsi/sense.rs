// SPDX-License-Identifier: GPL-2.0

//! Sense data, in fixed and in descriptor format.

use core::fmt;

use super::bit_field::BitField;
use super::MAX_SENSE;
use crate::model::bytes::within;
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
    pub const UNALIGNED_WRITE_COMMAND: Self = Self(0x21, 0x04);
    pub const WRITE_BOUNDARY_VIOLATION: Self = Self(0x21, 0x05);
    pub const READ_BOUNDARY_VIOLATION: Self = Self(0x21, 0x07);
    pub const ATTEMPT_TO_ACCESS_GAP_ZONE: Self = Self(0x21, 0x09);
    pub const INVALID_FIELD_IN_CDB: Self = Self(0x24, 0x00);
    pub const LOGICAL_UNIT_NOT_SUPPORTED: Self = Self(0x25, 0x00);
    pub const INVALID_FIELD_IN_PARAMETER_LIST: Self = Self(0x26, 0x00);
    pub const WRITE_PROTECTED: Self = Self(0x27, 0x00);
    pub const SPACE_ALLOCATION_FAILED: Self = Self(0x27, 0x07);
    pub const CAPACITY_DATA_HAS_CHANGED: Self = Self(0x2a, 0x09);
    pub const INITIATOR_DETECTED_ERROR: Self = Self(0x48, 0x00);
    pub const DATA_PHASE_ERROR: Self = Self(0x4b, 0x00);
    pub const TOO_MUCH_WRITE_DATA: Self = Self(0x4b, 0x02);
    pub const ACK_NAK_TIMEOUT: Self = Self(0x4b, 0x03);
    pub const NAK_RECEIVED: Self = Self(0x4b, 0x04);
    pub const DATA_OFFSET_ERROR: Self = Self(0x4b, 0x05);
    pub const INITIATOR_RESPONSE_TIMEOUT: Self = Self(0x4b, 0x06);
    pub const INSUFFICIENT_RESOURCES: Self = Self(0x55, 0x03);
    pub const INSUFFICIENT_ZONE_RESOURCES: Self = Self(0x55, 0x0e);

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

/// What stopped a tape. The values are the bits in the sense data.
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

const RESPONSE_CODE: BitField = BitField::bits(0, 6, 0);
const ADDITIONAL_SENSE_LENGTH: BitField = BitField::byte(7);
const HEADER_LEN: usize = ADDITIONAL_SENSE_LENGTH.end();

/// SPC-4, "Fixed format sense data".
mod fixed {
    use super::BitField;
    pub(super) const CURRENT: u64 = 0x70;
    pub(super) const VALID: BitField = BitField::bit(0, 7);
    /// The stream bits lie above the sense key.
    pub(super) const STREAM_BYTE: BitField = BitField::byte(2);
    pub(super) const SENSE_KEY: BitField = BitField::bits(2, 3, 0);
    pub(super) const INFORMATION: BitField = BitField::bytes(3..7);
    pub(super) const ASC: BitField = BitField::byte(12);
    pub(super) const ASCQ: BitField = BitField::byte(13);
    pub(super) const SENSE_KEY_SPECIFIC: BitField = BitField::bytes(15..18);
}

/// SPC-4, "Descriptor format sense data": its header, and then the fields of three descriptors.
mod descriptor {
    use super::BitField;
    pub(super) const CURRENT: u64 = 0x72;
    pub(super) const SENSE_KEY: BitField = BitField::bits(1, 3, 0);
    pub(super) const ASC: BitField = BitField::byte(2);
    pub(super) const ASCQ: BitField = BitField::byte(3);

    pub(super) const TYPE: BitField = BitField::byte(0);
    pub(super) const ADDITIONAL_LENGTH: BitField = BitField::byte(1);

    pub(super) const INFORMATION_TYPE: u64 = 0x00;
    pub(super) const VALID: BitField = BitField::bit(2, 7);
    pub(super) const INFORMATION: BitField = BitField::bytes(4..12);

    pub(super) const KEY_SPECIFIC_TYPE: u64 = 0x02;
    pub(super) const SENSE_KEY_SPECIFIC: BitField = BitField::bytes(4..7);

    pub(super) const STREAM_TYPE: u64 = 0x04;
    pub(super) const STREAM_BYTE: BitField = BitField::byte(3);
}

impl Sense {
    pub const WRITE_PROTECTED: Self = Self::new(SenseKey::DATA_PROTECT, Asc::WRITE_PROTECTED);
    pub const INTERNAL_TARGET_FAILURE: Self = Self::new(SenseKey::HARDWARE_ERROR, Asc(0x44, 0x00));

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
        ADDITIONAL_SENSE_LENGTH.put(out, (len - HEADER_LEN) as u64);
        len
    }

    fn encode_fixed(&self, out: &mut [u8; MAX_SENSE]) -> usize {
        use fixed::*;
        let information = self.information.filter(|&value| value <= INFORMATION.max());
        RESPONSE_CODE.put(out, CURRENT);
        VALID.put(out, information.is_some());
        STREAM_BYTE.put(out, self.stream);
        SENSE_KEY.put(out, self.key.0);
        INFORMATION.put(out, information.unwrap_or(0));
        ASC.put(out, self.asc.0);
        ASCQ.put(out, self.asc.1);
        SENSE_KEY_SPECIFIC.put(out, self.pointer.map_or(0, FieldPointer::encode));
        SENSE_KEY_SPECIFIC.end()
    }

    fn encode_descriptors(&self, out: &mut [u8; MAX_SENSE]) -> usize {
        use descriptor::*;
        RESPONSE_CODE.put(out, CURRENT);
        SENSE_KEY.put(out, self.key.0);
        ASC.put(out, self.asc.0);
        ASCQ.put(out, self.asc.1);
        let mut len = HEADER_LEN;
        // Each of these descriptors has one value, and is filled up to whole dwords.
        let mut append = |kind: u64, field: BitField, value: u64| {
            let size = field.end().next_multiple_of(4);
            let descriptor = out.get_mut(len..).unwrap_or_default();
            TYPE.put(descriptor, kind);
            ADDITIONAL_LENGTH.put(descriptor, (size - ADDITIONAL_LENGTH.end()) as u64);
            VALID.put(descriptor, kind == INFORMATION_TYPE);
            field.put(descriptor, value);
            len += size;
        };
        if let Some(information) = self.information {
            append(INFORMATION_TYPE, INFORMATION, information);
        }
        if let Some(pointer) = self.pointer {
            append(KEY_SPECIFIC_TYPE, SENSE_KEY_SPECIFIC, pointer.encode());
        }
        if self.stream != 0 {
            append(STREAM_TYPE, STREAM_BYTE, self.stream.into());
        }
        len
    }

    /// Reads all but the field pointer.
    pub fn decode(data: &[u8]) -> Option<Self> {
        let byte = |field: BitField| field.get(data) as u8;
        let of = |key, asc, ascq| Self::new(SenseKey(byte(key)), Asc(byte(asc), byte(ascq)));
        match RESPONSE_CODE.get(data) {
            fixed::CURRENT => {
                use fixed::*;
                Some(Self {
                    information: VALID.is_set(data).then(|| INFORMATION.get(data)),
                    stream: byte(STREAM_BYTE) & stream::ALL,
                    ..of(SENSE_KEY, ASC, ASCQ)
                })
            }
            descriptor::CURRENT => {
                use descriptor::*;
                let mut sense = Self {
                    descriptor_format: true,
                    ..of(SENSE_KEY, ASC, ASCQ)
                };
                let mut rest = within(data, HEADER_LEN..data.len());
                while rest.len() >= ADDITIONAL_LENGTH.end() {
                    match TYPE.get(rest) {
                        INFORMATION_TYPE => sense.information = Some(INFORMATION.get(rest)),
                        STREAM_TYPE => sense.stream = STREAM_BYTE.get(rest) as u8 & stream::ALL,
                        _ => {}
                    }
                    let size = ADDITIONAL_LENGTH.end() + ADDITIONAL_LENGTH.get(rest) as usize;
                    rest = within(rest, size..rest.len());
                }
                Some(sense)
            }
            _ => None,
        }
    }
}

impl BitField {
    /// INVALID FIELD IN CDB, with a pointer to this field.
    pub const fn invalid_in_cdb(self) -> Sense {
        Sense::invalid_cdb_field(self.start() as u16)
    }

    /// INVALID FIELD IN PARAMETER LIST, with a pointer to this field.
    pub const fn invalid_in_list(self) -> Sense {
        Sense::invalid_parameter(self.start() as u16)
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

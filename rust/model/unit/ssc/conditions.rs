// SPDX-License-Identifier: GPL-2.0

//! The sense data that only a tape reports. The caller adds the residue.

use crate::model::scsi::sense::{stream, Asc, Sense, SenseKey};
use crate::model::store::tape::Failure;

const FILEMARK_DETECTED: Asc = Asc(0x00, 0x01);
const END_OF_PARTITION_DETECTED: Asc = Asc(0x00, 0x02);
const BEGINNING_OF_PARTITION_DETECTED: Asc = Asc(0x00, 0x04);
const END_OF_DATA_DETECTED: Asc = Asc(0x00, 0x05);
const MEDIUM_NOT_PRESENT: Asc = Asc(0x3a, 0x00);
const POSITION_PAST_BEGINNING_OF_MEDIUM: Asc = Asc(0x3b, 0x0c);
const MEDIUM_REMOVAL_PREVENTED: Asc = Asc(0x53, 0x02);

const fn met(key: SenseKey, asc: Asc, stream: u8) -> Sense {
    Sense {
        stream,
        ..Sense::new(key, asc)
    }
}

const fn at_edge(key: SenseKey, asc: Asc) -> Sense {
    met(key, asc, stream::END_OF_MEDIUM)
}

pub(super) const FILEMARK: Sense = met(SenseKey::NO_SENSE, FILEMARK_DETECTED, stream::FILEMARK);
pub(super) const INCORRECT_LENGTH: Sense =
    met(SenseKey::NO_SENSE, Asc::NONE, stream::INCORRECT_LENGTH);
pub(super) const BEGINNING: Sense = at_edge(SenseKey::NO_SENSE, BEGINNING_OF_PARTITION_DETECTED);
pub(super) const EARLY_WARNING: Sense = at_edge(SenseKey::NO_SENSE, END_OF_PARTITION_DETECTED);
pub(super) const END_OF_MEDIUM: Sense =
    at_edge(SenseKey::VOLUME_OVERFLOW, END_OF_PARTITION_DETECTED);
/// To its writer the tape is full, and only the additional sense code tells why.
pub(super) const NO_ROOM: Sense = at_edge(SenseKey::VOLUME_OVERFLOW, Asc::INSUFFICIENT_RESOURCES);
pub(super) const NO_READ_BUFFER: Sense = Sense::aborted(Asc::INSUFFICIENT_RESOURCES);
pub(super) const READ_ERROR: Sense =
    Sense::new(SenseKey::MEDIUM_ERROR, Asc::UNRECOVERED_READ_ERROR);
pub(super) const WRITE_ERROR: Sense = Sense::new(SenseKey::MEDIUM_ERROR, Asc::WRITE_ERROR);
pub(super) const BAD_CRC: Sense = Sense::new(SenseKey::HARDWARE_ERROR, Asc::GUARD_CHECK_FAILED);
pub(super) const UNLOADED: Sense = Sense::new(SenseKey::NOT_READY, MEDIUM_NOT_PRESENT);
pub(super) const NOT_AT_BEGINNING: Sense = Sense::illegal(POSITION_PAST_BEGINNING_OF_MEDIUM);
pub(super) const LOCKED: Sense = Sense::illegal(MEDIUM_REMOVAL_PREVENTED);

pub(super) const fn end_of_data(past_early_warning: bool) -> Sense {
    if past_early_warning {
        at_edge(SenseKey::BLANK_CHECK, END_OF_DATA_DETECTED)
    } else {
        Sense::new(SenseKey::BLANK_CHECK, END_OF_DATA_DETECTED)
    }
}

pub(super) fn read_failed(failure: Failure) -> Sense {
    if failure.is_lack_of_room() {
        NO_READ_BUFFER
    } else {
        READ_ERROR
    }
}

pub(super) fn write_failed(failure: Failure) -> Sense {
    if failure.is_lack_of_room() {
        NO_ROOM
    } else {
        WRITE_ERROR
    }
}

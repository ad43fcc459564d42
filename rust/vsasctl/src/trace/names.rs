// SPDX-License-Identifier: GPL-2.0

//! The names that the standards give to codes.

mod command;

pub use command::{is_a_command, NamedCommand};

use vsas_model::fault::rule::FrameKind;
use vsas_model::scsi::sense::{Asc, Sense, SenseKey};
use vsas_model::scsi::Status;
use vsas_model::settings::Protocol;
use vsas_model::text::Keyword;
use vsas_model::trace::{CheckKind, Note};

const SENSE_KEYS: &[(SenseKey, &str)] = &[
    (SenseKey::NO_SENSE, "no sense"),
    (SenseKey(0x1), "recovered error"),
    (SenseKey::NOT_READY, "not ready"),
    (SenseKey::MEDIUM_ERROR, "medium error"),
    (SenseKey::HARDWARE_ERROR, "hardware error"),
    (SenseKey::ILLEGAL_REQUEST, "illegal request"),
    (SenseKey::UNIT_ATTENTION, "unit attention"),
    (SenseKey::DATA_PROTECT, "data protect"),
    (SenseKey::BLANK_CHECK, "blank check"),
    (SenseKey::ABORTED_COMMAND, "aborted command"),
    (SenseKey::VOLUME_OVERFLOW, "volume overflow"),
    (SenseKey::MISCOMPARE, "miscompare"),
];

/// The codes that say more about a fault than their key does.
const CAUSES: &[(Asc, &str)] = &[
    (Asc::GUARD_CHECK_FAILED, "bad guard"),
    (Asc::APP_TAG_CHECK_FAILED, "bad application tag"),
    (Asc::REF_TAG_CHECK_FAILED, "bad reference tag"),
    (Asc::DATA_PHASE_ERROR, "data phase error"),
    (Asc::ACK_NAK_TIMEOUT, "ACK/NAK timeout"),
    (Asc::NAK_RECEIVED, "NAK received"),
    (Asc::DATA_OFFSET_ERROR, "data offset error"),
    (Asc::INITIATOR_RESPONSE_TIMEOUT, "response timeout"),
    (Asc::UNALIGNED_WRITE_COMMAND, "unaligned write"),
    (Asc::WRITE_BOUNDARY_VIOLATION, "write boundary violation"),
    (Asc::READ_BOUNDARY_VIOLATION, "read boundary violation"),
    (Asc::ATTEMPT_TO_ACCESS_GAP_ZONE, "gap zone"),
    (Asc::INSUFFICIENT_ZONE_RESOURCES, "too many open zones"),
];

const SSP_FUNCTIONS: &[(u8, &str)] = &[
    (0x01, "ABORT TASK"),
    (0x08, "LOGICAL UNIT RESET"),
    (0x10, "I_T NEXUS RESET"),
    (0x80, "QUERY TASK"),
];
const FCP_FUNCTIONS: &[(u8, &str)] = &[(0x10, "LOGICAL UNIT RESET"), (0x20, "TARGET RESET")];

const TASK_RESPONSES: &[(u8, &str)] = &[
    (0x00, "function complete"),
    (0x02, "invalid frame"),
    (0x04, "function not supported"),
    (0x08, "function succeeded"),
];

fn find<K: PartialEq>(table: &[(K, &'static str)], key: K) -> Option<&'static str> {
    table
        .iter()
        .find(|entry| entry.0 == key)
        .map(|entry| entry.1)
}

fn name_or_code(table: &[(u8, &'static str)], what: &str, code: u8) -> String {
    find(table, code).map_or_else(|| format!("{what} {code:02X}h"), String::from)
}

pub fn status(status: Status) -> String {
    let known = [
        (Status::GOOD.0, "GOOD"),
        (Status::CHECK_CONDITION.0, "CHECK CONDITION"),
        (Status::BUSY.0, "BUSY"),
        (Status::RESERVATION_CONFLICT.0, "RESERVATION CONFLICT"),
        (Status::TASK_SET_FULL.0, "TASK SET FULL"),
    ];
    name_or_code(&known, "status", status.0)
}

pub fn sense(sense: Sense) -> Option<&'static str> {
    find(CAUSES, sense.asc).or(find(SENSE_KEYS, sense.key))
}

pub fn function(protocol: Protocol, function: u8) -> String {
    let table = match protocol {
        Protocol::Ssp => SSP_FUNCTIONS,
        Protocol::Fcp => FCP_FUNCTIONS,
    };
    name_or_code(table, "function", function)
}

pub fn task_response(code: u8) -> String {
    name_or_code(TASK_RESPONSES, "code", code)
}

pub fn frame(protocol: Protocol, kind: FrameKind) -> String {
    match (protocol, kind) {
        (Protocol::Fcp, FrameKind::Command | FrameKind::Task) => "FCP_CMND".into(),
        (Protocol::Fcp, FrameKind::XferRdy) => "FCP_XFER_RDY".into(),
        (Protocol::Fcp, FrameKind::Data) => "FCP_DATA".into(),
        (Protocol::Fcp, FrameKind::Response) => "FCP_RSP".into(),
        _ => kind.word().to_uppercase(),
    }
}

pub fn check(kind: CheckKind) -> &'static str {
    match kind {
        CheckKind::Guard => "bad guard",
        CheckKind::App => "bad application tag",
        CheckKind::Ref => "bad reference tag",
        CheckKind::Crc => "bad CRC",
    }
}

pub fn note(note: Note) -> String {
    match note {
        Note::AckNakTimeout => "ACK/NAK timeout".into(),
        _ => note.word().replace('_', " "),
    }
}

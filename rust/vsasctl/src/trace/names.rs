// SPDX-License-Identifier: GPL-2.0

//! The names that the standards give to codes.

use vsas_model::bytes::byte;
use vsas_model::fault::rule::FrameKind;
use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::scsi::cdb::SERVICE_ACTION;
use vsas_model::scsi::sense::{Asc, Sense, SenseKey};
use vsas_model::scsi::zone::{ZoneAction, REPORT_ZONES, ZBC_IN, ZBC_OUT};
use vsas_model::scsi::Status;
use vsas_model::settings::Protocol;
use vsas_model::text::Keyword;
use vsas_model::trace::Note;

/// All but the commands that [`BlockCommand`] knows.
const OPCODES: &[(u8, &str)] = &[
    (0x00, "TEST UNIT READY"),
    (0x01, "REWIND"),
    (0x03, "REQUEST SENSE"),
    (0x04, "FORMAT"),
    (0x05, "READ BLOCK LIMITS"),
    (0x07, "REASSIGN BLOCKS"),
    (0x0b, "SEEK(6)"),
    (0x10, "WRITE FILEMARKS"),
    (0x11, "SPACE"),
    (0x12, "INQUIRY"),
    (0x13, "VERIFY(6)"),
    (0x15, "MODE SELECT(6)"),
    (0x16, "RESERVE(6)"),
    (0x17, "RELEASE(6)"),
    (0x19, "ERASE"),
    (0x1a, "MODE SENSE(6)"),
    (0x1b, "START STOP or LOAD"),
    (0x1c, "RECEIVE DIAGNOSTIC"),
    (0x1d, "SEND DIAGNOSTIC"),
    (0x1e, "PREVENT ALLOW REMOVAL"),
    (0x25, "READ CAPACITY(10)"),
    (0x2b, "LOCATE(10)"),
    (0x34, "READ POSITION or PRE-FETCH"),
    (0x35, "SYNCHRONIZE CACHE(10)"),
    (0x37, "READ DEFECT DATA(10)"),
    (0x3b, "WRITE BUFFER"),
    (0x3c, "READ BUFFER"),
    (0x3f, "WRITE LONG(10)"),
    (0x42, "UNMAP"),
    (0x44, "REPORT DENSITY SUPPORT"),
    (0x4c, "LOG SELECT"),
    (0x4d, "LOG SENSE"),
    (0x55, "MODE SELECT(10)"),
    (0x56, "RESERVE(10)"),
    (0x57, "RELEASE(10)"),
    (0x5a, "MODE SENSE(10)"),
    (0x5e, "PERSISTENT RESERVE IN"),
    (0x5f, "PERSISTENT RESERVE OUT"),
    (0x89, "COMPARE AND WRITE"),
    (0x90, "PRE-FETCH(16)"),
    (0x91, "SYNCHRONIZE CACHE(16)"),
    (ZBC_OUT, "ZBC OUT"),
    (ZBC_IN, "ZBC IN"),
    (0x9e, "SERVICE ACTION IN(16)"),
    (0x9f, "SERVICE ACTION OUT(16)"),
    (0xa0, "REPORT LUNS"),
    (0xa3, "MAINTENANCE IN"),
    (0xb7, "READ DEFECT DATA(12)"),
];

/// By opcode and service action.
const ACTIONS: &[((u8, u8), &str)] = &[
    ((ZBC_IN, REPORT_ZONES), "REPORT ZONES"),
    ((ZBC_OUT, ZoneAction::Close as u8), "CLOSE ZONE"),
    ((ZBC_OUT, ZoneAction::Finish as u8), "FINISH ZONE"),
    ((ZBC_OUT, ZoneAction::Open as u8), "OPEN ZONE"),
    ((ZBC_OUT, ZoneAction::Reset as u8), "RESET WRITE POINTER"),
];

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

/// A command's name, and the blocks that it touches.
pub fn command(cdb: &[u8]) -> (String, Option<BlockCommand>) {
    /// By the top three bits of the opcode.
    const CDB_LENGTHS: [u8; 8] = [6, 10, 10, 32, 16, 12, 0, 0];
    let opcode = byte(cdb, 0);
    if let Some(name) = find(ACTIONS, (opcode, SERVICE_ACTION.get(cdb) as u8)) {
        return (name.into(), None);
    }
    let Some(command) = BlockCommand::parse(cdb) else {
        return (name_or_code(OPCODES, "opcode", opcode), None);
    };
    let verb = match command.verb {
        Verb::Read => "READ",
        Verb::Write => "WRITE",
        Verb::Verify => "VERIFY",
        Verb::WriteAndVerify => "WRITE AND VERIFY",
        Verb::WriteSame => "WRITE SAME",
        Verb::CompareAndWrite => "COMPARE AND WRITE",
        Verb::WriteAtomic => "WRITE ATOMIC",
    };
    let length = CDB_LENGTHS[usize::from(opcode >> 5)];
    // The six-byte form is a tape's, whose fields differ.
    (format!("{verb}({length})"), (length > 6).then_some(command))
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

pub fn note(note: Note) -> String {
    match note {
        Note::AckNakTimeout => "ACK/NAK timeout".into(),
        _ => note.word().replace('_', " "),
    }
}

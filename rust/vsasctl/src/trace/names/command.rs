// SPDX-License-Identifier: GPL-2.0

//! A CDB in words.

use vsas_model::bytes::{byte, get};
use vsas_model::fault::rule::Blocks;
use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::scsi::cdb::SERVICE_ACTION;
use vsas_model::scsi::zone::{ZoneAction, REPORT_ZONES, ZBC_IN, ZBC_OUT};
use vsas_model::scsi::MAX_CDB;
use vsas_model::settings::DeviceType;
use vsas_model::trace::decode::Content;
use vsas_model::trace::{Event, Record};

use super::{find, name_or_code};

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

/// Those that mean something else to a disk, or nothing.
const TAPE_OPCODES: &[(u8, &str)] = &[
    (0x04, "FORMAT MEDIUM"),
    (0x1b, "LOAD UNLOAD"),
    (0x34, "READ POSITION"),
    (0x92, "LOCATE(16)"),
];

fn verb_name(verb: Verb) -> &'static str {
    match verb {
        Verb::Read => "READ",
        Verb::Write => "WRITE",
        Verb::Verify => "VERIFY",
        Verb::WriteAndVerify => "WRITE AND VERIFY",
        Verb::WriteSame => "WRITE SAME",
        Verb::CompareAndWrite => "COMPARE AND WRITE",
        Verb::WriteAtomic => "WRITE ATOMIC",
    }
}

/// What a CDB asks for.
pub struct NamedCommand {
    pub opcode: u8,
    pub name: String,
    /// Its address and its length, as `key=value` words.
    pub extent: Option<String>,
    /// Of a disk.
    pub blocks: Option<Blocks>,
}

/// The length, the count or the place of a tape's command, by SSC-4.
fn tape_extent(cdb: &[u8]) -> Option<String> {
    const READ: u8 = 0x08;
    const WRITE: u8 = 0x0a;
    const WRITE_FILEMARKS: u8 = 0x10;
    const SPACE: u8 = 0x11;
    const VERIFY: u8 = 0x13;
    const LOCATE_10: u8 = 0x2b;
    const LOCATE_16: u8 = 0x92;
    const FIXED: u8 = 0x01;
    let (flags, count) = (byte(cdb, 1), get(cdb, 2..5));
    // SPACE counts backwards in the two's complement of 24 bits.
    let distance = ((count as i32) << 8) >> 8;
    Some(match (byte(cdb, 0), flags & 0x0f) {
        (READ | WRITE | VERIFY, _) if flags & FIXED != 0 => format!("blocks={count}"),
        (READ | WRITE | VERIFY, _) => format!("length={count}"),
        (WRITE_FILEMARKS, _) => format!("count={count}"),
        (SPACE, 0) => format!("blocks={distance}"),
        (SPACE, 1) => format!("filemarks={distance}"),
        (SPACE, 3) => "to end of data".into(),
        (LOCATE_10, _) => format!("position={}", get(cdb, 3..7)),
        (LOCATE_16, _) => format!("position={}", get(cdb, 4..12)),
        _ => return None,
    })
}

impl NamedCommand {
    /// Version 1 of the format names no device type. Linux sends six-byte reads and writes only to tapes.
    pub fn new(cdb: &[u8], device_type: Option<DeviceType>) -> Self {
        /// By the top three bits of the opcode.
        const CDB_LENGTHS: [u8; 8] = [6, 10, 10, 32, 16, 12, 0, 0];
        let opcode = byte(cdb, 0);
        let length = CDB_LENGTHS[usize::from(opcode >> 5)];
        let is_tape = device_type.map_or(length == 6, |known| known == DeviceType::Tape);
        let parsed = BlockCommand::parse(cdb);
        let of_tape = find(TAPE_OPCODES, opcode).filter(|_| device_type == Some(DeviceType::Tape));
        let of_action = find(ACTIONS, (opcode, SERVICE_ACTION.get(cdb) as u8));
        let name = match (parsed, of_tape.or(of_action)) {
            (Some(command), _) => format!("{}({length})", verb_name(command.verb)),
            (None, Some(name)) => name.into(),
            (None, None) => name_or_code(OPCODES, "opcode", opcode),
        };
        let on_disk = parsed.filter(|_| !is_tape);
        let extent = match is_tape {
            true => tape_extent(cdb),
            false => on_disk.map(|run| format!("lba={} blocks={}", run.lba, run.blocks)),
        };
        let blocks = on_disk.and_then(|run| Blocks::counted(run.lba, run.blocks.into()));
        Self {
            opcode,
            name,
            extent,
            blocks,
        }
    }

    /// `None` unless it is a COMMAND frame.
    pub fn of(record: &Record) -> Option<Self> {
        let Event::Frame(frame) = &record.event else {
            return None;
        };
        match frame.decode()?.content {
            Content::Command { cdb } => Some(Self::new(cdb, frame.device_type)),
            _ => None,
        }
    }

    /// `WRITE` is each length of WRITE, and not WRITE SAME.
    pub fn is_called(&self, wanted: &str) -> bool {
        is_called(&self.name, wanted)
    }
}

fn is_called(name: &str, wanted: &str) -> bool {
    name.split(" or ").any(|name| {
        let name = name.replace('-', " ");
        name == wanted || name.split('(').next() == Some(wanted)
    })
}

/// Whether any command has this name, which is in capitals.
pub fn is_a_command(wanted: &str) -> bool {
    let types = [DeviceType::Disk, DeviceType::Tape].map(Some);
    let named = |opcode, kind| NamedCommand::new(&[opcode; MAX_CDB], kind);
    ACTIONS.iter().any(|action| action.1 == wanted)
        || (0..=u8::MAX).any(|opcode| {
            types
                .iter()
                .any(|&kind| named(opcode, kind).is_called(wanted))
        })
}

// SPDX-License-Identifier: GPL-2.0

//! Opcode tables. One table dispatches a command, finds its reserved bits, and
//! answers REPORT SUPPORTED OPERATION CODES.

use super::mode::CdbSize;
use super::{CommandSet, ParameterData, Step};
use crate::model::bytes::{byte, flag, get, put};
use crate::model::scsi::sense::{Asc, Sense};

const VARIABLE_LENGTH: u8 = 0x7f;
const ADDITIONAL_CDB_LENGTH: usize = 7;
const SHORT_ACTION: u8 = 0x1f;

pub struct Opcode<C> {
    command: C,
    usage: Usage,
}

impl<C> Opcode<C> {
    /// `usage` is as long as the CDB. It starts with the opcode, and then has
    /// a one for each bit that may be set.
    pub const fn new(command: C, usage: &'static [u8]) -> Self {
        Self {
            command,
            usage: Usage {
                map: usage,
                has_action: false,
            },
        }
    }

    /// Like [`Self::new`], with the service action in its place in `usage`.
    pub const fn with_action(command: C, usage: &'static [u8]) -> Self {
        Self {
            command,
            usage: Usage {
                map: usage,
                has_action: true,
            },
        }
    }
}

#[derive(Clone, Copy)]
struct Usage {
    map: &'static [u8],
    has_action: bool,
}

#[inline]
fn action_of(cdb: &[u8]) -> u64 {
    match byte(cdb, 0) {
        VARIABLE_LENGTH => get(cdb, 8..10),
        _ => (byte(cdb, 1) & SHORT_ACTION).into(),
    }
}

impl Usage {
    #[inline]
    fn opcode(self) -> u8 {
        byte(self.map, 0)
    }

    #[inline]
    fn action(self) -> Option<u64> {
        self.has_action.then(|| action_of(self.map))
    }

    #[inline]
    fn names(self, cdb: &[u8]) -> bool {
        self.opcode() == byte(cdb, 0) && self.action().is_none_or(|own| own == action_of(cdb))
    }

    #[inline]
    fn check(self, cdb: &[u8]) -> Result<(), Sense> {
        let length_of = |bytes| byte(bytes, ADDITIONAL_CDB_LENGTH);
        if self.opcode() == VARIABLE_LENGTH
            && (length_of(cdb) != length_of(self.map) || cdb.len() < self.map.len())
        {
            return Err(Sense::invalid_cdb_field(ADDITIONAL_CDB_LENGTH as u16));
        }
        let mut pairs = cdb.iter().zip(self.map);
        match pairs.position(|(given, allowed)| given & !allowed != 0) {
            Some(at) => Err(Sense::invalid_cdb_field(at as u16)),
            None => Ok(()),
        }
    }
}

#[derive(Clone, Copy)]
pub(super) enum SpcCommand {
    TestUnitReady,
    RequestSense,
    Inquiry,
    ModeSelect(CdbSize),
    ModeSense(CdbSize),
    SendDiagnostic,
    ReceiveDiagnosticResults,
    WriteBuffer,
    ReadBuffer,
    LogSelect,
    LogSense,
    ReportLuns,
    ReportIdentifyingInformation,
    ReportOpcodes,
    ReportTaskManagement,
    SetIdentifyingInformation,
}

const REQUEST_SENSE: u8 = 0x03;
const INQUIRY: u8 = 0x12;
const REPORT_LUNS: u8 = 0xa0;

impl SpcCommand {
    pub(super) fn ignores_attention(opcode: u8) -> bool {
        matches!(opcode, REQUEST_SENSE | INQUIRY | REPORT_LUNS)
    }
}

#[rustfmt::skip]
const PRIMARY: &[Opcode<SpcCommand>] = &[
    Opcode::new(SpcCommand::TestUnitReady, &[0x00, 0, 0, 0, 0, 0]),
    Opcode::new(SpcCommand::RequestSense, &[REQUEST_SENSE, 0x01, 0, 0, 0xff, 0]),
    Opcode::new(SpcCommand::Inquiry, &[INQUIRY, 0x01, 0xff, 0xff, 0xff, 0]),
    Opcode::new(SpcCommand::ModeSelect(CdbSize::Six), &[0x15, 0x11, 0, 0, 0xff, 0]),
    Opcode::new(SpcCommand::ModeSense(CdbSize::Six), &[0x1a, 0x08, 0xff, 0xff, 0xff, 0]),
    Opcode::new(SpcCommand::ReceiveDiagnosticResults, &[0x1c, 0x01, 0xff, 0xff, 0xff, 0]),
    Opcode::new(SpcCommand::SendDiagnostic, &[0x1d, 0xf7, 0, 0xff, 0xff, 0]),
    Opcode::new(SpcCommand::WriteBuffer, &[0x3b, 0x1f, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0]),
    Opcode::new(SpcCommand::ReadBuffer, &[0x3c, 0x1f, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0]),
    Opcode::new(SpcCommand::LogSelect, &[0x4c, 0x03, 0xff, 0, 0, 0, 0, 0, 0, 0]),
    Opcode::new(SpcCommand::LogSense, &[0x4d, 0x01, 0xff, 0xff, 0, 0xff, 0xff, 0xff, 0xff, 0]),
    Opcode::new(SpcCommand::ModeSelect(CdbSize::Ten), &[0x55, 0x11, 0, 0, 0, 0, 0, 0xff, 0xff, 0]),
    Opcode::new(SpcCommand::ModeSense(CdbSize::Ten), &[0x5a, 0x18, 0xff, 0xff, 0, 0, 0, 0xff, 0xff, 0]),
    Opcode::new(SpcCommand::ReportLuns, &[REPORT_LUNS, 0, 0xff, 0, 0, 0, 0xff, 0xff, 0xff, 0xff, 0, 0]),
    Opcode::with_action(SpcCommand::ReportIdentifyingInformation, &[0xa3, 0x05, 0, 0, 0, 0, 0xff, 0xff, 0xff, 0xff, 0, 0]),
    Opcode::with_action(SpcCommand::ReportOpcodes, &[0xa3, 0x0c, 0x87, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0, 0]),
    Opcode::with_action(SpcCommand::ReportTaskManagement, &[0xa3, 0x0d, 0x80, 0, 0, 0, 0xff, 0xff, 0xff, 0xff, 0, 0]),
    Opcode::with_action(SpcCommand::SetIdentifyingInformation, &[0xa4, 0x06, 0, 0, 0, 0, 0xff, 0xff, 0xff, 0xff, 0, 0]),
];

pub(super) enum Found<C> {
    Own(C),
    Primary(SpcCommand),
}

#[inline]
fn own_opcodes<S: CommandSet>() -> impl Iterator<Item = &'static Opcode<S::OwnCommand>> + Clone {
    S::OPCODES
        .iter()
        .filter(|entry| S::has_command(entry.command))
}

fn usages<S: CommandSet>() -> impl Iterator<Item = Usage> + Clone {
    let primary = PRIMARY.iter().map(|entry| entry.usage);
    primary.chain(own_opcodes::<S>().map(|entry| entry.usage))
}

#[inline]
pub(super) fn find<S: CommandSet>(cdb: &[u8]) -> Result<Found<S::OwnCommand>, Sense> {
    if let Some(entry) = own_opcodes::<S>().find(|entry| entry.usage.names(cdb)) {
        return entry.usage.check(cdb).map(|()| Found::Own(entry.command));
    }
    if let Some(entry) = PRIMARY.iter().find(|entry| entry.usage.names(cdb)) {
        entry.usage.check(cdb)?;
        return Ok(Found::Primary(entry.command));
    }
    Err(match byte(cdb, 0) {
        opcode if !usages::<S>().any(|usage| usage.opcode() == opcode) => {
            Sense::illegal(Asc::INVALID_OPCODE)
        }
        VARIABLE_LENGTH => Sense::invalid_cdb_field(8),
        _ => Sense::invalid_cdb_field(1),
    })
}

pub(super) fn report<S: CommandSet>(
    cdb: &[u8],
    reply: &mut ParameterData<'_>,
) -> Result<Step, Sense> {
    const RCTD: u8 = 0x80;
    const ALL: u8 = 0;
    const BY_OPCODE: u8 = 1;
    const BY_ACTION: u8 = 2;
    const BY_EITHER: u8 = 3;
    let timeouts = byte(cdb, 2) & RCTD != 0;
    let (opcode, action) = (byte(cdb, 3), get(cdb, 4..6));
    let mut family = usages::<S>().filter(|usage| usage.opcode() == opcode);
    let has_actions = family.clone().next().map(|usage| usage.has_action);
    match (byte(cdb, 2) & !RCTD, has_actions) {
        (ALL, _) => report_all::<S>(timeouts, reply),
        (BY_OPCODE, None | Some(false)) => report_one(family.next(), timeouts, reply),
        (BY_ACTION, None | Some(true)) | (BY_EITHER, _) => {
            let usage = family.find(|usage| usage.action().unwrap_or(0) == action);
            report_one(usage, timeouts, reply);
        }
        _ => return Err(Sense::invalid_cdb_field(2)),
    }
    Ok(Step::ParameterData(get(cdb, 6..10)))
}

fn report_all<S: CommandSet>(timeouts: bool, reply: &mut ParameterData<'_>) {
    const CTDP: u8 = 0x02;
    const SERVACTV: u8 = 0x01;
    reply.append(4);
    for opcode in 0..=u8::MAX {
        for usage in usages::<S>().filter(|usage| usage.opcode() == opcode) {
            let descriptor = reply.append(8);
            let flags = flag(timeouts, CTDP) | flag(usage.has_action, SERVACTV);
            put(descriptor, 0..1, opcode.into());
            put(descriptor, 2..4, usage.action().unwrap_or(0));
            put(descriptor, 5..6, flags.into());
            put(descriptor, 6..8, usage.map.len() as u64);
            if timeouts {
                push_timeouts(reply);
            }
        }
    }
    reply.set_length(0..4);
}

fn report_one(usage: Option<Usage>, timeouts: bool, reply: &mut ParameterData<'_>) {
    const CTDP: u8 = 0x80;
    const NOT_SUPPORTED: u8 = 1;
    const SUPPORTED: u8 = 3;
    let Some(usage) = usage else {
        return reply.push(&[0, NOT_SUPPORTED, 0, 0]);
    };
    reply.push(&[0, flag(timeouts, CTDP) | SUPPORTED]);
    reply.push_number(2, usage.map.len() as u64);
    reply.push(usage.map);
    if timeouts {
        push_timeouts(reply);
    }
}

/// A descriptor that recommends no timeout.
fn push_timeouts(reply: &mut ParameterData<'_>) {
    const LEN: usize = 10;
    reply.push_number(2, LEN as u64);
    reply.append(LEN);
}

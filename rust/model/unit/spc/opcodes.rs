// SPDX-License-Identifier: GPL-2.0

//! Opcode tables. One table dispatches a command, finds its reserved bits, and
//! answers REPORT SUPPORTED OPERATION CODES.

use super::mode::CdbSize;
use super::{CommandSet, ParameterData, Step};
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::cdb::{
    ADDITIONAL_CDB_LENGTH, LONG_SERVICE_ACTION, OPERATION_CODE, SERVICE_ACTION,
};
use crate::model::scsi::opcode::{MODE_SELECT_6, VARIABLE_LENGTH};
use crate::model::scsi::reservation::{
    InAction, OutAction, PERSISTENT_RESERVE_IN, PERSISTENT_RESERVE_OUT,
};
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::unit::reservations::AccessKind;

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
fn opcode_of(cdb: &[u8]) -> u8 {
    OPERATION_CODE.get(cdb) as u8
}

#[inline]
fn action_field(cdb: &[u8]) -> BitField {
    match opcode_of(cdb) {
        VARIABLE_LENGTH => LONG_SERVICE_ACTION,
        _ => SERVICE_ACTION,
    }
}

#[inline]
fn action_of(cdb: &[u8]) -> u64 {
    action_field(cdb).get(cdb)
}

impl Usage {
    #[inline]
    fn opcode(self) -> u8 {
        opcode_of(self.map)
    }

    #[inline]
    fn action(self) -> Option<u64> {
        self.has_action.then(|| action_of(self.map))
    }

    #[inline(always)]
    fn names(self, cdb: &[u8]) -> bool {
        self.opcode() == opcode_of(cdb) && self.action().is_none_or(|own| own == action_of(cdb))
    }

    #[inline]
    fn check(self, cdb: &[u8]) -> Result<(), Sense> {
        let length_of = |bytes| ADDITIONAL_CDB_LENGTH.get(bytes);
        if self.opcode() == VARIABLE_LENGTH
            && (length_of(cdb) != length_of(self.map) || cdb.len() < self.map.len())
        {
            return Err(ADDITIONAL_CDB_LENGTH.invalid_in_cdb());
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
    ReportTargetPortGroups,
    ReportOpcodes,
    ReportTaskManagement,
    SetIdentifyingInformation,
    SetTargetPortGroups,
    Reserve,
    Release,
    PersistentReserveIn(InAction),
    PersistentReserveOut(OutAction),
}

const REQUEST_SENSE: u8 = 0x03;
const INQUIRY: u8 = 0x12;
const REPORT_LUNS: u8 = 0xa0;

impl SpcCommand {
    pub(super) fn ignores_attention(cdb: &[u8]) -> bool {
        matches!(opcode_of(cdb), REQUEST_SENSE | INQUIRY | REPORT_LUNS)
    }

    /// The primary command that `cdb` names, whatever its other bits.
    pub(super) fn named_by(cdb: &[u8]) -> Option<Self> {
        let entry = PRIMARY.iter().find(|entry| entry.usage.names(cdb));
        entry.map(|entry| entry.command)
    }

    /// RESERVE, RELEASE and PERSISTENT RESERVE OUT find further conflicts as they run.
    pub(super) fn access_kind(self) -> AccessKind {
        match self {
            Self::Inquiry
            | Self::RequestSense
            | Self::LogSense
            | Self::ReportLuns
            | Self::ReportIdentifyingInformation
            | Self::ReportTargetPortGroups
            | Self::Release => AccessKind::Unrestricted,
            Self::TestUnitReady => AccessKind::Readiness,
            Self::ModeSense(_)
            | Self::ReadBuffer
            | Self::ReceiveDiagnosticResults
            | Self::ReportOpcodes
            | Self::ReportTaskManagement => AccessKind::Read,
            Self::ModeSelect(_)
            | Self::WriteBuffer
            | Self::SendDiagnostic
            | Self::LogSelect
            | Self::SetIdentifyingInformation
            | Self::SetTargetPortGroups
            | Self::Reserve => AccessKind::Write,
            Self::PersistentReserveIn(_) | Self::PersistentReserveOut(_) => {
                AccessKind::PersistentReserve
            }
        }
    }

    fn needs_port_groups(self) -> bool {
        matches!(
            self,
            Self::ReportTargetPortGroups | Self::SetTargetPortGroups
        )
    }
}

const fn reserve_in(action: InAction) -> [u8; 10] {
    [
        PERSISTENT_RESERVE_IN,
        action as u8,
        0,
        0,
        0,
        0,
        0,
        0xff,
        0xff,
        0,
    ]
}

const fn reserve_out(action: OutAction) -> [u8; 10] {
    [
        PERSISTENT_RESERVE_OUT,
        action as u8,
        0xff,
        0,
        0,
        0xff,
        0xff,
        0xff,
        0xff,
        0,
    ]
}

#[rustfmt::skip]
const PRIMARY: &[Opcode<SpcCommand>] = &[
    Opcode::new(SpcCommand::TestUnitReady, &[0x00, 0, 0, 0, 0, 0]),
    Opcode::new(SpcCommand::RequestSense, &[REQUEST_SENSE, 0x01, 0, 0, 0xff, 0]),
    Opcode::new(SpcCommand::Inquiry, &[INQUIRY, 0x01, 0xff, 0xff, 0xff, 0]),
    Opcode::new(SpcCommand::ModeSelect(CdbSize::Six), &[MODE_SELECT_6, 0x11, 0, 0, 0xff, 0]),
    Opcode::new(SpcCommand::Reserve, &[0x16, 0, 0, 0, 0, 0]),
    Opcode::new(SpcCommand::Release, &[0x17, 0, 0, 0, 0, 0]),
    Opcode::new(SpcCommand::ModeSense(CdbSize::Six), &[0x1a, 0x08, 0xff, 0xff, 0xff, 0]),
    Opcode::new(SpcCommand::ReceiveDiagnosticResults, &[0x1c, 0x01, 0xff, 0xff, 0xff, 0]),
    Opcode::new(SpcCommand::SendDiagnostic, &[0x1d, 0xf7, 0, 0xff, 0xff, 0]),
    Opcode::new(SpcCommand::WriteBuffer, &[0x3b, 0x1f, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0]),
    Opcode::new(SpcCommand::ReadBuffer, &[0x3c, 0x1f, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0]),
    Opcode::new(SpcCommand::LogSelect, &[0x4c, 0x03, 0xff, 0, 0, 0, 0, 0, 0, 0]),
    Opcode::new(SpcCommand::LogSense, &[0x4d, 0x01, 0xff, 0xff, 0, 0xff, 0xff, 0xff, 0xff, 0]),
    Opcode::new(SpcCommand::ModeSelect(CdbSize::Ten), &[0x55, 0x11, 0, 0, 0, 0, 0, 0xff, 0xff, 0]),
    Opcode::new(SpcCommand::Reserve, &[0x56, 0, 0, 0, 0, 0, 0, 0, 0, 0]),
    Opcode::new(SpcCommand::Release, &[0x57, 0, 0, 0, 0, 0, 0, 0, 0, 0]),
    Opcode::new(SpcCommand::ModeSense(CdbSize::Ten), &[0x5a, 0x18, 0xff, 0xff, 0, 0, 0, 0xff, 0xff, 0]),
    Opcode::with_action(SpcCommand::PersistentReserveIn(InAction::ReadKeys), &reserve_in(InAction::ReadKeys)),
    Opcode::with_action(SpcCommand::PersistentReserveIn(InAction::ReadReservation), &reserve_in(InAction::ReadReservation)),
    Opcode::with_action(SpcCommand::PersistentReserveIn(InAction::ReportCapabilities), &reserve_in(InAction::ReportCapabilities)),
    Opcode::with_action(SpcCommand::PersistentReserveIn(InAction::ReadFullStatus), &reserve_in(InAction::ReadFullStatus)),
    Opcode::with_action(SpcCommand::PersistentReserveOut(OutAction::Register), &reserve_out(OutAction::Register)),
    Opcode::with_action(SpcCommand::PersistentReserveOut(OutAction::Reserve), &reserve_out(OutAction::Reserve)),
    Opcode::with_action(SpcCommand::PersistentReserveOut(OutAction::Release), &reserve_out(OutAction::Release)),
    Opcode::with_action(SpcCommand::PersistentReserveOut(OutAction::Clear), &reserve_out(OutAction::Clear)),
    Opcode::with_action(SpcCommand::PersistentReserveOut(OutAction::Preempt), &reserve_out(OutAction::Preempt)),
    Opcode::with_action(SpcCommand::PersistentReserveOut(OutAction::PreemptAndAbort), &reserve_out(OutAction::PreemptAndAbort)),
    Opcode::with_action(SpcCommand::PersistentReserveOut(OutAction::RegisterAndIgnoreExistingKey), &reserve_out(OutAction::RegisterAndIgnoreExistingKey)),
    Opcode::with_action(SpcCommand::PersistentReserveOut(OutAction::RegisterAndMove), &reserve_out(OutAction::RegisterAndMove)),
    Opcode::with_action(SpcCommand::PersistentReserveOut(OutAction::ReplaceLostReservation), &reserve_out(OutAction::ReplaceLostReservation)),
    Opcode::new(SpcCommand::ReportLuns, &[REPORT_LUNS, 0, 0xff, 0, 0, 0, 0xff, 0xff, 0xff, 0xff, 0, 0]),
    Opcode::with_action(SpcCommand::ReportIdentifyingInformation, &[0xa3, 0x05, 0, 0, 0, 0, 0xff, 0xff, 0xff, 0xff, 0, 0]),
    Opcode::with_action(SpcCommand::ReportTargetPortGroups, &[0xa3, 0xea, 0, 0, 0, 0, 0xff, 0xff, 0xff, 0xff, 0, 0]),
    Opcode::with_action(SpcCommand::ReportOpcodes, &[0xa3, 0x0c, 0x87, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0, 0]),
    Opcode::with_action(SpcCommand::ReportTaskManagement, &[0xa3, 0x0d, 0x80, 0, 0, 0, 0xff, 0xff, 0xff, 0xff, 0, 0]),
    Opcode::with_action(SpcCommand::SetIdentifyingInformation, &[0xa4, 0x06, 0, 0, 0, 0, 0xff, 0xff, 0xff, 0xff, 0, 0]),
    Opcode::with_action(SpcCommand::SetTargetPortGroups, &[0xa4, 0x0a, 0, 0, 0, 0, 0xff, 0xff, 0xff, 0xff, 0, 0]),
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

fn usages<S: CommandSet>(
    has_port_groups: bool,
    is_enabled: impl Fn(S::OwnCommand) -> bool + Clone,
) -> impl Iterator<Item = Usage> + Clone {
    let primary = PRIMARY
        .iter()
        .filter(move |entry| has_port_groups || !entry.command.needs_port_groups())
        .map(|entry| entry.usage)
        .filter(|usage| !own_opcodes::<S>().any(|own| own.usage.names(usage.map)));
    let own = own_opcodes::<S>().filter(move |entry| is_enabled(entry.command));
    primary.chain(own.map(|entry| entry.usage))
}

#[inline]
pub(super) fn find<S: CommandSet>(set: &S, cdb: &[u8]) -> Result<Found<S::OwnCommand>, Sense> {
    if let Some(entry) = own_opcodes::<S>().find(|entry| entry.usage.names(cdb)) {
        return match entry.usage.check(cdb) {
            Ok(()) => Ok(Found::Own(entry.command)),
            Err(sense) if set.is_enabled(entry.command) => Err(sense),
            Err(_) => Err(Sense::illegal(Asc::INVALID_OPCODE)),
        };
    }
    if let Some(entry) = PRIMARY.iter().find(|entry| entry.usage.names(cdb)) {
        entry.usage.check(cdb)?;
        return Ok(Found::Primary(entry.command));
    }
    let mut known = usages::<S>(true, |command| set.is_enabled(command));
    Err(if known.any(|usage| usage.opcode() == opcode_of(cdb)) {
        action_field(cdb).invalid_in_cdb()
    } else {
        Sense::illegal(Asc::INVALID_OPCODE)
    })
}

/// REPORT SUPPORTED OPERATION CODES.
pub(super) fn report<S: CommandSet>(
    set: &S,
    has_port_groups: bool,
    cdb: &[u8],
    reply: &mut ParameterData<'_>,
) -> Result<Step, Sense> {
    const RCTD: BitField = BitField::bit(2, 7);
    const REPORTING_OPTIONS: BitField = BitField::bits(2, 2, 0);
    const REQUESTED_OPERATION_CODE: BitField = BitField::byte(3);
    const REQUESTED_SERVICE_ACTION: BitField = BitField::bytes(4..6);
    const ALLOCATION_LENGTH: BitField = BitField::bytes(6..10);
    const ALL: u64 = 0;
    const BY_OPCODE: u64 = 1;
    const BY_ACTION: u64 = 2;
    const BY_EITHER: u64 = 3;
    let timeouts = RCTD.is_set(cdb);
    let opcode = REQUESTED_OPERATION_CODE.get(cdb) as u8;
    let action = REQUESTED_SERVICE_ACTION.get(cdb);
    let all = usages::<S>(has_port_groups, |command| set.is_enabled(command));
    let mut family = all.clone().filter(|usage| usage.opcode() == opcode);
    let has_actions = family.clone().next().map(|usage| usage.has_action);
    match (REPORTING_OPTIONS.get(cdb), has_actions) {
        (ALL, _) => report_all(all, timeouts, reply),
        (BY_OPCODE, None | Some(false)) => report_one(family.next(), timeouts, reply),
        (BY_ACTION, None | Some(true)) | (BY_EITHER, _) => {
            let usage = family.find(|usage| usage.action().unwrap_or(0) == action);
            report_one(usage, timeouts, reply);
        }
        _ => return Err(REPORTING_OPTIONS.invalid_in_cdb()),
    }
    Ok(Step::ParameterData(ALLOCATION_LENGTH.get(cdb)))
}

/// SPC-4, "All_commands parameter data format".
fn report_all(
    all: impl Iterator<Item = Usage> + Clone,
    timeouts: bool,
    reply: &mut ParameterData<'_>,
) {
    const COMMAND_DATA_LENGTH: BitField = BitField::bytes(0..4);
    /// The fields of each command descriptor, after its operation code.
    const ACTION: BitField = BitField::bytes(2..4);
    const CTDP: BitField = BitField::bit(5, 1);
    const SERVACTV: BitField = BitField::bit(5, 0);
    const CDB_LENGTH: BitField = BitField::bytes(6..8);
    reply.append(COMMAND_DATA_LENGTH.end());
    for opcode in 0..=u8::MAX {
        for usage in all.clone().filter(|usage| usage.opcode() == opcode) {
            let descriptor = reply.append(CDB_LENGTH.end());
            OPERATION_CODE.put(descriptor, opcode);
            ACTION.put(descriptor, usage.action().unwrap_or(0));
            CTDP.put(descriptor, timeouts);
            SERVACTV.put(descriptor, usage.has_action);
            CDB_LENGTH.put(descriptor, usage.map.len() as u64);
            if timeouts {
                push_timeouts(reply);
            }
        }
    }
    reply.put_length(COMMAND_DATA_LENGTH);
}

/// SPC-4, "One_command parameter data format".
fn report_one(usage: Option<Usage>, timeouts: bool, reply: &mut ParameterData<'_>) {
    const CTDP: BitField = BitField::bit(1, 7);
    const SUPPORT: BitField = BitField::bits(1, 2, 0);
    const CDB_SIZE: BitField = BitField::bytes(2..4);
    const NOT_SUPPORTED: u8 = 1;
    const SUPPORTED: u8 = 3;
    let header = reply.append(CDB_SIZE.end());
    let Some(usage) = usage else {
        return SUPPORT.put(header, NOT_SUPPORTED);
    };
    CTDP.put(header, timeouts);
    SUPPORT.put(header, SUPPORTED);
    CDB_SIZE.put(header, usage.map.len() as u64);
    reply.push(usage.map);
    if timeouts {
        push_timeouts(reply);
    }
}

/// A command timeouts descriptor that recommends no timeout.
fn push_timeouts(reply: &mut ParameterData<'_>) {
    const LEN: usize = 12;
    const DESCRIPTOR_LENGTH: BitField = BitField::bytes(0..2);
    DESCRIPTOR_LENGTH.put(reply.append(LEN), (LEN - DESCRIPTOR_LENGTH.end()) as u64);
}

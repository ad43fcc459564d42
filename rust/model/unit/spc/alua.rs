// SPDX-License-Identifier: GPL-2.0

//! Asymmetric logical unit access (SPC-4, "Target port group access states"): what each state
//! refuses, and REPORT and SET TARGET PORT GROUPS.

use super::opcodes::SpcCommand;
use super::{Attention, ParameterData, PrimaryState, Step};
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::cdb::{OPERATION_CODE, SERVICE_ACTION};
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::settings::Alua;
use crate::model::unit::nexus::{PortIndex, PortSet, MAX_PORTS};
use crate::model::unit::port_groups::{PortGroups, StateCause};

/// In both CDBs: the ALLOCATION LENGTH, or the PARAMETER LIST LENGTH.
const LENGTH: BitField = BitField::bytes(6..10);
/// In the descriptors of both commands.
const ASYMMETRIC_ACCESS_STATE: BitField = BitField::bits(0, 3, 0);
const TARGET_PORT_GROUP: BitField = BitField::bytes(2..4);
const SET_HEADER_LEN: usize = 4;
const SET_DESCRIPTOR_LEN: usize = 4;

/// A path without a state of its own is an optimized one.
fn code_of(state: Alua) -> u8 {
    match state {
        Alua::Off | Alua::Optimized => 0x0,
        Alua::NonOptimized => 0x1,
        Alua::Standby => 0x2,
        Alua::Unavailable => 0x3,
        Alua::Transitioning => 0xf,
    }
}

/// Refuses a command that a port in `state` does not carry out. `command` is `None` unless it
/// is a primary one.
pub(super) fn admit(state: Alua, command: Option<SpcCommand>, cdb: &[u8]) -> Result<(), Sense> {
    use SpcCommand as C;
    const BUFFER_MODE: BitField = BitField::bits(1, 4, 0);
    const ECHO_BUFFER_MODES: [u64; 2] = [0x0a, 0x0b];
    let is_allowed_in_any_state = match command {
        Some(C::Inquiry | C::ReportLuns | C::RequestSense | C::ReportTargetPortGroups) => true,
        Some(C::ReadBuffer | C::WriteBuffer) => ECHO_BUFFER_MODES.contains(&BUFFER_MODE.get(cdb)),
        _ => false,
    };
    let sets_groups = matches!(command, Some(C::SetTargetPortGroups));
    let (is_allowed, qualifier) = match state {
        Alua::Off | Alua::Optimized | Alua::NonOptimized => return Ok(()),
        Alua::Standby => (sets_groups || is_allowed_on_standby(command, cdb), 0x0b),
        Alua::Unavailable => (sets_groups, 0x0c),
        Alua::Transitioning => (false, 0x0a),
    };
    const NOT_ACCESSIBLE: u8 = 0x04;
    (is_allowed || is_allowed_in_any_state)
        .then_some(())
        .ok_or(Sense::new(
            SenseKey::NOT_READY,
            Asc(NOT_ACCESSIBLE, qualifier),
        ))
}

/// The standard leaves READ CAPACITY open. Without it, Linux would take the disk for an empty one.
fn is_allowed_on_standby(command: Option<SpcCommand>, cdb: &[u8]) -> bool {
    use SpcCommand as C;
    const READ_CAPACITY_10: u64 = 0x25;
    const READ_CAPACITY_16: (u64, u64) = (0x9e, 0x10);
    let opcode = OPERATION_CODE.get(cdb);
    matches!(
        command,
        Some(
            C::LogSelect
                | C::LogSense
                | C::ModeSelect(_)
                | C::ModeSense(_)
                | C::SendDiagnostic
                | C::ReceiveDiagnosticResults
                | C::PersistentReserveIn(_)
                | C::PersistentReserveOut(_)
        )
    ) || opcode == READ_CAPACITY_10
        || (opcode, SERVICE_ACTION.get(cdb)) == READ_CAPACITY_16
}

/// SPC-4, "REPORT TARGET PORT GROUPS command".
pub(super) fn report(
    groups: &PortGroups,
    cdb: &[u8],
    reply: &mut ParameterData<'_>,
) -> Result<Step, Sense> {
    const PARAMETER_DATA_FORMAT: BitField = BitField::bits(1, 7, 5);
    const RETURN_DATA_LENGTH: BitField = BitField::bytes(0..4);
    const FORMAT_TYPE: BitField = BitField::bits(4, 6, 4);
    const EXTENDED: u8 = 1;
    const EXTENDED_HEADER_LEN: usize = 8;
    const SUPPORTED_STATES: BitField = BitField::byte(1);
    /// T_SUP, U_SUP, S_SUP, AN_SUP and AO_SUP.
    const ALL_STATES: u8 = 0x8f;
    const STATUS_CODE: BitField = BitField::byte(5);
    const TARGET_PORT_COUNT: BitField = BitField::byte(7);
    const RELATIVE_TARGET_PORT_IDENTIFIER: BitField = BitField::bytes(10..12);
    match PARAMETER_DATA_FORMAT.get(cdb) as u8 {
        0 => reply.pad_to(RETURN_DATA_LENGTH.end()),
        // Its IMPLICIT TRANSITION TIME stays zero: a transition lasts as long as the user likes.
        EXTENDED => FORMAT_TYPE.put(reply.append(EXTENDED_HEADER_LEN), EXTENDED),
        _ => return Err(PARAMETER_DATA_FORMAT.invalid_in_cdb()),
    }
    for port in groups.ports() {
        let descriptor = reply.append(RELATIVE_TARGET_PORT_IDENTIFIER.end());
        ASYMMETRIC_ACCESS_STATE.put(descriptor, code_of(groups.state(port)));
        SUPPORTED_STATES.put(descriptor, ALL_STATES);
        TARGET_PORT_GROUP.put(descriptor, port.relative_identifier());
        STATUS_CODE.put(descriptor, groups.cause(port) as u8);
        TARGET_PORT_COUNT.put(descriptor, 1u8);
        RELATIVE_TARGET_PORT_IDENTIFIER.put(descriptor, port.relative_identifier());
    }
    reply.put_length(RETURN_DATA_LENGTH);
    Ok(Step::ParameterData(LENGTH.get(cdb)))
}

/// SPC-4, "SET TARGET PORT GROUPS command".
pub(super) fn begin_set(cdb: &[u8]) -> Result<Step, Sense> {
    const LONGEST: usize = SET_HEADER_LEN + MAX_PORTS * SET_DESCRIPTOR_LEN;
    match LENGTH.get(cdb) as usize {
        0 => Ok(Step::Done),
        len @ ..=LONGEST if len % SET_DESCRIPTOR_LEN == 0 => Ok(Step::ParameterList(len)),
        _ => Err(Sense::illegal(Asc::PARAMETER_LIST_LENGTH_ERROR)),
    }
}

/// Changes all the groups in `list`, or none. `sender` alone gets no unit attention.
#[inline(never)]
pub(super) fn set(
    groups: &PortGroups,
    primary: &PrimaryState,
    sender: PortIndex,
    list: &[u8],
) -> Result<(), Sense> {
    const REQUESTABLE: [Alua; 4] = [
        Alua::Optimized,
        Alua::NonOptimized,
        Alua::Standby,
        Alua::Unavailable,
    ];
    let mut requests = [None; MAX_PORTS];
    let descriptors = list.chunks(SET_DESCRIPTOR_LEN).enumerate();
    for (index, descriptor) in descriptors.skip(SET_HEADER_LEN / SET_DESCRIPTOR_LEN) {
        let invalid = |field: BitField| {
            let at = index * SET_DESCRIPTOR_LEN;
            field.at(at as u16).invalid_in_list()
        };
        let (code, group) = (
            ASYMMETRIC_ACCESS_STATE.get(descriptor),
            TARGET_PORT_GROUP.get(descriptor),
        );
        let state = REQUESTABLE
            .into_iter()
            .find(|&it| code == code_of(it).into());
        let state = state.ok_or(invalid(ASYMMETRIC_ACCESS_STATE))?;
        let port = groups
            .ports()
            .find(|port| group == port.relative_identifier().into())
            .filter(|port| requests[port.index()].is_none());
        requests[port.ok_or(invalid(TARGET_PORT_GROUP))?.index()] = Some(state);
    }
    let mut is_changed = false;
    for (port, request) in PortIndex::all().zip(requests) {
        is_changed |= request.is_some_and(|state| groups.set(port, state, StateCause::Explicit));
    }
    if is_changed {
        primary.raise_on(PortSet::ALL.without(sender), Attention::AccessStateChanged);
    }
    Ok(())
}

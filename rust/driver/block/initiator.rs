// SPDX-License-Identifier: GPL-2.0

//! Turns a block request into a SCSI command, and its answer into a result.

use crate::driver::device::{with_requested_checks, Device};
use crate::model::{
    bytes::flag,
    host::hba::{self, Envelope, Protection},
    link::{Direction, Reset},
    scsi::{
        block::{self as cdb, BlockCommand, Verb},
        opcode,
        pi::{GuardKind, PiType, LARGEST_BLOCK},
        sense::{Asc, Sense, SenseKey},
        unmap::UnmapCommand,
        zone::ZoneAction,
        Response, Status, MAX_CDB,
    },
    settings::UnmapMethod,
};
use crate::sys::{
    block::{self, Disposition, LentCommand, LentRequest, Operation, RequestError, ZoneOperation},
    buffer::Buffer,
    dispatch::{DispatchStep, Progress, Tasks},
};
use kernel::sync::Arc;

const SYNCHRONIZE_CACHE: [u8; 10] = [opcode::SYNCHRONIZE_CACHE_10, 0, 0, 0, 0, 0, 0, 0, 0, 0];
/// LOGICAL UNIT NOT ACCESSIBLE, ASYMMETRIC ACCESS STATE TRANSITION.
const IN_TRANSITION: Asc = Asc(0x04, 0x0a);
static ZEROS: [u8; LARGEST_BLOCK] = [0; LARGEST_BLOCK];

/// What a request needs to know to send its command and judge the answer.
#[derive(Clone, Copy)]
struct Attempt {
    step: DispatchStep,
    lba: u64,
    fail_fast: bool,
    /// Whether each block of the request has bytes in the data buffer.
    moves_blocks: bool,
}

pub(super) struct Initiator {
    pub(super) device: Arc<Device>,
    pub(super) block_bytes: usize,
    /// The type of the tuples on the wire.
    pub(super) dif_type: PiType,
    pub(super) host_guard: GuardKind,
    pub(super) discard: Option<UnmapMethod>,
    /// Whether a WRITE SAME that only writes zeros may have the UNMAP bit.
    pub(super) zeroes_unmap: bool,
}

impl Initiator {
    #[inline]
    fn protection(&self, request: &LentRequest<'_>) -> Option<Protection> {
        let envelope =
            Envelope::spanning(request.checks.is_some(), self.dif_type != PiType::Type0)?;
        let protection = Protection::new(
            envelope,
            self.dif_type,
            self.block_bytes,
            self.host_guard,
            request.lba,
        );
        Some(with_requested_checks(protection, request.checks))
    }

    #[inline]
    fn transfer(
        &self,
        request: &mut LentRequest<'_>,
        attempt: Attempt,
        verb: Verb,
        force_unit_access: bool,
    ) -> Progress<Disposition> {
        let command = BlockCommand::new(verb, request.lba, request.blocks)
            .with_fua(force_unit_access)
            .protected_as(self.dif_type);
        self.send(
            Attempt {
                moves_blocks: true,
                ..attempt
            },
            &mut hba::Request {
                cdb: command.encode(&mut [0; MAX_CDB]),
                direction: if verb == Verb::Read {
                    Direction::In
                } else {
                    Direction::Out
                },
                protection: self.protection(request),
                exact_length: true,
                data: &mut request.data,
                tuples: &mut request.tuples,
            },
        )
    }

    fn discard(&self, attempt: Attempt, blocks: u32) -> Progress<Disposition> {
        match self.discard {
            Some(UnmapMethod::Unmap) => {
                let unmap = UnmapCommand::new(attempt.lba, blocks);
                self.control(attempt, &unmap.cdb, &unmap.list)
            }
            Some(UnmapMethod::WriteSame16) => self.write_zeroes(attempt, blocks, true),
            Some(UnmapMethod::WriteSame10) if attempt.lba <= cdb::TEN.lba.max() => {
                let mut ten = [opcode::WRITE_SAME_10, cdb::UNMAP, 0, 0, 0, 0, 0, 0, 0, 0];
                cdb::TEN.lba.put(&mut ten, attempt.lba);
                cdb::TEN.blocks.put(&mut ten, blocks);
                self.control(attempt, &ten, self.block_of_zeros())
            }
            _ => Progress::Ended(RequestError::Unsupported.into()),
        }
    }

    #[inline]
    fn write_zeroes(&self, attempt: Attempt, blocks: u32, unmaps: bool) -> Progress<Disposition> {
        let command = BlockCommand {
            flags: flag(unmaps, cdb::UNMAP),
            ..BlockCommand::new(Verb::WriteSame, attempt.lba, blocks)
        };
        self.control(
            attempt,
            command.encode(&mut [0; MAX_CDB]),
            self.block_of_zeros(),
        )
    }

    #[inline(never)]
    fn manage_zone(&self, attempt: Attempt, operation: ZoneOperation) -> Progress<Disposition> {
        let action = match operation {
            ZoneOperation::Open => ZoneAction::Open,
            ZoneOperation::Close => ZoneAction::Close,
            ZoneOperation::Finish => ZoneAction::Finish,
            ZoneOperation::Reset | ZoneOperation::ResetAll => ZoneAction::Reset,
        };
        let zone = (operation != ZoneOperation::ResetAll).then_some(attempt.lba);
        self.control(attempt, &action.cdb(zone), &[])
    }

    fn block_of_zeros(&self) -> &'static [u8] {
        ZEROS.get(..self.block_bytes).unwrap_or(&ZEROS)
    }

    /// Sends a command whose data, if it has any, is the driver's own.
    fn control(&self, attempt: Attempt, cdb: &[u8], data: &[u8]) -> Progress<Disposition> {
        self.send(
            attempt,
            &mut hba::Request {
                cdb,
                direction: if data.is_empty() {
                    Direction::None
                } else {
                    Direction::Out
                },
                protection: None,
                exact_length: true,
                data: &mut Buffer::from_bytes(data),
                tuples: &mut Buffer::empty(),
            },
        )
    }

    #[inline]
    fn send(
        &self,
        attempt: Attempt,
        request: &mut hba::Request<'_, Buffer<'_>>,
    ) -> Progress<Disposition> {
        let progress = self.device.execute(request, attempt.step);
        progress.map(|ended| match ended {
            None => RequestError::Io.into(),
            Some((response, residual)) => {
                let is_whole = residual == 0 || !attempt.moves_blocks;
                if response.status == Status::GOOD && is_whole {
                    return Disposition::Done;
                }
                self.judge(
                    attempt,
                    &response,
                    is_whole,
                    request.data.len().saturating_sub(residual),
                )
            }
        })
    }

    /// Decides as the SCSI midlayer and sd would. `moved` counts bytes.
    #[cold]
    fn judge(
        &self,
        attempt: Attempt,
        response: &Response,
        is_whole: bool,
        moved: usize,
    ) -> Disposition {
        match (response.status, response.sense()) {
            (Status::BUSY | Status::TASK_SET_FULL, _) => Disposition::Busy,
            (Status::RESERVATION_CONFLICT, _) => RequestError::ReservationConflict.into(),
            (_, Some(sense)) if only_informs(&sense) && is_whole => Disposition::Done,
            (_, Some(sense)) if sense.key == SenseKey::UNIT_ATTENTION => Disposition::Retry,
            (_, Some(sense)) if sense.asc == IN_TRANSITION && !attempt.fail_fast => {
                Disposition::Busy
            }
            (_, Some(sense)) if !may_pass(&sense) => {
                let before = sense
                    .information
                    .and_then(|bad| bad.checked_sub(attempt.lba));
                let moved = moved.checked_div(self.block_bytes);
                let good = before.zip(moved).filter(|_| attempt.moves_blocks);
                Disposition::Failed {
                    failure: failure_of(&sense),
                    good_blocks: good.map_or(0, |(before, moved)| before.min(moved as u64) as u32),
                }
            }
            _ if attempt.fail_fast => RequestError::Io.into(),
            _ => Disposition::Retry,
        }
    }
}

/// Whether the command has done its work all the same.
fn only_informs(sense: &Sense) -> bool {
    matches!(sense.key, SenseKey::RECOVERED_ERROR | SenseKey::NO_SENSE)
}

/// Whether the link is to blame, so that another attempt may succeed.
fn may_pass(sense: &Sense) -> bool {
    sense.key == SenseKey::ABORTED_COMMAND && sense.asc.failed_field().is_none()
}

/// Like sd, it takes any qualifier.
fn blames_argument(sense: Sense) -> bool {
    let codes = [
        Asc::INVALID_FIELD_IN_CDB,
        Asc::INVALID_FIELD_IN_PARAMETER_LIST,
    ];
    sense.key == SenseKey::ILLEGAL_REQUEST && codes.iter().any(|code| code.0 == sense.asc.0)
}

fn failure_of(sense: &Sense) -> RequestError {
    match (sense.key, sense.asc) {
        (_, asc) if asc.failed_field().is_some() => RequestError::Protection,
        (SenseKey::MEDIUM_ERROR, Asc(code, _)) if code == Asc::UNRECOVERED_READ_ERROR.0 => {
            RequestError::Medium
        }
        (SenseKey::DATA_PROTECT, Asc::SPACE_ALLOCATION_FAILED) => RequestError::NoSpace,
        (SenseKey::DATA_PROTECT, Asc::INSUFFICIENT_ZONE_RESOURCES) => {
            RequestError::TooManyOpenZones
        }
        (SenseKey::ILLEGAL_REQUEST, Asc::INVALID_OPCODE) => RequestError::Unsupported,
        _ => RequestError::Io,
    }
}

impl block::DiskDriver for Initiator {
    /// sd's number.
    const RETRIES: u32 = 5;

    fn execute(&self, request: &mut LentRequest<'_>, step: DispatchStep) -> Progress<Disposition> {
        let LentRequest {
            lba,
            blocks,
            fail_fast,
            ..
        } = *request;
        let attempt = Attempt {
            step,
            lba,
            fail_fast,
            moves_blocks: false,
        };
        match request.operation {
            Operation::Read => self.transfer(request, attempt, Verb::Read, false),
            Operation::Write {
                force_unit_access,
                is_atomic,
            } => {
                let verb = if is_atomic {
                    Verb::WriteAtomic
                } else {
                    Verb::Write
                };
                self.transfer(request, attempt, verb, force_unit_access)
            }
            Operation::Flush => self.control(attempt, &SYNCHRONIZE_CACHE, &[]),
            Operation::Discard => self.discard(attempt, blocks),
            Operation::WriteZeroes { may_unmap } => {
                self.write_zeroes(attempt, blocks, may_unmap && self.zeroes_unmap)
            }
            Operation::Zone(operation) => self.manage_zone(attempt, operation),
        }
    }

    fn execute_own(
        &self,
        command: &mut LentCommand<'_>,
        step: DispatchStep,
    ) -> Progress<Disposition> {
        let request = &mut hba::Request {
            cdb: command.cdb,
            direction: if command.is_read {
                Direction::In
            } else {
                Direction::Out
            },
            protection: None,
            exact_length: false,
            data: &mut command.data,
            tuples: &mut Buffer::empty(),
        };
        let attempt = Attempt {
            step,
            lba: 0,
            fail_fast: false,
            moves_blocks: false,
        };
        self.device.execute(request, step).map(|ended| match ended {
            None => RequestError::Unreachable.into(),
            Some((response, _)) if response.status == Status::GOOD => Disposition::Done,
            Some((response, _)) if response.sense().is_some_and(blames_argument) => {
                RequestError::Invalid.into()
            }
            Some((response, _)) => self.judge(attempt, &response, true, 0),
        })
    }

    fn tasks(&self) -> &dyn Tasks {
        &*self.device
    }

    fn reset(&self) {
        if !self.device.reset(Reset::LogicalUnit) {
            self.device.reset(Reset::Hard);
        }
    }
}

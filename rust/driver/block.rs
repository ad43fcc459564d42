// SPDX-License-Identifier: GPL-2.0

//! The block front end: /dev/vsasN. It does sd's work, and then takes the SCSI front end's path.

use super::{
    device::Device,
    pack,
    slots::{Slot, Slots},
    unpack,
};
use crate::model::{
    bytes::{flag, put},
    device::Completion,
    host::hba::{self, Envelope, Protection},
    link::{Direction, Reset},
    scsi::pi::{GuardKind, PiType, LARGEST_BLOCK},
    scsi::{
        block::{self as cdb, BlockCommand, Verb},
        sense::{Asc, Sense, SenseKey},
        Status, MAX_CDB,
    },
    settings::{DeviceSettings, HostSettings},
    unit::sbc::MAX_WRITE_SAME_BYTES,
};
use crate::sys::{
    block::{self, Answer, Config, Failure, Operation, Profile, Request},
    buffer::Buffer,
};
use core::ops::Range;
use kernel::{prelude::*, str::CString, sync::Arc};

/// How often a command is sent again after an error that may pass. It is sd's number.
const RETRIES: u32 = 5;
/// An UNMAP costs what it frees, so the fewer the better. A request's length has 32 bits.
const MAX_DISCARD_BYTES: u32 = 2 << 30;

const SYNCHRONIZE_CACHE_10: [u8; 10] = [0x35, 0, 0, 0, 0, 0, 0, 0, 0, 0];
const UNMAP_LIST_BYTES: usize = 24;
const UNMAP: [u8; 10] = [0x42, 0, 0, 0, 0, 0, 0, 0, UNMAP_LIST_BYTES as u8, 0];
static ZEROS: [u8; LARGEST_BLOCK] = [0; LARGEST_BLOCK];

/// The fields drop in their order: the name is free only when the disk is gone.
pub(super) struct Disk {
    _disk: block::Disk<Initiator>,
    name: CString,
    _number: Slot,
}

impl Disk {
    pub(super) fn add(
        numbers: &Arc<Slots>,
        host: &HostSettings,
        device: &Arc<Device>,
    ) -> Result<Self> {
        let settings = device.model.settings();
        let dif_type = if host.dif {
            settings.pi_type
        } else {
            PiType::Type0
        };
        let config = Config {
            queues: host.queues as u32,
            blocks: settings
                .size_bytes()
                .checked_div(settings.block_size.into())
                .ok_or(EINVAL)?,
            block_bytes: settings.block_size,
            max_discard_bytes: MAX_DISCARD_BYTES,
            max_write_zeroes_bytes: MAX_WRITE_SAME_BYTES as u32,
            profile: host
                .dix
                .guard()
                .map(|guard| profile(guard, dif_type, &settings)),
        };
        let initiator = Initiator {
            device: device.clone(),
            block_bytes: settings.block_size as usize,
            dif_type,
            host_guard: host.dix.guard().unwrap_or(GuardKind::Crc),
        };
        let number = Slots::take(numbers).ok_or(ENOSPC)?;
        let name = CString::try_from_fmt(format_args!("vsas{}", number.index()))?;
        Ok(Self {
            _disk: block::Disk::add(&name, &config, initiator, |parked| {
                device.host.track(device, parked)
            })?,
            name,
            _number: number,
        })
    }

    pub(super) fn name(&self) -> &str {
        self.name.to_str().unwrap_or_default()
    }
}

/// The profile that sd would give the same device.
fn profile(guard: GuardKind, dif_type: PiType, settings: &DeviceSettings) -> Profile {
    const APP_TAG_BYTES: u8 = 2;
    const REF_TAG_BYTES: u8 = 4;
    Profile {
        guard: guard.into(),
        reference_tag: settings.pi_type != PiType::Type3,
        device_capable: dif_type != PiType::Type0,
        tag_bytes: match (settings.ato, dif_type) {
            (false, _) | (_, PiType::Type0) => 0,
            (true, PiType::Type3) => APP_TAG_BYTES + REF_TAG_BYTES,
            (true, _) => APP_TAG_BYTES,
        },
    }
}

/// The parameter list of an UNMAP of one run of blocks.
fn unmap_list(lba: u64, blocks: u32) -> [u8; UNMAP_LIST_BYTES] {
    const LIST_LENGTH: Range<usize> = 0..2;
    const DESCRIPTORS_LENGTH: Range<usize> = 2..4;
    const LBA: Range<usize> = 8..16;
    const BLOCKS: Range<usize> = 16..20;
    let mut list = [0; UNMAP_LIST_BYTES];
    put(
        &mut list,
        LIST_LENGTH,
        (UNMAP_LIST_BYTES - LIST_LENGTH.end) as u64,
    );
    put(
        &mut list,
        DESCRIPTORS_LENGTH,
        (UNMAP_LIST_BYTES - LBA.start) as u64,
    );
    put(&mut list, LBA, lba);
    put(&mut list, BLOCKS, blocks.into());
    list
}

/// What a request needs to know to judge the answer to its command.
#[derive(Clone, Copy)]
struct Attempt {
    queue: u32,
    lba: u64,
    fail_fast: bool,
    /// Whether each block of the request has bytes in the data buffer.
    moves_blocks: bool,
}

struct Initiator {
    device: Arc<Device>,
    block_bytes: usize,
    /// The type of the tuples on the wire.
    dif_type: PiType,
    host_guard: GuardKind,
}

impl Initiator {
    #[inline]
    fn protection(&self, request: &Request<'_>) -> Option<Protection> {
        let envelope =
            Envelope::spanning(request.checks.is_some(), self.dif_type != PiType::Type0)?;
        Some(Protection {
            envelope,
            pi_type: self.dif_type,
            interval: self.block_bytes,
            host_guard: self.host_guard,
            first_reference: request.lba as u32,
            check_guard: request.checks.is_some_and(|checks| checks.guard),
            check_reference: request.checks.is_some_and(|checks| checks.reference),
            check_app: request.checks.and_then(|checks| checks.application),
        })
    }

    #[inline]
    fn transfer(
        &self,
        request: &mut Request<'_>,
        attempt: Attempt,
        verb: Verb,
        force_unit_access: bool,
    ) -> Answer {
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
                data: &mut request.data,
                tuples: &mut request.tuples,
            },
        )
    }

    /// Sends a command whose data, if it has any, is the driver's own.
    fn control(&self, attempt: Attempt, cdb: &[u8], data: &[u8]) -> Answer {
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
                data: &mut Buffer::from_bytes(data),
                tuples: &mut Buffer::empty(),
            },
        )
    }

    #[inline]
    fn send(&self, attempt: Attempt, request: &mut hba::Request<'_, Buffer<'_>>) -> Answer {
        let failed = |failure| Answer::Failed {
            failure,
            good_blocks: 0,
        };
        for _ in 0..=RETRIES {
            let (response, residual) = match self.device.execute(attempt.queue, request) {
                Completion::Done { response, residual } => (response, residual),
                Completion::Pending(pending) => return Answer::Pending(pack(pending)),
                Completion::NoConnect => break,
            };
            match (response.status, response.sense()) {
                (Status::GOOD, _) if residual == 0 || !attempt.moves_blocks => return Answer::Done,
                (_, Some(sense)) if sense.key == SenseKey::UNIT_ATTENTION => {}
                (_, Some(sense)) if !may_pass(&sense) => {
                    let moved = request
                        .data
                        .len()
                        .saturating_sub(residual)
                        .checked_div(self.block_bytes);
                    let before = sense
                        .information
                        .and_then(|bad| bad.checked_sub(attempt.lba));
                    let good = before.zip(moved).filter(|_| attempt.moves_blocks);
                    let good_blocks =
                        good.map_or(0, |(before, moved)| before.min(moved as u64) as u32);
                    return Answer::Failed {
                        failure: failure_of(&sense),
                        good_blocks,
                    };
                }
                _ if attempt.fail_fast => break,
                _ => {}
            }
        }
        failed(Failure::Io)
    }
}

/// Whether the link is to blame, so that another attempt may succeed.
fn may_pass(sense: &Sense) -> bool {
    sense.key == SenseKey::ABORTED_COMMAND && sense.asc.failed_field().is_none()
}

fn failure_of(sense: &Sense) -> Failure {
    match (sense.key, sense.asc) {
        (_, asc) if asc.failed_field().is_some() => Failure::Protection,
        (SenseKey::MEDIUM_ERROR, Asc::UNRECOVERED_READ_ERROR) => Failure::Medium,
        (SenseKey::DATA_PROTECT, Asc::SPACE_ALLOCATION_FAILED) => Failure::NoSpace,
        (SenseKey::ILLEGAL_REQUEST, Asc::INVALID_OPCODE) => Failure::Unsupported,
        _ => Failure::Io,
    }
}

impl block::Driver for Initiator {
    const TIMEOUT_RETRIES: u32 = RETRIES;

    fn execute(&self, request: &mut Request<'_>) -> Answer {
        let Request {
            queue,
            lba,
            blocks,
            fail_fast,
            ..
        } = *request;
        let attempt = Attempt {
            queue,
            lba,
            fail_fast,
            moves_blocks: false,
        };
        match request.operation {
            Operation::Read => self.transfer(request, attempt, Verb::Read, false),
            Operation::Write { force_unit_access } => {
                self.transfer(request, attempt, Verb::Write, force_unit_access)
            }
            Operation::Flush => self.control(attempt, &SYNCHRONIZE_CACHE_10, &[]),
            Operation::Discard => self.control(attempt, &UNMAP, &unmap_list(lba, blocks)),
            Operation::WriteZeroes { may_unmap } => {
                let command = BlockCommand {
                    flags: flag(may_unmap, cdb::UNMAP),
                    ..BlockCommand::new(Verb::WriteSame, lba, blocks)
                };
                let block = ZEROS.get(..self.block_bytes).unwrap_or(&ZEROS);
                self.control(attempt, command.encode(&mut [0; MAX_CDB]), block)
            }
        }
    }

    /// Escalates as the SCSI error handler does.
    fn abort(&self, tag: u32) {
        let model = &self.device.model;
        if !model.abort(unpack(tag)) && !model.reset(Reset::LogicalUnit) {
            model.reset(Reset::Hard);
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The block commands (SBC-3) and their protection checks, on any [`Backend`].

mod backend;
mod channel;
mod drive;
mod opcodes;
mod pages;
mod provisioning;
mod task;
mod transfer;

pub use backend::{Backend, Batch, Extent, Failure, TupleBytes};
pub use drive::{BlockSize, Drive, Geometry};
pub use task::{protect, MAX_TRANSFER_BYTES, MAX_WRITE_SAME_BYTES};

use core::sync::atomic::Ordering::Relaxed;

use super::spc::{self, CommandSet, Model, Opcode, Reply, Step};
use crate::model::bytes::{byte, flag, get};
use crate::model::env::Env;
use crate::model::link::mode::LONGEST_BURST_UNITS;
use crate::model::link::{CutShort, DeviceServer, Phase, Reset};
use crate::model::platform::{NoMemory, Platform, Vector, PAGE_SIZE};
use crate::model::scsi::block::{BlockCommand, Verb};
use crate::model::scsi::pi::TUPLE_SIZE;
use crate::model::scsi::sense::{Asc, Sense};
use channel::Channel;
use opcodes::{Command, NDOB};
use provisioning::FormatOptions;
use task::Task;
use transfer::Mover;

/// The most blocks in a [`Batch`].
pub const MAX_BATCH: usize = LONGEST_BURST_UNITS as usize;

/// One queue's buffers.
pub struct Scratch<P: Platform> {
    parameters: spc::Buffer<P>,
    tuples: P::Vec<TupleBytes>,
    page: P::Vec<u8>,
    spare: P::Vec<u8>,
}

impl<P: Platform> Scratch<P> {
    pub fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            parameters: spc::Buffer::new()?,
            tuples: Vector::filled(MAX_BATCH, [0; TUPLE_SIZE])?,
            page: Vector::filled(PAGE_SIZE, 0)?,
            spare: Vector::filled(PAGE_SIZE, 0)?,
        })
    }
}

impl Drive {
    /// Lends `run` a device server that keeps its blocks in `backend`.
    #[inline]
    pub fn serve<P: Platform, B: Backend, R>(
        &self,
        backend: B,
        scratch: &mut Scratch<P>,
        env: &Env<'_, P>,
        run: impl FnOnce(&mut dyn DeviceServer) -> R,
    ) -> R {
        let commands = BlockCommands {
            drive: self,
            mover: Mover {
                channel: Channel {
                    backend,
                    env,
                    spare: &mut scratch.spare,
                },
                tuples: &mut scratch.tuples,
                page: &mut scratch.page,
            },
            work: Work::None,
        };
        let parameters = &mut scratch.parameters;
        run(&mut spc::Server::new(
            &self.common,
            parameters,
            env,
            commands,
        ))
    }
}

/// What waits for data.
enum Work {
    None,
    Blocks(Task),
    Unmap(Geometry),
    Format(FormatOptions),
}

struct BlockCommands<'a, P: Platform, B> {
    drive: &'a Drive,
    mover: Mover<'a, P, B>,
    work: Work,
}

impl<P: Platform, B: Backend> BlockCommands<'_, P, B> {
    #[inline]
    fn begin_blocks(&mut self, cdb: &[u8]) -> Result<Step, Sense> {
        let command = BlockCommand::parse(cdb).ok_or(Sense::illegal(Asc::INVALID_OPCODE))?;
        let task = Task::new(command, self.drive.ready()?, &self.drive.common.modes)?;
        if !matches!(command.verb, Verb::Read | Verb::Verify) {
            self.drive.common.check_writable()?;
        }
        self.mover.channel.backend.relay(task.relayed_protect());
        self.work = Work::Blocks(task);
        Ok(match command.verb {
            _ if command.blocks == 0 => Step::Done,
            Verb::Read => Step::Stream(Phase::DataIn(task.transfer())),
            Verb::Verify if !task.compares() => self.mover.verify(&task).map(|()| Step::Done)?,
            Verb::WriteSame if command.flags & NDOB != 0 => Step::Parameters(0),
            Verb::WriteSame => Step::Parameters(task.stride),
            _ => Step::Stream(Phase::DataOut(task.transfer())),
        })
    }

    #[inline(never)]
    fn begin_other(
        &mut self,
        command: Command,
        cdb: &[u8],
        reply: &mut Reply<'_>,
    ) -> Result<Step, Sense> {
        let drive = self.drive;
        // A write is on the medium before its status is sent, so only the range matters.
        let synchronize = |lba, blocks| {
            let run = drive.ready()?.run(get(cdb, lba), get(cdb, blocks));
            run.map(|_| Step::Done)
        };
        match command {
            Command::Blocks => Err(Sense::illegal(Asc::INVALID_OPCODE)),
            Command::SynchronizeCache10 => synchronize(2..6, 7..9),
            Command::SynchronizeCache16 => synchronize(2..10, 10..14),
            Command::ReadCapacity10 => Ok(provisioning::read_capacity_10(
                &drive.steady_geometry()?,
                reply,
            )),
            Command::ReadCapacity16 => Ok(provisioning::read_capacity_16(
                &drive.steady_geometry()?,
                cdb,
                reply,
            )),
            Command::GetLbaStatus => {
                let backend = &mut self.mover.channel.backend;
                provisioning::lba_status(backend, &drive.ready()?, cdb, reply)
            }
            Command::Unmap => {
                self.work = Work::Unmap(drive.ready()?);
                drive.common.check_writable()?;
                provisioning::begin_unmap(cdb)
            }
            Command::FormatUnit => {
                let options = FormatOptions::parse(cdb)?;
                drive.ready()?;
                drive.common.check_writable()?;
                self.work = Work::Format(options);
                Ok(Step::Parameters(options.header_len()))
            }
            Command::StartStop => self.start_or_stop(cdb),
        }
    }

    fn start_or_stop(&self, cdb: &[u8]) -> Result<Step, Sense> {
        const START: u8 = 0x01;
        const START_VALID: u8 = 0;
        const ACTIVE: u8 = 1;
        const STANDBY: u8 = 3;
        let stop = match byte(cdb, 4) >> 4 {
            START_VALID => byte(cdb, 4) & START == 0,
            // An idle or standby drive wakes by itself.
            ACTIVE..=STANDBY => false,
            _ => return Err(Sense::invalid_cdb_field(4)),
        };
        self.drive.stopped.store(stop, Relaxed);
        Ok(Step::Done)
    }
}

impl<P: Platform, B: Backend> CommandSet for BlockCommands<'_, P, B> {
    type Command = Command;

    const MODEL: Model = {
        const SBC3: u16 = 0x04c0;
        const ALL_TYPES: u8 = 0x38;
        const ALL_CHECKS: u8 = 0x07;
        Model {
            peripheral_type: 0,
            removable: false,
            product: B::PRODUCT,
            standard: SBC3,
            protection: flag(!B::ONLY_TYPE_1, ALL_TYPES) | ALL_CHECKS,
        }
    };
    const OPCODES: &'static [Opcode<Command>] = opcodes::OPCODES;
    const VPD_PAGES: &'static [u8] = pages::VPD_PAGES;

    fn vpd_page(&self, page: u8, reply: &mut Reply<'_>) {
        pages::vpd_page(page, &self.drive.geometry(), reply);
    }

    fn readiness(&self) -> Result<(), Sense> {
        self.drive.ready().map(drop)
    }

    #[inline]
    fn begin(
        &mut self,
        command: Command,
        cdb: &[u8],
        reply: &mut Reply<'_>,
    ) -> Result<Step, Sense> {
        match command {
            Command::Blocks => self.begin_blocks(cdb),
            _ => self.begin_other(command, cdb, reply),
        }
    }

    #[inline(never)]
    fn take_parameters(&mut self, _: Command, list: &mut [u8]) -> Result<(), Sense> {
        let backend = &mut self.mover.channel.backend;
        match &self.work {
            Work::None => Ok(()),
            Work::Blocks(task) => self.mover.write_same(task, list),
            Work::Unmap(geometry) => provisioning::unmap(backend, geometry, list),
            Work::Format(options) => {
                let pi_type = options.pi_type(list)?;
                self.drive
                    .reformat(pi_type, |format| backend.format(format))
            }
        }
    }

    #[inline]
    fn produce(&mut self, offset: usize, burst: &mut [u8]) -> Result<(), CutShort> {
        match &self.work {
            Work::Blocks(task) => self.mover.produce(task, offset, burst),
            _ => Ok(()),
        }
    }

    #[inline]
    fn consume(&mut self, offset: usize, data: &mut [u8]) -> Result<(), Sense> {
        match &self.work {
            Work::Blocks(task) => self.mover.consume(task, offset, data),
            _ => Ok(()),
        }
    }

    #[inline]
    fn finish(&mut self) -> Result<(), Sense> {
        Ok(())
    }

    fn reset(&mut self, reset: Reset) {
        self.drive.reset(reset);
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The block commands (SBC-3) and their protection checks, on any [`Backend`].

mod backend;
mod channel;
mod defects;
mod drive;
mod opcodes;
mod pages;
mod power;
mod provisioning;
mod task;
mod transfer;

pub use backend::{Backend, Batch, Extent, Failure, TupleBytes};
pub use drive::{BlockSize, Drive, Geometry};
pub use task::{protect, MAX_TRANSFER_BYTES, MAX_WRITE_SAME_BYTES};

use super::spc::{self, CommandSet, Model, Opcode, Reply, Step};
use crate::model::env::Env;
use crate::model::invariant;
use crate::model::link::mode::LONGEST_BURST_UNITS;
use crate::model::link::{CutShort, DeviceServer, Phase, Reset};
use crate::model::platform::{NoMemory, Platform, Vector, PAGE_SIZE};
use crate::model::scsi::block::{self, BlockCommand, Verb, NDOB};
use crate::model::scsi::pi::TUPLE_SIZE;
use crate::model::scsi::sense::{Asc, Sense};
use channel::Channel;
use defects::{ReassignList, DEFECT_DATA_10, DEFECT_DATA_12};
use opcodes::Command;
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
    Reassign(ReassignList),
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
        let task = Task::new(command, self.drive.ready()?, self.drive.modes())?;
        if !matches!(command.verb, Verb::Read | Verb::Verify) {
            self.drive.common.check_writable()?;
        }
        self.mover.channel.backend.relay(task.relayed_protect());
        self.work = Work::Blocks(task);
        Ok(match command.verb {
            _ if command.blocks == 0 => Step::Done,
            Verb::Read => Step::Stream(Phase::DataIn(task.transfer())),
            Verb::Verify if !task.compares()? => self.mover.verify(&task).map(|()| Step::Done)?,
            Verb::WriteSame if command.flags & NDOB != 0 => Step::Parameters(0),
            _ if command.repeats_one_block() => Step::Parameters(task.stride),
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
        // There is neither a cache nor a head to move, so only the range matters.
        let check_range = |lba, blocks| drive.ready()?.run(lba, blocks).map(|_| Step::Done);
        let read_defects = |fields, reply| {
            drive.ready()?;
            Ok(drive.grown_defects.report(fields, cdb, reply))
        };
        match command {
            Command::Blocks | Command::Blocks32 => {
                invariant::broken("a block command was taken for another");
                Err(Sense::illegal(Asc::INVALID_OPCODE))
            }
            Command::Cache10 => check_range(block::TEN.lba.get(cdb), block::TEN.blocks.get(cdb)),
            Command::Cache16 => {
                check_range(block::SIXTEEN.lba.get(cdb), block::SIXTEEN.blocks.get(cdb))
            }
            Command::RezeroUnit => check_range(0, 1),
            Command::Seek6 => check_range(block::short_lba(cdb), 1),
            Command::Seek10 => check_range(block::TEN.lba.get(cdb), 1),
            Command::ReadDefectData10 => read_defects(&DEFECT_DATA_10, reply),
            Command::ReadDefectData12 => read_defects(&DEFECT_DATA_12, reply),
            Command::ReadCapacity10 => {
                provisioning::read_capacity_10(&drive.steady_geometry()?, cdb, reply)
            }
            Command::ReadCapacity16 => {
                provisioning::read_capacity_16(&drive.steady_geometry()?, cdb, reply)
            }
            Command::GetLbaStatus => {
                let backend = &mut self.mover.channel.backend;
                provisioning::lba_status(backend, &drive.ready()?, cdb, reply)
            }
            Command::Unmap => {
                self.work = Work::Unmap(drive.writable()?);
                provisioning::begin_unmap(cdb)
            }
            Command::FormatUnit => {
                let options = FormatOptions::parse(cdb)?;
                drive.writable()?;
                self.work = Work::Format(options);
                Ok(Step::Parameters(options.header_len()))
            }
            Command::Sanitize => {
                drive.writable()?;
                let erase = |format| self.mover.channel.format(format);
                drive.reformat(|same| same, erase).map(|()| Step::Done)
            }
            Command::ReassignBlocks => {
                drive.writable()?;
                let list = ReassignList::of(cdb);
                self.work = Work::Reassign(list);
                Ok(Step::Parameters(list.size()))
            }
            Command::StartStop => drive.power.start_stop_unit(cdb).map(|()| Step::Done),
        }
    }
}

impl<P: Platform, B: Backend> CommandSet for BlockCommands<'_, P, B> {
    type Command = Command;

    const MODEL: Model = {
        const SBC3: u16 = 0x04c0;
        const TYPE_1: u8 = 0b000;
        const ALL_TYPES: u8 = 0b111;
        Model {
            peripheral_type: 0,
            removable: false,
            standard: SBC3,
            protection_types: if B::ONLY_TYPE_1 { TYPE_1 } else { ALL_TYPES },
            checks_tuples: true,
        }
    };
    const OPCODES: &'static [Opcode<Command>] = opcodes::OPCODES;
    const VPD_PAGES: &'static [u8] = pages::VPD_PAGES;

    fn vpd_page(&self, page: u8, reply: &mut Reply<'_>) {
        pages::vpd_page(page, &self.drive.geometry(), reply);
    }

    fn readiness(&self) -> Result<(), Sense> {
        self.drive.power.check_started()?;
        self.drive.steady_geometry().map(drop)
    }

    fn power_condition(&self) -> Asc {
        self.drive.power.additional_sense()
    }

    #[inline]
    fn has_command(command: Command) -> bool {
        !(B::ONLY_TYPE_1 && command == Command::Blocks32)
    }

    #[inline]
    fn begin(
        &mut self,
        command: Command,
        cdb: &[u8],
        reply: &mut Reply<'_>,
    ) -> Result<Step, Sense> {
        match command {
            Command::Blocks | Command::Blocks32 => self.begin_blocks(cdb),
            _ => self.begin_other(command, cdb, reply),
        }
    }

    #[inline(never)]
    fn take_parameters(&mut self, _: Command, list: &mut [u8]) -> Result<(), Sense> {
        let channel = &mut self.mover.channel;
        match &self.work {
            Work::None => Ok(()),
            Work::Blocks(task) if task.command.verb == Verb::Verify => {
                self.mover.verify_same(task, list)
            }
            Work::Blocks(task) => self.mover.write_same(task, list),
            Work::Unmap(geometry) => provisioning::unmap(channel, geometry, list),
            Work::Format(options) => {
                let pi_type = options.pi_type(list)?;
                let change = |old| Geometry {
                    block_size: self.drive.next_block_size(),
                    pi_type,
                    ..old
                };
                self.drive
                    .reformat(change, |format| channel.format(format))?;
                self.drive.grown_defects.clear();
                Ok(())
            }
            Work::Reassign(fields) => {
                let block = self.drive.ready()?.run(fields.lba(list)?, 1)?;
                self.drive.grown_defects.add(block.start)?;
                channel.env.faults.heal(block);
                Ok(())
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

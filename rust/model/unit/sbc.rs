// SPDX-License-Identifier: GPL-2.0

//! The block commands (SBC-3) and their protection checks, on any [`Backend`].

mod accepted;
mod backend;
mod caching;
mod channel;
mod defects;
mod drive;
mod gather;
mod health;
mod indivisible;
mod lba_set;
mod log_counters;
mod marks;
mod opcodes;
mod pages;
mod power;
mod provisioning;
mod removable;
mod scan;
mod shape;
mod streams;
mod transfer;
mod zoned;

pub use accepted::{protect, MAX_TRANSFER_BYTES};
pub use backend::{Backend, Batch, Extent, Failure, TupleBytes};
pub use drive::{BlockDrive, BlockSize, Geometry};
pub(super) use pages::SHORT_BLOCK_DESCRIPTOR;
pub(super) use provisioning::FMTPINFO;
pub use shape::Shape;

use super::nexus::PortSet;
use super::reservations::AccessKind;
use super::spc::mode::Mode;
use super::spc::{
    self, unexpected_data, CommandSet, CounterValues, Opcode, ParameterData, SelfTest, Step,
    UnitDescription, Unreadable,
};
use super::zbc::{self, Report, Zones};
use crate::model::env::Env;
use crate::model::invariant;
use crate::model::link::mode::LONGEST_BURST_UNITS;
use crate::model::link::{CutShort, DeviceServer, Phase, Reset};
use crate::model::platform::{NoMemory, Platform, Vector, PAGE_SIZE};
use crate::model::scsi::block::{self, BlockCommand, RangeFields, Verb, FUA, NDOB};
use crate::model::scsi::pi::TUPLE_SIZE;
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::stats::Counter;
use crate::model::store::boxed::Boxed;
use crate::model::store::medium::Medium;
use accepted::AcceptedCommand;
use caching::Cached;
use channel::Channel;
use defects::{ReassignList, DEFECT_DATA_10, DEFECT_DATA_12};
use gather::Gather;
use indivisible::StagedCommand;
use marks::{WriteLongFields, WRITE_LONG_10, WRITE_LONG_16};
use opcodes::SbcCommand;
use provisioning::FormatOptions;
use transfer::BlockMover;
use zoned::ZoneWriteData;

/// The most blocks in a [`Batch`] for a medium in RAM.
const MAX_BATCH: usize = LONGEST_BURST_UNITS as usize;

/// One queue's buffers.
pub struct BlockBuffers<P: Platform> {
    parameters: spc::ParameterBuffer<P>,
    tuples: P::Vec<TupleBytes>,
    page: P::Vec<u8>,
    spare: P::Vec<u8>,
    held: HeldData<P>,
}

/// Data-out that has crossed the link, and is not on the medium yet.
struct HeldData<P: Platform> {
    /// Only for a medium in files.
    gather: Option<Gather<P>>,
    /// On the heap, since a lane is built by value and a kernel's stack is small.
    staged: Option<Boxed<P, StagedCommand<P>>>,
    zone_write: ZoneWriteData<P>,
}

impl<P: Platform> BlockBuffers<P> {
    #[inline(never)]
    pub fn new(medium: &dyn Medium) -> Result<Self, NoMemory> {
        let gather = medium.is_file().then(Gather::new).transpose()?;
        let blocks = gather.as_ref().map_or(MAX_BATCH, |_| gather::MOST_BLOCKS);
        Ok(Self {
            parameters: spc::ParameterBuffer::new()?,
            tuples: Vector::filled(blocks, [0; TUPLE_SIZE])?,
            page: Vector::filled(PAGE_SIZE, 0)?,
            spare: Vector::filled(PAGE_SIZE, 0)?,
            held: HeldData {
                gather,
                staged: None,
                zone_write: ZoneWriteData::new(),
            },
        })
    }
}

impl<P: Platform> BlockDrive<P> {
    /// Lends `run` a device server that keeps its blocks in `backend`, which leads to `medium`.
    #[inline(always)]
    pub fn serve<B: Backend, R>(
        &self,
        backend: B,
        medium: &dyn Medium,
        buffers: &mut BlockBuffers<P>,
        env: &Env<'_, P>,
        run: impl FnOnce(&mut dyn DeviceServer) -> R,
    ) -> R {
        if let Some(gather) = &mut buffers.held.gather {
            gather.clear();
        }
        let mut zones = self.lock_zones(env.cache);
        let commands = BlockCommands {
            drive: self,
            zones: zones.as_deref_mut(),
            mover: BlockMover {
                channel: Channel {
                    backend: Cached::new(backend, medium, env),
                    env,
                    spare: &mut buffers.spare,
                    marks: &self.marks,
                },
                tuples: &mut buffers.tuples,
                page: &mut buffers.page,
            },
            held: &mut buffers.held,
            awaiting: AwaitingData::None,
        };
        let parameters = &mut buffers.parameters;
        let mut server = spc::UnitServer::new(&self.primary, parameters, env, commands);
        run(&mut server)
    }
}

/// What waits for data.
enum AwaitingData {
    None,
    Blocks(AcceptedCommand),
    /// The command is in [`HeldData::staged`].
    Staged,
    /// A write to a sequential zone.
    ZoneWrite(AcceptedCommand),
    ZoneReport(Report),
    Unmap(Geometry),
    Format(FormatOptions),
    Reassign(ReassignList),
}

struct BlockCommands<'a, P: Platform, B> {
    drive: &'a BlockDrive<P>,
    zones: Option<&'a mut Zones<P>>,
    mover: BlockMover<'a, P, B>,
    held: &'a mut HeldData<P>,
    awaiting: AwaitingData,
}

impl<P: Platform, B: Backend> BlockCommands<'_, P, B> {
    #[inline(always)]
    fn begin_blocks(&mut self, cdb: &[u8]) -> Result<Step, Sense> {
        let command = BlockCommand::parse(cdb).ok_or(Sense::illegal(Asc::INVALID_OPCODE))?;
        let accepted = AcceptedCommand::new(command, self.drive.ready()?, self.drive.modes())?;
        let has_fua = command.flags & FUA != 0;
        match command.verb {
            Verb::Read if !has_fua => {}
            // They read the medium itself, so what the cache has of their blocks goes there first.
            // That holds for a write that has passed the command while it waited, too.
            Verb::Read | Verb::Verify => {
                self.mover.channel.env.arrived.set(None);
                self.flush(&accepted.geometry, accepted.lbas())?
            }
            Verb::Write | Verb::CompareAndWrite | Verb::WriteAtomic => self.begin_write(has_fua)?,
            Verb::WriteAndVerify => self.begin_write(true)?,
            Verb::WriteSame => self.begin_write_same(cdb)?,
        }
        self.mover.channel.backend.relay(accepted.relayed_protect());
        self.awaiting = AwaitingData::Blocks(accepted);
        if self.zones.is_some() {
            self.admit_to_zones()?;
        }
        Ok(match command.verb {
            _ if command.blocks == 0 => Step::Done,
            Verb::Read => Step::Stream(Phase::DataIn(accepted.transfer())),
            Verb::Verify if !accepted.compares()? => {
                self.mover.verify(&accepted)?;
                self.count_success();
                Step::Done
            }
            Verb::WriteSame if command.flags & NDOB != 0 => Step::ParameterList(0),
            _ if command.repeats_one_block() => Step::ParameterList(accepted.layout.stride()),
            _ => Step::Stream(Phase::DataOut(accepted.transfer())),
        })
    }

    #[inline]
    fn begin_write(&mut self, forces_unit_access: bool) -> Result<(), Sense> {
        self.drive.primary.check_writable()?;
        let is_cache_enabled = self.drive.modes().is_set(Mode::WriteCacheEnable);
        let backend = &mut self.mover.channel.backend;
        backend.begin_write(is_cache_enabled, forces_unit_access);
        Ok(())
    }

    #[inline(never)]
    fn begin_write_same(&mut self, cdb: &[u8]) -> Result<(), Sense> {
        provisioning::check_write_same_length(&self.drive.shape(), cdb)?;
        self.begin_write(false)?;
        provisioning::check_write_same(&self.drive.shape(), cdb)
    }

    /// No number of blocks means all from the LBA on.
    fn synchronize_cache(&mut self, fields: RangeFields, cdb: &[u8]) -> Result<Step, Sense> {
        let geometry = self.drive.ready()?;
        let mut run = geometry.run(fields.lba.get(cdb), fields.blocks.get(cdb))?;
        if run.is_empty() {
            run.end = geometry.blocks();
        }
        self.mover.channel.env.counters.bump(Counter::Flushes);
        self.flush(&geometry, run).map(|()| Step::Done)
    }

    /// Drops all blocks, and leaves all zones empty.
    fn reformat(&mut self, change: impl FnOnce(Geometry) -> Geometry) -> Result<(), Sense> {
        let erase = |format| self.mover.channel.format(format);
        self.drive.reformat(change, erase)?;
        if self.zones.is_some() {
            self.empty_all_zones()?;
        }
        Ok(())
    }

    /// After WCE may have changed.
    fn empty_disabled_cache(&self) {
        if !self.drive.modes().is_set(Mode::WriteCacheEnable) {
            // The mode has changed whatever comes of this, and the medium logs its own errors.
            let _ = self.mover.channel.backend.empty(&self.drive.geometry());
        }
    }

    #[inline(never)]
    fn begin_other(
        &mut self,
        command: SbcCommand,
        cdb: &[u8],
        reply: &mut ParameterData<'_>,
    ) -> Result<Step, Sense> {
        let drive = self.drive;
        // There is neither a read cache nor a head to move, so only the range matters.
        let check_range = |lba, blocks| drive.ready()?.run(lba, blocks).map(|_| Step::Done);
        let read_defects = |fields, reply| {
            drive.ready()?;
            Ok(drive.grown_defects.report(fields, cdb, reply))
        };
        let write_long = |fields: &WriteLongFields| {
            drive.writable()?.run(fields.lba.get(cdb), 1)?;
            drive.marks.write_long(fields, cdb).map(|()| Step::Done)
        };
        match command {
            _ if !self.is_enabled(command) => Err(Sense::illegal(Asc::INVALID_OPCODE)),
            SbcCommand::CompareAndWrite | SbcCommand::WriteAtomic => self.begin_indivisible(cdb),
            SbcCommand::PreventRemoval => {
                self.prevent_or_allow_removal(cdb);
                Ok(Step::Done)
            }
            SbcCommand::Blocks | SbcCommand::Blocks32 => {
                invariant::broken("a block command was taken for another");
                Err(Sense::illegal(Asc::INVALID_OPCODE))
            }
            SbcCommand::SynchronizeCache10 => self.synchronize_cache(block::TEN, cdb),
            SbcCommand::SynchronizeCache16 => self.synchronize_cache(block::SIXTEEN, cdb),
            SbcCommand::PreFetch10 => {
                check_range(block::TEN.lba.get(cdb), block::TEN.blocks.get(cdb))
            }
            SbcCommand::PreFetch16 => {
                check_range(block::SIXTEEN.lba.get(cdb), block::SIXTEEN.blocks.get(cdb))
            }
            SbcCommand::RezeroUnit => check_range(0, 1),
            SbcCommand::Seek6 => check_range(block::short_lba(cdb), 1),
            SbcCommand::Seek10 => check_range(block::TEN.lba.get(cdb), 1),
            SbcCommand::ReadDefectData10 => read_defects(&DEFECT_DATA_10, reply),
            SbcCommand::ReadDefectData12 => read_defects(&DEFECT_DATA_12, reply),
            SbcCommand::ReadCapacity10 => {
                drive.power.check_loaded()?;
                provisioning::read_capacity_10(&drive.steady_geometry()?, cdb, reply)
            }
            SbcCommand::ReadCapacity16 => {
                drive.power.check_loaded()?;
                provisioning::read_capacity_16(
                    &drive.steady_geometry()?,
                    &drive.shape(),
                    cdb,
                    reply,
                )
            }
            SbcCommand::GetLbaStatus => {
                let backend = &mut self.mover.channel.backend;
                provisioning::lba_status(backend, &drive.ready()?, &drive.shape(), cdb, reply)
            }
            SbcCommand::GetStreamStatus => streams::status(drive.shape().streams, cdb, reply),
            SbcCommand::Unmap => {
                self.awaiting = AwaitingData::Unmap(drive.ready()?);
                self.begin_write(false)?;
                provisioning::begin_unmap(cdb)
            }
            SbcCommand::FormatUnit => {
                let options = FormatOptions::parse(cdb)?;
                drive.writable()?;
                self.awaiting = AwaitingData::Format(options);
                Ok(Step::ParameterList(options.header_len()))
            }
            SbcCommand::Sanitize => {
                drive.writable()?;
                self.reformat(|same| same).map(|()| Step::Done)
            }
            SbcCommand::ReassignBlocks => {
                drive.writable()?;
                let list = ReassignList::of(cdb);
                self.awaiting = AwaitingData::Reassign(list);
                Ok(Step::ParameterList(list.size()))
            }
            SbcCommand::WriteLong10 => write_long(&WRITE_LONG_10),
            SbcCommand::WriteLong16 => write_long(&WRITE_LONG_16),
            SbcCommand::ReportZones => self.report_zones(cdb),
            SbcCommand::ManageZones(action) => self.manage_zones(action, cdb),
            SbcCommand::StartStop => self.start_stop_unit(cdb).map(|()| Step::Done),
        }
    }
}

impl<P: Platform, B: Backend> CommandSet for BlockCommands<'_, P, B> {
    type OwnCommand = SbcCommand;

    const DESCRIPTION: UnitDescription = {
        const SBC3: u16 = 0x04c0;
        const TYPE_1: u8 = 0b000;
        const ALL_TYPES: u8 = 0b111;
        UnitDescription {
            peripheral_type: 0,
            removable: false,
            standard: SBC3,
            protection_types: if B::ONLY_TYPE_1 { TYPE_1 } else { ALL_TYPES },
            checks_tuples: true,
        }
    };
    const OPCODES: &'static [Opcode<SbcCommand>] = opcodes::OPCODES;
    const VPD_PAGES: &'static [u8] = pages::VPD_PAGES;
    const LOG_PAGES: &'static [u8] = health::LOG_PAGES;

    fn description(&self) -> UnitDescription {
        let mut description = Self::DESCRIPTION;
        description.removable = self.drive.shape().is_removable;
        if self.zones.is_some() {
            (description.peripheral_type, description.standard) = (zbc::PERIPHERAL_TYPE, zbc::ZBC2);
        }
        description
    }

    fn has_vpd_page(&self, page: u8) -> bool {
        pages::has_vpd_page(page, self.drive)
    }

    fn vpd_page(&self, page: u8, reply: &mut ParameterData<'_>) {
        pages::vpd_page(page, self.drive, self.zones.as_deref(), reply);
    }

    fn log_page(&self, page: u8, values: CounterValues, reply: &mut ParameterData<'_>) {
        self.fill_log_page(page, values, reply);
    }

    fn reset_log_page(&mut self, page: u8) {
        self.clear_log_page(page);
    }

    fn note_failure(&mut self, sense: &Sense) {
        self.count_failure(sense);
    }

    fn self_test(&self, test: SelfTest) -> Result<Option<Unreadable>, Sense> {
        self.run_self_test(test)
    }

    fn readiness(&self) -> Result<(), Sense> {
        self.drive.power.check_started()?;
        self.drive.steady_geometry().map(drop)
    }

    fn power_condition(&self) -> Asc {
        self.drive.power.additional_sense()
    }

    #[inline]
    fn has_command(command: SbcCommand) -> bool {
        !(B::ONLY_TYPE_1 && command == SbcCommand::Blocks32)
    }

    #[inline(never)]
    fn is_enabled(&self, command: SbcCommand) -> bool {
        command.fits(&self.drive.shape())
    }

    fn allow_removal_for(&mut self, ports: PortSet) {
        self.drive.primary.removal.allow(ports);
    }

    fn access_kind(command: SbcCommand, cdb: &[u8]) -> AccessKind {
        command.access_kind(cdb)
    }

    #[inline]
    fn begin(
        &mut self,
        command: SbcCommand,
        cdb: &[u8],
        reply: &mut ParameterData<'_>,
    ) -> Result<Step, Sense> {
        match command {
            SbcCommand::Blocks | SbcCommand::Blocks32 => self.begin_blocks(cdb),
            _ => self.begin_other(command, cdb, reply),
        }
    }

    #[inline(never)]
    fn take_parameter_list(&mut self, _: SbcCommand, list: &mut [u8]) -> Result<(), Sense> {
        let channel = &mut self.mover.channel;
        match &self.awaiting {
            AwaitingData::None | AwaitingData::Staged | AwaitingData::ZoneReport(_) => {
                Err(unexpected_data())
            }
            AwaitingData::ZoneWrite(_) => {
                self.finish_zone_write(list)?;
                self.finish()
            }
            AwaitingData::Blocks(accepted) if accepted.command.verb == Verb::Verify => {
                self.mover.verify_same(accepted, list)?;
                self.count_success();
                Ok(())
            }
            AwaitingData::Blocks(accepted) => {
                self.mover.write_same(accepted, list)?;
                self.finish()
            }
            AwaitingData::Unmap(geometry) => {
                provisioning::unmap(channel, geometry, &self.drive.shape(), list)?;
                self.finish()
            }
            AwaitingData::Format(options) => {
                let pi_type = options.pi_type(list)?;
                let block_size = self.drive.next_block_size();
                self.reformat(|old| Geometry {
                    block_size,
                    pi_type,
                    ..old
                })?;
                self.drive.grown_defects.clear();
                self.drive.scan.clear_results();
                Ok(())
            }
            AwaitingData::Reassign(fields) => {
                let block = self.drive.ready()?.run(fields.lba(list)?, 1)?;
                self.drive.grown_defects.add(block.start)?;
                channel.heal(block);
                Ok(())
            }
        }
    }

    #[inline]
    fn produce(&mut self, offset: usize, burst: &mut [u8]) -> Result<(), CutShort> {
        match (&mut self.awaiting, &self.zones) {
            (AwaitingData::Blocks(accepted), _) => self.mover.produce(accepted, offset, burst),
            (AwaitingData::ZoneReport(report), Some(zones)) => {
                report.produce(zones, offset, burst);
                Ok(())
            }
            _ => Err(CutShort {
                good: 0,
                sense: unexpected_data(),
            }),
        }
    }

    #[inline]
    fn consume(&mut self, offset: usize, data: &mut [u8]) -> Result<(), Sense> {
        match &self.awaiting {
            AwaitingData::Blocks(accepted) => match &mut self.held.gather {
                Some(gather) => gather.consume(&mut self.mover, accepted, offset, data),
                None => self.mover.consume(accepted, offset, data),
            },
            AwaitingData::Staged => self.stage(offset, data),
            AwaitingData::ZoneWrite(_) => {
                self.held.zone_write.take(offset, data);
                Ok(())
            }
            _ => Err(unexpected_data()),
        }
    }

    #[inline]
    fn finish(&mut self) -> Result<(), Sense> {
        match (&mut self.held.gather, &self.awaiting) {
            (Some(gather), AwaitingData::Blocks(accepted)) => {
                gather.drain(&mut self.mover, accepted)?
            }
            (_, AwaitingData::Staged) => self.finish_indivisible()?,
            (_, AwaitingData::ZoneWrite(_)) => self.finish_zone_write(&mut [])?,
            _ => {}
        }
        self.mover.channel.backend.end_write()?;
        self.count_success();
        Ok(())
    }

    fn abort(&mut self) {
        self.held.staged = None;
        self.held.zone_write.release();
    }

    fn reset(&mut self, reset: Reset) {
        self.drive.reset(reset);
        self.empty_disabled_cache();
    }
}

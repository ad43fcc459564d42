// SPDX-License-Identifier: GPL-2.0

//! The commands of a zoned disk (ZBC-2), as far as they reach its blocks.
//!
//! A write to a sequential zone takes all its data before it touches the medium. So a burst that
//! comes twice is stored once, and a failure of the link leaves the zone as it was.

use core::ops::Range;

use super::accepted::AcceptedCommand;
use super::indivisible::INSUFFICIENT_RESOURCES;
use super::transfer::BlockMover;
use super::{AwaitingData, Backend, BlockCommands, Geometry};
use crate::model::bytes::copy;
use crate::model::link::{Phase, Transfer};
use crate::model::platform::{NoMemory, Platform, Vector};
use crate::model::scsi::block::Verb;
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::scsi::zone::{ZoneAction, ZoneCondition, ALL, ZONE_ID};
use crate::model::store::recording::ZoneChange;
use crate::model::unit::spc::mode::Mode;
use crate::model::unit::spc::{unexpected_data, Step};
use crate::model::unit::zbc::{Report, Zone, Zones};

const NO_ZONES: Sense = Sense::illegal(Asc::INVALID_OPCODE);

/// The data-out of a write to a sequential zone.
pub(super) struct ZoneWriteData<P: Platform> {
    bytes: P::Vec<u8>,
    /// How many bytes have come, with no gap before them.
    received: usize,
}

impl<P: Platform> ZoneWriteData<P> {
    /// The room for a write of up to this many bytes is kept for the next one.
    const MOST_KEPT: usize = 1 << 20;

    pub(super) fn new() -> Self {
        Self {
            bytes: Vector::new(),
            received: 0,
        }
    }

    fn expect(&mut self, length: usize) -> Result<(), NoMemory> {
        self.received = 0;
        if self.bytes.len() < length {
            self.bytes = Vector::filled(length, 0)?;
        }
        Ok(())
    }

    #[inline(never)]
    pub(super) fn take(&mut self, offset: usize, data: &[u8]) {
        copy(&mut self.bytes, offset, data);
        if offset <= self.received {
            self.received = self.received.max(offset + data.len());
        }
    }

    #[inline(never)]
    pub(super) fn release(&mut self) {
        if self.bytes.len() > Self::MOST_KEPT {
            self.bytes = Vector::new();
        }
    }
}

/// Whether ALL makes `action` reach a zone in this condition.
fn is_among_all(action: ZoneAction, condition: ZoneCondition) -> bool {
    match condition {
        ZoneCondition::Empty | ZoneCondition::NotWritePointer => false,
        ZoneCondition::Full => action == ZoneAction::Reset,
        _ => true,
    }
}

impl<P: Platform, B: Backend> BlockCommands<'_, P, B> {
    fn zones(&mut self) -> Result<&mut Zones<P>, Sense> {
        self.zones.as_deref_mut().ok_or(NO_ZONES)
    }

    /// The flush that a command asks for.
    #[inline(never)]
    pub(super) fn flush(&self, geometry: &Geometry, run: Range<u64>) -> Result<(), Sense> {
        let run = match &self.zones {
            Some(zones) => zones.layout().widen_flush(run),
            None => run,
        };
        self.mover.channel.backend.flush(geometry, run)
    }

    /// Checks the command that awaits its blocks against the zones.
    #[inline(never)]
    pub(super) fn admit_to_zones(&mut self) -> Result<(), Sense> {
        let &AwaitingData::Blocks(accepted) = &self.awaiting else {
            return Err(unexpected_data());
        };
        let (run, verb) = (accepted.lbas(), accepted.command.verb);
        if matches!(verb, Verb::Read | Verb::Verify) {
            return self.zones()?.check_read(&run);
        }
        if run.is_empty() || self.zones()?.check_write(&run)?.is_none() {
            return Ok(());
        }
        if verb != Verb::WriteSame {
            let expected = self.held.zone_write.expect(accepted.transfer().length);
            expected.map_err(|NoMemory| INSUFFICIENT_RESOURCES)?;
        }
        self.awaiting = AwaitingData::ZoneWrite(accepted);
        Ok(())
    }

    /// All the data of a write to a sequential zone has come. For WRITE SAME it is in `block`.
    #[inline(never)]
    pub(super) fn finish_zone_write(&mut self, block: &mut [u8]) -> Result<(), Sense> {
        let &AwaitingData::ZoneWrite(accepted) = &self.awaiting else {
            return Err(unexpected_data());
        };
        // The logs count it as they do any write.
        self.awaiting = AwaitingData::Blocks(accepted);
        if accepted.command.verb == Verb::WriteSame {
            return self.append(&accepted, |mover, _| mover.write_same(&accepted, block));
        }
        let length = accepted.transfer().length;
        let result = match self.held.zone_write.received < length {
            true => Err(Sense::aborted(Asc::DATA_PHASE_ERROR)),
            false => self.append(&accepted, |mover, data| {
                mover.consume(&accepted, 0, data.get_mut(..length).unwrap_or_default())
            }),
        };
        self.held.zone_write.release();
        result
    }

    /// After a failure, the pointer stands before the physical block that the sense names. Linux
    /// takes the blocks before that one for written.
    fn append(
        &mut self,
        accepted: &AcceptedCommand,
        store: impl FnOnce(&mut BlockMover<'_, P, B>, &mut [u8]) -> Result<(), Sense>,
    ) -> Result<(), Sense> {
        let (run, size) = (accepted.lbas(), accepted.geometry.block_size);
        let layout = self.zones()?.layout();
        let zone = layout.sequential_zone_at(run.start).ok_or(NO_ZONES)?;
        let backend = &self.mover.channel.backend;
        if backend.is_write_durable() && self.drive.modes().is_set(Mode::WriteCacheEnable) {
            backend.write_out_zone(size, zone.blocks.start..run.start)?;
        }
        let result = store(&mut self.mover, &mut self.held.zone_write.bytes);
        let end = match result {
            Ok(()) => run.end,
            // Its INFORMATION is no LBA.
            Err(sense) if sense.key == SenseKey::MISCOMPARE => run.start,
            Err(sense) => layout
                .round_down(sense.information.unwrap_or(0))
                .clamp(run.start, run.end),
        };
        if end > run.start {
            self.zones()?.advance(&zone, end);
            (self.mover.channel.backend).save_write_pointer(size, &zone, end);
        }
        if end < run.end {
            let backend = &mut self.mover.channel.backend;
            // The command fails anyway, and the medium logs its own errors.
            let _ = backend.change_zone(ZoneChange::Reset, size, end..run.end);
        }
        result
    }

    #[inline(never)]
    pub(super) fn report_zones(&mut self, cdb: &[u8]) -> Result<Step, Sense> {
        self.drive.ready()?;
        let report = Report::new(self.zones()?, cdb)?;
        let transfer = Transfer::bytes(report.length());
        self.awaiting = AwaitingData::ZoneReport(report);
        Ok(Step::Stream(Phase::DataIn(transfer)))
    }

    #[inline(never)]
    pub(super) fn manage_zones(&mut self, action: ZoneAction, cdb: &[u8]) -> Result<Step, Sense> {
        let geometry = self.drive.writable()?;
        let layout = self.zones()?.layout();
        match (ALL.is_set(cdb), action) {
            (true, ZoneAction::Open) => self.zones()?.open_all()?,
            (true, _) => {
                for zone in layout.sequential_zones() {
                    if is_among_all(action, self.zones()?.condition(&zone)) {
                        self.act_on(&zone, action, &geometry)?;
                        P::relax();
                    }
                }
            }
            (false, _) => {
                let lba = geometry.run(ZONE_ID.get(cdb), 1)?.start;
                let zone = layout.zone_starting_at(lba);
                let zone = zone.ok_or(ZONE_ID.invalid_in_cdb())?;
                if action == ZoneAction::Finish {
                    // The zone is open on its way to being full.
                    self.zones()?.open(&zone)?;
                }
                self.act_on(&zone, action, &geometry)?;
            }
        }
        self.mover.channel.backend.end_write()?;
        Ok(Step::Done)
    }

    /// The medium has been erased.
    #[inline(never)]
    pub(super) fn empty_all_zones(&mut self) -> Result<(), Sense> {
        let (geometry, backend) = (self.drive.geometry(), &self.mover.channel.backend);
        let zones = self.zones.as_deref_mut().ok_or(NO_ZONES)?;
        zones.format(&geometry);
        for zone in zones.layout().sequential_zones() {
            backend.save_write_pointer(geometry.block_size, &zone, zone.blocks.start);
        }
        backend.sync()
    }

    /// A reset and a finish are durable at once.
    fn act_on(
        &mut self,
        zone: &Zone,
        action: ZoneAction,
        geometry: &Geometry,
    ) -> Result<(), Sense> {
        let (size, Range { start, end }) = (geometry.block_size, zone.blocks.clone());
        let zones = self.zones.as_deref_mut().ok_or(NO_ZONES)?;
        let (channel, pointer) = (&mut self.mover.channel, zones.pointers.of(zone));
        match action {
            ZoneAction::Open => return zones.open(zone),
            ZoneAction::Reset if pointer > start => {
                // Should the machine die, no file has a pointer above blocks that are gone.
                let backend = &mut channel.backend;
                backend.save_write_pointer(size, zone, start);
                let erased = (backend.sync())
                    .and_then(|()| Ok(backend.change_zone(ZoneChange::Reset, size, start..end)?));
                erased.inspect_err(|_| backend.save_write_pointer(size, zone, pointer))?;
                channel.heal(start..end);
                zones.pointers.set(zone, start);
            }
            ZoneAction::Finish if pointer < end => {
                channel.backend.write_out_zone(size, start..pointer)?;
                (channel.backend).change_zone(ZoneChange::Finish, size, pointer..end)?;
                channel.backend.save_write_pointer(size, zone, end);
                zones.pointers.set(zone, end);
            }
            _ => {}
        }
        zones.close(zone);
        Ok(())
    }
}

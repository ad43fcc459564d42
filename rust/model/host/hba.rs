// SPDX-License-Identifier: GPL-2.0

//! The host adapter: it checks and converts the host's protection information,
//! and interleaves it with the data on the way out and splits it on the way in.

use core::ops::Range;

use crate::model::env::Env;
use crate::model::fault::rule::Site;
use crate::model::link::layout::{BlockLayout, BlockParts};
use crate::model::link::{Client, Direction, Transfer};
use crate::model::platform::Platform;
use crate::model::scsi::block::{is_indivisible, BlockCommand, Verb};
use crate::model::scsi::pi::{
    AppTag, Checks, Field, GuardKind, PiType, Tuple, LARGEST_BLOCK, TUPLE_SIZE,
};
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::scsi::{Response, Status};
use crate::model::stats::{Counter, Party};

const DATA_IN_BUFFER_OVERFLOW: Asc = Asc(0x4b, 0x08);

/// Memory of the host. Offsets nearly always follow on from the previous call.
/// Bytes past the end are not copied.
pub trait HostBuffer {
    fn size(&self) -> usize;
    fn copy_out(&mut self, offset: usize, to: &mut [u8]);
    fn copy_in(&mut self, offset: usize, from: &[u8]);
}

impl HostBuffer for [u8] {
    fn size(&self) -> usize {
        self.len()
    }

    #[inline]
    fn copy_out(&mut self, offset: usize, to: &mut [u8]) {
        crate::model::bytes::copy(to, 0, self.get(offset..).unwrap_or_default());
    }

    #[inline]
    fn copy_in(&mut self, offset: usize, from: &[u8]) {
        crate::model::bytes::copy(self, offset, from);
    }
}

/// Where tuples travel. With the direction, this is Linux's `SCSI_PROT_*` operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Envelope {
    /// READ_STRIP and WRITE_INSERT: between the HBA and the drive.
    Dif,
    /// READ_INSERT and WRITE_STRIP: between the host and the HBA.
    Dix,
    /// READ_PASS and WRITE_PASS: all the way.
    Both,
}

impl Envelope {
    /// The envelope for tuples in the host's buffers, on the link, or in both.
    #[inline]
    pub fn spanning(host: bool, link: bool) -> Option<Self> {
        match (host, link) {
            (false, false) => None,
            (false, true) => Some(Self::Dif),
            (true, false) => Some(Self::Dix),
            (true, true) => Some(Self::Both),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Protection {
    pub envelope: Envelope,
    /// The format of the tuples. Type 0 is handled like Type 1.
    pub pi_type: PiType,
    /// The bytes that a tuple covers: a logical block.
    pub interval: usize,
    /// The guard in the host's tuples. The wire always carries a CRC.
    pub host_guard: GuardKind,
    pub first_reference: u32,
    /// With [`Envelope::Dif`] the HBA is the last who can check, so it ignores these two.
    pub check_guard: bool,
    pub check_reference: bool,
    /// The application tag that the host expects in each of its tuples.
    pub check_app: Option<u16>,
}

impl Protection {
    /// For the blocks from `lba` on, with the checks that Linux asks for with its own tuples:
    /// the guard and the reference tag.
    #[inline]
    pub fn new(
        envelope: Envelope,
        pi_type: PiType,
        interval: usize,
        host_guard: GuardKind,
        lba: u64,
    ) -> Self {
        Self {
            envelope,
            pi_type,
            interval,
            host_guard,
            first_reference: lba as u32,
            check_guard: true,
            check_reference: true,
            check_app: None,
        }
    }

    /// With the checks that a request names instead.
    #[inline]
    pub fn with_checks(self, guard: bool, reference: bool, app: Option<u16>) -> Self {
        Self {
            check_guard: guard,
            check_reference: reference,
            check_app: app,
            ..self
        }
    }
}

pub struct Request<'a, B: HostBuffer + ?Sized> {
    pub cdb: &'a [u8],
    pub direction: Direction,
    /// `None` passes all bytes through, tuples too if the CDB asks for them.
    pub protection: Option<Protection>,
    /// The host means all of `data` to move, and no more, as it does for the blocks of a disk.
    /// Otherwise the buffer is an upper limit, as for SG_IO and a tape.
    pub exact_length: bool,
    pub data: &'a mut B,
    /// Empty unless the envelope reaches the host.
    pub tuples: &'a mut B,
}

impl<'a> Request<'a, [u8]> {
    /// A command as SG_IO sends it: the HBA passes its bytes through.
    pub fn plain(cdb: &'a [u8], direction: Direction, data: &'a mut [u8]) -> Self {
        Self {
            cdb,
            direction,
            protection: None,
            exact_length: false,
            data,
            tuples: &mut [],
        }
    }
}

/// Whether a command that did not end with GOOD has written nothing, whatever data it took.
#[cold]
#[inline(never)]
fn is_undone(cdb: &[u8], response: &Response) -> bool {
    is_indivisible(cdb) && !response.only_informs()
}

#[cold]
#[inline(never)]
fn is_recovered(response: &Response) -> bool {
    (response.sense()).is_some_and(|sense| sense.key == SenseKey::RECOVERED_ERROR)
}

/// The HBA during one command.
pub struct Hba<'a, 'r, P: Platform, B: HostBuffer + ?Sized> {
    request: &'a mut Request<'r, B>,
    env: &'a Env<'a, P>,
    /// `None` while the HBA has no reason to look at the bytes.
    layout: Option<BlockLayout>,
    first_lba: u64,
    transfer: Transfer,
    /// Wire bytes that have passed and were in order.
    passed: usize,
    /// Wire bytes that the target has moved or offered, whatever became of them.
    offered: usize,
    /// What the HBA itself found wrong with data-in, from `passed` on.
    error: Option<Sense>,
}

impl<'a, 'r, P: Platform, B: HostBuffer + ?Sized> Hba<'a, 'r, P, B> {
    /// `block_size` gives the device's, if it has blocks.
    #[inline(always)]
    pub fn new(
        request: &'a mut Request<'r, B>,
        env: &'a Env<'a, P>,
        block_size: impl FnOnce() -> Option<usize>,
    ) -> Self {
        let size = if request.direction == Direction::None {
            0
        } else {
            request.data.size()
        };
        let mut transfer = Transfer {
            length: size,
            granule: 1,
        };
        let mut first_lba = 0;
        let layout = match request.protection {
            Some(protection) => {
                let block_size = protection.interval.clamp(1, LARGEST_BLOCK);
                let layout = BlockLayout::new(block_size, protection.envelope != Envelope::Dix);
                first_lba = BlockCommand::parse(request.cdb).map_or(0, |command| command.lba);
                transfer = layout.transfer_of(size.checked_div(block_size).unwrap_or(0));
                Some(layout)
            }
            None if env.faults.flips_at(Site::Host) || env.faults.flips_at(Site::Hba) => {
                let command = BlockCommand::parse(request.cdb);
                let command = command
                    .filter(|it| !matches!(it.verb, Verb::WriteSame | Verb::CompareAndWrite));
                command.zip(block_size()).map(|(command, block_size)| {
                    let layout = BlockLayout::new(block_size, command.protect != 0);
                    (first_lba, transfer.granule) = (command.lba, layout.stride());
                    layout
                })
            }
            None => None,
        };
        Self {
            request,
            env,
            layout,
            first_lba,
            transfer,
            passed: 0,
            offered: 0,
            error: None,
        }
    }

    /// The response for the host, and how many of its bytes were not transferred.
    #[inline]
    pub fn complete(&mut self, response: Response) -> (Response, usize) {
        if self.offered != self.transfer.length
            && (response.status == Status::GOOD || is_recovered(&response))
            && (self.request.exact_length || self.request.protection.is_some())
        {
            return self.wrong_length();
        }
        let passed = match (self.request.protection, self.layout) {
            // Linux would take the blocks before a bad one for written, and none of these is.
            _ if response.status != Status::GOOD && is_undone(self.request.cdb, &response) => 0,
            (Some(_), Some(layout)) => layout.blocks_in(self.passed) * layout.block_size(),
            _ => self.passed,
        };
        // Lost frames also make blocks fail their checks, so a failure of the link is reported
        // first. The target's error about a block concerns a later one than the HBA's.
        let blames_a_block = |sense: Sense| {
            sense.information.is_some()
                || sense.key == SenseKey::MEDIUM_ERROR
                || sense.asc.failed_field().is_some()
        };
        let response = match self.error {
            Some(error)
                if response.sense().is_none_or(blames_a_block) || response.only_informs() =>
            {
                error.into()
            }
            _ => response,
        };
        (response, self.request.data.size().saturating_sub(passed))
    }

    /// The host and the drive disagree about the block size, so no byte is what the host
    /// meant. Under GOOD, Linux would take too much data for right, and ask for ever for the
    /// rest of too little.
    #[cold]
    fn wrong_length(&self) -> (Response, usize) {
        let cause = if self.offered > self.transfer.length {
            DATA_IN_BUFFER_OVERFLOW
        } else {
            Asc::DATA_PHASE_ERROR
        };
        (Sense::aborted(cause).into(), self.request.data.size())
    }

    #[inline]
    fn checks(protection: &Protection, guard: GuardKind) -> Checks {
        let always = protection.envelope == Envelope::Dif;
        let has_reference = protection.pi_type != PiType::Type3;
        Checks {
            pi_type: protection.pi_type,
            guard: (always || protection.check_guard).then_some(guard),
            app: protection.check_app.map(|tag| AppTag {
                tag,
                mask: u16::MAX,
            }),
            first_reference: (has_reference && (always || protection.check_reference))
                .then_some(protection.first_reference),
        }
    }

    /// Checks a tuple whose guard is of the kind `from`, and gives it one of the kind `to`. If the
    /// checks do not look at the guard, its error is carried over, so that converting never makes
    /// bad data look good.
    #[inline(always)]
    fn check_and_convert(
        &self,
        protection: &Protection,
        (from, to): (GuardKind, GuardKind),
        index: usize,
        data: &[u8],
        tuple: Tuple,
    ) -> Result<Tuple, Sense> {
        let checks = Self::checks(protection, from);
        let caught = |field| self.caught(field, index);
        if from == to || tuple.is_escape(checks.pi_type) {
            checks
                .check::<P>(index as u32, data, tuple)
                .map_err(caught)?;
            return Ok(tuple);
        }
        let guards = P::guards(data);
        let checked = checks.check_with(index as u32, tuple, |kind| guards.of_kind(kind));
        checked.map_err(caught)?;
        self.env.counters.bump(Counter::GuardConversions);
        let error = match checks.guard {
            Some(_) => 0,
            None => tuple.guard ^ guards.of_kind(from),
        };
        Ok(Tuple {
            guard: guards.of_kind(to) ^ error,
            ..tuple
        })
    }

    #[cold]
    fn caught(&self, field: Field, index: usize) -> Sense {
        let lba = self.first_lba.wrapping_add(index as u64);
        self.env.caught(Party::Hba, field, lba);
        Sense::illegal(Asc::check_failed(field)).with_information(lba)
    }

    #[inline]
    fn generate(protection: &Protection, guard: GuardKind, index: usize, data: &[u8]) -> Tuple {
        let reference = match protection.pi_type {
            PiType::Type3 => 0,
            _ => protection.first_reference.wrapping_add(index as u32),
        };
        Tuple {
            guard: guard.of::<P>(data),
            app: 0,
            reference,
        }
    }

    /// Checks run on the HBA's copy: the host's buffer may change at any time.
    #[inline(always)]
    fn fetch_protected(
        &mut self,
        protection: &Protection,
        index: usize,
        (data, mut on_wire): BlockParts<'_>,
    ) -> Result<(), Sense> {
        let lba = self.first_lba.wrapping_add(index as u64);
        self.request.data.copy_out(index * data.len(), data);
        let tuple = if protection.envelope == Envelope::Dif {
            self.env.faults.flip(Site::Host, lba, data, None);
            Self::generate(protection, GuardKind::Crc, index, data)
        } else {
            let mut bytes = [0; TUPLE_SIZE];
            self.request.tuples.copy_out(index * TUPLE_SIZE, &mut bytes);
            self.env
                .faults
                .flip(Site::Host, lba, data, Some(&mut bytes));
            let from = protection.host_guard;
            let to = match protection.envelope {
                Envelope::Both => GuardKind::Crc,
                _ => from,
            };
            self.check_and_convert(
                protection,
                (from, to),
                index,
                data,
                Tuple::from_bytes(bytes),
            )?
        };
        if let Some(bytes) = on_wire.as_deref_mut() {
            *bytes = tuple.to_bytes();
        }
        self.env.faults.flip(Site::Hba, lba, data, on_wire);
        Ok(())
    }

    #[inline(always)]
    fn deliver_protected(
        &mut self,
        protection: &Protection,
        index: usize,
        (data, mut on_wire): BlockParts<'_>,
    ) -> Result<(), Sense> {
        let lba = self.first_lba.wrapping_add(index as u64);
        self.env
            .faults
            .flip(Site::Hba, lba, data, on_wire.as_deref_mut());
        let reaches_host = protection.envelope != Envelope::Dif;
        let to = match reaches_host {
            true => protection.host_guard,
            false => GuardKind::Crc,
        };
        let tuple = match on_wire.map(|bytes| Tuple::from_bytes(*bytes)) {
            Some(tuple) => {
                self.check_and_convert(protection, (GuardKind::Crc, to), index, data, tuple)?
            }
            None => Self::generate(protection, to, index, data),
        };
        let mut for_host = reaches_host.then(|| tuple.to_bytes());
        self.env
            .faults
            .flip(Site::Host, lba, data, for_host.as_mut());
        self.request.data.copy_in(index * data.len(), data);
        if let Some(bytes) = for_host {
            self.request.tuples.copy_in(index * TUPLE_SIZE, &bytes);
        }
        Ok(())
    }

    #[inline]
    fn flip_passthrough(&self, sites: [Site; 2], offset: usize, bytes: &mut [u8]) {
        let Some(layout) = self.layout else { return };
        for ((data, mut tuple), index) in layout.blocks(offset, bytes) {
            let lba = self.first_lba.wrapping_add(index as u64);
            for site in sites {
                self.env.faults.flip(site, lba, data, tuple.as_deref_mut());
            }
        }
    }

    /// Whether the target asks for bytes that the host has, in pieces that the HBA can make.
    #[inline]
    fn can_supply(&self, range: &Range<usize>) -> bool {
        let is_whole_blocks = |layout: BlockLayout| {
            layout.is_block_boundary(range.start) && layout.is_block_boundary(range.end)
        };
        self.request.direction == Direction::Out
            && range.end <= self.transfer.length
            && (self.request.protection.is_none() || self.layout.is_some_and(is_whole_blocks))
    }
}

impl<P: Platform, B: HostBuffer + ?Sized> Client for Hba<'_, '_, P, B> {
    fn direction(&self) -> Direction {
        self.request.direction
    }

    fn transfer(&self) -> Transfer {
        self.transfer
    }

    fn fetch(&mut self, offset: usize, burst: &mut [u8]) -> Result<(), Sense> {
        let range = offset..offset.saturating_add(burst.len());
        // None of a burst that fails is sent, and the residue must tell the host so.
        self.passed = offset.min(self.transfer.length);
        if !self.can_supply(&range) {
            return Err(Sense::illegal(Asc::INVALID_FIELD_IN_COMMAND_IU));
        }
        if let (Some(protection), Some(layout)) = (self.request.protection, self.layout) {
            for (block, index) in layout.blocks(offset, burst) {
                self.fetch_protected(&protection, index, block)?;
            }
        } else {
            self.request.data.copy_out(offset, burst);
            self.flip_passthrough([Site::Host, Site::Hba], offset, burst);
        }
        (self.passed, self.offered) = (range.end, range.end);
        Ok(())
    }

    fn deliver(&mut self, offset: usize, data: &mut [u8]) {
        self.offered = offset.saturating_add(data.len());
        // Only a retransmission of the bad block, which starts at or before it, lifts an error.
        if self.request.direction != Direction::In || offset > self.passed {
            return;
        }
        self.error = None;
        self.passed = offset;
        // What the host has no room for is dropped, as an allocation length would have it.
        let room = self.transfer.length.saturating_sub(offset).min(data.len());
        let data = &mut data[..room];
        if let (Some(protection), Some(layout)) = (self.request.protection, self.layout) {
            for (block, index) in layout.blocks(offset, data) {
                if let Err(sense) = self.deliver_protected(&protection, index, block) {
                    self.error = Some(sense);
                    return;
                }
                self.passed += layout.stride();
            }
        } else {
            self.flip_passthrough([Site::Hba, Site::Host], offset, data);
            self.request.data.copy_in(offset, data);
            self.passed += room;
        }
    }

    fn note_overrun(&mut self) {
        self.offered = usize::MAX;
    }
}

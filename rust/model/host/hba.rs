// SPDX-License-Identifier: GPL-2.0

//! The host adapter: it checks and converts the host's protection information,
//! and interleaves it with the data on the way out and splits it on the way in.

use core::num::NonZeroUsize;
use core::ops::Range;

use crate::model::env::Env;
use crate::model::fault::rule::Site;
use crate::model::link::{Client, Direction, Transfer};
use crate::model::platform::Platform;
use crate::model::scsi::block::{BlockCommand, Verb};
use crate::model::scsi::pi::{
    split_block, AppTag, Checks, GuardKind, PiType, Tuple, LARGEST_BLOCK, TUPLE_SIZE,
};
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::scsi::{Response, Status};
use crate::model::stats::{Counter, Party};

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
    /// The bytes that a tuple covers: 512 or 4096.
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

pub struct Request<'a, B: HostBuffer + ?Sized> {
    pub cdb: &'a [u8],
    pub direction: Direction,
    /// `None` passes all bytes through, tuples too if the CDB asks for them.
    pub protection: Option<Protection>,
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
            data,
            tuples: &mut [],
        }
    }
}

/// How the bytes on the wire divide into blocks.
#[derive(Clone, Copy)]
struct Layout {
    first_lba: u64,
    block_size: usize,
    stride: NonZeroUsize,
}

impl Layout {
    #[inline]
    fn new(first_lba: u64, block_size: usize, has_tuples: bool) -> Self {
        let stride = block_size + usize::from(has_tuples) * TUPLE_SIZE;
        Self {
            first_lba,
            block_size,
            stride: NonZeroUsize::new(stride).unwrap_or(NonZeroUsize::MIN),
        }
    }

    /// The whole blocks of the bytes at `offset`, each with its place in the command.
    #[inline]
    fn blocks(self, offset: usize, bytes: &mut [u8]) -> impl Iterator<Item = (&mut [u8], usize)> {
        bytes
            .chunks_exact_mut(self.stride.get())
            .zip(offset / self.stride..)
    }
}

/// The HBA during one command.
pub struct Hba<'a, 'r, P: Platform, B: HostBuffer + ?Sized> {
    request: &'a mut Request<'r, B>,
    env: &'a Env<'a, P>,
    /// `None` while the HBA has no reason to look at the bytes.
    layout: Option<Layout>,
    transfer: Transfer,
    /// Wire bytes that have passed and were in order.
    passed: usize,
    /// What the HBA itself found wrong with data-in, from `passed` on.
    error: Option<Sense>,
}

impl<'a, 'r, P: Platform, B: HostBuffer + ?Sized> Hba<'a, 'r, P, B> {
    /// `block_size` gives the device's, if it has blocks.
    #[inline]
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
        let layout = match request.protection {
            Some(protection) => {
                let block_size = protection.interval.clamp(1, LARGEST_BLOCK);
                let first_lba = BlockCommand::parse(request.cdb).map_or(0, |command| command.lba);
                let layout =
                    Layout::new(first_lba, block_size, protection.envelope != Envelope::Dix);
                transfer.length = size.checked_div(block_size).unwrap_or(0) * layout.stride.get();
                Some(layout)
            }
            None if env.faults.flips_at(Site::Host) || env.faults.flips_at(Site::Hba) => {
                block_size()
                    .and_then(|block_size| Self::passthrough_layout(request.cdb, block_size))
            }
            None => None,
        };
        transfer.granule = layout.map_or(1, |layout| layout.stride.get());
        Self {
            request,
            env,
            layout,
            transfer,
            passed: 0,
            error: None,
        }
    }

    fn passthrough_layout(cdb: &[u8], block_size: usize) -> Option<Layout> {
        let command = BlockCommand::parse(cdb).filter(|command| command.verb != Verb::WriteSame)?;
        Some(Layout::new(command.lba, block_size, command.protect != 0))
    }

    /// The response for the host, and how many of its bytes were not transferred.
    #[inline]
    pub fn complete(self, response: Response) -> (Response, usize) {
        let passed = match (self.request.protection, self.layout) {
            (Some(_), Some(layout)) => self.passed / layout.stride * layout.block_size,
            _ => self.passed,
        };
        // A failure of the link explains bad blocks better than they explain themselves.
        let from_link = |sense: Sense| sense.information.is_none();
        let response = match self.error {
            Some(error)
                if response.status == Status::GOOD || !response.sense().is_some_and(from_link) =>
            {
                error.into()
            }
            _ => response,
        };
        (response, self.request.data.size().saturating_sub(passed))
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

    #[inline(always)]
    fn check(
        &self,
        checks: &Checks,
        lba: u64,
        index: usize,
        data: &[u8],
        tuple: Tuple,
    ) -> Result<(), Sense> {
        checks
            .check::<P>(index as u32, data, tuple)
            .map_err(|field| {
                self.env.caught(Party::Hba, field, lba);
                Sense::illegal(Asc::check_failed(field)).with_information(lba)
            })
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

    /// Recomputes the guard of a tuple that `checks` passed. If they did not look at the
    /// guard, its error is carried over, so that converting never makes bad data look good.
    #[inline(always)]
    fn convert(
        &self,
        checks: &Checks,
        (from, to): (GuardKind, GuardKind),
        data: &[u8],
        tuple: Tuple,
    ) -> Tuple {
        if from == to || tuple.is_escape(checks.pi_type) {
            return tuple;
        }
        self.env.counters.bump(Counter::GuardConversions);
        let error = if checks.guard.is_some() {
            0
        } else {
            tuple.guard ^ from.of::<P>(data)
        };
        Tuple {
            guard: to.of::<P>(data) ^ error,
            ..tuple
        }
    }

    /// Checks run on the HBA's copy: the host's buffer may change at any time.
    #[inline(always)]
    fn fetch_protected(
        &mut self,
        protection: &Protection,
        layout: Layout,
        index: usize,
        block: &mut [u8],
    ) -> Result<(), Sense> {
        let lba = layout.first_lba.wrapping_add(index as u64);
        let (data, mut on_wire) = split_block(block, layout.block_size);
        self.request.data.copy_out(index * layout.block_size, data);
        let tuple = if protection.envelope == Envelope::Dif {
            self.env.faults.flip(Site::Host, lba, data, None);
            Self::generate(protection, GuardKind::Crc, index, data)
        } else {
            let mut bytes = [0; TUPLE_SIZE];
            self.request.tuples.copy_out(index * TUPLE_SIZE, &mut bytes);
            self.env
                .faults
                .flip(Site::Host, lba, data, Some(&mut bytes));
            let checks = Self::checks(protection, protection.host_guard);
            let tuple = Tuple::from_bytes(bytes);
            self.check(&checks, lba, index, data, tuple)?;
            match protection.envelope {
                Envelope::Both => self.convert(
                    &checks,
                    (protection.host_guard, GuardKind::Crc),
                    data,
                    tuple,
                ),
                _ => tuple,
            }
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
        layout: Layout,
        index: usize,
        block: &mut [u8],
    ) -> Result<(), Sense> {
        let lba = layout.first_lba.wrapping_add(index as u64);
        let (data, mut on_wire) = split_block(block, layout.block_size);
        self.env
            .faults
            .flip(Site::Hba, lba, data, on_wire.as_deref_mut());
        let checks = Self::checks(protection, GuardKind::Crc);
        let arrived = on_wire.map(|bytes| Tuple::from_bytes(*bytes));
        if let Some(tuple) = arrived {
            self.check(&checks, lba, index, data, tuple)?;
        }
        let mut for_host = match (protection.envelope, arrived) {
            (Envelope::Dif, _) => None,
            (_, Some(tuple)) => Some(self.convert(
                &checks,
                (GuardKind::Crc, protection.host_guard),
                data,
                tuple,
            )),
            (_, None) => Some(Self::generate(
                protection,
                protection.host_guard,
                index,
                data,
            )),
        }
        .map(Tuple::to_bytes);
        self.env
            .faults
            .flip(Site::Host, lba, data, for_host.as_mut());
        self.request.data.copy_in(index * layout.block_size, data);
        if let Some(bytes) = for_host {
            self.request.tuples.copy_in(index * TUPLE_SIZE, &bytes);
        }
        Ok(())
    }

    #[inline]
    fn flip_passthrough(&self, sites: [Site; 2], offset: usize, bytes: &mut [u8]) {
        let Some(layout) = self.layout else { return };
        for (block, index) in layout.blocks(offset, bytes) {
            for site in sites {
                let (data, tuple) = split_block(block, layout.block_size);
                self.env.faults.flip(
                    site,
                    layout.first_lba.wrapping_add(index as u64),
                    data,
                    tuple,
                );
            }
        }
    }

    /// Whether the target asks for bytes that the host has, in pieces that the HBA can make.
    #[inline]
    fn can_supply(&self, range: &Range<usize>) -> bool {
        let granule = self
            .layout
            .map_or(NonZeroUsize::MIN, |layout| layout.stride);
        self.request.direction == Direction::Out
            && range.end <= self.transfer.length
            && (self.request.protection.is_none()
                || range.start % granule == 0 && range.end % granule == 0)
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
                self.fetch_protected(&protection, layout, index, block)?;
            }
        } else {
            self.request.data.copy_out(offset, burst);
            self.flip_passthrough([Site::Host, Site::Hba], offset, burst);
        }
        self.passed = range.end;
        Ok(())
    }

    fn deliver(&mut self, offset: usize, data: &mut [u8]) {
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
                if let Err(sense) = self.deliver_protected(&protection, layout, index, block) {
                    self.error = Some(sense);
                    return;
                }
                self.passed += layout.stride.get();
            }
        } else {
            self.flip_passthrough([Site::Hba, Site::Host], offset, data);
            self.request.data.copy_in(offset, data);
            self.passed += room;
        }
    }
}

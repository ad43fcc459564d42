// SPDX-License-Identifier: GPL-2.0

//! The member disks, the SSP links to them, and the commands that cross those links.

use core::ops::Range;
use core::sync::atomic::{
    AtomicU32,
    Ordering::{AcqRel, Acquire},
};

use super::interface::DriveSideInterface;
use super::stripes::Place;
use crate::model::bytes::{byte, flag, get, put};
use crate::model::env::Env;
use crate::model::link::mode::{LinkControl, LinkMode};
use crate::model::link::tags::TagSet;
use crate::model::link::{Client, Direction, Link, Outcome};
use crate::model::platform::{NoMemory, Platform, Vector};
use crate::model::scsi::pi::PiType;
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::scsi::Status;
use crate::model::settings::{DeviceSettings, DeviceType, Protocol, MAX_SIZE_MB};
use crate::model::stats::Counters;
use crate::model::store::ram::ERASED;
use crate::model::topology::identity::{Address, Identity};
use crate::model::trace::Tracer;
use crate::model::unit::disk::Disk;
use crate::model::unit::sbc::{BlockBuffers, Extent};
use crate::model::unit::{Format, LogicalUnit};

/// A member may have two unit attentions to report: its power, and its format.
const ATTEMPTS: usize = 3;
const INTERNAL_TARGET_FAILURE: Sense = Sense::new(SenseKey::HARDWARE_ERROR, Asc(0x44, 0x00));

pub(super) struct Members<P: Platform> {
    pub(super) disks: P::Vec<Disk<P>>,
    /// Counts the formats, which end the commands that began before them.
    formats: AtomicU32,
}

impl<P: Platform> Members<P> {
    pub(super) fn new(array: &DeviceSettings) -> Result<Self, NoMemory> {
        let settings = DeviceSettings {
            device_type: DeviceType::Disk,
            // They are sparse, so this costs nothing and fits every size and format of the array.
            size_mb: MAX_SIZE_MB,
            pi_type: match array.pi_type {
                PiType::Type0 => PiType::Type0,
                _ => PiType::Type2,
            },
            // Only then does a disk compare the application tag with the one in the CDB.
            ato: true,
            ..*array
        };
        Ok(Self {
            disks: Vector::try_from_fn(array.drives.into(), |_| {
                Disk::with_descriptor_sense(&settings)
            })?,
            formats: AtomicU32::new(0),
        })
    }
}

/// One queue's links to the members.
pub(super) struct MemberLinks<P: Platform> {
    links: P::Vec<(Identity, Link<P>)>,
    /// A queue talks to one member at a time, so they can share this.
    buffers: BlockBuffers<P>,
    control: LinkControl,
    /// Keeps the members' frames and commands out of the counters of the host's link.
    counters: Counters,
}

impl<P: Platform> MemberLinks<P> {
    pub(super) fn new(host_side: &Identity, members: usize) -> Result<Self, NoMemory> {
        let links = Vector::try_from_fn(members, |member| {
            let identity = Identity {
                protocol: Protocol::Ssp,
                initiator: host_side.target,
                target: Address::of_member(host_side.serial, member as u8),
                ..*host_side
            };
            Ok((identity, Link::new(&identity)?))
        })?;
        Ok(Self {
            links,
            buffers: BlockBuffers::new()?,
            control: LinkControl::new(DeviceSettings::default().link),
            counters: Counters::default(),
        })
    }
}

/// The way to the members during one command of the host.
pub(super) struct Backplane<'a, P: Platform> {
    members: &'a Members<P>,
    member_links: &'a mut MemberLinks<P>,
    host_side: &'a Env<'a, P>,
    /// Read before the host's command reads the geometry.
    formats: u32,
}

impl<'a, P: Platform> Backplane<'a, P> {
    #[inline]
    pub(super) fn new(
        members: &'a Members<P>,
        member_links: &'a mut MemberLinks<P>,
        host_side: &'a Env<'a, P>,
    ) -> Self {
        Self {
            members,
            member_links,
            host_side,
            formats: members.formats.load(Acquire),
        }
    }

    /// Runs one command on a member. An LBA in the sense data is the member's.
    #[inline(never)]
    pub(super) fn send(
        &mut self,
        member: usize,
        cdb: &[u8],
        client: &mut dyn Client,
    ) -> Result<(), Sense> {
        let disk = self.members.disks.get(member);
        let (disk, (identity, link)) = disk
            .zip(self.member_links.links.get_mut(member))
            .ok_or(INTERNAL_TARGET_FAILURE)?;
        let faults = self.host_side.faults.disarmed();
        let env = Env {
            name: None,
            identity,
            mode: LinkMode::new(self.host_side.mode.settings),
            control: &self.member_links.control,
            counters: &self.member_links.counters,
            stats: self.host_side.stats,
            faults: &faults,
            tracer: Tracer {
                link: member as u8 + 1,
                ..self.host_side.tracer
            },
        };
        let is_current = || self.members.formats.load(Acquire) == self.formats;
        for _ in 0..ATTEMPTS {
            // Asked once the disk has noted its own epoch, so that one of the two sees a format.
            let outcome = disk.serve(&mut self.member_links.buffers, &env, |server| {
                is_current().then(|| link.execute(cdb, TagSet::default(), client, server, &env))
            });
            match outcome {
                Some(Outcome::Ended(response)) if response.status == Status::GOOD => return Ok(()),
                _ if !is_current() => return Err(ERASED),
                Some(Outcome::Ended(response)) => match response.sense() {
                    Some(sense) if sense.key == SenseKey::UNIT_ATTENTION => {}
                    sense => return Err(sense.unwrap_or(INTERNAL_TARGET_FAILURE)),
                },
                _ => break,
            }
        }
        Err(INTERNAL_TARGET_FAILURE)
    }

    fn exchange(
        &mut self,
        member: usize,
        cdb: &[u8],
        direction: Direction,
        data: &mut [u8],
    ) -> Result<(), Sense> {
        self.send(
            member,
            cdb,
            &mut DriveSideInterface::<P>::new(direction, data, None),
        )
    }

    /// `run` has fewer than 2^32 blocks.
    pub(super) fn unmap(&mut self, member: usize, run: Range<u64>) -> Result<(), Sense> {
        const UNMAP: u8 = 0x42;
        const LEN: u8 = 24;
        let mut list = [0; LEN as usize];
        put(&mut list, 0..2, (LEN - 2).into());
        put(&mut list, 2..4, (LEN - 8).into());
        put(&mut list, 8..16, run.start);
        put(&mut list, 16..20, run.end - run.start);
        let cdb = [UNMAP, 0, 0, 0, 0, 0, 0, 0, LEN, 0];
        self.exchange(member, &cdb, Direction::Out, &mut list)
    }

    pub(super) fn lba_status(&mut self, from: Place) -> Result<Extent, Sense> {
        const GET_LBA_STATUS: u64 = 0x9e12;
        let (mut cdb, mut reply) = ([0; 16], [0; 24]);
        put(&mut cdb, 0..2, GET_LBA_STATUS);
        put(&mut cdb, 2..10, from.lba);
        put(&mut cdb, 10..14, reply.len() as u64);
        self.exchange(from.member, &cdb, Direction::In, &mut reply)?;
        Ok(Extent {
            mapped: byte(&reply, 20) == 0,
            blocks: get(&reply, 16..20),
        })
    }

    /// Formats every member to suit an array of this format.
    pub(super) fn format(&mut self, array: Format) -> Result<(), Sense> {
        const LEN: u8 = 12;
        const MODE_SELECT: [u8; 6] = [0x15, 0x10, 0, 0, LEN, 0];
        const FORMAT_UNIT: u8 = 0x04;
        const AS_TYPE_2: u8 = 0xc0;
        let mut header_and_descriptor = [0; LEN as usize];
        put(&mut header_and_descriptor, 3..4, (LEN - 4).into());
        put(&mut header_and_descriptor, 9..12, array.block_size.into());
        let options = flag(array.pi_type != PiType::Type0, AS_TYPE_2);
        let format_unit = [FORMAT_UNIT, options, 0, 0, 0, 0];
        self.formats = self.members.formats.fetch_add(1, AcqRel).wrapping_add(1);
        (0..self.members.disks.len()).try_for_each(|member| {
            self.exchange(
                member,
                &MODE_SELECT,
                Direction::Out,
                &mut header_and_descriptor,
            )?;
            self.exchange(member, &format_unit, Direction::None, &mut [])
        })
    }
}

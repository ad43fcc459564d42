// SPDX-License-Identifier: GPL-2.0

//! The member disks, the SSP links to them, and the commands that cross those links.

use core::ops::Range;
use core::sync::atomic::{
    AtomicU32,
    Ordering::{AcqRel, Acquire},
};

use super::interface::DriveSideInterface;
use super::stripes::Place;
use crate::model::env::Env;
use crate::model::invariant;
use crate::model::link::mode::{LinkControl, LinkMode};
use crate::model::link::tags::TagSet;
use crate::model::link::{Client, Direction, Link, Outcome};
use crate::model::platform::{NoMemory, Platform, Vector};
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::cdb::{OPERATION_CODE, SERVICE_ACTION};
use crate::model::scsi::pi::PiType;
use crate::model::scsi::sense::{Sense, SenseKey};
use crate::model::scsi::unmap::UnmapCommand;
use crate::model::scsi::{lba_status, opcode, Response, Status};
use crate::model::settings::{DeviceSettings, DeviceType, Protocol, MAX_SIZE_MB};
use crate::model::stats::Counters;
use crate::model::store::medium::Medium;
use crate::model::store::ram::ERASED;
use crate::model::topology::identity::{Address, Identity};
use crate::model::trace::Tracer;
use crate::model::unit::disk::Disk;
use crate::model::unit::nexus::PortIndex;
use crate::model::unit::sbc::{BlockBuffers, Extent, FMTPINFO, SHORT_BLOCK_DESCRIPTOR};
use crate::model::unit::{Format, LogicalUnit};

/// A member may have two unit attentions to report: its power, and its format.
const ATTEMPTS: usize = 3;

// These two keep their temporaries out of the frame that a member's link lies on.
#[inline(never)]
fn is_unit_attention(response: &Response) -> bool {
    response.sense().map(|sense| sense.key) == Some(SenseKey::UNIT_ATTENTION)
}

#[inline(never)]
fn failure_in(response: &Response) -> Result<(), Sense> {
    Err(response.sense().unwrap_or(Sense::INTERNAL_TARGET_FAILURE))
}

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
            // The shape is the volume's. The controller needs all that a member can do.
            shape: Default::default(),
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
    /// It has no link until [`Self::connect`].
    pub(super) fn new(medium: &dyn Medium) -> Result<Self, NoMemory> {
        Ok(Self {
            links: Vector::new(),
            buffers: BlockBuffers::new(medium)?,
            control: LinkControl::new(DeviceSettings::default().link),
            counters: Counters::default(),
        })
    }

    #[inline(never)]
    pub(super) fn connect(&mut self, host_side: &Identity, members: usize) -> Result<(), NoMemory> {
        self.links = Vector::try_from_fn(members, |member| {
            let identity = Identity {
                protocol: Protocol::Ssp,
                initiator: host_side.target,
                target: Address::of_member(host_side.serial, member as u8),
                target_device: Address::of_target_device(host_side.serial, Protocol::Ssp),
                port: PortIndex::default(),
                lun: 0,
                ..*host_side
            };
            Ok((identity, Link::new(&identity)?))
        })?;
        Ok(())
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

    /// Lets a member take its memory ahead of a write. During the write it would do so on top of
    /// two links, and the kernel's allocator needs a deep stack of its own.
    pub(super) fn prepare_write(&self, member: usize, lba: u64, blocks: usize) {
        if let Some(disk) = self.members.disks.get(member) {
            disk.allocate(lba..lba + blocks as u64);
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
        let Some((disk, (identity, link))) = disk.zip(self.member_links.links.get_mut(member))
        else {
            invariant::broken("a stripe lies on a member that the array lacks");
            return Err(Sense::INTERNAL_TARGET_FAILURE);
        };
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
                expanders: 0,
                ..self.host_side.tracer
            },
            cache: None,
            arrived: Default::default(),
            ports: None,
            luns: None,
            hop: None,
            aborted_ports: self.host_side.aborted_ports,
        };
        let is_current = || self.members.formats.load(Acquire) == self.formats;
        for _ in 0..ATTEMPTS {
            // Asked once the disk has noted its own epoch, so that one of the two sees a format.
            let outcome = disk.serve(&mut self.member_links.buffers, &env, |server| {
                is_current().then(|| link.execute(cdb, TagSet::default(), client, server, &env))
            });
            match &outcome {
                Some(Outcome::Ended(response)) if response.status == Status::GOOD => return Ok(()),
                _ if !is_current() => return Err(ERASED),
                Some(Outcome::Ended(response)) if is_unit_attention(response) => {}
                Some(Outcome::Ended(response)) => return failure_in(response),
                _ => break,
            }
        }
        Err(Sense::INTERNAL_TARGET_FAILURE)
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
        let mut command = UnmapCommand::new(run.start, (run.end - run.start) as u32);
        self.exchange(member, &command.cdb, Direction::Out, &mut command.list)
    }

    pub(super) fn lba_status(&mut self, from: Place) -> Result<Extent, Sense> {
        use lba_status::*;
        let (mut cdb, mut reply) = ([0; 16], [0; HEADER_LEN + DESCRIPTOR_LEN]);
        OPERATION_CODE.put(&mut cdb, opcode::SERVICE_ACTION_IN_16);
        SERVICE_ACTION.put(&mut cdb, opcode::GET_LBA_STATUS);
        STARTING_LBA.put(&mut cdb, from.lba);
        ALLOCATION_LENGTH.put(&mut cdb, reply.len() as u64);
        self.exchange(from.member, &cdb, Direction::In, &mut reply)?;
        let descriptor = &reply[HEADER_LEN..];
        Ok(Extent {
            mapped: PROVISIONING_STATUS.get(descriptor) == MAPPED,
            blocks: NUMBER_OF_LOGICAL_BLOCKS.get(descriptor),
        })
    }

    /// Formats every member to suit an array of this format.
    pub(super) fn format(&mut self, array: Format) -> Result<(), Sense> {
        /// In the CDB of MODE SELECT (6), and in its header.
        const PF: BitField = BitField::bit(1, 4);
        const PARAMETER_LIST_LENGTH: BitField = BitField::byte(4);
        const BLOCK_DESCRIPTOR_LENGTH: BitField = BitField::byte(3);
        const HEADER_LEN: usize = BLOCK_DESCRIPTOR_LENGTH.end();
        const BLOCK_LENGTH: BitField = SHORT_BLOCK_DESCRIPTOR.block_length;
        const AS_TYPE_2: u8 = 3;
        let (mut mode_select, mut list) = ([0; 6], [0; HEADER_LEN + BLOCK_LENGTH.end()]);
        OPERATION_CODE.put(&mut mode_select, opcode::MODE_SELECT_6);
        PF.put(&mut mode_select, true);
        PARAMETER_LIST_LENGTH.put(&mut mode_select, list.len() as u64);
        BLOCK_DESCRIPTOR_LENGTH.put(&mut list, BLOCK_LENGTH.end() as u64);
        BLOCK_LENGTH.put(&mut list[HEADER_LEN..], array.block_size);
        let mut format_unit = [0; 6];
        OPERATION_CODE.put(&mut format_unit, opcode::FORMAT_UNIT);
        if array.pi_type != PiType::Type0 {
            FMTPINFO.put(&mut format_unit, AS_TYPE_2);
        }
        self.formats = self.members.formats.fetch_add(1, AcqRel).wrapping_add(1);
        (0..self.members.disks.len()).try_for_each(|member| {
            self.exchange(member, &mode_select, Direction::Out, &mut list)?;
            self.exchange(member, &format_unit, Direction::None, &mut [])
        })
    }
}

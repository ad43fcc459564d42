// SPDX-License-Identifier: GPL-2.0

//! An array controller: a target to the host, and an initiator to the disks that it stripes over.

mod backplane;
mod controller;
mod interface;
mod medium;
mod stripes;

use super::disk::Disk;
use super::sbc::{self, BlockDrive};
use super::spc::PrimaryState;
use super::{Format, LogicalUnit};
use crate::model::env::Env;
use crate::model::fault::rule::FlipField;
use crate::model::link::buffers::LONGEST_BURST;
use crate::model::link::{DeviceServer, Reset};
use crate::model::platform::{NoMemory, Platform, Vector};
use crate::model::scsi::sense::Sense;
use crate::model::settings::{DeviceSettings, MAX_QUEUES};
use crate::model::store::medium::Medium;
use crate::model::topology::identity::Identity;
use backplane::{Backplane, MemberLinks, Members};
use controller::Controller;
use stripes::Stripes;

pub struct Array<P: Platform> {
    /// The volume, as the host sees it.
    drive: P::Shared<BlockDrive<P>>,
    stripes: Stripes,
    members: Members<P>,
}

/// One queue's share of the controller.
pub struct ControllerBuffers<P: Platform> {
    host_side: sbc::BlockBuffers<P>,
    cache: P::Vec<u8>,
    member_links: MemberLinks<P>,
}

impl<P: Platform> Array<P> {
    /// How many of a volume's `blocks` lie on a member.
    pub(super) fn share_of(settings: &DeviceSettings, member: usize, blocks: u64) -> u64 {
        Stripes::of(settings).share(member, &(0..blocks)).end
    }

    pub(super) fn drive(&self) -> &BlockDrive<P> {
        &self.drive
    }

    pub(super) fn members(&self) -> &[Disk<P>] {
        &self.members.disks
    }
}

impl<P: Platform> LogicalUnit<P> for Array<P> {
    type Scratch = ControllerBuffers<P>;

    fn new(settings: &DeviceSettings) -> Result<Self, NoMemory> {
        Ok(Self {
            drive: BlockDrive::<P>::new(settings, MAX_QUEUES)?,
            stripes: Stripes::of(settings),
            members: Members::new(settings)?,
        })
    }

    fn scratch(&self) -> Result<ControllerBuffers<P>, NoMemory> {
        Ok(ControllerBuffers {
            host_side: sbc::BlockBuffers::new(self)?,
            cache: Vector::filled(LONGEST_BURST, 0)?,
            member_links: MemberLinks::new(self)?,
        })
    }

    fn complete_scratch(
        &self,
        scratch: &mut ControllerBuffers<P>,
        identity: &Identity,
    ) -> Result<(), NoMemory> {
        (scratch.member_links).connect(identity, self.members.disks.len())
    }

    /// An array that shrinks loses what lay beyond its new end.
    fn reconfigure(&self, settings: &DeviceSettings) -> bool {
        let old_end = self.drive.geometry().blocks();
        let cut_off = || {
            let beyond = self.drive.geometry().blocks()..old_end;
            let mut disks = self.members.disks.iter().enumerate();
            disks.all(|(member, disk)| disk.discard(self.stripes.share(member, &beyond)))
        };
        self.is_file() == settings.has_backing
            && Stripes::of(settings) == self.stripes
            && self.drive.reconfigure(settings)
            && cut_off()
    }

    fn serve<R>(
        &self,
        scratch: &mut ControllerBuffers<P>,
        env: &Env<'_, P>,
        run: impl FnOnce(&mut dyn DeviceServer) -> R,
    ) -> R {
        let backplane = Backplane::new(&self.members, &mut scratch.member_links, env);
        let controller = Controller::new(self, backplane, &mut scratch.cache, env);
        self.drive
            .serve(controller, self, &mut scratch.host_side, env, run)
    }

    fn primary(&self) -> &PrimaryState {
        self.drive.primary()
    }

    /// The members share the controller's power, but not the host's link.
    fn reset(&self, reset: Reset) {
        self.drive.reset(reset);
        if reset == Reset::PowerOn {
            self.members.disks.iter().for_each(|disk| disk.reset(reset));
        }
    }

    fn format(&self) -> Option<Format> {
        Some(self.drive.geometry().format())
    }

    fn medium(&self) -> Option<&dyn Medium> {
        Some(self)
    }

    fn flip_at_rest(&self, lba: u64, field: FlipField) -> Result<(), Sense> {
        let place = self.stripes.locate(lba);
        match (
            self.drive.steady_geometry(),
            self.members.disks.get(place.member),
        ) {
            (Ok(geometry), Some(disk)) if lba < geometry.blocks() => {
                disk.flip_block(place.lba, lba as u32, field)
            }
            _ => Ok(()),
        }
    }
}

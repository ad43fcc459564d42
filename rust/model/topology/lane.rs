// SPDX-License-Identifier: GPL-2.0

//! What one of a host's queues owns of a path.

use core::cell::Cell;

use crate::model::fault::BlockMatches;
use crate::model::invariant;
use crate::model::link::Link;
use crate::model::platform::{Lock, LockClass, NoMemory, Platform, Vector};
use crate::model::settings::{DeviceType, MAX_QUEUES};
use crate::model::store::boxed::on_heap;
use crate::model::topology::expander::Hop;
use crate::model::topology::identity::Identity;
use crate::model::topology::path::kept_writes::KeptWrites;
use crate::model::topology::path::Ends;
use crate::model::unit::nexus::PortSet;
use crate::model::unit::{Scratch, Unit};

/// One hardware queue's phy, link and buffers.
pub(super) struct Lane<P: Platform> {
    pub(super) identity: Identity,
    pub(super) device_type: DeviceType,
    pub(super) link: Link<P>,
    /// Its own references, so that a command takes no lock to find them.
    pub(super) ends: Ends<P>,
    pub(super) hop: Option<Hop<P>>,
    pub(super) unit: P::Shared<Unit<P>>,
    pub(super) scratch: Scratch<P>,
    pub(super) block_matches: BlockMatches,
    pub(super) kept_writes: KeptWrites<P>,
    /// The ports whose commands the last run asked to abort.
    pub(super) aborted_ports: Cell<PortSet>,
}

/// All the memory of a lane. An allocation may reclaim memory, which takes a quarter of the
/// kernel's stack. So none is made under a frame that holds a whole lane.
pub(super) struct LaneParts<P: Platform> {
    link: P::Vec<Link<P>>,
    scratch: P::Vec<Scratch<P>>,
    /// It has room for the lane.
    pub(super) slot: P::Vec<Lane<P>>,
}

impl<P: Platform> LaneParts<P> {
    pub(super) fn new(identity: &Identity, unit: &Unit<P>) -> Result<Self, NoMemory> {
        P::may_take(0)?;
        let mut slot: P::Vec<Lane<P>> = Vector::new();
        slot.reserve(1)?;
        Ok(Self {
            link: on_heap::<P, _, _>(|| Link::new(identity))?,
            scratch: unit.scratch(identity)?,
            slot,
        })
    }

    /// Puts the lane in [`Self::slot`], and allocates nothing.
    #[inline(never)]
    pub(super) fn assemble(
        &mut self,
        identity: &Identity,
        device_type: DeviceType,
        ends: Ends<P>,
        hop: Option<Hop<P>>,
        unit: &P::Shared<Unit<P>>,
    ) {
        let (Some(link), Some(scratch)) = (self.link.pop(), self.scratch.pop()) else {
            return invariant::broken("a lane is put together twice");
        };
        let pushed = self.slot.push(Lane {
            identity: *identity,
            device_type,
            link,
            ends,
            hop,
            unit: unit.clone(),
            scratch,
            block_matches: Default::default(),
            kept_writes: KeptWrites::new(),
            aborted_ports: Default::default(),
        });
        if pushed.is_err() {
            invariant::broken("no room was reserved for a lane");
        }
    }
}

/// Empty while the path is not connected, else with the lane as its first element,
/// which keeps a lane off the stack and an unused queue small.
pub(super) type LaneSlot<P> = <P as Platform>::Lock<<P as Platform>::Vec<Lane<P>>>;

pub(super) struct Lanes<P: Platform>(pub(super) P::Vec<LaneSlot<P>>);

impl<P: Platform> Lanes<P> {
    pub(super) fn new() -> Result<Self, NoMemory> {
        Vector::try_from_fn(MAX_QUEUES, |_| Lock::new(Vector::new(), LockClass::Lane)).map(Self)
    }

    /// The caller holds no lane.
    pub(super) fn wait_for_running(&self) {
        self.0.iter().for_each(|slot| drop(slot.lock()));
    }
}

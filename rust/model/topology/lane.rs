// SPDX-License-Identifier: GPL-2.0

//! What one of a host's queues owns of a path.

use core::cell::Cell;

use crate::model::fault::BlockMatches;
use crate::model::link::Link;
use crate::model::platform::{Lock, LockClass, NoMemory, Platform, Vector};
use crate::model::settings::{DeviceType, MAX_QUEUES};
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

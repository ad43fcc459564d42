// SPDX-License-Identifier: GPL-2.0

//! A SAS expander: its phys, and what is attached to each. Each path to an enclosure is one.
//!
//! Its phys are numbered in this order: one for each slot, the expansion port, those that lead
//! to the host, and the virtual phy of the enclosure services device.

mod hop;
pub mod smp;

pub use hop::Hop;

use core::sync::atomic::{
    AtomicBool, AtomicU16, AtomicU32, AtomicU64, AtomicU8, Ordering::Relaxed,
};

use super::identity::{Address, Identity};
use crate::model::fault::Faults;
use crate::model::platform::{NoMemory, Platform, Shared, Vector};
use crate::model::stats::PhyError;
use crate::model::unit::ses::{Occupant, Shelf};

/// How many expanders a connection can pass.
pub const MAX_DEPTH: u8 = 4;

/// What a phy's receiver has counted, by [`PhyError`]. Each count stops at its highest value.
#[derive(Default)]
pub struct ErrorLog([AtomicU32; 3]);

impl ErrorLog {
    fn count(&self, error: PhyError) {
        let count = &self.0[error as usize];
        let _ = count.fetch_update(Relaxed, Relaxed, |old| old.checked_add(1));
    }

    pub fn get(&self, error: PhyError) -> u32 {
        self.0[error as usize].load(Relaxed)
    }

    fn clear(&self) {
        self.0.iter().for_each(|count| count.store(0, Relaxed));
    }
}

/// One bit for each of 1 to 64 phys.
fn all_phys(count: usize) -> u64 {
    u64::MAX >> (u64::BITS as usize - count)
}

#[derive(Default)]
struct Phy {
    /// The address to which it routes a connection, or zero while it has no link.
    route: AtomicU64,
    is_disabled: AtomicBool,
    has_hard_reset_to_pass_on: AtomicBool,
    change_count: AtomicU8,
    errors: ErrorLog,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PhyRole {
    Slot,
    Expansion,
    /// With its place among those that lead to the host.
    Upstream(u8),
    Virtual,
}

/// What is at the far end of a phy's link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attached {
    pub kind: AttachedKind,
    pub address: Address,
    pub device_name: Address,
    pub phy: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AttachedKind {
    Initiator,
    Target,
    Expander,
}

/// What PHY CONTROL can do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PhyOperation {
    /// It also enables a phy that was disabled.
    LinkReset,
    HardReset,
    Disable,
    ClearErrorLog,
}

pub struct Expander<P: Platform> {
    pub address: Address,
    /// That of its enclosure services device.
    pub identity: Identity,
    pub shelf: P::Shared<Shelf<P>>,
    /// `None` if its cable leads to the host.
    upstream: Option<Hop<P>>,
    /// The table of its device, whose rules about the link act on that cable.
    faults: P::Shared<Faults<P>>,
    phys: P::Vec<Phy>,
    /// The host's end of that cable.
    host_errors: P::Vec<ErrorLog>,
    enabled_host_phys: AtomicU64,
    is_cable_pulled: AtomicBool,
    change_count: AtomicU16,
}

impl<P: Platform> Expander<P> {
    /// Returns the way to its enclosure services device.
    pub fn start(
        address: Address,
        identity: &Identity,
        shelf: &P::Shared<Shelf<P>>,
        upstream: Option<Hop<P>>,
        faults: &P::Shared<Faults<P>>,
    ) -> Result<Hop<P>, NoMemory> {
        let host_phys = if upstream.is_some() { 0 } else { identity.phys };
        let phys = usize::from(shelf.slots()) + 1 + host_phys.max(1) + 1;
        let expander: P::Shared<Self> = Shared::new(Self {
            address,
            identity: *identity,
            shelf: shelf.clone(),
            upstream,
            faults: faults.clone(),
            phys: Vector::try_from_fn(phys, |_| Ok(Phy::default()))?,
            host_errors: Vector::try_from_fn(host_phys, |_| Ok(ErrorLog::default()))?,
            enabled_host_phys: AtomicU64::new(all_phys(identity.phys)),
            is_cable_pulled: AtomicBool::new(false),
            change_count: AtomicU16::new(1),
        })?;
        let hop = Hop::new(&expander, expander.virtual_phy(), identity.target);
        expander.set_route(hop.phy, Some(identity.target));
        Ok(hop)
    }

    pub fn phy_count(&self) -> u8 {
        self.phys.len() as u8
    }

    pub fn expansion_phy(&self) -> u8 {
        self.shelf.slots()
    }

    pub fn first_upstream_phy(&self) -> u8 {
        self.expansion_phy() + 1
    }

    pub fn virtual_phy(&self) -> u8 {
        self.phy_count() - 1
    }

    pub fn upstream(&self) -> Option<&Hop<P>> {
        self.upstream.as_ref()
    }

    /// How many expanders lie between the host and what is attached to this one.
    pub fn depth(&self) -> u8 {
        self.upstream.as_ref().map_or(0, Hop::depth) + 1
    }

    /// `None` if there is no such phy.
    pub fn role(&self, phy: u8) -> Option<PhyRole> {
        Some(match phy {
            _ if phy < self.expansion_phy() => PhyRole::Slot,
            _ if phy == self.expansion_phy() => PhyRole::Expansion,
            _ if phy < self.virtual_phy() => PhyRole::Upstream(phy - self.first_upstream_phy()),
            _ if phy == self.virtual_phy() => PhyRole::Virtual,
            _ => return None,
        })
    }

    pub fn is_disabled(&self, phy: u8) -> bool {
        let phy = self.phys.get(usize::from(phy));
        phy.is_some_and(|phy| phy.is_disabled.load(Relaxed))
    }

    pub fn change_count(&self) -> u16 {
        self.change_count.load(Relaxed)
    }

    pub fn errors(&self, phy: u8) -> Option<&ErrorLog> {
        Some(&self.phys.get(usize::from(phy))?.errors)
    }

    pub fn host_errors(&self, host_phy: u8) -> Option<&ErrorLog> {
        self.host_errors.get(usize::from(host_phy))
    }

    /// Whether a connection to `address` goes out through `phy`.
    #[inline]
    fn routes(&self, address: Address, phy: u8) -> bool {
        let has_link =
            |it: &Phy| it.route.load(Relaxed) == address.0 && !it.is_disabled.load(Relaxed);
        self.phys.get(usize::from(phy)).is_some_and(has_link) && !self.shelf.is_switched_off(phy)
    }

    /// `None` while the phy has no link.
    pub fn attached(&self, phy: u8) -> Option<Attached> {
        let of = |kind, address, device_name, phy| Attached {
            kind,
            address,
            device_name,
            phy,
        };
        let own = &self.identity;
        match (self.role(phy)?, &self.upstream) {
            (PhyRole::Virtual, _) => {
                Some(of(AttachedKind::Target, own.target, own.target_device, 0))
            }
            (PhyRole::Upstream(_), Some(hop)) => {
                let address = hop.expander.address;
                Some(of(AttachedKind::Expander, address, address, hop.phy))
            }
            (PhyRole::Upstream(phy), None) => ((self.enabled_host_phys.load(Relaxed) >> phy) & 1
                != 0)
                .then(|| of(AttachedKind::Initiator, own.initiator, own.initiator, phy)),
            (PhyRole::Slot | PhyRole::Expansion, _) => {
                let occupant = self.shelf.occupant(phy, own.port)?;
                let kind = match occupant.is_expander {
                    true => AttachedKind::Expander,
                    false => AttachedKind::Target,
                };
                let attached = of(kind, occupant.address, occupant.device_name, occupant.phy);
                self.routes(occupant.address, phy).then_some(attached)
            }
        }
    }

    /// Plugs a drive or an expander into a slot or the expansion port. `None` if that is taken.
    /// The phy has no link until [`Hop::set_cable`].
    pub fn insert(this: &P::Shared<Self>, phy: u8, occupant: Occupant) -> Option<Hop<P>> {
        let is_free = this.shelf.insert(phy, this.identity.port, occupant);
        is_free.then(|| Hop::new(this, phy, occupant.address))
    }

    /// Counts a change that the expander would broadcast.
    fn note_change(&self, phy: &Phy, loses_sync: bool) {
        phy.change_count.fetch_add(1, Relaxed);
        // The count skips zero, which a request takes to mean "any".
        let next = |count: u16| Some(count.wrapping_add(1).max(1));
        let _ = self.change_count.fetch_update(Relaxed, Relaxed, next);
        if loses_sync {
            phy.errors.count(PhyError::LossOfSync);
        }
    }

    fn set_route(&self, phy: u8, address: Option<Address>) {
        let (Some(phy), new) = (
            self.phys.get(usize::from(phy)),
            address.map_or(0, |it| it.0),
        ) else {
            return;
        };
        if phy.route.swap(new, Relaxed) != new && !phy.is_disabled.load(Relaxed) {
            self.note_change(phy, address.is_none());
        }
    }

    /// Returns false for an operation that would cut the expander off, or its own device.
    pub fn control(&self, number: u8, operation: PhyOperation) -> bool {
        let Some(phy) = self.phys.get(usize::from(number)) else {
            return false;
        };
        let leads_down = matches!(self.role(number), Some(PhyRole::Slot | PhyRole::Expansion));
        let had_link = self.attached(number).is_some();
        match operation {
            PhyOperation::ClearErrorLog => {
                phy.errors.clear();
                return true;
            }
            PhyOperation::Disable | PhyOperation::HardReset if !leads_down => return false,
            _ => {}
        }
        let disables = operation == PhyOperation::Disable;
        let was_disabled = phy.is_disabled.swap(disables, Relaxed);
        if operation == PhyOperation::HardReset && had_link {
            phy.has_hard_reset_to_pass_on.store(true, Relaxed);
        }
        if had_link || was_disabled != disables {
            self.note_change(phy, had_link);
        }
        true
    }

    /// Takes a phy of the host down, or up, or both.
    pub fn restart_host_phy(&self, host_phy: u8, goes_down: bool, ends_up: bool) {
        let own = self
            .phys
            .get(usize::from(self.first_upstream_phy()) + usize::from(host_phy));
        let Some((own, errors)) = own.zip(self.host_errors(host_phy)) else {
            return;
        };
        let old = match ends_up {
            true => self.enabled_host_phys.fetch_or(1 << host_phy, Relaxed),
            false => self.enabled_host_phys.fetch_and(!(1 << host_phy), Relaxed),
        };
        let loses_sync = goes_down && (old >> host_phy) & 1 != 0;
        self.note_change(own, loses_sync);
        if loses_sync {
            errors.count(PhyError::LossOfSync);
        }
    }
}

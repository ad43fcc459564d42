// SPDX-License-Identifier: GPL-2.0

//! The way from a host through one or more expanders to a device.
//!
//! Its cables are counted from 0 at the host. The last is the device's own, unless the device is
//! part of the expander. An expander passes each frame and primitive on as it is.

use core::iter;
use core::sync::atomic::Ordering::Relaxed;

use super::{all_phys, ErrorLog, Expander};
use crate::model::fault::Faults;
use crate::model::link::Side;
use crate::model::platform::Platform;
use crate::model::settings::Owner;
use crate::model::stats::PhyError;
use crate::model::topology::identity::Address;

/// The last expander on the way, and its phy that leads on.
pub struct Hop<P: Platform> {
    pub expander: P::Shared<Expander<P>>,
    pub phy: u8,
    /// That of the device.
    address: Address,
    /// Of the slot, when the device got its power.
    power_cycles: u32,
    /// The host's phy that this lane would like to use.
    host_phy: u8,
}

impl<P: Platform> Clone for Hop<P> {
    fn clone(&self) -> Self {
        Self {
            expander: self.expander.clone(),
            ..*self
        }
    }
}

impl<P: Platform> Hop<P> {
    pub(super) fn new(expander: &P::Shared<Expander<P>>, phy: u8, address: Address) -> Self {
        Self {
            expander: expander.clone(),
            phy,
            address,
            power_cycles: expander.shelf.power_cycles(phy),
            host_phy: 0,
        }
    }

    pub fn for_lane(&self, host_phy: u8) -> Self {
        Self {
            host_phy,
            ..self.clone()
        }
    }

    /// This one, and then those nearer to the host.
    #[inline]
    fn all(&self) -> impl Iterator<Item = &Self> {
        iter::successors(Some(self), |hop| hop.expander.upstream.as_ref())
    }

    /// How many expanders there are.
    pub fn depth(&self) -> u8 {
        self.all().count() as u8
    }

    /// Whether the device is the expander's own enclosure services device.
    pub fn is_virtual(&self) -> bool {
        self.phy == self.expander.virtual_phy()
    }

    pub fn passes(&self, expander: Address) -> bool {
        self.all().any(|hop| hop.expander.address == expander)
    }

    /// The phy that the device's cable is plugged into. `None` if that is the host's.
    pub fn of_cable(&self) -> Option<&Self> {
        match self.is_virtual() {
            true => self.expander.upstream.as_ref(),
            false => Some(self),
        }
    }

    /// Whether a slot on the way is off, or has been since the device got its power.
    pub fn has_lost_power(&self) -> bool {
        self.all().any(|hop| {
            let shelf = &hop.expander.shelf;
            shelf.is_switched_off(hop.phy) || shelf.power_cycles(hop.phy) != hop.power_cycles
        })
    }

    #[inline]
    fn has_link(&self) -> bool {
        let expander = &*self.expander;
        expander.routes(self.address, self.phy)
            && expander.shelf.power_cycles(self.phy) == self.power_cycles
            && !expander.is_cable_pulled.load(Relaxed)
    }

    /// Whether each cable has its link, so that a host would discover the device.
    pub fn is_connected(&self) -> bool {
        self.all().all(Self::has_link)
    }

    /// Whether an OPEN for the device gets there.
    #[inline]
    pub fn is_open(&self) -> bool {
        let has_host = |hop: &Self| hop.expander.enabled_host_phys.load(Relaxed) != 0;
        self.all().all(|hop| hop.has_link() && has_host(hop))
    }

    /// The cable on which an expander rejects an OPEN. `None` if the OPEN reaches no expander.
    pub fn rejecting_cable(&self) -> Option<u8> {
        let first = &self.all().last()?.expander;
        let is_reached =
            !first.is_cable_pulled.load(Relaxed) && first.enabled_host_phys.load(Relaxed) != 0;
        let nearest = self.all().filter(|hop| !hop.has_link()).last();
        nearest.filter(|_| is_reached).map(|hop| hop.depth() - 1)
    }

    pub fn set_cable(&self, is_plugged: bool) {
        let expander = &self.expander;
        if self.is_virtual() && expander.is_cable_pulled.swap(!is_plugged, Relaxed) && is_plugged {
            // The host's phys start afresh with the link.
            let all = all_phys(expander.identity.phys);
            expander.enabled_host_phys.store(all, Relaxed);
        }
        if let Some(hop) = self.of_cable() {
            let address = is_plugged.then_some(hop.address);
            hop.expander.set_route(hop.phy, address);
        }
    }

    /// The device leaves its slot.
    pub fn remove(&self) {
        self.set_cable(false);
        if let Some(hop) = self.of_cable() {
            let expander = &hop.expander;
            expander.shelf.remove(hop.phy, expander.identity.port);
        }
    }

    /// Whether PHY CONTROL has sent the device a hard reset since the last call.
    pub fn take_hard_reset(&self) -> bool {
        let hop = self.of_cable();
        let phy = hop.and_then(|hop| hop.expander.phys.get(usize::from(hop.phy)));
        phy.is_some_and(|phy| phy.has_hard_reset_to_pass_on.swap(false, Relaxed))
    }

    /// Whether a rule can touch a cable that the device shares.
    #[inline(never)]
    pub fn has_shared_rules(&self) -> bool {
        self.all()
            .any(|hop| hop.expander.faults.is_armed_for(Owner::Link))
    }

    /// The cables in the order in which a signal from `sender` meets them.
    pub fn cables(&self, sender: Side) -> impl Iterator<Item = u8> {
        let count = self.depth() + u8::from(!self.is_virtual());
        (0..count).map(move |index| match sender {
            Side::Initiator => index,
            Side::Target => count - 1 - index,
        })
    }

    /// The expander that `cable` leads to from the host. `None` for the device's own.
    fn expander_behind(&self, cable: u8) -> Option<&Expander<P>> {
        let steps_up = self.depth().checked_sub(cable + 1)?;
        Some(&self.all().nth(steps_up.into())?.expander)
    }

    /// The rules of a shared cable. `None` for the device's own.
    pub fn rules_of(&self, cable: u8) -> Option<&Faults<P>> {
        Some(&self.expander_behind(cable)?.faults)
    }

    /// Counts an error at the phy that receives from `sender` on `cable`. Returns false if that is
    /// the device's, which counts for itself.
    pub fn count_error(&self, cable: u8, sender: Side, error: PhyError) -> bool {
        let log = match (self.expander_behind(cable), sender) {
            (None, Side::Initiator) => return false,
            (None, Side::Target) => self.expander.errors(self.phy),
            (Some(expander), _) => self.log_on_shared_cable(expander, sender),
        };
        log.inspect(|log| log.count(error));
        true
    }

    fn log_on_shared_cable<'a>(&self, far: &'a Expander<P>, sender: Side) -> Option<&'a ErrorLog> {
        let enabled = far.enabled_host_phys.load(Relaxed);
        // The lane of a disabled phy uses another.
        let host_phy = match (enabled >> self.host_phy) & 1 {
            0 => (enabled.trailing_zeros() % u64::BITS) as u8,
            _ => self.host_phy,
        };
        match (&far.upstream, sender) {
            (None, Side::Initiator) => far.errors(far.first_upstream_phy() + host_phy),
            (None, Side::Target) => far.host_errors(host_phy),
            (Some(_), Side::Initiator) => far.errors(far.first_upstream_phy()),
            (Some(near), Side::Target) => near.expander.errors(near.phy),
        }
    }
}

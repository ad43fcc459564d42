// SPDX-License-Identifier: GPL-2.0

//! The registrations and the persistent reservation.

use crate::model::scsi::reservation::ReservationType;
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::settings::Protocol;
use crate::model::topology::identity::Address;
use crate::model::unit::nexus::Nexus;

/// Twice the ports, since a path that is removed leaves its registration behind.
pub const MAX_REGISTRATIONS: usize = 16;

const INSUFFICIENT_REGISTRATION_RESOURCES: Sense = Sense::illegal(Asc(0x55, 0x04));

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Registration {
    /// Never zero.
    pub key: u64,
    /// These two name the nexus.
    pub initiator: Address,
    pub target: Address,
    /// These two are as they were when the nexus was last plugged in.
    pub protocol: Protocol,
    pub relative_port: u16,
    /// Set in exactly one registration under a type that has a single holder, and else in none.
    pub is_sole_holder: bool,
}

impl Registration {
    pub(super) fn belongs_to(&self, nexus: &Nexus) -> bool {
        (self.initiator, self.target) == (nexus.initiator, nexus.target)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Registry {
    pub places: [Option<Registration>; MAX_REGISTRATIONS],
    /// There is none without a registration.
    pub reservation: Option<ReservationType>,
    /// APTPL.
    pub outlasts_power: bool,
}

impl Registry {
    pub(super) fn reset(&mut self) {
        self.remove(|_| true);
        self.outlasts_power = false;
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Registration> + Clone {
        self.places.iter().flatten()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.iter().next().is_none()
    }

    pub(super) fn find(&self, nexus: &Nexus) -> Option<&Registration> {
        self.iter().find(|it| it.belongs_to(nexus))
    }

    fn find_mut(&mut self, nexus: &Nexus) -> Option<&mut Registration> {
        let mut all = self.places.iter_mut().flatten();
        all.find(|it| it.belongs_to(nexus))
    }

    /// Zero if it is not registered.
    pub(super) fn key_of(&self, nexus: &Nexus) -> u64 {
        self.find(nexus).map_or(0, |it| it.key)
    }

    /// Zero unless the reservation has a single holder.
    pub(super) fn holder_key(&self) -> u64 {
        let holder = self.iter().find(|it| it.is_sole_holder);
        holder.map_or(0, |it| it.key)
    }

    /// The reservation, if `registration` is among its holders.
    pub(super) fn held_by(&self, registration: &Registration) -> Option<ReservationType> {
        self.reservation
            .filter(|it| it.is_held_by_all_registrants() || registration.is_sole_holder)
    }

    /// Whether there is a reservation, and it keeps no command of `nexus` out.
    pub(super) fn is_admitted_by_reservation(&self, nexus: &Nexus) -> bool {
        let both = self.reservation.zip(self.find(nexus));
        both.is_some_and(|(reservation, own)| {
            reservation.admits_registrants() || own.is_sole_holder
        })
    }

    pub(super) fn note_port(&mut self, nexus: &Nexus) {
        if let Some(registration) = self.find_mut(nexus) {
            registration.protocol = nexus.protocol;
            registration.relative_port = nexus.port.relative_identifier();
        }
    }

    /// Registers `nexus`, or changes its key. `key` is not zero.
    pub(super) fn register(&mut self, nexus: &Nexus, key: u64) -> Result<(), Sense> {
        if let Some(registration) = self.find_mut(nexus) {
            registration.key = key;
            return Ok(());
        }
        let free = self.places.iter_mut().find(|place| place.is_none());
        *free.ok_or(INSUFFICIENT_REGISTRATION_RESOURCES)? = Some(Registration {
            key,
            initiator: nexus.initiator,
            target: nexus.target,
            protocol: nexus.protocol,
            relative_port: nexus.port.relative_identifier(),
            is_sole_holder: false,
        });
        Ok(())
    }

    /// The reservation goes with its last holder.
    pub(super) fn remove(&mut self, is_removed: impl Fn(&Registration) -> bool) {
        for place in &mut self.places {
            place.take_if(|it| is_removed(it));
        }
        if !self.iter().any(|it| self.held_by(it).is_some()) {
            self.reservation = None;
        }
    }

    /// Replaces any other reservation. `holder` is registered.
    pub(super) fn reserve(&mut self, holder: &Nexus, reservation: ReservationType) {
        self.release();
        self.reservation = Some(reservation);
        if let Some(registration) = self.find_mut(holder) {
            registration.is_sole_holder = !reservation.is_held_by_all_registrants();
        }
    }

    pub(super) fn release(&mut self) {
        self.reservation = None;
        for registration in self.places.iter_mut().flatten() {
            registration.is_sole_holder = false;
        }
    }
}

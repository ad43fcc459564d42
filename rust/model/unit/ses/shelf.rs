// SPDX-License-Identifier: GPL-2.0

//! A shelf: who sits in its slots, its lights, and its parts. All its expanders share it.

use core::fmt;
use core::sync::atomic::{AtomicBool, AtomicU32, AtomicU8, Ordering::Relaxed};

use super::element::{self, slot, Condition, ElementBytes, ElementType, STATUS_CODE};
use crate::model::platform::{Lock, LockClass, NoMemory, Platform, Vector};
use crate::model::settings::{DeviceSettings, Parts};
use crate::model::topology::identity::Address;
use crate::model::unit::nexus::{PortIndex, MAX_PORTS};

/// What is plugged into a slot, or into the expansion port, as one expander sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Occupant {
    /// That of a drive's port, or of an expander.
    pub address: Address,
    pub device_name: Address,
    /// The serial of the unit, which is the same for both ports of a drive.
    pub unit: u32,
    pub is_expander: bool,
    /// The occupant's own number for the phy.
    pub phy: u8,
    /// The shelf's expander that it is attached to.
    pub attached_to: Address,
}

/// By the port of the enclosure that each expander is.
pub(super) type Occupants = [Option<Occupant>; MAX_PORTS];

pub struct Shelf<P: Platform> {
    slots: u8,
    /// For each slot, and then for the expansion port.
    occupants: P::SpinLock<P::Vec<Occupants>>,
    /// What was last requested of each element, in the order of the pages.
    requests: P::Vec<AtomicU32>,
    /// How often each slot has been switched off.
    power_cycles: P::Vec<AtomicU32>,
    has_switched_slots: AtomicBool,
    failed_parts: AtomicU8,
    celsius: AtomicU8,
}

impl<P: Platform> Shelf<P> {
    pub(super) fn new(settings: &DeviceSettings) -> Result<Self, NoMemory> {
        let slots = settings.enclosure.slots;
        let zeros = |len| Vector::try_from_fn(len, |_| Ok(AtomicU32::new(0)));
        let occupants = Vector::filled(usize::from(slots) + 1, [None; MAX_PORTS])?;
        let shelf = Self {
            slots,
            occupants: Lock::new(occupants, LockClass::Topology)?,
            requests: zeros(ElementType::ALL.iter().map(|it| it.count(slots)).sum())?,
            power_cycles: zeros(slots.into())?,
            has_switched_slots: AtomicBool::new(false),
            failed_parts: AtomicU8::new(0),
            celsius: AtomicU8::new(0),
        };
        shelf.configure(settings);
        Ok(shelf)
    }

    /// Takes over the attributes that change under power.
    pub fn configure(&self, settings: &DeviceSettings) {
        let parts = settings.enclosure.failed_parts;
        self.failed_parts.store(parts.0, Relaxed);
        self.celsius.store(settings.health.temperature, Relaxed);
    }

    pub(super) fn power_on(&self) {
        self.requests.iter().for_each(|it| it.store(0, Relaxed));
    }

    pub fn slots(&self) -> u8 {
        self.slots
    }

    pub(super) fn occupants(&self, phy: u8) -> Occupants {
        let all = self.occupants.lock();
        all.get(usize::from(phy)).copied().unwrap_or_default()
    }

    pub fn occupant(&self, phy: u8, expander: PortIndex) -> Option<Occupant> {
        self.occupants(phy)[expander.index()]
    }

    /// Returns false if the place is taken, or if the slot holds another unit.
    pub fn insert(&self, phy: u8, expander: PortIndex, new: Occupant) -> bool {
        let mut all = self.occupants.lock();
        let Some(occupants) = all.get_mut(usize::from(phy)) else {
            return false;
        };
        // Each expander has an expansion port of its own.
        let is_rival = |other: &Occupant| phy < self.slots && other.unit != new.unit;
        if occupants[expander.index()].is_some() || occupants.iter().flatten().any(is_rival) {
            return false;
        }
        occupants[expander.index()] = Some(new);
        true
    }

    pub fn remove(&self, phy: u8, expander: PortIndex) {
        if let Some(occupants) = self.occupants.lock().get_mut(usize::from(phy)) {
            occupants[expander.index()] = None;
        }
    }

    fn place_of(&self, kind: ElementType, index: usize) -> Option<&AtomicU32> {
        let earlier = ElementType::ALL.iter().take_while(|&&it| it != kind);
        let first: usize = earlier.map(|it| it.count(self.slots)).sum();
        self.requests.get(first + index)
    }

    fn requests(&self, kind: ElementType, index: usize) -> ElementBytes {
        let place = self.place_of(kind, index);
        place.map_or(0, |it| it.load(Relaxed)).to_be_bytes()
    }

    pub(super) fn request(&self, kind: ElementType, index: usize, control: &[u8]) {
        let Some(place) = self.place_of(kind, index) else {
            return;
        };
        let new = kind.requests_in(control);
        let old = place.swap(u32::from_be_bytes(new), Relaxed).to_be_bytes();
        let is_off = slot::DEVICE_OFF.is_set(&new);
        if kind == ElementType::Slot && is_off != slot::DEVICE_OFF.is_set(&old) {
            self.power_cycles[index].fetch_add(is_off.into(), Relaxed);
            self.has_switched_slots.store(true, Relaxed);
        }
    }

    /// False for a phy that leads to no slot.
    #[inline]
    pub fn is_switched_off(&self, phy: u8) -> bool {
        // The slots come first.
        let requests = self.requests.get(usize::from(phy));
        phy < self.slots
            && requests.is_some_and(|it| slot::DEVICE_OFF.is_set(&it.load(Relaxed).to_be_bytes()))
    }

    #[inline]
    pub fn power_cycles(&self, phy: u8) -> u32 {
        let cycles = self.power_cycles.get(usize::from(phy));
        cycles.map_or(0, |it| it.load(Relaxed))
    }

    /// Whether a slot has been switched on or off since the last call.
    pub fn take_switched_slots(&self) -> bool {
        self.has_switched_slots.swap(false, Relaxed)
    }

    pub(super) fn status(&self, kind: ElementType, index: usize) -> (ElementBytes, Condition) {
        let mut status = self.requests(kind, index);
        let failed_parts = Parts(self.failed_parts.load(Relaxed));
        let part = kind.parts().get(index);
        let has_failed = part.is_some_and(|&part| failed_parts.contains(part));
        let condition = match kind {
            ElementType::Slot if slot::DEVICE_OFF.is_set(&status) => Condition::NotAvailable,
            ElementType::Slot if self.occupants(index as u8) == [None; MAX_PORTS] => {
                Condition::NotInstalled
            }
            ElementType::Slot => Condition::Ok,
            ElementType::Supply | ElementType::Fan => {
                element::describe_part(kind, has_failed, &mut status)
            }
            ElementType::Sensor => {
                let celsius = (!has_failed).then(|| self.celsius.load(Relaxed));
                element::describe_sensor(celsius, &mut status)
            }
            ElementType::Enclosure => element::describe_enclosure(self.worst(), &mut status),
        };
        STATUS_CODE.put(&mut status, condition as u8);
        (status, condition)
    }

    pub(super) fn has_part_in(&self, condition: Condition) -> bool {
        let is_in = |kind, index| self.status(kind, index).1 == condition;
        let mut kinds = ElementType::ALL.into_iter();
        kinds.any(|kind| (0..kind.parts().len()).any(|index| is_in(kind, index)))
    }

    fn worst(&self) -> Condition {
        let mut bad = [Condition::Critical, Condition::Noncritical].into_iter();
        bad.find(|&it| self.has_part_in(it))
            .unwrap_or(Condition::Ok)
    }

    /// A line for each slot, for the file `lights`.
    pub fn show_lights(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        (0..self.slots).try_for_each(|number| {
            let requests = self.requests(ElementType::Slot, number.into());
            let [ident, fault, off] =
                [slot::IDENT, slot::FAULT, slot::DEVICE_OFF].map(|field| field.get(&requests));
            writeln!(out, "slot={number} ident={ident} fault={fault} off={off}")
        })
    }
}

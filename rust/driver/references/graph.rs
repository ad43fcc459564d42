// SPDX-License-Identifier: GPL-2.0

//! The references as a graph, and what a new one must not do to it.

use crate::driver::{device::Device, refusal::refuse};
use crate::model::{
    settings::{DeviceAttribute, DeviceSettings, DeviceType},
    text::Keyword,
};
use crate::sys::configfs::Dependency;
use core::{fmt, ptr};
use kernel::{prelude::*, sync::Arc};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::driver) enum Kind {
    PathTo,
    LunOn,
    Enclosure,
}

impl Kind {
    pub(in crate::driver) fn of(attribute: DeviceAttribute) -> Option<Self> {
        match attribute {
            DeviceAttribute::PathTo => Some(Self::PathTo),
            DeviceAttribute::LunOn => Some(Self::LunOn),
            DeviceAttribute::Enclosure => Some(Self::Enclosure),
            _ => None,
        }
    }

    /// The device's place in what it names.
    pub(super) fn place(self, settings: &DeviceSettings) -> Option<u8> {
        match self {
            Self::PathTo => None,
            Self::LunOn => Some(settings.port.lun),
            Self::Enclosure => settings.port.slot,
        }
    }

    pub(in crate::driver) fn word(self) -> &'static str {
        match self {
            Self::PathTo => DeviceAttribute::PathTo.word(),
            Self::LunOn => DeviceAttribute::LunOn.word(),
            Self::Enclosure => DeviceAttribute::Enclosure.word(),
        }
    }
}

pub(super) struct Reference {
    pub(super) kind: Kind,
    pub(super) from: Arc<Device>,
    pub(super) to: Arc<Device>,
    /// The `lun` or the `slot` of `from`.
    pub(super) place: Option<u8>,
    pub(super) dependency: Dependency,
}

/// It has no cycle.
pub(super) struct Graph(pub(super) KVVec<Reference>);

pub(super) fn is(one: &Device, other: &Device) -> bool {
    ptr::eq(one, other)
}

impl Graph {
    pub(super) fn position(&self, kind: Kind, from: &Device) -> Option<usize> {
        let mut all = self.0.iter();
        all.position(|it| it.kind == kind && is(&it.from, from))
    }

    pub(super) fn named_by(&self, kind: Kind, from: &Device) -> Option<&Arc<Device>> {
        Some(&self.0.get(self.position(kind, from)?)?.to)
    }

    pub(super) fn to<'a>(
        &'a self,
        kind: Kind,
        to: &'a Device,
    ) -> impl Iterator<Item = &'a Reference> {
        let all = self.0.iter();
        all.filter(move |it| it.kind == kind && is(&it.to, to))
    }

    /// The device that made the unit, or that has the port.
    pub(super) fn root<'a>(&'a self, kind: Kind, mut device: &'a Arc<Device>) -> &'a Arc<Device> {
        while let Some(next) = self.named_by(kind, device) {
            device = next;
        }
        device
    }

    fn depends_on(&self, first: &Device, other: &Device) -> Result<bool> {
        let mut reached = KVec::new();
        reached.push(first, GFP_KERNEL)?;
        let mut visited = 0;
        while let Some(&device) = reached.get(visited) {
            for reference in self.0.iter().filter(|it| is(&it.from, device)) {
                if !reached.iter().any(|known| is(known, &reference.to)) {
                    reached.push(&*reference.to, GFP_KERNEL)?;
                }
            }
            visited += 1;
        }
        Ok(reached.iter().any(|device| is(device, other)))
    }

    /// The other device that has `place` in `to`.
    fn holder<'a>(
        &'a self,
        kind: Kind,
        device: &Device,
        to: &'a Device,
        place: u8,
    ) -> Option<&'a Device> {
        let mut all = self.to(kind, to);
        let rival = all.find(|it| it.place == Some(place) && !is(&it.from, device));
        match (kind, place) {
            (Kind::LunOn, 0) => Some(to),
            _ => rival.map(|it| &*it.from),
        }
    }

    pub(super) fn check_place(
        &self,
        kind: Kind,
        device: &Device,
        to: &Device,
        place: u8,
    ) -> Result {
        let (subject, slots) = (device.name(), to.model.settings().enclosure.slots);
        let word = match kind {
            Kind::Enclosure if place >= slots => {
                return Err(refuse(
                    subject,
                    ENOENT,
                    format_args!(
                        "slot {place} does not exist: {} has {slots}, counted from 0",
                        to.name()
                    ),
                ));
            }
            Kind::Enclosure => DeviceAttribute::Slot,
            _ => DeviceAttribute::Lun,
        };
        self.holder(kind, device, to, place)
            .map_or(Ok(()), |holder| {
                Err(refuse(
                    subject,
                    EEXIST,
                    format_args!("{word} {place} is taken by {}", holder.name()),
                ))
            })
    }

    /// The devices in `slot` of the shelf that `enclosure` is a path to, through any path.
    fn in_slot<'a>(
        &'a self,
        enclosure: &'a Arc<Device>,
        slot: u8,
    ) -> impl Iterator<Item = &'a Arc<Device>> {
        let shelf = self.root(Kind::PathTo, enclosure);
        let is_there = move |it: &&Reference| {
            it.kind == Kind::Enclosure
                && it.place == Some(slot)
                && is(self.root(Kind::PathTo, &it.to), shelf)
        };
        self.0.iter().filter(is_there).map(|it| &it.from)
    }

    /// The slot that a drive gets as its power comes: the one that it names, else that of its other
    /// port, else the lowest free one.
    pub(super) fn slot_for(
        &self,
        device: &Arc<Device>,
        enclosure: &Arc<Device>,
        named: Option<u8>,
    ) -> Result<u8> {
        let unit = self.root(Kind::PathTo, device);
        let is_twin = |other: &Arc<Device>| is(self.root(Kind::PathTo, other), unit);
        if let Some(slot) = named {
            self.check_place(Kind::Enclosure, device, enclosure, slot)?;
            let mut rivals = self.in_slot(enclosure, slot).filter(|it| !is_twin(it));
            return rivals
                .find(|it| it.model.is_powered())
                .map_or(Ok(slot), |rival| {
                    Err(refuse(
                        device.name(),
                        EEXIST,
                        format_args!("slot {slot} is taken by {}", rival.name()),
                    ))
                });
        }
        let is_open = |&slot: &u8| {
            self.holder(Kind::Enclosure, device, enclosure, slot)
                .is_none()
        };
        let mut slots = (0..enclosure.model.settings().enclosure.slots).filter(is_open);
        let shared = slots
            .clone()
            .find(|&slot| self.in_slot(enclosure, slot).any(is_twin));
        let chosen =
            shared.or_else(|| slots.find(|&slot| self.in_slot(enclosure, slot).next().is_none()));
        chosen.ok_or_else(|| {
            refuse(
                device.name(),
                ENOSPC,
                format_args!("{} has no free slot", enclosure.name()),
            )
        })
    }

    pub(super) fn set_place(&mut self, kind: Kind, device: &Device, place: Option<u8>) {
        let position = self.position(kind, device);
        if let Some(reference) = position.and_then(|position| self.0.get_mut(position)) {
            reference.place = place;
        }
    }

    /// Whether `device` may name `to`.
    pub(super) fn check(
        &self,
        kind: Kind,
        device: &Arc<Device>,
        to: &Arc<Device>,
        place: Option<u8>,
    ) -> Result {
        let (word, name) = (kind.word(), to.name());
        let invalid = |reason: fmt::Arguments<'_>| Err(refuse(device.name(), EINVAL, reason));
        if self.depends_on(to, device)? {
            return invalid(format_args!("{word} {name} would make a cycle"));
        }
        if kind == Kind::Enclosure && to.model.settings().device_type != DeviceType::Enclosure {
            return invalid(format_args!(
                "enclosure names {name}, whose type is not enclosure"
            ));
        }
        let (port, unit) = match (kind, self.named_by(kind, to)) {
            (Kind::Enclosure, _) => {
                return place.map_or(Ok(()), |slot| self.check_place(kind, device, to, slot))
            }
            (Kind::PathTo, _) => (self.root(Kind::LunOn, device), to),
            (Kind::LunOn, None) => (to, device),
            (Kind::LunOn, Some(port)) => {
                return invalid(format_args!(
                    "lun_on needs a device with a port of its own, and {name} is behind {}",
                    port.name()
                ))
            }
        };
        // LUN 0 is the default, which the next write may be about to change.
        if let Some(lun @ 1..) = place {
            self.check_place(kind, device, port, lun)?;
        }
        let unit = self.root(Kind::PathTo, unit);
        let mut units = Iterator::chain(self.to(Kind::LunOn, port).map(|it| &it.from), [port]);
        match units.find(|it| !is(it, device) && is(self.root(Kind::PathTo, it), unit)) {
            None => Ok(()),
            Some(twin) => invalid(format_args!(
                "{word} {name} would put one unit behind one port twice: {} is there",
                twin.name()
            )),
        }
    }
}

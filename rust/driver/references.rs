// SPDX-License-Identifier: GPL-2.0

//! Which device names which in `path_to`, `lun_on` and `enclosure`.

use super::{
    device::Device,
    refusal::{refuse, refuse_setting},
};
use crate::model::{
    device::ReferenceError,
    settings::{DeviceAttribute, DeviceSettings, DeviceType, SettingError},
    store::backing::value_of,
    text::Keyword,
    unit::nexus::MAX_PORTS,
};
use crate::sys::configfs::Dependency;
use core::{fmt, ptr};
use kernel::{
    prelude::*,
    sync::{new_mutex, Arc, Mutex},
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    PathTo,
    LunOn,
    Enclosure,
}

impl Kind {
    pub(super) fn of(attribute: DeviceAttribute) -> Option<Self> {
        match attribute {
            DeviceAttribute::PathTo => Some(Self::PathTo),
            DeviceAttribute::LunOn => Some(Self::LunOn),
            DeviceAttribute::Enclosure => Some(Self::Enclosure),
            _ => None,
        }
    }

    /// The device's place in what it names.
    fn place(self, settings: &DeviceSettings) -> Option<u8> {
        match self {
            Self::PathTo => None,
            Self::LunOn => Some(settings.port.lun),
            Self::Enclosure => settings.port.slot,
        }
    }

    pub(super) fn word(self) -> &'static str {
        match self {
            Self::PathTo => DeviceAttribute::PathTo.word(),
            Self::LunOn => DeviceAttribute::LunOn.word(),
            Self::Enclosure => DeviceAttribute::Enclosure.word(),
        }
    }
}

/// A device that another one names, and the hold on its directory.
pub(super) type Named = (Dependency, Arc<Device>);

struct Reference {
    kind: Kind,
    from: Arc<Device>,
    to: Arc<Device>,
    /// The `lun` or the `slot` of `from`.
    place: Option<u8>,
    dependency: Dependency,
}

/// It has no cycle.
struct Graph(KVVec<Reference>);

fn is(one: &Device, other: &Device) -> bool {
    ptr::eq(one, other)
}

impl Graph {
    fn position(&self, kind: Kind, from: &Device) -> Option<usize> {
        let mut all = self.0.iter();
        all.position(|it| it.kind == kind && is(&it.from, from))
    }

    fn named_by(&self, kind: Kind, from: &Device) -> Option<&Arc<Device>> {
        Some(&self.0.get(self.position(kind, from)?)?.to)
    }

    fn to<'a>(&'a self, kind: Kind, to: &'a Device) -> impl Iterator<Item = &'a Reference> {
        let all = self.0.iter();
        all.filter(move |it| it.kind == kind && is(&it.to, to))
    }

    /// The device that made the unit, or that has the port.
    fn root<'a>(&'a self, kind: Kind, mut device: &'a Arc<Device>) -> &'a Arc<Device> {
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

    fn check_place(&self, kind: Kind, device: &Device, to: &Device, place: u8) -> Result {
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
    fn slot_for(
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

    fn set_place(&mut self, kind: Kind, device: &Device, place: Option<u8>) {
        let position = self.position(kind, device);
        if let Some(reference) = position.and_then(|position| self.0.get_mut(position)) {
            reference.place = place;
        }
    }

    /// Whether `device` may name `to`.
    fn check(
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

fn apply(kind: Kind, device: &Device, to: Option<&Device>) -> Result<(), ReferenceError> {
    let to = to.map(|to| &to.model);
    match kind {
        Kind::PathTo => device.model.reach_unit_of(to),
        Kind::LunOn => device.model.sit_behind(to),
        Kind::Enclosure => device.model.sit_in(to),
    }
}

fn refuse_reference(kind: Kind, device: &Device, error: ReferenceError) -> Error {
    let (subject, attribute) = (device.name(), kind.word());
    match (error, kind) {
        (ReferenceError::Powered, _) => {
            refuse_setting(subject, SettingError::Powered { attribute })
        }
        (ReferenceError::TooManyPaths, _) => refuse(
            subject,
            ENOSPC,
            format_args!("path_to: the limit is {MAX_PORTS} paths to a unit"),
        ),
        (ReferenceError::HasRules, Kind::PathTo) => refuse(
            subject,
            EBUSY,
            "path_to would hide its rules about the medium; clear them first",
        ),
        (ReferenceError::HasRules, _) => refuse(
            subject,
            EBUSY,
            "lun_on would hide its rules about the link; clear them first",
        ),
    }
}

#[pin_data]
pub(super) struct References {
    /// No command takes it, and its holder takes no host's lock.
    #[pin]
    graph: Mutex<Graph>,
}

impl References {
    pub(super) fn new() -> Result<Pin<KBox<Self>>> {
        let this = pin_init!(Self { graph <- new_mutex!(Graph(KVVec::new())) });
        KBox::pin_init(this, GFP_KERNEL)
    }

    pub(super) fn named_by(&self, kind: Kind, device: &Device) -> Option<Arc<Device>> {
        self.graph.lock().named_by(kind, device).cloned()
    }

    /// The device that made the unit, or that has the port. It may be `device`.
    pub(super) fn root(&self, kind: Kind, device: &Arc<Device>) -> Arc<Device> {
        self.graph.lock().root(kind, device).clone()
    }

    /// Lets `device` name another one, or none. A refusal changes nothing.
    pub(super) fn set(&self, kind: Kind, device: &Arc<Device>, mut named: Option<Named>) -> Result {
        // `named` and `_old` drop after the lock is released.
        let _old;
        let mut graph = self.graph.lock();
        let to = named.as_ref().map(|(_, to)| to);
        if to.map(Arc::as_ptr) == graph.named_by(kind, device).map(Arc::as_ptr) {
            return Ok(());
        }
        let place = kind.place(&device.model.settings());
        to.map_or(Ok(()), |to| graph.check(kind, device, to, place))?;
        // An enclosure takes its drives along.
        if let Some(dependent) = graph.to(kind, device).find(|_| kind != Kind::Enclosure) {
            let (word, name) = (kind.word(), dependent.from.name());
            return Err(refuse(
                device.name(),
                EBUSY,
                format_args!("{word} cannot change while that of {name} names this device"),
            ));
        }
        graph.0.reserve(1, GFP_KERNEL)?;
        apply(kind, device, to.map(|to| &**to))
            .map_err(|error| refuse_reference(kind, device, error))?;
        let position = graph.position(kind, device);
        _old = position.and_then(|position| Some(graph.0.remove(position).ok()?.dependency));
        if let Some((dependency, to)) = named.take() {
            let reference = Reference {
                kind,
                from: device.clone(),
                to,
                place,
                dependency,
            };
            graph
                .0
                .push_within_capacity(reference)
                .map_err(|_| ENOMEM)?;
        }
        Ok(())
    }

    /// For a device that is off and is being removed. Nothing names it.
    pub(super) fn remove(&self, device: &Device) {
        for kind in [Kind::PathTo, Kind::LunOn, Kind::Enclosure] {
            let mut graph = self.graph.lock();
            let position = graph.position(kind, device);
            let old = position.and_then(|position| graph.0.remove(position).ok());
            // Nothing refuses this while the power is off.
            let _ = old.as_ref().map(|_| apply(kind, device, None));
            drop(graph);
        }
    }

    /// Writes `lun` or `slot`, which is the device's place in what it names in `kind`.
    pub(super) fn set_place(
        &self,
        kind: Kind,
        device: &Device,
        attribute: DeviceAttribute,
        text: &[u8],
    ) -> Result {
        let refused = |error| refuse_setting(device.name(), error);
        let mut wanted = DeviceSettings::default();
        wanted.set(attribute, text).map_err(refused)?;
        let place = kind.place(&wanted);
        let mut graph = self.graph.lock();
        if let Some((to, place)) = graph.named_by(kind, device).zip(place) {
            graph.check_place(kind, device, to, place)?;
        }
        device.model.set(attribute, text).map_err(refused)?;
        graph.set_place(kind, device, place);
        Ok(())
    }

    /// For a device that is about to get its power. An enclosure without `slot` needs none.
    /// Returns whether `slot` was empty until now.
    pub(super) fn assign_slot(&self, device: &Arc<Device>) -> Result<bool> {
        let settings = device.model.settings();
        let needs_none =
            settings.port.slot.is_none() && settings.device_type == DeviceType::Enclosure;
        if needs_none || device.model.is_powered() {
            return Ok(false);
        }
        let mut graph = self.graph.lock();
        let Some(enclosure) = graph.named_by(Kind::Enclosure, device) else {
            return Ok(false);
        };
        let slot = graph.slot_for(device, enclosure, settings.port.slot)?;
        // It is refused only if the device has got its power meanwhile.
        if device
            .model
            .set(DeviceAttribute::Slot, value_of(slot).as_bytes())
            .is_ok()
        {
            graph.set_place(Kind::Enclosure, device, Some(slot));
        }
        Ok(settings.port.slot.is_none())
    }

    /// The devices that `pick` finds in the references, each once. No lock is held between them.
    fn each<'a>(
        &'a self,
        pick: impl Fn(&Reference) -> [Option<&Arc<Device>>; 2] + 'a,
    ) -> impl Iterator<Item = Arc<Device>> + 'a {
        let mut last = None;
        core::iter::from_fn(move || {
            let graph = self.graph.lock();
            let devices = graph.0.iter().flat_map(&pick).flatten();
            let later = devices.filter(|device| Some(device.serial.number) > last);
            let next = later.min_by_key(|device| device.serial.number)?;
            last = Some(next.serial.number);
            Some(next.clone())
        })
    }

    /// The devices whose `lun_on` names `port`.
    pub(super) fn behind<'a>(&'a self, port: &'a Device) -> impl Iterator<Item = Arc<Device>> + 'a {
        self.each(move |it| {
            let is_behind = it.kind == Kind::LunOn && is(&it.to, port);
            [is_behind.then_some(&it.from), None]
        })
    }

    /// The devices whose `lun_on` or `enclosure` names `device`.
    pub(super) fn powered_by<'a>(
        &'a self,
        device: &'a Device,
    ) -> impl Iterator<Item = Arc<Device>> + 'a {
        self.each(move |it| {
            [
                (it.kind != Kind::PathTo && is(&it.to, device)).then_some(&it.from),
                None,
            ]
        })
    }

    /// The paths to each unit that has several, and that `wanted` accepts.
    pub(super) fn paths<'a>(
        &'a self,
        wanted: impl Fn(&Device) -> bool + 'a,
    ) -> impl Iterator<Item = Arc<Device>> + 'a {
        self.each(move |it| {
            let is_wanted = it.kind == Kind::PathTo && wanted(&it.to);
            [&it.from, &it.to].map(|device| is_wanted.then_some(device))
        })
    }

    /// Unplugs, on any host, the other paths to the units whose power is cut. A port that goes
    /// takes the units behind it along, whose other paths go in the next round.
    pub(super) fn finish_cuts(&self) {
        let round = || {
            let paths = self.paths(|device| device.model.power_was_cut());
            paths.filter(|path| path.supervisor.reap()).count()
        };
        while round() > 0 {}
    }
}

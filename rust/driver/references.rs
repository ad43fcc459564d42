// SPDX-License-Identifier: GPL-2.0

//! Which device names which in `path_to`, `lun_on` and `enclosure`.

mod graph;

pub(super) use graph::Kind;

use super::{
    device::Device,
    refusal::{refuse, refuse_setting},
};
use crate::model::{
    device::ReferenceError,
    settings::{DeviceAttribute, DeviceSettings, DeviceType, SettingError},
    store::backing::value_of,
    unit::nexus::MAX_PORTS,
};
use crate::sys::configfs::Dependency;
use graph::{is, Graph, Reference};
use kernel::{
    prelude::*,
    sync::{new_mutex, Arc, Mutex},
};

/// A device that another one names, and the hold on its directory.
pub(super) type Named = (Dependency, Arc<Device>);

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

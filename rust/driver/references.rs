// SPDX-License-Identifier: GPL-2.0

//! Which device names which in `path_to` and `lun_on`.

use super::{
    device::Device,
    refusal::{refuse, refuse_setting},
};
use crate::model::{
    device::ReferenceError,
    settings::{DeviceAttribute, DeviceSettings, SettingError},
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
}

impl Kind {
    pub(super) fn of(attribute: DeviceAttribute) -> Option<Self> {
        match attribute {
            DeviceAttribute::PathTo => Some(Self::PathTo),
            DeviceAttribute::LunOn => Some(Self::LunOn),
            _ => None,
        }
    }

    pub(super) fn word(self) -> &'static str {
        match self {
            Self::PathTo => DeviceAttribute::PathTo.word(),
            Self::LunOn => DeviceAttribute::LunOn.word(),
        }
    }
}

/// A device that another one names, and the hold on its directory.
pub(super) type Named = (Dependency, Arc<Device>);

struct Reference {
    kind: Kind,
    from: Arc<Device>,
    to: Arc<Device>,
    /// That of `from`.
    lun: u8,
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

    fn check_lun(&self, device: &Device, port: &Device, lun: u8) -> Result {
        let mut units = self.to(Kind::LunOn, port);
        let rival = units.find(|it| it.lun == lun && !is(&it.from, device));
        let holder = match lun {
            0 => Some(port),
            _ => rival.map(|it| &*it.from),
        };
        holder.map_or(Ok(()), |holder| {
            Err(refuse(
                device.name(),
                EEXIST,
                format_args!("lun {lun} is taken by {}", holder.name()),
            ))
        })
    }

    /// Whether `device` may name `to`.
    fn check(&self, kind: Kind, device: &Arc<Device>, to: &Arc<Device>, lun: u8) -> Result {
        let (word, name) = (kind.word(), to.name());
        let invalid = |reason: fmt::Arguments<'_>| Err(refuse(device.name(), EINVAL, reason));
        if self.depends_on(to, device)? {
            return invalid(format_args!("{word} {name} would make a cycle"));
        }
        let (port, unit) = match (kind, self.named_by(kind, to)) {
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
        if kind == Kind::LunOn && lun != 0 {
            self.check_lun(device, port, lun)?;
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
        (ReferenceError::HasRules, Kind::LunOn) => refuse(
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
        let lun = device.model.settings().port.lun;
        to.map_or(Ok(()), |to| graph.check(kind, device, to, lun))?;
        if let Some(dependent) = graph.to(kind, device).next() {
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
                lun,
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
        for kind in [Kind::PathTo, Kind::LunOn] {
            let mut graph = self.graph.lock();
            let position = graph.position(kind, device);
            let old = position.and_then(|position| graph.0.remove(position).ok());
            // Nothing refuses this while the power is off.
            let _ = old.as_ref().map(|_| apply(kind, device, None));
            drop(graph);
        }
    }

    pub(super) fn set_lun(&self, device: &Device, text: &[u8]) -> Result {
        let refused = |error| refuse_setting(device.name(), error);
        let mut wanted = DeviceSettings::default();
        wanted.set(DeviceAttribute::Lun, text).map_err(refused)?;
        let mut graph = self.graph.lock();
        if let Some(port) = graph.named_by(Kind::LunOn, device) {
            graph.check_lun(device, port, wanted.port.lun)?;
        }
        device
            .model
            .set(DeviceAttribute::Lun, text)
            .map_err(refused)?;
        for reference in graph.0.iter_mut().filter(|it| is(&it.from, device)) {
            reference.lun = wanted.port.lun;
        }
        Ok(())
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

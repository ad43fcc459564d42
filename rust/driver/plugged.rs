// SPDX-License-Identifier: GPL-2.0

//! A powered host: its powered devices, and what Linux knows of each.

use super::{
    block,
    claims::Claim,
    device::Device,
    expander,
    platform::{log_error, Kernel},
    refusal::{refuse, refuse_power},
    scsi,
    shared::Driver,
};
use crate::model::{
    device::{EnclosureProblem, PowerOnError},
    settings::{DeviceType, Frontend, HostSettings, LinkState, Protocol, Wwn},
    topology::expander::Hop,
    topology::identity::{Address, Identity},
};
use crate::sys::scsi::{AttachedExpander, AttachedTarget, Node, SasCable, ScsiHost};
use core::{fmt, ptr, sync::atomic::Ordering::Relaxed};
use kernel::{prelude::*, sync::Arc};

/// Linux reports some failed allocations, such as that of a name, as EINVAL.
fn not_added(name: &str, error: Error) -> Error {
    refuse(
        name,
        error,
        format_args!("Linux could not add it ({error:?}); memory may be short"),
    )
}

/// A powered device, as Linux knows it.
enum Attachment {
    /// A cable on the way to it has no link.
    None,
    /// With the expander, if it is an enclosure.
    Target(AttachedTarget, Option<Arc<AttachedExpander>>),
    /// In the [`AttachedTarget`] of its port.
    Lun,
    Block(block::BlockDisk),
}

/// Turns a device off when it is dropped.
struct PowerGuard(Arc<Device>);

impl Drop for PowerGuard {
    fn drop(&mut self) {
        self.0.power_off();
    }
}

/// The fields drop in their order: Linux lets go of a device that still answers.
struct PluggedDevice {
    attachment: Attachment,
    identity: Identity,
    hop: Option<Hop<Kernel>>,
    power: PowerGuard,
    /// The device that made its unit.
    unit: Arc<Device>,
    _wwn: Claim<Wwn>,
}

impl PluggedDevice {
    fn device(&self) -> &Arc<Device> {
        &self.power.0
    }

    /// The address of its expander, if it is an enclosure.
    fn own_expander(&self) -> Option<Address> {
        let hop = self
            .hop
            .as_ref()
            .filter(|hop| hop.is_virtual() && self.identity.lun == 0);
        Some(hop?.expander.address)
    }

    /// Whether it is another unit behind the port of `other`, or behind its expander.
    fn is_behind(&self, other: &Self) -> bool {
        let hop = self.hop.as_ref().zip(other.own_expander());
        other.identity.lun == 0 && self.identity.target == other.identity.target
            || hop.is_some_and(|(hop, expander)| hop.passes(expander))
    }

    /// Whether a slot on the way to it is switched off, or has been.
    fn has_lost_slot_power(&self) -> bool {
        self.hop.as_ref().is_some_and(Hop::has_lost_power)
    }
}

/// A device whose `power` is 1, and that waits for a slot to be switched on.
struct Waiting {
    device: Arc<Device>,
    unit: Arc<Device>,
}

impl Waiting {
    fn new(device: &Arc<Device>, unit: &Arc<Device>) -> Self {
        device.awaits_slot.store(true, Relaxed);
        Self {
            device: device.clone(),
            unit: unit.clone(),
        }
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        self.device.awaits_slot.store(false, Relaxed);
    }
}

/// Dropping it unplugs each device.
pub(super) struct Adapter {
    /// In the order of their plugs, so a port or an enclosure comes before what is behind it.
    plugged: KVVec<PluggedDevice>,
    /// In the opposite order. It has room for all that are plugged in.
    waiting: KVVec<Waiting>,
    /// `None` for the block front end, whose disks stand alone.
    scsi_host: Option<Arc<ScsiHost>>,
    settings: HostSettings,
    address: Address,
    driver: Arc<Driver>,
}

impl Adapter {
    pub(super) fn new(
        driver: &Arc<Driver>,
        name: &str,
        settings: HostSettings,
        serial: u32,
    ) -> Result<Self> {
        let add = || {
            scsi::add_host(
                &driver.transports,
                &driver.work_queue,
                name,
                &settings,
                serial,
            )
        };
        let scsi_host = (settings.frontend == Frontend::Scsi).then(add).transpose();
        Ok(Self {
            plugged: KVVec::new(),
            waiting: KVVec::new(),
            scsi_host: scsi_host.map_err(|error| not_added(name, error))?,
            settings,
            address: Address::of_host(serial),
            driver: driver.clone(),
        })
    }

    pub(super) fn devices(&self) -> impl Iterator<Item = &Arc<Device>> {
        self.plugged.iter().map(PluggedDevice::device)
    }

    fn position(&self, device: &Device) -> Option<usize> {
        self.devices().position(|it| ptr::eq(&**it, device))
    }

    pub(super) fn has(&self, device: &Device) -> bool {
        self.position(device).is_some() || device.awaits_slot()
    }

    /// The positions of all units behind the port of the one at `position`. LUN 0 is the first.
    fn port_of(&self, position: usize) -> impl DoubleEndedIterator<Item = usize> + '_ {
        let address = self.plugged[position].identity.target;
        (0..self.plugged.len()).filter(move |&it| self.plugged[it].identity.target == address)
    }

    fn target_of(&mut self, position: usize) -> Option<&mut AttachedTarget> {
        let first = self.port_of(position).next()?;
        match &mut self.plugged[first].attachment {
            Attachment::Target(target, _) => Some(target),
            _ => None,
        }
    }

    fn admit(&self, device: &Device) -> Result {
        match (&self.scsi_host, device.model.settings().device_type) {
            (None, DeviceType::Tape) => Err(refuse(
                device.name(),
                EINVAL,
                "a tape needs frontend=scsi: it is no block device",
            )),
            _ => Ok(()),
        }
    }

    /// `unit` is the device that made the unit.
    pub(super) fn plug(&mut self, device: &Arc<Device>, unit: Arc<Device>) -> Result {
        self.plugged.reserve(1, GFP_KERNEL)?;
        self.waiting.reserve(self.plugged.len() + 1, GFP_KERNEL)?;
        // First, because the power replaces a medium that no longer fits the settings.
        self.admit(device)?;
        let is_port_id_taken = |id| {
            let mut others = self.plugged.iter();
            others.any(|other| other.identity.target_port_id == id)
        };
        let model = &device.model;
        let identity = match model.power_on_among(&self.settings, self.address, &is_port_id_taken) {
            Err(PowerOnError::Enclosure(EnclosureProblem::SlotIsOff)) => {
                let waiting = self
                    .waiting
                    .insert_within_capacity(0, Waiting::new(device, &unit));
                return waiting.map_err(|_| ENOMEM);
            }
            result => result.map_err(|error| refuse_power(model, device.name(), error))?,
        };
        let power = PowerGuard(device.clone());
        // Again, now that the type can no longer change.
        self.admit(device)?;
        // Some real devices share a name, so this is allowed. Multipath takes them for one.
        let wwn = identity.names.wwn;
        let wwn = self.driver.wwns.claim(wwn, unit.name(), |rival| {
            log_error(format_args!(
                "{}: its wwn {wwn} is also that of {rival}",
                device.name()
            ));
            Ok(())
        })?;
        let plugged = PluggedDevice {
            attachment: Attachment::None,
            identity,
            hop: model.hop(),
            power,
            unit,
            _wwn: wwn,
        };
        let position = self.plugged.len();
        self.plugged
            .push_within_capacity(plugged)
            .map_err(|_| ENOMEM)?;
        self.join_port(position);
        self.attach(position)
            .inspect_err(|_| self.remove(position))?;
        self.publish_phys();
        Ok(())
    }

    /// A new unit finds the phys as they are, and the port's other units hear of it.
    fn join_port(&self, position: usize) {
        let new = &self.plugged[position];
        for other in self.port_of(position).filter(|&it| it != position) {
            let other = &self.plugged[other];
            other.device().model.note_lun_change();
            let is_disabled = |&phy: &usize| !other.device().model.control.phy_is_enabled(phy);
            if other.identity.lun == 0 {
                let phys = (0..new.identity.phys).filter(is_disabled);
                phys.for_each(|phy| new.device().model.enable_phy(phy, false));
            }
        }
    }

    /// Shows a device to Linux, unless that knows it or cannot reach it.
    fn attach(&mut self, position: usize) -> Result {
        let plugged = &self.plugged[position];
        let (device, identity) = (plugged.device().clone(), plugged.identity);
        let is_attached = !matches!(plugged.attachment, Attachment::None);
        // A scan would find nothing while the host has disabled its phys to the expander.
        let is_open = plugged.hop.as_ref().is_none_or(Hop::is_open);
        if is_attached || !is_open || !device.model.is_connected() {
            return Ok(());
        }
        device.model.allow_waiting();
        let settings = self.settings;
        let attachment = match (&self.scsi_host, identity.lun) {
            (None, _) => block::BlockDisk::add(&self.driver, &settings, &device, &identity)
                .map(Attachment::Block),
            (Some(host), 0) => self.attach_port(host, plugged),
            (Some(_), _) => self.target_of(position).map_or(Err(ENODEV), |target| {
                target.add_unit(scsi::unit(&settings, &device, &identity)?)?;
                Ok(Attachment::Lun)
            }),
        };
        self.plugged[position].attachment = attachment.map_err(|error| {
            device.dispatchers.forget(&device.slot);
            not_added(device.name(), error)
        })?;
        Ok(())
    }

    fn attach_port(&self, host: &Arc<ScsiHost>, plugged: &PluggedDevice) -> Result<Attachment> {
        let (device, identity) = (plugged.device(), &plugged.identity);
        let mut cable = match plugged.hop.as_ref().and_then(Hop::of_cable) {
            None => scsi::direct_cable(&self.settings, device, identity)?,
            Some(hop) => SasCable::Expander(self.expander_of(hop).ok_or(ENODEV)?.clone(), hop.phy),
        };
        let mut own_expander = None;
        if let Some(hop) = plugged.hop.as_ref().filter(|hop| hop.is_virtual()) {
            let attached = expander::plug(host, &cable, device, &hop.expander)?;
            cable = SasCable::Expander(own_expander.insert(attached).clone(), hop.phy);
        }
        let target = scsi::plug(host, &self.settings, device, identity, &cable)?;
        Ok(Attachment::Target(target, own_expander))
    }

    fn expander_of(&self, hop: &Hop<Kernel>) -> Option<&Arc<AttachedExpander>> {
        let mut all = self.plugged.iter();
        match &all
            .find(|it| it.own_expander() == Some(hop.expander.address))?
            .attachment
        {
            Attachment::Target(_, expander) => expander.as_ref(),
            _ => None,
        }
    }

    fn publish_phys(&self) {
        for plugged in &self.plugged {
            if let Attachment::Target(_, Some(expander)) = &plugged.attachment {
                expander.publish_phys();
            }
        }
    }

    /// Takes from Linux the devices that it cannot reach, and gives it those that it can. A slot
    /// that was switched off cuts the power of what is in it.
    pub(super) fn discover(&mut self) -> Result {
        for position in (0..self.plugged.len()).rev() {
            let plugged = &self.plugged[position];
            let model = &plugged.device().model;
            if plugged.has_lost_slot_power() {
                model.cut_power();
            }
            match &plugged.attachment {
                Attachment::None => {}
                // A remote port has its own time to come back.
                _ if self.is_fibre_channel() => {}
                _ if !model.is_connected() => {
                    self.lose(position);
                }
                Attachment::Target(target, _)
                    if plugged.hop.as_ref().is_some_and(Hop::take_hard_reset) =>
                {
                    target.reset()
                }
                _ => {}
            }
        }
        let attached = (0..self.plugged.len()).map(|position| self.attach(position));
        let result = attached.fold(Ok(()), Result::and);
        self.publish_phys();
        result
    }

    /// Takes a device from Linux, and what is behind it, even if that has its link again by now.
    fn lose(&mut self, position: usize) {
        for next in (position..self.plugged.len()).rev() {
            let plugged = &self.plugged[next];
            let is_attached = !matches!(plugged.attachment, Attachment::None);
            if is_attached && (next == position || plugged.is_behind(&self.plugged[position])) {
                plugged.device().model.lose_nexus();
                self.detach(next);
            }
        }
    }

    fn is_fibre_channel(&self) -> bool {
        self.scsi_host.is_some() && self.settings.protocol == Protocol::Fcp
    }

    pub(super) fn restore_slots(&mut self) {
        for position in (0..self.waiting.len()).rev() {
            let is_due = self.waiting[position].device.model.has_slot_power();
            let due = is_due.then(|| self.waiting.remove(position).ok()).flatten();
            if let Some((device, unit)) = due.map(|it| (it.device.clone(), it.unit.clone())) {
                // A refusal is in the log, and leaves the device off.
                let _ = self.plug(&device, unit);
            }
        }
    }

    fn detach(&mut self, position: usize) {
        let plugged = &mut self.plugged[position];
        let (device, lun) = (plugged.device().clone(), plugged.identity.lun);
        let attachment = core::mem::replace(&mut plugged.attachment, Attachment::None);
        if let (Attachment::Lun, Some(target)) = (&attachment, self.target_of(position)) {
            target.remove_unit(lun);
        }
        drop(attachment);
        device.dispatchers.forget(&device.slot);
    }

    /// The later positions of the devices behind the one at `position`.
    fn behind(&self, position: usize) -> impl DoubleEndedIterator<Item = usize> + '_ {
        let later = position + 1..self.plugged.len();
        later.filter(move |&it| self.plugged[it].is_behind(&self.plugged[position]))
    }

    /// A port or an enclosure takes what is behind it along.
    fn remove(&mut self, position: usize) {
        let target = self.plugged[position].identity.target;
        loop {
            let next = self.behind(position).next_back().unwrap_or(position);
            self.detach(next);
            drop(self.plugged.remove(next));
            if next == position {
                break;
            }
        }
        for other in self
            .plugged
            .iter()
            .filter(|it| it.identity.target == target)
        {
            other.device().model.note_lun_change();
        }
    }

    pub(super) fn unplug(&mut self, device: &Device) {
        self.waiting.retain(|it| !ptr::eq(&*it.device, device));
        if let Some(position) = self.position(device) {
            self.remove(position);
            self.publish_phys();
        }
    }

    /// Unplugs the devices whose power is cut, and returns whether there were any. What is behind
    /// a port or an enclosure has that one's power.
    pub(super) fn reap(&mut self) -> bool {
        let is_cut = |it: &PluggedDevice| it.device().model.power_was_cut();
        if !self.plugged.iter().any(is_cut) {
            return false;
        }
        for position in (0..self.plugged.len()).filter(|&it| is_cut(&self.plugged[it])) {
            let behind = self.behind(position);
            behind.for_each(|it| self.plugged[it].device().model.cut_power());
        }
        while let Some(position) = self.plugged.iter().rposition(is_cut) {
            let plugged = &self.plugged[position];
            if plugged.has_lost_slot_power() {
                let waiting = Waiting::new(plugged.device(), &plugged.unit);
                // There is room for each device that is plugged in.
                let _ = self.waiting.push_within_capacity(waiting);
            }
            self.remove(position);
        }
        self.publish_phys();
        true
    }

    /// Lets Linux follow the cable of `port`. `move_cable` pulls or inserts it for each unit.
    pub(super) fn set_link(
        &mut self,
        port: &Device,
        state: LinkState,
        move_cable: impl Fn(),
    ) -> Result {
        let target = self.position(port).and_then(|it| self.target_of(it));
        match (target, state) {
            (Some(target), LinkState::Down) => target.block(move_cable),
            (Some(target), LinkState::Up) => {
                move_cable();
                target
                    .unblock()
                    .map_err(|error| not_added(port.name(), error))?;
            }
            (None, _) => move_cable(),
        }
        self.discover()
    }

    pub(super) fn show_node(
        &mut self,
        device: &Device,
        node: Node,
        out: &mut dyn fmt::Write,
    ) -> fmt::Result {
        let Some(position) = self.position(device) else {
            return Ok(());
        };
        let plugged = &self.plugged[position];
        if let (Attachment::Block(disk), Node::Main) = (&plugged.attachment, node) {
            return writeln!(out, "{}", disk.name());
        }
        let lun = plugged.identity.lun;
        // An enclosure has no node but the generic one.
        let node = plugged.own_expander().map_or(node, |_| Node::Generic);
        self.target_of(position)
            .map_or(Ok(()), |target| target.show_node(lun, node, out))
    }

    /// Lets sysfs follow a change of the device's `retries`.
    pub(super) fn publish_retries(&mut self, device: &Device) {
        if let Some(target) = self.position(device).and_then(|it| self.target_of(it)) {
            target.publish_retries();
        }
    }
}

impl Drop for Adapter {
    fn drop(&mut self) {
        // An error handler that waits for a blocked port holds up all devices of the host.
        for plugged in &self.plugged {
            if let Attachment::Target(target, _) = &plugged.attachment {
                target.give_up_if_blocked();
            }
        }
        // The last goes first, since its files can lie on an earlier one.
        while let Some(last) = self.plugged.len().checked_sub(1) {
            self.remove(last);
        }
    }
}

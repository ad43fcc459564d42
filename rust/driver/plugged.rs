// SPDX-License-Identifier: GPL-2.0

//! A powered host: its powered devices, and what Linux knows of each.

use super::{
    block,
    claims::Claim,
    device::Device,
    platform::log_error,
    refusal::{refuse, refuse_power},
    scsi,
    shared::Driver,
};
use crate::model::{
    settings::{DeviceType, Frontend, HostSettings, LinkState, Wwn},
    topology::identity::{Address, Identity},
};
use crate::sys::scsi::{AttachedTarget, Node, ScsiHost};
use core::{fmt, ptr};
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
    /// Its cable is pulled.
    None,
    Target(AttachedTarget),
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
    power: PowerGuard,
    _wwn: Claim<Wwn>,
}

impl PluggedDevice {
    fn device(&self) -> &Arc<Device> {
        &self.power.0
    }
}

/// Dropping it unplugs each device.
pub(super) struct Adapter {
    /// In the order of their plugs, so a port comes before the units behind it.
    plugged: KVVec<PluggedDevice>,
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
        self.position(device).is_some()
    }

    /// The positions of all units behind the port of the one at `position`. LUN 0 is the first.
    fn port_of(&self, position: usize) -> impl DoubleEndedIterator<Item = usize> + '_ {
        let address = self.plugged[position].identity.target;
        (0..self.plugged.len()).filter(move |&it| self.plugged[it].identity.target == address)
    }

    fn target_of(&mut self, position: usize) -> Option<&mut AttachedTarget> {
        let first = self.port_of(position).next()?;
        match &mut self.plugged[first].attachment {
            Attachment::Target(target) => Some(target),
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

    /// `unit_name` is that of the device that made the unit.
    pub(super) fn plug(&mut self, device: &Arc<Device>, unit_name: &str) -> Result {
        self.plugged.reserve(1, GFP_KERNEL)?;
        // First, because the power replaces a medium that no longer fits the settings.
        self.admit(device)?;
        let is_port_id_taken = |id| {
            let mut others = self.plugged.iter();
            others.any(|other| other.identity.target_port_id == id)
        };
        let identity = device
            .model
            .power_on_among(&self.settings, self.address, &is_port_id_taken)
            .map_err(|error| refuse_power(&device.model, device.name(), error))?;
        let power = PowerGuard(device.clone());
        // Again, now that the type can no longer change.
        self.admit(device)?;
        // Some real devices share a name, so this is allowed. Multipath takes them for one.
        let wwn = identity.names.wwn;
        let wwn = self.driver.wwns.claim(wwn, unit_name, |rival| {
            log_error(format_args!(
                "{}: its wwn {wwn} is also that of {rival}",
                device.name()
            ));
            Ok(())
        })?;
        let plugged = PluggedDevice {
            attachment: Attachment::None,
            identity,
            power,
            _wwn: wwn,
        };
        let position = self.plugged.len();
        self.plugged
            .push_within_capacity(plugged)
            .map_err(|_| ENOMEM)?;
        self.join_port(position);
        self.attach(position).inspect_err(|_| self.remove(position))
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

    /// Shows a device to Linux, unless that knows it or its cable is pulled.
    fn attach(&mut self, position: usize) -> Result {
        let plugged = &self.plugged[position];
        let (device, identity) = (plugged.device().clone(), plugged.identity);
        let is_attached = !matches!(plugged.attachment, Attachment::None);
        if is_attached || device.model.is_cable_pulled() {
            return Ok(());
        }
        let settings = self.settings;
        let attachment = match (&self.scsi_host, identity.lun) {
            (None, _) => block::BlockDisk::add(&self.driver, &settings, &device, &identity)
                .map(Attachment::Block),
            (Some(host), 0) => {
                scsi::plug(host, &settings, &device, &identity).map(Attachment::Target)
            }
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

    /// A port takes the units behind it along.
    fn remove(&mut self, position: usize) {
        let Identity { target, lun, .. } = self.plugged[position].identity;
        loop {
            let last = self.port_of(position).next_back().filter(|_| lun == 0);
            let next = last.unwrap_or(position);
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
        if let Some(position) = self.position(device) {
            self.remove(position);
        }
    }

    /// Unplugs the devices whose power is cut, and returns whether there were any. The units
    /// behind a port have that port's power.
    pub(super) fn reap(&mut self) -> bool {
        let is_cut = |it: &PluggedDevice| it.device().model.power_was_cut();
        let count = self.plugged.len();
        while let Some(position) = self.plugged.iter().rposition(is_cut) {
            if self.plugged[position].identity.lun == 0 {
                let units = self.port_of(position).skip(1);
                units.for_each(|unit| self.plugged[unit].device().model.cut_power());
            }
            self.remove(position);
        }
        self.plugged.len() < count
    }

    /// Lets Linux follow the cable of `port`. `move_cable` pulls or inserts it for each unit.
    pub(super) fn set_link(
        &mut self,
        port: &Device,
        state: LinkState,
        move_cable: impl Fn(),
    ) -> Result {
        let Some(first) = self.position(port) else {
            move_cable();
            return Ok(());
        };
        let address = self.plugged[first].identity.target;
        let mut positions = first..self.plugged.len();
        let is_on_port = |this: &Self, it: usize| this.plugged[it].identity.target == address;
        if state == LinkState::Up {
            move_cable();
            let unblocked = self
                .target_of(first)
                .map_or(Ok(()), AttachedTarget::unblock);
            unblocked.map_err(|error| not_added(port.name(), error))?;
            return positions.try_for_each(|it| match is_on_port(self, it) {
                true => self.attach(it),
                false => Ok(()),
            });
        }
        if !self
            .target_of(first)
            .is_some_and(|it| it.block(&move_cable))
        {
            move_cable();
            for position in positions.rev() {
                if is_on_port(self, position) {
                    self.detach(position);
                }
            }
        }
        Ok(())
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
            if let Attachment::Target(target) = &plugged.attachment {
                target.give_up_if_blocked();
            }
        }
        // The last goes first, since its files can lie on an earlier one.
        while let Some(last) = self.plugged.len().checked_sub(1) {
            self.remove(last);
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A powered host, and the devices that have power on it.

mod attachment;

use super::{
    claims::Claim,
    device::Device,
    platform::{log_error, Kernel},
    refusal::{refuse, refuse_power},
    scsi,
    shared::Driver,
};
use crate::model::{
    device::{EnclosureProblem, PowerOnError},
    settings::{DeviceType, Frontend, HostSettings, Wwn},
    topology::expander::Hop,
    topology::identity::{Address, Identity},
};
use crate::sys::scsi::{ForeignOwner, ScsiHost};
use attachment::Attachment;
use core::{ptr, sync::atomic::Ordering::Relaxed};
use kernel::{prelude::*, sync::Arc};

/// Linux reports some failed allocations, such as that of a name, as EINVAL.
fn not_added(name: &str, error: Error) -> Error {
    refuse(
        name,
        error,
        format_args!("Linux could not add it ({error:?}); memory may be short"),
    )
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
        owner: Option<ForeignOwner>,
    ) -> Result<Self> {
        let add = || {
            scsi::add_host(
                &driver.transports,
                &driver.work_queue,
                name,
                &settings,
                serial,
                owner,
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

    fn admit(&self, device: &Device) -> Result {
        match (&self.scsi_host, device.model.settings().device_type) {
            (None, DeviceType::Tape) => Err(refuse(
                device.name(),
                EINVAL,
                "a tape needs frontend=scsi: it is no block device",
            )),
            (Some(host), DeviceType::Enclosure) if host.transport_class().is_none() => Err(refuse(
                device.name(),
                EINVAL,
                "an enclosure needs the SAS class, which another module's host lacks",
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
        });
        let wwn = wwn.map_err(|error| not_added(device.name(), error))?;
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

    /// sd hears of the change from the unit itself, as it would from hardware.
    pub(super) fn follow_medium(&self, device: &Device) {
        let plugged = self.position(device).map(|it| &self.plugged[it]);
        if let Some(Attachment::Block(disk)) = plugged.map(|it| &it.attachment) {
            disk.follow_medium(device);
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

// SPDX-License-Identifier: GPL-2.0

//! What Linux knows of a host's powered devices: those that it can reach.

use super::{not_added, Adapter, PluggedDevice};
use crate::driver::{block, device::Device, expander, platform::Kernel, scsi};
use crate::model::{settings::LinkState, topology::expander::Hop};
use crate::sys::scsi::{AttachedExpander, AttachedTarget, Class, Node, SasCable, ScsiHost};
use core::fmt;
use kernel::{prelude::*, sync::Arc};

/// A powered device, as Linux knows it.
pub(super) enum Attachment {
    /// A cable on the way to it has no link.
    None,
    /// With the expander, if it is an enclosure.
    Target(AttachedTarget, Option<Arc<AttachedExpander>>),
    /// In the [`AttachedTarget`] of its port.
    Lun,
    Block(block::BlockDisk),
}

impl Adapter {
    fn target_of(&mut self, position: usize) -> Option<&mut AttachedTarget> {
        let first = self.port_of(position).next()?;
        match &mut self.plugged[first].attachment {
            Attachment::Target(target, _) => Some(target),
            _ => None,
        }
    }

    /// Shows a device to Linux, unless that knows it or cannot reach it.
    pub(super) fn attach(&mut self, position: usize) -> Result {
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

    pub(super) fn publish_phys(&self) {
        for plugged in &self.plugged {
            if let Attachment::Target(_, Some(expander)) = &plugged.attachment {
                expander.publish_phys();
            }
        }
    }

    pub(super) fn detach(&mut self, position: usize) {
        let plugged = &mut self.plugged[position];
        let (device, lun) = (plugged.device().clone(), plugged.identity.lun);
        let attachment = core::mem::replace(&mut plugged.attachment, Attachment::None);
        if let (Attachment::Lun, Some(target)) = (&attachment, self.target_of(position)) {
            target.remove_unit(lun);
        }
        drop(attachment);
        device.dispatchers.forget(&device.slot);
    }

    /// Takes from Linux the devices that it cannot reach, and gives it those that it can. A slot
    /// that was switched off cuts the power of what is in it.
    pub(in crate::driver) fn discover(&mut self) -> Result {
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
        self.scsi_host.as_ref().and_then(|it| it.transport_class()) == Some(Class::FibreChannel)
    }

    /// Lets Linux follow the cable of `port`. `move_cable` pulls or inserts it for each unit.
    pub(in crate::driver) fn set_link(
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

    pub(in crate::driver) fn show_node(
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
    pub(in crate::driver) fn publish_retries(&mut self, device: &Device) {
        if let Some(target) = self.position(device).and_then(|it| self.target_of(it)) {
            target.publish_retries();
        }
    }
}

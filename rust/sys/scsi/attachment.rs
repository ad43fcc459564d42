// SPDX-License-Identifier: GPL-2.0

//! A target that is plugged into a host, and the units behind its port.

use super::{
    config::{Class, PortName},
    fc::{Login, RemotePort},
    host::ScsiHost,
    midlayer::Midlayer,
    nexus::{self, Nexus, Registry},
    node::Node,
    sas::{SasCable, SasPort},
    target::{ResetScope, TargetDriver},
};
use crate::sys::{
    c,
    dispatch::{Closable, Dispatcher},
};
use core::{fmt, mem::ManuallyDrop, ptr, sync::atomic::Ordering::Relaxed};
use kernel::{bindings, prelude::*, sync::Arc};

enum Remote {
    Sas(SasPort),
    FibreChannel(RemotePort),
    /// With no transport class, the target lies directly under the host.
    Bare(*mut bindings::device, u32),
}

impl Remote {
    /// The parent of the SCSI target, and the target's number.
    fn target(&self) -> (*mut bindings::device, u32) {
        match self {
            Self::Sas(port) => port.target(),
            Self::FibreChannel(port) => port.target(),
            &Self::Bare(host, number) => (host, number),
        }
    }
}

/// What the driver gives for each unit.
pub(crate) struct UnitConfig<F> {
    pub(crate) lun: u8,
    pub(crate) queues: u8,
    pub(crate) driver: Arc<dyn TargetDriver>,
    /// Called with the unit's dispatcher, before the first command.
    pub(crate) before_io: F,
}

struct Unit {
    _login: Option<Login>,
    nexus: nexus::Registration,
}

impl Unit {
    fn new(
        host: &ScsiHost,
        address: u64,
        bare_target: Option<u32>,
        config: UnitConfig<impl FnOnce(Arc<dyn Closable>) -> Result>,
    ) -> Result<Self> {
        let (front_end, polled) = (Midlayer::new(config.driver)?, host.polled.clone());
        let dispatcher =
            Dispatcher::new(front_end, config.queues.into(), polled, &host.work_queue)?;
        (config.before_io)(dispatcher.clone())?;
        let nexus = Nexus::register(host.raw, address, bare_target, config.lun, dispatcher)?;
        let login = host.local_port.as_ref().map(|it| it.log_in(nexus.share()));
        Ok(Self {
            _login: login.transpose()?,
            nexus,
        })
    }
}

/// A target that is plugged into a host. Dropping it pulls the plug.
///
/// # Invariants
///
/// `first` is in the registry. It is the driver data of `remote`'s target parent, unless that is the host.
/// `remote` goes before what it points to, and comes and goes behind the host's gate.
pub(crate) struct AttachedTarget {
    remote: ManuallyDrop<Remote>,
    /// LUN 0.
    first: Unit,
    others: KVec<Unit>,
    name: PortName,
    is_blocked: bool,
    host: Arc<ScsiHost>,
}

// SAFETY: Any task may remove a port, and a `TargetDriver` is `Send`.
unsafe impl Send for AttachedTarget {}

impl AttachedTarget {
    /// Scans LUN 0. Its upper-level driver may still be probing it on return. Only the SAS
    /// class uses `cable`.
    pub(crate) fn plug(
        host: &Arc<ScsiHost>,
        name: PortName,
        cable: &SasCable,
        unit: UnitConfig<impl FnOnce(Arc<dyn Closable>) -> Result>,
    ) -> Result<Self> {
        let class = host.transport_class();
        // The driver plugs one target of a host at a time, so the number stays free.
        let bare_target = class
            .is_none()
            .then(|| Registry::lock().free_bare_target(host.raw));
        let first = Unit::new(host, name.address, bare_target, unit)?;
        let nexus = &first.nexus;
        // SAFETY: `Self` drops `remote` before the nexus and the host, and so does a failure.
        let remote = host.gate().hold(|| unsafe {
            match (bare_target, class) {
                (Some(number), _) => Ok(Remote::Bare(&raw mut (*host.raw).shost_gendev, number)),
                (_, Some(Class::Sas)) => {
                    SasPort::add_target(host, cable, name.address, nexus).map(Remote::Sas)
                }
                _ => RemotePort::add(host.raw, &name, nexus).map(Remote::FibreChannel),
            }
        })?;
        let this = Self {
            remote: ManuallyDrop::new(remote),
            first,
            others: KVec::new(),
            name,
            is_blocked: false,
            host: host.clone(),
        };
        this.raise_target_bound();
        match *this.remote {
            // The class has scanned already.
            Remote::Sas(_) => this.ask_for_access_state(0),
            Remote::FibreChannel(_) | Remote::Bare(..) => this.scan(0),
        }
        Ok(this)
    }

    /// The classes never use a target number twice, and a wildcard scan of a Fibre Channel host
    /// tries each one below this bound. So the bound follows them.
    fn raise_target_bound(&self) {
        let (host, bound) = (self.host.raw, self.remote.target().1.saturating_add(1));
        // SAFETY: The host is live, and this field is the driver's to set.
        let raise = || unsafe { (*host).max_id = (*host).max_id.max(bound) };
        self.host.without_scans(raise);
    }

    fn scan(&self, lun: u8) {
        let (parent, target) = self.remote.target();
        if !self.is_blocked {
            // SAFETY: The parent of a port that is not blocked is added.
            self.host.gate().hold(|| unsafe {
                c::scsi_scan_target(parent, 0, target, lun.into(), c::SCSI_SCAN_INITIAL)
            });
            self.ask_for_access_state(lun);
        }
    }

    /// Without this, multipathd would take each new path for an optimized one.
    fn ask_for_access_state(&self, lun: u8) {
        let (host, target) = (self.host.raw, self.remote.target().1);
        // SAFETY: The host is live. A device has its handler whole once its scan is over.
        let rescan = || unsafe { c::vsas_rescan_device_handler(host, target, lun.into()) };
        self.host.without_scans(rescan);
    }

    fn units(&self) -> impl Iterator<Item = &Unit> {
        Iterator::chain(core::iter::once(&self.first), &self.others)
    }

    /// Scans the unit, or leaves that to [`Self::unblock`].
    pub(crate) fn add_unit(
        &mut self,
        config: UnitConfig<impl FnOnce(Arc<dyn Closable>) -> Result>,
    ) -> Result {
        let lun = config.lun;
        self.others.reserve(1, GFP_KERNEL)?;
        let unit = Unit::new(&self.host, self.name.address, None, config)?;
        self.others.push_within_capacity(unit).map_err(|_| ENOMEM)?;
        self.scan(lun);
        Ok(())
    }

    pub(crate) fn remove_unit(&mut self, lun: u8) {
        let position = self.others.iter().position(|unit| unit.nexus.lun == lun);
        if let Some(unit) = position.and_then(|position| self.others.remove(position).ok()) {
            unit.nexus.dispatcher.close();
            self.host.gate().hold(|| self.remove_device(&unit));
        }
    }

    /// The unit still answers, so a disk can flush its cache. The caller holds the gate.
    fn remove_device(&self, unit: &Unit) {
        let (target, lun) = (self.remote.target().1, unit.nexus.lun.into());
        // SAFETY: The host is live. No device is half deleted under the mutex of scans.
        let device = self.host.without_scans(|| unsafe {
            unit.nexus.may_be_found.store(false, Relaxed);
            c::vsas_find_scsi_device(self.host.raw, target, lun)
        });
        // `scsi_remove_target` takes no mutex, and could revive a target that sysfs is deleting.
        if !device.is_null() {
            // SAFETY: We own a reference to the device.
            unsafe {
                c::scsi_remove_device(device);
                bindings::put_device(&raw mut (*device).sdev_gendev);
            }
        }
    }

    /// Lets `pull_cable` take the units' link down. On Fibre Channel it blocks the remote port first,
    /// and then gives their pending commands back to Linux.
    pub(crate) fn block(&mut self, pull_cable: impl FnOnce()) {
        let Remote::FibreChannel(port) = &*self.remote else {
            return pull_cable();
        };
        self.host.gate().hold(|| port.block());
        self.is_blocked = true;
        pull_cable();
        for unit in self.units() {
            unit.nexus.dispatcher.lose_link();
        }
    }

    /// The link is back. If `dev_loss_tmo` has run out, Linux finds the units anew.
    pub(crate) fn unblock(&mut self) -> Result {
        if !self.is_blocked {
            return Ok(());
        }
        // A command that found no link must still find the port blocked, or it would fail.
        for unit in self.units() {
            unit.nexus.dispatcher.wait_for_running();
        }
        let host = self.host.clone();
        host.gate().hold(|| -> Result {
            // SAFETY: `Self` drops `remote` before the nexus and the host.
            let port = unsafe { RemotePort::add(host.raw, &self.name, &self.first.nexus) }?;
            if port.target().0 != self.remote.target().0 {
                self.hide_from_scans();
            }
            *self.remote = Remote::FibreChannel(port);
            Ok(())
        })?;
        self.is_blocked = false;
        self.raise_target_bound();
        self.units().for_each(|unit| self.scan(unit.nexus.lun));
        Ok(())
    }

    /// Lets the time of a blocked port run out, so that no command and no error handler waits for it.
    pub(crate) fn give_up_if_blocked(&self) {
        if let (Remote::FibreChannel(port), true) = (&*self.remote, self.is_blocked) {
            self.host.gate().hold(|| port.remove());
        }
    }

    /// What a hard reset of its phy does.
    pub(crate) fn reset(&self) {
        self.first.nexus.reset_port(ResetScope::Host);
    }

    fn hide_from_scans(&self) {
        if matches!(*self.remote, Remote::Bare(..)) {
            return;
        }
        let parent = self.remote.target().0;
        // SAFETY: The parent lives as long as `remote`, and its driver data is read during scans only.
        let clear = || unsafe { (*parent).driver_data = ptr::null_mut() };
        self.host.without_scans(clear);
    }

    /// Prints the name of a device node and a newline, or nothing while there is none.
    pub(crate) fn show_node(&self, lun: u8, node: Node, out: &mut dyn fmt::Write) -> fmt::Result {
        // SAFETY: The host is live. A device that the lookup finds is ours until it is put.
        unsafe {
            let target = self.remote.target().1;
            let device = c::scsi_device_lookup(self.host.raw, 0, target, lun.into());
            if device.is_null() {
                return Ok(());
            }
            let result = node.show(device, out);
            c::scsi_device_put(device);
            result
        }
    }

    /// Brings `tlr_supported` and `tlr_enabled` in sysfs up to date.
    pub(crate) fn publish_retries(&self) {
        // SAFETY: The parent lives as long as `remote`.
        unsafe { self.first.nexus.publish_retries(self.remote.target().0) }
    }
}

impl Drop for AttachedTarget {
    fn drop(&mut self) {
        for unit in self.units() {
            unit.nexus.dispatcher.close();
        }
        self.give_up_if_blocked();
        // The port may hold the last reference to an expander, whose drop takes the gate.
        let _expander = match &*self.remote {
            Remote::Sas(port) => port.expander(),
            Remote::FibreChannel(_) | Remote::Bare(..) => None,
        };
        let host = self.host.clone();
        host.gate().hold(|| {
            self.hide_from_scans();
            self.units().for_each(|unit| self.remove_device(unit));
            if let Remote::FibreChannel(port) = &*self.remote {
                port.remove();
            }
            // SAFETY: Nothing uses `remote` after this.
            unsafe { ManuallyDrop::drop(&mut self.remote) }
        });
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A host: its settings, its power, and the devices that are plugged into it.

use super::{
    block,
    claims::Claim,
    device::{Device, DeviceModel, Reaper},
    dispatchers::Dispatchers,
    platform::log_error,
    refusal::{check_name, refuse, refuse_power, refuse_setting},
    scsi,
    shared::{Driver, Origin, Serial, MAX_DEVICES_PER_HOST, MAX_HOSTS},
    slots::{Slot, Slots},
};
use crate::model::{
    settings::{DeviceType, Frontend, HostAttribute, HostSettings, SettingError, Wwn},
    text::Keyword,
    topology::identity::Address,
};
use crate::sys::{self, debugfs::Directory, scsi::Node};
use core::fmt;
use kernel::{
    prelude::*,
    str::CString,
    sync::{new_mutex, Arc, Mutex},
    workqueue::{self, impl_has_work, new_work, Work, WorkItem},
};

/// A powered host, as Linux knows it.
enum Adapter {
    Scsi(Arc<sys::scsi::ScsiHost>),
    /// Each block disk stands alone.
    Block,
}

impl Adapter {
    fn admit(&self, device: &Device) -> Result {
        match (self, device.model.settings().device_type) {
            (Self::Block, DeviceType::Tape) => Err(refuse(
                device.name(),
                EINVAL,
                "a tape needs frontend=scsi: it is no block device",
            )),
            _ => Ok(()),
        }
    }
}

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
    Scsi(sys::scsi::AttachedTarget),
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
    port_id: u32,
    power: PowerGuard,
    _wwn: Claim<Wwn>,
}

struct HostState {
    settings: HostSettings,
    /// Empty while there is no adapter.
    plugged: KVec<PluggedDevice>,
    adapter: Option<Adapter>,
}

impl HostState {
    fn position(&self, device: &Device) -> Option<usize> {
        self.plugged
            .iter()
            .position(|plugged| core::ptr::eq(&*plugged.power.0, device))
    }

    fn attachment(&self, device: &Device) -> Option<&Attachment> {
        Some(&self.plugged.get(self.position(device)?)?.attachment)
    }

    fn reap(&mut self) {
        self.plugged
            .retain(|plugged| !plugged.power.0.model.power_was_cut());
    }

    fn unplug(&mut self, device: &Device) {
        if let Some(position) = self.position(device) {
            drop(self.plugged.remove(position));
        }
    }
}

#[pin_data]
pub(super) struct Host {
    /// Orders all changes of power on the host. No command takes it.
    #[pin]
    state: Mutex<HostState>,
    /// A copy for those who must not wait for a change of power.
    #[pin]
    published: Mutex<HostSettings>,
    dispatchers: Arc<Dispatchers>,
    /// Unplugs the devices whose power a rule has cut.
    #[pin]
    reaper: Work<Host>,
    name: CString,
    devices: Arc<Slots>,
    pub(super) debugfs: Arc<Directory>,
    serial: Serial,
    _number: Slot,
    driver: Arc<Driver>,
}

impl_has_work! {
    impl HasWork<Self> for Host { self.reaper }
}

impl WorkItem for Host {
    type Pointer = Arc<Self>;

    fn run(host: Arc<Self>) {
        host.reap();
    }
}

impl Reaper for Host {
    fn reap_soon(self: Arc<Self>) {
        // It is refused only if it is already queued.
        let _ = workqueue::system_long().enqueue(self);
    }
}

impl Host {
    pub(super) fn new(driver: &Arc<Driver>, name: &CStr, origin: Origin) -> Result<Arc<Self>> {
        let subject = check_name("mkdir", name)?;
        let number = Slots::take(&driver.hosts).ok_or_else(|| {
            refuse(
                subject,
                ENOSPC,
                format_args!("the limit is {MAX_HOSTS} hosts"),
            )
        })?;
        let serial = Serial::claim(&driver.host_serials, subject, origin, &number)?;
        let settings = HostSettings::new(sys::online_cpus() as usize);
        let devices = Slots::new(MAX_DEVICES_PER_HOST)?;
        let dispatchers = Dispatchers::new()?;
        let debugfs = Arc::new(Directory::within(&driver.debugfs, name)?, GFP_KERNEL)?;
        let name = CString::try_from(name)?;
        let host = pin_init!(Self {
            state <- new_mutex!(HostState { settings, plugged: KVec::new(), adapter: None }),
            published <- new_mutex!(settings),
            dispatchers,
            reaper <- new_work!("vsas_reaper"),
            name,
            devices,
            debugfs,
            serial,
            _number: number,
            driver: driver.clone(),
        });
        Arc::pin_init(host, GFP_KERNEL)
    }

    pub(super) fn make_device(
        self: &Arc<Self>,
        name: &CStr,
        origin: Origin,
    ) -> Result<Arc<Device>> {
        let name = check_name(self.name(), name)?;
        let path = CString::try_from_fmt(format_args!("{}/{name}", self.name()))?;
        let path = path.to_str()?;
        let slot = Slots::take(&self.devices).ok_or_else(|| {
            refuse(
                path,
                ENOSPC,
                format_args!("the limit is {MAX_DEVICES_PER_HOST} devices on a host"),
            )
        })?;
        let serial = Serial::claim(&self.driver.device_serials, path, origin, &slot)?;
        let device = Device {
            model: DeviceModel::new(path, serial.number)?,
            slot,
            origin,
            serial,
            dispatchers: self.dispatchers.clone(),
            reaper: self.clone(),
        };
        Ok(Arc::new(device, GFP_KERNEL)?)
    }

    pub(super) fn name(&self) -> &str {
        self.name.to_str().unwrap_or_default()
    }

    fn address(&self) -> Address {
        Address::of_host(self.serial.number)
    }

    pub(super) fn settings(&self) -> HostSettings {
        *self.published.lock()
    }

    pub(super) fn set(&self, attribute: HostAttribute, text: &[u8]) -> Result {
        let mut state = self.state.lock();
        let mut settings = state.settings;
        settings
            .set(attribute, text)
            .map_err(|error| refuse_setting(self.name(), error))?;
        if state.adapter.is_some() {
            return Err(refuse_setting(
                self.name(),
                SettingError::Powered {
                    attribute: attribute.word(),
                },
            ));
        }
        state.settings = settings;
        *self.published.lock() = settings;
        Ok(())
    }

    pub(super) fn is_powered(&self) -> bool {
        self.state.lock().adapter.is_some()
    }

    pub(super) fn power_on(&self) -> Result {
        let mut state = self.state.lock();
        if state.adapter.is_none() {
            state.adapter = Some(match state.settings.frontend {
                Frontend::Scsi => Adapter::Scsi(
                    scsi::add_host(
                        &self.driver.transports,
                        &self.driver.work_queue,
                        self.name(),
                        &state.settings,
                        self.serial.number,
                    )
                    .map_err(|error| not_added(self.name(), error))?,
                ),
                Frontend::Block => Adapter::Block,
            });
        }
        Ok(())
    }

    /// Unplugs every device too.
    pub(super) fn power_off(&self) {
        self.dispatchers.end_all();
        let mut state = self.state.lock();
        // The last goes first, since its files can lie on an earlier one.
        while state.plugged.pop().is_some() {}
        state.adapter = None;
    }

    /// Like [`Self::power_off`], but no device gets another command, not even Linux's last flush.
    pub(super) fn cut_power(&self) {
        self.dispatchers.set_cut(true);
        self.dispatchers.end_all();
        let mut state = self.state.lock();
        // Again, since another cut may have ended meanwhile.
        self.dispatchers.set_cut(true);
        for plugged in &state.plugged {
            plugged.power.0.model.cut_power();
        }
        state.plugged.clear();
        state.adapter = None;
        self.dispatchers.set_cut(false);
    }

    /// Turns the host off, and waits until none of its code runs.
    pub(super) fn shut_down(&self) {
        self.power_off();
        sys::flush_work(&self.reaper);
    }

    /// Unplugs the devices whose power a rule has cut.
    fn reap(&self) {
        self.state.lock().reap();
    }

    /// Waits until a cut of the device's power has had all its effects.
    pub(super) fn finish_cut(&self, device: &Device) {
        if device.model.power_was_cut() {
            self.reap();
        }
    }

    pub(super) fn is_plugged(&self, device: &Device) -> bool {
        !device.model.power_was_cut() && self.state.lock().position(device).is_some()
    }

    /// Does nothing to a device that is plugged in.
    pub(super) fn plug(&self, device: &Arc<Device>) -> Result {
        let mut state = self.state.lock();
        state.reap();
        if state.position(device).is_some() {
            return Ok(());
        }
        state.plugged.reserve(1, GFP_KERNEL)?;
        let Some(adapter) = &state.adapter else {
            return Err(refuse(
                device.name(),
                ENODEV,
                "power needs the host's power to be 1",
            ));
        };
        // First, because the power replaces a medium that no longer fits the settings.
        adapter.admit(device)?;
        let is_port_id_taken = |id| state.plugged.iter().any(|other| other.port_id == id);
        let identity = device
            .model
            .power_on_among(&state.settings, self.address(), &is_port_id_taken)
            .map_err(|error| refuse_power(device, error))?;
        let power = PowerGuard(device.clone());
        // Again, now that the type can no longer change.
        adapter.admit(device)?;
        // Some real devices share a name, so this is allowed. Multipath takes them for one.
        let wwn = identity.names.wwn;
        let wwn = self.driver.wwns.claim(wwn, device.name(), |rival| {
            log_error(format_args!(
                "{}: its wwn {wwn} is also that of {rival}",
                device.name()
            ));
            Ok(())
        })?;
        let attachment = match adapter {
            Adapter::Scsi(host) => {
                scsi::plug(host, &state.settings, device, &identity).map(Attachment::Scsi)
            }
            Adapter::Block => {
                block::BlockDisk::add(&self.driver, &state.settings, device, &identity)
                    .map(Attachment::Block)
            }
        };
        let attachment = attachment.map_err(|error| not_added(device.name(), error))?;
        Ok(state.plugged.push(
            PluggedDevice {
                attachment,
                port_id: identity.target_port_id,
                power,
                _wwn: wwn,
            },
            GFP_KERNEL,
        )?)
    }

    pub(super) fn unplug(&self, device: &Device) {
        self.dispatchers.end(&device.slot);
        self.state.lock().unplug(device);
    }

    pub(super) fn show_node(
        &self,
        device: &Device,
        node: Node,
        out: &mut dyn fmt::Write,
    ) -> fmt::Result {
        match (self.state.lock().attachment(device), node) {
            (Some(Attachment::Scsi(target)), _) => target.show_node(node, out),
            (Some(Attachment::Block(disk)), Node::Main) => writeln!(out, "{}", disk.name()),
            _ => Ok(()),
        }
    }

    /// Lets sysfs follow a change of the device's `retries`.
    pub(super) fn publish_retries(&self, device: &Device) {
        if let Some(Attachment::Scsi(target)) = self.state.lock().attachment(device) {
            target.publish_retries();
        }
    }
}

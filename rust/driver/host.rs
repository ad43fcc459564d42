// SPDX-License-Identifier: GPL-2.0

//! A host: its settings, its power, and the devices that are plugged into it.

use super::{
    device::{Device, DeviceModel, Supervisor},
    dispatchers::Dispatchers,
    platform::Kernel,
    plugged::Adapter,
    references::{Kind, References},
    refusal::{check_name, refuse, refuse_setting},
    serial::{Origin, Serial},
    shared::{Driver, MAX_DEVICES_PER_HOST, MAX_HOSTS},
    slots::{Slot, Slots},
};
use crate::model::{
    fault::RuleNames,
    platform::Platform,
    settings::{DeviceAttribute, DeviceSettings, HostAttribute, HostSettings, SettingError},
    text::Keyword,
};
use crate::sys::{
    self,
    debugfs::Directory,
    scsi::{ForeignOwner, Node},
};
use core::fmt;
use kernel::{
    prelude::*,
    str::CString,
    sync::{new_mutex, Arc, Mutex},
    workqueue::{self, impl_has_work, new_work, Work, WorkItem},
};

struct HostState {
    settings: HostSettings,
    /// `None` without power.
    adapter: Option<Adapter>,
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
    /// For [`Supervisor::follow_up_soon`].
    #[pin]
    follow_up: Work<Host>,
    name: CString,
    devices: Arc<Slots>,
    pub(super) debugfs: Arc<Directory>,
    pub(super) rule_names: RuleNames<Kernel>,
    serial: Serial,
    owner: Option<ForeignOwner>,
    _number: Slot,
    driver: Arc<Driver>,
}

impl_has_work! {
    impl HasWork<Self> for Host { self.follow_up }
}

impl WorkItem for Host {
    type Pointer = Arc<Self>;

    fn run(host: Arc<Self>) {
        host.dispatchers.wake_all();
        for path in host.references().paths(|_| true) {
            path.dispatchers.wake(&path.slot);
        }
        // A shelf that several hosts reach switches its slots for all of them.
        let is_shelf = |device: &Device| {
            device
                .model
                .target()
                .unit()
                .is_some_and(|it| it.shelf().is_some())
        };
        let shelves = || host.references().paths(is_shelf);
        host.discover();
        shelves().for_each(|path| path.supervisor.discover());
        host.reap();
        host.references().finish_cuts();
        host.restore_slots();
        shelves().for_each(|path| path.supervisor.restore_slots());
    }
}

impl Supervisor for Host {
    fn follow_up_soon(self: Arc<Self>) {
        // It is refused only if it is already queued.
        let _ = workqueue::system_long().enqueue(self);
    }

    fn reap(&self) -> bool {
        let mut state = self.state.lock();
        state.adapter.as_mut().is_some_and(Adapter::reap)
    }

    fn discover(&self) {
        if let Some(adapter) = &mut self.state.lock().adapter {
            // A failure is in the log, and the next discovery tries again.
            let _ = adapter.discover();
        }
    }

    fn restore_slots(&self) {
        if let Some(adapter) = &mut self.state.lock().adapter {
            adapter.restore_slots();
        }
    }

    fn follow_medium(&self, device: &Device) {
        if let Some(adapter) = &self.state.lock().adapter {
            adapter.follow_medium(device);
        }
    }
}

impl Host {
    pub(super) fn new(
        driver: &Arc<Driver>,
        name: &CStr,
        origin: Origin,
        owner: Option<ForeignOwner>,
    ) -> Result<Arc<Self>> {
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
        let rule_names = RuleNames::new().map_err(|_| ENOMEM)?;
        let debugfs = Arc::new(Directory::within(&driver.debugfs, name)?, GFP_KERNEL)?;
        let name = CString::try_from(name)?;
        let host = pin_init!(Self {
            state <- new_mutex!(HostState { settings, adapter: None }),
            published <- new_mutex!(settings),
            dispatchers,
            follow_up <- new_work!("vsas_follow_up"),
            name,
            devices,
            debugfs,
            rule_names,
            serial,
            owner,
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
        Kernel::may_take(0).map_err(|_| refuse(path, ENOMEM, "no memory for the device"))?;
        let serial = Serial::claim(&self.driver.device_serials, path, origin, &slot)?;
        let device = Device {
            model: DeviceModel::new(path, serial.number)?,
            slot,
            origin,
            serial,
            dispatchers: self.dispatchers.clone(),
            supervisor: self.clone(),
            awaits_slot: false.into(),
        };
        Ok(Arc::new(device, GFP_KERNEL)?)
    }

    pub(super) fn name(&self) -> &str {
        self.name.to_str().unwrap_or_default()
    }

    /// Whether another module has made it.
    pub(super) fn is_foreign(&self) -> bool {
        self.owner.is_some()
    }

    pub(super) fn references(&self) -> &References {
        &self.driver.references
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
            Kernel::may_take(0)
                .map_err(|_| refuse(self.name(), ENOMEM, "no memory for its power"))?;
            let (settings, serial) = (state.settings, self.serial.number);
            state.adapter = Some(Adapter::new(
                &self.driver,
                self.name(),
                settings,
                serial,
                self.owner,
            )?);
        }
        Ok(())
    }

    /// Unplugs every device too.
    pub(super) fn power_off(&self) {
        self.dispatchers.end_all();
        self.state.lock().adapter = None;
    }

    /// Like [`Self::power_off`], but no device gets another command, not even Linux's last flush.
    pub(super) fn cut_power(&self) {
        self.dispatchers.set_cut(true);
        self.dispatchers.end_all();
        let mut state = self.state.lock();
        // Again, since another cut may have ended meanwhile.
        self.dispatchers.set_cut(true);
        for device in state.adapter.iter().flat_map(Adapter::devices) {
            device.model.cut_power();
        }
        state.adapter = None;
        self.dispatchers.set_cut(false);
        drop(state);
        self.references().finish_cuts();
    }

    /// Turns the host off, and waits until none of its code runs.
    pub(super) fn shut_down(&self) {
        self.power_off();
        sys::flush_work(&self.follow_up);
    }

    /// Waits until a cut of the device's power has had all its effects.
    pub(super) fn finish_cut(&self, device: &Device) {
        if device.model.power_was_cut() {
            self.reap();
            self.references().finish_cuts();
        }
    }

    pub(super) fn is_plugged(&self, device: &Device) -> bool {
        let has_it = |adapter: &Adapter| adapter.has(device);
        !device.model.power_was_cut() && self.state.lock().adapter.as_ref().is_some_and(has_it)
    }

    /// Does nothing to a device that is plugged in.
    pub(super) fn plug(&self, device: &Arc<Device>) -> Result {
        self.finish_cut(device);
        let has_new_slot = self.references().assign_slot(device)?;
        self.plug_in_its_place(device).inspect_err(|_| {
            if has_new_slot {
                let references = self.references();
                // The device is off, so this is not refused.
                let _ = references.set_place(Kind::Enclosure, device, DeviceAttribute::Slot, b"");
            }
        })
    }

    fn plug_in_its_place(&self, device: &Arc<Device>) -> Result {
        let unit = self.references().root(Kind::PathTo, device);
        let mut state = self.state.lock();
        let Some(adapter) = &mut state.adapter else {
            return Err(refuse(
                device.name(),
                ENODEV,
                "power needs the host's power to be 1",
            ));
        };
        adapter.reap();
        match adapter.has(device) {
            true => Ok(()),
            false => adapter.plug(device, unit).map(|()| adapter.restore_slots()),
        }
    }

    /// Refuses to take a port or an enclosure from devices that have power.
    pub(super) fn turn_off(&self, device: &Device) -> Result {
        let mut units = self.references().powered_by(device);
        if let Some(unit) = units.find(|unit| unit.model.is_powered() || unit.awaits_slot()) {
            return Err(refuse(
                device.name(),
                EBUSY,
                format_args!("power stays 1 while {} has power behind it", unit.name()),
            ));
        }
        self.unplug(device);
        Ok(())
    }

    /// Cuts the power of the device's unit, and of those behind its port or in its slots.
    pub(super) fn cut(&self, device: &Device) {
        device.model.cut_power();
        if device.model.power_was_cut() {
            for unit in self.references().powered_by(device) {
                if unit.model.is_powered() {
                    unit.model.cut_power();
                    self.dispatchers.end(&unit.slot);
                } else if unit.awaits_slot() {
                    self.unplug(&unit);
                }
            }
            self.dispatchers.end(&device.slot);
        }
        self.reap();
        // It may have been waiting for its slot.
        self.unplug(device);
        self.references().finish_cuts();
    }

    pub(super) fn unplug(&self, device: &Device) {
        self.dispatchers.end(&device.slot);
        if let Some(adapter) = &mut self.state.lock().adapter {
            adapter.unplug(device);
        }
    }

    /// Sets an attribute of the link for each unit behind the device's port.
    pub(super) fn set_on_link(
        &self,
        device: &Arc<Device>,
        attribute: DeviceAttribute,
        text: &[u8],
    ) -> Result {
        let mut wanted = DeviceSettings::default();
        wanted
            .set(attribute, text)
            .map_err(|error| refuse_setting(device.name(), error))?;
        let port = self.references().root(Kind::LunOn, device);
        let set_all = || {
            for unit in Iterator::chain(self.references().behind(&port), [port.clone()]) {
                // The value is good, and such an attribute is live.
                let _ = unit.model.set(attribute, text);
            }
        };
        if attribute != DeviceAttribute::Link {
            set_all();
        }
        if !matches!(attribute, DeviceAttribute::Link | DeviceAttribute::Retries) {
            return Ok(());
        }
        match (&mut self.state.lock().adapter, attribute) {
            (Some(adapter), DeviceAttribute::Link) => {
                adapter.set_link(&port, wanted.port.link_state, set_all)?
            }
            (Some(adapter), _) => adapter.publish_retries(&port),
            (None, _) => set_all(),
        }
        Ok(())
    }

    pub(super) fn show_node(
        &self,
        device: &Device,
        node: Node,
        out: &mut dyn fmt::Write,
    ) -> fmt::Result {
        let mut state = self.state.lock();
        let adapter = state.adapter.as_mut();
        adapter.map_or(Ok(()), |adapter| adapter.show_node(device, node, out))
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A host: its settings, its power, and the devices that are plugged into it.

use super::{
    block, check_name,
    device::Device,
    refuse, refuse_setting, scsi,
    slots::{Slot, Slots},
    Driver, MAX_DEVICES_PER_HOST, MAX_HOSTS,
};
use crate::model::{
    settings::{DeviceType, Frontend, HostAttribute, HostSettings, SettingError},
    text::Keyword,
    topology::identity::Address,
};
use crate::sys::{self, debugfs::Directory, memory::IO_PATH, parking::Parked, scsi::Node};
use core::fmt;
use kernel::{
    prelude::*,
    str::CString,
    sync::{new_mutex, Arc, Mutex},
    workqueue::{self, impl_has_work, new_work, Work, WorkItem},
};

/// A powered host, as Linux knows it.
enum Adapter {
    Scsi(Arc<sys::scsi::Host>),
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
    Scsi(sys::scsi::Port),
    Block(block::Disk),
}

/// Turns a device off when it is dropped.
struct Power(Arc<Device>);

impl Drop for Power {
    fn drop(&mut self) {
        let slot = self.0.slot.index();
        self.0
            .host
            .parked
            .lock()
            .retain(|(owner, _)| *owner != slot);
        self.0.model.power_off();
    }
}

/// The fields drop in their order: Linux lets go of a device that still answers.
struct Plug {
    attachment: Attachment,
    power: Power,
}

struct State {
    settings: HostSettings,
    /// Empty while there is no adapter.
    plugs: KVec<Plug>,
    adapter: Option<Adapter>,
}

impl State {
    fn position(&self, device: &Device) -> Option<usize> {
        self.plugs
            .iter()
            .position(|plug| core::ptr::eq(&*plug.power.0, device))
    }

    fn attachment(&self, device: &Device) -> Option<&Attachment> {
        Some(&self.plugs.get(self.position(device)?)?.attachment)
    }

    fn reap(&mut self) {
        self.plugs
            .retain(|plug| !plug.power.0.model.power_was_cut());
    }

    fn unplug(&mut self, device: &Device) {
        if let Some(position) = self.position(device) {
            drop(self.plugs.remove(position));
        }
    }
}

#[pin_data]
pub(super) struct Host {
    /// Orders all changes of power on the host. No command takes it.
    #[pin]
    state: Mutex<State>,
    /// A copy for those who must not wait for a change of power.
    #[pin]
    published: Mutex<HostSettings>,
    /// The hung commands of each powered device, by its slot. The holder of `state` may be waiting
    /// for one of them, so a removal ends them before it waits in turn.
    #[pin]
    parked: Mutex<KVec<(usize, Arc<dyn Parked>)>>,
    /// Unplugs the devices whose power a rule has cut.
    #[pin]
    reaper: Work<Host>,
    name: CString,
    pub(super) devices: Arc<Slots>,
    pub(super) debugfs: Arc<Directory>,
    number: Slot,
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

impl Host {
    pub(super) fn new(driver: &Arc<Driver>, name: &CStr) -> Result<Arc<Self>> {
        let subject = check_name("mkdir", name)?;
        let number = Slots::take(&driver.hosts).ok_or_else(|| {
            refuse(
                subject,
                ENOSPC,
                format_args!("the limit is {MAX_HOSTS} hosts"),
            )
        })?;
        let settings = HostSettings::new(sys::online_cpus() as usize);
        let devices = Slots::new(MAX_DEVICES_PER_HOST)?;
        let debugfs = Arc::new(Directory::within(&driver.debugfs, name)?, GFP_KERNEL)?;
        let name = CString::try_from(name)?;
        let host = pin_init!(Self {
            state <- new_mutex!(State { settings, plugs: KVec::new(), adapter: None }),
            published <- new_mutex!(settings),
            parked <- new_mutex!(KVec::new()),
            reaper <- new_work!("vsas_reaper"),
            name,
            devices,
            debugfs,
            number,
            driver: driver.clone(),
        });
        Arc::pin_init(host, GFP_KERNEL)
    }

    pub(super) fn name(&self) -> &str {
        self.name.to_str().unwrap_or_default()
    }

    /// Unique among the hosts that exist.
    pub(super) fn serial(&self) -> usize {
        self.number.index()
    }

    fn address(&self) -> Address {
        Address::of_host(self.serial() as u32)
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
                    scsi::add_host(&self.driver.transports, &state.settings, self.address())
                        .map_err(|error| not_added(self.name(), error))?,
                ),
                Frontend::Block => Adapter::Block,
            });
        }
        Ok(())
    }

    /// Unplugs every device too.
    pub(super) fn power_off(&self) {
        self.end_hung_commands(|_| true);
        let mut state = self.state.lock();
        state.plugs.clear();
        state.adapter = None;
    }

    /// Turns the host off, and waits until none of its code runs.
    pub(super) fn shut_down(&self) {
        self.power_off();
        sys::flush_work(&self.reaper);
    }

    /// Unplugs the devices whose power a rule has cut.
    pub(super) fn reap(&self) {
        self.state.lock().reap();
    }

    /// For a command, which cannot wait for the removal of its own device.
    pub(super) fn reap_soon(host: &Arc<Self>) {
        // It is refused only if it is already queued.
        let _ = workqueue::system_long().enqueue(host.clone());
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
        state.plugs.reserve(1, GFP_KERNEL)?;
        let Some(adapter) = &state.adapter else {
            return Err(refuse(
                device.name(),
                ENODEV,
                "power needs the host's power to be 1",
            ));
        };
        // First, because the power replaces a medium that no longer fits the settings.
        adapter.admit(device)?;
        let identity = device.model.power_on(&state.settings, self.address())?;
        let power = Power(device.clone());
        // Again, now that the type can no longer change.
        adapter.admit(device)?;
        let attachment = match adapter {
            Adapter::Scsi(host) => {
                scsi::plug(host, &state.settings, device, &identity).map(Attachment::Scsi)
            }
            Adapter::Block => block::Disk::add(&self.driver.block_disks, &state.settings, device)
                .map(Attachment::Block),
        };
        let attachment = attachment.map_err(|error| not_added(device.name(), error))?;
        Ok(state.plugs.push(Plug { attachment, power }, GFP_KERNEL)?)
    }

    /// A front end calls this before it sends the device its first command.
    pub(super) fn track(&self, device: &Device, parked: Arc<dyn Parked>) -> Result {
        Ok(self
            .parked
            .lock()
            .push((device.slot.index(), parked), IO_PATH)?)
    }

    fn end_hung_commands(&self, of_slot: impl Fn(usize) -> bool) {
        for (_, parked) in self.parked.lock().iter().filter(|(slot, _)| of_slot(*slot)) {
            parked.close();
        }
    }

    pub(super) fn unplug(&self, device: &Device) {
        self.end_hung_commands(|slot| slot == device.slot.index());
        self.state.lock().unplug(device);
    }

    pub(super) fn show_node(
        &self,
        device: &Device,
        node: Node,
        out: &mut dyn fmt::Write,
    ) -> fmt::Result {
        match (self.state.lock().attachment(device), node) {
            (Some(Attachment::Scsi(port)), _) => port.show_node(node, out),
            (Some(Attachment::Block(disk)), Node::Main) => writeln!(out, "{}", disk.name()),
            _ => Ok(()),
        }
    }

    /// Lets sysfs follow a change of the device's `retries`.
    pub(super) fn publish_retries(&self, device: &Device) {
        if let Some(Attachment::Scsi(port)) = self.state.lock().attachment(device) {
            port.publish_retries();
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A device from `mkdir` to `rmdir`.

use super::{
    check_name,
    host::Host,
    refuse,
    slots::{Slot, Slots},
    Model, MAX_DEVICES_PER_HOST,
};
use crate::model::{device::Completion, host::hba::Request};
use crate::sys::buffer::Buffer;
use kernel::{prelude::*, str::CString, sync::Arc};

pub(super) struct Device {
    pub(super) model: Model,
    /// The device's place on its host, from which its addresses and phy numbers come.
    pub(super) slot: Slot,
    pub(super) host: Arc<Host>,
}

impl Device {
    pub(super) fn new(host: &Arc<Host>, name: &CStr) -> Result<Arc<Self>> {
        let name = check_name(host.name(), name)?;
        let path = CString::try_from_fmt(format_args!("{}/{name}", host.name()))?;
        let path = path.to_str()?;
        let slot = Slots::take(&host.devices).ok_or_else(|| {
            refuse(
                path,
                ENOSPC,
                format_args!("the limit is {MAX_DEVICES_PER_HOST} devices on a host"),
            )
        })?;
        let serial = host.serial() * MAX_DEVICES_PER_HOST + slot.index();
        let model = Model::new(path, serial as u32)?;
        Ok(Arc::new(
            Self {
                model,
                slot,
                host: host.clone(),
            },
            GFP_KERNEL,
        )?)
    }

    #[inline]
    pub(super) fn execute(&self, queue: u32, request: &mut Request<'_, Buffer<'_>>) -> Completion {
        let completion = self.model.execute(queue as usize, request);
        if matches!(completion, Completion::NoConnect) && self.model.power_was_cut() {
            Host::reap_soon(&self.host);
        }
        completion
    }

    /// `HOST/DEVICE`.
    pub(super) fn name(&self) -> &str {
        core::str::from_utf8(self.model.name()).unwrap_or_default()
    }
}

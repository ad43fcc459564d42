// SPDX-License-Identifier: GPL-2.0

//! /sys/devices/vsas, under which all hosts and block disks are.

use super::THIS_MODULE;
use kernel::{bindings, error::from_err_ptr, prelude::*};

/// # Invariants
///
/// The pointer is a registered root device, which is ours to unregister.
pub(crate) struct RootDevice(*mut bindings::device);

// SAFETY: Any task may unregister a device.
unsafe impl Send for RootDevice {}
// SAFETY: A shared value only hands its pointer to the driver core, which locks for itself.
unsafe impl Sync for RootDevice {}

impl RootDevice {
    pub(super) fn register() -> Result<Self> {
        // SAFETY: The name is a C string, and the module is this one.
        let device = from_err_ptr(unsafe {
            bindings::__root_device_register(c"vsas".as_char_ptr(), THIS_MODULE)
        })?;
        // SAFETY: The device is ours, and has no children yet.
        unsafe {
            // Without a wide mask, the midlayer may cut transfers to the size of a bounce buffer.
            (*device).coherent_dma_mask = u64::MAX;
            (*device).dma_mask = &raw mut (*device).coherent_dma_mask;
        }
        Ok(Self(device))
    }

    pub(super) fn as_raw(&self) -> *mut bindings::device {
        self.0
    }
}

impl Drop for RootDevice {
    fn drop(&mut self) {
        // SAFETY: By the invariant it is ours to unregister.
        unsafe { bindings::root_device_unregister(self.0) }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A parent in sysfs that gives a device a path of its own.
//!
//! udev builds `ID_PATH` from the buses above a device. It knows nothing that tells two block
//! disks apart, and names a narrow SAS port by a phy number of eight bits, which cannot hold an
//! address. But it does copy the name of a platform device, so one stands above each of those.

use super::{c, print_into, root::RootDevice};
use core::ptr;
use kernel::{bindings, error::from_err_ptr, prelude::*, str::CString};

/// What INQUIRY reports of a disk.
pub(crate) struct DiskNames<'a> {
    pub(crate) vendor: &'a str,
    pub(crate) product: &'a str,
    pub(crate) revision: &'a str,
    pub(crate) serial_number: &'a str,
    pub(crate) wwn: &'a dyn core::fmt::LowerHex,
}

impl DiskNames<'_> {
    /// As a `scsi_device` shows them, with its padding.
    fn files(&self) -> c::vsas_disk_names {
        let mut files = c::vsas_disk_names::default();
        print_into(&mut files.vendor, format_args!("{:8}", self.vendor));
        print_into(&mut files.model, format_args!("{:16}", self.product));
        print_into(&mut files.rev, format_args!("{:4}", self.revision));
        print_into(&mut files.serial, format_args!("{}", self.serial_number));
        print_into(&mut files.wwid, format_args!("naa.{:x}", self.wwn));
        print_into(&mut files.wwn, format_args!("0x{:x}", self.wwn));
        files
    }
}

/// The platform device `vsas-ADDRESS`. Its children must go before it does.
///
/// # Invariants
///
/// The pointer came from `vsas_add_named_parent`, and is ours to remove.
pub(crate) struct NamedParent(*mut bindings::device);

// SAFETY: Any task may remove a device.
unsafe impl Send for NamedParent {}

impl NamedParent {
    /// It also has the files by which tools know the disk.
    pub(crate) fn for_disk(root: &RootDevice, address: u64, names: &DiskNames<'_>) -> Result<Self> {
        // SAFETY: The root device is registered.
        unsafe { Self::add(root.as_raw(), address, Some(&names.files())) }
    }

    /// # Safety
    ///
    /// `parent` is a registered device.
    pub(super) unsafe fn add(
        parent: *mut bindings::device,
        address: u64,
        files: Option<&c::vsas_disk_names>,
    ) -> Result<Self> {
        let name = CString::try_from_fmt(format_args!("vsas-{address:016x}"))?;
        let files = files.map_or(ptr::null(), ptr::from_ref);
        // SAFETY: The caller vouches for `parent`. The call copies the name and the files.
        from_err_ptr(unsafe { c::vsas_add_named_parent(parent, name.as_char_ptr(), files) })
            .map(Self)
    }

    pub(super) fn as_raw(&self) -> *mut bindings::device {
        self.0
    }
}

impl Drop for NamedParent {
    fn drop(&mut self) {
        // SAFETY: By the invariant it is ours to remove.
        unsafe { c::vsas_remove_named_parent(self.0) }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The calls of interface.h, through which another module makes hosts and devices.
//!
//! Each function here is safe to call as that header describes.

use super::{
    c,
    configfs::{directory, Added, Directory, Subsystem},
    scsi::{ForeignOwner, Transports},
};
use kernel::{bindings, error::from_result, prelude::*};

type Host<R> = <R as Directory>::Child;
type Device<R> = <Host<R> as Directory>::Child;

/// The root of the configfs tree, as the other module uses it.
pub(crate) trait Provider: Directory {
    type Medium: Send;

    /// Fails if a host has this name. `mkdir` fails in the result.
    fn make_host(&self, name: &CStr, owner: ForeignOwner) -> Result<Host<Self>>;
    /// Fails if a device of the host has this name. `mkdir` fails in the result.
    fn make_device(host: &Host<Self>, name: &CStr) -> Result<Device<Self>>;
    fn add_rules(device: &Device<Self>, rules: &[u8]) -> Result;
    fn new_medium(device: &Device<Self>, start: &[u8]) -> Result<Self::Medium>;
    fn use_medium(device: &Device<Self>, medium: &Self::Medium) -> Result;
}

/// The module calls this last as it loads, and keeps `tree` until it is unloaded. In between,
/// whoever has the symbol holds the module.
pub(crate) fn publish<R: Provider>(tree: &Subsystem<R>, transports: &Transports) {
    let interface = c::vsas_interface {
        version: c::VSAS_INTERFACE_VERSION,
        root: tree.as_raw().cast(),
        host_template: transports.host_template(),
        add_host: Some(add_host::<R>),
        add_device: Some(add_device::<R>),
        remove_host: Some(remove_host::<R>),
        remove_device: Some(remove_device::<R>),
        set_host: Some(set_host::<R>),
        set_device: Some(set_device::<R>),
        add_rules: Some(add_rules::<R>),
        share_medium: Some(share_medium::<R>),
        put_medium: Some(put_medium::<R>),
    };
    // SAFETY: Nobody can get the symbol of a module that is loading.
    unsafe { (&raw mut c::vsas_interface).write(interface) }
}

/// A pointer for C to keep, or an error pointer.
fn handle<T, H>(made: Result<T>) -> *mut H {
    let boxed = made.and_then(|it| Ok(KBox::new(it, GFP_KERNEL)?));
    boxed.map_or_else(Error::to_ptr, |it| KBox::into_raw(it).cast())
}

/// # Safety
///
/// `directory` is the handle of a live `Added<D>`, and the others are C strings.
unsafe fn set<D: Directory>(
    directory: *mut Added<D>,
    attribute: *const c_char,
    value: *const c_char,
) -> c_int {
    // SAFETY: The caller vouches for all three.
    let stored = unsafe {
        let text = |pointer| CStr::from_char_ptr(pointer).to_bytes();
        (*directory).store(text(attribute), text(value))
    };
    stored.map_or(-(bindings::ENODATA as c_int), |result| {
        from_result(|| result.map(|()| 0))
    })
}

/// # Safety
///
/// See interface.h.
unsafe extern "C" fn add_host<R: Provider>(
    root: *mut c::vsas_root,
    name: *const c_char,
    template: *const c::scsi_host_template,
    parent: *mut bindings::device,
) -> *mut c::vsas_host {
    // SAFETY: `root` is the tree's group, which outlives the host. The caller keeps the template
    // and the parent until it removes the host, and `make_host` vouches for the name.
    handle(unsafe {
        let name = CStr::from_char_ptr(name);
        directory::<R>(root.cast())
            .make_host(name, ForeignOwner::new(template, parent))
            .and_then(|host| Added::within(root.cast(), name, host))
    })
}

/// # Safety
///
/// See interface.h.
unsafe extern "C" fn add_device<R: Provider>(
    host: *mut c::vsas_host,
    name: *const c_char,
) -> *mut c::vsas_device {
    // SAFETY: `host` comes from `add_host`, and outlives the device. `make_device` vouches for the name.
    handle(unsafe {
        let (host, name) = (&*host.cast::<Added<Host<R>>>(), CStr::from_char_ptr(name));
        R::make_device(host.directory(), name)
            .and_then(|device| Added::within(host.as_raw(), name, device))
    })
}

/// # Safety
///
/// See interface.h.
unsafe extern "C" fn remove_host<R: Provider>(host: *mut c::vsas_host) {
    // SAFETY: The caller gives up what `add_host` returned.
    drop(unsafe { KBox::from_raw(host.cast::<Added<Host<R>>>()) });
}

/// # Safety
///
/// See interface.h.
unsafe extern "C" fn remove_device<R: Provider>(device: *mut c::vsas_device) {
    // SAFETY: The caller gives up what `add_device` returned.
    drop(unsafe { KBox::from_raw(device.cast::<Added<Device<R>>>()) });
}

/// # Safety
///
/// See interface.h.
unsafe extern "C" fn set_host<R: Provider>(
    host: *mut c::vsas_host,
    attribute: *const c_char,
    value: *const c_char,
) -> c_int {
    // SAFETY: `host` comes from `add_host`.
    unsafe { set::<Host<R>>(host.cast(), attribute, value) }
}

/// # Safety
///
/// See interface.h.
unsafe extern "C" fn set_device<R: Provider>(
    device: *mut c::vsas_device,
    attribute: *const c_char,
    value: *const c_char,
) -> c_int {
    // SAFETY: `device` comes from `add_device`.
    unsafe { set::<Device<R>>(device.cast(), attribute, value) }
}

/// # Safety
///
/// See interface.h.
unsafe extern "C" fn add_rules<R: Provider>(
    device: *mut c::vsas_device,
    rules: *const c_char,
) -> c_int {
    // SAFETY: `device` comes from `add_device`, and `rules` is a C string.
    let (device, rules) = unsafe {
        (
            &*device.cast::<Added<Device<R>>>(),
            CStr::from_char_ptr(rules),
        )
    };
    from_result(|| R::add_rules(device.directory(), rules.to_bytes()).map(|()| 0))
}

/// # Safety
///
/// See interface.h.
unsafe extern "C" fn share_medium<R: Provider>(
    device: *mut c::vsas_device,
    medium: *mut *mut c::vsas_medium,
    start: *const u8,
    size: usize,
) -> c_int {
    // SAFETY: `device` comes from `add_device`. The caller lends its pointer to a medium, which is
    // null or comes from here, and `size` bytes.
    from_result(|| unsafe {
        let device = (*device.cast::<Added<Device<R>>>()).directory();
        if (*medium).is_null() {
            let new = R::new_medium(device, core::slice::from_raw_parts(start, size))?;
            *medium = KBox::into_raw(KBox::new(new, GFP_KERNEL)?).cast();
        }
        R::use_medium(device, &*(*medium).cast()).map(|()| 0)
    })
}

/// # Safety
///
/// See interface.h.
unsafe extern "C" fn put_medium<R: Provider>(medium: *mut c::vsas_medium) {
    if !medium.is_null() {
        // SAFETY: The caller gives up what `share_medium` made.
        drop(unsafe { KBox::from_raw(medium.cast::<R::Medium>()) });
    }
}

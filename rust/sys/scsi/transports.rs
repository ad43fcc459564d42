// SPDX-License-Identifier: GPL-2.0

//! The host template and both transport classes.

use super::{config::Class, fc, gate, nexus, queue, recovery, sas};
use crate::sys::{
    c, dispatch::Withdrawn, root::RootDevice, MAX_SEGMENTS, MAX_TRANSFER_SECTORS, QUEUE_DEPTH,
    THIS_MODULE,
};
use core::{
    ptr,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};
use kernel::{prelude::*, types::Opaque};

/// The tables that the midlayer points to. A host that is still open outlives its removal, so
/// they are static. They have bit fields, so they are filled at run time.
struct Templates {
    host: Opaque<c::scsi_host_template>,
    sas: Opaque<c::sas_function_template>,
    fc: Opaque<c::fc_function_template>,
}

// SAFETY: `Transports::attach` writes them once, before anything reads them.
unsafe impl Sync for Templates {}

static TEMPLATES: Templates = Templates {
    host: Opaque::uninit(),
    sas: Opaque::uninit(),
    fc: Opaque::uninit(),
};

fn host_template() -> c::scsi_host_template {
    let mut template = c::scsi_host_template {
        module: THIS_MODULE,
        name: c"vsas".as_char_ptr(),
        proc_name: c"vsas".as_char_ptr(),
        cmd_size: size_of::<Withdrawn>() as u32,
        queuecommand: Some(queue::queue_command),
        mq_poll: Some(queue::poll),
        map_queues: Some(queue::map_queues),
        sdev_init: Some(nexus::init_device),
        sdev_configure: Some(sas::configure_device),
        sdev_destroy: Some(nexus::destroy_device),
        change_queue_depth: Some(change_queue_depth),
        eh_timed_out: Some(recovery::timed_out),
        eh_abort_handler: Some(recovery::abort),
        eh_device_reset_handler: Some(recovery::reset_logical_unit),
        eh_target_reset_handler: Some(recovery::reset_target),
        eh_host_reset_handler: Some(recovery::reset_host),
        this_id: -1,
        can_queue: QUEUE_DEPTH.into(),
        cmd_per_lun: QUEUE_DEPTH as i16,
        sg_tablesize: MAX_SEGMENTS,
        sg_prot_tablesize: MAX_SEGMENTS,
        max_sectors: MAX_TRANSFER_SECTORS,
        max_segment_size: u32::MAX,
        dma_boundary: usize::MAX,
        ..Default::default()
    };
    template.set_track_queue_depth(1);
    template.set_skip_settle_delay(1);
    template
}

/// # Safety
///
/// Only the midlayer calls this, through the host template.
unsafe extern "C" fn change_queue_depth(device: *mut c::scsi_device, depth: c_int) -> c_int {
    // SAFETY: The midlayer holds the device, and has checked the depth against the host's.
    unsafe { c::scsi_change_queue_depth(device, depth) }
}

/// What all hosts share: both transport classes, and a parent in sysfs.
///
/// # Invariants
///
/// `TEMPLATES` is filled. Each transport is attached, or is
/// null while `attach` runs.
pub(crate) struct Transports {
    root: RootDevice,
    sas: *mut c::scsi_transport_template,
    fc: *mut c::scsi_transport_template,
}

// SAFETY: Any task may release these objects.
unsafe impl Send for Transports {}
// SAFETY: A shared value only hands its pointers to the midlayer, which locks for itself.
unsafe impl Sync for Transports {}

impl Transports {
    /// Works once in the life of the module.
    pub(crate) fn attach() -> Result<Self> {
        static ATTACHED: AtomicBool = AtomicBool::new(false);
        if ATTACHED.swap(true, Relaxed) {
            return Err(EBUSY);
        }
        // SAFETY: Only one caller gets here, and no host exists yet.
        unsafe {
            nexus::init_registry();
            TEMPLATES.host.get().write(host_template());
            TEMPLATES.sas.get().write(sas::template());
            TEMPLATES.fc.get().write(fc::template());
        }
        let mut transports = Self {
            root: RootDevice::register()?,
            sas: ptr::null_mut(),
            fc: ptr::null_mut(),
        };
        // SAFETY: The templates are filled and static.
        unsafe {
            transports.sas = c::sas_attach_transport(TEMPLATES.sas.get());
            transports.fc = c::fc_attach_transport(TEMPLATES.fc.get());
        }
        if transports.sas.is_null() || transports.fc.is_null() {
            return Err(ENOMEM);
        }
        // SAFETY: The transports are attached, and have no host yet.
        unsafe {
            gate::install(transports.sas, Class::Sas);
            gate::install(transports.fc, Class::FibreChannel);
        }
        Ok(transports)
    }

    pub(crate) fn root(&self) -> &RootDevice {
        &self.root
    }

    pub(in crate::sys) fn host_template(&self) -> *const c::scsi_host_template {
        TEMPLATES.host.get()
    }

    pub(super) fn of_class(&self, class: Class) -> *mut c::scsi_transport_template {
        match class {
            Class::Sas => self.sas,
            Class::FibreChannel => self.fc,
        }
    }
}

impl Drop for Transports {
    fn drop(&mut self) {
        // SAFETY: By the invariant these are ours to release. Each host held `self`, so all are
        // removed.
        unsafe {
            if !self.sas.is_null() {
                c::sas_release_transport(self.sas);
            }
            if !self.fc.is_null() {
                c::fc_release_transport(self.fc);
            }
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A host, as the Fibre Channel class shows it: its attributes, statistics and link reset.

use super::statistics::Period;
use crate::sys::{
    c, print_into,
    scsi::{config::HostConfig, gate::Gate, nexus::Nexus, target::ResetScope},
};
use kernel::{
    prelude::*,
    sync::{new_mutex, Arc, Mutex},
    types::Opaque,
};

/// The data field of a frame.
pub(crate) const FC_FRAME_BYTES: u32 = 2048;
/// The fastest that still has the 8b/10b code, whose errors the links count.
const SPEED: u32 = c::FC_PORTSPEED_8GBIT;

/// The private area of a Fibre Channel host.
#[repr(C)]
struct HostArea {
    gate: Gate,
    local_port: *const LocalPort,
}

struct PortState {
    logged_in: KVec<Arc<Nexus>>,
    period: Period,
}

#[pin_data]
pub(in crate::sys::scsi) struct LocalPort {
    /// No command takes this lock.
    #[pin]
    state: Mutex<PortState>,
    /// The class reads one count from here after each call. It is written under the lock.
    #[pin]
    report: Opaque<c::fc_host_statistics>,
}

// SAFETY: `report` holds only integers, and `state` is `Send`.
unsafe impl Send for LocalPort {}
// SAFETY: Rust touches `report` only under the lock of `state`.
unsafe impl Sync for LocalPort {}

/// A unit's place in the host's statistics and link resets.
pub(in crate::sys::scsi) struct Login {
    local_port: Arc<LocalPort>,
    nexus: Arc<Nexus>,
}

impl Drop for Login {
    fn drop(&mut self) {
        let mut state = self.local_port.state.lock();
        state.period.correction.add(&*self.nexus.target);
        state
            .logged_in
            .retain(|nexus| !Arc::ptr_eq(nexus, &self.nexus));
    }
}

impl LocalPort {
    pub(in crate::sys::scsi) const PRIVATE_BYTES: usize = size_of::<HostArea>();

    pub(in crate::sys::scsi) fn new() -> Result<Arc<Self>> {
        let port = pin_init!(Self {
            state <- new_mutex!(PortState { logged_in: KVec::new(), period: Period::new() }),
            report: Opaque::zeroed(),
        });
        Arc::pin_init(port, GFP_KERNEL)
    }

    /// # Safety
    ///
    /// `host` is not yet added, and has a private area of `PRIVATE_BYTES`. `self` lives until the
    /// host has been removed.
    pub(in crate::sys::scsi) unsafe fn serve(&self, host: *mut c::Scsi_Host) {
        // SAFETY: The caller vouches for the area.
        unsafe { (*(&raw mut (*host).hostdata).cast::<HostArea>()).local_port = self }
    }

    /// # Safety
    ///
    /// `host` is one of our Fibre Channel hosts, and sysfs holds off its removal for `'a`.
    unsafe fn of<'a>(host: *mut c::Scsi_Host) -> &'a Self {
        // SAFETY: `serve` ran before the host was added, and the port outlives its removal.
        unsafe { &*(*(&raw const (*host).hostdata).cast::<HostArea>()).local_port }
    }

    pub(in crate::sys::scsi) fn log_in(self: &Arc<Self>, nexus: Arc<Nexus>) -> Result<Login> {
        let mut state = self.state.lock();
        state.logged_in.push(nexus.clone(), GFP_KERNEL)?;
        state.period.correction.subtract(&*nexus.target);
        Ok(Login {
            local_port: self.clone(),
            nexus,
        })
    }
}

/// # Safety
///
/// `host` is an added Fibre Channel host.
pub(in crate::sys::scsi) unsafe fn describe_host(
    host: *mut c::Scsi_Host,
    config: &HostConfig,
    name: &str,
) -> Result {
    /// FC-4 type 08h, in a map of big-endian words.
    const FCP_BYTE: usize = 2;
    // SAFETY: The data of an added Fibre Channel host is its attributes, which are the driver's to
    // set. The class has zeroed the texts.
    unsafe {
        let attributes = (*host).shost_data.cast::<c::fc_host_attrs>();
        // The class does not report that it could not make its work queue.
        if (*attributes).work_q.is_null() {
            return Err(ENOMEM);
        }
        (*attributes).node_name = config.name.node;
        (*attributes).port_name = config.name.address;
        (*attributes).permanent_port_name = config.name.address;
        (*attributes).fabric_name = config.fabric;
        (*attributes).port_id = config.name.id;
        (*attributes).port_type = c::FC_PORTTYPE_NPORT;
        (*attributes).port_state = c::FC_PORTSTATE_ONLINE;
        (*attributes).supported_classes = c::FC_COS_CLASS3;
        (*attributes).supported_fc4s[FCP_BYTE] = 1;
        (*attributes).active_fc4s[FCP_BYTE] = 1;
        (*attributes).supported_speeds = SPEED;
        (*attributes).speed = SPEED;
        (*attributes).maxframe_size = FC_FRAME_BYTES;
        print_into(
            &mut (*attributes).symbolic_name,
            format_args!("vsas {name}"),
        );
        print_into(&mut (*attributes).manufacturer, format_args!("VSAS"));
        print_into(&mut (*attributes).model, format_args!("vsas"));
        print_into(
            &mut (*attributes).model_description,
            format_args!("Virtual Fibre Channel host"),
        );
        print_into(
            &mut (*attributes).serial_number,
            format_args!("{:016X}", config.name.address),
        );
        // A binding would keep a remote port for each device that was ever plugged in.
        (*attributes).tgtid_bind_type = c::FC_TGTID_BIND_NONE;
    }
    Ok(())
}

/// # Safety
///
/// Only the transport class calls this, from a sysfs handler.
pub(super) unsafe extern "C" fn get_statistics(
    host: *mut c::Scsi_Host,
) -> *mut c::fc_host_statistics {
    // SAFETY: sysfs holds the host.
    let port = unsafe { LocalPort::of(host) };
    let state = port.state.lock();
    let mut counts = state.period.correction;
    for nexus in &state.logged_in {
        counts.add(&*nexus.target);
    }
    // SAFETY: We hold the lock. A reader in the class gets a count from this report or the last.
    unsafe { port.report.get().write(state.period.report(&counts)) };
    port.report.get()
}

/// # Safety
///
/// Only the transport class calls this, from a sysfs handler.
pub(super) unsafe extern "C" fn reset_statistics(host: *mut c::Scsi_Host) {
    // SAFETY: sysfs holds the host.
    let mut state = unsafe { LocalPort::of(host) }.state.lock();
    let mut period = Period::new();
    for nexus in &state.logged_in {
        period.correction.subtract(&*nexus.target);
    }
    state.period = period;
}

/// The link goes down and comes back, so each target loses its nexus and is discovered again.
///
/// # Safety
///
/// Only the transport class calls this, from a sysfs handler.
pub(super) unsafe extern "C" fn issue_lip(host: *mut c::Scsi_Host) -> c_int {
    // SAFETY: sysfs holds the host.
    let mut state = unsafe { LocalPort::of(host) }.state.lock();
    state.period.lips += 1;
    for nexus in &state.logged_in {
        nexus.reset(ResetScope::Target);
    }
    // The scan waits at the gate, whose holder may want this lock.
    drop(state);
    // SAFETY: The host has its transport, whose scan takes wildcards.
    unsafe {
        let scan = (*(*host).transportt).user_scan;
        scan.map_or(0, |scan| scan(host, c_uint::MAX, c_uint::MAX, u64::MAX))
    }
}

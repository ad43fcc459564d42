// SPDX-License-Identifier: GPL-2.0

//! The SCSI midlayer as a front end of the dispatcher.

use super::{
    command::{borrow, request_of, CommandResult},
    target::TargetDriver,
};
use crate::sys::{
    c,
    dispatch::{Cancellation, DispatchStep, FrontEnd, Progress, Tasks, Withdrawn},
};
use kernel::{
    bindings, container_of,
    prelude::*,
    sync::{new_mutex, Arc, Mutex},
};

const HOST_BYTE_SHIFT: u32 = 16;

pub(super) struct Midlayer {
    pub(super) target: Arc<dyn TargetDriver>,
    /// Keeps the writers of an end device's bit fields apart.
    publishing: Pin<KBox<Mutex<()>>>,
}

/// The end device or remote port above a device's target.
///
/// # Safety
///
/// The caller holds a reference to `device`, which holds its target, which holds its parent.
pub(super) unsafe fn parent(device: *mut c::scsi_device) -> *mut bindings::device {
    // SAFETY: The caller vouches for the chain.
    unsafe { (*(*device).sdev_target).dev.parent }
}

/// Gives a command that the device did not answer a `DID_*` code.
///
/// # Safety
///
/// The caller owns `command`.
unsafe fn set_host_status(command: *mut c::scsi_cmnd, host_status: c::scsi_host_status) {
    // SAFETY: The caller vouches for the command.
    unsafe {
        (*command).resid_len = (*command).sdb.length;
        (*command).result = (host_status << HOST_BYTE_SHIFT) as c_int;
    }
}

/// The remote port above a device, on Fibre Channel.
///
/// # Safety
///
/// As for [`parent`].
pub(super) unsafe fn remote_port(device: *mut c::scsi_device) -> Option<*mut c::fc_rport> {
    // SAFETY: The caller vouches for the parent, which the class tells by its release function.
    unsafe {
        let parent = parent(device);
        (c::scsi_is_fc_rport(parent) != 0).then(|| container_of!(parent, c::fc_rport, dev))
    }
}

/// Why a command reached no device. While a remote port is blocked, its class decides.
///
/// # Safety
///
/// As for [`parent`].
#[cold]
unsafe fn unreachable_status(device: *mut c::scsi_device) -> c::scsi_host_status {
    // SAFETY: The caller vouches for the device, which holds the port.
    let result = unsafe { remote_port(device).map_or(0, |it| c::vsas_fc_remote_port_chkready(it)) };
    match result {
        0 => c::DID_NO_CONNECT,
        result => result as u32 >> HOST_BYTE_SHIFT,
    }
}

impl Midlayer {
    pub(super) fn new(target: Arc<dyn TargetDriver>) -> Result<Self> {
        let publishing = KBox::pin_init(new_mutex!((), "vsas_publishing"), GFP_KERNEL)?;
        Ok(Self { target, publishing })
    }

    /// Sets `tlr_supported` and `tlr_enabled`, if `parent` is a SAS end device. They are LUN 0's.
    ///
    /// # Safety
    ///
    /// `parent` is the live parent of this target.
    pub(super) unsafe fn publish_retries(&self, parent: *mut bindings::device) {
        // SAFETY: The caller vouches for `parent`. Each of our rphys begins a `sas_end_device`, with
        // its device first.
        unsafe {
            if c::scsi_is_sas_rphy(parent) != 0 {
                let _publishing = self.publishing.lock();
                let retries = self.target.transport_retries();
                let end_device = parent.cast::<c::sas_end_device>();
                c::sas_end_device::set_tlr_supported_raw(end_device, retries.supported.into());
                c::sas_end_device::set_tlr_enabled_raw(end_device, retries.enabled.into());
            }
        }
    }
}

impl FrontEnd for Midlayer {
    type Command = c::scsi_cmnd;

    fn tasks(&self) -> &dyn Tasks {
        self.target.tasks()
    }

    #[inline(always)]
    unsafe fn run(&self, command: *mut c::scsi_cmnd, step: DispatchStep) -> Progress<()> {
        // SAFETY: The caller owns the command until we return.
        let mut lent = unsafe { borrow(command) };
        let opcode = lent.cdb.first().map(|&opcode| opcode.into());
        let selects_mode = matches!(opcode, Some(c::MODE_SELECT | c::MODE_SELECT_10));
        if selects_mode && matches!(step, DispatchStep::TryStart { .. }) {
            return Progress::WouldSleep;
        }
        // SAFETY: The command is still ours, and the borrow is over. It holds its device.
        self.target.execute(&mut lent, step).map(|result| unsafe {
            let CommandResult::Status { status, residue } = result else {
                return set_host_status(command, unreachable_status((*command).device));
            };
            if selects_mode && (*(*command).device).lun == 0 {
                self.publish_retries(parent((*command).device));
            }
            (*command).resid_len = residue.min((*command).sdb.length as usize) as u32;
            (*command).result = status.into();
        })
    }

    unsafe fn cancel(command: *mut c::scsi_cmnd, why: Cancellation) {
        let host_status = match why {
            Cancellation::Reset => c::DID_RESET,
            Cancellation::LinkLoss => c::DID_TRANSPORT_DISRUPTED,
            Cancellation::Removal => c::DID_NO_CONNECT,
        };
        // SAFETY: The caller owns the command.
        unsafe { set_host_status(command, host_status) }
    }

    #[inline]
    unsafe fn complete(command: *mut c::scsi_cmnd) {
        // SAFETY: The caller gives up the command, and is no interrupt handler.
        unsafe { c::scsi_done_direct(command) }
    }

    #[inline]
    unsafe fn hardware_queue(command: *mut c::scsi_cmnd) -> u32 {
        // SAFETY: A request that Linux holds has a hardware queue.
        unsafe { (*(*request_of(command)).mq_hctx).queue_num }
    }

    /// The error handler borrows a failed command for its own, and does not poll.
    unsafe fn may_be_polled(command: *mut c::scsi_cmnd) -> bool {
        // SAFETY: The caller owns the command.
        unsafe { (*command).submitter == c::SUBMITTED_BY_BLOCK_LAYER }
    }

    unsafe fn withdrawn<'a>(command: *mut c::scsi_cmnd) -> &'a Withdrawn {
        // SAFETY: The midlayer zeroes `cmd_size` bytes after a command before it first starts it,
        // and zeros are a valid value.
        unsafe { &*command.add(1).cast() }
    }
}

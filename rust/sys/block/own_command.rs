// SPDX-License-Identifier: GPL-2.0

//! The driver's own commands. They pass through the disk's queue as requests, so they wait, time
//! out and are sent again like any other.

use super::queue::private;
use crate::sys::{buffer::Buffer, c};
use core::{marker::PhantomData, ptr};
use kernel::{
    bindings::{self, request},
    error::from_err_ptr,
    prelude::*,
};

/// On the stack of the task that waits for the command.
pub(super) struct OwnCommand {
    cdb: *const [u8],
    data: *mut [u8],
    is_read: bool,
}

/// One of the driver's own commands, lent back to it.
pub(crate) struct LentCommand<'a> {
    pub(crate) cdb: &'a [u8],
    pub(crate) is_read: bool,
    pub(crate) data: Buffer<'a>,
}

/// Why a command has failed.
pub(crate) enum CommandError {
    NotSent(Error),
    Ended(bindings::blk_status_t),
}

/// The queue of an open disk, which may have been removed since.
///
/// # Invariants
///
/// `queue` is that of a `GenDisk`, and is allocated for `'a`.
pub(crate) struct CommandQueue<'a> {
    queue: *mut bindings::request_queue,
    open_disk: PhantomData<&'a ()>,
}

impl CommandQueue<'_> {
    /// # Safety
    ///
    /// `device` belongs to a `GenDisk`, and stays open or held for as long as the result lives.
    pub(super) unsafe fn of(device: *mut bindings::block_device) -> Self {
        Self {
            // SAFETY: An open device holds its disk, and the disk its queue.
            queue: unsafe { (*device).bd_queue },
            open_disk: PhantomData,
        }
    }

    /// Sleeps until the command has ended.
    pub(crate) fn read(&self, cdb: &[u8], data: &mut [u8]) -> Result<(), CommandError> {
        let is_read = true;
        // SAFETY: Both slices are borrowed until we return, and `data` for writing.
        unsafe { self.execute(&OwnCommand { cdb, data, is_read }) }
    }

    /// Sleeps until the command has ended.
    pub(crate) fn write(&self, cdb: &[u8], data: &[u8]) -> Result<(), CommandError> {
        let (data, is_read) = (ptr::from_ref(data).cast_mut(), false);
        // SAFETY: Both slices are borrowed until we return, and neither is written.
        unsafe { self.execute(&OwnCommand { cdb, data, is_read }) }
    }

    /// # Safety
    ///
    /// The command's slices can be read during the call, and the data of a read can be written.
    unsafe fn execute(&self, command: &OwnCommand) -> Result<(), CommandError> {
        let operation = match command.is_read {
            true => bindings::req_op_REQ_OP_DRV_IN,
            false => bindings::req_op_REQ_OP_DRV_OUT,
        };
        // SAFETY: By the invariant the queue is allocated. That of a removed disk gives an error.
        let request = unsafe { bindings::blk_mq_alloc_request(self.queue, operation, 0) };
        let request = from_err_ptr(request).map_err(CommandError::NotSent)?;
        // SAFETY: The request is ours before and after its execution, and has a private area. The
        // wait cannot be interrupted, so `command` outlives each use of the pointer.
        let status = unsafe {
            (*private(request)).own_command = command;
            let status = bindings::blk_execute_rq(request, false);
            (*private(request)).own_command = ptr::null();
            bindings::blk_mq_free_request(request);
            status
        };
        match u32::from(status) {
            c::VSAS_STS_OK => Ok(()),
            _ => Err(CommandError::Ended(status)),
        }
    }
}

/// `None` for a request that does not come from a [`CommandQueue`].
///
/// # Safety
///
/// `request` is started, and is not ended during `'a`.
pub(super) unsafe fn borrow<'a>(request: *mut request) -> Option<LentCommand<'a>> {
    // SAFETY: The pointer is set only while its task waits for the request's end, and that task
    // has lent the slices.
    unsafe {
        let command = (*private(request)).own_command.as_ref()?;
        Some(LentCommand {
            cdb: &*command.cdb,
            is_read: command.is_read,
            data: Buffer::from_raw(command.data, command.is_read),
        })
    }
}

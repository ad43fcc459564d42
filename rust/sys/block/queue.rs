// SPDX-License-Identifier: GPL-2.0

//! A request's way from blk-mq to the driver, and back.

use super::limits::{SECTOR_SHIFT, TUPLE_BYTES};
use crate::sys::{
    buffer::{Buffer, Payload},
    c,
    integrity::Checks,
    parking::{Attendant, Parked, Parking, Ticket},
};
use core::{
    ptr,
    sync::atomic::{AtomicU32, Ordering::Relaxed},
};
use kernel::{
    bindings::{self, request},
    prelude::*,
    types::Opaque,
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Operation {
    Read,
    Write { force_unit_access: bool },
    Flush,
    Discard,
    WriteZeroes { may_unmap: bool },
}

/// A request, lent to the driver.
pub(crate) struct Request<'a> {
    pub(crate) operation: Operation,
    pub(crate) queue: u32,
    /// The first logical block.
    pub(crate) lba: u64,
    pub(crate) blocks: u32,
    /// Whether the submitter would rather have an error than a retry.
    pub(crate) fail_fast: bool,
    /// `None` if the request has no tuples.
    pub(crate) checks: Option<Checks>,
    pub(crate) data: Buffer<'a>,
    pub(crate) tuples: Buffer<'a>,
}

/// Why a request failed, as the application will see it.
#[derive(Clone, Copy)]
#[repr(u8)]
pub(crate) enum Failure {
    Io = c::VSAS_STS_IOERR as u8,
    Medium = c::VSAS_STS_MEDIUM as u8,
    NoSpace = c::VSAS_STS_NOSPC as u8,
    Protection = c::VSAS_STS_PROTECTION as u8,
    Timeout = c::VSAS_STS_TIMEOUT as u8,
    Unsupported = c::VSAS_STS_NOTSUPP as u8,
}

pub(crate) enum Answer {
    Done,
    /// The first `good_blocks` succeeded, and the rest did not.
    Failed {
        failure: Failure,
        good_blocks: u32,
    },
    /// The device keeps the command under this tag, and will not answer it.
    Pending(u32),
}

/// The driver of a disk. Its methods may sleep.
pub(crate) trait Driver: Send + Sync + 'static {
    /// How often a request is sent again after a timeout.
    const TIMEOUT_RETRIES: u32;

    fn execute(&self, request: &mut Request<'_>) -> Answer;

    /// Makes the device forget a pending command that has timed out.
    fn abort(&self, tag: u32);
}

/// The private area of a request. The block layer zeroes it once, and `end` keeps it so.
#[repr(C)]
pub(super) struct Private {
    ticket: Ticket,
    timeouts: AtomicU32,
}

/// What a queue's `queuedata` points to.
///
/// # Invariants
///
/// Once `Disk::add` has shared it, the tag set is allocated for as long as the parking is open.
#[pin_data]
pub(super) struct Shared<D> {
    driver: D,
    block_shift: u32,
    #[pin]
    parking: Parking,
    #[pin]
    pub(super) tag_set: Opaque<bindings::blk_mq_tag_set>,
}

// SAFETY: `D` is `Send`, and any task may use a tag set.
unsafe impl<D: Driver> Send for Shared<D> {}
// SAFETY: `D` is `Sync`, and blk-mq locks the tag set for itself.
unsafe impl<D: Driver> Sync for Shared<D> {}

impl<D: Driver> Shared<D> {
    pub(super) const QUEUE_OPERATIONS: &'static bindings::blk_mq_ops = &bindings::blk_mq_ops {
        queue_rq: Some(queue_rq::<D>),
        timeout: Some(timeout::<D>),
        ..pin_init::zeroed()
    };

    /// The tag set is zeroed.
    pub(super) fn new(driver: D, block_shift: u32) -> impl PinInit<Self> {
        pin_init!(Self {
            driver,
            block_shift,
            parking <- Parking::new(),
            tag_set: Opaque::zeroed(),
        })
    }
}

impl<D: Driver> Parked for Shared<D> {
    fn close(&self) {
        /// # Safety
        ///
        /// Only the iteration below calls this.
        unsafe extern "C" fn fail_parked(request: *mut request, attendant: *mut c_void) -> bool {
            // SAFETY: The iteration holds the request, and passes our attendant on. A claim gives
            // the right to end the request.
            unsafe {
                let attendant = &*attendant.cast::<Attendant<'_>>();
                if attendant.claim(&private(request).ticket) {
                    end(request, Failure::Io as u8);
                }
            }
            true
        }

        let mut attendant = self.parking.lock();
        if attendant.is_open() {
            attendant.close();
            let context = ptr::from_mut(&mut attendant).cast();
            // SAFETY: The parking was open, so the tag set is allocated, and stays so while we hold
            // the lock. `context` outlives the call.
            unsafe {
                bindings::blk_mq_tagset_busy_iter(self.tag_set.get(), Some(fail_parked), context)
            };
        }
    }
}

/// # Safety
///
/// `request` belongs to a `Disk`'s tag set, which lives for `'a`.
unsafe fn private<'a>(request: *mut request) -> &'a Private {
    // SAFETY: `cmd_size` zeroed bytes follow each request, and zeros are a valid `Private`.
    unsafe { &*request.add(1).cast() }
}

/// # Safety
///
/// `request` is a started request of a `Disk`, and the caller has the right to end it.
unsafe fn end(request: *mut request, status: bindings::blk_status_t) {
    // SAFETY: The caller vouches for both calls.
    unsafe {
        private(request).timeouts.store(0, Relaxed);
        bindings::blk_mq_end_request(request, status);
    }
}

/// # Safety
///
/// `request` is started, and is not ended during `'a`.
unsafe fn borrow<'a>(request: *mut request, queue: u32, block_shift: u32) -> Option<Request<'a>> {
    // SAFETY: The driver owns a started request, and these fields do not change.
    let (flags, sector, bytes, bios, checks) = unsafe {
        let checks = Checks::of(request);
        (
            (*request).cmd_flags,
            (*request).__sector,
            (*request).__data_len,
            (*request).bio,
            checks,
        )
    };
    let operation = match flags & c::VSAS_REQ_OP_MASK {
        bindings::req_op_REQ_OP_READ => Operation::Read,
        bindings::req_op_REQ_OP_WRITE => Operation::Write {
            force_unit_access: flags & c::VSAS_REQ_FUA != 0,
        },
        bindings::req_op_REQ_OP_FLUSH => Operation::Flush,
        bindings::req_op_REQ_OP_DISCARD => Operation::Discard,
        bindings::req_op_REQ_OP_WRITE_ZEROES => Operation::WriteZeroes {
            may_unmap: flags & c::VSAS_REQ_NOUNMAP == 0,
        },
        _ => return None,
    };
    let blocks = bytes >> block_shift;
    let has_data = matches!(operation, Operation::Read | Operation::Write { .. });
    let buffer = |present: bool, payload, len| match present {
        // SAFETY: The bios of a read or write carry data, and are the driver's until the request
        // ends. Those of a read are there to be written.
        true => unsafe { Buffer::from_bios(bios, payload, len, operation == Operation::Read) },
        false => Buffer::empty(),
    };
    let tuple_bytes = blocks as usize * usize::from(TUPLE_BYTES);
    Some(Request {
        operation,
        queue,
        lba: sector >> (block_shift - SECTOR_SHIFT),
        blocks,
        fail_fast: flags & c::VSAS_REQ_FAILFAST_DEV != 0,
        checks,
        data: buffer(has_data, Payload::Data, bytes as usize),
        tuples: buffer(has_data && checks.is_some(), Payload::Tuples, tuple_bytes),
    })
}

/// # Safety
///
/// Only blk-mq calls this, for the queue of a `Disk<D>`.
unsafe extern "C" fn queue_rq<D: Driver>(
    context: *mut bindings::blk_mq_hw_ctx,
    queued: *const bindings::blk_mq_queue_data,
) -> bindings::blk_status_t {
    const OK: u8 = c::VSAS_STS_OK as u8;
    // SAFETY: blk-mq hands us the request, and `queuedata` is a live `Shared<D>`. A timeout waits
    // for this call to return, so the request is ours until we end or park it below.
    let (request, shared, lent) = unsafe {
        let request = (*queued).rq;
        let shared = &*(*(*request).q).queuedata.cast::<Shared<D>>();
        bindings::blk_mq_start_request(request);
        (
            request,
            shared,
            borrow(request, (*context).queue_num, shared.block_shift),
        )
    };
    let (status, good_blocks) = match lent {
        None => (Failure::Unsupported as u8, 0),
        Some(mut lent) => match shared.driver.execute(&mut lent) {
            Answer::Done => (OK, 0),
            Answer::Failed {
                failure,
                good_blocks,
            } => (failure as u8, good_blocks),
            Answer::Pending(tag) => {
                // SAFETY: The request belongs to this disk's tag set.
                let ticket = &unsafe { private(request) }.ticket;
                if shared.parking.lock().park(ticket, tag) {
                    return OK;
                }
                (Failure::Io as u8, 0)
            }
        },
    };
    // SAFETY: The request is still ours, and the driver's borrow of it is over.
    unsafe {
        if good_blocks != 0 && good_blocks < (*request).__data_len >> shared.block_shift {
            bindings::blk_update_request(request, OK, good_blocks << shared.block_shift);
        }
        end(request, status);
    }
    OK
}

/// # Safety
///
/// Only blk-mq calls this, for the queue of a `Disk<D>`.
unsafe extern "C" fn timeout<D: Driver>(request: *mut request) -> bindings::blk_eh_timer_return {
    // SAFETY: blk-mq holds the request and its queue, whose `queuedata` is a live `Shared<D>`.
    let (shared, private) = unsafe {
        (
            &*(*(*request).q).queuedata.cast::<Shared<D>>(),
            private(request),
        )
    };
    if !shared.parking.lock().claim(&private.ticket) {
        return bindings::blk_eh_timer_return_BLK_EH_RESET_TIMER;
    }
    if let Some(tag) = private.ticket.tag() {
        shared.driver.abort(tag);
    }
    // SAFETY: The claim gave us the request.
    unsafe {
        let patient = (*request).cmd_flags & c::VSAS_REQ_FAILFAST_DEV == 0;
        if patient && private.timeouts.fetch_add(1, Relaxed) < D::TIMEOUT_RETRIES {
            bindings::blk_mq_requeue_request(request, true);
        } else {
            end(request, Failure::Timeout as u8);
        }
    }
    bindings::blk_eh_timer_return_BLK_EH_DONE
}

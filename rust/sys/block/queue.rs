// SPDX-License-Identifier: GPL-2.0

//! A request's way from blk-mq to the driver, and back.

use super::{
    own_command::{self, LentCommand, OwnCommand},
    request::{borrow, Disposition, LentRequest, RequestError},
    reservations::ReservationDriver,
    zones::ZoneDriver,
};
use crate::sys::{
    c,
    dispatch::{
        self, Cancellation, DispatchStep, Dispatcher, FrontEnd, Overdue, Polled, Progress, Tasks,
        Withdrawn,
    },
    worker,
};
use core::{
    mem::MaybeUninit,
    sync::atomic::{
        AtomicBool,
        Ordering::{Acquire, Release},
    },
};
use kernel::{
    bindings::{self, request},
    prelude::*,
};

const OK: bindings::blk_status_t = c::VSAS_STS_OK as u8;
/// The SCSI midlayer's pause after BUSY.
const BUSY_PAUSE_MS: c_ulong = 3;

/// The driver of a disk.
pub(crate) trait DiskDriver: ReservationDriver + ZoneDriver + Send + Sync + 'static {
    /// How often a request is sent again after an error that may pass, or a timeout.
    const RETRIES: u32;

    /// It may sleep, except for [`DispatchStep::TryStart`].
    fn execute(&self, request: &mut LentRequest<'_>, step: DispatchStep) -> Progress<Disposition>;

    /// For a command that the driver has sent through a `CommandQueue`. It may sleep.
    fn execute_own(
        &self,
        command: &mut LentCommand<'_>,
        step: DispatchStep,
    ) -> Progress<Disposition>;

    fn tasks(&self) -> &dyn Tasks;

    /// Makes the device forget all pending commands, after an abort has failed.
    fn reset(&self);
}

/// The private area of a request. The block layer zeroes it once, and `end` leaves it fit for
/// the next request. All but the atomic fields belong to the request's owner.
#[repr(C)]
pub(super) struct RequestArea {
    withdrawn: Withdrawn,
    /// Whether `io-timeout-fail` has swallowed its completion.
    is_abandoned: AtomicBool,
    retries: u32,
    /// When the device first said that it was busy, or zero.
    busy_since: u64,
    disposition: MaybeUninit<Disposition>,
    /// Null for a request of the block layer's.
    pub(super) own_command: *const OwnCommand,
}

/// The block layer as a front end. A queue's `queuedata` points to its [`Dispatcher`].
pub(super) struct BlockLayer<D> {
    pub(super) driver: D,
    pub(super) block_shift: u32,
}

impl<D: DiskDriver> BlockLayer<D> {
    /// For a tag set whose `driver_data` points to its [`Polled`].
    pub(super) const QUEUE_OPERATIONS: &'static bindings::blk_mq_ops = &bindings::blk_mq_ops {
        queue_rq: Some(queue_rq::<D>),
        timeout: Some(timeout::<D>),
        poll: Some(poll::<D>),
        map_queues: Some(map_queues::<D>),
        ..pin_init::zeroed()
    };

    /// # Safety
    ///
    /// The caller owns the started `request` until we return.
    #[cold]
    #[inline(never)]
    unsafe fn run_own(&self, request: *mut request, step: DispatchStep) -> Progress<Disposition> {
        // SAFETY: The caller vouches for the request.
        match (unsafe { own_command::borrow(request) }, step) {
            (None, _) => Progress::Ended(RequestError::Unsupported.into()),
            (Some(_), DispatchStep::TryStart { .. }) => Progress::WouldSleep,
            (Some(mut lent), _) => self.driver.execute_own(&mut lent, step),
        }
    }
}

impl<D: DiskDriver> FrontEnd for BlockLayer<D> {
    type Command = request;

    fn tasks(&self) -> &dyn Tasks {
        self.driver.tasks()
    }

    #[inline]
    unsafe fn run(&self, request: *mut request, step: DispatchStep) -> Progress<()> {
        // SAFETY: The caller owns the started request until we return.
        let progress = match unsafe { borrow(request, self.block_shift) } {
            Some(mut lent) => self.driver.execute(&mut lent, step),
            // SAFETY: As above.
            None => unsafe { self.run_own(request, step) },
        };
        // SAFETY: As above.
        progress.map(|disposition| unsafe { keep(request, disposition) })
    }

    unsafe fn cancel(request: *mut request, why: Cancellation) {
        let disposition = match why {
            Cancellation::Reset => Disposition::Retry,
            Cancellation::LinkLoss | Cancellation::Removal => RequestError::Io.into(),
        };
        // SAFETY: The caller owns the request.
        unsafe { keep(request, disposition) }
    }

    #[inline]
    unsafe fn complete(request: *mut request) {
        // SAFETY: The caller owns the request, for which `run` or `cancel` has kept a disposition.
        unsafe {
            let private = private(request);
            if c::vsas_should_fake_timeout(request) {
                return (*private).is_abandoned.store(true, Release);
            }
            match (*private).disposition.assume_init() {
                Disposition::Done => end(request, OK),
                Disposition::Failed {
                    failure,
                    good_blocks,
                } => {
                    let block_shift = dispatcher::<D>((*request).q).front_end.block_shift;
                    if good_blocks != 0 && good_blocks < (*request).__data_len >> block_shift {
                        bindings::blk_update_request(request, OK, good_blocks << block_shift);
                    }
                    end(request, failure as u8);
                }
                Disposition::Retry => retry::<D>(request, RequestError::Io),
                Disposition::Busy => retry_later::<D>(request),
            }
        }
    }

    #[inline]
    unsafe fn hardware_queue(request: *mut request) -> u32 {
        // SAFETY: A request that Linux holds has a hardware queue.
        unsafe { (*(*request).mq_hctx).queue_num }
    }

    unsafe fn may_be_polled(_: *mut request) -> bool {
        true
    }

    unsafe fn withdrawn<'a>(request: *mut request) -> &'a Withdrawn {
        // SAFETY: The private area lives with the request, and zeros are a valid value.
        unsafe { &(*private(request)).withdrawn }
    }
}

/// `cmd_size` bytes follow each request of a disk.
#[inline]
pub(super) fn private(request: *mut request) -> *mut RequestArea {
    request.wrapping_add(1).cast()
}

/// # Safety
///
/// `queue` is that of a `GenDisk<D>`, and has a request or a poller during `'a`.
#[inline]
unsafe fn dispatcher<'a, D: DiskDriver>(
    queue: *mut bindings::request_queue,
) -> &'a Dispatcher<BlockLayer<D>> {
    // SAFETY: The disk keeps its `queuedata` until the queue has drained.
    unsafe { &*(*queue).queuedata.cast() }
}

/// # Safety
///
/// The caller owns `request`.
#[inline]
unsafe fn keep(request: *mut request, disposition: Disposition) {
    // SAFETY: The field belongs to the request's owner.
    unsafe { (*private(request)).disposition = MaybeUninit::new(disposition) };
}

/// # Safety
///
/// The caller gives up the started `request`.
#[inline]
unsafe fn end(request: *mut request, status: bindings::blk_status_t) {
    let private = private(request);
    // SAFETY: The caller vouches for the request.
    unsafe {
        ((*private).retries, (*private).busy_since) = (0, 0);
        bindings::blk_mq_end_request(request, status);
    }
}

/// # Safety
///
/// As for [`end`].
unsafe fn retry<D: DiskDriver>(request: *mut request, last_failure: RequestError) {
    let private = private(request);
    // SAFETY: The caller vouches for the request.
    unsafe {
        if (*private).retries == D::RETRIES {
            return end(request, last_failure as u8);
        }
        (*private).retries += 1;
        bindings::blk_mq_requeue_request(request, true);
    }
}

/// Like the SCSI midlayer, it gives up after as long as all attempts could have taken.
///
/// # Safety
///
/// As for [`end`].
unsafe fn retry_later<D: DiskDriver>(request: *mut request) {
    const JIFFY_NS: u64 = 1_000_000_000 / bindings::CONFIG_HZ as u64;
    let (private, now) = (private(request), worker::now());
    // SAFETY: The caller vouches for the request. Another task may end it once it is requeued, so
    // its queue is read first. The queue lives on: a disk's removal waits for this task.
    unsafe {
        if (*private).busy_since == 0 {
            (*private).busy_since = now;
        }
        let limit = u64::from((*request).timeout) * JIFFY_NS * u64::from(D::RETRIES + 1);
        if now - (*private).busy_since > limit {
            return end(request, RequestError::Io as u8);
        }
        let queue = (*request).q;
        bindings::blk_mq_requeue_request(request, false);
        bindings::blk_mq_delay_kick_requeue_list(queue, BUSY_PAUSE_MS);
    }
}

/// # Safety
///
/// Only blk-mq calls this, for the queue of a `GenDisk<D>`.
unsafe extern "C" fn queue_rq<D: DiskDriver>(
    _: *mut bindings::blk_mq_hw_ctx,
    queued: *const bindings::blk_mq_queue_data,
) -> bindings::blk_status_t {
    // SAFETY: blk-mq hands us the request, in an RCU read section.
    unsafe {
        let request = (*queued).rq;
        bindings::blk_mq_start_request(request);
        dispatcher::<D>((*request).q).submit(request);
    }
    OK
}

/// Escalates as the SCSI error handler does.
///
/// # Safety
///
/// Only blk-mq calls this, for the queue of a `GenDisk<D>`.
unsafe extern "C" fn timeout<D: DiskDriver>(
    request: *mut request,
) -> bindings::blk_eh_timer_return {
    // SAFETY: blk-mq holds the request and its queue, and may sleep. A request that is withdrawn
    // or abandoned is ours.
    unsafe {
        let dispatcher = dispatcher::<D>((*request).q);
        let is_ours = match dispatcher.time_out(request) {
            Overdue::Withdrawn => true,
            Overdue::Ending | Overdue::NotHeld => {
                (*private(request)).is_abandoned.swap(false, Acquire)
            }
        };
        if !is_ours {
            return bindings::blk_eh_timer_return_BLK_EH_RESET_TIMER;
        }
        if !dispatcher.abort(request) {
            dispatcher.reset(|| {
                dispatcher.front_end.driver.reset();
                true
            });
        }
        if (*request).cmd_flags & c::VSAS_REQ_FAILFAST_DEV == 0 {
            retry::<D>(request, RequestError::Timeout);
        } else {
            end(request, RequestError::Timeout as u8);
        }
    }
    bindings::blk_eh_timer_return_BLK_EH_DONE
}

/// # Safety
///
/// Only blk-mq calls this, for the queue of a `GenDisk<D>`.
unsafe extern "C" fn poll<D: DiskDriver>(
    context: *mut bindings::blk_mq_hw_ctx,
    _: *mut bindings::io_comp_batch,
) -> c_int {
    // SAFETY: The poller holds the queue.
    unsafe {
        dispatcher::<D>((*context).queue)
            .polled
            .poll((*context).queue_num)
    }
}

/// # Safety
///
/// Only blk-mq calls this, for the tag set of a `GenDisk<D>`.
unsafe extern "C" fn map_queues<D: DiskDriver>(set: *mut bindings::blk_mq_tag_set) {
    // SAFETY: The disk made the set from its `driver_data`, and keeps that.
    unsafe { dispatch::map_queues(set, &*(*set).driver_data.cast::<Polled<BlockLayer<D>>>()) }
}

// SPDX-License-Identifier: GPL-2.0

//! Polled queues. They raise no interrupt: a command that has ended waits for a poll.

use super::FrontEnd;
use crate::sys::QUEUE_DEPTH;
use kernel::{
    bindings,
    prelude::*,
    sync::{new_mutex, new_spinlock, Arc, Mutex, SpinLock},
};

#[pin_data]
struct CompletionQueue<C> {
    /// Held while commands are completed, so that the error handler can wait for that.
    #[pin]
    reaping: Mutex<()>,
    /// It has room for every tag, and never grows.
    #[pin]
    ended: SpinLock<KVec<*mut C>>,
}

/// The completions of one tag set, whose polled queues follow its other ones.
///
/// # Invariants
///
/// Each command in a list has its result, and is ours to complete.
pub(in crate::sys) struct Polled<F: FrontEnd> {
    first: u32,
    queues: KVec<Pin<KBox<CompletionQueue<F::Command>>>>,
}

// SAFETY: Any task may complete a command.
unsafe impl<F: FrontEnd> Send for Polled<F> {}
// SAFETY: The lists are under locks.
unsafe impl<F: FrontEnd> Sync for Polled<F> {}

impl<F: FrontEnd> Polled<F> {
    pub(in crate::sys) fn new(queues: u32, poll_queues: u32) -> Result<Arc<Self>> {
        let mut all = KVec::with_capacity(poll_queues as usize, GFP_KERNEL)?;
        for _ in 0..poll_queues {
            let ended = KVec::with_capacity(QUEUE_DEPTH.into(), GFP_KERNEL)?;
            let queue = pin_init!(CompletionQueue {
                reaping <- new_mutex!((), "vsas_reaping"),
                ended <- new_spinlock!(ended, "vsas_ended"),
            });
            all.push(KBox::pin_init(queue, GFP_KERNEL)?, GFP_KERNEL)?;
        }
        Ok(Arc::new(
            Self {
                first: queues,
                queues: all,
            },
            GFP_KERNEL,
        )?)
    }

    /// The number of hardware queues, polled or not.
    pub(in crate::sys) fn all_queues(&self) -> u32 {
        self.first + self.queues.len() as u32
    }

    /// The tag set's `nr_maps`.
    pub(in crate::sys) fn maps(&self) -> u32 {
        if self.queues.is_empty() {
            1
        } else {
            bindings::hctx_type_HCTX_MAX_TYPES
        }
    }

    #[inline]
    pub(super) fn is_polled(&self, hardware_queue: u32) -> bool {
        hardware_queue >= self.first
    }

    fn queue(&self, hardware_queue: u32) -> Option<&CompletionQueue<F::Command>> {
        Some(
            self.queues
                .get(hardware_queue.checked_sub(self.first)? as usize)?,
        )
    }

    /// Returns whether it took the command, which it does if someone is to poll for it.
    ///
    /// # Safety
    ///
    /// The caller owns `command`, which has its result, and gives it up if it is taken.
    pub(super) unsafe fn keep(&self, command: *mut F::Command) -> bool {
        // SAFETY: The caller vouches for the command.
        let queue = unsafe {
            self.queue(F::hardware_queue(command))
                .filter(|_| F::may_be_polled(command))
        };
        queue.is_some_and(|queue| queue.ended.lock().push_within_capacity(command).is_ok())
    }

    /// Completes what has ended on a queue, and returns how many that were. It does not sleep.
    pub(in crate::sys) fn poll(&self, hardware_queue: u32) -> c_int {
        let mut count = 0;
        if let Some(queue) = self.queue(hardware_queue) {
            if let Some(_reaping) = queue.reaping.try_lock() {
                Self::reap(queue, |_| count += 1);
            }
        }
        count
    }

    /// Like [`Self::poll`], but waits for another poller. Returns whether it completed `command`.
    pub(super) fn flush(&self, hardware_queue: u32, command: *mut F::Command) -> bool {
        let mut found = false;
        if let Some(queue) = self.queue(hardware_queue) {
            let _reaping = queue.reaping.lock();
            Self::reap(queue, |completed| found |= completed == command);
        }
        found
    }

    pub(super) fn flush_all(&self) {
        for hardware_queue in self.first..self.all_queues() {
            self.flush(hardware_queue, core::ptr::null_mut());
        }
    }

    /// The caller holds `reaping`. Commands that end meanwhile are left to the next poll.
    fn reap(queue: &CompletionQueue<F::Command>, mut note: impl FnMut(*mut F::Command)) {
        let count = queue.ended.lock().len();
        for _ in 0..count {
            let Ok(command) = queue.ended.lock().remove(0) else {
                return;
            };
            note(command);
            // SAFETY: By the invariant the command was ours to complete.
            unsafe { F::complete(command) };
        }
    }
}

/// Spreads the CPUs over the queues that interrupt, and again over the polled ones.
///
/// # Safety
///
/// blk-mq is setting up `set`, which was asked for the queues and maps of `polled`.
pub(in crate::sys) unsafe fn map_queues<F: FrontEnd>(
    set: *mut bindings::blk_mq_tag_set,
    polled: &Polled<F>,
) {
    // blk-mq gives a set without polled queues no more queues than there are CPUs.
    // SAFETY: The caller vouches for the set.
    let (most_queues, most_maps) = unsafe { ((*set).nr_hw_queues, (*set).nr_maps) };
    let maps = [
        (
            bindings::hctx_type_HCTX_TYPE_DEFAULT,
            0,
            polled.first.min(most_queues),
        ),
        (bindings::hctx_type_HCTX_TYPE_READ, 0, 0),
        (
            bindings::hctx_type_HCTX_TYPE_POLL,
            polled.first,
            polled.queues.len() as u32,
        ),
    ];
    for (kind, offset, queues) in maps.into_iter().take(most_maps as usize) {
        // SAFETY: The caller vouches for the set, whose first `nr_maps` maps are allocated.
        unsafe {
            let map = &raw mut (*set).map[kind as usize];
            ((*map).queue_offset, (*map).nr_queues) = (offset, queues);
            if queues != 0 {
                bindings::blk_mq_map_queues(map);
            }
        }
    }
}

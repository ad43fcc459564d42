// SPDX-License-Identifier: GPL-2.0

//! Work that runs in a kernel thread, at once or at a given time.

use super::c;
use kernel::{bindings, prelude::*, sync::Arc, types::Opaque};

/// Nanoseconds on the monotonic clock.
pub(crate) fn now() -> u64 {
    // SAFETY: The call has no requirement.
    unsafe { bindings::ktime_get() as u64 }
}

/// The threads of all workers. One is kept in reserve, so I/O goes on when memory is short.
///
/// # Invariants
///
/// The pointer is a work queue that this value owns.
pub(crate) struct WorkQueue(*mut bindings::workqueue_struct);

// SAFETY: Any task may destroy a work queue.
unsafe impl Send for WorkQueue {}
// SAFETY: A work queue locks for itself.
unsafe impl Sync for WorkQueue {}

impl WorkQueue {
    pub(crate) fn new() -> Result<Arc<Self>> {
        // SAFETY: The call has no requirement but a context that may sleep.
        let raw = unsafe { c::vsas_alloc_workqueue() };
        if raw.is_null() {
            return Err(ENOMEM);
        }
        Ok(Arc::new(Self(raw), GFP_KERNEL)?)
    }
}

impl Drop for WorkQueue {
    fn drop(&mut self) {
        // SAFETY: By the invariant it is ours. Each worker held it, so all have stopped.
        unsafe { bindings::destroy_workqueue(self.0) }
    }
}

/// Gets the address of its [`Worker`]. It may sleep, and never runs twice at once.
pub(super) type WorkFunction = unsafe extern "C" fn(*mut bindings::work_struct);

/// A work item, and a timer that wakes it.
///
/// # Invariants
///
/// `raw` is initialised, on `_work_queue`. Its work item is its first member.
#[pin_data(PinnedDrop)]
#[repr(C)]
pub(super) struct Worker {
    #[pin]
    raw: Opaque<c::vsas_worker>,
    _work_queue: Arc<WorkQueue>,
}

impl Worker {
    /// # Safety
    ///
    /// `function` is safe to call from the first wake until [`Self::stop`] or the drop.
    pub(super) unsafe fn new(
        work_queue: Arc<WorkQueue>,
        function: WorkFunction,
    ) -> impl PinInit<Self> {
        let threads = work_queue.0;
        pin_init!(Self {
            // SAFETY: The place is pinned, and `Self` keeps the work queue.
            raw <- Opaque::ffi_init(move |raw| unsafe { c::vsas_worker_init(raw, threads, Some(function)) }),
            _work_queue: work_queue,
        })
    }

    pub(super) fn wake(&self) {
        // SAFETY: By the invariant it is initialised.
        unsafe { c::vsas_worker_wake(self.raw.get()) }
    }

    /// Replaces the time of an earlier call. `time` is on the clock of [`now`].
    pub(super) fn wake_at(&self, time: u64) {
        // SAFETY: By the invariant it is initialised.
        unsafe { c::vsas_worker_wake_at(self.raw.get(), time) }
    }

    /// Waits for the function, which never runs again.
    pub(super) fn stop(&self) {
        // SAFETY: By the invariant it is initialised.
        unsafe { c::vsas_worker_stop(self.raw.get()) }
    }
}

#[pinned_drop]
impl PinnedDrop for Worker {
    fn drop(self: Pin<&mut Self>) {
        self.stop();
    }
}

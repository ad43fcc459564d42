// SPDX-License-Identifier: GPL-2.0

//! The commands that the dispatcher holds for one queue of a device.

use super::{Cancellation, Dispatcher, FrontEnd, Handle};
use crate::sys::{
    report_broken_invariant,
    worker::{WorkQueue, Worker},
    QUEUE_DEPTH,
};
use core::{
    panic::Location,
    sync::atomic::{AtomicPtr, Ordering::Relaxed},
};
use kernel::{
    bindings,
    prelude::*,
    sync::{new_mutex, new_spinlock, Arc, Mutex, SpinLock},
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CommandState {
    /// It has waited for the worker since this time. The device has not seen it.
    Submitted(u64),
    /// The holder of `turn` has it, and nobody else may take it.
    Running,
    /// The device holds it.
    Pending(Handle),
}

struct HeldCommand<C> {
    command: *mut C,
    state: CommandState,
}

#[pin_data]
#[repr(C)]
pub(super) struct Queue<F: FrontEnd> {
    /// First, so that its address is the queue's.
    #[pin]
    pub(super) worker: Worker,
    pub(super) owner: AtomicPtr<Dispatcher<F>>,
    pub(super) index: u32,
    /// Held while a command of this queue runs.
    #[pin]
    pub(super) turn: Mutex<()>,
    /// In the order of their submission. It has room for every tag, and never grows.
    #[pin]
    entries: SpinLock<KVVec<HeldCommand<F::Command>>>,
}

impl<F: FrontEnd> Queue<F> {
    /// `sharers` is the number of hardware queues that submit to it.
    pub(super) fn new(
        index: u32,
        sharers: usize,
        work_queue: &Arc<WorkQueue>,
    ) -> Result<Pin<KBox<Self>>> {
        let entries = KVVec::with_capacity(sharers * usize::from(QUEUE_DEPTH), GFP_KERNEL)?;
        // SAFETY: Only a dispatcher wakes the worker, after it has set `owner`. It stops the
        // worker before it goes.
        let worker = unsafe { Worker::new(work_queue.clone(), Self::work) };
        let queue = pin_init!(Self {
            worker <- worker,
            owner: AtomicPtr::default(),
            index,
            turn <- new_mutex!((), "vsas_turn"),
            entries <- new_spinlock!(entries, "vsas_entries"),
        });
        KBox::pin_init(queue, GFP_KERNEL)
    }

    /// # Safety
    ///
    /// `work` is the worker of a queue whose `owner` is live.
    unsafe extern "C" fn work(work: *mut bindings::work_struct) {
        // SAFETY: The work item begins the worker, which begins the queue.
        unsafe {
            let queue = &*work.cast::<Self>();
            (*queue.owner.load(Relaxed)).work(queue);
        }
    }

    /// Adds a command, or changes its state if it is there.
    ///
    /// # Safety
    ///
    /// The caller gives up `command`.
    pub(super) unsafe fn insert(&self, command: *mut F::Command, state: CommandState) {
        let mut entries = self.entries.lock();
        if let Some(entry) = entries.iter_mut().find(|entry| entry.command == command) {
            entry.state = state;
        } else if entries
            .push_within_capacity(HeldCommand { command, state })
            .is_err()
        {
            drop(entries);
            report_broken_invariant("a queue has more commands than tags", Location::caller());
            // SAFETY: The command is still ours.
            unsafe {
                F::cancel(command, Cancellation::Removal);
                F::complete(command);
            }
        }
    }

    /// Marks the oldest command in a `wanted` state as running. The caller holds `turn`.
    pub(super) fn run_first(
        &self,
        wanted: impl Fn(CommandState) -> bool,
    ) -> Option<*mut F::Command> {
        let mut entries = self.entries.lock();
        let entry = entries.iter_mut().find(|entry| wanted(entry.state))?;
        entry.state = CommandState::Running;
        Some(entry.command)
    }

    pub(super) fn remove(&self, command: *mut F::Command) {
        self.entries.lock().retain(|entry| entry.command != command);
    }

    /// Returns the state that the command was in.
    pub(super) fn remove_unless_running(&self, command: *mut F::Command) -> Option<CommandState> {
        let mut entries = self.entries.lock();
        let state = entries.iter().find(|entry| entry.command == command)?.state;
        if state != CommandState::Running {
            entries.retain(|entry| entry.command != command);
        }
        Some(state)
    }
}

// SPDX-License-Identifier: GPL-2.0

//! Who owns a command between Linux's submission and its completion, on both front ends.
//!
//! Linux submits inside an RCU read section, so a command runs there only if it need not sleep.
//! Any other goes to its queue's worker, which also resumes the commands that have waited.
//!
//! ```text
//!            +--------------------------------------------+
//!            |                                            v
//! Linux --> submitter --> Submitted --> Running -----> (polled) --> Linux
//!            |               |           |   ^            ^
//!            |               |           v   |            | reset, removal
//!            +-------------- | --------> Pending ---------+
//!                            v              |
//!                      error handler <------+ timeout
//! ```
//!
//! A command has one owner at a time. An entry in its queue's list means that the dispatcher is
//! that owner. Whoever runs a command holds the queue's `turn`, so taking that waits for it.

mod polled;
mod queue;

pub(super) use polled::{map_queues, Polled};

use super::worker::{self, WorkQueue};
use core::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};
use kernel::{
    bindings,
    prelude::*,
    sync::{new_mutex, Arc, Mutex},
};
use queue::{CommandState, Queue};

/// The driver's name for a command that the device holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Handle(pub(crate) u32);

/// What the driver is to do with a command.
#[derive(Clone, Copy)]
pub(crate) enum DispatchStep {
    /// Send it to the device, unless that might sleep.
    TryStart {
        queue: u32,
    },
    Start {
        queue: u32,
    },
    /// Its wait is over.
    Resume(Handle),
}

/// How far a [`DispatchStep`] took a command.
pub(crate) enum Progress<T> {
    Ended(T),
    /// The device holds it. [`Tasks::next_due`] names it if it is ever to go on.
    Pending(Handle),
    /// The answer to [`DispatchStep::TryStart`] alone.
    WouldSleep,
}

impl<T> Progress<T> {
    #[inline]
    pub(crate) fn map<U>(self, change: impl FnOnce(T) -> U) -> Progress<U> {
        match self {
            Self::Ended(result) => Progress::Ended(change(result)),
            Self::Pending(handle) => Progress::Pending(handle),
            Self::WouldSleep => Progress::WouldSleep,
        }
    }
}

/// The commands that wait in a device.
pub(crate) trait Tasks {
    /// The command of `queue` that goes on first, and its time on the clock of [`worker::now`].
    /// It must not sleep. After [`DispatchStep::Resume`] or `discard`, it names another.
    fn next_due(&self, queue: u32) -> Option<(Handle, u64)>;

    /// The command's time has come, but Linux has taken its buffers back.
    fn discard(&self, handle: Handle);

    /// Returns whether the device confirmed that it has forgotten the command.
    fn abort(&self, handle: Handle) -> bool;

    /// The device is being removed: it forgets all that it holds, and lets nothing wait again.
    fn stop_waiting(&self);
}

/// Why a command that the device held goes back to Linux.
#[derive(Clone, Copy)]
pub(super) enum Cancellation {
    Reset,
    /// The device may come back, and Linux holds the command until it knows.
    LinkLoss,
    Removal,
}

/// One kind of Linux command.
///
/// Each unsafe method needs a started command of this front end, which the caller owns.
pub(super) trait FrontEnd: Send + Sync + 'static {
    type Command;

    fn tasks(&self) -> &dyn Tasks;

    /// Keeps the result of a command that ends, for `complete`.
    ///
    /// # Safety
    ///
    /// See the trait.
    unsafe fn run(&self, command: *mut Self::Command, step: DispatchStep) -> Progress<()>;

    /// Keeps a result for `complete`.
    ///
    /// # Safety
    ///
    /// See the trait.
    unsafe fn cancel(command: *mut Self::Command, why: Cancellation);

    /// Gives the command back to Linux. It does not sleep.
    ///
    /// # Safety
    ///
    /// See the trait. The caller no longer owns the command afterwards.
    unsafe fn complete(command: *mut Self::Command);

    /// The command's hardware queue.
    ///
    /// # Safety
    ///
    /// Linux holds the command, which is or was started.
    unsafe fn hardware_queue(command: *mut Self::Command) -> u32;

    /// Whether the submitter polls, if the queue is a polled one.
    ///
    /// # Safety
    ///
    /// See the trait.
    unsafe fn may_be_polled(command: *mut Self::Command) -> bool;

    /// # Safety
    ///
    /// Linux holds the command during `'a`.
    unsafe fn withdrawn<'a>(command: *mut Self::Command) -> &'a Withdrawn;
}

/// In a command's private area: what to abort once the error handler has taken the command.
/// Zero is nothing. Else it is the handle, and the number of resets before it plus one, since a
/// reset gives the handle to other commands.
#[repr(transparent)]
pub(super) struct Withdrawn(AtomicU64);

/// What a timeout found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Overdue {
    /// The caller now owns the command.
    Withdrawn,
    /// It is about to end, or has just ended.
    Ending,
    /// The dispatcher has completed it.
    NotHeld,
}

/// A device's commands, for a task that knows nothing of its front end.
pub(crate) trait Closable: Send + Sync {
    /// Has each queue ask [`Tasks::next_due`] again.
    fn wake(&self);

    /// Ends the pending commands, and from now on all that would be. It waits for running ones.
    fn close(&self);
}

/// # Invariants
///
/// Each command in a queue's list is started, belongs to `front_end`, and is ours to complete.
/// Each queue's worker points to this value, and is stopped before any field drops.
#[pin_data(PinnedDrop)]
pub(super) struct Dispatcher<F: FrontEnd> {
    pub(super) front_end: F,
    queues: KVec<Pin<KBox<Queue<F>>>>,
    pub(super) polled: Arc<Polled<F>>,
    /// These three change under `pauses`, and are read under a queue's `turn`.
    is_paused: AtomicBool,
    is_closed: AtomicBool,
    resets: AtomicU32,
    #[pin]
    pauses: Mutex<()>,
    #[pin]
    _pinned: core::marker::PhantomPinned,
}

// SAFETY: The front end is `Send`, and any task may complete a command.
unsafe impl<F: FrontEnd> Send for Dispatcher<F> {}
// SAFETY: The front end is `Sync`, and the lists of commands are under locks.
unsafe impl<F: FrontEnd> Sync for Dispatcher<F> {}

impl<F: FrontEnd> Dispatcher<F> {
    /// With fewer `queues` than the host has, its hardware queues share them.
    pub(super) fn new(
        front_end: F,
        queues: u32,
        polled: Arc<Polled<F>>,
        work_queue: &Arc<WorkQueue>,
    ) -> Result<Arc<Self>> {
        let sharers = polled.all_queues().div_ceil(queues.max(1)) as usize;
        let mut all = KVec::with_capacity(queues as usize, GFP_KERNEL)?;
        for index in 0..queues.max(1) {
            all.push(Queue::new(index, sharers, work_queue)?, GFP_KERNEL)?;
        }
        let this = pin_init!(Self {
            front_end,
            queues: all,
            polled,
            is_paused: AtomicBool::new(false),
            is_closed: AtomicBool::new(false),
            resets: AtomicU32::new(0),
            pauses <- new_mutex!((), "vsas_pauses"),
            _pinned: core::marker::PhantomPinned,
        });
        let this = Arc::pin_init(this, GFP_KERNEL)?;
        for queue in &this.queues {
            queue.owner.store(Arc::as_ptr(&this).cast_mut(), Relaxed);
        }
        Ok(this)
    }

    #[inline]
    fn queue(&self, hardware_queue: u32) -> &Queue<F> {
        let index = hardware_queue as usize;
        let shared = || &self.queues[index.checked_rem(self.queues.len()).unwrap_or(0)];
        self.queues.get(index).unwrap_or_else(shared)
    }

    /// Takes a command over. It does not sleep.
    ///
    /// # Safety
    ///
    /// Linux has just handed the started `command` to this front end, in an RCU read section or
    /// while it holds off the device's removal.
    #[inline]
    pub(super) unsafe fn submit(&self, command: *mut F::Command) {
        // SAFETY: The caller vouches for the command.
        let hardware_queue = unsafe { F::hardware_queue(command) };
        let queue = self.queue(hardware_queue);
        if let Some(turn) = queue
            .turn
            .try_lock()
            .filter(|_| !self.is_paused.load(Relaxed) && super::stack_is_shallow())
        {
            let step = DispatchStep::TryStart { queue: queue.index };
            // SAFETY: The command is ours until we hand it on in one of these ways. A timeout
            // waits for its submission to return, so it need not be in the list meanwhile.
            unsafe {
                match self.front_end.run(command, step) {
                    Progress::Ended(()) if !self.polled.is_polled(hardware_queue) => {
                        // The completion may submit the next command.
                        drop(turn);
                        return F::complete(command);
                    }
                    Progress::Ended(()) => return self.complete(command),
                    Progress::Pending(handle) => {
                        self.hold(queue, command, handle);
                        return self.set_timer(queue);
                    }
                    Progress::WouldSleep => {}
                }
            }
        }
        // SAFETY: The command is still ours.
        unsafe { queue.insert(command, CommandState::Submitted(worker::now())) };
        queue.worker.wake();
    }

    /// # Safety
    ///
    /// The caller gives up `command`, which has its result, and holds its queue's `turn`.
    unsafe fn complete(&self, command: *mut F::Command) {
        // SAFETY: The caller vouches for the command.
        unsafe {
            if self.is_closed.load(Relaxed) || !self.polled.keep(command) {
                F::complete(command);
            }
        }
    }

    /// # Safety
    ///
    /// The caller gives up `command`, and holds the `turn` of its `queue`.
    unsafe fn hold(&self, queue: &Queue<F>, command: *mut F::Command, handle: Handle) {
        // SAFETY: The caller vouches for the command.
        unsafe {
            if self.is_closed.load(Relaxed) {
                queue.remove(command);
                F::cancel(command, Cancellation::Removal);
                F::complete(command);
            } else {
                queue.insert(command, CommandState::Pending(handle));
            }
        }
    }

    /// The caller holds the queue's `turn`.
    fn set_timer(&self, queue: &Queue<F>) {
        if let Some((_, time)) = self.front_end.tasks().next_due(queue.index) {
            queue.worker.wake_at(time);
        }
    }

    /// Runs the submitted and the due commands of a queue, the earliest first.
    fn work(&self, queue: &Queue<F>) {
        let tasks = self.front_end.tasks();
        loop {
            super::relax();
            let _turn = queue.turn.lock();
            if self.is_paused.load(Relaxed) {
                return;
            }
            let due = tasks.next_due(queue.index);
            let due = due.filter(|&(_, time)| time <= worker::now());
            let before = due.map_or(u64::MAX, |(_, time)| time);
            let submitted = queue
                .run_first(|state| matches!(state, CommandState::Submitted(time) if time < before));
            let (command, step) = match (submitted, due) {
                (Some(command), _) => (command, DispatchStep::Start { queue: queue.index }),
                (None, None) => return self.set_timer(queue),
                (None, Some((handle, _))) => {
                    let Some(command) =
                        queue.run_first(|state| state == CommandState::Pending(handle))
                    else {
                        tasks.discard(handle);
                        continue;
                    };
                    (command, DispatchStep::Resume(handle))
                }
            };
            // SAFETY: The command was in the list, and nobody takes a running one.
            unsafe {
                match self.front_end.run(command, step) {
                    Progress::Pending(handle) => self.hold(queue, command, handle),
                    progress => {
                        if let Progress::WouldSleep = progress {
                            super::report_broken_invariant(
                                "a worker's command would sleep",
                                core::panic::Location::caller(),
                            );
                            F::cancel(command, Cancellation::Removal);
                        }
                        queue.remove(command);
                        self.complete(command);
                    }
                }
            }
        }
    }

    /// Takes a command that has timed out, unless it is ending. A polled command that has ended,
    /// and that nobody polls for, is completed now.
    ///
    /// # Safety
    ///
    /// Linux holds `command`, which this dispatcher has been given. The caller may sleep.
    pub(super) unsafe fn time_out(&self, command: *mut F::Command) -> Overdue {
        // SAFETY: The caller vouches for the command.
        unsafe {
            match self.withdraw(command) {
                Overdue::NotHeld if self.polled.flush(F::hardware_queue(command), command) => {
                    Overdue::Ending
                }
                found => found,
            }
        }
    }

    /// # Safety
    ///
    /// As for [`Self::time_out`].
    unsafe fn withdraw(&self, command: *mut F::Command) -> Overdue {
        // SAFETY: The caller vouches for the command.
        let (hardware_queue, withdrawn) =
            unsafe { (F::hardware_queue(command), F::withdrawn(command)) };
        // Read first: a reset that comes later makes the handle stale.
        let generation = self.generation();
        match self.queue(hardware_queue).remove_unless_running(command) {
            None => Overdue::NotHeld,
            Some(CommandState::Running) => Overdue::Ending,
            Some(CommandState::Submitted(_)) => Overdue::Withdrawn,
            Some(CommandState::Pending(Handle(handle))) => {
                withdrawn.0.store(generation | u64::from(handle), Relaxed);
                Overdue::Withdrawn
            }
        }
    }

    /// The upper half of a [`Withdrawn`].
    fn generation(&self) -> u64 {
        (u64::from(self.resets.load(Relaxed) % u32::MAX) + 1) << u32::BITS
    }

    /// Waits for the command if it runs, and never touches it again. Returns whether the device
    /// has forgotten it too.
    ///
    /// # Safety
    ///
    /// As for [`Self::time_out`]. The caller completes the command or submits it again.
    pub(super) unsafe fn abort(&self, command: *mut F::Command) -> bool {
        // SAFETY: The caller vouches for the command.
        let (hardware_queue, withdrawn) =
            unsafe { (F::hardware_queue(command), F::withdrawn(command)) };
        let _turn = self.queue(hardware_queue).turn.lock();
        // SAFETY: As above. The error handler's own commands come here without a timeout.
        unsafe { self.withdraw(command) };
        self.polled.flush(hardware_queue, command);
        let record = withdrawn.0.load(Relaxed);
        let handle = Handle(record as u32);
        let is_held = record == self.generation() | u64::from(handle.0);
        let is_forgotten = !is_held || self.front_end.tasks().abort(handle);
        if is_forgotten {
            withdrawn.0.store(0, Relaxed);
        }
        is_forgotten
    }

    /// Calls `reset` while no command runs. If it returns true, the device has forgotten its
    /// pending commands, and they go back to Linux for a retry.
    pub(super) fn reset(&self, reset: impl FnOnce() -> bool) -> bool {
        self.paused(|| {
            // The error handler may have taken a command just before it was left for a poll.
            self.polled.flush_all();
            let is_done = reset();
            if is_done {
                self.cancel_pending(Cancellation::Reset);
            }
            is_done
        })
    }

    /// The device has forgotten its pending commands with its link, so they go back to Linux.
    pub(super) fn lose_link(&self) {
        self.paused(|| self.cancel_pending(Cancellation::LinkLoss));
    }

    pub(super) fn wait_for_running(&self) {
        self.paused(|| ());
    }

    fn paused<R>(&self, run: impl FnOnce() -> R) -> R {
        let _pauses = self.pauses.lock();
        let set_paused = |is_paused| {
            self.is_paused.store(is_paused, Relaxed);
            self.queues.iter().for_each(|queue| drop(queue.turn.lock()));
        };
        set_paused(true);
        let result = run();
        set_paused(false);
        self.wake();
        result
    }

    fn cancel_pending(&self, why: Cancellation) {
        for queue in &self.queues {
            let _turn = queue.turn.lock();
            while let Some(command) =
                queue.run_first(|state| matches!(state, CommandState::Pending(_)))
            {
                queue.remove(command);
                // SAFETY: The command was in the list, and is no longer.
                unsafe {
                    F::cancel(command, why);
                    self.complete(command);
                }
            }
        }
        self.resets.fetch_add(1, Relaxed);
    }
}

impl<F: FrontEnd> Dispatcher<F> {
    /// Waits for the tasks that may still be completing a command, once Linux has no more.
    pub(super) fn stop(&self) {
        // A submitter may still be waking a worker that has already completed its command.
        // SAFETY: The call has no requirement but a context that may sleep.
        unsafe { bindings::synchronize_rcu() };
        self.queues.iter().for_each(|queue| queue.worker.stop());
    }
}

impl<F: FrontEnd> Closable for Dispatcher<F> {
    fn wake(&self) {
        self.queues.iter().for_each(|queue| queue.worker.wake());
    }

    fn close(&self) {
        self.paused(|| {
            if !self.is_closed.swap(true, Relaxed) {
                self.front_end.tasks().stop_waiting();
                self.cancel_pending(Cancellation::Removal);
                self.polled.flush_all();
            }
        });
    }
}

#[pinned_drop]
impl<F: FrontEnd> PinnedDrop for Dispatcher<F> {
    fn drop(self: Pin<&mut Self>) {
        self.stop();
    }
}

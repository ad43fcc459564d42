// SPDX-License-Identifier: GPL-2.0

//! The task set (SAM-5): the commands that a logical unit has accepted and not ended.
//!
//! A command waits here between its COMMAND frame and its data. It has not touched the medium by
//! then, so the order of the tasks, and which of them are aborted, decide what gets there.
//!
//! Times are nanoseconds on any clock that the caller likes. Nothing here sleeps.

mod manager;

pub use manager::TaskManager;

use core::sync::atomic::{AtomicBool, AtomicU16, AtomicU32, AtomicU8, Ordering::Relaxed};

use super::nexus::{PortIndex, PortSet};
use crate::model::fault::random::Random;
use crate::model::fault::MAX_RULES;
use crate::model::invariant;
use crate::model::link::WaitingCommand;
use crate::model::platform::{Lock, LockClass, NoMemory, Platform, Vector};
use crate::model::scsi::{Ending, Status};
use crate::model::settings::{QueueSettings, MAX_QUEUE_DEPTH};
use crate::model::store::tick::Tick;

const NANOSECONDS_IN_A_MICROSECOND: u64 = 1000;

/// Whether the commands of a unit may pass each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Any,
    /// They all come through one queue, and run as they came.
    Arrival,
}

/// What the task manager decided for a command that waits.
#[derive(Clone, Copy, Debug)]
pub struct Wait {
    pub due: u64,
    pub nanoseconds: u64,
    /// How a `fail` rule, or an abort through another port, ends it once it is due.
    pub failure: Option<Ending>,
    /// Whether a rule says `abort=lost`.
    pub loses_abort: bool,
}

/// A command that waits.
#[derive(Clone, Copy, Debug)]
pub struct Task {
    pub port: PortIndex,
    /// The host's queue, which is to resume it.
    pub queue: u8,
    pub phy: u8,
    pub command: WaitingCommand,
    pub wait: Wait,
    /// When it arrived, on the trace's virtual clock.
    pub traced_at: u64,
    /// The same moment, among the writes. A flush covers none that ends later.
    pub arrived: Option<Tick>,
}

struct Waiting<P: Platform> {
    /// In the order of their arrival, which decides between equal times. It never grows.
    tasks: P::Vec<Task>,
    jitter: Random,
}

pub struct TaskSet<P: Platform> {
    latency_us: AtomicU32,
    jitter_us: AtomicU32,
    depth: AtomicU16,
    /// The waiting tasks, and the [`Occupancy`]s of running ones.
    occupied: AtomicU16,
    keeps_order: AtomicBool,
    /// A [`PortSet`].
    may_wait: AtomicU8,
    waiting: P::SpinLock<Waiting<P>>,
}

/// A running command's share of the queue depth.
pub struct Occupancy<'a>(&'a AtomicU16);

impl Drop for Occupancy<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

impl<P: Platform> TaskSet<P> {
    pub fn new() -> Result<Self, NoMemory> {
        let mut tasks: P::Vec<Task> = Vector::new();
        tasks.reserve(MAX_QUEUE_DEPTH.into())?;
        let jitter = Random::new(0);
        Ok(Self {
            latency_us: AtomicU32::new(0),
            jitter_us: AtomicU32::new(0),
            depth: AtomicU16::new(0),
            occupied: AtomicU16::new(0),
            keeps_order: AtomicBool::new(false),
            may_wait: AtomicU8::new(0),
            waiting: Lock::new(Waiting { tasks, jitter }, LockClass::TaskSet)?,
        })
    }

    /// Commands that already wait keep their times.
    pub fn configure(&self, settings: QueueSettings) {
        self.latency_us.store(settings.latency_us, Relaxed);
        self.jitter_us.store(settings.jitter_us, Relaxed);
        self.depth.store(settings.depth, Relaxed);
    }

    pub fn reseed(&self, seed: u64) {
        // Each rule has the stream of its own index.
        self.waiting.lock().jitter = Random::stream(seed, MAX_RULES as u64);
    }

    pub fn power_on(&self, order: Order) {
        self.keeps_order.store(order == Order::Arrival, Relaxed);
    }

    pub fn allow_waiting(&self, port: PortIndex) {
        self.may_wait.fetch_or(PortSet::of(port).bits(), Relaxed);
    }

    /// Drops the tasks of a port. Its later commands run at once.
    pub fn stop_waiting(&self, port: PortIndex) {
        self.may_wait.fetch_and(!PortSet::of(port).bits(), Relaxed);
        self.retain(port, |_| false);
    }

    /// Whether a command that no rule delays can run with no regard to the others.
    #[inline]
    pub fn is_bypassed(&self) -> bool {
        self.latency_us.load(Relaxed) | self.jitter_us.load(Relaxed) == 0
            && self.depth.load(Relaxed) == 0
            && (!self.keeps_order.load(Relaxed) || self.occupied.load(Relaxed) == 0)
    }

    /// `None` if the task set is full.
    fn enter(&self) -> Option<Occupancy<'_>> {
        let limit = match self.depth.load(Relaxed) {
            0 => MAX_QUEUE_DEPTH,
            depth => depth,
        };
        let one_more = |occupied| (occupied < limit).then_some(occupied + 1);
        self.occupied
            .fetch_update(Relaxed, Relaxed, one_more)
            .ok()?;
        Some(Occupancy(&self.occupied))
    }

    /// When a command that arrives at `now` is due, if it has to wait.
    fn schedule(&self, port: PortIndex, now: u64, delay: u64) -> Option<u64> {
        if !PortSet::from_bits(self.may_wait.load(Relaxed)).contains(port) {
            return None;
        }
        let nanoseconds =
            |setting: &AtomicU32| u64::from(setting.load(Relaxed)) * NANOSECONDS_IN_A_MICROSECOND;
        let mut waiting = self.waiting.lock();
        let jitter = match nanoseconds(&self.jitter_us) {
            0 => 0,
            most => waiting.jitter.below(most + 1),
        };
        let wait = delay.saturating_add(nanoseconds(&self.latency_us) + jitter);
        let own = (wait != 0).then_some(now.saturating_add(wait));
        let ahead = waiting
            .tasks
            .last()
            .filter(|_| self.keeps_order.load(Relaxed));
        own.max(ahead.map(|task| task.wait.due.max(now)))
    }

    /// The task keeps the place.
    pub fn insert(&self, task: Task, place: Occupancy<'_>) {
        let mut waiting = self.waiting.lock();
        if waiting.tasks.len() < waiting.tasks.capacity() && waiting.tasks.push(task).is_ok() {
            core::mem::forget(place);
        } else {
            invariant::broken("the task set has more tasks than places");
        }
    }

    /// The task of a port's `queue` that is due first.
    pub fn first_due(&self, port: PortIndex, queue: u8) -> Option<Task> {
        let waiting = self.waiting.lock();
        let is_wanted = |task: &&Task| task.port == port && task.queue == queue;
        let tasks = waiting.tasks.iter().filter(is_wanted);
        tasks.min_by_key(|task| task.wait.due).copied()
    }

    /// Takes a task of `port` out to run it.
    pub fn take(
        &self,
        port: PortIndex,
        wanted: impl Fn(&Task) -> bool,
    ) -> Option<(Task, Occupancy<'_>)> {
        let mut waiting = self.waiting.lock();
        let is_wanted = |task: &Task| task.port == port && wanted(task);
        let index = waiting.tasks.iter().position(is_wanted)?;
        waiting.tasks.get_mut(index..)?.rotate_left(1);
        Some((waiting.tasks.pop()?, Occupancy(&self.occupied)))
    }

    /// Aborts the other tasks of `port`, without a status. Returns whether there were any.
    pub fn retain(&self, port: PortIndex, keep: impl Fn(&Task) -> bool) -> bool {
        core::iter::from_fn(|| self.take(port, |task| !keep(task))).count() > 0
    }

    /// Makes the tasks of `port` due, to end with TASK ABORTED. Returns whether there were any.
    pub fn abort_with_status(&self, port: PortIndex) -> bool {
        let mut waiting = self.waiting.lock();
        let mut any = false;
        for task in waiting.tasks.iter_mut().filter(|task| task.port == port) {
            task.wait = Wait {
                due: 0,
                nanoseconds: 0,
                failure: Some(Ending::Status(Status::TASK_ABORTED)),
                loses_abort: false,
            };
            any = true;
        }
        any
    }

    pub fn for_each(&self, port: PortIndex, visit: impl FnMut(&Task)) {
        let waiting = self.waiting.lock();
        let tasks = waiting.tasks.iter();
        tasks.filter(|task| task.port == port).for_each(visit);
    }
}

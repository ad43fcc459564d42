// SPDX-License-Identifier: GPL-2.0

//! A command on a path: from the HBA over the link into the task set, and from there to its end.

use super::completion::is_failure;
use super::{Completion, Path, Pending, Run, SentCommand, Submitted};
use crate::model::fault::Access;
use crate::model::host::hba::{Hba, HostBuffer, Request};
use crate::model::invariant;
use crate::model::link::jammer::Jammer;
use crate::model::link::tags::TagSet;
use crate::model::link::{DeviceServer, Direction, Outcome, Side, WaitingCommand};
use crate::model::platform::{Lock, Platform};
use crate::model::scsi::block::{BlockCommand, Verb};
use crate::model::scsi::{Response, Status};
use crate::model::stats::Counter;
use crate::model::store::ram;
use crate::model::text::Escaped;
use crate::model::topology::lane::Lane;
use crate::model::trace::Note;
use crate::model::unit::task_set::{Task, TaskManager};

/// A longer transfer would hold up the CPU for too long.
pub const MAX_BYTES_WITHOUT_SLEEPING: usize = 1 << 20;

/// The host's side of a submission.
#[derive(Clone, Copy)]
struct Submitter<'a> {
    queue: u8,
    /// Called only for a command that may wait.
    clock: &'a dyn Fn() -> u64,
    may_sleep: bool,
}

impl<P: Platform> Path<P> {
    /// Sends a command, and runs it to its end unless it has to wait. Commands of one queue take
    /// turns. `clock` gives nanoseconds, and `jammer` stands in for the rules about the link.
    #[inline(never)]
    pub fn submit<B: HostBuffer + ?Sized>(
        &self,
        queue: usize,
        request: &mut Request<'_, B>,
        clock: &dyn Fn() -> u64,
        jammer: Option<&dyn Jammer>,
    ) -> Submitted {
        let submitter = Submitter {
            queue: queue as u8,
            clock,
            may_sleep: true,
        };
        let command = SentCommand {
            cdb: request.cdb,
            may_be_rewritten: jammer.is_some(),
        };
        let submitted = self.phy_for(queue).and_then(|phy| {
            self.run_on_phy(phy, command, jammer, |run, server| {
                self.send(run, server, request, submitter)
            })?
        });
        submitted.unwrap_or(Submitted::Ran(Completion::NoConnect))
    }

    /// Like [`Self::submit`], but it never sleeps. `None` asks for a call of that one.
    ///
    /// It takes only a disk's reads and writes, while no rule, trace or recording needs to see
    /// them. A write that finds no free page, or the cache busy, has been sent in part; sending it again overwrites that part.
    #[inline(never)]
    pub fn try_submit<B: HostBuffer + ?Sized>(
        &self,
        queue: usize,
        request: &mut Request<'_, B>,
        clock: &dyn Fn() -> u64,
    ) -> Option<Submitted> {
        let (cdb, bytes) = (request.cdb, request.data.size());
        let phy = self.phy_for(queue)?;
        let mut slot = self.lanes.0.get(usize::from(phy))?.try_lock()?;
        let lane = slot.first_mut()?;
        let is_quick = !lane.unit.needs_worker()
            && BlockCommand::parse(cdb).is_some_and(|command| {
                let blocks_fit = command.blocks as usize <= MAX_BYTES_WITHOUT_SLEEPING / 512;
                matches!(command.verb, Verb::Read | Verb::Write) && blocks_fit
            })
            && bytes <= MAX_BYTES_WITHOUT_SLEEPING
            && !self.trace.is_on()
            && !lane.ends.target.is_excluding()
            && !lane.ends.target.cache.is_recording()
            && self
                .rule_tables(&lane.ends, lane.hop.as_ref())
                .may_run_without_sleeping(
                    || Access::of(lane.device_type, cdb),
                    bytes,
                    lane.identity.phys,
                )
            && !lane.link.may_free_buffers();
        if !is_quick {
            return None;
        }
        let submitter = Submitter {
            queue: queue as u8,
            clock,
            may_sleep: false,
        };
        let command = SentCommand {
            cdb,
            may_be_rewritten: false,
        };
        self.run_on_lane(phy, lane, command, None, None, |run, server| {
            self.send(run, server, request, submitter)
        })?
    }

    /// The waiting command of `queue` that is due first, and its time. It never sleeps.
    pub fn next_due(&self, queue: usize) -> Option<(Pending, u64)> {
        let ends = self.ends();
        let task = ends.target.task_set.first_due(ends.index, queue as u8)?;
        Some((pending_of(&task), task.wait.due))
    }

    /// Runs a waiting command to its end, whatever the time. `request` is the one that was submitted.
    /// If the target has forgotten the command, it stays pending.
    #[inline(never)]
    pub fn resume<B: HostBuffer + ?Sized>(
        &self,
        pending: Pending,
        request: &mut Request<'_, B>,
        jammer: Option<&dyn Jammer>,
    ) -> Completion {
        let command = SentCommand {
            cdb: request.cdb,
            may_be_rewritten: true,
        };
        let resumed = self.run_on_phy(pending.phy, command, jammer, |mut run, server| {
            let (task_set, port) = (&run.target.task_set, run.env.identity.port);
            let taken = task_set.take(port, |task| pending_of(task) == pending);
            run.free_kept_writes();
            let Some((task, _place)) = taken else {
                return Some(Completion::Pending(pending));
            };
            run.env.arrived.set(task.arrived);
            let tracer = run.env.tracer;
            let already_passed = tracer.clock().saturating_sub(task.traced_at);
            tracer.pass_time(task.wait.nanoseconds.saturating_sub(already_passed));
            tracer.note(Side::Target, Note::TaskResumed);
            let mut hba = run.hba(request);
            let mut manager = TaskManager::resuming(task_set, server, &task);
            let outcome = run
                .link
                .resume(&task.command, &mut hba, &mut manager, run.env);
            self.complete(&run, &mut hba, &outcome, true)
        });
        resumed.flatten().unwrap_or_else(|| {
            self.forget_task(pending);
            Completion::NoConnect
        })
    }

    /// Drops a waiting command for which the host no longer has buffers. It stays pending.
    /// A write whose abort was lost is carried out instead, and nobody hears of its end.
    #[inline(never)]
    pub fn discard(&self, pending: Pending) {
        let slot = self.lanes.0.get(usize::from(pending.phy));
        let take = |lane: &mut Lane<P>| lane.kept_writes.take_abandoned(pending.tag);
        match slot.and_then(|slot| slot.lock().first_mut().and_then(take)) {
            Some(mut write) => drop(self.resume(pending, &mut write.request(), None)),
            None => self.forget_task(pending),
        }
    }

    fn forget_task(&self, pending: Pending) {
        let ends = self.ends();
        let task_set = &ends.target.task_set;
        task_set.retain(ends.index, |task| pending_of(task) != pending);
    }

    /// Runs a command to its end with no clock: a wait is skipped.
    #[inline]
    pub fn execute<B: HostBuffer + ?Sized>(
        &self,
        queue: usize,
        request: &mut Request<'_, B>,
    ) -> Completion {
        self.execute_jammed(queue, request, None)
    }

    /// Like [`Self::execute`], with `jammer` in place of the rules about the link.
    pub fn execute_jammed<B: HostBuffer + ?Sized>(
        &self,
        queue: usize,
        request: &mut Request<'_, B>,
        jammer: Option<&dyn Jammer>,
    ) -> Completion {
        match self.submit(queue, request, &|| 0, jammer) {
            Submitted::Ran(completion) => completion,
            Submitted::Waiting(pending) => self.resume(pending, request, jammer),
        }
    }

    #[inline(always)]
    fn send<B: HostBuffer + ?Sized>(
        &self,
        mut run: Run<'_, P>,
        server: &mut dyn DeviceServer,
        request: &mut Request<'_, B>,
        submitter: Submitter<'_>,
    ) -> Option<Submitted> {
        run.env.counters.bump(Counter::Commands);
        let (task_set, env, cdb) = (&run.target.task_set, run.env, request.cdb);
        let mut hba = run.hba(request);
        let mut manager = None;
        let server: &mut dyn DeviceServer =
            if task_set.is_bypassed() && !env.faults.has_command_rules() {
                server
            } else {
                manager.insert(TaskManager::admitting(
                    task_set,
                    env.identity.port,
                    server,
                    env.faults,
                    submitter.clock,
                ))
            };
        let outcome = run
            .link
            .execute(cdb, self.tags_to_avoid(&run), &mut hba, server, env);
        if let (Outcome::Waiting(command), Some(manager)) = (&outcome, &mut manager) {
            let pending = self.enter_task_set(&mut run, submitter, command, manager, request);
            return Some(Submitted::Waiting(pending));
        }
        self.complete(&run, &mut hba, &outcome, submitter.may_sleep)
            .map(Submitted::Ran)
    }

    #[inline(never)]
    fn enter_task_set<B: HostBuffer + ?Sized>(
        &self,
        run: &mut Run<'_, P>,
        submitter: Submitter<'_>,
        command: &WaitingCommand,
        manager: &mut TaskManager<'_, P>,
        request: &mut Request<'_, B>,
    ) -> Pending {
        let pending = Pending {
            phy: run.phy,
            tag: command.tag(),
        };
        let Some((wait, place)) = manager.take_wait() else {
            invariant::broken("a command waits, and has no place in the task set");
            return pending;
        };
        if wait.loses_abort && submitter.may_sleep && request.direction == Direction::Out {
            run.free_kept_writes();
            if run.kept_writes.keep(command, request).is_err() {
                let name = Escaped(&self.name);
                P::log(format_args!(
                    "{name}: no memory to keep a write for abort=lost; an abort will reach it"
                ));
            }
        }
        let task = Task {
            port: run.env.identity.port,
            queue: submitter.queue,
            phy: run.phy,
            command: *command,
            wait,
            traced_at: run.env.tracer.clock(),
            arrived: run.target.cache.note_arrival(),
        };
        run.env.tracer.note(Side::Target, Note::TaskWaiting);
        run.target.task_set.insert(task, place);
        pending
    }

    /// A trace names no phy, so commands that overlap in it need different tags.
    #[inline]
    fn tags_to_avoid(&self, run: &Run<'_, P>) -> TagSet {
        let mut tags = TagSet::default();
        if run.env.tracer.is_on() {
            run.target.task_set.for_each(run.env.identity.port, |task| {
                tags.insert(task.command.tag())
            });
        }
        tags
    }

    /// `None` for a write that needs a caller who can wait for memory.
    #[inline(never)]
    fn complete<B: HostBuffer + ?Sized>(
        &self,
        run: &Run<'_, P>,
        hba: &mut Hba<'_, '_, P, B>,
        outcome: &Outcome,
        may_sleep: bool,
    ) -> Option<Completion> {
        let counters = run.env.counters;
        let pending = |tag| Completion::Pending(Pending { phy: run.phy, tag });
        let completion = match *outcome {
            Outcome::Ended(response) => {
                let (response, residual) = hba.complete(response);
                if response.status != Status::GOOD {
                    if !may_sleep && lacks_memory(&response) {
                        return None;
                    }
                    counters.add(Counter::FailedCommands, is_failure(&response).into());
                    counters.add(
                        Counter::TaskSetFull,
                        (response.status == Status::TASK_SET_FULL).into(),
                    );
                }
                return Some(Completion::Done { response, residual });
            }
            Outcome::Pending(tag) => pending(tag),
            Outcome::Waiting(command) => {
                invariant::broken("a command waits outside the task set");
                pending(command.tag())
            }
            Outcome::NoDestination => Completion::NoConnect,
            Outcome::PowerLost => {
                run.target.cut_power();
                Completion::NoConnect
            }
        };
        counters.bump(Counter::FailedCommands);
        Some(completion)
    }
}

impl<'a, P: Platform> Run<'a, P> {
    #[inline(never)]
    pub(super) fn free_kept_writes(&mut self) {
        let (task_set, port, phy) = (&self.target.task_set, self.env.identity.port, self.phy);
        let is_waiting = |command: &WaitingCommand| {
            let mut is_waiting = false;
            task_set.for_each(port, |task| {
                is_waiting |= task.phy == phy && task.command == *command
            });
            is_waiting
        };
        self.kept_writes
            .retain(is_waiting, |tag| self.link.forget(tag));
    }

    #[inline(always)]
    fn hba<'h, 'r, B: HostBuffer + ?Sized>(
        &self,
        request: &'h mut Request<'r, B>,
    ) -> Hba<'h, 'r, P, B>
    where
        'a: 'h,
    {
        Hba::new(request, self.env, || {
            Some(self.unit.format()?.block_size as usize)
        })
    }
}

fn pending_of(task: &Task) -> Pending {
    Pending {
        phy: task.phy,
        tag: task.command.tag(),
    }
}

#[cold]
fn lacks_memory(response: &Response) -> bool {
    response
        .sense()
        .is_some_and(|sense| sense.asc == ram::FULL.asc)
}

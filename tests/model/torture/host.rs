// SPDX-License-Identifier: GPL-2.0

//! The hosts' part: they submit commands, resume those that are due, and give up on others.

use vsas_model::device::{Completion, Pending, Submitted};
use vsas_model::link::{Direction, Reset};
use vsas_model::scsi::sense::SenseKey;
use vsas_model::scsi::Status;
use vsas_model::stats::Counter;

use crate::commands::Command;
use crate::lab::Lab;

pub const QUEUES: u64 = 2;

/// What another path's reset or PREEMPT AND ABORT has done to a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Aborted {
    No,
    Perhaps,
    Surely,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Waiting,
    Unanswered,
    /// Its host has aborted it, but a rule may have lost the abort.
    Abandoned,
}

/// A command, and what has befallen it.
pub struct Sent {
    pub command: Command,
    pub arrived: u64,
    pub was_struck: bool,
    pub aborted: Aborted,
    may_lose_abort: bool,
}

pub struct InFlight {
    pending: Pending,
    stage: Stage,
    sent: Sent,
}

impl Lab {
    fn faults_fired(&self, node: usize) -> u64 {
        self.device(node).stats.get(Counter::FaultsFired)
    }

    /// Returns the command if it has ended or hangs, and else where it waits.
    fn start(
        &mut self,
        node: usize,
        mut command: Command,
    ) -> Result<(Completion, Vec<u8>), Pending> {
        self.now += 1;
        let (device, queue) = (self.device(node), self.dice.below(QUEUES) as usize);
        let (fired, clock) = (self.faults_fired(node), || self.now * 1000);
        let mut request = command.request();
        let quick = self
            .dice
            .one_in(2)
            .then(|| device.try_submit(queue, &mut request, &clock));
        let is_quick = matches!(quick, Some(Some(_)));
        let submitted =
            (quick.flatten()).unwrap_or_else(|| device.submit(queue, &mut request, &clock, None));
        self.tally
            .add("a command was sent without sleeping", is_quick.into());
        let sent = Sent {
            command,
            arrived: self.now,
            was_struck: self.faults_fired(node) != fired,
            aborted: Aborted::No,
            may_lose_abort: self.nodes[node].may_lose_aborts,
        };
        match submitted {
            Submitted::Ran(completion) => Ok(self.end(node, sent, completion)),
            Submitted::Waiting(pending) => {
                let Command { purpose, lbas, .. } = &sent.command;
                self.note(
                    node,
                    format_args!("{purpose:?} {lbas:?} waits as {pending:?}"),
                );
                self.tally.add("a command waited", 1);
                self.keep(node, pending, Stage::Waiting, sent);
                Err(pending)
            }
        }
    }

    pub fn submit(&mut self, node: usize, command: Command) {
        let _ = self.start(node, command);
    }

    fn keep(&mut self, node: usize, pending: Pending, stage: Stage, sent: Sent) {
        if let Some(earlier) = self.take(node, pending) {
            assert_eq!(earlier.stage, Stage::Abandoned, "two commands have one tag");
        }
        let command = InFlight {
            pending,
            stage,
            sent,
        };
        self.nodes[node].in_flight.push(command);
    }

    fn take(&mut self, node: usize, pending: Pending) -> Option<InFlight> {
        let in_flight = &mut self.nodes[node].in_flight;
        let index = in_flight.iter().position(|it| it.pending == pending)?;
        Some(in_flight.remove(index))
    }

    fn end(
        &mut self,
        node: usize,
        mut sent: Sent,
        completion: Completion,
    ) -> (Completion, Vec<u8>) {
        self.now += 1;
        self.judge(node, &sent, completion);
        let data = std::mem::take(&mut sent.command.data);
        if let Completion::Pending(pending) = completion {
            self.keep(node, pending, Stage::Unanswered, sent);
        }
        (completion, data)
    }

    fn resume(&mut self, node: usize, pending: Pending, mut sent: Sent) -> (Completion, Vec<u8>) {
        let fired = self.faults_fired(node);
        let completion = self
            .device(node)
            .resume(pending, &mut sent.command.request(), None);
        sent.was_struck |= self.faults_fired(node) != fired;
        self.end(node, sent, completion)
    }

    /// Lets time pass until the first command of a queue is due.
    pub fn resume_first(&mut self, node: usize, queue: u64) -> Option<()> {
        let (pending, due) = self.device(node).next_due(queue as usize)?;
        self.now = self.now.max(due / 1000);
        let taken = self.take(node, pending);
        let InFlight { stage, sent, .. } = taken.unwrap_or_else(|| {
            panic!("d{node} holds a command that its host has given up: {pending:?}")
        });
        match stage {
            Stage::Waiting => drop(self.resume(node, pending, sent)),
            Stage::Unanswered => panic!("d{node} holds a command that had ended: {pending:?}"),
            Stage::Abandoned => {
                self.device(node).discard(pending);
                self.now += 1;
                self.note(node, format_args!("{pending:?} comes due after its abort"));
                self.tally.add("a write outlived its abort", 1);
                if sent.aborted != Aborted::Surely {
                    self.note_doubtful(node, &sent.command);
                }
            }
        }
        Some(())
    }

    /// The commands that the host still awaits.
    pub fn awaited(&self, node: usize) -> impl Iterator<Item = Pending> + '_ {
        let in_flight = self.nodes[node].in_flight.iter();
        let awaited = in_flight.filter(|it| it.stage != Stage::Abandoned);
        awaited.map(|it| it.pending)
    }

    /// Like Linux, it goes on to resets if the abort fails.
    pub fn time_out(&mut self, node: usize, pending: Pending) {
        let is_confirmed = self.device(node).abort(pending);
        self.note(node, format_args!("abort of {pending:?}: {is_confirmed}"));
        let InFlight { stage, sent, .. } = self.take(node, pending).unwrap();
        if !is_confirmed {
            self.tally.add("an abort failed", 1);
            self.reset_until_done(node, 0);
        } else if stage == Stage::Waiting && sent.may_lose_abort {
            self.keep(node, pending, Stage::Abandoned, sent);
        }
    }

    /// `first` chooses the mildest reset that is tried.
    pub fn reset_until_done(&mut self, node: usize, first: usize) {
        let mut resets = [Reset::LogicalUnit, Reset::Nexus, Reset::Hard]
            .into_iter()
            .skip(first);
        let is_done = resets.any(|reset| self.reset(node, reset));
        assert!(
            is_done || self.device(node).power_was_cut(),
            "no reset works"
        );
    }

    pub fn reset(&mut self, node: usize, reset: Reset) -> bool {
        let is_done = self.device(node).reset(reset);
        self.note(node, format_args!("{reset:?} reset: {is_done}"));
        for path in self.paths_of(node) {
            self.note_aborted(path, is_done);
        }
        if is_done {
            self.nodes[node].in_flight.clear();
        }
        is_done
    }

    pub fn note_aborted(&mut self, node: usize, is_sure: bool) {
        let aborted = if is_sure {
            Aborted::Surely
        } else {
            Aborted::Perhaps
        };
        for InFlight { sent, .. } in &mut self.nodes[node].in_flight {
            sent.aborted = sent.aborted.max(aborted);
        }
    }

    /// Runs a command ahead of those that wait, and again after each unit attention. Returns its
    /// data if it ends with GOOD.
    pub fn run(&mut self, node: usize, make: impl Fn(&Self) -> Command) -> Option<Vec<u8>> {
        for _ in 0..16 {
            let (completion, data) = self.start(node, make(self)).unwrap_or_else(|pending| {
                let waiting = self.take(node, pending).unwrap();
                self.resume(node, pending, waiting.sent)
            });
            let Completion::Done { response, .. } = completion else {
                return None;
            };
            if response
                .sense()
                .is_none_or(|it| it.key != SenseKey::UNIT_ATTENTION)
            {
                return (response.status == Status::GOOD).then_some(data);
            }
        }
        None
    }

    pub fn send(&mut self, node: usize, cdb: &[u8], data: &[u8]) -> Option<()> {
        let make = |_: &Self| Command::other(cdb, Direction::Out, data.to_vec());
        self.run(node, make).map(drop)
    }

    pub fn receive(&mut self, node: usize, cdb: &[u8], room: usize) -> Option<Vec<u8>> {
        self.run(node, |_| Command::other(cdb, Direction::In, vec![0; room]))
    }
}

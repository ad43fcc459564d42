// SPDX-License-Identifier: GPL-2.0

//! The task manager (SAM-5): it stands between a target port and the device server, and decides
//! whether a command runs now, waits, or is refused.

use super::{Occupancy, Task, TaskSet, Wait};
use crate::model::fault::Injector;
use crate::model::link::{CutShort, DeviceServer, Phase, Reset};
use crate::model::platform::Platform;
use crate::model::scsi::sense::{Sense, SenseKey};
use crate::model::scsi::{Ending, Status};
use crate::model::unit::nexus::PortIndex;

enum Duty<'a, P: Platform> {
    /// A command is about to arrive.
    Admit {
        faults: &'a Injector<'a, P>,
        clock: &'a dyn Fn() -> u64,
    },
    /// A command has had its wait, or there is none. A `fail` rule may end it.
    Run(Option<Ending>),
}

/// It lives for one run of a link.
pub struct TaskManager<'a, P: Platform> {
    task_set: &'a TaskSet<P>,
    port: PortIndex,
    server: &'a mut dyn DeviceServer,
    duty: Duty<'a, P>,
    place: Option<Occupancy<'a>>,
    wait: Option<Wait>,
    /// What a command that succeeds reports in place of GOOD.
    recovered_error: Option<Sense>,
}

impl<'a, P: Platform> TaskManager<'a, P> {
    /// For a command that is about to arrive.
    pub fn admitting(
        task_set: &'a TaskSet<P>,
        port: PortIndex,
        server: &'a mut dyn DeviceServer,
        faults: &'a Injector<'a, P>,
        clock: &'a dyn Fn() -> u64,
    ) -> Self {
        Self {
            duty: Duty::Admit { faults, clock },
            ..Self::managing(task_set, port, server)
        }
    }

    /// For a task that is due.
    pub fn resuming(
        task_set: &'a TaskSet<P>,
        server: &'a mut dyn DeviceServer,
        task: &Task,
    ) -> Self {
        Self {
            duty: Duty::Run(task.wait.failure),
            ..Self::managing(task_set, task.port, server)
        }
    }

    /// For a task management function.
    pub fn managing(
        task_set: &'a TaskSet<P>,
        port: PortIndex,
        server: &'a mut dyn DeviceServer,
    ) -> Self {
        Self {
            task_set,
            port,
            server,
            duty: Duty::Run(None),
            place: None,
            wait: None,
            recovered_error: None,
        }
    }

    /// The wait that it chose, and the place to wait in.
    pub fn take_wait(&mut self) -> Option<(Wait, Occupancy<'a>)> {
        self.wait.take().zip(self.place.take())
    }

    fn run(&mut self, cdb: &[u8], failure: Option<Ending>) -> Result<Phase, Ending> {
        match failure {
            Some(Ending::CheckCondition(sense)) => {
                let sense = self.server.format_sense(sense);
                if sense.key != SenseKey::RECOVERED_ERROR {
                    return Err(sense.into());
                }
                // Hosts take this key to mean that the data has moved, so it must.
                self.recovered_error = Some(sense);
            }
            Some(ending) => return Err(ending),
            None => {}
        }
        self.server.begin(cdb)
    }
}

impl<P: Platform> DeviceServer for TaskManager<'_, P> {
    fn begin(&mut self, cdb: &[u8]) -> Result<Phase, Ending> {
        let (faults, clock) = match self.duty {
            Duty::Admit { faults, clock } => (faults, clock),
            Duty::Run(failure) => return self.run(cdb, failure),
        };
        // A port may have aborted an earlier copy of the command.
        (self.place, self.wait) = (None, None);
        self.place = Some(
            self.task_set
                .enter()
                .ok_or(Ending::Status(Status::TASK_SET_FULL))?,
        );
        let faults = faults.command_faults();
        if faults.hangs {
            return Ok(Phase::Stalled);
        }
        let now = clock();
        let Some(due) = self.task_set.schedule(self.port, now, faults.delay_ns) else {
            return self.run(cdb, faults.failure);
        };
        self.wait = Some(Wait {
            due,
            nanoseconds: due - now,
            failure: faults.failure,
            loses_abort: faults.loses_abort,
        });
        Ok(Phase::Waiting)
    }

    fn produce(&mut self, offset: usize, burst: &mut [u8]) -> Result<(), CutShort> {
        self.server.produce(offset, burst)
    }

    fn consume(&mut self, offset: usize, data: &mut [u8]) -> Result<(), Sense> {
        self.server.consume(offset, data)
    }

    fn finish(&mut self) -> Result<(), Ending> {
        self.server.finish()?;
        self.recovered_error
            .map_or(Ok(()), |sense| Err(sense.into()))
    }

    fn abort(&mut self) {
        self.server.abort();
    }

    fn reset(&mut self, reset: Reset) {
        self.task_set.retain(self.port, |_| false);
        self.server.reset(reset);
    }
}

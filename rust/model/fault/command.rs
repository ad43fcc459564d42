// SPDX-License-Identifier: GPL-2.0

//! Faults that strike a whole command as it reaches the logical unit.

use core::cell::Cell;

use super::armed::Armed;
use super::rule::{Action, FailStatus, FailWith, Rule, MAX_DELAY_MS};
use super::Injector;
use crate::model::platform::Platform;
use crate::model::scsi::sense::Sense;
use crate::model::scsi::{Ending, Status};

const NS_PER_MS: u64 = 1_000_000;

/// What the rules do to one command.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CommandFaults {
    /// It waits until it is aborted. Then it has neither a delay nor a failure.
    pub hangs: bool,
    pub delay_ns: u64,
    /// An abort during the delay does not reach it.
    pub loses_abort: bool,
    /// After the delay it ends like this, and is not carried out.
    pub failure: Option<Ending>,
}

impl From<FailWith> for Ending {
    fn from(failure: FailWith) -> Self {
        match failure {
            FailWith::Sense(key, asc) => Sense::new(key, asc).into(),
            FailWith::Status(FailStatus::Busy) => Self::Status(Status::BUSY),
            FailWith::Status(FailStatus::TaskSetFull) => Self::Status(Status::TASK_SET_FULL),
            FailWith::Status(FailStatus::ReservationConflict) => {
                Self::Status(Status::RESERVATION_CONFLICT)
            }
        }
    }
}

impl<P: Platform> Injector<'_, P> {
    /// Whether [`Self::command_faults`] can find anything. Takes no lock.
    #[inline]
    pub fn has_command_rules(&self) -> bool {
        self.armed.has(Armed::COMMAND)
    }

    /// Offers the command to the rules, so it is asked once for each command.
    ///
    /// A rule that could have no effect sees no match, and so keeps its turn: none
    /// after a `hang` has fired, and no `fail` after another.
    #[cold]
    pub fn command_faults(&self) -> CommandFaults {
        if self.fire_each(None, |rule| rule.action == Action::Hang, |_| {}) {
            return CommandFaults {
                hangs: true,
                ..CommandFaults::default()
            };
        }
        let (mut delay_ms, mut any_loses_abort, failure) = (0, false, Cell::new(None));
        let wanted = |rule: &Rule| match rule.action {
            Action::Delay { .. } => true,
            Action::Fail(_) => failure.get().is_none(),
            _ => false,
        };
        self.fire_each(None, wanted, |action| match action {
            Action::Delay { ms, loses_abort } => {
                delay_ms += u64::from(ms);
                any_loses_abort |= loses_abort;
            }
            Action::Fail(with) => failure.set(Some(with)),
            _ => {}
        });
        CommandFaults {
            hangs: false,
            delay_ns: delay_ms.min(MAX_DELAY_MS.into()) * NS_PER_MS,
            loses_abort: any_loses_abort,
            failure: failure.get().map(Ending::from),
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! Writes that outlive their abort: those that a rule delays with `abort=lost`.
//!
//! A waiting command has moved no data, and the host takes its buffers back with the abort. So
//! the path keeps a copy, which stands for the frames that a real fabric or drive would hold.

use crate::model::host::hba::{HostBuffer, Protection, Request};
use crate::model::link::tags::Tag;
use crate::model::link::{Direction, WaitingCommand};
use crate::model::platform::{NoMemory, Platform, Vector};

pub(super) struct KeptWrite<P: Platform> {
    command: WaitingCommand,
    protection: Option<Protection>,
    exact_length: bool,
    data: P::Vec<u8>,
    tuples: P::Vec<u8>,
    /// Whether the host has been told that it is aborted.
    is_abandoned: bool,
}

impl<P: Platform> KeptWrite<P> {
    pub(super) fn request(&mut self) -> Request<'_, [u8]> {
        Request {
            cdb: self.command.cdb(),
            direction: Direction::Out,
            protection: self.protection,
            exact_length: self.exact_length,
            data: &mut self.data,
            tuples: &mut self.tuples,
        }
    }
}

pub(in crate::model::topology) struct KeptWrites<P: Platform>(P::Vec<KeptWrite<P>>);

fn copy_of<P: Platform, B: HostBuffer + ?Sized>(buffer: &mut B) -> Result<P::Vec<u8>, NoMemory> {
    P::may_take(buffer.size())?;
    let mut copy: P::Vec<u8> = Vector::filled(buffer.size(), 0)?;
    buffer.copy_out(0, &mut copy);
    Ok(copy)
}

impl<P: Platform> KeptWrites<P> {
    pub(in crate::model::topology) fn new() -> Self {
        Self(Vector::new())
    }

    pub(super) fn keep<B: HostBuffer + ?Sized>(
        &mut self,
        command: &WaitingCommand,
        request: &mut Request<'_, B>,
    ) -> Result<(), NoMemory> {
        self.0.push(KeptWrite {
            command: *command,
            protection: request.protection,
            exact_length: request.exact_length,
            data: copy_of::<P, B>(request.data)?,
            tuples: copy_of::<P, B>(request.tuples)?,
            is_abandoned: false,
        })
    }

    fn take(&mut self, wanted: impl Fn(&KeptWrite<P>) -> bool) -> Option<KeptWrite<P>> {
        let index = self.0.iter().position(wanted)?;
        self.0.get_mut(index..)?.rotate_left(1);
        self.0.pop()
    }

    /// Frees the copies of the commands that have ended. Nobody will abort an abandoned one again,
    /// so its tag goes to `release`.
    pub(super) fn retain(
        &mut self,
        is_waiting: impl Fn(&WaitingCommand) -> bool,
        mut release: impl FnMut(Tag),
    ) {
        while let Some(write) = self.take(|write| !is_waiting(&write.command)) {
            if write.is_abandoned {
                release(write.command.tag());
            }
        }
    }

    /// Returns whether there is a copy of the command.
    pub(super) fn abandon(&mut self, tag: Tag) -> bool {
        let write = self.0.iter_mut().find(|it| it.command.tag() == tag);
        write.map(|write| write.is_abandoned = true).is_some()
    }

    pub(super) fn take_abandoned(&mut self, tag: Tag) -> Option<KeptWrite<P>> {
        self.take(|write| write.command.tag() == tag && write.is_abandoned)
    }
}

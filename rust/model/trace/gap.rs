// SPDX-License-Identifier: GPL-2.0

//! What is known of records that there was no room for.

use super::{Event, Record};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Gap {
    pub records: u64,
    pub frames: u64,
    /// How many commands began in it.
    pub commands: u64,
    pub faults: u64,
}

impl Gap {
    pub(super) fn with(self, record: &Record) -> Self {
        Self {
            records: self.records + 1,
            frames: self.frames + u64::from(matches!(record.event, Event::Frame(_))),
            commands: self.commands + u64::from(record.starts_command()),
            faults: self.faults + u64::from(matches!(record.event, Event::Fault(_))),
        }
    }

    /// What it has grown by since it was `earlier`.
    pub(super) fn since(self, earlier: Self) -> Self {
        Self {
            records: self.records - earlier.records,
            frames: self.frames - earlier.frames,
            commands: self.commands - earlier.commands,
            faults: self.faults - earlier.faults,
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! What SSP and FCP have in common: the two parties that a link joins, and the
//! ways in which a command can end.
//!
//! A [`Link`] joins a [`Client`] (the HBA) to a [`DeviceServer`]. Each of its methods is one
//! *run*: an initiator port and a target port are made on the stack, and exchange frames over
//! the [`wire`] until neither has anything to send. Between runs a link keeps its [`buffers`],
//! its [`tags`], the commands that the target has [`held`] and, on FCP, the last exchange.
//!
//! The papers cited here are T10/02-323r2, "SAS Data Corruption Problem"; T10/02-487r0, "SAS
//! Transport Layer Retries"; and T10/97-189r4, "Class 3 Error Detection and Recovery for
//! Sequential Access Devices". Clause numbers are those of the SAS drafts that they quote.

pub mod buffers;
mod bursts;
mod cables;
pub mod fcp;
pub mod frame;
pub mod held;
pub mod information_unit;
pub mod jammer;
pub mod layout;
pub mod mode;
mod ports;
pub mod primitive;
mod retry_budget;
pub mod rewrite;
mod server_handle;
pub mod ssp;
pub mod tags;
pub mod wire;

pub use held::WaitingCommand;
pub use ports::Link;

use super::env::Env;
use super::platform::Platform;
use super::scsi::sense::{Asc, Sense};
use super::scsi::{Ending, Response};
use super::stats::Counter;
use super::text::keywords;
use super::trace::Note;
use tags::Tag;

keywords!(Side { Initiator = "initiator", Target = "target" });

impl Side {
    pub fn peer(self) -> Self {
        match self {
            Self::Initiator => Self::Target,
            Self::Target => Self::Initiator,
        }
    }
}

#[cold]
fn offset_error<P: Platform>(env: &Env<'_, P>, port: Side) {
    env.counters.bump(Counter::OffsetErrors);
    env.tracer.note(port, Note::OffsetError);
}

/// The way that data moves, as the initiator sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    None,
    In,
    Out,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transfer {
    /// Bytes on the wire.
    pub length: usize,
    /// Data changes hands in multiples of this, but for a shorter piece at the
    /// very end. At most [`buffers::LARGEST_GRANULE`].
    pub granule: usize,
}

impl Transfer {
    pub const NONE: Self = Self::bytes(0);

    /// Data that has no blocks.
    pub const fn bytes(length: usize) -> Self {
        Self {
            length,
            granule: 512,
        }
    }
}

/// The initiator's end of a command's data.
///
/// After a retransmission, `offset` goes back to an earlier granule.
pub trait Client {
    fn direction(&self) -> Direction;
    fn transfer(&self) -> Transfer;
    /// Fills `burst` with data-out. After an error the port aborts the command.
    fn fetch(&mut self, offset: usize, burst: &mut [u8]) -> Result<(), Sense>;
    /// Takes data-in.
    fn deliver(&mut self, offset: usize, data: &mut [u8]);
    /// The target had more data-in than the transfer allows, and did not send the rest.
    fn note_overrun(&mut self) {}
}

/// The client of a task management function.
pub struct NoData;

impl Client for NoData {
    fn direction(&self) -> Direction {
        Direction::None
    }

    fn transfer(&self) -> Transfer {
        Transfer::NONE
    }

    fn fetch(&mut self, _: usize, _: &mut [u8]) -> Result<(), Sense> {
        Err(Sense::illegal(Asc::INVALID_FIELD_IN_COMMAND_IU))
    }

    fn deliver(&mut self, _: usize, _: &mut [u8]) {}
}

/// What a command does after its CDB is accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Status,
    DataIn(Transfer),
    DataOut(Transfer),
    /// Nothing, until it is aborted. The server has already forgotten it.
    Stalled,
    /// Nothing, until [`Link::resume`]. The server has not begun it, and the port keeps it.
    Waiting,
}

/// Data-in that ends early: the first `good` bytes of the burst go out, then the sense.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CutShort {
    pub good: usize,
    pub sense: Sense,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reset {
    PowerOn,
    Hard,
    Nexus,
    LogicalUnit,
}

/// The target's end of one command.
///
/// The port calls `begin`, then `produce` or `consume` as the phase asks, then
/// `finish`. An error from any of them ends the command with no further call;
/// so does `abort`.
pub trait DeviceServer {
    fn begin(&mut self, cdb: &[u8]) -> Result<Phase, Ending>;
    /// Fills all of `burst` with data-in. A port that keeps no copy may ask again for an earlier offset.
    fn produce(&mut self, offset: usize, burst: &mut [u8]) -> Result<(), CutShort>;
    /// Takes data-out as it arrives. After a retransmission `offset` goes back
    /// to an earlier granule, and the new bytes replace the old.
    fn consume(&mut self, offset: usize, data: &mut [u8]) -> Result<(), Sense>;
    fn finish(&mut self) -> Result<(), Ending>;
    /// The command will not finish: it was aborted, or its link failed.
    fn abort(&mut self) {}
    fn reset(&mut self, reset: Reset);

    /// `sense` in the format that the unit's modes ask for.
    fn format_sense(&self, sense: Sense) -> Sense {
        sense
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TaskFunction {
    Abort(Tag),
    ResetLogicalUnit,
    ResetNexus,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// The target's answer, or the initiator port's reason for giving up.
    Ended(Response),
    /// The server answered [`Phase::Waiting`]. The tag stays taken.
    Waiting(WaitingCommand),
    /// No answer will come. The tag stays taken until an abort or a reset.
    Pending(Tag),
    PowerLost,
    /// No expander has a route to the target.
    NoDestination,
}

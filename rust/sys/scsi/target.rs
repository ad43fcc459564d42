// SPDX-License-Identifier: GPL-2.0

//! The driver's side of a SCSI target.

use super::command::{CommandResult, LentCommand};
use crate::sys::dispatch::{DispatchStep, Progress, Tasks};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ResetScope {
    LogicalUnit,
    Target,
    Host,
}

/// The errors that a phy of the host has seen.
pub(crate) struct LinkErrors {
    pub(crate) invalid_dwords: u32,
    pub(crate) disparity_errors: u32,
    pub(crate) losses_of_sync: u32,
}

/// What a Fibre Channel host counts of its traffic with a target.
#[derive(Clone, Copy)]
pub(crate) enum Statistic {
    FramesSent,
    WordsSent,
    FramesReceived,
    WordsReceived,
    ErrorFrames,
    InvalidCrcs,
    InvalidWords,
    LossesOfSync,
    InputRequests,
    OutputRequests,
    ControlRequests,
    InputBytes,
    OutputBytes,
}

impl Statistic {
    /// In the order of their numbers.
    pub(super) const ALL: [Self; 13] = [
        Self::FramesSent,
        Self::WordsSent,
        Self::FramesReceived,
        Self::WordsReceived,
        Self::ErrorFrames,
        Self::InvalidCrcs,
        Self::InvalidWords,
        Self::LossesOfSync,
        Self::InputRequests,
        Self::OutputRequests,
        Self::ControlRequests,
        Self::InputBytes,
        Self::OutputBytes,
    ];
}

pub(crate) struct TransportRetries {
    pub(crate) supported: bool,
    pub(crate) enabled: bool,
}

/// One logical unit of a target. Its methods may sleep.
pub(crate) trait TargetDriver: Send + Sync {
    /// It does not sleep for [`DispatchStep::TryStart`].
    fn execute(&self, command: &mut LentCommand<'_>, step: DispatchStep)
        -> Progress<CommandResult>;

    fn tasks(&self) -> &dyn Tasks;

    /// Returns whether the device has forgotten all pending commands.
    fn reset(&self, reset: ResetScope) -> bool;

    fn transport_retries(&self) -> TransportRetries;

    /// A count that never falls.
    fn statistic(&self, statistic: Statistic) -> u64;

    /// Phys count from 0 within their port.
    fn link_errors(&self, phy: u8) -> LinkErrors;

    fn enable_phy(&self, phy: u8, enable: bool);

    fn reset_phy(&self, phy: u8);
}

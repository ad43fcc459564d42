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

/// The errors that a phy has seen.
#[derive(Default)]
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

/// A phy at either end of an expander's cable to the host, or another of its own.
#[derive(Clone, Copy)]
pub(crate) enum ExpanderPhy {
    Host(u8),
    Own(u8),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum PhyRequest {
    Enable,
    Disable,
    LinkReset,
    HardReset,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum PhyState {
    Linked,
    Vacant,
    Disabled,
}

/// With its header and its CRC.
pub(crate) const SMP_FRAME_BYTES: usize = 1028;

/// A SAS expander. Its methods may sleep, but must not wait for a device to come or go.
pub(crate) trait ExpanderDriver: Send + Sync {
    /// Returns the length of the response, or `None` if there is none.
    fn smp(&self, request: &[u8], response: &mut [u8; SMP_FRAME_BYTES]) -> Option<usize>;

    fn link_errors(&self, phy: ExpanderPhy) -> LinkErrors;

    /// Returns whether the phy has done it.
    fn control(&self, phy: ExpanderPhy, request: PhyRequest) -> bool;

    fn state(&self, own_phy: u8) -> PhyState;

    /// The slot that a phy leads to.
    fn bay(&self, own_phy: u8) -> Option<u8>;

    fn enclosure_identifier(&self) -> u64;
}

// SPDX-License-Identifier: GPL-2.0

//! What it takes to run a user's command many times over, whatever changes between the runs.

pub mod command;
pub mod junit;
pub mod progress;
pub mod shard;
pub mod text;
pub mod trial;

/// It gives the devices' nodes to the user's commands.
pub const DEVICES_VARIABLE: &str = "VSAS_DEVICES";
/// The exit status of a search that found a failure.
pub const FOUND_FAILURE: u8 = 3;

// SPDX-License-Identifier: GPL-2.0

//! The attributes of a logical unit's task set.

/// For `latency_us` and for `jitter_us`: one minute.
pub const MAX_LATENCY_US: u32 = 60_000_000;
/// How many commands a task set can hold.
pub const MAX_QUEUE_DEPTH: u16 = 256;

/// How commands wait in a logical unit's task set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct QueueSettings {
    pub latency_us: u32,
    pub jitter_us: u32,
    /// Zero sets no limit.
    pub depth: u16,
}

// SPDX-License-Identifier: GPL-2.0

//! One order for the events of all devices.

use core::sync::atomic::{AtomicU64, Ordering::SeqCst};

/// Only a device with a write cache takes ticks.
static NEXT: AtomicU64 = AtomicU64::new(1);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tick(pub(super) u64);

impl Tick {
    pub(super) const AFTER_ALL: Self = Self(u64::MAX);

    /// Later than all that were taken before.
    #[inline]
    pub(super) fn now() -> Self {
        Self(NEXT.fetch_add(1, SeqCst))
    }
}

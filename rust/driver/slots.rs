// SPDX-License-Identifier: GPL-2.0

//! Small numbers that are handed out lowest first, up to a limit.

use core::sync::atomic::{AtomicBool, Ordering};
use kernel::{prelude::*, sync::Arc};

pub(super) struct Slots(KVVec<AtomicBool>);

/// A number that is taken until this is dropped.
pub(super) struct Slot {
    slots: Arc<Slots>,
    index: usize,
}

impl Slots {
    pub(super) fn new(limit: usize) -> Result<Arc<Self>> {
        let mut taken = KVVec::with_capacity(limit, GFP_KERNEL)?;
        for _ in 0..limit {
            taken.push(AtomicBool::new(false), GFP_KERNEL)?;
        }
        Ok(Arc::new(Self(taken), GFP_KERNEL)?)
    }

    pub(super) fn take(slots: &Arc<Self>) -> Option<Slot> {
        let index = slots
            .0
            .iter()
            .position(|taken| !taken.swap(true, Ordering::Acquire))?;
        Some(Slot {
            slots: slots.clone(),
            index,
        })
    }
}

impl Slot {
    pub(super) fn index(&self) -> usize {
        self.index
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        if let Some(taken) = self.slots.0.get(self.index) {
            taken.store(false, Ordering::Release);
        }
    }
}

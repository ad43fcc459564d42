// SPDX-License-Identifier: GPL-2.0

//! The dispatchers of a host's powered devices.
//!
//! A change of power may be waiting for a pending command, so a removal ends those before it waits
//! for that change in turn.

use super::slots::Slot;
use crate::sys::{dispatch::Closable, memory::IO_PATH};
use core::sync::atomic::{AtomicBool, Ordering::SeqCst};
use kernel::{
    prelude::*,
    sync::{new_mutex, Arc, Mutex},
};

#[pin_data]
pub(super) struct Dispatchers {
    /// Each with the index of its device's slot.
    #[pin]
    devices: Mutex<KVec<(usize, Arc<dyn Closable>)>>,
    /// One flag for all the devices, so that none outlives another and learns of its end.
    is_cut: AtomicBool,
}

impl Dispatchers {
    pub(super) fn new() -> Result<Arc<Self>> {
        Arc::pin_init(
            pin_init!(Self { devices <- new_mutex!(KVec::new()), is_cut: AtomicBool::new(false) }),
            GFP_KERNEL,
        )
    }

    /// Whether the host's power is being cut.
    #[inline]
    pub(super) fn is_cut(&self) -> bool {
        self.is_cut.load(SeqCst)
    }

    pub(super) fn set_cut(&self, is_cut: bool) {
        self.is_cut.store(is_cut, SeqCst);
    }

    pub(super) fn track(&self, slot: &Slot, dispatcher: Arc<dyn Closable>) -> Result {
        Ok(self
            .devices
            .lock()
            .push((slot.index(), dispatcher), IO_PATH)?)
    }

    pub(super) fn forget(&self, slot: &Slot) {
        self.devices
            .lock()
            .retain(|(owner, _)| *owner != slot.index());
    }

    pub(super) fn wake(&self, slot: &Slot) {
        let devices = self.devices.lock();
        let found = devices.iter().find(|(owner, _)| *owner == slot.index());
        found.inspect(|(_, dispatcher)| dispatcher.wake());
    }

    pub(super) fn wake_all(&self) {
        let devices = self.devices.lock();
        devices.iter().for_each(|(_, dispatcher)| dispatcher.wake());
    }

    pub(super) fn end(&self, slot: &Slot) {
        self.end_if(|owner| owner == slot.index());
    }

    pub(super) fn end_all(&self) {
        self.end_if(|_| true);
    }

    fn end_if(&self, chosen: impl Fn(usize) -> bool) {
        for (_, dispatcher) in self
            .devices
            .lock()
            .iter()
            .filter(|(owner, _)| chosen(*owner))
        {
            dispatcher.close();
        }
    }
}

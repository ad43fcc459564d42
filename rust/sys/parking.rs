// SPDX-License-Identifier: GPL-2.0

//! Commands that a device has taken and does not answer.
//!
//! Three parties can end such a command: its timeout, a reset, and the removal of its device.
//! A [`Ticket`] in the command's private area decides which one does.

use core::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};
use kernel::{
    prelude::*,
    sync::{new_mutex, Mutex, MutexGuard},
};

/// The parked commands of one device, for a task that is about to remove it.
pub(crate) trait Parked: Send + Sync {
    /// Ends them, and from now on all that would be parked. It waits for no I/O.
    fn close(&self);
}

/// The private area of a command. All zeros is a command that is not parked.
#[repr(C)]
pub(super) struct Ticket {
    /// The address of the [`Parking`] that holds the command. It changes under that one's lock.
    holder: AtomicUsize,
    /// One more than the tag by which the device knows the command, once it has been parked.
    tag: AtomicU32,
}

impl Ticket {
    /// The device's tag for the command, if it was ever parked.
    pub(super) fn tag(&self) -> Option<u32> {
        self.tag.load(Relaxed).checked_sub(1)
    }
}

/// The parked commands of one device.
#[pin_data]
pub(super) struct Parking {
    #[pin]
    open: Mutex<bool>,
}

impl Parking {
    pub(super) fn new() -> impl PinInit<Self> {
        pin_init!(Self { open <- new_mutex!(true) })
    }

    pub(super) fn lock(&self) -> Attendant<'_> {
        Attendant {
            open: self.open.lock(),
            holder: core::ptr::from_ref(self) as usize,
        }
    }
}

/// The right to park and claim commands.
pub(super) struct Attendant<'a> {
    open: MutexGuard<'a, bool>,
    holder: usize,
}

impl Attendant<'_> {
    pub(super) fn is_open(&self) -> bool {
        *self.open
    }

    /// Refuses all further commands.
    pub(super) fn close(&mut self) {
        *self.open = false;
    }

    /// Keeps a command. After `close` it returns false, and the caller must end the command.
    pub(super) fn park(&self, ticket: &Ticket, tag: u32) -> bool {
        if self.is_open() {
            ticket.tag.store(tag.wrapping_add(1), Relaxed);
            ticket.holder.store(self.holder, Relaxed);
        }
        self.is_open()
    }

    /// Takes a command back, if it is parked here. Only one caller gets true.
    pub(super) fn claim(&self, ticket: &Ticket) -> bool {
        ticket
            .holder
            .compare_exchange(self.holder, 0, Relaxed, Relaxed)
            .is_ok()
    }
}

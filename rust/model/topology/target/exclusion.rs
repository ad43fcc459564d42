// SPDX-License-Identifier: GPL-2.0

//! Lets one command have a unit to itself, on all its paths.
//!
//! Such a command raises a flag, and then waits for each lane. Any other command holds its lane
//! when it reads the flag, so it has either ended by then or sees it. Plain commands therefore
//! share no lock, and write nothing that they share.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::Target;
use crate::model::platform::{Lock, LockClass, NoMemory, Platform};
use crate::model::unit::nexus::PortSet;

pub(super) struct Exclusion<P: Platform> {
    /// Held by the command that excludes, or by one that has had to wait for such a command.
    turn: P::Lock<()>,
    is_excluding: AtomicBool,
}

impl<P: Platform> Exclusion<P> {
    pub(super) fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            turn: Lock::new((), LockClass::Exclusion)?,
            is_excluding: AtomicBool::new(false),
        })
    }
}

/// The flag goes down before the next turn begins.
struct Turn<'a, G> {
    is_excluding: &'a AtomicBool,
    _guard: G,
}

impl<G> Drop for Turn<'_, G> {
    fn drop(&mut self) {
        self.is_excluding.store(false, Relaxed);
    }
}

impl<P: Platform> Target<P> {
    /// Whether a command must wait for its turn. The caller holds its lane.
    #[inline]
    pub(in crate::model::topology) fn is_excluding(&self) -> bool {
        self.exclusion.is_excluding.load(Relaxed)
    }

    /// While the result lives, no command has the unit to itself but the caller's, if it `excludes`.
    /// The caller holds no lane.
    #[cold]
    #[inline(never)]
    pub(in crate::model::topology) fn take_turn(&self, excludes: bool) -> impl Sized + '_ {
        let turn = Turn {
            _guard: self.exclusion.turn.lock(),
            is_excluding: &self.exclusion.is_excluding,
        };
        if excludes {
            turn.is_excluding.store(true, Relaxed);
            self.wait_for_running(PortSet::ALL);
        }
        turn
    }
}

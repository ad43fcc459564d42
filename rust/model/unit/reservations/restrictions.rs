// SPDX-License-Identifier: GPL-2.0

//! Which commands conflict on which port, in one word that a command reads without a lock.

use super::ReservationState;
use crate::model::platform::Platform;
use crate::model::unit::nexus::{PortIndex, MAX_PORTS};

/// A command's row in the tables of "commands that are allowed in the presence of various
/// reservations" (SPC-4, SBC-3 and SSC-4; SPC-2 for RESERVE).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AccessKind {
    /// No reservation keeps it out.
    Unrestricted,
    /// Only another nexus's RESERVE keeps it out.
    Readiness,
    /// So do the Exclusive Access types.
    Read,
    /// Every reservation keeps it out.
    Write,
    /// PERSISTENT RESERVE IN and OUT: any RESERVE keeps them out, even the sender's own.
    PersistentReserve,
}

/// Where each group of [`MAX_PORTS`] bits starts. A port's bit is set if it is kept out.
const WRITES: usize = 0;
const READS: usize = MAX_PORTS;
const RESERVED_BY_ANOTHER: usize = 2 * MAX_PORTS;
const INFORMATION_IS_LOST: u32 = 1 << (3 * MAX_PORTS);
const ALL_PORTS: u32 = (1 << MAX_PORTS) - 1;

#[derive(Clone, Copy)]
pub struct Restrictions(u32);

impl Restrictions {
    #[inline]
    pub(super) fn from_bits(bits: u32) -> Option<Self> {
        (bits != 0).then_some(Self(bits))
    }

    /// A port that is not plugged in is kept out too, so it inherits nothing from an earlier one.
    pub(super) fn bits_for<P: Platform>(state: &ReservationState<P>) -> u32 {
        let without = |ports: u32, port: PortIndex| ports & !(1 << port.index());
        let mut bits = if state.is_lost {
            INFORMATION_IS_LOST
        } else {
            0
        };
        if let Some(holder) = state.reserved_by {
            let others = without(ALL_PORTS, holder);
            bits |= (others << WRITES) | (others << READS) | (others << RESERVED_BY_ANOTHER);
        }
        let registry = &state.registry;
        if let Some(reservation) = registry.reservation {
            let admitted = state
                .plugged
                .select(|it| registry.is_admitted_by_reservation(it));
            let others = admitted.iter().fold(ALL_PORTS, without);
            bits |= others << WRITES;
            if !reservation.lets_anyone_read() {
                bits |= others << READS;
            }
        }
        bits
    }

    pub fn keeps_out(self, port: PortIndex, access: AccessKind) -> bool {
        let own = 1 << port.index();
        let bits = match access {
            AccessKind::Unrestricted => 0,
            AccessKind::Readiness => own << RESERVED_BY_ANOTHER,
            AccessKind::Read => own << READS,
            AccessKind::Write => own << WRITES,
            AccessKind::PersistentReserve => ALL_PORTS << RESERVED_BY_ANOTHER,
        };
        self.0 & bits != 0
    }

    /// Whether any command of `port` can be refused.
    pub fn concern(self, port: PortIndex) -> bool {
        self.information_is_lost()
            || self.keeps_out(port, AccessKind::Write)
            || self.keeps_out(port, AccessKind::PersistentReserve)
    }

    /// Whether the unit waits for REPLACE LOST RESERVATION.
    pub fn information_is_lost(self) -> bool {
        self.0 & INFORMATION_IS_LOST != 0
    }
}

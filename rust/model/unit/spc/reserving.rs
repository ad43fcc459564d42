// SPDX-License-Identifier: GPL-2.0

//! Where commands meet the unit's reservations.

use super::opcodes::{self, Found, SpcCommand};
use super::{CommandSet, UnitServer};
use crate::model::env::Env;
use crate::model::platform::Platform;
use crate::model::scsi::reservation::OutAction;
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::scsi::Ending;
use crate::model::unit::reservations::{
    AccessKind, OutRequest, Reservations, Restrictions, CONFLICT, INFORMATION_LOST,
};

/// What a command does as it ends.
#[derive(Clone, Copy)]
pub(super) enum ReservationChange {
    Reserve,
    Release,
    Persistent(OutRequest),
}

/// The members of an array have none.
pub(super) fn reservations<'a, P: Platform>(
    env: &Env<'a, P>,
) -> Result<&'a Reservations<P>, Sense> {
    let ports = env.ports.ok_or(Sense::illegal(Asc::INVALID_OPCODE))?;
    Ok(&ports.reservations)
}

/// SPC-4, "Recoverable loss of persistent reservation information".
fn passes_lost_information<S: CommandSet>(found: &Found<S::OwnCommand>, cdb: &[u8]) -> bool {
    use SpcCommand as C;
    const START_STOP_UNIT: u8 = 0x1b;
    match *found {
        Found::Own(command) => {
            cdb.first() == Some(&START_STOP_UNIT)
                && S::access_kind(command, cdb) == AccessKind::Unrestricted
        }
        Found::Primary(command) => matches!(
            command,
            C::Inquiry
                | C::LogSense
                | C::ReadBuffer
                | C::WriteBuffer
                | C::ReportLuns
                | C::ReportTargetPortGroups
                | C::RequestSense
                | C::PersistentReserveOut(OutAction::ReplaceLostReservation)
        ),
    }
}

impl<P: Platform, S: CommandSet> UnitServer<'_, P, S> {
    /// It never sleeps. By SAM-5's "Status precedence", only the unit attention of a reset comes
    /// before a conflict. The others wait for a command that is let in.
    #[cold]
    #[inline(never)]
    pub(super) fn check_reservations(
        &self,
        restrictions: Restrictions,
        cdb: &[u8],
    ) -> Result<(), Ending> {
        let port = self.env.identity.port;
        if !restrictions.concern(port) {
            return Ok(());
        }
        // A CDB that is not understood is refused anyway.
        let Ok(found) = opcodes::find(&self.set, cdb) else {
            return Ok(());
        };
        let access = match found {
            Found::Own(command) => S::access_kind(command, cdb),
            Found::Primary(command) => command.access_kind(),
        };
        let refusal =
            if restrictions.information_is_lost() && !passes_lost_information::<S>(&found, cdb) {
                self.primary.apply_sense_format(INFORMATION_LOST).into()
            } else if restrictions.keeps_out(port, access) {
                CONFLICT
            } else {
                return Ok(());
            };
        let attention = self.primary.take_reset_attention(port);
        Err(attention.map_or(refusal, Ending::from))
    }

    #[inline(never)]
    pub(super) fn change_reservations(&mut self, change: ReservationChange) -> Result<(), Ending> {
        self.apply(change).map_err(|ending| match ending {
            Ending::CheckCondition(sense) => self.primary.apply_sense_format(sense).into(),
            status => status,
        })
    }

    fn apply(&mut self, change: ReservationChange) -> Result<(), Ending> {
        let (reservations, sender) = (reservations(self.env)?, &self.env.identity.nexus());
        match change {
            ReservationChange::Reserve => reservations.reserve_unit(sender),
            ReservationChange::Release => reservations.release_unit(sender),
            ReservationChange::Persistent(request) => {
                let list = self.buffer.contents();
                let aborted = reservations.carry_out(request, list, sender, self.primary)?;
                self.set.allow_removal_for(aborted);
                self.env.abort_tasks_of(aborted);
                Ok(())
            }
        }
    }
}

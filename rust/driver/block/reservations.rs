// SPDX-License-Identifier: GPL-2.0

//! Turns the block layer's reservation calls into PERSISTENT RESERVE IN and OUT.

use super::initiator::Initiator;
use crate::model::scsi::reservation::{
    self, data, list, InAction, OutAction, OutCommand, ReservationType,
};
use crate::sys::block::{
    CommandError, CommandQueue, HeldReservation, RegisteredKeys, ReservationChange,
    ReservationDriver,
};
use kernel::prelude::*;

/// Linux numbers the six types from 1, in SCSI's order. The unit judges the lack of one.
fn scsi_type(pr_type: u32) -> Option<ReservationType> {
    let index = pr_type.checked_sub(1)?;
    ReservationType::ALL.get(index as usize).copied()
}

fn linux_type(code: u64) -> u32 {
    let mut numbered = ReservationType::ALL.into_iter().zip(1..);
    let found = numbered.find(|&(it, _)| it as u64 == code);
    found.map_or(0, |(_, pr_type)| pr_type)
}

impl ReservationDriver for Initiator {
    fn change(
        queue: &CommandQueue<'_>,
        key: u64,
        change: ReservationChange,
    ) -> Result<(), CommandError> {
        let command = match change {
            ReservationChange::Register {
                new_key,
                ignores_key,
            } => {
                let action = match ignores_key {
                    true => OutAction::RegisterAndIgnoreExistingKey,
                    false => OutAction::Register,
                };
                // Linux promises that its registrations outlast a loss of power.
                OutCommand::new(action, None, key, new_key).with(list::APTPL)
            }
            ReservationChange::Reserve { pr_type } => {
                OutCommand::new(OutAction::Reserve, scsi_type(pr_type), key, 0)
            }
            ReservationChange::Release { pr_type } => {
                OutCommand::new(OutAction::Release, scsi_type(pr_type), key, 0)
            }
            ReservationChange::Preempt {
                victim,
                pr_type,
                aborts,
            } => {
                let action = match aborts {
                    true => OutAction::PreemptAndAbort,
                    false => OutAction::Preempt,
                };
                OutCommand::new(action, scsi_type(pr_type), key, victim)
            }
            ReservationChange::Clear => OutCommand::new(OutAction::Clear, None, key, 0),
        };
        queue.write(&command.cdb, &command.list)
    }

    fn read_keys(
        queue: &CommandQueue<'_>,
        keys: &mut [u64],
    ) -> Result<RegisteredKeys, CommandError> {
        let wanted = data::HEADER_LEN + size_of_val(keys);
        let len = u16::try_from(wanted).unwrap_or(u16::MAX);
        let mut reply = KVVec::from_elem(0, len.into(), GFP_KERNEL)
            .map_err(|_| CommandError::NotSent(ENOMEM))?;
        queue.read(&reservation::in_cdb(InAction::ReadKeys, len), &mut reply)?;
        for (place, key) in keys.iter_mut().zip(reservation::keys(&reply)) {
            *place = key;
        }
        Ok(RegisteredKeys {
            generation: data::GENERATION.get(&reply) as u32,
            count: data::ADDITIONAL_LENGTH.get(&reply) as u32 / data::KEY_LEN as u32,
        })
    }

    fn read_reservation(queue: &CommandQueue<'_>) -> Result<HeldReservation, CommandError> {
        // Without a reservation only the header comes, and the rest stays zero.
        let mut reply = [0; data::RESERVATION_LEN];
        let cdb = reservation::in_cdb(InAction::ReadReservation, reply.len() as u16);
        queue.read(&cdb, &mut reply)?;
        Ok(HeldReservation {
            generation: data::GENERATION.get(&reply) as u32,
            key: data::HOLDER_KEY.get(&reply),
            pr_type: linux_type(data::SCOPE_AND_TYPE.get(&reply)),
        })
    }
}

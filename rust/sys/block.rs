// SPDX-License-Identifier: GPL-2.0

//! A blk-mq disk with an integrity profile.
//!
//! The kernel crate's blk-mq has no access to data, integrity or timeouts.

mod disk;
mod limits;
mod own_command;
mod queue;
mod request;
mod reservations;
mod zones;

pub(crate) use disk::GenDisk;
pub(crate) use limits::{Config, Profile, ZoneLimits};
pub(crate) use own_command::{CommandError, CommandQueue, LentCommand};
pub(crate) use queue::DiskDriver;
pub(crate) use request::{Disposition, LentRequest, Operation, RequestError, ZoneOperation};
pub(crate) use reservations::{
    HeldReservation, RegisteredKeys, ReservationChange, ReservationDriver,
};
pub(crate) use zones::{ReportedZone, ZoneDriver, HAS_ZONED_DISKS};

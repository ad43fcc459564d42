// SPDX-License-Identifier: GPL-2.0

//! A blk-mq disk with an integrity profile, whose driver may sleep.
//!
//! The kernel crate's blk-mq has no access to data, integrity or timeouts.

mod disk;
mod limits;
mod queue;

pub(crate) use disk::Disk;
pub(crate) use limits::{Config, Profile};
pub(crate) use queue::{Answer, Driver, Failure, Operation, Request};

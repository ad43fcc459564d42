// SPDX-License-Identifier: GPL-2.0

//! A blk-mq disk with an integrity profile.
//!
//! The kernel crate's blk-mq has no access to data, integrity or timeouts.

mod disk;
mod limits;
mod queue;
mod request;

pub(crate) use disk::Disk;
pub(crate) use limits::{Config, Profile};
pub(crate) use queue::Driver;
pub(crate) use request::{Disposition, Failure, Operation, Request};

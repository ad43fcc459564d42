// SPDX-License-Identifier: GPL-2.0

//! A blk-mq disk with an integrity profile.
//!
//! The kernel crate's blk-mq has no access to data, integrity or timeouts.

mod disk;
mod limits;
mod queue;
mod request;

pub(crate) use disk::GenDisk;
pub(crate) use limits::{Config, Profile};
pub(crate) use queue::DiskDriver;
pub(crate) use request::{Disposition, LentRequest, Operation, RequestError};

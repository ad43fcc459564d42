// SPDX-License-Identifier: GPL-2.0

//! The HBA, the links and the targets. The same files compile into the kernel
//! module and into a Cargo crate, so nothing here knows a kernel or `std`.

#![forbid(unsafe_code)]
#![allow(missing_docs)]
#![deny(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

pub mod bytes;
pub mod device;
pub mod env;
pub mod fault;
pub mod host;
pub mod invariant;
pub mod link;
pub mod platform;
pub mod scsi;
pub mod settings;
pub mod stats;
pub mod store;
pub mod text;
pub mod topology;
pub mod trace;
pub mod unit;

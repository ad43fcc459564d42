// SPDX-License-Identifier: GPL-2.0

//! All that a real HBA, cable and drive would do. The same files compile into the kernel module
//! and into a Cargo crate, so nothing here knows a kernel or `std`, reads a clock or starts a thread.
//!
//! ```text
//! host - HBA - Path = link = Target - task set - logical unit - store
//! ```
//!
//! # The layers, from the user down
//!
//! - [`device`] is `HOST/DEVICE` in configfs: [`settings`], the power, and one path to one target.
//! - [`topology`] says what is plugged into what. A path has a lane for each of the host's queues,
//!   and is where a command, an abort or a reset starts. A target has the power and the task set.
//! - [`host`] is the HBA. It checks, converts, inserts and strips tuples, a burst at a time.
//! - [`link`] is two ports, of SSP or of FCP, that share nothing but the frames on their wire. The
//!   HBA is the [`link::Client`] at one end, and a [`link::DeviceServer`] is at the other.
//! - [`unit`] has the logical units. Its task set decides when a command runs. The command sets
//!   follow the standards: `spc` for all, `sbc` for a disk and an array, and `ssc` for a tape.
//! - [`store`] keeps blocks and their tuples.
//!
//! # Beside the layers
//!
//! - [`scsi`] has the formats that both ends use: CDBs, status, sense data and tuples.
//! - [`fault`] has the rules. They act on the wire, in the task manager and at the medium.
//! - [`trace`] and [`stats`] record and count what happens.
//! - [`env`] hands these three, and the link's mode, to each layer during one command.
//! - [`platform`] is the memory, locks and checksums that the kernel or a process supplies.
//! - [`bytes`] and [`text`] read what users send without a panic. [`invariant`] reports our own bugs.
//!
//! Documentation/architecture.rst follows one write through the types, and
//! Documentation/glossary.rst explains the terms.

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

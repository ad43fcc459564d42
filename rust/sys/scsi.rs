// SPDX-License-Identifier: GPL-2.0

//! SCSI hosts of the SAS and Fibre Channel transport classes, and their targets.
//!
//! Each module uses only those in the rows below its own.
//!
//! | Module | Job |
//! |---|---|
//! | `attachment` | Plugs a target and its units into a host, and blocks its port |
//! | `host` | Adds and removes a host |
//! | `transports` | The tables that the midlayer calls through |
//! | `queue`, `recovery` | Takes a command; takes a timeout, an abort or a reset |
//! | `sas`, `fc` | What each transport class shows in sysfs |
//! | `nexus`, `gate`, `node` | Finds a device's target; guards writes to sysfs; finds a node |
//! | `midlayer` | Runs and completes a command for the dispatcher |
//! | `target` | What the driver implements |
//! | `command`, `config` | What is lent to the driver, and what the driver chooses |

mod attachment;
mod command;
mod config;
mod fc;
mod gate;
mod host;
mod midlayer;
mod nexus;
mod node;
mod queue;
mod recovery;
mod sas;
mod target;
mod transports;

pub(crate) use attachment::{AttachedTarget, UnitConfig};
pub(crate) use command::{
    CommandProtection, CommandResult, DmaDirection, LentCommand, ProtectionOperation,
};
pub(crate) use config::{Class, ForeignOwner, HostConfig, HostPhys, NarrowPath, PortName};
pub(crate) use fc::FC_FRAME_BYTES;
pub(crate) use host::ScsiHost;
pub(crate) use node::Node;
pub(crate) use sas::{AttachedExpander, ExpanderConfig, SasCable};
pub(crate) use target::{
    ExpanderDriver, ExpanderPhy, LinkErrors, PhyRequest, PhyState, ResetScope, Statistic,
    TargetDriver, TransportRetries, SMP_FRAME_BYTES,
};
pub(crate) use transports::Transports;

// SPDX-License-Identifier: GPL-2.0

//! The commands that act on the loaded module, through configfs and debugfs.

pub mod capture;
mod changes;
mod configure;
pub mod crash;
mod device;
pub mod explore;
pub mod fault;
mod node;
pub mod plug;
mod recorder;
mod references;
mod runs;
mod shelf;
pub mod show;
pub mod shrink;
mod system;
mod zones;

// SPDX-License-Identifier: GPL-2.0

//! The commands that act on the loaded module, through configfs and debugfs.

pub mod capture;
mod changes;
mod configure;
pub mod crash;
mod device;
pub mod fault;
pub mod plug;
mod references;
mod shelf;
pub mod show;
mod system;

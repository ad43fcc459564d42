// SPDX-License-Identifier: GPL-2.0

//! The model, joined to Linux: front ends, configfs, debugfs and memory.
//!
//! Each module uses only those in the rows below its own.
//!
//! | Module | Job |
//! |---|---|
//! | `parameters`, `interface` | Makes the host named `default`; makes hosts for another module |
//! | `configfs` | The directories and their attributes |
//! | `debugfs` | A device's counters, rules and trace |
//! | `host` | Makes devices, and orders all changes of power |
//! | `plugged` | A host's powered devices, and what Linux knows of each |
//! | `scsi`, `block`, `expander` | The two front ends; an enclosure's expander |
//! | `shared` | What all hosts share |
//! | `references` | Which device names which in `path_to`, `lun_on` and `enclosure` |
//! | `device` | One device's model |
//! | `dispatchers`, `serial` | Wakes and ends a host's pending commands; chooses addresses |
//! | `refusal`, `slots`, `claims` | Logs a refusal; hands out numbers; finds clashes |
//! | `platform`, `guard` | The model's memory, locks and checksums |

#![forbid(unsafe_code)]

mod block;
mod claims;
mod configfs;
mod debugfs;
mod device;
mod dispatchers;
mod expander;
mod guard;
mod host;
mod interface;
mod parameters;
mod platform;
mod plugged;
mod references;
mod refusal;
mod scsi;
mod serial;
mod shared;
mod slots;

pub(crate) use parameters::Parameters;

use crate::model::{host::hba::HostBuffer, platform::NoMemory, scsi::pi::GuardKind};
use crate::sys::{self, buffer::Buffer, configfs::Group, integrity::Guard};
use kernel::{
    prelude::*,
    sync::Arc,
    time::{delay::fsleep, Delta},
};
use shared::Driver;

static_assert!(sys::QUEUE_DEPTH as usize <= crate::model::link::tags::MAX_PENDING);

/// All that the module has made. Dropping it removes all.
pub(crate) type Tree = sys::configfs::Subsystem<configfs::Root>;

pub(crate) fn start(parameters: &Parameters) -> Result<Tree> {
    parameters.check()?;
    guard::calibrate();
    let transports = Arc::new(sys::scsi::Transports::attach()?, GFP_KERNEL)?;
    let tree = make_tree(parameters, transports.clone()).inspect_err(|_| wait_for_users())?;
    sys::interface::publish(&tree, &transports);
    Ok(tree)
}

/// Linux frees a module that fails to load, even while a file of its devices is open.
fn wait_for_users() {
    if sys::has_users_while_loading() {
        pr_err!("loading failed, and ends when the files of its devices are closed\n");
    }
    while sys::has_users_while_loading() {
        fsleep(Delta::from_millis(100));
    }
}

fn make_tree(parameters: &Parameters, transports: Arc<sys::scsi::Transports>) -> Result<Tree> {
    let driver = Driver::new(transports)?;
    let mut root = Group::new(c"vsas", configfs::Root(Arc::new(driver, GFP_KERNEL)?))?;
    parameters.add_default_host(&mut root)?;
    // Last, so that no `mkdir` can reach a module that then fails to load.
    root.register()
}

impl From<NoMemory> for Error {
    fn from(NoMemory: NoMemory) -> Self {
        ENOMEM
    }
}

impl From<GuardKind> for Guard {
    fn from(kind: GuardKind) -> Self {
        match kind {
            GuardKind::Crc => Self::Crc,
            GuardKind::Ip => Self::Ip,
        }
    }
}

impl HostBuffer for Buffer<'_> {
    #[inline]
    fn size(&self) -> usize {
        self.len()
    }

    #[inline]
    fn copy_out(&mut self, offset: usize, to: &mut [u8]) {
        self.read(offset, to);
    }

    #[inline]
    fn copy_in(&mut self, offset: usize, from: &[u8]) {
        self.write(offset, from);
    }
}

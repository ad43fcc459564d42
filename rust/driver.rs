// SPDX-License-Identifier: GPL-2.0

//! The model, joined to Linux: front ends, configfs, debugfs and memory.

#![forbid(unsafe_code)]

mod block;
mod configfs;
mod debugfs;
mod device;
mod guard;
mod host;
mod parameters;
mod platform;
mod scsi;
mod slots;

pub(crate) use parameters::Parameters;

use crate::model::{
    device::Pending, host::hba::HostBuffer, link::tags::Tag, platform::NoMemory,
    scsi::pi::GuardKind, settings::SettingError,
};
use crate::sys::{self, buffer::Buffer, configfs::Group, integrity::Guard};
use core::fmt;
use kernel::{
    prelude::*,
    sync::Arc,
    time::{delay::fsleep, Delta},
};
use slots::Slots;

const MAX_HOSTS: usize = 64;
const MAX_DEVICES_PER_HOST: usize = 256;
const MAX_NAME_BYTES: usize = 64;

static_assert!(sys::QUEUE_DEPTH as usize <= crate::model::link::tags::MAX_PENDING);

/// The model of one device, on the kernel's memory and locks.
type Model = crate::model::device::Device<platform::Kernel>;

/// All that the module has made. Dropping it removes all.
pub(crate) type Tree = sys::configfs::Subsystem<configfs::Root>;

/// What all hosts share.
struct Driver {
    transports: Arc<sys::scsi::Transports>,
    debugfs: Arc<sys::debugfs::Directory>,
    hosts: Arc<Slots>,
    /// The N of /dev/vsasN.
    block_disks: Arc<Slots>,
}

pub(crate) fn start(parameters: &Parameters) -> Result<Tree> {
    parameters.check()?;
    guard::calibrate();
    let transports = Arc::new(sys::scsi::Transports::attach()?, GFP_KERNEL)?;
    make_tree(parameters, transports.clone()).inspect_err(|_| wait_for_users())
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
    let driver = Driver {
        transports,
        debugfs: Arc::new(sys::debugfs::Directory::root(c"vsas")?, GFP_KERNEL)?,
        hosts: Slots::new(MAX_HOSTS)?,
        block_disks: Slots::new(MAX_HOSTS * MAX_DEVICES_PER_HOST)?,
    };
    let mut root = Group::new(c"vsas", configfs::Root(Arc::new(driver, GFP_KERNEL)?))?;
    parameters.add_default_host(&mut root)?;
    // Last, so that no `mkdir` can reach a module that then fails to load.
    root.register()
}

/// Logs why a request about `subject` is refused, and returns its errno.
fn refuse(subject: &str, errno: Error, reason: impl fmt::Display) -> Error {
    platform::log_error(format_args!("{subject}: {reason}"));
    errno
}

fn refuse_setting(subject: &str, error: SettingError<'_>) -> Error {
    let errno = match error {
        SettingError::BadValue { .. } => EINVAL,
        SettingError::Powered { .. } => EBUSY,
    };
    refuse(subject, errno, error)
}

/// A name goes into the log and into debugfs, so it must be short and printable.
fn check_name<'a>(parent: &str, name: &'a CStr) -> Result<&'a str> {
    let quoted = crate::model::text::Quoted(name.to_bytes());
    match name.to_str() {
        Ok(name) if name.len() > MAX_NAME_BYTES => Err(refuse(
            parent,
            EINVAL,
            format_args!("the name {quoted} is over the limit of {MAX_NAME_BYTES} bytes"),
        )),
        Ok(name) if !name.contains(char::is_control) => Ok(name),
        _ => Err(refuse(
            parent,
            EINVAL,
            format_args!("the name {quoted} is not printable UTF-8"),
        )),
    }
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

/// A pending command as the one number that a parked command keeps.
fn pack(pending: Pending) -> u32 {
    u32::from(pending.phy) << u16::BITS | u32::from(pending.tag.0)
}

fn unpack(number: u32) -> Pending {
    Pending {
        phy: (number >> u16::BITS) as u8,
        tag: Tag(number as u16),
    }
}

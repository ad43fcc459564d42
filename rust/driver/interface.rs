// SPDX-License-Identifier: GPL-2.0

//! Hosts and devices that another module makes, as the stand-in for scsi_debug does.

use super::{
    configfs::{DeviceDirectory, HostDirectory, Root},
    debugfs,
    host::Host,
    platform::Kernel,
    refusal::refuse,
    serial::Origin,
};
use crate::model::device::{SharedMedium, SharingError};
use crate::sys::{interface::Provider, scsi::ForeignOwner};
use kernel::prelude::*;

pub(crate) struct Medium(SharedMedium<Kernel>);

fn refuse_sharing(directory: &DeviceDirectory, error: SharingError) -> Error {
    let name = directory.device.name();
    match error {
        SharingError::NoMemory => ENOMEM,
        SharingError::Powered => refuse(name, EBUSY, "its medium changes only while power is 0"),
        SharingError::NoDiskInRam => {
            refuse(name, EINVAL, "only a disk in RAM can share its medium")
        }
    }
}

impl Provider for Root {
    type Medium = Medium;

    fn make_host(&self, name: &CStr, owner: ForeignOwner) -> Result<HostDirectory> {
        Host::new(&self.0, name, Origin::Name, Some(owner)).map(HostDirectory)
    }

    fn make_device(host: &HostDirectory, name: &CStr) -> Result<DeviceDirectory> {
        DeviceDirectory::new(&host.0, name, Origin::Name)
    }

    fn add_rules(directory: &DeviceDirectory, rules: &[u8]) -> Result {
        debugfs::add_rules(&directory.host, &directory.device, rules)
    }

    fn new_medium(directory: &DeviceDirectory, start: &[u8]) -> Result<Self::Medium> {
        SharedMedium::new(&directory.device.model.settings(), start)
            .map(Medium)
            .map_err(|error| refuse_sharing(directory, error))
    }

    fn use_medium(directory: &DeviceDirectory, medium: &Self::Medium) -> Result {
        (directory.device.model.use_medium(&medium.0))
            .map_err(|error| refuse_sharing(directory, error))
    }
}

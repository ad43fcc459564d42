// SPDX-License-Identifier: GPL-2.0

//! The module parameters, and the host named `default` that they describe.

use super::{
    configfs::{DeviceDirectory, HostDirectory, Root},
    host::Host,
    refusal::{refuse, refuse_setting},
    serial::Origin,
    shared::MAX_DEVICES_PER_HOST,
};
use crate::model::{
    settings::{DeviceAttribute, DeviceSettings, DeviceType, Dix, HostAttribute},
    store::{backing::value_of, fitting::shown},
    text::Keyword,
};
use crate::sys::configfs::Group;
use kernel::{prelude::*, str::CString};

const SUBJECT: &str = "module parameters";

pub(crate) struct Parameters {
    pub(crate) disks: u32,
    pub(crate) tapes: u32,
    pub(crate) size_mb: u64,
    pub(crate) block_size: u32,
    pub(crate) pi_type: u32,
    pub(crate) dix: u32,
}

impl Parameters {
    fn origin(&self) -> Origin {
        Origin::Parameters { disks: self.disks }
    }

    fn dix(&self) -> Result<Dix> {
        match self.dix {
            0 => Ok(Dix::Off),
            1 => Ok(Dix::Crc),
            2 => Ok(Dix::Ip),
            other => Err(refuse(
                SUBJECT,
                EINVAL,
                format_args!("dix accepts 0 (off), 1 (CRC) or 2 (IP), not {other}"),
            )),
        }
    }

    /// Gives `set` each attribute that the parameters decide for a device of this type.
    fn apply(
        &self,
        device_type: DeviceType,
        mut set: impl FnMut(DeviceAttribute, &[u8]) -> Result,
    ) -> Result {
        set(DeviceAttribute::Type, device_type.word().as_bytes())?;
        // An attribute that was never written can still take its value from a file.
        let mut set_number = |attribute, value: u64| {
            let value = value_of(value);
            if value == shown(&DeviceSettings::default(), attribute) {
                return Ok(());
            }
            set(attribute, value.as_bytes())
        };
        set_number(DeviceAttribute::SizeMb, self.size_mb)?;
        if device_type == DeviceType::Disk {
            set_number(DeviceAttribute::BlockSize, self.block_size.into())?;
            set_number(DeviceAttribute::PiType, self.pi_type.into())?;
        }
        Ok(())
    }

    /// Refuses a bad value even if no device would use it.
    pub(super) fn check(&self) -> Result {
        let devices = u64::from(self.disks) + u64::from(self.tapes);
        if devices > MAX_DEVICES_PER_HOST as u64 {
            return Err(refuse(
                SUBJECT,
                EINVAL,
                format_args!(
                    "disks and tapes add up to {devices}; the limit is {MAX_DEVICES_PER_HOST}"
                ),
            ));
        }
        self.dix()?;
        let mut trial = DeviceSettings::default();
        self.apply(DeviceType::Disk, |attribute, text| {
            trial
                .set(attribute, text)
                .map_err(|error| refuse_setting(SUBJECT, error))
        })
    }

    /// Makes no host if there is no device to put on it.
    pub(super) fn add_default_host(&self, root: &mut Group<Root>) -> Result {
        if self.disks == 0 && self.tapes == 0 {
            return Ok(());
        }
        let name = c"default";
        let host = Host::new(&root.directory().0, name, self.origin(), None)?;
        let mut host = Group::new(name, HostDirectory(host))?;
        host.directory()
            .0
            .set(HostAttribute::Dix, self.dix()?.word().as_bytes())?;
        host.directory().0.power_on()?;
        for (device_type, count) in [
            (DeviceType::Disk, self.disks),
            (DeviceType::Tape, self.tapes),
        ] {
            for index in 0..count {
                self.add_device(&mut host, device_type, index)?;
            }
        }
        root.add_default(host);
        Ok(())
    }

    fn add_device(
        &self,
        host: &mut Group<HostDirectory>,
        device_type: DeviceType,
        index: u32,
    ) -> Result {
        let name = CString::try_from_fmt(format_args!("{device_type}{index}"))?;
        let device = DeviceDirectory::new(&host.directory().0, &name, self.origin())?;
        self.apply(device_type, |attribute, text| device.set(attribute, text))?;
        device.plug()?;
        host.add_default(Group::new(&name, device)?);
        Ok(())
    }
}

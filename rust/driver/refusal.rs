// SPDX-License-Identifier: GPL-2.0

//! Refusing a user's request: an errno for the caller, and the reason in the log.

use super::platform::{self, Kernel};
use crate::model::{
    device::{Device, EnclosureProblem, PowerOnError},
    platform::file::FileError,
    settings::SettingError,
    store::backing::Problem,
    text::Quoted,
    topology::expander::MAX_DEPTH,
};
use core::fmt;
use kernel::prelude::*;

const MAX_NAME_BYTES: usize = 64;

/// Logs why a request about `subject` is refused, and returns its errno.
pub(super) fn refuse(subject: &str, errno: Error, reason: impl fmt::Display) -> Error {
    platform::log_error(format_args!("{subject}: {reason}"));
    errno
}

pub(super) fn refuse_setting(subject: &str, error: SettingError<'_>) -> Error {
    let errno = match error {
        SettingError::BadValue { .. } | SettingError::NotOwnUnit { .. } => EINVAL,
        SettingError::CannotGrow { .. } => EBUSY,
        SettingError::Powered { .. } | SettingError::UnitPowered { .. } => EBUSY,
    };
    refuse(subject, errno, error)
}

pub(super) fn refuse_power(device: &Device<Kernel>, name: &str, error: PowerOnError) -> Error {
    let because = |errno, reason| refuse(name, errno, reason);
    let error = match error {
        PowerOnError::Refused(error) => error,
        PowerOnError::NoMemory => return because(ENOMEM, "no memory for its power"),
        PowerOnError::BeingCut => return because(EBUSY, "the unit's power is just being cut"),
        PowerOnError::LunWithoutPort => {
            return because(EINVAL, "lun needs lun_on: a port's own unit is LUN 0")
        }
        PowerOnError::PortIsOff => {
            return because(ENODEV, "power needs the device in lun_on to have power")
        }
        PowerOnError::Misaligned => {
            return because(
                EINVAL,
                "lowest_aligned must be below physical_block_size / block_size",
            )
        }
        PowerOnError::Zones(problem) => return refuse(name, EINVAL, problem),
        PowerOnError::LunIsTaken => return because(EEXIST, "its lun is taken"),
        PowerOnError::Enclosure(problem) => return refuse_place(name, problem),
    };
    let errno = match error.problem {
        Problem::File(FileError::Missing | FileError::MissingDevice) => ENOENT,
        Problem::File(FileError::InUse(_)) => EBUSY,
        Problem::File(FileError::Full) => ENOSPC,
        Problem::File(FileError::NoMemory) => ENOMEM,
        Problem::File(FileError::Failed(errno)) => Error::from_errno(-errno),
        _ => EINVAL,
    };
    device
        .target()
        .explain(&error, |reason| refuse(name, errno, reason))
}

fn refuse_place(name: &str, problem: EnclosureProblem) -> Error {
    let (errno, reason) = match problem {
        EnclosureProblem::NeedsSas => (
            EINVAL,
            "an enclosure needs a host with protocol=ssp and frontend=scsi",
        ),
        EnclosureProblem::IsBehindPort => (
            EINVAL,
            "lun_on goes with neither enclosure nor type=enclosure",
        ),
        EnclosureProblem::SlotWithoutEnclosure => (EINVAL, "slot needs enclosure"),
        EnclosureProblem::IsOff => (
            ENODEV,
            "power needs the device in enclosure to be an enclosure with power",
        ),
        EnclosureProblem::SlotIsTaken => (EEXIST, "its slot is taken"),
        EnclosureProblem::SlotIsOff => (ENODEV, "its slot is switched off"),
        EnclosureProblem::NoSuchSlot(slots) => {
            return refuse(
                name,
                ENOENT,
                format_args!("its slot does not exist; the enclosure has {slots}, counted from 0"),
            )
        }
        EnclosureProblem::TooDeep => {
            return refuse(
                name,
                ENOSPC,
                format_args!("the limit is {MAX_DEPTH} enclosures in a row"),
            )
        }
    };
    refuse(name, errno, reason)
}

/// A name goes into the log and into debugfs, so it must be short and printable.
pub(super) fn check_name<'a>(parent: &str, name: &'a CStr) -> Result<&'a str> {
    let quoted = Quoted(name.to_bytes());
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

// SPDX-License-Identifier: GPL-2.0

//! Refusing a user's request: an errno for the caller, and the reason in the log.

use super::platform;
use crate::model::{settings::SettingError, text::Quoted};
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
        SettingError::BadValue { .. } => EINVAL,
        SettingError::Powered { .. } => EBUSY,
    };
    refuse(subject, errno, error)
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

// SPDX-License-Identifier: GPL-2.0

//! The values that the flags of several commands take.

use std::ffi::OsString;
use std::time::Duration;

use clap::builder::{OsStringValueParser, TypedValueParser};

/// An empty check, as from a variable that is not set, would pass every trial.
pub fn script() -> impl TypedValueParser<Value = OsString> {
    OsStringValueParser::new().try_map(|script| match script.as_encoded_bytes().trim_ascii() {
        [] => Err("the command is empty"),
        _ => Ok(script),
    })
}

pub fn seconds(word: &str) -> Result<Duration, &'static str> {
    let seconds = word.trim().trim_end_matches('s').parse().ok();
    let time = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    time.ok_or("a time limit is a number of seconds, such as 30 or 0.5")
}

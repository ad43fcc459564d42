// SPDX-License-Identifier: GPL-2.0

//! The values that the flags of several commands take.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{OsStringValueParser, PathBufValueParser, TypedValueParser};
use vsas_model::text::number;

use crate::files;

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

pub fn block(word: &str) -> Result<u64, &'static str> {
    let block = number(word).or_else(|| word.parse().ok());
    block.ok_or("give a block such as 400 or 0x190")
}

/// The file gets SVG whatever its name, which is worth a word if that promises something else.
pub fn svg_file() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().map(|path| {
        let ending = path.extension().unwrap_or_default().to_ascii_lowercase();
        if ["png", "jpg", "jpeg", "gif", "pdf"]
            .iter()
            .any(|&it| ending == it)
        {
            files::note(&format!(
                "{path:?} will hold SVG; name it .svg, and convert it with rsvg-convert"
            ));
        }
        path
    })
}

// SPDX-License-Identifier: GPL-2.0

//! A trace, and the forms in which it is shown.

mod fold;
mod json;
mod label;
mod ladder;
pub mod names;
mod pcap;
mod turns;

pub use ladder::Ladder;

use std::fmt;

use anyhow::{anyhow, ensure, Result};
use vsas_model::trace::text::Words;
use vsas_model::trace::Record;

use crate::cli::Output;
use crate::files;

const HEADER: &str = "# trace=";

#[derive(Default)]
pub struct Trace {
    pub is_on: bool,
    /// How many older records the ring had no room for.
    pub dropped: u64,
    pub records: Vec<Record>,
}

/// What goes to standard output.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StdoutForm {
    Ladder,
    Json,
    /// One of the files.
    File,
}

impl StdoutForm {
    pub fn of(output: &Output) -> Result<Self> {
        let paths = [&output.svg, &output.pcap, &output.save].map(Option::as_deref);
        Ok(match files::check_outputs(&paths, output.json)? {
            true => Self::File,
            false if output.json => Self::Json,
            false => Self::Ladder,
        })
    }
}

impl Trace {
    /// Reads a device's `trace` file, or lines picked from it.
    pub fn parse(text: &str) -> Result<Self> {
        ensure!(!text.trim().is_empty(), "it is empty");
        let mut trace = Self::default();
        for (line, number) in text.lines().map(str::trim).zip(1u64..) {
            if let Some(state) = line.strip_prefix(HEADER) {
                trace.is_on = state.starts_with("on");
                trace.dropped = Words(line).number("dropped").unwrap_or(0);
            } else if !line.is_empty() && !line.starts_with('#') {
                let refuse = |error| anyhow!("line {number} is no record of a trace: {error}");
                trace.records.push(line.parse().map_err(refuse)?);
            }
        }
        Ok(trace)
    }

    /// Writes the files that `output` asks for, and returns the ladder.
    pub fn export(&self, title: &str, output: &Output) -> Result<Ladder> {
        let ladder = Ladder::new(self, output.all);
        if let Some(path) = &output.save {
            files::write(path, self.to_string().as_bytes())?;
        }
        if let Some(path) = &output.pcap {
            files::write(path, &pcap::encode(self)?)?;
        }
        if let Some(path) = &output.svg {
            files::write(path, ladder.to_svg(title).as_bytes())?;
        }
        Ok(ladder)
    }
}

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (records, dropped) = (self.records.len(), self.dropped);
        writeln!(f, "{HEADER}off records={records} dropped={dropped}")?;
        let mut records = self.records.iter();
        records.try_for_each(|record| writeln!(f, "{record}"))
    }
}

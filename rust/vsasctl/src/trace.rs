// SPDX-License-Identifier: GPL-2.0

//! A trace, and the forms in which it is shown.
//!
//! `read` makes a [`Trace`] of text. `turns` sorts its records by command, and `selection` keeps
//! those that the filter wants. `ladder`, `json` and `pcap` are the forms, which `outputs` writes.

mod fold;
mod json;
mod label;
mod ladder;
pub mod names;
mod outputs;
pub mod pcap;
mod read;
mod selection;
mod turns;

pub use ladder::{Caption, Ladder};
pub use outputs::{Outputs, StdoutForm};
pub use selection::Selection;

use std::fmt;

use vsas_model::trace::{Header, Record, Totals};

use crate::report::count;

pub const DISSECTOR: &str = include_str!("../../../wireshark/vsas.lua");

#[derive(Default)]
pub struct Trace {
    pub is_on: bool,
    /// How many records the module had no room for.
    pub dropped: u64,
    /// How many records the header promises, and the text lacks.
    pub missing: u64,
    /// `None` in version 1 of the format, and with no header.
    pub run_totals: Option<Totals>,
    pub records: Vec<Record>,
}

impl Trace {
    pub fn new(header: Header, records: Vec<Record>) -> Self {
        Self {
            is_on: header.is_on,
            dropped: header.dropped,
            missing: 0,
            run_totals: header.totals,
            records,
        }
    }

    /// Of the whole run if those are known, and else of the records.
    fn totals(&self) -> Totals {
        self.run_totals.unwrap_or_else(|| {
            let mut totals = Totals::default();
            self.records.iter().for_each(|record| totals.count(record));
            totals
        })
    }

    /// Says what became of the records that it lacks, in a clause.
    fn totals_clause(&self) -> &'static str {
        match self.run_totals {
            Some(_) => "the totals count them",
            None => "the totals leave them out",
        }
    }

    fn shortfall(&self) -> Option<String> {
        let (missing, clause) = (count(self.missing, "record"), self.totals_clause());
        (self.missing > 0).then(|| format!("trace is cut short by {missing}; {clause}"))
    }
}

/// One that is cut short says so again when it is read back.
impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let header = Header {
            is_on: false,
            records: self.missing.saturating_add(self.records.len() as u64),
            dropped: self.dropped,
            totals: self.run_totals,
        };
        writeln!(f, "{header}")?;
        let mut records = self.records.iter();
        records.try_for_each(|record| writeln!(f, "{record}"))
    }
}

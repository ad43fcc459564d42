// SPDX-License-Identifier: GPL-2.0

//! Reads a device's `trace` file, lines picked from it, or several such files joined.

use std::path::Path;

use anyhow::{anyhow, ensure, Context, Result};
use vsas_model::trace::Header;

use super::Trace;
use crate::files;

/// Over fifteen times the largest trace.
const MOST_RECORDS: usize = 2_000_000;

#[derive(Default)]
struct Reader {
    trace: Trace,
    lines: u64,
    /// How many more records the last header promises.
    awaited: u64,
    has_header: bool,
    /// Whether any record came before the first header.
    starts_late: bool,
}

impl Reader {
    /// `line` has its line feed, if the text has one there.
    fn take(&mut self, line: &str) -> Result<()> {
        self.lines += 1;
        let (number, is_ended, line) = (self.lines, line.ends_with('\n'), line.trim());
        if let Some(header) = Header::parse(line) {
            let refuse = |error| anyhow!("line {number} is no header that can be read: {error}");
            self.take_header(header.map_err(refuse)?);
        } else if !line.is_empty() && !line.starts_with('#') {
            let record = line.parse();
            // What is left of a line can look like a whole one.
            if !is_ended && (self.awaited > 1 || self.awaited == 1 && record.is_err()) {
                return Ok(());
            }
            ensure!(
                self.trace.records.len() < MOST_RECORDS,
                "it has over {MOST_RECORDS} records"
            );
            let refuse = |error| anyhow!("line {number} is no record of a trace: {error}");
            self.trace.records.push(record.map_err(refuse)?);
            self.awaited = self.awaited.saturating_sub(1);
            self.starts_late |= !self.has_header;
        }
        Ok(())
    }

    fn take_header(&mut self, header: Header) {
        let trace = &mut self.trace;
        trace.is_on = header.is_on;
        trace.dropped = trace.dropped.saturating_add(header.dropped);
        trace.missing = trace.missing.saturating_add(self.awaited);
        trace.run_totals = match self.has_header || self.starts_late {
            false => header.totals,
            true => trace.run_totals.zip(header.totals).map(|(mut sum, more)| {
                sum.add(more);
                sum
            }),
        };
        (self.awaited, self.has_header) = (header.records, true);
    }

    fn finish(mut self, title: &str) -> Result<Trace> {
        ensure!(self.has_header || self.starts_late, "it is empty");
        self.trace.missing = self.trace.missing.saturating_add(self.awaited);
        if self.starts_late {
            files::note(&format!(
                "warning: {title}: the trace lacks its first line, so it may be cut short; \
                 the totals count only what is left"
            ));
        }
        if let Some(shortfall) = self.trace.shortfall() {
            files::note(&format!("warning: {title}: the {shortfall}"));
        }
        Ok(self.trace)
    }
}

impl Trace {
    /// Warns if it is cut short.
    pub fn read(path: &Path) -> Result<Self> {
        let (title, mut reader) = (files::title(path), Reader::default());
        files::for_each_line(path, |line| reader.take(line))?;
        reader.finish(&title).context(title)
    }

    pub fn parse(text: &str, title: &str) -> Result<Self> {
        let mut reader = Reader::default();
        text.split_inclusive('\n')
            .try_for_each(|line| reader.take(line))?;
        reader.finish(title)
    }
}

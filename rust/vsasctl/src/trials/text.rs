// SPDX-License-Identifier: GPL-2.0

//! The parts of a search's report for a terminal.

use anstyle::{AnsiColor, Style};

use super::shard::Shard;
use crate::report::printable;

/// The text shows this many lines from each end of a command's output.
const MOST_LINES: usize = 10;
const LABEL_WIDTH: usize = 11;
const BOLD: Style = Style::new().bold();

pub fn heading(id: &str) -> String {
    let red = AnsiColor::Red.on_default().bold();
    format!("{red}FAILED{red:#} {BOLD}{id}{BOLD:#}\n")
}

pub fn field(label: &str, value: &str) -> String {
    format!("  {label:LABEL_WIDTH$}{value}\n")
}

/// A command's output, set off from the report around it.
pub fn quote(output: &str) -> String {
    let mut lines: Vec<_> = output.trim_end().lines().map(printable).collect();
    if lines.len() > 2 * MOST_LINES + 1 {
        let middle = MOST_LINES..lines.len() - MOST_LINES;
        let gap = format!("[{} lines left out]", middle.len());
        lines.splice(middle, [gap]);
    }
    let quoted = lines.iter().map(|line| ["    | ", line, "\n"].concat());
    quoted.collect()
}

/// The last line. `tried` is such as "8 of 20 states".
pub fn summary(tried: &str, shard: Shard, failed: usize) -> String {
    let part = match shard {
        Shard::WHOLE => String::new(),
        _ => format!(" in shard {shard}"),
    };
    let failed = match failed {
        0 => "none".into(),
        _ => failed.to_string(),
    };
    format!("{BOLD}Tried {tried}{part}: {failed} failed.{BOLD:#}\n")
}

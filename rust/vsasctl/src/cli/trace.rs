// SPDX-License-Identifier: GPL-2.0

//! The command line of `trace`, and the options that `simulate` shares with it.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{value_parser, ArgGroup, Args};
use vsas_model::fault::rule::Blocks;
use vsas_model::text::range;
use vsas_model::trace::MAX_RECORDS;

use crate::trace::names;

pub const HELP: &str = "\
Examples:
  vsasctl trace demo --save run.trace -- dd if=/dev/zero of=/dev/sda bs=1M count=256
  vsasctl trace --file run.trace --trouble --svg run.svg
  vsasctl trace --file run.trace --lba 400-407 --opcode write
  vsasctl trace --file run.trace --all --since 1.5ms --until 2ms

A row marked FAULT is a rule that fired, and one marked CAUGHT is a check that
failed. A long run keeps its newest records and those around each fault; the
totals count all of it. Ctrl-C or SIGTERM ends CMD, and the trace is still shown.

Documentation/traces.rst describes the forms and the format.";

const UNITS: [(&str, f64); 4] = [("ns", 1.0), ("us", 1e3), ("ms", 1e6), ("s", 1e9)];

/// The forms in which a trace can be shown.
#[derive(Args)]
#[group(id = "output")]
pub struct Output {
    /// Draw every frame and primitive; fold nothing
    #[arg(short, long)]
    pub all: bool,
    /// Also draw the ladder into FILE, and a long one into further pages; - is standard output
    #[arg(long, value_name = "FILE", value_parser = super::values::svg_file())]
    pub svg: Option<PathBuf>,
    /// Also write the frames as pcapng; - is standard output
    #[arg(long, visible_alias = "pcapng", value_name = "FILE")]
    pub pcap: Option<PathBuf>,
    /// Also save all records, whatever the filter, for 'trace --file'; - is standard output
    #[arg(long, value_name = "FILE")]
    pub save: Option<PathBuf>,
    /// Print JSON in place of the ladder
    #[arg(long)]
    pub json: bool,
    /// Fit the ladder into N columns [default: the terminal's width]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(40..))]
    pub width: Option<u16>,
    /// Do not show a ladder that is taller than the terminal in $PAGER or less
    #[arg(long)]
    pub no_pager: bool,
}

/// Which part of a trace is shown. A command must pass all that are given.
#[derive(Args, Default)]
#[group(id = "filter")]
#[command(next_help_heading = "Filters")]
pub struct Filter {
    /// Show only the commands that touch these blocks, such as 400 or 100-107,900
    #[arg(long, value_name = "BLOCKS", value_delimiter = ',', value_parser = blocks)]
    pub lba: Vec<Blocks>,
    /// Show only these commands, by hexadecimal opcode or by name, such as 0x2a or read,write
    #[arg(long, value_name = "OPCODE", value_delimiter = ',', value_parser = command_choice)]
    pub opcode: Vec<CommandChoice>,
    /// Show only the commands that met a fault, needed recovery or failed
    #[arg(long)]
    pub trouble: bool,
    /// Show nothing before this time of the ladder: microseconds, or a number with ns, us, ms or s
    #[arg(long, value_name = "TIME", value_parser = nanoseconds)]
    pub since: Option<u64>,
    /// Show nothing after this time
    #[arg(long, value_name = "TIME", value_parser = nanoseconds)]
    pub until: Option<u64>,
}

#[derive(Clone)]
pub enum CommandChoice {
    Opcode(u8),
    /// In capitals, with spaces between its words.
    Name(String),
}

#[derive(Args)]
#[command(
    group = ArgGroup::new("action"),
    group = ArgGroup::new("starts").args(["start", "command"]),
    override_usage = "vsasctl trace [OPTIONS] <NAME> [-- <CMD>...]\n       \
                      vsasctl trace <NAME> --start|--stop|--clear\n       \
                      vsasctl trace [OPTIONS] --file <FILE>"
)]
pub struct TraceArguments {
    /// The device. With nothing else, draws what has been recorded
    #[arg(required_unless_present = "file")]
    pub name: Option<String>,
    /// Record while CMD runs, draw that, and return CMD's status
    #[arg(last = true, value_name = "CMD", group = "action")]
    pub command: Vec<OsString>,
    /// Start a new recording
    #[arg(long, group = "action", conflicts_with_all = ["output", "filter"])]
    pub start: bool,
    /// Stop recording, and keep the records
    #[arg(long, group = "action", conflicts_with_all = ["output", "filter"])]
    pub stop: bool,
    /// Drop the records
    #[arg(long, group = "action", conflicts_with_all = ["output", "filter"])]
    pub clear: bool,
    /// Keep the newest N records, up to 65536, besides those around each fault [default: 8192]
    #[arg(long, value_name = "N", requires = "starts")]
    #[arg(value_parser = value_parser!(u32).range(1..=MAX_RECORDS as i64))]
    pub records: Option<u32>,
    /// Draw a saved trace, or a copy of the debugfs file; - is standard input
    #[arg(short, long, group = "action", conflicts_with = "name")]
    pub file: Option<PathBuf>,
    #[command(flatten)]
    pub output: Output,
    #[command(flatten)]
    pub filter: Filter,
}

fn blocks(word: &str) -> Result<Blocks, &'static str> {
    let (first, last) =
        range(word).ok_or("give a block such as 400, or a range such as 100-107")?;
    (first <= last)
        .then_some(Blocks { first, last })
        .ok_or("the range ends before it starts")
}

fn command_choice(word: &str) -> Result<CommandChoice, &'static str> {
    let name = word.trim().to_ascii_uppercase().replace(['_', '-'], " ");
    if let Ok(opcode) = u8::from_str_radix(name.strip_prefix("0X").unwrap_or(&name), 16) {
        return Ok(CommandChoice::Opcode(opcode));
    }
    match names::is_a_command(&name) {
        true => Ok(CommandChoice::Name(name)),
        false => Err("give an opcode from 00 to ff, or a name of the ladder such as write or synchronize_cache"),
    }
}

fn nanoseconds(word: &str) -> Result<u64, &'static str> {
    let with_unit = UNITS
        .iter()
        .find_map(|&(unit, scale)| Some((word.strip_suffix(unit)?, scale)));
    let (digits, scale) = with_unit.unwrap_or((word, 1e3));
    let time = digits
        .trim()
        .parse()
        .ok()
        .filter(|time: &f64| time.is_finite() && *time >= 0.0);
    let time = time.ok_or("give microseconds such as 1015.241, or a time such as 2ms")?;
    Ok((time * scale).round() as u64)
}

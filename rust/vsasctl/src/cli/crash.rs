// SPDX-License-Identifier: GPL-2.0

//! The command line of `crash`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::{value_parser, ArgGroup, Args};
use vsas_model::store::recording::command::{DEFAULT_LIMIT_MB, MAX_LIMIT_MB};

use super::values::{script, seconds};
use crate::trials::shard::Shard;

pub const HELP: &str = "\
Each CMD is a shell command, and finds the devices' nodes in $VSAS_DEVICES. The
workload appends a line to the file $VSAS_MARKS for each thing that it has
promised. A check finds there the lines from before its cut, and may mount and
write. The exit status is 3 if a state fails.

A write that nobody flushes:
  dev=$(vsasctl add demo write_cache_mb=16)
  vsasctl crash demo \\
    --run \"echo data | dd of=$dev status=none; echo written >>\\$VSAS_MARKS\" \\
    --check \"! grep -q written \\$VSAS_MARKS || head -c4 $dev | grep -q data\"";

#[derive(Args)]
#[command(
    group = ArgGroup::new("recording").args(["run", "load", "replay", "discard"]).multiple(true).required(true),
    group = ArgGroup::new("purpose").args(["check", "save", "svg", "replay"]).multiple(true),
    override_usage = "vsasctl crash <NAME>... --run <CMD> --check <CMD> [OPTIONS]\n       \
                      vsasctl crash <NAME>... --load <FILE> --check <CMD> [OPTIONS]\n       \
                      vsasctl crash <NAME>... [--load <FILE>] --replay <ID> [OPTIONS]\n       \
                      vsasctl crash --load <FILE> [--replay <ID>] [--export <FILE>] [--svg <FILE>]"
)]
pub struct CrashArguments {
    /// The disks or arrays, or a host for all its devices. Each needs write_cache_mb
    #[arg(value_name = "NAME", required_unless_present = "load")]
    pub names: Vec<String>,
    /// The workload, which runs once and must leave the devices unmounted
    #[arg(long, value_name = "CMD", requires = "purpose", value_parser = script())]
    pub run: Option<OsString>,
    /// Runs on each state, and fails if the state is bad
    #[arg(long, value_name = "CMD", requires = "names", value_parser = script())]
    pub check: Option<OsString>,
    /// Try up to N states, in all shards together
    #[arg(long, value_name = "N", default_value_t = 200)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    pub states: u32,
    /// The same seed and recording give the same states
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// Try only the Ith of N parts of the states, counted from 1
    #[arg(long, value_name = "I/N", default_value_t = Shard::WHOLE)]
    pub shard: Shard,
    /// A check that takes longer has failed; 0 is no limit
    #[arg(long, value_name = "SECONDS", default_value = "300", value_parser = seconds)]
    pub timeout: Duration,
    /// Shrink up to N failing states
    #[arg(long, value_name = "N", default_value_t = 3)]
    pub shrink: usize,
    /// Stop at the first failure
    #[arg(long)]
    pub fail_fast: bool,
    /// The most memory that the recording of each device may take
    #[arg(long, value_name = "MIB", default_value_t = DEFAULT_LIMIT_MB)]
    #[arg(value_parser = value_parser!(u32).range(1..=MAX_LIMIT_MB.into()))]
    pub limit_mb: u32,
    /// Also save the recording, with what the devices held before it
    #[arg(long, value_name = "FILE")]
    pub save: Option<PathBuf>,
    /// Take a saved recording, which replaces what the devices hold; - is standard input
    #[arg(long, value_name = "FILE", conflicts_with = "run")]
    pub load: Option<PathBuf>,
    /// Leave this state on the devices, and check nothing. 'final' is the last one
    #[arg(long, value_name = "ID")]
    pub replay: Option<String>,
    /// Also write that state as a raw, sparse image; once for each device
    #[arg(long, value_name = "FILE", requires = "replay")]
    pub export: Vec<PathBuf>,
    /// End a recording that was left in the module, and bring back its final state
    #[arg(long, conflicts_with_all = ["run", "load", "purpose"])]
    pub discard: bool,
    /// Also draw the first failure, or else the recording; - is standard output
    #[arg(long, value_name = "FILE", value_parser = super::values::svg_file())]
    pub svg: Option<PathBuf>,
    /// Also write a JUnit report, with a test for each state; - is standard output
    #[arg(long, value_name = "FILE", requires = "check")]
    pub junit: Option<PathBuf>,
    /// Print JSON in place of the report
    #[arg(long)]
    pub json: bool,
}

// SPDX-License-Identifier: GPL-2.0

//! The command line of `explore`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::values::{script, seconds};
use crate::trials::shard::Shard;

pub const HELP: &str = "\
Each CMD is a shell command, and finds the devices' nodes in $VSAS_DEVICES. A run
fails if the command hangs, or if it exits with 0 and the check then fails. The
exit status is 3 if a run fails. The media are put back after each run.

The rule's nth and every choose among the places. Linux does not retry what fail
or medium_error ends, unless the rule has a count.

A script that ignores an error:
  dev=$(vsasctl add demo)
  vsasctl explore demo --fault 'medium_error op=write' \\
    --run \"echo data | dd of=$dev conv=fsync; echo done\" \\
    --check \"head -c4 $dev | grep -q data\"";

#[derive(Args)]
pub struct ExploreArguments {
    /// The disk, array or tape that gets the rule. Nothing may have it mounted
    pub name: String,
    /// The rule to try at each place, such as 'medium_error op=write'
    #[arg(long, value_name = "RULE")]
    pub fault: String,
    /// The command, which runs once with no fault and once for each place
    #[arg(long, value_name = "CMD", value_parser = script())]
    pub run: OsString,
    /// Runs, with no rules, after each run that exits with 0. Without it, only a hang fails
    #[arg(long, value_name = "CMD", value_parser = script())]
    pub check: Option<OsString>,
    /// Also put back the medium of this device, or those of this host; may be repeated
    #[arg(long, value_name = "NAME")]
    pub restore: Vec<String>,
    /// Try only the Ith of N parts of the places, counted from 1
    #[arg(long, value_name = "I/N", default_value_t = Shard::WHOLE)]
    pub shard: Shard,
    /// A command or a check that takes longer has failed; 0 is no limit
    /// [default: 60 more than ten times the run with no fault]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub timeout: Option<Duration>,
    /// Stop at the first failure
    #[arg(long)]
    pub fail_fast: bool,
    /// Try only this place, and leave on the media what that run wrote
    #[arg(long, value_name = "ID", conflicts_with = "shard")]
    pub replay: Option<u64>,
    /// Also write a JUnit report, with a test for each place; - is standard output
    #[arg(long, value_name = "FILE")]
    pub junit: Option<PathBuf>,
    /// Print JSON in place of the report
    #[arg(long)]
    pub json: bool,
}

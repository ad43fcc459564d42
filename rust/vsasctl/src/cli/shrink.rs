// SPDX-License-Identifier: GPL-2.0

//! The command line of `shrink`.

use std::ffi::OsString;
use std::time::Duration;

use clap::Args;

use super::values::{script, seconds};

pub const HELP: &str = "\
The random rules are ber and those with a chance. Each CMD is a shell command, and
finds the devices' nodes in $VSAS_DEVICES. The media are put back after each run.
The exit status is 1 if the failure does not repeat.

Which of the bit errors spoils a copy:
  dev=$(vsasctl add old pi_type=0 dix=off retries=off)
  vsasctl fault old 'ber rate=1e-6 seed=1'
  vsasctl shrink old --run \"dd if=/dev/zero of=$dev bs=1M count=8 oflag=direct\" >rules
  vsasctl fault old --clear --file rules";

#[derive(Args)]
pub struct ShrinkArguments {
    /// The disk, array or tape that has the rules. Nothing may have it mounted
    pub name: String,
    /// The command that fails or hangs under the rules
    #[arg(long, value_name = "CMD", value_parser = script())]
    pub run: OsString,
    /// Runs, with no rules, after each run that exits with 0. With it, a run fails as under explore
    #[arg(long, value_name = "CMD", value_parser = script())]
    pub check: Option<OsString>,
    /// Also put back the medium of this device, or those of this host; may be repeated
    #[arg(long, value_name = "NAME")]
    pub restore: Vec<String>,
    /// A command or a check that takes longer has failed; 0 is no limit
    #[arg(long, value_name = "SECONDS", default_value = "300", value_parser = seconds)]
    pub timeout: Duration,
    /// Print JSON in place of the rules
    #[arg(long)]
    pub json: bool,
}

// SPDX-License-Identifier: GPL-2.0

//! The command line. The help and the manual page are made from these comments.

mod crash;
mod explore;
mod shrink;
mod trace;
mod values;
mod words;

use std::path::PathBuf;

use clap::error::{ContextKind, ContextValue};
use clap::{value_parser, Args, Parser, Subcommand, ValueEnum};
use clap_complete::Shell;
use vsas_model::fault::Rate;
use vsas_model::unit::nexus::MAX_PORTS;

use crate::sweep_mode::SweepMode;
use crate::{attributes, rules};
pub use crash::CrashArguments;
pub use explore::ExploreArguments;
pub use shrink::ShrinkArguments;
pub use trace::{CommandChoice, Filter, Output, TraceArguments};

const MAX_BLOCKS: i64 = 16384;

const EXAMPLES: &str = "\
See a lost frame and its retransmission, with no root and no module:
  vsasctl simulate write --fault 'drop frame=data op=write nth=3'

The same on a disk, as root:
  dev=$(vsasctl add demo)
  vsasctl fault demo 'drop frame=data op=write nth=3'
  vsasctl trace demo -- dd if=/dev/urandom of=$dev bs=4k count=1 oflag=direct
  vsasctl remove demo

A disk with two paths, one of which loses its cable:
  vsasctl add dual --paths 2
  vsasctl set dual-a link=down

NAME is HOST/DEVICE, or one word: a host with one device, a device whose name
is unique, or a node such as sdb. For set, power, list and remove, a name that
the paths to one unit share stands for them all.";

const COUNTERS: &str = "\
The counters of a write cache:
  flushes          flush commands, also those that ignore_flush ignores
  evicted_blocks   dirty blocks that a full cache wrote out
  power_cuts       losses of power
  lost_blocks      blocks whose newest version those took

Documentation/faults.rst describes the others.";

/// Make, break and watch the virtual devices of the vsas kernel module
#[derive(Parser)]
#[command(name = "vsasctl", version, after_help = EXAMPLES)]
pub struct Cli {
    #[command(subcommand)]
    pub command: CliCommand,
}

impl Cli {
    /// Exits with 2 if it is wrong.
    pub fn from_command_line() -> Self {
        let words = words::rejoin(std::env::args_os().collect());
        Self::try_parse_from(&words).unwrap_or_else(|mut error| {
            if let Some((flag, meant)) = words::attribute_meant(&error, &words) {
                let tip = format!("{flag:?} is no flag; an attribute is written {meant:?}");
                error.remove(ContextKind::SuggestedArg);
                error.insert(
                    ContextKind::Suggested,
                    ContextValue::StyledStrs(vec![tip.into()]),
                );
            }
            error.exit()
        })
    }
}

#[derive(Subcommand)]
pub enum CliCommand {
    /// Make a device, wait for it, and print its node
    #[command(visible_alias = "create", after_help = attributes::help())]
    Add {
        /// HOST/DEVICE, or one word that names both
        name: String,
        /// Attributes of the host or of the device
        #[arg(value_name = "KEY=VALUE")]
        attributes: Vec<String>,
        /// Make N paths to one unit, up to 8, on the hosts HOST-a, HOST-b and so on. The first is
        /// optimized and the others are not, unless alua is given
        #[arg(long, value_name = "N")]
        #[arg(value_parser = value_parser!(u8).range(1..=MAX_PORTS as i64))]
        paths: Option<u8>,
    },
    /// Remove devices or whole hosts, and free their media
    #[command(visible_alias = "rm")]
    Remove {
        /// A device or a host. A host goes with its last device. A device goes only together with
        /// those whose path_to or lun_on names it
        #[arg(value_name = "NAME", required = true)]
        names: Vec<String>,
    },
    /// List the devices, with paths below their unit and LUNs below their port
    #[command(visible_alias = "ls")]
    List {
        /// Only this device or host
        name: Option<String>,
        /// Print JSON, with every attribute
        #[arg(long)]
        json: bool,
    },
    /// Change attributes: all that are given, or none
    #[command(after_help = "'vsasctl add --help' lists the attributes.")]
    Set {
        /// The device
        name: String,
        /// Attributes of the device or of its host
        #[arg(value_name = "KEY=VALUE", required = true)]
        attributes: Vec<String>,
    },
    /// Unplug a device and keep its medium, cut its power, or plug it in and print its node
    Power {
        /// The device, or a host for all its devices. A cut takes them at one instant
        name: String,
        state: Power,
    },
    /// Add fault rules, or list them with their hit counts
    #[command(after_help = rules::HELP)]
    Fault(FaultArguments),
    /// Print a device's counters
    #[command(after_help = COUNTERS)]
    Stats {
        /// The device
        name: String,
        /// Zero the counters instead
        #[arg(long, conflicts_with = "json")]
        reset: bool,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Record what crosses a device's link, and draw it as a ladder
    #[command(after_help = trace::HELP)]
    Trace(TraceArguments),
    /// Record a workload, and check the states that a power cut could have left
    #[command(after_help = crash::HELP)]
    Crash(CrashArguments),
    /// Run a command once for each place where a rule can fire, and find the errors that it misses
    #[command(after_help = explore::HELP)]
    Explore(ExploreArguments),
    /// Turn a device's random rules into the fewest exact ones under which a command still fails
    #[command(after_help = shrink::HELP)]
    Shrink(ShrinkArguments),
    /// Run one command through the model and draw it; needs no root and no module
    #[command(after_help = "'vsasctl add --help' lists the attributes, and \
                            'vsasctl fault --help' the rules.")]
    Simulate(SimulateArguments),
    /// Run writes through the model at several bit error rates, and print CSV
    Sweep(SweepArguments),
    /// Print a completion script
    Completions {
        /// The shell that will read it
        shell: Shell,
    },
    /// Print the Wireshark dissector for the captures of 'trace --pcap'
    #[command(
        after_help = "Wireshark loads it from ~/.local/lib/wireshark/plugins/vsas.lua, \
                            or with -X lua_script:FILE."
    )]
    Dissector,
    /// Print the manual page
    Man,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Power {
    #[value(aliases = ["1", "true", "yes"])]
    On,
    #[value(aliases = ["0", "false", "no"])]
    Off,
    Cut,
}

#[derive(Args)]
pub struct FaultArguments {
    /// The device
    pub name: String,
    /// Rules to add. If one is wrong, none is added
    #[arg(value_name = "RULE")]
    pub rules: Vec<String>,
    /// Add the rules of FILE; - is standard input
    #[arg(short, long)]
    pub file: Option<PathBuf>,
    /// Remove all rules first
    #[arg(long)]
    pub clear: bool,
    /// List the device's rules as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Operation {
    Read,
    Write,
}

#[derive(Args)]
pub struct SimulateArguments {
    pub operation: Operation,
    /// Attributes of the host or of the device
    #[arg(value_name = "KEY=VALUE")]
    pub attributes: Vec<String>,
    /// A fault rule; may be repeated
    #[arg(long, value_name = "RULE")]
    pub fault: Vec<String>,
    /// Also take the rules of FILE; - is standard input
    #[arg(long, value_name = "FILE")]
    pub fault_file: Option<PathBuf>,
    /// The length of the command. A tape moves as many bytes as one record
    #[arg(long, value_name = "N", default_value_t = 8)]
    #[arg(value_parser = value_parser!(u32).range(1..=MAX_BLOCKS))]
    pub blocks: u32,
    /// Its first block
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = values::block)]
    pub lba: u64,
    #[command(flatten)]
    pub output: Output,
}

#[derive(Args)]
pub struct SweepArguments {
    /// Attributes for all modes. Here pi_type is 0 unless given
    #[arg(value_name = "KEY=VALUE")]
    pub attributes: Vec<String>,
    /// The bit error rates
    #[arg(long, value_name = "RATE,...", value_delimiter = ',', value_parser = rate)]
    #[arg(default_value = "1e-8,1e-7,1e-6,1e-5,1e-4")]
    pub rates: Vec<Rate>,
    /// How the link detects and repairs errors [default: all]
    #[arg(long, value_name = "MODE,...", value_delimiter = ',')]
    pub modes: Vec<SweepMode>,
    /// Writes for each mode and rate
    #[arg(long, value_name = "N", default_value_t = 5000)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    pub commands: u32,
    /// The length of each write
    #[arg(long, value_name = "N", default_value_t = 64)]
    #[arg(value_parser = value_parser!(u32).range(1..=MAX_BLOCKS))]
    pub blocks: u32,
    /// The same seed gives the same errors
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// Also plot the results into FILE; - is standard output
    #[arg(long, value_name = "FILE", value_parser = values::svg_file())]
    pub svg: Option<PathBuf>,
    /// Print JSON in place of CSV
    #[arg(long)]
    pub json: bool,
}

fn rate(word: &str) -> Result<Rate, String> {
    Rate::parse(word.trim()).map_err(|accepts| format!("a rate is {accepts}"))
}

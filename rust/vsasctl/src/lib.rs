// SPDX-License-Identifier: GPL-2.0

//! Makes, breaks and watches the devices of the vsas module, and runs its model without it.
//!
//! It is a library only so that the fuzz targets can reach its parsers; the interface is the program.

#![forbid(unsafe_code)]

pub mod attributes;
mod cli;
pub mod crash;
mod drawing;
pub mod explore;
mod files;
mod live;
mod manual;
pub mod match_log;
mod report;
mod rules;
mod shrink;
mod simulate;
mod simulated;
mod suggest;
mod sweep;
mod sweep_mode;
mod terminal;
pub mod trace;
mod trials;

use std::process::ExitCode;

use anstyle::AnsiColor;
use anyhow::Result;

use cli::CliCommand;
pub use cli::{Cli, Filter};
use trials::command::Interrupted;

fn run(command: CliCommand) -> Result<ExitCode> {
    match command {
        CliCommand::Add {
            name,
            attributes,
            paths,
        } => live::plug::add(&name, &attributes, paths),
        CliCommand::Remove { names } => live::plug::remove(&names),
        CliCommand::List { name, json } => live::show::list(name.as_deref(), json),
        CliCommand::Set { name, attributes } => live::plug::set(&name, &attributes),
        CliCommand::Power { name, state } => live::plug::power(&name, state),
        CliCommand::Fault(arguments) => live::fault::run(&arguments),
        CliCommand::Stats { name, reset, json } => live::show::stats(&name, reset, json),
        CliCommand::Trace(arguments) => return live::capture::run(&arguments),
        CliCommand::Crash(arguments) => return live::crash::run(&arguments),
        CliCommand::Explore(arguments) => return live::explore::run(&arguments),
        CliCommand::Shrink(arguments) => live::shrink::run(&arguments),
        CliCommand::Simulate(arguments) => simulate::run(&arguments),
        CliCommand::Sweep(arguments) => sweep::run(&arguments),
        CliCommand::Completions { shell } => manual::completions(shell),
        CliCommand::Dissector => files::print(trace::DISSECTOR),
        CliCommand::Man => manual::page(),
    }?;
    Ok(ExitCode::SUCCESS)
}

pub fn main() -> ExitCode {
    run(Cli::from_command_line().command).unwrap_or_else(|error| {
        let style = AnsiColor::Red.on_default().bold();
        anstream::eprintln!("{style}vsasctl:{style:#} {error:#}");
        let interrupted = error.downcast_ref::<Interrupted>();
        interrupted.map_or(ExitCode::FAILURE, |signal| signal.exit_status().into())
    })
}

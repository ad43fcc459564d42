// SPDX-License-Identifier: GPL-2.0

//! Makes, breaks and watches the devices of the vsas module, and runs its model without it.

#![forbid(unsafe_code)]

mod attributes;
mod bench;
mod cli;
mod files;
mod live;
mod manual;
mod report;
mod rules;
mod simulate;
mod suggest;
mod sweep;
mod trace;

use std::process::ExitCode;

use anstyle::AnsiColor;
use anyhow::Result;
use clap::Parser;

use cli::{Cli, Command};

fn run(command: Command) -> Result<ExitCode> {
    match command {
        Command::Add { name, attributes } => live::plug::add(&name, &attributes),
        Command::Remove { names } => live::plug::remove(&names),
        Command::List { name, json } => live::show::list(name.as_deref(), json),
        Command::Set { name, attributes } => live::plug::set(&name, &attributes),
        Command::Power { name, state } => live::plug::power(&name, state),
        Command::Fault(arguments) => live::fault::run(&arguments),
        Command::Stats { name, reset, json } => live::show::stats(&name, reset, json),
        Command::Trace(arguments) => return live::capture::run(&arguments),
        Command::Simulate(arguments) => simulate::run(&arguments),
        Command::Sweep(arguments) => sweep::run(&arguments),
        Command::Completions { shell } => manual::completions(shell),
        Command::Man => manual::page(),
    }?;
    Ok(ExitCode::SUCCESS)
}

fn main() -> ExitCode {
    run(Cli::parse().command).unwrap_or_else(|error| {
        let style = AnsiColor::Red.on_default().bold();
        anstream::eprintln!("{style}vsasctl:{style:#} {error:#}");
        ExitCode::FAILURE
    })
}

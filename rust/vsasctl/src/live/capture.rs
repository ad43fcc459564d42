// SPDX-License-Identifier: GPL-2.0

//! `trace`.

use std::ffi::OsString;
use std::io;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitCode};

use anyhow::{ensure, Context, Result};
use vsas_model::trace::DEFAULT_RECORDS;

use super::device::Device;
use super::system::{self, Interrupts};
use crate::cli::TraceArguments;
use crate::files;
use crate::trace::{StdoutForm, Trace};
use crate::trials::command::SIGNALLED;

const TRACE: &str = "trace";

pub fn run(arguments: &TraceArguments) -> Result<ExitCode> {
    let form = StdoutForm::of(&arguments.output)?;
    if let Some(path) = &arguments.file {
        let title = files::title(path);
        let trace = Trace::parse(&files::read_text(path)?).context(title.clone())?;
        return show(&trace, &title, form, arguments).map(|()| ExitCode::SUCCESS);
    }
    let device = Device::find(arguments.name.as_deref().unwrap_or_default())?;
    let start = || {
        system::settle();
        let records = arguments.records.unwrap_or(DEFAULT_RECORDS as u32);
        device.write_debug(TRACE, &format!("on {records}"))
    };
    let mut status = ExitCode::SUCCESS;
    if arguments.start {
        start()?;
    } else if arguments.stop {
        device.write_debug(TRACE, "off")?;
    } else if arguments.clear {
        device.write_debug(TRACE, "clear")?;
    } else {
        if let [program, words @ ..] = &arguments.command[..] {
            // Ctrl-C ends the command, and what was recorded is still drawn.
            Interrupts::catch(&[libc::SIGINT])?;
            start()?;
            let ended = run_command(program, words, form);
            device.write_debug(TRACE, "off")?;
            status = ended?;
        }
        let trace = Trace::parse(&device.read_debug(TRACE)?)?;
        ensure!(
            trace.is_on || !trace.records.is_empty() || !arguments.command.is_empty(),
            "the trace of {device} is off and empty; record with \
             'vsasctl trace {device} -- CMD' or 'vsasctl trace {device} --start'"
        );
        show(&trace, &device.to_string(), form, arguments)?;
    }
    Ok(status)
}

fn run_command(program: &OsString, words: &[OsString], form: StdoutForm) -> Result<ExitCode> {
    let mut command = Command::new(program);
    if form != StdoutForm::Ladder {
        // Standard output carries data.
        command.stdout(io::stderr());
    }
    let status = command.args(words).status();
    let status = status.with_context(|| format!("cannot run {program:?}"))?;
    let code = status
        .code()
        .or(status.signal().map(|signal| SIGNALLED + signal));
    Ok(code.map_or(ExitCode::FAILURE, |code| ExitCode::from(code as u8)))
}

fn show(trace: &Trace, title: &str, form: StdoutForm, arguments: &TraceArguments) -> Result<()> {
    let ladder = trace.export(title, &arguments.output)?;
    match form {
        StdoutForm::Ladder => files::print(&ladder.to_terminal()),
        StdoutForm::Json => files::print_json(trace),
        StdoutForm::File => Ok(()),
    }
}

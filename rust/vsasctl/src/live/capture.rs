// SPDX-License-Identifier: GPL-2.0

//! `trace`.

mod traced_command;

use std::process::ExitCode;

use anyhow::{anyhow, ensure, Context, Result};
use vsas_model::trace::DEFAULT_RECORDS;

use super::device::Device;
use super::system;
use crate::cli::TraceArguments;
use crate::files;
use crate::trace::{Outputs, Selection, StdoutForm, Trace};
use traced_command::HeldSignals;

const TRACE: &str = "trace";

pub fn run(arguments: &TraceArguments) -> Result<ExitCode> {
    let times = arguments.filter.since.zip(arguments.filter.until);
    ensure!(
        times.is_none_or(|(since, until)| since <= until),
        "--since is later than --until"
    );
    let outputs = Outputs::check(&arguments.output)?;
    let show = |trace: &Trace, title: &str, signals: Option<HeldSignals>| {
        let selection = Selection::new(trace, &arguments.filter);
        let ladder = outputs.write(&selection, title, Vec::new())?;
        let may_page = signals.is_none_or(HeldSignals::release);
        match ladder {
            Some(ladder) => outputs.print(&ladder, may_page),
            None if outputs.form == StdoutForm::Json => files::print_json(&selection),
            None => Ok(()),
        }
    };
    if let Some(path) = &arguments.file {
        ensure!(
            !files::is_capture(path),
            "{} is a capture for Wireshark; --file takes what --save wrote",
            files::title(path)
        );
        show(&Trace::read(path)?, &files::title(path), None)?;
        return Ok(ExitCode::SUCCESS);
    }
    let name = arguments.name.as_deref().unwrap_or_default();
    let device = Device::find(name).map_err(|error| match files::is_plain_file(name.as_ref()) {
        true => {
            anyhow!("{name:?} is a file, and no device; draw it with 'vsasctl trace --file FILE'")
        }
        false => error,
    })?;
    let title = device.to_string();
    let read = || Trace::parse(&device.read_debug(TRACE)?, &title);
    let start = || {
        system::settle();
        let records = arguments.records.unwrap_or(DEFAULT_RECORDS as u32);
        device.write_debug(TRACE, &format!("on {records}"))
    };
    if let [program, words @ ..] = &arguments.command[..] {
        let mut signals = HeldSignals::new()?;
        start()?;
        let status = signals.run(program, words, outputs.form == StdoutForm::Ladder);
        device.write_debug(TRACE, "off")?;
        let status = status?;
        show(&read()?, &title, Some(signals))
            .with_context(|| format!("the records are still there for 'vsasctl trace {device}'"))?;
        return Ok(status);
    }
    if arguments.start {
        start()?;
    } else if arguments.stop {
        device.write_debug(TRACE, "off")?;
    } else if arguments.clear {
        device.write_debug(TRACE, "clear")?;
    } else {
        let trace = read()?;
        ensure!(
            trace.is_on || !trace.records.is_empty(),
            "the trace of {device} is off and empty; record with \
             'vsasctl trace {device} -- CMD' or 'vsasctl trace {device} --start'"
        );
        show(&trace, &title, None)?;
    }
    Ok(ExitCode::SUCCESS)
}

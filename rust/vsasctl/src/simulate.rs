// SPDX-License-Identifier: GPL-2.0

//! `simulate`.

use anyhow::{anyhow, Result};
use serde::Serialize;
use vsas_model::device::Completion;
use vsas_model::scsi::block::Verb;
use vsas_model::trace::MAX_RECORDS;

use crate::attributes::{self, Settings};
use crate::bench::pattern::{Audit, Pattern};
use crate::bench::{self, Bench};
use crate::cli::{Operation, SimulateArguments};
use crate::files;
use crate::report::{self, count, Pairs};
use crate::rules::{self, Hits};
use crate::trace::{Form, Trace};

#[derive(Serialize)]
struct Outcome {
    good: bool,
    result: String,
    sense: Option<String>,
    /// On the medium after a write, and in the host's buffer after a read.
    blocks: Audit,
    faults: Vec<Hits>,
    stats: Pairs<u64>,
    trace: Trace,
}

pub fn run(arguments: &SimulateArguments) -> Result<()> {
    let form = Form::of(&arguments.output)?;
    let settings = Settings::default().with(&attributes::parse(&arguments.attributes)?)?;
    let bench = Bench::new(settings, arguments.lba, arguments.blocks)?;
    let rules = rules::gather(
        &arguments.fault,
        arguments.fault_file.as_deref(),
        bench.subject(),
    )?;
    let outcome = simulate(&bench, arguments.operation, &rules)?;

    let (operation, place) = match arguments.operation {
        Operation::Read => ("Read", "in the host's buffer"),
        Operation::Write => ("Write", "on the medium"),
    };
    let what = format!("{operation} of {}", count(arguments.blocks.into(), "block"));
    let mut title = [&[what.clone()], &arguments.attributes[..]]
        .concat()
        .join(", ");
    if !rules.is_empty() {
        title += &format!(": {}", rules.trim_end().replace('\n', "; "));
    }
    let ladder = outcome.trace.export(&title, &arguments.output)?;
    match form {
        Form::File => Ok(()),
        Form::Json => files::print_json(&outcome),
        Form::Ladder => {
            let (mut text, result, blocks) = (ladder.to_terminal(), outcome.result, outcome.blocks);
            text += &format!("{what}: {result}\nBlocks {place}: {blocks}\n");
            for Hits { rule, .. } in outcome.faults.iter().filter(|rule| rule.hits == 0) {
                text += &format!("This rule never fired: {rule}\n");
            }
            files::print(&text)
        }
    }
}

fn simulate(bench: &Bench, operation: Operation, rules: &str) -> Result<Outcome> {
    let device = &bench.device;
    let store_rules = |text: &str| {
        let stored = device.store_faults(text.as_bytes(), bench.subject().protocol);
        stored.map_err(|error| anyhow!("{}", rules::explain_unnumbered(&error)))
    };
    let store_trace = |text: &str| {
        device
            .trace
            .store(text.as_bytes())
            .map_err(|error| anyhow!("{error}"))
    };
    let (verb, pattern) = match operation {
        Operation::Read => (Verb::Read, Pattern::BLANK),
        Operation::Write => (Verb::Write, Pattern::NEW),
    };
    bench.prepare(Pattern::OLD)?;
    device.stats.reset();
    store_rules(rules)?;
    store_trace(&format!("on {MAX_RECORDS}"))?;
    let mut payload = bench.payload(pattern);
    let completion = bench.transfer(verb, &mut payload, None);
    if let Completion::Pending(pending) = completion {
        device.abort(pending);
    }
    store_trace("off")?;

    let mut trace = Trace::default();
    trace.dropped = device.trace.for_each(|record| trace.records.push(*record));
    let (mut faults, mut stats) = (String::new(), String::new());
    device.faults.show(&mut faults)?;
    device.stats.show(&mut stats)?;
    store_rules("clear")?;
    let sense = match completion {
        Completion::Done { response, .. } => response.sense(),
        Completion::Pending(_) | Completion::NoConnect => bench.power_on().map(|()| None)?,
    };
    Ok(Outcome {
        good: bench::is_good(completion),
        result: bench::describe(completion),
        sense: sense.map(|sense| sense.to_string()),
        blocks: match operation {
            Operation::Read => bench.audit(&payload.data, Pattern::OLD),
            Operation::Write => bench.audit_medium(Pattern::NEW),
        },
        faults: rules::hits(&faults),
        stats: report::counters(&stats),
        trace,
    })
}

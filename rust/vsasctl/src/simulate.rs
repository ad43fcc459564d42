// SPDX-License-Identifier: GPL-2.0

//! `simulate`.

use anyhow::{anyhow, Result};
use serde::Serialize;
use vsas_model::device::Completion;
use vsas_model::scsi::block::Verb;
use vsas_model::trace::MAX_RECORDS;

use crate::attributes::{self, Settings};
use crate::cli::{Filter, Operation, SimulateArguments};
use crate::files;
use crate::report::{self, count, OrderedMap};
use crate::rules::{self, RuleHits};
use crate::simulated::pattern::{BlockCounts, Pattern};
use crate::simulated::{self, SimulatedDevice};
use crate::trace::{Caption, Outputs, Selection, StdoutForm, Trace};

#[derive(Serialize)]
struct Simulation {
    good: bool,
    result: String,
    sense: Option<String>,
    /// On the medium after a write, and in the host's buffer after a read.
    blocks: BlockCounts,
    faults: Vec<RuleHits>,
    stats: OrderedMap<u64>,
    #[serde(skip)]
    trace: Trace,
}

#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    simulation: &'a Simulation,
    trace: &'a Selection<'a>,
}

pub fn run(arguments: &SimulateArguments) -> Result<()> {
    let outputs = Outputs::check(&arguments.output)?;
    let settings = Settings::default().with(&attributes::parse(&arguments.attributes)?)?;
    let simulated = SimulatedDevice::new(settings, arguments.lba, arguments.blocks)?;
    let rules = rules::gather(
        &arguments.fault,
        arguments.fault_file.as_deref(),
        simulated.subject(),
    )?;
    let simulation = simulate(&simulated, arguments.operation, &rules)?;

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
    let (result, blocks) = (&simulation.result, simulation.blocks);
    let are_correct = blocks.correct == u64::from(arguments.blocks);
    let mut verdict = vec![
        Caption::verdict(format!("{what}: {result}"), simulation.good),
        Caption::verdict(format!("Blocks {place}: {blocks}"), are_correct),
    ];
    for RuleHits { rule, .. } in simulation.faults.iter().filter(|rule| rule.hits == 0) {
        verdict.push(Caption::warning(format!("This rule never fired: {rule}")));
    }
    let (simulation, trace) = (
        &simulation,
        &Selection::new(&simulation.trace, &Filter::default()),
    );
    match outputs.write(trace, &title, verdict)? {
        Some(ladder) => outputs.print(&ladder, true),
        None if outputs.form == StdoutForm::Json => {
            files::print_json(&Report { simulation, trace })
        }
        None => Ok(()),
    }
}

fn simulate(simulated: &SimulatedDevice, operation: Operation, rules: &str) -> Result<Simulation> {
    let device = &simulated.device;
    let store_rules = |text: &str| {
        let stored = device.store_faults(text.as_bytes(), simulated.subject().protocol);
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
    simulated.fill(Pattern::OLD)?;
    device.stats.reset();
    store_trace(&format!("on {MAX_RECORDS}"))?;
    store_rules(rules)?;
    let mut payload = simulated.payload(pattern);
    let completion = simulated.transfer(verb, &mut payload, None);
    if let Completion::Pending(pending) = completion {
        device.abort(pending);
    }
    store_trace("off")?;

    let mut records = Vec::new();
    let header = device.trace.for_each(|record| records.push(*record));
    let (mut faults, mut stats) = (String::new(), String::new());
    device.show_faults(&mut faults)?;
    device.stats.show(&mut stats)?;
    store_rules("clear")?;
    let sense = match completion {
        Completion::Done { response, .. } => response.sense(),
        Completion::Pending(_) | Completion::NoConnect => simulated.power_on().map(|()| None)?,
    };
    Ok(Simulation {
        good: simulated::is_good(completion),
        result: simulated::describe(completion),
        sense: sense.map(|sense| sense.to_string()),
        blocks: match operation {
            Operation::Read => simulated.check_blocks(&payload.data, Pattern::OLD),
            Operation::Write => simulated.check_medium(Pattern::NEW),
        },
        faults: rules::hits(&faults),
        stats: report::counters(&stats),
        trace: Trace::new(header, records),
    })
}

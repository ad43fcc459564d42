// SPDX-License-Identifier: GPL-2.0

//! One mode at one bit error rate.

use std::cell::Cell;

use anyhow::{anyhow, ensure, Result};
use indicatif::ProgressBar;
use serde::{Serialize, Serializer};
use vsas_model::fault::{Access, Faults, Injector, Rate, RuleTables};
use vsas_model::hosted::Hosted;
use vsas_model::link::frame::{Label, DWORD};
use vsas_model::link::jammer::{Jammer, Verdict};
use vsas_model::link::primitive::Primitive;
use vsas_model::link::Side;
use vsas_model::platform::NoMemory;
use vsas_model::scsi::block::Verb;
use vsas_model::stats::{Counter, Stats};

use crate::attributes::Settings;
use crate::cli::SweepArguments;
use crate::simulated::pattern::Pattern;
use crate::simulated::{self, SimulatedDevice};
use crate::sweep_mode::SweepMode;

#[derive(Serialize)]
pub struct Point {
    #[serde(serialize_with = "as_word")]
    pub mode: SweepMode,
    pub rate: f64,
    pub commands: u64,
    /// All that crossed the link, both ways.
    pub bits: u64,
    pub bit_errors: u64,
    pub retransmits: u64,
    pub failed_commands: u64,
    /// Blocks that held another block's data when their command ended.
    pub misplaced_blocks: u64,
    /// Commands with GOOD status whose blocks were not all on the medium.
    pub silent_failures: u64,
}

fn as_word<S: Serializer>(mode: &SweepMode, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(mode)
}

/// Counts the bits on which the module's own `ber` rule acts.
struct BitCounter<'a> {
    rule: Injector<'a, Hosted>,
    bits: Cell<u64>,
}

impl BitCounter<'_> {
    fn count(&self, bytes: usize) {
        self.bits
            .set(self.bits.get() + bytes as u64 * u64::from(u8::BITS));
    }
}

impl Jammer for BitCounter<'_> {
    fn judge_frame(&self, label: Label, length: usize) -> Verdict {
        let (start_of_frame, end_of_frame) = (DWORD, DWORD);
        self.count(start_of_frame + length + end_of_frame);
        self.rule.judge_frame(label, length)
    }

    fn loses_primitive(&self, from: Side, primitive: Primitive) -> bool {
        self.count(DWORD);
        self.rule.loses_primitive(from, primitive)
    }
}

impl Point {
    pub fn measure(
        mode: SweepMode,
        settings: Settings,
        rate: Rate,
        seed: u64,
        arguments: &SweepArguments,
        progress: &ProgressBar,
    ) -> Result<Self> {
        let simulated = SimulatedDevice::new(settings, 0, arguments.blocks)?;
        ensure!(!simulated.is_tape(), "a sweep needs a disk or an array");
        // The rule is kept off the device, so that the checks cross a sound link.
        let no_memory = |NoMemory| anyhow!("no memory for the rule");
        let faults = Faults::<Hosted>::new().map_err(no_memory)?;
        let errors = Stats::<Hosted>::new().map_err(no_memory)?;
        let rule = format!("ber rate={rate} seed={seed}");
        let stored = RuleTables::single(&faults).store(
            rule.as_bytes(),
            simulated.subject(),
            None,
            |_, _, _| Ok(()),
        );
        stored.map_err(|error| anyhow!("{error}"))?;
        let counters = errors.queue(0).ok_or(NoMemory).map_err(no_memory)?;
        let bit_counter = BitCounter {
            rule: Injector::new(&faults, counters, None, Access::default),
            bits: Cell::new(0),
        };

        let (mut bit_errors, mut failed_commands) = (0, 0);
        let (mut misplaced_blocks, mut silent_failures) = (0, 0);
        let mut turns =
            [Pattern::NEW, Pattern::OLD].map(|pattern| (pattern, simulated.payload(pattern)));
        simulated.fill(Pattern::OLD)?;
        for _ in 0..arguments.commands {
            let (pattern, payload) = &mut turns[0];
            let is_good =
                simulated::is_good(simulated.transfer(Verb::Write, payload, Some(&bit_counter)));
            failed_commands += u64::from(!is_good);
            if errors.get(Counter::FaultsFired) > bit_errors {
                bit_errors = errors.get(Counter::FaultsFired);
                let counts = simulated.check_medium(*pattern);
                misplaced_blocks += counts.misplaced;
                if counts.correct < arguments.blocks.into() {
                    silent_failures += u64::from(is_good);
                    simulated.fill(*pattern)?;
                }
            }
            turns.swap(0, 1);
            progress.inc(1);
        }
        Ok(Self {
            mode,
            rate: rate.to_string().parse()?,
            commands: arguments.commands.into(),
            bits: bit_counter.bits.get(),
            bit_errors,
            retransmits: simulated.device.stats.get(Counter::Retransmits),
            failed_commands,
            misplaced_blocks,
            silent_failures,
        })
    }
}

// SPDX-License-Identifier: GPL-2.0

//! Runs a command once for every placement of up to N faults on its frames and primitives.
//!
//! A run is repeatable, so the first run shows where a fault can go, and each run
//! with a fault shows where the next can go, recovery traffic included.

mod disk;
mod fcp;
mod pairs;
mod rewrites;
mod tape;

use std::cell::RefCell;

use vsas_model::fault::rule::Damage;
use vsas_model::link::frame::Label;
use vsas_model::link::jammer::{Fate, Jammer, Verdict};
use vsas_model::link::primitive::Primitive;
use vsas_model::link::Side;

/// A run that is longer than this is taken never to end.
const MOST_SIGNALS: usize = 50_000;

/// A receiver cannot tell the other kinds of damage from a lost frame.
pub const LINK_FATES: &[Fate] = &[Fate::Lost, Fate::Damaged(Damage::Crc)];
pub const ALL_FATES: &[Fate] = &[
    Fate::Lost,
    Fate::Damaged(Damage::Crc),
    Fate::Damaged(Damage::Short),
    Fate::Damaged(Damage::Long),
    Fate::Damaged(Damage::NoEof),
];

#[derive(Clone, Copy, Debug)]
#[allow(dead_code, reason = "the fields are printed when a check fails")]
pub enum Signal {
    Frame(Label),
    Primitive(Side, Primitive),
}

/// A jammer that strikes the signals at given positions.
pub struct Script {
    faults: Vec<(usize, Fate)>,
    seen: RefCell<Vec<Signal>>,
}

impl Script {
    pub fn faults(&self) -> usize {
        self.faults.len()
    }

    pub fn has(&self, fate: Fate) -> bool {
        self.faults.iter().any(|fault| fault.1 == fate)
    }

    fn judge(&self, signal: Signal) -> Fate {
        let mut seen = self.seen.borrow_mut();
        assert!(seen.len() < MOST_SIGNALS, "the run does not end");
        let fault = self.faults.iter().find(|fault| fault.0 == seen.len());
        seen.push(signal);
        fault.map_or(Fate::Intact, |fault| fault.1)
    }
}

impl Jammer for Script {
    fn judge_frame(&self, label: Label, _: usize) -> Verdict {
        self.judge(Signal::Frame(label)).into()
    }

    fn loses_primitive(&self, from: Side, primitive: Primitive) -> bool {
        self.judge(Signal::Primitive(from, primitive)) != Fate::Intact
    }
}

impl Drop for Script {
    fn drop(&mut self) {
        if std::thread::panicking() {
            for (index, signal) in self.seen.borrow().iter().enumerate().take(300) {
                let fault = self.faults.iter().find(|fault| fault.0 == index);
                println!(
                    "{index:4} {signal:?} {}",
                    fault.map_or(String::new(), |fault| format!("<== {:?}", fault.1))
                );
            }
        }
    }
}

/// Calls `run` for each placement of up to `most` faults, and returns the number of runs.
///
/// `run` restores the device, sends one command through the script, and checks the result.
/// A frame meets each of `fates` in turn; a primitive is lost.
pub fn explore(most: usize, fates: &[Fate], mut run: impl FnMut(&Script)) -> u64 {
    fn extend(
        faults: Vec<(usize, Fate)>,
        most: usize,
        fates: &[Fate],
        run: &mut dyn FnMut(&Script),
    ) -> u64 {
        let script = Script {
            faults,
            seen: RefCell::new(Vec::with_capacity(256)),
        };
        run(&script);
        let seen = script.seen.borrow();
        let from = script.faults.last().map_or(0, |fault| fault.0 + 1);
        assert!(
            from <= seen.len(),
            "a fault did not fire: the run is not repeatable"
        );
        let mut runs = 1;
        if script.faults.len() < most {
            for (index, signal) in seen.iter().enumerate().skip(from) {
                let choices = if matches!(signal, Signal::Frame(_)) {
                    fates
                } else {
                    &[Fate::Lost]
                };
                for &fate in choices {
                    runs += extend(
                        [&script.faults[..], &[(index, fate)]].concat(),
                        most,
                        fates,
                        run,
                    );
                }
            }
        }
        runs
    }
    extend(Vec::new(), most, fates, &mut run)
}

/// Every combination of the two checks with each of `schemes`, as attributes.
pub fn link_modes(schemes: &[&str]) -> Vec<String> {
    let checks = [(0, 0), (0, 1), (1, 0), (1, 1)];
    let modes = schemes.iter().flat_map(|scheme| {
        checks.map(|(counter, offset)| {
            format!("frame_counter={counter} offset_check={offset} retries={scheme}")
        })
    });
    modes.collect()
}

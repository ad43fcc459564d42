// SPDX-License-Identifier: GPL-2.0

//! The devices of a round, and the driver's part in their making, their power and their cables.

use std::fmt::Write;

use vsas_model::device::{Device, EnclosureProblem, PowerOnError};
use vsas_model::link::Reset;
use vsas_model::settings::PowerLoss;
use vsas_model::text::Keyword;
use vsas_model::topology::identity::Address;

use crate::dice::Dice;
use crate::host::InFlight;
use crate::journal::{Journal, Tally};
use crate::layout::{self, Place, Plug, Unit, SLOTS};
use crate::memory_files::{self as files, InMemory};
use crate::rig::Rig;

/// Those that the run must have made rise.
const COUNTERS: [&str; 17] = [
    "naks",
    "ack_nak_timeouts",
    "counter_mismatches",
    "offset_errors",
    "retransmits",
    "aborts",
    "resets",
    "guard_conversions",
    "rec_sent",
    "srr_sent",
    "hba_guard_errors",
    "target_guard_errors",
    "task_set_full",
    "flushes",
    "evicted_blocks",
    "power_cuts",
    "lost_blocks",
];
const LOSS: &str = "a read showed that a cut had lost a write";

pub fn kinds() -> impl Iterator<Item = String> {
    let counters = COUNTERS.iter().map(|it| format!("counter {it}"));
    counters.chain([LOSS.into()])
}

/// A way in which the devices break their promises, and of which the checks are not told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sabotage {
    IgnoresFlushes,
    LosesAWrite,
    MisdirectsAWrite,
    LosesAborts,
    TakesFramesOutOfPlace,
    TearsAtomicWrites,
}

impl Sabotage {
    pub const ALL: [Self; 6] = [
        Self::IgnoresFlushes,
        Self::LosesAWrite,
        Self::MisdirectsAWrite,
        Self::LosesAborts,
        Self::TakesFramesOutOfPlace,
        Self::TearsAtomicWrites,
    ];

    /// A part of the report.
    pub fn symptom(self) -> &'static str {
        match self {
            Self::LosesAborts => "holds a command that its host has given up",
            _ => "but its shadow is",
        }
    }
}

pub struct Node {
    pub place: Place,
    pub rig: Rig<InMemory>,
    pub is_cable_in: bool,
    /// Whether the host has yet to notice a loss of the link.
    is_attached: bool,
    pub alua: &'static str,
    pub may_lose_aborts: bool,
    pub in_flight: Vec<InFlight>,
}

pub struct Lab {
    pub dice: Dice,
    pub units: Vec<Unit>,
    pub nodes: Vec<Node>,
    pub sabotage: Option<Sabotage>,
    pub tally: Tally,
    journal: Journal,
    /// In microseconds.
    pub now: u64,
    pub writes: u32,
}

impl Lab {
    pub fn new(seed: u64, sabotage: Option<Sabotage>) -> Self {
        files::reset(Default::default());
        let dice = Dice::new(seed);
        let (units, places) = layout::draw(&dice);
        let mut lab = Self {
            dice,
            units,
            nodes: Vec::new(),
            sabotage,
            tally: Tally::default(),
            journal: Journal::new(),
            now: 0,
            writes: 0,
        };
        for (index, place) in places.into_iter().enumerate() {
            let node = lab.make(index, place);
            lab.nodes.push(node);
        }
        lab
    }

    fn make(&self, index: usize, place: Place) -> Node {
        let mut rig = Rig::with_serial(index as u32 + 1);
        rig.set(if place.is_fcp { "protocol=fcp" } else { "" });
        match (place.unit, place.path_to) {
            (_, Some(first)) => (rig.device.reach_unit_of(Some(self.device(first)))).unwrap(),
            (Some(unit), None) => rig.set(&self.units[unit].attributes()),
            (None, None) => rig.set(&format!("type=enclosure slots={SLOTS}")),
        }
        let parent = place.parent().map(|it| self.device(it));
        match place.plug {
            Plug::Host | Plug::ExpansionPort { .. } => rig.device.sit_in(parent).unwrap(),
            Plug::Slot { slot, .. } => {
                rig.device.sit_in(parent).unwrap();
                rig.set(&format!("slot={slot}"));
            }
            Plug::Lun { lun, .. } => {
                rig.device.sit_behind(parent).unwrap();
                rig.set(&format!("lun={lun}"));
            }
        }
        rig.set(&format!("seed={}", self.dice.below(1 << 32)));
        rig.set(match (self.sabotage, place.unit) {
            (Some(Sabotage::IgnoresFlushes), Some(_)) => "ignore_flush=1",
            (Some(Sabotage::TakesFramesOutOfPlace), _) => "frame_counter=0 offset_check=0",
            _ => "",
        });
        Node {
            place,
            rig,
            is_cable_in: true,
            is_attached: false,
            alua: "off",
            may_lose_aborts: false,
            in_flight: Vec::new(),
        }
    }

    pub fn device(&self, node: usize) -> &Device<InMemory> {
        &self.nodes[node].rig.device
    }

    pub fn unit(&self, node: usize) -> &Unit {
        &self.units[self.nodes[node].place.unit.unwrap()]
    }

    pub fn unit_mut(&mut self, node: usize) -> &mut Unit {
        &mut self.units[self.nodes[node].place.unit.unwrap()]
    }

    pub fn all(&self) -> std::ops::Range<usize> {
        0..self.nodes.len()
    }

    /// All paths to the unit of `node`, and so only itself for a shelf.
    pub fn paths_of(&self, node: usize) -> Vec<usize> {
        let first = |it: usize| self.nodes[it].place.path_to.unwrap_or(it);
        self.all().filter(|&it| first(it) == first(node)).collect()
    }

    /// The device that has the port of `node`, and then the other units behind that.
    pub fn luns_of(&self, node: usize) -> Vec<usize> {
        let port = |it: usize| match self.nodes[it].place.plug {
            Plug::Lun { port, .. } => port,
            _ => it,
        };
        self.all().filter(|&it| port(it) == port(node)).collect()
    }

    pub fn is_reachable(&self, node: usize) -> bool {
        let Node {
            place, is_cable_in, ..
        } = self.nodes[node];
        is_cable_in
            && self.device(node).is_powered()
            && place.parent().is_none_or(|it| self.is_reachable(it))
    }

    pub fn note(&mut self, node: usize, what: impl std::fmt::Display) {
        self.journal.add(format!("{:>9} d{node} {what}", self.now));
    }

    pub fn set(&mut self, node: usize, attributes: &str) {
        self.note(node, attributes);
        self.nodes[node].rig.set(attributes);
    }

    pub fn set_cable(&mut self, node: usize, is_in: bool) {
        let luns = self.luns_of(node);
        self.nodes[luns[0]].is_cable_in = is_in;
        for lun in luns {
            self.set(lun, if is_in { "link=up" } else { "link=down" });
        }
    }

    /// `None` if what it hangs on has no power for it.
    pub fn power_on(&mut self, node: usize) -> Option<()> {
        let Node { place, rig, .. } = &self.nodes[node];
        let has_supply = place.parent().is_none_or(|it| self.device(it).is_powered());
        let result = rig.device.power_on(&rig.host, Address::of_host(place.host));
        self.note(node, format_args!("power=1: {:?}", result.map(drop)));
        match result {
            Ok(_) => assert!(has_supply, "it has power from nowhere"),
            Err(PowerOnError::Enclosure(EnclosureProblem::SlotIsOff)) => {}
            Err(error) => assert!(!has_supply, "it stays off: {error:?}"),
        }
        result.ok().map(drop)
    }

    /// Takes what is behind it along.
    pub fn power_off(&mut self, node: usize) {
        for child in self.all().rev() {
            if self.nodes[child].place.parent() == Some(node) {
                self.power_off(child);
            }
        }
        let device = self.device(node);
        if !device.is_powered() {
            return;
        }
        let loss = (device.power_was_cut()).then(|| device.settings().cache.power_loss);
        device.power_off();
        self.note(node, format_args!("power=0, after a cut: {loss:?}"));
        self.nodes[node].in_flight.clear();
        self.nodes[node].is_attached = false;
        let is_last = (self.paths_of(node).iter()).all(|&it| !self.device(it).is_powered());
        if is_last && self.nodes[node].place.unit.is_some() {
            let unit = self.unit_mut(node);
            unit.fenced = None;
            match loss {
                None | Some(PowerLoss::Keep) => unit.shadow.flush_all(),
                Some(_) => unit.shadow.cut(),
            }
        }
    }

    /// Removes a device and all that name it, and makes them again. Only files outlive that.
    pub fn recreate(&mut self, first: usize) {
        let mut doomed = vec![first];
        for node in first + 1..self.nodes.len() {
            let place = self.nodes[node].place;
            if (place.parent().iter().chain(&place.path_to)).any(|it| doomed.contains(it)) {
                doomed.push(node);
            }
        }
        for &node in doomed.iter().rev() {
            self.power_off(node);
            self.collect_counters(node);
            self.device(node).reach_unit_of(None).unwrap();
        }
        for node in doomed {
            let place = self.nodes[node].place;
            if place.unit.is_some() && place.path_to.is_none() && !self.unit(node).has_file {
                self.unit_mut(node).blank();
            }
            self.note(node, "is made again");
            self.nodes[node] = self.make(node, place);
        }
        // Their history would grow without end.
        files::reset(files::contents());
    }

    /// What the driver does after each change: it unplugs the devices whose power is cut, and
    /// follows the links.
    pub fn discover(&mut self) {
        let is_cut = |device: &Device<_>| device.is_powered() && device.power_was_cut();
        let lacks_supply = |node: &Node| {
            let (device, parent) = (&node.rig.device, node.place.parent());
            let has_lost_it = parent.is_some_and(|it| is_cut(self.device(it)))
                || device.hop().is_some_and(|hop| hop.has_lost_power());
            has_lost_it && device.is_powered() && !device.power_was_cut()
        };
        while let Some(node) = self.nodes.iter().find(|it| lacks_supply(it)) {
            node.rig.device.cut_power();
        }
        for node in self.all().rev() {
            if is_cut(self.device(node)) {
                self.power_off(node);
            }
        }
        for node in self.all() {
            let (device, is_reachable) = (self.device(node), self.is_reachable(node));
            if !device.is_powered() {
                continue;
            }
            assert_eq!(device.is_connected(), is_reachable, "the link of d{node}");
            match (self.nodes[node].is_attached, is_reachable) {
                (true, false) => {
                    device.lose_nexus();
                    self.nodes[node].in_flight.clear();
                }
                (false, true) => device.allow_waiting(),
                (true, true) if device.hop().is_some_and(|hop| hop.take_hard_reset()) => {
                    (self.luns_of(node).iter()).for_each(|&it| _ = self.reset(it, Reset::Hard));
                }
                _ => {}
            }
            self.nodes[node].is_attached = is_reachable;
        }
    }

    fn collect_counters(&mut self, node: usize) {
        self.collect_hits(node);
        for name in COUNTERS {
            let count = self.nodes[node].rig.counter(name);
            self.tally.add(&format!("counter {name}"), count);
        }
        let place = self.nodes[node].place;
        if let (Some(unit), None) = (place.unit, place.path_to) {
            let lost = std::mem::take(&mut self.units[unit].shadow.lost_writes);
            self.tally.add(LOSS, lost);
        }
    }

    pub fn finish(mut self) -> Tally {
        self.all().for_each(|node| self.collect_counters(node));
        self.tally
    }

    pub fn describe(&self) -> String {
        let mut text = String::new();
        for (index, Node { place, rig, .. }) in self.nodes.iter().enumerate() {
            let unit = place.unit.map(|it| self.units[it].attributes());
            let (protocol, unit) = (rig.host.protocol.word(), unit.unwrap_or("shelf".into()));
            let (host, plug, path_to) = (place.host, place.plug, place.path_to);
            writeln!(
                text,
                "d{index}: {protocol} host {host}, {plug:?}, {path_to:?}, {unit}"
            )
            .unwrap();
        }
        format!("{text}{}", self.journal)
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The steps of a round.

use vsas_model::scsi::block::Verb;
use vsas_model::topology::expander::smp::LONGEST_FRAME;
use vsas_model::trace::Record;

use crate::commands::Purpose;
use crate::host::QUEUES;
use crate::lab::Lab;
use crate::layout::{Plug, UnitKind};
use crate::shadow::{Content, SCRAP};

const MOST_IN_FLIGHT: usize = 24;

const CLEAR: u8 = 3;
const PREEMPT_AND_ABORT: u8 = 5;
const REGISTER_AND_IGNORE: u8 = 6;
const RESERVE: u8 = 1;

/// It gets any device, and returns `None` if that does not suit it.
type Step = fn(&mut Lab, usize) -> Option<()>;

const STEPS: [(&str, u64, Step); 28] = [
    ("command", 2400, |lab, node| {
        lab.nodes[node].place.unit?;
        let is_worth_it = lab.is_reachable(node) || lab.dice.one_in(20);
        (is_worth_it && lab.awaited(node).count() < MOST_IN_FLIGHT).then_some(())?;
        let command = lab.any_command(node);
        lab.submit(node, command);
        Some(())
    }),
    ("resume", 3200, |lab, node| {
        lab.resume_first(node, lab.dice.below(QUEUES))
    }),
    ("timeout", 100, |lab, node| {
        lab.time_out(node, lab.dice.any(lab.awaited(node))?);
        Some(())
    }),
    ("reset", 10, |lab, node| {
        let first = lab.dice.below(3) as usize;
        lab.is_reachable(node)
            .then(|| lab.reset_until_done(node, first))
    }),
    ("rule", 160, |lab, node| {
        lab.powered(node)?.add_any_rule(node)
    }),
    ("clear", 30, |lab, node| {
        lab.powered(node)?.collect_hits(node);
        Some(())
    }),
    ("cable out", 5, |lab, node| {
        lab.set_cable(node, false);
        Some(())
    }),
    ("cable in", 150, |lab, node| {
        (!lab.nodes[node].is_cable_in).then(|| lab.set_cable(node, true))
    }),
    ("power off", 3, |lab, node| {
        lab.powered(node).map(|lab| lab.power_off(node))
    }),
    ("power cut", 4, |lab, node| {
        lab.powered(node).map(|lab| lab.device(node).cut_power())
    }),
    ("power on", 400, |lab, node| {
        (!lab.device(node).is_powered()).then(|| lab.power_on_in_slot(node))?
    }),
    ("removal", 2, |lab, node| {
        lab.recreate(node);
        Some(())
    }),
    ("access state", 5, |lab, node| {
        let state = lab.dice.pick(&["standby", "unavailable", "transitioning"]);
        lab.set_alua(node, state)
    }),
    ("access", 80, |lab, node| {
        let state = lab.dice.pick(&["off", "optimized", "non_optimized"]);
        let is_due = !lab.nodes[node].alua.ends_with(['f', 'd']) || lab.dice.one_in(20);
        is_due.then(|| lab.set_alua(node, state))?
    }),
    ("queue attributes", 20, |lab, node| {
        lab.set_any(
            node,
            "latency_us={0|0|50|500} jitter_us={0|0|400} queue_depth={0|0|0|0|3}",
        )
    }),
    ("link attributes", 12, |lab, node| {
        let retries = "retries={standard|standard|emdp|off} retry_limit={8|8|1}";
        lab.set_any(
            node,
            &format!("{retries} lost_response={{report|timeout}} frame_crc={{auto|always}}"),
        )
    }),
    ("medium attributes", 30, |lab, node| {
        let is_read_only = lab.dice.one_in(16);
        lab.set_any(
            node,
            &format!("power_loss={{drop|random|random|keep}} read_only={is_read_only}"),
        )
    }),
    ("growth", 1, Lab::grow),
    ("mode page", 12, Lab::edit_mode_page),
    ("fence", 6, Lab::fence),
    ("unfence", 80, |lab, node| {
        lab.nodes[node].place.unit?;
        lab.unit(node).may_be_reserved.then(|| lab.unfence(node))?
    }),
    ("slot off", 4, |lab, node| {
        lab.powered(node)?.switch_slot(node, false)?;
        lab.discover();
        assert!(!lab.device(node).is_powered(), "its slot is off");
        Some(())
    }),
    ("expander phy", 6, Lab::control_expander_phy),
    ("host phy", 6, |lab, node| {
        let enable = !lab.dice.one_in(3);
        lab.powered(node)?
            .note(node, format_args!("phy 1: {enable}"));
        (lab.luns_of(node).iter()).for_each(|&it| lab.device(it).enable_phy(1, enable));
        Some(())
    }),
    ("trace on", 4, |lab, node| {
        let command = lab.dice.fill("on {1|64|500}");
        lab.note(node, format_args!("trace {command}"));
        lab.device(node).trace.store(command.as_bytes()).ok()
    }),
    ("trace off", 30, Lab::read_trace),
    ("match log", 6, |lab, node| {
        lab.device(node).show_matches(&mut String::new()).unwrap();
        lab.device(node).log_matches(lab.dice.one_in(3)).ok()
    }),
    ("recording", 10, |lab, node| {
        let command = lab
            .dice
            .pick(&["start limit_mb=1", "start", "stop", "discard", "discard"]);
        lab.device(node).store_recording(command.as_bytes()).ok()?;
        lab.note(node, format_args!("recording {command}"));
        Some(())
    }),
];

pub fn kinds() -> impl Iterator<Item = String> {
    STEPS.iter().map(|row| format!("step {}", row.0))
}

impl Lab {
    /// Only a step that does something counts.
    pub fn step(&mut self) {
        loop {
            let (name, step) = self.dice.weighted(&STEPS);
            let (node, before) = (self.dice.below(self.nodes.len() as u64), self.now);
            let is_done = step(self, node as usize).is_some();
            if is_done || self.now != before {
                self.discover();
            }
            if is_done {
                self.tally.add("steps", 1);
                return self.tally.add(&format!("step {name}"), 1);
            }
        }
    }

    fn powered(&mut self, node: usize) -> Option<&mut Self> {
        self.device(node).is_powered().then_some(self)
    }

    fn set_any(&mut self, node: usize, template: &str) -> Option<()> {
        self.nodes[node].place.unit?;
        self.set(node, &self.dice.fill(template));
        Some(())
    }

    fn set_alua(&mut self, node: usize, state: &'static str) -> Option<()> {
        self.set_any(node, &format!("alua={state}"))?;
        self.nodes[node].alua = state;
        Some(())
    }

    fn grow(&mut self, node: usize) -> Option<()> {
        self.powered(node)?.nodes[node].place.unit?;
        let unit = self.unit(node);
        let can_grow =
            unit.kind == UnitKind::Disk || unit.kind == UnitKind::Array && !unit.has_file;
        let size_mb = can_grow.then_some(unit.size_mb + 1)?;
        self.device(node).store_recording(b"discard").ok();
        self.set(node, &format!("size_mb={size_mb}"));
        let unit = self.unit_mut(node);
        unit.size_mb = size_mb;
        unit.shadow.extend_to(unit.blocks(), Content::Zeros);
        Some(())
    }

    /// Changes TAS, WCE or the longest burst.
    fn edit_mode_page(&mut self, node: usize) -> Option<()> {
        self.nodes[node].place.unit?;
        let burst = self.dice.pick(&[9, 17, 65]);
        let (page, byte, bits) = self
            .dice
            .pick(&[(0x0a, 5, 0x40), (0x08, 2, 0x04), (0x02, 11, 0)]);
        let mut data = self.receive(node, &[0x1a, 0x08, page, 0, 255, 0], 255)?;
        data.truncate(usize::from(data[0]) + 1);
        data.get_mut(..4)?.fill(0);
        let field = data.get_mut(4 + byte)?;
        *field = if bits == 0 { burst } else { *field ^ bits };
        self.send(node, &[0x15, 0x10, 0, 0, data.len() as u8, 0], &data)
    }

    /// Each device has its own key, and the type is Write Exclusive, Registrants Only.
    fn reserve_out(&mut self, node: usize, action: u8, about: usize) -> Option<()> {
        let key = |node: usize| (node as u64 + 1).to_be_bytes();
        let aptpl = [0, 0, 0, 0, self.dice.one_in(2).into(), 0, 0, 0];
        let list = [key(node), key(about), aptpl].concat();
        self.send(node, &[0x5f, action, 5, 0, 0, 0, 0, 0, 24, 0], &list)
    }

    fn fence(&mut self, node: usize) -> Option<()> {
        let victim = self
            .dice
            .any(self.paths_of(node).into_iter().filter(|&it| it != node))?;
        let unit = self.unit_mut(node);
        (unit.may_be_reserved, unit.fenced) = (true, None);
        self.reserve_out(victim, REGISTER_AND_IGNORE, victim)?;
        self.reserve_out(node, REGISTER_AND_IGNORE, node)?;
        self.reserve_out(node, RESERVE, node)?;
        let preempted = self.reserve_out(node, PREEMPT_AND_ABORT, victim);
        self.note_aborted(victim, preempted.is_some());
        preempted.map(|()| self.unit_mut(node).fenced = Some(victim))
    }

    fn unfence(&mut self, node: usize) -> Option<()> {
        self.unit_mut(node).fenced = None;
        self.reserve_out(node, REGISTER_AND_IGNORE, node)?;
        self.reserve_out(node, CLEAR, node)?;
        self.unit_mut(node).may_be_reserved = false;
        Some(())
    }

    fn switch_slot(&mut self, node: usize, is_on: bool) -> Option<()> {
        const SELECT: u8 = 0x80;
        const DEVICE_OFF: u8 = 0x10;
        let Plug::Slot { shelf, slot } = self.nodes[node].place.plug else {
            return None;
        };
        let mut page = self.receive(shelf, &[0x1c, 1, 2, 0, 255, 0], 255)?;
        page.truncate(4 + usize::from(page[3]));
        page.get_mut(8..)?.fill(0);
        page[1] = 0;
        let element = [SELECT, 0, 0, if is_on { 0 } else { DEVICE_OFF }];
        page[12 + 4 * usize::from(slot)..][..4].copy_from_slice(&element);
        self.send(shelf, &[0x1d, 0x10, 0, 0, page.len() as u8, 0], &page)
    }

    fn power_on_in_slot(&mut self, node: usize) -> Option<()> {
        self.power_on(node).or_else(|| {
            self.switch_slot(node, true)?;
            self.discover();
            self.power_on(node)
        })
    }

    /// A hard reset, or DISABLE and then a link reset.
    fn control_expander_phy(&mut self, node: usize) -> Option<()> {
        let Plug::Slot { shelf, slot } = self.nodes[node].place.plug else {
            return None;
        };
        self.is_reachable(node).then_some(())?;
        let expander = self.device(shelf).expander()?;
        for &operation in self.dice.pick(&[&[2][..], &[3, 1]]) {
            self.note(node, format_args!("PHY CONTROL {operation}"));
            let mut request = vec![0x40, 0x91, 0xff, 9, 0, 0, 0, 0, 0, slot, operation];
            request.resize(44, 0);
            let mut response = [0xee; LONGEST_FRAME];
            expander.smp(&request, &mut response).unwrap();
            assert_eq!(response[2], 0, "its function result");
            self.nodes[node].is_cable_in = operation != 3;
            self.discover();
        }
        Some(())
    }

    /// Each line must parse, and print as it was.
    fn read_trace(&mut self, node: usize) -> Option<()> {
        let trace = Some(&self.device(node).trace).filter(|it| it.is_on())?;
        trace.store(b"off").unwrap();
        let mut text = String::new();
        trace.show(&mut text).unwrap();
        for line in text.lines().skip(1) {
            let record: Record = line.parse().unwrap_or_else(|it| panic!("{line}: {it}"));
            assert_eq!(record.to_string(), line);
        }
        self.note(node, "trace off");
        Some(())
    }

    /// Takes away all causes of failure. Then each device must work.
    pub fn mend(&mut self) {
        for node in self.all() {
            self.collect_hits(node);
            self.set_cable(node, true);
            self.set_alua(node, "off");
            self.set_any(node, "queue_depth=0 read_only=0");
        }
        for node in self.all() {
            if !self.device(node).is_powered() {
                self.power_on_in_slot(node).expect("its power comes on");
            }
            self.discover();
            while (0..QUEUES).any(|queue| self.resume_first(node, queue).is_some()) {}
            for pending in self.awaited(node).collect::<Vec<_>>() {
                assert!(self.device(node).abort(pending), "a sound link aborts");
            }
            self.nodes[node].in_flight.clear();
        }
    }

    /// Through each path, and all of each medium through its first.
    pub fn read_all(&mut self) {
        for node in self.all() {
            let place = self.nodes[node].place;
            let Some(unit) = place.unit.map(|_| self.unit(node)) else {
                continue;
            };
            let (chunk, blocks) = (
                unit.blocks_in_mb() / 4,
                place.path_to.map_or(unit.blocks(), |_| 1),
            );
            for start in (0..blocks).step_by(chunk as usize) {
                let lbas = start.max(SCRAP.end)..start + chunk;
                let read = |lab: &Self| lab.transfer(node, Verb::Read, Purpose::Read, lbas.clone());
                self.run(node, read).expect("a sound device reads");
            }
        }
    }
}

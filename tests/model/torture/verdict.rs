// SPDX-License-Identifier: GPL-2.0

//! Checks the end of each command. A failure needs a cause, a success must have been possible,
//! and the shadow learns from both.

use std::ops::Range;

use vsas_model::device::Completion;
use vsas_model::scsi::sense::{Sense, SenseKey};
use vsas_model::scsi::zone::{descriptor, ZoneAction, ZoneCondition, RECORD_LEN};
use vsas_model::scsi::{Response, Status};

use crate::commands::{Command, Purpose};
use crate::host::{Aborted, Sent};
use crate::lab::Lab;
use crate::layout::{Plug, Unit, UnitKind};
use crate::shadow::{Content, Version, SCRAP};

pub const KINDS: [&str; 26] = [
    "a command was sent without sleeping",
    "a command waited",
    "a write outlived its abort",
    "an abort failed",
    "good on ssp",
    "good on fcp",
    "good in a slot",
    "good on a LUN",
    "good on a further path",
    "good on an array",
    "good in a file",
    "good despite a rule",
    "refused: no link",
    "refused: attention",
    "refused: access state",
    "refused: task set full",
    "refused: aborted by another path",
    "refused: reservation",
    "refused: fenced",
    "refused: write-protected",
    "refused: miscompare",
    "refused: not at the pointer",
    "refused: full zone",
    "refused: fail rule",
    "in doubt: rule",
    "in doubt: scrap block",
];

fn written_by(purpose: Purpose) -> Option<Content> {
    match purpose {
        Purpose::Write(new) | Purpose::Atomic(new) | Purpose::CompareAndWrite { new, .. } => {
            Some(new)
        }
        Purpose::Zone(ZoneAction::Reset) => Some(Content::AbovePointer),
        Purpose::Zone(ZoneAction::Finish) => Some(Content::Zeros),
        _ => None,
    }
}

fn has_succeeded(response: &Response) -> bool {
    let is_recovered = |sense: Sense| sense.key == SenseKey::RECOVERED_ERROR;
    response.status == Status::GOOD || response.sense().is_some_and(is_recovered)
}

impl Unit {
    fn observe_pointer(&mut self, zone: Range<u64>, pointer: u64) {
        self.expect_pointer(&zone, pointer);
        self.shadow.observe_pointer(zone, pointer);
    }

    fn add_version(&mut self, command: &Command, time: u64, has_landed: bool) {
        let Some(content) = written_by(command.purpose) else {
            return;
        };
        let (lbas, is_zone_action) = (
            command.lbas.clone(),
            matches!(command.purpose, Purpose::Zone(_)),
        );
        let version = Version {
            content,
            time,
            has_landed,
            is_durable: !self.has_cache || has_landed && (command.has_fua || is_zone_action),
        };
        if let Purpose::Atomic(_) = command.purpose {
            self.shadow.note_atomic(content, lbas.clone());
        }
        if command.purpose != Purpose::Zone(ZoneAction::Finish) {
            return self.shadow.write(lbas, version);
        }
        // A finish fills only the blocks above the pointer, wherever that is.
        for lba in lbas {
            if self
                .shadow
                .readable(lba)
                .any(|it| it == Content::AbovePointer)
            {
                let has_landed = false;
                self.shadow.write(
                    lba..lba + 1,
                    Version {
                        has_landed,
                        ..version
                    },
                );
            }
        }
    }

    /// In a zone, that covers all blocks before them.
    fn make_durable(&mut self, lbas: &Range<u64>, time: u64) {
        let start = self.zone_of(lbas.start).map_or(lbas.start, |it| it.start);
        self.shadow.flush(start..lbas.end, time);
    }

    fn take_success(&mut self, sent: &Sent, now: u64) {
        let (command, lbas) = (&sent.command, sent.command.lbas.clone());
        match (command.purpose, self.zone_of(lbas.start)) {
            (Purpose::Read, _) => {
                for (block, lba) in command
                    .data
                    .chunks(self.block_size as usize)
                    .zip(lbas.clone())
                {
                    let found = Content::of(lba, block);
                    let fits = |it: Content| found.is_some_and(|found| it.reads_as(found));
                    self.shadow
                        .observe(lba, &|| format!("reads as {found:?}"), fits);
                }
            }
            (Purpose::Write(_), Some(zone)) => self.shadow.observe_pointer(zone, lbas.start),
            (Purpose::CompareAndWrite { old, .. }, _) => {
                let what = || format!("compares equal to {old:?}");
                self.shadow.observe(lbas.start, &what, |it| it == old);
            }
            (Purpose::Flush, _) => self.make_durable(&lbas, sent.arrived),
            (Purpose::ReportZones, _) => {
                let starts = lbas.clone().step_by(self.blocks_in_mb() as usize);
                for (start, record) in starts.zip(command.data.chunks(RECORD_LEN).skip(1)) {
                    let zone = self.zone_of(start).unwrap();
                    assert_eq!(descriptor::ZONE_START_LBA.get(record), start);
                    let is_full =
                        descriptor::ZONE_CONDITION.get(record) == ZoneCondition::Full as u64;
                    let pointer = descriptor::WRITE_POINTER_LBA.get(record);
                    self.observe_pointer(zone.clone(), if is_full { zone.end } else { pointer });
                }
            }
            _ => {}
        }
        self.add_version(command, now, true);
        match command.purpose {
            Purpose::Zone(ZoneAction::Reset) => self.expect_pointer(&lbas, lbas.start),
            Purpose::Zone(ZoneAction::Finish) => {
                self.observe_pointer(lbas.clone(), lbas.end);
                self.make_durable(&lbas, u64::MAX);
            }
            _ if command.has_fua => self.make_durable(&lbas, u64::MAX),
            _ => {}
        }
    }
}

impl Lab {
    pub fn judge(&mut self, node: usize, sent: &Sent, completion: Completion) {
        let Command {
            purpose,
            lbas,
            has_fua,
            cdb,
            ..
        } = &sent.command;
        let ending = match completion {
            Completion::Done { response, .. } => (response.sense())
                .map_or_else(|| format!("{:?}", response.status), |it| it.to_string()),
            other => format!("{other:?}"),
        };
        let (opcode, fua) = (cdb[0], if *has_fua { " FUA" } else { "" });
        let struck = if sent.was_struck { ", struck" } else { "" };
        self.note(
            node,
            format_args!("{opcode:02x}h {purpose:?} {lbas:?}{fua}: {ending}{struck}"),
        );
        if !self.is_reachable(node) {
            assert_eq!(completion, Completion::NoConnect, "it has no link");
            return self.tally.add("refused: no link", 1);
        }
        if *purpose == Purpose::Other {
            return;
        }
        let refusal = match completion {
            Completion::Done { response, residual } if has_succeeded(&response) => {
                assert!(
                    residual == 0 || *purpose == Purpose::ReportZones,
                    "{residual} bytes are missing"
                );
                return self.accept_success(node, sent);
            }
            Completion::Done { response, .. } => {
                self.cause_of_refusal(node, sent, &response, &ending)
            }
            _ => None,
        };
        let kind = match refusal {
            Some(cause) => return self.tally.add(&format!("refused: {cause}"), 1),
            None if sent.was_struck => "in doubt: rule",
            None if lbas.start < SCRAP.end && ending.contains("/10/0") => "in doubt: scrap block",
            None => panic!("nothing explains that failure"),
        };
        self.tally.add(kind, 1);
        if sent.aborted != Aborted::Surely {
            self.note_doubtful(node, &sent.command);
        }
    }

    /// The command may have been carried out, wholly or in part.
    pub fn note_doubtful(&mut self, node: usize, command: &Command) {
        let now = self.now;
        self.unit_mut(node).add_version(command, now, false);
    }

    fn is_accessible(&self, node: usize) -> bool {
        matches!(self.nodes[node].alua, "off" | "optimized" | "non_optimized")
    }

    fn is_read_only(&self, node: usize) -> bool {
        self.device(node).settings().shape.read_only
    }

    fn accept_success(&mut self, node: usize, sent: &Sent) {
        assert_ne!(sent.aborted, Aborted::Surely, "it ran after its abort");
        assert!(self.is_accessible(node), "it ran in the wrong access state");
        if written_by(sent.command.purpose).is_some() {
            assert_ne!(self.unit(node).fenced, Some(node), "a fenced host wrote");
            assert!(!self.is_read_only(node), "it wrote to a protected medium");
        }
        let (place, unit, now) = (self.nodes[node].place, self.unit(node), self.now);
        for (kind, holds) in [
            (&*format!("good {}", sent.command.name), true),
            ("good on ssp", !place.is_fcp),
            ("good on fcp", place.is_fcp),
            ("good in a slot", matches!(place.plug, Plug::Slot { .. })),
            ("good on a LUN", place.is_lun()),
            ("good on a further path", place.path_to.is_some()),
            ("good on an array", unit.kind == UnitKind::Array),
            ("good in a file", unit.has_file),
            ("good despite a rule", sent.was_struck),
        ] {
            self.tally.add(kind, holds.into());
        }
        self.unit_mut(node).take_success(sent, now);
    }

    /// `Some` if the answer says that the command has changed nothing, and there is a reason for it.
    fn cause_of_refusal(
        &mut self,
        node: usize,
        sent: &Sent,
        response: &Response,
        sense: &str,
    ) -> Option<&'static str> {
        let Command { purpose, lbas, .. } = &sent.command;
        let (unit, has_depth) = (
            self.unit(node),
            self.device(node).settings().queue.depth != 0,
        );
        let zone = unit
            .zone_of(lbas.start)
            .filter(|_| matches!(purpose, Purpose::Write(_)));
        let is_comparison = matches!(purpose, Purpose::CompareAndWrite { .. });
        Some(match (response.status, sense, zone) {
            (Status::TASK_SET_FULL, ..) if has_depth => "task set full",
            (Status::TASK_ABORTED, ..) if sent.aborted != Aborted::No => "aborted by another path",
            (Status::RESERVATION_CONFLICT, ..) if unit.fenced == Some(node) => "fenced",
            (Status::RESERVATION_CONFLICT, ..) if unit.may_be_reserved => "reservation",
            (Status::BUSY | Status::TASK_SET_FULL | Status::RESERVATION_CONFLICT, ..)
            | (_, "04/44/00", _)
                if sent.was_struck =>
            {
                "fail rule"
            }
            _ if sense.starts_with("06/") => "attention",
            (_, "02/04/0A" | "02/04/0B" | "02/04/0C", _) if !self.is_accessible(node) => {
                "access state"
            }
            (_, "07/27/00", _) if self.is_read_only(node) => "write-protected",
            // The comparison meets such a rule without a hit.
            (_, "03/11/00", _) if is_comparison && self.listing(node).contains("medium_error") => {
                "unreadable"
            }
            (_, "0E/1D/00", _) => {
                let Purpose::CompareAndWrite { old, .. } = *purpose else {
                    return None;
                };
                let what = || format!("differs from {old:?}");
                self.unit_mut(node)
                    .shadow
                    .observe(lbas.start, &what, |it| it != old);
                "miscompare"
            }
            (_, "05/21/04", Some(zone)) => {
                let pointer = response
                    .sense()?
                    .information
                    .filter(|&it| it != lbas.start)?;
                self.unit_mut(node).observe_pointer(zone, pointer);
                "not at the pointer"
            }
            (_, "05/24/00", Some(zone)) => {
                self.unit_mut(node).observe_pointer(zone.clone(), zone.end);
                "full zone"
            }
            _ => return None,
        })
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The commands that the hosts send, with their buffers.

use std::ops::Range;

use vsas_model::host::hba::{Envelope, Protection, Request};
use vsas_model::link::Direction;
use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::scsi::pi::{GuardKind, PiType, Tuple, TUPLE_SIZE};
use vsas_model::scsi::unmap::UnmapCommand;
use vsas_model::scsi::zone::{report_cdb, ZoneAction, RECORD_LEN};

use crate::lab::{Lab, Sabotage};
use crate::layout::{Unit, UnitKind, ATOMIC_BLOCKS};
use crate::memory_files::InMemory;
use crate::rig::cdb;
use crate::shadow::Content;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Read,
    /// An unmap writes zeros.
    Write(Content),
    Atomic(Content),
    CompareAndWrite {
        old: Content,
        new: Content,
    },
    Flush,
    Zone(ZoneAction),
    ReportZones,
    /// It touches no block, and any answer will do.
    Other,
}

pub struct Command {
    pub name: &'static str,
    pub purpose: Purpose,
    pub lbas: Range<u64>,
    pub has_fua: bool,
    pub cdb: Vec<u8>,
    direction: Direction,
    protection: Option<Protection>,
    pub data: Vec<u8>,
    tuples: Vec<u8>,
}

impl Command {
    pub fn other(cdb: &[u8], direction: Direction, data: Vec<u8>) -> Self {
        Self {
            name: "other",
            purpose: Purpose::Other,
            lbas: 0..0,
            has_fua: false,
            cdb: cdb.to_vec(),
            direction,
            protection: None,
            data,
            tuples: Vec::new(),
        }
    }

    fn meaning(self, purpose: Purpose, lbas: Range<u64>) -> Self {
        Self {
            purpose,
            lbas,
            ..self
        }
    }

    pub fn request(&mut self) -> Request<'_, [u8]> {
        Request {
            cdb: &self.cdb,
            direction: self.direction,
            protection: self.protection,
            exact_length: matches!(self.purpose, Purpose::Read | Purpose::Write(_)),
            data: &mut self.data,
            tuples: &mut self.tuples,
        }
    }
}

type Draw = fn(&mut Lab, usize) -> Option<Command>;

const COMMANDS: [(&str, u64, Draw); 12] = [
    ("READ", 100, |lab, node| {
        let unit = lab.unit(node);
        let lbas = match lab.any_zone(unit).filter(|_| !lab.dice.one_in(3)) {
            Some(zone) => lab.any_run(zone),
            None => lab.any_conventional_run(unit),
        };
        Some(lab.transfer(node, Verb::Read, Purpose::Read, lbas))
    }),
    ("WRITE", 100, |lab, node| {
        let (lbas, content) = (lab.next_run(node), Content::Write(lab.next_write()));
        Some(lab.transfer(node, Verb::Write, Purpose::Write(content), lbas))
    }),
    ("WRITE SAME", 10, |lab, node| {
        let (lbas, content) = (lab.next_run(node), Content::Repeated(lab.next_write()));
        let data = blocks_of(lab.unit(node), content, 0..1);
        let command = Command::other(&cdb(on(Verb::WriteSame, &lbas)), Direction::Out, data);
        Some(command.meaning(Purpose::Write(content), lbas))
    }),
    ("UNMAP", 10, |lab, node| {
        let lbas = lab.any_conventional_run(without_zones(lab.unit(node))?);
        let unmap = UnmapCommand::new(lbas.start, (lbas.end - lbas.start) as u32);
        let command = Command::other(&unmap.cdb, Direction::Out, unmap.list.to_vec());
        Some(command.meaning(Purpose::Write(Content::Zeros), lbas))
    }),
    ("WRITE ATOMIC", 20, |lab, node| {
        let lbas = lab.any_conventional_run(without_zones(lab.unit(node))?);
        let lbas = lbas.start..lbas.end.min(lbas.start + ATOMIC_BLOCKS);
        let verb = match lab.sabotage {
            Some(Sabotage::TearsAtomicWrites) => Verb::Write,
            _ => Verb::WriteAtomic,
        };
        let purpose = Purpose::Atomic(Content::Write(lab.next_write()));
        Some(lab.transfer(node, verb, purpose, lbas))
    }),
    ("COMPARE AND WRITE", 10, |lab, node| {
        let new = Content::Write(lab.next_write());
        let unit = without_zones(lab.unit(node))?;
        let lba = lab.any_conventional_run(unit).start;
        let (old, lbas) = (lab.dice.any(unit.shadow.readable(lba))?, lba..lba + 1);
        let data = [old, new]
            .map(|it| blocks_of(unit, it, lbas.clone()))
            .concat();
        let command = Command::other(&cdb(on(Verb::CompareAndWrite, &lbas)), Direction::Out, data);
        Some(command.meaning(Purpose::CompareAndWrite { old, new }, lbas))
    }),
    ("SYNCHRONIZE CACHE", 4, |lab, node| {
        let command = Command::other(&[0x35, 0, 0, 0, 0, 0, 0, 0, 0, 0], Direction::None, vec![]);
        Some(command.meaning(Purpose::Flush, 0..lab.unit(node).blocks()))
    }),
    ("SYNCHRONIZE CACHE of a range", 6, |lab, node| {
        let unit = lab.unit(node);
        let lbas = (lab.any_zone(unit))
            .map_or_else(|| lab.any_conventional_run(unit), |it| lab.any_run(it));
        let mut cdb = cdb(on(Verb::Read, &lbas));
        cdb[0] = 0x91;
        Some(Command::other(&cdb, Direction::None, vec![]).meaning(Purpose::Flush, lbas))
    }),
    ("RESET WRITE POINTER", 6, |lab, node| {
        lab.zone_command(node, ZoneAction::Reset)
    }),
    ("FINISH ZONE", 1, |lab, node| {
        lab.zone_command(node, ZoneAction::Finish)
    }),
    ("CLOSE ZONE", 2, |lab, node| {
        lab.zone_command(node, ZoneAction::Close)
    }),
    ("REPORT ZONES", 10, |lab, node| {
        let unit = lab.unit(node);
        let lbas = lab.any_zone(unit)?.start..unit.blocks();
        let room = vec![0; RECORD_LEN * (1 + unit.size_mb as usize)];
        let command = Command::other(
            &report_cdb(lbas.start, room.len() as u32, 0),
            Direction::In,
            room,
        );
        Some(command.meaning(Purpose::ReportZones, lbas))
    }),
];

pub fn kinds() -> impl Iterator<Item = String> {
    COMMANDS.iter().map(|row| format!("good {}", row.0))
}

fn without_zones(unit: &Unit) -> Option<&Unit> {
    (unit.kind != UnitKind::Zoned).then_some(unit)
}

fn on(verb: Verb, lbas: &Range<u64>) -> BlockCommand {
    BlockCommand::new(verb, lbas.start, (lbas.end - lbas.start) as u32)
}

fn blocks_of(unit: &Unit, content: Content, lbas: Range<u64>) -> Vec<u8> {
    let mut data = vec![0; ((lbas.end - lbas.start) * unit.block_size) as usize];
    for (block, lba) in data.chunks_mut(unit.block_size as usize).zip(lbas) {
        content.fill(lba, block);
    }
    data
}

impl Lab {
    pub fn any_command(&mut self, node: usize) -> Command {
        loop {
            let (name, draw) = self.dice.weighted(&COMMANDS);
            if let Some(command) = draw(self, node) {
                return Command { name, ..command };
            }
        }
    }

    fn next_write(&mut self) -> u32 {
        self.writes += 1;
        self.writes
    }

    fn any_run(&self, within: Range<u64>) -> Range<u64> {
        let start = within.start + self.dice.below(within.end - within.start);
        let longest = self.dice.pick(&[1, 4, 4, 12, 12, 12, 40, 160]);
        start..within.end.min(start + 1 + self.dice.below(longest))
    }

    /// Most lie near the start, so that they overlap.
    fn any_conventional_run(&self, unit: &Unit) -> Range<u64> {
        self.any_run(0..self.dice.pick(&[80, 80, unit.conventional_blocks()]))
    }

    fn any_zone(&self, unit: &Unit) -> Option<Range<u64>> {
        let sequential = unit.blocks() - unit.conventional_blocks();
        unit.zone_of(unit.blocks() - 1 - self.dice.below(sequential))
    }

    /// The blocks for a write. In a zone it follows the last, which may still be waiting.
    fn next_run(&mut self, node: usize) -> Range<u64> {
        let unit = self.unit(node);
        let Some(zone) = self.any_zone(unit).filter(|_| !self.dice.one_in(4)) else {
            return self.any_conventional_run(unit);
        };
        let physical = 4096 / unit.block_size;
        let next = unit.next_in_zone[(zone.start / unit.blocks_in_mb()) as usize];
        let start = next.min(zone.end - physical);
        let end = zone.end.min(start + physical * (1 + self.dice.below(12)));
        self.unit_mut(node).expect_pointer(&zone, end);
        start..end
    }

    fn zone_command(&self, node: usize, action: ZoneAction) -> Option<Command> {
        let zone = self.any_zone(self.unit(node))?;
        let command = Command::other(&action.cdb(Some(zone.start)), Direction::None, vec![]);
        Some(command.meaning(Purpose::Zone(action), zone))
    }

    /// A read or a write, with any envelope that fits the unit.
    pub fn transfer(&self, node: usize, verb: Verb, purpose: Purpose, lbas: Range<u64>) -> Command {
        let (unit, dice) = (self.unit(node), &self.dice);
        let (direction, content) = match purpose {
            Purpose::Write(content) | Purpose::Atomic(content) => (Direction::Out, content),
            // What a read leaves of the buffer is then no block's data.
            _ => (Direction::In, Content::Write(u32::MAX)),
        };
        let data = blocks_of(unit, content, lbas.clone());
        let pi_type = PiType::from_number(unit.pi_type).unwrap();
        let has_form =
            pi_type != PiType::Type0 && (verb, pi_type) != (Verb::WriteAtomic, PiType::Type2);
        let (on_host, on_link) = (dice.one_in(3), has_form && dice.one_in(2));
        let has_fua = dice.one_in(10);
        let plain = on(verb, &lbas).with_fua(has_fua);
        let command = if on_link {
            plain.protected_as(pi_type)
        } else {
            plain
        };
        let guard = dice.pick(&[GuardKind::Crc, GuardKind::Ip]);
        let size = unit.block_size as usize;
        let tuple = |(block, lba): (&[u8], u64)| -> [u8; TUPLE_SIZE] {
            let (guard, reference) = (guard.of::<InMemory>(block), lba as u32);
            Tuple {
                guard,
                app: 0,
                reference,
            }
            .to_bytes()
        };
        let blocks = data.chunks(size).zip(lbas.clone()).filter(|_| on_host);
        Command {
            has_fua,
            tuples: blocks.flat_map(tuple).collect(),
            protection: Envelope::spanning(on_host, on_link)
                .map(|envelope| Protection::new(envelope, pi_type, size, guard, lbas.start)),
            ..Command::other(&cdb(command), direction, data).meaning(purpose, lbas)
        }
    }
}

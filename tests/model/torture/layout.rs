// SPDX-License-Identifier: GPL-2.0

//! The hosts, shelves, units and paths of one round.

use std::ops::Range;

use crate::dice::Dice;
use crate::shadow::{Content, Shadow};

pub const SLOTS: u8 = 8;
pub const ATOMIC_BLOCKS: u64 = 16;
const UNITS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UnitKind {
    Disk,
    Array,
    Zoned,
}

pub struct Unit {
    pub kind: UnitKind,
    pub block_size: u64,
    pub size_mb: u64,
    pub has_cache: bool,
    pub has_file: bool,
    pub pi_type: u64,
    attributes: String,
    pub shadow: Shadow,
    /// For each zone, where the hosts think that the next write belongs.
    pub next_in_zone: Vec<u64>,
    pub may_be_reserved: bool,
    /// The device that is known to have been preempted.
    pub fenced: Option<usize>,
}

impl Unit {
    fn draw(dice: &Dice, index: usize) -> Self {
        use UnitKind::*;
        let kind = dice.pick(&[Disk, Disk, Array, Zoned]);
        let (has_cache, has_file) = (!dice.one_in(4), dice.one_in(3));
        let mut attributes = dice.fill(match kind {
            Disk => "type=disk",
            Array => "type=array drives={1|2|3} stripe_blocks={1|7|64}",
            Zoned => "zone_size_mb=1 conventional_zones=1 max_open_zones={0|1|2}",
        });
        attributes += &match kind {
            Zoned => " physical_block_size=4096".into(),
            _ => format!(" atomic_blocks={ATOMIC_BLOCKS}"),
        };
        attributes += &format!(" write_cache_mb={}", u8::from(has_cache));
        if has_file {
            attributes += &format!(" backing=/unit{index}");
        }
        let mut unit = Self {
            kind,
            block_size: dice.pick(&[512, 4096, 4096]),
            size_mb: if kind == Zoned { 4 } else { 2 },
            has_cache,
            has_file,
            pi_type: dice.below(if kind == Array { 2 } else { 4 }),
            attributes,
            shadow: Shadow::default(),
            next_in_zone: Vec::new(),
            may_be_reserved: false,
            fenced: None,
        };
        unit.blank();
        unit
    }

    pub fn attributes(&self) -> String {
        format!(
            "{} size_mb={} block_size={} pi_type={}",
            self.attributes, self.size_mb, self.block_size, self.pi_type
        )
    }

    pub fn blocks_in_mb(&self) -> u64 {
        (1 << 20) / self.block_size
    }

    pub fn blocks(&self) -> u64 {
        self.size_mb * self.blocks_in_mb()
    }

    /// The blocks that take writes in any order.
    pub fn conventional_blocks(&self) -> u64 {
        match self.kind {
            UnitKind::Zoned => self.blocks_in_mb(),
            _ => self.blocks(),
        }
    }

    /// The sequential zone that has this block.
    pub fn zone_of(&self, lba: u64) -> Option<Range<u64>> {
        let start = lba - lba % self.blocks_in_mb();
        (lba >= self.conventional_blocks()).then(|| start..start + self.blocks_in_mb())
    }

    pub fn expect_pointer(&mut self, zone: &Range<u64>, pointer: u64) {
        let index = zone.start / self.blocks_in_mb();
        self.next_in_zone[index as usize] = pointer;
    }

    pub fn blank(&mut self) {
        self.shadow = Shadow::default();
        (self.shadow).extend_to(self.conventional_blocks(), Content::Zeros);
        self.shadow.extend_to(self.blocks(), Content::AbovePointer);
        self.next_in_zone = (0..self.size_mb)
            .map(|it| it * self.blocks_in_mb())
            .collect();
        (self.may_be_reserved, self.fenced) = (false, None);
    }
}

/// Devices are named by their place in the list, where each comes after those that it names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Plug {
    Host,
    ExpansionPort { shelf: usize },
    Slot { shelf: usize, slot: u8 },
    Lun { port: usize, lun: u8 },
}

#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub host: u32,
    pub is_fcp: bool,
    pub plug: Plug,
    /// `None` for a shelf.
    pub unit: Option<usize>,
    pub path_to: Option<usize>,
}

impl Place {
    /// The device that gives it its power and its link.
    pub fn parent(&self) -> Option<usize> {
        match self.plug {
            Plug::Host => None,
            Plug::ExpansionPort { shelf } | Plug::Slot { shelf, .. } => Some(shelf),
            Plug::Lun { port, .. } => Some(port),
        }
    }

    pub fn is_lun(&self) -> bool {
        matches!(self.plug, Plug::Lun { .. })
    }
}

pub fn draw(dice: &Dice) -> (Vec<Unit>, Vec<Place>) {
    let is_fcp = [false, dice.one_in(2), true];
    let on_host = |host: u32| Place {
        host,
        is_fcp: is_fcp[host as usize],
        plug: Plug::Host,
        unit: None,
        path_to: None,
    };
    let mut places = Vec::new();
    for host in (0..3).map(on_host).filter(|it| !it.is_fcp) {
        for depth in 0..dice.below(3) {
            let plug = match depth {
                0 => Plug::Host,
                _ => Plug::ExpansionPort {
                    shelf: places.len() - 1,
                },
            };
            places.push(Place { plug, ..host });
        }
    }
    for unit in 0..UNITS {
        let (first_host, first_path) = (dice.below(3), places.len());
        for path in 0..=dice.below(3) {
            let host = on_host(((first_host + path) % 3) as u32);
            let may_hold = |&it: &usize| places[it].host == host.host && !places[it].is_lun();
            let number = unit as u8;
            let plug = match dice.any((0..places.len()).filter(may_hold)) {
                Some(shelf) if places[shelf].unit.is_none() => Plug::Slot {
                    shelf,
                    slot: number,
                },
                Some(port) if dice.one_in(2) => Plug::Lun { port, lun: number },
                _ => Plug::Host,
            };
            places.push(Place {
                plug,
                unit: Some(unit),
                path_to: (path > 0).then_some(first_path),
                ..host
            });
        }
    }
    let units = (0..UNITS).map(|index| Unit::draw(dice, index));
    (units.collect(), places)
}

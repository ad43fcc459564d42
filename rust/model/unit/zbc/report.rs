// SPDX-License-Identifier: GPL-2.0

//! REPORT ZONES. Its data can have many mebibytes, so it is made burst by burst.

use core::ops::Range;

use super::Zones;
use crate::model::bytes::{copy, within};
use crate::model::platform::Platform;
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::scsi::zone::{
    descriptor, header, ZoneCondition, ZoneType, ALLOCATION_LENGTH, ALL_BUT_GAPS, PARTIAL,
    RECORD_LEN, REPORTING_OPTIONS, ZONE_ID,
};

/// What a reporting option selects.
#[derive(Clone, Copy)]
enum Filter {
    All,
    AllButGaps,
    In(ZoneCondition),
    Nothing,
}

impl Filter {
    fn parse(option: u8) -> Option<Self> {
        const READ_ONLY: u8 = 0x06;
        const OFFLINE: u8 = 0x07;
        const INACTIVE: u8 = 0x08;
        const RESET_RECOMMENDED: u8 = 0x10;
        const NON_SEQUENTIAL: u8 = 0x11;
        Some(match option {
            0x00 => Self::All,
            0x01 => Self::In(ZoneCondition::Empty),
            0x02 => Self::In(ZoneCondition::ImplicitlyOpened),
            0x03 => Self::In(ZoneCondition::ExplicitlyOpened),
            0x04 => Self::In(ZoneCondition::Closed),
            0x05 => Self::In(ZoneCondition::Full),
            READ_ONLY | OFFLINE | INACTIVE | RESET_RECOMMENDED | NON_SEQUENTIAL => Self::Nothing,
            ALL_BUT_GAPS => Self::AllButGaps,
            0x3f => Self::In(ZoneCondition::NotWritePointer),
            _ => return None,
        })
    }

    fn selects(self, zone: &Described) -> bool {
        match self {
            Self::All => true,
            Self::AllButGaps => zone.zone_type != ZoneType::Gap,
            Self::In(condition) => zone.condition == condition,
            Self::Nothing => false,
        }
    }
}

struct Described {
    zone_type: ZoneType,
    condition: ZoneCondition,
    blocks: Range<u64>,
    pointer: u64,
}

impl Described {
    fn encode(&self) -> [u8; RECORD_LEN] {
        use descriptor::*;
        let mut record = [0; RECORD_LEN];
        ZONE_TYPE.put(&mut record, self.zone_type as u8);
        ZONE_CONDITION.put(&mut record, self.condition as u8);
        ZONE_LENGTH.put(&mut record, self.blocks.end - self.blocks.start);
        ZONE_START_LBA.put(&mut record, self.blocks.start);
        WRITE_POINTER_LBA.put(&mut record, self.pointer);
        record
    }
}

impl<P: Platform> Zones<P> {
    /// From the zone that has `lba` on.
    fn describe(&self, mut lba: u64, filter: Filter) -> impl Iterator<Item = Described> + '_ {
        let layout = self.layout();
        let all = core::iter::from_fn(move || {
            let (zone_type, blocks) = (lba < layout.blocks()).then(|| layout.extent_at(lba))?;
            let zone = layout.sequential_zone_at(lba);
            lba = blocks.end;
            Some(Described {
                zone_type,
                blocks,
                condition: (zone.as_ref())
                    .map_or(ZoneCondition::NotWritePointer, |it| self.condition(it)),
                pointer: zone.map_or(u64::MAX, |it| self.pointers.of(&it)),
            })
        });
        all.filter(move |zone| filter.selects(zone))
    }
}

/// The zones do not change while one is sent.
pub struct Report {
    filter: Filter,
    first_lba: u64,
    list_length: u32,
    /// The bytes to send.
    length: u32,
    /// The number of the descriptor that the last burst ended before, and where to look for it.
    next: (usize, u64),
}

impl Report {
    pub fn new<P: Platform>(zones: &Zones<P>, cdb: &[u8]) -> Result<Self, Sense> {
        let first_lba = ZONE_ID.get(cdb);
        if first_lba >= zones.layout().blocks() {
            return Err(Sense::illegal(Asc::LBA_OUT_OF_RANGE));
        }
        let filter = Filter::parse(REPORTING_OPTIONS.get(cdb) as u8);
        let filter = filter.ok_or(REPORTING_OPTIONS.invalid_in_cdb())?;
        let allocation = ALLOCATION_LENGTH.get(cdb) as usize;
        let most = match PARTIAL.is_set(cdb) {
            true => allocation.saturating_sub(RECORD_LEN),
            false => usize::MAX,
        };
        let selected = zones.describe(first_lba, filter);
        let list_length = most.min(selected.take(most.div_ceil(RECORD_LEN)).count() * RECORD_LEN);
        Ok(Self {
            filter,
            first_lba,
            list_length: list_length as u32,
            length: allocation.min(RECORD_LEN + list_length) as u32,
            next: (0, first_lba),
        })
    }

    pub fn length(&self) -> usize {
        self.length as usize
    }

    /// SAME stays zero, which promises nothing.
    fn header<P: Platform>(&self, zones: &Zones<P>) -> [u8; RECORD_LEN] {
        use header::*;
        let (layout, mut record) = (zones.layout(), [0; RECORD_LEN]);
        ZONE_LIST_LENGTH.put(&mut record, self.list_length);
        MAXIMUM_LBA.put(&mut record, layout.blocks().saturating_sub(1));
        if layout.has_gaps() {
            STARTING_LBA_GRANULARITY.put(&mut record, layout.size());
        }
        record
    }

    /// Fills `burst` with the data from `offset` on.
    #[inline(never)]
    pub fn produce<P: Platform>(&mut self, zones: &Zones<P>, offset: usize, burst: &mut [u8]) {
        let end = offset + burst.len();
        let place_of = |descriptor: usize| (descriptor + 1) * RECORD_LEN;
        burst.fill(0);
        let mut put = |at: usize, record: [u8; RECORD_LEN]| {
            let part = within(&record, offset.saturating_sub(at)..RECORD_LEN);
            copy(burst, at.saturating_sub(offset), part);
        };
        put(0, self.header(zones));
        if place_of(self.next.0) > offset {
            self.next = (0, self.first_lba);
        }
        for (zone, number) in zones.describe(self.next.1, self.filter).zip(self.next.0..) {
            self.next = (number, zone.blocks.start);
            put(place_of(number), zone.encode());
            if place_of(number + 1) > end {
                break;
            }
        }
    }
}

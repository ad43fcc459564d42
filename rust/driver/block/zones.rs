// SPDX-License-Identifier: GPL-2.0

//! Turns the block layer's request for zones into REPORT ZONES.

use super::initiator::Initiator;
use crate::model::scsi::zone::{
    descriptor::*, header::ZONE_LIST_LENGTH, report_cdb, ZoneCondition, ALL_BUT_GAPS, RECORD_LEN,
};
use crate::sys::{
    block::{CommandError, CommandQueue, ReportedZone, ZoneDriver},
    memory::IO_PATH,
};
use kernel::prelude::*;

/// With the header, their descriptors fill 16 KiB.
const MOST_IN_A_REPORT: u32 = 255;

fn parse(descriptor: &[u8]) -> ReportedZone {
    const WITHOUT_POINTER: [u8; 2] = [
        ZoneCondition::NotWritePointer as u8,
        ZoneCondition::Full as u8,
    ];
    let (start, condition) = (
        ZONE_START_LBA.get(descriptor),
        ZONE_CONDITION.get(descriptor) as u8,
    );
    ReportedZone {
        zone_type: ZONE_TYPE.get(descriptor) as u8,
        condition,
        blocks: start..start.saturating_add(ZONE_LENGTH.get(descriptor)),
        write_pointer: Some(WRITE_POINTER_LBA.get(descriptor))
            .filter(|_| !WITHOUT_POINTER.contains(&condition)),
    }
}

impl ZoneDriver for Initiator {
    fn report_zones(
        queue: &CommandQueue<'_>,
        lba: u64,
        most: u32,
        visit: &mut dyn FnMut(ReportedZone) -> Result,
    ) -> Result<(), CommandError> {
        let len = (1 + most.min(MOST_IN_A_REPORT) as usize) * RECORD_LEN;
        let mut reply =
            KVVec::from_elem(0, len, IO_PATH).map_err(|_| CommandError::NotSent(ENOMEM))?;
        queue.read(&report_cdb(lba, len as u32, ALL_BUT_GAPS), &mut reply)?;
        let listed = ZONE_LIST_LENGTH.get(&reply) as usize / RECORD_LEN;
        let mut descriptors = reply.chunks_exact(RECORD_LEN).skip(1).take(listed);
        descriptors
            .try_for_each(|descriptor| visit(parse(descriptor)))
            .map_err(CommandError::NotSent)
    }
}

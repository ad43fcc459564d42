// SPDX-License-Identifier: GPL-2.0

//! LOG SENSE, and the page with the phys' error counters.

use super::inquiry::{protocol_identifier, RELATIVE_PORT};
use super::{CommandSet, Reply, Step};
use crate::model::bytes::{byte, get, put};
use crate::model::env::Env;
use crate::model::link::Side;
use crate::model::platform::Platform;
use crate::model::scsi::sense::Sense;
use crate::model::settings::Protocol;
use crate::model::stats::PhyError;

const PAGE_CODE: u8 = 0x3f;
const SUPPORTED_PAGES: u8 = 0x00;
const PROTOCOL_PORT: u8 = 0x18;
const ALL_SUBPAGES: u8 = 0xff;
const HEADER_LEN: usize = 4;

/// Appends a counter of `width` bytes.
pub fn log_parameter(reply: &mut Reply<'_>, code: u16, width: u8, value: u64) {
    reply.push_number(2, code.into());
    reply.push(&[0, width]);
    reply.push_number(width.into(), value);
}

/// Every page control gets the current values: there are no thresholds.
pub(super) fn sense<P: Platform, S: CommandSet>(
    set: &S,
    env: &Env<'_, P>,
    cdb: &[u8],
    reply: &mut Reply<'_>,
) -> Result<Step, Sense> {
    const SPF: u8 = 0x40;
    let supported = |page: &u8| match *page {
        SUPPORTED_PAGES => true,
        PROTOCOL_PORT => env.identity.protocol == Protocol::Ssp,
        _ => S::LOG_PAGES.contains(page),
    };
    let pages = (0..=PAGE_CODE).filter(supported);
    match (byte(cdb, 2) & PAGE_CODE, byte(cdb, 3)) {
        (page, _) if !supported(&page) => return Err(Sense::invalid_cdb_field(2)),
        (SUPPORTED_PAGES, 0) => {
            reply.append(HEADER_LEN);
            pages.for_each(|page| reply.push(&[page]));
        }
        (SUPPORTED_PAGES, ALL_SUBPAGES) => {
            reply.push(&[SPF, ALL_SUBPAGES, 0, 0, 0, 0, 0, ALL_SUBPAGES]);
            pages.skip(1).for_each(|page| reply.push(&[page, 0]));
        }
        (page, 0) => {
            reply.push(&[page, 0, 0, 0]);
            match page {
                PROTOCOL_PORT => port_page(env, reply),
                _ => set.log_page(page, reply),
            }
            start_at_parameter(get(cdb, 5..7), reply)?;
        }
        _ => return Err(Sense::invalid_cdb_field(3)),
    }
    reply.set_length(2..4);
    Ok(Step::Reply(get(cdb, 7..9)))
}

/// Drops the parameters below the PARAMETER POINTER.
fn start_at_parameter(pointer: u64, reply: &mut Reply<'_>) -> Result<(), Sense> {
    let page = reply.written();
    let mut at = HEADER_LEN;
    while get(page, at..at + 2) < pointer {
        at += HEADER_LEN + usize::from(byte(page, at + 3));
        if at >= page.len() {
            return Err(Sense::invalid_cdb_field(5));
        }
    }
    let len = page.len() - (at - HEADER_LEN);
    page.copy_within(at.., HEADER_LEN);
    reply.truncate(len);
    Ok(())
}

/// A parameter's length is one byte, so a wide port repeats its parameter.
fn port_page<P: Platform>(env: &Env<'_, P>, reply: &mut Reply<'_>) {
    const PHYS_IN_A_PARAMETER: usize = 5;
    const BINARY_LIST: u8 = 0x03;
    for first in (0..env.identity.phys).step_by(PHYS_IN_A_PARAMETER) {
        let phys = first..env.identity.phys.min(first + PHYS_IN_A_PARAMETER);
        let start = reply.position();
        reply.push_number(2, RELATIVE_PORT);
        reply.push(&[BINARY_LIST, 0]);
        reply.push(&[protocol_identifier(Protocol::Ssp), 0, 0, phys.len() as u8]);
        phys.for_each(|phy| phy_descriptor(env, phy, reply));
        reply.set_length(start + 3..start + 4);
    }
}

fn phy_descriptor<P: Platform>(env: &Env<'_, P>, phy: usize, reply: &mut Reply<'_>) {
    const LEN: usize = 48;
    const END_DEVICE: u64 = 0x10;
    const RATE_3_GBPS: u64 = 0x09;
    const SSP_INITIATOR: u64 = 0x08;
    let errors = |error| env.stats.phy_errors(phy, Side::Target, error).into();
    let descriptor = reply.append(LEN);
    put(descriptor, 1..2, phy as u64);
    put(descriptor, 3..4, LEN as u64 - 4);
    put(descriptor, 4..5, END_DEVICE);
    put(descriptor, 5..6, RATE_3_GBPS);
    put(descriptor, 6..7, SSP_INITIATOR);
    put(descriptor, 8..16, env.identity.target.0);
    put(descriptor, 16..24, env.identity.initiator.0);
    put(descriptor, 24..25, phy as u64);
    put(descriptor, 32..36, errors(PhyError::InvalidDword));
    put(descriptor, 36..40, errors(PhyError::RunningDisparity));
    put(descriptor, 40..44, errors(PhyError::LossOfSync));
}

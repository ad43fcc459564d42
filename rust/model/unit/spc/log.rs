// SPDX-License-Identifier: GPL-2.0

//! LOG SENSE and LOG SELECT, and the log pages that every unit has.

use super::inquiry::protocol_identifier;
use super::{CommandSet, ParameterData, PrimaryState, Step};
use crate::model::bytes::within;
use crate::model::env::Env;
use crate::model::link::mode::SAS_MEGABITS_PER_SECOND;
use crate::model::link::Side;
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::Sense;
use crate::model::settings::Protocol;
use crate::model::stats::PhyError;

/// In the CDBs of both commands.
const PC: BitField = BitField::bits(2, 7, 6);
const PAGE_CODE: BitField = BitField::bits(2, 5, 0);
const SUBPAGE_CODE: BitField = BitField::byte(3);

const SUPPORTED_PAGES: u8 = 0x00;
const SELF_TEST_RESULTS: u8 = 0x10;
const PROTOCOL_PORT: u8 = 0x18;
const ALL_SUBPAGES: u8 = 0xff;

/// The pages of SPC that a kind of unit may list. It fills in all but the last two itself.
pub mod log_page {
    pub const WRITE_ERRORS: u8 = 0x02;
    pub const READ_ERRORS: u8 = 0x03;
    pub const VERIFY_ERRORS: u8 = 0x05;
    pub const NON_MEDIUM_ERRORS: u8 = 0x06;
    pub const START_STOP_CYCLES: u8 = 0x0e;
    pub const GENERAL_STATISTICS: u8 = 0x19;
    pub const TEMPERATURE: u8 = 0x0d;
    pub const INFORMATIONAL_EXCEPTIONS: u8 = 0x2f;
}

/// SPC-4, "Log page structure".
mod page_header {
    use super::BitField;
    pub(super) const DS: BitField = BitField::bit(0, 7);
    pub(super) const SPF: BitField = BitField::bit(0, 6);
    pub(super) const PAGE_CODE: BitField = BitField::bits(0, 5, 0);
    pub(super) const SUBPAGE_CODE: BitField = BitField::byte(1);
    pub(super) const PAGE_LENGTH: BitField = BitField::bytes(2..4);
    pub(super) const LEN: usize = 4;
}

/// SPC-4, "Log parameter structure".
mod parameter_header {
    use super::BitField;
    pub(super) const CODE: BitField = BitField::bytes(0..2);
    pub(super) const FORMAT_AND_LINKING: BitField = BitField::bits(2, 1, 0);
    pub(super) const LENGTH: BitField = BitField::byte(3);
    pub(super) const LEN: usize = 4;
    pub(super) const BINARY_LIST: u8 = 3;
}

/// Which values of its counters a LOG SENSE asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CounterValues {
    Cumulative,
    /// Both are all zeros.
    ThresholdsOrDefaults,
}

/// Appends a number of `width` bytes.
pub fn log_parameter(reply: &mut ParameterData<'_>, code: u16, width: u8, value: u64) {
    let header = reply.append(parameter_header::LEN);
    parameter_header::CODE.put(header, code);
    parameter_header::LENGTH.put(header, width);
    reply.push_number(width.into(), value);
}

/// Appends a list parameter of `len` bytes, with its header, and lends it out.
pub fn list_parameter<'a>(reply: &'a mut ParameterData<'_>, code: u16, len: usize) -> &'a mut [u8] {
    use parameter_header::*;
    let parameter = reply.append(len);
    CODE.put(parameter, code);
    FORMAT_AND_LINKING.put(parameter, BINARY_LIST);
    LENGTH.put(parameter, len.saturating_sub(LEN) as u64);
    parameter
}

/// What one way of using the medium has come to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ErrorCounts {
    pub bytes: u64,
    pub uncorrected: u64,
}

impl ErrorCounts {
    /// SPC-4, "Error Counter log pages".
    pub fn log_page(self, values: CounterValues, reply: &mut ParameterData<'_>) {
        const TOTAL_BYTES_PROCESSED: u16 = 5;
        const TOTAL_UNCORRECTED_ERRORS: u16 = 6;
        let counts = match values {
            CounterValues::Cumulative => self,
            CounterValues::ThresholdsOrDefaults => Self::default(),
        };
        // These count retries and corrections, and no unit makes any.
        (0..TOTAL_BYTES_PROCESSED).for_each(|code| log_parameter(reply, code, 4, 0));
        log_parameter(reply, TOTAL_BYTES_PROCESSED, 8, counts.bytes);
        log_parameter(reply, TOTAL_UNCORRECTED_ERRORS, 8, counts.uncorrected);
    }
}

fn is_supported<S: CommandSet>(protocol: Protocol, page: u8) -> bool {
    match page {
        SUPPORTED_PAGES | SELF_TEST_RESULTS => true,
        PROTOCOL_PORT => protocol == Protocol::Ssp,
        _ => S::LOG_PAGES.contains(&page),
    }
}

fn page_code<S: CommandSet>(protocol: Protocol, cdb: &[u8]) -> Result<u8, Sense> {
    let page = PAGE_CODE.get(cdb) as u8;
    is_supported::<S>(protocol, page)
        .then_some(page)
        .ok_or(PAGE_CODE.invalid_in_cdb())
}

/// Every page has DS set, so SP finds nothing to save.
pub(super) fn sense<P: Platform, S: CommandSet>(
    set: &mut S,
    primary: &PrimaryState,
    env: &Env<'_, P>,
    cdb: &[u8],
    reply: &mut ParameterData<'_>,
) -> Result<Step, Sense> {
    const ALLOCATION_LENGTH: BitField = BitField::bytes(7..9);
    const CURRENT_CUMULATIVE: u64 = 1;
    let protocol = env.identity.protocol;
    let (page, subpage) = (page_code::<S>(protocol, cdb)?, SUBPAGE_CODE.get(cdb) as u8);
    let allocation = ALLOCATION_LENGTH.get(cdb);
    let header = reply.append(page_header::LEN);
    page_header::DS.put(header, true);
    page_header::SPF.put(header, subpage != 0);
    page_header::PAGE_CODE.put(header, page);
    page_header::SUBPAGE_CODE.put(header, subpage);
    let pages = (0..=PAGE_CODE.max() as u8).filter(|&page| is_supported::<S>(protocol, page));
    match (page, subpage) {
        (SUPPORTED_PAGES, 0) => pages.for_each(|page| reply.push(&[page])),
        (_, ALL_SUBPAGES) => pages
            .filter(|&listed| page == SUPPORTED_PAGES || listed == page)
            .for_each(|listed| reply.push(&[listed, 0, listed, ALL_SUBPAGES])),
        (_, 0) => {
            let values = match PC.get(cdb) {
                CURRENT_CUMULATIVE => CounterValues::Cumulative,
                _ => CounterValues::ThresholdsOrDefaults,
            };
            match page {
                SELF_TEST_RESULTS => primary.self_tests.log_page(reply),
                log_page::TEMPERATURE => primary.exceptions.temperature_page(reply),
                log_page::INFORMATIONAL_EXCEPTIONS => {
                    primary.exceptions.log_page(&primary.modes, reply)
                }
                PROTOCOL_PORT => port_page(env, reply),
                _ => set.log_page(page, values, reply),
            }
            start_at_parameter(cdb, reply)?;
            // Tools first ask for the header alone, to learn the length.
            if allocation >= reply.position() as u64 {
                set.log_page_was_read(page);
            }
        }
        _ => return Err(SUBPAGE_CODE.invalid_in_cdb()),
    }
    reply.put_length(page_header::PAGE_LENGTH);
    Ok(Step::ParameterData(allocation))
}

/// It takes no parameter list, and so can only reset counters. Page 00h stands for all pages.
pub(super) fn select<S: CommandSet>(
    set: &mut S,
    protocol: Protocol,
    cdb: &[u8],
) -> Result<Step, Sense> {
    const PCR: BitField = BitField::bit(1, 1);
    const DEFAULT_CUMULATIVE: u64 = 3;
    let asked = page_code::<S>(protocol, cdb)?;
    if PCR.is_set(cdb) || PC.get(cdb) == DEFAULT_CUMULATIVE {
        for &page in S::LOG_PAGES {
            if asked == SUPPORTED_PAGES || asked == page {
                set.reset_log_page(page);
            }
        }
    }
    Ok(Step::Done)
}

/// Drops the parameters below the PARAMETER POINTER.
fn start_at_parameter(cdb: &[u8], reply: &mut ParameterData<'_>) -> Result<(), Sense> {
    const PARAMETER_POINTER: BitField = BitField::bytes(5..7);
    let page = reply.written();
    let mut at = page_header::LEN;
    loop {
        let parameter = within(page, at..page.len());
        if parameter.is_empty() {
            return Err(PARAMETER_POINTER.invalid_in_cdb());
        }
        if parameter_header::CODE.get(parameter) >= PARAMETER_POINTER.get(cdb) {
            break;
        }
        at += parameter_header::LEN + parameter_header::LENGTH.get(parameter) as usize;
    }
    let len = page.len() - (at - page_header::LEN);
    page.copy_within(at.., page_header::LEN);
    reply.truncate(len);
    Ok(())
}

const PHY_DESCRIPTOR_LEN: usize = 48;

/// SPL, "Protocol Specific Port log page". A parameter's length is one byte, so a wide
/// port repeats its parameter.
fn port_page<P: Platform>(env: &Env<'_, P>, reply: &mut ParameterData<'_>) {
    const PROTOCOL_IDENTIFIER: BitField = BitField::bits(4, 3, 0);
    const NUMBER_OF_PHYS: BitField = BitField::byte(7);
    const PHYS_IN_A_PARAMETER: usize = 5;
    // Behind an expander, all lanes share the slot's one phy.
    let width = env.hop.map_or(env.identity.phys, |_| 1);
    for first in (0..width).step_by(PHYS_IN_A_PARAMETER) {
        let phys = first..width.min(first + PHYS_IN_A_PARAMETER);
        let len = NUMBER_OF_PHYS.end() + phys.len() * PHY_DESCRIPTOR_LEN;
        let parameter = list_parameter(reply, env.identity.port.relative_identifier(), len);
        PROTOCOL_IDENTIFIER.put(parameter, protocol_identifier(Protocol::Ssp));
        NUMBER_OF_PHYS.put(parameter, phys.len() as u64);
        let descriptors = parameter
            .get_mut(NUMBER_OF_PHYS.end()..)
            .unwrap_or_default();
        for (phy, descriptor) in phys.zip(descriptors.chunks_mut(PHY_DESCRIPTOR_LEN)) {
            describe_phy(env, phy, descriptor);
        }
    }
}

/// SPL, "SAS phy log descriptor".
fn describe_phy<P: Platform>(env: &Env<'_, P>, phy: usize, descriptor: &mut [u8]) {
    const PHY_IDENTIFIER: BitField = BitField::byte(1);
    const DESCRIPTOR_LENGTH: BitField = BitField::byte(3);
    const ATTACHED_DEVICE_TYPE: BitField = BitField::bits(4, 6, 4);
    const NEGOTIATED_LOGICAL_LINK_RATE: BitField = BitField::bits(5, 3, 0);
    const ATTACHED_SSP_INITIATOR_PORT: BitField = BitField::bit(6, 3);
    const SAS_ADDRESS: BitField = BitField::bytes(8..16);
    const ATTACHED_SAS_ADDRESS: BitField = BitField::bytes(16..24);
    const ATTACHED_PHY_IDENTIFIER: BitField = BitField::byte(24);
    const INVALID_DWORD_COUNT: BitField = BitField::bytes(32..36);
    const RUNNING_DISPARITY_ERROR_COUNT: BitField = BitField::bytes(36..40);
    const LOSS_OF_DWORD_SYNCHRONIZATION_COUNT: BitField = BitField::bytes(40..44);
    const END_DEVICE: u8 = 1;
    /// 8h is 1.5 Gbit/s, and each further code doubles the rate.
    const RATE_CODE: u32 = 0x8 + (SAS_MEGABITS_PER_SECOND / 1500).ilog2();
    const ATTACHED_SMP_TARGET_PORT: BitField = BitField::bit(7, 1);
    const EXPANDER: u8 = 2;
    let of_lane = |lane, error| env.stats.phy_errors(lane, Side::Target, error);
    let errors = |error| match (env.hop, error) {
        // Each lane counts the same losses.
        (None, _) | (_, PhyError::LossOfSync) => of_lane(phy, error),
        _ => (0..env.identity.phys).fold(0, |sum: u32, it| sum.saturating_add(of_lane(it, error))),
    };
    PHY_IDENTIFIER.put(descriptor, phy as u64);
    DESCRIPTOR_LENGTH.put(
        descriptor,
        (PHY_DESCRIPTOR_LEN - DESCRIPTOR_LENGTH.end()) as u64,
    );
    SAS_ADDRESS.put(descriptor, env.identity.target.0);
    // A phy whose peer is disabled has no rate, and knows of no device.
    if let Some(hop) = env.hop {
        ATTACHED_DEVICE_TYPE.put(descriptor, EXPANDER);
        NEGOTIATED_LOGICAL_LINK_RATE.put(descriptor, RATE_CODE);
        ATTACHED_SMP_TARGET_PORT.put(descriptor, true);
        ATTACHED_SAS_ADDRESS.put(descriptor, hop.expander.address.0);
        ATTACHED_PHY_IDENTIFIER.put(descriptor, hop.phy);
    } else if env.control.phy_is_enabled(phy) {
        ATTACHED_DEVICE_TYPE.put(descriptor, END_DEVICE);
        NEGOTIATED_LOGICAL_LINK_RATE.put(descriptor, RATE_CODE);
        ATTACHED_SSP_INITIATOR_PORT.put(descriptor, true);
        ATTACHED_SAS_ADDRESS.put(descriptor, env.identity.initiator.0);
        ATTACHED_PHY_IDENTIFIER.put(descriptor, phy as u64);
    }
    INVALID_DWORD_COUNT.put(descriptor, errors(PhyError::InvalidDword));
    RUNNING_DISPARITY_ERROR_COUNT.put(descriptor, errors(PhyError::RunningDisparity));
    LOSS_OF_DWORD_SYNCHRONIZATION_COUNT.put(descriptor, errors(PhyError::LossOfSync));
}

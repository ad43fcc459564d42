// SPDX-License-Identifier: GPL-2.0

//! The expander's management device server (SPL, "SMP functions").

mod discover;

use super::{Expander, PhyOperation, MAX_DEPTH};
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::settings::MAX_SLOTS;
use crate::model::stats::PhyError;
use crate::model::topology::identity::Address;
use crate::model::unit::spc::ParameterData;

const DWORD: usize = 4;
const HEADER_LEN: usize = 4;
const CRC_LEN: usize = 4;
/// With its header and its CRC.
pub const LONGEST_FRAME: usize = 1028;

const FRAME_TYPE: BitField = BitField::byte(0);
const REQUEST: u8 = 0x40;
const RESPONSE: u8 = 0x41;
const FUNCTION: BitField = BitField::byte(1);
/// These three count dwords, without the header and the CRC. Zero stands for the length that the
/// function had in SAS-1.1.
const ALLOCATED_RESPONSE_LENGTH: BitField = BitField::byte(2);
const REQUEST_LENGTH: BitField = BitField::byte(3);
const RESPONSE_LENGTH: BitField = BitField::byte(3);
const FUNCTION_RESULT: BitField = BitField::byte(2);
const EXPANDER_CHANGE_COUNT: BitField = BitField::bytes(4..6);
const PHY_IDENTIFIER: BitField = BitField::byte(9);
/// 12 Gbit/s.
const LINK_RATE: u8 = 0xb;

/// A FUNCTION RESULT other than "accepted".
#[derive(Clone, Copy)]
enum Refusal {
    UnknownFunction = 0x01,
    Failed = 0x02,
    InvalidRequestFrameLength = 0x03,
    InvalidExpanderChangeCount = 0x04,
    PhyDoesNotExist = 0x10,
    PhyDoesNotSupportSata = 0x12,
    UnknownPhyOperation = 0x13,
    UnknownDescriptorType = 0x18,
    UnknownPhyFilter = 0x19,
}

type Handler<P> = fn(&Expander<P>, &[u8], &mut ParameterData<'_>) -> Result<(), Refusal>;

struct Function<P: Platform> {
    handler: Handler<P>,
    request_dwords: usize,
    /// The length of its response in SAS-1.1, if it existed then.
    old_response_dwords: Option<usize>,
}

impl<P: Platform> Function<P> {
    fn of(code: u8) -> Option<Self> {
        let (handler, request_dwords, old_response_dwords): (Handler<P>, _, _) = match code {
            0x00 => (report_general, 0, Some(6)),
            0x01 => (report_manufacturer, 0, Some(14)),
            0x10 => (discover::one, 2, Some(12)),
            0x11 => (report_error_log, 2, Some(6)),
            0x20 => (discover::list, 6, None),
            0x91 => (phy_control, 9, Some(0)),
            _ => return None,
        };
        Some(Self {
            handler,
            request_dwords,
            old_response_dwords,
        })
    }

    /// Returns how many dwords of the response may be sent.
    fn run(
        &self,
        expander: &Expander<P>,
        request: &[u8],
        response: &mut ParameterData<'_>,
    ) -> Result<usize, Refusal> {
        let stated = match (REQUEST_LENGTH.get(request), self.old_response_dwords) {
            (0, Some(_)) => self.request_dwords,
            (dwords, _) => dwords as usize,
        };
        if stated < self.request_dwords || request.len() != HEADER_LEN + stated * DWORD + CRC_LEN {
            return Err(Refusal::InvalidRequestFrameLength);
        }
        (self.handler)(expander, request, response)?;
        let change_count = expander.change_count();
        if response.position() > HEADER_LEN {
            response.put(EXPANDER_CHANGE_COUNT, change_count);
        }
        let dwords = (response.position() - HEADER_LEN) / DWORD;
        let allocated = ALLOCATED_RESPONSE_LENGTH.get(request) as usize;
        if let (0, Some(old)) = (allocated, self.old_response_dwords) {
            return Ok(old);
        }
        response.put(RESPONSE_LENGTH, dwords as u64);
        Ok(dwords.min(allocated))
    }
}

impl<P: Platform> Expander<P> {
    /// Answers a request frame, whose CRC is left to the HBA. Returns the length of the response
    /// without its CRC, or `None` for a frame that is no request, which gets a BREAK.
    pub fn smp(&self, request: &[u8], response: &mut [u8; LONGEST_FRAME]) -> Option<usize> {
        if FRAME_TYPE.get(request) != REQUEST.into() {
            return None;
        }
        let (code, mut len) = (FUNCTION.get(request) as u8, 0);
        let response = &mut ParameterData::new(response, &mut len);
        response.push(&[RESPONSE, code, 0, 0]);
        let result = match Function::of(code) {
            _ if !(HEADER_LEN + CRC_LEN..=LONGEST_FRAME).contains(&request.len()) => {
                Err(Refusal::InvalidRequestFrameLength)
            }
            None => Err(Refusal::UnknownFunction),
            Some(function) => function.run(self, request, response),
        };
        let dwords = result.unwrap_or_else(|refusal| {
            response.put(FUNCTION_RESULT, refusal as u8);
            0
        });
        Some(HEADER_LEN + dwords * DWORD)
    }
}

fn report_general<P: Platform>(
    expander: &Expander<P>,
    _: &[u8],
    response: &mut ParameterData<'_>,
) -> Result<(), Refusal> {
    const LEN: usize = 72;
    const LONG_RESPONSE: BitField = BitField::bit(8, 7);
    const NUMBER_OF_PHYS: BitField = BitField::byte(9);
    const SELF_CONFIGURING: BitField = BitField::bit(10, 5);
    const ENCLOSURE_LOGICAL_IDENTIFIER: BitField = BitField::bytes(12..20);
    const MAXIMUM_NUMBER_OF_ROUTED_SAS_ADDRESSES: BitField = BitField::bytes(38..40);
    response.pad_to(LEN);
    response.put(LONG_RESPONSE, true);
    response.put(NUMBER_OF_PHYS, expander.phy_count());
    response.put(SELF_CONFIGURING, true);
    let enclosure = Address::of_logical_unit(expander.identity.serial);
    response.put(ENCLOSURE_LOGICAL_IDENTIFIER, enclosure.0);
    let routed = u16::from(MAX_DEPTH) * u16::from(MAX_SLOTS + 2);
    response.put(MAXIMUM_NUMBER_OF_ROUTED_SAS_ADDRESSES, routed);
    Ok(())
}

fn report_manufacturer<P: Platform>(
    expander: &Expander<P>,
    _: &[u8],
    response: &mut ParameterData<'_>,
) -> Result<(), Refusal> {
    const LEN: usize = 60;
    const SAS_1_1_FORMAT: BitField = BitField::bit(8, 0);
    const NAMES_AT: usize = 12;
    response.pad_to(NAMES_AT);
    response.put(SAS_1_1_FORMAT, true);
    response.push_names(&expander.identity.names);
    response.push_text(8, b"VSAS");
    response.pad_to(LEN);
    Ok(())
}

fn report_error_log<P: Platform>(
    expander: &Expander<P>,
    request: &[u8],
    response: &mut ParameterData<'_>,
) -> Result<(), Refusal> {
    const LEN: usize = 28;
    const INVALID_DWORD_COUNT: BitField = BitField::bytes(12..16);
    const RUNNING_DISPARITY_ERROR_COUNT: BitField = BitField::bytes(16..20);
    const LOSS_OF_DWORD_SYNCHRONIZATION_COUNT: BitField = BitField::bytes(20..24);
    let phy = PHY_IDENTIFIER.get(request) as u8;
    let log = expander.errors(phy).ok_or(Refusal::PhyDoesNotExist)?;
    response.pad_to(LEN);
    response.put(PHY_IDENTIFIER, phy);
    for (field, error) in [
        (INVALID_DWORD_COUNT, PhyError::InvalidDword),
        (RUNNING_DISPARITY_ERROR_COUNT, PhyError::RunningDisparity),
        (LOSS_OF_DWORD_SYNCHRONIZATION_COUNT, PhyError::LossOfSync),
    ] {
        response.put(field, log.get(error));
    }
    Ok(())
}

fn phy_control<P: Platform>(
    expander: &Expander<P>,
    request: &[u8],
    _: &mut ParameterData<'_>,
) -> Result<(), Refusal> {
    const PHY_OPERATION: BitField = BitField::byte(10);
    const PROGRAMMED_MINIMUM_RATE: BitField = BitField::bits(32, 7, 4);
    const PROGRAMMED_MAXIMUM_RATE: BitField = BitField::bits(33, 7, 4);
    let phy = PHY_IDENTIFIER.get(request) as u8;
    expander.role(phy).ok_or(Refusal::PhyDoesNotExist)?;
    let operation = match PHY_OPERATION.get(request) {
        0x00 => None,
        0x01 => Some(PhyOperation::LinkReset),
        0x02 => Some(PhyOperation::HardReset),
        0x03 => Some(PhyOperation::Disable),
        0x05 => Some(PhyOperation::ClearErrorLog),
        // CLEAR AFFILIATION and TRANSMIT SATA PORT SELECTION SIGNAL.
        0x06 | 0x07 => return Err(Refusal::PhyDoesNotSupportSata),
        _ => return Err(Refusal::UnknownPhyOperation),
    };
    let expected = EXPANDER_CHANGE_COUNT.get(request) as u16;
    if ![0, expander.change_count()].contains(&expected) {
        return Err(Refusal::InvalidExpanderChangeCount);
    }
    let keeps_rate = |field: BitField| [0, LINK_RATE.into()].contains(&field.get(request));
    let is_done = keeps_rate(PROGRAMMED_MINIMUM_RATE)
        && keeps_rate(PROGRAMMED_MAXIMUM_RATE)
        && operation.is_none_or(|operation| expander.control(phy, operation));
    is_done.then_some(()).ok_or(Refusal::Failed)
}

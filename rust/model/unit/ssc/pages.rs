// SPDX-License-Identifier: GPL-2.0

//! A tape drive's vital product data and log pages.

use super::drive::Drive;
use super::medium::CRC_SIZE;
use super::mode_pages::{CRC32C, NO_PROTECTION};
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::unit::spc::{log_parameter, Reply};

const CAPABILITIES: u8 = 0xb0;
const PROTECTION_METHODS: u8 = 0xb5;
pub(super) const VPD_PAGES: &[u8] = &[CAPABILITIES, PROTECTION_METHODS];

/// Both pages start with four bytes that are zero here. In the first they deny WORM.
pub(super) fn vpd_page(page: u8, reply: &mut Reply<'_>) {
    reply.append(4);
    if page == PROTECTION_METHODS {
        protection_method(NO_PROTECTION, 0, reply);
        protection_method(CRC32C, CRC_SIZE, reply);
    }
}

/// A descriptor of the "Logical Block Protection VPD page".
fn protection_method(method: u64, length: u64, reply: &mut Reply<'_>) {
    const LEN: u8 = 8;
    const DESCRIPTOR_LENGTH: BitField = BitField::byte(0);
    const METHOD: BitField = BitField::byte(1);
    const INFORMATION_LENGTH: BitField = BitField::bits(2, 5, 0);
    const LBP_W_C: BitField = BitField::bit(3, 7);
    const LBP_R_C: BitField = BitField::bit(3, 6);
    let descriptor = reply.append(LEN.into());
    DESCRIPTOR_LENGTH.put(descriptor, LEN - 1);
    METHOD.put(descriptor, method);
    INFORMATION_LENGTH.put(descriptor, length);
    LBP_W_C.put(descriptor, method != NO_PROTECTION);
    LBP_R_C.put(descriptor, method != NO_PROTECTION);
}

const SEQUENTIAL_ACCESS: u8 = 0x0c;
const TAPE_ALERT: u8 = 0x2e;
pub(super) const LOG_PAGES: &[u8] = &[SEQUENTIAL_ACCESS, TAPE_ALERT];

pub(super) fn log_page<P: Platform>(drive: &Drive<P>, page: u8, reply: &mut Reply<'_>) {
    const ALERT_FLAGS: u16 = 64;
    const MEGABYTE: u64 = 1_000_000;
    if page == TAPE_ALERT {
        // Backup programs poll this page. The drive never asks for service.
        return (1..=ALERT_FLAGS).for_each(|code| log_parameter(reply, code, 1, 0));
    }
    // Before and after compression, which are the same.
    let (written, read) = (drive.bytes_written, drive.bytes_read);
    for (bytes, code) in [written, written, read, read].into_iter().zip(0..) {
        log_parameter(reply, code, 8, bytes);
    }
    let medium = &drive.medium;
    let zone = medium.early_warning_zone();
    let capacities = [
        medium.used_before(medium.end_of_data()),
        medium.capacity() - zone,
        zone,
        medium.used_before(drive.position),
    ];
    for (bytes, code) in capacities.into_iter().zip(4..8) {
        log_parameter(reply, code, 4, bytes / MEGABYTE);
    }
}

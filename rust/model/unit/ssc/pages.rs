// SPDX-License-Identifier: GPL-2.0

//! A tape drive's mode pages, vital product data and log pages.

use core::ops::Range;

use super::commands::StreamCommands;
use super::drive::{Drive, Protection};
use super::medium::CRC_SIZE;
use crate::model::bytes::{byte, flag, get, put};
use crate::model::platform::Platform;
use crate::model::scsi::sense::Sense;
use crate::model::unit::spc::mode::{Header, ModePage, ModePages, PageBytes, View};
use crate::model::unit::spc::{log_parameter, Control, Reply};

const ERROR_RECOVERY: ModePage = ModePage::new(0x01, 0, 12);
const DATA_PROTECTION: ModePage = ModePage::new(0x0a, 0xf0, 32);
const COMPRESSION: ModePage = ModePage::new(0x0f, 0, 16);
const CONFIGURATION: ModePage = ModePage::new(0x10, 0, 16);

const BUFFERED_MODE: u8 = 0x70;
const BUFFERED: u8 = 0x10;
const DESCRIPTOR_LEN: usize = 8;
const BLOCK_LENGTH: Range<usize> = 5..8;

/// The bytes of the Control Data Protection page, and their values.
const METHOD: usize = 4;
const PROTECTION_LENGTH: usize = 5;
const PROTECTION_FLAGS: usize = 6;
const NO_METHOD: u8 = 0x00;
const CRC32C: u8 = 0x02;
const LBP_W: u8 = 0x80;
const LBP_R: u8 = 0x40;

impl Protection {
    fn encode(self) -> [u8; 3] {
        [
            flag(self.enabled, CRC32C),
            flag(self.enabled, CRC_SIZE as u8),
            flag(self.on_write, LBP_W) | flag(self.on_read, LBP_R),
        ]
    }

    /// An error is the index of the bad byte. Without a method the other fields do not count.
    fn decode(page: &PageBytes) -> Result<Self, usize> {
        match page[METHOD] {
            NO_METHOD => Ok(Self::default()),
            CRC32C if u64::from(page[PROTECTION_LENGTH]) != CRC_SIZE => Err(PROTECTION_LENGTH),
            CRC32C => Ok(Self {
                enabled: true,
                on_write: page[PROTECTION_FLAGS] & LBP_W != 0,
                on_read: page[PROTECTION_FLAGS] & LBP_R != 0,
            }),
            _ => Err(METHOD),
        }
    }
}

impl<P: Platform> ModePages for StreamCommands<'_, P> {
    const MODE_PAGES: &'static [ModePage] =
        &[ERROR_RECOVERY, DATA_PROTECTION, COMPRESSION, CONFIGURATION];
    const CHANGEABLE_CONTROL: Control = Control::SWP;

    fn device_specific(&self) -> u8 {
        flag(self.drive.modes.buffered, BUFFERED)
    }

    fn block_descriptor(&self, _long: bool, reply: &mut Reply<'_>) {
        let length = self.drive.modes.block_length;
        put(reply.append(DESCRIPTOR_LEN), BLOCK_LENGTH, length.into());
    }

    /// The pages on error recovery and compression are all zeros: the drive does neither.
    fn mode_page(&self, page: ModePage, view: View, bytes: &mut PageBytes) {
        const LOGICAL_OBJECT_IDENTIFIERS: u8 = 0x40;
        const GENERATES_END_OF_DATA: u8 = 0x10;
        const SYNCHRONIZES_AT_EARLY_WARNING: u8 = 0x08;
        const CHANGEABLE_PROTECTION: [u8; 3] = [0xff, 0x3f, LBP_W | LBP_R];
        match (page, view) {
            (DATA_PROTECTION, View::Current) => {
                let fields = self.drive.modes.protection.encode();
                bytes[METHOD..=PROTECTION_FLAGS].copy_from_slice(&fields);
            }
            (DATA_PROTECTION, View::Changeable) => {
                bytes[METHOD..=PROTECTION_FLAGS].copy_from_slice(&CHANGEABLE_PROTECTION);
            }
            (CONFIGURATION, View::Current | View::Default) => {
                bytes[8] = LOGICAL_OBJECT_IDENTIFIERS;
                bytes[10] = GENERATES_END_OF_DATA | SYNCHRONIZES_AT_EARLY_WARNING;
            }
            _ => {}
        }
    }

    fn check_header(&self, header: &Header<'_>) -> Result<(), Sense> {
        const DEFAULT_DENSITY: u8 = 0x00;
        const SAME_DENSITY: u8 = 0x7f;
        if header.device_specific & BUFFERED_MODE > BUFFERED {
            // The field is byte 2 of the four-byte header, and byte 3 of the longer one.
            let at = if header.descriptor_at == 4 { 2 } else { 3 };
            return Err(Sense::invalid_parameter(at));
        }
        let density = byte(header.descriptor, 0);
        if header.descriptor.len() > DESCRIPTOR_LEN
            || !matches!(density, DEFAULT_DENSITY | SAME_DENSITY)
        {
            return Err(Sense::invalid_parameter(header.descriptor_at));
        }
        Ok(())
    }

    fn check_mode_page(&self, page: ModePage, bytes: &PageBytes) -> Result<(), usize> {
        match page {
            DATA_PROTECTION => Protection::decode(bytes).map(drop),
            _ => Ok(()),
        }
    }

    fn apply_header(&mut self, header: &Header<'_>) {
        let modes = &mut self.drive.modes;
        modes.buffered = header.device_specific & BUFFERED != 0;
        if !header.descriptor.is_empty() {
            modes.block_length = get(header.descriptor, BLOCK_LENGTH) as u32;
        }
    }

    fn apply_mode_page(&mut self, page: ModePage, bytes: &PageBytes) {
        if page == DATA_PROTECTION {
            self.drive.modes.protection = Protection::decode(bytes).unwrap_or_default();
        }
    }
}

const CAPABILITIES: u8 = 0xb0;
const PROTECTION_METHODS: u8 = 0xb5;
pub(super) const VPD_PAGES: &[u8] = &[CAPABILITIES, PROTECTION_METHODS];

pub(super) fn vpd_page(page: u8, reply: &mut Reply<'_>) {
    const METHOD_DESCRIPTOR_LEN: u8 = 7;
    reply.append(4);
    if page == PROTECTION_METHODS {
        for supported in [false, true] {
            let protection = Protection {
                enabled: supported,
                on_write: supported,
                on_read: supported,
            };
            reply.push(&[METHOD_DESCRIPTOR_LEN]);
            reply.push(&protection.encode());
            reply.append(4);
        }
    }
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

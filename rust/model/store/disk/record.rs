// SPDX-License-Identifier: GPL-2.0

//! What the header of a disk's side file records.

use crate::model::bytes;
use crate::model::platform::Platform;
use crate::model::scsi::pi::PiType;
use crate::model::settings::{DeviceAttribute, DeviceSettings, DeviceType};
use crate::model::store::side_header::SideHeader;
use crate::model::unit::sbc::BlockSize;

/// A disk leaves out the first two.
const ATTRIBUTES: &[DeviceAttribute] = &[
    DeviceAttribute::Drives,
    DeviceAttribute::StripeBlocks,
    DeviceAttribute::BlockSize,
    DeviceAttribute::PiType,
    DeviceAttribute::Vendor,
    DeviceAttribute::Product,
    DeviceAttribute::Revision,
    DeviceAttribute::Serial,
    DeviceAttribute::Wwn,
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Record {
    /// Only its type and [`ATTRIBUTES`] count.
    pub settings: DeviceSettings,
    /// Of the disk, or of the whole array, in bytes.
    pub capacity: u64,
    pub tables: u64,
    /// From 1, or 0 for a disk.
    pub member: u64,
    /// Whether the image has yet to get its size.
    pub is_being_made: bool,
    /// That of a block device whose side file is in /dev, or else 0.
    pub disk_sequence: u64,
}

impl Record {
    pub(super) fn decode(header: &SideHeader, settings: &DeviceSettings) -> Self {
        Self {
            settings: *settings,
            capacity: header.field(0),
            tables: header.field(1),
            member: header.field(2),
            is_being_made: header.field(3) != 0,
            disk_sequence: header.field(4),
        }
    }

    // Its frame stays out from under a filesystem's.
    #[inline(never)]
    pub(super) fn encode<P: Platform>(&self, out: &mut [u8]) {
        let attributes = match self.settings.device_type {
            DeviceType::Array => ATTRIBUTES,
            _ => &ATTRIBUTES[2..],
        };
        let mut header = SideHeader::new(&self.settings, attributes);
        header.set_field(0, self.capacity);
        header.set_field(1, self.tables);
        header.set_field(2, self.member);
        header.set_field(3, self.is_being_made.into());
        header.set_field(4, self.disk_sequence);
        bytes::copy(out, 0, header.seal::<P>());
    }

    /// A member has Type 2, and records the Type 1 of its array.
    pub(super) fn set_format(&mut self, size: BlockSize, pi_type: PiType) {
        self.settings.block_size = size.bytes() as u32;
        self.settings.pi_type = match (self.settings.device_type, pi_type) {
            (DeviceType::Array, PiType::Type2) => PiType::Type1,
            _ => pi_type,
        };
    }
}

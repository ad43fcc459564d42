// SPDX-License-Identifier: GPL-2.0

//! The vital product data and the mode pages of a unit with blocks.

use super::indivisible::MAX_COMPARE_AND_WRITE_BLOCKS;
use super::provisioning::MAX_UNMAP_DESCRIPTORS;
use super::{
    scan, streams, Backend, BlockCommands, BlockDrive, BlockSize, Shape, MAX_TRANSFER_BYTES,
};
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::Sense;
use crate::model::settings::UnmapMethod;
use crate::model::unit::spc::mode::FieldSource::{Fixed, Stored};
use crate::model::unit::spc::mode::{
    control_page, error_recovery_page, Mode, ModeHeader, ModePage, ModePages,
};
use crate::model::unit::spc::{exceptions, ParameterData};
use crate::model::unit::zbc::Zones;

const BLOCK_LIMITS: u8 = 0xb0;
const CHARACTERISTICS: u8 = 0xb1;
const PROVISIONING: u8 = 0xb2;
const ZONED_CHARACTERISTICS: u8 = 0xb6;
const BLOCK_LIMITS_EXTENSION: u8 = 0xb7;
pub(super) const VPD_PAGES: &[u8] = &[
    BLOCK_LIMITS,
    CHARACTERISTICS,
    PROVISIONING,
    ZONED_CHARACTERISTICS,
    BLOCK_LIMITS_EXTENSION,
];

/// The length of all but the provisioning page, with their header.
const LONG_PAGE_LEN: usize = 64;

pub(super) fn has_vpd_page<P: Platform>(page: u8, drive: &BlockDrive<P>) -> bool {
    match page {
        ZONED_CHARACTERISTICS => drive.is_zoned(),
        BLOCK_LIMITS_EXTENSION => drive.shape().streams > 0,
        _ => true,
    }
}

pub(super) fn vpd_page<P: Platform>(
    page: u8,
    drive: &BlockDrive<P>,
    zones: Option<&Zones<P>>,
    reply: &mut ParameterData<'_>,
) {
    match (page, zones) {
        (BLOCK_LIMITS, _) => block_limits(drive.geometry().block_size, &drive.shape(), reply),
        (CHARACTERISTICS, _) => characteristics(reply),
        (ZONED_CHARACTERISTICS, Some(zones)) => zoned_characteristics(zones, reply),
        (BLOCK_LIMITS_EXTENSION, _) => streams::block_limits_extension(reply),
        _ => provisioning(&drive.shape(), reply),
    }
}

/// SBC-3, "Block Limits VPD page". The atomic fields are SBC-4's.
fn block_limits(size: BlockSize, shape: &Shape, reply: &mut ParameterData<'_>) {
    const WSNZ: BitField = BitField::bit(4, 0);
    const MAXIMUM_COMPARE_AND_WRITE_LENGTH: BitField = BitField::byte(5);
    const OPTIMAL_TRANSFER_LENGTH_GRANULARITY: BitField = BitField::bytes(6..8);
    const MAXIMUM_TRANSFER_LENGTH: BitField = BitField::bytes(8..12);
    const OPTIMAL_TRANSFER_LENGTH: BitField = BitField::bytes(12..16);
    const MAXIMUM_UNMAP_LBA_COUNT: BitField = BitField::bytes(20..24);
    const MAXIMUM_UNMAP_DESCRIPTOR_COUNT: BitField = BitField::bytes(24..28);
    const OPTIMAL_UNMAP_GRANULARITY: BitField = BitField::bytes(28..32);
    const UGAVALID: BitField = BitField::bit(32, 7);
    /// The low bytes of its 31 bits.
    const UNMAP_GRANULARITY_ALIGNMENT: BitField = BitField::bytes(33..36);
    const MAXIMUM_WRITE_SAME_LENGTH: BitField = BitField::bytes(36..44);
    const MAXIMUM_ATOMIC_TRANSFER_LENGTH: BitField = BitField::bytes(44..48);
    const ATOMIC_ALIGNMENT: BitField = BitField::bytes(48..52);
    const ATOMIC_TRANSFER_LENGTH_GRANULARITY: BitField = BitField::bytes(52..56);
    reply.pad_to(LONG_PAGE_LEN);
    reply.put(WSNZ, true);
    if !shape.is_zoned {
        reply.put(
            MAXIMUM_COMPARE_AND_WRITE_LENGTH,
            MAX_COMPARE_AND_WRITE_BLOCKS,
        );
    }
    if shape.optimal_granularity > 1 {
        reply.put(
            OPTIMAL_TRANSFER_LENGTH_GRANULARITY,
            shape.optimal_granularity,
        );
    }
    reply.put(MAXIMUM_TRANSFER_LENGTH, size.blocks_in(MAX_TRANSFER_BYTES));
    reply.put(OPTIMAL_TRANSFER_LENGTH, shape.optimal_blocks);
    if shape.unmap_commands.has(UnmapMethod::Unmap) {
        reply.put(
            MAXIMUM_UNMAP_LBA_COUNT,
            shape.unmap_blocks.unwrap_or(u32::MAX),
        );
        reply.put(MAXIMUM_UNMAP_DESCRIPTOR_COUNT, MAX_UNMAP_DESCRIPTORS as u64);
    }
    if shape.is_thin {
        reply.put(OPTIMAL_UNMAP_GRANULARITY, shape.unmap_granularity);
        reply.put(UGAVALID, true);
        reply.put(UNMAP_GRANULARITY_ALIGNMENT, shape.lowest_aligned);
    }
    reply.put(MAXIMUM_WRITE_SAME_LENGTH, shape.write_same_blocks);
    if shape.atomic_blocks == 0 {
        return;
    }
    reply.put(MAXIMUM_ATOMIC_TRANSFER_LENGTH, shape.atomic_blocks);
    if shape.atomic_alignment > 1 {
        reply.put(ATOMIC_ALIGNMENT, shape.atomic_alignment);
    }
    // With none, sd takes the physical block, which can be longer than the longest atomic write.
    reply.put(ATOMIC_TRANSFER_LENGTH_GRANULARITY, shape.atomic_granularity);
}

/// SBC-3, "Block Device Characteristics VPD page".
fn characteristics(reply: &mut ParameterData<'_>) {
    const MEDIUM_ROTATION_RATE: BitField = BitField::bytes(4..6);
    const NOT_ROTATING: u8 = 1;
    reply.pad_to(LONG_PAGE_LEN);
    reply.put(MEDIUM_ROTATION_RATE, NOT_ROTATING);
}

/// ZBC-2, "Zoned Block Device Characteristics VPD page".
fn zoned_characteristics<P: Platform>(zones: &Zones<P>, reply: &mut ParameterData<'_>) {
    const URSWRZ: BitField = BitField::bit(4, 0);
    /// Both are about sequential write preferred zones.
    const OPTIMAL_NUMBERS: [BitField; 2] = [BitField::bytes(8..12), BitField::bytes(12..16)];
    const MAXIMUM_NUMBER_OF_OPEN_ZONES: BitField = BitField::bytes(16..20);
    const ZONE_ALIGNMENT_METHOD: BitField = BitField::bits(23, 3, 0);
    const ZONE_STARTING_LBA_GRANULARITY: BitField = BitField::bytes(24..32);
    const NOT_REPORTED: u32 = u32::MAX;
    const CONSTANT_STARTING_LBA_OFFSETS: u8 = 0x8;
    reply.pad_to(LONG_PAGE_LEN);
    reply.put(URSWRZ, true);
    for field in OPTIMAL_NUMBERS {
        reply.put(field, NOT_REPORTED);
    }
    let most = zones.max_open().map_or(NOT_REPORTED, u32::from);
    reply.put(MAXIMUM_NUMBER_OF_OPEN_ZONES, most);
    if zones.layout().has_gaps() {
        reply.put(ZONE_ALIGNMENT_METHOD, CONSTANT_STARTING_LBA_OFFSETS);
        reply.put(ZONE_STARTING_LBA_GRANULARITY, zones.layout().size());
    }
}

/// SBC-3, "Logical Block Provisioning VPD page".
fn provisioning(shape: &Shape, reply: &mut ParameterData<'_>) {
    const LEN: usize = 8;
    const LBPU: BitField = BitField::bit(5, 7);
    const LBPWS: BitField = BitField::bit(5, 6);
    const LBPWS10: BitField = BitField::bit(5, 5);
    const LBPRZ: BitField = BitField::bit(5, 2);
    const PROVISIONING_TYPE: BitField = BitField::bits(6, 2, 0);
    const THIN: u8 = 2;
    reply.pad_to(LEN);
    reply.put(LBPU, shape.unmap_commands.has(UnmapMethod::Unmap));
    reply.put(LBPWS, shape.unmap_commands.has(UnmapMethod::WriteSame16));
    reply.put(LBPWS10, shape.unmap_commands.has(UnmapMethod::WriteSame10));
    reply.put(LBPRZ, shape.unmap_zeroes);
    if shape.is_thin {
        reply.put(PROVISIONING_TYPE, THIN);
    }
}

/// SBC-3, "Read-Write Error Recovery mode page". RAM has no error to recover from, so
/// the fields are only kept, though PER also lets an informational exception through.
const ERROR_RECOVERY: ModePage = {
    use error_recovery_page::{CODE, LEN, PER, READ_RETRY_COUNT, WRITE_RETRY_COUNT};
    const AWRE: BitField = BitField::bit(2, 7);
    const ARRE: BitField = BitField::bit(2, 6);
    const RECOVERY_TIME_LIMIT: BitField = BitField::bytes(10..12);
    let fields = &[
        (AWRE, Stored(Mode::ReallocateOnWrite)),
        (ARRE, Stored(Mode::ReallocateOnRead)),
        (PER, Stored(Mode::PostRecoveredErrors)),
        (READ_RETRY_COUNT, Stored(Mode::ReadRetryCount)),
        (WRITE_RETRY_COUNT, Stored(Mode::WriteRetryCount)),
        (RECOVERY_TIME_LIMIT, Stored(Mode::RecoveryTimeLimit)),
    ];
    ModePage::new(CODE, LEN, fields)
};

/// SBC-3, "Caching mode page". With no cache too, WCE makes an initiator send flushes.
const CACHING: ModePage = {
    const WCE: BitField = BitField::bit(2, 2);
    const RCD: BitField = BitField::bit(2, 0);
    const DRA: BitField = BitField::bit(12, 5);
    let fields = &[
        (WCE, Stored(Mode::WriteCacheEnable)),
        (RCD, Stored(Mode::ReadCacheDisable)),
        (DRA, Stored(Mode::DisableReadAhead)),
    ];
    ModePage::new(0x08, 20, fields)
};

const CONTROL: ModePage = {
    use control_page::*;
    const UNRESTRICTED_REORDERING: u32 = 1;
    let fields = &[
        (DPICZ, Stored(Mode::DisableChecksIfProtectIsZero)),
        (D_SENSE, Stored(Mode::DescriptorSense)),
        (GLTSD, Stored(Mode::DisableImplicitLogSaving)),
        (QUEUE_ALGORITHM_MODIFIER, Fixed(UNRESTRICTED_REORDERING)),
        (SWP, Stored(Mode::SoftwareWriteProtect)),
        (ATO, Stored(Mode::ApplicationTagOwner)),
        (TAS, Stored(Mode::TaskAbortedStatus)),
        (RWWP, Stored(Mode::RejectWriteWithoutProtection)),
        (BUSY_TIMEOUT_PERIOD, Fixed(UNLIMITED)),
    ];
    ModePage::new(CODE, LEN, fields)
};

/// SBC-3, "Mode parameter block descriptors".
pub(crate) struct BlockDescriptorFields {
    pub blocks: BitField,
    /// The last field.
    pub block_length: BitField,
}

pub(crate) const SHORT_BLOCK_DESCRIPTOR: BlockDescriptorFields = BlockDescriptorFields {
    blocks: BitField::bytes(0..4),
    block_length: BitField::bytes(5..8),
};
const LONG_BLOCK_DESCRIPTOR: BlockDescriptorFields = BlockDescriptorFields {
    blocks: BitField::bytes(0..8),
    block_length: BitField::bytes(12..16),
};

impl BlockDescriptorFields {
    /// `None` if a MODE SELECT has no descriptor.
    fn of(descriptor: &[u8]) -> Option<Self> {
        let mut both = [SHORT_BLOCK_DESCRIPTOR, LONG_BLOCK_DESCRIPTOR].into_iter();
        both.find(|fields| fields.block_length.end() == descriptor.len())
    }

    fn block_size(&self, descriptor: &[u8]) -> Option<BlockSize> {
        BlockSize::from_bytes(self.block_length.get(descriptor))
    }
}

impl<P: Platform, B: Backend> ModePages for BlockCommands<'_, P, B> {
    const MODE_PAGES: &'static [ModePage] = &[
        ERROR_RECOVERY,
        CACHING,
        CONTROL,
        exceptions::CONTROL_PAGE,
        scan::CONTROL_PAGE,
    ];

    fn check_mode_page(&self, page: &ModePage, bytes: &[u8]) -> Result<(), BitField> {
        match (page.code, page.subpage) == (exceptions::CONTROL_PAGE.code, 0) {
            true => exceptions::check_control_page(bytes),
            false => Ok(()),
        }
    }

    fn has_constant_page(&self, code: u8, subpage: u8) -> bool {
        (code, subpage) == streams::GROUPING_PAGE && self.drive.shape().streams > 0
    }

    fn constant_page(&self, as_mask: bool, reply: &mut ParameterData<'_>) {
        streams::grouping_page(self.drive.shape().streams, as_mask, reply);
    }

    fn device_specific(&self) -> u8 {
        const DPOFUA: u8 = 0x10;
        DPOFUA
    }

    /// It describes what the next FORMAT UNIT will make.
    fn block_descriptor(&self, long: bool, reply: &mut ParameterData<'_>) {
        let size = self.drive.next_block_size();
        let blocks = size.blocks_in(self.drive.geometry().bytes);
        let fields = if long {
            LONG_BLOCK_DESCRIPTOR
        } else {
            SHORT_BLOCK_DESCRIPTOR
        };
        let descriptor = reply.append(fields.block_length.end());
        fields
            .blocks
            .put(descriptor, blocks.min(fields.blocks.max()));
        fields.block_length.put(descriptor, size.bytes() as u64);
    }

    /// The block size may change, but not the capacity.
    fn check_header(&self, header: &ModeHeader<'_>) -> Result<(), Sense> {
        let Some(fields) = BlockDescriptorFields::of(header.descriptor) else {
            return Ok(());
        };
        let invalid = |field: BitField| field.at(header.descriptor_at).invalid_in_list();
        let size = fields
            .block_size(header.descriptor)
            .ok_or(invalid(fields.block_length))?;
        let geometry = self.drive.geometry();
        // Zero and all ones ask for all the blocks there are.
        let whole = [
            0,
            fields.blocks.max(),
            geometry.blocks(),
            size.blocks_in(geometry.bytes),
        ];
        if !whole.contains(&fields.blocks.get(header.descriptor)) {
            return Err(invalid(fields.blocks));
        }
        Ok(())
    }

    fn apply_header(&mut self, header: &ModeHeader<'_>) {
        let fields = BlockDescriptorFields::of(header.descriptor);
        if let Some(size) = fields.and_then(|fields| fields.block_size(header.descriptor)) {
            self.drive.set_next_block_size(size);
        }
        self.empty_disabled_cache();
    }
}

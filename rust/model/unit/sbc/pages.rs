// SPDX-License-Identifier: GPL-2.0

//! The vital product data and the mode pages of a unit with blocks.

use super::provisioning::MAX_UNMAP_DESCRIPTORS;
use super::{
    Backend, BlockCommands, BlockSize, Geometry, MAX_TRANSFER_BYTES, MAX_WRITE_SAME_BYTES,
};
use crate::model::bytes::{get, put};
use crate::model::platform::{Platform, PAGE_SIZE};
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::Sense;
use crate::model::unit::spc::mode::FieldSource::{Fixed, Stored};
use crate::model::unit::spc::mode::{
    control_page, error_recovery_page, Mode, ModeHeader, ModePage, ModePages,
};
use crate::model::unit::spc::ParameterData;

const BLOCK_LIMITS: u8 = 0xb0;
const CHARACTERISTICS: u8 = 0xb1;
const PROVISIONING: u8 = 0xb2;
pub(super) const VPD_PAGES: &[u8] = &[BLOCK_LIMITS, CHARACTERISTICS, PROVISIONING];

pub(super) fn vpd_page(page: u8, geometry: &Geometry, reply: &mut ParameterData<'_>) {
    const LONG_PAGE: usize = 60;
    match page {
        BLOCK_LIMITS => {
            const WSNZ: u64 = 0x01;
            const ALIGNMENT_VALID: u64 = 0x80;
            let size = geometry.block_size;
            reply.append(LONG_PAGE);
            reply.set(4..5, WSNZ);
            reply.set(8..12, size.blocks_in(MAX_TRANSFER_BYTES));
            reply.set(20..24, u32::MAX.into());
            reply.set(24..28, MAX_UNMAP_DESCRIPTORS as u64);
            reply.set(28..32, size.blocks_in(PAGE_SIZE as u64));
            reply.set(32..33, ALIGNMENT_VALID);
            reply.set(36..44, size.blocks_in(MAX_WRITE_SAME_BYTES));
        }
        CHARACTERISTICS => {
            const NOT_ROTATING: u64 = 1;
            put(reply.append(LONG_PAGE), 0..2, NOT_ROTATING);
        }
        _ => {
            const UNMAP_AND_BOTH_WRITE_SAMES: u8 = 0xe0;
            const LBPRZ: u8 = 0x04;
            const THIN: u8 = 0x02;
            reply.push(&[0, UNMAP_AND_BOTH_WRITE_SAMES | LBPRZ, THIN, 0]);
        }
    }
}

/// SBC-3, "Read-Write Error Recovery mode page". RAM has no error to recover from, so
/// the fields are only kept.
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

/// SBC-3, "Caching mode page". There is no cache, but WCE makes an initiator send flushes.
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
        (RWWP, Stored(Mode::RejectWriteWithoutProtection)),
        (BUSY_TIMEOUT_PERIOD, Fixed(UNLIMITED)),
    ];
    ModePage::new(CODE, LEN, fields)
};

/// The block descriptor of a MODE SELECT.
struct BlockDescriptor {
    /// `None` asks for all there are.
    blocks: Option<u64>,
    block_size: Option<BlockSize>,
}

impl BlockDescriptor {
    fn parse(bytes: &[u8]) -> Option<Self> {
        let (blocks, all_ones, block_size) = match bytes.len() {
            0 => return None,
            8 => (get(bytes, 0..4), u32::MAX.into(), get(bytes, 5..8)),
            _ => (get(bytes, 0..8), u64::MAX, get(bytes, 12..16)),
        };
        Some(Self {
            blocks: (blocks != 0 && blocks != all_ones).then_some(blocks),
            block_size: BlockSize::from_bytes(block_size),
        })
    }
}

impl<P: Platform, B: Backend> ModePages for BlockCommands<'_, P, B> {
    const MODE_PAGES: &'static [ModePage] = &[ERROR_RECOVERY, CACHING, CONTROL];

    fn device_specific(&self) -> u8 {
        const DPOFUA: u8 = 0x10;
        DPOFUA
    }

    /// It describes what the next FORMAT UNIT will make.
    fn block_descriptor(&self, long: bool, reply: &mut ParameterData<'_>) {
        let size = self.drive.next_block_size();
        let blocks = size.blocks_in(self.drive.geometry().bytes);
        let (width, most) = if long {
            (8, u64::MAX)
        } else {
            (4, u32::MAX.into())
        };
        reply.push_number(width, blocks.min(most));
        reply.push_number(width, size.bytes() as u64);
    }

    /// The block size may change, but not the capacity.
    fn check_header(&self, header: &ModeHeader<'_>) -> Result<(), Sense> {
        let Some(descriptor) = BlockDescriptor::parse(header.descriptor) else {
            return Ok(());
        };
        let size_at = header.descriptor_at + header.descriptor.len() as u16 - 3;
        let size = descriptor
            .block_size
            .ok_or(Sense::invalid_parameter(size_at))?;
        let geometry = self.drive.geometry();
        let whole = [geometry.blocks(), size.blocks_in(geometry.bytes)];
        if descriptor
            .blocks
            .is_some_and(|blocks| !whole.contains(&blocks))
        {
            return Err(Sense::invalid_parameter(header.descriptor_at));
        }
        Ok(())
    }

    fn apply_header(&mut self, header: &ModeHeader<'_>) {
        let descriptor = BlockDescriptor::parse(header.descriptor);
        if let Some(size) = descriptor.and_then(|descriptor| descriptor.block_size) {
            self.drive.set_next_block_size(size);
        }
    }
}

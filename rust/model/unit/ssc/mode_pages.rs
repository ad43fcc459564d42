// SPDX-License-Identifier: GPL-2.0

//! A tape drive's mode pages, header and block descriptor.

use super::commands::StreamCommands;
use super::medium::CRC_SIZE;
use super::partitions::MEDIUM_PARTITION;
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::Sense;
use crate::model::unit::spc::mode::FieldSource::{Fixed, Stored};
use crate::model::unit::spc::mode::{
    control_page, error_recovery_page, Mode, ModeHeader, ModePage, ModePages,
};
use crate::model::unit::spc::ParameterData;

/// RAM has no error to recover from, so the fields are only kept.
const ERROR_RECOVERY: ModePage = {
    use error_recovery_page::*;
    let fields = &[
        (PER, Stored(Mode::PostRecoveredErrors)),
        (READ_RETRY_COUNT, Stored(Mode::ReadRetryCount)),
        (WRITE_RETRY_COUNT, Stored(Mode::WriteRetryCount)),
    ];
    ModePage::new(CODE, LEN, fields)
};

/// QUEUE ALGORITHM MODIFIER is zero: a tape's commands keep their order.
const CONTROL: ModePage = {
    use control_page::*;
    let fields = &[
        (D_SENSE, Stored(Mode::DescriptorSense)),
        (GLTSD, Stored(Mode::DisableImplicitLogSaving)),
        (SWP, Stored(Mode::SoftwareWriteProtect)),
        (TAS, Stored(Mode::TaskAbortedStatus)),
        (BUSY_TIMEOUT_PERIOD, Fixed(UNLIMITED)),
    ];
    ModePage::new(CODE, LEN, fields)
};

/// SSC-4, "Control Data Protection mode page".
mod protection {
    use super::BitField;
    pub(super) const SUBPAGE: u8 = 0xf0;
    pub(super) const METHOD: BitField = BitField::byte(4);
    pub(super) const INFORMATION_LENGTH: BitField = BitField::bits(5, 5, 0);
    pub(super) const LBP_W: BitField = BitField::bit(6, 7);
    pub(super) const LBP_R: BitField = BitField::bit(6, 6);
}

pub(super) const NO_PROTECTION: u64 = 0x00;
pub(super) const CRC32C: u64 = 0x02;

const DATA_PROTECTION: ModePage = {
    use protection::*;
    let fields = &[
        (METHOD, Stored(Mode::ProtectionMethod)),
        (INFORMATION_LENGTH, Stored(Mode::ProtectionLength)),
        (LBP_W, Stored(Mode::ProtectWrites)),
        (LBP_R, Stored(Mode::ProtectReads)),
    ];
    ModePage::new(control_page::CODE, 32, fields).subpage(SUBPAGE)
};

/// SSC-4, "Data Compression mode page". To this drive all data is incompressible.
const COMPRESSION: ModePage = {
    const DCE: BitField = BitField::bit(2, 7);
    const DCC: BitField = BitField::bit(2, 6);
    const DDE: BitField = BitField::bit(3, 7);
    const COMPRESSION_ALGORITHM: BitField = BitField::bytes(4..8);
    const DECOMPRESSION_ALGORITHM: BitField = BitField::bytes(8..12);
    const DEFAULT_ALGORITHM: u32 = 1;
    let fields = &[
        (DCE, Stored(Mode::DataCompression)),
        (DCC, Fixed(1)),
        (DDE, Fixed(1)),
        (COMPRESSION_ALGORITHM, Fixed(DEFAULT_ALGORITHM)),
        (DECOMPRESSION_ALGORITHM, Fixed(DEFAULT_ALGORITHM)),
    ];
    ModePage::new(0x0f, 16, fields)
};

/// SSC-4, "Device Configuration mode page".
const CONFIGURATION: ModePage = {
    const WRITE_DELAY_TIME: BitField = BitField::bytes(6..8);
    const LOIS: BitField = BitField::bit(8, 6);
    const EEG: BitField = BitField::bit(10, 4);
    const SEW: BitField = BitField::bit(10, 3);
    /// The older way to switch compression. The byte's other values name no algorithm here.
    const SELECT_DATA_COMPRESSION_ALGORITHM: BitField = BitField::bit(14, 0);
    let fields = &[
        (WRITE_DELAY_TIME, Stored(Mode::WriteDelayTime)),
        (LOIS, Fixed(1)),
        (EEG, Fixed(1)),
        (SEW, Fixed(1)),
        (
            SELECT_DATA_COMPRESSION_ALGORITHM,
            Stored(Mode::DataCompression),
        ),
    ];
    ModePage::new(0x10, 16, fields)
};

/// In the header's device-specific parameter. With 0, each write to a tape in a file is flushed.
const BUFFERED_MODE: BitField = BitField::bits(0, 6, 4);

/// SPC-4, "General mode parameter block descriptor".
mod descriptor {
    use super::BitField;
    pub(super) const LEN: usize = 8;
    pub(super) const DENSITY_CODE: BitField = BitField::byte(0);
    pub(super) const BLOCK_LENGTH: BitField = BitField::bytes(5..8);
}

impl<P: Platform> ModePages for StreamCommands<'_, P> {
    const MODE_PAGES: &'static [ModePage] = &[
        ERROR_RECOVERY,
        CONTROL,
        DATA_PROTECTION,
        COMPRESSION,
        CONFIGURATION,
        MEDIUM_PARTITION,
    ];

    fn device_specific(&self) -> u8 {
        let mut parameter = [0];
        BUFFERED_MODE.put(&mut parameter, self.primary.modes.get(Mode::BufferedMode));
        parameter[0]
    }

    fn block_descriptor(&self, _long: bool, reply: &mut ParameterData<'_>) {
        let length = self.primary.modes.get(Mode::BlockLength);
        descriptor::BLOCK_LENGTH.put(reply.append(descriptor::LEN), length);
    }

    fn check_header(&self, header: &ModeHeader<'_>) -> Result<(), Sense> {
        const DEFAULT_DENSITY: u64 = 0x00;
        const SAME_DENSITY: u64 = 0x7f;
        /// 2 would share the buffer among initiators.
        const BUFFERED: u64 = 1;
        if BUFFERED_MODE.get(&[header.device_specific]) > BUFFERED {
            return Err(Sense::invalid_parameter(header.device_specific_at));
        }
        let density = descriptor::DENSITY_CODE.get(header.descriptor);
        if header.descriptor.len() > descriptor::LEN
            || !matches!(density, DEFAULT_DENSITY | SAME_DENSITY)
        {
            return Err(Sense::invalid_parameter(header.descriptor_at));
        }
        Ok(())
    }

    fn check_mode_page(&self, page: &ModePage, bytes: &[u8]) -> Result<(), BitField> {
        use protection::{INFORMATION_LENGTH, METHOD, SUBPAGE};
        match METHOD.get(bytes) {
            _ if page.code == MEDIUM_PARTITION.code => self.drive.sizes_for(bytes).map(drop),
            _ if (page.code, page.subpage) != (control_page::CODE, SUBPAGE) => Ok(()),
            CRC32C if INFORMATION_LENGTH.get(bytes) != CRC_SIZE => Err(INFORMATION_LENGTH),
            NO_PROTECTION | CRC32C => Ok(()),
            _ => Err(METHOD),
        }
    }

    fn apply_header(&mut self, header: &ModeHeader<'_>) {
        // The next flush tries again, and reports a failure.
        let _ = self.drive.medium.flush();
        let modes = &self.primary.modes;
        let buffered = BUFFERED_MODE.get(&[header.device_specific]);
        modes.set(Mode::BufferedMode, buffered as u32);
        if !header.descriptor.is_empty() {
            let length = descriptor::BLOCK_LENGTH.get(header.descriptor);
            modes.set(Mode::BlockLength, length as u32);
        }
        // Without a method, the other fields of its page do not count.
        if !modes.is_set(Mode::ProtectionMethod) {
            for mode in [
                Mode::ProtectionLength,
                Mode::ProtectWrites,
                Mode::ProtectReads,
            ] {
                modes.set(mode, 0);
            }
        }
    }
}

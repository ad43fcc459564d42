// SPDX-License-Identifier: GPL-2.0

//! The block front end: /dev/vsasN. It does sd's work, and then takes the SCSI front end's path.

mod initiator;
mod reservations;
mod zones;

use super::{
    device::Device,
    refusal::refuse,
    shared::Driver,
    slots::{Slot, Slots},
};
use crate::model::{
    scsi::pi::{GuardKind, PiType},
    settings::{DeviceSettings, HostSettings, UnmapMethod},
    text::Keyword,
    topology::identity::{Address, Identity},
};
use crate::sys::{
    block::{self, Config, Profile, ZoneLimits},
    named_parent::{DiskNames, NamedParent},
};
use initiator::Initiator;
use kernel::{prelude::*, str::CString, sync::Arc};

/// The most that sd puts into one UNMAP.
const MAX_DISCARD_BLOCKS: u32 = 0x7f_ffff;

/// The fields drop in their order: the name is free only when the disk is gone.
pub(super) struct BlockDisk {
    disk: block::GenDisk<Initiator>,
    name: CString,
    _number: Slot,
}

impl BlockDisk {
    pub(super) fn add(
        driver: &Driver,
        host: &HostSettings,
        device: &Arc<Device>,
        identity: &Identity,
    ) -> Result<Self> {
        let settings = device.model.settings();
        if settings.zones.is_zoned() && !block::HAS_ZONED_DISKS {
            let reason = "zone_size_mb with frontend=block needs a kernel with BLK_DEV_ZONED";
            return Err(refuse(device.name(), EINVAL, reason));
        }
        let dif_type = if host.dif {
            settings.pi_type
        } else {
            PiType::Type0
        };
        let unit = device.model.target().unit().ok_or(ENODEV)?;
        let geometry = unit.medium().and_then(|medium| medium.geometry().ok());
        let geometry = geometry.ok_or(EINVAL)?;
        let shape = unit.block_drive().ok_or(EINVAL)?.shape();
        let bytes = |blocks: u32| blocks.saturating_mul(settings.block_size);
        // In sd's order of preference.
        let mut methods = UnmapMethod::ALL.iter().copied();
        let discard = methods.find(|&method| shape.unmap_commands.has(method));
        let zeroes_unmap = shape.unmap_zeroes && shape.unmap_commands.has(UnmapMethod::WriteSame16);
        // A request counts its bytes in 32 bits.
        let most_blocks = u32::MAX.checked_div(settings.block_size).unwrap_or(0);
        let write_same_blocks = shape.write_same_blocks.min(most_blocks);
        let least_atomic_blocks = shape.atomic_granularity.max(shape.atomic_alignment);
        let config = Config {
            queues: host.queues as u32,
            poll_queues: host.poll_queues as u32,
            blocks: geometry.blocks(),
            is_read_only: unit.is_write_protected(),
            block_bytes: settings.block_size,
            is_removable: shape.is_removable,
            physical_block_bytes: bytes(shape.physical_blocks),
            alignment_bytes: bytes(shape.lowest_aligned),
            optimal_bytes: bytes(shape.optimal_blocks),
            // Type 2 needs commands of 32 bytes, and WRITE ATOMIC has none here.
            max_atomic_bytes: match dif_type {
                PiType::Type2 => 0,
                _ if shape.atomic_blocks < least_atomic_blocks => 0,
                _ => bytes(shape.atomic_blocks),
            },
            min_atomic_bytes: bytes(least_atomic_blocks),
            granularity_bytes: bytes(shape.optimal_granularity),
            zeroes_unmap,
            max_discard_blocks: match discard {
                None => 0,
                Some(UnmapMethod::Unmap) => {
                    MAX_DISCARD_BLOCKS.min(shape.unmap_blocks.unwrap_or(u32::MAX))
                }
                Some(UnmapMethod::WriteSame16) => write_same_blocks,
                Some(UnmapMethod::WriteSame10) => write_same_blocks.min(u16::MAX.into()),
            },
            discard_granularity_bytes: bytes(shape.unmap_granularity),
            max_write_zeroes_bytes: bytes(write_same_blocks),
            profile: host
                .dix
                .guard()
                .map(|guard| profile(guard, dif_type, &settings)),
            zones: settings.zones.is_zoned().then_some(ZoneLimits {
                size_mb: settings.zones.size_mb,
                max_open: settings.zones.max_open.into(),
            }),
        };
        let initiator = Initiator {
            device: device.clone(),
            block_bytes: settings.block_size as usize,
            dif_type,
            discard,
            zeroes_unmap,
            host_guard: host.dix.guard().unwrap_or(GuardKind::Crc),
        };
        let number = Slots::take(&driver.block_disks).ok_or(ENOSPC)?;
        let name = CString::try_from_fmt(format_args!("vsas{}", number.index()))?;
        let names = DiskNames {
            vendor: identity.names.vendor.as_str(),
            product: identity.names.product.as_str(),
            revision: identity.names.revision.as_str(),
            serial_number: identity.names.serial_number.as_str(),
            wwn: &identity.names.wwn,
        };
        // Each disk needs a parent of its own, and the units behind one port have one address.
        let address = Address::of_target_port(device.serial.number);
        let parent = NamedParent::for_disk(driver.transports.root(), address.0, &names)?;
        Ok(Self {
            disk: block::GenDisk::add(
                &name,
                parent,
                &config,
                initiator,
                &driver.work_queue,
                |dispatcher| device.track(dispatcher),
            )?,
            name,
            _number: number,
        })
    }

    /// After the unit has grown, or its write protection has changed.
    pub(super) fn follow_medium(&self, device: &Device) {
        let Some(unit) = device.model.target().unit() else {
            return;
        };
        if let Some(drive) = unit.block_drive() {
            self.disk
                .set_medium(drive.geometry().bytes, drive.is_write_protected());
        }
    }

    pub(super) fn name(&self) -> &str {
        self.name.to_str().unwrap_or_default()
    }
}

/// The profile that sd would give the same device.
fn profile(guard: GuardKind, dif_type: PiType, settings: &DeviceSettings) -> Profile {
    const APP_TAG_BYTES: u8 = 2;
    const REF_TAG_BYTES: u8 = 4;
    Profile {
        guard: guard.into(),
        reference_tag: settings.pi_type != PiType::Type3,
        device_capable: dif_type != PiType::Type0,
        tag_bytes: match (settings.ato, dif_type) {
            (false, _) | (_, PiType::Type0) => 0,
            (true, PiType::Type3) => APP_TAG_BYTES + REF_TAG_BYTES,
            (true, _) => APP_TAG_BYTES,
        },
    }
}

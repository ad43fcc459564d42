// SPDX-License-Identifier: GPL-2.0

//! The SCSI front end: sd, st and sg reach a device through it.

use super::{
    device::{with_requested_checks, Device},
    serial::Origin,
};
use crate::model::{
    bytes,
    host::hba::{Envelope, Protection, Request},
    link::fcp::frame::MAX_PAYLOAD,
    link::{Direction, Reset, Side},
    scsi::pi::{GuardKind, PiType},
    settings::{DeviceType, HostSettings, Protocol, Retries, MAX_QUEUES},
    stats::{PhyError, PortCount},
    topology::identity::{Address, Identity},
};
use crate::sys::{
    self,
    dispatch::{Closable, DispatchStep, Progress, Tasks},
    scsi::{
        self, AttachedTarget, Class, CommandResult, HostConfig, HostPhys, LentCommand, LinkErrors,
        NarrowPath, PortName, SasCable, Statistic, TargetDriver, TransportRetries, Transports,
        UnitConfig,
    },
    worker::WorkQueue,
};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use kernel::{prelude::*, sync::Arc};

static_assert!(scsi::FC_FRAME_BYTES as usize == MAX_PAYLOAD);

fn port_name(address: Address, node: Address, id: u32) -> PortName {
    PortName {
        address: address.0,
        node: node.0,
        id,
    }
}

pub(super) fn add_host(
    transports: &Arc<Transports>,
    work_queue: &Arc<WorkQueue>,
    name: &str,
    settings: &HostSettings,
    serial: u32,
    owner: Option<scsi::ForeignOwner>,
) -> Result<Arc<scsi::ScsiHost>> {
    let address = Address::of_host(serial);
    let config = HostConfig {
        class: match settings.protocol {
            Protocol::Ssp => Class::Sas,
            Protocol::Fcp => Class::FibreChannel,
        },
        owner,
        name: port_name(address, address, address.port_id()),
        fabric: Address::of_fabric(serial).0,
        queues: settings.queues as u32,
        poll_queues: settings.poll_queues as u32,
        dif: settings.dif,
        dix: settings.dix.guard().map(Into::into),
    };
    Ok(Arc::new(
        scsi::ScsiHost::add(transports, work_queue, name, config)?,
        GFP_KERNEL,
    )?)
}

pub(super) fn plug(
    host: &Arc<scsi::ScsiHost>,
    settings: &HostSettings,
    device: &Arc<Device>,
    identity: &Identity,
    cable: &SasCable,
) -> Result<AttachedTarget> {
    let name = port_name(
        identity.target,
        identity.target_device,
        identity.target_port_id,
    );
    AttachedTarget::plug(host, name, cable, unit(settings, device, identity)?)
}

/// The cable of a device that no expander lies before.
pub(super) fn direct_cable(
    settings: &HostSettings,
    device: &Device,
    identity: &Identity,
) -> Result<SasCable> {
    Ok(SasCable::Host(HostPhys {
        first: (device.slot.index() * settings.all_queues()).try_into()?,
        count: identity.phys.try_into()?,
        narrow_path: narrow_path(settings, device),
    }))
}

pub(super) fn unit<'a>(
    settings: &HostSettings,
    device: &'a Arc<Device>,
    identity: &Identity,
) -> Result<UnitConfig<impl FnOnce(Arc<dyn Closable>) -> Result + 'a>> {
    load_upper_drivers(device.model.settings().device_type);
    let driver = DeviceTarget {
        device: device.clone(),
        host_guard: settings.dix.guard().unwrap_or(GuardKind::Crc),
    };
    Ok(UnitConfig {
        lun: identity.lun,
        queues: identity.phys.try_into()?,
        driver: Arc::new(driver, GFP_KERNEL)?,
        before_io: |dispatcher| device.track(dispatcher),
    })
}

fn narrow_path(settings: &HostSettings, device: &Device) -> NarrowPath {
    let count = device.serial.number;
    // Phy 0 goes to the first of the parameters' devices that has a narrow port.
    match device.origin {
        Origin::Name => NarrowPath::Address,
        Origin::Parameters { .. } if settings.all_queues() == 1 => NarrowPath::Phy(count as u8),
        Origin::Parameters { disks } => NarrowPath::Phy(count.wrapping_sub(disks) as u8),
    }
}

/// Loads sg and sd, st or ses ahead of the scan, so that the nodes do not wait for udev, or need it.
fn load_upper_drivers(device_type: DeviceType) {
    static SG: AtomicBool = AtomicBool::new(cfg!(CONFIG_CHR_DEV_SG = "m"));
    static SD: AtomicBool = AtomicBool::new(cfg!(CONFIG_BLK_DEV_SD = "m"));
    static ST: AtomicBool = AtomicBool::new(cfg!(CONFIG_CHR_DEV_ST = "m"));
    static SES: AtomicBool = AtomicBool::new(cfg!(CONFIG_SCSI_ENCLOSURE = "m"));
    let main = match device_type {
        DeviceType::Tape => (&ST, c"st"),
        DeviceType::Enclosure => (&SES, c"ses"),
        DeviceType::Disk | DeviceType::Array => (&SD, c"sd_mod"),
    };
    for (untried, name) in [(&SG, c"sg"), main] {
        if untried.swap(false, Relaxed) {
            sys::request_module(name);
        }
    }
}

/// A device, as the SCSI midlayer calls it.
struct DeviceTarget {
    device: Arc<Device>,
    host_guard: GuardKind,
}

impl DeviceTarget {
    #[inline]
    fn protection(&self, asked: scsi::CommandProtection) -> Protection {
        let envelope = match asked.envelope {
            scsi::ProtectionOperation::Dif => Envelope::Dif,
            scsi::ProtectionOperation::Dix => Envelope::Dix,
            scsi::ProtectionOperation::Both => Envelope::Both,
        };
        let protection = Protection::new(
            envelope,
            PiType::from_number(asked.dif_type.into()).unwrap_or(PiType::Type0),
            asked.interval as usize,
            self.host_guard,
            asked.first_reference.into(),
        );
        with_requested_checks(protection, asked.checks)
    }
}

impl TargetDriver for DeviceTarget {
    fn execute(
        &self,
        command: &mut LentCommand<'_>,
        step: DispatchStep,
    ) -> Progress<CommandResult> {
        let mut request = Request {
            cdb: command.cdb,
            direction: match command.direction {
                scsi::DmaDirection::None => Direction::None,
                scsi::DmaDirection::FromDevice => Direction::In,
                scsi::DmaDirection::ToDevice => Direction::Out,
            },
            protection: command.protection.map(|asked| self.protection(asked)),
            exact_length: command.exact_length,
            data: &mut command.data,
            tuples: &mut command.tuples,
        };
        self.device.execute(&mut request, step).map(|ended| {
            let Some((response, residual)) = ended else {
                return CommandResult::NoConnect;
            };
            if !response.sense_data().is_empty() {
                bytes::copy(command.sense, 0, response.sense_data());
            }
            CommandResult::Status {
                status: response.status.0,
                residue: residual,
            }
        })
    }

    fn tasks(&self) -> &dyn Tasks {
        &*self.device
    }

    fn reset(&self, reset: scsi::ResetScope) -> bool {
        self.device.reset(match reset {
            scsi::ResetScope::LogicalUnit => Reset::LogicalUnit,
            scsi::ResetScope::Target => Reset::Nexus,
            scsi::ResetScope::Host => Reset::Hard,
        })
    }

    fn transport_retries(&self) -> TransportRetries {
        let mode = self.device.model.link_mode();
        TransportRetries {
            supported: mode.settings.retries == Retries::Standard,
            enabled: mode.target_retries() == Retries::Standard,
        }
    }

    fn statistic(&self, statistic: Statistic) -> u64 {
        let stats = &self.device.model.stats;
        let on_all_phys = |error| {
            let on_phy = |phy| u64::from(stats.phy_errors(phy, Side::Initiator, error));
            (0..MAX_QUEUES).map(on_phy).sum()
        };
        stats.port_count(match statistic {
            Statistic::InvalidWords => return on_all_phys(PhyError::InvalidDword),
            Statistic::LossesOfSync => return on_all_phys(PhyError::LossOfSync),
            Statistic::FramesSent => PortCount::FramesSent,
            Statistic::WordsSent => PortCount::WordsSent,
            Statistic::FramesReceived => PortCount::FramesReceived,
            Statistic::WordsReceived => PortCount::WordsReceived,
            Statistic::ErrorFrames => PortCount::ErrorFrames,
            Statistic::InvalidCrcs => PortCount::InvalidCrcs,
            Statistic::InputRequests => PortCount::InputRequests,
            Statistic::OutputRequests => PortCount::OutputRequests,
            Statistic::ControlRequests => PortCount::ControlRequests,
            Statistic::InputBytes => PortCount::InputBytes,
            Statistic::OutputBytes => PortCount::OutputBytes,
        })
    }

    fn link_errors(&self, phy: u8) -> LinkErrors {
        let count = |error| {
            self.device
                .model
                .stats
                .phy_errors(phy.into(), Side::Initiator, error)
        };
        LinkErrors {
            invalid_dwords: count(PhyError::InvalidDword),
            disparity_errors: count(PhyError::RunningDisparity),
            losses_of_sync: count(PhyError::LossOfSync),
        }
    }

    fn enable_phy(&self, phy: u8, enable: bool) {
        self.device.model.enable_phy(phy.into(), enable);
    }

    fn reset_phy(&self, phy: u8) {
        self.device.model.reset_phy(phy.into());
    }
}

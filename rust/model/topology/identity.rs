// SPDX-License-Identifier: GPL-2.0

//! What a host, a device and their ports are called.
//!
//! All addresses of a host or a device come from one number of 28 bits, its serial. The serial is
//! either a small count, for what the module's parameters make, or [`serial_of_name`].

use core::fmt::Write;

use crate::model::settings::{
    DeviceSettings, Product, Protocol, Revision, SerialNumber, Vendor, Wwn,
};
use crate::model::unit::nexus::{Nexus, PortIndex};

const SERIAL_BITS: u32 = 28;
const SERIALS: u32 = 1 << SERIAL_BITS;
/// No name gives a serial below this.
const COUNTED_SERIALS: u32 = 1 << 16;

/// The serial of `HOST` or of `HOST/DEVICE`. Users' scripts hold the addresses that come of it,
/// so it must never change.
pub fn serial_of_name(name: &str) -> u32 {
    // FNV-1a, 64 bits.
    const OFFSET_BASIS: u64 = 0xcbf2_9ce4_8422_2325;
    const PRIME: u64 = 0x0000_0100_0000_01b3;
    let hash = name.bytes().fold(OFFSET_BASIS, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(PRIME)
    });
    // The last bytes of a name reach only the low half.
    let folded = (hash ^ (hash >> u32::BITS)) as u32;
    COUNTED_SERIALS + folded % (SERIALS - COUNTED_SERIALS)
}

/// A SAS address or a Fibre Channel name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address(pub u64);

/// The hex digit before an address's serial.
#[derive(Clone, Copy)]
enum Kind {
    Host = 1,
    TargetPort,
    LogicalUnit,
    Member,
    TargetDevice,
    Fabric,
    Expander,
}

impl Address {
    /// NAA 5 with a locally administered company identifier, which no vendor can hold.
    const PREFIX: u64 = 0x5027_653a_0000_0000;
    /// For addresses that need all of the low 32 bits.
    const SECOND_PREFIX: u64 = 0x5027_653b_0000_0000;

    pub fn of_host(serial: u32) -> Self {
        Self::new(Kind::Host, serial)
    }

    /// Each Fibre Channel host is alone on a fabric.
    pub fn of_fabric(host_serial: u32) -> Self {
        Self::new(Kind::Fabric, host_serial)
    }

    pub fn of_expander(serial: u32) -> Self {
        Self::new(Kind::Expander, serial)
    }

    pub fn of_target_port(serial: u32) -> Self {
        Self::new(Kind::TargetPort, serial)
    }

    pub fn of_logical_unit(serial: u32) -> Self {
        Self::new(Kind::LogicalUnit, serial)
    }

    pub fn of_target_device(serial: u32, protocol: Protocol) -> Self {
        match protocol {
            // The node name of a counted device is promised to be its port name.
            Protocol::Fcp if serial < COUNTED_SERIALS => Self::of_target_port(serial),
            _ => Self::new(Kind::TargetDevice, serial),
        }
    }

    /// The port of one of the 16 disks behind the array with this serial.
    pub fn of_member(serial: u32, member: u8) -> Self {
        if serial < COUNTED_SERIALS {
            return Self::new(Kind::Member, (serial << u8::BITS) | u32::from(member));
        }
        let low = (serial << (u32::BITS - SERIAL_BITS)) | u32::from(member);
        Self(Self::SECOND_PREFIX | u64::from(low))
    }

    fn new(kind: Kind, serial: u32) -> Self {
        Self(Self::PREFIX | ((kind as u64) << SERIAL_BITS) | u64::from(serial % SERIALS))
    }

    /// The N_Port_ID that a Fibre Channel port asks for: its domain, and the end of its name.
    pub fn port_id(self) -> u32 {
        const HOST_DOMAIN: u32 = 0x01;
        const TARGET_DOMAIN: u32 = 0x02;
        let is_host = self.0 as u32 >> SERIAL_BITS == Kind::Host as u32;
        let domain = if is_host { HOST_DOMAIN } else { TARGET_DOMAIN };
        (domain << u16::BITS) | u32::from(self.0 as u16)
    }

    /// The N_Port_ID that it gets: like a fabric, this goes on to the next free one in the domain.
    pub fn free_port_id(self, is_taken: impl Fn(u32) -> bool) -> u32 {
        let wanted = self.port_id();
        let domain = wanted & !u32::from(u16::MAX);
        let mut ids =
            (0..=u16::MAX).map(|step| domain | u32::from(step.wrapping_add(wanted as u16)));
        ids.find(|&id| !is_taken(id)).unwrap_or(wanted)
    }
}

/// What INQUIRY reports of a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Names {
    pub vendor: Vendor,
    pub product: Product,
    pub revision: Revision,
    /// VPD page 80h.
    pub serial_number: SerialNumber,
    /// The logical unit's designator in VPD page 83h.
    pub wwn: Wwn,
    /// What INQUIRY reports in place of the unit's qualifier and type.
    pub peripheral: Option<u8>,
}

impl Names {
    /// The user's choices, and for the rest the defaults of a device with this serial.
    pub fn new(settings: &DeviceSettings, serial: u32) -> Self {
        let unit = Address::of_logical_unit(serial).0;
        let mut own_serial_number = SerialNumber::default();
        // The field has room for 16 digits.
        let _ = write!(own_serial_number, "{unit:016X}");
        Self {
            vendor: settings.vendor(),
            product: settings.product(),
            revision: settings.revision(),
            serial_number: settings.names.serial.unwrap_or(own_serial_number),
            wwn: settings.names.wwn.unwrap_or(Wwn::Short(unit.to_be_bytes())),
            peripheral: settings.names.peripheral,
        }
    }
}

/// The two ends of a powered device's links.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity {
    pub protocol: Protocol,
    pub initiator: Address,
    pub target: Address,
    /// The N_Port_ID of `target`, on Fibre Channel.
    pub target_port_id: u32,
    /// The target device name of VPD page 83h. Fibre Channel calls it the node name.
    pub target_device: Address,
    /// Which of the unit's ports `target` is.
    pub port: PortIndex,
    pub lun: u8,
    /// The number behind the unit's own addresses.
    pub serial: u32,
    /// The width of the port: one phy for each queue.
    pub phys: usize,
    pub names: Names,
}

impl Identity {
    pub fn nexus(&self) -> Nexus {
        Nexus {
            port: self.port,
            protocol: self.protocol,
            initiator: self.initiator,
            target: self.target,
        }
    }
}

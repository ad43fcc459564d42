// SPDX-License-Identifier: GPL-2.0

//! The kinds of element in a shelf, and their four bytes of control and of status (SES-3,
//! "Element definitions"). A request has the same place in both.

use crate::model::scsi::bit_field::BitField;
use crate::model::settings::Part;

pub(super) const ELEMENT_LEN: usize = 4;
pub(super) type ElementBytes = [u8; ELEMENT_LEN];

pub(super) const SELECT: BitField = BitField::bit(0, 7);
const PRDFAIL: BitField = BitField::bit(0, 6);
pub(super) const STATUS_CODE: BitField = BitField::bits(0, 3, 0);
/// Of all kinds but a slot.
const IDENT: BitField = BitField::bit(1, 7);

pub(super) mod slot {
    use super::BitField;
    /// OK, HOT SPARE, REBUILD/REMAP and the other lights of an array's member.
    pub(crate) const ARRAY_LIGHTS: BitField = BitField::byte(1);
    pub(crate) const DO_NOT_REMOVE: BitField = BitField::bit(2, 6);
    pub(crate) const INSERT_AND_REMOVE: BitField = BitField::bits(2, 3, 2);
    pub(crate) const IDENT: BitField = BitField::bit(2, 1);
    pub(crate) const FAULT: BitField = BitField::bit(3, 5);
    pub(crate) const DEVICE_OFF: BitField = BitField::bit(3, 4);
}

/// Of a supply and of a fan.
const HOT_SWAP: BitField = BitField::bit(3, 7);
const FAIL: BitField = BitField::bit(3, 6);
const REQUESTED_ON: BitField = BitField::bit(3, 5);
const OFF: BitField = BitField::bit(3, 4);
const SENSOR_FAIL: BitField = BitField::bit(1, 6);
const FAILURE_AND_WARNING_REQUESTED: BitField = BitField::bits(3, 1, 0);

/// The ELEMENT STATUS CODE.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Condition {
    Ok = 1,
    Critical = 2,
    Noncritical = 3,
    NotInstalled = 5,
    NotAvailable = 7,
}

/// The values are the ELEMENT TYPE codes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ElementType {
    Slot = 0x17,
    Supply = 0x02,
    Fan = 0x03,
    Sensor = 0x04,
    Enclosure = 0x0e,
}

impl ElementType {
    /// In the order of all pages.
    pub(super) const ALL: [Self; 5] = [
        Self::Slot,
        Self::Supply,
        Self::Fan,
        Self::Sensor,
        Self::Enclosure,
    ];

    pub(super) fn parts(self) -> &'static [Part] {
        match self {
            Self::Supply => &[Part::Supply0, Part::Supply1],
            Self::Fan => &[Part::Fan0, Part::Fan1, Part::Fan2, Part::Fan3],
            Self::Sensor => &[Part::Sensor0, Part::Sensor1],
            Self::Slot | Self::Enclosure => &[],
        }
    }

    pub(super) fn count(self, slots: u8) -> usize {
        match self {
            Self::Slot => slots.into(),
            Self::Enclosure => 1,
            _ => self.parts().len(),
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Slot => "Slot",
            Self::Supply => "Supply",
            Self::Fan => "Fan",
            Self::Sensor => "Sensor",
            Self::Enclosure => "Shelf",
        }
    }

    /// What an element keeps of a control element, and shows in its status.
    pub(super) fn requests_in(self, control: &[u8]) -> ElementBytes {
        let fields: &[BitField] = match self {
            Self::Slot => &[
                slot::ARRAY_LIGHTS,
                slot::DO_NOT_REMOVE,
                slot::INSERT_AND_REMOVE,
                slot::IDENT,
                slot::FAULT,
                slot::DEVICE_OFF,
            ],
            Self::Supply | Self::Fan => &[IDENT, FAIL],
            Self::Sensor => &[IDENT, SENSOR_FAIL],
            Self::Enclosure => &[IDENT, FAILURE_AND_WARNING_REQUESTED],
        };
        let mut requests = [0; ELEMENT_LEN];
        for field in fields.iter().chain([&PRDFAIL]) {
            field.put(&mut requests, field.get(control));
        }
        requests
    }
}

/// Adds what a supply or a fan knows of itself to `status`.
pub(super) fn describe_part(kind: ElementType, has_failed: bool, status: &mut [u8]) -> Condition {
    const DC_FAIL: BitField = BitField::bit(3, 0);
    /// In tens of revolutions a minute.
    const ACTUAL_FAN_SPEED: BitField = BitField::bytes(1..3);
    const ACTUAL_SPEED_CODE: BitField = BitField::bits(3, 2, 0);
    const USUAL_SPEED: u64 = 540;
    const INTERMEDIATE_SPEED: u8 = 4;
    HOT_SWAP.put(status, true);
    REQUESTED_ON.put(status, true);
    if has_failed {
        FAIL.put(status, true);
        OFF.put(status, true);
        DC_FAIL.put(status, kind == ElementType::Supply);
        return Condition::Critical;
    }
    if kind == ElementType::Fan {
        // IDENT lies in the unused bits above the speed.
        ACTUAL_FAN_SPEED.put(status, ACTUAL_FAN_SPEED.get(status) | USUAL_SPEED);
        ACTUAL_SPEED_CODE.put(status, INTERMEDIATE_SPEED);
    }
    Condition::Ok
}

/// `celsius` is `None` for a sensor that has failed.
pub(super) fn describe_sensor(celsius: Option<u8>, status: &mut [u8]) -> Condition {
    const TEMPERATURE: BitField = BitField::byte(2);
    const OT_FAILURE: BitField = BitField::bit(3, 3);
    const OT_WARNING: BitField = BitField::bit(3, 2);
    const OFFSET: u8 = 20;
    const WARNING_FROM: u8 = 50;
    const FAILURE_FROM: u8 = 60;
    let Some(celsius) = celsius else {
        SENSOR_FAIL.put(status, true);
        return Condition::Critical;
    };
    TEMPERATURE.put(status, celsius.saturating_add(OFFSET));
    OT_WARNING.put(status, celsius >= WARNING_FROM);
    OT_FAILURE.put(status, celsius >= FAILURE_FROM);
    match celsius {
        ..WARNING_FROM => Condition::Ok,
        WARNING_FROM..FAILURE_FROM => Condition::Noncritical,
        FAILURE_FROM.. => Condition::Critical,
    }
}

/// The shelf's own lights show the worst of its parts, and what was requested.
pub(super) fn describe_enclosure(worst: Condition, status: &mut [u8]) -> Condition {
    const FAILURE_AND_WARNING_INDICATION: BitField = BitField::bits(2, 1, 0);
    let sensed = match worst {
        Condition::Critical => 0b10,
        Condition::Noncritical => 0b01,
        _ => 0,
    };
    let requested = FAILURE_AND_WARNING_REQUESTED.get(status);
    FAILURE_AND_WARNING_INDICATION.put(status, sensed | requested);
    Condition::Ok
}

// SPDX-License-Identifier: GPL-2.0

//! The `backing` attribute, and the other attributes as far as its files decide them.

use core::fmt;

use crate::model::invariant;
use crate::model::platform::{NoMemory, Platform, Vector};
use crate::model::settings::{
    DeviceAttribute, DeviceSettings, DeviceType, ZoneProblem, MAX_BACKING_BYTES,
};
use crate::model::store::backing::{value_of, Backing, MediumError};
use crate::model::store::fitting::{shown, ChosenAttributes, Fitting};
use crate::model::store::side_header::RECORDED_ATTRIBUTES;
use crate::model::topology::identity::Names;
use crate::model::unit::files::MediumFiles;
use crate::model::unit::reservations::ReservationFile;

/// Why a device stays off. Its medium is as it was.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PowerOnError {
    NoMemory,
    Refused(MediumError),
    /// The unit's power was cut, and another path to it is still plugged in.
    BeingCut,
    /// `lun` is not 0, and the device has a port of its own.
    LunWithoutPort,
    /// The port that the device sits behind has no power.
    PortIsOff,
    /// Another unit is plugged in at that LUN.
    LunIsTaken,
    /// `lowest_aligned` lies past the first physical block.
    Misaligned,
    Zones(ZoneProblem),
    Enclosure(EnclosureProblem),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EnclosureProblem {
    /// An enclosure needs a SAS host with the SCSI front end.
    NeedsSas,
    /// It is an enclosure or sits in one, and also has `lun_on`.
    IsBehindPort,
    /// `slot` is set, and `enclosure` is not.
    SlotWithoutEnclosure,
    /// The device in `enclosure` has no power, or is no enclosure.
    IsOff,
    /// With the number of slots that there are.
    NoSuchSlot(u8),
    SlotIsTaken,
    SlotIsOff,
    TooDeep,
}

impl From<EnclosureProblem> for PowerOnError {
    fn from(problem: EnclosureProblem) -> Self {
        Self::Enclosure(problem)
    }
}

impl From<NoMemory> for PowerOnError {
    fn from(NoMemory: NoMemory) -> Self {
        Self::NoMemory
    }
}

pub(super) struct BackingState<P: Platform> {
    /// Empty for a medium in RAM. It has room for the longest.
    path: P::Vec<u8>,
    chosen: ChosenAttributes,
    /// Whether the attributes that are not chosen have the values of a file.
    has_file_values: bool,
}

impl<P: Platform> BackingState<P> {
    pub(super) fn new() -> Result<Self, NoMemory> {
        let mut path: P::Vec<u8> = Vector::new();
        path.reserve(MAX_BACKING_BYTES)?;
        Ok(Self {
            path,
            chosen: ChosenAttributes::default(),
            has_file_values: false,
        })
    }

    pub(super) fn path(&self) -> &[u8] {
        &self.path
    }

    pub(super) fn show(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        writeln!(
            out,
            "{}",
            core::str::from_utf8(&self.path).unwrap_or_default()
        )
    }

    /// Follows a write to an attribute, which `settings` have accepted.
    pub(super) fn note_write(
        &mut self,
        attribute: DeviceAttribute,
        text: &[u8],
        settings: &mut DeviceSettings,
    ) {
        let value = text.trim_ascii();
        self.chosen.set(attribute, !value.is_empty());
        if attribute != DeviceAttribute::Backing || value == self.path() {
            return;
        }
        self.path.truncate(0);
        if value.iter().try_for_each(|&it| self.path.push(it)).is_err() {
            invariant::broken("a path does not fit the room for it");
        }
        self.forget_file_values(settings);
        self.has_file_values = false;
    }

    /// One medium must not pass its size or its names on to the next.
    fn forget_file_values(&self, settings: &mut DeviceSettings) {
        let given = |it: &&DeviceAttribute| self.has_file_values && !self.chosen.contains(**it);
        for &attribute in RECORDED_ATTRIBUTES.iter().filter(given) {
            let default = match attribute.is_name() {
                true => value_of(""),
                false => shown(&DeviceSettings::default(), attribute),
            };
            // A tape refuses the default pi_type, and has its own.
            let _ = settings.set(attribute, default.as_bytes());
        }
    }

    /// Gives `settings` the values of the files. `None` for a medium in RAM.
    #[inline(never)]
    pub(super) fn open(
        &self,
        settings: &mut DeviceSettings,
        serial: u32,
    ) -> Result<Option<MediumFiles<P>>, MediumError> {
        if !settings.has_backing {
            return Ok(None);
        }
        self.forget_file_values(settings);
        if settings.device_type != DeviceType::Tape {
            // A new medium records them, and so keeps them on a device of another name.
            let names = Names::new(settings, serial);
            settings.names.serial = Some(names.serial_number);
            settings.names.wwn = Some(names.wwn);
        }
        let fitting = &mut Fitting::new(settings, self.chosen);
        MediumFiles::open(Backing::new(&self.path), fitting).map(Some)
    }

    /// `medium` comes from [`Self::open`].
    pub(super) fn open_reservations(
        &self,
        medium: &MediumFiles<P>,
        device_type: DeviceType,
    ) -> Result<ReservationFile<P>, MediumError> {
        let backing = Backing::new(&self.path);
        // A disk may have the file that is only the stem of an array's names.
        let image = match device_type {
            DeviceType::Array => backing.member(1),
            _ => backing,
        };
        ReservationFile::open(image, medium.condition())
    }

    /// The device has taken over the settings from [`Self::open`].
    pub(super) fn note_power_on(&mut self) {
        self.has_file_values = !self.path.is_empty();
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The state of a tape drive: its medium, and where it stands.

use super::conditions;
use super::medium::TapeMedium;
use super::pages::TapeAlerts;
use super::partitions::OtherPartition;
use crate::model::link::Reset;
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::Sense;
use crate::model::settings::DeviceSettings;
use crate::model::store::boxed::Boxed;
use crate::model::unit::nexus::PortSet;
use crate::model::unit::spc::mode::ModeValues;
use crate::model::unit::spc::ErrorCounts;

pub(super) struct TapeDrive<P: Platform> {
    /// The partition that it stands in.
    pub medium: TapeMedium<P>,
    pub other: Option<Boxed<P, OtherPartition<P>>>,
    /// The number of the next object. Never past the end of data.
    pub position: u64,
    /// Whether a command that does not finish leaves the tape where its data stopped.
    pub streaming: bool,
    pub loaded: bool,
    /// The nexuses that have sent PREVENT, and no ALLOW since.
    pub removal_prevented: PortSet,
    /// Whether the host was told so, and has written nothing since.
    pub flush_has_failed: bool,
    pub alerts: TapeAlerts,
    /// Since the power came on or LOG SELECT reset them, without CRCs.
    pub bytes_written: u64,
    pub bytes_read: u64,
    /// The same for the error counter pages, which are reset on their own.
    pub writes: ErrorCounts,
    pub reads: ErrorCounts,
}

impl<P: Platform> TapeDrive<P> {
    pub(super) fn new(settings: &DeviceSettings) -> Self {
        Self {
            medium: TapeMedium::new(settings.size_bytes()),
            other: None,
            position: 0,
            streaming: settings.streaming,
            loaded: true,
            removal_prevented: PortSet::default(),
            flush_has_failed: false,
            alerts: TapeAlerts::default(),
            bytes_written: 0,
            bytes_read: 0,
            writes: ErrorCounts::default(),
            reads: ErrorCounts::default(),
        }
    }

    /// Returns false, and changes nothing, if what is recorded would not fit.
    pub(super) fn reconfigure(&mut self, settings: &DeviceSettings) -> bool {
        let fits = self.resize(settings.size_bytes());
        if fits {
            self.streaming = settings.streaming;
        }
        fits
    }

    pub(super) fn change_medium(&mut self, medium: TapeMedium<P>) {
        (self.medium, self.position, self.flush_has_failed) = (medium, 0, false);
        self.other = None;
    }

    pub(super) fn reset(&mut self, reset: Reset, modes: &ModeValues) {
        self.show_partitions(modes);
        self.removal_prevented = PortSet::default();
        self.alerts = TapeAlerts::default();
        if reset == Reset::PowerOn {
            self.enter_partition(0);
            self.loaded = true;
            (self.bytes_written, self.bytes_read) = (0, 0);
            (self.writes, self.reads) = Default::default();
        }
    }

    pub(super) fn ready(&self) -> Result<(), Sense> {
        self.loaded.then_some(()).ok_or(conditions::UNLOADED)
    }

    /// Returns whether a medium arrived.
    pub(super) fn load_unload(&mut self, cdb: &[u8]) -> Result<bool, Sense> {
        const EOT: BitField = BitField::bit(4, 2);
        const LOAD: BitField = BitField::bit(4, 0);
        let load = LOAD.is_set(cdb);
        if load && EOT.is_set(cdb) {
            return Err(EOT.invalid_in_cdb());
        }
        if !load && !self.removal_prevented.is_empty() {
            return Err(conditions::LOCKED);
        }
        self.enter_partition(0);
        let was_loaded = core::mem::replace(&mut self.loaded, load);
        Ok(load && !was_loaded)
    }

    /// Makes the position the end of data.
    pub(super) fn erase(&mut self) -> Result<(), Sense> {
        self.flush_has_failed = false;
        let result = self.medium.erase_from(self.position);
        result.map_err(conditions::write_failed)
    }

    pub(super) fn is_past_early_warning(&self) -> bool {
        self.medium.is_past_early_warning(self.position)
    }

    /// The sense for running into the end of data.
    pub(super) fn end_of_data(&self) -> Sense {
        let medium = &self.medium;
        conditions::end_of_data(medium.is_past_early_warning(medium.end_of_data()))
    }
}

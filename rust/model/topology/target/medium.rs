// SPDX-License-Identifier: GPL-2.0

//! What a user can do to the medium of a unit that has power.

use super::Target;
use crate::model::platform::Platform;
use crate::model::settings::{DeviceSettings, SettingError};
use crate::model::store::medium::Medium;
use crate::model::unit::nexus::{PortIndex, PortSet};
use crate::model::unit::spc::Attention;
use crate::model::unit::Unit;

impl<P: Platform> Target<P> {
    /// A refusal changes nothing.
    pub(super) fn grow(
        &self,
        old: &DeviceSettings,
        size_mb: u64,
    ) -> Result<(), SettingError<'static>> {
        let refuse = |unless| Err(SettingError::CannotGrow { unless });
        let (unit, bytes) = (self.unit(), size_mb << 20);
        let Some(drive) = unit.as_deref().and_then(Unit::block_drive) else {
            return refuse("type is disk or array");
        };
        if size_mb == old.size_mb {
            return Ok(());
        }
        match unit.as_deref() {
            _ if size_mb < old.size_mb => return refuse("it grows"),
            _ if old.zones.is_zoned() => return refuse("zone_size_mb is 0"),
            _ if self.cache.is_recording() || self.cache.is_replaying() => {
                return refuse("the recording is off")
            }
            // Each member records the size, and a crash between two would leave them at odds.
            Some(Unit::Array(array)) if array.is_file() => return refuse("the array is in RAM"),
            Some(Unit::Disk(disk))
                if disk.file_store().is_some_and(|it| it.grow(bytes).is_err()) =>
            {
                return refuse("the image can be written, and can grow")
            }
            _ => drive.grow(bytes),
        }
        Ok(())
    }

    /// A nexus that is gone prevents nothing.
    pub(super) fn allow_removal_for(&self, port: PortIndex) {
        if let Some(unit) = self.unit() {
            unit.primary().removal.allow(PortSet::of(port));
        }
    }

    /// The WP bit is in the header of the mode parameters.
    pub(super) fn set_read_only(&self, is_read_only: bool) {
        if let Some(unit) = self.unit() {
            unit.primary().set_read_only(is_read_only);
            unit.primary().raise(Attention::ModeParametersChanged);
        }
    }
}

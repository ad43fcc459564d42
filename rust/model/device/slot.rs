// SPDX-License-Identifier: GPL-2.0

//! A device's place in an enclosure.

use core::fmt;

use super::{Device, DeviceState, EnclosureProblem, ReferenceError};
use crate::model::platform::{Lock, Platform};
use crate::model::settings::{DeviceSettings, DeviceType, Frontend, HostSettings, Protocol};
use crate::model::topology::expander::{Expander, Hop, MAX_DEPTH};
use crate::model::topology::identity::{Address, Identity};
use crate::model::unit::ses::Occupant;

impl<P: Platform> Device<P> {
    /// Puts the device in the enclosure that `other` is, or with `None` on its host again.
    pub fn sit_in(&self, other: Option<&Self>) -> Result<(), ReferenceError> {
        let mut state = self.state.lock();
        if state.powered {
            return Err(ReferenceError::Powered);
        }
        state.enclosure = other.map(|other| other.own.port.clone());
        Ok(())
    }

    /// That of an enclosure that has power.
    pub fn expander(&self) -> Option<P::Shared<Expander<P>>> {
        let hop = self.own.port.hop().filter(Hop::is_virtual)?;
        Some(hop.expander)
    }

    /// False while the device's slot is switched off, or its enclosure or its port has no power.
    pub fn has_slot_power(&self) -> bool {
        let state = self.state.lock();
        let Some(enclosure) = &state.enclosure else {
            return self.has_own_port() || self.ends().port.identity().is_some();
        };
        let is_off = |hop: &Hop<P>| {
            state
                .slot
                .is_some_and(|it| hop.expander.shelf.is_switched_off(it))
        };
        enclosure.hop().is_some_and(|hop| !is_off(&hop))
    }

    /// Nothing, unless the device is an enclosure that has power.
    pub fn show_lights(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        self.expander()
            .map_or(Ok(()), |it| it.shelf.show_lights(out))
    }

    /// Takes the slot that the attributes name. An enclosure that names none takes the expansion
    /// port. The caller gives it back with [`Hop::remove`].
    #[inline(never)]
    pub(super) fn take_slot(
        &self,
        state: &DeviceState<P>,
        host: &HostSettings,
        identity: &Identity,
    ) -> Result<Option<Hop<P>>, EnclosureProblem> {
        let DeviceSettings {
            device_type,
            enclosure,
            ..
        } = self.settings_with(state);
        let is_expander = device_type == DeviceType::Enclosure;
        if is_expander && (host.protocol, host.frontend) != (Protocol::Ssp, Frontend::Scsi) {
            return Err(EnclosureProblem::NeedsSas);
        }
        if (is_expander || state.enclosure.is_some()) && !self.has_own_port() {
            return Err(EnclosureProblem::IsBehindPort);
        }
        let Some(port) = &state.enclosure else {
            return state
                .slot
                .map_or(Ok(None), |_| Err(EnclosureProblem::SlotWithoutEnclosure));
        };
        let hop = port.hop().filter(Hop::is_virtual);
        let expander = hop.ok_or(EnclosureProblem::IsOff)?.expander;
        let phy = match (state.slot, expander.shelf.slots()) {
            _ if is_expander && expander.depth() == MAX_DEPTH => {
                return Err(EnclosureProblem::TooDeep)
            }
            (None, _) if is_expander => expander.expansion_phy(),
            (Some(slot), slots) if slot < slots => slot,
            (_, slots) => return Err(EnclosureProblem::NoSuchSlot(slots)),
        };
        if expander.shelf.is_switched_off(phy) {
            return Err(EnclosureProblem::SlotIsOff);
        }
        let own_expander = Address::of_expander(self.serial);
        let (address, device_name, own_phy) = match is_expander {
            // Its first phy after the slots and the expansion port.
            true => (own_expander, own_expander, enclosure.slots + 1),
            false => (identity.target, identity.target_device, 0),
        };
        let occupant = Occupant {
            address,
            device_name,
            unit: identity.serial,
            is_expander,
            phy: own_phy,
            attached_to: expander.address,
        };
        let hop = Expander::<P>::insert(&expander, phy, occupant);
        hop.map(Some).ok_or(EnclosureProblem::SlotIsTaken)
    }
}

// SPDX-License-Identifier: GPL-2.0

//! What `path_to` and `lun_on` do to a device. The caller knows the devices by name, refuses
//! cycles, and changes neither while another device depends on this one.

use core::ptr;

use super::Device;
use crate::model::platform::{Lock, Platform};
use crate::model::settings::{LinkState, Owner};
use crate::model::topology::path::Ends;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReferenceError {
    Powered,
    TooManyPaths,
    /// The device has rules that the other one's would replace.
    HasRules,
}

impl<P: Platform> Device<P> {
    pub fn has_own_unit(&self) -> bool {
        ptr::eq(&*self.target(), &*self.own.target)
    }

    pub fn has_own_port(&self) -> bool {
        ptr::eq(&*self.ends().port, &*self.own.port)
    }

    pub fn shares_unit_with(&self, other: &Self) -> bool {
        ptr::eq(&*self.target(), &*other.target())
    }

    pub fn shares_port_with(&self, other: &Self) -> bool {
        ptr::eq(&*self.ends().port, &*other.ends().port)
    }

    /// Makes the device another path to the unit that `other` reaches, or with `None` the path to
    /// its own unit again. It keeps its access state.
    pub fn reach_unit_of(&self, other: Option<&Self>) -> Result<(), ReferenceError> {
        let state = self.state.lock();
        let old = self.ends();
        let target = other.map_or_else(|| self.own.target.clone(), |other| other.target());
        if state.powered {
            return Err(ReferenceError::Powered);
        }
        if ptr::eq(&*target, &*old.target) {
            return Ok(());
        }
        let index = match other {
            None => self.own.index,
            Some(_) if self.faults.has_rule_of(Owner::Unit) => {
                return Err(ReferenceError::HasRules)
            }
            Some(_) => target.add_port().ok_or(ReferenceError::TooManyPaths)?,
        };
        target.set_alua(index, old.target.ports.groups.state(old.index));
        if !self.has_own_unit() {
            old.target.remove_port(old.index);
        }
        self.set_ends(Ends {
            target,
            index,
            ..old
        });
        Ok(())
    }

    /// Puts the device behind the port of `other`, whose link settings it takes, or with `None`
    /// behind its own again.
    pub fn sit_behind(&self, other: Option<&Self>) -> Result<(), ReferenceError> {
        let of_port = other.map(Self::settings);
        let mut state = self.state.lock();
        if state.powered {
            return Err(ReferenceError::Powered);
        }
        if other.is_some() && self.faults.has_rule_of(Owner::Link) {
            return Err(ReferenceError::HasRules);
        }
        self.set_ends(Ends {
            port: other.unwrap_or(self).own.port.clone(),
            ..self.ends()
        });
        if let Some(settings) = of_port {
            state.link = settings.link;
            self.control.set_settings(settings.link, true);
            match settings.port.link_state {
                LinkState::Up => self.insert_cable(),
                LinkState::Down => self.pull_cable(),
            }
        }
        Ok(())
    }
}

// SPDX-License-Identifier: GPL-2.0

//! How a device's attributes and a medium's files come to agree.

use core::fmt;

use super::backing::{value_of, Problem, Value};
use crate::model::settings::{DeviceAttribute, DeviceSettings};
use crate::model::text::Keyword;

/// The attributes that the user has written. A file's values replace only the others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ChosenAttributes(u64);

const _: () = assert!(DeviceAttribute::ALL.len() <= u64::BITS as usize);

impl ChosenAttributes {
    pub fn set(&mut self, attribute: DeviceAttribute, is_chosen: bool) {
        self.0 &= !(1 << attribute as u32);
        self.0 |= u64::from(is_chosen) << attribute as u32;
    }

    pub fn contains(self, attribute: DeviceAttribute) -> bool {
        (self.0 >> attribute as u32) & 1 != 0
    }
}

/// The attribute as it reads.
pub fn shown(settings: &DeviceSettings, attribute: DeviceAttribute) -> Value {
    struct Shown<'a>(&'a DeviceSettings, DeviceAttribute);
    impl fmt::Display for Shown<'_> {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            self.0.show(self.1, f)
        }
    }
    value_of(Shown(settings, attribute))
}

/// A device's settings while its files are opened.
pub struct Fitting<'a> {
    pub settings: &'a mut DeviceSettings,
    chosen: ChosenAttributes,
}

impl<'a> Fitting<'a> {
    /// The type always counts as chosen, since it says which files to open.
    pub fn new(settings: &'a mut DeviceSettings, mut chosen: ChosenAttributes) -> Self {
        chosen.set(DeviceAttribute::Type, true);
        Self { settings, chosen }
    }

    /// Whether the user has written it, or an earlier file has given it.
    pub fn is_chosen(&self, attribute: DeviceAttribute) -> bool {
        self.chosen.contains(attribute)
    }

    /// Takes the value that a file has, unless another is chosen.
    pub fn adopt(
        &mut self,
        attribute: DeviceAttribute,
        found: impl fmt::Display,
    ) -> Result<(), Problem> {
        let (wanted, found) = (shown(self.settings, attribute), value_of(found));
        let fits = wanted == found
            || !self.is_chosen(attribute) && self.settings.set(attribute, found.as_bytes()).is_ok();
        self.chosen.set(attribute, true);
        fits.then_some(()).ok_or(Problem::Misfit {
            attribute,
            wanted,
            found,
        })
    }
}

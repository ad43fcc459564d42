// SPDX-License-Identifier: GPL-2.0

//! The number behind the addresses of a host or a device.

use super::{
    claims::{Claim, Claims},
    refusal::refuse,
    slots::Slot,
};
use crate::model::topology::identity::serial_of_name;
use kernel::{prelude::*, sync::Arc};

/// Where the addresses of a host or a device come from.
#[derive(Clone, Copy)]
pub(super) enum Origin {
    /// From its name.
    Name,
    /// From a count, which the parameters' disks begin and their tapes go on with.
    Parameters { disks: u32 },
}

/// The number behind the addresses of a host or a device. No other name has it.
pub(super) struct Serial {
    pub(super) number: u32,
    _claim: Claim<u32>,
}

impl Serial {
    pub(super) fn claim(
        claims: &Arc<Claims<u32>>,
        name: &str,
        origin: Origin,
        slot: &Slot,
    ) -> Result<Self> {
        let number = match origin {
            Origin::Name => serial_of_name(name),
            Origin::Parameters { .. } => slot.index() as u32,
        };
        let claim = claims.claim(number, name, |rival| {
            Err(refuse(
                name,
                EEXIST,
                format_args!("this name gives the same addresses as {rival}; choose another"),
            ))
        })?;
        Ok(Self {
            number,
            _claim: claim,
        })
    }
}

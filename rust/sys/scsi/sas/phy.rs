// SPDX-License-Identifier: GPL-2.0

//! The phys of a host or of an expander, and their files in sysfs.

use super::allocated;
use crate::sys::{
    c,
    scsi::{
        nexus::{Nexus, Registry},
        target::{ExpanderDriver, ExpanderPhy, LinkErrors, PhyRequest, PhyState, ResetScope},
    },
};
use core::ptr;
use kernel::{bindings, error::to_result, prelude::*, sync::Arc};

const LINK_RATE: c::sas_linkrate = c::SAS_LINK_RATE_12_0_GBPS;

/// Who answers for some phys.
pub(super) enum PhyOwner {
    /// They are the host's, and lead to the port of this LUN 0.
    Target(Arc<Nexus>),
    /// They are the host's, and lead to this expander.
    HostOf(Arc<dyn ExpanderDriver>),
    Expander(Arc<dyn ExpanderDriver>),
}

impl PhyOwner {
    fn link_errors(&self, phy: u8) -> LinkErrors {
        let first = match self {
            Self::HostOf(expander) => return expander.link_errors(ExpanderPhy::Host(phy)),
            Self::Expander(expander) => return expander.link_errors(ExpanderPhy::Own(phy)),
            Self::Target(first) => first,
        };
        // Each unit counts the same losses of sync.
        let mut sum = first.target.link_errors(phy);
        for unit in Registry::lock().of_port(first).filter(|unit| unit.lun != 0) {
            let errors = unit.target.link_errors(phy);
            sum.invalid_dwords = sum.invalid_dwords.saturating_add(errors.invalid_dwords);
            sum.disparity_errors = sum.disparity_errors.saturating_add(errors.disparity_errors);
        }
        sum
    }

    /// Returns the phy's new state, or `None` if it refuses.
    fn control(&self, phy: u8, request: PhyRequest) -> Option<PhyState> {
        match self {
            Self::Expander(expander) => {
                let is_done = expander.control(ExpanderPhy::Own(phy), request);
                return is_done.then(|| expander.state(phy));
            }
            Self::HostOf(expander) => expander
                .control(ExpanderPhy::Host(phy), request)
                .then_some(())?,
            Self::Target(first) => {
                for unit in Registry::lock().of_port(first) {
                    match request {
                        PhyRequest::Enable => unit.target.enable_phy(phy, true),
                        PhyRequest::Disable => unit.target.enable_phy(phy, false),
                        PhyRequest::LinkReset | PhyRequest::HardReset => unit.target.reset_phy(phy),
                    }
                }
                if request == PhyRequest::HardReset {
                    first.reset_port(ResetScope::Host);
                }
            }
        }
        Some(match request {
            PhyRequest::Disable => PhyState::Disabled,
            _ => PhyState::Linked,
        })
    }
}

/// # Invariants
///
/// Each phy is added, and its `hostdata` points to `owner`.
pub(super) struct Phys {
    all: KVec<*mut c::sas_phy>,
    owner: KBox<PhyOwner>,
}

impl Phys {
    /// Adds a phy for each of `numbers`. They know themselves by their place among these.
    ///
    /// # Safety
    ///
    /// `parent` is an added SAS host or expander, and outlives the phys.
    pub(super) unsafe fn add(
        parent: *mut bindings::device,
        numbers: core::ops::Range<c_int>,
        identify: c::sas_identify,
        owner: PhyOwner,
    ) -> Result<Self> {
        let mut this = Self {
            all: KVec::with_capacity(numbers.len(), GFP_KERNEL)?,
            owner: KBox::new(owner, GFP_KERNEL)?,
        };
        for (number, phy_identifier) in numbers.zip(0..) {
            // SAFETY: The caller vouches for the parent. A phy is ours alone until it is added, and
            // is then recorded in `this`, which deletes it. One that cannot be added is freed.
            unsafe {
                let phy = allocated(c::sas_phy_alloc(parent, number))?;
                (*phy).hostdata = this.owner().cast_mut().cast();
                (*phy).identify = c::sas_identify {
                    phy_identifier,
                    ..identify
                };
                (*phy).negotiated_linkrate = LINK_RATE;
                ((*phy).minimum_linkrate, (*phy).minimum_linkrate_hw) = (LINK_RATE, LINK_RATE);
                ((*phy).maximum_linkrate, (*phy).maximum_linkrate_hw) = (LINK_RATE, LINK_RATE);
                to_result(c::sas_phy_add(phy)).inspect_err(|_| c::sas_phy_free(phy))?;
                this.all.push_within_capacity(phy).map_err(|_| ENOMEM)?;
            }
        }
        Ok(this)
    }

    pub(super) fn all(&self) -> &[*mut c::sas_phy] {
        &self.all
    }

    fn owner(&self) -> *const PhyOwner {
        ptr::from_ref(&*self.owner)
    }

    /// Brings the rates of an expander's phys up to date.
    pub(super) fn publish(&self) {
        if let PhyOwner::Expander(expander) = &*self.owner {
            for (&phy, number) in self.all.iter().zip(0..) {
                // SAFETY: By the invariant the phy is live.
                unsafe { show_state(phy, expander.state(number)) };
            }
        }
    }
}

impl Drop for Phys {
    fn drop(&mut self) {
        for &phy in &self.all {
            // SAFETY: By the invariant it is added, and its port is gone. This waits for its
            // sysfs handlers.
            unsafe { c::sas_phy_delete(phy) };
        }
    }
}

/// # Safety
///
/// `phy` is live.
unsafe fn show_state(phy: *mut c::sas_phy, state: PhyState) {
    // SAFETY: The caller vouches for the phy, and these fields are the driver's to set.
    unsafe {
        (*phy).enabled = (state != PhyState::Disabled).into();
        (*phy).negotiated_linkrate = match state {
            PhyState::Linked => LINK_RATE,
            PhyState::Vacant => c::SAS_LINK_RATE_UNKNOWN,
            PhyState::Disabled => c::SAS_PHY_DISABLED,
        };
    }
}

/// The owner of a phy, and the phy's place among that one's.
///
/// # Safety
///
/// `phy` is one of ours, and sysfs holds off its deletion for `'a`.
unsafe fn owner_of<'a>(phy: *mut c::sas_phy) -> (&'a PhyOwner, u8) {
    // SAFETY: By the invariant of `Phys`, the owner outlives the phy's deletion.
    unsafe { (&*(*phy).hostdata.cast(), (*phy).identify.phy_identifier) }
}

/// # Safety
///
/// Only the transport class calls this, from a sysfs handler.
pub(super) unsafe extern "C" fn get_link_errors(phy: *mut c::sas_phy) -> c_int {
    // SAFETY: sysfs holds the phy, and these fields are the driver's to set.
    unsafe {
        let (owner, index) = owner_of(phy);
        let errors = owner.link_errors(index);
        (*phy).invalid_dword_count = errors.invalid_dwords;
        (*phy).running_disparity_error_count = errors.disparity_errors;
        (*phy).loss_of_dword_sync_count = errors.losses_of_sync;
    }
    0
}

/// # Safety
///
/// sysfs holds the phy.
unsafe fn control(phy: *mut c::sas_phy, request: PhyRequest) -> c_int {
    // SAFETY: The caller vouches for the phy.
    unsafe {
        let (owner, index) = owner_of(phy);
        let Some(state) = owner.control(index, request) else {
            return EPERM.to_errno();
        };
        show_state(phy, state);
    }
    0
}

/// # Safety
///
/// Only the transport class calls this, from a sysfs handler.
pub(super) unsafe extern "C" fn enable(phy: *mut c::sas_phy, enable: c_int) -> c_int {
    let request = match enable {
        0 => PhyRequest::Disable,
        _ => PhyRequest::Enable,
    };
    // SAFETY: sysfs holds the phy.
    unsafe { control(phy, request) }
}

/// # Safety
///
/// Only the transport class calls this, from a sysfs handler.
pub(super) unsafe extern "C" fn reset(phy: *mut c::sas_phy, hard: c_int) -> c_int {
    let request = match hard {
        0 => PhyRequest::LinkReset,
        _ => PhyRequest::HardReset,
    };
    // SAFETY: sysfs holds the phy.
    unsafe { control(phy, request) }
}

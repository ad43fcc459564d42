// SPDX-License-Identifier: GPL-2.0

//! An enclosure's expander, as the SAS class calls it.

use super::{device::Device, platform::Kernel};
use crate::model::{
    platform::Platform,
    stats::PhyError,
    topology::expander::{self, smp, PhyOperation, PhyRole},
    topology::identity::Address,
};
use crate::sys::scsi::{
    AttachedExpander, ExpanderConfig, ExpanderDriver, ExpanderPhy, LinkErrors, PhyRequest,
    PhyState, SasCable, ScsiHost, SMP_FRAME_BYTES,
};
use kernel::{prelude::*, sync::Arc};

static_assert!(SMP_FRAME_BYTES == smp::LONGEST_FRAME);

pub(super) type Expander = <Kernel as Platform>::Shared<expander::Expander<Kernel>>;

pub(super) fn plug(
    host: &Arc<ScsiHost>,
    cable: &SasCable,
    device: &Arc<Device>,
    expander: &Expander,
) -> Result<Arc<AttachedExpander>> {
    let names = &expander.identity.names;
    let config = ExpanderConfig {
        address: expander.address.0,
        phys: expander.phy_count(),
        level: expander.depth(),
        vendor: names.vendor.as_str(),
        product: names.product.as_str(),
        revision: names.revision.as_str(),
    };
    let driver = DeviceExpander {
        device: device.clone(),
        expander: expander.clone(),
    };
    AttachedExpander::plug(host, cable, &config, Arc::new(driver, GFP_KERNEL)?)
}

struct DeviceExpander {
    device: Arc<Device>,
    expander: Expander,
}

impl DeviceExpander {
    /// Stands for the broadcast after which a host discovers what has changed.
    fn announcing_changes<R>(&self, run: impl FnOnce() -> R) -> R {
        let before = self.expander.change_count();
        let result = run();
        if self.expander.change_count() != before {
            self.device.supervisor.clone().follow_up_soon();
        }
        result
    }
}

impl ExpanderDriver for DeviceExpander {
    fn smp(&self, request: &[u8], response: &mut [u8; SMP_FRAME_BYTES]) -> Option<usize> {
        self.announcing_changes(|| self.expander.smp(request, response))
    }

    fn link_errors(&self, phy: ExpanderPhy) -> LinkErrors {
        let log = match phy {
            ExpanderPhy::Host(phy) => self.expander.host_errors(phy),
            ExpanderPhy::Own(phy) => self.expander.errors(phy),
        };
        log.map_or_else(LinkErrors::default, |log| LinkErrors {
            invalid_dwords: log.get(PhyError::InvalidDword),
            disparity_errors: log.get(PhyError::RunningDisparity),
            losses_of_sync: log.get(PhyError::LossOfSync),
        })
    }

    fn control(&self, phy: ExpanderPhy, request: PhyRequest) -> bool {
        let operation = match request {
            PhyRequest::Enable | PhyRequest::LinkReset => PhyOperation::LinkReset,
            PhyRequest::HardReset => PhyOperation::HardReset,
            PhyRequest::Disable => PhyOperation::Disable,
        };
        match phy {
            ExpanderPhy::Own(phy)
                if request == PhyRequest::Enable && !self.expander.is_disabled(phy) =>
            {
                true
            }
            ExpanderPhy::Own(phy) => {
                self.announcing_changes(|| self.expander.control(phy, operation))
            }
            ExpanderPhy::Host(phy) => {
                let (goes_down, ends_up) = (
                    request != PhyRequest::Enable,
                    request != PhyRequest::Disable,
                );
                self.announcing_changes(|| self.expander.restart_host_phy(phy, goes_down, ends_up));
                true
            }
        }
    }

    fn state(&self, phy: u8) -> PhyState {
        match self.expander.attached(phy) {
            Some(_) => PhyState::Linked,
            None if self.expander.is_disabled(phy) => PhyState::Disabled,
            None => PhyState::Vacant,
        }
    }

    fn bay(&self, phy: u8) -> Option<u8> {
        (self.expander.role(phy) == Some(PhyRole::Slot)).then_some(phy)
    }

    fn enclosure_identifier(&self) -> u64 {
        Address::of_logical_unit(self.expander.identity.serial).0
    }
}

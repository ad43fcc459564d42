// SPDX-License-Identifier: GPL-2.0

//! The mode pages that every unit has: the control page, and those about the link.

use core::ops::Range;

use super::inquiry::protocol_identifier;
use super::mode::{ModePage, PageBytes, View};
use super::{Common, Control};
use crate::model::bytes::{flag, get, put};
use crate::model::env::Env;
use crate::model::link::mode::{LinkMode, RESPONSE_TIMEOUT_NS};
use crate::model::platform::Platform;
use crate::model::settings::{Protocol, Retries};

const DISCONNECT: ModePage = ModePage::new(0x02, 0, 16);
const CONTROL: ModePage = ModePage::new(0x0a, 0, 12);
const PROTOCOL_UNIT: ModePage = ModePage::new(0x18, 0, 8);
const PROTOCOL_PORT: ModePage = ModePage::new(0x19, 0, 8);
pub(super) const PAGES: [ModePage; 4] = [DISCONNECT, CONTROL, PROTOCOL_UNIT, PROTOCOL_PORT];

const MAXIMUM_BURST_SIZE: Range<usize> = 10..12;
const CONTROL_BITS: Range<usize> = 2..6;
const BUSY_TIMEOUT_PERIOD: Range<usize> = 8..10;
const UNLIMITED: u64 = 0xffff;
/// GLTSD, and unrestricted reordering.
const FIXED_CONTROL: Control = Control(0x0210_0000);
const NEXUS_LOSS_MS: u64 = 2000;

pub(super) struct SharedPages<'a, P: Platform> {
    pub(super) common: &'a Common,
    pub(super) env: &'a Env<'a, P>,
}

impl<P: Platform> SharedPages<'_, P> {
    /// The byte and the mask of EMDP or TRANSPORT LAYER RETRIES, if `page` has the one in use.
    fn retry_switch(&self, page: ModePage) -> Option<(usize, u8)> {
        let retries = self.env.mode.settings.retries;
        match (page, retries, self.env.identity.protocol) {
            (DISCONNECT, Retries::Emdp, _) => Some((12, 0x80)),
            (PROTOCOL_UNIT, Retries::Standard, Protocol::Ssp) => Some((2, 0x10)),
            _ => None,
        }
    }

    pub(super) fn read(
        &self,
        page: ModePage,
        view: View,
        honoured: Control,
        bytes: &mut PageBytes,
    ) {
        let defaults = LinkMode::new(self.env.mode.settings);
        let (link, control) = match view {
            View::Current => (self.env.mode, self.common.control().with(FIXED_CONTROL)),
            View::Default => (defaults, self.common.default_control().with(FIXED_CONTROL)),
            View::Changeable => {
                let all_ones = LinkMode {
                    max_burst: u16::MAX,
                    ..defaults
                };
                (all_ones, honoured.with(Control::D_SENSE))
            }
        };
        let protocol = self.env.identity.protocol;
        match page {
            DISCONNECT => put(bytes, MAXIMUM_BURST_SIZE, link.max_burst.into()),
            CONTROL => {
                put(bytes, CONTROL_BITS, control.0.into());
                if view != View::Changeable {
                    put(bytes, BUSY_TIMEOUT_PERIOD, UNLIMITED);
                }
            }
            _ if view == View::Changeable => {}
            PROTOCOL_PORT if protocol == Protocol::Ssp => {
                bytes[2] = protocol_identifier(protocol);
                put(bytes, 4..6, NEXUS_LOSS_MS);
                put(bytes, 6..8, RESPONSE_TIMEOUT_NS / 1_000_000);
            }
            _ => bytes[2] = protocol_identifier(protocol),
        }
        if let Some((at, mask)) = self.retry_switch(page) {
            bytes[at] |= flag(link.retries_enabled, mask);
        }
    }

    pub(super) fn apply(&self, page: ModePage, bytes: &PageBytes) {
        if page == CONTROL {
            let control = Control(get(bytes, CONTROL_BITS) as u32);
            return self.common.set_control(control);
        }
        self.env.control.update(|link| {
            if page == DISCONNECT {
                link.max_burst = get(bytes, MAXIMUM_BURST_SIZE) as u16;
            }
            if let Some((at, mask)) = self.retry_switch(page) {
                link.retries_enabled = bytes[at] & mask != 0;
            }
        });
    }
}

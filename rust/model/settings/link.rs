// SPDX-License-Identifier: GPL-2.0

//! The attributes of a device's link.

use crate::model::text::keywords;

pub const MAX_RETRY_LIMIT: u8 = u8::MAX;

keywords!(Retries { Standard = "standard", Emdp = "emdp", Off = "off" });
keywords!(FrameCrc { Auto = "auto", Always = "always" });
keywords!(LostResponse { Report = "report", Timeout = "timeout" });

/// How both ports of a link detect and repair errors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkSettings {
    pub frame_counter: bool,
    pub offset_check: bool,
    pub retries: Retries,
    pub retry_limit: u8,
    pub frame_crc: FrameCrc,
    pub lost_response: LostResponse,
}
